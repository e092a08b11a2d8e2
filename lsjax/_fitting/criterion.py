"""The weighted sum of the squared residuals, added up as the model runs.

Series are the efforts of the strata, then the CPUEs of the landings.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from lsjax._engine.arrays import Rows
from lsjax._engine.elementary import logarithm
from lsjax._engine.fishery import Course, Fishery
from lsjax._engine.run import fold
from lsjax._engine.step import NO_SHOCKS, Outcome, Shocks, landing_cpue
from lsjax._engine.tape import taped_fold
from lsjax._fitting.deviations import DeviationPrior
from lsjax._fitting.observation.model import Observed, StepScorer


class Targets(eqx.Module):
    """All that the criterion knows of the data. Other data of the same shape need no new
    compilation, and each lane may have its own."""

    steps: Observed | None
    years: Observed | None
    weights: Float[Array, " series #lanes"]
    scorer: StepScorer
    typical_square: Float[Array, " #lanes"]
    """What a typical residual adds to the objective."""
    shortfall: Float[Array, " stocks #lanes"] | None
    """The weight of the square of all the catch that a stock could not supply."""
    deviations: DeviationPrior | None
    prior_means: Float[Array, " priors #lanes"] | None = eqx.field(default=None, kw_only=True)
    """In place of the model's own."""
    course: Course | None = eqx.field(default=None, kw_only=True)
    most_instability: Float[Array, " stocks 1"] | None = eqx.field(default=None, kw_only=True)
    """Both for a steered search: see `steering`."""


def criterion(
    fishery: Fishery,
    targets: Targets,
    smoothing: Array | None = None,
    taped: bool = False,
    shocks: Shocks = NO_SHOCKS,
) -> tuple[Float[Array, " lanes"], Outcome | None]:
    """If `taped`, its gradient is quicker, and it has no forward mode, takes no shocks and gives no
    outcome."""
    layout, like = fishery.layout, fishery.initial_biomass
    counts = (layout.strata, len(layout.landing_stratum))
    zeros = tuple(jnp.zeros((count, like.shape[-1]), like.dtype) for count in counts)
    weights = jnp.split(
        jnp.broadcast_to(targets.weights, (sum(counts), like.shape[-1])), [layout.strata]
    )

    def scored(scores: Any, effort: Rows, catch: Rows, observed: Observed, weights: Any) -> Any:
        log = jnp.log if smoothing is None else logarithm  # only a search smooths, or hurries
        cpue = targets.scorer.compared(landing_cpue(layout, effort, catch), log)
        of_effort, of_cpue = targets.scorer.squares(effort, cpue, observed, log)
        return scores[0] + weights[0] * of_effort, scores[1] + weights[1] * of_cpue

    def observe(carry: Any, outcome: Outcome, given: Any) -> Any:
        (scores, sums, short), effort, catch = carry, outcome.seen_effort, outcome.seen_catch
        scores = scores if given[0] is None else scored(scores, effort, catch, *given)
        short = None if short is None else short + outcome.shortfall
        return (scores, sums and (sums[0] + effort, sums[1] + catch), short), outcome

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
        (scores, _, short), outcome = taped_fold(fishery, observe, first, steps, **options), None
    else:
        run = fold(fishery, observe, first, steps, shocks=shocks, **options)
        (scores, _, short), outcome = run[1:3]
    unsupplied = [] if targets.shortfall is None else [targets.shortfall * jnp.square(short)]
    return jnp.concatenate([*scores, *unsupplied]).sum(0), outcome
