import shutil

import numpy as np
import pytest
from scipy import optimize

import lsjax
from lsjax._inference.resampling import Resampled
from lsjax._inference.solution import as_solution
from lsjax._trust.bootstrap.bootstrap import bootstrap_values
from tests.trust import trusted
from tests.trust.trusted import CAPACITY, CATCHABILITY, GROWTH, LANES


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return trusted.fitted(out=tmp_path_factory.mktemp("intervals") / "fit").folder


def half_widths(result):
    own = result.estimates.set_index("path")
    return np.log(own["high"] / own["low"]) / 2


def test_a_profile_matches_scipy_on_an_independent_model():
    fit = trusted.well_posed()
    result = lsjax.profile(fit, f"{GROWTH}=0.5:0.75", points=4, batch_size=LANES)
    observed = fit.fitted.query("stock != ''")["observed_scaled"].to_numpy()
    np.testing.assert_allclose(result.profile[GROWTH], np.geomspace(0.5, 0.75, 4))
    for growth, criterion in zip(result.profile[GROWTH], result.profile["criterion"], strict=True):
        found = optimize.least_squares(
            lambda x, r: trusted.log_cpue(np.insert(x, 1, np.log(r))) - observed,
            trusted.best_logs(fit)[[0, 2]],
            args=[growth],
        )
        assert criterion == pytest.approx(2 * found.cost / observed.var() / len(observed), rel=1e-4)


def test_every_interval_agrees_where_the_model_is_nearly_linear():
    fit = trusted.fitted(table=trusted.data(trusted.errors(1, 0.01, 0.6)))
    expected = half_widths(lsjax.identify(fit))
    profile = lsjax.profile(fit, GROWTH, batch_size=LANES)
    assert profile.closed
    assert half_widths(profile)[GROWTH] == pytest.approx(expected[GROWTH], rel=0.02)
    for method in ("block", "parametric"):
        result = lsjax.bootstrap(fit, method=method, replicates=240, batch_size=LANES)
        np.testing.assert_allclose(half_widths(result), expected, rtol=0.25)
    # Chi-squared, as if the errors were independent, would cut far lower.
    assert profile.cut_off > 2 * 3.84 * fit.criterion / trusted.YEARS


def test_the_profile_of_a_ridge_stays_open_and_its_bootstrap_gives_no_interval():
    profile = lsjax.profile(trusted.ridge(), CAPACITY, points=7, batch_size=LANES)
    assert not profile.closed
    assert np.isnan(profile.estimates["high"].iloc[0])
    bootstrap = lsjax.bootstrap(trusted.ridge(), replicates=40, batch_size=LANES)
    assert np.isnan(half_widths(bootstrap)[CAPACITY])
    assert np.isnan(bootstrap.final.set_index("quantity").loc["biomass", "low"])
    checks = lsjax.diagnose(trusted.ridge()).checks.set_index("check")["status"]
    assert (checks["profile"], checks["bootstrap"]) == ("warn", "warn")


def test_a_profile_of_two_parameters_has_a_closed_region():
    result = lsjax.profile(trusted.well_posed(), [GROWTH, CATCHABILITY], points=7, batch_size=LANES)
    assert len(result.profile) == 49
    assert result.closed
    assert 1 < result.profile["inside"].sum() < 30
    assert list(result.figures()) == ["profile"]


def test_a_profile_ends_at_a_bound_and_notices_a_better_fit():
    bounded = trusted.fitted(trusted.model(free={GROWTH: {"max": 0.5}}))
    result = lsjax.profile(bounded, GROWTH, points=7, batch_size=LANES)
    assert result.estimates["low"].iloc[0] < result.estimates["high"].iloc[0] == 0.5
    unfinished = trusted.fitted(
        trusted.model().with_values({GROWTH: 0.7}), starts=1, rounds=0, max_evaluations=1
    )
    assert lsjax.profile(unfinished, CAPACITY, points=7, batch_size=LANES).better_fit


@pytest.mark.parametrize("method", ["block", "parametric"])
def test_resampled_errors_keep_their_size_and_memory(method):
    fitted = trusted.fitted(table=trusted.data(trusted.errors(1, 0.05, 0.6)))._solution
    items = Resampled.build(fitted, method, None, 0)
    observed = np.array([items.observed(np.random.default_rng(seed)) for seed in range(300)])
    points = items.draws.runs.points
    draws = (observed - fitted.predicted)[:, points] * items.draws.weights
    assert draws.var() == pytest.approx(items.draws.errors.variance[0], rel=0.15)
    memory = (draws[:, 1:] * draws[:, :-1]).mean() / draws.var()
    assert memory == pytest.approx(items.draws.errors.autocorrelation[0], abs=0.08)


def test_shards_and_an_extension_give_the_replicates_of_one_run(folder, tmp_path, cli):
    folder = shutil.copytree(folder, tmp_path / "fit")
    assert bootstrap_values(as_solution(folder)) is None
    command = ("bootstrap", folder, "--batch-size", LANES, "--json", "--replicates")
    assert cli(*command, 16, "--shard", "1/2").json["complete"] is False
    assert not (folder / "analyses").exists()
    record = cli(*command, 40).json
    assert record["refits"] == {"requested": 40, "finished": 40, "failed": 0}
    assert len(list((folder / "batches").iterdir())) == 1
    whole = trusted.well_posed()
    lsjax.bootstrap(whole, replicates=40, batch_size=LANES)
    np.testing.assert_array_equal(*map(bootstrap_values, (as_solution(folder), whole._solution)))
    assert "Small: bootstrap" in (folder / "report.html").read_text()


def test_too_few_replicates_give_no_interval():
    result = lsjax.bootstrap(trusted.well_posed(), replicates=8, batch_size=LANES)
    assert result.estimates["low"].isna().all()
    assert "needs 39 replicates" in result.notes[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["profile", "stocks.fish.grwth"], "Did you mean 'growth'"),
        (["profile", "stocks.fish.price"], "was not fitted"),
        (["profile", GROWTH, CAPACITY, CATCHABILITY], "one or two parameters"),
        (["profile", f"{GROWTH}=2:1"], "the lower first"),
        (["profile", f"{GROWTH}=0:1"], "inside its bounds"),
        (["profile", GROWTH, "--points", 1], "points"),
        (["bootstrap", "--level", 95], "between 0 and 1"),
        (["bootstrap", "--block-length", 50], "a third"),
        (["bootstrap", "--method", "parametric", "--block-length", 2], "only for"),
        (["identify", "--level", "nan"], "between 0 and 1"),
    ],
)
def test_mistakes_are_explained(folder, cli, arguments, message):
    run = cli(arguments[0], folder, *arguments[1:])
    assert run.code == 2
    assert message in run.err


def test_a_profile_that_misses_its_estimate_is_not_closed():
    result = lsjax.profile(trusted.well_posed(), f"{CAPACITY}=5e6:9e6", points=5, batch_size=8)
    assert not result.closed and result.estimates[["low", "high"]].isna().all(axis=None)
    assert any("misses its estimate" in note for note in result.notes)
