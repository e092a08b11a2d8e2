"""A fleet that changes its mix of trips as little as it can, so as to keep within every quota.

With p the usual shares of its trips, u[j, k] the share of quota k that tactic j would take with all
of them, and θ its nesting, the trips are in the proportion

    t[j] = p[j] w[j] / Z^θ,    w[j] = exp(−Σ ν[k] u[j, k]),    Z = Σ p w.

The prices ν ≥ 0 minimise the convex Z^(1 − θ)/(1 − θ) + Σ ν, whose slope is each quota's unused
share. They are found by projected Newton's steps, and their slopes come from the implicit function
theorem.

Arrays are by tactic, quota, fleet and lane, where they have those axes.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lsjax._engine.arrays import materialised, when
from lsjax._engine.devices import in_gpu_form

_LENGTHS = np.array([1, 4, 2, 0.4, 0.08, 0.005])
"""Of a step, or of the part of it that takes the first price to 0."""
_MOST_STEPS = 100
_FEW = 2
_CLOSED = 1e-9
"""A quota under this share of the usual catch closes the tactics that take its stock."""
_PROGRESS = 0.45
"""A whole step that leaves more than this share of the miss is tried at other lengths too."""


class _Problem(NamedTuple):
    shares: Array
    uses: Array
    nesting: Array


class _Point(NamedTuple):
    prices: Array
    value: Array
    trips: Array
    """As shares of the usual ones' sum."""
    unused: Array
    miss: Array


def avoiding(
    usual: Array, per_trip: Array, quota: Array, nesting: Array, guess: Array
) -> tuple[Array, Array]:
    """The trips, and the prices, of which `guess` may hold those of a like problem."""
    if in_gpu_form() or usual.shape[1] == 1:
        return _avoiding(usual, per_trip, quota, nesting, guess)
    # On a CPU each fleet goes alone, and so takes only the steps that it needs.
    given = [jnp.moveaxis(x, -2, 0)[..., None, :] for x in (usual, per_trip, quota, nesting, guess)]
    trips, prices = jax.lax.map(lambda own: _avoiding(*own), given)
    return jnp.moveaxis(trips[..., 0, :], 0, -2), jnp.moveaxis(prices[..., 0, :], 0, -2)


def _avoiding(
    usual: Array, per_trip: Array, quota: Array, nesting: Array, guess: Array
) -> tuple[Array, Array]:
    whole = materialised(_over(usual))
    is_closed = materialised(quota <= _CLOSED * _over(usual[:, None] * per_trip))
    is_barred = _over(is_closed & (per_trip > 0), 1, jnp.logical_or)
    shares = jnp.where(is_barred, 0, usual) / jnp.where(whole > 0, whole, 1)
    scale = materialised(jnp.where(is_closed, 0, whole / jnp.where(is_closed, 1, quota)))
    problem = _Problem(materialised(shares), materialised(per_trip * scale), nesting)

    prices = _prices(problem, guess)
    return whole * _at(problem, prices).trips, jax.lax.stop_gradient(prices)


@jax.custom_jvp
def _prices(problem: _Problem, guess: Array) -> Array:
    """Few quotas bind at once, so those likeliest to are solved first, and then all if need be."""
    places, point = np.arange(len(guess))[:, None, None], _at(problem, guess)

    def among_few(state: tuple[_Point, Any]) -> tuple[_Point, Any]:
        point, count = state
        urgency, chosen = jnp.where(point.prices > 0, jnp.inf, -point.unused), []
        for _ in range(_FEW):
            chosen.append(places == _first_highest(urgency))
            urgency = jnp.where(chosen[-1], -jnp.inf, urgency)
        few = materialised(jnp.stack(chosen))

        def own(values: Array) -> Array:
            return materialised(_over(jnp.where(few, values[..., None, :, :, :], 0), -3))

        some = problem._replace(uses=own(problem.uses))
        found = _solved(some, _at(some, own(point.prices))).prices
        return _at(problem, _over(jnp.where(few, found[:, None], 0))), count + 1

    def has_room(state: tuple[_Point, Any]) -> Array:
        point, count = state
        is_open = (point.miss > _tolerance(guess)) & (_over(1 * (point.prices > 0)) < _FEW)
        return is_open.any() & (count < _FEW)

    if len(guess) > _FEW:
        point = jax.lax.while_loop(has_room, among_few, (point, 0))[0]
    return _solved(problem, point).prices


@_prices.defjvp
def _price_slopes(given: Any, changes: Any) -> tuple[Array, Array]:
    problem, prices = given[0], _prices(*given)
    inverse = _inverse(_hessian(problem, _at(problem, prices).trips, prices > 0, 1e-10))
    change = jax.jvp(lambda own: _at(own, prices).unused, (problem,), (changes[0],))[1]
    return prices, -_over(inverse * jnp.where(prices > 0, change, 0), 1)


def _over(values: Array, axis: int = 0, operation: Callable[..., Array] = jnp.add) -> Array:
    """A sum, or the like. On a CPU, XLA's own over an outer axis takes many times as long."""
    return reduce(operation, jnp.unstack(values, axis=axis))


def _first_highest(values: Array) -> Array:
    places = np.arange(len(values))[:, None, None]
    is_highest = values == materialised(_over(values, 0, jnp.maximum))
    return materialised(_over(jnp.where(is_highest, places, len(values)), 0, jnp.minimum))


def _tolerance(like: Array) -> float:
    return 10 * float(jnp.finfo(like.dtype).eps) ** 0.66


def _at(problem: _Problem, prices: Array) -> _Point:
    shares, uses, nesting = problem
    costs = materialised(_over(uses * materialised(prices), 1))
    least = _over(jnp.where(shares > 0, jax.lax.stop_gradient(costs), jnp.inf), 0, jnp.minimum)
    # It is taken out, so that Z cannot underflow.
    least = materialised(jnp.where(jnp.isfinite(least), least, 0))
    gaps = jnp.where(shares > 0, least - costs, jnp.minimum(least - costs, 0))
    weights = materialised(shares * jnp.exp(gaps))
    whole = materialised(_over(weights))
    factor = -nesting * jnp.log(jnp.where(whole > 0, whole, 1)) - (1 - nesting) * least
    factor = materialised(jnp.exp(factor))
    trips = materialised(weights * factor)
    unused = materialised(1 - _over(trips[:, None] * uses))
    miss = _over(jnp.abs(jnp.minimum(prices, unused)), 0, jnp.maximum)
    return _Point(prices, whole * factor / (1 - nesting) + _over(prices), trips, unused, miss)


def _solved(problem: _Problem, first: _Point) -> _Point:
    tolerance = _tolerance(first.prices)
    rounding = 1 + 50 * jnp.finfo(first.prices.dtype).eps

    def improved(state: tuple[_Point, Any]) -> tuple[_Point, Any]:
        (prices, value, _, _, miss), count = state
        move = materialised(jnp.where(miss > tolerance, _newton_move(problem, state[0]), 0))
        reach = materialised(jnp.where(move > 0, prices / jnp.where(move > 0, move, 1), jnp.inf))
        most = _over(jnp.where(prices > 0, reach, jnp.inf), 0, jnp.minimum).clip(max=1)

        def moved(length: Array) -> Array:
            return jnp.where(length >= reach, 0, prices - length * move)

        whole = _at(problem, moved(most))
        is_gain = (whole.value <= value * rounding) & (whole.miss <= _PROGRESS * miss)
        is_poor = ~is_gain & (miss > tolerance)

        def searched(whole: _Point) -> _Point:
            # Near a nesting of 1 the function is almost made of planes, and a step is far too long.
            longest = _over(jnp.abs(_over(problem.uses * move, 1)), 0, jnp.maximum)
            lengths = [*(x * most for x in _LENGTHS.tolist()), 1 / jnp.maximum(longest, 1)]
            tried = jnp.concatenate([moved(jnp.stack(lengths)[:, None]), 0 * prices[None]])
            values = jax.vmap(lambda own: _at(problem, own).value)(tried)
            # Near the end the values differ by rounding alone, and the whole step is the right one.
            best = _first_highest(1 * (values <= _over(values, 0, jnp.fmin) * rounding))
            chosen = np.arange(len(tried))[:, None, None] == jnp.where(is_poor, best, 0)
            return _at(problem, _over(jnp.where(chosen[:, None], tried, 0)))

        return when(is_poor, searched, whole), count + 1

    def is_unsolved(state: tuple[_Point, Any]) -> Array:
        return (state[0].miss > tolerance).any() & (state[1] < _MOST_STEPS)

    return jax.lax.while_loop(is_unsolved, improved, (first, 0))[0]


def _newton_move(problem: _Problem, point: _Point) -> Array:
    """Quotas join one at a time, the most exceeded first, once the others are roughly met. All at
    once, they could outnumber the tactics, and leave the step without a direction."""
    prices, _, trips, unused, miss = point
    is_free, exceeded = prices > 0, jnp.where(prices > 0, 0, -unused)
    worst = _over(exceeded, 0, jnp.maximum)
    furthest = _over(jnp.where(is_free, jnp.abs(unused), 0), 0, jnp.maximum)
    joins = _first_highest(exceeded) == np.arange(len(prices))[:, None, None]
    is_free = materialised(is_free | (furthest < worst / 2) & joins)
    hessian = _hessian(problem, trips, is_free, 1e-3 * jnp.minimum(miss, 1) + 1e-12)
    return _over(_inverse(hessian) * jnp.where(is_free, unused, 0), 1)


def _hessian(problem: _Problem, trips: Array, is_free: Array, damping: Any) -> Array:
    """Over the free prices, with the rows of the identity for the others."""
    _, uses, nesting = problem
    weighted, whole = trips[:, None] * uses, materialised(_over(trips))
    taken = materialised(_over(weighted))
    hessian = _over(weighted[:, :, None] * uses[:, None])
    hessian -= taken[:, None] * taken * materialised(nesting / jnp.where(whole > 0, whole, 1))
    hessian = jnp.where(_identity(hessian) > 0, hessian * (1 + damping) + 1e-12, hessian)
    return jnp.where(is_free[:, None] & is_free, hessian, _identity(hessian))


def _identity(like: Array) -> np.ndarray:
    return np.eye(len(like), dtype=like.dtype)[:, :, None, None]


def _inverse(matrix: Array) -> Array:
    """By Gauss and Jordan's sweeps, with the lanes last, where a library would want them first."""
    rows = np.arange(len(matrix))

    def sweep(k: Array, matrix: Array) -> Array:
        row = jax.lax.dynamic_index_in_dim(matrix, k, 0, keepdims=False)
        pivot = jax.lax.dynamic_index_in_dim(row, k, 0, keepdims=False)
        is_own = (rows == k)[:, None, None]
        row = jnp.where(is_own, -1, row)
        others = jnp.where(is_own[:, None] | is_own, 0, matrix)
        return others - row[:, None] * (row / pivot)

    return -jax.lax.fori_loop(0, len(matrix), sweep, matrix)
