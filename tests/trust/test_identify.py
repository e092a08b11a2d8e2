import numpy as np
import pytest

import lsjax
from lsjax._inference import noise
from lsjax._inference.linear import Directions
from lsjax._inference.noise import CorrelatedErrors, Runs
from tests.trust import trusted
from tests.trust.trusted import CAPACITY, CATCHABILITY, GROWTH, TRUTH


def test_a_well_posed_model_raises_no_alarm():
    found = lsjax.identify(trusted.well_posed())
    assert (found.rank, found.unidentified, found.fix) == (3, [], [])
    for row in found.estimates.itertuples():
        assert row.verdict == "identified"
        assert row.low < TRUTH[row.path] < row.high


def test_the_capacity_catchability_ridge_is_found():
    found = lsjax.identify(trusted.ridge())
    assert any({CAPACITY, CATCHABILITY} <= set(group) for group in found.unidentified)
    assert {CAPACITY, CATCHABILITY} & set(found.fix)
    assert found.trade_offs["explanation"].str.contains("A higher .* by a lower").any()
    own = found.estimates.set_index("path").loc[[CAPACITY, CATCHABILITY]]
    assert own[["standard_error", "low", "high"]].isna().all(axis=None)
    assert found.derived.query("quantity == 'biomass'")["low"].isna().all()


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_the_ridge_of_two_tactics_on_one_gear_is_found_however_small_the_noise(noise):
    def tactic(first, second):
        season = {"seasonal": [-1.0, 1.0, 0.3], "link": "logistic"}
        one = {"catchability": first, "inaccessible": season}
        two = {"catchability": second, "inaccessible": 0.2}
        return {"stratum": "gear", "cost": 2000.0, "catches": {"one": one, "two": two}}

    paths = ["stocks.one.capacity", *(f"tactics.{x}.catches.one.catchability" for x in "ab")]
    fleet = {"units": 100.0, "trips_per_year": 300.0, "inertia": 0.5, "sensitivity": 2e-4}
    model = lsjax.load_model(
        {
            "format": 1,
            "time": {"start": 1, "end": 10, "steps_per_year": 12},
            "stocks": {
                "one": {"capacity": 3.3e7, "growth": 0.6, "price": 200.0},
                "two": {"capacity": 5e7, "growth": 0.8, "price": 100.0},
            },
            "tactics": {"a": tactic(2e-6, 5e-7), "b": tactic(1e-6, 2e-6)},
            "strategies": {"fleet": {**fleet, "tactics": ["a", "b"]}},
            "fit": {"free": {path: {} for path in paths}},
        }
    )
    table = lsjax.simulate(model, effort_noise=noise, cpue_noise=noise).observations
    found = lsjax.identify(trusted.fitted(model, table, starts=1))
    assert (found.rank, found.unidentified, len(found.fix)) == (3, [paths], 1)


def test_standard_errors_match_a_dense_sandwich_of_finite_differences():
    fit = trusted.fitted(table=trusted.data(trusted.errors(1, 0.05, 0.6)))
    found, errors = lsjax.identify(fit), fit._solution.linear.errors.errors
    logs, year = trusted.best_logs(fit), np.arange(trusted.YEARS)
    jacobian = trusted.slopes(trusted.log_cpue, logs)
    variance = (
        errors.variance[0]
        * trusted.YEARS
        * fit.fitted.query("stock != ''")["observed_scaled"].var(ddof=0)
    )
    assert variance**0.5 == pytest.approx(0.05, rel=0.3)
    assert errors.autocorrelation[0] == pytest.approx(0.6, abs=0.25)
    omega = variance * errors.autocorrelation[0] ** np.abs(year[:, None] - year)
    covariance = np.linalg.pinv(jacobian) @ omega @ np.linalg.pinv(jacobian).T
    expected = np.sqrt(np.diag(covariance)) * np.exp(logs)
    own = found.estimates.set_index("path").loc[list(TRUTH), "standard_error"]
    np.testing.assert_allclose(own, expected, rtol=1e-4)
    biomass = found.derived.query("quantity == 'biomass'")["value"]
    np.testing.assert_allclose(biomass, trusted.biomass(logs), rtol=1e-8)


def test_an_exact_ridge_a_tie_and_a_parameter_without_effect():
    before, after = (f"tactics.line.effort.logistic.{end}" for end in ("before", "after"))
    price, cost = "stocks.fish.price", "tactics.line.cost"
    free = {path: {} for path in (before, after, price, cost)}
    model = trusted.model(free=free, ties={"idle": [price, cost]})
    found = lsjax.identify(trusted.fitted(model, starts=1))
    assert (found.free_parameters, found.rank) == (6, 4)
    groups = sorted(map(set, found.unidentified), key=len)
    assert groups == [{price, cost}, {CAPACITY, CATCHABILITY, before, after}]
    estimates = found.estimates.set_index("path")
    assert list(estimates.index[estimates["standard_error"].notna()]) == [GROWTH]
    known = found.derived.groupby("quantity")["low"].count()
    assert (known["biomass"], known["depletion"]) == (0, trusted.YEARS)


def test_a_prior_holds_the_ridge_and_passes_on_its_own_uncertainty():
    prior = {CAPACITY: {"mean": 1e6, "sd": 0.2, "scale": "log"}}
    fit = trusted.fitted(trusted.model(0.04, priors=prior), trusted.data(trusted.errors(), 0.04))
    own = lsjax.identify(fit).estimates.set_index("path").loc[CAPACITY]
    assert own["verdict"] == "by_prior"
    assert own["standard_error"] / own["value"] == pytest.approx(0.2, rel=0.02)
    replicates = lsjax.bootstrap(fit, replicates=64, batch_size=trusted.LANES).replicates
    assert np.log(replicates[CAPACITY]).std() == pytest.approx(0.2, rel=0.3)


def test_too_few_observations_give_no_standard_errors():
    fit = trusted.fitted(table=trusted.data(trusted.errors(size=0.01)).iloc[[2, 14, 30, 36]])
    found = lsjax.identify(fit)
    assert found.estimates["standard_error"].isna().all()
    assert "4 observations" in found.notes[-1]
    with pytest.raises(lsjax.InputError, match="4 observations"):
        lsjax.bootstrap(fit)
    assert lsjax.diagnose(fit).verdict != "pass"


@pytest.mark.parametrize("seed", range(5))
def test_rank_does_not_depend_on_the_units_of_the_parameters(seed):
    random = np.random.default_rng(seed)
    design = random.standard_normal((9, 6))
    design[:, 4] = design[:, 0] - 2 * design[:, 2]
    directions = Directions.of(design * 10 ** random.uniform(-1, 1, 6))
    assert directions.independent.sum() == 5
    assert np.flatnonzero(directions.flat(np.eye(6))).tolist() == [0, 2, 4]


def test_errors_are_recovered_from_gappy_correlated_series_after_a_large_fit(monkeypatch):
    random, length, memory = np.random.default_rng(0), 1500, np.array([0.7, 0.2])
    new = random.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], length)
    true = new.copy()
    for time in range(1, length):
        true[time] = memory * true[time - 1] + np.sqrt(1 - memory**2) * new[time]
    run, slot = np.nonzero(random.random((2, length)) < 0.9)
    gap = np.where(np.diff(run, prepend=-1) == 0, np.diff(slot, prepend=0), 0.0)
    waves = np.cos(np.pi * np.outer(slot, np.arange(60)) / length)
    basis = np.linalg.qr(np.hstack([waves * (run == own)[:, None] for own in (0, 1)]))[0]
    errors = true[slot, run] * np.array([2.0, 1.0])[run]
    left = errors - basis @ (basis.T @ errors)
    runs = Runs(np.arange(len(run)), run, slot, gap)
    assert runs.mean(left**2)[0] < 0.85 * 4
    found = CorrelatedErrors.estimate(runs, left, np.ones(len(run)), basis)
    np.testing.assert_allclose(found.variance, [4, 1], rtol=0.12)
    np.testing.assert_allclose(found.autocorrelation, memory, atol=0.05)
    assert found.correlation[0, 1] == pytest.approx(0.5, abs=0.08)

    monkeypatch.setattr(noise, "_SETTLED", 0)
    monkeypatch.setattr(noise, "_MOST_CORRECTIONS", 30)
    settled = CorrelatedErrors.estimate(runs, left, np.ones(len(run)), basis)
    np.testing.assert_allclose(found.variance, settled.variance, rtol=2e-3)
    np.testing.assert_allclose(found.autocorrelation, settled.autocorrelation, atol=2e-3)


def test_points_that_can_only_be_zero_are_no_errors():
    model = trusted.model(weights={"line.effort": 1.0}, transform="log1p")
    closed = {"target": "tactics.line.effort", "set": 0.0, "from": 41}
    model = model.with_sections(events={"cut": closed})
    table = lsjax.simulate(model, effort_noise=0.1, cpue_noise=0.1).observations
    data = trusted.fitted(model, table, starts=1)._solution
    assert data.linear.errors.runs.counts.tolist() == [40, 40]


def test_a_small_value_that_began_at_0_is_not_at_its_bound():
    fit = trusted.fitted(trusted.model().with_values({CATCHABILITY: 0.0}))
    assert 0 < fit.parameters[CATCHABILITY] < 1e-3 and fit.at_bound == []
