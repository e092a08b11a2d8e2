"""The compiled programs of a fit's `residuals`, as the host calls them."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lsjax._engine.arrays import take
from lsjax._engine.runtime import compiled, computing
from lsjax._engine.step import Outcome
from lsjax._fitting import residuals
from lsjax._fitting.evidence import Evidence
from lsjax._fitting.objective import SearchObjective
from lsjax._fitting.observation.model import ErrorSds
from lsjax._fitting.padding import Padded
from lsjax._fitting.residuals import Evaluation, Linearisation, Pins, Residuals, Run
from lsjax._fitting.riccati import is_compact

_LANES, _LANES_IF_SMALL = 16, 128
_COLOURS, _FEW_COLOURS = 24, 8

_OF_DRAWS = ("objective", "derived", "deviations")


@partial(compiled, level=lambda objective: objective.newton_level, static_argnums=4)
def _evaluation(
    objective: SearchObjective, evidence: Evidence, sds: ErrorSds, values: Array, is_whole: bool
) -> Evaluation:
    ran = residuals.run(objective, evidence, values)
    found = residuals.evaluation(objective, evidence, sds, values, ran)
    return found if is_whole else found._replace(**dict.fromkeys({*found._fields} - {*_OF_DRAWS}))


# The search of a compact model has its own Jacobian, and leaves this one a single call.
@partial(compiled, level=lambda objective: 0 if is_compact(objective) else objective.newton_level)
def _linearised(
    objective: SearchObjective, evidence: Evidence, sds: ErrorSds, *given: Any
) -> tuple[tuple[Residuals, Run], tuple[Residuals, Run]]:
    """The residuals and the run, and their slopes."""
    linear = Linearisation.of(objective, evidence, *given)
    runs = (x[1]._replace(stock_years=None) for x in (linear.primals, linear.tangents))
    found, slopes = zip(linear.residuals(sds), runs, strict=True)
    return jax.tree.map(lambda x: x[..., :1], found), slopes


def evaluations(
    padded: Padded, evidence: Evidence, sds: ErrorSds, values: np.ndarray, kept: Sequence[str]
) -> Iterator[Evaluation]:
    """Evaluates the rows of values in batches, with only the parts that are `kept`."""
    is_padded = len(padded.copied) > len(padded.places)
    lanes, years = _LANES_IF_SMALL if is_padded else _LANES, len(evidence.is_real)
    is_whole = not (is_compact(padded.objective) and {*kept} <= {*_OF_DRAWS})
    dropped = dict.fromkeys({*Evaluation._fields} - {*kept})
    with computing():
        given = jax.device_put((padded.objective, padded.evidence(evidence), sds))
    for first in range(0, len(values), lanes):
        rows = np.minimum(first + np.arange(lanes), len(values) - 1)
        with computing():
            found = _evaluation(*given, values[rows].T[padded.copied], is_whole)
        parts = (x if x is None else np.asarray(x) for x in found._replace(**dropped))
        cut = (slice(years), Ellipsis, slice(len(values) - first))
        yield Evaluation(*(x if x is None else x[cut[x.ndim == 1 :]] for x in parts))


def coloured_slopes(
    padded: Padded, evidence: Evidence, sds: ErrorSds, values: Any, colours: Any, pinned: Any
) -> Iterator[Any]:
    """The residuals, the run and their slopes, for some colours at a time. A colour's lane moves
    each of its unknowns by 1 on its scale. `pinned` is as in `Sparsity`, or None."""
    space, years = padded.objective.space, padded.objective.simulator.layout.years
    lanes = _FEW_COLOURS if padded.objective.structural <= _FEW_COLOURS else _COLOURS
    values, of_values = values[padded.copied], colours[padded.copied, None]
    steps = np.where(space.is_log, values, space.step)[:, None]
    if pinned is not None:
        pinned = np.pad(pinned, ((0, years - len(pinned)), (0, 0)), constant_values=-1)[..., None]
    with computing():
        given = jax.device_put((padded.objective, padded.evidence(evidence), sds, values))
    for first in range(0, colours.max() + 1, lanes):
        moved, pins = first + np.arange(lanes), None
        if pinned is not None:
            pins = Pins(pinned >= 0, 1.0 * ((pinned >= 0) & (colours[pinned] == moved)))  # type: ignore[arg-type]
        with computing():
            found = jax.device_get(_linearised(*given, steps * (of_values == moved), pins))
        yield [(x._replace(priors=x.priors[padded.priors]), ran) for x, ran in found]


class WholeRun(NamedTuple):
    """The run of one vector of unknowns, in a single lane."""

    fitted: Any
    outcome: Outcome
    objective: Any
    other_form: Any
    """The vector with process errors in place of log biomasses, or the other way round."""


@computing()
def whole_run(
    padded: Padded, evidence: Evidence, sds: ErrorSds, values: np.ndarray, holds_errors: bool
) -> WholeRun:
    given = padded.objective, padded.evidence(evidence), sds, values[padded.copied], holds_errors
    *ran, objective, other = jax.tree.map(np.asarray, _whole_run(*given))
    fitted, outcome = jax.tree.map(lambda x: x[: len(evidence.is_real)], ran)
    return WholeRun(fitted, outcome, objective, other[padded.places].copy())


def run_whole(
    objective: SearchObjective, evidence: Evidence, sds: ErrorSds, values: Array, holds_errors: Any
) -> WholeRun:
    ran = residuals.run(objective, evidence, values[:, None], holds_errors=holds_errors)
    other = values
    if ran.stock_years is not None and objective.deviations is not None:
        years, first, given = ran.stock_years
        stocks = tuple(min(stock, len(first[0]) - 1) for stock in objective.deviations.stock)
        logs = jax.lax.cond(holds_errors, years.log_biomass, lambda *_: given, first, given)
        biomasses = take(logs.swapaxes(0, 1), stocks)
        yearly = jnp.where(holds_errors, biomasses, ran.deviations.swapaxes(0, 1))
        swapped = jnp.append(values[: objective.structural], yearly)
        other = jnp.where(objective.is_log_biomass, swapped, values)
    value = residuals.evaluation(objective, evidence, sds, values[:, None], ran).objective
    return WholeRun(ran.fitted, ran.outcome, value[0], other)


_whole_run = compiled(run_whole, level=lambda _: 0)
