"""The model as a pure JAX function, for users' own losses."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lsjax._engine.run import trajectory
from lsjax._engine.simulator import Simulator
from lsjax._engine.step import landing_cpue
from lsjax._fitting.criterion import Targets, criterion
from lsjax._fitting.data import Data, observations_for
from lsjax._fitting.known_catch import ready_to_run
from lsjax._fitting.search import cast
from lsjax._model.arrays import build_simulator
from lsjax._model.model import ModelSource, as_spec
from lsjax._model.paths import explain_no_match
from lsjax._model.spec import Spec
from lsjax._support.mistakes import input_error, require_choice
from lsjax._tables.source import TableSource


def differentiable(
    model: ModelSource, data: "TableSource | None" = None, *, precision: str = "float64"
) -> Callable[[Mapping[str, Any]], dict[str, Any]]:
    """The model as a pure function, to pass to `jax.grad`, `jax.jvp`, `jax.vmap` or `jax.jit`.

    The function takes a dictionary from paths to scalars, which replace the model's own numbers.
    It returns arrays by reported year and period, in nested dictionaries: `biomass[stock]`,
    `effort[stratum]`, `catch[stratum][stock]`, `cpue[stratum][stock]`, `tactic_effort[tactic]`
    and `revenue[strategy]`. Values that take a curve out of its range give NaN.

    Args:
        model: a model, its file, a fit or a campaign's folder.
        data: observations. With them, the function also returns the `criterion`.
        precision: "float64" needs JAX's 64-bit mode, which lsjax leaves to you. "float32" does
            not, and keeps about four digits.
    """
    require_choice("precision", precision, ("float64", "float32"))
    spec = ready_to_run(as_spec(model), data)[0]
    targets = None if data is None else Data.build(spec, observations_for(spec, data)).targets()

    @cache
    def simulator(paths: tuple[str, ...]) -> Simulator:
        for path in paths:
            if path not in spec.numbers:
                advice = explain_no_match(path, spec.numbers)
                raise input_error("is not a number of the model", path, advice, spec.source.name)
        return cast(build_simulator(spec, paths), precision)

    @jax.jit
    def outputs(simulator: Simulator, values: Array, targets: Targets | None) -> dict[str, Any]:
        return _outputs(spec, simulator, values, targets)

    def function(values: Mapping[str, Any]) -> dict[str, Any]:
        if precision == "float64" and jax.dtypes.canonicalize_dtype(float) != np.float64:
            raise input_error(
                "JAX is in 32-bit mode",
                "precision",
                'Call jax.config.update("jax_enable_x64", True), or ask for precision="float32".',
            )
        for path, value in values.items():
            if np.ndim(value):
                raise input_error("must be a scalar", path, "Use jax.vmap for many values.")
        paths = tuple(sorted(values))
        column = jnp.array([values[path] for path in paths], precision).reshape(-1, 1)
        return outputs(simulator(paths), column, cast(targets, precision))

    return function


def _outputs(
    spec: Spec, simulator: Simulator, values: Array, targets: Targets | None
) -> dict[str, Any]:
    names, (fishery, excess) = spec.structure, simulator.checked_fishery(values)
    outcome, validity = (
        trajectory(fishery),
        jnp.where(excess[0] > 0, jnp.nan, 1).astype(values.dtype),
    )
    cpue = jax.vmap(jax.vmap(lambda effort, catch: landing_cpue(spec.layout, effort, catch)))

    def named(array: Array, rows: tuple[Any, ...]) -> dict[Any, Array]:
        reported = array[spec.clock.burn_in_years :, :, :, 0] * validity
        return dict(zip(rows, jnp.unstack(reported, axis=2), strict=True))

    def by_stratum(array: Array) -> dict[str, dict[str, Array]]:
        rows = named(array, names.landings).items()
        return {e: {stock: x for (own, stock), x in rows if own == e} for e in names.strata}

    outputs: dict[str, Any] = {
        "biomass": named(outcome.biomass, names.stocks),
        "effort": named(outcome.stratum_effort, names.strata),
        "catch": by_stratum(outcome.landing_catch),
        "cpue": by_stratum(cpue(outcome.seen_effort, outcome.seen_catch)),
        "tactic_effort": named(outcome.tactic_effort, names.tactics),
        "revenue": named(outcome.strategy_revenue, names.strategies),
    }
    if targets is not None:
        outputs["criterion"] = criterion(fishery, targets)[0] * validity
    return outputs
