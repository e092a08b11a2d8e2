"""The exact solution of dx/dt = a x (1 − x) − Σ q f (x − α) over one step.

Here x is the biomass as a share of the capacity and a the growth per step. With
b = a − Σ q f and c = Σ q f α the equation is dx/dt = −a x² + b x + c, and its solution depends
on h² = b²/4 + a c. Each formula has a series for small h, where the closed form is 0/0, so
that values and gradients are right at a = 0 and at a = Σ q f too.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

_SMALL = 0.01
_TERMS = 7


def end_and_mean(x: Array, a: Array, fishing: Array, c: Array) -> tuple[Array, Array]:
    """x at the end of the step, and its mean over the step. `fishing` is Σ q f."""
    b = a - fishing
    squared = b * b / 4 + a * c
    small = squared < _SMALL**2
    h = jnp.sqrt(jnp.where(small, 1, squared))
    near_zero = jnp.where(small, squared, 0)

    # x' = (x + τ (b x/2 + c)) / (1 + τ (a x − b/2)) with τ = tanh(h)/h = sinh/cosh. The terms
    # are grouped so that rounding cannot make x' negative.
    decay = jnp.exp(-2 * h)
    sinh_series = 1 + near_zero * (1 / 6 + near_zero / 120)
    cosh_series = 1 + near_zero * (1 / 2 + near_zero * (1 / 24 + near_zero / 720))
    up, down = h + b / 2, h - b / 2
    sinh = jnp.where(small, sinh_series, 1 - decay)
    plus = jnp.where(small, cosh_series + sinh_series * b / 2, up + decay * down)
    minus = jnp.where(small, cosh_series - sinh_series * b / 2, down + decay * up)
    end = (x * plus + sinh * c) / (minus + sinh * a * x)

    # x = w'/(1 + a w) where w'' = b w' + a c w + c, w(0) = 0 and w'(0) = x(0), so the mean is
    # log(1 + a w)/a. Every term of w is positive: nothing cancels as a tends to 0.
    closed = (x * jnp.exp(up) * (1 - decay) + c * (_exprel(up) - _exprel(-down))) / (2 * h)
    w = jnp.where(small, _taylor(x, jnp.where(small, b, 0), jnp.where(small, a * c, 0), c), closed)
    return end, w * _logrel(a * w)


def _taylor(x: Array, b: Array, ac: Array, c: Array) -> Array:
    """w(1), from the derivatives of w at 0."""
    previous, derivative = x, b * x + c
    w = x + derivative / 2
    for order in range(3, _TERMS + 1):
        previous, derivative = derivative, b * derivative + ac * previous
        w = w + derivative / math.factorial(order)
    return w


def _exprel(z: Array) -> Array:
    """(exp(z) − 1)/z."""
    return _ratio(z, jnp.expm1, [1 / math.factorial(n + 1) for n in range(4)])


def _logrel(z: Array) -> Array:
    """log(1 + z)/z."""
    return _ratio(z, jnp.log1p, [(-1) ** n / (n + 1) for n in range(4)])


def _ratio(z: Array, function: Callable[[Array], Array], series: list[float]) -> Array:
    small = jnp.abs(z) < 1e-4
    far, near = jnp.where(small, 1, z), jnp.where(small, z, 0)
    polynomial = series[0] + near * (series[1] + near * (series[2] + near * series[3]))
    return jnp.where(small, polynomial, function(far) / far)
