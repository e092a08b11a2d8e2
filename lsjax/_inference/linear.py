"""A fit, linearised about its best values: what every interval and cut-off starts from.

With J the Jacobian of the weighted residuals and Ω their covariance, the estimates have the
sandwich covariance (JᵀJ)⁻¹ JᵀΩJ (JᵀJ)⁻¹. It is held in an orthonormal basis of J's columns,
so that JᵀJ, whose condition is the square of J's, is never formed.

A fit by the deviance has residuals of variance 1, so its covariance is (JᵀJ)⁻¹: see `normal`. Its
deviations are integrated out, which leaves the Schur complement of their block for the others.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg, special

from lsjax._fitting.jacobian import jacobian
from lsjax._fitting.normal import on_one_thread, point_weights, prior_rows
from lsjax._inference.noise import ErrorModel, Runs, likelier_shape, proportions
from lsjax._inference.solution import Solution
from lsjax._support.mistakes import input_error, listed

FLAT = 1e-4
"""A direction is flat if a move of 1 on the parameters' scale raises the criterion by less."""

_NO_EFFECT = 1e-9
_RANK_TOLERANCE = 1e-7
_IN_NULL_SPACE = 1e-4
_LEAST_SPARE_POINTS = 3
_NO_BOUND = 3.0


class Spread(NamedTuple):
    """One entry for each quantity, on its scale. NaN where the errors cannot be estimated."""

    error: np.ndarray
    freedom: np.ndarray
    softness: np.ndarray
    """The squared move that raises the criterion by 1, when all else is refitted."""
    flat: np.ndarray

    def multiplier(self, level: float) -> np.ndarray:
        return special.stdtrit(self.freedom, (1 + level) / 2)

    def half_width(self, level: float) -> np.ndarray:
        return self.multiplier(level) * self.error


class Sandwich(NamedTuple):
    errors: ErrorModel | None
    """None under the deviance."""
    middle: np.ndarray
    """The covariance of the weighted residuals and priors, in the basis."""
    by_run: np.ndarray
    """The part of each run, without the correlations between runs."""
    freedom: np.ndarray


@dataclass(frozen=True, eq=False)
class Linearised:
    runs: Runs
    fitted: np.ndarray
    weights: np.ndarray
    residuals: np.ndarray
    """Observed minus fitted, weighted so that their squares sum to the criterion."""
    design: np.ndarray
    """The Jacobian in the basis, priors included: rank by parameters."""
    data_design: np.ndarray
    """A matrix with the same JᵀJ as the Jacobian of the data alone."""
    derived: np.ndarray
    derived_slopes: np.ndarray
    """Of the logarithms. NaN for a derived value of 0."""
    sandwich: Sandwich | None
    """None if there are too few observations to estimate their errors."""
    derived_errors: np.ndarray | None = None
    """If they depend on deviations, which `design` leaves out."""

    @cached_property
    def derived_spread(self) -> Spread:
        if self.derived_errors is None or self.sandwich is None:
            return self.spread(self.derived_slopes[:, : self.design.shape[1]])
        error = self.derived_errors
        freedom = np.full(len(error), self.sandwich.freedom[0])
        return Spread(
            error, freedom, np.square(error) / self.sandwich.middle[0, 0], error > _NO_BOUND
        )

    @cached_property
    def directions(self) -> "Directions":
        return Directions.of(self.design)

    @cached_property
    def parameters(self) -> Spread:
        return self.spread(np.eye(self.design.shape[1]))

    def spread(self, slopes: np.ndarray) -> Spread:
        """Of the quantities whose derivatives are the rows of `slopes`."""
        duals = self.directions.duals @ slopes.T
        error, freedom = self.error_of(duals)
        return Spread(error, freedom, np.square(duals).sum(0), self.directions.flat(slopes))

    def error_of(self, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Standard errors, and their degrees of freedom by Satterthwaite's rule."""
        if self.sandwich is None:
            return np.full(duals.shape[1], np.nan), np.full(duals.shape[1], np.nan)
        variance = np.maximum(((self.sandwich.middle @ duals) * duals).sum(0), 0)
        parts = np.array([((own @ duals) * duals).sum(0) for own in self.sandwich.by_run])
        shares = parts / np.maximum(np.maximum(parts.sum(0), variance), 1e-300)
        shares /= np.where(self._without_priors, np.maximum(shares.sum(0), 1e-300), 1)
        inverse = (shares**2 / self.sandwich.freedom[:, None]).sum(0)
        return np.sqrt(variance), 1 / np.maximum(inverse, 1e-9)

    @property
    def _without_priors(self) -> bool:
        return self.data_design is self.design

    def require_errors(self, solution: Solution) -> Sandwich:
        if self.sandwich is None:
            advice = "Fix some parameters, or add data."
            raise input_error(self.too_few, "", advice, solution.folder or "")
        return self.sandwich

    @property
    def too_few(self) -> str:
        return (
            f"{len(self.residuals)} observations leave too little to estimate their errors from, "
            f"once {len(self.design)} parameters are fitted"
        )


class Directions(NamedTuple):
    """The rank of a Jacobian, judged on columns of length 1 so that no unit can sway it."""

    independent: np.ndarray
    """Marks a largest set of parameters of which none can stand in for the others."""
    duals: np.ndarray
    """Column i turns residuals into the change of parameter i, when only that set moves."""
    null: np.ndarray
    """Columns: moves of the scaled values that change nothing."""

    @classmethod
    def of(cls, design: np.ndarray) -> "Directions":
        lengths = np.linalg.norm(design, axis=0)
        order = _independent_columns(design)
        independent = np.isin(np.arange(len(lengths)), order)
        duals = np.zeros(design.shape)
        if len(order):
            unit = design[:, order] / lengths[order]
            duals[:, order] = np.linalg.pinv(unit, rcond=1e-14).T / lengths[order]
        null = (np.eye(len(lengths)) - duals.T @ design)[:, ~independent]
        return cls(independent, duals, null / np.abs(null).max(0, initial=0))

    def flat(self, slopes: np.ndarray) -> np.ndarray:
        """Which quantities can change a lot while the criterion hardly does."""
        drifts = np.abs(slopes @ self.null).max(1, initial=0) > _IN_NULL_SPACE
        return drifts | (np.square(self.duals @ slopes.T).sum(0) * FLAT > 1)


_known: WeakKeyDictionary[Solution, Linearised] = WeakKeyDictionary()


def is_linearised(solution: Solution) -> bool:
    """Whether `linearised` is known already, and so costs nothing."""
    return solution in _known


def linearised(solution: Solution) -> Linearised:
    if solution not in _known:
        by_squares = solution.problem.sizes is None
        _known[solution] = (_of_squares if by_squares else _of_deviance)(solution)
    return _known[solution]


@on_one_thread
def _of_squares(solution: Solution) -> Linearised:
    problem, data = solution.problem, solution.problem.data
    outputs, slopes = jacobian(problem, solution.values)
    runs = Runs.build(data, outputs.points)
    weights = point_weights(problem, outputs.points)[runs.points]
    residuals = weights * (data.points["observed"].to_numpy() - outputs.points)[runs.points]
    priors, prior_sizes = prior_rows(problem, solution.values)
    whole = np.vstack([weights[:, None] * slopes.points[runs.points], priors])
    _require_finite(solution, whole)

    columns, triangle = linalg.qr(whole, mode="economic")
    within = np.linalg.qr(triangle[:, _independent_columns(triangle)])[0]
    basis, design, count = columns @ within, within.T @ triangle, len(residuals)
    sandwich = None
    if count - np.square(basis[:count]).sum() > _LEAST_SPARE_POINTS - 0.5:
        shape = likelier_shape(runs, residuals, proportions(data, outputs.points)[runs.points])
        errors = ErrorModel.estimate(runs, residuals, shape, basis[:count])
        sandwich = _sandwich(errors, basis[:count], prior_sizes[:, None] * basis[count:])
    data_design = np.asarray(np.linalg.qr(whole[:count], "r")) if len(priors) else design
    relative = _relative(slopes.derived, outputs.derived)
    at_points = (runs, outputs.points, weights, residuals)
    return Linearised(*at_points, design, data_design, outputs.derived, relative, sandwich)


@on_one_thread
def _of_deviance(solution: Solution) -> Linearised:
    """The design is divided by the root of a series' length, to be on the criterion's scale."""
    problem, normal, count = solution.problem, solution.normal, solution.free_parameters
    _require_finite(solution, normal.hessian)
    fitted, hessian = normal.outputs.points, normal.hessian
    runs = Runs.build(problem.data, fitted)
    weights = point_weights(problem, fitted)[runs.points]
    residuals = weights * (problem.data.points["observed"].to_numpy() - fitted)[runs.points]
    across, priors = hessian[count:, :count], normal.priors[:, :count]
    own = hessian[:count, :count] - across.T @ np.linalg.solve(hessian[count:, count:], across)
    lengths, size = np.sqrt(hessian.diagonal()[:count]) + _NO_EFFECT, problem.targets.mean_count[0]

    def root(matrix: np.ndarray) -> np.ndarray:
        squares, directions = linalg.eigh(matrix / np.outer(lengths, lengths))
        kept = squares > 1e-12
        return (directions[:, kept] * np.sqrt(squares[kept] / size)).T * lengths

    design, relative = root(own), _relative(normal.derived_slopes, normal.outputs.derived)
    middle = np.eye(len(design)) / size
    rates = problem.data.points["stock"].iloc[runs.points] != ""
    freedom = max(rates.sum() - normal.leverages()[runs.points][rates].sum(), 0) + 2
    sandwich = Sandwich(None, middle, middle[None], np.array([freedom]))
    derived = (normal.outputs.derived, relative, sandwich, np.sqrt(normal.variances(relative)))
    return Linearised(
        runs, fitted, weights, residuals, design, root(own - priors.T @ priors), *derived
    )


def _require_finite(solution: Solution, columns: np.ndarray) -> None:
    if not np.isfinite(columns).all():
        names = np.array(solution.problem.names)[~np.isfinite(columns).all(0)]
        cause = f"the model has no finite derivative at the best fit ({listed(names)})"
        advice = "A value has probably run away: give it a min and a max, and fit again."
        raise input_error(cause, "", advice, solution.folder or "")


def _relative(slopes: np.ndarray, values: np.ndarray) -> np.ndarray:
    return slopes / np.where(values > 0, values, np.nan)[:, None]


def _independent_columns(matrix: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(matrix, axis=0)
    alive = np.flatnonzero(lengths > _NO_EFFECT)
    if not len(alive):
        return alive
    triangle, order = linalg.qr(matrix[:, alive] / lengths[alive], mode="r", pivoting=True)
    return np.sort(alive[order[: (np.abs(np.diag(triangle)) > _RANK_TOLERANCE).sum()]])


def _sandwich(errors: ErrorModel, basis: np.ndarray, priors: np.ndarray) -> Sandwich:
    loadings = errors.loadings(basis)
    middle = loadings.T @ errors.mixed(loadings, errors.correlation) + priors.T @ priors
    by_run = np.array([loadings[own].T @ loadings[own] for own in errors.runs.slices])
    return Sandwich(errors, middle, by_run, errors.freedom(basis))
