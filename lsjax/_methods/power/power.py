"""Fishing power: from a logbook to the result."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from lsjax._methods.power import estimate, plots
from lsjax._methods.power import tables as made
from lsjax._methods.power.logbook import AXES, Logbook, VesselDays, read_logbook
from lsjax._methods.power.tables import assumption_notes, link_notes, record_notes
from lsjax._methods.power.variogram import CURVES, estimate_variogram, fit_curve
from lsjax._report.result import Result, check_output, saved
from lsjax._support.files import PathLike
from lsjax._support.mistakes import (
    InputProblems,
    as_list,
    input_error,
    is_number,
    require_choice,
    require_count,
    require_level,
    require_number,
    suggest,
)
from lsjax._tables.names import fold
from lsjax._tables.read import read_table
from lsjax._tables.source import TableSource

_MOST_VESSELS = 5000
_FEWEST_DEGREES = 5


def power(
    data: TableSource,
    *,
    vessel: str | None = None,
    date: str | None = None,
    latitude: str | None = None,
    longitude: str | None = None,
    catch: str | None = None,
    effort: str | None = None,
    group: str | None = None,
    reference: str | Sequence[str] | None = None,
    method: str = "complete",
    distance: float = 40.0,
    curve: str = "best",
    offset: float = 0.0,
    level: float = 0.95,
    stock: str | None = None,
    steps_per_year: int = 12,
    out: PathLike | None = None,
) -> Result:
    """Estimate each vessel's fishing power from a logbook, after Laurec (1977).

    Local power compares vessels that fished close together on the same day. Overall power
    compares them wherever they were. Their ratio, the strategic index, is skill at finding fish.

    Args:
        data: the logbook. Rows of one vessel and day are summed.
        vessel: the column of vessel names. Default: `vessel` or `boat`.
        date: the column of dates. Default: `date` or `day`.
        latitude: its column, in decimal degrees. Default: `latitude` or `lat`.
        longitude: its column, in decimal degrees. Default: `longitude`, `lon` or `long`.
        catch: the column of catches. Default: `catch`.
        effort: the column of efforts. Default: `effort`, or else one unit per vessel and day.
        group: the column that sorts vessels by gear or port. Default: `group`, if there is one.
        reference: the vessels or groups whose geometric mean power is 1. Default: all.
        method: `complete` weights comparisons by the variogram, `simplified` weights them
            equally, and `gls` (generalised least squares) also allows for their correlation.
        distance: vessels closer than this, in nautical miles, are compared.
        curve: the variogram's shape: `gaussian`, `exponential`, `spherical`, `flat` or `best`.
        offset: added to every catch per effort before the logarithm, so that zero catches count.
            At 0 they are left out of the comparisons.
        level: the coverage of the intervals.
        stock: the stock's name in `observations`. Default: the name of the catch column.
        steps_per_year: the periods of `observations`: 12 for months, 24 for half-months.
        out: a folder for the tables, plots and report.

    Returns:
        The tables `vessels`, `variogram`, `covariance` (of log local powers), `observations`
        (standardised effort and catch, ready for `fit`), `left_out` and, with a group column,
        `groups` and `contrasts`. The summary holds the fitted curve and the counts of records.
    """
    check_output(out, "power")
    require_choice("method", method, estimate.METHODS)
    require_choice("curve", curve, CURVES)
    require_count("steps_per_year", steps_per_year, most=366)
    with InputProblems() as problems:
        if not (is_number(distance) and 1e-6 < distance < 1e6):
            problems.add(f"must be nautical miles above 0, not {distance!r}", "distance")
        problems.check(require_number, "offset", offset)
        problems.check(require_level, level)
    named = {"vessel": vessel, "date": date, "latitude": latitude, "longitude": longitude}
    named |= {"catch": catch, "effort": effort, "group": group}
    logbook = read_logbook(read_table(data), named)
    catches = _catches(logbook, offset)
    placed = catches.where(np.isfinite(catches.point).all(axis=1))
    variogram = estimate_variogram(placed, distance)
    _require_comparisons(logbook, variogram, distance)
    fitted = fit_curve(variogram, curve)
    local = estimate.local_equations(placed, fitted, distance, method)
    sets = estimate.linked_sets(local)
    standard, lost = _reference(logbook, reference, sets)
    linked, overall = sets == sets[standard][0], estimate.overall_equations(catches)
    freedom = round(local.contrasts[linked].sum()) - (int(linked.sum()) - 1)
    if freedom < 1:
        cause = "too few comparisons among the linked vessels to measure their error"
        raise input_error(cause, "", "Give more days, or raise --distance.", logbook.name)
    overall_sets = estimate.linked_sets(overall)
    powers = made.Powers(
        estimate.solve(local, linked, standard),
        estimate.solve(overall, overall_sets == overall_sets[standard][0], standard),
        estimate.covariance_of(local, linked, standard),
        freedom,
        level,
    )
    vessels = made.vessel_table(logbook, powers).assign(
        comparisons=local.links.sum(axis=1).astype(int), linked_set=sets + 1, reference=standard
    )
    groups = made.group_tables(logbook, powers) if "group" in logbook.columns else {}
    stock = stock or logbook.columns["catch"]
    tables = {
        "vessels": vessels,
        **groups,
        "variogram": variogram.assign(fitted=fitted(variogram["distance"].to_numpy())),
        "covariance": made.covariance_table(logbook, powers),
        "observations": made.observation_table(logbook, powers, stock, steps_per_year),
        "left_out": logbook.left_out,
    }
    correlation = estimate.serial_correlation(placed, powers.local, distance)
    summary = {
        "method": method,
        "distance": distance,
        "level": level,
        "vessel_days": len(logbook.records),
        "zero_days": int(vessels["zero_days"].sum()),
        "rows_left_out": len(logbook.left_out),
        "comparisons": int(local.links.sum()) // 2,
        "linked_vessels": int(powers.linked.sum()),
        "unlinked_vessels": list(vessels["vessel"][~powers.linked]),
        "curve": fitted.shape,
        "nugget": fitted.nugget,
        "sill": fitted.nugget + fitted.rise,
        "range": math.nan if fitted.shape == "flat" else float(fitted.range),
        "density_for_catch_of_100": density_interval(100, fitted.nugget, level),
        "serial_correlation": correlation,
    }
    notes = [*logbook.notes, *record_notes(logbook, offset), *link_notes(vessels, lost, offset)]
    notes += assumption_notes(fitted, curve, correlation)
    drawn = {
        "variogram": partial(plots.variogram, tables["variogram"], distance),
        "powers": partial(plots.powers, vessels, level),
        "effort": partial(plots.effort, tables["observations"], steps_per_year),
    }
    shown = ["vessels", *groups]
    return saved(Result("power", "Fishing power", summary, tables, shown, drawn, notes), out)


def density_interval(catch: float, nugget: float, level: float) -> list[float]:
    """What one day's catch says of the density there. The nugget is the variance of two catches."""
    factor = math.exp(stats.norm.ppf((1 + level) / 2) * math.sqrt(nugget / 2))
    return [catch / factor, catch * factor]


def _catches(logbook: Logbook, offset: float) -> VesselDays:
    size = len(logbook.vessels)
    if not 2 <= size <= _MOST_VESSELS:
        cause = f"the method compares from 2 to {_MOST_VESSELS:,} vessels, and there are {size:,}"
        advice = f"Check that '{logbook.columns['vessel']}' is the column of vessel names."
        raise input_error(cause, "", advice, logbook.name)
    records = logbook.records
    rate = (records["catch"] / records["effort"] + offset).to_numpy()
    records = records[rate > 0]
    day = (records["date"] - logbook.records["date"].min()).dt.days.to_numpy()
    vessel, point = records["vessel"].to_numpy(), records[AXES].to_numpy()
    return VesselDays(size, day, vessel, point, np.log(rate[rate > 0]))


def _require_comparisons(logbook: Logbook, variogram: pd.DataFrame, distance: float) -> None:
    freedom = variogram["degrees_of_freedom"]
    if freedom.sum() < _FEWEST_DEGREES or variogram["distance"].min() >= distance:
        cause = (
            "too few comparisons: the same two vessels must catch something on the same day, "
            f"within {distance:g} nautical miles of each other, on several days"
        )
        advice = "Give more days, raise --distance, or keep zero catches with --offset."
        raise input_error(cause, "", advice, logbook.name)
    if variogram["variance"].max() < 1e-20:
        cause = "the ratio of two vessels' catches never varies, so there is no variogram"
        advice = f"Check that '{logbook.columns['catch']}' is the column of catches."
        raise input_error(cause, "", advice, logbook.name)


def _reference(
    logbook: Logbook, reference: str | Sequence[str] | None, sets: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """The reference vessels in the linked set that holds most of them, and the others' names."""
    if not as_list(reference):
        return sets == 0, []
    vessels = logbook.vessels
    chosen = np.zeros(len(vessels), bool)
    with InputProblems(logbook.name) as problems:
        for name in as_list(reference):
            matches = (vessels.map(fold) == fold(name)).any(axis=1).to_numpy()
            if not matches.any():
                advice = suggest(name, [*vessels["group"], *vessels["vessel"]])
                problems.add(f"there is no vessel or group '{name}'", "reference", advice)
            chosen |= matches
    compared = chosen & (np.bincount(sets)[sets] > 1)
    if not compared.any():
        cause = "no reference vessel was ever compared with another vessel"
        advice = "Choose another reference, or raise --distance."
        raise input_error(cause, "reference", advice, logbook.name)
    kept = chosen & (sets == np.bincount(sets[compared]).argmax())
    return kept, list(vessels["vessel"][chosen & ~kept])
