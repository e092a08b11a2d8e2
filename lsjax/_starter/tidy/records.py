"""Trips or cells, whose effort repeats on each of their species and counts once."""

import math

import numpy as np
import pandas as pd

from lsjax._starter.roles.plan import FilePlan
from lsjax._starter.roles.rows import codes_of, one_spelling
from lsjax._starter.roles.synonyms import ERRORS, meaning
from lsjax._starter.tidy.fates import is_kept
from lsjax._tables.groups import combined, count, first_in, firsts, largest_in
from lsjax._tables.table import Table

_TOLERANCE = 1e-9
_OF_A_CATCH = ("stock", "catch", "cpue", "index", "value", "discards", "statistic", "unit", *ERRORS)
_NOT_OF_A_RECORD = ("", "grade", "remark", "row_number")
_NEGLIGIBLE = 0.001
_CHANCE = 0.05
"""Up to this share of the effort, two records may be alike by chance."""


def is_of_a_catch(plan: FilePlan, column: str) -> bool:
    """By its name, or since the stock settles it, as it does a Latin name."""
    if meaning(column).role or not plan.stock:
        return meaning(column).role in _OF_A_CATCH
    stocks, both = codes_of(plan.table, plan.stock), codes_of(plan.table, plan.stock, column)
    return bool(codes_of(plan.table, column).any()) and count(stocks) == count(both)


def mark_records(files: dict[FilePlan, pd.DataFrame], notes: list[str]) -> None:
    """Gives rows the `effort` of their record, marks the one on which it `is_first`, and numbers
    each `trip`. With no effort anywhere, records are counted: those of files of trips, if any."""
    named = [plan for plan in files if plan.request.given("record", plan.table)]
    counted = [plan for plan in named if not plan.amounts] or named
    counted *= not any(plan.holding("effort") for plan in files)
    for place, (plan, rows) in enumerate(files.items()):
        if plan.trip is not None:
            rows["trip"] = plan.trip * len(files) + list(files).index(plan.parent or plan)
        efforts = [amount for amount in plan.holding("effort") if not amount.stratum]
        if not efforts and plan not in counted:
            continue
        live = is_kept(rows)
        effort = efforts[0].values(plan.table, live) if efforts else np.ones(len(rows))
        record = np.arange(len(rows)) + len(rows)  # a row that is left out is a record by itself
        record[live] = _records(plan, rows, effort[live], notes)
        first = first_in(record, ~np.isnan(effort))
        _require_one_effort(plan, effort, first)
        rows["effort"], rows["is_first"] = effort[first], first == np.arange(len(rows))
        if plan.holding("catch", "cpue") and "code" not in plan.single:
            rows["trip"] = record * len(files) + place
        if not efforts:
            notes.append(f"{plan.table.name}: effort is the number of records.")
        elif (rows["is_unwanted"] & rows["is_first"] & live & (effort > 0)).any():
            counts = "The effort of records that caught none of those chosen still counts"
            notes.append(f"{plan.table.name}: --where chooses among the catches. {counts}.")


def _records(
    plan: FilePlan, rows: pd.DataFrame, effort: np.ndarray, notes: list[str]
) -> np.ndarray:
    """The record of each row that is kept, within its cell: one step of one stratum."""
    table, rows = plan.table.take(is_kept(rows)), rows[is_kept(rows)]
    step = rows["period" if plan.time.date else "part"]
    cell = combined([rows["year"], step, one_spelling(rows["stratum"].array).codes], len(rows))
    if plan.request.given("record", table):
        return _named_records(plan, table, effort, cell, notes)
    if "code" in plan.single and rows["stock"][~np.isnan(effort)].nunique() < 2:
        return np.arange(len(rows))
    return _listed_records(plan, table, effort, cell, notes)


def _require_one_effort(plan: FilePlan, effort: np.ndarray, first: np.ndarray) -> None:
    def cause(row: int) -> str:
        other = f"{effort[first[row]]:g} in row {plan.table.rows[first[row]]}"
        return f"{effort[row]:g} differs from {other}, of the same record"

    advice = "A record has one effort. Give --record every column that tells two records apart."
    for amount in plan.holding("effort"):
        plan.table.refuse(
            np.abs(effort - effort[first]) > _TOLERANCE * effort, amount.column, cause, advice
        )


def _named_records(
    plan: FilePlan, table: Table, effort: np.ndarray, cell: np.ndarray, notes: list[str]
) -> np.ndarray:
    plan.record = columns = plan.request.given("record", table)
    is_nameless = np.all([table.text(column) == "" for column in columns], axis=0)
    advice = "Name it, or give --record more columns."
    table.refuse(is_nameless, columns[0], lambda _: "the record has no name", advice)
    name, rows = codes_of(table, *(x for x in columns if x not in plan.stratum)), len(table)
    records = combined([name, cell], rows)
    spread = np.sum(np.bincount(name[firsts(records)]) > 1)
    if spread and any(meaning(column).role == "trip" for column in columns):
        note = "records whose name is in several steps or strata, and that count in each"
        notes.append(f"{table.name}: {note}: {spread:,}.")
    if _is_settled(effort, records):
        return records
    # Agencies keep apart cells whose codes differ only in case, and their efforts then differ.
    spelt = combined([records, table.labels(columns).codes], rows)
    return spelt if _is_settled(effort, spelt) else records


def _listed_records(
    plan: FilePlan, table: Table, effort: np.ndarray, cell: np.ndarray, notes: list[str]
) -> np.ndarray:
    """The rows that have one effort and differ only in their catch. Where unlisted columns leave
    that open, it is refused."""
    rows, trips, name = len(table), plan.listed_as("trip"), plan.holding("effort")[0].column
    kinds = [*filter(None, [plan.stock]), *plan.listed_as("grade")]
    if not kinds and not (trips and plan.holding("catch")):
        return np.arange(rows)
    free = [column for column in plan.free if not is_of_a_catch(plan, column)]
    listed = [column for column in free if meaning(column).role not in _NOT_OF_A_RECORD]
    unlisted = [column for column in free if meaning(column).role in ("", "row_number")]
    labels = combined([cell, codes_of(table, *plan.time_columns, *listed)], rows)
    kind = codes_of(table, *kinds)
    is_settled = _is_settled(effort, labels)
    has_each_once = count(combined([labels, kind], rows)) == rows
    if is_settled and (has_each_once or trips):
        effort = largest_in(labels, effort)  # it may be given on one stock alone
    if has_each_once and (is_settled or trips):
        records: np.ndarray | None = combined([labels, effort], rows)
    else:
        cells = combined([labels, codes_of(table, *unlisted)], rows)
        records = _beyond_doubt(effort, labels, cells, kind, bool(trips))
    once = [*plan.time_columns, *plan.stratum, *listed, *[name] * (not is_settled)]
    if records is None:
        readings = [once, *[once + unlisted] * bool(unlisted), table.columns]
        what = f"whether '{name}' is each row's own effort, or repeats on the rows of a record"
        raise plan.doubt(what, *({"record": columns} for columns in readings))
    if trips and table.cells[trips[0]].nunique() < count(records):
        whole, each = plan.listed_as("trip", "vessel"), firsts(records)
        if _may_be_the_trips(effort[each], combined([cell, codes_of(table, *whole)], rows)[each]):
            what = f"whether '{name}' is that of a whole trip, or of each of its days and places"
            raise plan.doubt(what, {"record": whole}, {"record": once})
    if count(records) < rows:
        plan.record = listed
        notes.append(f"{table.name}: effort that repeats in a record counts once. See --record.")
    elif plan.stock and count(cell) < np.sum(effort > 0):
        notes.append(f"{table.name}: each row has an effort of its own. See --record.")
    return records


def _may_be_the_trips(effort: np.ndarray, trip: np.ndarray) -> bool:
    """Whether the records' efforts differ from trip to trip, and hardly ever within one."""
    effort, trip = effort[effort > 0], trip[effort > 0]
    earlier = first_in(trip)
    is_later = earlier != np.arange(len(trip))
    again = effort[is_later & (effort == effort[earlier])].sum()
    if again <= max(_NEGLIGIBLE * effort.sum(), (1 - _CHANCE) * effort[is_later].sum()):
        return False
    shares = np.unique_counts(effort).counts / len(effort)
    return bool(shares @ shares < 0.5)  # the chance that any two records are alike


def _beyond_doubt(
    effort: np.ndarray, labels: np.ndarray, cells: np.ndarray, kind: np.ndarray, has_trips: bool
) -> np.ndarray | None:
    """The records, if the total effort hardly depends on how they are read. `labels` codes the
    listed columns, `cells` the unlisted ones too, and `kind` the stock and the grade."""
    rows, whole = len(effort), np.nansum(effort)
    coarse, fine = combined([labels, effort], rows), combined([cells, effort], rows)

    def total(*codes: np.ndarray) -> float:
        return np.nansum(effort[firsts(combined(codes, rows))])

    if has_trips:  # then only a column that tells two rows of one stock apart could be a haul
        return coarse if math.isclose(total(fine, kind), total(coarse, kind)) else None
    if math.isclose(total(coarse, kind), total(coarse)):  # no two stocks share an effort
        return np.arange(rows)
    most = 1 + _CHANCE
    is_no_chance = count(fine) < most * count(cells) or rows > most * count(fine)
    has_each_once = total(fine, kind) >= (1 - _NEGLIGIBLE) * whole
    if is_no_chance and has_each_once and total(fine) < most * total(coarse):
        again = pd.Series(kind).groupby(combined([fine, kind], rows)).cumcount()
        return combined([fine, again], rows)  # a stock's second row is another record's
    return None


def _is_settled(effort: np.ndarray, records: np.ndarray) -> bool:
    """Whether each record has one effort."""
    return not (largest_in(records, effort) > effort).any()
