"""A plan for each of several files, which must agree on what each of them holds."""

from collections.abc import Sequence
from itertools import combinations, permutations
from pathlib import Path

import numpy as np

from lsjax._starter.guesses import words
from lsjax._starter.guesses.columns import Guess
from lsjax._starter.guesses.readings import SeveralReadings
from lsjax._starter.guesses.words import has
from lsjax._starter.tidy.across import find_across
from lsjax._starter.tidy.link import link
from lsjax._starter.tidy.paired_errors import name_errors
from lsjax._starter.tidy.plan import FilePlan, plan_of
from lsjax._starter.tidy.request import QUANTITIES, RATES, TidyRequest
from lsjax._starter.tidy.rows import labels_of, require_values
from lsjax._starter.tidy.strata import find_strata, fleets_in_columns
from lsjax._support.mistakes import input_error
from lsjax._tables import index_errors, names
from lsjax._tables.table import Table

_LARGEST_ERROR = 3.0
"""Of a logarithm."""
_FILE_WORDS = {
    "catch": words.CATCHES,
    "effort": names.EFFORT,
    "se": ("se", "stderr", "sd", "errors"),
    "cv": names.CV,
    "cpue": (*names.CPUE, "index", "indice", "abundance", "indices", "indexes", "lpue"),
}


def plans_of(tables: Sequence[Table], request: TidyRequest, notes: list[str]) -> list[FilePlan]:
    made = [x for table in tables if (own := find_across(table)) for x in (own.unit, *own.groups)]
    request.check(tables, made)
    _require_codes(tables, request)
    kinds = _kinds(tables, request)
    plans = [plan_of(x, request, kind, notes) for x, kind in zip(tables, kinds, strict=True)]
    require_values([plan.table for plan in plans], request.where, "--where")
    _confirm_catches(plans, request)
    dated = [plan for plan in plans if plan.is_dated]
    if not dated:
        raise plans[0].guess.lacks("year or date", "--year or --date")
    find_strata(dated, request)
    for plan in plans:
        if plan not in dated:
            link(plan, dated, request, notes)
    fleets_in_columns(plans, request)
    name_errors(plans, notes)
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


def _kinds(tables: Sequence[Table], request: TidyRequest) -> list[str | None]:
    """The quantity that each whole file is of: by a flag or, where its columns do not say, by its
    name or JABBA's order."""
    given = [next((q for q in QUANTITIES if request.names_file(q, x)), None) for x in tables]
    kinds = [flag or _by_name(table) for flag, table in zip(given, tables, strict=True)]
    said, is_all_effort = set().union(*map(_said, tables)), set(kinds) == {"effort"}
    if len(tables) == 3 and "cpue" not in kinds and "effort" not in {*said, *kinds}:
        _by_order(tables, kinds)
    for place, (table, kind) in enumerate(zip(tables, kinds[:], strict=True)):
        # Errors need an index. An effort needs catches in another file, and no effort there.
        is_idle = kind in ("se", "cv") and "cpue" not in {*kinds, *said}
        is_idle |= kind == "effort" and "effort" in said - (
            set() if is_all_effort else _said(table)
        )
        kinds[place] = given[place] if is_idle else kind
    return [
        kind or ("catch" if "cpue" in kinds and not _said(table) & {*RATES} else None)
        for kind, table in zip(kinds, tables, strict=True)
    ]


def _by_order(tables: Sequence[Table], kinds: list[str | None]) -> None:
    twins = [(x, y) for x, y in combinations(range(3), 2) if _are_twins(tables[x], tables[y])]
    if len(twins) == 1:
        first, second = twins[0][:: -1 if kinds[twins[0][0]] in ("se", "cv") else 1]
        if kinds[first] is None and kinds[second] in (None, "se", "cv"):
            if kinds[second] is None and _size(tables[second]) > max(
                _size(tables[first]), _LARGEST_ERROR
            ):
                readings = (
                    {"cpue": [tables[x].name], "se": [tables[y].name]}
                    for x, y in permutations(twins[0])
                )
                raise SeveralReadings(tables[second].name, "whether it holds errors", [*readings])
            kinds[first], kinds[second] = "cpue", kinds[second] or "se"


def _size(table: Table) -> float:
    guess = Guess(table, {})
    columns = [c for c in table.columns if not names.matches(c, names.YEAR)]
    return max((guess.head(column).max() for column in columns), default=0)


def _by_name(table: Table) -> str | None:
    named = [kind for kind, usual in _FILE_WORDS.items() if has(Path(table.name).stem, usual)]
    if not named or (named[0] not in RATES and len({*named} - {"se", "cv"}) > 1):
        return None
    return named[0] if _said(table) <= ({*RATES} if named[0] in RATES else {named[0]}) else None


def _said(table: Table) -> set[str]:
    """The quantities that its columns are named for."""
    columns = [c for c in table.columns if not names.matches(c, names.YEAR)]
    found = {
        "effort": any(words.effort_rank(c) is not None for c in columns),
        "catch": any(has(c, words.CATCHES) and not has(c, words.RATES) for c in columns),
        "cpue": all(words.is_index(c) or index_errors.kind_of(c) for c in columns),
        "se": bool(index_errors.errors_among(columns)),
    }
    return {kind for kind in found if found[kind]}


def _are_twins(first: Table, second: Table) -> bool:
    """The same columns over the same years, as indices and their errors have."""
    year = first.find(*names.YEAR)
    if first.columns != second.columns or year is None or not _said(first) <= {"cpue"}:
        return False
    return np.array_equal(first.text(year), second.text(year))


def _confirm_catches(plans: list[FilePlan], request: TidyRequest) -> None:
    """Numbers that are catches only for want of another reading must fit the other files."""
    catching = [plan for plan in plans if plan.holding("catch")]
    landings = [plan for plan in catching if not plan.holding("effort")]
    by_rows = [name for x in landings if x.stock for name in labels_of(x.table, x.stock)[1]]
    known = [*by_rows, *(own.stock for x in landings for own in x.amounts if own.stock)]
    unsure = [plan for plan in catching if _is_unsure(plan, request)]
    for plan in (x for x in unsure if x not in landings and landings):
        if not any(own.stock and names.matches(own.stock, known) for own in plan.amounts):
            if not by_rows and _by_name(plan.table) != "effort":
                raise _what_is_in([plan], "effort", "cpue", "catch")
            plan.guess.numeric += [own.column for own in plan.holding("catch")]
            plan.amounts = plan.holding("effort")
            catching.remove(plan)
    has_effort = any(plan.holding("effort") for plan in plans)
    lacks_catch = any(plan.holding("effort") for plan in plans if plan not in catching)
    unsure = [plan for plan in unsure if plan in landings]
    layouts = {(_is_survey(x), *sorted(own.column for own in x.holding("catch"))) for x in catching}
    if len(layouts) > 1 and unsure and not (lacks_catch and len(unsure) == len(catching)):
        errors = ["se"] * any(plan.holding("cpue") for plan in plans)
        raise _what_is_in(unsure, *errors, "cpue", "catch")
    for plan in plans if "cpue" not in request.columns and has_effort else ():
        # Its name alone says so, and it is laid out as the catches of that effort would be.
        is_by_name = plan.holding("cpue") and not _said(plan.table) and _by_name(plan.table)
        if is_by_name and (not catching or plan.guess.textual):
            raise _what_is_in([plan], "cpue", "catch")


def _what_is_in(plans: list[FilePlan], *flags: str) -> SeveralReadings:
    readings = ({flag: [plan.table.name]} for plan in plans[::-1] for flag in flags)
    return plans[-1].guess.doubt("what its numbers are", *readings)


def _is_unsure(plan: FilePlan, request: TidyRequest) -> bool:
    """Whether no flag and no word of theirs says that its columns are catches."""
    if (
        request.names_file("catch", plan.table)
        or request.given("stocks", plan.table)
        or request.given("catch", plan.table)
    ):
        return False
    said = words.CATCHES + (() if _is_survey(plan) else names.WEIGHTS)
    return not any(
        (not x.stock or has(x.column, said)) and not words.says_more_than_a_stock(x.column)
        for x in plan.holding("catch")
    )


def _is_survey(plan: FilePlan) -> bool:
    return words.is_index(Path(plan.table.name).stem)
