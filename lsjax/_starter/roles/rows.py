"""Choosing a table's rows by their names, and reading the amounts in those that are kept."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from lsjax._starter.roles.request import TableRequest
from lsjax._support.mistakes import InputError, InputProblems, listed, suggest
from lsjax._tables import names
from lsjax._tables.groups import combined, firsts
from lsjax._tables.numerals import NUMBER
from lsjax._tables.table import Table

_UNFOLDED = r"[^!-~]|^0|\.0$|_|[.'-](?:$|\D)|[a-z][.'-]"
_SEPARATORS = re.compile(r"[_.'’-]+(?!\d)|(?<=[^\W\d])[_.'’-]+")
"""But not before a number that follows no letter: areas 2.1 and 21 are not alike."""
_ROUNDING = 0.005
_LEAST_ROUNDED = 20
"""A whole number above this may be one off the sum of its rounded parts."""


def codes_of(table: Table, *columns: str) -> np.ndarray:
    """A code for each row, which names that differ only in their form share."""

    def key(column: str) -> np.ndarray | pd.Series:
        if table.cells[column].dtype.kind != "O":
            return table.cells[column]
        found = table.distinct(column)
        return _alike(found.text)[found.codes]

    return combined(map(key, columns), len(table))


def one_spelling(*parts: pd.Categorical) -> pd.Categorical:
    """Labels one after another, each as its first category spells it."""
    labels = union_categoricals(parts)
    codes = _alike(labels.categories.to_series())
    return pd.Categorical.from_codes(codes[labels.codes], labels.categories[firsts(codes)])


def _alike(labels: pd.Series) -> np.ndarray:
    """A code for each `plain_label`."""
    text = labels.str.lower()
    is_odd = text.str.contains(_UNFOLDED)  # the others may be many
    return pd.factorize(text.mask(is_odd, text[is_odd].map(plain_label)))[0]


def plain_label(label: str) -> str:
    """The form in which cells are compared. A spreadsheet turns the code 03 into 3, or 3.0."""
    whole = label.strip().removesuffix(".0")
    if whole.isdecimal():
        return whole.lstrip("0") or "0"
    return _SEPARATORS.sub("", names.loose(label))


def spellings(labels: Iterable[str]) -> str:
    """The labels that `tidy` takes as one name, for a message."""
    groups: dict[str, list[str]] = {}
    for label in dict.fromkeys(labels):
        groups.setdefault(plain_label(label), []).append(f"'{label}'")
    return listed(" and ".join(group) for group in groups.values() if len(group) > 1)


def split(values: Sequence[str], labels: Sequence[str]) -> list[str]:
    """Commas set values apart, unless a cell holds the whole text."""
    parts = ([text] if names.matches(text, labels) else text.split(",") for text in values)
    return [part.strip() for own in parts for part in own]


def fitting(values: Sequence[str], labels: Sequence[str]) -> np.ndarray:
    """Which labels are among the values, in which `*` is a wildcard."""
    values = split(values, labels)
    plain, patterns = set(map(plain_label, values)), [value for value in values if "*" in value]
    fits = (
        plain_label(label) in plain or any(names.fits_pattern(label, own) for own in patterns)
        for label in labels
    )
    return np.fromiter(fits, bool, len(labels))


def rows_with(table: Table, column: str, values: Sequence[str]) -> np.ndarray:
    labels = table.labels([column])
    return fitting(values, labels.categories.tolist())[labels.codes]


def passing(table: Table, request: TableRequest) -> np.ndarray:
    """The rows that meet every condition on a column of this table."""
    keep = np.ones(len(table), bool)
    for name, values in request.where.items():
        if column := table.find(name):
            keep &= rows_with(table, column, values)
    return keep


def require_values(tables: Sequence[Table], wanted: dict[str, list[str]], flag: str) -> None:
    """A value that no row holds is a slip, and would leave rows out unseen."""
    problems = InputProblems()
    for name, values in wanted.items():
        columns = [(table, column) for table in tables if (column := table.find(name))]
        labels = [x for table, column in columns for x in table.labels([column]).categories]
        for value in split(values, labels):
            if not fitting([value], labels).any():
                problems.add(f"no row has '{value}' in '{name}'", flag, suggest(value, labels))
    problems.raise_if_any()


def amounts_in(table: Table, column: str, keep: np.ndarray | bool = False) -> np.ndarray:
    """A column's numbers. Only the rows to `keep` must be sound: the others are just counted."""
    try:
        values = table.numbers(column) + 0.0
    except InputError:
        cells, values = table.distinct(column), np.full(len(table), np.nan)
        read = cells.text.str.fullmatch(NUMBER).to_numpy(bool)[cells.codes] | keep
        values[read] = table.take(read).numbers(column)
    table.require_amounts(column, np.where(keep, values, 0))
    return np.where(np.isinf(values), np.nan, values)


def _margin(whole: np.ndarray) -> np.ndarray:
    return _ROUNDING * whole + (0 if (whole % 1).any() else whole > _LEAST_ROUNDED)


def adds_up(table: Table, parts: list[str], total: str) -> bool:
    whole, *others = np.nan_to_num([table.numbers(column) for column in (total, *parts)])
    return bool((np.abs(sum(others) - whole) <= _margin(whole)).all())


def sums_among(amounts: np.ndarray) -> list[int]:
    """The rows of `amounts` that vary, and equal the sum of two or more of the others."""
    found: list[int] = []
    order = [int(own) for own in np.argsort(amounts.sum(axis=1)) if amounts[own].any()]
    for place, own in enumerate(order if amounts.shape[1] > 2 else ()):
        whole, margin = amounts[own], _margin(amounts[own])
        parts = amounts[[x for x in order[:place] if x not in found]]
        parts = parts[(parts <= whole + margin).all(axis=1)]
        if len(parts) > 1 and np.ptp(whole) > 0:
            for taken in (np.ones(len(parts), bool), np.linalg.lstsq(parts.T, whole)[0] > 0.5):
                if taken.sum() > 1 and (np.abs(taken @ parts - whole) <= margin).all():
                    found.append(own)
                    break
    return found
