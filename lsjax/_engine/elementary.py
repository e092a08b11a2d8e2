"""Functions of each value alone, in forms that are quick to run and to differentiate.

Their derivatives are exact, to every order and in both modes.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from lsjax._engine.arrays import materialised


def with_own_slope(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """The same function, whose slope is worked out beside its value. The backward pass is then one
    product, where it would otherwise retrace each operation for each use."""

    def rule(given: tuple[Array], changes: tuple[Array]) -> tuple[Array, Array]:
        value, slope = jax.jvp(function, given, (jnp.ones_like(given[0]),))
        return value, slope * changes[0]

    own = jax.custom_jvp(function)
    own.defjvp(rule)
    return jax.jit(own)


@jax.custom_jvp
def quotient(above: Array, below: Array) -> Array:
    """Its gradient takes one more division, where that of `/` takes two or three.

    A product with 1/below would save another, but an unfished stock would then stray from its
    capacity by a rounding error, and be within the reach of a tactic whose α is 1.
    """
    return above / below


@quotient.defjvp
def _quotient_rule(given: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[Array, Array]:
    value = given[0] / given[1]
    return value, (changes[0] - value * changes[1]) * (1 / given[1])


@jax.jit
def reciprocal(values: Array) -> Array:
    """1/x, and 0 where x is 0. Unlike -1/x², its gradient does not overflow for a tiny x."""
    usable = values > jnp.finfo(values.dtype).tiny * 1e20
    return jnp.where(usable, quotient(jnp.ones_like(values), jnp.where(usable, values, 1)), 0)


@jax.custom_jvp
def rounded(values: Array, width: Array) -> Array:
    """max(x, 0) + w²/(4|x| + √8 w), which is convex and has no corner unless the width w is 0."""
    return jnp.maximum(values, 0) + width * _nearness(values, width)


@partial(rounded.defjvp, symbolic_zeros=True)
def _rounded_rule(given: tuple[Array, Array], changes: tuple[Any, Any]) -> tuple[Array, Array]:
    (values, width), near = given, _nearness(*given)
    by_value = jnp.where(values > 0, 1 - 4 * near * near, 4 * near * near)
    pairs = zip((by_value, near * (2 - math.sqrt(8) * near)), changes, strict=True)
    change: Any = sum(slope * own for slope, own in pairs if not isinstance(own, SymbolicZero))
    return jnp.maximum(values, 0) + width * near, change


def _nearness(values: Array, width: Array) -> Array:
    width = width + math.sqrt(jnp.finfo(values.dtype).tiny)
    return width / (4 * jnp.abs(values) + math.sqrt(8) * width)


@jax.custom_jvp
def logarithm(values: Array) -> Array:
    """log(x) for a positive x. On a CPU, XLA's own takes one float64 lane at a time."""
    return _log(values) if values.dtype == jnp.float64 else jnp.log(values)


@jax.custom_jvp
def log1p(values: Array) -> Array:
    """log(1 + x), as `logarithm`."""
    return _log(1 + values, values) if values.dtype == jnp.float64 else jnp.log1p(values)


logarithm.defjvp(lambda given, changes: (materialised(logarithm(*given)), changes[0] / given[0]))
log1p.defjvp(lambda given, changes: (materialised(log1p(*given)), changes[0] / (1 + given[0])))


@jax.jit
def _log(values: Array, less_one: Array | None = None) -> Array:
    # values = (1 + rest) · 2^exponent, with 1 + rest between √½ and √2.
    bits = jax.lax.bitcast_convert_type(values, jnp.int64)
    exponent = (bits - np.float64(math.sqrt(0.5)).view(np.int64)) >> 52
    rest = jax.lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64) - 1
    if less_one is not None:
        rest = jnp.where(exponent == 0, less_one, rest)
    ratio = rest / (rest + 2)
    square = ratio * ratio
    series: Any = 2 / 19
    for odd in range(17, 0, -2):
        series = series * square + 2 / odd
    # The last term is NaN for a value that is not finite.
    return exponent.astype(jnp.int32) * math.log(2) + ratio * series + (values - values)
