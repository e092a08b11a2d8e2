"""The errors of an index: in what unit they are."""

import numpy as np
import pandas as pd

from lsjax._support.mistakes import input_error, listed
from lsjax._tables import names

_PERCENT = {"pct", "percent", "percentage", "perc", "pc", "pourcent", "porcentaje", "rse", "pse"}
_LARGEST_USUAL, _LARGEST_SHARE, _LEAST_USUAL_CV = 1.5, 5.0, 0.05


def is_percent(column: str) -> bool:
    return "%" in column or not _PERCENT.isdisjoint(names.words(column))


def from_variance(variance: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The coefficient of variation."""
    return np.sqrt(np.abs(variance)) / np.where(index > 0, index, np.nan)


def as_shares(cv: pd.Series, rows: pd.DataFrame, notes: list[str]) -> pd.Series:
    """An index whose CVs are all too large to be shares has them in percent."""
    series = cv.groupby([rows["stratum"], rows["stock"]])
    in_percent = (series.transform("median") > _LARGEST_USUAL) & (series.transform("min") >= 1)
    if strata := listed(rows["stratum"][in_percent].unique()):
        notes.append(f"CVs are taken as percent for {strata}.")
    return cv.mask(in_percent, cv / 100)


def require_shares(cv: pd.Series, rows: pd.DataFrame, file: str) -> None:
    series = cv.groupby([rows["stratum"], rows["stock"]])
    unclear = (series.transform("median") > _LARGEST_USUAL) | (cv > _LARGEST_SHARE)
    if (unclear := unclear & cv.notna()).any():
        first = rows[unclear].iloc[0]
        cause = (
            f"cannot tell in what unit the errors of '{first['stratum']}' are: "
            f"{cv[unclear].iloc[0]:g} in {first['year']} is too large for a share of the index"
        )
        advice = "Write 20% as 0.2 throughout, or name the column cv_percent if all are percent."
        raise input_error(cause, "", advice, file)


def relative_errors(long: pd.DataFrame, notes: list[str]) -> np.ndarray:
    """Each index's `cv`, or else its `se`. That is of the logarithm, unless only the index's own
    unit makes sense."""
    cv = as_shares(long["cv"].where(long["cpue"].notna()), long, notes)
    known = long[["cpue", "se"]].where(long["se"].notna() & (long["cpue"] > 0), axis=0)
    typical = known.groupby([long["stratum"], long["stock"]]).transform("median")
    is_unlikely = (typical["se"] > _LARGEST_USUAL) | (typical["cpue"] < _LEAST_USUAL_CV)
    in_unit = (typical["se"] < typical["cpue"]) & is_unlikely
    for which, how in ((~in_unit, "of the index's logarithm"), (in_unit, "in the index's unit")):
        if len(strata := long.loc[which & known["se"].notna(), "stratum"].unique()):
            note = f"Standard errors are taken as {how} for {listed(strata)}."
            notes.append(f"{note} A column `cv` is always relative to the index.")
    return cv.fillna(long["se"].mask(in_unit, known["se"] / known["cpue"])).to_numpy()
