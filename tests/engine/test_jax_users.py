import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import lsjax
from lsjax._engine.cache import cache_folder
from lsjax._engine.runtime import computing
from lsjax._model.paths import put
from lsjax._model.runs import Noise
from tests.models import lagoon
from tests.reference import Reference

GROWTH, UNITS = "stocks.mullet.growth", "strategies.village.units"


def python(code):
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def test_no_global_setting_changes_and_results_are_float64():
    python(
        "import jax; before = dict(jax.config.values)\n"
        "import lsjax; from tests.models import lagoon\n"
        "[getattr(lsjax, name) for name in lsjax.__all__]\n"
        "assert lsjax.simulate(lagoon()).biomass['biomass'].dtype == 'float64'\n"
        "assert before.items() <= jax.config.values.items()\n"
        "assert jax.numpy.ones(1).dtype == 'float32'"
    )


def test_the_pure_function_refuses_float32_unless_asked():
    with pytest.raises(lsjax.InputError, match="32-bit mode"):
        lsjax.differentiable(lagoon())({GROWTH: 0.9})
    biomass = lsjax.differentiable(lagoon(), precision="float32")({GROWTH: 0.9})["biomass"][
        "mullet"
    ]
    assert biomass.dtype == np.float32
    assert float(biomass[-1, -1]) == pytest.approx(
        lsjax.simulate(lagoon()).final_biomass["mullet"], 1e-4
    )


@computing()
def test_vmap_agrees_with_separate_simulations():
    model, growths = lsjax.load_model(lagoon()), np.array([0.5, 1.2])
    batched = jax.vmap(lsjax.differentiable(model))({GROWTH: growths})
    for lane, growth in enumerate(growths):
        rows = lsjax.simulate(model.with_values({GROWTH: growth})).observations
        rows = rows.query("stratum == 'traps' and stock == 'shrimp'")
        np.testing.assert_allclose(batched["catch"]["traps"]["shrimp"][lane].ravel(), rows["catch"])
        np.testing.assert_allclose(
            batched["cpue"]["traps"]["shrimp"][lane].ravel(), rows["catch"] / rows["effort"]
        )


@computing()
def test_a_curve_out_of_its_range_gives_nan_and_a_wrong_path_a_suggestion():
    model = lsjax.load_model(lagoon()).with_values({GROWTH: {"seasonal": [0.9, 0.1, 0.0]}})
    function = lsjax.differentiable(model)
    assert np.isfinite(function({f"{GROWTH}.seasonal.1": 0.5})["biomass"]["mullet"]).all()
    assert np.isnan(function({f"{GROWTH}.seasonal.1": 2.0})["biomass"]["mullet"]).all()
    with pytest.raises(lsjax.InputError, match="Did you mean 'mullet'"):
        function({"stocks.mulet.capacity": 1.0})


def test_a_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("LSJAX_CACHE", str(tmp_path))
    folder = cache_folder()
    assert folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o777)
    assert cache_folder() is None


def as_series(folder, table):
    """A curve of the model file with these values, by reported year and period."""
    year, period = np.indices(table.shape).reshape(2, -1)
    rows = pd.DataFrame({"year": year + 2001, "period": period + 1, "v": table.ravel()})
    pd.concat([rows[rows["year"] == 2001].assign(year=2000), rows]).to_csv(folder / "v.csv")
    return {"series": str(folder / "v.csv"), "column": "v"}


@pytest.mark.parametrize(
    ("path", "size", "shape"),
    [
        (GROWTH, 0.9, (8, 4)),
        ("stocks.mullet.price", 3.0, (8,)),
        ("tactics.net.catches.mullet.price", 3.0, (4,)),
        ("tactics.net.catches.mullet.inaccessible", 0.3, (1, 4)),
        ("strategies.village.units", 100.0, ()),
    ],
)
@computing()
def test_an_array_is_the_curve_that_plain_python_reads_from_a_series(path, size, shape, tmp_path):
    raw = lagoon(events={"shift": {"target": path, "from": 2005, "multiply": 1.3}}, fit={})
    array = size * np.random.default_rng(0).uniform(0.7, 1.3, shape)
    found = lsjax.differentiable(raw)({path: array, "tactics.net.cost": 25.0})
    by_step = np.broadcast_to(array.reshape(-1, 1) if shape == (8,) else array, (8, 4))
    put(raw, path, as_series(tmp_path, by_step))
    put(raw, "tactics.net.cost", 25.0)
    biomass = Reference(raw).run()[0]
    expected = [[biomass[year, p, "shrimp"] for p in range(1, 5)] for year in range(2001, 2009)]
    np.testing.assert_allclose(found["biomass"]["shrimp"], expected, rtol=1e-8)


@computing()
def test_an_array_of_deviations_is_its_years_and_has_their_gradient():
    raw, path = lagoon(fit={}), "stocks.mullet.deviations"
    raw["stocks"]["mullet"]["deviations"] = {"2000": 0.2}
    function, array = lsjax.differentiable(raw), np.linspace(-0.2, 0.2, 8)
    last = jax.value_and_grad(lambda values: function(values)["biomass"]["mullet"][-1, -1])
    by_year = {f"{path}.{2001 + place}": value for place, value in enumerate(array)}
    (whole, slopes), (apart, each) = last({path: array}), last(by_year)
    assert whole == pytest.approx(float(apart), rel=1e-12)
    np.testing.assert_allclose(slopes[path], list(each.values()), rtol=1e-10)


@computing()
def test_shocks_are_those_of_a_noisy_simulation_and_reach_the_criterion():
    spec = lsjax.load_model(lagoon())._spec
    noisy = lsjax.simulate(lagoon(), biomass_noise=0.1, choice_noise=1.0, seed=3)
    drawn = Noise(biomass=0.1, choice=1.0).shocks(spec, 3, [0])
    biomass = dict(
        zip(spec.structure.stocks, np.unstack(drawn.biomass[1:, ..., 0], axis=2), strict=True)
    )
    choice = dict(
        zip(spec.structure.tactics, np.unstack(drawn.choice[1:, ..., 0], axis=2), strict=True)
    )
    function = lsjax.differentiable(lagoon(), noisy.observations)
    found = function({}, shocks={"biomass": biomass, "choice": {"village": choice}})
    expected = noisy.biomass.query("stock == 'shrimp'")["biomass"]
    np.testing.assert_allclose(found["biomass"]["shrimp"].ravel(), expected, rtol=1e-10)
    assert found["criterion"] < 1e-15 and function({})["criterion"] > 0.1


@pytest.mark.parametrize(
    ("values", "shocks", "cause"),
    [
        ({GROWTH: np.ones(5)}, None, r"has the shape \(5,\). Give the shape \(4, 4\)"),
        ({GROWTH: np.ones(4)}, None, "may be by year or by period"),
        ({"stocks.mullet.initial_biomass": np.ones(4)}, None, "must be a scalar"),
        ({"tactics.net.open": np.ones((4, 4))}, None, "not a number or a curve"),
        ({UNITS: np.ones((4, 1)), f"{UNITS}.logistic.rate": 1.0}, None, "given too"),
        ({}, {"biomass": {"mulet": 0.1}}, "Did you mean 'mullet'"),
        ({}, {"biomass": np.ones((4, 4))}, "Add one of: mullet, shrimp"),
    ],
)
@computing()
def test_an_array_that_does_not_fit_is_refused(values, shocks, cause):
    function = lsjax.differentiable(lagoon(time={"start": 2001, "end": 2004, "steps_per_year": 4}))
    with pytest.raises(lsjax.InputError, match=cause):
        function(values, shocks)
