"""Other values of a fit's parameters that the data allow."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lsjax._campaign.batch import Execution
from lsjax._campaign.inputs import digest
from lsjax._inference.levels import fewest_draws
from lsjax._inference.solution import Solution, stored_analysis
from lsjax._model.spec import Spec
from lsjax._support.mistakes import input_error, require_choice
from lsjax._trust.bootstrap.bootstrap import bootstrap_values, run_bootstrap, widened
from lsjax._whatif.studies.question import Question

ENSEMBLES = ("best", "optima", "bootstrap")

_NOTABLE_STRETCH = 1.005
_REPLICATES = 200


@dataclass(frozen=True)
class Ensemble:
    size: int
    members: dict[str, np.ndarray]
    """The values of each fitted path. Empty for the model as it stands."""
    best: dict[str, float]
    notes: list[str]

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
            _ensure_bootstrap(
                solution, fewest_draws(level), replace(question.execution, shard=None)
            )
        values, notes = (
            (solution.equally_good, []) if kind == "optima" else _bootstrap(solution, level)
        )
        found = len(values)
        if most is not None and found > most:
            values = values[np.linspace(0, found - 1, most).round().astype(int)]
            notes.append(f"{most:,} of the ensemble's {found:,} members are used, evenly spread.")
        members = {path: values[:, place] for path, place in solution.problem.places.items()}
        best = solution.problem.by_path(solution.values)
        if future := _future(solution, spec, members, seed):
            best |= {path: spec.numbers[path].value for path in future}
            notes.append(
                "Each member has its own future deviations, of the sizes that were fitted."
            )
        return cls(len(values), members | future, best, notes)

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


def _ensure_bootstrap(solution: Solution, least: int, execution: Execution) -> None:
    """One with too few replicates is extended."""
    if (values := bootstrap_values(solution)) is not None and len(values) >= least:
        return
    record = stored_analysis(solution, "bootstrap") or {}
    usual: dict[str, Any] = {"method": "parametric", "block_length": None, "level": 0.95, "seed": 0}
    method, length, level, seed = map((usual | record).__getitem__, usual)
    count = max(_REPLICATES, least)
    run_bootstrap(solution, method, count, length, level, seed, None, execution, None)


def _future(
    solution: Solution, spec: Spec, members: dict[str, np.ndarray], seed: int
) -> dict[str, np.ndarray]:
    """Each member's deviations past the fit's last year, going on from its own last."""
    future, sds = {}, solution.problem.sds.deviations
    for place, series in enumerate(solution.problem.spec.deviations):
        value = members[series.paths[-1]]
        for year in range(solution.spec.clock.end + 1, spec.clock.end + 1):
            random = np.random.default_rng([seed, place, year - spec.clock.start])
            value = series.memory * value + sds[place] * random.standard_normal(len(value))
            future[f"{series.path}.{year}"] = value
    return {path: values for path, values in future.items() if path in spec.numbers}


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
    return members, [note] if factor > _NOTABLE_STRETCH else []
