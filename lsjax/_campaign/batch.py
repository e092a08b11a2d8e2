"""The one way to run, store and resume a batch of independent items."""

import contextlib
import errno
import re
import signal
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsjax._campaign import machine
from lsjax._campaign.chunks import as_table, combine
from lsjax._campaign.cluster import require_dask, run_on_cluster
from lsjax._campaign.here import run_here
from lsjax._campaign.job import Finished, Job
from lsjax._campaign.local import keeping_workers, run_locally
from lsjax._campaign.progress import Progress
from lsjax._campaign.store import Store
from lsjax._support import nvidia
from lsjax._support.mistakes import InputProblems, input_error, listed, require_count
from lsjax._support.resources import usable_cores, usable_memory

if TYPE_CHECKING:
    from distributed import Client

_MOST_ITEMS = 999_999_999
_SHARD = re.compile(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*")

Tell = Callable[[str], None]


@dataclass(frozen=True)
class Execution:
    """Where a batch runs, and how wide. Only its `batch_size` changes the rows, by rounding."""

    workers: int | None = None
    scheduler: "str | Client | None" = None
    shard: str | None = None
    batch_size: int | None = None
    is_small: bool = False
    """Whether the work is too little for a card to pay."""

    def __post_init__(self) -> None:
        with InputProblems() as problems:
            for check in (self._check_workers, self._check_scheduler, self.part):
                problems.check(check)

    def part(self) -> tuple[int, int]:
        """This run's shard, from 1, and the number of shards."""
        if self.shard is None:
            return 1, 1
        found = _SHARD.fullmatch(str(self.shard))
        if not found or not 1 <= int(found[1]) <= int(found[2]):
            cause = f"must be I/N with I from 1 to N, not {self.shard!r}"
            raise input_error(cause, "shard", "The first of eight shards is 1/8.")
        return int(found[1]), int(found[2])

    @property
    def cards(self) -> list[str]:
        """Those of this machine that its workers take. Small work takes none, unless asked to."""
        nvidia.require_requested_gpus()
        return [] if self.is_small and not nvidia.gpu_request() else nvidia.usable_gpus()

    def _check_workers(self) -> None:
        if self.workers is None:
            return
        require_count("workers", self.workers)
        if self.scheduler is not None:
            advice = "Leave it out: the cluster has its own workers."
            raise input_error("cannot be combined with a scheduler", "workers", advice)

    def _check_scheduler(self) -> None:
        if self.scheduler is None:
            return
        client = require_dask().Client
        if not isinstance(self.scheduler, str | client) or not str(self.scheduler).strip():
            cause = f"must be an address or a Dask Client, not {self.scheduler!r}"
            raise input_error(cause, "scheduler")
        if getattr(self.scheduler, "status", "running") != "running":
            raise input_error("this Dask Client is closed", "scheduler", "Make a new one.")


DEVICE = "Device"
"""The label of the question that a worker is asked before any work."""


def run_batch(
    job: Job,
    count: int,
    chunk_size: int,
    store: Store | None,
    execution: Execution,
    label: str,
    quick: bool = False,
    columns: list[str] | None = None,
) -> pd.DataFrame:
    """Run the items of `range(count)` that are not stored yet, or this shard's share of them.

    Returns every finished row in order, with `item` first: fewer than `count` while other
    shards are unfinished, and more if an earlier run asked for more. `quick` says that the
    work is too small to be worth starting processes for, unless the user asked for them.
    From a store, only the `columns` are read back, if they are given.
    """
    require_count(label, count, 0, _MOST_ITEMS)
    require_count("chunk_size", chunk_size)
    if store is None and execution.shard is not None:
        advice = "Give every shard the same --out."
        raise input_error("needs a folder for the shards to share", "shard", advice)
    with _stopping_clearly(store, count, label):
        chunks, share = _missing_chunks(int(count), int(chunk_size), store, execution)
        tables = []
        if chunks:
            title = label if execution.shard is None else f"{label}, shard {execution.shard}"
            saved = share - sum(map(len, chunks))
            with keeping_workers() as pool, Progress(title, share, saved) as progress:
                tell = partial(progress.note_once, said=pool.said)
                if store is not None and saved:
                    progress.note(f"Resuming: {saved:,} already saved in {store.folder}.")
                if store is not None and store.damaged:
                    damaged = len(store.damaged)
                    progress.note(f"Damaged chunks set aside, to be run again: {damaged}.")
                waiting = _unless_stored(chunks, store, progress)
                running = _run(job, waiting, len(chunks), execution, progress, quick)
                with contextlib.closing(running):
                    for items, rows in running:
                        _record_device(rows.attrs.pop("device"), store, tell)
                        if store is None:
                            tables.append(as_table(items, rows))
                        else:
                            store.write(items, as_table(items, rows))
                        progress.advance(len(items), items)
        return combine(tables) if store is None else store.read(columns)


def _missing_chunks(
    count: int, size: int, store: Store | None, execution: Execution
) -> tuple[list[range], int]:
    """The chunks left to run, and how many items this shard has in all."""
    missing = np.ones(count, dtype=bool)
    if store is not None:
        store.request(count)
        for items in store.finished():
            missing[items.start : items.stop] = False
        store.tidy()
    shard, shards = execution.part()
    chunks: list[range] = []
    share = 0
    for first in range((shard - 1) * size, count, shards * size):
        block = missing[first : first + size]
        edges = (first + np.flatnonzero(np.diff(block, prepend=False, append=False))).tolist()
        chunks += map(range, edges[::2], edges[1::2])
        share += len(block)
    return chunks, share


def _unless_stored(chunks: list[range], store: Store | None, progress: Progress) -> Iterator[range]:
    """Skip what another run in the same folder has finished in the meantime."""
    for items in chunks:
        if store is not None and store.holds(items):
            progress.advance(len(items))
        else:
            yield items


def _run(
    job: Job, chunks: Iterator[range], count: int, where: Execution, progress: Progress, quick: bool
) -> Finished:
    if where.scheduler is not None:
        yield from run_on_cluster(job, chunks, progress, where.scheduler)
        return
    with keeping_workers() as pool:
        gpus, tell = where.cards, partial(progress.note_once, said=pool.said)
        if nvidia.may_use_cuda() and not nvidia.usable_gpus():
            tell("JAX has its CUDA plugin, but no card was found: this runs on the CPU.")
        wanted = where.workers or len(gpus) or (1 if quick else usable_cores())
        workers = _within_memory(wanted, count, tell)
        is_free = where.workers is None or (where.workers == 1 and quick)
        alone = is_free and min(workers, count) == 1 and not pool.idle
        if alone and not gpus and (quick or machine.rounds_like_a_worker()):
            yield from run_here(job, chunks, progress)
        else:
            yield from run_locally(job, chunks, progress, pool, workers, gpus)


def _within_memory(workers: int, chunk_count: int, tell: Tell) -> int:
    """One worker too many would have the whole job killed."""
    memory = usable_memory()
    most, needed = machine.workers_within(memory), min(workers, chunk_count)
    if most < needed:
        need = f"about {machine.memory_for(needed) / 2**30:.1f} GiB of memory"
        allowed = f"{memory / 2**30:.1f} GiB are allowed"
        tell(f"Workers: {most} instead of {needed}, which would need {need}. {allowed}.")
    return min(workers, most)


def _record_device(device: str, store: Store | None, tell: Tell) -> None:
    """Any device but a lone CPU is also named."""
    if others := [] if store is None else store.record_device(device):
        elsewhere = f"Other chunks were computed on {listed(others)}, which may round differently."
        tell(f"Computed on {device}. {elsewhere}")
    elif device != "cpu":
        tell(f"Computed on {device}.")


@contextlib.contextmanager
def _stopping_clearly(store: Store | None, count: int, label: str) -> Iterator[None]:
    """Whatever stops the batch, say what is saved and how to go on."""
    try:
        with _sigterm_as_interrupt():
            yield
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"Stopped. {_what_is_saved(store, count, label)}") from None
    except (ChildProcessError, ConnectionError) as error:
        raise type(error)(f"{error} {_what_is_saved(store, count, label)}") from error
    except RuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        advice = f"Give a smaller one. {_what_is_saved(store, count, label)}"
        raise input_error("the device ran out of memory", "batch_size", advice) from error
    except OSError as error:
        if store is None or error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        cause = f"{error.strerror}: make room first. {_what_is_saved(store, count, label)}"
        raise OSError(error.errno, cause, str(store.folder)) from error


def _what_is_saved(store: Store | None, count: int, label: str) -> str:
    if label == DEVICE:
        return "This run had not begun its work, and changed nothing."
    if store is None:
        return "Nothing is saved: with an output folder (--out), a stopped run can be resumed."
    saved = len({item for items in store.finished() for item in items if item < count})
    where = f"{saved:,} of {count:,} are saved in {store.folder} ({label})"
    return f"{where}. Run the same command again to resume."


@contextlib.contextmanager
def _sigterm_as_interrupt() -> Iterator[None]:
    """A program that handles SIGTERM itself keeps its handler."""
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
