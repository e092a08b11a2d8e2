from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import lsjax
from experiments.production import PRINTED, refit
from lsjax._methods.production import lags
from lsjax._methods.production.family import FREON, Form

pytestmark = pytest.mark.usefixtures("optimised_search")

PUBLISHED = Path(lsjax.__file__).parent / "_examples" / "published"
SENEGAL = PUBLISHED / "senegal_sardinella.csv"

ABUNDANCE = {
    "none": ({"scale": 20}, lambda v: 20 + 0 * v),
    "power": ({"scale": 5, "abundance_exponent": 0.8}, lambda v: 5 * v**0.8),
    "linear": ({"intercept": 8, "abundance_slope": 2.5}, lambda v: 8 + 2.5 * v),
    "proportional": ({"scale": 4}, lambda v: 4 * v),
    "parabola": ({"scale": 8, "abundance_curvature": 0.7}, lambda v: 8 * v - 0.7 * v**2),
    "ricker": ({"scale": 10, "abundance_decay": 0.2}, lambda v: 10 * v * np.exp(-0.2 * v)),
}
CATCHABILITY = {  # the mean of the variable is 1
    "none": ({}, lambda w: 1 + 0 * w),
    "power": ({"catchability_exponent": -0.5}, lambda w: w**-0.5),
    "linear": ({"catchability_slope": 0.6}, lambda w: 1 + 0.6 * (w - 1)),
    "proportional": ({}, lambda w: w),
    "parabola": ({"catchability_slope": -0.3}, lambda w: w * (1 - 0.3 * (w - 1))),
    "ricker": ({"catchability_decay": 0.3}, lambda w: w * np.exp(-0.3 * w)),
}
STOCK = {
    "linear": ({"decline": 0.01}, lambda g, f: g - 0.01 * f),
    "exponential": ({"decline": 0.002}, lambda g, f: g * np.exp(-0.002 * f)),
    "generalised": ({"decline": 0.004, "shape": 1.5}, lambda g, f: (g**0.5 - 0.002 * f) ** 2),
    "additive": ({"decline": 0.003, "amplitude": 400}, lambda g, f: 400 * np.exp(-0.003 * f) + g),
}


def drivers(years=24, seed=0):
    random = np.random.default_rng(seed)
    wind = random.uniform(0.6, 1.4, years)
    table = {"year": 1990 + np.arange(years), "effort": random.uniform(100, 900, years)}
    return pd.DataFrame({**table, "cold": random.uniform(3, 7, years), "wind": wind / wind.mean()})


def noisy(seed=0, exponent=1.0):
    table = drivers(seed=seed)
    error = np.random.default_rng(seed + 100).normal(0, 0.7, len(table))
    return table.assign(cpue=20 * (table["cold"] / 5) ** exponent - 0.01 * table["effort"] + error)


def past(values):
    return (2 * values + np.append(values[0], values[:-1])) / 3


def estimates(result):
    return result.estimates.set_index("parameter")["estimate"].to_dict()


def test_ivory_coast_equals_the_independent_refit_and_the_printed_errors():
    result = refit("ivory_coast", PUBLISHED)
    assert_allclose(result.estimates["estimate"], [0.2353, 1.1074, 0.0963, 3.221e-4], rtol=2e-4)
    assert_allclose(result.estimates["standard_error"], [0.222, 0.431, 0.302, 5.93e-4], rtol=0.01)
    assert result.r_squared == pytest.approx(0.8199, abs=5e-5)
    assert (result.years, result.years_left_out, len(result.left_out)) == (11, 7, 7)
    assert "Before 1966, effort was taken as in that year." in result.notes


def test_senegal_equals_the_independent_refit():
    result = refit("senegal", PUBLISHED)
    assert_allclose(result.estimates["estimate"], [18.726, 1e-4, 2.882, -13.145], rtol=2e-4)
    assert result.r_squared == pytest.approx(0.9366, abs=5e-5)
    assert result.r_squared_without_climate == pytest.approx(0.86, abs=5e-3)


def test_two_variables_and_two_fleets():
    result = refit("two_variables", PUBLISHED)
    found = [*result.estimates["estimate"], result.r_squared]
    assert_allclose(found, PRINTED["two_variables"], rtol=0.02)
    assert refit("morocco", PUBLISHED).r_squared == pytest.approx(0.695, abs=5e-4)
    assert refit("morocco_equal_power", PUBLISHED).r_squared == pytest.approx(0.724, abs=5e-4)


@pytest.mark.parametrize(
    "form",
    [*FREON, Form("exponential", "ricker", "parabola"), Form("generalised", "linear", "ricker")],
    ids=lambda form: "-".join(vars(form).values()),
)
def test_each_form_recovers_its_parameters_and_the_peak_of_its_catch(form):
    (of_g, g), (of_y, y) = ABUNDANCE[form.abundance], CATCHABILITY[form.catchability]
    (of_stock, stock), table = STOCK[form.model], drivers(14)
    cold, wind, effort = (table[name].to_numpy() for name in ("cold", "wind", "effort"))
    table["cpue"] = y(wind) * stock(g(past(cold)), past(y(wind) * effort))
    options = {"model": form.model, "exploited_ages": (1, 2), "starts": 8}
    for role, column in (("abundance", "cold"), ("catchability", "wind")):
        if getattr(form, role) != "none":
            options |= {role: column, f"{role}_response": getattr(form, role)}
    result = lsjax.production(table, **options)
    assert estimates(result) == pytest.approx(of_g | of_y | of_stock, rel=1e-5)

    for row in result.optima.iloc[::20].itertuples():
        at = {"cold": cold.mean(), "wind": 1.0, row.variable: row.value}
        grid = np.linspace(0, 2 * row.optimal_effort, 2001)
        catch = grid * y(at["wind"]) * stock(g(at["cold"]), y(at["wind"]) * grid)
        assert (catch.argmax(), catch.max()) == (1000, pytest.approx(row.msy, rel=1e-5))


@pytest.mark.parametrize("model", ["linear", "exponential", "generalised"])
def test_the_optimum_allows_for_a_second_fleet(model):
    table, stock = drivers(14), STOCK[model][1]
    table["other"] = 100 * table["cold"]
    table["cpue"] = stock(20, table["effort"] + 0.5 * table["other"])
    result = lsjax.production(table, model=model, other_effort="other", other_power=0.5)
    grid = np.linspace(0, 2 * result.optimal_effort, 2001)
    catch = grid * stock(20, grid + 0.5 * table["other"].iloc[-1])
    assert (catch.argmax(), catch.max()) == (1000, pytest.approx(result.msy, rel=1e-5))


@pytest.mark.parametrize(
    ("exploited", "critical", "expected"),
    [
        ((2, 4), (0, 0), [0, 0, 1, 1, 1]),  # equation 30
        ((2, 4), (2, 4), [3, 2, 1]),  # 31
        ((2, 4), (3, 4), [2, 1]),  # 31, from a year after recruitment
        ((2, 4), (0, 4), [3, 3, 3, 2, 1]),  # 32
        ((0, 1), (-1, -1), [0, 1, 1]),
    ],
)
def test_climate_weights(exploited, critical, expected):
    assert_allclose(lags.climate_weights(exploited, critical), np.divide(expected, sum(expected)))


def test_effort_weights():
    assert_allclose(lags.effort_weights((1, 4), "fox"), [0.4, 0.3, 0.2, 0.1])
    assert_allclose(lags.effort_weights((1, 4), "gulland"), [0.5, 0.5])


@pytest.mark.parametrize("target", ["cpue", "catch", "relative_catch"])
def test_errors_jackknife_and_cross_validation_equal_scipy(target):
    table = noisy()
    result = lsjax.production(table, abundance="cold", target=target)
    sigma = {"cpue": 1 + 0 * table["cpue"], "catch": 1 / table["effort"]}.get(target, table["cpue"])

    def curve(rows, scale, exponent, decline):
        return scale * rows["cold"] ** exponent - decline * rows["effort"]

    def fitted(rows):
        return optimize.curve_fit(curve, rows, rows["cpue"], [4, 1, 0.01], sigma[rows.index])

    values, covariance = fitted(table)
    assert_allclose(result.estimates["estimate"], values, rtol=1e-5)
    assert_allclose(result.estimates["standard_error"], np.diag(covariance) ** 0.5, rtol=1e-3)
    left = np.array([fitted(table.drop(row))[0] for row in table.index])
    assert_allclose(result.estimates["jackknife_error"], 23**0.5 * left.std(axis=0), rtol=1e-3)
    assert_allclose(result.fitted["cross_validated_cpue"], curve(table, *left.T), rtol=1e-5)


def test_a_true_effect_beats_every_shuffle():
    result = lsjax.production(noisy(), abundance="cold", rank=True, replicates=9)
    assert result.chance == pytest.approx(0.1)
    assert len(result.ranking) == len(FREON)
    explained = result.ranking.set_index(["model", "abundance", "catchability"])["r_squared"]
    assert explained["linear", "power", "none"] == pytest.approx(result.r_squared)


@pytest.mark.long
def test_picking_the_best_form_flatters_an_idle_variable():
    result = lsjax.production(noisy(exponent=0), catchability="cold", rank=True, replicates=19)
    ranking = result.ranking.dropna()
    assert result.chance > 0.1
    assert (ranking["chance"] >= ranking["chance_alone"]).all()
    assert (ranking["chance"] > ranking["chance_alone"]).any()


@pytest.mark.long
def test_the_dynamic_fit_recovers_a_stock_that_is_out_of_equilibrium(tmp_path):
    table = drivers().assign(effort=100 + 900 * stats.norm.pdf(np.arange(24), 12, 5) / 0.08)
    biomass, cpue = 5000.0, []
    for row in pd.concat([table.iloc[[0] * 40], table]).itertuples():
        g, q = (row.cold / table["cold"].mean()) ** 0.7, 4e-4 * row.wind**0.5

        def change(state, time, g=g, fishing=q * row.effort):
            return [0.6 * state[0] * (g - state[0] / 8000) - fishing * state[0], state[0]]

        biomass, mean = integrate.odeint(change, [biomass, 0], [0, 1], rtol=1e-10)[-1]
        cpue.append(q * mean)
    table["cpue"] = cpue[40:]
    options = {"abundance": "cold", "catchability": "wind", "exclude": [2000], "starts": 8}
    result = lsjax.production(table, **options, dynamic=True, out=tmp_path)
    assert_allclose(result.dynamic_estimates["estimate"], [8000, 0.6, 4e-4, 0.7, 0.5], rtol=5e-3)
    assert result.dynamic_msy == pytest.approx(1200, rel=5e-3)
    assert result.dynamic_r_squared_cpue > 0.9999 > result.r_squared_cpue
    assert lsjax.score(tmp_path / "dynamic" / "model.toml").criterion < 1e-4


def test_an_anomaly_whose_mean_is_zero_takes_the_linear_response():
    table = drivers().assign(anomaly=np.tile([-1.5, -0.5, 0.5, 1.5], 6))
    table["cpue"] = 20 + 2 * table["anomaly"] - 0.01 * table["effort"]
    found = estimates(lsjax.production(table, abundance="anomaly", abundance_response="linear"))
    assert found == pytest.approx({"abundance_slope": 2, "intercept": 20, "decline": 0.01})


def test_no_peak_gives_no_msy():
    table = noisy().assign(cpue=lambda rows: rows["cpue"] + 0.02 * rows["effort"])
    result = lsjax.production(table, abundance="cold")
    assert result.optima["msy"].isna().all()
    assert any("no peak" in note for note in result.notes)


def test_a_singular_design_is_named():
    table = noisy().assign(cold=lambda rows: rows["effort"])
    result = lsjax.production(table, abundance="cold", abundance_response="linear")
    assert result.estimates["standard_error"].isna().all()
    assert np.isnan(result.msy)
    assert any("singular" in note for note in result.notes)


def test_gaps_are_counted_and_neither_row_order_nor_units_matter():
    table = noisy().drop(5)
    table.loc[12, "cold"] = np.nan
    options = {"abundance": "cold", "model": "exponential", "exploited_ages": (0, 1)}
    result = lsjax.production(table, **options)
    assert list(result.left_out["year"]) == [1995, 1996, 2002, 2003]
    other = (table * [1, 1e4, 1e-3, 1, 1e-6]).sample(frac=1, random_state=0)
    assert lsjax.production(other, **options).msy == pytest.approx(result.msy / 100, rel=1e-6)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t[:5], {}, "too few years: 5"),
        (lambda t: t.assign(cold=t["cold"] - 5), {}, "power response needs values above 0"),
        (lambda t: t.assign(cold=3), {}, "no two different values"),
        (lambda t: t.assign(effort=3), {}, "effort is the same"),
        (lambda t: t.assign(effort=-t["effort"]), {}, "is negative"),
        (lambda t: t.assign(year=t["year"] // 2), {}, "comes again"),
        (lambda t: t.assign(cpue=0), {"target": "relative_catch"}, "catch above 0"),
        (lambda t: t.rename(columns={"effort": "catch"}).drop(columns="cpue"), {}, "no effort"),
        (lambda t: t.drop(5), {"dynamic": True}, "lacks effort or climate in 1995"),
        (None, {"catchability": "wnid"}, "Did you mean 'wind'"),
        (None, {"fix": {"scale": 3}}, "cannot be fixed"),
        (None, {"fix": {"abundance_exponent": 99}}, "must be from -12 to 12"),
        (None, {"exclude": [1890]}, "exclude"),
        (None, {"critical_ages": (3, 4)}, "after the last exploited age"),
        (None, {"model": "additive", "catchability": "wind"}, "abundance alone"),
        (None, {"abundance": None, "rank": True}, "needs a climate variable"),
    ],
)
def test_mistakes_are_explained(change, options, message):
    with pytest.raises(lsjax.InputError, match=message):
        lsjax.production((change or pd.DataFrame)(noisy()), **{"abundance": "cold", **options})


def test_command(cli, tmp_path):
    flags = "--model additive --abundance upwelling --abundance-response linear --target catch"
    flags += " --fix decline=1e-4 --rank --replicates 2 --block-length 3 --json"
    found = cli("production", SENEGAL, *flags.split(), "--out", tmp_path).json
    assert found["estimates"][0]["estimate"] == pytest.approx(18.726, abs=1e-3)
    assert {"chance.png", "optima.csv", "report.html"} <= {path.name for path in tmp_path.iterdir()}
    assert cli("production", SENEGAL, "--fix", "decline").code == 2
