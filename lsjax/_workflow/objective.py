"""What a fit minimises, as pure JAX functions of one vector.

A parameter's scaled value s (see `space`) follows from its entry x by a one-to-one transform, whose
slope is at most 1 and near 1 away from the bounds:

    no bound:    s = x
    one bound:   s = low + softplus(x),   or   s = high − softplus(−x)
    two bounds:  s = low + (high − low) sigmoid(x/w),   w = max(1, (high − low)/4)

The search's own folds reach a bound and come back, which would not do for a sampler.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from lsjax._engine.arrays import pick
from lsjax._engine.run import trajectory
from lsjax._fitting.criterion import Targets
from lsjax._fitting.data import every_point, observations_for
from lsjax._fitting.observation.model import ObservationModel
from lsjax._fitting.parameters import start_notes
from lsjax._fitting.problem import OUT_OF_RANGE_PENALTY, FitProblem, SearchObjective
from lsjax._fitting.space import Space
from lsjax._inference.solution import FitSource, as_solution, is_fit
from lsjax._model.model import ModelSource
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
    data_fields=["start", "_search", "_targets", "_scored", "_errors", "_sds"],
)
@dataclass(frozen=True, eq=False, repr=False)
class Objective:
    """What a fit minimises, as functions of one vector `x`. Made by `objective`.

    Any real vector is valid, since the bounds are inside a one-to-one transform.
    """

    start: np.ndarray
    """The vector of the model's values, or of a fit's best."""
    notes: tuple[str, ...]
    """What was left out of the data or moved, as in a fit's notes."""
    _problem: FitProblem
    _search: SearchObjective
    _targets: Targets
    _scored: Targets
    """Those of the reported criterion."""
    _errors: ObservationModel
    _sds: np.ndarray

    @classmethod
    def _of(cls, problem: FitProblem, values: np.ndarray, notes: list[str]) -> "Objective":
        start, said = _vector(problem.space, values), (*problem.data.notes, *notes)
        targets = (problem.targets, problem.data.targets())
        errors = (problem.observation_model, problem.point_sds)
        return cls(start, said, problem, problem.objective, *targets, *errors)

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
        if not self._errors.is_likelihood:
            cause = "a sum of squares is no likelihood, so it has no density"
            advice = 'Write criterion = "deviance" in [fit].'
            raise input_error(cause, "fit.criterion", advice, self._problem.spec.source.name)
        return _log_density(self, self._checked(x))

    def values(self, x: Any) -> dict[str, Array]:
        """The value of each free path."""
        values = jnp.unstack(_column(self._search.space, self._checked(x))[:, 0])
        return {path: values[self._problem.places[path]] for path in self._problem.paths}

    def outputs(self, x: Any) -> dict[str, Any]:
        """The arrays that `differentiable` gives, and the `criterion`."""
        return _outputs(self, self._checked(x))

    def __repr__(self) -> str:
        return f"<Objective of {self._problem.spec.name!r}: a vector of {len(self.names):,}>"

    def _checked(self, x: Any) -> Array:
        require_64_bit_mode()
        if (x := jnp.asarray(x, float)).shape != (len(self.names),):
            cause = (
                f"has the shape {x.shape}, and needs one entry for each of {len(self.names)} names"
            )
            raise input_error(cause, "x", "Use jax.vmap for many vectors.")
        return x


@jax.jit
def _value(objective: Objective, x: Array) -> Array:
    search = objective._search
    return search.at_values(_column(search.space, x), objective._targets)[0][0]


@jax.jit
def _residuals(objective: Objective, x: Array) -> Array:
    points, others, _ = _parts(objective, x)
    root = np.sqrt(objective._problem.data.point_weights())
    return jnp.concatenate([root * objective._errors.residuals(points, objective._sds), others])


@jax.jit
def _log_density(objective: Objective, x: Array) -> Array:
    """A prior is a density on its own scale. Without one, a value is uniform on the search's."""
    points, others, is_valid = _parts(objective, x)
    space, priors = objective._search.space, objective._search.priors
    weights = objective._problem.data.point_weights()
    density = weights @ objective._errors.log_density(points, objective._sds) - others @ others / 2
    # From the search's scale to a prior's, the slope is the value or its inverse, if they differ.
    power = 1.0 * pick(space.is_log, priors.places) - priors.is_log[:, 0]
    logs = jnp.log(jnp.where(power == 0, 1, pick(_column(space, x), priors.places)[:, 0]))
    density += _scaled(space, x)[1].sum() + power @ logs
    return jnp.where(is_valid & jnp.isfinite(density), density, -jnp.inf)


@jax.jit
def _outputs(objective: Objective, x: Array) -> dict[str, Any]:
    search = objective._search
    values = pick(_column(search.space, x), search.source)
    return named_outputs(objective._problem.spec, search.simulator, values, objective._scored)


def _parts(objective: Objective, x: Array) -> tuple[Array, Array, Array]:
    """The fitted points, the residuals of all else, and whether every curve is in its range."""
    search, targets = objective._search, objective._targets
    values = _column(search.space, x)
    fishery, excess = search.simulator.checked_fishery(pick(values, search.source))
    outcome = trajectory(fishery)
    points = pick(
        every_point(fishery.layout, outcome, targets.scorer), objective._problem.data.places
    )
    others = [search.priors.residuals(values, targets.typical_square)]
    others += search.deviation_residuals(values, targets)
    if targets.shortfall is not None:
        others.append(jnp.sqrt(targets.shortfall) * outcome.shortfall.sum((0, 1)))
    is_valid = excess == 0
    outside = jnp.sqrt(OUT_OF_RANGE_PENALTY * jnp.where(is_valid, 1, excess)) * ~is_valid
    return points[:, 0], jnp.concatenate([*others, outside[None]])[:, 0], is_valid[0]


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


def _vector(space: Space, values: np.ndarray) -> np.ndarray:
    """The inverse of `_column`."""
    has_low, has_high, low, high = space.finite_bounds(np)
    scaled = np.maximum(space.scaled(values), np.where(space.is_log, -700, -np.inf))
    above, below = np.maximum(scaled - low, _INSIDE), np.maximum(high - scaled, _INSIDE)
    between = np.maximum((high - low) / 4, 1) * np.log(above / below)
    from_low, from_high = (gap + np.log(-np.expm1(-gap)) for gap in (above, below))
    return np.select(
        [has_low & has_high, has_low, has_high], [between, from_low, -from_high], scaled
    )
