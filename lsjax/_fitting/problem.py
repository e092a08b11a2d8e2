"""A model, its free parameters and its data, as one function to minimise."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from types import ModuleType
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from lsjax._engine.arrays import pick
from lsjax._engine.run import steering_of, trajectory
from lsjax._engine.runtime import compiled, computing
from lsjax._engine.simulator import Lanes, Simulator
from lsjax._engine.step import Outcome
from lsjax._fitting.criterion import Targets, criterion
from lsjax._fitting.data import Data, every_point
from lsjax._fitting.deviations import Deviations
from lsjax._fitting.error_sds import first_sds
from lsjax._fitting.instability import worst_instability, yearly_instability
from lsjax._fitting.known_catch import with_known_catch
from lsjax._fitting.observation.model import Conventions, ErrorSds, ObservationModel, StepScorer
from lsjax._fitting.padding import Padded
from lsjax._fitting.parameters import free_parameters
from lsjax._fitting.search import evaluate
from lsjax._fitting.space import Parameter, Space
from lsjax._model.arrays import build_simulator
from lsjax._model.spec import Spec
from lsjax._tables.observations import Observations

OUT_OF_RANGE_PENALTY = 100.0
_FEW_PARAMETERS = 64
_MOST_SLOPES = 3e7
"""Of a dense Jacobian, which then takes about 3 GB to factorise."""
_SHORTFALL = 0.02
"""The share of a year's catch that, if a stock cannot supply it, costs one typical residual."""

Coordinates = Float[Array, "lanes parameters"]


class Priors(eqx.Module):
    """Each adds weight · ((value − mean)/sd)². With a weight of NaN, one standard deviation costs
    as much as one typical residual."""

    places: Int[Array, " priors"]
    is_log: Bool[Array, "priors 1"]
    mean: Float[Array, "priors 1"]
    sd: Float[Array, "priors 1"]
    weight: Float[Array, "priors 1"]

    def about(self, targets: Targets) -> "Priors":
        return self if targets.prior_means is None else replace(self, mean=targets.prior_means)

    def residuals(self, values: Any, typical_square: Any, xp: ModuleType = jnp) -> Any:
        """By prior and lane. Their squares sum to the penalty."""
        value = pick(values, self.places)
        logged = xp.log(xp.where(self.is_log, value, 1) / xp.where(self.is_log, self.mean, 1))
        gap = xp.where(self.is_log, logged, value - self.mean)
        return xp.sqrt(self.weights(typical_square, xp)) * gap / self.sd

    def weights(self, typical_square: Any, xp: ModuleType = jnp) -> Any:
        return xp.where(xp.isnan(self.weight), typical_square, self.weight)

    def penalty(self, values: np.ndarray, typical_square: Any) -> np.ndarray:
        """On the host, for each row of values."""
        with np.errstate(all="ignore"):
            return np.square(self.residuals(values.T, typical_square, np)).sum(0)


class SearchObjective(eqx.Module):
    """What the search minimises. `values` have one row for each parameter of the space."""

    simulator: Simulator
    space: Space
    source: Int[Array, " paths"]
    """The parameter of each of the simulator's paths."""
    priors: Priors
    deviations: Deviations | None

    def __call__(
        self, coordinates: Coordinates, smoothing: Lanes, targets: Targets
    ) -> tuple[Lanes, Bool[Array, " lanes"]]:
        """The criterion plus the penalties, and whether every curve is in its range."""
        return self.times(1.0, coordinates, smoothing, targets, taped=False)[:2]

    def times(
        self, factor: Any, coordinates: Coordinates, smoothing: Lanes, targets: Targets, taped: bool
    ) -> tuple[Lanes, Bool[Array, " lanes"], Coordinates]:
        """Also gives the coordinates that were run, which a course moves."""
        values = self.space.unscaled(self.space.folded(coordinates), jnp).T
        value, valid, steered = self.at_values(values, targets, factor, smoothing, taped)
        if targets.course is not None:  # a deviation has no bounds to fold it
            coordinates = coordinates + (steered - values).T / self.space.step
        return value, valid, coordinates

    def at_values(
        self,
        values: Array,
        targets: Targets,
        factor: Any = 1.0,
        smoothing: Lanes | None = None,
        taped: bool = False,
    ) -> tuple[Lanes, Bool[Array, " lanes"], Array]:
        fishery, excess = self.simulator.checked_fishery(pick(values, self.source))
        weighted = replace(targets, weights=targets.weights * factor)
        if targets.shortfall is not None:
            weighted = replace(weighted, shortfall=targets.shortfall * factor)
        fishery, is_steered = fishery.along(targets.course), targets.course is not None
        score, outcome = criterion(fishery, weighted, smoothing, taped and not is_steered)
        if is_steered and outcome is not None and self.deviations is not None:
            values = self.deviations.steered(values, steering_of(fishery, outcome.biomass))
            worst = worst_instability(yearly_instability(fishery.conditions, outcome), jnp)
            score += factor * jnp.square(jnp.maximum(worst - targets.most_instability, 0)).sum(0)
        penalty = jnp.square(self.priors.about(targets).residuals(values, targets.typical_square))
        penalty = penalty.sum(0)
        if parts := self.deviation_residuals(values, targets):
            penalty = penalty + reduce(jnp.add, (jnp.square(part).sum(0) for part in parts))
        return score + factor * (penalty + OUT_OF_RANGE_PENALTY * excess), excess == 0, values

    def deviation_residuals(self, values: Array, targets: Targets) -> list[Array]:
        if self.deviations is None or targets.deviations is None:
            return []
        return self.deviations.residuals(values, targets.deviations)

    @property
    def level(self) -> int | None:
        """Of the optimisation of its search, which runs thousands of times."""
        return 1 if self.simulator.layout.is_small else None

    @property
    def polish_level(self) -> int | None:
        """Of its values, which run some hundreds of times."""
        return 0 if self.simulator.layout.is_small else None if self.deviations is None else 1

    @property
    def jacobian_level(self) -> int | None:
        """With deviations it takes every step of a fit, and serves many tables."""
        return self.polish_level if self.deviations is None else 1

    def with_gradient(self, coordinates: Coordinates, smoothing: Lanes, targets: Targets) -> Any:
        """As `search.gradient_of` gives it."""
        times = partial(self.times, smoothing=smoothing, targets=targets, taped=True)
        return gradient_and_value(times, coordinates)


def gradient_and_value(times: Callable[[Lanes, Coordinates], Any], coordinates: Coordinates) -> Any:
    """A value is the derivative of factor · value by the factor. Taken so, it comes from the
    backward pass, which scores each step anyway, and the forward pass need not score at all."""

    def total(factor: Lanes, coordinates: Coordinates) -> tuple[Array, Any]:
        value, *others = times(factor, coordinates)
        return value.sum(), others

    differentiate = jax.grad(total, argnums=(0, 1), has_aux=True)
    (value, gradient), others = differentiate(jnp.ones_like(coordinates[:, 0]), coordinates)
    return gradient, (value, *others)


@partial(compiled, level=lambda _: 0)
def _run(objective: SearchObjective, values: Array, scorer: StepScorer) -> tuple[Array, Outcome]:
    outcome = trajectory(objective.simulator.fishery(values[objective.source]))
    return every_point(objective.simulator.layout, outcome, scorer), outcome


@dataclass(frozen=True, eq=False)
class FitProblem:
    """The host's side of a fit. `values` have the parameters on their last axis."""

    spec: Spec
    data: Data
    parameters: list[Parameter]
    places: dict[str, int]
    """The parameter of each free path. Tied paths share one, which is named after the first."""
    objective: SearchObjective
    padded: Padded
    """The objective as programs take it."""
    sds: ErrorSds
    """What weighs the series and the deviations, if the fit estimates that."""
    restrained: Mapping[int, float] = field(default_factory=dict)
    """The limit on the instability of each stock that a polish has held back."""

    @classmethod
    def build(
        cls, spec: Spec, observations: Observations, fitted_with: Spec | None = None
    ) -> "FitProblem":
        spec, observations = with_known_catch(spec, observations, fitted_with)
        data = Data.build(spec, observations)
        parameters, places = free_parameters(spec)
        if spec.deviations and spec.deviations[0].paths[0] in places:
            spec.management.refuse("a fit with deviations")
        objective = SearchObjective(
            build_simulator(spec, list(places)),
            Space.build(parameters),
            np.array(list(places.values()), np.int32),  # type: ignore[arg-type]
            _priors(spec, places),
            Deviations.build(spec, spec.layout.years)
            if spec.deviations and spec.deviations[0].paths[0] in places
            else None,
        )
        return cls(
            spec, data, parameters, places, objective, Padded.of(objective, spec), first_sds(data)
        )

    def with_sds(self, sds: ErrorSds) -> "FitProblem":
        return replace(self, sds=sds)

    def most_instability(self, usual: float) -> np.ndarray:
        return np.array([self.restrained.get(k, usual) for k in range(self.spec.layout.stocks)])

    @cached_property
    def padded_for_search(self) -> Padded:
        return Padded.of(self.objective, self.spec, for_search=True)

    @property
    def observation_model(self) -> ObservationModel:
        return self.data.observation_model

    @property
    def conventions(self) -> Conventions:
        return self.observation_model.conventions

    @property
    def has_slow_tail(self) -> bool:
        """Whether it is a fit by squares with far more parameters than L-BFGS remembers steps. Most
        of a search would then go on its last half per cent, which a Jacobian's metric gains sooner.
        """
        count = len(self.parameters)
        is_many = count > _FEW_PARAMETERS and count * len(self.data.points) <= _MOST_SLOPES
        return is_many and not (self.conventions.whitened or self.spec.plan.stages)

    @property
    def is_whitened(self) -> bool:
        """Whether its searches take a basis: see `whitening`."""
        return self.conventions.whitened or self.has_slow_tail

    @property
    def estimates_sds(self) -> bool:
        return len(self.sds.vector) > 0

    @property
    def is_criterion_and_priors(self) -> bool:
        """Whether the objective holds nothing else, and weighs the series as the criterion does."""
        return not (self.estimates_sds or self.spec.known_catch)

    @cached_property
    def point_sds(self) -> np.ndarray:
        """What divides the residual of each point."""
        return np.sqrt(self.observation_model.variances(self.sds))

    def residual_weights(self, fitted: np.ndarray) -> np.ndarray:
        """What multiplies each point's observed minus fitted, in Fisher's scoring."""
        precision = self.observation_model.precision(fitted)
        return np.sqrt(self.data.point_weights()) * precision / self.point_sds

    def resolution(self, objective: float) -> float:
        """The least difference of objectives that matters."""
        return self.observation_model.resolution(objective, len(self.data.weighted_points))

    @property
    def structural(self) -> int:
        """How many parameters come before the deviations."""
        deviations = self.objective.deviations
        return len(self.parameters) - (0 if deviations is None else len(deviations.group))

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def space(self) -> Space:
        return self.objective.space

    @cached_property
    def targets(self) -> Targets:
        return self.weighted()

    @cached_property
    def _padded_targets(self) -> Targets:
        return self.padded.targets(self.targets)

    def weighted(self, weights: Mapping[str, float] | None = None) -> Targets:
        """What the search minimises, with the model's weights unless others are given."""
        targets = self.data.targets(weights, self.observation_model.unit / self.point_sds)
        if (deviations := self.objective.deviations) is not None:
            prior = deviations.prior(self.spec, self.data.points, self.sds.deviations)
            targets = replace(targets, deviations=prior)
        if self.spec.known_catch:
            shortfall = _shortfall_weights(self.spec) * targets.typical_square
            targets = replace(targets, shortfall=shortfall)  # type: ignore[arg-type]
        return targets

    def objective_at(
        self, values: np.ndarray, lanes: int, targets: Targets | None = None
    ) -> np.ndarray:
        """For each row of values, or NaN where they are not valid."""
        padded, points = self.padded, self.space.coordinates(values, inside=False)
        targets = self._padded_targets if targets is None else padded.targets(targets)
        return evaluate(padded.on_device(), targets, points[:, padded.copied], lanes=lanes)

    def criterion(
        self, values: np.ndarray, objective: np.ndarray, lanes: int, like: Sequence[Targets] = ()
    ) -> np.ndarray:
        """The reported criterion of the problem's own data, for each row of values whose objective
        is known. `like` has each row's targets, if they hold more than the problem's do."""
        if not self.is_criterion_and_priors:
            nothing = jax.tree.map(np.zeros_like, (self.targets.shortfall, self.targets.deviations))
            scored = replace(self.data.targets(), shortfall=nothing[0], deviations=nothing[1])
            if like and type(like[0]) is not Targets:
                each = (replace(targets, **vars(scored)) for targets in like)
                rows = zip(values[:, None], each, strict=True)
                scores = np.concatenate([self.objective_at(row, 1, own) for row, own in rows])
            else:
                scores = self.objective_at(values, lanes, scored)
            objective = np.where(np.isnan(objective), np.nan, scores)
        return np.maximum(objective - self.penalty(values), 0)

    @property
    def model_values(self) -> np.ndarray:
        """The model's own values, held within their bounds."""
        return np.array([parameter.value for parameter in self.parameters])

    @property
    def paths(self) -> list[str]:
        """The free paths, in the model's order."""
        return [path for path in self.spec.numbers if path in self.places]

    @property
    def structural_paths(self) -> list[str]:
        return [path for path in self.paths if self.places[path] < self.structural]

    def by_path(self, values: np.ndarray) -> dict[str, float]:
        return {path: float(values[self.places[path]]) for path in self.paths}

    def penalty(self, values: np.ndarray) -> np.ndarray:
        return self.objective.priors.penalty(values, self.targets.typical_square)

    @computing()
    def run(self, values: np.ndarray) -> tuple[np.ndarray, Outcome]:
        """For one set of values: each point of the data on the criterion's scale, and the
        outcome as NumPy arrays with a single lane."""
        given = (self.padded.on_device(), values[self.padded.copied, None], self.targets.scorer)
        fitted, outcome = jax.device_get(_run(*given))
        years = self.spec.layout.years
        return fitted[self.data.places, 0], jax.tree.map(lambda x: x[:years], outcome)


def _priors(spec: Spec, places: dict[str, int]) -> Priors:
    priors = {places[path]: prior for path, prior in spec.plan.priors.items()}
    columns = [[p.scale == "log", p.mean, p.sd, p.weight] for p in priors.values()]
    is_log, mean, sd, weight = np.array(columns, float).reshape(-1, 4).T[..., None]
    return Priors(np.array(list(priors), np.int32), is_log > 0, mean, sd, weight)  # type: ignore[arg-type]


def _shortfall_weights(spec: Spec) -> np.ndarray:
    """By stock, from its mean catch in a year."""
    weights = np.zeros((len(spec.structure.stocks), 1))
    for stock, known in spec.known_catch.items():
        other = spec.quantities[f"stocks.{stock}.other_catch"].values()
        yearly = np.where(np.isnan(known), other, known * spec.clock.steps_per_year).mean()
        weights[spec.structure.stocks.index(stock)] = yearly and (_SHORTFALL * yearly) ** -2
    return weights
