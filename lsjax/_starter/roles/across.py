"""Months or quarters across the columns, turned into rows."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lsjax._starter.roles.rows import amounts_in
from lsjax._starter.roles.synonyms import meaning
from lsjax._support.mistakes import input_error
from lsjax._tables import limits, names
from lsjax._tables.dates import month_number
from lsjax._tables.table import Table

UNNAMED = "amount"
"""The column made of those that are named for their period alone."""
_MONTH = r"(?:(.*)[ _.])?(?:m|month|mois|mes)[ _.]?(\d\d?)|()x?(\d\d?)"
_QUARTER = r"(?:(.*)[ _.])?(?:q|qtr|quarter|trim|trimestre)[ _.]?([1-4])|()t([1-4])"
_NUMBERED = {"month": re.compile(_MONTH), "quarter": re.compile(_QUARTER)}
_STEPS = {"month": 12, "quarter": 4}
_UNKNOWN = ("nk", "unk", "unknown", "unspecified", "inconnu", "desconocido", "na", "nd")
_LEAST_MONTHS = 3
_UNDATED = 0


@dataclass(frozen=True)
class Across:
    unit: str
    """`month` or `quarter`."""
    groups: dict[str, dict[int, str]]
    """For each quantity, the column of each period. Period 0 is an unknown one."""

    @property
    def columns(self) -> list[str]:
        return [column for group in self.groups.values() for column in group.values()]


def find_across(table: Table) -> Across | None:
    """Periods that follow each other, since `MAR` and `OCT` are also codes of species."""
    if any(meaning(column).role in ("period", "date") for column in table.columns):
        return None
    for unit, steps in _STEPS.items():
        groups: dict[str, dict[int, str]] = {}
        for column in table.columns:
            if found := _period_of(column, unit):
                rest, period = found
                group = groups.setdefault(rest or UNNAMED, {})
                if group.setdefault(period, column) != column:
                    group[-1] = column  # two columns for one period: these are no periods
        groups = {rest: own for rest, own in groups.items() if _is_calendar(own, steps)}
        if groups:
            unknown = [column for column in table.columns if _is_unknown(column)]
            if len(groups) == len(unknown) == 1:
                next(iter(groups.values()))[_UNDATED] = unknown[0]
            return Across(unit, groups)
    return None


def _period_of(column: str, unit: str) -> tuple[str, int] | None:
    """What else the name says, and its period."""
    if numbered := _NUMBERED[unit].fullmatch(names.fold(column)):
        return numbered[1] or "", int(numbered[2] or numbered[4])
    parts = names.words(column)
    months = [part for part in parts if month_number(part)]
    if unit == "month" and len(months) == 1:
        return "_".join(x for x in parts if x not in months), month_number(months[0]) or 0
    return None


def _is_calendar(group: dict[int, str], steps: int) -> bool:
    if all(re.fullmatch(r"[xX]?\d+|[tT]\d", column) for column in group.values()):
        return sorted(group) == list(range(1, steps + 1))  # or else codes of species or areas
    runs = (all(first + n in group for n in range(_LEAST_MONTHS)) for first in group)
    return min(group) >= 1 and max(group) <= steps and any(runs)


def _is_unknown(column: str) -> bool:
    words = [word for word in names.words(column) if meaning(word).role != "period"]
    return len(words) == 1 and words[0] in _UNKNOWN


def into_rows(table: Table, across: Across, keep: np.ndarray, notes: list[str]) -> Table:
    """A row for each row and period. Each still bears the number of its row in the file."""
    periods = sorted({period for group in across.groups.values() for period in group})
    others = [column for column in table.columns if column not in across.columns]
    limits.require_shape(table.name, len(table) * len(periods), len(others) + 1)
    if taken := [name for name in across.groups if name == UNNAMED and name in others]:
        raise input_error("needs another name", f"column '{taken[0]}'", file=table.name)
    others = [column for column in others if not names.matches(column, across.groups)]
    long = replace(table, cells=table.cells[others])
    long = long.take(np.tile(np.arange(len(table)), len(periods)))
    made = {across.unit: np.repeat([period or np.nan for period in periods], len(table))}
    for name, group in across.groups.items():
        read = {period: amounts_in(table, own, keep) for period, own in group.items()}
        empty = np.full(len(table), np.nan)
        made[name] = np.concatenate([read.get(period, empty) for period in periods])
    first, *_, last = (column for column in table.columns if column in across.columns)
    notes.append(f"{table.name}: the columns '{first}' to '{last}' are read as {across.unit}s.")
    return replace(long, cells=pd.concat([long.cells, pd.DataFrame(made)], axis=1))
