"""What one file holds: which columns say when, who and what, and which hold amounts."""

from dataclasses import dataclass, field, replace

import numpy as np

from lsjax._starter.guesses import words
from lsjax._starter.guesses.columns import OF_FLEETS, Guess
from lsjax._starter.guesses.words import has
from lsjax._starter.tidy.across import UNNAMED, find_across, into_rows
from lsjax._starter.tidy.codes import find_coding
from lsjax._starter.tidy.request import QUANTITIES, TidyRequest
from lsjax._starter.tidy.rows import passing
from lsjax._support.mistakes import InputError, input_error
from lsjax._tables import names
from lsjax._tables.mapping import DataMapping, TimedTable
from lsjax._tables.table import Table

_TIME = ("year", "period", "date")
_VALUES = ("value", "values", "valeur", "valor", "amount", "quantity", "quantité", "cantidad")


@dataclass(frozen=True)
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
    trip_is_filtered: np.ndarray | None = None
    trip_has_effort: np.ndarray | None = None
    """Both are by row, for catches that are linked to trips in another file."""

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
    elif holds not in ("se", "cv"):
        guess.errors()
        is_elsewhere = holds == "cpue" or _effort_is_elsewhere(guess, request)
        if not request.code("effort", table) and not is_elsewhere:
            _effort(guess, holds)
    if holds in ("cpue", "se", "cv") or not _coded(plan, request, notes):
        _measures(plan, holds)
    for role in (role for role in OF_FLEETS[1:] if role in guess.found):
        if len(plan.holding("catch")) != 1 or plan.reshaped:
            cause = "needs one column of catches beside it, with a row for each stock and step"
            raise input_error(cause, f"column '{guess.found[role]}'", file=table.name)
    if empty := guess.empty_efforts():
        notes.append(f"{table.name}: passed over, with only 0 or nothing: {', '.join(empty)}.")
    return plan


def _started(table: Table, request: TidyRequest, holds: str | None) -> Guess:
    """With the columns that the flags name, and those that say when."""
    flags = (*_TIME, "stock", *OF_FLEETS, *(() if holds in ("cpue", "se", "cv") else QUANTITIES))
    given: dict = {flag: own[0] for flag in flags if (own := request.given(flag, table))}
    if "date" in given:
        given = {key: column for key, column in given.items() if key not in ("year", "period")}
    if stocks := request.given("stocks", table):
        given["stocks"] = {column: column for column in stocks}
    guess = Guess(table, dict(given))
    guess.take_given(DataMapping(**given, stratum=request.given("stratum", table)))
    try:
        guess.time()
    except InputError:
        if {"year", "date"} & set(guess.found) or table.find(*names.YEAR, *names.DATE):
            raise
    for column in request.given("record", table):
        if not has(column, words.STRATA):
            guess.use(column)
    return guess


def _effort_is_elsewhere(guess: Guess, request: TidyRequest) -> bool:
    """Beside catches, a column is not taken for effort once the flag has named another."""
    return "effort" in request.columns and bool(
        {"catch", "stocks"} & set(guess.found) or guess.holding(words.CATCHES)
    )


def _effort(guess: Guess, holds: str | None) -> None:
    try:
        guess.effort()
    except InputError:
        if holds != "effort" or guess.textual or not _name_strata(guess.numeric):
            raise


def _name_strata(columns: list[str]) -> bool:
    """As in trawl_days and line_days: one unit, and names that differ otherwise."""
    return bool(set.intersection(*(set(names.words(column)) for column in columns)))


def _keep_to(plan: FilePlan, made: list[str], request: TidyRequest) -> None:
    """A number beside the months is the year's, and would count once for each month."""
    guess = plan.guess
    for flag in ("effort", "catch", "stocks"):
        for column in set(request.given(flag, plan.table)) - set(made):
            advice = "Give the yearly values in a file of their own."
            cause = "is not by period, as the other amounts of this file are"
            raise input_error(cause, f"column '{column}'", advice, plan.table.name)
    guess.numeric = [c for c in guess.numeric if c in made or words.is_label(c) or _is_code(c)]
    guess.effort()


def _is_code(column: str) -> bool:
    return has(column, words.STOCKS)


def _coded(plan: FilePlan, request: TidyRequest, notes: list[str]) -> bool:
    guess, table = plan.guess, plan.table
    is_open = not {"effort", "stocks"} & set(guess.found)
    named = [*request.given("stock", table), *guess.textual] if is_open else []
    coding = find_coding(table, request, named)
    if coding is None:
        return False
    free = [c for c in guess.numeric if c != coding.column and not words.is_label(c)]
    free = [column for column in free if not _is_code(column)]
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


def _measures(plan: FilePlan, holds: str | None) -> None:
    guess, found = plan.guess, plan.guess.found
    if holds in ("cpue", "se", "cv") or (holds == "effort" and "effort" not in found):
        guess.stock()
        plan.amounts = _whole_file(guess, holds)
        for role in sorted({"se", "cv"} & set(found)):
            if len(plan.holding(holds)) != 1:
                raise guess.lacks(f"index whose errors are in '{found[role]}'", "--cpue")
            plan.amounts.append(replace(plan.amounts[0], quantity=role, column=found[role]))
        return
    guess.catch()
    if "effort" not in found and ({"se", "cv"} & set(found) or len(guess.numeric) == 1):
        guess.look("cpue", names.INDEX, guess.numeric)
    if {"se", "cv"} & set(found) and not {"effort", "catch", "cpue", "stocks"} & set(found):
        return _measures(plan, "cpue")  # only an index has errors
    if holds != "effort" or "stock" in found:
        guess.stock_columns()
    if holds == "catch" and not {"catch", "stocks"} & set(found):
        plain = [column for column in guess.numeric if has(column, words.TOTALS + _VALUES)]
        guess.give("catch", plain[0] if len(plain) == 1 else None)
    if list(found.get("stocks", {}).values()) == [UNNAMED]:
        if holds != "catch":
            advice = f"Say so with --effort or --catch, followed by {plan.table.name}."
            cause = "cannot tell whether its periods hold effort or catch"
            raise input_error(cause, "", advice, plan.table.name)
        found["catch"] = found.pop("stocks")[UNNAMED]
    plan.amounts = [AmountColumn(key, found[key]) for key in QUANTITIES if key in found]
    for stock, column in found.get("stocks", {}).items():
        plan.amounts.append(
            AmountColumn(found.get("values", "catch"), guess.use(column), stock=stock)
        )


def _whole_file(guess: Guess, quantity: str) -> list[AmountColumn]:
    """A column for each index or fleet, unless the rows name them."""
    if stocks := guess.found.get("stocks"):
        return [AmountColumn(quantity, column, stock=stock) for stock, column in stocks.items()]
    columns = [column for column in guess.numeric if not words.is_row_number(column)]
    if quantity == "effort":
        columns = [column for column in columns if not words.is_label(column)]
        columns = [column for column in columns if not words.is_aside(column)] or columns
    amounts = [AmountColumn(quantity, guess.use(column), stratum=column) for column in columns]
    is_alone = len(amounts) == 1 and (quantity == "effort" or guess.textual)
    return [replace(amounts[0], stratum=None)] if is_alone else amounts
