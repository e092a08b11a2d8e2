"""Quotas and harvest rules, against the design's values, SciPy and a closed loop in NumPy."""

import jax
import numpy as np
import pytest
from scipy import integrate, optimize

import lsjax
from lsjax._engine.avoid import avoiding
from lsjax._engine.devices import gpu_form
from lsjax._engine.runtime import computing
from lsjax._model import runs
from lsjax._model.arrays import build_simulator
from tests.models import lagoon


def two_tactics(at_quota, nesting=0.0):
    """So large that nothing is depleted: 600 and 400 trips catch (1, 1) and (0.1, 1.5) each."""

    def catches(*rates):
        return {
            "catches": {k: {"catchability": x / 1e12} for k, x in zip("ab", rates, strict=True)}
        }

    fleet = {"units": 1000.0, "trips_per_year": 1.0, "sensitivity": 0.0, "nesting": nesting}
    return {
        "time": {"start": 2000, "end": 2000, "steps_per_year": 1},
        "rules": {"at_quota": at_quota},
        "stocks": {k: {"capacity": 1e12, "growth": 0.5, "price": 2.0} for k in "ab"},
        "tactics": {"first": catches(1, 1), "second": catches(0.1, 1.5)},
        "strategies": {
            "f": {**fleet, "tactics": ["first", "second"], "initial_shares": [0.6, 0.4]}
        },
        "quotas": {"a": {"catch": 320.0}, "b": {"catch": 2000.0}},
    }


@pytest.mark.parametrize(
    ("at_quota", "nesting", "trips", "discards"),
    [
        ("stop", 0, [300, 200], 0),
        ("avoid", 0, [282.90, 371.03], 0),
        ("avoid", 0.5, [272.15, 478.46], 0),
        ("avoid", 0.9, [252.50, 674.98], 0),
        ("last", 0, [600, 400], 320),
        ("discard", 0, [600, 400], 320),
    ],
)
def test_the_designs_values(at_quota, nesting, trips, discards):
    result = lsjax.simulate(two_tactics(at_quota, nesting))
    assert result.tactics["effort"].tolist() == pytest.approx(trips, abs=0.006)
    assert result.quotas["discards"].tolist() == pytest.approx([discards, 0], abs=1e-4)
    assert result.quotas["stopped"].tolist() == [not discards, False]
    landed = np.dot(trips, [2, 1.6]) - discards
    assert result.strategies["revenue"].item() == pytest.approx(2 * landed, rel=1e-4)


def test_avoiding_is_the_optimum_of_its_convex_problem():
    random, lanes = np.random.default_rng(0), 300
    usual = random.lognormal(0, 1, (8, 1, lanes)) * (random.random((8, 1, lanes)) < 0.8)
    usual[1:, :, :30], usual[0] = 0, 1  # with one tactic, the Hessian is singular
    rates = random.lognormal(0, 1.5, (8, 6, 1, lanes)) * (random.random((8, 6, 1, lanes)) < 0.7)
    quota = ((usual[:, None] * rates).sum(0) + 0.01) * random.lognormal(-0.3, 1, (6, 1, lanes))
    nesting = random.choice([0, 0.5, 0.9, 0.99], (1, lanes))
    with computing():
        trips, prices = jax.device_get(jax.jit(avoiding)(usual, rates, quota, nesting, 0 * quota))
    uptake = (trips[:, None] * rates).sum(0) / quota
    assert uptake.max() < 1 + 1e-6 and np.abs(uptake - 1)[prices > 1e-6].max() < 1e-6
    for lane in range(40, 45):
        f, c, q, theta = (x[..., 0, lane] for x in (usual, rates, quota, nesting))

        def dual(price, f=f, c=c, q=q, theta=theta):
            return (f @ np.exp(-c @ price) / f.sum()) ** (1 - theta) / (
                1 - theta
            ) + price @ q / f.sum()

        best = optimize.minimize(dual, np.zeros(6), bounds=[(0, None)] * 6, tol=1e-13)
        assert dual(prices[:, 0, lane] * f.sum() / q) <= best.fun + 1e-9


def managed_lagoon(at_quota, factor=0.6, **sections):
    """A strategy, an imposed effort and other catch, under two quotas from 2005."""
    raw = lagoon(fit={}, rules={"at_quota": at_quota}, **sections)
    raw["time"]["end"] = 2006
    raw["tactics"]["visitors"] = {"effort": 300.0, "catches": {"mullet": {"catchability": 4e-5}}}
    raw["stocks"]["mullet"]["other_catch"] = [8e4, 4e4, 0.0, 0.0]
    raw["strategies"]["village"]["nesting"] = 0.7
    usual = yearly_catch(lsjax.load_model(raw))[-1]
    quotas = {
        k: {"from": 2005, "catch": factor * x}
        for k, x in zip(raw["stocks"], usual.tolist(), strict=True)
    }
    return lsjax.load_model(raw | {"quotas": quotas}), usual


def yearly_catch(model):
    outcome = runs.run_replicates(model._spec)
    return (outcome.stock_catch + outcome.outside_catch).sum(1)[..., 0]


@pytest.mark.parametrize("at_quota", ["stop", "avoid"])
def test_every_fleet_keeps_its_share_over_the_seasons_and_gradients_hold(at_quota):
    model, usual = managed_lagoon(at_quota)
    rows = lsjax.simulate(model).quotas
    assert set(rows["fleet"]) == {"village", "visitors", "other_catch"}
    assert rows["uptake"].max() < 1 + 1e-9
    assert rows.groupby(["year", "fleet"])["uptake"].max().min() > 0.999
    assert rows.groupby(["year", "stock"])["quota"].sum()[2006].tolist() == pytest.approx(
        0.6 * usual
    )
    assert rows.query("year == 2006").groupby("stock")["taken"].sum().tolist() == pytest.approx(
        yearly_catch(model)[-1]
    )
    ample = model.with_values({"quotas.*.catch": 1e9})
    np.testing.assert_allclose(yearly_catch(ample)[-1], usual, rtol=1e-12)

    paths = [
        "quotas.mullet.catch",
        "quotas.shrimp.catch",
        "stocks.mullet.growth",
        "strategies.village.nesting",
    ]
    function, values = lsjax.differentiable(model), model._spec.values(paths)

    @jax.jit
    def revenue(values):
        return function(dict(zip(paths, values, strict=True)))["revenue"]["village"][-1].sum()

    with computing():
        steps = 1e-6 * np.diag(values)
        differences = [(revenue(values + x) - revenue(values - x)) / 2 for x in steps]
        np.testing.assert_allclose(steps @ jax.grad(revenue)(values), differences, 1e-4, 1e-5)


def test_a_limit_is_used_up_from_the_years_start_and_no_scatter_is_compiled():
    limits = {"visitors": {"from": 2005, "effort": 400.0}, "village": {"from": 2005, "effort": 1e6}}
    model = managed_lagoon("avoid", 0.6, limits=limits)[0]
    trips = lsjax.simulate(model).tactics.query("tactic == 'visitors' and year == 2005")["effort"]
    assert trips.tolist() == pytest.approx([300, 100, 0, 0])
    paths = ["quotas.mullet.catch"]
    simulator = build_simulator(model._spec, paths)
    with computing(), gpu_form(True):
        slope = jax.grad(lambda x: runs.trajectory(simulator.fishery(x)).biomass.sum())
        assert "scatter" not in jax.jit(slope).lower(np.ones((1, 2))).as_text()


RULES = {
    "hockey_stick": {"target": 1.3, "trigger": 1.0, "ramp_zero": 0.2, "cutoff": 0.62, "bias": 1.1},
    "index_trend": {
        "index": "survey",
        "multiplier": 0.95,
        "trigger": 1.4,
        "max_rise": 0.2,
        "max_fall": 0.3,
        "every": 2,
    },
    "index_level": {"index": "survey", "multiplier": 20.0, "trigger": 40.0, "lag": 1},
}


def closed_loop(rule, keys, errors, slips):
    """Yearly catches of a stock with K = 10,000 and r = 0.5, under the rule from year 8."""
    biomass, seen, catches, quota, error = 6000.0, [], [], 1400.0, 0.0
    for year in range(24):
        if year >= 8 and (year - 8) % keys.get("every", 1) == 0:
            past = seen[: len(seen) + 1 - keys.get("lag", 2)]
            if rule == "hockey_stick":
                x = past[-1] / 5000
                is_below, wanted = (
                    x < 1,
                    1.3 * 0.25 * past[-1] * min((x - 0.2) / 0.8, 1) * (x >= 0.62),
                )
            else:
                trigger = 40 if rule == "index_level" else 1.4 * min(seen[:8])
                base = (
                    past[-1]
                    if rule == "index_level"
                    else quota * np.mean(past[-2:]) / np.mean(past[-5:-2])
                )
                is_below, wanted = (
                    past[-1] < trigger,
                    keys["multiplier"] * base * min(past[-1] / trigger, 1),
                )
            if "max_rise" in keys:
                wanted = np.clip(wanted, 0.7 * quota * (not is_below), 1.2 * quota)
            quota = wanted
        catches.append(quota * np.exp(0.1 * slips[year]) if year >= 8 else 1400.0)
        slopes = lambda _, b: [0.5 * b[0] * (1 - b[0] / 1e4) - catches[-1], b[0]]  # noqa: E731
        biomass, mean = integrate.solve_ivp(slopes, (0, 1), [biomass, 0], rtol=1e-9).y[:, -1]
        error = (
            0.5 * error + 0.15 * errors[year + 1] * 0.75**0.5
            if year
            else 0.5 * 0.15 * errors[0] + 0.15 * errors[1] * 0.75**0.5
        )
        seen.append((1.1 * biomass if rule == "hockey_stick" else mean / 100) * np.exp(error))
    return catches


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_agrees_with_a_closed_loop_in_numpy(rule):
    errors = {"observation_error": 0.15, "autocorrelation": 0.5, "implementation_error": 0.1}
    stock = {"capacity": 1e4, "growth": 0.5, "initial_biomass": 6000.0, "other_catch": 1400.0}
    model = lsjax.load_model(
        {
            "time": {"start": 2000, "end": 2024, "steps_per_year": 1},
            "stocks": {"ling": stock},
            "tactics": {
                "survey": {"stratum": "survey", "catches": {"ling": {"catchability": 0.01}}}
            },
            "quotas": {"ling": {"from": 2008, "rule": rule, **RULES[rule], **errors}},
        }
    )
    noise = runs.Noise(rules=True)
    outcome, normals = (
        runs.run_replicates(model._spec, noise, 0, 4),
        noise.shocks(model._spec, 0, range(4)).rules,
    )
    for lane in range(4):
        expected = closed_loop(rule, RULES[rule], *normals[:, 0, :, 0, lane].T)
        np.testing.assert_allclose(outcome.outside_catch[:24, 0, 0, lane], expected, rtol=3e-3)
    assert np.ptp(outcome.outside_catch[8:]) > 300


@pytest.mark.parametrize(
    ("quota", "words"),
    [
        ({"cod": {"catch": 1.0}}, "there is no stock 'cod'"),
        ({"mullet": {"catch": -1.0}}, "quotas.mullet.catch: is -1"),
        ({"mullet": {"catch": 1.0, "shares": {"village": 0.9}}}, "sum to 0.9"),
        ({"mullet": {"catch": 1.0, "shares": {"town": 1.0}}}, "named 'town'"),
        ({"mullet": {"from": 2005, "rule": "hockey_stick", "cutoff": 0.6}}, "above the trigger"),
        ({"mullet": {"from": 2005, "rule": "index_trend", "index": "none"}}, "no index of mullet"),
        ({"mullet": {"from": 2005, "catch": 1.0, "trigger": 0.5}}, "no meaning for a fixed catch"),
        ({"mullet": {"from": 2005}}, "Add 'catch', or a rule"),
        ({"mullet": {"from": 2005, "rule": "fmsy"}}, "quotas.mullet.rule"),
        ({"mullet": 3}, "must be a table"),
    ],
)
def test_a_bad_quota_is_named(quota, words):
    with pytest.raises(lsjax.InputError, match=words):
        lsjax.load_model(lagoon()).with_scenario({"quotas": quota})
