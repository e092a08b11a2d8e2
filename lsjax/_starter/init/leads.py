"""Where `init` sends a user whose table it cannot take: to a flag, or to `tidy`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from lsjax._starter.guesses.columns import ROLES, Guess
from lsjax._starter.guesses.readings import SeveralReadings
from lsjax._starter.guesses.roles import guess_columns
from lsjax._starter.guesses.spellings import spelling_notes
from lsjax._starter.tidy.across import find_across
from lsjax._starter.tidy.choices import command, refusal
from lsjax._starter.tidy.plan import plan_of
from lsjax._starter.tidy.request import TidyRequest, as_texts
from lsjax._starter.tidy.summed import tidied
from lsjax._starter.tidy.tidy import read_tables
from lsjax._support.mistakes import InputError, InputProblem, input_error, listed
from lsjax._tables.mapping import DataMapping
from lsjax._tables.observations import row_labels
from lsjax._tables.roles import stratum_columns
from lsjax._tables.table import Table

_MANY_STRATA = 30
_MOST_DUPLICATES_SHOWN = 3


def only_table(data: Any, given: DataMapping, steps: int | None) -> Any:
    """The table of a list of one. Several are for `tidy`."""
    if not isinstance(data, list | tuple):
        return data
    if len(data) == 1:
        return data[0]
    tables = read_tables(data)
    advice, _ = _tidy_advice(data, tables, _request(given, steps))
    raise input_error(f"init reads one table, and {len(data)} are given", "", advice)


@contextmanager
def leading(
    data: Any, table: Table, given: DataMapping, steps: int | None, others: dict[str, Any]
) -> Iterator[None]:
    """Adds to the faults of a table what was guessed, and the `tidy` command if that would help.
    `others` are the flags of `init` that name no column."""
    request = _request(given, steps)
    if cause := _other_shape(table, request):
        raise input_error(cause, "", _tidy_advice([data], [table], request)[0], table.name)
    try:
        yield
    except SeveralReadings as doubt:
        raise refusal(doubt, "init", [data], [table], request, others) from None
    except InputError as error:
        if any(problem.file != table.name for problem in error.problems):
            raise
        problems = _explained(error.problems, table, given)
        advice, helps = _tidy_advice([data], [table], request)
        repeats = [problem for problem in problems if "is a duplicate of" in problem.cause]
        if helps or repeats:
            problems = [x for x in problems if x not in repeats[_MOST_DUPLICATES_SHOWN:]]
            problems.append(InputProblem("its rows need summing first", "", table.name, advice))
        raise InputError(*problems) from None


def name_notes(table: Table, mapping: DataMapping) -> Iterator[str]:
    """On names that were merged or look alike, very many strata, and empty columns of effort."""
    stock = (mapping.stock,) if mapping.stock else ()
    for columns, kind in ((tuple(stratum_columns(mapping)), "strata"), (stock, "stocks")):
        if columns:
            yield from spelling_notes(row_labels(table, columns)[1], kind)
    strata = tuple(stratum_columns(mapping))
    if (
        len(strata) > 1
        and not mapping.fleet
        and (count := len(row_labels(table, strata)[1])) > _MANY_STRATA
    ):
        yield (
            f"{listed(strata)} make {count:,} strata. `lsjax tidy`, with fewer of these columns "
            "in --stratum, sums over the others."
        )
    guess = Guess(table, {"effort": mapping.effort})
    guess.take_given(DataMapping())
    if empty := guess.empty_efforts():
        yield f"Passed over as effort, with only 0 or nothing: {listed(empty)}."


def _columns(mapping: DataMapping) -> dict[str, list[str]]:
    named = {**dict(mapping), "stocks": mapping.stocks.values()}
    return {flag: texts for flag in (*ROLES, "stocks") if (texts := as_texts(named[flag]))}


def _request(given: DataMapping, steps: int | None) -> TidyRequest:
    return TidyRequest(_columns(given), steps_per_year=steps)


def _other_shape(table: Table, request: TidyRequest) -> str | None:
    """What `init` would misread and not refuse, since it takes columns of numbers for stocks."""
    if request.given("stocks", table) or request.given("period", table):
        return None
    if across := find_across(table):
        return f"has a column for each {across.unit}, where a model needs them in rows"
    with suppress(InputError):
        if plan_of(table, request, None, []).reshaped:
            return "has rows that are effort or catch according to a code"
    return None


def _explained(
    problems: Sequence[InputProblem], table: Table, given: DataMapping
) -> list[InputProblem]:
    try:
        mapping = guess_columns(table, given).mapping
    except InputError:
        return list(problems)
    guessed = {flag: own for flag, own in _columns(mapping).items() if not getattr(given, flag)}
    roles = {column: flag for flag, own in guessed.items() for column in own}
    found, told = [], set[str | None]()
    for problem in problems:
        column = next((x for x in roles if problem.place.endswith(f"column '{x}'")), None)
        more = []
        if column and column not in told:
            what = "a stock's catch" if roles[column] == "stocks" else f"the {roles[column]}"
            more = [f"'{column}' was taken for {what}: --{roles[column]} changes that."]
        elif "column '" not in problem.place and None not in told:
            shown = "; ".join(f"--{flag} {listed(own)}" for flag, own in guessed.items())
            more = [*name_notes(table, mapping)]
            more += [f"Guessed, and changed by these flags: {shown}."] if roles else []
        told.add(column if "column '" not in problem.place else column or "")
        found.append(replace(problem, suggestion=" ".join([problem.suggestion, *more]).strip()))
    return found


def _tidy_advice(
    files: Sequence[Any], tables: list[Table], request: TidyRequest
) -> tuple[str, bool]:
    """The command, which is tried first, and whether it would change the table."""
    line = command("tidy", files, request, {"out": None})
    try:
        helps = tidied(tables, request).changed
    except InputError as error:
        problem = error.problems[0]
        advice = f"This is for tidy, which needs to be told more ({problem})"
        return f"{advice}\n  {line}", False
    return f"Run this, then init on the table that it writes:\n  {line}", helps
