"""Which column plays which part, when there is no model yet to say."""

import re
from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lsjax._errors import InputError, Problems, input_error
from lsjax._tables import names
from lsjax._tables.layout import is_ignored, stratum_columns
from lsjax._tables.mapping import DataMapping
from lsjax._tables.table import Table, gathering
from lsjax._tables.times import time_columns

_EFFORT_UNITS = (
    *("sets", "days", "hours", "hooks", "hauls", "tows", "traps", "boats", "vessels"),
    *("jours", "heures", "hameçons", "calées", "traits", "días", "horas", "anzuelos", "lances"),
)
_RATIOS = ("per", "par", "por", "lpue")
_WEIGHTS = (
    *("t", "mt", "kg", "kgs", "lb", "lbs", "kilos", "ton", "tons", "tonnes", "toneladas"),
    *("weight", "poids", "peso"),
)
_OTHERS = (
    *("total", "totale", "totales", "sum", "somme", "suma", "id", "replicate"),
    *("price", "prix", "precio", "value", "valeur", "valor", "cost", "coût", "costo", "coste"),
    *("sst", "temp", "temperature", "temperatura", "upwelling", "wind", "vent", "viento", "oni"),
    *("lat", "latitude", "latitud", "lon", "longitude", "longitud"),
)
"""Words that mark a column of numbers as neither a catch nor an effort."""
_CATCHES = (*names.CATCH, *names.LANDINGS)
_NUMERAL = r"[-+−]?[.,]?\d[\d\s.,'’eE+-]*"
_MOST_CODES = 30


def guess_columns(table: Table, given: DataMapping) -> DataMapping:
    """The mapping with every part that the table has. What is given stays."""
    guess = _Guess(table, given.model_dump(exclude_defaults=True))
    guess.take_given(given)
    guess.time()
    guess.amounts()
    guess.labels()
    guess.stock_columns()
    return DataMapping(**guess.found)


def _has(column: str, words: tuple[str, ...]) -> bool:
    return not set(re.findall("[a-z]+", names.fold(column))).isdisjoint(map(names.fold, words))


def _stock_names(columns: list[str]) -> dict[str, str]:
    """Each column by its name without the unit, unless two would then be the same."""
    noise = {names.fold(word) for word in (*_WEIGHTS, *_CATCHES, *names.CPUE, "en", "in", "de")}
    short = [
        "_".join(w for w in re.split(r"[\s_()\[\]]+", column) if w and names.fold(w) not in noise)
        for column in columns
    ]
    distinct = all(short) and len(set(map(names.loose, short))) == len(short)
    return dict(zip(short if distinct else columns, columns, strict=True))


@dataclass
class _Guess:
    table: Table
    found: dict[str, Any]
    numeric: list[str] = field(default_factory=list)
    textual: list[str] = field(default_factory=list)
    """With `numeric`, the columns that have no part yet."""

    def take_given(self, given: DataMapping) -> None:
        for column in self.table.columns:
            cells = pd.Series(self.table.text(column)[~self.table.missing(column)], dtype=object)
            if len(cells):
                # Most, not all: a slip in a column of numbers must be reported as one.
                is_numeric = cells.str.fullmatch(_NUMERAL).mean() >= 0.5
                (self.numeric if is_numeric else self.textual).append(column)
        problems = Problems(self.table.name)
        for role in ("year", "period", "date", "stock", "effort", "catch", "cpue"):
            with gathering(problems):
                self.give(role, self.found.get(role))
        for column in (*stratum_columns(given), *given.stocks.values()):
            with gathering(problems):
                self.use(column)
        problems.raise_if_any()
        if given.stocks:
            self.found["stocks"] = _stock_names([*map(self.table.require, given.stocks.values())])
        self.numeric = [column for column in self.numeric if not is_ignored(column, given)]

    def use(self, column: str) -> str:
        column = self.table.require(column)
        self.numeric = [other for other in self.numeric if other != column]
        self.textual = [other for other in self.textual if other != column]
        return column

    def give(self, role: str, column: str | None) -> None:
        if column:
            self.found[role] = self.use(column)

    def look(self, role: str, usual: tuple[str, ...], among: list[str]) -> None:
        """Gives the part to a column with a usual name, or to the only one that holds one."""
        if role not in self.found:
            exact = [column for name in usual for column in names.matches(name, among)]
            partly = [column for column in among if _has(column, usual)]
            self.give(role, exact[0] if exact else partly[0] if len(partly) == 1 else None)

    def time(self) -> None:
        try:
            columns = time_columns(self.table, DataMapping(**self.found))
        except InputError:
            if {"year", "date"} & set(self.found):
                raise
            self.look("year", names.YEAR, self.numeric)
            if "year" not in self.found:
                self.look("date", names.DATE, self.numeric + self.textual)
            if not {"year", "date"} & set(self.found):
                raise self.lacks("year or date", "--year or --date") from None
            columns = time_columns(self.table, DataMapping(**self.found))
        for role, column in zip(("year", "period", "date"), astuple(columns), strict=True):
            self.give(role, column)
        calendar = (*names.PERIOD, *(n for own in names.CALENDAR_PERIODS.values() for n in own))
        if columns.year:
            plain = [c for c in self.numeric + self.textual if not _has(c, _RATIOS)]
            self.look("period", calendar, plain)
        for name in (*names.YEAR, *names.DATE, *calendar):  # the same time, said again
            for column in names.matches(name, self.numeric + self.textual):
                self.use(column)

    def amounts(self) -> None:
        """Effort, and the catch or cpue if one column holds it."""

        def plain() -> list[str]:
            return [c for c in self.numeric if not _has(c, (*_RATIOS, *names.CPUE))]

        self.look("effort", names.EFFORT, plain())
        self.look("effort", _EFFORT_UNITS, plain())
        if "stocks" not in self.found:
            self.look("stock", names.STOCK, self.textual)
            if "stock" not in self.found:
                exact = [c for name in names.STOCK for c in names.matches(name, self.numeric)]
                self.look("stock", names.STOCK, exact)
            if not {"catch", "cpue"} & set(self.found) or "stock" in self.found:
                self.look("catch", _CATCHES, [c for c in plain() if not _has(c, _OTHERS)])
            rates = [c for c in self.numeric if not _has(c, _OTHERS)]
            self.look("cpue", (*names.CPUE, *_RATIOS), rates)
            if "stock" in self.found and not {"catch", "cpue"} & set(self.found):
                self.look("catch", _WEIGHTS, self.numeric)

    def labels(self) -> None:
        """The columns that it takes to tell the rows of one step apart."""
        if "stratum" in self.found:
            columns = [self.table.require(c) for c in stratum_columns(DataMapping(**self.found))]
        else:
            usual = (*names.STRATUM, *names.GEAR)
            named = [c for name in usual for c in names.matches(name, self.textual + self.numeric)]
            columns = self._telling(named[:1])
        long = {"catch", "cpue"} & set(self.found)
        if long and "effort" in self.found and not {"stock", "stratum"} & set(self.found):
            self.give("stock", self._sharing_effort(columns))
        columns = [self.use(column) for column in columns if column != self.found.get("stock")]
        if columns:
            self.found["stratum"] = columns[0] if len(columns) == 1 else columns

    def _count(self, columns: list[str]) -> int:
        """The distinct rows, going by the time, the stock and these columns."""
        known = [self.found[r] for r in ("year", "period", "date", "stock") if r in self.found]
        return len(self.table.cells[list(dict.fromkeys(known + columns))].drop_duplicates())

    def _telling(self, named: list[str]) -> list[str]:
        full = [c for c in self.textual if (self.table.text(c) != "").mean() > 0.9]
        columns = list(dict.fromkeys(named + full))
        if self._count(columns) < len(self.table):
            most = min(_MOST_CODES, len(self.table) // 4)
            codes = [c for c in self.numeric if self.table.cells[c].nunique() <= most]
            codes = [c for c in codes if not _has(c, _OTHERS)]
            columns += [c for c in codes if self._count([*columns, c]) == len(self.table)][:1]
        count = self._count(columns)
        for column in sorted(columns, key=lambda c: -self.table.cells[c].nunique()):
            others = [other for other in columns if other != column]
            if column not in named and self._count(others) == count:
                columns = others
        return [column for column in self.table.columns if column in columns]

    def _sharing_effort(self, columns: list[str]) -> str | None:
        """Stocks share their stratum's effort, and strata do not."""
        for column in columns:
            others = [other for other in columns if other != column]
            count = self._count(others)
            if self._count([*others, self.found["effort"]]) == count < self._count(columns):
                return column
        return None

    def stock_columns(self) -> None:
        """Without a column of catches, each column of numbers that is left holds a stock."""
        if not {"catch", "cpue", "stocks"} & set(self.found):
            left = [c for c in self.numeric if not _has(c, _OTHERS)]
            left = [c for c in left if not _has(c, (*names.EFFORT, *_EFFORT_UNITS))] or left
            rates = [c for c in left if _has(c, (*names.CPUE, *_RATIOS))]
            marked = [c for c in left if c not in rates and _has(c, _CATCHES)]
            columns = marked or [c for c in left if c not in rates] or rates
            columns = [c for c in columns if not np.mean(self.table.numbers(c) < 0) > 0.1]
            if "stock" in self.found and len(columns) == 1:
                self.give("catch", columns[0])
            elif "stock" in self.found or not columns:
                raise self.lacks("catch", "--catch, --cpue or --stocks")
            else:
                self.found["stocks"] = _stock_names(columns)
                self.found.setdefault("values", "cpue" if columns[0] in rates else "catch")
        if not {"effort", "cpue"} & set(self.found) and self.found.get("values") != "cpue":
            raise self.lacks("effort", "--effort")

    def lacks(self, what: str, flags: str) -> InputError:
        advice = f"Name it with {flags}. The columns are: {self.table.listing()}."
        return input_error(
            f"cannot tell which column holds the {what}", "", advice, self.table.name
        )
