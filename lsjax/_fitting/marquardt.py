"""Levenberg and Marquardt's method, whose steps are the same in JAX and in NumPy.

A step solves (JᵀJ + λI) δ = −Jᵀr within the bounds. Several lengths of it are tried at once, and
the best says how to change λ. In a *polish*, the standard deviations that the fit estimates are
updated after each step (see `error_sds`), until both have settled.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np

from lsjax._fitting.error_sds import estimated_sds, log_variances
from lsjax._fitting.evidence import Evidence
from lsjax._fitting.objective import SearchObjective
from lsjax._fitting.observation.model import ErrorSds
from lsjax._fitting.residuals import Evaluation, Residuals
from lsjax._model.years import DEVIATION_STEP

LENGTHS = np.array([0, 0.03, 0.1, 0.3, 0.6, 1, 1.4, 2])
_DAMPING_BY_LENGTH = np.array([400, 30, 10, 4, 1.5, 0.2, 0.15, 0.1])
_LONGEST_MOVE, _LONGEST_WITH_DEVIATIONS = 1.0, 3.0
"""Of any unknown, on its scale."""
_WIDEST = 10.0
"""The standard deviation of a parameter on which nothing is known, on its scale."""
HELD = 1e30
"""A ridge that holds its unknown still."""
_QUIET_STEPS = 2
_NEAR = 0.05
"""Errors wait until a step gains less than this share, or they would excuse a poor fit."""


class Stopping(NamedTuple):
    """A search has converged when two steps in a row gain less than `tolerance` times the
    objective plus `least_gain`."""

    most_steps: int
    tolerance: float
    least_gain: float = 0.0
    settled: float = np.inf
    """And when the logarithms of the standard deviations change by less than this, as a root mean
    square. Unless it is finite, they are held."""


class Task(NamedTuple):
    objective: SearchObjective
    evidence: Evidence
    stopping: Stopping
    is_free: Any
    home: Any
    """The model's own scaled values, towards which a start that is not valid retreats."""


class Search(NamedTuple):
    scaled: Any
    sds: ErrorSds
    """Those of the objective."""
    next_sds: ErrorSds
    damping: Any
    objective: Any
    criterion: Any
    laplace: Any
    """−2 log of the marginal likelihood, but for a constant."""
    deviations: Any
    pace: Any
    change: Any
    """Of the logarithms of the standard deviations, in the last step."""
    steps: Any = 0
    quiet: Any = 0

    @classmethod
    def begin(cls, task: Task, scaled: np.ndarray, sds: ErrorSds) -> "Search":
        yearly, zeros = scaled[task.objective.structural :], 0 * sds.vector
        numbers = np.array([task.evidence.typical_square, 0, np.nan, np.nan])
        return cls(scaled, sds, sds, *numbers, yearly, 1 + zeros, zeros, np.int64(0), np.int64(0))  # type: ignore[call-arg]

    @property
    def has_converged(self) -> Any:
        return self.quiet >= _QUIET_STEPS

    def goes_on(self, stopping: Stopping) -> Any:
        return (self.quiet < _QUIET_STEPS) & (self.steps < stopping.most_steps)


Solver = Callable[[Task, Any, ErrorSds, Any], tuple[Any, Residuals | None, Any]]
"""From the scaled values, the standard deviations and the ridge: the step, and under the `weakest`
ridge the leverages and the logarithm of the determinant. Those are only needed in a polish."""
Evaluator = Callable[[Task, ErrorSds, Any], Evaluation]


def weakest(objective: SearchObjective, xp: ModuleType = np) -> Any:
    """The ridge of the covariance, in which bounds count as a very weak prior."""
    ridge = xp.maximum(1 / (objective.space.high - objective.space.low), 1 / _WIDEST) ** 2
    return xp.where(objective.is_log_biomass, 1e-10, ridge)


def advanced(
    task: Task, search: Search, solve: Solver, evaluate: Evaluator, xp: ModuleType
) -> Search:
    objective, evidence, stopping, sds = *task[:3], search.next_sds
    space, series = objective.space, objective.deviations
    ridge = xp.where(task.is_free, search.damping, HELD)
    step, leverages, log_determinant = solve(task, search.scaled, sds, ridge)
    is_lost = xp.isnan(search.objective) | ~xp.isfinite(step).all()
    step = xp.where(task.is_free, xp.where(is_lost, task.home - search.scaled, step), 0)
    longest = _LONGEST_MOVE if series is None else _LONGEST_WITH_DEVIATIONS
    step = step / xp.where(is_lost, 1, xp.maximum(xp.abs(step).max() / longest, 1))
    tried = xp.clip(search.scaled + LENGTHS[:, None] * step, space.low, space.high)
    trials = evaluate(task, sds, space.unscaled(tried, xp).T)
    merits = xp.where(xp.isnan(trials.objective), np.inf, trials.objective)
    best = merits.argmin()
    found = jax.tree.map(lambda x: x[..., best, None], trials)
    value, gain = found.objective[0], merits[0] - merits[best]
    is_still = gain <= stopping.tolerance * value + stopping.least_gain
    damping = search.damping * xp.asarray(_DAMPING_BY_LENGTH)[best]
    search = search._replace(
        scaled=tried[best],
        sds=sds,
        damping=xp.clip(damping, *(x * evidence.typical_square for x in (1e-6, 1e12))),
        objective=value,
        criterion=found.criterion[0],
        deviations=found.deviations.swapaxes(0, 1).ravel(),
        # One that found no valid point on its way home has failed.
        steps=xp.where(is_lost & (best == 0), stopping.most_steps, search.steps + 1),
    )
    if leverages is not None:
        estimates = estimated_sds(sds, evidence, series, found, leverages, xp)
        change = xp.log(xp.concatenate(estimates) / xp.concatenate(sds))
        is_still &= xp.sqrt(xp.square(change).mean()) < stopping.settled
        is_due = xp.isfinite(stopping.settled) & (gain <= _NEAR * value) & xp.isfinite(change.sum())
        search = _with_change(search, xp.where(is_due, change, 0), xp)
        # As if each process error were an unknown, on the scale of the other deviations.
        biomasses = evidence.is_real.sum() * objective.has_log_biomass.sum()
        volume = log_determinant - 2 * (found.log_slope[0] - biomasses * np.log(DEVIATION_STEP))
        search = search._replace(laplace=value + volume + log_variances(sds, evidence, series, xp))
    return search._replace(quiet=(search.quiet + 1) * (is_still & ~is_lost))


def _with_change(search: Search, change: Any, xp: ModuleType) -> Search:
    """Some estimates creep. So each one's step grows while its changes keep their sign."""
    pace = xp.where(change * search.change > 0, xp.minimum(1.4 * search.pace, 6), 1)
    move = xp.clip(pace * change, xp.minimum(change, -0.2), xp.maximum(change, 0.2))
    sds = search.sds.with_vector(xp.concatenate(search.sds) * xp.exp(move))
    damping = xp.where(change.any(), xp.minimum(search.damping, 1e3), search.damping)
    return search._replace(next_sds=sds, damping=damping, pace=pace, change=change)
