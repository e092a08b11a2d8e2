"""What becomes of each amount that is read."""

import numpy as np
import pandas as pd

from lsjax._starter.roles.request import SUSPECTS, SeveralReadings, TableRequest
from lsjax._support.mistakes import listed

FATES = (
    *("kept", "filtered", "no date", "rows of totals", "repeats", "stray years", "part years"),
    *("no stock", "repeated in a record", "catch not known", "error of no index"),
)
KEPT, FILTERED, NO_DATE, TOTALS, REPEATS, STRAY_YEARS, PART_YEARS = range(7)
NO_STOCK, REPEATED, NO_CATCH, NO_INDEX = range(7, len(FATES))

RATES = ("cpue", "se", "cv", "time_of_year")
"""The quantities that are never summed."""
OF_A_CATCH = ("catch", "discards", "value", "valued_catch")
"""The last is the part of a catch that has a value."""


def is_kept(rows: pd.DataFrame) -> np.ndarray:
    return rows["fate"].to_numpy() == KEPT


def leave_out(rows: pd.DataFrame, marked: np.ndarray | pd.Series, fate: int) -> None:
    """Those that are already left out keep their first reason."""
    rows["fate"] = np.where(marked & is_kept(rows), np.int8(fate), rows["fate"])


def settle(
    rows: pd.DataFrame, marked: np.ndarray, fate: int, cause: str, request: TableRequest
) -> None:
    """Refuses the marked rows, unless `--keep` or `--drop` names their fate."""
    kind = SUSPECTS[fate - TOTALS]
    if kind in request.texts("keep") or not (marked := marked & is_kept(rows)).any():
        return
    if kind not in request.texts("drop"):
        file = rows["file"][marked].iloc[0]
        numbers = np.unique(rows["row"][marked & (rows["file"] == file)])
        place = f"row{'s' * (len(numbers) > 1)} {listed(numbers, 3)}"
        raise SeveralReadings(file, cause, {"drop": [kind]}, {"keep": [kind]}, place=place)
    leave_out(rows, marked, fate)
