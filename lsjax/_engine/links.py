"""Gathers and sums over rows, as one linear map:

    result[t] = Σ values[s] over the links (s, t).

Its transpose is the same map with the links reversed. Each result gathers its own rows, in a fixed
order, and XLA fuses that into the arithmetic on either side. A scatter is a kernel of its own, and
a GPU adds its rows in whatever order they arrive, so only a CPU scatters, and only for long sums.
"""

from collections.abc import Iterable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from lsjax._engine.devices import in_gpu_form

Links = tuple[tuple[int, int], ...]

_MOST_GATHERS, _MOST_PADDING = 8, 3

# A primitive, since `custom_vjp` has no forward mode and `linear_call` cannot be batched.
_summed = Primitive("linked_sum")


def linked_sum(values: Array, links: Iterable[tuple[int, int]], count: int) -> Array:
    """`count` rows, each the sum of the rows that are linked to it. Either no source or no
    result has two links."""
    return _summed.bind(jnp.asarray(values), links=tuple(links), count=count, gpu=in_gpu_form())


def gathered(values: Array, links: Iterable[tuple[int, int]], count: int, padding: float) -> Array:
    """By rank and result: the rows that are linked to each result, then `padding`."""
    return _rows(values, _sources(links, count), padding)


def _sources(links: Iterable[tuple[int, int]], count: int) -> np.ndarray:
    """By rank and result, or -1."""
    sources: list[list[int]] = [[] for _ in range(count)]
    for source, target in links:
        sources[target].append(source)
    table = np.full((max([1, *map(len, sources)]), count), -1, np.int32)
    for target, own in enumerate(sources):
        table[: len(own), target] = own
    return table


def _rows(values: Array, table: np.ndarray, padding: float) -> Array:
    linked = (table >= 0).reshape(table.shape + (1,) * (values.ndim - 1))
    if not linked.any():
        return jnp.full(table.shape + values.shape[1:], padding, values.dtype)
    rows = jnp.asarray(values).at[np.maximum(table, 0)].get(mode="promise_in_bounds")
    return rows if linked.all() else jnp.where(linked, rows, jnp.array(padding, values.dtype))


def _sum(values: Array, *, links: Links, count: int, gpu: bool) -> Array:
    table = _sources(links, count)
    if len(table) == 1:
        return _rows(values, table[0], 0)
    if gpu:
        return _rows(values, table, 0).sum(0, dtype=values.dtype)
    if len(table) <= _MOST_GATHERS and table.size <= _MOST_PADDING * len(links):
        return reduce(jnp.add, (_rows(values, rank, 0) for rank in table))
    targets = dict(links)
    index = np.array([targets.get(source, count) for source in range(len(values))], np.int32)
    return jax.ops.segment_sum(values, index, count)


def _shape(values: Any, *, count: int, **_: Any) -> Any:
    return values.update(shape=(count, *values.shape[1:]), weak_type=False)


def _transposed(cotangent: Array, values: Any, *, links: Links, gpu: bool, **_: Any) -> list[Array]:
    back, count = tuple((target, source) for source, target in links), values.aval.shape[0]
    return [_summed.bind(ad.instantiate_zeros(cotangent), links=back, count=count, gpu=gpu)]


def _batched(_: Any, given: tuple[Array], axes: tuple[int | None], **links: Any) -> Any:
    if axes[0] is None:
        return _summed.bind(given[0], **links), None
    return _summed.bind(jnp.moveaxis(given[0], axes[0], 1), **links), 1


_summed.def_impl(_sum)
_summed.def_abstract_eval(_shape)
ad.deflinear2(_summed, _transposed)
batching.fancy_primitive_batchers[_summed] = _batched
mlir.register_lowering(_summed, mlir.lower_fun(_sum, multiple_results=False))
