"""Each year's quota or limit of effort, from what a manager would know by then.

With x the biomass or the index that was observed `lag` years before, a rule gives

    hockey_stick   target · Fmsy · x · ramp(x/Bmsy), which is 0 under the cut-off
    index_trend    the last one · multiplier · (mean of the last 2 x)/(of the 3 before) · guard
    index_level    multiplier · x · guard

where the guard is x over the trigger, up to 1. For a limit, the fleet's mean effort in the three
years before the rule stands for Fmsy · x. A year without trips has no index, and is passed over.

The change is then held within `max_rise` and `max_fall`, unless x is below the trigger or was so at
the last decision. `index_trend` follows ICES's rb rule: only a fall under the trigger is free.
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

RECENT_VALUES, EARLIER_VALUES = 2, 3
"""Of an index, whose means give its trend."""
NO_INDEX = -1.0


class Knowledge(NamedTuple):
    """By section."""

    observed: Float[Array, "years sections lanes"]
    """From last year's back, with `NO_INDEX` for a year that has none."""
    values: Float[Array, "values sections lanes"]
    """Those that have reached the manager after their lag, from the newest back."""
    has_news: Rows
    """1 if a value has done so since the last decision."""
    lowest: Rows
    """Of the values above 0 before the rule began."""
    error: Rows
    decided: Rows
    was_below: Rows


def first_knowledge(regime: Regime, like: Rows) -> Knowledge:
    zeros = jnp.zeros((len(regime.rule), like.shape[-1]), like.dtype)
    count = RECENT_VALUES + EARLIER_VALUES if INDEX_TREND in regime.rule else 1
    observed, values = (jnp.stack([zeros + NO_INDEX] * x) for x in (max(regime.lag), count))
    return Knowledge(observed, values, *[zeros] * 5)


def with_observation(
    regime: Regime, now: Conditions, known: Knowledge, truth: Rows, normal: Any
) -> Knowledge:
    """At the start of a year. `truth` is last year's last biomass, or its index. Where the section
    lists what was really observed, that stands, and the errors go on from its own."""
    flags, number = now.management, lambda name: now.management[name].now()
    memory, sees_truth = number("autocorrelation"), np.array(regime.sees_truth)[:, None]
    new = number("observation_error") * normal
    error = memory * known.error + jnp.where(now.is_first_year, 1, jnp.sqrt(1 - memory**2)) * new
    expected = truth * jnp.where(sees_truth, 1, number("bias"))
    ratio = jnp.where(flags["is_listed"], flags["listed"] * reciprocal(expected), 0)
    error = jnp.where(ratio > 0, jnp.log(jnp.where(ratio > 0, ratio, 1)), error)
    seen = jnp.where(truth < 0, NO_INDEX, expected * jnp.where(sees_truth, 1, jnp.exp(error)))
    seen = jnp.where(flags["is_listed"], flags["listed"], seen)

    observed = jnp.concatenate([seen[None], known.observed[:-1]])
    is_due = np.arange(1, len(observed) + 1)[:, None] == np.array(regime.lag)
    arrived = jnp.where(is_due[..., None], observed, 0).sum(0)
    values = jnp.concatenate([arrived[None], known.values[:-1]])
    values = jnp.where(arrived >= 0, values, known.values)
    # Until there are enough values, the first stands for those before it.
    values = jnp.where(known.values[0] < 0, seen, values)
    has_news = jnp.where((arrived >= 0) | (known.values[0] < 0), 1, known.has_news)
    is_lowest = ~flags["has_begun"] & (seen > 0) & ((seen < known.lowest) | (known.lowest == 0))
    lowest = jnp.where(is_lowest, seen, known.lowest)
    return Knowledge(observed, values, has_news, lowest, error, known.decided, known.was_below)


def with_decision(
    regime: Regime, now: Conditions, known: Knowledge, before: Rows, usual: Rows
) -> Knowledge:
    """`before` stands for the last decision when the rule begins, and `usual` is a limited fleet's
    mean effort."""
    flags, number = now.management, lambda name: now.management[name].now()
    sees_truth, values = np.array(regime.sees_truth)[:, None], jnp.maximum(known.values, 0)

    def side(gap: Rows) -> Rows:
        """0 below 0 and 1 from there on, or for tuning a rounded step."""
        width = flags["rounding"]
        return jnp.where(width > 0, jax.nn.sigmoid(gap / jnp.where(width > 0, width, 1)), gap >= 0)

    x, rule = values[0], np.array(regime.rule)[:, None]
    is_trend, last = rule == INDEX_TREND, jnp.where(flags["has_begun"], known.decided, before)
    bmsy = jnp.where(sees_truth, take(now.bmsy(), regime.stock), flags["bmsy"])
    fmsy = jnp.where(sees_truth, take(now.growth.now() / 2, regime.stock), flags["fmsy"])
    unit = jnp.where(rule == HOCKEY_STICK, bmsy, jnp.where(is_trend, known.lowest, 1))
    level, trigger, zero = x * reciprocal(unit), number("trigger"), number("ramp_zero")
    is_below = (trigger > 0) * (1 - side(level * reciprocal(trigger) - 1))
    ramp = jnp.clip((level - zero) * reciprocal(trigger - zero), 0, 1)
    ramp = jnp.where(level >= trigger, 1, ramp)
    ramp *= jnp.where(number("cutoff") > 0, side(level - number("cutoff")), 1)
    is_quota = (np.array(regime.section_control) < regime.quotas)[:, None]
    base = jnp.where(rule == HOCKEY_STICK, jnp.where(is_quota, fmsy * x, usual), x)
    if is_trend.any():
        recent, earlier = values[:RECENT_VALUES].mean(0), values[RECENT_VALUES:].mean(0)
        base = jnp.where(is_trend, last * recent * reciprocal(earlier), base)
    wanted = number("multiplier") * ramp * base

    most = last * (1 + number("max_rise"))
    wanted = jnp.where(is_trend, jnp.minimum(wanted, most), wanted)
    steady = jnp.clip(wanted, last * (1 - number("max_fall")), most)
    holds = (1 - is_below) * jnp.where(is_trend, 1, 1 - known.was_below) * (last > 0)
    # A trend that has been acted on would otherwise be compounded in each year without an index.
    is_decided = flags["is_decided"] & ~(is_trend & flags["has_begun"] & (known.has_news == 0))
    return known._replace(
        has_news=jnp.where(is_decided, 0, known.has_news),
        decided=jnp.where(is_decided, wanted + holds * (steady - wanted), last),
        was_below=jnp.where(is_decided, is_below, known.was_below),
    )
