import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lsjax
from lsjax._fitting.observation.deviance import Deviance
from lsjax._fitting.populations import Population, split
from lsjax._inference.solution import Solution
from tests import one_stock
from tests.models import EXAMPLES

pytestmark = pytest.mark.usefixtures("optimised_search")

FREE = {
    "stocks.*.capacity": {"min": 1e6, "max": 1e9},
    "stocks.*.growth": {"min": 0.05, "max": 5.0},
    "tactics.*.catches.*.catchability": {"min": 1e-8, "max": 1e-4},
    "tactics.tactic_1.catches.*.inaccessible": {"min": 0.0, "max": 1.0},
}


@pytest.fixture(scope="module")
def rugged():
    """Wide bounds, within which most starts end at a poor optimum, and a seed whose four all do."""
    fit = {"free": FREE, "weights": {"*.effort": 0.0}, "first_start": "drawn"}
    model = lsjax.load_model(EXAMPLES / "two_tactic" / "model.toml").with_sections(fit=fit)
    data = lsjax.simulate(model, cpue_noise=0.05).observations
    truth = lsjax.score(model, data).criterion
    seed = next(x for x in range(20) if run((model, data, x), rounds=0).criterion > truth)
    return model, data, seed


def run(rugged, **options):
    return lsjax.fit(*rugged[:2], **{"starts": 4, "seed": rugged[2], "batch_size": 16, **options})


@pytest.fixture(scope="module")
def fit(rugged, tmp_path_factory):
    return run(rugged, out=tmp_path_factory.mktemp("rounds") / "fit")


def verdict(fit):
    return lsjax.diagnose(fit).checks.set_index("check")["status"]["best_repeated"]


def test_rounds_find_what_the_starts_missed_and_leave_the_starts_alone(rugged, fit):
    alone, truth = run(rugged, rounds=0), lsjax.score(*rugged[:2]).criterion
    assert fit.criterion < truth < alone.criterion == alone.starts["criterion"].min()
    pd.testing.assert_frame_equal(fit.starts, alone.starts)
    assert alone.rounds.empty and fit.rounds["criterion"].min() == pytest.approx(
        fit.criterion, 1e-6
    )
    assert lsjax.score(fit.folder / "best.toml").criterion == pytest.approx(fit.criterion)
    assert lsjax.status(fit.folder).criterion == fit.criterion
    assert verdict(alone) != "pass" == verdict(fit)


def test_a_fit_that_is_cut_short_or_sharded_ends_the_same(rugged, tmp_path):
    short = {"rounds": 2, "max_evaluations": 100}
    fit = run(rugged, out=tmp_path / "cut", **short)
    for lost in sorted((fit.folder / "rounds").iterdir())[1:]:
        shutil.rmtree(lost)
    assert run(rugged, out=tmp_path / "shards", shard="2/2", **short).summary["rounds"] == 0
    for options in ({"out": fit.folder}, {"out": tmp_path / "shards", "shard": "1/2"}):
        again = run(rugged, **options, **short)
        assert again.parameters == fit.parameters
        pd.testing.assert_frame_equal(again.rounds, fit.rounds, check_exact=True)


def test_more_starts_keep_the_earlier_rounds(rugged, fit, tmp_path):
    more = run(rugged, starts=6, rounds=1, out=shutil.copytree(fit.folder, tmp_path / "more"))
    assert more.criterion <= fit.criterion
    assert set(more.rounds["lineage"]) >= {"0-1", "2-3", "0-2", "3-5"}


def test_the_ensemble_is_no_crowd_of_copies(fit):
    solution = fit._solution
    good = (solution.later["objective"] <= 1.005 * fit.criterion).sum()
    assert good > 20 > len(solution.equally_good)
    np.testing.assert_array_equal(solution.equally_good[0], solution.values)


def test_populations_that_do_not_meet_are_crossed(fit):
    solution = fit._solution
    ended = [Population.of(solution.problem, own, 0, solution.rows) for own in split(4)]
    ended = [
        replace(own, objective=np.array([x, 9.0]), agreed=False)
        for own, x in zip(ended, (1, 2), strict=True)
    ]
    cross = Population.crossed(ended)
    assert cross.starts == range(4) and cross.objective.tolist() == [1, 2, 9, 9]
    np.testing.assert_array_equal(cross.values[:2], [own.values[0] for own in ended])
    assert Population.crossed([ended[0], replace(ended[1], objective=ended[0].objective)]) is None


def test_more_evaluations_mend_a_refinement_that_ran_out(monkeypatch):
    """Under the deviance the best fit is refined, and one step cannot show convergence."""
    monkeypatch.setattr(Deviance, "conventions", Deviance.conventions._replace(newton_steps=1))
    short, longer = (
        lsjax.fit(one_stock.model(), one_stock.table(), starts=2, rounds=0, max_evaluations=most)
        for most in (3000, 600_000)
    )
    assert "--max-evaluations" in short.checks.set_index("check")["advice"]["search"]
    assert longer.checks.set_index("check")["status"]["search"] == "pass"


@pytest.mark.parametrize(("gain", "stays"), [(1e-12, True), (0.01, False)])
def test_only_a_real_gain_outdates_an_analysis(rugged, tmp_path, gain, stays):
    old = run(rugged, rounds=0, out=tmp_path / "fit")._solution
    lsjax.residuals(old.folder)
    better = old.rows.loc[[old.rows["objective"].idxmin()]].assign(start=4)
    better[["objective", *old.problem.names]] *= 1 - gain
    rows = pd.concat([old.rows, better], ignore_index=True)
    new = Solution.of(old.problem, old.observations, rows, old.later, 5, old.seed, 16, old.folder)
    assert (new.fingerprint == old.fingerprint) == stays


def test_starts_that_agree_take_one_round():
    fit = lsjax.fit(EXAMPLES / "two_tactic" / "model.toml", starts=16)
    assert fit.summary["rounds"] == 1


@pytest.mark.parametrize("count", [1, 2, 9, 63, 64, 70, 100, 4096])
def test_each_start_is_in_one_population_and_a_larger_campaign_keeps_them(count):
    assert [start for own in split(count) for start in own] == list(range(count))
    assert count < 64 or split(count)[:-1] == split(2**13)[: len(split(count)) - 1]
