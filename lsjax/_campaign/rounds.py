"""The rounds and the refinement that follow a fit's starts, each run and stored as a batch.

All populations take a step together, so that a batch has work for every worker.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lsjax._campaign import progress, sizes
from lsjax._campaign.batch import Execution, run_batch
from lsjax._campaign.inputs import digest
from lsjax._campaign.results import FINISH, IN_FULL, ROUNDS, in_order, read_rounds, round_stores
from lsjax._campaign.store import Store
from lsjax._fitting import populations
from lsjax._fitting.lanes import is_for_a_card, narrow
from lsjax._fitting.newton import Beginning, newton_searches, refining
from lsjax._fitting.populations import Population, starts_of
from lsjax._fitting.problem import FitProblem
from lsjax._fitting.search import TOLERANCE_PER_PARAMETER
from lsjax._fitting.starts import Starts
from lsjax._fitting.whitening import FAR, NEAR
from lsjax._report.page import label
from lsjax._support.files import to_json
from lsjax._support.resources import usable_memory

_OFFSPRING: dict[str, Any] = {
    "smoothed_steps": 30,
    "learning_rate": 0.08,
    "smoothing": 0.03,
    "max_evaluations": 250,
}
"""Offspring begin near an optimum, so their descent is gentler and shorter than a start's."""
_BY_METRIC = {FINISH: (NEAR, 10, 300), "round": (FAR, 10, 110), "polish": (NEAR, 2, 300)}
"""Each step's curvature, rough tolerance in least gains that matter, and most evaluations."""
_REFINED = 16
"""The results of a population that a refinement by the metric takes further."""
_STEPS_IN_A_TURN = 4
"""Of Newton's, for which one turn of that refinement stands."""
_WORTH = 320
"""The searches of a usual fit's rounds, over which the cost of starting workers is spread."""
_WIDTH_STEP_ON_A_CARD = 128
_BYTES_PER_SLOPE = 100
"""For two refinements at once."""

_Populations = dict[tuple[int, str], Population]
"""By the place of their search, and their name."""


@dataclass(frozen=True, eq=False)
class _Task:
    search: Starts
    values: np.ndarray
    labels: dict[str, Any]


@dataclass(frozen=True)
class _RoundJob:
    tasks: list[_Task]

    def run(self, items: range) -> pd.DataFrame:
        tasks, tables = self.tasks[items.start : items.stop], []
        for search, group in groupby(tasks, lambda task: task.search):
            tables.append(search.descend(np.array([x.values for x in group]), progress.advance))
        labels = pd.DataFrame([task.labels for task in tasks])
        return pd.concat([labels, pd.concat(tables, ignore_index=True)], axis=1)


@dataclass(frozen=True)
class _RefinementJob:
    tasks: list[_Task]

    def run(self, items: range) -> pd.DataFrame:
        """Populations whose starts have met ask for the same refinement, which is run once."""
        tasks = self.tasks[items.start : items.stop]
        keys = [(task.search, task.values.tobytes()) for task in tasks]
        distinct, search = dict(zip(keys, tasks, strict=True)), tasks[0].search
        beginnings = [Beginning(task.search.problem, task.values) for task in distinct.values()]
        stopping = refining(search.problem, search.newton_steps)
        rows = newton_searches(beginnings, stopping, search.lanes)
        rows = rows.iloc[list(map(list(distinct).index, keys))].reset_index(drop=True)
        return pd.concat([pd.DataFrame([task.labels for task in tasks]), rows], axis=1)


def run_rounds(
    searches: Sequence[Starts],
    starts: Sequence[pd.DataFrame],
    most: int,
    execution: Execution,
    store: Store | None,
) -> pd.DataFrame:
    """Up to `most` rounds after each search's finished starts. Gives what `read_rounds` does."""
    wanted = [populations.name_of(part) for part in populations.split(len(starts[0]))]
    folder = None if store is None else store.folder
    stores = round_stores(folder)
    begun = sorted({tuple(x.identity["lineages"]) for x in stores})
    new = tuple(name for name in wanted if not any(name in group for group in begun))
    rows = []
    for names in [group for group in (*begun, new) if set(group) & set(wanted)]:
        steps = [x.folder.name for x in stores if tuple(x.identity["lineages"]) == names]
        # Rounds that were stored with no finish before them go on as they began.
        finishes = searches[0].stops_early and (not steps or FINISH in str(steps))
        cohort = _Cohort(searches, names, replace(execution, shard=None), folder, most, finishes)
        rows += cohort.run(starts)
    return in_order(rows) if folder is None else read_rounds(folder)


def _has_room_to_refine(problem: FitProblem) -> bool:
    needed = _BYTES_PER_SLOPE * len(problem.names) * len(problem.data.points)
    if not (has_room := needed <= usable_memory()):
        progress.say(f"The refinement is left out: it may need {needed / 2**30:.0f} GiB of memory.")
    return has_room


def _worth_a_refinement(ended: _Populations) -> _Populations:
    """Each search's two best, which may meet."""
    ranked = sorted(ended, key=lambda key: (key[0], ended[key].objective[0]))
    best = [key for _, keys in groupby(ranked, lambda key: key[0]) for key in list(keys)[:2]]
    return {key: population for key, population in ended.items() if key in best}


@dataclass(frozen=True)
class _Cohort:
    """The populations that began together."""

    searches: Sequence[Starts]
    names: tuple[str, ...]
    execution: Execution
    folder: Path | None
    most: int
    by_metric: bool = False
    """Whether each step takes the metric of one Jacobian, at the best result so far. It is for
    one search, whose starts were stopped early."""

    def run(self, starts: Sequence[pd.DataFrame]) -> list[pd.DataFrame]:
        every = {
            (place, name): Population.of(search.problem, starts_of(name), search.seed, rows)
            for place, (search, rows) in enumerate(zip(self.searches, starts, strict=True))
            for name in self.names
        }
        alive, problem = {k: x for k, x in every.items() if len(x.values)}, self.searches[0].problem
        each = [[x for key, x in alive.items() if key[0] == place] for place in range(len(starts))]
        if problem.has_deviations:  # whose starts cannot be ranked until each has its own errors
            for of_search in each:
                populations.join_met(of_search)
            return [self._step("polish", alive)]
        rows, cohort = [], self
        if self.by_metric:
            rows.append(self._step(FINISH, alive))
            # Among many optima no one metric suits, and a start's early rank says too little.
            if self.most and not populations.share_an_optimum(each[0]):
                cohort = replace(self, by_metric=False)
                rows.append(cohort._step(IN_FULL, alive))
        return rows + cohort._after_starts(alive, each)

    def _after_starts(
        self, alive: _Populations, each: list[list[Population]]
    ) -> list[pd.DataFrame]:
        rows, problem = self._rounds(alive, self.most), self.searches[0].problem
        crosses = {
            (place, populations.name_of(cross.starts)): cross
            for place, ended in enumerate(each)
            if self.most and ended and (cross := Population.crossed(ended))
        }
        rows += self._rounds(crosses, self.most // 3)
        finalists = _worth_a_refinement(alive) | {key: x for key, x in crosses.items() if x.history}
        if self.most and self.by_metric:
            rows += self._refine_by_metric(finalists)
        # A refinement would undo what stages hold fixed.
        elif problem.estimates_sds or (
            self.most and not problem.spec.plan.stages and _has_room_to_refine(problem)
        ):
            rows.append(self._step("polish", finalists))
        return rows

    def _refine_by_metric(self, finalists: _Populations) -> list[pd.DataFrame]:
        """With a new Jacobian at each turn, until no population gains what matters."""
        rows, search = [], self.searches[0]
        for turn in range(math.ceil(search.newton_steps / _STEPS_IN_A_TURN)):
            before = np.array([population.objective[0] for population in finalists.values()])
            rows.append(self._step("polish", finalists, turn))
            gains = before - [population.objective[0] for population in finalists.values()]
            if (gains <= search.problem.resolution(before.max(initial=0)) / 2).all():
                break
        return rows

    def _rounds(self, running: _Populations, most: int) -> list[pd.DataFrame]:
        rows = []
        for _ in range(most):
            rows.append(self._step("round", {k: x for k, x in running.items() if not x.has_ended}))
        return rows

    def _step(self, step: str, active: _Populations, turn: int | None = None) -> pd.DataFrame:
        if not active:
            return pd.DataFrame()
        tasks, is_round = [], step == "round"
        best = min(active.values(), key=lambda population: population.objective[0]).values[0]
        shared = [self._suited(search, step, best) for search in self.searches]
        for (place, name), population in active.items():
            labels = {"search": place, "lineage": name, "round": population.rounds + is_round}
            values = self._beginnings(step, population, shared[place])
            tasks += [_Task(shared[place], row, labels | {"step": step}) for row in values]
        by_descent, lanes = step != "polish" or self.by_metric, shared[0].lanes
        problem = shared[0].problem
        size = sizes.search_chunk_size(problem, len(tasks), lanes, self.execution, not by_descent)
        if not by_descent and len({task.values.tobytes() for task in tasks}) == 1:
            size = len(tasks)
        number = max(task.labels["round"] for task in tasks)
        name = f"{number:02}-{step}" + ("" if turn is None else f"-{turn:02}")
        if is_round and problem.estimates_sds:  # not to meet rounds that followed a refinement
            name += "-first-errors"
        job = _RoundJob(tasks) if by_descent else _RefinementJob(tasks)
        store = self.store(name, [(*key, x.rounds) for key, x in active.items()])
        title = {"round": f"Round {number}", "polish": "Refinement"}.get(step, label(step))
        quick = sizes.are_quick(problem, max(len(tasks), _WORTH))
        rows = run_batch(job, len(tasks), size, store, self.execution, title, quick)
        for (place, name), population in active.items() if by_descent else ():
            results = rows[(rows["search"] == place) & (rows["lineage"] == name)]
            (population.take_round if is_round else population.take_further)(results)
        return rows

    def _beginnings(self, step: str, population: Population, search: Starts) -> np.ndarray:
        """The values from which the searches of a step begin."""
        if step == "round":
            return population.offspring()
        if step == IN_FULL:
            return search.initial_values(population.starts)
        refined = _REFINED if self.by_metric else 1
        return population.values[: population.worth_finishing if step == FINISH else refined]

    def _suited(self, search: Starts, step: str, best: np.ndarray) -> Starts:
        """A round has few searches, so for several a large model is worth compiling for fewer
        lanes."""
        problem, settings = search.problem, search.settings
        search = replace(search, stops_early=False)
        is_long = self.most > 1 and not sizes.is_quick(problem.spec.layout, _WORTH)
        if is_for_a_card(search.lanes) and step != IN_FULL:
            # A whole round fits in one batch: any left over would take as long again.
            offspring = sum(populations.offspring_count(starts_of(name)) for name in self.names)
            needed = _WIDTH_STEP_ON_A_CARD * math.ceil(offspring / _WIDTH_STEP_ON_A_CARD)
            search = replace(search, lanes=min(search.lanes, needed))
        elif is_long and step not in (FINISH, IN_FULL):
            search = replace(search, lanes=narrow(search.lanes, 2 * _REFINED * self.by_metric))
        if step == "round" and not problem.spec.plan.stages:
            gentler = {name: min(x, getattr(settings, name)) for name, x in _OFFSPRING.items()}
            if settings.tolerance is None and problem.conventions.tolerance is None:
                # Offspring must show a gain as small as the least that matters.
                usual = TOLERANCE_PER_PARAMETER * len(problem.names)
                gentler["tolerance"] = min(usual, problem.resolution(1.0))
            settings = settings._replace(**gentler)
        if not self.by_metric:
            return replace(search, settings=settings)
        curvature, gains, most = _BY_METRIC[step]
        settings = settings._replace(
            smoothed_steps=settings.smoothed_steps * (step == "round"),
            rough_tolerance=gains * problem.resolution(1.0),
            max_evaluations=min(most, settings.max_evaluations),
        )
        return replace(search, settings=settings, about=best, curvature=curvature)

    def store(self, name: str, active: list[tuple[int, str, int]]) -> Store | None:
        if self.folder is None:
            return None
        identity = {"lineages": self.names, "active": active}
        folder = self.folder / ROUNDS / f"{name}-{digest(to_json(identity))[:8]}"
        return Store.create(folder, "round", identity)
