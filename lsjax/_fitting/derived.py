"""The state of each stock in each year of a run.

Reference points are the stock's own, under a year's mean capacity K and growth r: Bmsy = peak · K,
Fmsy = r/2 and MSY = Fmsy · Bmsy. F is the year's whole catch over its mean biomass.
"""

from typing import Any

import jax.numpy as jnp
import pandas as pd
from jaxtyping import Array, Float

from lsjax._engine.elementary import reciprocal
from lsjax._engine.fishery import Conditions, by_step
from lsjax._engine.step import Outcome
from lsjax._model.spec import Spec
from lsjax._tables.write import grid_table

DERIVED = ("biomass", "depletion", "harvest_rate", "b_over_bmsy", "f_over_fmsy", "msy")


def derived_values(
    conditions: Conditions, outcome: Outcome
) -> Float[Array, "years quantities stocks lanes"]:
    capacity, growth = by_step(conditions.capacity), by_step(conditions.growth).mean(1)
    peak = 0.5 if conditions.peak is None else by_step(conditions.peak).mean(1)
    biomass, bmsy = outcome.biomass[:, -1], peak * capacity.mean(1)
    catch = (outcome.stock_catch + outcome.outside_catch).sum(1)
    each = (
        biomass,
        biomass / capacity[:, -1],
        catch / outcome.biomass.mean(1),
        biomass / bmsy,
        2 * catch / outcome.mean_biomass.mean(1) * reciprocal(growth),
        growth / 2 * bmsy,
    )
    return jnp.stack(jnp.broadcast_arrays(*each), axis=1)


def derived_labels(spec: Spec) -> pd.DataFrame:
    """The quantity, year and stock of each row that `reported` gives."""
    years = range(spec.clock.start, spec.clock.end + 1)
    return grid_table({"quantity": DERIVED, "year": years, "stock": spec.structure.stocks})


def reported(spec: Spec, derived: Any) -> Any:
    """The derived values without the burn-in, in one row for each label."""
    years = derived[spec.clock.burn_in_years : spec.layout.years]
    return years.swapaxes(0, 1).reshape(-1, *derived.shape[3:])
