"""A survey's tables, checked against each other and reduced to what can be used."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsjax._methods.survey import trips as sampled
from lsjax._methods.survey.entries import Entries
from lsjax._methods.survey.landings import Catches, read_landings
from lsjax._methods.survey.series import model_names
from lsjax._methods.survey.stages import Errors
from lsjax._support.mistakes import InputProblems, input_error
from lsjax._tables.table import Table


@dataclass(frozen=True)
class Sample:
    days: pd.DataFrame
    trips: pd.DataFrame
    landings: pd.DataFrame
    trips_read: int


def read_sample(
    table: Table,
    catches: Catches,
    counts: Table | None,
    entries: Entries,
    errors: Errors,
    pooled: bool,
    enumerators: int,
    max_effort: float | None,
) -> Sample:
    _check_columns(table, catches, counts, entries, pooled)
    rows = sampled.read_trips(table, entries, pooled, one_row_each=catches.name != "trips")
    landings, unknown = read_landings(catches, rows, entries, errors)
    source, name = (table, "trips") if counts is None else (counts, "counts")
    given = rows if counts is None else sampled.read_counts(counts, entries, pooled)
    days = sampled.counted_days(source, name, given, entries, max_effort)
    rows["day"] = sampled.day_of(rows, days)
    usable = rows["first"] & rows["kept"] & ~rows["key"].isin(unknown)
    uncounted = usable & (rows["day"] < 0)
    entries.log(table, "trips", uncounted, "date", "the day has no usable count of trips")
    trips = rows[usable & ~uncounted]
    landings = landings[landings["key"].isin(trips["key"])]
    if landings.empty:
        raise input_error(*_why_empty(trips, entries), file=table.name)
    days = sampled.with_samples(days, trips, source, name, entries)
    if not pooled:
        sampled.note_design(trips, days, entries)
    if entries.find(table, "enumerator") is None:
        trips = trips.assign(enumerator=_in_turn(trips, enumerators))
    elif enumerators != 1:
        raise input_error("cannot be set when a column names the enumerators", "enumerators")
    landings = landings.assign(stock=model_names(landings["stock"], "stock"))
    return Sample(days, trips, landings, int(rows["first"].sum()))


def _check_columns(
    table: Table, catches: Catches, counts: Table | None, entries: Entries, pooled: bool
) -> None:
    landed = catches.table
    linked = landed is not table or catches.fish is not None or entries.find(table, "stock")
    trip = ["trip"] if linked else []
    own = ["date", *trip, *(["effort"] if counts is None else [])]
    checks = [(table, own, ["trip", "site", "gear", "enumerator"])]
    counted = catches.fish is not None and entries.find(landed, "number")
    checks.append((landed, trip if counted else [*trip, "catch"], ["stock", "catch", "method"]))
    if counts is not None:
        roles = [role for role in ["site", "gear"][: 2 - pooled] if entries.find(table, role)]
        checks.append((counts, ["date", "effort", *roles], []))
    if not entries.find(landed, "flag"):
        checks.append((table, [], ["flag"]))
    with InputProblems() as problems:
        for checked, required, optional in checks:
            problems.check(entries.check, checked, required, optional)


def _why_empty(trips: pd.DataFrame, entries: Entries) -> tuple[str, str, str]:
    if len(trips):
        return "no usable trip caught anything", "", ""
    errors = entries.error_table()
    worst = errors[errors["cause"] == errors["cause"].mode()[0]].iloc[0]
    advice = f"Most often {worst['cause']}, as in row {worst['row']} of the {worst['table']}."
    return "no trip can be used", "", advice


def _in_turn(trips: pd.DataFrame, enumerators: int) -> np.ndarray:
    """Each site has its own enumerators, who take its survey days in turn."""
    turn = trips.groupby("site")["date"].rank(method="dense").to_numpy(np.int64) % enumerators
    return pd.factorize(trips["site"])[0] * enumerators + turn
