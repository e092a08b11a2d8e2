"""Trips or cells, whose effort repeats on each of their species and counts once."""

import math

import numpy as np
import pandas as pd

from lsjax._starter.roles.plan import FilePlan
from lsjax._starter.roles.rows import codes_of, one_spelling
from lsjax._starter.roles.synonyms import ERRORS, meaning
from lsjax._starter.tidy.fates import is_kept
from lsjax._tables.groups import combined, count, first_in, firsts, grouped, largest_in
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
    """Gives rows the `effort` of their record, the `share` of it that counts there, and their
    `trip`. With no effort anywhere, records are counted: those of files of trips, if any."""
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
        rows["effort"], rows["share"] = effort[first], 1.0 * (first == np.arange(len(rows)))
        each = live & (rows["share"] > 0) & (effort > 0)
        rows.loc[each, "share"] = _shares(plan, rows[each], notes)
        if plan.holding("catch", "cpue") and "code" not in plan.single:
            rows["trip"] = record * len(files) + place
        if not efforts:
            notes.append(f"{plan.table.name}: effort is the number of records.")
        elif rows["is_unwanted"][each].any():
            counts = "The effort of records that caught none of those chosen still counts"
            notes.append(f"{plan.table.name}: --where chooses among the catches. {counts}.")


def _records(
    plan: FilePlan, rows: pd.DataFrame, effort: np.ndarray, notes: list[str]
) -> np.ndarray:
    """The record of each row that is kept, within its cell: one step of one stratum."""
    table, rows = plan.table.take(is_kept(rows)), rows[is_kept(rows)]
    cell = combined([_steps(plan, rows), one_spelling(rows["stratum"].array).codes], len(rows))
    if plan.request.given("record", table):
        return _named_records(plan, table, effort, cell)
    if "code" in plan.single and rows["stock"][~np.isnan(effort)].nunique() < 2:
        return np.arange(len(rows))
    return _listed_records(plan, table, effort, cell, notes)


def _steps(plan: FilePlan, rows: pd.DataFrame) -> np.ndarray:
    return grouped(rows, ["year", "period" if plan.time.date else "part"])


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
    plan: FilePlan, table: Table, effort: np.ndarray, cell: np.ndarray
) -> np.ndarray:
    plan.record = columns = plan.request.given("record", table)
    is_nameless = np.all([table.text(column) == "" for column in columns], axis=0)
    advice = "Name it, or give --record more columns."
    table.refuse(is_nameless, columns[0], lambda _: "the record has no name", advice)
    records = combined([codes_of(table, *columns), cell], len(table))
    if _is_settled(effort, records):
        return records
    # Agencies keep apart cells whose codes differ only in case, and their efforts then differ.
    spelt = combined([records, table.labels(columns).codes], len(table))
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
    listed = _describing_records(plan)
    unlisted = [x for x in plan.listed_as("", "row_number") if not is_of_a_catch(plan, x)]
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
    if records is None:
        once = [*plan.time_columns, *plan.stratum, *listed, *[name] * (not is_settled)]
        readings = [once, *[once + unlisted] * bool(unlisted), table.columns]
        what = f"whether '{name}' is each row's own effort, or repeats on the rows of a record"
        raise plan.doubt(what, *({"record": columns} for columns in readings))
    if count(records) < rows:
        plan.record = listed
        notes.append(f"{table.name}: effort that repeats in a record counts once. See --record.")
    elif plan.stock and count(cell) < np.sum(effort > 0):
        notes.append(f"{table.name}: each row has an effort of its own. See --record.")
    return records


def _describing_records(plan: FilePlan) -> list[str]:
    roles = (*_OF_A_CATCH, *_NOT_OF_A_RECORD)
    return [column for column in plan.free if meaning(column).role not in roles]


def _shares(plan: FilePlan, records: pd.DataFrame, notes: list[str]) -> np.ndarray | float:
    """A trip's effort may stand again on each of its days, places and gears. If `--record` names
    such trips, their steps and strata share it equally. Otherwise it is refused."""
    table, given = plan.table, plan.request.given("record", plan.table)
    columns = given or plan.listed_as("trip", "vessel") * bool(plan.listed_as("trip"))
    name = codes_of(table, *columns)[records["position"]]
    if not columns or len(pd.unique(name)) == len(name):
        return 1.0
    if (trip := _whole_trips(records, name, _steps(plan, records))) is None:
        if not plan.holding("effort"):
            notes.append(f"{table.name}: a record counts in each of its steps and strata.")
        return 1.0
    column = plan.holding("effort")[0].column
    if not given:
        each = [*plan.time_columns, *plan.stratum, *_describing_records(plan)]
        each += [column] * (len(pd.unique(codes_of(table, *each)[records["position"]])) < len(name))
        what = f"whether '{column}' is that of a whole trip, or of each of its days and places"
        raise plan.doubt(what, {"record": columns}, {"record": each})
    parts = np.bincount(trip)
    note = f"records whose '{column}' is shared equally among their steps and strata"
    notes.append(f"{table.name}: {note}: {np.sum(parts > 1):,}.")
    return 1 / parts[trip]


def _whole_trips(records: pd.DataFrame, name: np.ndarray, step: np.ndarray) -> np.ndarray | None:
    """Each record's trip, if efforts differ from trip to trip and hardly ever within one. Names
    may start again in each year or step, and one that lasts through most steps is no trip's."""
    effort, size = records["effort"].to_numpy(), len(records)
    shares = np.unique_counts(effort).counts / size
    if shares @ shares >= 0.5:  # the chance that any two records are alike
        return None
    for span in (0 * step, grouped(records, ["year"]), step):
        trip = combined([name, span], size)
        alike = combined([trip, effort], size)
        later, again = (effort.sum() - effort[firsts(x)].sum() for x in (trip, alike))
        if again > max(_NEGLIGIBLE * effort.sum(), (1 - _CHANCE) * later):
            lengths = np.bincount(trip[firsts(combined([trip, step], size))])[trip]
            if lengths.mean() <= max(2, count(step) / count(span) / 2):
                return alike
    return None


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
