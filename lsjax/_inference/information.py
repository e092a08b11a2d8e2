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
from lsjax._inference.linear import FLAT, NO_EFFECT, Linearised, ResidualCovariance, Spread

_NO_BOUND = 3.0
_CELLS_AT_ONCE = 20_000


@dataclass(eq=False)
class Information(Linearised):
    """What has a number for each pair of parameters is only worked out when it is asked for."""

    normal: NormalEquations

    holds_when_wide: ClassVar = True

    def __post_init__(self) -> None:
        problem, rows = self.normal.problem, self.normal.pattern.rows
        self.derived = self.normal.derived
        self.errors = LikelihoodDraws(problem, self.normal.fitted)
        self.count = len(points := self.errors.runs.points)
        variances = on_one_thread(self.normal.factor.variances)()
        leverages = variances[rows["points"]]
        is_cpue = problem.data.points["stock"].iloc[points] != ""
        self._freedom = max(is_cpue.sum() - leverages[points][is_cpue].sum(), 0) + 2
        self._derived_variances = variances[rows["derived"]]

    @classmethod
    def at(cls, problem: FitProblem, values: np.ndarray, folder: object) -> "Information":
        normal = NormalEquations.at(problem, values)
        cls.require_finite(problem, normal.gradient[None], folder)
        return cls(normal)

    @cached_property
    def design(self) -> np.ndarray:  # type: ignore[override]
        return self._root(self._structural_hessian[0])

    @cached_property
    def data_design(self) -> np.ndarray:  # type: ignore[override]
        problem = self.normal.problem
        priors = self.normal.slopes("priors")[: len(problem.objective.priors.places)]
        priors = priors[:, : problem.structural].toarray()
        return self._root(self._structural_hessian[0] - priors.T @ priors)

    @cached_property
    def covariance(self) -> ResidualCovariance:  # type: ignore[override]
        middle = np.eye(len(self.design)) / self.normal.problem.data.mean_count
        return ResidualCovariance(middle, middle[None], np.array([self._freedom]))

    @cached_property
    def _structural_hessian(self) -> tuple[np.ndarray, np.ndarray]:
        return self.normal.structural_hessian()

    @on_one_thread
    def _root(self, hessian: np.ndarray) -> np.ndarray:
        """It is divided by the root of a series' length, to be on the criterion's scale."""
        norms = np.sqrt(self._structural_hessian[1]) + NO_EFFECT
        squares, directions = linalg.eigh(hessian / np.outer(norms, norms))
        kept, length = squares > 1e-12, self.normal.problem.data.mean_count
        return (directions[:, kept] * np.sqrt(squares[kept] / length)).T * norms

    @cached_property
    def derived_spread(self) -> Spread:
        """Derived values also depend on the deviations, which `design` leaves out."""
        error = np.sqrt(self._derived_variances) / np.where(self.derived > 0, self.derived, np.nan)
        softness = np.square(error) * self.normal.problem.data.mean_count
        return Spread(error, np.full(len(error), self._freedom), softness, error > _NO_BOUND)

    def from_priors(self, chosen: np.ndarray) -> np.ndarray:
        solved = self.normal.factor.solve(self.normal.slopes("derived")[chosen].T.toarray())
        variances = np.maximum(self._derived_variances[chosen], 1e-300)
        return np.square(self.normal.slopes("priors") @ solved) / variances

    @on_one_thread
    def moves(self, random: np.random.Generator, count: int) -> np.ndarray:
        factors = self.student_factors(random, self._freedom, count)
        moves = self.normal.factor.drawn(random, count)
        moves *= factors
        return moves[: len(self.normal.values)].T

    @on_one_thread
    def derived_moves(self, moves: np.ndarray) -> np.ndarray:
        values = np.where(self.derived > 0, self.derived, np.inf)
        slopes = self.normal.slopes("derived").multiply(1 / values[:, None]).tocsr()
        found, normal = np.empty((len(values), len(moves))), self.normal
        size = max(_CELLS_AT_ONCE // slopes.shape[1], 64)
        for part in (slice(first, first + size) for first in range(0, len(moves), size)):
            found[:, part] = slopes @ normal.rows.with_states(normal.by_column(moves[part].T))
        return found

    def damped_solution(self, given: np.ndarray) -> np.ndarray:
        (factor,) = self.normal.factorised([np.full(len(given), FLAT)])
        return factor.solve(self.normal.by_column(given))[: len(given)]

    def cut_off(self, places: list[int], level: float) -> float:
        return len(places) * float(scipy.stats.f.ppf(level, len(places), self._freedom))
