"""A second process that turns a command's plots into pictures.

It loads matplotlib while the command computes, and on Linux shares the plots among the cores. It
only saves time: if it is absent or fails, the command draws them itself.
"""

import contextlib
import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import TYPE_CHECKING

from lsjax._allowance import usable_cores
from lsjax._processes import collect_seldom, start_module

if TYPE_CHECKING:
    from lsjax._report.figures import Plot

_MOST_CORES = 4
_waiting: list["subprocess.Popen[bytes]"] = []


def start() -> None:
    """It serves the next call of `pictures`, and ends with this process."""
    if usable_cores() > 1:
        with contextlib.suppress(OSError):
            one_thread = {"OPENBLAS_NUM_THREADS": "1"}
            _waiting.append(start_module([__name__], one_thread, stderr=subprocess.DEVNULL))


def pictures(plots: "list[Plot]") -> list[bytes]:
    from lsjax._report import figures

    if _waiting:
        process = _waiting.pop()
        with contextlib.suppress(Exception):  # drawing them here then raises it, if it is real
            return pickle.loads(process.communicate(pickle.dumps(plots))[0])
    return [figures.to_png(plot) for plot in plots]


def _serve() -> None:
    collect_seldom()
    from lsjax._report import figures

    figures.to_png(lambda: figures.panels()[0])  # loads the fonts and the renderer
    plots = pickle.load(sys.stdin.buffer)
    if sys.platform == "linux":  # a fork is safe here, as this process runs no JAX
        forking = multiprocessing.get_context("fork")
        with ProcessPoolExecutor(min(usable_cores(), _MOST_CORES), forking) as pool:
            drawn = list(pool.map(figures.to_png, plots))
    else:
        drawn = [figures.to_png(plot) for plot in plots]
    pickle.dump(drawn, sys.stdout.buffer)


if __name__ == "__main__":
    _serve()
