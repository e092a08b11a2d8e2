"""Refits under rival assumptions.

The Jacobian sees only the neighbourhood of the best fit. But many series have two explanations: a
small stock that was fished down, and a large one that wandered. And a stock that is steady may have
been steady at a low level. So a fit with `rival_priors` is polished again with one kind of prior
moved by two of its standard deviations, for all stocks at once. The stocks' intervals are then
stretched to hold each rival's estimates, unless its marginal likelihood is far worse.
"""

import os
from dataclasses import dataclass, replace
from typing import Any

import equinox as eqx
import numpy as np
import pandas as pd

from lsjax._campaign import progress, sizes
from lsjax._campaign.batch import Execution, run_batch
from lsjax._campaign.inputs import digest
from lsjax._campaign.store import MANIFEST, Store
from lsjax._fitting.jacobian import at_values
from lsjax._fitting.padding import Padded
from lsjax._fitting.polish import polish
from lsjax._fitting.problem import FitProblem
from lsjax._inference.solution import BATCHES, Solution
from lsjax._model.paths import matches

PRIOR_RIVALS = {
    "larger stock": ("capacity", 2.0),
    "lower first biomass": ("initial_depletion", -2.0),
    "smaller stock": ("capacity", -2.0),
    "higher first biomass": ("initial_depletion", 2.0),
    "slower growth": ("growth", -2.0),
    "faster growth": ("growth", 2.0),
    "lower peak": ("peak", -2.0),
    "higher peak": ("peak", 2.0),
}
"""The key whose priors each moves, and by how many standard deviations."""
WITHOUT = "without "
"""Begins the name of a rival that gives one series no weight."""

_IN_INTERVALS = list(PRIOR_RIVALS)[:2]
_STEPS, _LONGEST_LEAP = 15, 5.0
_REJECTED = 10.0
"""Of −2 log of the marginal likelihood, for each stock: Kass and Raftery's very strong evidence."""
_KEPT = "rivals.rows"
_WORTH = 320


@dataclass(frozen=True, eq=False)
class _RivalJob:
    problem: FitProblem
    values: np.ndarray
    names: list[str]
    lanes: int

    def run(self, items: range) -> pd.DataFrame:
        rows = []
        for name in self.names[items.start : items.stop]:
            rival = self._without(name) if name.startswith(WITHOUT) else self._moved(name)
            found = polish(*rival, self.lanes, _STEPS, rough=True)
            derived = at_values(found.problem, found.values[None]).derived[:, 0]
            end = {"values": found.values, "sds": found.problem.sds.vector}
            rows.append({"rival": name, "laplace": found.laplace, "derived": derived, **end})
            progress.advance(1)
        return pd.DataFrame(rows)

    def _moved(self, name: str) -> tuple[FitProblem, np.ndarray]:
        problem, (key, shift), values = self.problem, PRIOR_RIVALS[name], self.values.copy()
        priors = problem.objective.priors
        moves = shift * priors.sd * np.isin(priors.places, _with_priors(problem, key))[:, None]
        means = np.where(
            priors.is_log, priors.mean * np.exp(moves * priors.is_log), priors.mean + moves
        )
        # The other explanation is an optimum of its own, so the search must begin near it.
        for place, factor in zip(priors.places, np.ravel(means / priors.mean), strict=True):
            if key == "capacity" and factor > 1:
                stock, leap = problem.names[place].split(".")[1], min(factor, _LONGEST_LEAP)
                values[place] *= leap
                for end in ("", ".product.level"):
                    pattern = f"tactics.*.catches.{stock}.catchability{end}"
                    values[[matches(pattern, x) for x in problem.names]] /= leap
        objective = eqx.tree_at(lambda own: own.priors.mean, problem.objective, means)
        moved = replace(problem, objective=objective, padded=Padded.of(objective, problem.spec))
        return moved, np.clip(values, *problem.space.bounds)

    def _without(self, name: str) -> tuple[FitProblem, np.ndarray]:
        problem, plan = self.problem, self.problem.spec.plan
        weights = plan.weights | {name.removeprefix(WITHOUT): 0.0}
        spec = replace(problem.spec, plan=replace(plan, weights=weights))
        return replace(problem, spec=spec, data=replace(problem.data, spec=spec)), self.values


def _with_priors(problem: FitProblem, key: str) -> list[int]:
    return [problem.places[x] for x in problem.spec.plan.priors if matches(f"stocks.*.{key}", x)]


def prior_rivals(solution: Solution) -> list[str]:
    """Those for which the fit has priors."""
    problem = solution.problem
    own = [name for name, (key, _) in PRIOR_RIVALS.items() if _with_priors(problem, key)]
    return own if solution.has_best and solution.is_reweighted else []


def refitted(
    solution: Solution, names: list[str], execution: Execution | None
) -> pd.DataFrame | None:
    """Each `rival`'s `laplace`, `derived`, `values` and `sds`, kept with the fit. Without an
    `execution`, nothing is run, and there are none unless they were before."""
    key, store = f"{_KEPT} {names}", None
    if key in solution.analyses:
        return solution.analyses[key]["table"]
    if solution.folder is not None:
        folder = (
            solution.folder / BATCHES / f"rivals-{digest(f'{solution.fingerprint}{names}')[:12]}"
        )
        if execution is not None and os.access(solution.folder, os.W_OK):
            store = Store.create(folder, "rivals", {"fit": solution.fingerprint, "rivals": names})
        elif (folder / MANIFEST).exists() and len(rows := Store.open(folder).read()) == len(names):
            return rows
    if execution is None:
        return None
    rows = run_batch(
        _RivalJob(solution.problem, solution.values, names, solution.lanes),
        len(names),
        chunk_size=1,
        store=store,
        execution=replace(execution, shard=None, is_small=True),
        label="Rival assumptions",
        quick=sizes.is_quick(solution.problem.spec.layout, _WORTH),
    )
    solution.analyses[key] = {"table": rows}
    return rows


def far_likelier(solution: Solution, rows: pd.DataFrame) -> tuple[FitProblem, np.ndarray] | None:
    """The errors and the values of a rival that shows the fit to be at a poor optimum. Its prior
    alone cannot gain so much."""
    best, problem = rows.loc[rows["laplace"].fillna(np.inf).idxmin()], solution.problem
    if not solution.best["laplace"] - best["laplace"] > 2 * _REJECTED * problem.spec.layout.stocks:
        return None
    sds = problem.sds.with_vector(np.array(best["sds"]))
    return replace(problem, sds=sds, restrained={}), np.array(best["values"])


def in_intervals(solution: Solution) -> list[str]:
    wanted = _IN_INTERVALS if solution.problem.spec.plan.rival_priors else []
    return [name for name in prior_rivals(solution) if name in wanted]


def is_plausible(solution: Solution, rows: Any) -> Any:
    return (
        rows["laplace"] - solution.best["laplace"] < _REJECTED * solution.problem.spec.layout.stocks
    )
