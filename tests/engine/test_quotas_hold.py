"""Quotas and limits keep their word: on random models, across sections, and after a closure."""

import numpy as np
import pytest

import lsjax
from lsjax._model import runs
from lsjax._model.arrays import build_simulator
from tests.models import random_model

CASES = [(0, "avoid"), (1, "stop"), (2, "last"), (3, "discard"), (4, "avoid")]
LANES = 24


def trawl(steps=12, **sections):
    """It makes 1,200 trips and takes 1,000 a year, which is the stock's MSY."""
    catches = {"ling": {"catchability": 1 / 6000}}
    return {
        "time": {"start": 2020, "end": 2028, "steps_per_year": steps},
        "stocks": {"ling": {"capacity": 1e4, "growth": 0.4, "initial_biomass": 5000.0}},
        "tactics": {"trawl": {"stratum": "trawl", "effort": 1200 / steps, "catches": catches}},
        **sections,
    }


def yearly(result, column="catch"):
    return result.observations.groupby("year")[column].sum()


@pytest.mark.parametrize(("seed", "at_quota"), CASES)
def test_no_landing_passes_its_quota_no_effort_its_limit_and_slack_changes_nothing(
    seed, at_quota, tmp_path
):
    raw, random = random_model(seed, tmp_path), np.random.default_rng(seed)
    raw["rules"]["at_quota"] = at_quota
    raw["stocks"]["a"]["peak"] = random.uniform(0.25, 0.75)
    usual = runs.run_replicates(lsjax.load_model(raw)._spec)
    raw["quotas"] = {k: {"from": 2002, "catch": 1.0} for k in "abc"}
    raw["limits"] = {k: {"from": 2003, "effort": 1.0} for k in ("s", "foreign")}
    spec = lsjax.load_model(raw)._spec
    paths = [f"quotas.{k}.catch" for k in "abc"] + [f"limits.{k}.effort" for k in raw["limits"]]
    simulator, years = build_simulator(spec, paths), spec.clock.years

    def trips(outcome):
        """By year, limited fleet and lane. `s` fishes by its first two tactics."""
        of_fleets = (outcome.option_effort[:, :, :2].sum(2), outcome.tactic_effort[:, :, 3])
        return np.stack(of_fleets, axis=2).sum(1)

    sizes = np.append(usual.stock_catch[-1].sum(0), trips(usual)[-1])
    levels = sizes * random.uniform(0.05, 1.3, (LANES, 5))
    levels[0], levels[1, :3], levels[2, 3:], levels[3, 0] = 1e12, 1e12, 1e12, 0
    outcome = runs.run(simulator, levels)
    landed = (outcome.stock_catch.sum(1))[years >= 2002]
    for row, (_, stock) in enumerate(spec.management.labels):
        if stock != "effort":
            landed[:, "abc".index(stock)] -= outcome.over_quota[years >= 2002, :, row].sum(1)
    assert (landed <= levels.T[:3] * (1 + 1e-6) + 1e-6).all()
    assert (trips(outcome)[years >= 2003] <= levels.T[3:] * (1 + 1e-9)).all()
    assert (landed > 0.9 * levels.T[:3]).any() and (trips(outcome)[-1] > 0.99 * levels.T[3:]).any()
    np.testing.assert_allclose(outcome.biomass[..., 0], usual.biomass[..., 0], rtol=1e-9)

    # Lane 1 has limits alone, and lane 2 quotas alone. Each now gets the other kind, with room.
    snug = levels.copy()
    allowed, taken = (x[years >= 2002].sum(1)[..., 1] for x in (outcome.allowed, outcome.taken))
    for place, stock in enumerate("abc"):
        rows = [row for row, label in enumerate(spec.management.labels) if label[1] == stock]
        snug[1, place] = 1.5e12 * (taken[:, rows] / np.maximum(allowed[:, rows], 1e-30)).max()
    snug[2, 3:] = 1.02 * trips(outcome)[years >= 2003, :, 2].max(0)
    again = runs.run(simulator, snug)
    np.testing.assert_allclose(again.biomass[..., 1:3], outcome.biomass[..., 1:3], rtol=1e-5)


def test_a_quota_and_a_limit_both_bind():
    limit = {"trawl": {"from": 2025, "effort": 850.0}}
    quota = {"ling": {"from": 2025, "catch": {"yearly": {2025: 400.0, 2027: 1e4}}}}
    result = lsjax.simulate(trawl(quotas=quota, limits=limit))
    assert yearly(result)[2025] == pytest.approx(400, rel=1e-3)
    assert yearly(result, "effort")[2027] == pytest.approx(850)
    stops = result.quotas.query("stopped").set_index("year")["stock"]
    assert stops.tolist() == ["ling", "ling", "effort", "effort"]


def test_a_scenario_takes_only_its_own_years_from_the_models_quota(tmp_path):
    cut = {"target": "quotas.ling.catch", "from": 2028, "multiply": 0.5}
    model = lsjax.load_model(
        trawl(quotas={"ling": {"from": 2024, "catch": 400.0}}, events={"cut": cut})
    )
    scenario = {"quotas": {"ling": {"from": 2026, "until": 2026, "catch": 700.0}}}
    model.with_scenario(scenario).save(tmp_path / "both.toml")
    result = lsjax.simulate(tmp_path / "both.toml")
    assert yearly(result).loc[2024:].tolist() == pytest.approx([400, 400, 700, 400, 200], rel=1e-3)
    assert result.quotas["quota"].tolist() == pytest.approx([400, 400, 700, 400, 200])
    assert lsjax.scenarios(model, scenario, until=2028).years == [2026, 2028]
    with pytest.raises(lsjax.InputError, match=r"shares some of its years with quotas\.ling"):
        later = {"stock": "ling", "from": 2026, "catch": 1.0}
        model.with_sections(quotas={"ling": {"from": 2024, "catch": 400.0}, "later": later})


def test_a_rule_changes_from_the_quota_that_was_agreed_before_it():
    agreed = trawl(quotas={"ling": {"from": 2025, "until": 2026, "catch": 400.0}})
    rule = {"from": 2027, "rule": "hockey_stick", "max_rise": 0.1, "observation_error": 0.0}
    quotas = lsjax.simulate(agreed, scenario={"quotas": {"ling": rule}}).quotas["quota"]
    assert quotas.tolist() == pytest.approx([400, 400, 440, 484])


def test_shares_come_from_the_last_years_with_a_catch():
    closed = {"target": "tactics.*.open", "from": 2022, "until": 2026, "set": False}
    raw = trawl(events={"closed": closed}, quotas={"ling": {"from": 2027, "catch": 600.0}})
    raw["tactics"]["line"] = raw["tactics"]["trawl"] | {"stratum": "line", "effort": 25.0}
    assert lsjax.simulate(raw).quotas["quota"].tolist() == pytest.approx([480, 120] * 2)
    closed["from"] = 2020
    with pytest.raises(lsjax.InputError, match=r"no earlier year with a catch.*`shares`"):
        lsjax.simulate(raw)


@pytest.mark.parametrize(
    ("keys", "quotas"),
    [
        ({"rule": "index_level", "multiplier": 600.0}, [500, 500, 500]),
        ({"rule": "index_trend", "multiplier": 0.8}, [800, 800, 800]),
    ],
)
def test_a_year_without_trips_has_no_index(keys, quotas):
    closed = {"target": "tactics.trawl.open", "from": 2025, "until": 2027, "set": False}
    rule = {"from": 2026, "index": "trawl", "lag": 1, "observation_error": 0.0, **keys}
    result = lsjax.simulate(trawl(events={"closed": closed}, quotas={"ling": rule}))
    assert result.quotas["quota"].tolist() == pytest.approx(quotas, rel=1e-6)


def test_tables_list_the_quota_that_was_set():
    quota = {"from": 2025, "catch": 400.0}
    slipping = trawl(quotas={"ling": quota | {"implementation_error": 0.3}})
    rows = lsjax.simulate(slipping, replicates=20).quotas
    assert rows["quota"].tolist() == pytest.approx([400] * 80) and rows["stopped"].all()
    assert rows["uptake"].tolist() == pytest.approx((rows["taken"] / 400).tolist())
    assert np.log(rows["uptake"]).std() == pytest.approx(0.3, rel=0.25)


@pytest.mark.parametrize("has_fleet", [True, False])
def test_a_quota_that_changes_within_the_year_is_listed_as_it_ends(has_fleet):
    revision = {"target": "quotas.ling.catch", "from": [2028, 7], "set": 800.0}
    raw = trawl(quotas={"ling": {"from": 2028, "catch": 400.0}}, events={"revision": revision})
    if not has_fleet:
        raw["stocks"]["ling"]["other_catch"] = 1000.0
        del raw["tactics"]["trawl"]["effort"]
    row = lsjax.simulate(raw).quotas.iloc[-1]
    assert (row["quota"], row["taken"]) == pytest.approx((800, 800), rel=1e-3) and row["stopped"]
