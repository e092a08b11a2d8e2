import pandas as pd
import pytest

from lsjax import InputError
from lsjax._tables.mapping import TimedTable
from lsjax._tables.read import read_table
from lsjax._tables.series import read_series
from lsjax._tables.times import read_times


@pytest.fixture
def read(tmp_path):
    def run(text, **where):
        (tmp_path / "series.csv").write_text(text)
        return read_series(tmp_path / "series.csv", "x", TimedTable(), where, 4)

    return run


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        (1, [1, 1, 1, 1]),
        (4, [1, 1, 2, 4]),
        (12, [1, 1, 4, 12]),
        (24, [1, 2, 7, 24]),
        (36, [2, 2, 10, 36]),
        (52, [3, 3, 14, 52]),
        (5, [1, 1, 2, 5]),
    ],
)
def test_periods_follow_the_calendar(steps, expected):
    table = read_table(
        pd.DataFrame({"date": ["2020-01-15", "2020-01-16", "2020-4-1", "2020-12-31"]})
    )
    year, period = read_times(table, TimedTable(), steps)
    assert (year.tolist(), period.tolist()) == ([2020] * 4, expected)


def test_rows_are_chosen_sorted_and_trimmed(read):
    text = "year,quarter,side,x\n1991,Q1,East,2\n1990,Q4,east,1\n1990,Q3,east,\n1990,Q4,west,9\n"
    series = read(text, side="east")
    assert (series.first, series.values.tolist()) == (1990 * 4 + 3, [1, 2])
    with pytest.raises(InputError, match="Did you mean 'west'"):
        read(text, side="wst")
    with pytest.raises(InputError, match=r"row 5.*already has a value in row 3.*where"):
        read(text)


def test_a_yearly_value_repeats_and_an_edit_is_seen(read):
    assert read("year,x\n1990,1\n1991,2\n").values.tolist() == [1] * 4 + [2] * 4
    assert read("year,x\n1990,1\n1991,3\n").values[-1] == 3


def test_a_gap_is_an_error(read):
    with pytest.raises(InputError, match=r"row 4.*no value for 1991"):
        read("year,x\n1990,1\n1991,NA\n1992,2\n")
