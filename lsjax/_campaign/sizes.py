"""The sizes in which a batch of model runs is cut."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from lsjax._campaign import machine, progress
from lsjax._campaign.batch import DEVICE, Execution, run_batch
from lsjax._campaign.store import Store
from lsjax._engine.devices import current_device
from lsjax._engine.fishery import Layout
from lsjax._engine.runtime import computing
from lsjax._fitting.lanes import MOST_LANES, default_lanes, gpu_lanes, narrow, search_bytes
from lsjax._fitting.problem import FitProblem
from lsjax._fitting.riccati import is_compact
from lsjax._support import nvidia
from lsjax._support.mistakes import input_error, require_count
from lsjax._support.resources import usable_cores

_MOST_TURNS_IN_A_CHUNK = 4
_WORKERS_ASSUMED_IN_A_SHARD = 4
_WORKERS_ASSUMED_IN_A_CLUSTER = 16
_USUAL_LANES = 64
_QUICK_CELLS, _QUICK_UNKNOWNS = 1e6, 1000
USABLE_SHARE = 0.8  # of a card's memory, which does not stay in one piece
_UNKNOWN_MEMORY = 8 * 2**30

# A search of 300 evaluations, on a Xeon's core and an H100, by `benchmarks/gpu.py --card`.
_CORE_SECONDS_PER_CELL = 6e-6
_GPU_SECONDS_PER_STEP = 0.017
_GPU_SECONDS_TO_START = 30


@dataclass(frozen=True)
class Width:
    """How many items a worker runs at once."""

    lanes: int
    on_gpu: bool
    is_given: bool
    count: int
    execution: Execution
    """Where the items are to run, which for little work is the CPU."""

    @property
    def settings(self) -> dict[str, Any]:
        """For a store to keep."""
        return {"batch_size": self.lanes, "batch_size_for": "GPU" if self.on_gpu else "CPU"}

    def resumed(self, store: Store | None) -> int:
        """The store's own number, which gives the same rounding. It is replaced if it was for the
        other kind of device, or on a GPU for a campaign that has since outgrown it."""
        if store is None or self.is_given:
            return self.lanes
        stored, device = store.settings["batch_size"], store.settings.get("batch_size_for", "CPU")
        if device != self.settings["batch_size_for"]:
            reason = f"chosen for a {device}"
        elif self.on_gpu and 0 < store.requested < self.count and stored < self.lanes:
            reason = f"chosen for a campaign of {store.requested:,}"
        else:
            return stored
        store.change_settings(self.settings)
        if stored != self.lanes:
            progress.say(
                f"Batch size: {self.lanes:,} instead of {stored:,}, which was {reason}. That "
                "changes the rounding of what is left to run. --batch-size sets it."
            )
        return self.lanes


@dataclass(frozen=True)
class _AskDevice:
    layout: Layout
    parameters: int
    count: int
    sharing: int
    """The workers on one card."""
    given: int | None
    needs: Callable[[int], int] | None

    @computing()
    def run(self, items: range) -> pd.DataFrame:
        on_gpu = current_device().platform != "cpu"
        lanes = self._on_gpu() if on_gpu else default_lanes(self.layout, self.parameters)
        return pd.DataFrame({"lanes": [self.given or lanes], "on_gpu": [on_gpu]})

    def _on_gpu(self) -> int:
        memory = (current_device().memory_stats() or {}).get("bytes_limit", _UNKNOWN_MEMORY)
        memory *= USABLE_SHARE / self.sharing
        lanes = self.given or gpu_lanes(self.layout, self.parameters, self.count, memory)
        while self.needs is not None and (needed := self.needs(lanes)) > memory:
            fitting = min(lanes - 1, int(USABLE_SHARE * lanes * memory / needed))
            if self.given or lanes == 1:
                sizes = f"{needed / 2**30:.3g} GiB of the card, and has {memory / 2**30:.3g}"
                advice = f"Try {fitting:,}." if fitting else "Use a larger card, or the CPU."
                raise input_error(f"a batch of {lanes:,} needs {sizes}", "batch_size", advice)
            lanes = max(fitting, 1)
        return lanes


def choose_width(
    layout: Layout,
    parameters: int,
    execution: Execution,
    count: int,
    searches: float | None = None,
    needs: Callable[[int], int] | None = None,
) -> Width:
    """The user's batch size, or the one that suits `count` items on the device of a worker.

    The items cost as much as so many `searches`, by default one each. `needs` gives the bytes
    that the program takes on the device, for a number of lanes.
    """
    if (batch_size := execution.batch_size) is not None:
        require_count("batch_size", batch_size, most=MOST_LANES)
    searches = count if searches is None else searches
    local, shards = execution.scheduler is None, execution.part()[1]
    if local and execution.cards:
        is_small = _is_too_little_for_a_card(layout, searches / shards)
        if not (execution := replace(execution, is_small=is_small)).cards:
            progress.say(
                "This is too little work for a GPU to pay, so it runs on the CPU. "
                f"{nvidia.PLATFORMS}=cuda,cpu runs it on the GPU."
            )
    cards = len(execution.cards) if local else 0
    workers = (execution.workers or cards) if cards else 1
    given = None if batch_size is None else int(batch_size)
    share, sharing = math.ceil(count / shards / workers), math.ceil(workers / max(cards, 1))
    job = _AskDevice(layout, parameters, share, sharing, given, needs)
    if local and not cards:
        answer = job.run(range(1))
    else:
        with progress.listening(lambda count: None):
            whole = replace(execution, shard=None)
            answer = run_batch(job, 1, chunk_size=1, store=None, execution=whole, label=DEVICE)
    lanes, on_gpu = int(answer["lanes"][0]), bool(answer["on_gpu"][0])
    return Width(lanes, on_gpu, given is not None, count, execution)


def search_width(
    problem: FitProblem, execution: Execution, count: int, usual: int = 0, own_data: bool = False
) -> Width:
    """For `count` searches. A CPU takes the `usual` lanes, such as those of an earlier fit whose
    program it has compiled, unless they are more than would suit it. Searches that each have their
    `own_data`, or take Newton's steps, are other programs, whose memory is only estimated.

    A large state-space model's algebra is NumPy's, so it needs cores and has no use for a card.
    """
    layout = problem.spec.layout
    needs = None if own_data or problem.has_deviations else partial(search_bytes, problem)
    searches = 0 if problem.has_deviations and not is_compact(problem.objective) else count
    width = choose_width(layout, len(problem.names), execution, count, searches, needs)
    if width.on_gpu or width.is_given:
        return width
    lanes = narrow(width.lanes) if problem.conventions.whitened else width.lanes
    return replace(width, lanes=min(usual or lanes, lanes))


def _is_too_little_for_a_card(layout: Layout, searches: float) -> bool:
    """A GPU takes a time to compile and to launch its kernels, however few lanes it has."""
    steps = layout.years * layout.periods
    on_cores = searches * steps * layout.rows * _CORE_SECONDS_PER_CELL / usable_cores()
    return on_cores < _GPU_SECONDS_TO_START + steps * _GPU_SECONDS_PER_STEP


def chunk_size(count: int, lanes: int, execution: Execution) -> int:
    """For searches. A longer chunk keeps lanes busier, and a shorter one loses less to a kill.

    Shards must agree on it, so for them it does not depend on the machine.
    """
    shards = execution.part()[1]
    if execution.shard is not None:
        asked, workers = shards, shards * _WORKERS_ASSUMED_IN_A_SHARD
    elif execution.scheduler is not None:
        asked, workers = 1, _WORKERS_ASSUMED_IN_A_CLUSTER
    else:
        asked = execution.workers or 1
        workers = execution.workers or machine.default_workers(execution.cards)
    if count < asked * lanes and asked > 1:
        return math.ceil(count / asked)
    return lanes * min(max(count // (lanes * workers), 1), _MOST_TURNS_IN_A_CHUNK)


def search_chunk_size(
    problem: FitProblem, count: int, lanes: int, execution: Execution, by_newton: bool
) -> int:
    """The searches in a chunk. Each of a large model by Newton's steps is worth saving alone."""
    is_slow = by_newton and not is_compact(problem.objective)
    return 1 if is_slow else chunk_size(count, lanes, execution)


def are_quick(problem: FitProblem, searches: int) -> bool:
    """As `is_quick`. The algebra of many unknowns takes long however short the model's run is."""
    return len(problem.names) <= _QUICK_UNKNOWNS and is_quick(problem.spec.layout, searches)


def is_quick(layout: Layout, searches: float, least: int = _USUAL_LANES) -> bool:
    """Whether so many searches take less time than starting workers would.

    Fewer than `least` take no less time, as idle lanes are computed too.
    """
    return layout.years * layout.periods * layout.rows * max(searches, least) < _QUICK_CELLS
