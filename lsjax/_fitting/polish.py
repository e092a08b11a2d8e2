"""Searches by Levenberg and Marquardt's method on the exact Jacobian: see `newton`.

A *polish* is the last of any search. The standard deviations that the fit estimates are updated
after each of its steps (see `error_sds`), until both have settled.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lsjax._engine.runtime import computing
from lsjax._fitting.error_sds import with_deviation_sds, with_observation_sds
from lsjax._fitting.instability import DOUBTFUL_INSTABILITY, worst_instability
from lsjax._fitting.jacobian import at_values, objective_of
from lsjax._fitting.newton import Newton, NewtonStep
from lsjax._fitting.normal import on_one_thread
from lsjax._fitting.observation.model import ErrorSds
from lsjax._fitting.problem import FitProblem

_LOWER_LIMITS, _STEPS_TO_A_LIMIT = (DOUBTFUL_INSTABILITY, *np.log([100, 10])), 8
_NEGLIGIBLE = 0.05
"""Of the resolution, as a step's gain."""
_QUIET_STEPS = 3
_SETTLED, _ROUGHLY_SETTLED = 4e-4, 0.02
"""The root mean square of the changes of the standard deviations' logarithms."""
_NEAR = 0.05
"""Errors wait until a step gains less than this share, or they would excuse a poor fit."""


class Polished(NamedTuple):
    problem: FitProblem
    """With the standard deviations that were reached, and the limits that hold its stocks."""
    values: np.ndarray
    objective: float
    criterion: float
    laplace: float
    """−2 log of the marginal likelihood, but for a constant. NaN unless errors are estimated."""
    converged: bool
    evaluations: int
    """Each forward pass of a Jacobian counts as one."""

    def row(self) -> dict[str, Any]:
        """For a table of results."""
        return {
            "criterion": self.criterion,
            "objective": self.objective,
            "status": "converged" if self.converged else "evaluation_limit",
            "evaluations": self.evaluations,
            **self.problem.by_path(self.values),
        }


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
@computing()
def newton_descent(
    problem: FitProblem, values: np.ndarray, lanes: int, most_steps: int, tolerance: float
) -> Polished:
    """Under the problem's own errors, until two steps in a row gain less than this share."""
    search, quiet = Newton.of(problem, values, lanes), 0
    for _ in range(most_steps):
        if (step := search.step(problem)) is None:
            break
        if (quiet := (quiet + 1) * (step.gain <= tolerance * step.objective)) == 2:
            break
    return _ended(problem, search, np.nan, quiet == 2)


@on_one_thread
@computing()
def polish(
    problem: FitProblem, values: np.ndarray, lanes: int, most_steps: int, rough: bool = False
) -> Polished:
    """A `rough` one ends sooner, with a stock's status within about 1% of where it would."""
    settled, enough = (10 * _SETTLED, _QUIET_STEPS - 1) if rough else (_SETTLED, _QUIET_STEPS)
    search, quiet, laplace, paced = Newton.of(problem, values, lanes), 0, np.nan, _Pace()
    judged, drift = list(problem.restrained), np.inf
    for _ in range(most_steps):
        if (step := search.step(problem, with_covariance=problem.estimates_sds)) is None:
            break
        still = step.gain <= _NEGLIGIBLE * problem.resolution(step.objective)
        doubtful = [k for k in _unstable_stocks(step) if k not in judged]
        is_near = drift < _ROUGHLY_SETTLED and step.gain <= problem.resolution(step.objective)
        if doubtful and is_near:
            search, still, paced = _likeliest(problem, search, step, doubtful[0]), False, _Pace()
            judged.append(doubtful[0])
        elif problem.estimates_sds and step.gain <= _NEAR * step.objective:
            laplace, now = _laplace(step), np.log(problem.sds.vector)
            change = np.log(_sds(step, search.values).vector) - now
            still &= (drift := np.sqrt(np.square(change).mean())) < settled
            problem = problem.with_sds(problem.sds.with_vector(np.exp(now + paced(change))))
            search.damping = min(search.damping, 1e3)
        del step  # two Jacobians at once would double the memory
        if (quiet := (quiet + 1) * still) == enough:
            break
    restrained = {k: float(search.limits[k]) for k in judged if search.is_restrained[k]}
    return _ended(replace(problem, restrained=restrained), search, laplace, quiet == enough)


def _unstable_stocks(step: NewtonStep) -> list[int]:
    problem = step.normal.problem
    if problem.objective.deviations is None:
        return []
    yearly = step.normal.outputs.instability.reshape(-1, problem.spec.layout.stocks)
    return np.flatnonzero(worst_instability(yearly) > DOUBTFUL_INSTABILITY).tolist()


def _likeliest(problem: FitProblem, search: Newton, last: NewtonStep, stock: int) -> Newton:
    """The objective may fall on as this stock grows more unstable, since ever smaller deviations
    then explain anything. The marginal likelihood is not fooled, so the stock's limit is lowered
    for as long as that loses nothing that matters."""
    lowest, margin = _laplace(last), problem.resolution(last.objective)
    for limit in _LOWER_LIMITS:
        limits = np.where(np.arange(len(search.limits)) == stock, limit, search.limits)
        tried = replace(search, limits=limits)
        for taken in range(_STEPS_TO_A_LIMIT):
            step = tried.step(problem, with_covariance=True)
            # A step's covariance is that of where it began, so the first tells nothing.
            if step is None or (taken and step.gain <= margin):
                break
        search.evaluations = tried.evaluations
        if step is None or not (laplace := _laplace(step)) < lowest + margin:
            break
        search, lowest = tried, min(laplace, lowest)
    return search


@np.errstate(all="ignore")
def _ended(problem: FitProblem, search: Newton, laplace: float, converged: bool) -> Polished:
    values, model = search.values[None], problem.observation_model
    if problem.estimates_sds:
        outputs = at_values(problem, values)
        objective = objective_of(problem, values, outputs)
        squares = model.unit_residuals(outputs.points.T) ** 2 * model.exposure / model.totals()
        criterion = np.where(np.isnan(objective), np.nan, squares @ problem.data.point_weights())
    else:
        objective = problem.objective_at(values, search.lanes)
        criterion = problem.criterion(values, objective, search.lanes)
    scores = float(objective[0]), float(criterion[0]), laplace
    return Polished(problem, search.values, *scores, converged, search.evaluations)


def _sds(step: NewtonStep, values: np.ndarray) -> ErrorSds:
    problem, rows = step.normal.problem, step.normal.pattern.rows
    leverage = step.factor.variances() * step.normal.weights**2
    sds = with_observation_sds(problem.sds, problem.data, step.fitted, leverage[rows["points"]])
    deviations, prior = problem.objective.deviations, problem.targets.deviations
    if deviations is None or prior is None:
        return sds
    # Centring takes a degree of freedom from each group, which its members share.
    group, member = list(deviations.group), np.ravel(prior.centring) > 0
    taken = np.append(leverage[rows["groups"]], 0)[group]
    taken /= np.maximum(np.bincount(group, member)[group], 1)
    freedom = 1 - leverage[rows["deviations"]] - member * taken
    return with_deviation_sds(
        sds, problem.data, deviations.residuals_on_host(values, prior)[0], freedom
    )


def _laplace(step: NewtonStep) -> float:
    """The objective, plus the logarithms of all the variances."""
    problem, factor = step.normal.problem, step.factor
    variances = problem.observation_model.variances(problem.sds)
    volume = factor.log_determinant() + problem.data.point_weights() @ np.log(variances)
    if (prior := problem.targets.deviations) is not None:
        volume -= 2 * np.log(prior.scale).sum()
    return float(step.objective + volume)
