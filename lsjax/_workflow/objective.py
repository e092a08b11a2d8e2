"""What a fit minimises, as pure JAX functions of one vector.

A parameter's scaled value s (see `space`) follows from its entry x by a one-to-one transform, whose
slope is at most 1 and near 1 away from the bounds:

    no bound:    s = x
    one bound:   s = low + softplus(x),   or   s = high − softplus(−x)
    two bounds:  s = low + (high − low) sigmoid(x/w),   w = max(1, (high − low)/4)

The search's own folds reach a bound and come back, which would not do for a sampler.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lsjax._engine.arrays import pick
from lsjax._fitting.data import observations_for
from lsjax._fitting.evidence import Evidence
from lsjax._fitting.objective import OUT_OF_RANGE_PENALTY, SearchObjective
from lsjax._fitting.observation.model import ErrorSds
from lsjax._fitting.parameters import start_notes
from lsjax._fitting.problem import FitProblem
from lsjax._fitting.programs import run_whole
from lsjax._fitting.residuals import Residuals, Run, residuals, run
from lsjax._fitting.space import Space
from lsjax._inference.solution import FitSource, as_solution, is_fit
from lsjax._model.model import ModelSource
from lsjax._model.paths import explain_no_match
from lsjax._support.mistakes import input_error
from lsjax._tables.source import TableSource
from lsjax._workflow.differentiable import named_outputs, require_64_bit_mode
from lsjax._workflow.fit import require_free
from lsjax._workflow.validate import checked

_INSIDE = 1e-9
"""How far within its bound a value on it starts, as a scaled value."""


def objective(
    model_or_fit: "ModelSource | FitSource", data: "TableSource | None" = None
) -> "Objective":
    """What a fit minimises, as a pytree whose methods are pure functions of one vector.

    They work under `jax.jit`, `jax.grad`, `jax.jacfwd` and `jax.vmap`, in JAX's 64-bit mode.

    Args:
        model_or_fit: a model or its file, or a fit or its folder. A fit brings its best values and
            the errors that it estimated. A model has the errors with which `fit` begins.
        data: the observations. By default a fit's own, or the `file` of the model's `[data]`.
    """
    solution = as_solution(model_or_fit) if is_fit(model_or_fit) else None  # type: ignore[arg-type]
    if solution is not None and data is None:
        return Objective._of(solution.problem, solution.values, [])
    spec = checked(model_or_fit, data) if solution is None else solution.spec  # type: ignore[arg-type]
    require_free(spec)
    problem = FitProblem.build(spec, observations_for(spec, data))
    if solution is not None:
        problem = problem.with_sds(solution.problem.sds)
    return Objective._of(problem, problem.model_values, start_notes(spec, problem.parameters))


@partial(
    jax.tree_util.register_dataclass,
    meta_fields=["notes", "_problem"],
    data_fields=["start", "_search", "_evidence", "_sds"],
)
@dataclass(frozen=True, eq=False, repr=False)
class Objective:
    """What a fit minimises, as functions of one vector `x`. Made by `objective`.

    Any real vector is valid, since the bounds are inside a one-to-one transform. For a stock's
    process error in a year, the vector holds the log biomass that it leads to.
    """

    start: np.ndarray
    """The vector of the model's values, or of a fit's best."""
    notes: tuple[str, ...]
    """What was left out of the data or moved, as in a fit's notes."""
    _problem: FitProblem
    _search: SearchObjective
    _evidence: Evidence
    _sds: ErrorSds

    @classmethod
    def _of(cls, problem: FitProblem, values: np.ndarray, notes: list[str]) -> "Objective":
        start, said = _vector(problem.space, values, np), (*problem.data.notes, *notes)
        return cls(start, said, problem, problem.objective, problem.evidence, problem.sds)

    @property
    def names(self) -> list[str]:
        """The paths of the free parameters and deviations, in the vector's order. Tied paths have
        one entry, under the first of them."""
        return self._problem.names

    def __call__(self, x: Any) -> Array:
        """The number by which `fit` ranks its starts, with priors, deviations and errors."""
        return _value(self, self._checked(x))

    def residuals(self, x: Any) -> Array:
        """A vector whose squares sum to the objective. The observations' come first, in the order
        of a fit's table `fitted`."""
        return _residuals(self, self._checked(x))

    def log_density(self, x: Any) -> Array:
        """The logarithm of the posterior density of `x`, but for a constant, with the transform's
        Jacobian. It is −inf where a curve leaves its range. Under the deviance only."""
        if not self._evidence.errors.is_likelihood:
            cause = "a sum of squares is no likelihood, so it has no density"
            advice = 'Write criterion = "deviance" in [fit].'
            raise input_error(cause, "fit.criterion", advice, self._problem.spec.source.name)
        return _log_density(self, self._checked(x))

    def values(self, x: Any) -> dict[str, Array]:
        """The value of each free path."""
        numbers = jnp.unstack(self._numbers(self._checked(x)))
        return {path: numbers[self._problem.places[path]] for path in self._problem.paths}

    def vector(self, values: Mapping[str, Any]) -> Array:
        """The inverse of `values`. A path that is left out keeps its value in `start`."""
        places, numbers = self._problem.places, self._numbers(self._checked(self.start))
        for path, value in values.items():
            if path not in places:
                advice = explain_no_match(path, places)
                raise input_error("is not a free path of the model", path, advice)
            free = self._problem.parameters[places[path]]
            is_traced = isinstance(value, jax.core.Tracer)
            if np.shape(value) or not (is_traced or free.low <= value <= free.high):
                raise input_error(f"must be one number from {free.low:g} to {free.high:g}", path)
        if values:
            given = jnp.array(list(values.values()), float)
            numbers = numbers.at[np.array([places[path] for path in values])].set(given)
        return _vector(self._search.space, _other_form(self, numbers, True), jnp)

    def _numbers(self, x: Array) -> Array:
        return _other_form(self, _column(self._search.space, x)[:, 0], False)

    def outputs(self, x: Any) -> dict[str, Any]:
        """The arrays that `differentiable` gives, and the `criterion`."""
        return _outputs(self, self._checked(x))

    def __repr__(self) -> str:
        return f"<Objective of {self._problem.spec.name!r}: a vector of {len(self.names):,}>"

    def _checked(self, x: Any) -> Array:
        require_64_bit_mode()
        if (x := jnp.asarray(x, float)).shape != (len(self.names),):
            needs = f"needs one entry for each of {len(self.names)} names"
            cause = f"has the shape {x.shape}, and {needs}"
            raise input_error(cause, "x", "Use jax.vmap for many vectors.")
        return x


@jax.jit
def _value(objective: Objective, x: Array) -> Array:
    return _sum_and_run(objective, x)[0]


@jax.jit
def _residuals(objective: Objective, x: Array) -> Array:
    (points, *others), ran = _run(objective, x)
    is_valid = ran.excess == 0
    outside = jnp.sqrt(OUT_OF_RANGE_PENALTY * jnp.where(is_valid, 1, ran.excess)) * ~is_valid
    observed = pick(points.ravel(), objective._problem.data.places)
    return jnp.concatenate([observed, *map(jnp.ravel, others), outside])


@jax.jit
def _log_density(objective: Objective, x: Array) -> Array:
    """A prior is a density on its own scale. Without one, a value is uniform on the search's."""
    (value, ran), search = _sum_and_run(objective, x), objective._search
    space, places = search.space, search.priors.places
    # From the search's scale to a prior's, the slope is the value or its inverse, if they differ.
    power = 1.0 * pick(space.is_log, places) - search.priors.is_log[: len(places), 0]
    logs = jnp.log(jnp.where(power == 0, 1, pick(_column(space, x), places)[:, 0]))
    slopes = _scaled(space, x)[1].sum() + power @ logs
    density = slopes + ran.log_slope(search, objective._evidence)[0] - value / 2
    return jnp.where((ran.excess[0] == 0) & jnp.isfinite(density), density, -jnp.inf)


@jax.jit
def _outputs(objective: Objective, x: Array) -> dict[str, Any]:
    ran = _run(objective, x)[1]
    return named_outputs(objective._problem.spec, ran.outcome, ran.excess, objective._evidence)


@jax.jit
def _other_form(objective: Objective, values: Array, holds_errors: Any) -> Array:
    """One program goes both ways, so that an unstable stock rounds alike in both."""
    if not objective._search.is_log_biomass.any():
        return values
    parts = objective._search, objective._evidence, objective._sds
    return run_whole(*parts, values, holds_errors).other_form


def _run(objective: Objective, x: Array) -> tuple[Residuals, Run]:
    values = _column(objective._search.space, x)
    ran = run(objective._search, objective._evidence, values)
    return residuals(objective._search, objective._evidence, objective._sds, values, ran), ran


def _sum_and_run(objective: Objective, x: Array) -> tuple[Array, Run]:
    found, ran = _run(objective, x)
    return (found.sum_of_squares() + OUT_OF_RANGE_PENALTY * ran.excess)[0], ran


def _column(space: Space, x: Array) -> Array:
    """The parameters' values, in one lane."""
    return space.unscaled(_scaled(space, x)[0], jnp)[:, None]


def _scaled(space: Space, x: Array) -> tuple[Array, Array]:
    """The scaled values, and the logarithms of their slopes."""
    has_low, has_high, low, high = space.finite_bounds(jnp)
    width = jnp.where(has_low & has_high, high - low, 1)
    stretch = jnp.maximum(width / 4, 1)
    up, down = jax.nn.log_sigmoid(x / stretch), jax.nn.log_sigmoid(-x / stretch)
    kinds = [has_low & has_high, has_low, has_high]
    scaled = jnp.select(kinds, [low + width * jnp.exp(up), low - down, high + up], x)
    return scaled, jnp.select(kinds, [jnp.log(width / stretch) + up + down, up, down], 0.0)


def _vector(space: Space, values: Any, xp: ModuleType) -> Any:
    """The inverse of `_column`."""
    has_low, has_high, low, high = space.finite_bounds(xp)
    logs = xp.log(xp.maximum(xp.where(space.is_log, values, 1), 1e-300))
    scaled = xp.where(space.is_log, logs, values / space.step)
    above, below = xp.maximum(scaled - low, _INSIDE), xp.maximum(high - scaled, _INSIDE)
    between = xp.maximum((high - low) / 4, 1) * xp.log(above / below)
    from_low, from_high = (gap + xp.log(-xp.expm1(-gap)) for gap in (above, below))
    kinds = [has_low & has_high, has_low, has_high]
    return xp.select(kinds, [between, from_low, -from_high], scaled)
