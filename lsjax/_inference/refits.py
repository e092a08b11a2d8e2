"""The one way to refit a model many times: a resumable batch on one compiled program."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lsjax._campaign import progress, sizes
from lsjax._campaign.batch import Execution, run_batch
from lsjax._campaign.chunks import counts
from lsjax._campaign.inputs import digest
from lsjax._campaign.store import Store
from lsjax._engine.runtime import computing
from lsjax._fitting.descent import SearchSettings
from lsjax._fitting.marquardt import Stopping
from lsjax._fitting.newton import Beginning, newton_searches
from lsjax._fitting.problem import FitProblem
from lsjax._fitting.search import PerStart, SearchResults
from lsjax._fitting.whitening import NEAR, minimiser
from lsjax._inference.solution import BATCHES, Solution
from lsjax._report.result import Result
from lsjax._support.files import to_json
from lsjax._support.mistakes import input_error

FROM_NEARBY = SearchSettings(smoothed_steps=20, learning_rate=0.01, smoothing=0.0)
"""For a start that is already close to its optimum."""


_NEWTON_TOLERANCE = 1e-4

Items = Callable[[int], Beginning]
"""Gives item i, from i alone. Its problem differs from the batch's only in its evidence. It travels
to workers: use a dataclass with `__call__`."""


@dataclass(frozen=True)
class RefitJob:
    problem: FitProblem
    items: Items
    lanes: int
    settings: SearchSettings | Stopping
    about: np.ndarray
    """Values near which the refits run."""

    @cached_property
    def _minimise(self) -> Callable[..., SearchResults]:
        """Every item of a batch holds the same parameters."""
        return minimiser(self.problem, self.about, self.items(0).is_free, NEAR)

    @computing()
    def run(self, items: range) -> pd.DataFrame:
        problem, space, refits = self.problem, self.problem.space, list(map(self.items, items))
        if isinstance(self.settings, Stopping):
            return newton_searches(refits, self.settings, self.lanes, progress.advance)
        starts = np.array([refit.values for refit in refits])
        free = np.array([np.broadcast_to(refit.is_free, starts.shape[1]) for refit in refits])
        targets: Any = problem.targets
        if refits[0].problem is not problem:
            targets = PerStart(lambda index: refits[index].problem.targets)
        options = {"lanes": self.lanes, "settings": self.settings, "report": progress.advance}
        found = self._minimise(
            targets, space.coordinates(starts, inside=free), free=free, **options
        )
        values = np.where(free, space.values(found.coordinates), starts)
        each = zip(refits, values[:, None], found.value[:, None], strict=True)
        head = {
            "criterion": [refit.problem.criterion(*end)[0] for refit, *end in each],
            "objective": found.value,
            "status": pd.array(found.status, dtype="str"),
            "evaluations": found.evaluations,
        }
        return pd.DataFrame(head | dict(zip(problem.names, values.T, strict=True)))


@dataclass(frozen=True)
class Refits:
    items: Items
    settings: SearchSettings | Stopping
    label: str = "Refits"
    problem: FitProblem | None = None
    """The problem that the items share, if it is not the fit's."""

    def run(
        self, solution: Solution, kind: str, count: int, identity: dict, execution: Execution
    ) -> pd.DataFrame:
        """The finished refits in order: `item`, `criterion`, `objective` (NaN if it failed),
        `status`, `evaluations`, and the values as `FitProblem.values_in` reads them. There are
        fewer than `count` while other shards run. `identity` holds whatever decides item i, besides
        the fit: a larger `count` extends the batch."""
        problem, settings, first = self.problem or solution.problem, self.settings, self.items(0)
        width = sizes.search_width(problem, execution, count, own_data=first.problem is not problem)
        search = settings.identity if isinstance(settings, SearchSettings) else settings._asdict()
        store = batch_store(solution, kind, {**identity, "search": search}, width)
        if isinstance(settings, SearchSettings) and problem.has_deviations:
            tolerance = settings.tolerance or _NEWTON_TOLERANCE
            settings = Stopping(problem.conventions.newton_steps, tolerance)
        if store is None and execution.shard is not None:
            advice = "Give every shard the same fit's folder, which it can write to."
            raise input_error("needs a folder for the shards to share", "shard", advice)
        lanes, execution = width.resumed(store), width.execution
        by_newton = isinstance(settings, Stopping)
        size = sizes.search_chunk_size(problem, count, lanes, execution, by_newton)
        about = first.values if self.problem else solution.values
        job = RefitJob(problem, self.items, lanes, settings, about)
        quick = sizes.are_quick(problem, count)
        rows = run_batch(job, count, size, store, execution, self.label, quick)
        return rows[rows["item"] < count]


def batch_store(
    solution: Solution, kind: str, identity: Mapping[str, Any], width: sizes.Width
) -> Store | None:
    """In the fit's folder, apart from batches with other settings. None if there is no folder."""
    if solution.folder is None or not os.access(solution.folder, os.W_OK):
        return None
    identity = {**identity, "fit": solution.fingerprint}
    folder = solution.folder / BATCHES / f"{kind}-{digest(to_json(identity))[:12]}"
    return Store.create(folder, kind, identity, settings=width.settings)


def unfinished(solution: Solution, kind: str, rows: pd.DataFrame, count: int) -> Result:
    """What a shard returns, without `store_analysis`, when `len(rows) < count`."""
    note = (
        f"Unfinished: {len(rows):,} of {count:,} refits have ended. The last shard to end writes "
        "the result, and so does the same command without a shard."
    )
    summary = {"complete": False, "refits": counts(rows, count)}
    return Result(kind, f"{solution.problem.spec.name}: {kind}", summary=summary, notes=[note])
