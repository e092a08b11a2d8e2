"""How much a run under known catches magnifies a small change of a stock's biomass.

With dB/dt = B (r (1 − B/K) + d) − C, a relative change grows at the rate C/B − r B/K. That is
positive in a stock that is fished hard, so over decades its last biomass can hang on the last
digits of its first deviations. A fit stores those deviations, and must give the same run wherever
it is opened.
"""

import math
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lsjax._engine.elementary import reciprocal
from lsjax._engine.fishery import Conditions, by_step
from lsjax._engine.step import Outcome

MOST_INSTABILITY = math.log(1e10)
"""Which leaves six of a float's sixteen digits."""
DOUBTFUL_INSTABILITY = math.log(1e5)


def yearly_instability(conditions: Conditions, outcome: Outcome) -> Array:
    """That rate, by year, stock and lane."""
    capacity, growth = by_step(conditions.capacity), by_step(conditions.growth)
    known = False if conditions.is_known is None else conditions.is_known
    removed = outcome.outside_catch + jnp.where(known, outcome.stock_catch, 0)
    crowding = growth * outcome.mean_biomass / capacity
    if conditions.shape is not None:
        n, share = by_step(conditions.shape), jnp.maximum(outcome.mean_biomass / capacity, 1e-6)
        crowding = growth * n / 2 * share ** (n - 1)
    return (removed * reciprocal(outcome.mean_biomass)).sum(1) - crowding.mean(1)


def worst_instability(yearly: Any, xp: ModuleType = np) -> Any:
    """The greatest sum over any run of years, which are on the first axis."""
    sums = xp.cumsum(yearly, axis=0)
    return (sums - xp.minimum(xp.minimum.accumulate(sums), 0)).max(0)


def worst_years(yearly: np.ndarray) -> np.ndarray:
    """That run, for one stock."""
    sums = np.append(0, np.cumsum(yearly))
    last = int(np.argmax(sums - np.minimum.accumulate(sums)))
    return np.arange(np.argmin(sums[: last + 1]), last)
