"""Fishing power: from a logbook to the result."""

import math
from collections.abc import Sequence
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
from scipy import stats

from lsjax._methods.power import estimate, plots
from lsjax._methods.power.geometry import VesselDays
from lsjax._methods.power.logbook import AXES, Logbook, read_logbook
from lsjax._methods.power.notes import assumption_notes, link_notes, record_notes
from lsjax._methods.power.tables import (
    Powers,
    covariance_table,
    group_tables,
    observation_table,
    vessel_table,
)
from lsjax._methods.power.variogram import CURVES, VariogramCurve, estimate_variogram, fit_curve
from lsjax._report.result import Result, check_output, saved
from lsjax._support.files import PathLike
from lsjax._support.mistakes import (
    InputProblems,
    input_error,
    require_choice,
    require_count,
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
    _check_options(method, curve, distance, offset, level, steps_per_year)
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
    powers = _powers(logbook, local, catches, sets == sets[standard][0], standard, level)

    vessels = vessel_table(logbook, powers).assign(
        comparisons=local.links.sum(axis=1).astype(int), linked_set=sets + 1, reference=standard
    )
    groups = group_tables(logbook, powers) if "group" in logbook.columns else {}
    stock = stock or logbook.columns["catch"]
    tables = {
        "vessels": vessels,
        **groups,
        "variogram": variogram.assign(fitted=fitted(variogram["distance"].to_numpy())),
        "covariance": covariance_table(logbook, powers),
        "observations": observation_table(logbook, powers, stock, steps_per_year),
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
        **_describe(fitted),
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
    result = Result(
        "power",
        "Fishing power",
        summary=summary,
        tables=tables,
        shown=shown,
        plots=drawn,
        notes=notes,
    )
    return saved(result, out)


def density_interval(catch: float, nugget: float, level: float) -> list[float]:
    """What one day's catch says of the density there. The nugget is the variance of two catches."""
    factor = math.exp(stats.norm.ppf((1 + level) / 2) * math.sqrt(nugget / 2))
    return [catch / factor, catch * factor]


def _check_options(
    method: str, curve: str, distance: float, offset: float, level: float, steps_per_year: int
) -> None:
    require_choice("method", method, estimate.METHODS)
    require_choice("curve", curve, CURVES)
    require_count("steps_per_year", steps_per_year, most=366)
    problems = InputProblems()
    if not (isinstance(distance, Real) and 1e-6 < distance < 1e6):
        problems.add(f"must be a positive number of nautical miles, not {distance!r}", "distance")
    if not (isinstance(offset, Real) and 0 <= offset < math.inf):
        problems.add(f"must be a number of at least 0, not {offset!r}", "offset")
    problems.check_share("level", level)
    problems.raise_if_any()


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
    if reference is None or (not isinstance(reference, str) and len(reference) == 0):
        return sets == 0, []
    vessels = logbook.vessels
    chosen = np.zeros(len(vessels), bool)
    problems = InputProblems(logbook.name)
    for name in [reference] if isinstance(reference, str) else reference:
        matches = (vessels.map(fold) == fold(name)).any(axis=1).to_numpy()
        if not matches.any():
            advice = suggest(name, [*vessels["group"], *vessels["vessel"]])
            problems.add(f"there is no vessel or group '{name}'", "reference", advice)
        chosen |= matches
    problems.raise_if_any()
    compared = chosen & (np.bincount(sets)[sets] > 1)
    if not compared.any():
        cause = "no reference vessel was ever compared with another vessel"
        advice = "Choose another reference, or raise --distance."
        raise input_error(cause, "reference", advice, logbook.name)
    kept = chosen & (sets == np.bincount(sets[compared]).argmax())
    return kept, list(vessels["vessel"][chosen & ~kept])


def _powers(
    logbook: Logbook,
    local: estimate.LocalEquations,
    catches: VesselDays,
    linked: np.ndarray,
    reference: np.ndarray,
    level: float,
) -> Powers:
    freedom = round(local.contrasts[linked].sum()) - (int(linked.sum()) - 1)
    if freedom < 1:
        cause = "too few comparisons among the linked vessels to measure their error"
        raise input_error(cause, "", "Give more days, or raise --distance.", logbook.name)
    overall = estimate.overall_equations(catches)
    sets = estimate.linked_sets(overall)
    return Powers(
        estimate.solve(local, linked, reference),
        estimate.solve(overall, sets == sets[reference][0], reference),
        estimate.covariance_of(local, linked, reference),
        freedom,
        level,
    )


def _describe(curve: VariogramCurve) -> dict[str, object]:
    extent = math.nan if curve.shape == "flat" else float(curve.range)
    sill = curve.nugget + curve.rise
    return {"curve": curve.shape, "nugget": curve.nugget, "sill": sill, "range": extent}
