"""A model held in one year's conditions: where it goes, and the state that it would keep.

The state x holds biomasses, shares and remembered revenues. G advances it by a year, or by one step
if there are no seasons. An equilibrium solves G(x) = x, and is stable if every eigenvalue of G's
Jacobian J has a modulus below 1. The thesis treats small cases so (section 3.2.2). Newton's method,

    x ← x + φ (I − J)⁻¹ (G(x) − x),   with the first φ of 1, ¼, … 1/256 that shrinks |G(x) − x|,

also finds the unstable ones, which no run settles on. It starts from the end of a long run, then
from the mean of its second half. If both fail, it follows the equilibrium from nearly indifferent
fishers up to their true sensitivity.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lsjax._engine.arrays import scan
from lsjax._engine.fishery import Conditions, Curve
from lsjax._engine.runtime import compiled
from lsjax._engine.step import Outcome, step
from lsjax._model.arrays import build_simulator
from lsjax._model.spec import Spec
from lsjax._model.state_vector import States, Vector, beginning, linearised, within_bounds

LONG_RUN_YEARS = 500
DISTURBANCES = (1.0, 0.25, 0.6, 1.5)
"""Each lane of the long run starts from the model's biomass times one of these."""
EXTINCT = 1e-6

_TOLERANCE = 1e-9
_NEWTON_STEPS = 25
_MOST_RISES = 40
_NEARLY_INDIFFERENT = 1e-4


def _advance(states: States, steps: int, conditions: Conditions, vector: Vector) -> Any:
    def period(vector: Vector, now: Conditions) -> tuple[Vector, Outcome]:
        biomass, shares, revenues = states.split(vector)
        before = states.state(biomass, shares, revenues[0], revenues[-1])
        after, outcome = step(states.layout, now, before, revenues[0])
        kept = jnp.where(now.is_first_step, after.revenue, revenues[1:])
        kept = kept.reshape(-1, vector.shape[-1])
        return jnp.concatenate([after.biomass, after.shares, kept, after.revenue]), outcome

    return scan(period, vector, conditions, steps)


_run = compiled(_advance, static_argnums=(0, 1))


@partial(compiled, static_argnums=(0, 1))
def _linear(states: States, steps: int, conditions: Conditions, point: Array) -> Any:
    return linearised(lambda vector: _advance(states, steps, conditions, vector)[0], point)


@dataclass(frozen=True, eq=False)
class Held:
    """The map from a state to the next, under conditions that repeat each year."""

    states: States
    conditions: Conditions
    capacity: np.ndarray
    """The mean over the year, by stock."""
    reached: np.ndarray
    """The model's own state at the end of that year."""

    @classmethod
    def build(cls, spec: Spec, year: int) -> "Held":
        states, last = States(spec.layout), year - spec.clock.years[0]
        fishery, vector = jax.device_get(beginning(build_simulator(spec), np.zeros((0, 1))))
        vector = np.repeat(vector, len(DISTURBANCES), axis=1)
        for index in range(last + 1):
            now = jax.tree.map(lambda x, i=index: x[min(i, len(x) - 1)], fishery.conditions)
            vector = _run(states, spec.layout.periods, now, vector)[0]
        flags = {"is_first_step": now.is_first_step, "is_first_year": now.is_first_year}
        flags |= {} if now.is_known is None else {"is_known": now.is_known}
        now = replace(now, deviations=None)  # one year's luck and known catch do not last
        now = replace(now, **{name: np.zeros_like(flag) for name, flag in flags.items()})
        capacity = now.capacity.base.mean(0)[:, 0]
        return cls(states, now, capacity, np.asarray(vector)[:, 0])

    @property
    def is_seasonal(self) -> bool:
        return not all((x == x[:1]).all() for x in jax.tree.leaves(self.conditions))

    @property
    def steps(self) -> int:
        """The steps that one application of the map takes."""
        return self.states.layout.periods if self.is_seasonal else 1

    @property
    def scales(self) -> np.ndarray:
        """The size of each value of the state."""
        scales, first = np.ones(self.states.size), self.states.first_revenue
        scales[: len(self.capacity)] = self.capacity
        scales[first:] = np.abs(self.reached[first:]).max() or 1.0
        return scales

    def year(self, vectors: np.ndarray) -> tuple[np.ndarray, Outcome]:
        """One year from each column, of which there is one or one for each disturbance."""
        lanes = np.broadcast_to(vectors, (len(vectors), len(DISTURBANCES)))
        after, outcome = _run(self.states, self.states.layout.periods, self.conditions, lanes)
        return np.asarray(after), outcome

    def long_run(self, shown: int) -> tuple[np.ndarray, np.ndarray, Outcome]:
        """The undisturbed run's state after each year, and for every lane its biomass at each step
        and the first years' outcome."""
        vectors = np.repeat(self.reached[:, None], len(DISTURBANCES), axis=1)
        vectors[: len(self.capacity)] *= DISTURBANCES
        ends, biomass, outcomes = [], [], []
        for index in range(LONG_RUN_YEARS):
            vectors, outcome = self.year(vectors)
            ends.append(vectors[:, 0])
            biomass.append(np.asarray(outcome.biomass))
            outcomes += [outcome] * (index < shown)
        first = jax.tree.map(lambda *years: np.stack(years), *outcomes)
        return np.array(ends), np.array(biomass), first

    def linear(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far the map moves a point, and its Jacobian, both in units of `scales`."""
        conditions = jax.tree.map(lambda x: x[: self.steps], self.conditions)
        after, jacobian = jax.device_get(_linear(self.states, self.steps, conditions, point))
        scales = self.scales
        return (after - point) / scales, jacobian * scales / scales[:, None]

    def calmer(self, factor: float) -> "Held":
        """With every strategy's sensitivity multiplied by a factor."""
        assert self.conditions.sensitivity is not None
        sensitivity = Curve(self.conditions.sensitivity.base * factor)
        return replace(self, conditions=replace(self.conditions, sensitivity=sensitivity))


def find_equilibrium(held: Held, ends: np.ndarray) -> np.ndarray | None:
    """The state that the map keeps, stable or not, near where the long run `ends`."""
    stocks, mean = len(held.capacity), ends[len(ends) // 2 :].mean(0)
    alive = ends[-50:, :stocks].max(0) > 1e-3 * held.capacity

    def wanted(point: np.ndarray | None) -> bool:
        # An empty sea is always an equilibrium, and says nothing of a stock that lives on.
        return point is not None and (point[:stocks] > EXTINCT * held.capacity)[alive].all()

    for start in (ends[-1], mean):
        if wanted(point := _newton(held, start)):
            return point
    point = _from_indifference(held, mean) if held.states.layout.strategies else None
    return point if wanted(point) else None


def _newton(held: Held, point: np.ndarray) -> np.ndarray | None:
    move, jacobian = held.linear(point)
    for _ in range(_NEWTON_STEPS):
        if not (np.isfinite(move).all() and np.isfinite(jacobian).all()):
            return None
        if np.abs(move).max() < _TOLERANCE:
            return point
        # The small excess keeps the system solvable where an eigenvalue is exactly 1.
        direction = np.linalg.solve((1 + 1e-10) * np.eye(len(point)) - jacobian, move)
        for fraction in 0.25 ** np.arange(5):
            trial = within_bounds(held.states, point + fraction * direction * held.scales, point)
            trial_move, trial_jacobian = held.linear(trial)
            if np.linalg.norm(trial_move) < np.linalg.norm(move):
                break
        else:
            return None
        point, move, jacobian = trial, trial_move, trial_jacobian
    return None


def _from_indifference(held: Held, start: np.ndarray) -> np.ndarray | None:
    """Keen fishers make choice nearly a switch, which gives Newton's method no slope. So follow
    the equilibrium from fishers who hardly respond, as their sensitivity rises to its value."""
    factor, rise = _NEARLY_INDIFFERENT, 4.0
    calm = replace(held.calmer(factor), reached=start)
    point = _newton(held.calmer(factor), calm.long_run(1)[0][-1])
    for _ in range(_MOST_RISES):
        if point is None or factor == 1 or rise < 1.01:
            break
        trial = min(factor * rise, 1.0)
        found = _newton(held.calmer(trial), point)
        if found is None:
            rise = rise**0.5
        else:
            point, factor, rise = found, trial, min(rise**1.3, 4.0)
    return point if factor == 1 else None
