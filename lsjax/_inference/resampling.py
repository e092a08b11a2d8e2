"""Refits to data drawn anew about a fit: the replicates of a bootstrap.

A replicate is the fitted values plus new errors, weighted as the observations were. What the priors
and the deviations expect is drawn anew too, about the estimates. For a linear model the refits then
have exactly the covariance (JᵀJ)⁻¹: Oliver, He and Reynolds's randomised maximum likelihood.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lsjax._fitting.criterion import Observed, Targets
from lsjax._fitting.descent import SearchSettings
from lsjax._fitting.problem import FitProblem
from lsjax._inference.linear import Linearised
from lsjax._inference.noise import ErrorModel, Runs
from lsjax._inference.refits import FROM_NEARBY, Refit
from lsjax._inference.solution import Solution
from lsjax._support.mistakes import input_error

_SHARE_OF_GAIN_LEFT = 0.002


@dataclass(frozen=True, eq=False)
class Resampled:
    """Gives replicate i."""

    problem: FitProblem
    values: np.ndarray
    runs: Runs
    fitted: np.ndarray
    """By point of the data."""
    weights: np.ndarray
    errors: ErrorModel | None
    """None under the deviance."""
    innovations: np.ndarray
    block_length: int | None
    """None for errors from their distribution."""
    seed: int

    @classmethod
    def build(
        cls,
        solution: Solution,
        linear: Linearised,
        method: str,
        block_length: int | None,
        seed: int,
    ) -> "Resampled":
        runs, errors = linear.runs, linear.require_errors(solution).errors
        longest = int(runs.counts.max())
        if method == "block" and block_length is None:
            block_length = max(round(longest ** (1 / 3)), 1)
        elif block_length is not None and block_length > max(longest // 3, 1):
            cause = f"must be at most a third of the longest series, which has {longest} points"
            raise input_error(cause, "block_length")
        length = None if block_length is None else int(block_length)
        if errors is None:
            centred = linear.residuals - runs.mean(linear.residuals)[runs.run]
            new = centred / np.sqrt(np.maximum(runs.mean(centred**2), 1e-300))[runs.run]
        else:
            new = errors.innovations(linear.residuals)
        about = (solution.problem, solution.values, runs, linear.fitted, linear.weights)
        return cls(*about, errors, new, length, seed)

    @classmethod
    def about(cls, problem: FitProblem, values: np.ndarray, seed: int) -> "Resampled":
        """From the distribution of a deviance, which needs no residuals."""
        fitted, nothing = problem.run(values)[0], np.zeros(0)
        runs = Runs.build(problem.data, fitted)
        return cls(problem, values, runs, fitted, nothing, None, nothing, None, seed)

    @property
    def settings(self) -> SearchSettings:
        """A refit gains about parameters/points of the objective. Ending early would narrow
        intervals."""
        share = _SHARE_OF_GAIN_LEFT / len(self.runs.points)
        share = share if self.errors is None else min(1e-6, share)
        return FROM_NEARBY._replace(tolerance=len(self.values) * share)

    def __call__(self, item: int) -> Refit:
        random = np.random.default_rng([self.seed, item])
        targets = self._targets(self._observed(random))
        means = self._prior_means(random)
        if (deviations := self.problem.objective.deviations) is not None:
            expected, own = targets.deviations, self.values[self.problem.structural :]
            mean = (deviations.rows(expected) @ own)[: len(own)] + random.standard_normal(len(own))
            targets = replace(targets, deviations=expected._replace(mean=mean[:, None]))
        return Refit(self.values, True, targets, means)

    def _observed(self, random: np.random.Generator) -> np.ndarray:
        data, sizes, own = self.problem.data, self.problem.sizes, self.runs.points
        observed = data.points["observed"].to_numpy().copy()
        if sizes is None or data.deviance is None:
            observed[own] = self.fitted[own] + self.draw(random) / self.weights
        elif self.block_length is None:
            observed = data.deviance.drawn(self.fitted, sizes.variances(data), random)
        else:
            size = np.sqrt(sizes.variances(data, False)) / data.deviance.slopes(self.fitted)
            error = size[own] * self._blocks(random, self.block_length)
            observed[own] = np.maximum(self.fitted[own] + error, 0)
        return observed

    def draw(self, random: np.random.Generator) -> np.ndarray:
        """Weighted errors of a fit by squares, by point."""
        errors = self.errors
        assert errors is not None
        if self.block_length is None:
            normal = random.standard_normal((len(errors.variance), errors.runs.slot.max() + 1))
            mixed = np.linalg.cholesky(errors.correlation) @ normal
            innovations = mixed[errors.runs.run, errors.runs.slot]
        else:
            innovations = self._blocks(random, self.block_length)
        return errors.coloured(innovations[:, None])[:, 0]

    def _blocks(self, random: np.random.Generator, length: int) -> np.ndarray:
        """Circular blocks of the times that have data, the same for every series. Where a series
        has a gap at the time drawn, any of its innovations stands in."""
        runs = self.runs
        slot = np.unique(runs.slot, return_inverse=True)[1]
        count = slot.max() + 1
        grid = np.full((len(runs.counts), count), np.nan)
        grid[runs.run, slot] = self.innovations
        firsts = random.integers(count, size=count // length + 1)
        source = (firsts[:, None] + np.arange(length)).ravel() % count
        drawn = grid[runs.run, source[slot]]
        missing = runs.run[np.isnan(drawn)]
        any_own = np.cumsum(runs.counts)[missing] - 1 - random.integers(runs.counts[missing])
        drawn[np.isnan(drawn)] = self.innovations[any_own]
        return drawn

    @cached_property
    def _places(self) -> np.ndarray:
        return self.problem.data.places()

    def _targets(self, observed: np.ndarray) -> Targets:
        layout, targets = self.problem.spec.layout, self.problem.targets
        grid = np.zeros((layout.years, layout.periods + 1, len(targets.weights), 1))
        grid.flat[self._places] = observed

        def part(old: Observed | None, new: np.ndarray) -> Observed | None:
            effort, cpue = new[..., : layout.strata, :], new[..., layout.strata :, :]
            return old and old._replace(effort=effort, cpue=cpue)  # type: ignore[arg-type]

        steps, years = part(targets.steps, grid[:, 1:]), part(targets.years, grid[:, 0])
        return replace(targets, steps=steps, years=years)

    def _prior_means(self, random: np.random.Generator) -> np.ndarray | None:
        """A prior is drawn anew too. Otherwise a value that rests on it would seem exact."""
        priors = self.problem.objective.priors
        if not len(priors.places):
            return None
        centre = self.values[priors.places, None]
        error = np.asarray(priors.sd) * random.standard_normal(centre.shape)
        return np.where(priors.is_log, centre * np.exp(error * priors.is_log), centre + error)
