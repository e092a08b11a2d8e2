"""The least-squares criterion (equations 4.6 and 4.13 of the thesis), on arrays.

Series are the efforts of the strata, then the catches per trip of the landings.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from lsjax._engine.arrays import Rows, logarithm, once
from lsjax._engine.fishery import Fishery, Layout
from lsjax._engine.run import fold
from lsjax._engine.step import Outcome, landing_cpue


class Observed(NamedTuple):
    """Observations on the criterion's scale. Each residual is multiplied by its `scale`, which
    is 1/sqrt(Σ (observed − mean)²) of its series, and 0 where nothing was observed."""

    effort: Float[Array, "*time strata #lanes"]
    effort_scale: Float[Array, "*time strata #lanes"]
    cpue: Float[Array, "*time landings #lanes"]
    cpue_scale: Float[Array, "*time landings #lanes"]


class Targets(eqx.Module):
    """All that the criterion knows of the data. Other data of the same shape need no new
    compilation, and each lane may have its own."""

    steps: Observed | None
    years: Observed | None
    weights: Float[Array, " series #lanes"]
    offset: Float[Array, " landings #lanes"] | None
    """Catch per trip is compared as log(offset + cpue), or as it is if this is None."""
    mean_count: Float[Array, " #lanes"]
    """The mean number of observations in a series."""


def criterion(
    fishery: Fishery, targets: Targets, smoothing: Array | None = None
) -> Float[Array, " lanes"]:
    """The sum over series of weight · Σ (fitted − observed)² / Σ (observed − mean)²."""
    layout, like = fishery.layout, fishery.initial_biomass
    counts = (layout.strata, len(layout.landing_stratum))
    zeros = tuple(jnp.zeros((count, like.shape[-1]), like.dtype) for count in counts)
    weights = jnp.split(
        jnp.broadcast_to(targets.weights, (sum(counts), like.shape[-1])), [layout.strata]
    )

    def scored(scores: Any, effort: Rows, catch: Rows, observed: Observed) -> Any:
        log = jnp.log if smoothing is None else logarithm  # only a search smooths, or hurries
        cpue = compared_cpue(layout, effort, catch, targets.offset, log)
        return (
            scores[0] + weights[0] * jnp.square((effort - observed.effort) * observed.effort_scale),
            scores[1] + weights[1] * jnp.square(once((cpue - observed.cpue) * observed.cpue_scale)),
        )

    def observe(carry: Any, outcome: Outcome, observed: Observed | None) -> Any:
        (scores, sums), effort, catch = carry, outcome.stratum_effort, outcome.landing_catch
        scores = scores if observed is None else scored(scores, effort, catch, observed)
        return (scores, sums and (sums[0] + effort, sums[1] + catch)), None

    def observe_year(carry: Any, observed: Observed | None) -> Any:
        scores, sums = carry
        if observed is None:
            return carry, None
        return (scored(scores, sums[0], sums[1], observed), zeros), None

    _, (scores, _), _, _ = fold(
        fishery,
        observe,
        (zeros, None if targets.years is None else zeros),
        targets.steps,
        observe_year=observe_year,
        year_inputs=targets.years,
        smoothing=smoothing,
    )
    return jnp.concatenate(scores).sum(0)


def compared_cpue(
    layout: Layout,
    effort: Rows,
    catch: Rows,
    offset: Rows | None,
    log: Callable[[Array], Array] = jnp.log,
) -> Rows:
    cpue = landing_cpue(layout, effort, catch)
    return cpue if offset is None else log(offset + cpue)
