"""Other values of a fit's parameters that the data allow."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lsjax._campaign.batch import Execution
from lsjax._campaign.inputs import digest
from lsjax._engine.step import Shocks
from lsjax._inference.levels import fewest_draws
from lsjax._inference.solution import Solution, stored_analysis
from lsjax._inference.stock_status import rivals_beyond
from lsjax._model.runs import Noise
from lsjax._model.spec import Spec
from lsjax._support.mistakes import input_error, require_choice
from lsjax._trust.bootstrap.bootstrap import bootstrap_values, run_bootstrap, widened
from lsjax._whatif.studies.question import Question

ENSEMBLES = ("best", "optima", "bootstrap")

_NOTABLE_STRETCH = 1.005
_REPLICATES = 200


class _Walk(NamedTuple):
    """A series of deviations past the fit's last year."""

    place: int
    last: str
    years: dict[str, int]
    """By path, from the model's start."""
    memory: float
    sd: float

    def drawn(self, value: np.ndarray, replicates: np.ndarray, seed: int) -> dict[str, np.ndarray]:
        """Going on from each replicate's last fitted `value`."""
        future = {}
        for path, year in self.years.items():
            normal = np.random.default_rng([seed, self.place, year]).standard_normal(
                replicates.max() + 1
            )
            future[path] = value = self.memory * value + self.sd * normal[replicates]
        return future


@dataclass(frozen=True)
class Ensemble:
    size: int
    members: dict[str, np.ndarray]
    """The values of each fitted path. Empty for the model as it stands."""
    best: dict[str, float]
    notes: list[str]
    walks: tuple[_Walk, ...] = ()

    @classmethod
    def build(
        cls,
        question: Question,
        kind: str,
        most: int | None,
        spec: Spec,
        seed: int,
        level: float = 0.95,
    ) -> "Ensemble":
        """`spec` is the model as it will be run, which may go past the fit's last year."""
        solution = question.solution
        require_choice("ensemble", kind, ENSEMBLES)
        if kind == "best":
            return cls(1, {}, {}, [])
        if solution is None:
            advice = "Give a fit's folder in place of the model, or leave `ensemble` out."
            raise input_error(f"'{kind}' needs a fit", "ensemble", advice)
        if kind == "bootstrap" and solution.problem.conventions.bands_from_refits:
            ensure_bootstrap(solution, level, replace(question.execution, shard=None))
        values, notes = (
            (solution.equally_good, []) if kind == "optima" else _bootstrap(solution, level)
        )
        found = len(values)
        if most is not None and found > most:
            values = values[np.linspace(0, found - 1, most).round().astype(int)]
            notes.append(f"{most:,} of the ensemble's {found:,} members are used, evenly spread.")
        members = {path: values[:, place] for path, place in solution.problem.places.items()}
        best = solution.problem.by_path(solution.values)
        walks = _walks(solution, spec)
        futures = (x.drawn(members[x.last], np.arange(len(values)), seed) for x in walks)
        if future := {path: own for drawn in futures for path, own in drawn.items()}:
            best |= {path: spec.numbers[path].value for path in future}
            notes.append(
                "Each member has its own future deviations, of the sizes that were fitted."
            )
        return cls(len(values), members | future, best, notes, walks)

    def within(self, spec: Spec) -> dict[str, np.ndarray]:
        """Without the numbers that a scenario has replaced, which are then the scenario's."""
        return {
            path: values
            for path, values in self.members.items()
            if path in spec.numbers and spec.numbers[path].value == self.best[path]
        }

    @property
    def identity(self) -> str:
        return digest(np.array(list(self.members.values())).tobytes())


@dataclass(frozen=True, eq=False)
class Replicates:
    """Each takes a member in turn, with future deviations and noise of its own."""

    spec: Spec
    ensemble: Ensemble
    noise: Noise
    first_noisy_year: int
    seed: int

    @property
    def are_random(self) -> bool:
        return any(vars(self.noise).values())

    @property
    def identity(self) -> dict[str, Any]:
        noise = {
            "biomass": self.noise.biomass,
            "choice": self.noise.choice,
            "from": self.first_noisy_year,
        }
        return {"ensemble": self.ensemble.identity, "noise": noise, "seed": self.seed}

    def values(self, paths: list[str], replicates: np.ndarray) -> np.ndarray:
        """By path and replicate."""
        members, turn = self.ensemble.members, replicates % self.ensemble.size
        future: dict[str, np.ndarray] = {}
        for walk in self.ensemble.walks if replicates.max() >= self.ensemble.size else ():
            future |= walk.drawn(members[walk.last][turn], replicates, self.seed)
        rows = [future[path] if path in future else members[path][turn] for path in paths]
        return np.reshape(rows, (len(paths), len(replicates)))

    def shocks(self, replicates: np.ndarray) -> Shocks:
        noisy = (self.spec.clock.years >= self.first_noisy_year)[:, None, None, None]
        *process, rules = self.noise.shocks(self.spec, self.seed, replicates.tolist())
        biomass, choice = (None if own is None else own * noisy for own in process)
        return Shocks(biomass, choice, rules)


def usual_kind(solution: Solution | None) -> str:
    if solution is None:
        return "best"
    return "bootstrap" if solution.problem.conventions.bands_from_refits else "optima"


def ensure_bootstrap(solution: Solution, level: float, execution: Execution) -> None:
    """One with too few replicates is extended."""
    least = fewest_draws(level)
    if (values := bootstrap_values(solution)) is not None and len(values) >= least:
        return
    record = stored_analysis(solution, "bootstrap") or {}
    usual: dict[str, Any] = {"method": "parametric", "block_length": None, "level": 0.95, "seed": 0}
    method, length, level, seed = map((usual | record).__getitem__, usual)
    count = max(_REPLICATES, least)
    run_bootstrap(solution, method, count, length, level, seed, None, execution, None)


def _walks(solution: Solution, spec: Spec) -> tuple[_Walk, ...]:
    years, sds = (
        range(solution.spec.clock.end + 1, spec.clock.end + 1),
        solution.problem.sds.deviations,
    )
    return tuple(
        _Walk(place, own.paths[-1], paths, own.memory, sds[place])
        for place, own in enumerate(solution.problem.spec.deviations)
        if (
            paths := {
                x: year - spec.clock.start
                for year in years
                if (x := f"{own.path}.{year}") in spec.numbers
            }
        )
    )


def _bootstrap(solution: Solution, level: float) -> tuple[np.ndarray, list[str]]:
    values = bootstrap_values(solution)
    if values is None or values.empty:
        cause = "this fit has no bootstrap, or one from before its best values changed"
        raise input_error(cause, "ensemble", "Run `lsjax bootstrap` on it first.")
    members, factor = widened(solution, values.to_numpy(float), level)
    note = (
        f"The bootstrap's replicates are spread {factor:.2f} times as wide, for a level of"
        f" {level:g}, since the size of the errors is itself an estimate."
    )
    return members, [note] * bool(factor > _NOTABLE_STRETCH) + rivals_beyond(solution, members)
