"""Rows of totals among the rows that they sum."""

import numpy as np

from lsjax._starter.guesses import structure
from lsjax._starter.tidy.plan import FilePlan
from lsjax._starter.tidy.request import TidyRequest
from lsjax._starter.tidy.rows import amounts_in, codes_of, labels_of
from lsjax._tables import names
from lsjax._tables.margins import is_total, may_be_total

_MOST_LABELS = 200


def subtotals(plan: FilePlan, request: TidyRequest, notes: list[str]) -> np.ndarray:
    table = plan.table
    found = np.zeros(len(table), bool)
    time = plan.time.model_dump(exclude_none=True).values()
    columns = {*plan.guess.textual, *plan.stratum, *time, plan.stock}
    for column in filter(columns.__contains__, table.columns):
        if table.cells[column].dtype.kind != "O" or names.matches(column, request.where):
            continue
        codes, labels = labels_of(table, column)
        totals = np.array(["tota" in label.lower() and is_total(label) for label in labels], bool)
        if not totals.any() and 2 < len(labels) <= _MOST_LABELS and column not in time:
            totals = _sum_the_others(plan, codes, labels)
        own = totals[codes] & ~totals.all()
        for amount in plan.holding("effort") if column == plan.stock else ():
            own &= True if amount.rows is None else ~amount.rows  # that of all species
        if own.any():
            notes.append(
                f"{table.name}: rows of totals in '{column}' left out: {own.sum():,}. With "
                "--where on that column, they count like any other."
            )
        found |= own
    return found


def _sum_the_others(plan: FilePlan, codes: np.ndarray, labels: list[str]) -> np.ndarray:
    """The labels, such as `All`, whose amounts are those of the others together, year by year."""
    found, table = np.zeros(len(labels), bool), plan.table
    for amount in (plan.holding("catch") or plan.holding("effort"))[:1]:
        values = np.nan_to_num(amounts_in(table, amount.column, np.zeros(len(table), bool), []))
        values = values if amount.rows is None else values * amount.rows
        time = codes_of(table, str(plan.time.year or plan.time.date))
        sums = np.zeros((len(labels), time.max(initial=0) + 1))
        np.add.at(sums, (codes, time), values)
        whole = sums.sum(axis=1).argmax()
        if np.allclose(2 * sums[whole], sums.sum(axis=0), rtol=1e-3) and sums.any(axis=1).sum() > 2:
            is_shown = whole in structure.sums_among(sums) and not structure.are_in_proportion(sums)
            found[whole] = is_shown or may_be_total(labels[whole])
    return found
