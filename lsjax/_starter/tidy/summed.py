"""From tables and a request to the long table, with its account."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from lsjax._starter.tidy.account import account_of, roles_of
from lsjax._starter.tidy.clock import choose_steps
from lsjax._starter.tidy.entries import KEPT, NO_CATCH, FileSums
from lsjax._starter.tidy.files import plans_of
from lsjax._starter.tidy.filters import filtered
from lsjax._starter.tidy.fleets import fleet_notes
from lsjax._starter.tidy.join import KEYS, STEP, long_table, settled
from lsjax._starter.tidy.pairing import pair
from lsjax._starter.tidy.plan import FilePlan
from lsjax._starter.tidy.request import TidyRequest
from lsjax._support.mistakes import input_error, listed
from lsjax._tables.table import Table

_LONGEST_GAP = 10


@dataclass(frozen=True)
class Summed:
    table: pd.DataFrame
    account: pd.DataFrame
    columns: pd.DataFrame
    steps: int
    notes: list[str]
    changed: bool
    """Whether rows were summed, reshaped or left out, so that `init` could not have read them."""


def tidied(tables: Sequence[Table], request: TidyRequest) -> Summed:
    notes = [f"{table.name}: {note}" for table in tables for note in table.notes]
    plans = plans_of(tables, request, notes)
    counted = _counted(plans, request)
    _require_amounts(plans, counted)
    steps = choose_steps(plans, request)
    if not request.steps_per_year and any(plan.time.date for plan in plans):
        notes.append(f"Guessed: {steps} steps a year. --steps-per-year corrects this.")
    chosen = zip(plans, filtered(plans, request, notes), strict=True)
    files = [FileSums(plan, where, request, steps, notes) for plan, where in chosen]
    for own in files:
        own.find_effort(own.plan in counted)
    pair(files, notes)
    found, read = [], Counter[str]()
    for own in files:
        own.gather()
        found += own.found
        read.update(own.read)
    entries = settled(pd.concat(found, ignore_index=True), steps, notes)
    if "fleet" in request.columns:
        notes.extend(fleet_notes(entries[entries["fate"] == KEPT]))
    table = long_table(entries, request.absent_is_zero, notes)
    if not any(table[own].notna().any() for own in ("catch", "cpue") if own in table):
        advice = "Check --where, and the columns that were guessed. " + " ".join(notes)
        raise input_error("no catch is left to write", "", advice, listed(x.name for x in tables))
    if not table["period"].any():
        table, steps = table.assign(period=1), 1
    account = account_of(dict(read), entries, table)
    if unweighed := entries.loc[entries["fate"] == NO_CATCH, "size"].sum():
        share = unweighed / (unweighed + table.drop_duplicates(STEP)["effort"].sum())
        notes.append(
            f"The catch of {100 * share:.2g}% of the effort is not known, or only in part. That "
            "effort is left out, so that the catch per effort is right. The total catch is then "
            "too small."
        )
    notes.extend(_warnings(table))
    table["period"] = table["period"].astype("Int64").mask(table["period"] == 0)
    kept = entries["fate"] == KEPT
    changed = (
        any(plan.reshaped for plan in plans)
        or entries.loc[kept, "count"].max() > 1
        or entries.loc[~kept & (entries["quantity"] == "catch"), "size"].sum() > 0
        or entries[kept & (entries["quantity"] == "catch")].duplicated(KEYS).any()
    )
    columns = pd.concat([roles_of(plan, request) for plan in plans], ignore_index=True)
    return Summed(table, account, columns, steps, list(dict.fromkeys(notes)), bool(changed))


def _counted(plans: list[FilePlan], request: TidyRequest) -> list[FilePlan]:
    """With no effort anywhere, the files whose records are counted: those of trips, if any."""
    if any(plan.holding("effort") for plan in plans):
        return []
    named = [plan for plan in plans if request.given("record", plan.table)]
    return [plan for plan in named if not plan.amounts] or named


def _require_amounts(plans: list[FilePlan], counted: list[FilePlan]) -> None:
    if not any(plan.holding("catch", "cpue") for plan in plans):
        plans[-1].guess.require_catch_and_effort()
    for plan in plans:
        if not plan.amounts and plan not in counted:
            raise plan.guess.lacks("effort or the catch", "--effort, --catch or --record")


def _warnings(table: pd.DataFrame) -> Iterator[str]:
    years = pd.Series(table["year"].unique())
    for place in years.index[years.diff() > _LONGEST_GAP]:
        yield f"The years jump from {years[place - 1]} to {years[place]}. Is one mistyped?"
    if "cpue" not in table and not (table["effort"].notna() & (table["catch"] > 0)).any():
        yield (
            "No catch has an effort and there is no index, so no model can be fitted yet. Check "
            "--effort or --record, and that the files name their strata alike."
        )
