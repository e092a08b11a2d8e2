"""The model's whole state as one vector, for the analyses that linearise a step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lsjax._engine.fishery import Fishery, Layout
from lsjax._engine.run import initial_memory
from lsjax._engine.runtime import compiled
from lsjax._engine.simulator import Simulator
from lsjax._engine.step import State
from lsjax._model.spec import Spec
from lsjax._support.mistakes import input_error

MOST_STATES = 4000

Vector = Float[Array, "states lanes"]


@dataclass(frozen=True)
class States:
    """Biomass by stock, shares by option, then remembered revenues by step, oldest first."""

    layout: Layout

    @property
    def memory(self) -> int:
        """How many steps of revenue the choice rule can still read."""
        if not self.layout.strategies:
            return 1
        return 2 if self.layout.choice == "linear" else self.layout.periods

    @property
    def first_revenue(self) -> int:
        return self.layout.stocks + len(self.layout.option_tactic)

    @property
    def size(self) -> int:
        return self.first_revenue + self.memory * self.layout.tactics

    def state(self, biomass: Array, shares: Array, oldest: Array, latest: Array) -> State:
        return State(biomass, shares, latest, oldest if self.layout.choice == "linear" else None)

    def split(self, vector: Vector) -> tuple[Array, Array, Array]:
        biomass, shares, revenues = jnp.split(vector, [self.layout.stocks, self.first_revenue])
        return biomass, shares, revenues.reshape(-1, self.layout.tactics, vector.shape[-1])


def require_small(size: int, spec: Spec) -> None:
    spec.management.refuse("an analysis of the model's state")
    if size > MOST_STATES:
        cause = f"its state has {size:,} values, past the limit of {MOST_STATES:,}"
        advice = "The state remembers a year of revenues: use fewer steps a year or fewer tactics."
        raise input_error(cause, "", advice, spec.source.name)


@compiled
def beginning(simulator: Simulator, values: Array) -> tuple[Fishery, Vector]:
    """The fishery, and its state before the first step."""
    fishery = simulator.fishery(values)
    state = initial_memory(fishery).state
    revenues = [state.revenue] * States(fishery.layout).memory
    return fishery, jnp.concatenate([state.biomass, state.shares, *revenues])


def linearised(function: Callable[[Vector], Any], point: Array) -> tuple[Any, Any]:
    """The values and Jacobians of a function of lanes. Each lane carries one direction."""
    size = len(point)
    lanes = jnp.broadcast_to(point[:, None], (size, size))
    values, jacobians = jax.jvp(function, (lanes,), (jnp.eye(size, dtype=point.dtype),))
    return jax.tree.map(lambda x: x[:, 0], values), jacobians


def within_bounds(states: States, moved: np.ndarray, before: np.ndarray) -> np.ndarray:
    """A corrected state that the model can run from: no stock loses over 99% to a correction."""
    stocks, end = states.layout.stocks, states.first_revenue
    biomass = np.maximum(moved[:stocks], before[:stocks] / 100)
    return np.concatenate([biomass, np.clip(moved[stocks:end], 0, 1), moved[end:]])
