import contextlib
import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lsjax import InputError
from lsjax._tables.mapping import DataMapping
from lsjax._tables.observations import Frame, read_observations
from lsjax._tables.read import read_table
from lsjax._tables.write import to_csv, write_csv

PIECES = [*",;\t\"\n\n\r .-/'=é²{", "1", "234", "2020", "1e400", "NA", "mai", "year", "sep="]
CELLS = ["", "0", "1", "2", "-1", "1e308", "1e-320", "inf", "1990", "a", "b", "x", "{}", "1.5"]
NAMES = st.text("=+-@'\",;<>\t aé1", min_size=1, max_size=6).map(str.strip).filter(bool)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table"


def read_everything(path, content):
    """Only an InputError may stop the reading, and whatever is read has one value a row."""
    path.write_bytes(content)
    try:
        table = read_table(path)
    except InputError as error:
        assert str(path) in str(error)
        return
    for column in table.columns:
        for convert in (table.numbers, table.text, table.dates):
            with contextlib.suppress(InputError):
                assert len(convert(column)) == len(table) == len(table.rows)


@given(st.sampled_from([b"", b"\xff\xfe", b"PAR1", b"PK\x03\x04"]), st.binary(max_size=80))
def test_any_bytes(path, start, content):
    read_everything(path, start + content)


@given(st.sampled_from(["", "a,b\n", "a;b\n"]), st.lists(st.sampled_from(PIECES), max_size=30))
def test_any_text(path, header, pieces):
    read_everything(path, (header + "".join(pieces)).encode())


@pytest.mark.parametrize("writer", ["to_parquet", "to_excel"])
@settings(max_examples=15)
@given(st.floats(0, 0.999), st.integers(0, 255))
def test_any_damage(path, writer, where, byte):
    stream = io.BytesIO()
    getattr(pd.DataFrame({"a": [1.5, 2], "b": ["x", "y"]}), writer)(stream)
    content = bytearray(stream.getvalue())
    content[int(where * len(content))] = byte
    read_everything(path, bytes(content))


@settings(max_examples=30)
@given(
    st.lists(
        st.tuples(*map(st.sampled_from, (["1990", "1"], ["", "1"], "ab", "xy", *[CELLS] * 3))),
        min_size=1,
        max_size=3,
    )
)
def test_any_observations(rows):
    table = pd.DataFrame(
        rows, columns=["year", "period", "stratum", "stock", "effort", "catch", "cpue"]
    )
    frame = Frame(1990, 1991, 2, {"a": ("x",), "b": ()}, ("x", "y"))
    with contextlib.suppress(InputError):
        values = read_observations(table, DataMapping(), frame).table[["effort", "catch", "cpue"]]
        assert not (np.isinf(values) | (values < 0)).any(axis=None)


@given(NAMES, st.lists(st.tuples(NAMES, st.floats()), min_size=1, max_size=5))
def test_what_is_written_reads_back_and_is_no_formula(path, title, rows):
    frame = pd.DataFrame(rows, columns=[title, "value"])
    write_csv(frame, path)
    table = read_table(path)
    assert table.columns == [title, "value"]
    assert table.text(title).tolist() == frame[title].tolist()
    np.testing.assert_array_equal(table.numbers("value"), frame["value"])
    assert not any(row[0][0] in "=+-@" for row in csv.reader(io.StringIO(to_csv(frame))))


def test_only_text_is_guarded():
    frame = pd.DataFrame({"a": [-1.5, "-b"], "b": pd.Categorical(["@c", "d"]), "c": [-1, 2]})
    assert to_csv(frame) == "a,b,c\n-1.5,'@c,-1\n'-b,d,2\n"
    assert to_csv(frame.iloc[:0]) == "a,b,c\n"
    assert to_csv(pd.DataFrame()).strip() == ""


def test_a_long_table_with_text_reads_back_the_same(tmp_path):
    names = np.resize(["=1+1", 'a "b", c;', "plain", ""], 60_000)
    values = np.where(names == "plain", np.nan, np.random.default_rng(0).lognormal(size=60_000))
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(60_000) % 400, "D")
    write_csv(pd.DataFrame({"name": names, "value": values, "date": days}), tmp_path / "long.csv")
    table = read_table(tmp_path / "long.csv")
    assert table.text("name").tolist() == names.tolist() and (table.dates("date") == days).all()
    np.testing.assert_array_equal(table.numbers("value"), values)
    assert '"=1+1"' not in (tmp_path / "long.csv").read_text()
