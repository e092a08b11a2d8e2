import copy

import jax
import numpy as np
import pandas as pd
import pytest

import lsjax
from lsjax._engine.runtime import computing
from lsjax._model.arrays import build_simulator
from lsjax._model.paths import put
from lsjax._model.runs import observation_table, outcome_tables, run
from tests.models import lagoon, random_model
from tests.reference import Reference, criterion


def assert_matches_reference(raw, tables):
    biomass, effort, catch = Reference(raw).run()
    rows = tables["biomass"].itertuples()
    expected = [biomass[x.year, x.period, x.stock] for x in rows]
    np.testing.assert_allclose(tables["biomass"]["biomass"], expected, rtol=1e-9)
    rows = list(tables["observations"].itertuples())
    expected = [
        (effort[x.year, x.period, x.stratum], catch[x.year, x.period, x.stratum, x.stock])
        for x in rows
    ]
    np.testing.assert_allclose(tables["observations"][["effort", "catch"]], expected, 1e-8, 1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_random_models_agree_with_plain_python(seed, tmp_path):
    """With some numbers free and moved, so that both the known and the free paths are taken."""
    raw, random = random_model(seed, tmp_path), np.random.default_rng(seed)
    spec = lsjax.load_model(raw)._spec
    written = [path for path, number in spec.numbers.items() if number.written]
    paths = [path for path in written if "midpoint" not in path and random.random() < seed / 8]
    values = spec.values(paths) * random.uniform(0.99, 1.01, (2, len(paths)))
    outcome = run(build_simulator(spec, paths), values)
    tables = {"observations": observation_table(spec, outcome), **outcome_tables(spec, outcome)}
    for lane in range(2):
        moved = copy.deepcopy(raw)
        for path, value in zip(paths, values[lane], strict=True):
            put(moved, path, value)
        assert_matches_reference(
            moved, {name: x[x["replicate"] == lane] for name, x in tables.items()}
        )


def awkward():
    """Zero effort, growth near 0, growth equal to fishing, closed tactics and a huge ρ·R."""
    raw = lagoon(fit={})
    raw["time"]["end"] = 2003
    raw["stocks"]["mullet"]["growth"] = 1e-9
    raw["stocks"]["eel"] = {"capacity": 1e5, "growth": 0.8, "initial_biomass": 7e4}
    fyke = {"stratum": "fykes", "effort": 200.0, "catches": {"eel": {"catchability": 1e-3}}}
    raw["tactics"]["fyke"] = fyke
    raw["tactics"]["dredge"] = {**fyke, "stratum": "dredges", "effort": 0.0, "cost": 4.6e4}
    raw["strategies"]["greedy"] = {
        **raw["strategies"]["village"],
        "units": 10.0,
        "sensitivity": 1e4,
        "tactics": ["net", "farm"],
    }
    raw["strategies"]["village"]["tactics"].append("dredge")  # with a share near 1e-200
    raw["strategies"]["village"]["initial_shares"] = {"net": 1.0, "trap": 1.0}
    raw["events"] = {
        "all": {"target": "tactics.*.open", "from": [2002, 2], "until": [2002, 2], "set": False},
        "traps": {"target": "tactics.trap.open", "from": 2003, "set": False},
    }
    return lsjax.load_model(raw).to_dict()


@pytest.mark.parametrize("case", ["awkward", 2])
def test_gradients_agree_with_finite_differences_of_plain_python(case, tmp_path):
    raw = awkward() if case == "awkward" else random_model(case, tmp_path)
    model = lsjax.load_model(raw)
    data = lsjax.simulate(model, effort_noise=0.2, cpue_noise=0.2).observations
    if case == "awkward":
        dredges = data["stratum"] == "dredges"
        data.loc[dredges, "effort"], data.loc[dredges, "catch"] = (
            1.0,
            30.0 + np.arange(dredges.sum()),
        )
    values = {path: x.value for path, x in model._spec.numbers.items() if x.written and x.value}
    random, function = np.random.default_rng(0), lsjax.differentiable(model, data)

    @jax.jit
    def ours(values):
        return function(values)["criterion"]

    def moved(direction, distance):
        changed = copy.deepcopy(raw)
        for path, value in values.items():
            put(changed, path, value + distance * direction[path])
        return criterion(changed, data)

    with computing():
        value, gradient = jax.value_and_grad(ours)(values)
        assert float(value) == pytest.approx(criterion(raw, data), rel=1e-8)
        for _ in range(2):
            direction = {
                p: random.normal() * (1 if "midpoint" in p else x) for p, x in values.items()
            }
            difference = (moved(direction, 1e-7) - moved(direction, -1e-7)) / 2e-7
            reverse = sum(float(gradient[path]) * direction[path] for path in values)
            assert reverse == pytest.approx(difference, rel=1e-5)
        forward = jax.jvp(ours, (values,), (direction,))[1]
        assert float(forward) == pytest.approx(reverse, rel=1e-8)


def test_awkward_values_agree_with_plain_python():
    assert_matches_reference(awkward(), lsjax.simulate(awkward()).tables)


def test_units_of_weight_and_money_change_nothing_else():
    model = lsjax.load_model(lagoon())
    factors = {"capacity": 1e-3, "price": 1e3 * 655, "cost": 655, "sensitivity": 1 / 655}
    scaled = {
        path: value * factors[path.rpartition(".")[2]]
        for path, value in model.parameters.items()
        if path.rpartition(".")[2] in factors and not path.startswith("tactics.net.catches")
    }
    before, after = (lsjax.simulate(x).observations for x in (model, model.with_values(scaled)))
    np.testing.assert_allclose(after["effort"], before["effort"], rtol=1e-11)
    np.testing.assert_allclose(after["catch"], before["catch"] * 1e-3, rtol=1e-11)


def reversed_tables(tree):
    if not isinstance(tree, dict):
        return tree
    return {key: reversed_tables(tree[key]) for key in reversed(tree)}


def test_reordering_the_file_changes_nothing_even_with_noise():
    noise = {"effort_noise": 0.1, "cpue_noise": 0.1, "biomass_noise": 0.05, "choice_noise": 1.0}
    keys = ["year", "period", "stratum", "stock"]
    first, second = (
        lsjax.simulate(raw, **noise).observations.sort_values(keys, ignore_index=True)
        for raw in (lagoon(), reversed_tables(lagoon()))
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-11)
