"""Any file or DataFrame of a user's, read as a `Table`."""

import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import fields, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from lsjax._support.mistakes import input_error, require_choice
from lsjax._tables.cells import as_text, distinct
from lsjax._tables.dates import SERIAL, parse_dates
from lsjax._tables.delimited import read_delimited
from lsjax._tables.frames import is_parquet, read_frame, read_parquet
from lsjax._tables.header import SAMPLE_ROWS, Sheet
from lsjax._tables.mapping import TimedTable
from lsjax._tables.margins import totals_note, units_note
from lsjax._tables.names import DATE, words
from lsjax._tables.numerals import Mark, marks_shown
from lsjax._tables.r_files import is_r_file, read_r_file
from lsjax._tables.source import TableFile, TableSource
from lsjax._tables.table import Spelling, Table
from lsjax._tables.text import decode, read_bytes
from lsjax._tables.workbook import is_workbook, read_workbook

_OPTIONS = [field.name for field in fields(TableFile) if field.kw_only]


def read_table(source: TableSource, options: TimedTable | None = None) -> Table:
    """A text file, workbook, Parquet or R file, or DataFrame. A TableFile overrides `options`."""
    settings = _settings(source, options)
    if isinstance(source, pd.DataFrame):
        return _tidy(read_frame(source, "the table"), "the table", settings)
    path = source.path if isinstance(source, TableFile) else source
    if not isinstance(path, str | os.PathLike):
        kind = type(path).__name__
        raise input_error(f"a table must be a path, a TableFile or a DataFrame, not {kind}")
    name, content = str(path), read_bytes(Path(os.path.expanduser(path)))  # noqa: PTH111
    if is_workbook(content):
        sheet = read_workbook(content, name, settings.sheet)
    elif is_parquet(content):
        sheet = read_parquet(content, name)
    elif is_r_file(content):
        sheet = read_r_file(content, name, settings.sheet, settings.encoding)
    else:
        sheet = read_delimited(decode(content, name, settings.encoding), name, settings.delimiter)
    return _tidy(sheet, name, settings)


def _settings(source: TableSource, options: TimedTable | None) -> TimedTable:
    given = {key: getattr(source, key) for key in _OPTIONS} if isinstance(source, TableFile) else {}
    given = {key: value for key, value in given.items() if value is not None}
    for key, value in given.items():
        if not isinstance(value, str):
            raise input_error(f"must be text, not {value!r}", key)
    require_choice("decimal", given.get("decimal", "."), (".", ","))
    require_choice("date_order", given.get("date_order", "dmy"), ("dmy", "mdy"))
    return (options or TimedTable()).model_copy(update=given)


def _tidy(sheet: Sheet, name: str, settings: TimedTable) -> Table:
    """Without blank rows and nameless blank columns, and with one name for each column."""
    header = [" ".join(label.split("\n")).strip() for label in sheet.header]
    used, columns, counts = np.zeros(len(sheet.cells), bool), {}, Counter[str]()
    for number, (label, (_, cells)) in enumerate(zip(header, sheet.cells.items(), strict=True), 1):
        present = None if label and used.all() else _present(cells)
        if present is not None:
            used |= present
        if label or np.any(present):
            unique = label = label or f"column {number}"
            counts[label] += 1
            while unique in columns:
                unique += f" ({number})"
            columns[unique] = cells
    if not used.any():
        raise input_error("has no rows of data", file=name)
    cells = pd.DataFrame(columns, copy=False)
    usual: Mark | None = "." if sheet.points_are_usual else None
    shown = cache(partial(marks_shown, cells))
    spelling = Spelling(settings.decimal, settings.date_order, usual, shown)
    repeated = frozenset(label for label, count in counts.items() if count > 1)
    table = Table(name, cells, sheet.rows, sheet.notes, spelling, repeated)
    table = _without_margins(table.take(used))
    return replace(table, notes=(*table.notes, *_serial_notes(table)))


def _without_margins(table: Table) -> Table:
    for find, rest in ((units_note, slice(1, None)), (totals_note, slice(-1))):
        if note := find(table):
            if find is units_note:
                table = replace(table, units=table.cells.iloc[0].map(as_text).str.strip().to_dict())
            table = table.take(np.arange(len(table))[rest])
            shown = cache(partial(marks_shown, table.cells))
            spelling = replace(table.spelling, marks_shown=shown)
            table = replace(table, notes=(*table.notes, note), spelling=spelling)
    return table


def _serial_notes(table: Table) -> Iterator[str]:
    for column in table.columns:
        cells = table.cells[column].head(SAMPLE_ROWS) if set(words(column)) & set(DATE) else ()
        if serial := next(filter(SERIAL.fullmatch, map(as_text, cells)), None):
            day = parse_dates(distinct(pd.Series([serial])), None)[0]
            yield f"Numbers in '{column}' are taken as Excel's dates: {serial} is {day}."


def _present(cells: pd.Series) -> np.ndarray:
    if cells.dtype.kind in "fiubM":
        return cells.notna().to_numpy(bool)
    if isinstance(cells.dtype, pd.StringDtype):
        return (cells.str.strip().str.len() > 0).to_numpy(bool, na_value=False)
    found = distinct(cells)
    return (found.text != "").to_numpy(bool)[found.codes]
