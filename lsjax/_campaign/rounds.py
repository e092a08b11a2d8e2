"""The rounds and the polish that follow a fit's starts, each run and stored as a batch.

All lineages take a step together, so that a batch has work for every worker.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lsjax._campaign import progress, sizes
from lsjax._campaign.batch import Execution, run_batch
from lsjax._campaign.inputs import digest
from lsjax._campaign.results import ROUNDS, in_order, read_rounds, round_stores
from lsjax._campaign.store import Store
from lsjax._fitting import lineages
from lsjax._fitting.lanes import narrow
from lsjax._fitting.lineages import RESTRAINED, SD_COLUMN, Lineage
from lsjax._fitting.polish import Polished, polish
from lsjax._fitting.problem import FitProblem
from lsjax._fitting.search import TOLERANCE_PER_PARAMETER
from lsjax._fitting.starts import Starts, newton_starts
from lsjax._support.files import to_json
from lsjax._support.resources import usable_memory

_CHILD: dict[str, Any] = {
    "smoothed_steps": 30,
    "learning_rate": 0.08,
    "smoothing": 0.03,
    "max_evaluations": 250,
}
"""A child begins near an optimum, so its descent is gentler and shorter than a start's."""
_WORTH = 320
"""The searches of a usual fit's rounds, over which the cost of starting workers is spread."""
_BYTES_PER_SLOPE = 100
"""For two polishes at once."""

_Lineages = dict[tuple[int, str], Lineage]
"""By the place of their search, and their name."""


@dataclass(frozen=True, eq=False)
class _Task:
    search: Starts
    values: np.ndarray
    labels: dict[str, Any]
    by_newton: bool


@dataclass(frozen=True)
class _RoundJob:
    tasks: list[_Task]

    def run(self, items: range) -> pd.DataFrame:
        tasks, tables = self.tasks[items.start : items.stop], []
        for _, group in groupby(tasks, lambda task: (id(task.search), task.by_newton)):
            first, *others = group
            values = np.array([task.values for task in (first, *others)])
            by_newton = first.by_newton * len(values)
            tables.append(first.search.from_values(values, progress.advance, by_newton))
        labels = pd.DataFrame([task.labels for task in tasks])
        return pd.concat([labels, pd.concat(tables, ignore_index=True)], axis=1)


@dataclass(frozen=True)
class _PolishJob:
    tasks: list[_Task]
    latest: dict[tuple[int, bytes], Polished] = field(default_factory=dict)
    """Lineages whose starts have met ask for the same polish, one after the other."""

    def run(self, items: range) -> pd.DataFrame:
        return pd.DataFrame([self._row(task) for task in self.tasks[items.start : items.stop]])

    def _row(self, task: _Task) -> dict[str, Any]:
        search, key = task.search, (id(task.search), task.values.tobytes())
        found = self.latest.pop(key, None)
        self.latest.clear()
        found = found or polish(search.problem, task.values, search.lanes, search.newton_steps)
        self.latest[key], problem = found, found.problem
        stocks = problem.spec.structure.stocks
        return {
            **task.labels,
            **found.row(),
            **({"laplace": found.laplace} if problem.estimates_sds else {}),
            **{RESTRAINED + stocks[k]: limit for k, limit in problem.restrained.items()},
            **{f"{SD_COLUMN}{place}": sd for place, sd in enumerate(problem.sds.vector)},
        }


def run_rounds(
    searches: Sequence[Starts],
    starts: Sequence[pd.DataFrame],
    most: int,
    execution: Execution,
    folder: Path | None,
) -> pd.DataFrame:
    """Up to `most` rounds after each search's finished starts. Gives what `read_rounds` does."""
    wanted = [lineages.name_of(own) for own in lineages.split(len(starts[0]))]
    begun = sorted({tuple(store.identity["lineages"]) for store in round_stores(folder)})
    new = tuple(name for name in wanted if not any(name in own for own in begun))
    rows = []
    for names in [own for own in (*begun, new) if set(own) & set(wanted)]:
        cohort = _Cohort(searches, names, replace(execution, shard=None), folder, most)
        rows += cohort.run(starts)
    return in_order(rows) if folder is None else read_rounds(folder)


def with_further_polish(
    search: Starts,
    values: np.ndarray,
    best: pd.Series,
    later: pd.DataFrame,
    execution: Execution,
    folder: Path | None,
) -> pd.DataFrame:
    """The `later` results, and a polish from these values as one more of the best one's lineage."""
    labels = {
        "search": 0,
        "lineage": best["lineage"],
        "round": int(best["round"]),
        "step": "polish",
    }
    cohort = _Cohort([search], (), replace(execution, shard=None), folder, 0)
    rows = run_batch(
        _PolishJob([_Task(search, values, labels, by_newton=True)]),
        1,
        chunk_size=1,
        store=cohort.store("further-polish", [digest(values.tobytes())]),
        execution=cohort.execution,
        label="Polish",
        quick=True,
    )
    return in_order([later.assign(item=0), rows])


def _has_room_to_polish(problem: FitProblem) -> bool:
    """Without deviations the Jacobian may be dense."""
    needed = _BYTES_PER_SLOPE * len(problem.names) * len(problem.data.points)
    if not (has_room := problem.estimates_sds or needed <= usable_memory()):
        progress.say(f"The polish is left out: it may need {needed / 2**30:.0f} GiB of memory.")
    return has_room


def _worth_a_polish(ended: _Lineages) -> _Lineages:
    """Each search's two best, which may meet. Those with their own weights cannot be ranked."""
    ranked = sorted(ended, key=lambda key: (key[0], ended[key].objective[0]))
    best = [key for _, own in groupby(ranked, lambda key: key[0]) for key in list(own)[:2]]
    return {
        key: own
        for key, own in ended.items()
        if not own.is_polished and (key in best or own.is_reweighted)
    }


@dataclass(frozen=True)
class _Cohort:
    """The lineages that began together."""

    searches: Sequence[Starts]
    names: tuple[str, ...]
    execution: Execution
    folder: Path | None
    most: int

    def run(self, starts: Sequence[pd.DataFrame]) -> list[pd.DataFrame]:
        every = {
            (place, name): Lineage.of(search.problem, lineages.starts_of(name), search.seed, rows)
            for place, (search, rows) in enumerate(zip(self.searches, starts, strict=True))
            for name in self.names
        }
        alive, problem = {k: x for k, x in every.items() if len(x.values)}, self.searches[0].problem
        each = [
            [x for (own, _), x in alive.items() if own == place] for place in range(len(starts))
        ]
        rows = []
        if problem.estimates_sds:
            for own in each:
                lineages.join_met(own)
            rows.append(self._step("polish", alive))
        for polished in each:
            lineages.mark_met(polished)
        rows += self._rounds(alive, self.most)
        crosses = {
            (place, lineages.name_of(cross.starts)): cross
            for place, ended in enumerate(each)
            if self.most and ended and (cross := Lineage.crossed(ended))
        }
        rows += self._rounds(crosses, self.most // 3)
        # A polish would undo what stages hold fixed.
        if self.most and not problem.spec.plan.stages and _has_room_to_polish(problem):
            crosses = {key: own for key, own in crosses.items() if own.history}
            rows.append(self._step("polish", _worth_a_polish(alive) | crosses))
        return rows

    def _rounds(self, running: _Lineages, most: int) -> list[pd.DataFrame]:
        return [
            self._step("round", {key: own for key, own in running.items() if not own.has_ended})
            for _ in range(most)
        ]

    def _step(self, step: str, active: _Lineages) -> pd.DataFrame:
        if not active:
            return pd.DataFrame()
        tasks, is_round = [], step == "round"
        shared = [self._suited(search, step) for search in self.searches]
        for (place, name), own in active.items():
            labels = {"search": place, "lineage": name, "round": own.rounds + is_round}
            search = shared[place]
            if own.is_reweighted:
                search = replace(search, problem=own.problem, about=own.values[0])
            # A lineage goes on as its starts began, so that it needs no other program.
            by_newton = own.starts.stop <= (few := newton_starts(search.problem))
            values = own.children()[: few if by_newton else None] if is_round else own.values[:1]
            tasks += [_Task(search, row, labels | {"step": step}, by_newton) for row in values]
        one_by_one = not is_round or all(task.by_newton for task in tasks)
        number, lanes = max(task.labels["round"] for task in tasks), shared[0].lanes
        rows = run_batch(
            _RoundJob(tasks) if is_round else _PolishJob(tasks),
            len(tasks),
            chunk_size=1 if one_by_one else sizes.chunk_size(len(tasks), lanes, self.execution),
            store=self.store(f"{number:02}-{step}", [(*k, x.rounds) for k, x in active.items()]),
            execution=self.execution,
            label=f"Round {number}" if is_round else "Polish",
            quick=sizes.is_quick(shared[0].problem.spec.layout, max(len(tasks), _WORTH)),
        )
        for (place, name), own in active.items():
            results = rows[(rows["search"] == place) & (rows["lineage"] == name)]
            (own.take_round if is_round else own.take_polish)(results)
        return rows

    def _suited(self, search: Starts, step: str) -> Starts:
        """A step has few searches, so for several rounds a large model is worth compiling for
        fewer lanes."""
        spec, own = search.problem.spec, search.settings
        if self.most > 1 and not sizes.is_quick(spec.layout, _WORTH):
            search = replace(search, lanes=narrow(search.lanes))
        if step == "polish" or spec.plan.stages:
            return search
        gentler = {name: min(value, getattr(own, name)) for name, value in _CHILD.items()}
        if own.tolerance is None and search.problem.conventions.tolerance is None:
            # A child must show a gain as small as the least that matters.
            usual = TOLERANCE_PER_PARAMETER * len(search.problem.names)
            gentler["tolerance"] = min(usual, search.problem.resolution(1.0))
        return replace(search, settings=own._replace(**gentler))

    def store(self, name: str, active: list[Any]) -> Store | None:
        if self.folder is None:
            return None
        identity = {"lineages": self.names, "active": active}
        folder = self.folder / ROUNDS / f"{name}-{digest(to_json(identity))[:8]}"
        return Store.create(folder, "round", identity)
