import numpy as np
import pandas as pd
import pytest

import lsjax
from lsjax._whatif.sensitivity.indices import Indices
from tests.whatif.whatif import EFFORT, coast, events, schaefer, simulated

PRICE, COST = "stocks.fish.price", "tactics.net.cost"


def test_elasticities_match_finite_differences_of_simulations(cli, tmp_path):
    coast().save(tmp_path / "model.toml")
    flags = ["--outputs", "catch.bream", "--outputs", "revenue", "--out", tmp_path / "out"]
    result = cli("sensitivity", tmp_path / "model.toml", *flags, "--json").json
    assert result["outputs"]["revenue"] == pytest.approx(simulated(coast())["revenue"])
    table = pd.read_csv(tmp_path / "out" / "elasticities.csv").set_index(["path", "output"])
    for path in (
        "stocks.bream.capacity",
        "tactics.seine.cost.1",
        "tactics.line.catches.bream.inaccessible",
        "strategies.canoes.units.logistic.after",
        "strategies.canoes.sensitivity",
        "events.export.multiply",
    ):
        value = coast().parameters[path]
        up, down = (simulated(coast().with_values({path: value * x})) for x in (1.00001, 0.99999))
        for output in ("catch.bream", "revenue"):
            expected = np.log(up[output] / down[output]) / 2e-5
            assert table.loc[(path, output), "elasticity"] == pytest.approx(expected, rel=1e-5)
    date = table.loc[("strategies.canoes.units.logistic.midpoint", "revenue")]
    assert np.isnan(date["elasticity"]) and date["derivative"] != 0


def test_elasticities_at_equilibrium_are_schaefers():
    result = lsjax.sensitivity(schaefer(), outputs="catch", equilibrium=True)
    found = result.elasticities.set_index("path")["elasticity"]
    # The catch is q f K (1 − q f / r), and q f / r is 1/4.
    expected = {"stocks.fish.capacity": 1, "stocks.fish.growth": 1 / 3, EFFORT: 2 / 3, PRICE: 0}
    assert found[list(expected)].tolist() == pytest.approx(list(expected.values()))


def test_indices_of_the_ishigami_function():
    indices = Indices(np.array([[-np.pi, np.pi]] * 3), seed=0, level=0.99, replicates=100)
    x, y, z = indices.sobol_points(4096).T
    values = np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2
    found = indices.sobol(values)
    known = {"first_order": [0.3139, 0.4424, 0], "total": [0.5576, 0.4424, 0.2437]}
    for name, own in known.items():
        np.testing.assert_allclose(found[name], own, atol=0.02)
        assert (found[f"{name}_low"] <= own).all() and (own <= found[f"{name}_high"]).all()
    np.testing.assert_array_equal(indices.sobol(values)["total_low"], found["total_low"])

    slopes = [np.cos(x) * (1 + 0.1 * z**4), 7 * np.sin(2 * y), 0.4 * z**3 * np.sin(x)]
    squares = [(1 + np.pi**4 / 25 + np.pi**8 / 900) / 2, 24.5, 0.08 * np.pi**6 / 7]
    bound = indices.derivative(values, np.stack(slopes, 1))["total_bound"]
    np.testing.assert_allclose(bound, 4 * np.array(squares) / 13.8446, rtol=0.03)


@pytest.mark.parametrize("method", ["sobol", "morris", "derivative"])
def test_each_method_on_a_revenue_whose_indices_are_known(method):
    """Under imposed effort, revenue is price × catch − cost × trips."""
    catch = lsjax.simulate(schaefer()).observations["catch"].sum()
    effects = np.array([2 * catch, -60 * 20_000])
    shares = effects**2 / (effects**2).sum()
    vary = {PRICE: (1, 3), COST: (20, 80)}
    result = lsjax.sensitivity(schaefer(), method=method, vary=vary)
    found = result.indices.set_index("path").loc[[PRICE, COST]]
    assert set(found["output"]) == {"revenue"} and "do not vary: catch" in result.notes[0]
    if method == "sobol":
        np.testing.assert_allclose(found[["first_order", "total"]].T, [shares] * 2, atol=0.01)
    else:
        np.testing.assert_allclose(found["mean_effect"], effects)
    if method == "derivative":
        np.testing.assert_allclose(found["total_bound"], shares * 12 / np.pi**2, rtol=0.02)
    assert result.figures()


def test_failed_runs_are_counted_and_too_many_give_no_indices():
    scenario = events(loss={"target": "stocks.fish.capacity", "from": 2005, "add": -1.0})

    def run(lowest):
        vary = {"events.loss.add": (lowest, 0), PRICE: None}
        return lsjax.sensitivity(
            schaefer(), method="sobol", vary=vary, scenario=scenario, samples=64
        )

    some = run(-1.1e6)
    assert some.points["failed"] == len(some.failures) > 0
    assert some.failures["events.loss.add"].max() < -1e6
    assert some.indices["total"].notna().all() and "left out" in " ".join(some.notes)
    assert some.ranges.set_index("path").loc[PRICE].tolist() == pytest.approx([1.6, 2.4])
    most = run(-5e6)
    assert most.indices.empty and "There are no indices" in most.notes[1]


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ({"method": "sobel"}, "Did you mean 'sobol'"),
        ({"vary": "stocks.*.price=1:2"}, "takes no range"),
        ({"vary": "stocks.*.price", "together": True}, "no single value"),
        ({"method": "morris", "spread": 2}, "between 0 and 1"),
        ({"method": "morris", "spread": 2, "level": 95}, "2 problems"),
        ({"method": "sobol", "samples": 2**20}, "past the limit"),
        ({"since": 2003}, "is needed with"),
    ],
)
def test_bad_requests(keywords, expected):
    with pytest.raises(lsjax.InputError, match=expected):
        lsjax.sensitivity(coast(), **keywords)
