"""Coordinates in which a fit with deviations, or with many parameters, is about as steep each way.

Each year's deviation moves all later years, and parameters trade off. So the objective has long,
narrow valleys, in which L-BFGS would need thousands of evaluations.

With H the Hessian at a nearby point, the search moves
z, where coordinates = centre + W z and W Wᵀ = (I + H/c)⁻¹. W is applied by going back through the
stages of `elimination`, so it takes no more time or memory than they do. The stages also foresee
the biomasses, along which the run is steered: see `steering`.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from lsjax._engine.arrays import pick
from lsjax._engine.fishery import Course
from lsjax._fitting.criterion import Targets
from lsjax._fitting.elimination import Factor, StagedRows
from lsjax._fitting.normal import NormalEquations, on_one_thread
from lsjax._fitting.problem import FitProblem, SearchObjective, gradient_and_value
from lsjax._fitting.search import SearchResults, minimise
from lsjax._fitting.sparsity import sparsity
from lsjax._fitting.steering import Steering

FAR, NEAR = 400.0, 10.0
"""A direction with less curvature than this, in typical squared residuals, keeps its scale: for
starts, and for searches that begin near their end."""
_ROUND_FRONT = 16
_HELD = 1e60
"""A ridge that holds its column at 0, and mixes it with no other."""


class Basis(eqx.Module):
    """The stages, last first. Each front begins with as many entries of its own."""

    gain: Float[Array, "stages width rest"]
    root: Float[Array, "stages width width"]
    carried: Int[Array, "stages rest"]
    """Where each stage's rest lies in the front that was worked out before it."""
    source: Int[Array, "stages width"]
    places: Int[Array, " parameters"]
    """The parameter of each of those entries, and the entry of each parameter."""
    scale: Float[Array, " parameters"]
    centre: Float[Array, " parameters"]
    states: Int[Array, "years 1 stocks"]
    """The entry of each year's first biomass."""
    state_scale: Float[Array, ""]
    most_instability: Float[Array, "stocks 1"]
    course: Course | None
    """At the centre."""

    def moves(self, whitened: Array) -> tuple[Array, Array]:
        """W z, with a lane in each row, and the moves of the log biomasses."""

        def stage(front: Array, given: Any) -> tuple[Array, Array]:
            gain, root, carried, normal = given
            rest = pick(front, carried)
            own = gain @ rest + root @ normal
            return jnp.concatenate([own, rest]), own

        (_, width, rest), lanes = self.gain.shape, len(whitened)
        given = (self.gain, self.root, self.carried, pick(whitened.T, self.source))
        every = jax.lax.scan(stage, jnp.zeros((width + rest, lanes), whitened.dtype), given)[1]
        every = every.reshape(-1, lanes)
        return self.scale * pick(every, self.places).T, self.state_scale * pick(every, self.states)


class Whitened(eqx.Module):
    function: SearchObjective
    basis: Basis

    @property
    def level(self) -> int | None:
        return self.function.level

    def with_gradient(self, whitened: Array, smoothing: Array, targets: Targets) -> Any:
        """The points that it reports are coordinates of the function's own."""

        def times(factor: Array, whitened: Array) -> Any:
            (moves, of_biomass), course = self.basis.moves(whitened), self.basis.course
            course = course and course._replace(log_biomass=course.log_biomass + of_biomass)
            steered = replace(targets, course=course, most_instability=self.basis.most_instability)
            return self.function.times(factor, self.basis.centre + moves, smoothing, steered, True)

        return gradient_and_value(times, whitened)


@on_one_thread
def minimiser(
    problem: FitProblem, about: np.ndarray | None, free: Any = True, curvature: float = FAR
) -> Callable[..., SearchResults]:
    """`minimise`, for a function and data that are `padded_for_search`, in coordinates that suit
    the problem near these values. Only the parameters marked `free` are mixed, and none without
    values, which is still the same program."""
    if not problem.is_whitened:
        return minimise
    padded, count = problem.padded_for_search, len(problem.names)
    curvature *= float(problem.targets.typical_square[0])
    factor, scale, centre, steering = _factor(problem, about, free, curvature)
    basis = _basis(problem, factor, scale, centre, steering, curvature)
    states = factor.rows.shape[1] - count
    # A start's own deviations could foresee absurd biomasses, so those that steer follow the rest.
    is_loose = np.isin(np.arange(count + states), steering.deviations[steering.gain != 0])
    is_real = np.isin(np.arange(len(padded.copied)), padded.places)

    def whitened(
        function: SearchObjective, data: Any, starts: np.ndarray, free: Any = True, **options: Any
    ) -> SearchResults:
        # Row by row, so that rounding does not depend on a start's neighbours.
        moves = (np.pad(row, (0, states)) for row in (starts - centre) / scale)
        moved = np.array([factor.whitened(row, is_loose)[padded.copied] for row in moves])
        free = np.broadcast_to(free, starts.shape)[:, padded.copied] & is_real
        found = minimise(Whitened(function, basis), data, moved, free=free, **options)
        ends = np.where(np.isnan(found.value[:, None]), starts, found.coordinates[:, padded.places])
        return found._replace(coordinates=ends)

    return on_one_thread(whitened)


def plain_basis(problem: FitProblem) -> Basis:
    """One that mixes nothing, and has the shapes of any other."""
    return _basis(problem, *_factor(problem, None, True, FAR), FAR)


def _factor(
    problem: FitProblem, about: np.ndarray | None, free: Any, curvature: float
) -> tuple[Factor, np.ndarray, np.ndarray, Steering]:
    """Also gives what turns its columns into coordinates, and the centre."""
    space, pattern = problem.space, sparsity(problem)
    centre = space.coordinates(problem.model_values if about is None else about)
    # A fold is flat at its bound, and as steep as ever a little way from it.
    slope = space.folded(centre + 0.05, np) - space.folded(centre - 0.05, np)
    slope = np.copysign(np.maximum(np.abs(slope) / 0.1, 0.1), slope)
    ridge = np.where(free, curvature / slope**2, _HELD)
    if about is not None and (normal := NormalEquations.at(problem, about)).is_finite:
        with suppress(np.linalg.LinAlgError):
            steering, scale = Steering.at(normal), np.copysign(np.sqrt(ridge), slope)
            steering.gain[ridge[steering.deviations] == _HELD] = 0
            return normal.factorised([ridge])[0], scale, centre, steering
    rows = StagedRows.of(pattern.stages, pattern.slots.shape, np.zeros(pattern.slots.max() + 1))
    factor = rows.factorised(np.zeros(rows.shape[0]), [np.ones(rows.shape[1])])[0]
    layout = problem.spec.layout
    return factor, np.ones(len(centre)), centre, Steering.none(layout.years, layout.stocks)


def _basis(
    problem: FitProblem,
    factor: Factor,
    scale: np.ndarray,
    centre: np.ndarray,
    steering: Steering,
    curvature: float,
) -> Basis:
    pattern, padded, stages = sparsity(problem), problem.padded_for_search, factor.rows.stages
    width, count = pattern.width, len(stages)
    if padded.objective.simulator.layout.is_small and problem.objective.deviations is not None:
        # As many as the longest table of its size has.
        in_a_year = np.bincount(pattern.year + 1)[1:].max()
        columns = problem.structural + in_a_year * padded.objective.simulator.layout.years
        count = math.ceil(columns / width)
    rest = _ROUND_FRONT * (max(len(x.front) - x.own for x in stages) // _ROUND_FRONT + 1)
    gain, root = np.zeros((count, width, rest)), np.zeros((count, width, width))
    carried, source = np.zeros((count, rest), np.int32), np.zeros((count, width), np.int32)
    places = np.zeros(factor.rows.shape[1], np.int32)
    for turn, (stage, given) in enumerate(
        zip(stages[::-1], factor.conditionals[::-1], strict=True)
    ):
        free, size = slice(stage.states, stage.own), len(stage.front) - stage.own
        gain[turn, : stage.own, :size], root[turn, : stage.own, free] = given.gain, given.root
        source[turn, free] = padded.places[stage.front[free]]
        places[stage.front[: stage.own]] = turn * width + np.arange(stage.own)
        if len(where := stage.carried):
            carried[turn + 1, : len(where)] = where + (where >= stage.own) * (width - stage.own)
    more = padded.objective.simulator.layout.years - len(steering.gain)
    yearly: list[Any] = [places[steering.states], steering.log_biomass, steering.gain]
    states, *course = [np.pad(x, ((0, more), (0, 0)))[:, None] for x in yearly]
    parts: list[Any] = [gain, root, carried, source]
    parts += [x[padded.copied] for x in (places, scale, centre)]
    parts += [states, np.sqrt(curvature), steering.most_instability[:, None]]
    in_lanes: list[Any] = [x[..., None] for x in course]
    parts.append(problem.objective.deviations and Course(*in_lanes))
    return Basis(*parts)
