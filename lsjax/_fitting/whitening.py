"""Coordinates in which a fit with deviations is about as steep one way as another.

Each year's deviation moves all later years, so the objective has long, narrow valleys, in which
L-BFGS would need thousands of evaluations. With H the Hessian at a nearby point, the search moves
z, where coordinates = z B and B = (I + H/400)^−½.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float
from scipy import linalg

from lsjax._fitting.normal import NormalEquations, on_one_thread
from lsjax._fitting.problem import FitProblem
from lsjax._fitting.search import Function, SearchResults, gradient_of, minimise

_LEFT_ALONE = 400.0
"""A direction with less curvature than this keeps its scale."""


class Whitened(eqx.Module):
    function: Function
    basis: Float[Array, "parameters parameters"]
    level: int | None = eqx.field(static=True)

    def __call__(self, whitened: Array, smoothing: Array, data: Any) -> tuple[Array, Array]:
        return self.function(whitened @ self.basis, smoothing, data)

    def with_gradient(self, whitened: Array, smoothing: Array, data: Any) -> tuple[Array, Any]:
        gradient, rest = gradient_of(self.function)(whitened @ self.basis, smoothing, data)
        return gradient @ self.basis, rest


@on_one_thread
def minimiser(
    problem: FitProblem, about: np.ndarray | None, free: Any = True
) -> Callable[..., SearchResults]:
    """`minimise`, in coordinates that suit the problem near these values. Only the parameters
    marked `free` are mixed, and none without values, which is still the same program."""
    if not problem.conventions.whitened:
        return minimise
    basis, inverse = np.eye(len(problem.names)), np.eye(len(problem.names))
    if about is not None and (normal := NormalEquations.at(problem, about)).is_finite:
        space, mixed = problem.space, np.ix_(*[np.broadcast_to(free, len(about))] * 2)
        point = space.coordinates(about)
        # A fold is flat at its bound, and as steep as ever a little way from it.
        slope = space.folded(point + 0.05, np) - space.folded(point - 0.05, np)
        slope = np.copysign(np.maximum(np.abs(slope) / 0.1, 0.1), slope)
        curvatures, directions = linalg.eigh((normal.hessian * np.outer(slope, slope))[mixed])
        scale = np.sqrt(1 + np.maximum(curvatures, 0) / _LEFT_ALONE)
        basis[mixed], inverse[mixed] = (directions * x @ directions.T for x in (1 / scale, scale))

    level = problem.objective.level

    def whitened(
        function: Function, data: Any, starts: np.ndarray, **options: Any
    ) -> SearchResults:
        # Row by row, so that rounding does not depend on a start's neighbours.
        moved = np.array([row @ inverse for row in starts])
        found = minimise(Whitened(function, basis, level), data, moved, **options)  # type: ignore[arg-type]
        return found._replace(coordinates=np.array([row @ basis for row in found.coordinates]))

    return on_one_thread(whitened)
