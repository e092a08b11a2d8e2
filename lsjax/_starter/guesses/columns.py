"""Which column plays which part, when there is no model yet to say."""

from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lsjax._starter.guesses import structure, words
from lsjax._starter.guesses.readings import SeveralReadings
from lsjax._starter.guesses.words import CALENDAR, CATCHES, RATES, has, is_aside
from lsjax._support.mistakes import InputError, InputProblems, input_error, listed
from lsjax._tables import index_errors, names
from lsjax._tables.cells import distinct
from lsjax._tables.mapping import DataMapping
from lsjax._tables.roles import is_ignored, stratum_columns
from lsjax._tables.table import Table, gathering
from lsjax._tables.times import time_columns

OF_FLEETS = ("fleet", "value", "price", "discards")
ROLES = (
    *("year", "period", "date", "stratum", "stock", "effort", "catch", "cpue", "se", "cv"),
    *OF_FLEETS,
)

_NUMERAL = r"[-+−]?[.,]?\d[\d\s.,'’eE+-]*"
_ZERO = r"[-+]?0*[.,]?0*"
_MOST_CODES = 30
_MOST_NAMELESS = 0.05
_SAMPLE_ROWS = 5_000
_MOST_ROWS_OF_A_RECORD = 50
_KINDS = (*words.STRATA, "type", "class", "area", "zone", "region", "site", "vessel")
_STOCK_CODES = (*map(names.fold, words.STOCKS), "code", "id", "no")


def _sample(table: Table, column: str) -> pd.Series:
    """The text of cells that are not missing, from all along the column."""
    cells = table.cells[column]
    for some in (cells.iloc[:: 1 + len(cells) // _SAMPLE_ROWS], cells):
        found = distinct(some)
        text = found.text.take(found.codes[~found.missing[found.codes]])
        if not text.str.fullmatch(_ZERO).all():
            break
    return text


@dataclass
class Guess:
    table: Table
    found: dict[str, Any]
    numeric: list[str] = field(default_factory=list)
    textual: list[str] = field(default_factory=list)
    """With `numeric`, the columns that have no part yet."""
    zeros: list[str] = field(default_factory=list)
    """The columns that hold nothing, or nothing but 0."""
    aside: dict[str, str] = field(default_factory=dict)
    """The columns of numbers that measure nothing, with what each is."""

    @property
    def mapping(self) -> DataMapping:
        return DataMapping(**self.found)

    @property
    def measures(self) -> list[str]:
        """The columns of numbers that may be amounts, and have no part yet."""
        return [column for column in self.numeric if column not in self.aside]

    def doubt(self, cause: str, *readings: dict[str, list[str]]) -> SeveralReadings:
        return SeveralReadings(self.table.name, cause, [*readings])

    def take_given(self, given: DataMapping) -> None:
        errors = index_errors.errors_among(self.table.columns)
        for column in self.table.columns:
            cells = _sample(self.table, column)
            if cells.str.fullmatch(_ZERO).all():
                self.zeros.append(column)
            if len(cells):
                # Most, not all: a slip in a column of numbers must be reported as one.
                numeral = _NUMERAL + "%?" * (column in errors)
                is_numeric = cells.str.fullmatch(numeral).mean() >= 0.5
                (self.numeric if is_numeric else self.textual).append(column)
        problems = InputProblems(self.table.name)
        for role in (role for role in ROLES if role != "stratum"):  # it may be several columns
            with gathering(problems):
                self.give(role, self.found.get(role))
        for column in (*stratum_columns(given), *given.stocks.values()):
            with gathering(problems):
                self.use(column)
        problems.raise_if_any()
        if given.stocks:
            self.found["stocks"] = words.stock_names(
                [*map(self.table.require, given.stocks.values())]
            )
        self.numeric = [column for column in self.numeric if not is_ignored(column, given)]
        for column in self.numeric:
            is_unknown = not words.is_measure(column) and not words.is_label(column)
            latest_start = 1 if words.effort_rank(column) is None else np.inf  # as in no_trip
            if kind := "error" if column in errors else words.no_measurement(column, self.numeric):
                self.aside[column] = kind
            elif is_unknown and structure.is_counter(self.head(column), latest_start):
                self.aside[column] = "counter"

    def steps(self) -> np.ndarray:
        """A code for the time of each of the first rows."""
        time = [self.found[role] for role in ("year", "period", "date") if role in self.found]
        some = self.table.cells.head(_SAMPLE_ROWS)
        return np.asarray(some.groupby(time, dropna=False).ngroup() if time else [0] * len(some))

    def head(self, column: str) -> np.ndarray:
        """The first numbers of a column, with 0 for a cell that has none."""
        some = self.table.take(np.arange(min(len(self.table), _SAMPLE_ROWS)))
        try:
            return np.nan_to_num(some.numbers(column), posinf=0, neginf=0)
        except InputError:
            return np.zeros(len(some))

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
            partly = [column for column in among if has(column, usual)]
            self.give(role, exact[0] if exact else partly[0] if len(partly) == 1 else None)

    def time(self) -> None:
        try:
            columns = time_columns(self.table, self.mapping)
        except InputError:
            if {"year", "date"} & set(self.found):
                raise
            self.look("year", names.YEAR, self.numeric)
            if "year" not in self.found:
                self.look("date", names.DATE, self.numeric + self.textual)
            if not {"year", "date"} & set(self.found):
                raise self.lacks("year or date", "--year or --date") from None
            columns = time_columns(self.table, self.mapping)
        for role, column in zip(("year", "period", "date"), astuple(columns), strict=True):
            self.give(role, column)
        if columns.year:
            plain = [c for c in self.numeric + self.textual if not has(c, RATES)]
            self.look("period", CALENDAR, plain)
        for name in (*names.YEAR, *names.DATE, *CALENDAR):  # the same time, said again
            for column in names.matches(name, self.numeric + self.textual):
                self.use(column)

    def holding(self, usual: tuple[str, ...], without: tuple[str, ...] = ()) -> list[str]:
        return [c for c in self.measures if has(c, usual) and not has(c, without)]

    def errors_of(self, index: str | None, is_alone: bool = True) -> dict[str, str]:
        """By kind, the columns named after the index, or else with no other word than error."""
        errors = index_errors.errors_among(self.table.columns)
        usual = names.SE + names.CV
        bare = [c for c, of in errors.items() if of is None and is_alone]
        bare = [c for c in bare if "effort" not in self.found or names.matches(c, usual)]
        own = [c for c in (*bare, *(c for c in errors if errors[c] == index)) if c in self.numeric]
        return {str(index_errors.kind_of(column)): column for column in own}

    def errors(self) -> None:
        if not {"se", "cv"} & set(self.found):
            for role, column in self.errors_of(self.found.get("cpue", "")).items():
                self.give(role, column)

    def effort(self) -> None:
        """The column whose name says it best, among those that hold more than zeros."""
        ranks = {c: rank for c in self.measures if (rank := words.effort_rank(c)) is not None}
        ranks = {c: rank for c, rank in ranks.items() if c not in self.zeros}
        if "effort" in self.found or not ranks:
            return
        best = [column for column, rank in ranks.items() if rank == min(ranks.values())]
        usual = (*names.EFFORT, *names.EFFORT_UNITS, *names.BOATS)
        exact = [column for name in usual for column in names.matches(name, best)]
        if not exact and len(best) > 1:
            raise self.doubt("which column holds the effort", *({"effort": [c]} for c in best))
        self.give("effort", (exact or best)[0])

    def catch(self) -> None:
        """The stock, the catch and the cpue, unless each stock has its own column."""
        if "stocks" in self.found:
            return
        is_guessed = "stock" not in self.found
        self.stock()
        is_long = "stock" in self.found
        catches = self.holding(CATCHES, RATES + words.MONEY)
        own = [c for c in catches if not is_aside(c) and not has(c, words.OTHERS)]
        self.look("catch", CATCHES, catches if is_long else own)
        rates = [column for column in self.holding(RATES) if not is_aside(column)]
        if is_long:
            weights = self.holding(names.WEIGHTS, RATES + words.DISCARDS)
            self.look("catch", names.WEIGHTS, [c for c in weights if not is_aside(c)])
        if is_long or "catch" in self.found or not own:
            self.look("cpue", names.CPUE, rates)
            self.look("cpue", RATES, rates)
        has_errors = any(map(index_errors.kind_of, self.table.columns))
        if "catch" in self.found and ("effort" not in self.found or has_errors):
            self.look("cpue", names.INDEX, [c for c in self.measures if not is_aside(c)])
        if is_guessed and {"stock", "catch"} <= set(self.found):
            self._confirm_stock(self.found["stock"], self.found["catch"])

    def _confirm_stock(self, stock: str, catch: str) -> None:
        """A column that only mentions species may say what was sought, and not what was caught."""
        if names.matches(stock, names.STOCK):
            return
        labels, amounts = self.table.text(stock)[:_SAMPLE_ROWS], self.head(catch)
        if amounts[labels == ""].sum() > _MOST_NAMELESS * amounts.sum() or has(
            catch, (*{*labels},)
        ):
            cause = f"whether '{stock}' names the stock of '{catch}'"
            raise self.doubt(cause, {"stocks": [catch]}, {"stock": [stock]})

    def as_tidy_writes(self) -> None:
        """A `fleet` beside a `stratum`, and a `value` and `discards` beside a catch."""
        if self.table.find("stratum") and self.found.get("stratum", ["stratum"]) == ["stratum"]:
            self.look("fleet", ("fleet",), names.matches("fleet", self.textual + self.numeric))
        if "catch" in self.found:
            for role in ("discards",) if "price" in self.found else ("discards", "value"):
                self.look(role, (role,), names.matches(role, self.numeric))

    def stock(self) -> None:
        """Of a species' code, name and group, the one that tells most apart, and a name first."""
        codes = [c for c in self.numeric if {*names.words(c)} <= {*_STOCK_CODES}]
        named = [column for column in self.textual + codes if has(column, words.STOCKS)]
        named = [column for column in named if not has(column, words.TARGETS)]
        self.look("stock", names.STOCK, named)
        if named and "stock" not in self.found:
            self.give("stock", max(named, key=lambda c: self.table.cells[c].nunique()))

    def labels(self) -> None:
        """The stratum is in the columns that it takes to tell the rows of one step apart."""
        given = [self.table.require(c) for c in stratum_columns(self.mapping)]
        free = self.textual + self.numeric
        named = given or [c for name in words.STRATA for c in names.matches(name, free)][:1]
        columns = self._telling(named)
        is_long = {"catch", "cpue"} & set(self.found) or len(self.measures) == 1
        if is_long and "effort" in self.found and not {"stock", "stocks"} & set(self.found):
            sharing = (c for c in columns if c not in named and self.shares_effort(c, columns))
            self.give("stock", next(sharing, None))
        if columns := given or [self.use(c) for c in columns if c != self.found.get("stock")]:
            self.found["stratum"] = columns[0] if len(columns) == 1 else columns

    def count(self, columns: list[str]) -> int:
        """The distinct rows, going by the time, the stock and these columns."""
        roles = ("year", "period", "date", "stock", "fleet")
        known = [self.found[role] for role in roles if role in self.found]
        return len(self.table.cells[list(dict.fromkeys(known + columns))].drop_duplicates())

    def _telling(self, named: list[str]) -> list[str]:
        full = [c for c in self.textual if (self.table.text(c) != "").mean() > 0.9]
        full = [c for c in full if not self._names_records(c)]
        columns = list(dict.fromkeys(named + full))
        if self.count(columns) < len(self.table):
            most = min(_MOST_CODES, len(self.table) // 4)
            codes = [c for c in self.numeric if self.table.cells[c].nunique() <= most]
            codes = [c for c in codes if not is_aside(c) and not self._names_records(c)]
            codes = [c for c in codes if self.aside.get(c, "counter") == "counter"]
            columns += [c for c in codes if self.count([*columns, c]) == len(self.table)][:1]
        count = self.count(columns)
        for column in sorted(columns, key=lambda c: -self.table.cells[c].nunique()):
            others = [other for other in columns if other != column]
            if column not in named and self.count(others) == count:
                columns = others
        return [column for column in self.table.columns if column in columns]

    def _names_records(self, column: str) -> bool:
        """A trip or a grid square is no stratum, but a type of trip may be."""
        if words.is_position(column):
            return True
        is_many = self.table.cells[column].nunique() > len(self.table) / _MOST_ROWS_OF_A_RECORD
        return is_many and has(column, words.RECORDS) and not has(column, _KINDS)

    def shares_effort(self, column: str, columns: list[str]) -> bool:
        """Stocks share their stratum's effort, and strata do not."""
        others = [other for other in columns if other != column]
        return self.count([*others, self.found["effort"]]) == self.count(others)

    def require_catch_and_effort(self) -> None:
        if not {"catch", "cpue", "stocks"} & set(self.found):
            advice = (
                "If a column holds one, name it with --catch, --cpue or --stocks. If another file "
                f"does, give both to `lsjax tidy`. The columns are: {self.table.listing()}."
            )
            raise input_error("has no catch", "", advice, self.table.name)
        if not {"effort", "cpue"} & set(self.found) and self.found.get("values") != "cpue":
            raise self.lacks("effort", "--effort")

    def lacks(self, what: str, flags: str) -> InputError:
        advice = f"Name it with {flags}. The columns are: {self.table.listing()}."
        if what == "effort":
            advice += " If effort or indices are in other files, give them all to `lsjax tidy`."
        if what == "effort" and (empty := self.empty_efforts()):
            advice = f"There is only 0 or nothing in {listed(empty)}. {advice}"
        return input_error(
            f"cannot tell which column holds the {what}", "", advice, self.table.name
        )

    def empty_efforts(self) -> list[str]:
        empty = [column for column in self.zeros if column != self.found.get("effort")]
        return [f"'{column}'" for column in empty if words.effort_rank(column) is not None]
