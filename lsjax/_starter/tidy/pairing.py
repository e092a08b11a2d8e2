"""Which effort took which catch. A catch without its effort, or an effort without its catch, would
distort the catch per effort of all the rest."""

import numpy as np
import pandas as pd

from lsjax._starter.roles.plan import FilePlan
from lsjax._starter.roles.synonyms import meaning
from lsjax._starter.tidy.fates import NO_CATCH, OF_A_CATCH, RATES, leave_out
from lsjax._starter.tidy.repeats import labels_at
from lsjax._support.mistakes import listed
from lsjax._tables import names
from lsjax._tables.groups import any_in, combined, grouped

_NOT_STATED = ("", "na", "n/a", "nk", "none", "unknown", "unk", "all", "inconnu", "desconocido")
_MAY_CATCH_NOTHING = ("position", "trip", "vessel", "stratum")
_LABELS = ("", "area", "place", "port", "grade", "vessel_class", *_MAY_CATCH_NOTHING)
_FEWEST_UNWEIGHED = 5
_NEGLIGIBLE = 0.01
"""Of a step's catch. Agencies' files of effort and of landings never agree to the last boat."""

_Marks = tuple[np.ndarray, np.ndarray]
"""By entry: whether it has no effort, and whether it has no known catch."""


def pair(entries: pd.DataFrame, plans: list[FilePlan], notes: list[str]) -> None:
    """Leaves out effort whose catch is not known, and marks catch that `is_bare` of effort."""
    quantity, value, is_live = entries["quantity"], entries["value"], entries["parts"] > 0
    by_rows = np.array([not any(x.stratum for x in plan.amounts) for plan in plans])
    among = by_rows[entries["plan"]] & ~quantity.isin(RATES)
    period = entries["period"] * (entries["parts"][among & is_live] > 1).all()
    step = combined([is_live, entries["year"], period, entries["stratum"]], len(entries))
    series = combined([step, entries["stock"]], len(entries))
    is_catch = (quantity == "catch") & is_live & ~entries["is_unwanted"]
    rows = entries[["plan", "position", "quantity", "trip", "is_unwanted", "is_incomplete"]].assign(
        step=step,
        catch=value.where(is_catch),
        has_effort=(quantity == "effort") & is_live & (value > 0),
        is_blank=is_catch & value.isna() & any_in(series, is_catch & value.notna()),
    )
    marks, on_trips = np.zeros((2, len(rows)), bool), among & (rows["trip"] >= 0)
    if (on_trips & (quantity == "effort")).any():
        marks[:, on_trips] = _by_trip(rows[on_trips], plans, notes)
        # The effort of some trips took none of what another file has of their stocks.
        has_other = any_in(step, rows["has_effort"] & ~on_trips)
        marks[0] |= ~on_trips & ~has_other & any_in(series, on_trips & is_catch)
    if {"effort", "catch"} <= {*quantity[apart := among & ~on_trips].unique()}:
        files = {place: plans[place] for place in rows["plan"][apart].unique()}
        for column in _shared_columns(list(files.values())):
            columns = {place: plan.table.require(column) for place, plan in files.items()}
            labels = labels_at(rows[apart], plans, columns)
            marks[:, apart] |= _by_label(rows[apart], labels, column, notes)
    entries["is_bare"] = marks[0] & quantity.isin(OF_A_CATCH)
    leave_out(entries, marks[1] & (quantity == "effort"), NO_CATCH)


def _by_trip(rows: pd.DataFrame, plans: list[FilePlan], notes: list[str]) -> _Marks:
    trip, has_effort = grouped(rows, ["trip"]), rows["has_effort"].to_numpy()
    blank, weighed = any_in(trip, rows["is_blank"]), any_in(trip, rows["catch"].notna())
    files = {plans[x]: (rows["plan"] == x).to_numpy() for x in rows["plan"].unique()}
    for plan, of_file in files.items():
        # In a file with a cell for every stock and no 0, an empty cell is none caught.
        is_usual = (blank & weighed)[of_file].mean() > (0 if len(plan.catches) > 1 else 0.5)
        if plan.catches and is_usual and not (rows["catch"][of_file] == 0).any():
            blank &= ~any_in(trip, of_file)
    blank |= any_in(trip, rows["is_incomplete"])
    empty = has_effort & ~weighed & ~blank & ~any_in(trip, rows["is_unwanted"])
    empty &= any_in(rows["step"].to_numpy(), weighed)
    for plan, of_file in files.items():
        for column in plan.listed_as("port") if (empty & of_file).any() else ():
            ports = plan.table.labels([column])[rows["position"][of_file].to_numpy()]
            is_many = np.bincount(ports.codes, empty[of_file])[ports.codes] >= _FEWEST_UNWEIGHED
            blank[of_file] |= (lacks := is_many & ~any_in(ports.codes, weighed[of_file]))
            note = f"By '{column}', no trip of these has a catch, so none is taken as weighed"
            notes += [f"{note}: {listed(ports[lacks].unique())}."] * int(lacks.any())
    if not plans[0].request.absent_is_zero:
        blank |= empty
    elif number := len(np.unique(trip[empty & ~blank])):
        note = f"Records with no catch at all are taken to have caught nothing: {number:,}."
        notes.append(f"{note} If they were not weighed, give --absent missing.")
    return blank | ~any_in(trip, has_effort), blank


def _shared_columns(plans: list[FilePlan]) -> list[str]:
    first, *others = ([*x.request.given("record", x.table), *x.listed_as(*_LABELS)] for x in plans)
    return [x for x in dict.fromkeys(first) if all(names.matches(x, other) for other in others)]


def _by_label(rows: pd.DataFrame, labels: pd.Categorical, column: str, notes: list[str]) -> _Marks:
    """Where effort and catch have rows of their own, which share a port, a class or the like."""
    label, step, effort = labels.codes, rows["step"].to_numpy(), rows["has_effort"].to_numpy()
    of_effort, of_catch = (any_in(label, rows["quantity"] == x) for x in ("effort", "catch"))
    if not (of_effort & of_catch).any():  # a unit or a source sets every catch apart
        return np.zeros_like(effort), np.zeros_like(effort)
    is_vague = np.isin([*map(names.fold, labels.categories)], _NOT_STATED)[label]
    cell, catch = combined([step, label], len(rows)), rows["catch"].fillna(0).to_numpy()
    alone = ~any_in(cell, effort) & ~is_vague & ~any_in(step, effort & is_vague)
    is_much = np.bincount(step, catch * alone) > _NEGLIGIBLE * np.bincount(step, catch)
    alone &= is_much[step] | ~of_effort
    unweighed = any_in(cell, rows["is_blank"]) & ~any_in(cell, rows["catch"].notna())
    # A boat, a square or a gear with no row may have caught none of these stocks, but not a port
    # or a whole class of boats.
    if meaning(column).role not in _MAY_CATCH_NOTHING and not (of_catch & is_vague).any():
        unweighed |= ~of_catch & ~is_vague & any_in(step, rows["catch"].notna())
    for marked, lacks in ((alone & (catch > 0), "effort"), (unweighed & effort, "catch")):
        if some := listed(labels[marked & any_in(step, effort)].unique()):
            notes.append(f"By '{column}', these have no {lacks} in some steps: {some}.")
    return alone, unweighed
