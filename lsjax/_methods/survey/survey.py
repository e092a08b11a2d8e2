"""Effort, catch and catch per trip from a landing survey, with their variances (Laloë 1985)."""

from collections.abc import Sequence
from functools import partial
from numbers import Real

import pandas as pd

from lsjax._methods.survey import plots
from lsjax._methods.survey import tables as made
from lsjax._methods.survey.census import to_regions
from lsjax._methods.survey.days import ALL, estimate_days
from lsjax._methods.survey.entries import Entries
from lsjax._methods.survey.landings import Catches
from lsjax._methods.survey.periods import calendar, design, estimate_periods
from lsjax._methods.survey.sample import Sample, read_sample
from lsjax._methods.survey.stages import Errors
from lsjax._report.result import Result, check_output, saved
from lsjax._support.files import PathLike
from lsjax._support.mistakes import (
    InputProblems,
    as_list,
    input_error,
    require_count,
    require_level,
    require_number,
    suggest,
)
from lsjax._tables.names import match
from lsjax._tables.read import read_table
from lsjax._tables.source import TableSource
from lsjax._tables.table import Table

_MOST_STRATA_SHOWN = 12


def survey(
    trips: TableSource,
    catches: "TableSource | None" = None,
    *,
    counts: "TableSource | None" = None,
    fish: "TableSource | None" = None,
    species: "TableSource | None" = None,
    census: "TableSource | None" = None,
    trip: str | None = None,
    date: str | None = None,
    site: str | None = None,
    gear: str | None = None,
    effort: str | None = None,
    enumerator: str | None = None,
    stock: str | None = None,
    catch: str | None = None,
    method: str | None = None,
    flag: str | None = None,
    keep_flags: Sequence[str | int] = ("0",),
    max_effort: float | None = None,
    max_catch: float | None = None,
    steps_per_year: int = 12,
    pooled_effort: bool = False,
    by_eye: bool = False,
    enumerators: int = 1,
    gear_groups: Sequence[Sequence[str]] = (),
    fish_variance: float = 0.0025,
    eye_variance: float = 0.06,
    enumerator_variance: float = 0.07,
    effort_variance: float = 0.01,
    level: float = 0.95,
    out: PathLike | None = None,
) -> Result:
    """Raise sampled landings to effort, catch and catch per trip, with standard errors.

    A column option holds for every table. Left at None, it is the column of that name.

    Args:
        trips: a row for each sampled trip, including those that caught nothing.
        catches: a row for each trip and stock. Without it, `trips` holds these rows.
        counts: the trips made by date, site and gear. Without it, `trips` holds the counts.
        fish: a row for each measured fish: trip, stock, and `length` or `weight`.
            It serves the catches that give a `number` of fish in place of a weight.
        species: for each stock, its `group`, or `a` and `b` of its length-weight relation.
        census: the fishing `units` by site, and by `region`, gear and date if these are given.
            Estimates are then raised to the regions.
        trip: the column that identifies a trip.
        date: the column of dates.
        site: the column of landing sites, if there are several.
        gear: the column of gears, if there are several.
        effort: the column of the number of trips made that day, sampled or not.
        enumerator: the column that says who sampled the trip.
        stock: the column of species or stocks, if there are several.
        catch: the column of weights landed.
        method: the column that says "weighed", "eye" or "counted".
        flag: a column of quality flags. A flagged trip is left out.
        keep_flags: the flags that do not leave a trip out.
        max_effort: the largest believable count. Default: 100 times the 95th percentile.
        max_catch: the largest believable catch. Default: 100 times the gear's 95th percentile.
        steps_per_year: periods in a year, as in the model: 12 for months, 24 for half-months.
        pooled_effort: whether a count covers all the gears of a site together.
        by_eye: whether weights without a method were estimated by eye.
        enumerators: how many take a site's survey days in turn, if no column names them.
        gear_groups: lists of gears whose sampling errors move together. The others form one
            more group, and groups are independent. Only totals over gears depend on it.
        fish_variance: relative variance of a measured fish's weight.
        eye_variance: relative variance of one estimate by eye.
        enumerator_variance: relative variance of an enumerator's lasting bias by eye.
        effort_variance: relative variance of an error common to all counts of trips.
        level: the level of the intervals.
        out: a folder for the tables, plots and report.

    Returns:
        A result with `observations`, ready for `fit`, and `weights` for the model's
        `[fit.weights]`; estimates by trip (`landings`), day (`daily`), period (`estimates`) and
        year (`annual`), and over all gears (`totals`, `annual_totals`); the sources of variance
        and the gain from larger samples (`precision`, `strata`); `entry_errors`, by row; and,
        with a census, the raising `factors`. The stock "*" stands for all stocks together.
    """
    check_output(out, "survey")
    errors = Errors(fish_variance, eye_variance, enumerator_variance, effort_variance)
    with InputProblems() as problems:
        for name, value in vars(errors).items():
            problems.check(require_number, f"{name}_variance", value, 0, 100)
        for name, limit in {"max_effort": max_effort, "max_catch": max_catch}.items():
            if limit is not None and not (isinstance(limit, Real) and float(limit) > 0):
                problems.add(f"must be a positive number, not {limit!r}", name)
        problems.check(require_level, level)
        problems.check(require_count, "steps_per_year", steps_per_year, 1, 365)
        problems.check(require_count, "enumerators", enumerators, 1, 1_000_000)
    columns = {"trip": trip, "date": date, "site": site, "gear": gear, "effort": effort}
    columns |= {"enumerator": enumerator, "stock": stock, "catch": catch, "method": method}
    entries = Entries({**columns, "flag": flag}, [str(kept) for kept in as_list(keep_flags)])

    table = read_table(trips)
    landed = (table, "trips") if catches is None else (read_table(catches), "catches")
    landings = Catches(*landed, _read(fish), _read(species), by_eye, max_catch)
    sample = read_sample(
        table, landings, _read(counts), entries, errors, pooled_effort, enumerators, max_effort
    )
    groups = _groups(gear_groups, list(sample.days["frame"].unique()), sample)
    dates = calendar(sample.days["date"], steps_per_year)
    days, cells = design(sample.days, dates)
    daily = estimate_days(days, sample.trips, sample.landings)
    estimates, extra, place = estimate_periods(days, cells, daily), {}, "site"
    if census is not None:
        estimates, extra["factors"] = to_regions(estimates, read_table(census), dates, entries)
        place = "region"
    tables = made.over_time(estimates, groups, errors, level, place) | extra
    tables["daily"] = made.daily(daily, days, errors)
    tables["landings"] = made.landings(sample, errors)
    _note_gaps(entries, days, cells, tables["annual"], steps_per_year)
    return saved(_result(tables, sample, entries, steps_per_year, level), out)


def _read(source: "TableSource | None") -> Table | None:
    return None if source is None else read_table(source)


def _groups(
    gear_groups: Sequence[Sequence[str]], counted: list[str], sample: Sample
) -> dict[str, int]:
    gears = sorted({*counted, *sample.trips["gear"].unique()} - {""})
    groups: dict[str, int] = {}
    for index, group in enumerate(gear_groups):
        if isinstance(group, str):
            raise input_error("must be lists of gears, as in [['seine', 'net']]", "gear_groups")
        for name in map(str, group):
            gear = match(name, gears)
            if gear is None:
                raise input_error(f"there is no gear '{name}'", "gear_groups", suggest(name, gears))
            if groups.setdefault(gear, index) != index:
                raise input_error(f"'{name}' is in two groups", "gear_groups")
    return groups


def _note_gaps(
    entries: Entries, days: pd.DataFrame, cells: pd.DataFrame, annual: pd.DataFrame, steps: int
) -> None:
    lone = "which get a coefficient of variation of 200%"
    periods, surveyed = "Periods, by site and count, with", cells["surveyed"]
    is_partial = annual.loc[annual["stock"] == ALL, "periods"] < steps
    is_unsampled = (surveyed == 0) & (cells["active"] > 0)
    gaps = {
        f"Days with a lone sampled trip, {lone}": (days["sampled"] == 1) & (days["count"] > 1),
        f"{periods} a lone survey day, {lone}": (surveyed == 1) & (cells["fraction"] < 1),
        f"{periods} counts but no usable sample, which give no catch": is_unsampled,
        "Years of a stratum that lack some periods, and add up only the others": is_partial,
    }
    for text, found in gaps.items():
        entries.note(int(found.sum()), text)


def _result(
    tables: dict[str, pd.DataFrame], sample: Sample, entries: Entries, steps: int, level: float
) -> Result:
    errors = entries.error_table()
    largest = tables["strata"].head(_MOST_STRATA_SHOWN)
    shown = ["stratum", "days", "trips", "catch", "cv", "cv_double_days", "cv_double_trips"]
    tables |= {"entry_errors": errors, "error_counts": made.error_counts(errors)}
    tables["largest_strata"] = largest[shown]
    summary = {
        "trips_read": sample.trips_read,
        "trips_used": len(sample.trips),
        "trips_left_out": sample.trips_read - len(sample.trips),
        "steps_per_year": steps,
        "level": level,
    }
    together = tables["estimates"][tables["estimates"]["stock"] == ALL]
    drawn = {
        "catch": partial(plots.catches, together, list(largest["stratum"]), steps),
        "precision": partial(plots.precision, largest),
    }
    shown = ["largest_strata", "error_counts"]
    return Result("survey", "Landing survey", summary, tables, shown, drawn, entries.notes)
