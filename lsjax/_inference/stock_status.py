"""How the stocks of a fit stand, and how its catches add up.

An interval is read from the fit's `draws`. That of a fit by squares is exp(log estimate ± t ·
standard error), from its `sandwich`.
"""

import math

import numpy as np
import pandas as pd

from lsjax._fitting.derived import DERIVED, reported
from lsjax._inference.solution import Solution
from lsjax._support.mistakes import InputError, listed
from lsjax._tables.write import grid_table

QUANTITIES = ("biomass", "depletion", "b_over_bmsy", "f_over_fmsy", "msy")
LEVEL = 0.95
WIDEST_SPAN = 10
"""The factor between an interval's ends, past which SPiCT's guidelines reject an estimate."""

_WIDEST = math.log(1000)


def stock_status(solution: Solution, always: bool = False) -> tuple[pd.DataFrame, list[str]]:
    """A row for each stock and year, and notes on the intervals. A large fit by squares only has
    intervals if they are `always` wanted."""
    problem, notes = solution.problem, []
    value, (low, high) = None, (np.nan, np.nan)
    count, series = len(problem.names), len(problem.spec.structure.series)
    size = count * (len(problem.data.points) + (2 + series) * count)
    if size > problem.conventions.most_cells_in_report and not always:
        notes.append("This fit is too large for intervals in its report: run `lsjax identify`.")
    else:
        try:
            linear = solution.linear
        except InputError as error:
            notes.append(f"The stocks have no intervals: {error.problems[0].cause}.")
        else:
            value, (low, high) = linear.derived, derived_interval(solution, LEVEL)
    if value is None:
        run = problem.evaluated(solution.values[None], "derived")
        value = reported(problem.spec, run.derived)[:, 0]
    clock, stocks = problem.spec.clock, problem.spec.structure.stocks
    years = np.arange(clock.start, clock.end + 1)
    ends = np.reshape(np.broadcast_arrays(value, low, high), (3, len(DERIVED), len(years), -1))
    columns = {
        name + suffix: ends[end, DERIVED.index(name)].T
        for name in QUANTITIES
        for end, suffix in enumerate(("", "_low", "_high"))
    }
    table = grid_table({"stock": stocks, "year": years}, **columns)
    has_blanks = np.isnan([*columns.values()]).any((0, 2))
    if (lacking := listed(np.array(stocks)[has_blanks])) and not notes:
        cause = "the data do not bound them, or are too few to estimate their own errors"
        notes.append(f"Some intervals are empty for {lacking}: {cause}.")
    exact = [k for k in stocks if f"stocks.{k}.deviations" not in problem.spec.quantities]
    if exact and table["depletion_low"].notna().any():
        notes.append(
            f"Intervals take {listed(exact)} to follow the equation exactly. Real stocks do not, "
            'so they are too narrow: give a stock `deviations`, with criterion = "deviance".'
        )
    return table, notes


def derived_interval(solution: Solution, level: float) -> np.ndarray:
    """The low and the high end of each derived value, or NaN where the data do not bound it."""
    linear = solution.linear
    value, spread = linear.derived, linear.derived_spread
    half_width = spread.half_width(level)
    is_bounded = (value == 0) | (~spread.flat & (half_width < _WIDEST))
    if solution.problem.observation_model.is_likelihood:
        return np.where(is_bounded, solution.draws.interval(level), np.nan)
    factor = np.exp(np.where(value == 0, 0, np.where(is_bounded, half_width, np.nan)))
    return np.array([value / factor, value * factor])


def spans(solution: Solution) -> pd.DataFrame:
    """Row for row with `stock_status`: the factor between the ends of each interval as the data and
    the priors alone would make it, before any error of the model. It is infinite if they set none.
    """
    spread = solution.linear.derived_spread
    half_width = np.where(solution.linear.derived == 0, 0, spread.half_width(LEVEL))
    is_bounded = (~spread.flat | (half_width == 0)) & (half_width < _WIDEST)
    factors = np.exp(2 * np.where(is_bounded, half_width, np.inf))
    by_kind = factors.reshape(len(DERIVED), -1, len(solution.spec.structure.stocks))
    return pd.DataFrame({name: by_kind[DERIVED.index(name)].T.ravel() for name in QUANTITIES})


def undetermined(solution: Solution, status: pd.DataFrame) -> pd.DataFrame:
    """Marks the estimates of which the fit says too little for a point to be quoted. None is
    marked if no interval was sought."""
    if not solution.is_linearised:
        return pd.DataFrame(False, status.index, list(QUANTITIES))
    return spans(solution).loc[status.index] > WIDEST_SPAN


def catch_account(solution: Solution) -> pd.DataFrame:
    """By stock: the `observed` catch of the model's fleets and the `fitted` catch that they would
    take in the same steps, all that was `removed`, and what the stock could not supply."""
    spec, outcome, table = solution.problem.spec, solution.outcome, solution.observations.table
    names, first = spec.structure, spec.clock.burn_in_years
    pairs = list(zip(table["stratum"].to_numpy(), table["stock"].to_numpy(), strict=True))
    places = {x: place for place, x in enumerate(names.landings) if x[0] not in spec.indices}
    landing = np.array([places.get(pair, -1) for pair in pairs])
    seen = (landing >= 0) & ~np.isnan(table["catch"] + table["effort"]).to_numpy()
    year, period, catch = (table[name].to_numpy()[seen] for name in ("year", "period", "catch"))
    steps = np.asarray(outcome.landing_catch)[..., 0]
    steps = np.concatenate([steps.sum(1, keepdims=True), steps], axis=1)
    stock = np.array([names.stocks.index(name) for _, name in names.landings], int)[landing[seen]]
    both = catch, steps[year - spec.clock.years[0], period, landing[seen]]
    is_seen = np.isin(range(count := len(names.stocks)), stock)
    observed, fitted = (np.where(is_seen, np.bincount(stock, x, count), np.nan) for x in both)
    columns = {"stock": names.stocks, "observed": observed, "fitted": fitted}
    columns["ratio"] = fitted / np.where(observed > 0, observed, np.nan)
    removed = outcome.stock_catch + outcome.outside_catch
    lost = {"removed": removed, "not_supplied": outcome.shortfall}
    return pd.DataFrame(columns | {k: np.sum(x[first:], axis=(0, 1, 3)) for k, x in lost.items()})
