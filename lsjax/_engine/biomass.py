"""The exact solution of dx/dt = a x (1 − x) − Σ q f (x − α) over one step.

Here x is the biomass as a share of the capacity and a the growth per step. With
b = a − Σ q f and c = Σ q f α the equation is dx/dt = −a x² + b x + c, and its solution is a
smooth function of h² = b²/4 + a c. The closed forms are 0/0 at h = 0, which is reached at a = 0
and at a = Σ q f. Below a tiny h² they are continued by their tangents, which is exact to rounding.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from lsjax._engine.arrays import materialised
from lsjax._engine.elementary import log1p, logarithm, quotient, with_own_slope

_LEAST_SHARE = 1e-6


def end_and_mean(x: Array, a: Array, fishing: Array, c: Array) -> tuple[Array, Array]:
    """x at the end of the step, and its mean over the step. `fishing` is Σ q f."""
    half = (a - fishing) / 2
    squared = materialised(half * half + a * c)
    tau = _tau(squared)
    # Under a crushing effort, rounding could leave a stock just below 0.
    end = jnp.abs(materialised(quotient(x + tau * (half * x + c), 1 + tau * (a * x - half))))

    # x = w'/(1 + a w) where w'' = b w' + a c w + c, w(0) = 0 and w'(0) = x(0), so the mean is
    # log(1 + a w)/a. Both terms of w are positive: nothing cancels as a tends to 0.
    h, below = _root(squared)
    up, down = materialised(half + h), materialised(half - h)
    rise, fall = _exprel(up), _exprel(down)
    w = quotient(x * (up * rise - down * fall) + c * (rise - fall), 2 * h)
    w = materialised(w + below * (x * (1 + half) / 6 + c * (1 / 24 + half / 30)))
    return end, materialised(w * _logrel(a * w))


def shaped_end_and_mean(
    x: Array, a: Array, fishing: Array, c: Array, n: Array
) -> tuple[Array, Array]:
    """The same for Pella and Tomlinson's growth per head, g = (a n/2)(1 − x^(n − 1))/(n − 1), over
    a quarter of a year at most. g is replaced by the straight line nearest to it over the range
    that x is expected to cross, which leaves a logistic equation. It is exact for n = 2."""

    def per_head(log_x: Array) -> Array:
        return -a * n / 2 * log_x * _exprel((n - 1) * log_x)

    first = jnp.maximum(x, _LEAST_SHARE)
    change = jnp.clip(per_head(logarithm(first)) - fishing + c / first, -2, 2)
    log_middle = logarithm(first) + change / 2 + change * change / 24
    middle, slope = jnp.exp(log_middle), a * n / 2 * jnp.exp((n - 1) * log_middle)
    growth = per_head(log_middle) - slope * (n - 2) * change * change / 24
    end, mean = end_and_mean(x / middle, slope, fishing - growth, c / middle)
    return end * middle, mean * middle


def _root(squared: Array) -> tuple[Array, Array]:
    """h, held away from 0, and h² less the square of that."""
    held = jnp.maximum(squared, 1e-6 if squared.dtype == jnp.float64 else 1e-3)
    return jnp.sqrt(held), squared - held


@with_own_slope
def _tau(squared: Array) -> Array:
    """tanh(h)/h."""
    h, below = _root(squared)
    decay = jnp.exp(-2 * h)
    return quotient(1 - decay, h * (1 + decay)) - below / 3


@with_own_slope
def _exprel(z: Array) -> Array:
    """(exp(z) − 1)/z."""
    return _ratio(z, jnp.expm1, 1 / 2, 1 / 6)


@with_own_slope
def _logrel(z: Array) -> Array:
    """log(1 + z)/z."""
    return _ratio(z, log1p, -1 / 2, 1 / 3)


def _ratio(z: Array, function: Callable[[Array], Array], linear: float, square: float) -> Array:
    small = jnp.abs(z) < 1e-5
    far, near = jnp.where(small, 1, z), jnp.where(small, z, 0)
    return jnp.where(small, 1 + near * (linear + near * square), quotient(function(far), far))
