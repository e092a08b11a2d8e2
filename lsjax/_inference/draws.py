"""A fit's one set of draws, from which every interval, band, risk and catch option is read.

The unknowns are drawn from Laplace's approximation, with Student's tails since the errors' own size
is an estimate. A stock's log biomasses are among them, so each draw keeps to the data up to its own
last state. Any `model_error` then moves its capacity and its growth, and leaves those biomasses.
"""

from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np

from lsjax._fitting.derived import DERIVED, reported
from lsjax._fitting.problem import FitProblem
from lsjax._fitting.residuals import Evaluation
from lsjax._inference.linear import Linearised
from lsjax._model.paths import matches

DRAWS = 2176
"""So that 2,000 are left if a few do not run."""
_MOST_TRIES = 4
_CORRECTIONS, _MOST_CORRECTED = 4, 0.5
_HIGHEST_HARVEST, _BEYOND_THE_FIT = 2.0, 1.5
"""A year's catch over the biomass at either of its ends, or so many times the best fit's highest.
The approximation knows nothing of the wall that a known catch is, so draws past it are refused."""


@dataclass(frozen=True, eq=False)
class Draws:
    problem: FitProblem
    linear: Linearised
    centre: np.ndarray
    moves: np.ndarray
    """By draw: from the best values, on the unknowns' scales."""

    @classmethod
    def about(
        cls, problem: FitProblem, values: np.ndarray, linear: Linearised, seed: int
    ) -> "Draws":
        random, space = np.random.default_rng([seed, DRAWS]), problem.space
        centre = space.scaled(values)
        moves = _possible_moves(problem, centre, linear, random)
        # A sensitivity multiplies revenue, so appeals make up for its value, not its logarithm.
        for place, column in enumerate(moves.T[: problem.structural]):
            if matches("strategies.*.sensitivity", problem.names[place]) and space.is_log[place]:
                column[:] = np.minimum(column, 0) + np.log1p(np.maximum(column, 0))
        np.clip(moves, space.low - centre, space.high - centre, out=moves)
        moves[:, : problem.structural] += _model_errors(problem, random)
        return cls(problem, linear, centre, moves)

    def interval(self, level: float) -> np.ndarray:
        """The low and the high end of each derived value. Its logarithm is all but linear in the
        unknowns, so this needs no run."""
        (ranked := self.linear.derived_moves(self.moves)).sort(axis=1)
        ranks = np.clip(np.array([1 - level, 1 + level]) / 2 * (DRAWS + 1) - 1, 0, DRAWS - 1)
        with np.errstate(over="ignore"):
            return self.linear.derived * np.exp(ranked[:, ranks.round().astype(int)].T)

    @cached_property
    def sample(self) -> "DrawnValues":
        """Those that run, and take no curve out of its range.

        A run ends a little off the straight line of `interval`, and is brought back to it. Each
        year's log biomass makes up for its own gap. A stock that has none can stray further, along
        a curved ridge, so the parameters move as they do with its last biomass among the draws.
        """
        problem, spec, space = self.problem, self.problem.spec, self.problem.space
        series, is_plain = problem.objective.deviations, ~problem.objective.has_log_biomass
        shape, biomass = (len(DERIVED), -1, spec.layout.stocks, DRAWS), DERIVED.index("biomass")
        aims = np.nan_to_num(self.linear.derived_moves(self.moves).reshape(shape)[biomass])
        best = self.linear.derived.reshape(*shape[:-1], 1)[biomass]
        pulls = np.linalg.lstsq(aims[-1, is_plain].T, self.moves)[0]
        scaled = self.centre + self.moves
        for _ in range(_CORRECTIONS if is_plain.any() else 1):
            with np.errstate(all="ignore"):
                run = problem.evaluated(space.unscaled(scaled), "derived")
                reached = reported(spec, run.derived)
                gaps = aims - np.log(reached.reshape(shape)[biomass] / best)
            gaps = np.nan_to_num(gaps).clip(-_MOST_CORRECTED, _MOST_CORRECTED)
            if is_plain.any():  # whose last biomass is steepest where it is lowest
                damped = gaps[-1, is_plain] * np.exp(np.minimum(aims[-1, is_plain], 0))
                ends = np.minimum(space.low, scaled), np.maximum(space.high, scaled)
                scaled = np.clip(scaled + damped.T @ pulls, *ends)
            for place, stock in enumerate(series.stock if series else ()):
                if stock < spec.layout.stocks:
                    end = problem.structural + (place + 1) * spec.layout.years
                    scaled[:, end - len(gaps) : end] += gaps[:, stock].T
        with np.errstate(over="ignore"):
            every = DrawnValues.of(problem, space.unscaled(scaled))
        return every.some(~np.isnan(every.evaluation.objective))


@dataclass(frozen=True, eq=False)
class DrawnValues:
    """Values of a fit's unknowns, one in each row, and what their runs give."""

    problem: FitProblem
    values: np.ndarray
    evaluation: Evaluation

    @classmethod
    def of(cls, problem: FitProblem, values: np.ndarray) -> "DrawnValues":
        return cls(problem, values, problem.evaluated(values, "objective", "derived", "deviations"))

    def some(self, chosen: np.ndarray) -> "DrawnValues":
        evaluation = jax.tree.map(lambda x: x[..., chosen], self.evaluation)
        return DrawnValues(self.problem, self.values[chosen], evaluation)

    def by_path(self) -> dict[str, np.ndarray]:
        """The numbers with which the model runs as each draw, `fitted_biomass` included."""
        problem, spec = self.problem, self.problem.spec
        columns = list(self.values.T[: problem.structural])
        if not problem.has_deviations:
            return {path: columns[problem.places[path]] for path in problem.paths}
        columns += [year for series in self.evaluation.deviations.swapaxes(0, 1) for year in series]
        found = {path: columns[problem.places[path]] for path in problem.paths}
        biomass = self.evaluation.derived[:, DERIVED.index("biomass")]
        for place in np.flatnonzero(problem.objective.has_log_biomass):
            path = f"stocks.{spec.structure.stocks[place]}.fitted_biomass"
            found |= zip((f"{path}.{x}" for x in spec.clock.years), biomass[:, place], strict=True)
        return found


def _possible_moves(
    problem: FitProblem, centre: np.ndarray, linear: Linearised, random: np.random.Generator
) -> np.ndarray:
    moves = linear.moves(random, DRAWS)
    overfishing = _overfishing(problem, centre, moves)
    for _ in range(_MOST_TRIES):  # and then the least extreme stay
        if not len(refused := np.flatnonzero(overfishing > 0)):
            break
        others = linear.moves(random, min(_MOST_TRIES * len(refused), DRAWS))
        theirs = _overfishing(problem, centre, others)
        chosen = np.argsort(theirs, kind="stable")[: len(refused)]
        is_better = theirs[chosen] < overfishing[refused]
        refused, chosen = refused[is_better], chosen[is_better]
        moves[refused], overfishing[refused] = others[chosen], theirs[chosen]
    return moves


def _overfishing(problem: FitProblem, centre: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """By how much each draw's log biomasses are too low for the known catches, or 0."""
    spec, series, worst = problem.spec, problem.objective.deviations, np.zeros(len(moves))
    stocks, years = spec.structure.stocks, spec.layout.years
    for place, stock in enumerate(series.stock if series else ()):
        if stock < len(stocks) and stocks[stock] in spec.known_catch:
            catch = np.nansum(spec.known_catch[stocks[stock]], axis=1)
            biomasses = problem.structural + place * years + np.arange(years)
            with np.errstate(divide="ignore"):
                harvest = np.log(np.maximum(catch, np.append(catch[1:], 0))) - centre[biomasses]
            most = max(np.log(_HIGHEST_HARVEST), harvest.max() + np.log(_BEYOND_THE_FIT))
            worst = np.maximum(worst, (harvest - most - moves[:, biomasses]).max(1))
    return worst


def _model_errors(problem: FitProblem, random: np.random.Generator) -> np.ndarray:
    """By draw and structural parameter, in logarithms. A number that is held fixed has none."""
    errors, stocks = np.zeros((DRAWS, problem.structural)), problem.spec.structure.stocks
    for stock, has_log_biomass in zip(stocks, problem.objective.has_log_biomass, strict=True):
        if has_log_biomass and (sds := problem.spec.plan.model_error.get(stock)):
            of_bmsy, of_msy = random.normal(0, [sds.b_over_bmsy, sds.msy], (DRAWS, 2)).T
            moves = {"capacity": of_bmsy, "initial_depletion": -of_bmsy, "growth": of_msy - of_bmsy}
            places = {key: problem.places.get(f"stocks.{stock}.{key}") for key in moves}
            if places["capacity"] is None:
                moves = {"growth": of_msy}
            for key, move in moves.items():
                if (place := places[key]) is not None and problem.space.is_log[place]:
                    errors[:, place] = move
    return errors
