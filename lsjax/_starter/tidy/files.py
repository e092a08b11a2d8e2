"""A plan for each of several files, and the notes that say what was guessed."""

from collections.abc import Iterator, Sequence
from itertools import combinations, permutations
from pathlib import Path

import numpy as np

from lsjax._starter.guesses import words
from lsjax._starter.guesses.columns import OF_FLEETS
from lsjax._starter.guesses.words import has
from lsjax._starter.tidy.across import UNNAMED, find_across
from lsjax._starter.tidy.link import link
from lsjax._starter.tidy.plan import FilePlan, plan_of
from lsjax._starter.tidy.request import QUANTITIES, TidyRequest
from lsjax._starter.tidy.rows import (
    labels_of,
    require_values,
)
from lsjax._starter.tidy.strata import find_strata, fleets_in_columns
from lsjax._support.mistakes import input_error, listed
from lsjax._tables import names
from lsjax._tables.table import Table

_FILE_WORDS = {
    "se": ("se", "stderr", "sd", "errors"),
    "cv": names.CV,
    "cpue": (*names.CPUE, *names.INDEX, "indices", "indexes", "lpue"),
    "catch": words.CATCHES,
    "effort": names.EFFORT,
}


def plans_of(tables: Sequence[Table], request: TidyRequest, notes: list[str]) -> list[FilePlan]:
    made = [x for table in tables if (own := find_across(table)) for x in (own.unit, *own.groups)]
    request.check(tables, made)
    _require_codes(tables, request)
    kinds = _kinds(tables, request, notes)
    plans = [plan_of(x, request, kind, notes) for x, kind in zip(tables, kinds, strict=True)]
    require_values([plan.table for plan in plans], request.where, "--where")
    _only_known_stocks(plans, request)
    undated = [plan for plan in plans if not plan.is_dated]
    dated = [plan for plan in plans if plan.is_dated]
    if not dated:
        raise undated[0].guess.lacks("year or date", "--year or --date")
    find_strata(dated, request)
    for plan in undated:
        link(plan, dated, request, notes)
    fleets_in_columns(plans, request)
    for plan in plans:
        notes.extend(_described(plan, request))
    return plans


def _require_codes(tables: Sequence[Table], request: TidyRequest) -> None:
    """A file that is laid out as one with coded rows has such rows too, under another name."""
    for first, second in permutations(tables, 2):
        for flag in ("effort", "catch"):
            if (code := request.code(flag, first)) and not request.code(flag, second):
                shared = sum(second.find(column) is not None for column in first.columns)
                if shared == len(first.columns) - 1 < len(second.columns):
                    cause = f"has no column '{code[0]}', whose codes tell the rows of {first.name}"
                    advice = "Give that column one name in both files."
                    raise input_error(f"{cause} apart", f"--{flag}", advice, second.name)


def _kinds(tables: Sequence[Table], request: TidyRequest, notes: list[str]) -> list[str | None]:
    """The quantity that each whole file is of: by a flag, its name, or JABBA's order."""
    given = [next((q for q in QUANTITIES if request.names_file(q, x)), None) for x in tables]
    kinds = [flag or _by_name(table) for flag, table in zip(given, tables, strict=True)]
    if set(kinds) == {"effort"}:  # then the catches are beside it, whatever the files are called
        kinds = given[:]
    twins = [
        (first, second)
        for first, second in combinations(range(len(tables)), 2)
        if _are_twins(tables[first], tables[second])
    ]
    if len(tables) == 3 and len(twins) == 1 and "cpue" not in kinds:
        first, second = twins[0]
        first, second = (second, first) if kinds[first] in ("se", "cv") else (first, second)
        if kinds[first] is None and kinds[second] in (None, "se", "cv"):
            kinds[first], kinds[second] = "cpue", kinds[second] or "se"
    for place, (table, kind) in enumerate(zip(tables, kinds, strict=True)):
        if not given[place] and kind in ("se", "cv") and "cpue" not in kinds:
            kinds[place] = None
        elif not given[place] and kind in ("cpue", "se", "cv"):
            notes.append(
                f"Guessed: {table.name} holds {'indices' if kind == 'cpue' else kind}. --catch, "
                "--effort, --cpue or --se, followed by a file's name, says what it holds."
            )
    return [kind or ("catch" if "cpue" in kinds else None) for kind in kinds]


def _by_name(table: Table) -> str | None:
    said = [kind for kind, usual in _FILE_WORDS.items() if has(Path(table.name).stem, usual)]
    if {"catch", "effort"} & set(said):
        said = [kind for kind in said if kind not in ("se", "cv")]
        return said[0] if len(said) == 1 else None
    return said[0] if said and _is_bare(table) else None


def _is_bare(table: Table) -> bool:
    """Whether no column is named for effort, a catch or an error."""
    return not any(
        (has(column, words.CATCHES) and not has(column, words.RATES))
        or names.matches(column, names.SE + names.CV)
        or words.effort_rank(column) is not None
        for column in table.columns
    )  # fmt: skip


def _are_twins(first: Table, second: Table) -> bool:
    """The same columns over the same years, as indices and their errors have."""
    if first.columns != second.columns or not _is_bare(first):
        return False
    year = first.find(*names.YEAR)
    return year is not None and np.array_equal(first.text(year), second.text(year))


def _only_known_stocks(plans: list[FilePlan], request: TidyRequest) -> None:
    """Where a file of catches names its stocks, other numbers beside the effort are no stocks."""
    landings = [x for x in plans if x.stock and x.holding("catch") and not x.holding("effort")]
    known = [label for x in landings for label in labels_of(x.table, str(x.stock))[1]]
    for plan in plans if known and "stocks" not in request.columns else ():
        stocks = [amount for amount in plan.amounts if amount.stock]
        if plan.holding("effort") and not any(
            names.matches(str(x.stock), known) or has(x.column, words.CATCHES) for x in stocks
        ):
            plan.amounts = [amount for amount in plan.amounts if not amount.stock]


def _described(plan: FilePlan, request: TidyRequest) -> Iterator[str]:
    table = plan.table
    parts = {key: [own] for key, own in plan.time.model_dump(exclude_none=True).items()}
    parts |= {"stratum": plan.stratum, "stock": [plan.stock] if plan.stock else []}
    for amount in plan.amounts:
        role = "stocks" if amount.stock else amount.quantity
        role += " of a stratum each" if amount.stratum else ""
        parts.setdefault(role, []).extend({amount.column} - {UNNAMED})
    guessed = [
        f"{role} from " + listed(f"'{column}'" for column in columns)
        for role, columns in parts.items()
        if columns and not request.given(role, table)
    ]
    if guessed:
        yield f"{table.name}: guessed {'; '.join(guessed)}. The flag of each name corrects it."
    used = {*request.given("record", table), *map(table.find, request.where)}
    used |= set(map(plan.guess.found.get, OF_FLEETS))
    used |= {UNNAMED, *(column for columns in parts.values() for column in columns)}
    if unused := [column for column in table.columns if column not in used]:
        yield f"{table.name}: summed over, or not used: {listed(unused, 20)}."
    absent = [name for name in request.where if not table.find(name)]
    absent = [name for name in absent if plan.holding("catch") or not has(name, words.STOCKS)]
    if absent and plan.trip_is_filtered is None:
        yield f"{table.name}: not filtered by {listed(absent)}, for want of such a column."
