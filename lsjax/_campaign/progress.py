"""Progress on standard error: a bar on a terminal, and plain lines anywhere else."""

import contextlib
import sys
import time
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from datetime import timedelta
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    import rich.progress

_FIRST_LINE_SECONDS = 5.0
_LONGEST_SILENCE_SECONDS = 60.0

_listener: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)


def advance(count: float = 1) -> None:
    """Report that `count` more items, or a share of one, are done. Safe to call anywhere."""
    if listener := _listener.get():
        listener(count)


@contextlib.contextmanager
def listening(listener: Callable[[float], None]) -> Iterator[None]:
    """Pass this thread's calls of `advance` to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def say(text: str) -> None:
    """A line on standard error."""
    # A log on a full disk, or a closed pipe, is no reason to stop computing.
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(text, file=sys.stderr, flush=True)


class Progress:
    """`with Progress("Starts", 64) as progress: ... progress.advance(8)`.

    One that is opened inside another, or inside a job, shows nothing.
    """

    def __init__(self, label: str, total: int, done: int = 0) -> None:
        self._label, self._total = label, total
        self._done: float = done
        self._done_before = done
        self._running: dict[Hashable, float] = {}
        self._silent = _listener.get() is not None
        self._began = time.monotonic()
        self._next_line = _FIRST_LINE_SECONDS
        self._bar: rich.progress.Progress | None = None
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Self:
        if not self._silent and sys.stderr is not None and sys.stderr.isatty():
            self._bar = self._stack.enter_context(_bar())
            self._bar.add_task(self._label, total=self._total, completed=int(self._done))
        self._stack.enter_context(listening(self.advance))
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        self._stack.close()
        if error_type is None and self._bar is None:
            self.note(self._line())

    def advance(self, count: float = 1, part: Hashable = None) -> None:
        """Count finished items. They replace what `part` reported while it was running."""
        self._running.pop(part, None)
        self._done += count
        self.refresh()

    def advance_within(self, part: range, count: float) -> None:
        """Count work inside a chunk that is still running."""
        self._running[part] = min(self._running.get(part, 0) + count, len(part))
        self.refresh()

    def note(self, text: str) -> None:
        if self._bar is not None:
            self._bar.console.print(text, markup=False, highlight=False, emoji=False)
        elif not self._silent:
            say(text)

    def note_once(self, text: str, said: set[str]) -> None:
        if text not in said and not self._silent:
            said.add(text)
            self.note(text)

    def refresh(self) -> None:
        elapsed = time.monotonic() - self._began
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=self._reached())
        elif elapsed >= self._next_line:
            self._next_line = elapsed + min(elapsed, _LONGEST_SILENCE_SECONDS)
            self.note(self._line())

    def _reached(self) -> float:
        return min(self._done + sum(self._running.values()), self._total)

    def _line(self) -> str:
        elapsed, reached = time.monotonic() - self._began, self._reached()
        line = f"{self._label}: {int(reached + 1e-6):,} of {self._total:,} after {_clock(elapsed)}"
        if self._done_before < reached < self._total - 1e-6:
            left = elapsed * (self._total - reached) / (reached - self._done_before)
            line += f", about {_clock(left)} left"
        return line


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


def _bar() -> "rich.progress.Progress":
    from rich import console, progress

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=console.Console(stderr=True),
        redirect_stdout=False,
        refresh_per_second=4,
        speed_estimate_period=600,
    )
