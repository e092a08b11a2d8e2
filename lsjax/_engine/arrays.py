"""Sparse gathers and sums over rows, and the scan over time.

Every array has its rows (stocks, tactics, ...) on the next-to-last axis and its lanes
(starts, replicates, points of a sweep) on the last. A row is then a contiguous vector, which
is what makes gathers and sums over rows cheap. An axis of length 1 broadcasts.

A CPU is quickest with barriers and a short loop. A GPU pays for each kernel that it launches, so
its form has neither.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lsjax._engine.devices import in_gpu_form
from lsjax._engine.links import Links, gathered, linked_sum

Index = tuple[int, ...]
Rows = Float[Array, "rows lanes"]

_WORTH_A_BARRIER = 320
_UNROLLED_STEPS = 8
"""On an H100, 24 make Grande Côte's search an eighth quicker, and four times as slow to compile."""


def materialised(values: Array) -> Array:
    """The same values. XLA works them and their gradient out once, and not again for each use."""
    # Small arrays gain nothing, and JAX 0.10 cannot compile a barrier in a loop of under 1 kB.
    if in_gpu_form() or values.size < _WORTH_A_BARRIER:
        return values
    return jax.lax.optimization_barrier(values)


def take(values: Rows, index: Index) -> Rows:
    """Row `index[i]` of the values, for each i."""
    if index == tuple(range(len(values))):
        return values
    return linked_sum(values, ((own, row) for row, own in enumerate(index)), len(index))


def pick(values: Any, index: Any, axis: int = 0) -> Any:
    """The values at an array of places on an axis. Unlike `take`'s, the places may be an argument
    of the program. A GPU then compares each with every row, so this is not for use in a step."""
    known = isinstance(index, np.ndarray)
    if (known and isinstance(values, np.ndarray)) or not in_gpu_form():
        return values[(slice(None),) * axis + (index,)]
    rows = jnp.moveaxis(values, axis, 0)
    if known:
        picked = take(rows, tuple(index.ravel().tolist()))
    else:
        chosen = index.reshape(index.size, 1) == np.arange(len(rows))
        chosen = chosen.reshape(chosen.shape + (1,) * (rows.ndim - 1))
        picked = jnp.where(chosen, rows, 0).sum(1, dtype=rows.dtype)
    shape = (*values.shape[:axis], *index.shape, *values.shape[axis + 1 :])
    return jnp.moveaxis(picked, 0, axis).reshape(shape)


def total(values: Rows, index: Index, count: int) -> Rows:
    """The sum of the rows with each index below `count`. Other rows are left out."""
    if index == tuple(range(count)):
        return values
    return materialised(linked_sum(values, _into(index, count), count))


def largest(values: Rows, index: Index, count: int) -> Rows:
    if in_gpu_form():
        return gathered(values, _into(index, count), count, -math.inf).max(0)
    return jax.ops.segment_max(values, np.array(index, np.int32), count)


def added(values: Rows, index: Index, more: Rows) -> Rows:
    """The values, with row i of `more` added to row `index[i]`."""
    return values + linked_sum(more, _into(index, len(values)), len(values))


def _into(index: Index, count: int) -> Links:
    return tuple((row, own) for row, own in enumerate(index) if own < count)


def when(flag: Array, function: Callable[[Any], Any], value: Any) -> Any:
    """The function of the value if the one flag is set, and otherwise the value."""
    if in_gpu_form():  # which would wait for the host to choose
        return jax.tree.map(partial(jnp.where, flag.any()), function(value), value)
    return jax.lax.cond(flag.any(), function, lambda value: value, value)


def at(tree: Any, index: Array | int) -> Any:
    """Each array of a tree at one place of its leading axis."""
    return jax.tree.map(lambda x: x[0] if len(x) == 1 else jnp.asarray(x)[index], tree)


def scan(
    body: Callable[[Any, Any], tuple[Any, Any]],
    carry: Any,
    inputs: Any,
    length: int,
    steps: int = 1,
    until: Array | None = None,
) -> Any:
    """`lax.scan`, where an input of length 1 is the same at every step and is not repeated.

    The body holds so many `steps` of the model. The turns from `until` on do not matter, and a CPU
    skips them. There is then no reverse mode.
    """
    leaves, structure = jax.tree.flatten(inputs)
    held = [leaf[0] if len(leaf) == 1 else None for leaf in leaves]

    def with_held(carry: Any, moving: list[Any]) -> tuple[Any, Any]:
        now = [fixed if leaf is None else leaf for leaf, fixed in zip(moving, held, strict=True)]
        return body(carry, jax.tree.unflatten(structure, now))

    moving = [None if len(leaf) == 1 else leaf for leaf in leaves]
    if until is not None and not in_gpu_form():
        return _scan_until(jax.jit(with_held), carry, moving, length, until.reshape(()))
    return jax.lax.scan(with_held, carry, moving, length=length, unroll=_unrolled(length, steps))


def _scan_until(body: Any, carry: Any, inputs: Any, length: int, until: Array) -> Any:
    def given(turn: Any) -> Any:
        return jax.tree.map(lambda x: jax.lax.dynamic_index_in_dim(x, turn, keepdims=False), inputs)

    def keeping(turn: Array, both: tuple[Any, Any]) -> tuple[Any, Any]:
        carry, own = body(both[0], given(turn))
        put = partial(jax.lax.dynamic_update_index_in_dim, index=turn, axis=0)
        return carry, jax.tree.map(put, both[1], own)

    shapes = body.eval_shape(carry, given(0))[1]
    kept = jax.tree.map(lambda x: jnp.zeros((length, *x.shape), x.dtype), shapes)
    return jax.lax.fori_loop(0, until, keeping, (carry, kept))


def _unrolled(length: int, steps: int) -> int:
    """How many turns of a loop are written out. A GPU then fuses across steps, and stores their
    results together, but compiles for longer. So a loop that must remain is given half as many,
    and as few turns as possible are left over, since those are compiled too."""
    if not in_gpu_form():
        return 1
    if length * steps <= _UNROLLED_STEPS:
        return max(length, 1)
    most = _UNROLLED_STEPS // 2 // steps
    return min(range(most, most // 2, -1), key=lambda turns: length % turns, default=1)
