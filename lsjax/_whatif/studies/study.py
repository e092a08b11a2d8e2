"""A model as a function from the values of levers to named outputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from lsjax._campaign import progress
from lsjax._campaign.inputs import model_identity
from lsjax._engine.arrays import pick
from lsjax._engine.fishery import Fishery, Layout
from lsjax._engine.runtime import compiled, computing, in_batches
from lsjax._engine.simulator import Simulator
from lsjax._engine.step import NO_SHOCKS, Shocks, State
from lsjax._model import edit, hand_over, limits
from lsjax._model.arrays import build_simulator
from lsjax._model.runs import last_state
from lsjax._model.spec import Spec
from lsjax._support.mistakes import InputProblems, input_error, require_count
from lsjax._support.options import Years
from lsjax._whatif.studies.levers import Lever, with_levers
from lsjax._whatif.studies.outputs import AVERAGED_YEARS, Outputs

OK, SHORT, UNSETTLED, _BOTH, OUT_OF_RANGE, FAILED = range(6)
STATUSES = np.array(["ok", "short", "unsettled", "unsettled_short", "out_of_range", "failed"])
"""A run is *short* if a stock could not supply its catch."""

Points = Float[Array, "levers lanes"]


@dataclass(frozen=True)
class Scope:
    """The model that is asked about, and when its outputs are taken."""

    spec: Spec
    """It ends with the window."""
    first: int
    settling_years: int | None = None
    since: int | None = None

    @classmethod
    def build(
        cls,
        spec: Spec,
        scenario: edit.ScenarioSource | None = None,
        years: Years = None,
        settling_years: int | None = None,
        since: int | None = None,
    ) -> "Scope":
        first, last = _window(spec, years)
        if settling_years is not None:
            most = max(10 * limits.STEPS // spec.clock.steps_per_year, 2 * AVERAGED_YEARS)
            require_count("settling_years", settling_years, 2 * AVERAGED_YEARS, most)
            if years is not None and first != last:
                advice = "Give the one year whose conditions are to be held."
                raise input_error("a window does not apply at equilibrium", "years", advice)
        if since is not None:
            require_count("since", since, least=int(spec.clock.years[0]))
            if since > last:
                advice = "Run the model further with `years`."
                raise input_error(f"{since} is after the last year run, {last}", "since", advice)
        spec = hand_over.with_scenario(edit.without_fit(spec, last), scenario)
        return cls(spec, first, settling_years, None if since is None else int(since))

    def reached_by(self, levers: Sequence[Lever]) -> "Scope":
        """With no known catch in the years that are asked about and that these levers change."""
        if self.settling_years is not None or not levers:
            return self
        dated = hand_over.dated_parts(self.spec)
        owners = (".".join(target.path.split(".")[:2]) for x in levers for target in x.targets)
        begins = min(hand_over.first_year(self.spec, dated.get(owner, {})) for owner in owners)
        asked = self.first if self.since is None else self.since
        return replace(self, spec=hand_over.with_fleets_from(self.spec, max(asked, begins)))

    @property
    def layout(self) -> Layout:
        """Of what is really run."""
        return replace(self.spec.layout, years=self.settling_years or self.spec.layout.years)

    @property
    def summary(self) -> dict[str, Any]:
        end = self.spec.clock.end
        when = {"years": [end if self.settling_years else self.first, end]}
        since = {} if self.since is None else {"since": self.since}
        return {**when, "equilibrium": self.settling_years is not None, **since}

    @property
    def identity(self) -> dict[str, Any]:
        model = run_identity(self.spec)
        begins = {"begins": "present"} if self.settling_years and self.spec.known_catch else {}
        return {**self.summary, "settling_years": self.settling_years, "model": model, **begins}


def run_identity(spec: Spec) -> dict[str, Any]:
    """Runs that release 0.3 stored under quotas are not to be mixed with today's."""
    return model_identity(hand_over.as_run(spec)) | ({"management": 2} if spec.controls else {})


def _window(spec: Spec, years: Any) -> tuple[int, int]:
    clock, ends = spec.clock, years
    if years is None:
        return clock.start, clock.end
    if isinstance(years, str):
        parts = [part.strip() for part in years.split(":")]
        ends = [int(x) if x.removeprefix("-").isdecimal() and len(x) < 12 else x for x in parts]
    ends = list(ends) if isinstance(ends, list | tuple) else [ends]
    if len(ends) not in (1, 2) or not all(isinstance(end, Integral) for end in ends):
        raise input_error(f"must be a year or FIRST:LAST, not {years!r}", "years")
    if not clock.start <= ends[0] <= ends[-1]:
        cause = f"must be in order and begin in {clock.start} or later, not {years!r}"
        raise input_error(cause, "years")
    return int(ends[0]), int(ends[-1])


class Response(eqx.Module):
    """The device's side of a study."""

    simulator: Simulator
    outputs: Outputs
    draws: Float[Array, "paths draws"]
    """The values of the simulator's paths in each draw of an ensemble, before any lever."""
    lever: Int[Array, " paths"]
    """The lever of each path. One past the last stands for a factor of 1."""
    is_factor: Bool[Array, "paths 1"]
    present: State | None
    """From which an equilibrium begins, with a lane for each draw."""
    shocks: Shocks = NO_SHOCKS
    """Likewise. Every point meets the same ones."""

    def fishery(self, points: Points) -> tuple[Fishery, Array]:
        """With a lane for each draw and point, as `checked_fishery` gives it."""
        draws, lanes = self.draws.shape[1], points.shape[1]
        given = pick(jnp.concatenate([points, jnp.ones((1, lanes), points.dtype)]), self.lever)
        factors = jnp.where(self.is_factor, self.draws, 1)
        values = (factors[:, :, None] * given[:, None]).reshape(len(given), draws * lanes)
        fishery, excess = self.simulator.checked_fishery(values)
        if self.present is not None:
            now = jax.tree.map(lambda x: jnp.repeat(x, lanes, axis=-1), self.present)
            state = now.biomass, now.shares, now.accounts
            fishery = Fishery(fishery.layout, fishery.conditions, *state)
        return fishery, excess

    def __call__(self, points: Points, smoothing: Array | None = None) -> tuple[Array, Array]:
        """Outputs by output, draw and lane, and a status by draw and lane."""
        draws, lanes = self.draws.shape[1], points.shape[1]
        fishery, excess = self.fishery(points)
        smoothing = None if smoothing is None else jnp.tile(smoothing, draws)
        shocks = jax.tree.map(lambda x: jnp.repeat(x, lanes, axis=-1), self.shocks)
        outputs, settled, short = self.outputs.reduced(fishery, smoothing, shocks)
        if jax.tree.leaves(shocks):  # of which, at equilibrium, the first draw has none
            settled = jnp.tile(settled[:lanes], draws)
        faults = [excess > 0, ~jnp.isfinite(outputs).all(0)]
        status = jnp.select(faults, [OUT_OF_RANGE, FAILED], UNSETTLED * ~settled + SHORT * short)
        return outputs.reshape(-1, draws, lanes), status.reshape(draws, lanes)


class PointRuns(NamedTuple):
    """Those that are made at each point: the draws of an ensemble, or random replicates."""

    size: int
    draws: dict[str, np.ndarray]
    """By path, the numbers that differ between them."""
    shocks: Shocks
    identity: dict[str, Any]
    """What tells their random errors from others. Empty if they have none."""


ONE_RUN = PointRuns(1, {}, NO_SHOCKS, {})


@dataclass(frozen=True, eq=False)
class Study:
    scope: Scope
    levers: list[Lever]
    outputs: list[str]
    response: Response
    paths: list[str]
    """Of the response's simulator."""
    drawn: frozenset[str]
    """Those that differ within the ensemble."""
    runs: PointRuns

    @classmethod
    def build(
        cls,
        scope: Scope,
        levers: Sequence[Lever],
        outputs: Sequence[str],
        runs: PointRuns = ONE_RUN,
    ) -> "Study":
        scope = scope.reached_by(levers)
        present = None if scope.settling_years is None else _present(scope.spec, runs)
        with InputProblems() as problems:
            spec, levers = with_levers(scope.spec, levers, scope.since, problems)
        count = runs.size
        draws = {path: values for path, values in runs.draws.items() if path in spec.numbers}
        lever = {path: place for place, x in enumerate(levers) for path in x.numbers}
        paths = list(dict.fromkeys([*lever, *draws]))
        values = [draws.get(path, np.full(count, spec.numbers[path].value)) for path in paths]
        is_factor = [path not in lever or levers[lever[path]].request.scaled for path in paths]
        arrays: Any = (
            np.array(values, float).reshape(len(paths), count),
            np.array([lever.get(path, len(levers)) for path in paths], np.int32),
            np.array(is_factor, bool)[:, None],
            present,
            runs.shocks,
        )
        chosen = Outputs.build(spec, outputs, scope.first, scope.settling_years)
        response = Response(build_simulator(spec, paths), chosen, *arrays)
        return cls(scope, levers, list(outputs), response, paths, frozenset(draws), runs)

    @property
    def names(self) -> list[str]:
        return [lever.name for lever in self.levers]

    @property
    def identity(self) -> dict[str, Any]:
        asked = {"vary": self.names, "outputs": self.outputs}
        return asked | self.scope.identity | self.runs.identity


def _present(spec: Spec, runs: PointRuns) -> State:
    """Where each draw's own run ends, which no lever has moved."""
    values = np.reshape(list(runs.draws.values()), (len(runs.draws), runs.size)).T
    return last_state(build_simulator(spec, list(runs.draws)), values)


def is_unsettled(status: Any) -> Any:
    return np.isin(status, (UNSETTLED, _BOTH))


def is_short(status: Any) -> Any:
    return np.isin(status, (SHORT, _BOTH))


_respond = compiled(Response.__call__)


@compiled
def _differentiate(response: Response, points: Points, chosen: Array) -> tuple[Array, ...]:
    """Lanes are independent, so one backward pass gives each the gradient of its output's mean."""

    def summed(points: Points) -> tuple[Array, tuple[Array, Array]]:
        outputs, status = response(points)
        value = jnp.where(chosen == np.arange(len(outputs))[:, None], outputs.mean(1), 0).sum(0)
        return value.sum(), (value, status.max(0))

    gradient, (value, status) = jax.grad(summed, has_aux=True)(points)
    return value, gradient, status


@computing()
def evaluate(response: Response, points: np.ndarray, lanes: int) -> tuple[np.ndarray, np.ndarray]:
    """For each row of `points`: its outputs by draw, and its worst status. The outputs of a
    point that failed are NaN."""
    response = jax.device_put(response)

    def run(rows: np.ndarray) -> Any:
        progress.advance(rows[-1] - rows[0] + 1)
        return _respond(response, points[rows].T)

    outputs, status = (x.T for x in in_batches(run, len(points), lanes))
    status = status.max(1)
    outputs[status >= OUT_OF_RANGE] = np.nan
    return outputs, status


@computing()
def differentiate(response: Response, points: np.ndarray, lanes: int) -> tuple[np.ndarray, ...]:
    """For each row of `points`: its outputs, their derivatives by output and lever, its status."""
    count, width = len(points), len(response.outputs.places)
    # For a single batch, the compiled program takes NumPy's arrays faster than `device_put` does.
    response = jax.device_put(response) if count * width > lanes else response

    def run(pairs: np.ndarray) -> Any:
        progress.advance((pairs[-1] - pairs[0] + 1) / width)
        return _differentiate(response, points[pairs // width].T, pairs % width)

    values, gradient, status = (x.T for x in in_batches(run, count * width, lanes))
    gradient, status = gradient.reshape(count, width, -1), status.reshape(count, width).max(1)
    status[(status < OUT_OF_RANGE) & ~np.isfinite(gradient).all((1, 2))] = FAILED
    return values.reshape(count, width), gradient, status
