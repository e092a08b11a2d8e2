import subprocess
import sys

import pytest

PAINTING = """
import time
from functools import partial

import pandas as pd
import psutil

from lsjax._report import figures, painter
from lsjax._workflow.report.plots import waterfall

painter.usable_cores = lambda: 2
painter.start()
(process,) = psutil.Process().children()
starts = pd.DataFrame({"objective": [1.0, 2.0, 4.0], "optimum": [1, 2, 3], "status": "converged"})
plots = [partial(waterfall, starts), partial(waterfall, starts[:2])]
expected = [figures.to_png(plot) for plot in plots]
while len(process.children()) < 2:
    time.sleep(0.05)
family = [process, *process.children()]
"""


@pytest.mark.skipif(sys.platform != "linux", reason="a fork")
@pytest.mark.parametrize(
    "then",
    [
        "del figures.to_png; assert painter.pictures(plots) == expected",
        "process.kill(); assert painter.pictures(plots) == expected",
        "family[1].kill(); assert painter.pictures(plots) == expected",
        "painter._waiting.pop().close()",
    ],
    ids=["draws them in order", "dies", "loses a helper", "is never asked"],
)
def test_the_painter_loses_no_picture_and_leaves_no_process(then):
    ended = """
def running(own):
    try:
        return own.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False

while any(map(running, family)):
    time.sleep(0.05)
"""
    subprocess.run([sys.executable, "-c", PAINTING + then + ended], check=True, timeout=120)


def test_a_fit_and_its_plots_are_loaded_without_the_slowest_libraries():
    code = (
        "import sys, lsjax._workflow.fit, lsjax._report.fishery_plots, lsjax._report.series_plots\n"
        "from lsjax._workflow.report import plots, status_plots\n"
        "print(*{'matplotlib', 'scipy.stats', 'jax'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["jax"]
