"""Each verb draws the errors that a model states, and rules read what the table observed."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lsjax

SD, LOWEST = 0.3, "lowest_relative_biomass.ling"
QUOTA = {"quotas": {"ling": {"from": 2025, "catch": 950.0}}}


def model(**stock):
    ling = {"capacity": 1e4, "growth": 0.4, "initial_biomass": 5000.0, "other_catch": 1000.0}
    return {
        "time": {"start": 2020, "end": 2024, "steps_per_year": 1},
        "stocks": {"ling": ling | stock},
        "tactics": {"survey": {"stratum": "survey", "catches": {"ling": {"catchability": 0.01}}}},
    }


def wandering(**stock):
    return model(deviations={"sd": SD, **dict.fromkeys(range(2020, 2025), 0.0)}, **stock)


def rule(**keys):
    return {"quotas": {"ling": {"from": 2025, "rule": "hockey_stick", **keys}}}


def risk_in_numpy(count=20_000):
    """Of being under 0.3 Bmsy within ten years of the quota."""
    random, biomass, fell = np.random.default_rng(0), np.full(count, 5000.0), np.zeros(count, bool)
    for _ in range(10):
        luck = np.exp(random.normal(0, SD, count) / 2)
        biomass = biomass * luck
        for _ in range(50):
            biomass = np.maximum(biomass + (0.4 * biomass * (1 - biomass / 1e4) - 950) / 50, 1)
        biomass = biomass * luck
        fell |= biomass < 1500
    return fell.mean()


def test_a_stated_process_error_gives_the_risk_that_numpy_does():
    result = lsjax.scenarios(wandering(), QUOTA, replicates=1000)
    risk = result.risk["prob2"].iloc[-1]
    assert risk == pytest.approx(risk_in_numpy(), abs=0.05)
    assert f"in some year is {risk:.0%} for ling" in " ".join(repr(result).split())


def test_simulate_sweep_and_sensitivity_draw_the_same_years_that_are_left_open():
    """With no growth and no catch, the last biomass is lognormal."""
    still = wandering(growth=0.0, other_catch=0.0)
    runs = lsjax.simulate(still, until=2028, replicates=100).biomass.set_index("year")["biomass"]
    assert runs[2024].tolist() == pytest.approx([5000] * 100)
    assert stats.kstest(np.log(runs[2028] / 5000), stats.norm(0, 2 * SD).cdf).pvalue > 0.01
    given = {"years": 2028, "outputs": "final_biomass.ling"}
    swept = lsjax.sweep(still, vary={"stocks.ling.initial_biomass": [5000.0]}, **given).sweep
    assert swept["final_biomass.ling"].item() == pytest.approx(runs[2028].mean())
    slopes = lsjax.sensitivity(still, vary="stocks.ling.initial_biomass", **given).elasticities
    assert slopes["derivative"].item() == pytest.approx(runs[2028].mean() / 5000)


def test_a_sweep_has_the_mean_of_the_replicates_of_scenarios_and_can_vary_an_error():
    vary, given = {"quotas.ling.observation_error": [0, 0.5]}, {"years": (2025, 2044)}
    calm = rule(observation_error=0.0)
    swept = lsjax.sweep(model(), scenario=calm, vary=vary, outputs=["catch", LOWEST], **given).sweep
    noisy = lsjax.scenarios(model(), rule(observation_error=0.5), until=2044, replicates=100)
    assert swept["catch"][1] / 20 == pytest.approx(noisy.risk["mean_catch"].iloc[-1])
    assert noisy.risk["prob2"].isna().tolist() == [True, False]  # the baseline has no errors
    assert swept[LOWEST][1] < 0.8 * swept[LOWEST][0]


def test_optimise_keeps_its_floor_in_every_replicate():
    errors = {"observation_error": 0.3, "implementation_error": 0.2}
    given = {"years": (2025, 2044), "replicates": 20, "floor": 0.3, "maximise": "catch"}
    vary = {"quotas.ling.target": (0.1, 2)}
    best = lsjax.optimise(model(), scenario=rule(**errors), vary=vary, starts=1, **given)
    target = best.policy["quotas.ling.target"]
    runs = lsjax.simulate(
        model(), scenario=rule(target=target, **errors), until=2044, replicates=20
    )
    assert runs.biomass["biomass"].min() == pytest.approx(3000, rel=1e-3) and target < 1


def test_an_equilibrium_is_a_long_run_mean_under_a_stated_process_error():
    """With a strong pull to its capacity, a stock ends each year at about K exp(d/2)."""
    quick = wandering(growth=20.0, other_catch=0.0)
    given = {"vary": {"stocks.ling.capacity": [1e4]}, "equilibrium": True, "settling_years": 24}
    row = lsjax.sweep(quick, outputs=["mean_biomass.ling", LOWEST], **given).sweep.iloc[0]
    assert row["settled"] and row[LOWEST] < 0.9
    assert row["mean_biomass.ling"] == pytest.approx(1e4 * np.exp(SD**2 / 8), rel=0.015)


def test_no_risk_is_reported_from_no_draws():
    result = lsjax.scenarios(model(), QUOTA, replicates=500)
    assert result.risk.filter(regex="prob|green").isna().all(axis=None)
    assert "chance" not in repr(result) and "`replicates` changes nothing" in str(result.notes)
    labels = [axes.get_xlabel() for axes in result.figures()["trade_offs"].axes]
    assert labels == ["Yearly change of catch"]


def test_a_rule_reads_the_tables_index_until_a_scenario_changes_the_past(tmp_path):
    index = {2020: 101, 2021: 92, 2022: 62, 2023: np.nan, 2024: 80}
    table = pd.DataFrame({"year": list(index), "stratum": "survey", "cpue": list(index.values())})
    table.assign(stock="ling").to_csv(tmp_path / "t.csv", index=False)
    raw = model(initial_biomass=1e4, other_catch=0.0) | {"data": {"file": str(tmp_path / "t.csv")}}
    level = rule(rule="index_level", index="survey", multiplier=10.0, observation_error=0.0)
    quotas = lsjax.simulate(raw, scenario=level, until=2027).quotas["quota"]
    assert quotas[:2].tolist() == pytest.approx([620, 800]) and 900 < quotas[2] < 1000
    given = {"vary": {"quotas.ling.multiplier": [5.0]}, "years": 2025, "outputs": "catch"}
    assert lsjax.sweep(raw, scenario=level, **given).sweep["catch"].item() == pytest.approx(310)
    early = {"target": "tactics.survey.catches.ling.catchability", "from": 2023, "multiply": 2.0}
    changed = lsjax.simulate(raw, scenario=level | {"events": {"early": early}}, until=2025)
    assert changed.quotas["quota"].item() == pytest.approx(2000)
