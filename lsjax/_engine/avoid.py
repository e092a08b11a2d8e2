"""A fleet that changes its mix of trips as little as it can, so as to keep within every quota.

With p the usual shares of its trips, u[j, k] the share of quota k that tactic j would take with all
of them, and θ its nesting, the trips are in the proportion

    t[j] = p[j] w[j] / Z^θ,    w[j] = exp(−Σ ν[k] u[j, k]),    Z = Σ p w.

The prices ν ≥ 0 minimise the convex Z^(1 − θ)/(1 − θ) + Σ ν, whose slope is each quota's unused
share. They are found by projected Newton's steps, and their slopes come from the implicit function
theorem.

Arrays are by tactic, quota, fleet and lane, where they have those axes.
"""

from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

_LENGTHS = np.array([1, 4, 2, 0.4, 0.08, 0.005])
"""Of a step, or of the part of it that takes the first price to 0."""
_MOST_STEPS = 100
_FEW = 3
_CLOSED = 1e-9
"""A quota under this share of the usual catch closes the tactics that take its stock."""


def avoiding(
    usual: Array, per_trip: Array, quota: Array, nesting: Array, guess: Array
) -> tuple[Array, Array]:
    """The trips, and the prices, of which `guess` may hold those of a like problem."""
    whole = usual.sum(0)
    is_closed = quota <= _CLOSED * (usual[:, None] * per_trip).sum(0)
    is_barred = (is_closed & (per_trip > 0)).any(1)
    shares = jnp.where(is_barred, 0, usual) / jnp.where(whole > 0, whole, 1)
    uses = jnp.where(is_closed, 0, per_trip * whole / jnp.where(is_closed, 1, quota))
    problem = (shares, uses, nesting)

    prices = _prices(problem, guess)
    return whole * _at(problem, prices)[1], jax.lax.stop_gradient(prices)


@jax.custom_jvp
def _prices(problem: Any, guess: Array) -> Array:
    """Few quotas bind at once, so those likeliest to are solved first, and then all if need be."""
    if len(guess) <= _FEW:
        return _solved(problem, guess)
    shares, uses, nesting = problem
    places = np.arange(len(guess))[:, None, None]

    def among_few(state: Any) -> Any:
        prices, unused, count = state
        urgency, chosen = jnp.where(prices > 0, jnp.inf, -unused), []
        for _ in range(_FEW):
            chosen.append(urgency.argmax(0))
            urgency = jnp.where(places == chosen[-1], -jnp.inf, urgency)
        few = jnp.stack(chosen)
        own = (shares, jnp.take_along_axis(uses, few[None], 1), nesting)
        found = _solved(own, jnp.take_along_axis(prices, few, 0))
        prices = jnp.where(places == few[:, None], found[:, None], 0).sum(0)
        return prices, _unused(problem, prices), count + 1

    def has_room(state: Any) -> Array:
        prices, unused, count = state
        is_open = (_miss(prices, unused) > _tolerance(prices)) & ((prices > 0).sum(0) < _FEW)
        return (count == 0) | (is_open.any() & (count < _FEW))

    prices = jax.lax.while_loop(has_room, among_few, (guess, _unused(problem, guess), 0))[0]
    return _solved(problem, prices)


@_prices.defjvp
def _price_slopes(given: Any, changes: Any) -> tuple[Array, Array]:
    problem, prices = given[0], _prices(*given)
    inverse = _inverse(_hessian(problem, _at(problem, prices)[1], prices > 0, 1e-10))
    change = jax.jvp(lambda own: _unused(own, prices), (problem,), (changes[0],))[1]
    return prices, -(inverse * jnp.where(prices > 0, change, 0)).sum(1)


def _unused(problem: Any, prices: Array) -> Array:
    return 1 - (_at(problem, prices)[1][:, None] * problem[1]).sum(0)


def _miss(prices: Array, unused: Array) -> Array:
    return jnp.abs(jnp.minimum(prices, unused)).max(0)


def _tolerance(like: Array) -> float:
    return 10 * float(jnp.finfo(like.dtype).eps) ** 0.66


def _at(problem: Any, prices: Array) -> tuple[Array, Array]:
    """The function, and the trips as shares of the usual ones' sum."""
    shares, uses, nesting = problem
    costs = (uses * prices).sum(1)
    least = jax.lax.stop_gradient(jnp.where(shares > 0, costs, jnp.inf).min(0))
    least = jnp.where(jnp.isfinite(least), least, 0)  # taken out, so that Z cannot underflow
    weights = shares * jnp.exp(jnp.where(shares > 0, least - costs, jnp.minimum(least - costs, 0)))
    rest = weights.sum(0)
    rest = jnp.where(rest > 0, rest, 1)
    trips = weights * jnp.exp(-nesting * jnp.log(rest) - (1 - nesting) * least)
    return trips.sum(0) / (1 - nesting) + prices.sum(0), trips


def _solved(problem: Any, guess: Array) -> Array:
    precision, tolerance = jnp.finfo(guess.dtype).eps, _tolerance(guess)

    def state_at(prices: Array, count: Any) -> tuple[Any, ...]:
        trips = _at(problem, prices)[1]
        unused = 1 - (trips[:, None] * problem[1]).sum(0)
        return prices, trips, unused, _miss(prices, unused), count

    def improved(state: Any) -> Any:
        prices, trips, unused, miss, count = state
        # Quotas join one at a time, the most exceeded first, once the others are roughly met. All
        # at once, they could outnumber the tactics, and leave the step without a direction.
        is_free, exceeded = prices > 0, jnp.where(prices > 0, 0, -unused)
        is_ready = jnp.where(is_free, jnp.abs(unused), 0).max(0) < exceeded.max(0) / 2
        is_free |= is_ready & (exceeded.argmax(0) == np.arange(len(prices))[:, None, None])
        hessian = _hessian(problem, trips, is_free, 1e-3 * jnp.minimum(miss, 1) + 1e-12)
        move = (_inverse(hessian) * jnp.where(is_free, unused, 0)).sum(1)
        reach = jnp.where(move > 0, prices / jnp.where(move > 0, move, 1), jnp.inf)
        first = jnp.where(prices > 0, reach, jnp.inf).min(0, keepdims=True).clip(max=1)
        # Near a nesting of 1 the function is almost made of planes, and a step can be far too long.
        short = 1 / jnp.maximum(jnp.abs((problem[1] * move).sum(1)).max(0, keepdims=True), 1)
        lengths = jnp.concatenate([_LENGTHS.astype(prices.dtype)[:, None, None] * first, short])
        tried = jnp.where(lengths[:, None] >= reach, 0, prices - lengths[:, None] * move)
        values = jax.vmap(lambda own: _at(problem, own)[0])(tried)
        # Near the end the values differ by rounding alone, and the whole step is the right one.
        is_best = values <= values.min(0) * (1 + 50 * precision)
        chosen = (is_best.argmax(0) == np.arange(len(lengths))[:, None, None])[:, None]
        moved = jnp.where(chosen, tried, 0).sum(0)
        return state_at(jnp.where(miss > tolerance, moved, prices), count + 1)

    def is_unsolved(state: Any) -> Array:
        return (state[3] > tolerance).any() & (state[4] < _MOST_STEPS)

    is_better = _at(problem, guess)[0] < _at(problem, 0 * guess)[0]
    return jax.lax.while_loop(is_unsolved, improved, state_at(guess * is_better, 0))[0]


def _hessian(problem: Any, trips: Array, is_free: Array, damping: Any) -> Array:
    """Over the free prices, with the rows of the identity for the others."""
    _, uses, nesting = problem
    weighted, whole = trips[:, None] * uses, trips.sum(0)
    taken = weighted.sum(0)
    # On a CPU, XLA's own sum over this axis takes twenty times as long.
    hessian = reduce(jnp.add, (x[:, None] * own for x, own in zip(weighted, uses, strict=True)))
    hessian -= nesting * taken[:, None] * taken / jnp.where(whole > 0, whole, 1)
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
