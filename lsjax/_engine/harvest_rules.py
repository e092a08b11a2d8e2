"""Each year's quota or limit of effort, from what a manager would know by then.

With x the biomass or the index that was observed `lag` years before, a rule gives

    hockey_stick   target · Fmsy · x · ramp(x/Bmsy), which is 0 under the cut-off
    index_trend    the last one · multiplier · (mean x of 2 years)/(of the 3 before) · guard
    index_level    multiplier · x · guard

where the guard is x over the trigger, up to 1. For a limit, the fleet's mean effort in the three
years before the rule stands for Fmsy · x. The change is then held within `max_rise` and `max_fall`,
unless x is below the trigger or was so at the last decision.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lsjax._engine.arrays import Rows, take
from lsjax._engine.elementary import reciprocal
from lsjax._engine.fishery import Conditions
from lsjax._engine.regime import HOCKEY_STICK, INDEX_TREND, Regime

_RECENT, _EARLIER = 2, 3


class Knowledge(NamedTuple):
    """By control."""

    observed: Float[Array, "years controls lanes"]
    """From last year's back."""
    lowest: Rows
    """Of those before the rule began."""
    error: Rows
    decided: Rows
    """Or last year's catch or effort, before the rule begins."""
    was_below: Rows


def first_knowledge(regime: Regime, like: Rows) -> Knowledge:
    zeros = jnp.zeros((len(regime.rule), like.shape[-1]), like.dtype)
    years = max(regime.lag) + (_RECENT + _EARLIER - 1) * (INDEX_TREND in regime.rule)
    return Knowledge(jnp.stack([zeros] * years), *[zeros] * 4)


def with_decision(
    regime: Regime,
    now: Conditions,
    known: Knowledge,
    truth: Rows,
    last: Rows,
    usual: Rows,
    normal: Any,
) -> Knowledge:
    """At the start of a year. `truth` is last year's last biomass or its index, `last` its catch or
    effort, and `usual` a limited fleet's mean effort."""
    flags, number = now.management, lambda name: now.management[name].now()
    memory, sees_truth = number("autocorrelation"), np.array(regime.sees_truth)[:, None]
    new = number("observation_error") * normal
    error = memory * known.error + jnp.where(now.is_first_year, 1, jnp.sqrt(1 - memory**2)) * new
    seen = truth * jnp.where(sees_truth, 1, number("bias") * jnp.exp(error))
    # Until there are enough years, the first stands for those before it.
    earlier = jnp.where(known.observed[0] > 0, known.observed[:-1], seen)
    observed = jnp.concatenate(
        [seen[None], jnp.where(flags["has_begun"], known.observed[:-1], earlier)]
    )
    lowest = jnp.where(known.lowest > 0, jnp.minimum(known.lowest, seen), seen)
    lowest = jnp.where(flags["has_begun"], known.lowest, lowest)

    def mean(first: int, count: int) -> Rows:
        back = np.arange(len(observed))[:, None] - np.array(regime.lag) + 1 - first
        return jnp.where(((back >= 0) & (back < count))[..., None], observed, 0).sum(0) / count

    def side(gap: Rows) -> Rows:
        """0 below 0 and 1 from there on, or for tuning a rounded step."""
        width = flags["rounding"]
        return jnp.where(width > 0, jax.nn.sigmoid(gap / jnp.where(width > 0, width, 1)), gap >= 0)

    x, rule = mean(0, 1), np.array(regime.rule)[:, None]
    last = jnp.where(flags["has_begun"], known.decided, last)
    bmsy = jnp.where(sees_truth, take(now.bmsy(), regime.stock), flags["bmsy"])
    fmsy = jnp.where(sees_truth, take(now.growth.now() / 2, regime.stock), flags["fmsy"])
    unit = jnp.where(rule == HOCKEY_STICK, bmsy, jnp.where(rule == INDEX_TREND, lowest, 1))
    level, trigger, zero = x * reciprocal(unit), number("trigger"), number("ramp_zero")
    is_below = (trigger > 0) * (1 - side(level * reciprocal(trigger) - 1))
    ramp = jnp.clip((level - zero) * reciprocal(trigger - zero), 0, 1)
    ramp = jnp.where(level >= trigger, 1, ramp)
    ramp *= jnp.where(number("cutoff") > 0, side(level - number("cutoff")), 1)
    is_quota = (np.arange(len(rule)) < regime.quotas)[:, None]
    base = jnp.where(rule == HOCKEY_STICK, jnp.where(is_quota, fmsy * x, usual), x)
    trend = last * mean(0, _RECENT) * reciprocal(mean(_RECENT, _EARLIER))
    wanted = number("multiplier") * ramp * jnp.where(rule == INDEX_TREND, trend, base)

    steady = jnp.clip(wanted, last * (1 - number("max_fall")), last * (1 + number("max_rise")))
    holds = (1 - is_below) * (1 - known.was_below) * (last > 0)
    decided = jnp.where(flags["is_decided"], wanted + holds * (steady - wanted), last)
    was_below = jnp.where(flags["is_decided"], is_below, known.was_below)
    return Knowledge(observed, lowest, error, decided, was_below)
