"""The least-squares criterion (equations 4.6 and 4.13 of the thesis), or the deviance, on arrays.

Series are the efforts of the strata, then the catches per trip of the landings.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from lsjax._engine.arrays import Rows, materialised
from lsjax._engine.elementary import logarithm
from lsjax._engine.fishery import Fishery, Layout
from lsjax._engine.run import fold
from lsjax._engine.step import Outcome, landing_cpue
from lsjax._engine.tape import taped_fold
from lsjax._fitting.deviance import unit_deviance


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
    deviance: tuple[Float[Array, " series #lanes"], Bool[Array, " series #lanes"]] | None
    """Each series' floor and whether it is a gamma, if a deviance takes the place of a square."""
    shortfall: Float[Array, " stocks #lanes"] | None
    """The weight of the square of all the catch that a stock could not supply."""
    deviations: Any
    """What is `Expected` of them, if they are fitted."""


def criterion(
    fishery: Fishery, targets: Targets, smoothing: Array | None = None, taped: bool = False
) -> Float[Array, " lanes"]:
    """The sum over series of weight · Σ (fitted − observed)² / Σ (observed − mean)².

    If `taped`, its gradient is quicker, and it has no forward mode.
    """
    layout, like = fishery.layout, fishery.initial_biomass
    counts = (layout.strata, len(layout.landing_stratum))
    zeros = tuple(jnp.zeros((count, like.shape[-1]), like.dtype) for count in counts)
    weights = jnp.split(
        jnp.broadcast_to(targets.weights, (sum(counts), like.shape[-1])), [layout.strata]
    )

    def scored(scores: Any, effort: Rows, catch: Rows, observed: Observed, weights: Any) -> Any:
        log = jnp.log if smoothing is None else logarithm  # only a search smooths, or hurries
        cpue = compared_cpue(layout, effort, catch, targets.offset, log)
        if targets.deviance is None:
            of_effort = jnp.square((effort - observed.effort) * observed.effort_scale)
            of_cpue = jnp.square((cpue - observed.cpue) * observed.cpue_scale)
        else:
            (least, floor), (_, is_gamma) = (
                jnp.split(x, [layout.strata]) for x in targets.deviance
            )
            of_effort = unit_deviance(observed.effort + least, effort + least, False, jnp, log)
            of_cpue = unit_deviance(observed.cpue + floor, cpue + floor, is_gamma, jnp, log)
            of_effort = of_effort * jnp.square(observed.effort_scale)
            of_cpue = materialised(of_cpue * jnp.square(observed.cpue_scale))
        return scores[0] + weights[0] * of_effort, scores[1] + weights[1] * of_cpue

    def observe(carry: Any, outcome: Outcome, given: Any) -> Any:
        (scores, sums, short), effort, catch = carry, outcome.seen_effort, outcome.seen_catch
        scores = scores if given[0] is None else scored(scores, effort, catch, *given)
        short = None if short is None else short + outcome.shortfall
        return (scores, sums and (sums[0] + effort, sums[1] + catch), short), None

    def observe_year(carry: Any, given: Any) -> Any:
        scores, sums, short = carry
        if given[0] is None:
            return carry, None
        return (scored(scores, sums[0], sums[1], *given), zeros, short), None

    none_short = None if targets.shortfall is None else jnp.zeros_like(like)
    first = (zeros, None if targets.years is None else zeros, none_short)
    steps = (targets.steps, [x[None, None] for x in weights])
    years = (targets.years, [x[None] for x in weights])
    options: Any = {"observe_year": observe_year, "year_inputs": years, "smoothing": smoothing}
    if taped:
        scores, _, short = taped_fold(fishery, observe, first, steps, **options)
    else:
        scores, _, short = fold(fishery, observe, first, steps, **options)[1]
    unsupplied = [] if targets.shortfall is None else [targets.shortfall * jnp.square(short)]
    return jnp.concatenate([*scores, *unsupplied]).sum(0)


def compared_cpue(
    layout: Layout,
    effort: Rows,
    catch: Rows,
    offset: Rows | None,
    log: Callable[[Array], Array] = jnp.log,
) -> Rows:
    cpue = landing_cpue(layout, effort, catch)
    return cpue if offset is None else log(offset + cpue)
