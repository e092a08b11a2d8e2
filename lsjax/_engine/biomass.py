"""The exact solution of dx/dt = a x (1 − x) − Σ q f (x − α) over one step.

Here x is the biomass as a share of the capacity and a the growth per step. With
b = a − Σ q f and c = Σ q f α the equation is dx/dt = −a x² + b x + c, and its solution is a
smooth function of h² = b²/4 + a c. The closed forms are 0/0 at h = 0, which is reached at a = 0
and at a = Σ q f. Below a tiny h² they are continued by their tangents, which is exact to rounding.

A step in which a stock also loses a given weight D is cut into n parts, at least four to a year.
Each takes half of its D/n, grows as above, and takes the other half: Strang's splitting, whose
error falls as 1/n². A removal d from a stock x is exact up to x/2. Past that it is cut smoothly,

    taken = x/2 + ρ e/(ρ + e),    with e = d − x/2 and ρ = 0.4 x,

so the stock stays above 0 and keeps a gradient. What was not taken is the shortfall.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lsjax._engine.arrays import materialised, when
from lsjax._engine.elementary import log1p, logarithm, quotient, with_own_slope

_LEAST_SHARE = 1e-6
_MOST_BEND = 0.03
"""Of g'' times the square of the range, in logarithms. Up to here the line is within 0.05%."""
_SHORT_STEPS = 24
_PARTS_IN_A_YEAR = 4
_EXACT, _MOST = 0.5, 0.9
_LEAST_ROOM = 1e-9


@jax.jit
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


def growth_per_head(log_x: Array, a: Array, n: Array) -> Array:
    """Pella and Tomlinson's g = (a n/2)(1 − x^(n − 1))/(n − 1), which is Fox's at n = 1."""
    return -a * n / 2 * log_x * _exprel((n - 1) * log_x)


@jax.jit
def shaped_end_and_mean(
    x: Array, a: Array, fishing: Array, c: Array, n: Array
) -> tuple[Array, Array]:
    """The same for Pella and Tomlinson's growth per head g, over a quarter of a year at most.

    g is replaced by the straight line nearest to it over the range that x is expected to cross,
    which leaves a logistic equation. That is exact for n = 2. Where g bends too much over that
    range, as above the capacity of a stock with a high peak, `_in_short_steps` takes over.
    """
    first = jnp.maximum(x, _LEAST_SHARE)
    first_growth = growth_per_head(logarithm(first), a, n)
    speed = first_growth - fishing + c / first
    change = jnp.clip(speed, -2, 2)
    log_middle = logarithm(first) + change / 2 + change * change / 24
    middle, slope = jnp.exp(log_middle), a * n / 2 * jnp.exp((n - 1) * log_middle)
    growth = growth_per_head(log_middle, a, n) - slope * (n - 2) * change * change / 24

    steepest = jnp.maximum(slope, a * n / 2 - (n - 1) * first_growth)
    bend = jnp.clip(steepest * jnp.abs(n - 2) * speed * speed / _MOST_BEND - 1, 0, 1)
    # Where the line is not used, it could overflow.
    slope, growth = (jnp.where(bend < 1, part, 0) for part in (slope, growth))
    end, mean = end_and_mean(x / middle, slope, fishing - growth, c / middle)

    def blended(by_line: tuple[Array, ...]) -> tuple[Array, ...]:
        weight = bend * bend * (3 - 2 * bend)
        both = zip(by_line, _in_short_steps(x + 0 * bend, a, fishing, c, n), strict=True)
        return tuple(line + weight * (stepped - line) for line, stepped in both)

    return when(bend > 0, blended, (end * middle, mean * middle))


def _in_short_steps(x: Array, a: Array, fishing: Array, c: Array, n: Array) -> tuple[Array, Array]:
    """By Strang's splitting of fishing from growth, which are each solved exactly: x^(n − 1) is
    logistic. The steps are shortest at first, when x moves fastest."""

    def short_step(both: tuple[Array, Array], length: Array) -> tuple[Any, None]:
        kept = jnp.exp(-fishing * length / 2)
        spared = c * length / 2 * _exprel(-fishing * length / 2)
        before = both[0] * kept + spared
        log_x = jnp.log(jnp.maximum(before, _LEAST_SHARE))
        pull = -jnp.expm1(-a * n / 2 * length) * log_x * _exprel((n - 1) * log_x)
        after = before * jnp.exp(-pull * _logrel((n - 1) * pull))
        return (after * kept + spared, both[1] + length * (before + after) / 2), None

    lengths = np.diff(np.linspace(0, 1, _SHORT_STEPS + 1, dtype=x.dtype) ** 2)
    return jax.lax.scan(jax.checkpoint(short_step, prevent_cse=False), (x, 0 * x), lengths)[0]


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


@partial(jax.jit, static_argnames="steps_per_year")
def with_removal(
    x: Array,
    a: Array,
    fishing: Array,
    c: Array,
    removal: Array,
    steps_per_year: int,
    shape: Array | None = None,
) -> tuple[Array, Array, Array]:
    """As `end_and_mean`, and the shortfall. `removal` is a share of the capacity too."""
    parts = math.ceil(_PARTS_IN_A_YEAR / steps_per_year)
    half, rates = removal / (2 * parts), (a / parts, fishing / parts, c / parts)
    grown = end_and_mean if shape is None else partial(shaped_end_and_mean, n=shape)

    def part(x: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        x, before = _removed(x, half)
        x, mean = grown(x, *rates)
        x, after = _removed(x, half)
        return x, (mean, before + after)

    if parts == 1:
        end, (mean, shortfall) = part(x, None)
        return end, mean, shortfall
    # Written out in a row, the parts take several times as long to compile.
    recomputed = jax.checkpoint(part, prevent_cse=False)
    end, (means, shortfalls) = jax.lax.scan(recomputed, x, length=parts)
    return end, means.mean(0), shortfalls.sum(0)


def _removed(x: Array, wanted: Array) -> tuple[Array, Array]:
    """What is left, and the shortfall."""
    excess, room = jnp.maximum(wanted - _EXACT * x, 0), (_MOST - _EXACT) * x
    more = room * (excess / (room + excess + _LEAST_ROOM))
    return x - jnp.minimum(wanted, _EXACT * x) - more, excess - more
