"""Fits of many parameters, whose starts stop early and whose best are finished."""

import shutil

import jax
import numpy as np
import pandas as pd
import pytest

import lsjax
from lsjax._fitting.lanes import search_bytes
from lsjax._fitting.objective import SearchObjective
from lsjax._fitting.starts import Starts

pytestmark = pytest.mark.usefixtures("optimised_search")

OPTIONS = {"starts": 20, "seed": 1, "batch_size": 8, "rounds": 1}


@pytest.fixture(scope="module")
def wide():
    """Four stocks and eight gears: 72 free parameters."""
    random = np.random.default_rng(0)
    stocks = {
        f"s{n}": {"capacity": 1e6, "growth": random.uniform(0.6, 1.5), "price": 3.0}
        for n in range(4)
    }
    tactics = {
        f"g{n}": {
            "stratum": f"g{n}",
            "cost": 20.0,
            "catches": {
                name: {"catchability": random.uniform(1e-5, 4e-5), "inaccessible": 0.2}
                for name in stocks
            },
        }
        for n in range(8)
    }
    units = {"logistic": {"before": 60.0, "after": 260.0, "midpoint": 2005.0, "rate": 1.0}}
    fleet = {"units": units, "trips_per_year": 200.0, "inertia": 0.4, "sensitivity": 0.01}
    free = ["stocks.*.growth", "stocks.*.capacity"]
    free += [f"tactics.*.catches.*.{name}" for name in ("catchability", "inaccessible")]
    model = {
        "format": 1,
        "time": {"start": 2001, "end": 2010, "steps_per_year": 4},
        "stocks": stocks,
        "tactics": tactics,
        "strategies": {"village": {**fleet, "tactics": list(tactics)}},
        "fit": {"free": {path: {} for path in free}, "first_start": "drawn", "transform": "log1p"},
    }
    return model, lsjax.simulate(model, effort_noise=0.1, cpue_noise=0.2).observations


@pytest.fixture(scope="module")
def fit(wide, tmp_path_factory):
    return lsjax.fit(*wide, **OPTIONS, out=tmp_path_factory.mktemp("large") / "fit")


def test_it_ends_as_low_as_starts_that_run_to_their_end_with_fewer_evaluations(wide, fit):
    full = lsjax.fit(*wide, **{**OPTIONS, "rounds": 0, "tolerance": 1e-4})
    assert full.rounds.empty and set(fit.rounds["step"]) == {"finish", "round", "polish"}
    assert fit.starts["evaluations"].median() < 0.7 * full.starts["evaluations"].median()
    assert fit.criterion <= full.criterion * (1 + 5e-4)


def test_fewer_starts_are_the_same_and_are_finished_without_rounds(wide, fit):
    few = lsjax.fit(*wide, **{**OPTIONS, "starts": 3, "rounds": 0})
    starts = few.starts.set_index("start")
    pd.testing.assert_frame_equal(
        starts, fit.starts.set_index("start").loc[starts.index], check_exact=True
    )
    assert set(few.rounds["step"]) == {"finish"} and few.criterion < starts["criterion"].min()


def test_a_fit_that_is_cut_short_ends_the_same(wide, fit, tmp_path):
    cut = shutil.copytree(fit.folder, tmp_path / "cut")
    for lost in sorted((cut / "rounds").iterdir())[1:]:
        shutil.rmtree(lost)
    next(cut.glob("chunks/*.parquet")).unlink()
    again = lsjax.fit(*wide, **OPTIONS, out=cut)
    for name in ("starts", "rounds"):
        pd.testing.assert_frame_equal(again.tables[name], fit.tables[name], check_exact=True)


def test_the_program_that_is_sized_for_a_card_is_the_one_that_runs(fit, caplog, monkeypatch):
    monkeypatch.setattr(SearchObjective, "level", 0)
    problem = fit._solution.problem
    search_bytes(problem, 3)
    with jax.log_compiles():
        Starts(problem, 0, 3, stops_early=True).search(range(3), lambda count: None)
        assert "compilation of jit(advance)" not in caplog.text
        search_bytes(problem, 2)
        assert "compilation of jit(advance)" in caplog.text


def test_among_many_optima_every_start_is_run_in_full(wide, fit, monkeypatch):
    monkeypatch.setattr("lsjax._fitting.populations.share_an_optimum", lambda populations: False)
    rugged = lsjax.fit(*wide, **OPTIONS)
    in_full = rugged.rounds.query("step == 'starts_in_full'")
    assert in_full["searches"].sum() == OPTIONS["starts"]
    assert in_full["evaluations"].sum() > 1.3 * fit.starts["evaluations"].sum()
    assert rugged.criterion == pytest.approx(fit.criterion, rel=1e-4)
