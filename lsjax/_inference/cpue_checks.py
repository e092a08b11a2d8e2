"""Checks of whether CPUE can be taken to follow the stock."""

import math
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from lsjax._inference.solution import Solution
from lsjax._inference.status_checks import Check
from lsjax._support.mistakes import listed

_NOTABLE_TREND, _NOTABLE_CONFLICT = math.log(1.3), math.log(1.5)
_FEWEST_SHARED_YEARS, _LEAST_SHARE_OF_CATCH, _SIGNIFICANCE = 6, 0.02, 0.01

_Implied = dict[tuple[str, str], np.ndarray]
"""By stock and stratum, a biomass for each year of the clock, or NaN."""


def cpue_checks(solution: Solution) -> list[Check]:
    implied = _implied_biomass(solution)
    return [_catchability_trend(solution, implied), _conflicts(implied)]


def _catchability_trend(solution: Solution, implied: _Implied) -> Check:
    """Compares the range of the catchability that the strata share with that of the biomass. One
    tactic that spans those years without the trend is enough to show the stock's own."""
    spec, found = solution.spec, []
    biomass = np.log(np.maximum(solution.outcome.mean_biomass.mean(1)[..., 0], 1e-300))
    for k, stock in enumerate(spec.structure.stocks):
        logs = {}
        for tactic, stratum in spec.structure.stratum_of.items():
            node = spec.quantities.get(f"tactics.{tactic}.catches.{stock}.catchability")
            if node is not None and (stock, stratum) in implied:
                yearly = np.broadcast_to(node.values().mean(1), spec.clock.years.shape)
                is_seen = ~np.isnan(implied[stock, stratum]) & (yearly > 0)
                logs[tactic] = pd.Series(np.log(yearly[is_seen]), spec.clock.years[is_seen])
        if stock in spec.plan.anchored or not any(x.nunique() > 1 for x in logs.values()):
            continue
        curves = pd.DataFrame(logs).sort_index()
        # By changes from year to year, since strata come and go.
        shared = curves.diff().mean(axis=1).fillna(0).cumsum()
        change, of_stock = _range(shared), np.ptp(biomass[shared.index - spec.clock.years[0], k])
        is_shown = any(
            _range(x.dropna()) < _NOTABLE_TREND / 2 and _range(shared[x.notna()]) > change / 2
            for _, x in curves.items()
        )
        if change > max(_NOTABLE_TREND, of_stock / 2) and not is_shown:
            found.append(f"{stock} ({math.exp(change):.1f}-fold, against {math.exp(of_stock):.1f})")
    if not found:
        return Check("catchability_trend", "pass", "No catchability trend stands in for a stock.")
    finding = f"Catchability, more than the stock, may explain CPUE: {listed(found)}."
    advice = "Catches cannot tell the two apart. Keep a trend only if you know it from elsewhere."
    return Check("catchability_trend", "warn", finding, advice)


def _range(yearly: pd.Series) -> float:
    smooth = yearly.rolling(3, min_periods=1).mean()
    return smooth.max() - smooth.min()


def _conflicts(implied: _Implied) -> Check:
    """Two series conflict if the ratio of the biomasses that they imply has a trend or a step, or
    if those move oppositely. The tests share their level among the pairs, and the dates."""
    logs, found = {key: np.log(np.where(x > 0, x, np.nan)) for key, x in implied.items()}, []
    pairs = [(a, b) for a, b in combinations(sorted(logs), 2) if a[0] == b[0]]
    for one, other in pairs:
        years = np.flatnonzero(~np.isnan(logs[one] + logs[other]))
        first, second, level = logs[one][years], logs[other][years], _SIGNIFICANCE / len(pairs)
        if len(years) < _FEWEST_SHARED_YEARS or min(first.std(), second.std()) < 1e-9:
            continue
        trend, chance = _regression(years, first - second)
        change, is_after = abs(trend) * np.ptp(years), years >= years[2:-1, None]
        steps, chances = _regression(is_after, first - second)
        slope, of_slope = _regression(first, second)
        is_trend = change > _NOTABLE_CONFLICT and chance < level
        is_step = ((abs(steps) > _NOTABLE_CONFLICT) & (chances < level / len(steps))).any()
        if is_trend or is_step or (slope < 0 and of_slope / 2 < level):
            found.append((change, f"{one[1]} and {other[1]} on {one[0]}"))
    if not found:
        return Check("indices_agree", "pass", "No two series of a stock conflict.")
    finding = f"Trends of CPUE conflict: {listed([x for _, x in sorted(found)[::-1]], 2)}."
    advice = "They cannot both follow the stock. Fit with each at a weight of 0, and report both."
    return Check("indices_agree", "warn", finding, advice)


def _regression(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slope of y on x, or on each of its rows, and the two-sided p value of its t test."""
    x, y = x - x.mean(-1, keepdims=True), y - y.mean()
    slope = x @ y / np.square(x).sum(-1)
    unexplained = np.clip(1 - slope * (x @ y) / max(y @ y, 1e-300), 0, 1)
    return slope, special.betainc(len(y) / 2 - 1, 0.5, unexplained)


def _implied_biomass(solution: Solution) -> _Implied:
    """By year, for each stock and stratum that has a say in the stock: the fitted biomass times
    observed over fitted CPUE. So what the model explains, such as a change of tactics or of
    season, is no conflict. A catchability's deviations explain nothing, and are left out."""
    problem, spec, values = solution.problem, solution.problem.spec, solution.values.copy()
    drifts = [path for x in spec.deviations if ".catchability." in x.path for path in x.paths]
    values[[problem.places[path] for path in drifts]] = 0
    fitted, outcome = problem.run(values) if drifts else (solution.predicted, solution.outcome)
    points, names, years = problem.data.points, spec.structure, spec.clock.years
    row, effort, value = (points[name].to_numpy() for name in ("row", "effort", "value"))
    sums, trips = np.zeros((len(names.series), len(years), 3)), np.nan_to_num(effort, nan=1)
    parts = (value * trips, problem.observation_model.natural(fitted) * trips, value * effort)
    np.add.at(sums, (row, points["year"].to_numpy() - years[0]), np.nan_to_num(parts).T)
    observed, expected, landed = sums.transpose(2, 0, 1)
    biomass, implied = np.asarray(outcome.mean_biomass).mean(1)[..., 0], {}
    stocks = np.array([""] * len(names.strata) + [stock for _, stock in names.landings])
    landed = landed.sum(1) * (is_weighted := problem.data.weights() > 0)
    for place, (stratum, stock) in enumerate(names.landings, len(names.strata)):
        is_minor = 0 < landed[place] < _LEAST_SHARE_OF_CATCH * landed[stocks == stock].sum()
        if is_weighted[place] and observed[place].any() and not is_minor:
            ratio = observed[place] / np.where(expected[place] > 0, expected[place], np.nan)
            implied[stock, stratum] = ratio * biomass[:, names.stocks.index(stock)]
    return implied
