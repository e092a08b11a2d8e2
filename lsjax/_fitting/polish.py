"""The last of a search, by Levenberg and Marquardt's method on the exact Jacobian.

A step solves (H + λI) δ = −g (see `normal`) for the parameters that no bound holds. Three values of
λ and four lengths are tried in one batch, and the best is kept. The standard deviations that
the fit estimates are updated after each step (see `error_sds`), until both have settled.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from lsjax._fitting.error_sds import with_deviation_sds, with_observation_sds
from lsjax._fitting.jacobian import at_values
from lsjax._fitting.normal import NormalEquations, cells, on_one_thread
from lsjax._fitting.observation.model import ErrorSds
from lsjax._fitting.problem import FitProblem
from lsjax._fitting.search import evaluate

_DAMPINGS, _LENGTHS = np.array([0.05, 1, 20]), np.array([0.3, 0.6, 1, 1.8])
_AT_BOUND = 1e-3
_NEGLIGIBLE = 0.05
"""Of the resolution, as a step's gain."""
_QUIET_STEPS = 3
_SETTLED = 4e-4
"""The root mean square of the changes of the standard deviations' logarithms."""
_COSTLY_CELLS = 6e6
"""Past this size a step takes seconds, and both of those limits grow with it."""
_NEAR = 0.05
"""Errors wait until a step gains less than this share, or they would excuse a poor fit."""


class Polished(NamedTuple):
    problem: FitProblem
    """With the standard deviations that were reached."""
    values: np.ndarray
    objective: float
    laplace: float
    """−2 log of the marginal likelihood, but for a constant. NaN unless errors are estimated."""
    converged: bool
    evaluations: int
    """Each column of a Jacobian counts as one."""


@dataclass
class _Pace:
    """Some estimates creep. So each one's step grows while its changes keep their sign."""

    factor: Any = 1.0
    before: Any = 0.0

    def __call__(self, change: np.ndarray) -> np.ndarray:
        self.factor = np.where(change * self.before > 0, np.minimum(1.4 * self.factor, 6), 1)
        self.before = change
        return np.clip(self.factor * change, np.minimum(change, -0.2), np.maximum(change, 0.2))


@on_one_thread
def polish(problem: FitProblem, values: np.ndarray, lanes: int, most_steps: int) -> Polished:
    space = problem.space
    unit = float(problem.targets.typical_square[0])
    damping, quiet, evaluations, laplace = unit, 0, 0, np.nan
    paced, slack = _Pace(), max(1, cells(problem) / _COSTLY_CELLS)
    for _ in range(most_steps):
        normal = NormalEquations.at(problem, values)
        if not normal.is_finite:
            break
        with np.errstate(over="ignore"):
            steps = space.unscaled(_steps(normal, space.scaled(values), damping))
        tried = np.vstack([values, np.clip(steps, *space.bounds)])
        objectives = np.nan_to_num(_objectives(problem, tried, lanes), nan=np.inf)
        best, evaluations = int(objectives.argmin()), evaluations + len(values) + len(tried)
        values, gain = tried[best], objectives[0] - objectives[best]
        damping *= _DAMPINGS[(best - 1) // len(_LENGTHS)] if best else _DAMPINGS[-1] ** 2
        damping = min(max(damping, 1e-6 * unit), 1e12 * unit)
        still = gain <= slack * _NEGLIGIBLE * problem.resolution(objectives[best])
        if problem.estimates_sds and gain <= _NEAR * objectives[best]:
            laplace, now = objectives[best] + _volume(normal), np.log(problem.sds.vector)
            change = np.log(_estimated_sds(normal, values).vector) - now
            still &= np.sqrt(np.square(change).mean()) < slack * _SETTLED
            sds = problem.sds.with_vector(np.exp(now + paced(change)))
            problem, damping = problem.with_sds(sds), min(damping, 1e3)
        del normal  # two Jacobians at once would double the memory
        if (quiet := (quiet + 1) * still) == _QUIET_STEPS:
            break
    objective = float(_objectives(problem, values[None], lanes)[0])
    return Polished(problem, values, objective, laplace, quiet == _QUIET_STEPS, evaluations)


def _objectives(problem: FitProblem, values: np.ndarray, lanes: int) -> np.ndarray:
    points = problem.space.coordinates(values, inside=False)
    return evaluate(problem.objective, problem.targets, points, lanes=lanes)


def _steps(normal: NormalEquations, scaled: np.ndarray, damping: float) -> np.ndarray:
    """Scaled values, by damping and then by length."""
    space, gradient = normal.problem.space, normal.gradient
    bound = np.where(gradient > 0, space.low, space.high)
    with np.errstate(invalid="ignore"):
        free = np.abs(scaled - bound) > _AT_BOUND
    hessian, steps = normal.hessian[np.ix_(free, free)], []
    for factor in _DAMPINGS:
        ridge = np.diag(factor * damping + 1e-13 * hessian.diagonal())
        step = np.zeros(len(scaled))
        step[free] = -linalg.cho_solve(linalg.cho_factor(hessian + ridge), gradient[free])
        steps.append(np.outer(_LENGTHS, step / max(np.abs(step).max(), 1)))
    return np.clip(np.where(free, scaled, bound) + np.vstack(steps), space.low, space.high)


def _estimated_sds(normal: NormalEquations, values: np.ndarray) -> ErrorSds:
    problem = normal.problem
    fitted = at_values(problem, values[None]).points[:, 0]
    sds = with_observation_sds(problem.sds, problem.data, fitted, normal.leverages())
    deviations, prior = problem.objective.deviations, problem.targets.deviations
    if deviations is None or prior is None:
        return sds
    count, group = len(deviations.group), list(deviations.group)
    leverage = normal.variances(normal.deviations)
    # Centring takes a degree of freedom from each group, which its members share.
    member = np.ravel(prior.centring) > 0
    taken = np.append(leverage[count:], 0)[group] / np.maximum(np.bincount(group, member)[group], 1)
    residuals = (normal.deviations @ (values / problem.space.step))[:count]
    return with_deviation_sds(sds, problem.data, residuals, 1 - leverage[:count] - member * taken)


def _volume(normal: NormalEquations) -> float:
    """What the marginal likelihood adds to the objective: the logarithms of all the variances."""
    problem = normal.problem
    variances = problem.observation_model.variances(problem.sds)
    volume = normal.log_determinant() + problem.data.point_weights() @ np.log(variances)
    if (prior := problem.targets.deviations) is not None:
        volume -= 2 * np.log(prior.scale).sum()
    return float(volume)
