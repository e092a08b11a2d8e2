"""The steps of the table to write, and the step of each row."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lsjax._starter.roles.plan import FilePlan
from lsjax._starter.roles.rows import passing
from lsjax._support.mistakes import input_error
from lsjax._tables.times import (
    implied_steps,
    periods_of_dates,
    read_times,
    steps_of_dates,
    steps_of_periods,
)

_MONTHS = 12
_LEAST_SHARE_OF_STEPS = 0.9


def has_date(plan: FilePlan) -> np.ndarray:
    column = str(plan.time.date or plan.time.year)
    cells = plan.table.cells[column]
    return cells.notna().to_numpy() if cells.dtype.kind in "fiuM" else ~plan.table.missing(column)


def choose_steps(plans: Sequence[FilePlan]) -> int:
    """The finest steps that all the files with periods or dates can give."""
    if (request := plans[0].request).steps_per_year:
        return request.steps_per_year
    fished = [plan for plan in plans if plan.holding("effort", "catch")] or plans
    found: dict[bool, list[int]] = {True: [], False: []}
    for plan in fished:
        table = plan.table.take(has_date(plan) & passing(plan.table, request))
        if date := plan.time.date:
            steps = _steps_of_dates(table.dates(date).unique())
        else:
            steps = steps_of_periods(table, plan.time)
        found[bool(date)] += [steps] if steps > 1 else []
    return math.gcd(*found[False] or found[True]) or 1


def _steps_of_dates(days: pd.DatetimeIndex) -> int:
    """Records by the day, or in too few of the shorter steps, are summed by month."""
    steps = steps_of_dates(days, np.zeros(len(days), int)) or _MONTHS
    if steps <= _MONTHS:
        return steps
    span = np.ptp(days.year * steps + periods_of_dates(days, steps)) + 1
    return steps if len(days) > _LEAST_SHARE_OF_STEPS * span else _MONTHS


def times_of(plan: FilePlan, is_read: np.ndarray, steps: int) -> dict[str, np.ndarray]:
    """The `year`, `period`, `part`, `parts` and `day` of each row, as `entries` has them."""
    time, found = plan.time, np.zeros((5, len(is_read)), np.int32)
    table = replace(plan.table, cells=plan.table.cells[plan.time_columns]).take(is_read)
    if time.date:
        dates, parts = table.dates(time.date), max(steps, _MONTHS)
        period, part = (periods_of_dates(dates, count) for count in (steps, parts))
        year, day = dates.year.to_numpy(), dates.day_of_year.to_numpy()
    else:
        parts, day = steps_of_periods(table, time), np.array(0)
        if time.period and not implied_steps(time.period):
            parts = max(parts, steps)
        if time.period and parts % steps:
            cause = f"its {parts} periods a year cannot be summed into {steps} steps"
            advice = f"Give --steps-per-year a number that divides {parts}."
            raise input_error(cause, f"column '{time.period}'", advice, table.name)
        year, part = read_times(table, time, parts)
        period = np.maximum(-(-part * steps // parts), steps == 1)
    found[:, is_read] = np.broadcast_arrays(year, period, part, parts, day)
    return dict(zip(("year", "period", "part", "parts", "day"), found, strict=True))
