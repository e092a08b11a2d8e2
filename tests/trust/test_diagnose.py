import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import acf

import lsjax
from lsjax._trust.diagnose.slower_checks import SLOWER
from tests.trust import trusted
from tests.trust.trusted import CAPACITY, CATCHABILITY, GROWTH


def statuses(fit):
    return lsjax.diagnose(fit).checks.set_index("check")["status"]


def test_autocorrelations_match_statsmodels():
    result = lsjax.residuals(trusted.fitted(table=trusted.data(trusted.errors(1, 0.1, 0.7))))
    own, row = result.residuals["residual"], result.series.iloc[0]
    np.testing.assert_allclose(result.autocorrelation["autocorrelation"], acf(own, nlags=10)[1:])
    expected = acorr_ljungbox(own, [10])["lb_pvalue"].item()
    assert row["independence_p"] == pytest.approx(expected, rel=1e-6, abs=0)
    assert (result.autocorrelated, result.not_normal) == (["line.fish"], [])


def test_a_gap_is_not_closed_up():
    result = lsjax.residuals(trusted.fitted(table=trusted.data(trusted.errors()).drop([20, 21])))
    assert result.autocorrelation["pairs"].iloc[0] == 56
    assert result.residuals.loc[result.residuals["previous"].isna(), "year"].tolist() == [1, 23]


def test_both_scalings_of_effort():
    model = trusted.model(weights={"line.effort": 1.0})
    table = lsjax.simulate(model, effort_noise=0.1, cpue_noise=0.1).observations
    result = lsjax.residuals(trusted.fitted(model, table))
    effort = result.residuals.query("series == 'line.effort'")
    for scaling, size in ("constant", 1), ("proportional", 1 + effort["fitted"]):
        error = (effort["observed"] - effort["fitted"]) / size
        np.testing.assert_allclose(effort[scaling], error / np.sqrt((error**2).mean()))
    assert result.series["scaling"].tolist() == ["proportional", "constant"]
    assert len(result.figures()) == 6


def test_an_outlier_and_an_uneven_spread_are_noticed():
    outlier = trusted.errors() + (np.arange(trusted.YEARS) == 30)
    assert statuses(trusted.fitted(table=trusted.data(outlier)))["residual_normality"] == "warn"
    low = trusted.biomass(np.log(list(trusted.TRUTH.values()))) < 5e5
    uneven = trusted.data(trusted.errors() * np.where(low, 2, 0.1))
    assert statuses(trusted.fitted(table=uneven))["residual_spread"] == "warn"


def test_exact_residuals_are_not_tested():
    result = lsjax.residuals(trusted.fitted(table=trusted.data(0.0)))
    assert result.tested == 0
    assert result.series["normality_p"].isna().all()
    assert "Fitted exactly" in result.notes[0]


def test_a_sound_fit_passes_and_the_slower_checks_join_in(tmp_path, cli):
    folder = trusted.fitted(out=tmp_path / "fit").folder
    assert cli("profile", folder, GROWTH, "--batch-size", trusted.LANES).code == 0
    record = cli("diagnose", folder, "--json").json
    assert (record["verdict"], record["unidentified"]) == ("pass", [])
    assert record["checks"][-1]["check"] == "profile"
    assert record["not_run"] == ["hindcast", "bootstrap", "stability", "track"]
    assert "can the fit be trusted?" in (folder / "report.html").read_text()


def test_a_ridge_fails_with_advice():
    result = lsjax.diagnose(trusted.ridge())
    assert result.checks.set_index("check").loc["identified", "status"] == "fail"
    assert any({CAPACITY, CATCHABILITY} <= set(group) for group in result.unidentified)
    assert (result.checks.query("status != 'pass'")["advice"] != "").all()


def test_a_lone_start_a_bound_and_a_poor_fit():
    found = statuses(trusted.fitted(starts=1, max_evaluations=5))
    assert (found["best_repeated"], found["search"]) == ("fail", "warn")
    fixed = {GROWTH: {"max": 0.1}, CATCHABILITY: {"min": 2e-4}}
    found = statuses(trusted.fitted(trusted.model(free=fixed)))
    assert (found["bounds"], found["better_than_mean"]) == ("warn", "fail")
    assert found["plausible_biomass"] == "fail"


@pytest.mark.parametrize(
    ("beating", "rho", "expected"),
    [(3, 0.1, ["pass", "pass"]), (2, -0.3, ["warn", "warn"]), (0, None, ["fail"])],
)
def test_a_hindcast_is_judged(beating, rho, expected):
    record = {"series_beating_seasonal_naive": beating, "series_compared": 4}
    checks = SLOWER["hindcast"]({**record, "mohns_rho": {"fish": rho}})
    assert [check.status for check in checks] == expected


def test_the_rock_lobster_is_reported_at_a_bound(shared_data, tmp_path, monkeypatch):
    table = pd.read_csv(shared_data / "classic" / "nz_rock_lobster.csv")
    table = table.assign(effort=table["catch"] / table["cpue"], stratum="pots", stock="lobster")
    share = "tactics.pots.catches.lobster.inaccessible"
    free = ["stocks.*.capacity", "stocks.*.growth", "tactics.*.catches.*.catchability", share]
    pots = {"stratum": "pots", "effort": {"series": "effort.csv", "column": "effort"}}
    pots["catches"] = {"lobster": {"catchability": 9e-6, "inaccessible": 0.03}}
    model = {
        "format": 1,
        "time": {"start": 1945, "end": int(table["year"].max()), "steps_per_year": 1},
        "stocks": {"lobster": {"capacity": 4.1e5, "growth": 0.05}},
        "tactics": {"pots": pots},
        "fit": {"free": {path: {} for path in free}, "weights": {"pots.effort": 0.0}},
    }
    model["fit"]["transform"] = "log1p"
    table[["year", "effort"]].to_csv(tmp_path / "effort.csv", index=False)
    monkeypatch.chdir(tmp_path)
    fit = trusted.fitted(lsjax.load_model(model), table.drop(columns="cpue"))
    bounds = lsjax.diagnose(fit).checks.set_index("check").loc["bounds"]
    assert bounds["status"] == "warn"
    assert share in bounds["finding"]
    assert np.isnan(lsjax.identify(fit).estimates.set_index("path").loc[share, "standard_error"])


def test_the_records_of_the_other_analyses_are_understood():
    fit = trusted.fitted()
    lsjax.stability(fit)
    lsjax.hindcast(fit, starts=2, batch_size=trusted.LANES)
    checks = lsjax.diagnose(fit).checks.set_index("check")
    assert (checks.loc["stability", "status"], checks.loc["retrospective", "status"]) == (
        "pass",
    ) * 2
    assert "of 1 series beat" in checks.loc["hindcast", "finding"]
    assert SLOWER["track"]({"drifting": [GROWTH]})[0].status == "warn"
