"""A single stock's yearly catch and effort, on an axis without missing years."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lsjax._support.mistakes import InputError, InputProblems, input_error
from lsjax._tables.agreement import disagreement
from lsjax._tables.table import Table

_MOST_YEARS = 500
_LARGEST = 1e100
_NAMES = {
    "year": ("year", "année", "an", "año"),
    "catch": ("catch", "capture", "captures", "prise", "prises", "captura"),
    "effort": ("effort", "esfuerzo"),
    "cpue": ("cpue", "pue"),
}


@dataclass(frozen=True)
class Annual:
    """Every array has one value a year, or NaN."""

    file: str
    years: np.ndarray
    listed: np.ndarray
    """Whether the table has a row for the year."""
    catch: np.ndarray
    effort: np.ndarray
    cpue: np.ndarray
    others: dict[str, np.ndarray]
    notes: list[str]


def read_annual(
    table: Table, named: Mapping[str, str | None], others: Sequence[str] = ()
) -> Annual:
    """Of catch, effort and cpue, a column that is absent follows from the other two."""
    found, extra = {}, {}
    with InputProblems(table.name) as problems:
        for role, usual in _NAMES.items():
            wanted = (str(named[role]),) if named[role] else usual
            with problems.gathering():
                if named[role] or role == "year" or table.find(*usual):
                    found[role] = _numbers(table, table.require(*wanted), role)
        for name in others:
            with problems.gathering():
                extra[name] = _numbers(table, table.require(str(name)), "")
    year = found.pop("year").astype(int)
    if "catch" not in found and len(found) < 2:
        advice = f"Name it with --catch. The columns are: {table.listing()}."
        raise input_error("there is no column of catches", "", advice, table.name)
    if np.ptp(year) >= _MOST_YEARS:
        cause = f"the years run from {year.min()} to {year.max()}, more than {_MOST_YEARS} years"
        raise input_error(cause, "", "Look for a mistyped year.", table.name)
    years = np.arange(year.min(), year.max() + 1)
    notes = [*table.notes, *_complete(found)]
    amounts = pd.DataFrame(found, year).reindex(index=years, columns=["catch", "effort", "cpue"])
    catch, effort, cpue = amounts.to_numpy(float).T
    extra = {name: pd.Series(x, year).reindex(years).to_numpy() for name, x in extra.items()}
    return Annual(table.name, years, np.isin(years, year), catch, effort, cpue, extra, notes)


def _numbers(table: Table, column: str, role: str) -> np.ndarray:
    values = table.numbers(column)
    table.refuse(np.abs(values) > _LARGEST, column, lambda row: f"{values[row]:g} is too large")
    if role == "year":
        whole = (values == np.round(values)) & (np.abs(values) < 1e6)
        table.refuse(~whole, column, lambda row: "must be a whole year")
        again = pd.Index(values).duplicated()
        advice = "Give one row a year, for one stock."
        table.refuse(again, column, lambda row: f"{values[row]:.0f} comes again", advice)
    elif role:
        advice = "Leave the cell empty if the value is unknown."
        table.refuse(values < 0, column, lambda row: f"{values[row]:g} is negative", advice)
    return values


def _complete(found: dict[str, np.ndarray]) -> list[str]:
    if len(found) == 3:
        table = pd.DataFrame(found)
        return disagreement(table, pd.Series("the stock", table.index))
    if len(found) != 2:
        return []
    if "catch" not in found:
        found["catch"] = found["effort"] * found["cpue"]
        return ["Catch was taken as effort × cpue."]
    absent, given = ("effort", "cpue") if "cpue" in found else ("cpue", "effort")
    found[absent] = found["catch"] / np.where(found[given] > 0, found[given], np.nan)
    caution = " An error in a catch is then in its effort too, which flatters a fit of catches."
    return [f"{absent.capitalize()} was taken as catch / {given}." + caution * (absent == "effort")]


def lagged(values: np.ndarray, lags: Any) -> np.ndarray:
    """By lag and year, the value so many years earlier. NaN before the series starts."""
    place = np.arange(len(values)) - np.asarray(lags)[:, None]
    return np.where(place >= 0, values[np.maximum(place, 0)], np.nan)


def too_few_years(annual: Annual, usable: int, needed: int, advice: str) -> InputError:
    cause = f"too few years: {usable} can be fitted, and at least {needed} are needed"
    return input_error(cause, "", advice, annual.file)
