import subprocess
import sys
from functools import partial

import pandas as pd
import pytest

from lsjax._report import figures, painter
from lsjax._workflow.report.plots import waterfall

STARTS = pd.DataFrame({"objective": [1.0, 2.0, 4.0], "optimum": [1, 2, 3], "status": "converged"})
PLOTS = [partial(waterfall, STARTS), partial(waterfall, STARTS[:2])]


@pytest.fixture
def process(monkeypatch):
    monkeypatch.setattr(painter, "usable_cores", lambda: 2)
    painter.start()
    with painter._waiting[-1] as started:
        yield started


def test_the_painter_draws_the_same_pictures_in_order(process, monkeypatch):
    expected = [figures.to_png(plot) for plot in PLOTS]
    monkeypatch.delattr(figures, "to_png")
    assert painter.pictures(PLOTS) == expected


def test_a_painter_that_dies_loses_no_picture(process):
    process.kill()
    assert painter.pictures(PLOTS[:1]) == [figures.to_png(PLOTS[0])]


def test_a_fit_and_its_plots_are_loaded_without_the_slowest_libraries():
    code = (
        "import sys, lsjax._workflow.fit, lsjax._report.fishery_plots, lsjax._report.series_plots\n"
        "from lsjax._workflow.report import plots, status_plots\n"
        "print(*{'matplotlib', 'scipy.stats', 'jax'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["jax"]
