"""When each row of a table happened: its year, and its period within that year."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from lsjax._support.mistakes import InputError, InputProblems, input_error
from lsjax._tables import names
from lsjax._tables.dates import month_number
from lsjax._tables.groups import combined, count
from lsjax._tables.mapping import TimedTable
from lsjax._tables.table import Table

_LATEST_YEAR = 1_000_000
_LETTERED_PERIOD = re.compile(r"^[QTSWM] ?(?=\d+$)", re.IGNORECASE)
_DATED_STEPS = (1, 2, 4, 12, 24, 36, 52)
_USUAL_STEPS = (1, 2, 3, 4, 6, 12, 24, 26, 36, 52)
MOST_STEPS = 366


class TimeColumns(NamedTuple):
    """Either a date, or a year with or without a period."""

    year: str | None = None
    period: str | None = None
    date: str | None = None


def time_columns(table: Table, options: TimedTable) -> TimeColumns:
    """The columns that say when: those that the options name, or else the usual ones."""
    if options.date:
        if options.year or options.period:
            advice = "Keep either `date`, or `year` and `period`."
            raise input_error("the time is given in two ways", "data.date", advice, table.name)
        return TimeColumns(date=table.require(options.date))
    calendar = [name for group in names.CALENDAR_PERIODS.values() for name in group]
    year = table.require(options.year) if options.year else table.find(*names.YEAR)
    usual = (*names.PERIOD, *calendar)
    period = table.require(options.period) if options.period else table.find(*usual)
    date = None if options.year else table.find(*names.DATE)
    if year and (period or not date):
        return TimeColumns(year, period)
    if date:
        return TimeColumns(date=date)
    advice = f"Name one with `year` or `date`. The columns are: {table.listing()}."
    raise input_error("there is no column 'year' or 'date'", "", advice, table.name)


def implied_steps(column: str) -> int | None:
    """The steps in a year that a column's name implies: 12 for `month`, none for `period`."""
    groups = names.CALENDAR_PERIODS.items()
    return next((steps for steps, group in groups if names.matches(column, group)), None)


def read_times(
    table: Table, options: TimedTable, steps_per_year: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's year and period. Periods count from 1, and 0 stands for the whole year."""
    columns = time_columns(table, options)
    if columns.date:
        dates = table.dates(columns.date)
        table.refuse(dates.isna(), columns.date, lambda _: "the date is missing")
        return dates.year.to_numpy(np.int64), periods_of_dates(dates, steps_per_year)
    period = np.zeros(len(table), np.int64)
    with InputProblems(table.name) as problems:
        with problems.gathering():
            year = _years(table, str(columns.year))
        if columns.period:
            with problems.gathering():
                period = _periods(table, columns.period, steps_per_year)
    return year, period


def describe_time(year: int, period: int) -> str:
    return f"{year}, period {period}" if period else str(year)


def _years(table: Table, column: str) -> np.ndarray:
    years = table.numbers(column)

    def cause(position: int) -> str:
        year = years[position]
        return "the year is missing" if np.isnan(year) else f"{year:g} is not a year"

    bad = (years != np.round(years)) | (np.abs(years) > _LATEST_YEAR)
    table.refuse(bad, column, cause, "Give each row its year as a whole number.")
    return years.astype(np.int64)


def _periods(table: Table, column: str, steps_per_year: int) -> np.ndarray:
    implied = implied_steps(column)
    if implied not in (None, steps_per_year):
        cause = f"it divides the year in {implied}, but the model has {steps_per_year} steps a year"
        advice = f"Set steps_per_year = {implied}, or give the table a column 'period'."
        raise input_error(cause, f"column '{column}'", advice, table.name)
    periods = _spelt_as_numbers(table, column, steps_per_year).numbers(column)
    given = ~np.isnan(periods)
    bad = given & ((periods != np.round(periods)) | (periods < 1) | (periods > steps_per_year))
    cause = f"is not a period from 1 to {steps_per_year}"
    advice = "Check steps_per_year. Leave the period empty on a row that covers its whole year."
    table.refuse(bad, column, lambda position: f"{periods[position]:g} {cause}", advice)
    return np.where(given, periods, 0).astype(np.int64)


def _spelt_as_numbers(table: Table, column: str, steps_per_year: int) -> Table:
    """The table with periods such as `Q3` or `août` replaced by their numbers."""
    codes, spellings = pd.factorize(table.text(column))
    numbers = [
        str((steps_per_year == 12 and month_number(text)) or _LETTERED_PERIOD.sub("", text))
        for text in spellings
    ]
    if numbers == list(spellings):
        return table
    cells = table.cells.copy(deep=False)
    cells[column] = pd.array(numbers, dtype="str").take(codes)
    return replace(table, cells=cells)


def periods_of_dates(dates: pd.DatetimeIndex, steps_per_year: int) -> np.ndarray:
    month, day = dates.month.to_numpy(np.int64) - 1, dates.day.to_numpy(np.int64) - 1
    elapsed = dates.day_of_year.to_numpy(np.int64) - 1
    if 12 % steps_per_year == 0:
        return month // (12 // steps_per_year) + 1
    if steps_per_year in (24, 36):
        parts = steps_per_year // 12
        return month * parts + np.minimum(day // (30 // parts), parts - 1) + 1
    if steps_per_year == 52:
        return np.minimum(elapsed // 7, 51) + 1
    return elapsed * steps_per_year // (365 + dates.is_leap_year) + 1


def steps_of_dates(dates: pd.DatetimeIndex, series: np.ndarray) -> int | None:
    """The longest step that keeps the dates of each series apart, if a week does."""
    distinct = count(combined([series, dates.to_numpy()], len(dates)))
    for steps in _DATED_STEPS:
        keys = series, dates.year.to_numpy(), periods_of_dates(dates, steps)
        if count(combined(keys, len(dates))) == distinct:
            return steps
    return None


def steps_of_periods(table: Table, time: TimedTable) -> int:
    """From the name of the column of periods, or else from its largest value."""
    if not time.period:
        return 1
    if implied := implied_steps(time.period):
        return implied
    try:
        last = read_times(table, time, 12)[1].max(initial=0)  # 12 lets months be spelt out
    except InputError:
        last = read_times(table, time, MOST_STEPS)[1].max()
    return next((steps for steps in _USUAL_STEPS if steps >= last), int(last))
