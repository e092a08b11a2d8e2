"""Rows of units and totals, and dates that a spreadsheet left as numbers."""

import io

import pandas as pd
import pytest

import lsjax
from lsjax._tables.read import read_table

HEADER, BODY = "Saison,Bateau,Sorties n,Thon\n", "2000,a,1,10.5\n2001,b,2,20\n2002,a,4,30\n"


def read(tmp_path, text, kind="csv"):
    path = tmp_path / f"t.{kind}"
    if kind == "csv":
        path.write_text(text)
    else:
        cells = pd.read_csv(io.StringIO(text), header=None, dtype=str)
        cells.to_excel(path, header=False, index=False)
    return read_table(path)


@pytest.mark.parametrize(
    "units",
    [
        ",,days,t",
        "year,,trips,kg",
        "-,-,(n),[1000 t]",
        ",,h,kg/day",
        "-,-,-,quintaux",
        "–,–,–,–",
        ",,-,-",
    ],
)
def test_a_row_of_units(tmp_path, units):
    table = read(tmp_path, f"{HEADER}{units}\n{BODY}")
    assert list(table.numbers("Thon")) == [10.5, 20, 30] and list(table.rows) == [3, 4, 5]
    assert "Row 2 left out as a row of units" in table.notes[0]


@pytest.mark.parametrize(
    "last", ["Total,,7,60.5", ",TOTAL,7,60.5", "Total général,,,61", ",,7,60.5", "Sum,,7,60.5"]
)
def test_a_last_row_of_totals(tmp_path, last):
    table = read(tmp_path, f"{HEADER}{BODY}{last}\n\n")
    assert list(table.numbers("Saison")) == [2000, 2001, 2002]
    assert "Row 5 left out as a row of totals" in table.notes[0]
    assert ("not the sum" in table.notes[0]) == ("61" in last)


def test_both_in_a_workbook(tmp_path):
    table = read(tmp_path, f"{HEADER},,days,t\n{BODY}Total,,7,60.5\n", "xlsx")
    assert list(table.numbers("Thon")) == [10.5, 20, 30] and len(table.notes) == 2


@pytest.mark.parametrize(
    "rows",
    [
        BODY + "2003,b,7,60.5\n",
        BODY + ",b,7,60.5\n",
        BODY + "2003,Total Eclipse,1,5\n",
        "1999,Total,1,1\n" + BODY + "2002,Total,8,61.5\n",
        "1999,a,n.d.,t\n" + BODY,
        "n.d.,a,n.d.,-\n" + BODY,
    ],
)
def test_rows_of_data_stay(tmp_path, rows):
    table = read(tmp_path, HEADER + rows)
    assert len(table) == rows.count("\n") and not table.notes


def test_serial_numbers_are_dates():
    table = read_table(pd.DataFrame({"date": [36526, "43831.75", "2020-02-29", None], "x": 1}))
    assert list(table.dates("date")[:3]) == [
        *pd.to_datetime(["2000-01-01", "2020-01-01", "2020-02-29"])
    ]
    assert "36526 is 2000-01-01" in table.notes[0]
    with pytest.raises(lsjax.InputError, match="'2020' is not a date"):
        read_table(pd.DataFrame({"date": [2020]})).dates("date")
