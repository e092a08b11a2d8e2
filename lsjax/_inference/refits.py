"""The one way to refit a model many times: a resumable batch on one compiled program."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lsjax._campaign import progress, sizes
from lsjax._campaign.batch import Execution, run_batch
from lsjax._campaign.chunks import counts
from lsjax._campaign.inputs import digest
from lsjax._campaign.store import Store
from lsjax._engine.runtime import computing
from lsjax._fitting.criterion import Targets
from lsjax._fitting.descent import SearchSettings
from lsjax._fitting.problem import FitProblem
from lsjax._fitting.search import PerStart, SearchResults
from lsjax._fitting.whitening import NEAR, minimiser
from lsjax._inference.solution import BATCHES, Solution
from lsjax._report.result import Result
from lsjax._support.files import to_json
from lsjax._support.mistakes import input_error

FROM_NEARBY = SearchSettings(smoothed_steps=20, learning_rate=0.01, smoothing=0.0)
"""For a start that is already close to its optimum."""


class Refit(NamedTuple):
    start: np.ndarray
    """Values, in the order of `problem.names`."""
    free: np.ndarray | bool = True
    """The others stay at their start."""
    targets: Targets | None = None
    """By default the problem's own. Either every item of a batch has them, or none does."""


Items = Callable[[int], Refit]
"""Gives item i, from i alone. It travels to workers: use a dataclass with `__call__`."""


@dataclass(frozen=True)
class RefitJob:
    problem: FitProblem
    items: Items
    lanes: int
    settings: SearchSettings
    about: np.ndarray
    """Values near which the refits run."""

    @cached_property
    def _minimise(self) -> Callable[..., SearchResults]:
        """Every item of a batch holds the same parameters."""
        return minimiser(self.problem, self.about, self.items(0).free, NEAR)

    @computing()
    def run(self, items: range) -> pd.DataFrame:
        problem, space = self.problem, self.problem.space
        refits = [self.items(item) for item in items]
        starts = np.array([refit.start for refit in refits])
        free = np.array([np.broadcast_to(refit.free, starts.shape[1]) for refit in refits])
        padded, like = problem.padded_for_search, [x.targets or problem.targets for x in refits]
        data: Any = padded.targets(problem.targets)
        if refits[0].targets is not None:
            data = PerStart(lambda index: padded.targets(like[index]))
        found = self._minimise(
            padded.objective,
            data,
            space.coordinates(starts, inside=free),
            lanes=self.lanes,
            free=free,
            settings=self.settings,
            report=progress.advance,
        )
        values = np.where(free, space.values(found.coordinates), starts)
        if problem.is_criterion_and_priors:
            priors = problem.objective.priors
            each = zip(like, values[:, None], strict=True)
            penalty = [priors.about(x).penalty(row, x.typical_square)[0] for x, row in each]
            criterion = np.maximum(found.value - penalty, 0)
        else:
            criterion = problem.criterion(values, found.value, self.lanes, like)
        head = {
            "criterion": criterion,
            "objective": found.value,
            "status": pd.array(found.status, dtype="str"),
            "evaluations": found.evaluations,
        }
        return pd.DataFrame(head | dict(zip(problem.names, values.T, strict=True)))


def run_refits(
    solution: Solution,
    kind: str,
    items: Items,
    count: int,
    *,
    identity: Mapping[str, Any],
    execution: Execution,
    batch_size: int | None = None,
    settings: SearchSettings = FROM_NEARBY,
    problem: FitProblem | None = None,
    label: str = "Refits",
) -> pd.DataFrame:
    """The finished refits in order: `item`, `criterion`, `objective` (NaN if it failed), `status`,
    `evaluations`, and the values by parameter name. Fewer than `count` while other shards run.

    `identity` holds whatever decides item i, besides the fit: a larger `count` extends the batch.
    `problem` is by default the fit's own.
    """
    about = solution.values if problem is None else items(0).start
    problem = problem or solution.problem
    layout = problem.spec.layout
    own_data = count > 0 and items(0).targets is not None
    width = sizes.search_width(problem, execution, batch_size, count, own_data=own_data)
    store = batch_store(solution, kind, {**identity, "search": settings.identity}, width)
    if store is None and execution.shard is not None:
        advice = "Give every shard the same fit's folder, which it can write to."
        raise input_error("needs a folder for the shards to share", "shard", advice)
    lanes, execution = width.resumed(store), width.execution
    rows = run_batch(
        RefitJob(problem, items, lanes, settings, about),
        count,
        chunk_size=sizes.chunk_size(count, lanes, execution),
        store=store,
        execution=execution,
        label=label,
        quick=sizes.is_quick(layout, count),
    )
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
