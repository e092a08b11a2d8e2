"""The model as a pure JAX function, for users' own losses."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lsjax._engine.run import trajectory
from lsjax._engine.simulator import Simulator
from lsjax._engine.step import Outcome, Shocks, landing_cpue
from lsjax._fitting.data import Data, every_point, observations_for
from lsjax._fitting.evidence import Evidence
from lsjax._fitting.known_catch import ready_to_run, with_known_catch
from lsjax._fitting.search import cast
from lsjax._model.arrays import build_simulator
from lsjax._model.clock import Clock
from lsjax._model.model import ModelSource, as_spec
from lsjax._model.paths import explain_no_match
from lsjax._model.spec import Spec
from lsjax._model.tabulated import cell_paths, numbers_of_curve, with_tabulated_curves
from lsjax._support.mistakes import input_error, require_choice
from lsjax._tables.source import TableSource


def differentiable(
    model: ModelSource, data: "TableSource | None" = None, *, precision: str = "float64"
) -> Callable[..., dict[str, Any]]:
    """The model as a pure function, to pass to `jax.grad`, `jax.jvp`, `jax.vmap` or `jax.jit`.

    The function takes a dictionary from paths to values, which replace the model's own: a scalar
    for a number, an array by year for a series of deviations, and an array by year and period for
    a whole curve. Its optional `shocks` are `{"biomass": {stock: array}}` and
    `{"choice": {strategy: {tactic: array}}}`, by year and period too.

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
    spec, evidence = as_spec(model), None
    if data is None:
        spec = ready_to_run(spec)[0]
    else:
        spec, observations = with_known_catch(spec, observations_for(spec, data))
        evidence = cast(Evidence.build(Data.build(spec, observations)), precision)

    @jax.jit
    def outputs(simulator: Simulator, values: Array, evidence: Any, shocks: Shocks) -> Any:
        fishery, excess = simulator.checked_fishery(values)
        return named_outputs(spec, trajectory(fishery, shocks), excess, evidence)

    @cache
    def simulator(numbers: tuple[str, ...], curves: tuple[Any, ...]) -> Simulator:
        cells = [cell for curve in curves for cell in cell_paths(*curve)]
        tabulated = with_tabulated_curves(spec, dict(curves))
        return cast(build_simulator(tabulated, [*numbers, *cells]), precision)

    def function(
        values: Mapping[str, Any], shocks: Mapping[str, Any] | None = None
    ) -> dict[str, Any]:
        if precision == "float64":
            require_64_bit_mode(', or ask for precision="float32"')
        numbers, curves = _sorted_out(spec, values, precision)
        cells = [curve.ravel() for curve in curves.values()]
        column = jnp.concatenate([jnp.array(list(numbers.values()), precision), *cells])[:, None]
        shapes = tuple((path, curve.shape) for path, curve in curves.items())
        given = (column, evidence, _shocks(spec, shocks or {}, precision))
        return outputs(simulator(tuple(numbers), shapes), *given)

    return function


def require_64_bit_mode(alternative: str = "") -> None:
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        advice = f'Call jax.config.update("jax_enable_x64", True){alternative}.'
        raise input_error("JAX is in 32-bit mode", "precision", advice)


def named_outputs(
    spec: Spec, outcome: Outcome, excess: Array, evidence: Evidence | None
) -> dict[str, Any]:
    """Of a run in one lane."""
    names, validity = spec.structure, jnp.where(excess[0] > 0, jnp.nan, 1).astype(excess.dtype)
    cpue = jax.vmap(jax.vmap(partial(landing_cpue, spec.layout)))

    def named(array: Array, rows: tuple[Any, ...]) -> dict[Any, Array]:
        reported = array[spec.clock.burn_in_years :, :, :, 0] * validity
        return dict(zip(rows, jnp.unstack(reported, axis=2), strict=True))

    def by_stratum(array: Array) -> dict[str, dict[str, Array]]:
        rows = named(array, names.landings).items()
        return {e: {stock: x for (stratum, stock), x in rows if stratum == e} for e in names.strata}

    outputs: dict[str, Any] = {
        "biomass": named(outcome.biomass, names.stocks),
        "effort": named(outcome.stratum_effort, names.strata),
        "catch": by_stratum(outcome.landing_catch),
        "cpue": by_stratum(cpue(outcome.seen_effort, outcome.seen_catch)),
        "tactic_effort": named(outcome.tactic_effort, names.tactics),
        "revenue": named(outcome.strategy_revenue, names.strategies),
    }
    if evidence is not None:
        fitted = every_point(spec.layout, outcome, evidence.scorer)
        outputs["criterion"] = evidence.criterion(fitted)[0] * validity
    return outputs


def _sorted_out(
    spec: Spec, values: Mapping[str, Any], dtype: str
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The numbers by path, each year's deviation among them, and the curves that become tables."""
    series = {series.path: series.paths for series in spec.deviations}
    numbers, curves, clock = {}, {}, spec.clock
    for path in sorted(values):
        value, covered = jnp.asarray(values[path], dtype), set()
        if path in spec.numbers and not value.ndim:
            numbers[path] = value
        elif path in series:
            if value.ndim != 1 or len(value) not in _year_counts(clock):
                cause = f"has the shape {value.shape}, and needs one value for each year"
                raise input_error(cause, path, f"There are {_year_counts(clock)[0]} years.")
            covered = set(years := series[path][-len(value) :])
            numbers |= dict(zip(years, jnp.unstack(value), strict=True))
        elif path in spec.quantities and not (".initial_" in path or path.endswith(".open")):
            curves[path] = _by_step(value, clock, path, burn_in="edge")
            covered = numbers_of_curve(spec, path) | {x for x in series if x.startswith(f"{path}.")}
        elif path in spec.numbers:
            advice = "Give an array for its whole curve, or use jax.vmap for many values."
            raise input_error("must be a scalar", path, advice)
        else:
            advice = explain_no_match(path, spec.numbers)
            cause = "is not a number or a curve of the model"
            raise input_error(cause, path, advice, spec.source.name)
        if twice := sorted(covered.intersection(values)):
            raise input_error(f"lies in '{path}', which is given too", twice[0], "Give only one.")
    return numbers, curves


def _shocks(spec: Spec, shocks: Mapping[str, Any], dtype: str) -> Shocks:
    names, layout = spec.structure, spec.layout
    rows = {"biomass": list(names.stocks), "choice": [".".join(x) for x in names.options]}
    known = [f"{kind}.{row}" for kind in rows for row in rows[kind]]
    given = {}
    for path, value in _flattened(shocks).items():
        if path not in known:
            raise input_error("takes no shock", f"shocks.{path}", explain_no_match(path, known))
        table = _by_step(jnp.asarray(value, dtype), spec.clock, f"shocks.{path}", "constant")
        given[path] = jnp.broadcast_to(table, (layout.years, layout.periods))

    def stacked(kind: str) -> Array | None:
        paths = [f"{kind}.{row}" for row in rows[kind]]
        calm = jnp.zeros(spec.clock.steps.shape, dtype)
        if given.keys().isdisjoint(paths):
            return None
        return jnp.stack([given.get(path, calm) for path in paths], axis=-1)[..., None]

    return Shocks(stacked("biomass"), stacked("choice"))


def _flattened(tree: Mapping[str, Any]) -> dict[str, Any]:
    """Nested dictionaries as one, by dotted path."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        inner = _flattened(value) if isinstance(value, Mapping) else {"": value}
        flat |= {f"{key}.{path}".removesuffix("."): leaf for path, leaf in inner.items()}
    return flat


def _by_step(value: Array, clock: Clock, place: str, burn_in: str) -> Array:
    """By year, burn-in included, and by period, which may have length 1. `burn_in` is the mode of
    `jnp.pad` that fills it, if the value has only the reported years."""
    counts, periods = _year_counts(clock), clock.steps_per_year
    advice = f"Give the shape ({counts[0]}, {periods}), with 1 for an axis on which it is constant."
    shape = (1, 1) if not value.ndim else value.shape
    if value.ndim == 1:
        if len(value) in counts and len(value) == periods > 1:
            raise input_error(f"its {periods} values may be by year or by period", place, advice)
        shape = (1, periods) if len(value) == periods else (len(value), 1)
    if len(shape) != 2 or shape[0] not in (1, *counts) or shape[1] not in (1, periods):
        raise input_error(f"has the shape {value.shape}", place, advice)
    table = jnp.broadcast_to(value.reshape(shape), (max(shape[0], counts[0]), shape[1]))
    if shape[0] == 1 and burn_in == "edge":
        return table[:1]
    return jnp.pad(table, ((counts[1] - len(table), 0), (0, 0)), burn_in)


def _year_counts(clock: Clock) -> tuple[int, int]:
    """Of the reported years, and of those with the burn-in."""
    return len(clock.years) - clock.burn_in_years, len(clock.years)
