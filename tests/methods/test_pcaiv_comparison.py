from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lsjax
from experiments.power import synthetic_fleet
from lsjax._methods.pcaiv.comparison import comparison


@pytest.fixture
def series():
    """The fit has half of the season, and nothing of the trend."""
    keys = product(range(2000, 2006), range(1, 13), ["line"], ["effort", "hake"])
    table = pd.DataFrame(keys, columns=["year", "period", "stratum", "variable"])
    hake = table["variable"] == "hake"
    season = np.cos(np.pi * table["period"] / 6 + hake)
    trend = np.cos(table["year"] + hake)
    return table.assign(observed=10 + season + trend, fitted=20 + season / 2)


def compare(series, transform="none"):
    return comparison(series, transform, True, 3)


def test_tells_a_reproduced_season_from_a_missed_trend(series):
    result = compare(series)
    terms = result.terms.set_index("term")
    assert_allclose(terms.loc[["year", "period"], "reproduced"], [0, 0.75], atol=1e-12)
    assert np.isnan(terms.loc["year x period", "reproduced"])
    assert_allclose(result.series.query("term == 'period'")["correlation"], 1)
    assert result.series.query("term == 'year'")["correlation"].isna().all()
    circle = result.loadings.query("term == 'period'")
    fitted = circle["supplementary"]
    assert_allclose(circle[fitted]["correlation"], circle[~fitted]["correlation"])
    assert_allclose(circle[fitted]["share"], 1)


def test_gaps_and_short_strata_are_reported(series):
    series.loc[0, "observed"] = 0
    rare = series.head(6).assign(variable="squid").drop_duplicates(["year", "period"])
    short = series.tail(4).assign(stratum="seine")
    result = compare(pd.concat([series, rare, short]), "log")
    assert result.strata == ["line"]
    for said in ("logarithm: 2", "steps: squid", "1 of 72", "seine: not compared: too few rows"):
        assert said in " ".join(result.notes)
    with pytest.raises(lsjax.InputError, match="no stratum can be compared"):
        compare(short)


def test_yearly_series_and_a_constant_fit(series):
    result = compare(series.query("period == 1").assign(period=np.nan, fitted=1.0))
    assert list(result.terms["term"]) == ["year", "total"]
    assert_allclose(result.terms["reproduced"], 0, atol=1e-12)
    assert "The fit is constant for: effort, hake" in " ".join(result.notes)


MODEL = """
format = 1
name = "One fleet"
time = { start = 2020, end = 2021, steps_per_year = 12 }
stocks.hake = { capacity = 1e6, growth = 0.5, initial_biomass = 9e5 }

[tactics.trawl]
stratum = "fleet"
effort = 90
catches.hake = { catchability = 1e-4 }

[fit.free]
"tactics.trawl.catches.hake.catchability" = { min = 1e-5, max = 1e-3 }
"""


def test_a_logbook_is_fitted_and_the_comparison_joins_the_report(cli, tmp_path):
    logbook = synthetic_fleet(3, 731, 0)[0].drop(columns="group").sample(700, random_state=0)
    (tmp_path / "model.toml").write_text(MODEL)
    observations = lsjax.power(logbook, stock="hake").observations
    folder = tmp_path / "fit"
    fit = lsjax.fit(tmp_path / "model.toml", observations, starts=1, workers=1, out=folder)
    assert "What the fit reproduces" not in (folder / "report.html").read_text()
    terms = pd.DataFrame(cli("pcaiv", folder, "--json").json["terms"])
    assert "What the fit reproduces" in (folder / "report.html").read_text()
    values = observations.assign(catch=observations["catch"] / observations["effort"])
    values = values.set_index("period")[["effort", "catch"]]
    seasonal = values.groupby("period").mean().var(ddof=0) / values.var(ddof=0)
    assert terms.set_index("term").loc["period", "share"] == pytest.approx(seasonal.mean())
    with pytest.raises(lsjax.InputError, match="no column can be named"):
        lsjax.pcaiv(fit, factors="year")
