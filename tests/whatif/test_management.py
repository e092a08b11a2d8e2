"""Rules through `scenarios`, `sweep`, `optimise` and `advice`."""

import numpy as np
import pandas as pd
import pytest

import lsjax
from tests.whatif import whatif

STOCK = {"capacity": 1e4, "growth": 0.5, "initial_biomass": 4000.0, "other_catch": 1100.0}
SURVEY = {"stratum": "survey", "catches": {"ling": {"catchability": 0.01}}}
MODEL = {
    "time": {"start": 2000, "end": 2004, "steps_per_year": 1},
    "stocks": {"ling": STOCK},
    "tactics": {"survey": SURVEY},
}
TARGET, TRIGGER = "quotas.ling.target", "quotas.ling.trigger"


def rule(**keys):
    return {"quotas": {"ling": {"from": 2005, "rule": "hockey_stick", **keys}}}


def test_rules_are_compared_on_the_same_replicates_and_resume(tmp_path):
    rules = {
        "ices": rule(cutoff=0.3),
        "bold": rule(target=1.8, trigger=0.1),
        "twin": rule(cutoff=0.3),
    }
    given = {"until": 2020, "biomass_noise": 0.1, "replicates": 64, "out": tmp_path, "workers": 1}
    result = lsjax.scenarios(MODEL, rules, **given)
    risk = result.risk.set_index("scenario").drop(columns="stock")
    pd.testing.assert_series_equal(risk.loc["ices"], risk.loc["twin"], check_names=False)
    assert risk.loc["bold", "prob3"] > 0.3 > 0.05 > risk.loc["ices", "prob3"]
    assert (risk["prob1"] <= risk["prob3"]).all() and (risk["prob3"] <= risk["prob2"]).all()
    chance = risk.loc["bold", "prob2"]
    assert risk.loc["bold", "prob2_error"] == pytest.approx(np.sqrt(chance * (1 - chance) / 63))
    assert {"trade_offs", "kobe"} <= set(result.figures())
    pd.testing.assert_frame_equal(lsjax.scenarios(MODEL, rules, **given).chokes, result.chokes)


def test_a_rule_keeps_the_models_reference_points_unless_it_sees_the_truth():
    """At F = Fmsy on the year's first biomass, the stock settles at K (1 − F/r)."""
    given = {"vary": {"stocks.ling.growth": [0.8]}, "years": 2005, "equilibrium": True}
    ends = [
        lsjax.sweep(MODEL, scenario=rule(sees_truth=sees), outputs="b_over_bmsy.ling", **given)
        for sees in (False, True)
    ]
    found = [own.sweep["b_over_bmsy.ling"].item() for own in ends]
    assert found == pytest.approx([2 * (1 - 0.25 / 0.8), 1], rel=5e-3)


def test_a_tuned_rule_keeps_its_risk_and_no_point_of_a_grid_does_better():
    given = {"scenario": rule(), "years": (2006, 2025), "maximise": "catch", "biomass_noise": 0.15}
    result = lsjax.optimise(
        MODEL,
        vary={TARGET: (0.3, 2), TRIGGER: (0.2, 1.5)},
        risk=0.1,
        limit=0.5,
        replicates=100,
        starts=1,
        **given,
    )
    assert result.feasible and 0.08 <= result.risk_in_tuning <= 0.1 + 1e-9
    grid = {f"{x} {y}": rule(target=x, trigger=y) for x in (0.6, 0.8, 1) for y in (0.5, 1, 1.4)}
    tuned = rule(target=result.policy[TARGET], trigger=result.policy[TRIGGER])
    noise = {"until": 2025, "since": 2006, "biomass_noise": 0.15, "limit": 0.5, "replicates": 100}
    risk = lsjax.scenarios(MODEL, {**grid, "tuned": tuned}, **noise).risk.set_index("scenario")
    assert risk.loc["tuned", "prob3"] == pytest.approx(result.risk_in_tuning)
    assert risk.loc["tuned", "mean_catch"] >= 0.995 * risk.query("prob3 <= 0.1")["mean_catch"].max()
    assert result.best != risk.loc["tuned", "mean_catch"]  # its replicates are fresh


def test_a_quota_is_all_that_a_stock_loses_and_a_fleets_trips_are_accounted_for():
    cut = {"quotas": {"bream": {"from": 2008, "catch": 5e4}}}
    result = lsjax.scenarios(whatif.coast(), cut, until=2009)
    catches = result.catches.query("scenario != 'baseline' and stock == 'bream' and year > 2007")
    assert catches["catch"].tolist() == pytest.approx([5e4] * 2, rel=1e-3)
    moved = result.fleets.query("strategy == 'canoes'").set_index("tactic")["moved"]
    assert moved["line"] < 0 < moved["farm"] and moved.sum() == pytest.approx(0, abs=1e-6)
    assert result.chokes["stopped"].tolist() == [1, 1] and "fleets" in result.figures()


@pytest.mark.parametrize(
    ("name", "catches", "after"),
    [
        ("south_atlantic_albacore", [0, 24.0, 13.8, 12.4], [0.84, 0.60, 0.70, 0.72]),
        ("namibian_hake", [0, 211, 352, 307], [1.54, 1.38, 1.27, 1.31]),
    ],
)
@pytest.mark.long
def test_catch_options_are_near_spicts(name, catches, after, shared_data):
    """SPiCT 1.3.9 with a Schaefer curve. It has no learned priors and no error of the model."""
    table = shared_data / "classic" / f"{name}.csv"
    raw, peak = lsjax.init(table).model.to_dict(), "stocks.stock.peak"
    del raw["stocks"]["stock"]["peak"], raw["fit"]["free"][peak], raw["fit"]["priors"][peak]
    raw["fit"]["priors"] = {k: x for k, x in raw["fit"]["priors"].items() if "_over_" not in k}
    raw["fit"]["model_error"] = {}
    options = lsjax.advice(lsjax.fit(raw, table)).catch_options
    rows = options.set_index("option").loc[["no_fishing", "same_f", "fmsy", "ices"]]
    assert rows["catch"].tolist() == pytest.approx(catches, rel=0.15)
    assert (rows["b_over_bmsy_low"] < after).all() and (rows["b_over_bmsy_high"] > after).all()
    assert rows.loc["fmsy", "f_over_fmsy"] == pytest.approx(1, rel=0.01)
    ratio = rows.loc["ices", "catch"] / rows.loc["fmsy", "catch"]
    assert ratio == pytest.approx(catches[3] / catches[2], abs=0.1)


def test_advice_for_a_later_year_and_for_mixed_fleets(cli, tmp_path):
    model = whatif.coast().with_sections(fit={"free": {"stocks.*.growth": {}}})
    data = lsjax.simulate(model, cpue_noise=0.05).observations
    fit = lsjax.fit(model, data, starts=2, rounds=0, out=tmp_path / "fit")
    words = ["advice", tmp_path / "fit", "--year", 2009, "--interim-catch", "bream=1e5", "--json"]
    result = cli(*words, "--option", "fmsy", "--out", tmp_path / "advice").json
    notes = " ".join(result["notes"])
    assert "as stated: 100,000 of bream in 2008" in notes and "assumed" in notes
    mixed = pd.DataFrame(result["mixed"])
    assert (mixed[["stop", "avoid"]].max(axis=1) <= mixed["advice"] * (1 + 1e-9)).all()

    rest = lsjax.advice(fit, year=2009, interim_catch={"bream": 0.0, "sardine": 0.0})
    options = rest.catch_options.query("stock == 'sardine'").set_index("option")
    closed = whatif.events(ban={"target": "tactics.*.open", "from": 2008, "set": False})
    rested = lsjax.simulate(fit, scenario=closed, until=2009).biomass["biomass"].iloc[-1]
    assert options.loc["no_fishing", "b_over_bmsy"] == pytest.approx(rested / 2e6)
    with pytest.raises(lsjax.InputError, match="no year to apply to"):
        lsjax.advice(fit, interim_catch=5.0)
