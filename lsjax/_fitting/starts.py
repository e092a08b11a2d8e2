"""The starts of a fit, as a job that any worker can run a part of."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lsjax._engine.runtime import compiling_ahead, computing
from lsjax._fitting.criterion import Targets
from lsjax._fitting.descent import SearchSettings
from lsjax._fitting.jacobian import jacobian
from lsjax._fitting.problem import FitProblem
from lsjax._fitting.search import SearchResults, evaluate
from lsjax._fitting.whitening import minimiser
from lsjax._model.plan import Stage

PRECISIONS = ("float64", "mixed")

# A few tiny steps of Adam measure the steepness again, for the finish in float64.
_FINISH: dict[str, Any] = {"smoothed_steps": 10, "learning_rate": 1e-4, "smoothing": 0.0}


@dataclass(frozen=True, eq=False)
class Starts:
    problem: FitProblem
    seed: int
    lanes: int
    settings: SearchSettings = SearchSettings()  # noqa: RUF009
    precision: str = "float64"
    about: np.ndarray | None = None
    """Values near which the searches will run, if not the model's own."""

    def initial_values(self, items: range) -> np.ndarray:
        values = self.problem.space.draw(self.seed, items)
        if items.start == 0 and self.problem.spec.plan.first_start == "model":
            values[0] = self.problem.model_values
        return values

    def compile_ahead(self, items: range, polished: bool) -> None:
        """A small fit is mostly compilation, of programs that can be compiled side by side."""
        problem, values = self.problem, self.problem.model_values
        points = problem.space.coordinates(values[None])
        given = (points, np.ones(len(values), bool), problem.targets, lambda count: None)
        calls: list[Callable[[], Any]] = [lambda: self._descend(minimiser(problem, None), *given)]
        if polished:
            calls.append(lambda: jacobian(problem, values))
            calls.append(
                lambda: evaluate(problem.objective, problem.targets, points, lanes=self.lanes)
            )
        with compiling_ahead(*calls, lambda: problem.run(values)):
            self.initial_values(items)  # which imports much of SciPy

    def search(self, items: range, report: Callable[[float], None]) -> pd.DataFrame:
        return self.descend(self.initial_values(items), report)

    @computing()
    def descend(self, drawn: np.ndarray, report: Callable[[float], None]) -> pd.DataFrame:
        """For each row of values: criterion, objective, status, evaluations and values by path."""
        problem, space = self.problem, self.problem.space
        stages = problem.spec.plan.stages or (Stage("", frozenset(problem.places), {}),)
        values = np.tile(problem.model_values, (len(drawn), 1))
        freed, failed = np.zeros(len(problem.names), bool), np.full(len(drawn), "", object)
        evaluations, columns = 0, {}
        for stage in stages:
            free = np.isin(np.arange(len(freed)), [problem.places[path] for path in stage.free])
            # A parameter keeps the model's value until a stage first frees it.
            values = np.where(free & ~freed, drawn, values)
            found = self._descend(
                self._minimise,
                space.coordinates(values, inside=free),
                free,
                problem.weighted(stage.weights or None),
                lambda count: report(count / len(stages)),
            )
            values, freed = np.where(free, space.values(found.coordinates), values), freed | free
            failed = np.where((failed == "") & np.isnan(found.value), found.status, failed)
            evaluations, objective = evaluations + found.evaluations, found.value
            if stage.name:
                point, penalty = found.coordinates, problem.penalty(values)
                objective = evaluate(problem.objective, problem.targets, point, lanes=self.lanes)
                columns[f"stage.{stage.name}.partial"] = np.maximum(found.value - penalty, 0)
                columns[f"stage.{stage.name}.whole"] = np.maximum(objective - penalty, 0)
        failed = np.where((failed == "") & np.isnan(objective), "failed", failed)
        objective = np.where(failed == "", objective, np.nan)
        head = {
            "criterion": problem.criterion(values, objective, self.lanes),
            "objective": objective,
            "status": pd.array(np.where(failed == "", found.status, failed), dtype="str"),
            "evaluations": evaluations,
        }
        by_path = {path: values[:, problem.places[path]] for path in problem.paths}
        return pd.DataFrame({**head, **columns, **by_path})

    @cached_property
    def _minimise(self) -> Callable[..., SearchResults]:
        problem = self.problem
        return minimiser(problem, problem.model_values if self.about is None else self.about)

    def _descend(
        self,
        minimise: Callable[..., SearchResults],
        starts: np.ndarray,
        free: np.ndarray,
        targets: Targets,
        report: Callable[[float], None],
    ) -> SearchResults:
        def descend(starts: np.ndarray, **options: Any) -> SearchResults:
            objective = self.problem.objective
            return minimise(objective, targets, starts, lanes=self.lanes, free=free, **options)

        settings = self.settings
        if settings.tolerance is None:
            settings = settings._replace(tolerance=self.problem.conventions.tolerance)
        if self.precision == "float64":
            return descend(starts, settings=settings, report=report)
        rough = descend(starts, settings=settings, dtype=np.float32, report=report)
        found = descend(
            np.where(free, rough.coordinates, starts), settings=settings._replace(**_FINISH)
        )
        return found._replace(evaluations=rough.evaluations + found.evaluations)
