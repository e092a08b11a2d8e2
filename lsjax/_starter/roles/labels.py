"""The columns that say when, which stock and which stratum, or the file of trips that does."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lsjax._starter.roles.plan import FilePlan, quoted
from lsjax._starter.roles.rows import codes_of, one_spelling
from lsjax._starter.roles.synonyms import TIMES, meaning, terms_of
from lsjax._support.mistakes import InputError, input_error, listed
from lsjax._tables import names
from lsjax._tables.groups import combined, firsts


def find_labels(plan: FilePlan) -> None:
    """Those that flags name, and then the time and the stock by their names."""
    given, table = plan.request.given, plan.table
    for flag in (*TIMES, "stock", "discards", "value", "price"):
        if columns := given(flag, table):
            plan.single[flag] = columns[0]
    plan.stratum, plan.fleet = given("stratum", table), given("fleet", table)
    if "date" not in plan.single:
        _find_time(plan)
    if "date" in plan.single:
        plan.single = {x: own for x, own in plan.single.items() if x not in ("year", "period")}
    if not plan.stock and not given("stocks", table):
        columns = plan.listed_as("stock")
        _take(plan, "stock", [x for x in columns if plan.kinds[x] == "text"] or columns)


def _find_time(plan: FilePlan) -> None:
    is_given = "year" in plan.single
    for role in ("year", "period"):
        if role not in plan.single:
            _take(plan, role, plan.listed_as(role))
    if not is_given and not {"year", "period"} <= plan.single.keys():
        _take(plan, "date", plan.listed_as("date"))
    if not {"year", "date"} & plan.single.keys():  # survey_year, where there is no other
        times = plan.listed_as("time_of_year")
        _take(plan, "year", [x for x in times if meaning(terms_of(x)[-1]).role == "year"])


def _take(plan: FilePlan, role: str, columns: list[str]) -> None:
    if column := plan.best(role, _plainest(plan, columns)):
        plan.single[role] = column


def _plainest(plan: FilePlan, columns: list[str]) -> list[str]:
    """`gear` before `gear_code`. Otherwise, the one by which `--where` chooses."""
    bare = [column for column in columns if len(terms_of(column)) == 1]
    return bare or [x for x in columns if names.matches(x, plan.request.where)] or columns


def lacks_time(plan: FilePlan) -> InputError:
    columns = plan.listed_as("time_of_year", "")
    readings = [{"date" if plan.kinds[x] == "text" else "year": [x]} for x in columns]
    return plan.doubt("which column holds the year or date, for --year or --date", *readings)


def find_strata(plans: list[FilePlan]) -> None:
    """Effort and catch must be split the same way, or they could not be joined."""
    by_rows = [x for x in plans if x.holding("effort", "catch") or not x.amounts]
    by_rows = [x for x in by_rows if not any(own.stratum for own in x.holding("effort", "catch"))]
    for plan in plans:
        request, table = plan.request, plan.table
        if not plan.stratum and ("stratum" not in request.flags or plan not in by_rows):
            plan.stratum = _listed_strata(plan, [x for x in by_rows if _are_joined(plan, x)])
        if plan.stratum == [table.find("stratum")] and table.find("fleet") in plan.free:
            plan.fleet = [table.require("fleet")]  # as `tidy` writes them
        if plan.fleet:
            plan.stratum = [*dict.fromkeys([*plan.fleet, *plan.stratum])]
        elif "fleet" in request.flags and plan.holding("effort"):
            cause = f"has efforts and no column '{request.flags['fleet'][0]}'"
            raise input_error(cause, "--fleet", "Give both files one name for it.", table.name)
    most = max(by_rows, key=lambda plan: len(plan.stratum), default=None)
    for plan in by_rows:
        if most and len(plan.stratum) < len(most.stratum) and _are_joined(plan, most):
            absent = [column for column in most.stratum if not plan.table.find(column)]
            cause = f"has no column {quoted(absent)}, by which {most.table.name} is split"
            advice = "Give --stratum the columns that both have, under each file's name for them."
            raise input_error(cause, "", advice, plan.table.name)


def _are_joined(first: FilePlan, second: FilePlan) -> bool:
    return any(plan.holding("effort") and not plan.holding("catch") for plan in (first, second))


def _listed_strata(plan: FilePlan, joined: list[FilePlan]) -> list[str]:
    """A fleet or a gear alone, or else all the areas. Files that are `joined` share them."""

    def shared(columns: list[str]) -> list[str]:
        return [x for x in columns if all(other.table.find(x) for other in joined)]

    gears = [column for column in plan.listed_as("stratum") if plan.kinds[column] != "empty"]
    if gears and all(other.stratum or other.listed_as("stratum") for other in joined):
        gears = _plainest(plan, shared(gears) or gears)
        gears = [column for column in gears if not names.matches(column, ["métier"])] or gears
        return [str(plan.best("stratum", gears))]
    return shared(further_strata(plan, "area"))


def further_strata(plan: FilePlan, *roles: str) -> list[str]:
    """A `survey` that holds names, and not numbers, tells one index from another."""
    surveys = [x for x in plan.listed_as("index") if plan.kinds[x] == "text" and not meaning(x).of]
    return [x for x in plan.free if x in surveys or x in plan.listed_as(*roles)]


def link(plan: FilePlan, dated: list[FilePlan], notes: list[str]) -> None:
    """Gives a file with no dates the time and the stratum of its trips, from another file."""
    table = plan.table
    shared = [x for x in plan.listed_as("trip") if any(other.table.find(x) for other in dated)]
    keys = plan.request.given("record", table) or shared
    parents = [other for other in dated if keys and all(map(other.table.find, keys))]
    if len(parents) != 1:
        raise plan.doubt("its year or date, for --year or --date, or its trips, for --record")
    parent, trips = parents[0], parents[0].table
    both = (one_spelling(trips.labels([key]), table.labels([key])).codes for key in keys)
    codes = combined(both, len(trips) + len(table))
    own, wanted = codes[: len(trips)], codes[len(trips) :]
    time = parent.time.model_dump(exclude_none=True)
    columns = list(dict.fromkeys([*time.values(), *parent.stratum]))
    first = firsts(own)
    for column in columns:
        labels = codes_of(trips, column)
        trips.refuse(
            labels != labels[first][own],
            column,
            lambda row: f"differs from row {trips.rows[first[own[row]]]}, of the same record",
            f"The rows of {table.name} cannot be linked to one of them. Check --record.",
        )
    is_blank = np.all([table.text(key) == "" for key in keys], axis=0)
    is_found = (wanted < len(first)) & ~is_blank
    position = np.where(is_found, first[np.minimum(wanted, len(first) - 1)], -1)
    fetched = trips.cells[columns].reindex(position).reset_index(drop=True)
    cells = pd.concat([table.cells.drop(columns=columns, errors="ignore"), fetched], axis=1)
    plan.table = replace(table, cells=cells)
    plan.single, plan.fleet = plan.single | time, parent.fleet or plan.fleet
    plan.stratum, plan.record, parent.record = parent.stratum, keys, [*map(trips.require, keys)]
    plan.parent, plan.trip, parent.trip = parent, position, first[own]
    notes.append(f"{table.name}: dates and strata are those of {trips.name}, by {listed(keys)}.")
