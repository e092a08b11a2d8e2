"""The default advice and the catch options, against ICES's example and an ODE solver."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import lsjax
from lsjax._whatif.advice import precautionary, record

PLAICE = [0.28033723, 0.9, 1.1, 1.332365879, 1.132759577, 0.840727708, 0.599632573, 1.028429723]
"""The lowest and the last five values are those of the plaice of ICES's `cat3advice`."""
STEADY = 100 * np.exp(np.random.default_rng(3).normal(0, 0.08, 12))
SURVEY = "tactics.survey.catches.ling.catchability"


def fitted(index, catches, starts=4, out=None, steps=1, growth=0.4, **sections):
    """A stock at Bmsy, of which only the survey's catchability is fitted. Catches are by step."""
    years = 2025 - len(index) + np.arange(len(index))
    when = pd.MultiIndex.from_product([years, range(1, steps + 1)], names=["year", "period"])
    boats = pd.DataFrame({"stratum": "boats", "catch": catches}, when[: len(catches)])
    survey = pd.DataFrame({"stratum": "survey", "cpue": index}, when[::steps])
    table = pd.concat([boats, survey.dropna()]).reset_index().assign(stock="ling")
    tactics = {
        x: {"stratum": x, "catches": {"ling": {"catchability": 0.02}}} for x in table.stratum
    }
    model = {
        "time": {"start": int(years[0]), "end": 2024, "steps_per_year": steps},
        "stocks": {"ling": {"capacity": 1e4, "growth": growth, "initial_biomass": 5000.0}},
        "tactics": tactics,
        "fit": {"criterion": "deviance", "known_catch": True, "free": {SURVEY: {}}},
        **sections,
    }
    return lsjax.fit(model, table, starts=starts, rounds=int(starts > 1), out=out)


@functools.cache
def accepted():
    """It has been fished lightly, so ICES's rule would raise the catch by far."""
    index = STEADY * np.minimum(1 + np.arange(12) / 12, 1.7)
    return fitted(index, np.full(12, 500.0))


def after(biomass, catches, growth=0.4):
    """B/Bmsy after these catches, each over an equal part of a year."""
    for catch in catches:
        slope = lambda _, b, c=catch: growth * b * (1 - b / 1e4) - c * len(catches)  # noqa: E731
        biomass = integrate.solve_ivp(slope, (0, 1 / len(catches)), [biomass], rtol=1e-9).y[0, -1]
    return biomass / 5000


def test_the_rb_rule_gives_the_example_of_ices_and_runs_the_same_in_closed_loop():
    fit = fitted([np.nan] * 4 + PLAICE, np.full(12, 1000.0), starts=1)
    result = lsjax.advice(fit, last_advice=1742)
    row = result.workings.iloc[0]
    assert (row["trend"], row["before_limits"]) == pytest.approx((0.738718, 643.42), rel=1e-5)
    assert result.advice == {"ling": pytest.approx(1219.4)} and result.accepted == {"ling": False}
    assert result.basis["ling"].startswith("rb: ") and "starts" in result.basis["ling"]
    assert "Risk" not in repr(result)
    keys = {"multiplier": 0.5, "trigger": 1.4, "max_rise": 0.2, "max_fall": 0.3, "lag": 1}
    rb = {"quotas": {"ling": {"from": 2025, "rule": "index_trend", "index": "survey", **keys}}}
    quota = lsjax.simulate(fit, scenario=rb, until=2025).quotas["quota"].item()
    assert quota == pytest.approx(lsjax.advice(fit).advice["ling"]) == pytest.approx(700)


@pytest.mark.parametrize(
    ("index", "peak", "by_fit", "max_rise", "catch"),
    [
        ([1, 1, 1, 2, 2], 100, np.nan, None, 100),
        ([1, 1, 1, 4, 4], 100, np.nan, None, 120),
        ([1, 1, 1, 4, 4], 1001, np.nan, None, 100),
        ([1, 1, 1, 4, 4], 1001, np.nan, 0.5, 150),
        ([2, 2, 2, 1, 1], 100, np.nan, None, 100 * 0.5 * 0.5 / 1.4),
        ([1, 1, 1, 9, 1.3], 100, np.nan, None, 120),
        ([0, 2, 4, 4, 0], 100, np.nan, None, 0),
        ([], 100, np.nan, None, np.nan),
        ([], 100, 30, None, 30),
        ([], 100, 1800, None, 120),
        ([], 1001, 1800, None, 100),
        ([], 1001, 1800, 0.0, 100),
    ],
)
def test_the_limits_of_the_default_advice(index, peak, by_fit, max_rise, catch):
    catches = pd.Series([peak, 90.0, 100.0, 110.0])
    seen = record.Record(catches, np.array([np.nan]), pd.Series(index, dtype=float), [])
    found = precautionary.advised(seen, by_fit, None, max_rise)
    assert found.catch == pytest.approx(catch, nan_ok=True)


def test_several_series_give_one_index_whatever_their_units_and_years():
    level = pd.Series(np.linspace(1, 3, 10) ** 2, range(2000, 2010))
    parts = {
        "north": 5 * level,
        "south": 0.01 * level[4:],
        "ended": 1 / level[:6],
        "new": level[7:],
    }
    rows = pd.concat(parts, names=["stratum", "year"]).rename("index").reset_index()
    rows = record._chosen(rows.assign(effort=np.nan), surveys=())
    assert set(rows["stratum"]) == {"north", "south"}
    assert record._combined(rows).tolist() == pytest.approx((5 * level).tolist())
    assert set(record._chosen(rows, surveys=("south",))["stratum"]) == {"south"}


def test_an_accepted_fit_is_capped_and_says_so(tmp_path):
    result = lsjax.advice(accepted(), out=tmp_path)
    catches = result.catch_options.set_index("option")["catch"]
    assert result.advice == {"ling": pytest.approx(600)} and catches["ices"] > 1500
    assert result.basis["ling"].startswith("ices: the fit is accepted")
    page = (tmp_path / "report.html").read_text()
    places = [page.index(x) for x in ("a catch of 600 in 2025, 20% more", ": Kobe", "No fishing")]
    assert places == sorted(places) and "Risk under 0.3 Bmsy" in page
    assert lsjax.advice(accepted(), max_rise=5).advice["ling"] == pytest.approx(catches["ices"])
    assert lsjax.advice(accepted(), option="fmsy").advice["ling"] == pytest.approx(catches["fmsy"])
    for wrong, words in [({"max_rise": -1}, "max_rise"), ({"last_advice": {"cod": 1}}, "no stock")]:
        with pytest.raises(lsjax.InputError, match=words):
            lsjax.advice(accepted(), **wrong)


def test_a_fit_that_is_not_accepted_and_has_no_index_gives_no_advice(cli, tmp_path):
    fitted([np.nan] * 8 + list(STEADY[:4]), np.full(12, 1000.0), starts=1, out=tmp_path / "fit")
    result = cli("advice", tmp_path / "fit", "--out", tmp_path / "advice", "--json").json
    assert result["advice"] == {"ling": None} and "five values" in result["basis"]["ling"]
    page = json.loads((tmp_path / "advice" / "result.json").read_text())["page"]
    assert page["opening"]["sentences"][0].startswith("ling: no advice for 2025")


def test_the_years_before_the_advice_take_a_stated_catch_or_the_models_quota():
    quota = {"ling": {"from": 2025, "until": 2025, "catch": 300.0}}
    fit = fitted(STEADY, np.full(11, 1000.0), starts=1, quotas=quota)

    def rested(**given):
        result = lsjax.advice(fit, **given)
        assert result.recent_catch == {"ling": pytest.approx(1000)}
        return result.catch_options["b_over_bmsy"][0]

    assert rested() == pytest.approx(after(5000, [0]), rel=2e-3)
    assert rested(interim_catch=1800) == pytest.approx(after(5000 * after(5000, [1800]), [0]), 2e-3)
    assert rested(year=2026) == pytest.approx(after(5000 * after(5000, [300]), [0]), rel=2e-3)


def test_options_keep_the_season_and_a_part_year_keeps_what_was_reported():
    season = np.array([0, 600.0, 0, 2000])
    fit = fitted(STEADY, np.tile(season, 12)[:-2], starts=1, steps=4, growth=1.2)
    start = fit.stock_status.set_index("year")["biomass"][2023]
    options = lsjax.advice(fit, interim_catch=2600).catch_options.set_index("option")
    expected = after(5000 * after(start, season, 1.2), season, 1.2)
    assert options.loc["same_catch", "b_over_bmsy"] == pytest.approx(expected, rel=0.01)
    assert options.loc["same_f", "catch"] == pytest.approx(2600, rel=0.01)
    assert options.loc["fmsy", "f_over_fmsy"] == pytest.approx(1, rel=0.02)
    with pytest.raises(lsjax.InputError, match="under the 600 of ling that 2024 has already"):
        lsjax.advice(fit, interim_catch=500)
