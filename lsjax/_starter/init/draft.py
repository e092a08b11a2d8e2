"""Starting values from the observations, by regressions that mirror the model's equations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lsjax._engine.curves import FORMULAS
from lsjax._fitting.gaps import CatchSeries, yearly_level
from lsjax._starter.init.assessments import Anchors
from lsjax._starter.init.habits import (
    RESPONSE,
    RESPONSE_OF_FLEETS,
    Closures,
    FleetDraft,
    find_closures,
    fleet_draft,
)
from lsjax._starter.init.money import Money
from lsjax._starter.init.shapes import Axis, Shape, find_shape
from lsjax._support.mistakes import input_error
from lsjax._tables.observations import Frame, Observations

PRIORS = {"capacity": (10.0, 2.0), "growth": (0.4, 0.8), "initial_depletion": (0.7, 0.5)}
"""Medians, and standard deviations of the logarithms, in the units of `StockDraft.units`."""
PEAK = (0.4, 0.2)
"""The mean of assessed stocks (Thorson and others 2012), and a spread of its logarithm."""
POOLED_FLEET = "fleet"

_EXPONENT = float(FORMULAS["shape"](np, (), (), [PEAK[0]]))
"""Pella and Tomlinson's n for that peak."""
_LEAST_SHARE_OF_A_METIER = 2e-4
"""Of a stock's catch. With fleets, less is left to its `other_catch`."""
_TRIED = (np.geomspace(60, 1.5, 60), [0.1, 0.2, 0.4, 0.8], [0.2, 0.4, 0.7, 1.0])
"""The values tried for each of the `PRIORS`."""
_LOWEST_BIOMASS = 0.08
_LEAST_YEARLY_ERROR = 0.125
_SMOOTHED_YEARS, _LEAST_FIRST_LEVEL = 5, 0.1
_ONE_IN_A_HUNDRED, _LARGE_GAP = 2.33, 0.3


@dataclass(frozen=True)
class StockDraft:
    capacity: float
    growth: float
    initial_depletion: float
    largest_catch: float
    """In one year. 0 if the stock is never caught."""
    strata_differ: bool = False
    """Whether the gaps between its strata's yearly rates are large or lasting."""
    first_level: float = 1.0
    """Its first CPUE, as a share of its highest."""

    @property
    def units(self) -> dict[str, float]:
        """Of the `PRIORS`. The prior of the first depletion is thus one on the highest biomass."""
        return dict(zip(PRIORS, (self.largest_catch, 1.0, self.first_level), strict=True))


@dataclass(frozen=True)
class TacticDraft:
    closures: Closures
    catchability: dict[str, Shape]
    appeal: Shape | None
    """None if the table gives it no effort: it is then an index, or only a source of catches."""
    shares: dict[str, float]
    """Of each stock's catch."""


@dataclass(frozen=True)
class Draft:
    frame: Frame
    stocks: dict[str, StockDraft]
    tactics: dict[str, TacticDraft]
    strategies: dict[str, FleetDraft]
    money: Money
    points: int
    """How many observations will be scored."""
    catches: pd.DataFrame
    """By year and stock, with gaps filled."""
    rates: dict[str, pd.DataFrame]
    """Each stock's CPUEs, by year and stratum."""
    anchors: Anchors

    @property
    def with_effort(self) -> dict[str, TacticDraft]:
        return {name: own for name, own in self.tactics.items() if own.appeal is not None}


@dataclass(frozen=True)
class _Grid:
    """The observations by step, stratum and stock. A yearly row is spread over its steps."""

    axis: Axis
    effort: np.ndarray
    catch: np.ndarray
    cpue: np.ndarray
    yearly: np.ndarray

    def once(self, values: np.ndarray, stratum: int) -> np.ndarray:
        """A stratum's column, with each observation at one step only."""
        repeats = self.axis.periods != (self.axis.steps_per_year + 1) // 2
        return np.where(self.yearly[stratum] & repeats, np.nan, values[:, stratum])


def draft(observations: Observations, frame: Frame, anchors: Anchors) -> Draft:
    grid = _on_grid(observations, frame)
    _check(observations, grid)
    is_fleet = np.ravel((grid.effort > 0).any(0))
    fished = (grid.effort > 0) | (grid.catch > 0).any(2) | ~np.isnan(grid.cpue).all(2)
    catches = CatchSeries.of(observations.table, frame.start, frame.steps_per_year)
    unfinished = catches.unfinished_strata()
    closures = [Closures()] * len(is_fleet)
    for e in np.flatnonzero(is_fleet).tolist():
        idle, goes_on = grid.effort[:, e] == 0, list(frame.caught)[e] in unfinished
        closures[e] = find_closures(grid.axis, fished[:, e], idle, frame.start, goes_on)
    is_open = np.column_stack([x.is_open(grid.axis) for x in closures])
    seen = np.where(is_open, grid.effort, np.nan)
    effort = _filled(seen) * is_open
    weights = np.where(is_fleet, np.maximum(effort, 1e-9), 1)
    weights = np.where(grid.effort > 0, grid.effort, weights)
    landed = np.nansum(grid.catch, axis=0)
    shares, strata = landed / np.maximum(landed.sum(0), 1e-300), list(frame.caught)
    is_slight = (shares < _LEAST_SHARE_OF_A_METIER) & (shares < shares.max(1, keepdims=True))
    is_slight &= is_fleet[:, None] & bool(frame.fleet_of)
    stocks, catchability, rates = _catches(grid, weights, frame.stocks, is_slight, anchors)
    money, revenue = Money.of(observations, frame.fleet_of), np.zeros_like(weights)
    for (e, stock), rate in rates.items():
        revenue[:, e] += rate * money.per_catch(strata[e], stock, grid.axis.years)
    fleet_of, strategies = np.array([frame.fleet_of.get(x, POOLED_FLEET) for x in strata]), {}
    response = RESPONSE_OF_FLEETS if frame.fleet_of else RESPONSE
    for name in dict.fromkeys(fleet_of[is_fleet].tolist()):
        used = np.flatnonzero(is_fleet & (fleet_of == name)).tolist()
        observed = np.column_stack([grid.once(seen, e) for e in used])
        metiers = {strata[e]: closures[e] for e in used}
        by_step = (observed, effort[:, used], revenue[:, used])
        strategies[name] = fleet_draft(grid.axis, metiers, by_step, response)
    appeals = {name: x for fleet in strategies.values() for name, x in fleet.appeals.items()}
    of_stocks = [dict(zip(frame.stocks, row, strict=True)) for row in shares.tolist()]
    parts = zip(closures, catchability, map(appeals.get, strata), of_stocks, strict=True)
    tactics = {name: TacticDraft(*part) for name, part in zip(strata, parts, strict=True)}
    points = int((~np.isnan(grid.cpue)).sum() + (~np.isnan(grid.effort)).sum())
    yearly = pd.DataFrame(catches.whole.sum(2).T, catches.years, catches.series["stock"])
    yearly = yearly.T.groupby(level=0).sum().T.reindex(columns=frame.stocks, fill_value=0.0)
    rates_of = (_yearly_rates(grid.axis, cpue, weights) for cpue in np.moveaxis(grid.cpue, 2, 0))
    frames = (pd.DataFrame(x, np.unique(grid.axis.years), strata) for x in rates_of)
    cpues = dict(zip(frame.stocks, frames, strict=True))
    return Draft(frame, stocks, tactics, strategies, money, points, yearly, cpues, anchors)


def _check(observations: Observations, grid: _Grid) -> None:
    if not (grid.cpue > 0).any():
        advice = "Check the columns of catch and effort. Catches alone do not show a stock's state."
        cause = "no row has both a catch and an effort, or an index"
        raise input_error(cause, "", advice, observations.name)
    if len(observations.table.drop_duplicates(["year", "period"])) == 1:
        advice = "A fit needs series that run over several steps."
        raise input_error("covers a single step of time", "", advice, observations.name)


def _catches(
    grid: _Grid, weights: np.ndarray, names: Sequence[str], is_slight: np.ndarray, anchors: Anchors
) -> tuple[dict[str, StockDraft], list[dict[str, Shape]], dict[tuple[int, str], np.ndarray]]:
    """The stocks, each stratum's catchabilities, and the CPUE that each gives at each step."""
    stocks, rates = {}, {}
    catchability: list[dict[str, Shape]] = [{} for _ in weights.T]
    for k, name in enumerate(names):
        cpue, catch = grid.cpue[:, :, k], grid.catch[:, :, k]
        known = np.where(np.isnan(catch).all(1), np.nan, np.nansum(catch, axis=1))
        stocks[name], biomass = _stock(grid.axis, _filled(known[:, None])[:, 0], cpue, weights)
        if name in anchors:
            stocks[name], biomass = _as_assessed(stocks[name], biomass, anchors[name], grid.axis)
        for e in np.flatnonzero((cpue > 0).any(0) & ~is_slight[:, k]).tolist():
            own = grid.once(cpue, e)
            # A season that the rates do not show by themselves would only mend this rough biomass.
            shown = find_shape(grid.axis, own, np.ones_like(biomass), weights[:, e]).season
            shape = find_shape(grid.axis, own, biomass, weights[:, e], bool(shown))
            catchability[e][name] = shape
            rates[e, name] = biomass * np.exp(grid.axis.values(shape))
    return stocks, catchability, rates


def _on_grid(observations: Observations, frame: Frame) -> _Grid:
    table, steps = observations.table, frame.steps_per_year
    years = np.arange(frame.start, frame.end + 1)
    axis = Axis(years.repeat(steps), np.tile(np.arange(1, steps + 1), len(years)), steps)
    year, period = table["year"].to_numpy() - frame.start, table["period"].to_numpy()
    stratum = table["stratum"].map({name: e for e, name in enumerate(frame.caught)}).to_numpy(int)
    stock = table["stock"].map({name: k for k, name in enumerate((*frame.stocks, ""))})
    effort = np.full((len(years), steps + 1, len(frame.caught)), np.nan)
    catch, cpue = np.full((2, *effort.shape, len(frame.stocks) + 1), np.nan)
    parts, place = np.where(period == 0, steps, 1), (year, period, stratum, stock.to_numpy(int))
    given = table["effort"].where(table["stratum"].isin(observations.with_effort))
    effort[place[:3]] = given / parts
    catch[place], cpue[place] = table["catch"] / parts, table["cpue"]
    by_step = (np.fmax(x[:, 1:], x[:, :1]) for x in (effort, catch, cpue))
    effort, catch, cpue = (x.reshape(-1, *x.shape[2:]) for x in by_step)
    yearly = np.isin(np.arange(len(frame.caught)), stratum[period == 0])
    return _Grid(axis, effort, catch[:, :, :-1], cpue[:, :, :-1], yearly)


def _filled(values: np.ndarray) -> np.ndarray:
    """Each column with its gaps bridged, or 0 throughout if it is empty."""
    steps, filled = np.arange(len(values)), np.zeros_like(values)
    for column, seen in enumerate(~np.isnan(values.T)):
        if seen.any():
            filled[:, column] = np.interp(steps, steps[seen], values[seen, column])
    return filled


def _stock(
    axis: Axis, catch: np.ndarray, cpue: np.ndarray, weights: np.ndarray
) -> tuple[StockDraft, np.ndarray]:
    """The stock that, with its priors, best follows each year's CPUE under these
    catches. Also gives its biomass."""
    steps = axis.steps_per_year

    def yearly(values: np.ndarray) -> np.ndarray:
        return np.nansum(values.reshape(-1, steps, *values.shape[1:]), axis=1)

    if (largest := float(yearly(catch).max())) == 0:
        return StockDraft(1.0, PRIORS["growth"][0], 1.0, 0.0), np.ones(len(catch))
    rates = _yearly_rates(axis, cpue, weights)
    tried, first_level = [x.ravel() for x in np.meshgrid(*_TRIED)], _first_level(rates)
    misfit = sum(
        np.square(np.log(x / median / unit) / sd)
        for x, unit, (median, sd) in zip(tried, (1, 1, first_level), PRIORS.values(), strict=True)
    )
    capacity, growth = largest * tried[0], tried[1]
    share = np.tile(tried[2], (len(catch) + 1, 1))
    for step, taken in enumerate(catch):
        room = (1 - share[step] ** (_EXPONENT - 1)) * _EXPONENT / 2 / (_EXPONENT - 1)
        grown = share[step] * (1 + growth / steps * room)
        share[step + 1] = np.maximum(grown - taken / capacity, _LOWEST_BIOMASS)
    mean = (share[1:] + share[:-1]) / 2
    logarithm = np.log(yearly(mean))
    for series in rates.T[(rates > 0).any(0)]:
        gaps = logarithm[series > 0] - np.log(series[series > 0, None])
        misfit = misfit + len(gaps) * np.log(gaps.var(0) + _LEAST_YEARLY_ERROR**2)
    best = np.argmin(np.where(share.min(0) > _LOWEST_BIOMASS, misfit, np.inf))
    size, rate, first = (float(x[best]) for x in (capacity, growth, tried[2]))
    stock = StockDraft(size, rate, first, largest, _gaps_matter(rates), first_level)
    return stock, stock.capacity * mean[:, best]


def _as_assessed(
    stock: StockDraft, biomass: np.ndarray, anchor: pd.DataFrame, axis: Axis
) -> tuple[StockDraft, np.ndarray]:
    """The stock and its biomass by step, moved to where its assessment has them."""
    assessed, ratio = anchor["biomass"], anchor["b_over_bmsy"]
    if not len(bmsy := (assessed / ratio).dropna()):
        capacity = np.fmax(stock.capacity * assessed.max() / biomass.max(), assessed.max())
        bmsy = pd.Series([PEAK[0] * (stock.capacity if np.isnan(capacity) else capacity)])
    if not len(ends := assessed.fillna(ratio * bmsy.median()).dropna()):
        return stock, biomass
    capacity, middles = bmsy.median() / PEAK[0], (axis.periods - 0.5) / axis.steps_per_year
    biomass = np.interp(axis.years - 1 + middles, ends.index, ends)
    first = round(float(np.clip(biomass[0] / capacity, 0.02, 1.9)), 3)
    level = first / PRIORS["initial_depletion"][0]
    return replace(stock, capacity=capacity, initial_depletion=first, first_level=level), biomass


def _yearly_rates(axis: Axis, cpue: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """By year and stratum, and 0 where there is none."""
    parts = np.array([cpue * weights, ~np.isnan(cpue) * weights])
    sums, totals = np.nansum(parts.reshape(2, -1, axis.steps_per_year, cpue.shape[1]), axis=2)
    return sums / np.maximum(totals, 1e-300)


def _first_level(rates: np.ndarray) -> float:
    """From rates by year and stratum, in running means. 1 if the first years have none."""
    by_year, years = yearly_level(pd.DataFrame(rates)), min(_SMOOTHED_YEARS, len(rates) // 3 + 1)
    means = by_year.rolling(years, min_periods=years // 2 + 1).mean().iloc[years - 1 :]
    gap = np.nan_to_num(means.iloc[0] - means.max())
    return round(max(float(np.exp(gap)), _LEAST_FIRST_LEVEL), 2)


def _gaps_matter(rates: np.ndarray) -> bool:
    """From rates by year and stratum: whether the strata's gaps from each other are large, or have
    an autocorrelation that chance would give under once in a hundred times."""
    if (rates > 0).sum(1).max() < 2:
        return False
    logs = pd.DataFrame(rates).where(rates > 0).pipe(np.log)
    logs = logs[logs.count(axis=1) > 1].dropna(axis=1, how="all").reindex(logs.index)
    gaps = logs - logs.mean()
    for _ in range(10):  # a two-way fit, since strata come and go
        gaps = gaps.sub(gaps.mean(axis=1), axis=0)
        gaps = gaps - gaps.mean()
    sizes = gaps.std()
    gaps = gaps / sizes.where(sizes > 1e-6)
    # Von Neumann's ratio: without memory, half a squared change is 1 on average.
    memory, strata = 1 - (gaps.diff() ** 2 / 2).stack().dropna(), gaps.shape[1]
    if memory.empty:
        return False
    # The gaps sum to 0, so one stratum's adds nothing to the others'.
    count = len(memory) * (strata - 1) / strata + 3
    large = sizes.median() * np.sqrt(strata / (strata - 1)) > _LARGE_GAP
    return bool(large or memory.mean() * np.sqrt(count) > _ONE_IN_A_HUNDRED)
