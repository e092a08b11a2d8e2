"""Which columns name the strata, so that effort and catch are split the same way."""

from dataclasses import replace

from lsjax._starter.guesses import words
from lsjax._starter.guesses.columns import Guess
from lsjax._starter.guesses.words import has
from lsjax._starter.tidy.plan import FilePlan
from lsjax._starter.tidy.request import TidyRequest
from lsjax._support.mistakes import input_error, listed
from lsjax._tables import names

_MOST_GUESSED_STRATA = 100


def find_strata(plans: list[FilePlan], request: TidyRequest) -> None:
    """Effort and catch must be split the same way, or they could not be joined."""
    joined = [plan for plan in plans if plan.holding("effort", "catch") or not plan.amounts]
    by_rows = [plan for plan in joined if not any(x.stratum for x in plan.amounts)]
    for plan in plans:
        plan.stratum = request.given("stratum", plan.table)
        if not plan.stratum and ("stratum" not in request.columns or plan not in by_rows):
            plan.stratum = _guessed_stratum(plan, by_rows if plan in by_rows else [plan])
        if plan.fleet:
            plan.stratum = [plan.fleet, *(x for x in plan.stratum if x != plan.fleet)]
        elif "fleet" in request.columns and plan.holding("effort"):
            cause = f"has efforts and no column '{request.columns['fleet'][0]}'"
            raise input_error(cause, "--fleet", "Give both files one name for it.", plan.table.name)
        for column in plan.stratum:
            plan.guess.use(column)
    most = max(by_rows, key=lambda plan: len(plan.stratum), default=None)
    for plan in by_rows:
        if most and len(plan.stratum) < len(most.stratum) and _are_joined(plan, most):
            absent = [f"'{column}'" for column in most.stratum if not plan.table.find(column)]
            cause = f"has no column {listed(absent)}, by which {most.table.name} is split"
            advice = "Give --stratum the columns that both have, under each file's name for them."
            raise input_error(cause, "", advice, plan.table.name)


def _are_joined(first: FilePlan, second: FilePlan) -> bool:
    return any(plan.holding("effort") and not plan.holding("catch") for plan in (first, second))


def _guessed_stratum(plan: FilePlan, together: list[FilePlan]) -> list[str]:
    """A column named for a gear or a fleet, or else the columns that `init` would take."""
    if not all(map(_named_strata, together)):
        if _named_strata(plan) and not any(_are_joined(plan, other) for other in together):
            return _named_strata(plan)[:1]
        guess = replace(plan.guess, found=dict(plan.guess.found))
        shared = [c for c in plan.table.columns if all(x.table.find(c) for x in together)]
        guess.textual = [c for c in guess.textual if c in shared and not has(c, words.RECORDS)]
        guess.textual = [column for column in guess.textual if not words.is_position(column)]
        guess.numeric = [c for c in guess.numeric if c in shared and words.is_label(c)]
        if len(together) > 1:
            columns = sorted(guess.textual, key=names.loose)
        else:
            guess.labels()
            plan.guess.give("stock", guess.found.get("stock"))
            own = guess.found.get("stratum", [])
            columns = [own] if isinstance(own, str) else own
            columns = [column for column in columns if not _divides_catch(guess, column, columns)]
        count = len(plan.table.cells[columns].drop_duplicates()) if columns else 0
        return columns if count <= _MOST_GUESSED_STRATA else []
    named = _named_strata(plan)
    return ([c for c in named if all(other.table.find(c) for other in together)] or named)[:1]


def _divides_catch(guess: Guess, column: str, columns: list[str]) -> bool:
    """As a stratum, a grade would count the effort that it shares with the others again."""
    if "effort" not in guess.found or (words.is_label(column) and not has(column, words.GRADES)):
        return False
    others = [guess.found["effort"], *(other for other in columns if other != column)]
    is_shared = guess.count([*others, column]) > guess.count(others)
    return is_shared if has(column, words.GRADES) else guess.shares_effort(column, columns)


def _named_strata(plan: FilePlan) -> list[str]:
    """The usual names first, then those that hold one, the coarsest first."""
    guess = plan.guess
    free = [
        *(x for x in plan.stratum if x != plan.fleet),
        *guess.textual,
        *filter(words.is_label, guess.numeric),
    ]
    exact = [column for name in words.STRATA for column in names.matches(name, free)]
    partly = [column for column in free if has(column, words.STRATA)]
    return exact + sorted(partly, key=lambda column: plan.table.cells[column].nunique())


def fleets_in_columns(plans: list[FilePlan], request: TidyRequest) -> None:
    """Where effort or indices have a column for each fleet, so have the catches."""
    if "stocks" in request.columns or not any(x.stratum for own in plans for x in own.amounts):
        return
    for plan in plans:
        catches = plan.holding("catch")
        efforts = any(x.stratum for own in plans for x in own.holding("effort"))
        if not plan.stratum and not plan.holding("effort") and (len(catches) > 1 or efforts):
            plan.amounts = [replace(x, stock=None, stratum=x.stock) for x in plan.amounts]
