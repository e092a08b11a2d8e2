"""A second process that turns a command's plots into pictures, on Linux.

It loads matplotlib while the command computes, and shares the plots among the cores. It only saves
time: if it is absent or fails, the command draws them itself.
"""

import contextlib
import multiprocessing
import os
import sys
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING

from lsjax._allowance import usable_cores

if TYPE_CHECKING:
    from lsjax._report.figures import Plot

_MOST_CORES = 4
_waiting: list[Connection] = []


def start() -> None:
    """It serves the next call of `pictures`, and ends with this process. It is a fork, so that
    pandas is loaded once for both, and a fork is safe only before JAX is loaded."""
    if sys.platform != "linux" or usable_cores() == 1 or "jax" in sys.modules:
        return
    import lsjax._report.figures  # noqa: F401

    ours, theirs = multiprocessing.Pipe()
    with theirs, contextlib.suppress(OSError), warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of NumPy's idle threads
        if not os.fork():
            try:
                ours.close()
                _serve(theirs)
            finally:
                os._exit(0)
        _waiting.append(ours)


def pictures(plots: "list[Plot]") -> list[bytes]:
    from lsjax._report import figures

    if _waiting:
        # Drawing them here then raises the error, if it is real.
        with contextlib.suppress(Exception), _waiting.pop() as painter:
            painter.send(plots)
            return list(painter.recv())
    return [figures.to_png(plot) for plot in plots]


def _serve(command: Connection) -> None:
    from lsjax._report import figures

    for stream in range(3):  # whoever reads the command's output must not wait for this process
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    figures.to_png(lambda: figures.panels()[0])  # loads the fonts and the renderer
    cores, forking = min(usable_cores(), _MOST_CORES), multiprocessing.get_context("fork")
    with ProcessPoolExecutor(cores, forking, _follow, (command,)) as pool:
        pool.submit(int)  # the first task starts them all
        command.send(list(pool.map(figures.to_png, command.recv())))


def _follow(command: Connection) -> None:
    """If the painter is killed, its helpers neither keep the command waiting nor outlive it."""

    def end() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(0)

    command.close()
    threading.Thread(target=end, daemon=True).start()
