"""Starting values from the observations, by regressions that mirror the model's equations."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lsjax._errors import input_error
from lsjax._tables.observations import Frame, Observations
from lsjax._workflow.starter.closures import Closures, find_closures
from lsjax._workflow.starter.shapes import Axis, Regression, Shape

BURN_IN_YEARS = 2
INERTIA = 0.1
RESPONSE = 0.25
"""Sensitivity times the mean revenue of a trip. Weak, so that the fit has to show it."""

_SPARE_TRIPS = 2.0
_GROWTHS = np.array([0.5, 0.25, 1.0])
_CAPACITIES = np.geomspace(30, 2, 17)
"""In years of the largest yearly catch."""
_LOWEST_BIOMASS = 0.15


@dataclass(frozen=True)
class Stock:
    capacity: float
    growth: float
    largest_catch: float
    """In one year. 0 if the stock is never caught."""


@dataclass(frozen=True)
class Tactic:
    closures: Closures
    catchability: dict[str, Shape]
    appeal: Shape
    """Sensitivity times what the tactic saves in cost against staying ashore."""
    has_effort: bool


@dataclass(frozen=True)
class Draft:
    frame: Frame
    stocks: dict[str, Stock]
    tactics: dict[str, Tactic]
    trips: float
    """Of the whole fleet in one step, those not made included."""
    revenue: float
    """Of the average trip, with every price at 1."""


@dataclass(frozen=True)
class _Grid:
    """The observations by step, stratum and stock. A yearly row is spread over its steps."""

    axis: Axis
    effort: np.ndarray
    cpue: np.ndarray
    yearly: np.ndarray

    def once(self, values: np.ndarray, stratum: int) -> np.ndarray:
        """A series with each observation at one step only."""
        repeats = self.axis.periods != (self.axis.steps_per_year + 1) // 2
        return np.where(self.yearly[stratum] & repeats, np.nan, values)


def draft(observations: Observations, frame: Frame) -> Draft:
    grid = _on_grid(observations, frame)
    axis, strata = grid.axis, range(len(frame.caught))
    if not (grid.cpue > 0).any():
        advice = "Check the columns of catch and effort."
        raise input_error("no row has both a catch and an effort", "", advice, observations.name)
    fished = (grid.effort > 0) | ~np.isnan(grid.cpue).all(2)
    closures = [
        find_closures(axis, fished[:, e], grid.effort[:, e] == 0, frame.start) for e in strata
    ]
    is_open = np.column_stack([own.is_open(axis) for own in closures])
    has_effort = (grid.effort > 0).any(0)
    stand_in = np.median(grid.effort[grid.effort > 0]) if has_effort.any() else 1.0
    effort = _filled(np.where(has_effort, np.where(is_open, grid.effort, np.nan), stand_in))
    effort *= is_open

    stocks, revenue = {}, np.zeros_like(effort)
    catchability: list[dict[str, Shape]] = [{} for _ in strata]
    for k, name in enumerate(frame.stocks):
        cpue = grid.cpue[:, :, k]
        stocks[name], biomass = _stock(axis, (effort * _filled(cpue)).sum(1), cpue)
        for e in np.flatnonzero((cpue > 0).any(0)):
            regression = Regression(axis, grid.once(cpue[:, e], e), np.log(biomass), is_cpue=True)
            catchability[e][name] = shape = regression.shape(most_trends=1)
            revenue[:, e] += biomass * np.exp(axis.values(shape))

    trips = _SPARE_TRIPS * effort.sum(1).max()
    mean_revenue = float((revenue * effort).sum() / effort.sum())
    remembered = partial(_remembered, steps=axis.steps_per_year)
    offset = np.log(trips - effort.sum(1))[:, None] + RESPONSE * remembered(
        revenue / mean_revenue - 1
    )
    tactics = {}
    for e, name in enumerate(frame.caught):
        seen = grid.once(grid.effort[:, e] if has_effort[e] else effort[:, e], e)
        seen = np.where(is_open[:, e], seen, np.nan)
        regression = Regression(axis, seen, offset[:, e], is_cpue=False, lagged=remembered)
        appeal = regression.shape(most_trends=2) if (seen > 0).any() else Shape(0.0)
        tactics[name] = Tactic(closures[e], catchability[e], appeal, bool(has_effort[e]))
    return Draft(frame, stocks, tactics, float(trips), mean_revenue)


def _on_grid(observations: Observations, frame: Frame) -> _Grid:
    table, steps, first = observations.table, frame.steps_per_year, frame.start - BURN_IN_YEARS
    years = np.arange(first, frame.end + 1)
    axis = Axis(years.repeat(steps), np.tile(np.arange(1, steps + 1), len(years)), steps)
    year, period = table["year"].to_numpy() - first, table["period"].to_numpy()
    stratum = table["stratum"].map({name: e for e, name in enumerate(frame.caught)}).to_numpy(int)
    stock = table["stock"].map({name: k for k, name in enumerate((*frame.stocks, ""))})
    effort = np.full((len(years), steps + 1, len(frame.caught)), np.nan)
    cpue = np.full((*effort.shape, len(frame.stocks) + 1), np.nan)
    effort[year, period, stratum] = table["effort"] / np.where(period == 0, steps, 1)
    cpue[year, period, stratum, stock.to_numpy(int)] = table["cpue"]
    effort, cpue = (np.fmax(x[:, 1:], x[:, :1]).reshape(-1, *x.shape[2:]) for x in (effort, cpue))
    yearly = np.isin(np.arange(len(frame.caught)), stratum[period == 0])
    return _Grid(axis, effort, cpue[:, :, :-1], yearly)


def _filled(values: np.ndarray) -> np.ndarray:
    """Each column with its gaps bridged, or 0 throughout if it is empty."""
    steps, filled = np.arange(len(values)), np.zeros_like(values)
    for column, seen in enumerate(~np.isnan(values.T)):
        if seen.any():
            filled[:, column] = np.interp(steps, steps[seen], values[seen, column])
    return filled


def _remembered(values: np.ndarray, steps: int) -> np.ndarray:
    """What fishers go by: the mean of the last step and of the same step a year ago."""
    now = np.arange(len(values))
    return (values[np.maximum(now - 1, 0)] + values[np.maximum(now - steps, 0)]) / 2


def _stock(axis: Axis, catch: np.ndarray, cpue: np.ndarray) -> tuple[Stock, np.ndarray]:
    """The stock whose depletion by these catches best follows catch per trip, and its biomass.

    It comes before the trends, so that they do not take a decline of the stock for their own.
    """
    steps = axis.steps_per_year
    largest = float(catch.reshape(-1, steps).sum(1).max())
    if largest == 0:
        return Stock(1.0, _GROWTHS[0], 0.0), np.ones(len(catch))
    growth, capacity = (x.ravel() for x in np.meshgrid(_GROWTHS, largest * _CAPACITIES))
    share = np.ones((len(catch) + 1, len(growth)))
    for step, taken in enumerate(catch):
        grown = share[step] * (1 + growth / steps * (1 - share[step]))
        share[step + 1] = np.maximum(grown - taken / capacity, _LOWEST_BIOMASS)
    logarithm = np.log((share[1:] + share[:-1]) / 2)
    misfit = np.zeros(len(growth))
    for series in cpue.T[(cpue > 0).any(0)]:
        misfit += (logarithm[series > 0] - np.log(series[series > 0, None])).var(0) * sum(
            series > 0
        )
    survives = share.min(0) > _LOWEST_BIOMASS
    best = np.argmin(np.where(survives, misfit, np.inf))
    stock = Stock(float(capacity[best]), float(growth[best]), largest)
    return stock, stock.capacity * np.exp(logarithm[:, best])
