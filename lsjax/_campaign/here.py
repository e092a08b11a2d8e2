"""Running chunks in this process."""

import queue
import threading
from collections.abc import Iterator
from typing import Any

from lsjax._campaign.job import Finished, Job, next_event
from lsjax._campaign.progress import Progress, listening


class _Abandoned(BaseException):
    """Ends a job whose rows nobody waits for any more."""


def run_here(job: Job, chunks: Iterator[range], progress: Progress) -> Finished:
    """The job runs in a thread, because Python handles no signal while compiled code runs."""
    events: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
    abandoned = threading.Event()

    def report(count: float) -> None:
        if abandoned.is_set():
            raise _Abandoned
        events.put(("advance", count))

    def work(items: range) -> None:
        try:
            with listening(report):
                events.put(("rows", job.run(items)))
        except BaseException as error:
            events.put(("error", error))

    try:
        for items in chunks:
            threading.Thread(target=work, args=(items,), name="lsjax-job", daemon=True).start()
            kind, value = next_event(events, progress)
            while kind == "advance":
                progress.advance_within(items, value)
                kind, value = next_event(events, progress)
            if kind == "error":
                raise value
            yield items, value
    finally:
        abandoned.set()
