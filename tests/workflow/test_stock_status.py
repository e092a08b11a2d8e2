"""From a table to the state of its stock, on synthetic tables whose truth is known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lsjax
from lsjax._fitting.observation.deviance import Deviance

CASES = Path(__file__).parents[1] / "fixtures" / "cases"
SEARCH = {"starts": 2, "rounds": 1}


def started(table, out=None, logistic=False):
    """The starter's fit. `logistic` gives it the curve that made these tables, and no error."""
    raw = lsjax.init(table).model.to_dict()
    if logistic:
        del raw["stocks"]["stock"]["peak"], raw["fit"]["model_error"]
        del raw["fit"]["free"]["stocks.stock.peak"], raw["fit"]["priors"]["stocks.stock.peak"]
    return lsjax.fit(raw, table, out=out, **SEARCH)


def checks(fit):
    return lsjax.diagnose(fit).checks.set_index("check")["status"]


@pytest.fixture(scope="module")
def late_index(tmp_path_factory):
    """Capacity 50,000 and growth 0.4: 25% of capacity in 1999, and 47% in 2010."""
    folder = tmp_path_factory.mktemp("late_index") / "fit"
    return started(CASES / "catch_before_index_dropped.csv", folder, logistic=True)


@pytest.fixture(scope="module")
def rebuilding():
    """Capacity 50,000 and growth 0.4, from 20% to 55% of capacity."""
    return started(CASES / "rebuilding_missed.csv")


def test_catches_before_the_index_are_removed(late_index):
    table = pd.read_csv(CASES / "catch_before_index_dropped.csv")
    assert late_index.catches["removed"].item() == pytest.approx(table["catch"].sum())
    status = late_index.stock_status.set_index("year")
    assert status.loc[[1999, 2010], "depletion"].tolist() == pytest.approx([0.25, 0.47], rel=0.3)
    assert status.loc[2010, "depletion_low"] < 0.47 < status.loc[2010, "depletion_high"]
    assert status.loc[2010, "msy"] == pytest.approx(5000, rel=0.1)


def test_a_rebuilding_is_the_stocks_and_not_its_catchabilitys(rebuilding):
    depletion = rebuilding.stock_status["depletion"]
    assert depletion.iloc[[0, -1]].tolist() == pytest.approx([0.2, 0.55], rel=0.25)
    last = rebuilding.last_year.iloc[0]
    assert last["depletion_low"] < 0.55 < last["depletion_high"]
    assert last["msy_low"] < 5000 < last["msy_high"]
    assert rebuilding.catches["ratio"].item() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("levels", "median"), [((1, 4), 0.175), ((4, 1), 0.7), ((np.nan, 4), 0.7)])
def test_a_stock_that_has_since_grown_has_a_low_prior(levels, median):
    """A second gear, with ten times the rate, joins late and must not pass for growth."""
    rate = np.repeat(levels, 10)
    old = pd.DataFrame({"year": range(20), "gear": "old", "catch": 100.0, "effort": 100 / rate})
    new = old.tail(7).assign(gear="new", catch=1000.0)
    model = lsjax.init(pd.concat([old, new]).eval("year = year + 1990")).model
    assert model.to_dict()["fit"]["priors"]["stocks.stock.initial_depletion"]["mean"] == median


def test_the_status_follows_its_definitions_and_best_toml_gives_the_fit_again(late_index):
    status, folder = pd.read_csv(late_index.folder / "stock_status.csv"), late_index.folder
    capacity, growth = (late_index.parameters[f"stocks.stock.{x}"] for x in ("capacity", "growth"))
    biomass = lsjax.simulate(folder / "best.toml").biomass["biomass"]
    np.testing.assert_allclose(status["biomass"], biomass, rtol=1e-9)
    np.testing.assert_allclose(status["b_over_bmsy"], biomass / (capacity / 2), rtol=1e-9)
    np.testing.assert_allclose(status["msy"], growth * capacity / 4)
    mean = biomass.rolling(2).mean()
    mortality = pd.read_csv(CASES / "catch_before_index_dropped.csv")["catch"] / mean
    np.testing.assert_allclose(status["f_over_fmsy"][1:], mortality[1:] / (growth / 2), rtol=0.01)
    assert lsjax.score(folder / "best.toml").criterion == pytest.approx(late_index.criterion)
    assert lsjax.load_fit(folder).parameters == late_index.parameters
    assert not late_index.estimates["path"].str.contains("deviations").any()


def test_tonnes_and_kilograms_give_one_fit_whose_catches_add_up():
    tonnes = pd.read_csv(CASES / "zeros_in_tonnes.csv")
    both = (tonnes, tonnes.eval("bream = 1e3 * bream\nsprat = 1e3 * sprat"))
    fits = [
        started(x.rename(columns={"bream": "catch_bream", "sprat": "catch_sprat"})) for x in both
    ]
    assert fits[0].criterion == pytest.approx(fits[1].criterion, rel=1e-4)
    for name, factor in (("depletion", 1), ("msy", 1e3)):
        np.testing.assert_allclose(factor * fits[0].last_year[name], fits[1].last_year[name], 0.01)
    assert fits[1].catches["ratio"].tolist() == pytest.approx([1, 1], abs=0.03)
    assert fits[1].series["count"].tolist() == [len(tonnes)] * 3


def test_a_sudden_fall_is_the_stocks_and_not_noise():
    """Catch per trip is steady for 13 years, then a third of that for two."""
    times = pd.MultiIndex.from_product([range(2001, 2016), range(1, 5)], names=["year", "quarter"])
    table, random = times.to_frame(index=False), np.random.default_rng(0)
    rate = np.where(table["year"] > 2013, 10, 30) * random.lognormal(0, 0.1, len(table))
    table["effort"] = random.lognormal(7, 0.2, len(table))
    depletion = started(table.assign(catch=rate * table["effort"])).stock_status["depletion"]
    assert depletion.iloc[-1] / depletion.iloc[:10].mean() == pytest.approx(1 / 3, rel=0.3)


@pytest.mark.parametrize("starts", [1, 2])
def test_a_rate_that_jumps_is_not_taken_for_a_known_state(starts, tmp_path):
    """Each year's level is up to twenty times the last, as where a shoal comes and goes."""
    times = pd.MultiIndex.from_product([range(2001, 2016), range(1, 5)], names=["year", "quarter"])
    table, random = times.to_frame(index=False), np.random.default_rng(0)
    rate = random.lognormal(3, 1.2, 15).repeat(4) * random.lognormal(0, 0.1, len(table))
    table["effort"] = random.lognormal(7, 0.2, len(table))
    table["catch"] = rate * table["effort"]
    given = {"starts": starts, "rounds": 0, "out": tmp_path / "fit" if starts == 1 else None}
    fit = lsjax.fit(model := lsjax.init(table).model, table, **given)
    assert lsjax.fit(model, table, **given).parameters == fit.parameters
    assert any("jumps" in warning for warning in fit.warnings)
    assert "in a state that the data do not tell" in " ".join(str(fit).split())
    assert "jumps" in lsjax.advice(fit).basis["stock"]


def test_a_survey_without_effort_is_an_index():
    fit = lsjax.fit(CASES / "survey_index" / "model.toml", starts=4)
    assert list(fit.parameters.values()) == pytest.approx([0.5, 8e-5, 0.002], rel=1e-3)


@pytest.mark.long
def test_the_three_kinds_of_interval_agree(late_index):
    path = "stocks.stock.growth"
    linear = lsjax.identify(late_index).estimates.set_index("path")
    assert len(linear) == 4
    profiled = lsjax.profile(late_index, path, points=9).estimates.iloc[0]
    drawn = lsjax.bootstrap(late_index, method="parametric", replicates=120)
    resampled = drawn.estimates.set_index("path").loc[path]
    for end in ("low", "high"):
        assert resampled[end] == pytest.approx(profiled[end], rel=0.35)
    final = drawn.final.set_index("quantity").loc["depletion"]
    last = late_index.last_year.iloc[0]
    width = np.log(last["depletion_high"] / last["depletion_low"])
    assert np.log(final["high"] / final["low"]) == pytest.approx(width, rel=0.35)


def test_a_forecast_starts_from_the_last_state_and_a_scenario_sets_the_catch(late_index):
    ban = {"events": {"ban": {"target": "stocks.*.other_catch", "from": 2011, "set": 0.0}}}
    result = lsjax.scenarios(late_index, {"ban": ban}, until=2020)
    biomass = result.biomass.set_index(["scenario", "year"])
    last = late_index.last_year["biomass"].item()
    assert biomass.loc[("ban", 2010), "biomass"] == pytest.approx(last)
    capacity, growth = (late_index.parameters[f"stocks.stock.{x}"] for x in ("capacity", "growth"))
    unfished = capacity / (1 + (capacity / last - 1) * np.exp(-10 * growth))
    assert biomass.loc[("ban", 2020), "biomass"] == pytest.approx(unfished)
    catches = result.catches.set_index(["scenario", "year"])["catch"]
    assert catches["baseline", 2015] == pytest.approx(np.mean([2983, 2906, 2795]))
    assert result.ensemble == "draws" and "future deviations" in " ".join(result.notes)


def test_a_change_within_the_known_years_reaches_the_stock(rebuilding):
    vary = {"scale.strategies.fleet.units": [0.5, 1.0]}
    past = lsjax.sweep(rebuilding, vary=vary, outputs="final_biomass.*")
    half, whole = past.sweep["final_biomass.stock"]
    assert half > 1.1 * whole and "known catches" in " ".join(past.notes)
    assert whole == pytest.approx(rebuilding.last_year["biomass"].item(), rel=0.05)
    future = lsjax.sweep(rebuilding, vary=vary, years=2016, outputs="catch")
    assert (
        "known catches" not in " ".join(future.notes)
        and future.sweep["catch"][0] < 0.6 * future.sweep["catch"][1]
    )


def test_a_policy_and_an_equilibrium_are_those_of_the_fitted_stock(rebuilding):
    msy = rebuilding.last_year["msy"].item()
    best = lsjax.optimise(
        rebuilding,
        vary={"scale.strategies.fleet.units": (0.2, 6.0)},
        maximise="catch",
        equilibrium=True,
        starts=2,
    )
    assert best.best == pytest.approx(msy, rel=1e-3)


@pytest.mark.long
def test_a_hindcast_counts_what_its_band_holds(late_index):
    result = lsjax.hindcast(late_index, horizon=3, peels=0, **SEARCH)
    held = result.forecast.query("held_out")
    assert result.held_out_values == len(held) == 3
    assert result.in_band == held["observed"].between(held["low"], held["high"]).sum() == 3
    assert np.diff(np.log(held["high"] / held["low"])).min() > 0


def test_diagnose_warns_of_a_trend_and_of_a_prior(late_index, rebuilding):
    assert (
        checks(late_index)[["total_catch", "catchability_trend", "indices_agree"]] == "pass"
    ).all()
    table = pd.read_csv(CASES / "rebuilding_missed.csv")
    gaining = lsjax.fit(lsjax.init(table, efficiency_gain=0.06).model, table, **SEARCH)
    assert checks(rebuilding)["catchability_trend"] == "pass"
    assert checks(gaining)[["catchability_trend", "status_from_data"]].tolist() == ["warn"] * 2


def test_diagnose_warns_when_the_fleets_miss_the_total_catch():
    table = pd.read_csv(CASES / "rebuilding_missed.csv")
    raw = lsjax.init(table).model.to_dict()
    raw["fit"] = {"free": {"stocks.stock.growth": {}}, "weights": {"*.stock": 0.0}}
    del raw["stocks"]["stock"]["deviations"]
    del raw["strategies"]["fleet"]["trips_per_year"]["product"]["drift"]
    raw["tactics"]["fleet"]["catches"]["stock"]["catchability"] = 1e-6
    assert checks(lsjax.fit(raw, table, starts=1, rounds=0))["total_catch"] == "warn"


def test_a_rate_from_few_trips_counts_for_less_and_draws_have_the_stated_variance():
    points = pd.DataFrame({"row": [0, 0, 0, 1, 1, 1], "value": [0, 2, 4, 1, 2, 3.0], "cv": np.nan})
    errors = Deviance.build(None, points.assign(stock="cod", effort=[2, 200, 100] * 2))
    assert (errors.exposure[[0, 3]] < errors.exposure[[1, 4]] / 10).all()
    fitted = np.tile([1.0, 2, 4, 1, 2, 3], (40_000, 1))
    drawn = errors.drawn(fitted, np.full(6, 0.3), np.random.default_rng(0))
    np.testing.assert_allclose(drawn.mean(0), fitted[0], rtol=0.02)
    np.testing.assert_allclose(drawn.var(0) * errors.precision(fitted[0]) ** 2, 0.3, rtol=0.06)
    assert (drawn[:, 0] == 0).any() and (drawn[:, 3:] > 0).all()


@pytest.mark.long
def test_swordfish_keeps_every_catch_and_every_error(shared_data, tmp_path):
    lsjax.tidy(*sorted(shared_data.glob("swordfish/*.csv")), out=tmp_path / "t.csv")
    fit = started(tmp_path / "t.csv")
    assert fit.catches["removed"].item() == pytest.approx(503_490.245)
    given = pd.read_csv(shared_data / "swordfish" / "seSWO_SA.csv").drop(columns="Year")
    assert len(fit.series) == 8 and sum("observed" in name for name in fit._plots) == 1
    assert fit._solution.problem.observation_model.cv.sum() == pytest.approx(given.sum().sum())
    assert checks(fit)["indices_agree"] == "warn"
    assert fit.last_year["b_over_bmsy_low"].item() < 1 < fit.last_year["b_over_bmsy_high"].item()
