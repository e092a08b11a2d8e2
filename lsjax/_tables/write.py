"""Tables as CSV files."""

import csv
import re
from functools import partial
from pathlib import Path

import pandas as pd

from lsjax._files import write_atomic

FORMULA_START = r"'*[ \t\r\n]*[-=+@]"
"""Text that is written after an apostrophe, so that a spreadsheet does not run it.

Text that already has apostrophes there gets one more, so that reading can always take one off.
"""
_FORMULA = re.compile(FORMULA_START)


def to_csv(frame: pd.DataFrame) -> str:
    """The table without its index. Numbers read back exactly and text stays text."""
    columns = {index: _column(column) for index, (_, column) in enumerate(frame.items())}
    header = [_guarded(label) for label in frame.columns]
    safe = pd.DataFrame({index: column.array for index, column in columns.items()}, copy=False)
    write = partial(safe.to_csv, index=False, header=header, lineterminator="\n")
    text = write()
    # Unquoted, these would split a name wherever they are the usual delimiter.
    return write(quoting=csv.QUOTE_NONNUMERIC) if any(mark in text for mark in ";\t|") else text


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    write_atomic(path, to_csv(frame))


def _guarded(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    # Not every Python quotes a lone carriage return, and unquoted it would start a new row.
    text = cell.replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if _FORMULA.match(text) else text


def _column(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "f":
        return column.astype(float)
    if column.dtype.kind in "iubmM":
        return column
    if isinstance(column.dtype, pd.StringDtype):
        risky = column.str.contains(f"^{FORMULA_START}|\r", na=False)
        if not risky.any():
            return column
    return pd.Series([_guarded(cell) for cell in column], dtype=object)
