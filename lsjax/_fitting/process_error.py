"""A stock's process error in a year, from the biomass with which it ends. That is a fit's unknown.

Under known catches a stock that is fished hard magnifies any early change, up to 10²⁰-fold. With
process errors as the unknowns, no search or sampler could cope. So the unknown is the year's last
log biomass x, and the process error d is the gap between that and where growth and the known catch
C would take the year's first biomass B. As in Pope's (1972) approximation, C is taken at once, at
the share τ of the year by which it is half taken:

    (B exp(τ (g(B) + d)) − C) exp((1 − τ) (g(eˣ) + d)) = eˣ,    with g the growth per head.

The engine then runs the year exactly, with that d, and ends within a few percent of eˣ, less what
the model's fleets take. The next year begins from where it really ended. So the model is unchanged,
and only its coordinates are new. Extreme values of g and of C/eˣ are softened, so that every x has
one d, and every d one x.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lsjax._engine.biomass import growth_per_head
from lsjax._engine.fishery import Conditions, by_step

_TINY = 1e-30
_MOST_CATCH = 20.0
"""The most catch, in multiples of the last biomass. The engine cuts a larger one too."""
_SEASONAL_STEPS = 6
_HALVINGS, _REACH = 32, 64.0


class StockYear(NamedTuple):
    """What acts on each stock in a year. Arrays end with a stock and a lane axis."""

    log_capacity: Array
    growth: Array
    shape: Array
    log_catch: Array
    timing: Array | None
    """τ, or None for the middle of the year."""
    of_events: Array
    """What events add to the process error."""

    @classmethod
    def of(cls, conditions: Conditions, periods: int) -> "StockYear":
        """The conditions of every year, averaged over its periods."""
        assert conditions.deviations is not None
        curves = (conditions.capacity, conditions.growth, conditions.deviations)
        capacity, growth, of_events = (by_step(curve).mean(1) for curve in curves)
        catch = jnp.zeros((1, periods, 1, 1), growth.dtype)
        if conditions.is_known is not None and conditions.other_catch is not None:
            other = by_step(conditions.other_catch) / periods
            catch = catch + jnp.where(conditions.is_known, conditions.known_catch, other)  # type: ignore[arg-type]
        whole, middles = catch.sum(1) + _TINY, (np.arange(periods)[:, None, None] + 0.5) / periods
        timing = None if periods == 1 else ((catch * middles).sum(1) + _TINY / 2) / whole
        shape = 2 + 0 * growth if conditions.shape is None else by_step(conditions.shape).mean(1)
        return cls(jnp.log(capacity), growth, shape, jnp.log(whole), timing, of_events)

    @jax.jit
    def process_error(self, first_biomass: Array, log_biomass: Array) -> Array:
        def grown(log_biomass: Array, time: Array | float) -> Array:
            rate = growth_per_head(log_biomass - self.log_capacity, self.growth, self.shape)
            return jnp.arcsinh(time * rate)

        timing, log_first = 0.5 if self.timing is None else self.timing, _log(first_biomass)
        before = log_first + grown(log_first, timing)
        after = log_biomass - grown(log_biomass, 1 - timing)
        too_much = jax.nn.softplus(2 * (self.log_catch - after - np.log(_MOST_CATCH))) / 2
        caught, left = self.log_catch - too_much - before, after - before
        # For τ = ½ the equation is a quadratic in exp(d/2). From there Newton's steps are sure.
        root = jnp.logaddexp(2 * caught, left + np.log(4)) / 2
        error = 2 * jnp.logaddexp(caught, root) - np.log(4)
        for _ in range(0 if self.timing is None else _SEASONAL_STEPS):
            parts = caught - timing * error, left - error
            miss = jnp.logaddexp(*parts)
            error = error + miss / (1 - (1 - timing) * jnp.exp(parts[0] - miss))
        return error - self.of_events

    def with_slope(self, first_biomass: Array, log_biomass: Array) -> tuple[Array, Array]:
        """The process error, and its derivative by the log biomass."""
        error = partial(self.process_error, first_biomass)
        return jax.jvp(error, (log_biomass,), (jnp.ones_like(log_biomass),))

    @jax.jit
    def log_biomass(self, first_biomass: Array, error: Array) -> Array:
        """The inverse of `process_error`, by halving. A last step of Newton's gives the remaining
        digits, and the derivatives."""

        def closer(turn: Array, guess: Array) -> Array:
            miss = jax.lax.stop_gradient(self.process_error(first_biomass, guess) - error)
            return guess - jnp.sign(miss) * _REACH * 0.5**turn

        start = jax.lax.stop_gradient(_log(first_biomass) + 0 * error)
        guess = jax.lax.fori_loop(1, 1 + _HALVINGS, closer, start)
        found, slope = self.with_slope(first_biomass, guess)
        return guess - (found - error) / slope


def _log(biomass: Array) -> Array:
    return jnp.log(jnp.maximum(biomass, _TINY))
