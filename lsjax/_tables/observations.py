"""A user's catch and effort table, checked against a model and put in one long form."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lsjax._support.mistakes import InputProblems, input_error, listed, suggest
from lsjax._tables import fleets, index_errors, names
from lsjax._tables.agreement import disagreement
from lsjax._tables.groups import any_in, combined, first_in, largest_in
from lsjax._tables.mapping import DataMapping
from lsjax._tables.read import read_table
from lsjax._tables.roles import Frame as Frame
from lsjax._tables.roles import Roles, find_roles, has_errors, is_ignored
from lsjax._tables.source import TableSource
from lsjax._tables.table import Table
from lsjax._tables.times import describe_time, read_times

_STEP = ["year", "period", "stratum"]
_KEYS = [*_STEP, "stock"]
_VALUES = ["effort", "catch", "cpue"]
_EFFORT_TOLERANCE = 1e-9
_MOST_UNKNOWN_NAMES = 50

_Rows = dict[str, np.ndarray]
"""The long form by column, with the `position` of each row in the table."""


@dataclass(frozen=True)
class Observations:
    name: str
    notes: tuple[str, ...]
    """What was left out or worked out, with counts."""
    table: pd.DataFrame
    """year, period, stratum, stock, effort, catch, cpue, sorted by the first four.

    Period 0 is the whole year. A stratum's effort repeats on each of its stocks, and a step
    with effort alone has one row, whose stock is "". Missing values are NaN. If errors were given
    and are of use, `cv` is each cpue's relative error.
    """
    with_effort: frozenset[str] = frozenset()
    """The strata whose effort was given, and not only worked out from catch and cpue."""
    landings: pd.DataFrame | None = None
    """If the table has values or discards: each row's `catch` without its `discards`, and any
    `value`, with its `year`, `stratum` and `stock`."""
    time_of_year: dict[str, float] = field(default_factory=dict)
    """The mean time of each stratum that has any, from 0 to 1."""
    gaps: tuple[str, ...] = ()
    filled: pd.DataFrame | None = None
    """Once a fit has taken the catches as known: the notes that warn of what the table lacks, and
    the values that stand in for it."""


def read_observations(source: TableSource, mapping: DataMapping, frame: Frame) -> Observations:
    """Raises InputError with every mistake found in the table."""
    return observations_in(read_table(source, mapping), mapping, frame)


def observations_in(table: Table, mapping: DataMapping, frame: Frame) -> Observations:
    roles = find_roles(table, mapping, frame)
    notes = [*table.notes, *_role_notes(roles, frame)]
    table = without_ignored(table, roles.stratum, roles.stock, mapping, notes)
    problems, times = InputProblems(table.name), None
    with problems.gathering():
        year, period = read_times(table, mapping, frame.steps_per_year)
        inside = (year >= frame.start) & (year <= frame.end)
        _count(notes, ~inside, f"outside the model's years, {frame.start} to {frame.end}, left out")
        table, times = table.take(inside), {"year": year[inside], "period": period[inside]}
    rows = _with_money(
        _stack(table, roles, mapping, frame, problems), table, mapping, problems, notes
    )
    if times is not None:
        rows |= {key: x[rows["position"]] for key, x in times.items()}
        rows = _some(rows, ~pd.isna(rows["stratum"]) & ~pd.isna(rows["stock"]))
        _check_rows(table, rows, roles, problems)
    problems.raise_if_any()
    time_of_year, landings = _times_of_year(rows), None
    if "discards" in rows or mapping.pool or mapping.fleet:
        long, landings = fleets.as_modelled(_as_table(rows), mapping, frame.fleet_of, notes)
        rows = {key: x.to_numpy() for key, x in long.items()}
    with_effort = frozenset(rows["stratum"][rows["effort"] > 0])
    rows = _complete(_in_order(rows), frame, with_effort, notes)
    if frame.errors and any(map(has_errors, roles.measures)):
        rows["cv"] = index_errors.relative_errors(_as_table(rows), notes)
    else:
        del rows["cv"]
    if (long := _usable(rows, frame, notes)).empty:
        advice = " ".join(notes) or "Give it rows with effort or catch per trip."
        raise input_error("the table has no usable row", "", advice, table.name)
    notes = [*disagreements(long), *notes, *_spacing_notes(rows, frame)]
    return Observations(table.name, tuple(notes), long, with_effort, landings, time_of_year)


def _some(rows: _Rows, chosen: np.ndarray) -> _Rows:
    return {key: column[chosen] for key, column in rows.items()}


def _in_order(rows: _Rows) -> _Rows:
    return _some(rows, np.lexsort([pd.factorize(rows[key], sort=True)[0] for key in _KEYS[::-1]]))


def _codes(rows: _Rows, *keys: str) -> np.ndarray:
    return combined((rows[key] for key in keys), len(rows["position"]))


def _as_table(rows: _Rows) -> pd.DataFrame:
    return pd.DataFrame(
        {k: pd.array(x, "str") if x.dtype == object else x for k, x in rows.items()}
    )


def _times_of_year(rows: _Rows) -> dict[str, float]:
    times = np.where(rows["time_of_year"] > 1, rows["time_of_year"] % 1, rows["time_of_year"])
    strata = np.where(~np.isnan(rows["cpue"]) & (times > 0), rows["stratum"], "")
    return {name: float(times[strata == name].mean()) for name in {*strata} - {""}}


def disagreements(long: pd.DataFrame) -> list[str]:
    return disagreement(long, long["stratum"] + "." + long["stock"])


def to_long(observations: Observations) -> pd.DataFrame:
    """The observations as a table that reads back the same with no mapping."""
    table = observations.table
    return table.assign(period=table["period"].astype("Int64").mask(table["period"] == 0))


def _count(notes: list[str], which: np.ndarray, what: str, unit: str = "row") -> None:
    if count := int(np.sum(which)):
        notes.append(f"{count:,} {unit}{'' if count == 1 else 's'} {what}.")


def _role_notes(roles: Roles, frame: Frame) -> list[str]:
    notes = [f"Columns not used: {', '.join(roles.unused)}."] if roles.unused else []
    present = {measure["stock"] for measure in roles.measures}
    if not roles.stock and (absent := [name for name in frame.stocks if name not in present]):
        notes.append(f"Stocks with no column: {', '.join(absent)}.")
    return notes


def _spacing_notes(rows: _Rows, frame: Frame) -> list[str]:
    """Yearly or monthly totals under a date would otherwise pass for single steps."""
    steps = rows["year"] * frame.steps_per_year + rows["period"]
    steps = np.unique(steps[(rows["period"] > 0) & ~np.isnan(rows["effort"])])
    if frame.steps_per_year == 1 or len(steps) < 3 or (apart := np.gcd.reduce(np.diff(steps))) == 1:
        return []
    return [f"Rows are {apart} steps apart, yet each counts as one step. Check steps_per_year."]


def without_ignored(
    table: Table, stratum: Sequence[str], stock: str | None, mapping: DataMapping, notes: list[str]
) -> Table:
    ignored = np.zeros(len(table), bool)
    for columns in (stratum, (stock,) if stock else ()):
        if columns and mapping.ignore:
            labels = table.labels(columns)
            ignored |= labels.isin([x for x in labels.categories if is_ignored(x, mapping)])
    _count(notes, ignored, "left out by `ignore` in [data]")
    return table.take(~ignored)


def _model_names(
    table: Table,
    columns: Sequence[str],
    kind: str,
    choices: Sequence[str],
    mapping: DataMapping,
    problems: InputProblems,
) -> np.ndarray:
    """Each row's stratum or stock as the model spells it, or None where it is unknown."""
    found = table.labels(columns)
    codes, labels = found.codes, found.categories
    spelt: list[str | None] = [None] * len(labels)
    unknown, rename = 0, mapping.rename
    pools = mapping.pool.values() if kind == "stratum" else ()
    in_pools = {names.loose(label): label for own in pools for label in own}
    for code, label in enumerate(labels):
        spelt[code] = in_pools.get(names.loose(label)) or names.renamed(label, rename, choices)
        if spelt[code] is None and kind == "stock" and label in ("", "NA"):
            spelt[code] = ""
        if spelt[code] is not None:
            continue
        rows = np.flatnonzero(codes == code)
        cause = f"the model has no {kind} '{label}'" if label else f"the {kind} is missing"
        cause += f" ({len(rows):,} rows)" if len(rows) > 1 else ""
        advice = f"{suggest(label, choices)} In [data], `rename` maps a name and `ignore` drops it."
        problems.add(cause, table.place(rows[0], columns[0]), advice.strip())
        if (unknown := unknown + 1) == _MOST_UNKNOWN_NAMES:
            break
    return np.array(spelt, object)[codes]


def _amounts(table: Table, column: str | None, problems: InputProblems) -> np.ndarray:
    values = np.full(len(table), np.nan)
    if column:
        with problems.gathering():
            values = table.numbers(column) + 0.0  # -0.0 becomes 0.0
            table.require_amounts(column, values)
    return values


def _stack(
    table: Table, roles: Roles, mapping: DataMapping, frame: Frame, problems: InputProblems
) -> _Rows:
    """One row for each row of the table and each of its stocks."""
    stratum, stock = np.full((2, len(table)), roles.only_stratum, object)
    if roles.stratum:
        stratum = _model_names(table, roles.stratum, "stratum", [*frame.caught], mapping, problems)
    if roles.stock:
        stock = _model_names(table, [roles.stock], "stock", frame.stocks, mapping, problems)
    effort, parts = _amounts(table, roles.effort, problems), []
    for measure in roles.measures:
        keys = ("catch", "cpue", "se", "cv", "variance", "time_of_year")
        part = {key: _amounts(table, measure.get(key), problems) for key in keys}
        cv = part["cv"] / (100 if index_errors.is_percent(measure.get("cv") or "") else 1)
        relative = index_errors.from_variance(part.pop("variance"), part["cpue"])
        part |= {"cv": np.where(np.isnan(cv), relative, cv), "position": np.arange(len(table))}
        part["stock"] = stock if roles.stock else np.full_like(stock, measure["stock"])
        part |= {"stratum": stratum, "effort": effort}
        if index := measure.get("stratum"):
            part |= {"stratum": np.full_like(stratum, index), "effort": np.nan * effort}
            part = _some(part, ~np.isnan(part["cpue"]))
        parts.append(part)
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _with_money(
    rows: _Rows, table: Table, mapping: DataMapping, problems: InputProblems, notes: list[str]
) -> _Rows:
    """With `discards` if the table has them or any values, and with those as `value`."""
    if not (money := mapping.value or mapping.price) and not mapping.discards:
        return rows
    column, position = mapping.discards and table.require(mapping.discards), rows["position"]
    discards = _amounts(table, column, problems)[position]
    is_first = np.arange(len(position)) < len(table)  # the rest are of indices in their own columns
    rows["discards"] = np.nan_to_num(discards) * is_first
    if column and (blanks := np.sum(np.isnan(discards) & (rows["catch"] > 0))):
        notes.append(f"{blanks:,} catches have an empty '{column}', and count with no discards.")
    with problems.gathering():
        if money and not mapping.stocks:
            column, catch = table.require(money), rows["catch"][is_first]
            values = table.numbers(column) * (1 if mapping.value else catch)
            values = fleets.sound_values(table, column, values, catch, notes)
            rows["value"] = np.where(is_first, values[position], np.nan)
    return rows


def _check_rows(table: Table, rows: _Rows, roles: Roles, problems: InputProblems) -> None:
    """The mistakes that lie between rows."""
    position, effort, every = rows["position"], rows["effort"], np.arange(len(rows["effort"]))

    def refuse(
        bad: np.ndarray, other: np.ndarray, column: str | None, cause: str, tip: str
    ) -> None:
        def explain(place: int) -> str:
            row = np.argmax(bad & (position == place))
            when = describe_time(rows["year"][row], rows["period"][row])
            return cause.format(rows["stratum"][row], when, table.rows[position[other[row]]])

        problems.check(table.refuse, np.bincount(position, bad) > 0, column, explain, tip)

    is_repeat = (first := first_in(_codes(rows, *_KEYS))) != every
    tip = "Sum the rows of one step, or list every column of the stratum in `stratum` in [data]."
    refuse(is_repeat, first, None, "'{}' in {} is a duplicate of row {}", tip)

    first = first_in(_codes(rows, *_STEP), ~np.isnan(effort))
    differs = ~is_repeat & ~np.isclose(effort, effort[first], _EFFORT_TOLERANCE, 0) & (effort >= 0)
    cause = "the effort of '{}' in {} differs from that in row {}"
    tip = "Effort is the stratum's: repeat it on each stock, or give it once."
    refuse(differs, first, roles.effort, cause, tip)

    first = first_in(stratum := _codes(rows, "stratum"))
    unlike = (rows["period"] == 0) != (rows["period"][first] == 0)
    cause = "'{}' mixes yearly rows and rows by period: compare {} here with row {}"
    tip = "Give a period on all of a stratum's rows, or on none."
    refuse(unlike & (first_in(stratum, unlike) == every), first, None, cause, tip)

    nameless = (rows["stock"] == "") & ((rows["catch"] > 0) | (rows["cpue"] > 0))
    refuse(nameless, every, roles.stock, "'{}' in {} has a catch but no stock", "Name the stock.")


@np.errstate(all="ignore")
def _complete(rows: _Rows, frame: Frame, with_effort: frozenset[str], notes: list[str]) -> _Rows:
    """Whichever of effort, catch and cpue follows from the other two."""

    def filled(values: np.ndarray, others: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(values) & np.isfinite(others), others, values)

    step, stratum = _codes(rows, *_STEP), _codes(rows, "stratum")
    # Each stock's index has a unit of its own, so several imply no effort that they share.
    several = any_in(stratum, rows["stock"] != rows["stock"][first_in(stratum)])
    several &= np.isin(rows["stratum"], [*{*frame.indices} - with_effort])
    # Pooling the stocks gives a stratum one effort, though each cpue was rounded on its own.
    both = np.column_stack([rows["catch"], rows["cpue"]])
    both = pd.DataFrame(np.where(((both > 0).all(1) & ~several)[:, None], both, np.nan))
    pooled = np.divide(*both.groupby(step).sum().to_numpy()[step].T)
    effort = filled(largest_in(step, rows["effort"]), pooled)
    catch = filled(rows["catch"], rows["cpue"] * effort)
    cpue = np.where(effort == 0, np.nan, filled(rows["cpue"], catch / effort))
    _count(notes, (effort == 0) & (catch > 0), "of catch with zero effort, not scored", "value")
    alone = np.isnan(effort) & np.isnan(cpue) & ~np.isnan(catch)
    _count(notes, alone & (not frame.every_catch), "of catch with no effort, left out", "value")
    return rows | {"effort": effort, "catch": catch, "cpue": cpue}


def _usable(rows: _Rows, frame: Frame, notes: list[str]) -> pd.DataFrame:
    """The rows that the model can be compared with. A stratum's effort outlives its stocks."""
    has_effort, has_catch, has_cpue = (~np.isnan(rows[key]) for key in _VALUES)
    row = _codes(rows, "position")
    _count(
        notes, np.bincount(row, has_effort | has_catch | has_cpue) == 0, "with no value, left out"
    )
    pairs = zip(rows["stratum"], rows["stock"], strict=True)
    caught = np.array([stock in frame.caught.get(stratum, ()) for stratum, stock in pairs], bool)
    landed = has_catch & (rows["stock"] != "") & frame.every_catch
    stray = ~caught & ((rows["catch"] > 0) | (rows["cpue"] > 0))
    examples = listed(pd.unique(rows["stock"][stray] + " in " + rows["stratum"][stray]), 5)
    what = "of a stock that the stratum does not catch in the model"
    _count(notes, stray & ~landed, f"{what}, left out ({examples})", "value")
    is_kept, step = caught & (has_effort | has_cpue) | landed, _codes(rows, *_STEP)
    is_alone = has_effort & ~any_in(step, is_kept) & (first_in(step) == np.arange(len(step)))
    blanks: dict[str, Any] = {"stock": "", "catch": np.nan, "cpue": np.nan}
    rows = rows | {key: np.where(is_alone, blank, rows[key]) for key, blank in blanks.items()}
    columns = {key: rows[key] for key in (*_KEYS, *_VALUES, "cv") if key in rows}
    return _as_table(_some(columns, is_kept | is_alone))
