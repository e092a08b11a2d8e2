"""What one file holds: which columns say when, who and what, and which hold amounts."""

import shlex
from dataclasses import dataclass, field, replace

import numpy as np

from lsjax._starter.guesses import structure, words
from lsjax._starter.guesses.columns import OF_FLEETS, Guess
from lsjax._starter.guesses.readings import SeveralReadings
from lsjax._starter.guesses.stocks import find_stock_columns
from lsjax._starter.guesses.words import has
from lsjax._starter.tidy.across import UNNAMED, find_across, into_rows
from lsjax._starter.tidy.codes import find_coding
from lsjax._starter.tidy.request import QUANTITIES, RATES, TidyRequest
from lsjax._starter.tidy.rows import passing
from lsjax._support.mistakes import InputError, input_error, listed
from lsjax._tables import index_errors, names
from lsjax._tables.mapping import DataMapping, TimedTable
from lsjax._tables.table import Table

_ANY_INDEX = ("index", "indice", "abundance")
_TIME = ("year", "period", "date")
_VALUES = ("value", "values", "valeur", "valor", "amount", "quantity", "quantité", "cantidad")


@dataclass(frozen=True, eq=False)
class AmountColumn:
    """A column of one quantity. Its name may stand for a stock or a stratum."""

    quantity: str
    column: str
    stock: str | None = None
    stratum: str | None = None
    rows: np.ndarray | None = None
    """Those that hold this quantity, if not all do."""


@dataclass(eq=False)
class FilePlan:
    table: Table
    guess: Guess
    """The part of each column, and the columns that have none."""
    amounts: list[AmountColumn] = field(default_factory=list)
    stratum: list[str] = field(default_factory=list)
    reshaped: bool = False
    """Whether periods lay across the columns, or quantities were told apart by a code."""
    parent: "FilePlan | None" = None
    """The file of trips to which these catches are linked."""
    record: list[str] = field(default_factory=list)
    """The columns that name a trip or a cell."""
    trip: np.ndarray | None = None
    """In linked files, the position of each row's trip in the parent, or -1."""

    @property
    def time(self) -> TimedTable:
        return TimedTable(**{key: x for key, x in self.guess.found.items() if key in _TIME})

    @property
    def is_dated(self) -> bool:
        return bool(self.time.year or self.time.date)

    @property
    def stock(self) -> str | None:
        return self.guess.found.get("stock")

    @property
    def fleet(self) -> str | None:
        return self.guess.found.get("fleet")

    def holding(self, *quantities: str) -> list[AmountColumn]:
        return [amount for amount in self.amounts if amount.quantity in quantities]


def plan_of(table: Table, request: TidyRequest, holds: str | None, notes: list[str]) -> FilePlan:
    """`holds` is the quantity that the whole file is of, if that is known."""
    across = None if request.given("period", table) else find_across(table)
    if across and any(column in across.columns for column in request.given("stocks", table)):
        across = None
    if across:
        table = into_rows(table, across, passing(table, request), notes)
    plan = FilePlan(table, _started(table, request, holds), reshaped=across is not None)
    guess = plan.guess
    if across:
        _keep_to(plan, list(across.groups), request)
    elif holds not in RATES and not request.code("effort", table):
        # Beside catches, a column is not taken for effort once the flag has named another.
        has_catch = {"catch", "stocks"} & set(guess.found) or guess.holding(words.CATCHES)
        if not ("effort" in request.columns and has_catch):
            _effort(guess, holds)
    if holds in RATES or not _coded(plan, request, notes):
        _measures(plan, holds, request)
    for role in (role for role in OF_FLEETS[1:] if role in guess.found):
        if len(plan.holding("catch")) != 1 or plan.reshaped:
            cause = "needs one column of catches beside it, with a row for each stock and step"
            raise input_error(cause, f"column '{guess.found[role]}'", file=table.name)
    if empty := guess.empty_efforts():
        notes.append(f"{table.name}: passed over, with only 0 or nothing: {', '.join(empty)}.")
    return plan


def _started(table: Table, request: TidyRequest, holds: str | None) -> Guess:
    """With the columns that the flags name, and those that say when."""
    flags = (*_TIME, "stock", *OF_FLEETS, *(() if holds in RATES else QUANTITIES))
    given: dict = {flag: own[0] for flag in flags if (own := request.given(flag, table))}
    if "date" in given:
        given = {key: column for key, column in given.items() if key not in ("year", "period")}
    stocks = request.given("stocks", table)
    if "catch" in given and len(request.given("catch", table)) > 1:
        stocks, _ = request.given("catch", table), given.pop("catch")
    if stocks:
        given["stocks"] = {column: column for column in stocks}
    guess = Guess(table, dict(given))
    guess.take_given(DataMapping(**given, stratum=request.given("stratum", table)))
    try:
        guess.time()
    except InputError:
        if {"year", "date"} & set(guess.found) or table.find(*names.YEAR, *names.DATE):
            raise
    record = request.given("record", table)
    for column in record if len(record) < len(table.columns) else ():
        if not has(column, words.STRATA + words.STOCKS) and not words.is_measure(column):
            guess.use(column)
    return guess


def _effort(guess: Guess, holds: str | None) -> None:
    try:
        guess.effort()
    except SeveralReadings as doubt:
        # As in trawl_days and line_days: one unit, and names that differ otherwise.
        if guess.textual or not set.intersection(*({*names.words(c)} for c in guess.measures)):
            raise
        if holds != "effort":
            doubt.readings.append({"effort": [guess.table.name]})
            raise


def _keep_to(plan: FilePlan, made: list[str], request: TidyRequest) -> None:
    """A number beside the months is the year's, and would count once for each month."""
    guess = plan.guess
    for flag in ("effort", "catch", "stocks"):
        for column in set(request.given(flag, plan.table)) - set(made):
            advice = "Give the yearly values in a file of their own."
            cause = "is not by period, as the other amounts of this file are"
            raise input_error(cause, f"column '{column}'", advice, plan.table.name)
    guess.numeric = [
        c for c in guess.numeric if c in made or words.is_label(c) or has(c, words.STOCKS)
    ]
    guess.effort()


def _coded(plan: FilePlan, request: TidyRequest, notes: list[str]) -> bool:
    guess, table = plan.guess, plan.table
    is_open = not {"effort", "stocks"} & set(guess.found)
    named = [*request.given("stock", table), *guess.textual] if is_open else []
    coding = find_coding(table, request, named)
    if coding is None:
        return False
    free = [c for c in guess.measures if c != coding.column]
    free = [c for c in free if not words.is_label(c) and not has(c, words.STOCKS)]
    usual = [column for column in free if has(column, _VALUES + words.CATCHES)]
    columns = [guess.found["catch"]] if "catch" in guess.found else usual or free
    if len(columns) != 1:
        if not request.code("effort", table) and not request.code("catch", table):
            return False
        raise guess.lacks("amounts", "--catch")
    guess.use(coding.column)
    guess.stock()
    if coding.names_stocks and "stock" not in guess.found:
        guess.give("stock", coding.column)
    column = guess.use(columns[0])
    guess.found.pop("catch", None)
    plan.amounts = [
        AmountColumn(quantity, column, rows=rows)
        for quantity, rows in (("effort", coding.effort), ("catch", coding.catch))
        if rows.any()
    ]
    plan.reshaped = True
    notes.append(coding.note)
    return True


def _measures(plan: FilePlan, holds: str | None, request: TidyRequest) -> None:
    guess, found = plan.guess, plan.guess.found
    if holds in RATES or (holds == "effort" and "effort" not in found):
        guess.stock()
        plan.amounts = _whole_file(guess, str(holds))
        return
    guess.catch()
    if are_fleets := holds == "catch" and "catch" not in found:  # and SE is Sweden
        guess.aside = {
            c: x for c, x in guess.aside.items() if x != "error" or index_errors.subject(c)
        }
    has_index = not ("effort" in found or are_fleets or request.given("stocks", plan.table))
    indices = _indices(guess, "cpue" in request.columns) if has_index else []
    if not indices and not are_fleets:
        guess.errors()
    if not request.names_file("effort", plan.table) or "stock" in found:
        find_stock_columns(guess)
    if holds == "catch" and not {"catch", "stocks"} & set(found):
        plain = [column for column in guess.measures if has(column, words.TOTALS + _VALUES)]
        guess.give("catch", plain[0] if len(plain) == 1 else None)
    if list(found.get("stocks", {}).values()) == [UNNAMED]:
        if holds != "catch":
            each = ({flag: [plan.table.name]} for flag in ("effort", "catch"))
            raise guess.doubt("whether its periods hold effort or catch", *each)
        found["catch"] = found.pop("stocks")[UNNAMED]
    plan.amounts = [AmountColumn(key, found[key]) for key in QUANTITIES if key in found] + indices
    for stock, column in found.get("stocks", {}).items():
        plan.amounts.append(
            AmountColumn(found.get("values", "catch"), guess.use(column), stock=stock)
        )


def _indices(guess: Guess, is_given: bool) -> list[AmountColumn]:
    """With no effort, the columns that are named as indices or have errors: only an index has."""
    free = [c for c in guess.measures if not words.is_aside(c) and not words.is_label(c)]
    free = [c for c in free if not has(c, words.CATCHES)]
    has_catch = {"catch", "stocks"} & set(guess.found)
    if index := guess.found.get("cpue"):
        if (left := [*filter(words.could_be_stock, free)]) and not (has_catch or is_given):
            cause = f"whether there are catches in {listed(left)}"
            raise guess.doubt(cause, {"catch": [",".join(left)]}, {"cpue": [index]})
        return []
    is_alone = len(free) == 1 and ({"se", "cv"} & set(guess.found) or guess.errors_of(""))
    are_named = all(has(c, names.INDEX) for c in free) or has_catch
    indices = [
        column
        for column in free
        if is_alone or guess.errors_of(column, False) or (are_named and words.is_index(column))
    ]
    is_plain = len(guess.measures) == 1 and has(guess.measures[0], _ANY_INDEX)
    if len(indices) == 1 and ("catch" in guess.found or is_plain or guess.textual):
        guess.give("cpue", indices[0])
        return []
    if not has_catch and guess.errors_of(""):
        indices = free
    return _with_errors(guess, [AmountColumn("cpue", guess.use(c), stratum=c) for c in indices])


def _whole_file(guess: Guess, quantity: str) -> list[AmountColumn]:
    """A column for each index or fleet, unless the rows name them."""
    if stocks := guess.found.get("stocks"):
        return [AmountColumn(quantity, column, stock=stock) for stock, column in stocks.items()]
    are_errors = quantity in ("se", "cv")
    columns = [c for c in guess.numeric if guess.aside.get(c) in (None, are_errors and "error")]
    if quantity == "cpue":  # such as a survey's number of hauls
        columns = [c for c in columns if words.effort_rank(c) is None] or columns
    if quantity == "effort":
        columns = [column for column in columns if not words.is_label(column)]
        columns = [column for column in columns if not words.is_aside(column)] or columns
        sums = structure.sums_among(np.array([*map(guess.head, columns)])) if columns else []
        guess.aside |= {columns[place]: "sum of others" for place in sums}
        columns = [column for column in columns if column not in guess.aside]
    elif len(columns) > 1 or not guess.textual:  # an empty column still has its place
        empty = [
            c for c in guess.zeros if guess.table.missing(c).all() and not index_errors.kind_of(c)
        ]
        columns = [c for c in guess.table.columns if c in columns or c in empty]
    amounts = [AmountColumn(quantity, guess.use(column), stratum=column) for column in columns]
    if len(amounts) == 1 and (quantity == "effort" or guess.textual):
        amounts = [replace(amounts[0], stratum=None)]
    if are_errors:
        return [replace(x, quantity=index_errors.kind_of(x.column) or quantity) for x in amounts]
    return _with_errors(guess, amounts) if quantity == "cpue" else amounts


def _with_errors(guess: Guess, indices: list[AmountColumn]) -> list[AmountColumn]:
    given = {
        role: guess.found.pop(role) for role in ("se", "cv") if indices and role in guess.found
    }
    if len(indices) > 1 and (bare := given or guess.errors_of("")):
        advice = f"Name each column of errors after its index, as in {indices[0].column}_cv."
        advice += f" If these are catches, give --catch {shlex.quote(guess.table.name)}."
        cause = "cannot tell which index has these errors"
        raise input_error(cause, f"column '{next(iter(bare.values()))}'", advice, guess.table.name)
    return indices + [
        replace(index, quantity=role, column=guess.use(column))
        for index in indices
        for role, column in (given or guess.errors_of(index.column, len(indices) == 1)).items()
    ]
