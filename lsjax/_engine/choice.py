"""How each strategy shares its trips among its tactics (thesis, section 3.1). Rows are options.

    kept = μ · shares · usable,    shares' = kept + (1 − Σ kept) · weight/Σ weight

μ is the inertia. A weight grows with the sensitivity ρ times the tactic's revenues of one step ago,
R₁, and of a year ago, R_M. Each rule gives its own formula. A tactic's appeal
multiplies its weight by exp(appeal), as a cost lower by appeal/ρ would, and is no money.

With a nesting θ, the tactics that catch something form one nest, and the others another. A nest
whose weights sum to W competes with W^(1 − θ). If closures leave a share Z of its trips, it keeps
μ Z^(1 − θ) of them and not μ Z, so that its new share is reached at once, whatever the inertia.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp

from lsjax._engine.arrays import Rows, largest, take, total
from lsjax._engine.elementary import reciprocal
from lsjax._engine.fishery import Conditions, Layout

Rule = Callable[[Layout, Conditions, Rows, Rows, Rows], Rows]
"""New shares from the old ones, and from each tactic's latest revenue and an older one."""


def logit(layout: Layout, now: Conditions, shares: Rows, latest: Rows, older: Rows) -> Rows:
    """Weight exp(ρ (R₁ + R_M)/2)."""
    utility = _utility(layout, now, (latest + older) / 2)
    if now.nesting is not None:
        return _nested(layout, now, shares, [utility])
    return _with_inertia(layout, now, shares, jnp.exp(utility - _peak(layout, utility)))


def logit_of_weights(
    layout: Layout, now: Conditions, shares: Rows, latest: Rows, older: Rows
) -> Rows:
    """Weight (exp(ρ R₁) + exp(ρ R_M))/2."""
    if now.nesting is not None:
        return _nested(layout, now, shares, [_utility(layout, now, x) for x in (latest, older)])
    peak = _peak(layout, _utility(layout, now, jnp.maximum(latest, older)))
    latest, older = _utility(layout, now, latest), _utility(layout, now, older)
    return _with_inertia(layout, now, shares, jnp.exp(latest - peak) + jnp.exp(older - peak))


def linear(layout: Layout, now: Conditions, shares: Rows, latest: Rows, older: Rows) -> Rows:
    """share + λ (R − mean R)/|mean R|, clipped and renormalised. R is (R₁ + R₂)/2.

    The absolute value keeps fishers moving towards the better tactic when all lose money.
    """
    assert now.sensitivity is not None
    expected = take((latest + older) / 2, layout.option_tactic)
    mean = _sum(layout, expected * equal_shares(layout, now, shares))
    rate = now.sensitivity.now() * reciprocal(jnp.abs(mean))
    moved = shares + _spread(layout, rate) * (expected - _spread(layout, mean))
    return normalised(layout, now, jnp.clip(moved, 0, 1))


RULES: dict[str, Rule] = {"logit": logit, "logit_of_weights": logit_of_weights, "linear": linear}


def equal_shares(layout: Layout, now: Conditions, like: Rows) -> Rows:
    usable = now.usable.astype(like.dtype)
    return usable * _spread(layout, reciprocal(_sum(layout, usable)))


def normalised(layout: Layout, now: Conditions, weights: Rows) -> Rows:
    """Shares in proportion to the weights of usable tactics, or equal if those are all zero."""
    weights = jnp.where(now.usable, weights, 0)
    factor = _spread(layout, reciprocal(_sum(layout, weights)))
    return jnp.where(factor == 0, equal_shares(layout, now, weights), weights * factor)


def drawn(layout: Layout, now: Conditions, shares: Rows, trips: Rows, normal: Rows) -> Rows:
    """Shares as realised when each trip chooses alone: the normal form of the multinomial."""
    shock = normal * jnp.sqrt(shares * _spread(layout, reciprocal(trips)))
    shock = shock - shares * _spread(layout, _sum(layout, shock))
    return normalised(layout, now, jnp.maximum(shares + shock, 0))


def _utility(layout: Layout, now: Conditions, revenue: Rows) -> Rows:
    """By option, from a revenue by tactic. It is −∞ for a tactic that is not usable."""
    assert now.sensitivity is not None
    utility = _spread(layout, now.sensitivity.now()) * take(revenue, layout.option_tactic)
    if now.appeal is not None:
        utility = utility + take(now.appeal.now(), layout.option_tactic)
    return utility + jnp.where(now.usable, 0, -jnp.inf).astype(utility.dtype)


def _peak(layout: Layout, utility: Rows) -> Rows:
    """Taken off each utility so that nothing overflows. The shares do not depend on it."""
    peak = largest(jax.lax.stop_gradient(utility), layout.option_strategy, layout.strategies)
    return _spread(layout, jnp.maximum(peak, jnp.finfo(peak.dtype).min))


def _nested(layout: Layout, now: Conditions, shares: Rows, utilities: list[Rows]) -> Rows:
    """Each option's weight is the sum of the exponentials of its utilities."""
    assert now.nesting is not None and now.inertia is not None
    nest, count = layout.option_nest, 2 * layout.strategies
    owner, tiny = tuple(own // 2 for own in range(count)), jnp.finfo(shares.dtype).tiny
    rest = 1 - take(now.nesting.now(), owner)

    peak = largest(jax.lax.stop_gradient(reduce(jnp.maximum, utilities)), nest, count)
    is_open = peak > -jnp.inf
    peak = jnp.where(is_open, peak, 0)
    weights = reduce(jnp.add, (jnp.exp(own - take(peak, nest)) for own in utilities))
    sums = jnp.where(is_open, total(weights, nest, count), 1)
    pull = jnp.where(is_open, rest * (peak + jnp.log(sums)), -jnp.inf)
    most = largest(jax.lax.stop_gradient(pull), owner, layout.strategies)
    pull = jnp.exp(pull - take(jnp.where(most > -jnp.inf, most, 0), owner))
    within = weights * take(1 / sums, nest)

    usable = jnp.where(now.usable, shares, 0)
    before, left = total(shares, nest, count), total(usable, nest, count)
    is_cut = (left > tiny**0.5) & (left < before)
    share = jnp.where(is_cut, left, 1) / jnp.where(is_cut, before, 1)
    staying = take(before * (share**rest - share), nest) * within
    kept = (usable + staying) * _spread(layout, now.inertia.now())
    return _filled(layout, kept, within * take(pull, nest))


def _with_inertia(layout: Layout, now: Conditions, shares: Rows, weights: Rows) -> Rows:
    assert now.inertia is not None
    kept = shares * jnp.where(now.usable, _spread(layout, now.inertia.now()), 0)
    return _filled(layout, kept, weights)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _filled(layout: Layout, kept: Rows, weights: Rows) -> Rows:
    """The kept shares, and the rest of 1 in proportion to the weights."""
    return kept + weights * _per_weight(layout, kept, weights)[1]


@_filled.defjvp
def _filled_rule(layout: Layout, given: Any, changes: Any) -> tuple[Rows, Rows]:
    """Whatever the changes add to a strategy's sum is taken back by weight: one sum, not two."""
    (kept, weights), (inverse, moved) = given, _per_weight(layout, *given)
    change = changes[0] + moved * changes[1]
    change = change - weights * _spread(layout, inverse * _sum(layout, change))
    return kept + weights * moved, change


def _per_weight(layout: Layout, kept: Rows, weights: Rows) -> tuple[Rows, Rows]:
    """1/Σ weight by strategy, and (1 − Σ kept)/Σ weight by option."""
    # The best tactic has a weight of 1 or more, so the sum is 0 only if none is usable.
    whole, movers = _sum(layout, weights), 1 - _sum(layout, kept)
    inverse = 1 / jnp.where(whole > 0, whole, 1)
    # Removes a rounding error below zero, and leaves the derivatives as they are.
    movers = movers - jax.lax.stop_gradient(jnp.minimum(movers, 0))
    return inverse, _spread(layout, movers * inverse)


def _sum(layout: Layout, options: Rows) -> Rows:
    return total(options, layout.option_strategy, layout.strategies)


def _spread(layout: Layout, strategies: Rows) -> Rows:
    return take(strategies, layout.option_strategy)
