import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from lsjax import InputError, TableFile
from lsjax._tables import limits
from lsjax._tables.read import read_table

ROWS = [
    ["Débarquements"],
    [],
    ["Date", "Site", "kg"],
    [datetime.datetime(2020, 2, 1, 8, 30), 7, 1.234],
    [],
    ["2020-02-03", "Kayar", "2,5"],
    [datetime.date(2020, 2, 4), None, "NA"],
]


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def test_workbook_with_titles_notes_and_mixed_cells(tmp_path):
    table = read_table(workbook(tmp_path, notes=[["Read me"]], data=ROWS))
    assert table.rows.tolist() == [4, 6, 7]
    assert table.dates("date").day.tolist() == [1, 3, 4]
    assert table.text("site").tolist() == ["7", "Kayar", ""]
    np.testing.assert_array_equal(table.numbers("kg"), [1.234, 2.5, np.nan])


def test_the_user_chooses_between_sheets(tmp_path):
    path = workbook(tmp_path, north=ROWS, south=ROWS[:4])
    with pytest.raises(InputError, match=r"north, south.*--sheet"):
        read_table(path)
    assert len(read_table(TableFile(path, sheet="South"))) == 1
    with pytest.raises(InputError, match="Did you mean 'south'"):
        read_table(TableFile(path, sheet="suth"))


def test_opendocument(tmp_path):
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    number = '<table:table-cell office:value-type="float" office:value="1.125"/>'
    rows = (text.format("site") + text.format("kg"), text.format("Kayar") + number)
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{body}</table:table>')
    assert read_table(tmp_path / "book.ods").numbers("kg").tolist() == [1.125]


def test_a_stray_far_cell_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "year", 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="too large"):
        read_table(tmp_path / "book.xlsx")


@pytest.mark.parametrize("parquet", [False, True])
def test_typed_columns_and_a_named_index(tmp_path, parquet):
    frame = pd.DataFrame(
        {
            "year": [1990, 1991],
            "site": pd.Categorical([" a", None]),
            "count": pd.array([3, None], "Int64"),
            "code": [1.0, 2.5],
            "when": pd.to_datetime(["2020-01-31 23:00-05:00", None]),
        }
    ).set_index(["year", "site"])
    before = frame.copy()
    frame.to_parquet(tmp_path / "table.parquet")
    table = read_table(tmp_path / "table.parquet" if parquet else frame)
    assert table.columns == ["year", "site", "count", "code", "when"]
    assert table.text("site").tolist() == ["a", ""]
    assert table.text("code").tolist() == ["1", "2.5"]
    assert table.dates("when")[0] == pd.Timestamp(2020, 1, 31)
    np.testing.assert_array_equal(table.numbers("count"), [3, np.nan])
    pd.testing.assert_frame_equal(frame, before)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(limits.MOST_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 512 MiB"):
        read_table(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    ("limit", "suffix", "message"),
    [
        *((f"MOST_{unit.upper()}", "csv", unit) for unit in ("rows", "columns", "cells")),
        ("MOST_ROWS", "parquet", "rows"),
        ("MOST_UNPACKED_BYTES", "parquet", "unpacked"),
        ("MOST_UNPACKED_BYTES", "xlsx", "unpacked"),
    ],
)
def test_limits(tmp_path, monkeypatch, limit, suffix, message):
    path = tmp_path / f"table.{suffix}"
    frame = pd.DataFrame(np.ones((3, 3)), columns=list("abc"))
    getattr(frame, f"to_{suffix.replace('xlsx', 'excel')}")(path, index=False)
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match=f"{message}.*limit"):
        read_table(path)
