import re

import numpy as np
import pytest

import lsjax
from tests.whatif.whatif import EFFORT, coast, events, ridge_fit, schaefer, simulated

DOUBLED = events(more={"target": EFFORT, "from": 2012, "multiply": 2.0})


def test_scenarios_match_plain_simulations(cli, tmp_path):
    coast().save(tmp_path / "model.toml")
    (tmp_path / "ban.toml").write_text(
        '[events.ban]\ntarget="tactics.line.open"\nfrom=2009\nset=false'
    )
    files = [tmp_path / "model.toml", tmp_path / "ban.toml"]
    result = lsjax.scenarios(*files, until=2011)
    assert result.scenarios == ["baseline", "ban"] and result.years == [2009, 2011]
    assert cli("scenarios", *files, "--until", 2011, "--json").json == result.to_dict()
    assert len(result.figures()) == 7

    models = (coast(), coast().with_scenario(files[1]))
    baseline, banned = (simulated(model, 2009, 2011) for model in models)
    table = result.comparison.set_index("output")
    np.testing.assert_allclose(table["value"], banned[table.index])
    np.testing.assert_allclose(table["change"], ((banned - baseline) / baseline.abs())[table.index])
    tactics = result.tactics.query("scenario == 'ban'")
    run = lsjax.simulate(models[1], until=2011).tactics
    np.testing.assert_allclose(
        tactics["effort"], run.groupby(["year", "tactic"], sort=False)["effort"].sum()
    )


def test_noise_begins_after_the_data_and_is_shared_by_the_scenarios():
    late = events(more={**DOUBLED["events"]["more"], "from": 2050})
    result = lsjax.scenarios(
        schaefer(), {"more": DOUBLED, "late": late}, biomass_noise=0.1, replicates=500
    )
    biomass = result.biomass.set_index(["scenario", "year"])
    assert (biomass.loc["more"].loc[:2009].eval("high - low") == 0).all()
    first = biomass.loc[("baseline", 2010)]
    shocks = first[["low", "high"]].to_numpy(float) / first["biomass"] - 1
    np.testing.assert_allclose(shocks, [-0.196, 0.196], atol=0.03)
    unchanged = result.comparison.query("scenario == 'late'")
    np.testing.assert_allclose(unchanged[["change_low", "change_high"]], 0, atol=1e-12)
    assert "'late' changes nothing up to 2019" in result.notes[0]


def test_the_answer_says_where_the_trips_of_a_closed_metier_go(tmp_path):
    lsjax.example("grande_cote", tmp_path)
    result = lsjax.scenarios(tmp_path / "model.toml", tmp_path / "closure.toml", until=1993)
    effort = result.tactics.query("year == 1993 and not tactic.str.endswith('elsewhere')")
    effort = effort.pivot_table("effort", "tactic", "scenario")
    moved = effort["no nets for sole"] - effort["baseline"]
    share = moved[moved > 0].sum() / -moved[moved < 0].sum()
    said = f"{share:.0%} of those go to other métiers, above all {moved.idxmax()}."
    assert result._opening.sentences[1].endswith(said)


def test_bands_from_equally_good_fits():
    fit = ridge_fit()
    result = lsjax.scenarios(fit, DOUBLED, level=0.8)
    catches = result.catches.query("year >= 2012").groupby("scenario")["catch"].sum()
    prices = fit.tables["starts"]["stocks.fish.price"].to_numpy()
    before = prices * catches["baseline"] - 50 * 2000 * 8
    after = prices * catches["scenario 1"] - 50 * 4000 * 8
    revenue = result.totals.set_index("output").loc["revenue", ["change_low", "change_high"]]
    expected = np.quantile((after - before) / abs(before), [0, 1])  # six are too few for 80%
    np.testing.assert_allclose(revenue.to_numpy(float), expected, atol=1e-3)


def test_bands_from_the_bootstrap():
    fit = ridge_fit()
    with pytest.raises(lsjax.InputError, match="lsjax bootstrap"):
        lsjax.scenarios(fit, ensemble="bootstrap")
    bootstrap = lsjax.bootstrap(fit, replicates=43, level=0.9)
    growth = bootstrap.estimates.set_index("path").loc["stocks.fish.growth", ["low", "high"]]
    result = lsjax.scenarios(fit, ensemble="bootstrap", level=0.9)
    factor = float(re.search(r"spread ([\d.]+) times", " ".join(result.notes))[1])
    assert factor > 1.05
    logs = np.log(bootstrap.tables["replicates"]["stocks.fish.growth"])
    spread = np.exp(logs.median() + factor * (logs - logs.median()))
    expected = np.quantile(1e6 * (1 - 0.2 / spread), [0.05, 0.95], method="weibull")
    band = result.biomass[["low", "high"]].iloc[-1].to_numpy(float)
    assert np.ptp(band) == pytest.approx(np.ptp(expected), rel=0.01)
    assert np.ptp(band) == pytest.approx(np.ptp(1e6 * (1 - 0.2 / growth.to_numpy(float))), rel=0.02)


def test_empty_columns_are_kept_but_not_shown_and_a_rounding_error_is_no_change():
    result = lsjax.scenarios(schaefer(), {"quotas": {"fish": {"from": 2010, "catch": 5e4}}})
    assert "mean_catch" in repr(result) and not re.search(r"prob\d", repr(result))
    assert result.to_dict()["risk"][0]["prob1"] is None
    nudge = {"target": "stocks.fish.growth", "from": 2010, "multiply": 1 + 1e-12}
    assert not lsjax.scenarios(schaefer(), {"events": {"x": nudge}}).comparison["change"].any()


def test_every_bad_scenario_is_reported(tmp_path):
    wrong = events(a={"target": "tactics.nets.cost", "multiply": 2.0})
    with pytest.raises(lsjax.InputError) as error:
        lsjax.scenarios(
            schaefer(), [wrong, tmp_path / "absent.toml", {**DOUBLED, "name": "baseline"}]
        )
    assert all(text in str(error.value) for text in ("Did you mean 'net'", "absent.toml", "taken"))
