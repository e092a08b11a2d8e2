"""Indices whose rows are not those of the catches beside them, each as a file of its own."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lsjax._starter.roles.plan import AmountColumn, FilePlan
from lsjax._starter.roles.rows import amounts_in, codes_of, passing
from lsjax._tables.groups import combined, count, firsts

_YEAR, _TIME = "year of the index", "time of year"
_FIRST_YEAR = 1000


def with_indices_apart(plan: FilePlan) -> Iterator[FilePlan]:
    """An index may have times of its own, or repeat on the rows of each stratum."""
    rest = plan.amounts
    for index in plan.holding("cpue") if plan.trip is None else ():
        own = [x for x in plan.amounts if x.names == index.names]
        own = [x for x in own if x.quantity not in ("catch", "effort")]
        times = [x.column for x in own if x.quantity == "time_of_year"]
        years = times or plan.time_columns[:1] * (not plan.time.date)
        if is_timed := has_decimal_years(plan, years):
            own = [x for x in own if x.quantity != "time_of_year"]
        if is_timed or (index.stratum and plan.holding("catch", "effort")):
            rest = [x for x in rest if x not in own and x.column not in times]
            yield _alone(plan, own, (times or plan.time_columns)[0] if is_timed else None)
    if rest is plan.amounts:
        yield plan
    elif rest:
        # Where the indices had rows of their own, nothing is left of those.
        is_used = np.any([~plan.table.missing(x.column) for x in rest], axis=0)
        yield replace(plan, table=plan.table.take(is_used), amounts=rest)


def has_decimal_years(plan: FilePlan, columns: list[str]) -> bool:
    """Or else they are shares of a year, or whole years."""
    for column in columns:
        times = amounts_in(plan.table, column)
        is_neither = (times > 1) & (times < _FIRST_YEAR) & (column != plan.time.year)
        advice = "Write July 1998 as 1998.5 or 0.5, or leave the column out with --ignore."
        plan.table.refuse(is_neither, column, lambda _: "is no time in years", advice)
        if (times > 1).any() and (column != plan.time.year or (times % 1 > 0).any()):
            return True
    return False


def is_within_years(plan: FilePlan, times: str) -> bool:
    """Whether each time lies in the year of its row."""
    years = [plan.table.numbers(x) for x in (times, plan.time.year) if x]
    return len(years) == 2 and bool((np.isnan(years[0]) | (years[0] // 1 == years[1] // 1)).all())


def _alone(plan: FilePlan, amounts: list[AmountColumn], times: str | None) -> FilePlan:
    table = plan.table.take(~plan.table.missing(amounts[0].column))
    single = {x: own for x, own in plan.single.items() if x in ("year", "period", "date", "stock")}
    if times:
        year, share = np.divmod(amounts_in(table, times, True), 1)
        if is_within_years(plan, times):  # for the values that have no time
            year = np.floor(table.numbers(str(plan.time.year)))
        share = np.where(share > 0, share.round(9), np.nan)  # whole years say nothing of it
        table = replace(table, cells=table.cells.assign(**{_YEAR: year, _TIME: share}))
        single = {"year": _YEAR} | ({"stock": plan.stock} if plan.stock else {})
        amounts = [*amounts, replace(amounts[0], quantity="time_of_year", column=_TIME)]
    is_kept = passing(table, plan.request)
    step = combined([is_kept, codes_of(table, *single.values())], len(table))
    values = combined([step, codes_of(table, amounts[0].column)], len(table))
    if amounts[0].stratum and count(values) == count(step):
        return FilePlan(table.take(firsts(step)), plan.request, single, [], amounts)
    return FilePlan(table, plan.request, single, plan.stratum, amounts)
