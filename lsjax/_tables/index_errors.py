"""The errors of an index: what their columns are called, and in what unit they are."""

from collections.abc import Iterable

import pandas as pd

from lsjax._support.mistakes import input_error, listed
from lsjax._tables import names

_PERCENT = {"pct", "percent", "percentage", "perc", "pc", "pourcent", "porcentaje", "rse", "pse"}
_RELATIVE = {"cv", "cvs", "rse", "pse", "variation"}
_ABSOLUTE = {"se", "sd", "sem", "stderr", "stdev", "std", "err", "error", "errors", "sigma"}
_ABSOLUTE |= {"uncertainty", "erreur", "ecart"}
_QUALIFIERS = {
    "standard",
    "dev",
    "deviation",
    "log",
    "ln",
    "coef",
    "coefficient",
    "of",
    "in",
    "type",
}
_LARGEST_USUAL, _LARGEST_SHARE, _LEAST_USUAL_CV = 1.5, 5.0, 0.05


def is_percent(column: str) -> bool:
    return "%" in column or not _PERCENT.isdisjoint(names.words(column))


def kind_of(column: str) -> str | None:
    """`se` or `cv`, if the name has a word for one."""
    own = set(names.words(column))
    if own & _RELATIVE or (own & _ABSOLUTE and (is_percent(column) or "relative" in own)):
        return "cv"
    return "se" if own & _ABSOLUTE else None


def subject(column: str) -> list[str]:
    """The words and numbers of a name, without those for an error."""
    noise = _PERCENT | _RELATIVE | _ABSOLUTE | _QUALIFIERS | {"relative"}
    return [part for part in names.parts(column) if part not in noise]


def errors_among(columns: Iterable[str]) -> dict[str, str | None]:
    """Each column of errors, and the column that it is named after. `catch_SE` may be a place,
    so it is an error only beside `catch`."""
    columns = list(columns)
    plain = {(*subject(column),): column for column in columns if not kind_of(column)}
    found = {column: (*subject(column),) for column in columns if kind_of(column)}
    generic = {*names.CPUE, *names.INDEX}
    return {
        column: plain.get(own)
        for column, own in found.items()
        if own in plain or set(own) <= generic
    }


def as_shares(cv: pd.Series, rows: pd.DataFrame, notes: list[str]) -> pd.Series:
    """An index whose CVs are all too large to be shares has them in percent."""
    series = cv.groupby([rows["stratum"], rows["stock"]])
    in_percent = (series.transform("median") > _LARGEST_USUAL) & (series.transform("min") >= 1)
    if in_percent.any():
        notes.append(
            f"CVs are taken as percent for {listed(rows['stratum'][in_percent].unique())}."
        )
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


def from_se(long: pd.DataFrame, notes: list[str]) -> pd.Series:
    """A standard error is that of the logarithm, unless only the index's own unit makes sense."""
    known = long[["cpue", "se"]].where(long["se"].notna() & (long["cpue"] > 0), axis=0)
    typical = known.groupby([long["stratum"], long["stock"]]).transform("median")
    in_unit = (typical["se"] < typical["cpue"]) & (
        (typical["se"] > _LARGEST_USUAL) | (typical["cpue"] < _LEAST_USUAL_CV)
    )
    for which, how in ((~in_unit, "of the index's logarithm"), (in_unit, "in the index's unit")):
        if len(strata := long.loc[which & known["se"].notna(), "stratum"].unique()):
            notes.append(
                f"Standard errors are taken as {how} for {listed(strata)}. A column `cv` is "
                "always relative to the index."
            )
    return long["se"].mask(in_unit, known["se"] / known["cpue"])
