"""A model, its free parameters and its data, as one function to minimise."""

from dataclasses import dataclass
from functools import cached_property

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int

from lsjax._engine.runtime import compiled, computing
from lsjax._engine.simulator import Lanes, Simulator
from lsjax._fitting.criterion import Targets, series_scores
from lsjax._fitting.data import Data, every_point
from lsjax._fitting.parameters import free_parameters
from lsjax._fitting.space import Parameter, Space
from lsjax._model.arrays import build_simulator
from lsjax._model.spec import Spec
from lsjax._tables.observations import Observations

_OUT_OF_RANGE_PENALTY = 100.0


class Priors(eqx.Module):
    """Each adds weight · ((value − mean)/sd)². A weight of NaN stands for 1/n, where n is the
    mean length of a series: one standard deviation then costs as much as one typical residual."""

    places: Int[Array, " priors"]
    is_log: Bool[Array, "priors 1"]
    mean: Float[Array, "priors 1"]
    sd: Float[Array, "priors 1"]
    weight: Float[Array, "priors 1"]

    def residuals(self, values: Array, mean_count: Array) -> Float[Array, "priors lanes"]:
        own = values[self.places]
        logged = jnp.log(jnp.where(self.is_log, own, 1) / jnp.where(self.is_log, self.mean, 1))
        weight = jnp.where(jnp.isnan(self.weight), 1 / mean_count, self.weight)
        return jnp.sqrt(weight) * jnp.where(self.is_log, logged, own - self.mean) / self.sd


class Objective(eqx.Module):
    """What the search minimises. `values` have one row for each parameter of the space."""

    simulator: Simulator
    space: Space
    source: Int[Array, " paths"]
    """The parameter of each of the simulator's paths."""
    priors: Priors

    def parts(
        self, values: Array, targets: Targets, smoothing: Array | None = None
    ) -> tuple[Float[Array, "series lanes"], Lanes, Lanes]:
        """The score of each series, the priors' penalty, and how far curves are out of range."""
        fishery, excess = self.simulator.checked_fishery(values[self.source])
        penalty = jnp.square(self.priors.residuals(values, targets.mean_count)).sum(0)
        return series_scores(fishery, targets, smoothing), penalty, excess

    def __call__(
        self, coordinates: Float[Array, "lanes parameters"], smoothing: Lanes, targets: Targets
    ) -> tuple[Lanes, Bool[Array, " lanes"]]:
        values = self.space.unscaled(self.space.folded(coordinates), jnp).T
        scores, penalty, excess = self.parts(values, targets, smoothing)
        criterion = (targets.weights * scores).sum(0)
        return criterion + penalty + _OUT_OF_RANGE_PENALTY * excess, excess == 0

    def fitted(self, values: Array, targets: Targets, places: Array) -> Array:
        """The model's value of each point of the data, by lane, on the criterion's scale."""
        return every_point(self.simulator.fishery(values[self.source]), targets.offset)[places]


_parts = compiled(Objective.parts)
_fitted = compiled(Objective.fitted)


@dataclass(frozen=True, eq=False)
class Problem:
    """The host's side of a fit. `values` have the parameters on their last axis."""

    spec: Spec
    data: Data
    parameters: list[Parameter]
    places: dict[str, int]
    """The parameter of each free path. Tied paths share one, which is named after the first."""
    objective: Objective

    @classmethod
    def build(cls, spec: Spec, observations: Observations) -> "Problem":
        parameters, places = free_parameters(spec)
        simulator = build_simulator(spec, list(places))
        source = np.array(list(places.values()), np.int32)
        objective = Objective(simulator, Space.build(parameters), source, _priors(spec, places))  # type: ignore[arg-type]
        return cls(spec, Data.build(spec, observations), parameters, places, objective)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def space(self) -> Space:
        return self.objective.space

    @cached_property
    def targets(self) -> Targets:
        return self.data.targets()

    @property
    def model_values(self) -> np.ndarray:
        """The model's own values, held within their bounds."""
        return np.array([parameter.value for parameter in self.parameters])

    def by_path(self, values: np.ndarray) -> dict[str, float]:
        """One set of values by free path, in the model's order."""
        paths = [path for path in self.spec.numbers if path in self.places]
        return {path: float(values[self.places[path]]) for path in paths}

    @computing()
    def scores(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of values, the score of each series and the priors' penalty."""
        scores, penalty, _ = _parts(self.objective, np.atleast_2d(values).T, self.targets)
        return np.asarray(scores).T, np.asarray(penalty)

    @computing()
    def fitted(self, values: np.ndarray) -> np.ndarray:
        """For each row of values, each point of the data on the criterion's scale."""
        lanes = np.atleast_2d(values).T
        return np.asarray(_fitted(self.objective, lanes, self.targets, self.data.places())).T

    def comparison(self, values: np.ndarray) -> pd.DataFrame:
        """Each point, `observed` and `fitted` in its own unit, and both again on the criterion's
        scale as `observed_scaled` and `fitted_scaled`."""
        points, fitted = self.data.points, self.fitted(values)[0]
        return points[["series", "stratum", "stock", "year", "period"]].assign(
            observed=points["value"],
            fitted=np.maximum(self.data.natural(fitted), 0),
            observed_scaled=points["observed"],
            fitted_scaled=fitted,
        )


def _priors(spec: Spec, places: dict[str, int]) -> Priors:
    priors = {places[path]: prior for path, prior in spec.plan.priors.items()}
    columns = [[p.scale == "log", p.mean, p.sd, p.weight] for p in priors.values()]
    is_log, mean, sd, weight = np.array(columns, float).reshape(-1, 4).T[..., None]
    return Priors(np.array(list(priors), np.int32), is_log > 0, mean, sd, weight)  # type: ignore[arg-type]
