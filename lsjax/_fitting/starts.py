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
from lsjax._fitting.jacobian import at_values
from lsjax._fitting.optima import EQUAL
from lsjax._fitting.polish import newton_descent
from lsjax._fitting.problem import FitProblem
from lsjax._fitting.search import SearchResults
from lsjax._fitting.whitening import FAR, minimiser
from lsjax._model.plan import Stage

PRECISIONS = ("float64", "mixed")

_USUAL_STARTS, _NEWTON_STARTS = 64, 4
_NEWTON_TOLERANCE = 0.1
"""Of a start's `tolerance`, for one step."""
_FEWER_SMOOTHED_STEPS, _SHARE_OF_NOISE = 40, 0.35
_REACHES = np.array([1, -1, 0.5, -0.5, 0.25, -0.25, 0.1, -0.1])
_SLIGHT_SHORTFALL = 100.0
"""Its penalty: a fifth of a year's catch."""

# A few tiny steps of Adam measure the steepness again, for the finish in float64.
_FINISH: dict[str, Any] = {"smoothed_steps": 10, "learning_rate": 1e-4, "smoothing": 0.0}


def newton_starts(problem: FitProblem) -> int:
    """With deviations, the first starts take Newton's steps. They are few and sure, and need no
    program of their own. The others are cheaper each, and run side by side."""
    return 0 if problem.objective.deviations is None else _NEWTON_STARTS


def usual_starts(problem: FitProblem) -> int:
    return newton_starts(problem) or _USUAL_STARTS


def _with_catches_supplied(problem: FitProblem, drawn: np.ndarray) -> np.ndarray:
    """A stock that its catches have emptied has no slopes to come back by. So such a start is
    mirrored about the model's own values, or drawn in towards them, but never onto them."""
    if (weights := problem.targets.shortfall) is None:
        return drawn
    space = problem.space
    scaled = space.centre + _REACHES[:, None] * (space.scaled(drawn) - space.centre)
    tried = np.clip(space.unscaled(scaled), *space.bounds)
    short = at_values(problem, tried).shortfall.reshape(-1, len(weights), len(tried)).sum(0)
    penalties = np.nan_to_num((weights * short**2).sum(0), nan=np.inf)
    return tried[np.argmin(np.maximum(penalties, _SLIGHT_SHORTFALL))]


@dataclass(frozen=True, eq=False)
class Starts:
    problem: FitProblem
    seed: int
    lanes: int
    settings: SearchSettings = SearchSettings()  # noqa: RUF009
    precision: str = "float64"
    about: np.ndarray | None = None
    """Values near which the searches will run, if not the model's own."""
    curvature: float = FAR
    stops_early: bool = False
    """Whether a later step finishes the best of them. See `FitProblem.has_slow_tail`."""

    def initial_values(self, items: range) -> np.ndarray:
        values = self.problem.space.draw(self.seed, items, newton_starts(self.problem))
        if items.start == 0 and self.problem.spec.plan.first_start == "model":
            values[0] = self.problem.model_values
        return values

    def compile_ahead(self, items: range, polished: bool) -> None:
        """A small fit is mostly compilation, of programs that can be compiled side by side."""
        problem, values = self.problem, self.problem.model_values
        points = problem.space.coordinates(values[None])
        given = (points, np.ones(len(values), bool), problem.targets, lambda count: None)
        calls: list[Callable[[], Any]] = []
        if items.stop > newton_starts(problem):
            calls.append(lambda: self._descend(minimiser(problem, None), *given))
        if polished:
            calls.append(lambda: at_values(problem, values[None]))
        if polished and not problem.estimates_sds:
            calls.append(lambda: problem.objective_at(values[None], self.lanes))
        with compiling_ahead(*calls, lambda: problem.run(values)):
            self.initial_values(items)  # which may import much of SciPy

    def search(self, items: range, report: Callable[[float], None]) -> pd.DataFrame:
        by_newton = newton_starts(self.problem) - items.start
        return self.from_values(self.initial_values(items), report, by_newton)

    def from_values(
        self, drawn: np.ndarray, report: Callable[[float], None], by_newton: int
    ) -> pd.DataFrame:
        """As `descend`, but so many of the first rows take Newton's steps."""
        rows = {}
        for place, values in enumerate(drawn[: max(by_newton, 0)]):
            tolerance = _NEWTON_TOLERANCE * (self._settings.tolerance or 0.0)
            start = _with_catches_supplied(self.problem, values)
            found = newton_descent(self.problem, start, self.lanes, self.newton_steps, tolerance)
            if found.evaluations:  # or else the other descent may still find a valid point
                rows[place] = found.row()
                report(1)
        tables = [pd.DataFrame(list(rows.values()), list(rows))] if rows else []
        if others := [place for place in range(len(drawn)) if place not in rows]:
            tables.append(self.descend(drawn[others], report).set_axis(others))
        return pd.concat(tables).sort_index()

    @property
    def newton_steps(self) -> int:
        """They grow with `max_evaluations`, which a user is told to raise if they run out."""
        usual, allowed = self.problem.conventions.polish_steps, self.settings.max_evaluations
        return max(
            min(usual, allowed // 10), usual * allowed // SearchSettings().max_evaluations, 1
        )

    @property
    def _settings(self) -> SearchSettings:
        if self.stops_early:
            # Gains are judged beside the share of the criterion that fitting noise alone brings.
            noise = len(self.problem.names) / len(self.problem.data.weighted_points)
            return self.settings._replace(
                smoothed_steps=min(self.settings.smoothed_steps, _FEWER_SMOOTHED_STEPS),
                rough_tolerance=min(_SHARE_OF_NOISE * noise, EQUAL),
            )
        if self.settings.tolerance is not None:
            return self.settings
        return self.settings._replace(tolerance=self.problem.conventions.tolerance)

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
                objective = problem.objective_at(values, self.lanes)
                penalty = problem.penalty(values)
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
        about = self.about
        if about is None and self.problem.conventions.whitened:
            about = self.problem.model_values
        return minimiser(self.problem, about, curvature=self.curvature)

    def _descend(
        self,
        minimise: Callable[..., SearchResults],
        starts: np.ndarray,
        free: np.ndarray,
        targets: Targets,
        report: Callable[[float], None],
    ) -> SearchResults:
        def descend(starts: np.ndarray, **options: Any) -> SearchResults:
            given = (padded.objective, padded.targets(targets), starts)
            return minimise(*given, lanes=self.lanes, free=free, **options)

        settings, padded = self._settings, self.problem.padded_for_search
        if self.precision == "float64":
            return descend(starts, settings=settings, report=report)
        rough = descend(starts, settings=settings, dtype=np.float32, report=report)
        found = descend(
            np.where(free, rough.coordinates, starts), settings=settings._replace(**_FINISH)
        )
        return found._replace(evaluations=rough.evaluations + found.evaluations)
