import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_breusch_godfrey

import lsjax
from experiments.schnute import FORMS, recovery, synthetic_stock

pytestmark = pytest.mark.usefixtures("optimised_search")


@pytest.fixture
def stock():
    return synthetic_stock("134", noise=0.1)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("error", "age"), [("additive", 2), ("multiplicative", 3)])
def test_each_form_recovers_an_age_structured_stock(form, error, age):
    assert recovery(form, error, age)["relative_error"] < 1e-6


@pytest.mark.filterwarnings("ignore:acorr_breusch_godfrey")
def test_the_linear_form_equals_statsmodels(stock):
    result = lsjax.schnute(stock, forms=234, error="additive", horizon=1, replicates=50_000)
    catch, row = stock["catch"].to_numpy(), result.ranking.iloc[0]
    ols = sm.OLS(catch[1:], sm.add_constant(catch[:-1], prepend=False)).fit()
    found = result.estimates[["estimate", "standard_error", "p_value"]].to_numpy().T
    assert_allclose(found, [ols.params, ols.bse, ols.pvalues], rtol=1e-5)
    assert row["adjusted_r_squared"] == pytest.approx(ols.rsquared_adj)
    assert row["p_variance"] == pytest.approx(ols.f_pvalue)
    assert row["p_normality"] == pytest.approx(stats.shapiro(ols.resid).pvalue, rel=1e-4)
    assert row["p_independence"] == pytest.approx(acorr_breusch_godfrey(ols, 1)[3], rel=1e-4)
    assert row["aicc"] == pytest.approx(-2 * ols.llf + 6 + 24 / (29 - 4))
    assert result.forecast["catch"][0] == pytest.approx(ols.predict([catch[-1], 1])[0])
    interval = ols.get_prediction([catch[-1], 1]).conf_int(obs=True)[0]
    assert result.forecast["high"][0] == pytest.approx(interval[1], rel=0.02)


def test_multiplicative_aicc_is_a_likelihood_of_the_catches(stock):
    result = lsjax.schnute(stock, forms=134, error="multiplicative")
    rows = result.fitted
    density = stats.lognorm.logpdf(
        rows["catch"], np.mean(rows["residual"] ** 2) ** 0.5, 0, rows["fitted"]
    )
    assert result.ranking["aicc"][0] == pytest.approx(-2 * density.sum() + 8 + 40 / (29 - 5))


def test_the_true_form_is_selected_unless_biology_forbids(stock):
    options = {"forms": [131, 134, 214, 234], "error": "multiplicative", "starts": 8}
    assert lsjax.schnute(stock, **options).form == "134"
    result = lsjax.schnute(stock, **options, ranges={"natural_mortality": (1, 2)})
    assert result.form is None
    assert result.forecast.empty
    assert list(result.rejections.query("form == '134'")["test"]) == ["biology"]


@pytest.mark.parametrize("form", ["111", "134"])
def test_the_forecast_follows_the_stock(form):
    whole = synthetic_stock(form)
    options = {"horizon": 5, "future_effort": whole["effort"][25:], "error": "additive"}
    future = lsjax.schnute(whole[:25], forms=form, **options).forecast
    assert_allclose(future[["year", "catch"]], whole[["year", "catch"]][25:], rtol=1e-6)


def test_gaps_and_short_series_are_reported(stock):
    stock.loc[10, "effort"] = 0
    result = lsjax.schnute(stock.drop(20), forms=134)
    assert list(result.left_out["year"]) == [1990, 2000, 2001, 2010, 2011]
    short = lsjax.schnute(stock[["year", "catch"]][:8], starts=4)
    assert set(short.ranking["form"]) == {"214", "234"}
    assert sum("not fitted" in note for note in short.notes) == 3


def test_constant_effort_makes_catchability_unknowable():
    table = synthetic_stock("234", noise=0.1)
    result = lsjax.schnute(table, forms=134, error="additive")
    assert "singular" in result.ranking["reason"][0]
    assert result.forecast.empty


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t[:4], {}, "too few years"),
        (lambda t: t.assign(catch=t["catch"] * (t["year"] != 2000)), {}, "0 in 2000"),
        (lambda t: t.assign(catch=5), {}, "same in every year"),
        (lambda t: t.drop(columns="effort"), {"forms": 134}, "no effort"),
        (lambda t: t.drop(columns="catch"), {}, "no column of catches"),
        (None, {"forms": [135]}, "'135' is not known"),
        (None, {"ranges": {"growht": (0, 1)}}, "Did you mean 'growth'"),
        (None, {"ranges": {"growth": (1, 0)}}, "a low and a higher"),
        (None, {"future_effort": [1, 2]}, "each of the 3 years"),
        (None, {"future_effort": 1e200}, "future_effort"),
    ],
)
def test_mistakes_are_explained(stock, change, options, message):
    with pytest.raises(lsjax.InputError, match=message):
        lsjax.schnute((change or pd.DataFrame)(stock), **options)


@pytest.mark.parametrize("name", ["schaefer_1957", "namibian_hake"])
def test_every_rejection_of_a_classic_series_has_a_reason(shared_data, name):
    result = lsjax.schnute(shared_data / "classic" / f"{name}.csv", error="additive", starts=8)
    assert set(result.ranking["form"]) == set(FORMS)
    assert set(result.rejections["form"]) == set(result.ranking.query("not accepted")["form"])
    assert result.ranking["r_squared"].min() > 0.3


def test_command(cli, stock, tmp_path):
    stock.to_csv(path := tmp_path / "stock.csv", index=False)
    flags = "--forms 134 234 --ranges natural_mortality=0.1:1 --future-effort 500 --json"
    found = cli("schnute", path, *flags.split(), "--out", tmp_path / "out").json
    assert found["form"] == "134"
    assert [row["effort"] for row in found["forecast"]] == [500] * 3
    assert (tmp_path / "out" / "forecast.png").exists()
    assert cli("schnute", path, "--ranges", "growth=1").code == 2
