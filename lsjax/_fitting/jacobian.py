"""A fit's points and derived values, and their exact derivatives.

Reference points are those of the logistic stock, under a year's mean capacity K and growth r:
Bmsy = K/2, Fmsy = r/2 and MSY = r K/4. F is the year's whole catch over its mean biomass.
"""

from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from lsjax._engine.elementary import reciprocal
from lsjax._engine.fishery import Curve
from lsjax._engine.run import trajectory
from lsjax._engine.runtime import compiled, computing
from lsjax._fitting.data import every_point
from lsjax._fitting.observation.model import StepScorer
from lsjax._fitting.problem import FitProblem, SearchObjective

DERIVED = ("biomass", "depletion", "harvest_rate", "b_over_bmsy", "f_over_fmsy", "msy")

_MOST_LANES = 32
_FEWEST_LANES = 8
_FEW_BLOCKS = 8
"""For no more than these, the program takes NumPy's arrays faster than `device_put` does."""


class Quantities(NamedTuple):
    points: np.ndarray
    """On the criterion's scale, in the order of `Data.points`."""
    derived: np.ndarray
    """In the order of `derived_labels`."""
    shortfall: np.ndarray
    """By stock, over all years."""


def derived_labels(problem: FitProblem) -> pd.DataFrame:
    clock = problem.spec.clock
    levels = [DERIVED, range(clock.start, clock.end + 1), problem.spec.structure.stocks]
    return pd.MultiIndex.from_product(levels, names=["quantity", "year", "stock"]).to_frame(False)


def jacobian(problem: FitProblem, values: np.ndarray) -> tuple[Quantities, Quantities]:
    """The outputs, and a column of derivatives for each parameter's scaled value."""
    space, count = problem.space, len(values)
    tangents = np.diag(np.where(space.is_log, values, space.step))
    same = np.broadcast_to(values, (count, count))
    blocks = _blocks(problem, same, tangents)
    outputs, first = next(blocks)
    slopes = _gathered(chain([first], (slope for _, slope in blocks)), count)
    return Quantities(*(part[:, 0] for part in outputs)), slopes


def at_values(problem: FitProblem, values: np.ndarray) -> Quantities:
    """With a column for each row of `values`."""
    blocks = _blocks(problem, values, np.zeros_like(values))
    return _gathered((outputs for outputs, _ in blocks), len(values))


def derived_values(problem: FitProblem, values: np.ndarray) -> np.ndarray:
    """As `at_values(...).derived`, without the memory for the points."""
    blocks = _blocks(problem, values, np.zeros_like(values))
    return np.hstack([outputs.derived for outputs, _ in blocks])[:, : len(values)]


def _gathered(blocks: Iterator[Quantities], count: int) -> Quantities:
    whole, first = None, 0
    for block in blocks:
        whole = whole or Quantities(*(np.empty((len(part), count)) for part in block))
        for columns, part in zip(whole, block, strict=True):
            columns[:, first : first + part.shape[1]] = part[:, : count - first]
        first += block.points.shape[1]
    assert whole is not None
    return whole


def _blocks(
    problem: FitProblem, values: np.ndarray, tangents: np.ndarray
) -> Iterator[tuple[Quantities, Quantities]]:
    """Forward mode, with one row in each lane."""
    lanes = _FEWEST_LANES if values.shape[1] <= _FEWEST_LANES else _MOST_LANES
    burn_in = problem.spec.clock.burn_in_years
    given = (problem.objective, problem.targets.scorer, problem.data.places())
    if len(values) > _FEW_BLOCKS * lanes:
        with computing():
            given = jax.device_put(given)
    for first in range(0, len(values), lanes):
        rows = np.minimum(np.arange(first, first + lanes), len(values) - 1)
        with computing():
            both = jax.device_get(_forward(*given, values[rows].T, tangents[rows].T))
        outputs, slopes = (
            Quantities(points, derived[:, burn_in:].reshape(-1, lanes), shortfall)
            for points, derived, shortfall in both
        )
        yield outputs, slopes


@partial(compiled, level=lambda objective: 0 if objective.is_small else None)
def _forward(
    objective: SearchObjective, scorer: StepScorer, places: Array, values: Array, tangents: Array
) -> Any:
    def outputs(values: Array) -> tuple[Array, Array, Array]:
        fishery = objective.simulator.fishery(values[objective.source])
        layout, outcome = fishery.layout, trajectory(fishery)
        capacity = _by_step(fishery.conditions.capacity)
        mean_capacity, growth = capacity.mean(1), _by_step(fishery.conditions.growth).mean(1)
        biomass, catch = (
            outcome.biomass[:, -1],
            (outcome.stock_catch + outcome.outside_catch).sum(1),
        )
        derived = jnp.broadcast_arrays(
            biomass,
            biomass / capacity[:, -1],
            catch / outcome.biomass.mean(1),
            2 * biomass / mean_capacity,
            2 * catch / outcome.mean_biomass.mean(1) * reciprocal(growth),
            growth * mean_capacity / 4,
        )
        points = every_point(layout, outcome, scorer)[places]
        return points, jnp.stack(derived), outcome.shortfall.sum((0, 1))

    return jax.jvp(outputs, (values,), (tangents,))


def _by_step(curve: Curve) -> Array:
    """By year, period, row and lane. An axis of time along which nothing changes has length 1."""
    times = np.max([leaf.shape[:2] for leaf in jax.tree.leaves(curve)], axis=0).tolist()
    whole = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (*times, *leaf.shape[2:])), curve)
    return jax.vmap(jax.vmap(Curve.now))(whole)
