"""The intervals of a fit by a likelihood, from Fisher's information.

Its residuals have a variance of 1, so the estimates have the covariance (JᵀJ)⁻¹: see `normal`. The
deviations are integrated out, which leaves the Schur complement of their block for the others.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy
from scipy import linalg

from lsjax._fitting.normal import NormalEquations, on_one_thread
from lsjax._fitting.problem import FitProblem
from lsjax._inference.error_draws import LikelihoodDraws
from lsjax._inference.linear import (
    NO_EFFECT,
    Linearised,
    ResidualCovariance,
    Spread,
    relative,
    require_finite,
)

_NO_BOUND = 3.0


@dataclass(frozen=True, eq=False)
class Information(Linearised):
    covariance: ResidualCovariance
    normal: NormalEquations

    holds_when_wide: ClassVar = True

    @classmethod
    @on_one_thread
    def at(cls, problem: FitProblem, values: np.ndarray, folder: object) -> "Information":
        """The design is divided by the root of a series' length, to be on the criterion's scale."""
        normal, count = NormalEquations.at(problem, values), problem.structural
        require_finite(problem, normal.hessian, folder)
        hessian, length = normal.hessian, problem.data.mean_count
        across, priors = hessian[count:, :count], normal.priors[:, :count]
        schur = hessian[:count, :count] - across.T @ np.linalg.solve(
            hessian[count:, count:], across
        )
        norms = np.sqrt(hessian.diagonal()[:count]) + NO_EFFECT

        def root(matrix: np.ndarray) -> np.ndarray:
            squares, directions = linalg.eigh(matrix / np.outer(norms, norms))
            kept = squares > 1e-12
            return (directions[:, kept] * np.sqrt(squares[kept] / length)).T * norms

        design, draws = root(schur), LikelihoodDraws(problem, normal.outputs.points)
        points, middle = draws.runs.points, np.eye(len(design)) / length
        is_cpue = problem.data.points["stock"].iloc[points] != ""
        freedom = max(is_cpue.sum() - normal.leverages()[points][is_cpue].sum(), 0) + 2
        covariance = ResidualCovariance(draws, middle, middle[None], np.array([freedom]))
        derived = (normal.outputs.derived, relative(normal.derived_slopes, normal.outputs.derived))
        return cls(
            len(points), design, root(schur - priors.T @ priors), *derived, covariance, normal
        )

    @cached_property
    def derived_spread(self) -> Spread:
        """Derived values also depend on the deviations, which `design` leaves out."""
        error = np.sqrt(self.normal.variances(self.derived_slopes))
        freedom = np.full(len(error), self.covariance.freedom[0])
        softness = np.square(error) * self.normal.problem.data.mean_count
        return Spread(error, freedom, softness, error > _NO_BOUND)

    @property
    def hessian(self) -> np.ndarray:
        return self.normal.hessian

    @property
    def inverse_root(self) -> np.ndarray:
        return self.normal.root

    def cut_off(self, places: list[int], level: float) -> float:
        freedom = np.nanmin(self.parameters.freedom)
        return len(places) * float(scipy.stats.f.ppf(level, len(places), freedom))
