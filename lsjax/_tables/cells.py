"""A column's distinct cells, so that each spelling is converted once however long the table."""

import datetime
import numbers
import unicodedata
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, partial

import numpy as np
import pandas as pd

MISSING = {
    *("", "-", "--", "---", "–", "—", ".", "..", "...", "…", "?", "\\n"),
    *("na", "n/a", "n.a.", "n.a", "<na>", "nan", "nat", "null", "none", "missing", "no data"),
    *("nd", "n/d", "n.d.", "n.d", "nc", "n/c", "n.c.", "manquant", "manquante", "inconnu"),
    *("sd", "s/d", "s.d.", "s.d", "sin dato", "sin datos", "desconocido", "unknown"),
    *("#n/a", "#n/d", "#na", "#div/0!", "#¡div/0!"),
}
"""The spellings of a missing number or date, in lower case."""


class BadCells(Exception):
    """Some distinct cells cannot be converted. `cause` holds {} where the cell is quoted."""

    def __init__(self, which: np.ndarray, cause: str, advice: str = "") -> None:
        super().__init__(cause)
        self.which, self.cause, self.advice = which, cause, advice


@dataclass(frozen=True)
class Distinct:
    codes: np.ndarray
    """For each row, the position of its cell in `text`."""
    text: pd.Series
    """Each distinct cell as trimmed text."""
    stored: np.ndarray
    """The value of a cell that is stored as a number, as in a workbook. NaN for the others."""

    @cached_property
    def missing(self) -> np.ndarray:
        return self.text.str.lower().isin(MISSING).to_numpy(bool)


def distinct(column: pd.Series) -> Distinct:
    try:
        codes, cells = pd.factorize(column, use_na_sentinel=False)
    except (TypeError, ValueError, NotImplementedError):  # cells that are lists, for instance
        codes, cells = np.arange(len(column)), column
    if isinstance(column.dtype, pd.StringDtype):
        text, stored = pd.Series(cells).fillna("").astype("str"), np.full(len(cells), np.nan)
    else:
        cells = list(cells)
        text = pd.Series([as_text(cell) for cell in cells], dtype="str")
        stored = np.array([_stored_number(cell) for cell in cells], float)
    if text.str.contains(r"[^\x00-\x7f]").any():
        text = text.map(partial(unicodedata.normalize, "NFC"))  # macOS keeps accents apart
    return Distinct(codes.astype(np.int32), text.str.strip(), stored)


def as_text(cell: object) -> str:
    """A cell as a person would type it: 3.0 is "3", and a date is year-month-day."""
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, float | np.floating):
        return "" if np.isnan(cell) else repr(float(cell)).removesuffix(".0")
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return str(cell).encode(errors="replace").decode()


def _stored_number(cell: object) -> float:
    try:
        return float(cell) if isinstance(cell, numbers.Real | Decimal) else np.nan
    except (OverflowError, ValueError, TypeError):
        return np.nan
