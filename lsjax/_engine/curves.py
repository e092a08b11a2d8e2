"""The formulas of curves and events, for many curves of one shape at a time.

They work on NumPy and on JAX arrays alike, so that what depends on no free parameter is
worked out once, before compilation.
"""

import math
from collections.abc import Callable
from functools import reduce
from types import ModuleType
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from lsjax._engine.arrays import pick, scan

TABLES = ("periods", "years", "steps")
"""The forms that take their numbers as one array."""
_NEWTON_STEPS = 10


class Term(eqx.Module):
    """A formula applied to its own numbers, to known data and to other terms."""

    form: str = eqx.field(static=True)
    numbers: Int[Array, "count rows"]
    """Where its numbers are among all those of the model."""
    data: Float[Array, " columns #years #periods rows 1"] | None = None
    terms: tuple["Term", ...] = ()
    fixed: tuple[bool, ...] = eqx.field(static=True, default=())
    """The numbers that are known to be the same in every lane. Empty for the `TABLES`."""


def evaluate(term: Term, values: Any, xp: ModuleType = jnp) -> Any:
    """The term by year, period, row and lane, from `values` by number and lane."""
    numbers = pick(values, term.numbers)[:, None, None]
    if any(term.fixed):
        # What follows from these alone is then worked out for one lane, and needs no gradient.
        one_lane = jax.lax.stop_gradient(numbers[..., :1])
        numbers = [one_lane[i] if fixed else numbers[i] for i, fixed in enumerate(term.fixed)]
    terms = [evaluate(inner, values, xp) for inner in term.terms]
    return FORMULAS[term.form](xp, numbers, term.data, terms)


def _sigmoid(xp: ModuleType, x: Any) -> Any:
    # Never 1/(1 + exp(−x)) for a large −x: its gradient would be inf/inf.
    decay = xp.exp(xp.where(x < 0, x, -x))
    return xp.where(x < 0, decay, 1) / (1 + decay)


def _logistic(xp: ModuleType, numbers: Any, data: Any, terms: list[Any]) -> Any:
    before, after, midpoint, rate, square, cubic = numbers
    since = data[0] - midpoint
    argument = since * (rate + since * (square + since * cubic))
    return before + (after - before) * _sigmoid(xp, argument)


def _seasonal(xp: ModuleType, numbers: Any, data: Any, terms: list[Any]) -> Any:
    # A sum of products, since a matrix product may round each lane in its own way.
    return sum(number * harmonic for number, harmonic in zip(numbers, data, strict=True))


def _shape(xp: ModuleType, numbers: Any, data: Any, terms: list[Any]) -> Any:
    """The n for which n^(1/(1 − n)) is the peak: t/(eᵗ − 1) = −log(peak), with t = log n. The slope
    in these steps of Newton's is right to a few percent, and has no 0/0 at Fox's n = 1."""
    wanted = -xp.log(xp.clip(terms[0], 0.1, 0.9))
    first = 2 * (1 - wanted)

    def closer(t: Any, _: Any) -> Any:
        is_small = xp.abs(t) < 1e-4
        far = xp.where(is_small, 1, t)
        found = xp.where(is_small, 1 - t / 2 + t * t / 12, far / xp.expm1(far))
        return t + (found - wanted) * (1 + xp.exp(2 * t / 3))

    if xp is jnp:  # written out, the steps would take longer to compile than they ever run
        return jnp.exp(scan(lambda *x: (closer(*x), None), first, None, _NEWTON_STEPS)[0])
    return xp.exp(reduce(closer, range(_NEWTON_STEPS), first))


def _dome(xp: ModuleType, numbers: Any, data: Any, terms: list[Any]) -> Any:
    peak, optimum, width = numbers
    return peak * (1 - ((data[0] - optimum) / width) ** 2)


Formula = Callable[[ModuleType, Any, Any, list[Any]], Any]

FORMULAS: dict[str, Formula] = {
    "constant": lambda xp, numbers, data, terms: numbers[0],
    "periods": lambda xp, numbers, data, terms: numbers[None, :, 0, 0],
    "years": lambda xp, numbers, data, terms: numbers[:, 0],
    "steps": lambda xp, numbers, data, terms: numbers.reshape(*data.shape[1:3], *numbers.shape[3:]),
    "seasonal": _seasonal,
    "logistic": _logistic,
    "series": lambda xp, numbers, data, terms: data[0],
    "linear": lambda xp, numbers, data, terms: numbers[0] + numbers[1] * data[0],
    "power": lambda xp, numbers, data, terms: numbers[0] + numbers[1] * data[0] ** numbers[2],
    "exponential": lambda xp, numbers, data, terms: numbers[0] * xp.exp(numbers[1] * data[0]),
    "dome": _dome,
    "compound": lambda xp, numbers, data, terms: (1 + numbers[0]) ** (data[0] - numbers[1]),
    "sum": lambda xp, numbers, data, terms: sum(terms),
    "product": lambda xp, numbers, data, terms: math.prod(terms),
    "complement": lambda xp, numbers, data, terms: 1 - terms[0],
    "shape": _shape,
    "log link": lambda xp, numbers, data, terms: xp.exp(terms[0]),
    "logistic link": lambda xp, numbers, data, terms: _sigmoid(xp, terms[0]),
    # An event's data are 1 while it applies.
    "multiply": lambda xp, numbers, data, terms: terms[0] * xp.where(data[0] > 0, numbers[0], 1),
    "add": lambda xp, numbers, data, terms: terms[0] + xp.where(data[0] > 0, numbers[0], 0),
    "set": lambda xp, numbers, data, terms: xp.where(data[0] > 0, numbers[0], terms[0]),
}
