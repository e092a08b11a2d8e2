"""What `--where` does to each row, so that a catch and its effort are kept or dropped together."""

from itertools import product

import numpy as np
import pandas as pd

from lsjax._starter.roles.plan import FilePlan
from lsjax._starter.roles.rows import codes_of, rows_with
from lsjax._starter.roles.synonyms import meaning
from lsjax._starter.tidy.fates import FILTERED, KEPT, is_kept, leave_out
from lsjax._starter.tidy.records import is_of_a_catch
from lsjax._support.mistakes import input_error, listed
from lsjax._tables import names


def filtered(plans: list[FilePlan], notes: list[str]) -> dict[FilePlan, pd.DataFrame]:
    """For each row of each file, its `fate`, and whether it `is_unwanted` or `is_incomplete`."""
    trips = {plan: _trips(plan) for plan in plans if plan.request.where}
    files = {plan: _of_one_file(plan, trips.get(plan, np.zeros(0))) for plan in plans}
    for plan in trips:
        if plan.trip is None:
            _require_alike(plan, plans, notes)
        if plan.holding("catch") and (plan.parent or plan.listed_as("trip")):
            # A trip that loses all its catches loses its effort. One that loses some has no rate.
            rows, parent = files[plan], plan.parent or plan
            wanted = (~rows["is_unwanted"] & x for x in (~is_kept(rows), is_kept(rows)))
            lost, left = (np.isin(trips[parent], trips[plan][x]) for x in wanted)
            leave_out(files[parent], lost & ~left, FILTERED)
            files[parent]["is_incomplete"] |= lost & left
            if plan.parent:
                dropped = trips[parent][~is_kept(files[parent])]
                leave_out(rows, np.isin(trips[plan], dropped), FILTERED)
    return files


def _trips(plan: FilePlan) -> np.ndarray:
    """A code for each row's trip or record. Where the file names none, each row is its own."""
    if plan.trip is not None:
        return plan.trip
    if not (keys := plan.request.given("record", plan.table) or plan.listed_as("trip")):
        return np.arange(len(plan.table))
    efforts = [x.column for x in plan.holding("effort") if x.rows is None]
    return codes_of(plan.table, *keys, *plan.time_columns, *plan.stratum, *efforts)


def _of_one_file(plan: FilePlan, trips: np.ndarray) -> pd.DataFrame:
    table, marks = plan.table, {"is_unwanted": False, "is_incomplete": False}
    rows = pd.DataFrame({"fate": np.full(len(table), KEPT, np.int8), **marks})
    for name, values in plan.request.where.items():
        if not (column := table.find(name)):
            continue
        fails, role = ~rows_with(table, column, values), meaning(column).role
        # A size or a category may also be a boat's, and then the effort is split by it too.
        of_effort = plan.holding("effort") or (plan.parent and plan.parent.table.find(column))
        is_grade = role == "grade" and (not of_effort or np.isin(trips[fails], trips[~fails]).any())
        if column == plan.stock or is_grade or (is_of_a_catch(plan, column) and role != "unit"):
            rows["is_unwanted"] |= fails
        else:
            leave_out(rows, fails, FILTERED)
    return rows


def _side(plan: FilePlan) -> str:
    return " and ".join(quantity for quantity in ("effort", "catch") if plan.holding(quantity))


def _require_alike(plan: FilePlan, plans: list[FilePlan], notes: list[str]) -> None:
    """A filter must choose the same boats among the efforts and among the catches."""
    where = plan.request.where
    absent = [name for name in where if not plan.table.find(name)]
    partners = [other for other in plans if {_side(plan), _side(other)} == {"effort", "catch"}]
    for other, name in product(partners, absent):
        column = other.table.find(name)
        if not column or rows_with(other.table, column, where[name]).all():
            continue
        is_grade = meaning(column).role == "grade" and "class" not in names.words(column)
        is_catch = column == other.stock or is_grade or is_of_a_catch(other, column)
        is_unit = meaning(column).role == "unit" or column == other.single.get("code")
        if not is_unit and not (is_catch and _side(other) == "catch"):
            cause = f"has no column '{column}', by which the rows of {other.table.name} are chosen"
            advice = "Catch and effort would not be of the same boats. Add it, or drop the filter."
            raise input_error(cause, "--where", advice, plan.table.name)
    absent = [name for name in absent if plan.holding("catch") or meaning(name).role != "stock"]
    if absent:
        note = f"not filtered by {listed(absent)}, for want of such a column."
        notes.append(f"{plan.table.name}: {note}")
