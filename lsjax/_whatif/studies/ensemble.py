"""Other values of a fit's parameters that the data allow, and the random errors of their runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from lsjax._campaign.batch import Execution
from lsjax._campaign.inputs import digest
from lsjax._engine.step import Shocks
from lsjax._inference.draws import DrawnValues
from lsjax._inference.forecast import future_walks, with_futures
from lsjax._inference.levels import fewest_draws
from lsjax._inference.solution import Solution
from lsjax._model.runs import Noise, Walk
from lsjax._model.spec import Spec
from lsjax._support.mistakes import input_error, require_choice
from lsjax._trust.bootstrap.bootstrap import bootstrap, bootstrap_values, widened

ENSEMBLES = ("best", "optima", "draws", "bootstrap")

_NOTABLE_STRETCH = 1.005
_REPLICATES = 200


@dataclass(frozen=True)
class Ensemble:
    size: int
    draws: dict[str, np.ndarray]
    """The values of each path that is fitted or drawn. Empty for the model as it stands."""
    best: dict[str, float]
    notes: list[str]
    walks: tuple[Walk, ...] = ()

    @classmethod
    def build(
        cls,
        solution: Solution | None,
        execution: Execution,
        kind: str,
        most: int | None,
        spec: Spec,
        seed: int,
        level: float = 0.95,
        is_random: bool = False,
    ) -> "Ensemble":
        """`spec` is the model as it will be run, which may go past the fit's last year. `is_random`
        says that its runs have other errors too."""
        require_choice("ensemble", kind, ENSEMBLES)
        size, draws, best, notes = 1, {}, {}, list[str]()
        if kind != "best":
            if solution is None:
                advice = "Give a fit's folder in place of the model, or leave `ensemble` out."
                raise input_error(f"'{kind}' needs a fit", "ensemble", advice)
            fits, notes = _fits(solution, execution, kind, most, level)
            draws, size = fits.by_path(), len(fits.values)
            best = {path: solution.spec.numbers[path].value for path in draws}
        walks = future_walks(spec, solution, is_random or kind != "best")
        draws = with_futures(draws, size, walks, spec, seed)
        best = {path: best[path] if path in best else spec.numbers[path].value for path in draws}
        if walks:
            notes.append("Each run has its own future deviations, of the sizes stated or fitted.")
        return cls(size, draws, best, notes, walks)

    def within(self, spec: Spec) -> dict[str, np.ndarray]:
        """Without the numbers that a scenario has replaced, which are then the scenario's."""
        return {
            path: values
            for path, values in self.draws.items()
            if path in spec.numbers and spec.numbers[path].value == self.best[path]
        }


@dataclass(frozen=True, eq=False)
class Replicates:
    """Each takes a draw in turn, with future deviations and noise of its own."""

    spec: Spec
    ensemble: Ensemble
    noise: Noise
    first_noisy_year: int
    seed: int

    @property
    def are_random(self) -> bool:
        """Whether two runs of one draw differ."""
        return self.noise.moves_the_fishery or bool(self.ensemble.walks)

    @property
    def identity(self) -> dict[str, Any]:
        noise = {"biomass": self.noise.biomass, "choice": self.noise.choice}
        noise["from"] = self.first_noisy_year
        return {"ensemble": identity_of(self.ensemble.draws), "noise": noise, "seed": self.seed}

    def values(self, paths: list[str], replicates: np.ndarray) -> np.ndarray:
        """By path and replicate."""
        turn = replicates % self.ensemble.size
        values = {path: drawn[turn] for path, drawn in self.ensemble.draws.items()}
        for walk in self.ensemble.walks if replicates.max() >= self.ensemble.size else ():
            values |= walk.drawn(values, replicates, self.seed)
        return np.reshape([values[path] for path in paths], (len(paths), len(replicates)))

    def shocks(self, replicates: np.ndarray) -> Shocks:
        noisy = (self.spec.clock.years >= self.first_noisy_year)[:, None, None, None]
        *process, rules, _ = self.noise.shocks(self.spec, self.seed, replicates.tolist())
        biomass, choice = (None if x is None else x * noisy for x in process)
        return Shocks(biomass, choice, rules)

    def lasting_shocks(self, count: int, years: int, sds: Mapping[str, float]) -> Shocks:
        """For so many years like the last: the rules' errors, and the stocks' process errors of
        these `sds`. The first replicate has none, and shows whether the fishery settles."""
        spec, replicates = self.spec, np.arange(count)
        errors = np.zeros((years, 1, len(spec.structure.stocks), count))
        for place, series in enumerate(spec.deviations):
            if series.of_stock is not None and series.path in sds:
                steps = {str(year): year for year in range(years)}
                walk = Walk(place, None, steps, series.memory, sds[series.path])
                row = spec.structure.stocks.index(series.of_stock)
                errors[:, 0, row] = list(walk.drawn({}, replicates, self.seed).values())
        shocks = self.noise.shocks(spec, self.seed, range(count), years)
        shocks = shocks._replace(deviations=errors if errors.any() else None)  # type: ignore[arg-type]
        return jax.tree.map(lambda x: x * (replicates > 0), shocks)


def identity_of(draws: Mapping[str, np.ndarray]) -> str:
    return digest(np.array(list(draws.values())).tobytes())


def usual_kind(solution: Solution | None) -> str:
    if solution is None:
        return "best"
    return "draws" if solution.problem.observation_model.is_likelihood else "optima"


def _fits(
    solution: Solution, execution: Execution, kind: str, most: int | None, level: float
) -> tuple[DrawnValues, list[str]]:
    """The draws, and notes on them."""
    notes: list[str] = []
    if kind == "bootstrap":
        values, notes = _bootstrap(solution, execution, level)
        fits = DrawnValues.of(solution.problem, values)
    elif kind == "draws":
        fits = solution.draws.sample
    else:
        fits = DrawnValues.of(solution.problem, solution.equally_good)
    if most is not None and (found := len(fits.values)) > most:
        fits = fits.some(np.linspace(0, found - 1, most).round().astype(int))
        notes.append(f"{most:,} of the ensemble's {found:,} draws are used, evenly spread.")
    return fits, notes


def _bootstrap(
    solution: Solution, execution: Execution, level: float
) -> tuple[np.ndarray, list[str]]:
    """The latest. A fit by the deviance that has none is given one."""
    if (values := bootstrap_values(solution)) is None and solution.problem.estimates_sds:
        where: dict[str, Any] = {"workers": execution.workers, "scheduler": execution.scheduler}
        count = max(_REPLICATES, fewest_draws(level))
        bootstrap(solution, method="parametric", replicates=count, **where)  # type: ignore[arg-type]
        values = bootstrap_values(solution)
    if values is None or not len(values):
        cause = "this fit has no bootstrap, or one from before its best values changed"
        raise input_error(cause, "ensemble", "Run `lsjax bootstrap` on it first.")
    draws, factor = widened(solution, values, level)
    spread = f"The bootstrap's replicates are spread {factor:.2f} times as wide"
    why = "since the size of the errors is itself an estimate"
    note = f"{spread}, for a level of {level:g}, {why}."
    return draws, [note] if factor > _NOTABLE_STRETCH else []
