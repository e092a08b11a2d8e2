"""The intervals of a fit whose weights are not its errors, which are read from its residuals.

With J the Jacobian of the weighted residuals and Ω their covariance (see `noise`), the estimates
have the covariance (JᵀJ)⁻¹ JᵀΩJ (JᵀJ)⁻¹. It is held in an orthonormal basis of J's columns, so that
JᵀJ, whose condition is the square of J's, is never formed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy
from scipy import linalg

from lsjax._fitting.jacobian import jacobian
from lsjax._fitting.normal import on_one_thread, prior_rows, prior_slopes
from lsjax._fitting.problem import FitProblem
from lsjax._inference.error_draws import ResidualDraws
from lsjax._inference.linear import (
    FLAT,
    Linearised,
    ResidualCovariance,
    Spread,
    independent_columns,
    require_finite,
)
from lsjax._inference.noise import CorrelatedErrors, Runs, likelier_shape, proportions

_LEAST_SPARE_POINTS = 3
_LEAST_CUT_OFF = 1e-9


@dataclass(frozen=True, eq=False)
class Sandwich(Linearised):
    count: int
    design: np.ndarray
    data_design: np.ndarray
    derived: np.ndarray
    derived_slopes: np.ndarray
    """Of the logarithms. NaN for a derived value of 0."""
    draws: ResidualDraws | None
    covariance: ResidualCovariance | None

    holds_when_wide: ClassVar = False

    @classmethod
    @on_one_thread
    def at(cls, problem: FitProblem, values: np.ndarray, folder: object) -> "Sandwich":
        data, observed = problem.data, problem.observation_model.observed
        outputs, slopes = jacobian(problem, values)
        runs = Runs.build(data, outputs.points)
        weights = problem.residual_weights(outputs.points)[runs.points]
        residuals = weights * (observed - outputs.points)[runs.points]
        priors, prior_roots = prior_rows(problem, values), prior_slopes(problem, values)[1]
        whole = np.vstack([weights[:, None] * slopes.points[runs.points], priors])
        require_finite(problem, whole, folder)

        columns, triangle = linalg.qr(whole, mode="economic")
        within = np.linalg.qr(triangle[:, independent_columns(triangle)])[0]
        basis, design, count = columns @ within, within.T @ triangle, len(residuals)
        draws, covariance = None, None
        if count - np.square(basis[:count]).sum() > _LEAST_SPARE_POINTS - 0.5:
            shape = likelier_shape(runs, residuals, proportions(data, outputs.points)[runs.points])
            errors = CorrelatedErrors.estimate(runs, residuals, shape, basis[:count])
            draws = ResidualDraws(errors, observed, outputs.points, weights, residuals)
            covariance = _covariance(errors, basis[:count], prior_roots[:, None] * basis[count:])
        data_design = np.asarray(np.linalg.qr(whole[:count], "r")) if len(priors) else design
        relative = slopes.derived / np.where(outputs.derived > 0, outputs.derived, np.nan)[:, None]
        return cls(count, design, data_design, outputs.derived, relative, draws, covariance)

    @cached_property
    def derived_spread(self) -> Spread:
        return self.spread(self.derived_slopes)

    def with_derived(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        duals = self.directions.duals @ self.derived_slopes[chosen].T
        return self.directions.duals.T @ duals, np.square(duals).sum(0)

    def damped_solution(self, given: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.design.T @ self.design + FLAT * np.eye(len(given)), given)

    def cut_off(self, places: list[int], level: float) -> float:
        """At the true values the rise is Σ λ χ²₁, where λ are the variances of the errors along the
        held directions. A scaled F has the same mean and variance, and allows for estimating λ."""
        assert self.covariance is not None
        middle, freedom = self.covariance.middle, self.parameters.freedom
        if self.directions.independent[places].all():
            within = np.linalg.qr(self.directions.duals[:, places])[0]
            variances, freedom = np.linalg.eigvalsh(within.T @ middle @ within), freedom[places]
        else:
            # No direction of the data belongs to such a parameter, so an average one stands in.
            variances = np.full(len(places), np.trace(middle) / max(len(middle), 1))
        if not variances.sum() > _LEAST_CUT_OFF:
            return _LEAST_CUT_OFF
        count = variances.sum() ** 2 / np.square(variances).sum()
        return float(variances.sum() * scipy.stats.f.ppf(level, count, scipy.stats.hmean(freedom)))


def _covariance(
    errors: CorrelatedErrors, basis: np.ndarray, priors: np.ndarray
) -> ResidualCovariance:
    loadings = errors.loadings(basis)
    middle = loadings.T @ errors.mixed(loadings, errors.correlation) + priors.T @ priors
    by_run = np.array([loadings[run].T @ loadings[run] for run in errors.runs.slices])
    return ResidualCovariance(middle, by_run, errors.freedom(basis))
