"""The normal equations of a fit about some values, on the parameters' scales.

With r the weighted residuals of the data, the priors and the deviations, and J their Jacobian, the
objective is near |r + J δ|². So half its gradient is Jᵀr, and half its Gauss-Newton Hessian is
H = JᵀJ. For a deviance, r and J are divided by the root of the variance at the fitted value, which
is Fisher's scoring and gives the exact gradient. When each residual has a variance of 1, the
estimates have the covariance H⁻¹, and residual i has the leverage Jᵢ H⁻¹ Jᵢᵀ.

H is never formed: see `sparsity` and `elimination`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, wraps
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from lsjax._fitting.elimination import Factor, StagedRows
from lsjax._fitting.jacobian import Quantities, coloured_jacobian
from lsjax._fitting.problem import FitProblem
from lsjax._fitting.sparsity import Sparsity, sparsity

_WIDEST = 10.0
"""The standard deviation of a parameter on which nothing is known, on its scale."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


_thread_pools = cache(ThreadpoolController)


def on_one_thread(function: _Function) -> _Function:
    """More threads could round otherwise than a worker does, and crawl when cores are busy."""

    @wraps(function)
    def limited(*arguments: Any, **named: Any) -> Any:
        with _thread_pools().limit(limits=1, user_api="blas"):
            return function(*arguments, **named)

    return limited  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class NormalEquations:
    problem: FitProblem
    values: np.ndarray
    outputs: Quantities
    entries: np.ndarray
    """What the pattern's slots point to."""

    @classmethod
    def at(cls, problem: FitProblem, values: np.ndarray) -> "NormalEquations":
        pattern = sparsity(problem)
        outputs, slopes = coloured_jacobian(problem, values, pattern.colours, pattern.pinned)
        # These may have no slope, as of a stock that is gone, and are no part of the objective.
        watched = np.nan_to_num(np.vstack([slopes.derived, slopes.instability]), posinf=0, neginf=0)
        shortfall = slopes.shortfall if problem.spec.known_catch else ()
        entries: list[Any] = [0, slopes.points, watched, shortfall, slopes.memory, 1]
        entries.append(prior_slopes(problem, values)[0])
        if (deviations := problem.objective.deviations) and (prior := problem.targets.deviations):
            step = problem.space.step[problem.structural :]
            later = pattern.year[problem.structural : len(values)] > 0
            scale, centring = np.ravel(prior.scale) * step, np.ravel(prior.centring) * step
            is_centred = np.array(deviations.group) < deviations.groups
            entries += [scale, -(scale * np.ravel(deviations.memory))[later], centring[is_centred]]
        return cls(problem, values, outputs, np.concatenate([np.ravel(x) for x in entries]))

    @property
    def pattern(self) -> Sparsity:
        return sparsity(self.problem)

    @property
    def traced(self) -> np.ndarray:
        """The slopes of the rows that come from the model's run, by colour."""
        shape = (self.pattern.rows["memory"].stop, self.pattern.colours.max() + 1)
        return self.entries[1 : 1 + shape[0] * shape[1]].reshape(shape)

    @cached_property
    @on_one_thread
    def rows(self) -> StagedRows:
        return StagedRows.of(self.pattern.stages, self.pattern.slots.shape, self.entries)

    @cached_property
    def weights(self) -> np.ndarray:
        """What multiplies each row."""
        rows, weights = self.pattern.rows, np.ones(self.pattern.slots.shape[0])
        weights[rows["points"]] = self.problem.residual_weights(self.outputs.points)
        weights[rows["derived"]] = weights[rows["instability"]] = 0
        if (shortfall := self.problem.targets.shortfall) is not None:
            weights[rows["unsupplied"]] = np.sqrt(np.ravel(shortfall))
        return weights

    @cached_property
    @on_one_thread
    def gradient(self) -> np.ndarray:
        """By column. What acts through a state is left with it: handed on to the deviations of an
        unstable stock, it could grow until nothing else was left of it."""
        problem, rows, misses = self.problem, self.pattern.rows, np.zeros(len(self.weights))
        targets, objective, values = problem.targets, problem.objective, self.values[:, None]
        misses[rows["points"]] = self.outputs.points - problem.observation_model.observed
        misses[rows["priors"]] = objective.priors.residuals(values, targets.typical_square, np)[
            :, 0
        ]
        if targets.shortfall is not None:
            misses[rows["unsupplied"]] = self.outputs.shortfall.reshape(
                -1, len(targets.shortfall)
            ).sum(0)
        if objective.deviations and targets.deviations:
            both = objective.deviations.residuals_on_host(self.values, targets.deviations)
            misses[rows["deviations"]], misses[rows["groups"]] = both
        return self.rows.transposed_times(misses * self.weights**2)

    @property
    def is_finite(self) -> bool:
        """With room to be squared."""
        with np.errstate(all="ignore"):
            largest = np.ptp(self.entries) * self.weights.max()
            return bool(largest < 1e140 and np.isfinite(self.gradient).all())

    @property
    def weakest(self) -> np.ndarray:
        """The ridge of the covariance, in which bounds count as a very weak prior."""
        space = self.problem.space
        return np.maximum(1 / (space.high - space.low), 1 / _WIDEST) ** 2

    @on_one_thread
    def factorised(self, ridges: Sequence[np.ndarray]) -> list[Factor]:
        """H plus each of these diagonals."""
        return self.rows.factorised(self.weights, [self.by_column(ridge) for ridge in ridges])

    @cached_property
    def factor(self) -> Factor:
        """Of the inverse of the covariance."""
        return self.factorised([self.weakest])[0]

    def by_column(self, by_parameter: np.ndarray) -> np.ndarray:
        """With a 0 for each state."""
        whole = np.zeros((self.pattern.slots.shape[1], *by_parameter.shape[1:]))
        whole[: len(by_parameter)] = by_parameter
        return whole

    def slopes_of_sum(self, kind: str, places: np.ndarray) -> np.ndarray:
        """By column: those of the sum of these rows of a kind."""
        slots, rows = self.pattern.slots, self.pattern.rows[kind].start + places
        within = np.concatenate([np.arange(*slots.indptr[row : row + 2]) for row in rows])
        return np.bincount(slots.indices[within], self.entries[slots.data[within]], slots.shape[1])

    @on_one_thread
    def structural_hessian(self) -> tuple[np.ndarray, np.ndarray]:
        """With the deviations integrated out, which leaves the Schur complement of their block.
        Also gives the size of each parameter's entries on the way, which sets their rounding."""
        shape, stages = (
            self.pattern.slots.shape,
            self.pattern.stages_that_keep(self.problem.structural),
        )
        rows = StagedRows.of(stages, shape, self.entries)
        (factor,) = rows.factorised(self.weights, [np.zeros(shape[1])])
        return factor.remainder, factor.sizes[: self.problem.structural]


def prior_slopes(problem: FitProblem, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A prior counts as an observation of its parameter, whose error is its `sd`. Gives the slope
    of each one's residual, and the root of its weight."""
    priors, space = problem.objective.priors, problem.space
    places = np.asarray(priors.places)
    roots = np.sqrt(priors.weights(problem.targets.typical_square, np)[:, 0])
    slope = np.where(space.is_log, values, space.step)[places]
    slope = slope / np.where(priors.is_log[:, 0], values[places], 1)
    return roots * slope / priors.sd[:, 0], roots


def prior_rows(problem: FitProblem, values: np.ndarray) -> np.ndarray:
    """Their rows of J, by structural parameter."""
    places = np.asarray(problem.objective.priors.places)[:, None]
    return prior_slopes(problem, values)[0][:, None] * (places == np.arange(problem.structural))
