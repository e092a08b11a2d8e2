"""From the values of the free parameters to a fishery."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lsjax._engine.arrays import Index, at, pick
from lsjax._engine.curves import Term, evaluate
from lsjax._engine.fishery import Conditions, Curve, Fishery, Layout, Timed

MANAGED = "managed."
"""Begins the name of each recipe or flag that belongs in `Conditions.management`."""

Values = Float[Array, "parameters lanes"]
Lanes = Float[Array, " lanes"]


class Group(eqx.Module):
    """Rows of one quantity whose curves have the same shape and hold a free parameter."""

    term: Term
    rows: Index = eqx.field(static=True)
    limits: Float[Array, "3 rows 1"] | None
    """The lowest and highest valid value and a typical one, if the curve can leave its range."""

    def values(self, numbers: Array) -> tuple[Timed, Lanes | float]:
        """The curves held within their range, and how far outside it they are."""
        value = evaluate(self.term, numbers)
        if self.limits is None:
            return value, 0.0
        low, high, typical = self.limits
        held = jnp.where(value < low, low, jnp.where(value > high, high, value))
        outside = jnp.where(value < low, low - value, jnp.where(value > high, value - high, 0))
        return held, (outside / typical).mean((0, 1)).sum(0)


class Recipe(eqx.Module):
    """A quantity whose known part is ready, and the groups that complete it."""

    known: Curve
    periodic: tuple[Group, ...] = ()
    varying: tuple[Group, ...] = ()

    def curve(self, numbers: Array) -> tuple[Curve, Lanes | float]:
        periodic = [group.values(numbers) for group in self.periodic]
        varying = [group.values(numbers) for group in self.varying]
        excess = sum(outside for _, outside in periodic + varying)
        base = self.known.base
        if periodic:
            source = np.arange(base.shape[2])
            rows = [row for group in self.periodic for row in group.rows]
            source[rows] = len(source) + np.arange(len(rows))
            base = pick(_joined([base] + [value for value, _ in periodic]), source, axis=2)
        rows = [row for group in self.varying for row in group.rows]
        joined = _joined([value for value, _ in varying]) if varying else None
        if rows == list(range(base.shape[2])) and joined is not None:
            return Curve(joined), excess
        return Curve(base, self.known.scale, self.known.shift, joined, tuple(rows)), excess


class Simulator(eqx.Module):
    """A model with some of its numbers left free."""

    layout: Layout = eqx.field(static=True)
    fixed: Float[Array, " numbers"]
    """Terms index the free values followed by these."""
    recipes: dict[str, Recipe | None]
    flags: dict[str, Array]
    starts_at_capacity: Array

    def fishery(self, values: Values) -> Fishery:
        return self.checked_fishery(values)[0]

    def checked_fishery(self, values: Values) -> tuple[Fishery, Lanes]:
        """The fishery, and by how much its curves had to be cut to stay in their ranges.

        A lane whose excess is not 0 stands for no valid model, such as a negative capacity.
        """
        lanes = values.shape[-1]
        fixed = jnp.broadcast_to(self.fixed[:, None], (len(self.fixed), lanes))
        numbers = jnp.concatenate([values, fixed])
        curves, excess = dict.fromkeys(self.recipes), jnp.zeros(lanes, values.dtype)
        for name, recipe in self.recipes.items():
            if recipe is not None:
                curves[name], outside = recipe.curve(numbers)
                excess = excess + outside

        def first(curve: Curve | None) -> Array:
            rows = jnp.zeros((0, 1), values.dtype) if curve is None else at(at(curve, 0), 0).now()
            return jnp.broadcast_to(rows, (len(rows), lanes))

        given, capacity = first(curves.pop("initial_biomass")), first(curves["capacity"])
        if (depletion := curves.pop("initial_depletion")) is not None:
            capacity = capacity * first(depletion)
        biomass = jnp.where(self.starts_at_capacity, capacity, given)
        shares = first(curves.pop("initial_shares"))
        parts: dict[str, Any] = {**curves, **self.flags}
        managed = {key: parts.pop(key) for key in list(parts) if key.startswith(MANAGED)}
        management = {key.removeprefix(MANAGED): part for key, part in managed.items()}
        if management:
            trigger = first(management["trigger"])
            for key in ("cutoff", "ramp_zero"):
                excess = excess + jnp.maximum(first(management[key]) - trigger - 1e-9, 0).sum(0)
        conditions = Conditions(**parts, management=management or None)
        return Fishery(self.layout, conditions, biomass, shares), excess


def _joined(parts: list[Array]) -> Array:
    """One array with the rows of all the parts."""
    years, periods, _, lanes = np.max([part.shape for part in parts], axis=0).tolist()
    wide = [jnp.broadcast_to(part, (years, periods, part.shape[2], lanes)) for part in parts]
    return jax.lax.concatenate(wide, 2)
