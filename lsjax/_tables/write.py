"""Tables as CSV files."""

import csv
import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from lsjax._support.files import write_atomic

FORMULA_START = r"'*[ \t\r\n]*[-=+@]"
"""Text that is written after an apostrophe, so that a spreadsheet does not run it.

Text that already has apostrophes there gets one more, so that reading can always take one off.
"""
_FORMULA = re.compile(FORMULA_START)
_BLOCK_ROWS = 4096
_LONG_WITH_TEXT = 50_000
"""Arrow puts all text in quotes, which only the longest tables are worth."""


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
    numeric = all(kind.kind in "fiub" for kind in frame.dtypes)
    long = len(frame) > (_BLOCK_ROWS if numeric else _LONG_WITH_TEXT) and frame.shape[1] > 1
    write_atomic(path, _blocks(frame) if long else to_csv(frame))


def _blocks(frame: pd.DataFrame) -> Iterator[bytes]:
    """A long table, without its whole text in memory. Arrow writes it much faster."""
    yield to_csv(frame.iloc[:0]).encode()
    columns = [_column(column) for _, column in frame.items()]
    columns = [x if x.dtype.kind in "fiu" else x.astype("string") for x in columns]
    options = arrow_csv.WriteOptions(include_header=False)
    for first in range(0, len(frame), _BLOCK_ROWS):
        arrays = [pa.array(column.iloc[first : first + _BLOCK_ROWS]) for column in columns]
        sink = pa.BufferOutputStream()
        arrow_csv.write_csv(pa.table(arrays, names=[""] * len(arrays)), sink, options)
        yield sink.getvalue().to_pybytes()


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


def stacked(tables: Mapping[Any, pd.DataFrame], name: str) -> pd.DataFrame:
    """Tables as one, whose first column says which each row came from."""
    return pd.concat(tables, names=[name]).reset_index(name).reset_index(drop=True)


def grid_table(axes: Mapping[str, Any], **columns: Any) -> pd.DataFrame:
    """Arrays as a long table, from the name and the labels of each of their axes."""
    places = np.indices([len(labels) for labels in axes.values()]).reshape(len(axes), -1)
    labels = {
        name: pd.Index(x).take(at) for (name, x), at in zip(axes.items(), places, strict=True)
    }
    return pd.DataFrame(labels | {name: np.ravel(x) for name, x in columns.items()})
