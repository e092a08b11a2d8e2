"""A fit with deviations: its unknowns, its search, its draws and its stored form."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import lsjax
from lsjax._engine.devices import gpu_form
from lsjax._engine.runtime import computing
from lsjax._fitting import newton
from lsjax._fitting.process_error import StockYear
from tests import one_stock
from tests.fitting.test_sparse import fleets

FIXTURES = Path(__file__).parents[1] / "fixtures"


def index_table(years, seed=0):
    random, biomass, rows = np.random.default_rng(seed), 900.0, []
    for year in range(years):
        catch = biomass * 0.17 * (1.1 - np.cos(year / 4))
        rows.append((1950 + year, catch, biomass * random.lognormal(0, 0.15)))
        biomass = (biomass + 0.5 * biomass * (1 - biomass / 1000) - catch) * random.lognormal(
            0, 0.05
        )
    return pd.DataFrame(rows, columns=["year", "catch", "index"]), biomass / 1000


def started(table, **options):
    return lsjax.fit(lsjax.init(table).model, table, **options)


def test_tables_of_other_lengths_and_other_priors_trace_no_new_program():
    started(index_table(25)[0])
    traced = []

    def listen(event, duration, **labels):
        traced.extend([labels] * event.endswith("jaxpr_trace_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        table, truth = index_table(58, seed=1)
        last = started(table).last_year.iloc[0]
        started(index_table(12)[0])  # which is too short for priors on its status
        assert traced == []
        jax.jit(lambda x: x + 1)(1)
        assert traced
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert last["depletion_low"] < truth < last["depletion_high"]


def test_four_separate_starts_are_the_default_and_a_larger_campaign_resumes_whole(tmp_path):
    table, out = index_table(25)[0], tmp_path / "fit"
    few = started(table, out=out)
    assert len(few.starts) == 4 == few.starts["stocks.stock.growth"].nunique()
    more = started(table, starts=6, out=out)
    pd.testing.assert_frame_equal(more.starts.head(4), few.starts)
    assert more.starts["objective"].max() == pytest.approx(few.starts["objective"].min(), rel=0.05)
    max((out / "chunks").iterdir()).unlink()
    shutil.rmtree(out / "rounds")
    pd.testing.assert_frame_equal(started(table, out=out).starts, more.starts)


def test_newtons_steps_end_where_scipy_does_against_a_bound():
    raw = one_stock.model()
    raw["fit"]["free"]["stocks.cod.growth"] = {"min": 0.1, "max": 0.3}
    fit = lsjax.fit(raw, one_stock.table())
    assert fit.parameters["stocks.cod.growth"] == pytest.approx(0.3)
    objective = lsjax.objective(raw, one_stock.table())
    with computing():
        both = jax.jit(jax.value_and_grad(objective))
        found = optimize.minimize(both, objective.start, jac=True, method="BFGS")
    assert fit.objective == pytest.approx(found.fun, abs=0.01)


def test_a_quota_within_the_fitted_years_holds_the_fleet_back():
    raw = fleets(1, 8) | {"rules": {"at_quota": "stop"}}
    raw["fit"] |= {"known_catch": False, "free": {"*.*.*.*.*.*.level": {}}}
    free = lsjax.simulate(raw | {"fit": {}}).observations.query("year == 2006 and stock == 'a'")
    raw["quotas"] = {"a": {"from": 2006, "catch": (quota := free["catch"].sum() / 2)}}
    table = lsjax.simulate(raw | {"fit": {}}, effort_noise=0.03, cpue_noise=0.05).observations
    fit = lsjax.fit(raw, table, starts=2)
    run = lsjax.simulate(fit).observations
    assert run.query("year >= 2006 and stock == 'a'").groupby("year")[
        "catch"
    ].sum().tolist() == pytest.approx([quota] * 3, rel=1e-3)
    np.testing.assert_allclose(run["effort"], table["effort"], rtol=0.15)
    assert fit.stock_status.eval("biomass_low < biomass < biomass_high").all()


@pytest.mark.parametrize("periods", [1, 4])
def test_any_log_biomass_has_one_process_error_which_leads_close_to_it(periods):
    """Against small steps in plain NumPy, with all of a seasonal catch in the first period."""
    random = np.random.default_rng(periods)
    first, growth, shape = random.uniform([100, 0.1, 0.8], [900, 1, 3], (200, 3)).T
    catch, aim = first * random.uniform(0, 0.5, 200), first * random.lognormal(0, 0.15, 200)
    timing = None if periods == 1 else 0.5 / periods + 0 * first
    year = StockYear(np.log(1000), growth, shape, np.log(catch), timing, 0)
    extreme = np.log(aim) + random.normal(0, 4, 200)
    with computing():
        error = np.asarray(year.process_error(first, np.log(aim)))
        again = year.log_biomass(first, year.process_error(first, extreme))
    np.testing.assert_allclose(again, extreme, atol=1e-8)
    biomass = first
    for period in range(periods):
        biomass = biomass * np.exp(error / periods / 2)
        for _ in range(400):
            rate = growth * shape / 2 * (1 - (biomass / 1000) ** (shape - 1)) / (shape - 1)
            biomass = biomass + (rate * biomass / periods - catch * (period == 0)) / 400
        biomass = biomass * np.exp(error / periods / 2)
    assert (
        np.median(np.abs(np.log(biomass / aim))) < 0.03
        and np.abs(np.log(biomass / aim)).max() < 0.15
    )


@pytest.fixture(scope="module")
def hard_fished(tmp_path_factory):
    """A stock that is held near 5% of its capacity for 70 years."""
    random, biomass, rows = np.random.default_rng(0), 50.0, []
    for year in range(1950, 2020):
        biomass, catch = biomass * random.lognormal(0, 0.05), 0.0
        mortality = 0.76 * (biomass / 50) ** 0.3 * random.lognormal(0, 0.1)
        index = biomass * random.lognormal(0, 0.1)
        for _ in range(24):
            catch += mortality * biomass / 24
            biomass += (0.8 * (1 - biomass / 1000) - mortality) * biomass / 24
        rows.append((year, catch, index))
    table = pd.DataFrame(rows, columns=["year", "catch", "index"])
    raw = lsjax.init(table).model.to_dict()
    known = {
        "stocks.stock.depletion.2019": 0.05,
        "stocks.stock.growth": 0.8,
        "stocks.stock.peak": 0.5,
    }
    raw["fit"]["priors"] = {k: {"mean": x, "sd": 0.1, "scale": "log"} for k, x in known.items()}
    return lsjax.fit(raw, table, out=tmp_path_factory.mktemp("hard_fished") / "fit")


def test_the_best_model_of_a_hard_fished_stock_does_not_hang_on_its_last_digits(hard_fished):
    model, growth = lsjax.load_model(hard_fished.folder), "stocks.stock.growth"
    nudged = model.with_values({growth: model.parameters[growth] * (1 + 1e-12)})
    expected = hard_fished.stock_status["biomass"]
    np.testing.assert_allclose(lsjax.simulate(nudged).biomass["biomass"], expected, rtol=1e-9)
    raw = nudged.to_dict()
    del raw["stocks"]["stock"]["fitted_biomass"]
    assert abs(np.log(lsjax.simulate(raw).biomass["biomass"] / expected)).max() > 1
    changed = model.with_values(
        {"stocks.stock.deviations.2019": 0.1 + model.parameters["stocks.stock.deviations.2019"]}
    )
    assert 1.1 < lsjax.simulate(changed).biomass["biomass"].iloc[-1] / expected.iloc[-1] < 1.25


def test_the_objective_of_a_hard_fished_stock_is_well_conditioned_and_has_an_inverse(hard_fished):
    with computing():
        objective = lsjax.objective(hard_fished)
        jacobian = jax.jacfwd(objective.residuals)(objective.start)
        assert np.linalg.cond(jacobian.T @ jacobian) < 1e7
        x = objective.start + np.random.default_rng(0).normal(0, 0.02, len(objective.names))
        np.testing.assert_allclose(objective.vector(objective.values(x)), x, atol=1e-8)
        np.testing.assert_allclose(objective.vector({}), objective.start, atol=1e-8)
        changed = objective.values(objective.vector({"stocks.stock.deviations.2019": 0.3}))
        assert changed == pytest.approx(
            hard_fished.parameters | {"stocks.stock.deviations.2019": 0.3}
        )
        for values, message in (
            ({"stocks.stock.grwth": 1}, "growth"),
            ({"stocks.stock.growth": 9}, "to 3"),
        ):
            with pytest.raises(lsjax.InputError, match=message):
                objective.vector(values)


def test_status_forecast_and_comparison_read_the_same_draws(hard_fished):
    fit, draws = hard_fished, hard_fished.draws
    last = fit.last_year[["biomass_low", "biomass_high"]].to_numpy()[0]
    assert len(draws) >= 2000
    own = draws["stocks.stock.fitted_biomass.2019"].quantile([0.025, 0.975])
    np.testing.assert_allclose(own, last, rtol=0.02)
    bands = lsjax.scenarios(fit, until=2021).biomass.set_index("year")
    np.testing.assert_allclose(bands.loc[2019, ["low", "high"]].tolist(), own, rtol=0.005)
    compared = lsjax.compare(fit, fit, until=2021).forecasts.query("output == 'biomass.stock'")
    ends = compared.set_index("year").loc[[2019, 2020], ["low", "high"]].drop_duplicates()
    np.testing.assert_allclose(ends, bands.loc[[2019, 2020], ["low", "high"]], rtol=1e-6)


def test_a_bootstrap_changes_no_advice(tmp_path):
    before = lsjax.advice(fit := started(index_table(25)[0], out=tmp_path / "fit"))
    lsjax.bootstrap(fit, replicates=40)
    pd.testing.assert_frame_equal(lsjax.advice(fit.folder).catch_options, before.catch_options)


def test_lanes_end_as_single_searches_do():
    problem = started(index_table(25)[0])._solution.problem
    beginnings = [newton.Beginning(problem, row) for row in problem.drawn(0, range(3))]
    alone = newton.newton_searches(beginnings, newton.refining(problem, 80), 4)
    with gpu_form(True):
        together = newton.newton_searches(beginnings, newton.refining(problem, 80), 4)
    np.testing.assert_allclose(
        together[["objective", "laplace"]], alone[["objective", "laplace"]], atol=0.02
    )


@pytest.mark.parametrize("name", ["deviance", "fleets", "hard_fished"])
def test_a_fit_of_an_earlier_release_opens_with_its_estimates_and_extends(name, tmp_path):
    folder = Path(shutil.copytree(FIXTURES / f"format_1_{name}", tmp_path / "copy"))
    summary, fit = json.loads((folder / "summary.json").read_text()), lsjax.load_fit(folder)
    assert (fit.criterion, fit.parameters) == (summary["criterion"], summary["parameters"])
    stored = pd.read_csv(folder / "stock_status.csv")
    estimates = ["biomass", "depletion", "b_over_bmsy", "f_over_fmsy", "msy"]
    np.testing.assert_allclose(fit.stock_status[estimates], stored[estimates], rtol=1e-5)
    assert lsjax.score(folder / "best.toml").criterion == pytest.approx(fit.criterion, rel=1e-5)
    if name == "hard_fished":
        assert lsjax.scenarios(folder, ensemble="bootstrap").ensemble_size == 40
        assert lsjax.bootstrap(folder, replicates=44).replicates["objective"].count() == 44
    more = lsjax.fit(folder / "inputs" / "model.toml", starts=6, out=folder)
    pd.testing.assert_series_equal(
        more.starts["objective"].head(len(fit.starts)), fit.starts["objective"]
    )
    assert len(more.starts) == 6
    assert more.last_year["b_over_bmsy"].item() == pytest.approx(
        stored["b_over_bmsy"].iloc[-1], rel=0.1
    )
