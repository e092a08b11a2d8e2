"""The normal equations of a fit about some values, on the parameters' scales.

With r the weighted residuals of the data, the priors and the deviations, and J their Jacobian, the
objective is near |r + J δ|². So half its gradient is Jᵀr, and half its Gauss-Newton Hessian is
H = JᵀJ. For a deviance, r and J are divided by the root of the variance at the fitted value, which
is Fisher's scoring and gives the exact gradient. When each residual has a variance of 1, the
estimates have the covariance H⁻¹, and residual i has the leverage Jᵢ H⁻¹ Jᵢᵀ.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, wraps
from typing import Any, TypeVar

import numpy as np
from scipy import linalg, sparse
from threadpoolctl import ThreadpoolController

from lsjax._fitting.jacobian import Quantities, jacobian
from lsjax._fitting.problem import FitProblem

MOST_CELLS = 100_000_000
"""Of a Jacobian and its Hessian together."""

_WIDEST = 10.0
"""The standard deviation of a parameter on which nothing is known, on its scale."""
_ROUNDING = 1e-11

_Function = TypeVar("_Function", bound=Callable[..., Any])


_thread_pools = cache(ThreadpoolController)


def on_one_thread(function: _Function) -> _Function:
    """More threads could round otherwise than a worker does, and crawl when cores are busy."""

    @wraps(function)
    def limited(*arguments: Any, **named: Any) -> Any:
        with _thread_pools().limit(limits=1, user_api="blas"):
            return function(*arguments, **named)

    return limited  # type: ignore[return-value]


def cells(problem: FitProblem) -> int:
    return len(problem.names) * (len(problem.data.points) + 2 * len(problem.names))


@dataclass(frozen=True, eq=False)
class NormalEquations:
    problem: FitProblem
    outputs: Quantities
    derived_slopes: np.ndarray
    points: list[tuple[np.ndarray, np.ndarray]]
    priors: np.ndarray
    deviations: Any
    """The rows of J, of each kind. Those of the points are in blocks: see `_blocks`."""
    gradient: np.ndarray
    hessian: np.ndarray

    @classmethod
    @on_one_thread
    def at(cls, problem: FitProblem, values: np.ndarray) -> "NormalEquations":
        outputs, slopes = jacobian(problem, values)
        weights, targets = problem.residual_weights(outputs.points), problem.targets
        points = np.multiply(slopes.points, weights[:, None], out=slopes.points)
        misses = weights * (outputs.points - problem.data.points["observed"].to_numpy())
        priors = prior_rows(problem, values)[0]
        expected = problem.objective.priors.residuals(values[:, None], targets.typical_square, np)
        short = np.sqrt(0.0 if targets.shortfall is None else np.ravel(targets.shortfall))
        others = np.vstack([priors, (short * slopes.shortfall.T).T])
        gradient = misses @ points + np.append(expected, short * outputs.shortfall) @ others
        hessian, blocks = others.T @ others, _blocks(problem, points)
        for columns, block in blocks:
            hessian[_square(columns)] += block.T @ block
        rows = sparse.csr_array((0, len(values)))
        if (deviations := problem.objective.deviations) and targets.deviations:
            own = deviations.rows(targets.deviations)
            rows = sparse.hstack([sparse.csr_array((own.shape[0], problem.structural)), own], "csr")
            rows = rows @ sparse.diags_array(problem.space.step)
            gradient += rows.T @ (rows @ (values / problem.space.step))
            hessian += (rows.T @ rows).toarray()
        return cls(problem, outputs, slopes.derived, blocks, priors, rows, gradient, hessian)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.hessian).all() and np.isfinite(self.gradient).all())

    @cached_property
    @on_one_thread
    def root(self) -> np.ndarray:
        """R, upper triangular, with R Rᵀ = H⁻¹. Bounds count as a very weak prior."""
        space = self.problem.space
        weak = np.maximum(1 / (space.high - space.low), 1 / _WIDEST) ** 2
        ridge = np.diag(weak + 1e-13 * self.hessian.diagonal())
        return linalg.lapack.dtrtri(linalg.cholesky(self.hessian + ridge))[0]

    @on_one_thread
    def variances(self, slopes: Any) -> np.ndarray:
        """Of the quantities whose derivatives are the rows. For rows of J, their leverages."""
        return np.square(slopes @ self.root).sum(1)

    @on_one_thread
    def leverages(self) -> np.ndarray:
        """Of the points."""
        covariance = self.root @ self.root.T
        return np.concatenate(
            [(block @ covariance[_square(own)] * block).sum(1) for own, block in self.points]
        )

    def log_determinant(self) -> float:
        return float(-2 * np.log(self.root.diagonal()).sum())


def _blocks(problem: FitProblem, points: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each series, which parameters move it, and its rows for those alone. With known catches,
    a CPUE depends on few: its stock's and its own."""
    blocks = []
    for rows in np.split(points, np.flatnonzero(np.diff(problem.data.points["row"])) + 1):
        sizes = np.abs(rows).max(0)
        moves = ~(sizes <= _ROUNDING * sizes.max())
        moves |= 2 * moves.sum() > len(moves)
        blocks.append((moves, rows[:, moves]))
    return blocks


def _square(marked: np.ndarray) -> Any:
    return ... if marked.all() else np.ix_(marked, marked)


def prior_rows(problem: FitProblem, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A prior counts as an observation of its parameter, whose error is its `sd`. Also gives the
    root of each one's weight."""
    priors, space = problem.objective.priors, problem.space
    places = np.asarray(priors.places)
    roots = np.sqrt(priors.weights(problem.targets.typical_square, np)[:, 0])
    slope = np.where(space.is_log, values, space.step)[places]
    slope = slope / np.where(priors.is_log[:, 0], values[places], 1)
    rows = np.zeros((len(places), len(values)))
    rows[np.arange(len(places)), places] = roots * slope / priors.sd[:, 0]
    return rows, roots
