"""The compiled programs of a fit's `residuals`, as the host calls them."""

from collections.abc import Iterator
from functools import partial
from typing import Any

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
from lsjax._fitting.residuals import Evaluation, Pins

_LANES, _LANES_IF_SMALL = 16, 128
_COLOURS, _FEW_COLOURS = 32, 8

_evaluation, _linearised = (
    compiled(function, level=lambda objective: objective.polish_level)
    for function in (residuals.evaluation, residuals.linearised)
)


def evaluations(
    padded: Padded, evidence: Evidence, sds: ErrorSds, values: np.ndarray
) -> Iterator[Evaluation]:
    """Of each row of values, some lanes at a time."""
    is_padded = len(padded.copied) > len(padded.places)
    lanes, years = _LANES_IF_SMALL if is_padded else _LANES, len(evidence.is_real)
    with computing():
        given = jax.device_put((padded.objective, padded.evidence(evidence), sds))
    for first in range(0, len(values), lanes):
        rows = np.minimum(first + np.arange(lanes), len(values) - 1)
        with computing():
            found = jax.device_get(_evaluation(*given, values[rows].T[padded.copied]))
        cut = (x[:years] if x.ndim > 1 else x for x in found)
        yield Evaluation(*(x[..., : len(values) - first] for x in cut))


def coloured_slopes(
    padded: Padded,
    evidence: Evidence,
    sds: ErrorSds,
    values: np.ndarray,
    colours: np.ndarray,
    pinned: np.ndarray | None,
) -> Iterator[Any]:
    """What `linearised` gives, for some colours at a time. A colour's lane moves each of its
    unknowns by 1 on its scale. `pinned` is as in `Sparsity`."""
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
        yield found


@computing()
def whole_run(
    padded: Padded, evidence: Evidence, values: np.ndarray, holds_errors: bool = False
) -> tuple[np.ndarray, Outcome, np.ndarray]:
    """For one vector: the fitted values on their grid, the outcome with a single lane, and the
    vector's other form. One holds process errors where the other holds log biomasses."""
    given = padded.objective, padded.evidence(evidence), values[padded.copied], holds_errors
    *ran, other = jax.device_get(_whole_run(*given))
    fitted, outcome = jax.tree.map(lambda x: x[: len(evidence.is_real)], ran)
    return fitted, outcome, other[padded.places]


def other_form(
    objective: SearchObjective, evidence: Evidence, values: Array, holds_errors: Any
) -> tuple[Array, Outcome, Array]:
    ran = residuals.run(objective, evidence, values[:, None], holds_errors=holds_errors)
    if ran.stock_years is None or objective.deviations is None:
        return ran.fitted, ran.outcome, values
    years, first, given = ran.stock_years
    stocks = tuple(min(stock, len(first[0]) - 1) for stock in objective.deviations.stock)
    logs = jax.lax.cond(holds_errors, years.log_biomass, lambda *_: given, first, given)
    yearly = jnp.where(
        holds_errors, take(logs.swapaxes(0, 1), stocks), ran.deviations.swapaxes(0, 1)
    )
    other = jnp.append(values[: objective.structural], yearly)
    return ran.fitted, ran.outcome, jnp.where(objective.is_log_biomass, other, values)


_whole_run = partial(compiled, level=lambda _: 0)(other_form)
