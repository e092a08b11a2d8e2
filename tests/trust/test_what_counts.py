"""What an analysis rests on, and what it left out. All data are synthetic."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import lsjax
from lsjax._support.mistakes import by_pattern
from lsjax._trust.diagnose.checks import identifiability
from lsjax._trust.hindcast.hindcast import _mohns_rho
from tests.trust import trusted
from tests.trust.trusted import CAPACITY, GROWTH
from tests.whatif.whatif import schaefer
from tests.workflow.test_stock_status import CASES, started

REFITS = {"starts": 2, "rounds": 0, "batch_size": trusted.LANES}


def test_mohns_rho_peels_the_years_that_have_a_weight():
    table = trusted.data(trusted.errors() + 1.5 * (np.arange(trusted.YEARS) > 54))
    table.loc[table["year"] > 57, "catch"] = np.nan
    observed = np.log(table["catch"] / table["effort"]).to_numpy()

    def biomass(years):
        start = np.log(list(trusted.TRUTH.values()))
        found = optimize.least_squares(lambda x: (trusted.log_cpue(x) - observed)[:years], start)
        return trusted.biomass(found.x)

    expected = np.mean([biomass(end)[end - 1] / biomass(57)[end - 1] - 1 for end in (55, 56)])
    result = lsjax.hindcast(trusted.fitted(table=table, rounds=0), horizon=2, **REFITS)
    assert result.fitted_until == 55 and abs(expected) > 0.01
    assert result.mohns_rho["fish"] == pytest.approx(expected, abs=1e-3)


def test_a_stock_whose_data_end_early_has_fewer_peels():
    rows = [
        (end, year, stock, 1.5 if end == 7 or (stock == "late" and end < 10) else 1.0)
        for end in (10, 9, 8, 7)
        for year in range(1, end + 1)
        for stock in ("late", "early")
    ]
    table = pd.DataFrame(rows, columns=["fitted_until", "year", "stock", "biomass"])
    found = _mohns_rho(table.assign(share_of_capacity=0.5), 10, pd.Series({"late": 10, "early": 8}))
    assert found[["mohns_rho", "peels"]].to_numpy().tolist() == [[0.5, 3], [0.5, 1]]


def test_a_series_that_the_naive_forecast_gets_exactly_is_not_counted():
    table = trusted.data(trusted.errors())
    table.loc[table["year"] >= 58, ["effort", "catch"]] = 1200.0, 96000.0
    result = lsjax.hindcast(trusted.fitted(table=table, rounds=0), horizon=2, peels=0, **REFITS)
    assert (result.series_compared, result.median_skill) == (0, None)
    assert "exact for line.fish" in " ".join(result.notes)


@pytest.mark.long
def test_the_hindcast_of_a_starter_is_blind():
    table, forecasts = pd.read_csv(CASES / "catch_before_index_dropped.csv"), []
    for factor in (1.0, 1.5):
        own = table.copy()
        own.loc[own["year"] > 2007, ["catch", "cpue"]] *= np.array([factor, factor**-3])
        result = lsjax.hindcast(started(own, logistic=True), horizon=3, peels=0, starts=2, rounds=0)
        forecasts.append(result.forecast.query("held_out")["fitted"].to_numpy())
    assert len(forecasts[0]) == 3 and "starter model" in " ".join(result.notes)
    np.testing.assert_allclose(*forecasts, rtol=1e-9)


def test_a_starters_caveats_and_its_fits_warnings_reach_a_what_if():
    fit = started(CASES / "rebuilding_missed.csv")
    vary = {"scale.strategies.fleet.units": [0.5, 1.0]}
    notes = lsjax.sweep(fit, vary=vary, years=2016, outputs="catch").notes
    assert "Revenue is not money" in " ".join(notes) and "starter model" in " ".join(notes)
    assert fit.warnings and {f"Of the fit: {text}" for text in fit.warnings} <= set(notes)


def test_a_profile_that_another_bound_closes_is_not_closed():
    def profiled(fit):
        return lsjax.profile(fit, CAPACITY, points=9, batch_size=trusted.LANES)

    free = profiled(trusted.well_posed())
    assert free.closed and free.closed_by == []
    growth = trusted.well_posed().parameters[GROWTH]
    narrow = {GROWTH: {"min": 0.99 * growth, "max": 1.01 * growth}}
    fit = trusted.fitted(trusted.model(free=narrow), rounds=0)
    bounded = profiled(fit)
    assert bounded.estimates["high"].item() < free.estimates["high"].item()
    assert not bounded.closed and f"{GROWTH} sits on its min" in bounded.closed_by[0]
    assert lsjax.diagnose(fit).checks.set_index("check").loc["profile", "status"] == "warn"


def test_an_interval_that_a_bound_cuts_says_so():
    growth = trusted.well_posed().parameters[GROWTH]
    narrow = trusted.fitted(trusted.model(free={GROWTH: {"min": 0.99 * growth, "max": 5.0}}))
    for fit, cut in ((trusted.well_posed(), False), (narrow, True)):
        drawn = lsjax.bootstrap(fit, replicates=40, batch_size=trusted.LANES)
        for result in (lsjax.identify(fit), drawn):
            assert any("bound" in note and GROWTH in note for note in result.notes) == cut


def test_a_shard_that_extends_a_fit_removes_the_earlier_report(tmp_path):
    trusted.fitted(out=tmp_path)
    assert (tmp_path / "stock_status.csv").exists()
    trusted.fitted(out=tmp_path, starts=24, shard="1/2")
    assert not {"report.html", "stock_status.csv"} & {path.name for path in tmp_path.iterdir()}


def test_a_profile_that_a_prior_closes_is_not_closed():
    prior = {CAPACITY: {"mean": 1e6, "sd": 0.2, "scale": "log"}}
    model, table = trusted.model(0.04, priors=prior), trusted.data(trusted.errors(), 0.04)
    fit = trusted.fitted(model, table, rounds=0)
    result = lsjax.profile(fit, CAPACITY, points=9, batch_size=trusted.LANES)
    assert not result.closed and "priors" in result.closed_by[0]


def test_a_small_sample_is_called_too_small():
    vary = {"stocks.fish.price": (1, 3), "tactics.net.cost": (0, 40)}
    for samples, expected in ((8, 1), (512, 0)):
        options = {"vary": vary, "outputs": "revenue", "samples": samples}
        result = lsjax.sensitivity(schaefer(), method="sobol", **options)
        assert sum("too small" in note for note in result.notes) == expected


def test_long_lists_of_paths_become_patterns():
    seasons = [f"tactics.{x}.catches.cod.catchability.seasonal.{n}" for x in "ab" for n in (1, 2)]
    others = ["stocks.cod.growth", "stocks.hake.growth", "line.cod"]
    assert by_pattern(seasons + others) == [
        "4 of tactics.*.catches.cod.catchability.seasonal.*",
        *others,
    ]


def judged(path, verdict, flat_status=False, priors=()):
    summary = {"fix": [path], "unidentified": [[path]], "rank": 2, "free_parameters": 3}
    estimates = pd.DataFrame({"path": [path], "verdict": verdict, "standard_error": 1.0})
    found = lsjax.Result("identify", "", summary=summary, tables={"estimates": estimates})
    plan, linear = SimpleNamespace(priors=priors), SimpleNamespace(holds_when_wide=True)
    solution = SimpleNamespace(spec=SimpleNamespace(plan=plan), linear=linear)
    check = identifiability(solution, found, flat_status)
    return check.status, check.of_status


def test_a_parameter_that_no_stock_depends_on_does_not_fail_the_fit():
    assert judged("tactics.line.cost", "flat") == ("warn", False)
    assert judged("tactics.line.cost", "flat", True) == judged(CAPACITY, "flat") == ("fail", True)


def test_a_prior_excuses_a_ridge_and_not_a_flat_parameter():
    assert judged(CAPACITY, "ridge")[0] == "warn"
    assert judged(CAPACITY, "ridge", priors=[CAPACITY])[0] == "pass"
    assert judged(CAPACITY, "flat", priors=[CAPACITY])[0] == "fail"
