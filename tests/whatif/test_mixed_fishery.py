"""From official assessments and agreed quotas to the working groups' table, against NumPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import lsjax
from tests.engine.test_quotas import managed_lagoon

YEARS = np.arange(2008, 2020)
CAPACITY, GROWTH = {"cod": 2e4, "plaice": 5e4}, {"cod": 0.7, "plaice": 0.4}
CATCHABILITY = {
    ("BE", "small", "beam"): (1e-5, 3e-5),
    ("BE", "small", "net"): (5e-5, 4e-6),
    ("FR", "large", "otter"): (6e-5, 1e-5),
    ("FR", "large", "beam"): (1e-5, 2e-5),
}


@pytest.fixture(scope="module")
def fishery():
    """Two fleets and two stocks, whose CPUE and official F both stray from the spawners."""
    random, biomass, rows, official = np.random.default_rng(0), {"cod": 6e3, "plaice": 2e4}, [], []
    for year in range(2008, 2021):
        effort = {metier: random.lognormal(np.log(3000), 0.15) for metier in CATCHABILITY}
        for k, stock in enumerate(CAPACITY):
            shared, harvest = random.lognormal(0.03 * (year - 2008), 0.15), 0
            for metier, rates in CATCHABILITY.items():
                rate = rates[k] * shared * effort[metier] * random.lognormal(0, 0.1)
                rows.append((year, *metier, stock, effort[metier], rate * biomass[stock]))
                harvest += rate
            points = GROWTH[stock] / 2, CAPACITY[stock] / 4
            pressure = harvest * random.lognormal(0, 0.2) if year < 2020 else np.nan
            official.append((stock, year, biomass[stock], pressure, *points))
            growth = GROWTH[stock] * (1 - biomass[stock] / CAPACITY[stock])
            biomass[stock] *= np.exp(growth - harvest + random.normal(0, 0.15))
    columns = ["year", "country", "length", "gear", "stock", "effort", "catch"]
    names = ["FishStock", "Year", "StockSize", "FishingPressure", "FMSY", "MSYBtrigger"]
    table = pd.DataFrame(rows, columns=columns).query("year < 2020")
    return table, pd.DataFrame(official, columns=names)


def started(table, assessment):
    return lsjax.init(table, fleet=["country", "length"], assessment=assessment)


def plain(ices):
    ratios = ices.eval("StockSize / (2 * MSYBtrigger)"), ices.eval("FishingPressure / FMSY")
    columns = (ices["FishStock"], ices["Year"], ices["StockSize"], *ratios)
    names = ("stock", "year", "biomass", "b_over_bmsy", "f_over_fmsy")
    return pd.DataFrame(dict(zip(names, columns, strict=True)))


@pytest.fixture(scope="module")
def fit(fishery, tmp_path_factory):
    folder = tmp_path_factory.mktemp("anchored") / "fit"
    return lsjax.fit(started(*fishery).model, fishery[0], starts=2, out=folder)


def test_anchored_stocks_follow_their_assessments_into_the_forecast(fishery, fit):
    official, status = plain(fishery[1]), fit.stock_status.set_index(["stock", "year"])
    at_years_end = official.assign(year=official["year"] - 1).set_index(["stock", "year"])
    for name in ("biomass", "b_over_bmsy"):
        np.testing.assert_allclose(status[name], at_years_end.loc[status.index, name], rtol=0.1)
    expected = official.set_index(["stock", "year"]).loc[status.index, "f_over_fmsy"]
    np.testing.assert_allclose(status["f_over_fmsy"], expected, rtol=0.1)
    assert not any("Priors" in x or "Catchability" in x for x in fit.warnings)

    run = lsjax.simulate(fit, until=2020)
    ends = run.biomass.pivot_table("biomass", "year", "stock")
    catch = run.observations.query("year == 2020").groupby("stock")["catch"].sum()
    last = fishery[0].query("year == 2019").groupby("stock")["catch"].sum()
    trips = [x.drop_duplicates("effort") for x in (run.observations, fishery[0])]
    effort = (
        trips[0].query("year == 2020").effort.sum() / trips[1].query("year == 2019").effort.sum()
    )
    change = catch / ends.loc[2019:2020].mean() / (last / ends.loc[2018:2019].mean())
    np.testing.assert_allclose(change / effort, 1, atol=0.1)


def test_an_anchored_fit_can_be_diagnosed_and_hindcast(fit):
    rivals = lsjax.diagnose(fit).rivals
    assert "no priors on status" not in set(rivals["rival"])
    hindcast = lsjax.hindcast(fit, horizon=2, peels=0, starts=1)
    assert hindcast.coverage > 0.8
    assert not any("could not be drawn again" in note for note in hindcast.notes)


def test_a_plain_table_and_ices_own_give_one_model_with_no_learned_prior(fishery, tmp_path, cli):
    table, ices = fishery
    table.to_csv(tmp_path / "t.csv", index=False)
    plain(ices).to_csv(tmp_path / "a.csv", index=False, sep=";", decimal=",")
    words = ["--fleet", "country", "length", "--assessment", tmp_path / "a.csv"]
    assert cli("init", tmp_path / "t.csv", *words, "--out", tmp_path / "m.toml").code == 0
    raw = lsjax.load_model(tmp_path / "m.toml").to_dict()
    assert raw["fit"] == started(table, ices).model.to_dict()["fit"]
    assert list(raw["strategies"]) == ["BE_small", "FR_large"] and "model_error" not in raw["fit"]
    assert {x["sd"] for path, x in raw["fit"]["priors"].items() if "_over_" in path} == {0.03}

    loose = plain(ices).query("stock == 'cod'")[["stock", "year", "biomass"]].assign(cv=0.2)
    raw = started(table, loose).model.to_dict()["fit"]
    assert raw["anchored"] == ["cod"] and list(raw["model_error"]) == ["cod", "plaice"]
    assert raw["priors"]["stocks.cod.biomass.2019"]["sd"] == pytest.approx(0.2, abs=0.005)


def test_tidy_takes_several_columns_of_fleets(fishery):
    tidied = lsjax.tidy(fishery[0], fleet=["country", "length"]).table
    assert set(tidied["fleet"]) == {"BE_small", "FR_large"}
    assert set(tidied["stratum"]) == set(map("_".join, CATCHABILITY))


def test_a_stock_size_in_another_unit_anchors_only_the_ratios(fishery):
    table, ices = fishery
    starter = started(table.assign(catch=1000 * table["catch"]), ices)
    priors = starter.model.to_dict()["fit"]["priors"]
    assert "stocks.cod.b_over_bmsy.2019" in priors and "stocks.cod.biomass.2019" not in priors
    assert any("only its ratios" in note for note in starter.notes)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x.replace("plaice", "plaise"), "'plaise' is no stock.*plaice"),
        (lambda x: x.assign(FMSY=x["FMSY"].where(x["FishStock"] == "cod")), "FMSY.*plaice has no"),
        (lambda x: x.drop(columns="MSYBtrigger"), "no column 'MSYBtrigger'"),
        (lambda x: pd.concat([x, x.head(1)]), "cod already has a row for 2008"),
        (lambda x: x.assign(Year=x["Year"] - 50), "no value of cod within"),
        (lambda x: x.assign(StockSize=-x["StockSize"]), "StockSize.*0 or more"),
        (lambda x: plain(x)[["stock", "year"]], "none of the columns"),
        (lambda x: plain(x).eval("biomass = biomass * 1e3").iloc[:, :3], "unit of the catch"),
    ],
)
def test_an_assessment_that_cannot_be_used_says_why(fishery, spoil, message):
    with pytest.raises(lsjax.InputError, match=f"(?s){message}"):
        started(fishery[0], spoil(fishery[1]))


def test_agreed_quotas_give_the_table_by_stock_and_by_fleet(fit, tmp_path, cli):
    (tmp_path / "q.csv").write_text("Stock;Catch\nCOD;500,5\n")
    words = ["advice", fit.folder, "--quota", tmp_path / "q.csv", "--out", tmp_path / "a", "--json"]
    result = cli(*words).json
    assert result["advice"]["cod"] == 500.5 and result["basis"]["cod"].startswith("quota")
    assert result["basis"]["plaice"].startswith("ices")
    mixed = pd.read_csv(tmp_path / "a" / "mixed.csv", index_col="stock")
    fleets = pd.read_csv(tmp_path / "a" / "mixed_fleets.csv")
    assert mixed["advice"].to_dict() == pytest.approx(result["advice"])
    sums = fleets.pivot_table("catch", "stock", "behaviour", "sum")
    np.testing.assert_allclose(sums, mixed[sums.columns], rtol=1e-9)
    assert mixed.loc["cod", "stop"] == pytest.approx(500.5, rel=1e-3)
    assert mixed.loc["plaice", "max"] == pytest.approx(mixed.loc["plaice", "advice"], rel=1e-3)
    by_fleet = fleets.drop_duplicates(["behaviour", "fleet"]).set_index(["behaviour", "fleet"])
    assert set(by_fleet.loc["stop", "choke"]) == {"cod"}
    assert set(by_fleet.loc["max", "choke"]) == {"plaice"}
    assert (by_fleet.loc["stop", "effort"] < 0.9 * by_fleet.loc["discard", "effort"]).all()

    alone = lsjax.advice(fit, quota={"cod": 500.5}, only_agreed=True).mixed.set_index("stock")
    assert np.isnan(alone.loc["plaice", "advice"])
    np.testing.assert_allclose(alone["max"], mixed["stop"], rtol=1e-3)
    for given, message in (
        ("hake=5", "no stock 'hake'"),
        ("cod=-1", "0 or more"),
        ("x.csv", "x.csv"),
    ):
        assert message in cli("advice", fit.folder, "--quota", given).err


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("at_quota", "pick"), [("stop", np.min), ("max", np.max)])
def test_stop_and_max_are_fcubes_min_and_max(at_quota, pick, seed):
    """Each fleet's effort is the least or the greatest of those that would take its share of each
    quota, and each stock is fished down by all of them together. No stock grows."""
    random, stocks, fleets = np.random.default_rng(seed), "abc", ("f", "g")
    rates, usual = random.lognormal(np.log(1e-4), 0.4, (2, 2, 3)), np.array([1000.0, 700.0])
    mix, shares = random.dirichlet([3, 3], 2), random.dirichlet([9, 9], 3).T
    quotas, rate = 1e4 * np.array([0.07, 0.15, 0.22]), np.einsum("fm,fmk->fk", mix, rates)

    def per_trip(effort):
        return rate * 1e4 * -np.expm1(-effort @ rate) / (effort @ rate)

    effort = optimize.fixed_point(lambda x: pick(shares * quotas / per_trip(x), axis=1), usual)
    assert (effort < usual).all() if at_quota == "stop" else (effort > usual).any()

    def by_stock(values):
        return dict(zip(stocks, values.tolist(), strict=True))

    model = {
        "time": {"start": 2000, "end": 2000, "steps_per_year": 1},
        "rules": {"at_quota": at_quota},
        "stocks": {k: {"capacity": 1e4, "growth": 1e-9} for k in stocks},
        "tactics": {
            f"{name}{m}": {
                "catches": {k: {"catchability": x} for k, x in by_stock(rates[f, m]).items()}
            }
            for f, name in enumerate(fleets)
            for m in range(2)
        },
        "strategies": {
            name: {"units": usual[f], "trips_per_year": 1.0, "sensitivity": 0.0}
            | {"tactics": [f"{name}0", f"{name}1"], "initial_shares": mix[f].tolist()}
            for f, name in enumerate(fleets)
        },
        "quotas": {
            k: {"catch": quotas[i], "shares": dict(zip(fleets, shares[:, i].tolist(), strict=True))}
            for i, k in enumerate(stocks)
        },
    }
    result = lsjax.scenarios(model, until=2000)
    np.testing.assert_allclose(result.tactics["effort"], (effort[:, None] * mix).ravel(), rtol=1e-5)
    caught = result.fleet_catches.pivot_table("catch", "fleet", "stock")
    np.testing.assert_allclose(caught, effort[:, None] * per_trip(effort), rtol=1e-5)


@pytest.mark.parametrize("factor", [0.6, 1.3])
def test_max_fills_each_fleets_last_quota_over_the_seasons(factor):
    model = managed_lagoon("max", factor)[0]
    result = lsjax.scenarios(model, until=2006, since=2005)
    rows = result.quotas.query("fleet != 'other_catch'")
    np.testing.assert_allclose(rows.groupby(["year", "fleet"])["uptake"].min(), 1, atol=0.005)
    assert (result.tactics["effort"] >= 0).all()
    both = rows.merge(result.fleet_catches, on=["year", "fleet", "stock"])
    assert set(both["fleet"]) == {"village", "visitors"}
    np.testing.assert_allclose(both["catch"], both["taken"], rtol=1e-9)
