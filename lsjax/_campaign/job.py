"""What a batch computes, and what every way of running it shares."""

import queue
import sys
from collections.abc import Callable, Generator
from typing import Protocol, TypeVar

import pandas as pd

from lsjax._campaign.progress import Progress

Finished = Generator[tuple[range, pd.DataFrame], None, None]
"""Chunks with their rows, as they finish. Closing the generator stops the work."""

_Event = TypeVar("_Event")
_WAKE_SECONDS = 0.2


class Job(Protocol):
    """A picklable piece of work. Each worker gets it once, and keeps it between chunks."""

    def run(self, items: range) -> pd.DataFrame:
        """One row for each item, in order. A row depends only on the job and its item.

        This runs in another thread or process: it inherits none of the caller's JAX contexts.
        """


def run_chunk(job: Job, items: range) -> pd.DataFrame:
    """The rows, with the name of the device that computed them in `attrs["device"]`."""
    rows = job.run(items)
    rows.attrs["device"] = "cpu"
    if "lsjax._engine.devices" in sys.modules:  # otherwise the job had no use for JAX
        from lsjax._engine.devices import device_name, own_device

        with own_device():
            rows.attrs["device"] = device_name()
    return rows


def next_event(
    events: "queue.SimpleQueue[_Event]",
    progress: Progress,
    meanwhile: Callable[[], None] = lambda: None,
) -> _Event:
    """Wait, but wake often: a signal that lands on another thread does not end a wait."""
    while True:
        try:
            return events.get(timeout=_WAKE_SECONDS)
        except queue.Empty:
            progress.refresh()
            meanwhile()
