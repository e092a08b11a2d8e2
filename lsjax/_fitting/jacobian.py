"""A fit's points and derived values, and their exact derivatives.

Reference points are the stock's own, under a year's mean capacity K and growth r: Bmsy = peak · K,
Fmsy = r/2 and MSY = Fmsy · Bmsy. F is the year's whole catch over its mean biomass.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from lsjax._engine.arrays import scan
from lsjax._engine.elementary import reciprocal
from lsjax._engine.fishery import Conditions, Course, Fishery, by_step
from lsjax._engine.run import (
    Memory,
    initial_memory,
    keep_outcome,
    memory_entries,
    run_year,
    steering_of,
    trajectory,
)
from lsjax._engine.runtime import compiled, computing
from lsjax._fitting.data import every_point
from lsjax._fitting.instability import yearly_instability
from lsjax._fitting.observation.model import StepScorer
from lsjax._fitting.problem import FitProblem, SearchObjective

DERIVED = ("biomass", "depletion", "harvest_rate", "b_over_bmsy", "f_over_fmsy", "msy")

_MOST_LANES = 32
_FEWEST_LANES = 8
_TINY = 1e-100


class Quantities(NamedTuple):
    points: np.ndarray
    """On the criterion's scale, in the order of `Data.points`."""
    derived: np.ndarray
    """In the order of `derived_labels`."""
    shortfall: np.ndarray
    instability: np.ndarray
    """Both by year and stock: see `instability`."""
    memory: np.ndarray
    """The pinned entries of each year's last. Their slopes are shares of their values."""
    steering: np.ndarray
    """By year and stock: what a course added to the deviations."""
    excess: np.ndarray
    """One row, which is 0 if every curve is in its range."""


def derived_labels(problem: FitProblem) -> pd.DataFrame:
    clock = problem.spec.clock
    levels = [DERIVED, range(clock.start, clock.end + 1), problem.spec.structure.stocks]
    return pd.MultiIndex.from_product(levels, names=["quantity", "year", "stock"]).to_frame(False)


def jacobian(problem: FitProblem, values: np.ndarray) -> tuple[Quantities, Quantities]:
    """The outputs, and a column of derivatives for each parameter's scaled value."""
    return coloured_jacobian(problem, values, np.arange(len(values)))


def coloured_jacobian(
    problem: FitProblem, values: np.ndarray, colours: np.ndarray, pinned: np.ndarray | None = None
) -> tuple[Quantities, Quantities]:
    """With the sum of the columns of each colour. `pinned` is as in `Sparsity`."""
    space, count = problem.space, colours.max() + 1
    steps = np.where(space.is_log, values, space.step)[:, None]
    pinned = _nothing_pinned(problem) if pinned is None else pinned
    of_memory = np.where(pinned < 0, -1, colours[pinned])[..., None]

    def slopes(lanes: np.ndarray) -> tuple[Any, Any]:
        tangents = (steps * (colours[: len(values), None] == lanes), 1.0 * (of_memory == lanes))
        return _block(
            problem, np.broadcast_to(values[:, None], tangents[0].shape), pinned, tangents
        )

    outputs, first = next(every := map(slopes, _lanes(problem, count)))
    blocks = (_cut(problem, x, pinned) for x in chain([first], (slope for _, slope in every)))
    outputs = _cut(problem, jax.tree.map(lambda x: x[..., :1], outputs), pinned)
    return Quantities(*(part[:, 0] for part in outputs)), _gathered(blocks, count)


def at_values(problem: FitProblem, values: np.ndarray, course: Course | None = None) -> Quantities:
    """With a column for each row of `values`, which has that lane of any course."""
    return _gathered(_outputs(problem, values, course), len(values))


def derived_values(problem: FitProblem, values: np.ndarray) -> np.ndarray:
    """As `at_values(...).derived`, without the memory for the points."""
    return np.hstack([block.derived for block in _outputs(problem, values)])[:, : len(values)]


def objective_at(problem: FitProblem, values: np.ndarray, lanes: int) -> np.ndarray:
    """As the problem's own. A fit that estimates its errors is spared a program by it."""
    if problem.estimates_sds:
        return objective_of(problem, values, at_values(problem, values))
    return problem.objective_at(values, lanes)


@np.errstate(all="ignore")
def objective_of(problem: FitProblem, values: np.ndarray, outputs: Quantities) -> np.ndarray:
    """The same, for rows of values that have been run already."""
    targets, objective = problem.targets, problem.objective
    misses = problem.observation_model.residuals(outputs.points.T, problem.point_sds, np)
    found = np.square(misses) @ problem.data.point_weights() + problem.penalty(values)
    if (weights := targets.shortfall) is not None:
        short = outputs.shortfall.reshape(-1, len(weights), len(values)).sum(0)
        found += (weights * short**2).sum(0)
    if objective.deviations and targets.deviations:
        parts = objective.deviations.residuals_on_host(values, targets.deviations)
        found += sum(np.square(part).sum(1) for part in parts)
    return np.where((outputs.excess[0] == 0) & np.isfinite(found), found, np.nan)


def _outputs(
    problem: FitProblem, values: np.ndarray, course: Course | None = None
) -> Iterator[Quantities]:
    pinned = _nothing_pinned(problem)
    for rows in _lanes(problem, len(values)):
        still = (np.zeros((values.shape[1], len(rows))), np.zeros((*pinned.shape, len(rows))))
        towards = course and Course(*(part[..., rows] for part in course))
        yield _cut(problem, _block(problem, values[rows].T, pinned, still, towards)[0], pinned)


def _nothing_pinned(problem: FitProblem) -> np.ndarray:
    return np.full((problem.spec.layout.years, memory_entries(problem.spec.layout)), -1)


def _lanes(problem: FitProblem, count: int) -> np.ndarray:
    """The items by block and lane. The last fills any lanes that are left."""
    lanes = _FEWEST_LANES if problem.structural <= _FEWEST_LANES else _MOST_LANES
    return np.minimum(np.arange(math.ceil(count / lanes) * lanes), count - 1).reshape(-1, lanes)


def _gathered(blocks: Iterator[Quantities], count: int) -> Quantities:
    whole, first = None, 0
    for block in blocks:
        whole = whole or Quantities(*(np.empty((len(part), count)) for part in block))
        for columns, part in zip(whole, block, strict=True):
            columns[:, first : first + part.shape[1]] = part[:, : count - first]
        first += block.points.shape[1]
    assert whole is not None
    return whole


@computing()
def _block(
    problem: FitProblem,
    values: np.ndarray,
    pinned: np.ndarray,
    tangents: tuple[np.ndarray, np.ndarray],
    course: Course | None = None,
) -> tuple[Any, Any]:
    """Forward mode. The tangents are those of the values, and of the pinned memory."""
    padded, layout, lanes = problem.padded, problem.spec.layout, values.shape[1]
    pins = None
    if problem.objective.deviations is not None:
        more = padded.objective.simulator.layout.years - layout.years
        course = course or Course(*np.zeros((2, layout.years, 1, layout.stocks, lanes)))
        pins = jax.tree.map(
            lambda x: np.concatenate([x, np.zeros((more, *x.shape[1:]), x.dtype)]),
            (tangents[1], pinned[..., None] >= 0, course),
        )
    given = (values[padded.copied], tangents[0][padded.copied], *(pins or [None] * 3))
    return jax.device_get(_forward(padded.on_device(), problem.targets.scorer, *given))


def _cut(problem: FitProblem, outputs: Any, pinned: np.ndarray) -> Quantities:
    """What the fit uses of the program's outputs, or of their slopes."""
    points, derived, shortfall, instability, memory, steering, excess = outputs
    years, lanes = problem.spec.layout.years, points.shape[-1]
    none = np.zeros((0, lanes))
    return Quantities(
        points[problem.data.places],
        derived[:, problem.spec.clock.burn_in_years : years].reshape(-1, lanes),
        shortfall[:years].reshape(-1, lanes),
        instability[:years].reshape(-1, lanes),
        none if memory is None else memory[:years][pinned >= 0],
        none if steering is None else steering[:years].reshape(-1, lanes),
        excess[None],
    )


@partial(compiled, level=lambda objective: objective.jacobian_level)
def _forward(
    objective: SearchObjective,
    scorer: StepScorer,
    values: Array,
    tangents: Array,
    seeds: Array | None,
    is_pinned: Array | None,
    course: Course | None,
) -> Any:
    def outputs(values: Array, moves: Array | None) -> tuple[Any, ...]:
        fishery, excess = objective.simulator.checked_fishery(values[objective.source])
        outcome, *by_year = _pinned_trajectory(fishery.along(course), is_pinned, moves)
        capacity = by_step(fishery.conditions.capacity)
        growth = by_step(fishery.conditions.growth)
        mean_capacity, mean_growth = capacity.mean(1), growth.mean(1)
        peak = 0.5 if (own := fishery.conditions.peak) is None else by_step(own).mean(1)
        biomass, catch = (
            outcome.biomass[:, -1],
            (outcome.stock_catch + outcome.outside_catch).sum(1),
        )
        derived = jnp.broadcast_arrays(
            biomass,
            biomass / capacity[:, -1],
            catch / outcome.biomass.mean(1),
            biomass / (peak * mean_capacity),
            2 * catch / outcome.mean_biomass.mean(1) * reciprocal(mean_growth),
            mean_growth / 2 * peak * mean_capacity,
        )
        points = every_point(fishery.layout, outcome, scorer)
        instability = yearly_instability(fishery.conditions, outcome)
        return points, jnp.stack(derived), outcome.shortfall.sum(1), instability, *by_year, excess

    return jax.jvp(outputs, (values, jax.tree.map(jnp.zeros_like, seeds)), (tangents, seeds))


def _pinned_trajectory(
    fishery: Fishery, pinned: Array | None, moves: Array | None
) -> tuple[Any, ...]:
    """The outcome, each year's last memory, and its steering. A pinned entry keeps its value and
    loses its slopes, to take those of the `moves`, which are 0."""
    if pinned is None:
        return trajectory(fishery), None, None

    def year(memory: Memory, given: tuple[Conditions, Array, Array]) -> tuple[Memory, Any]:
        conditions, is_pinned, move = given
        memory, _, outcome = run_year(fishery.layout, conditions, memory, keep_outcome, None)
        entries = memory.entries()
        held = jax.lax.stop_gradient(entries)
        size = jnp.where(jnp.abs(held) > _TINY, jnp.abs(held), 1)
        memory = memory.with_entries(jnp.where(is_pinned, held + size * move, entries))
        return memory, (outcome, held + (entries - held) / size)

    layout, given = fishery.layout, (fishery.conditions, pinned, moves)
    until = fishery.conditions.real_years
    first = initial_memory(fishery)
    outcome, memory = scan(year, first, given, layout.years, layout.periods, until)[1]
    return outcome, memory, steering_of(fishery, outcome.biomass)
