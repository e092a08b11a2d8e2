"""The search of a fit with deviations: its starts, its shared programs and its limits."""

import shutil

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import lsjax
from lsjax._engine.runtime import computing
from lsjax._fitting import jacobian, lineages, search
from lsjax._fitting.instability import worst_instability, worst_years
from lsjax._inference.refits import RefitJob
from lsjax._inference.resampling import Resampled
from tests import one_stock


def index_table(years, seed=0):
    random, biomass, rows = np.random.default_rng(seed), 900.0, []
    for year in range(years):
        catch = biomass * 0.17 * (1.1 - np.cos(year / 4))
        rows.append((1950 + year, catch, biomass * random.lognormal(0, 0.15)))
        biomass = (biomass + 0.5 * biomass * (1 - biomass / 1000) - catch) * random.lognormal(
            0, 0.05
        )
    return pd.DataFrame(rows, columns=["year", "catch", "index"]), biomass / 1000


def started(table, **options):
    return lsjax.fit(lsjax.init(table).model, table, **options)


def test_tables_of_other_lengths_trace_no_new_program():
    started(index_table(25)[0])
    traced = []

    def listen(event, duration, **labels):
        traced.extend([labels] * event.endswith("jaxpr_trace_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        table, truth = index_table(58, seed=1)
        last = started(table).last_year.iloc[0]
        assert traced == []
        jax.jit(lambda x: x + 1)(1)
        assert traced
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert last["depletion_low"] < truth < last["depletion_high"]


def test_four_separate_starts_are_the_default_and_a_larger_campaign_resumes_whole(tmp_path):
    table, out = index_table(25)[0], tmp_path / "fit"
    few = started(table, out=out)
    assert len(few.starts) == 4 == few.starts["stocks.stock.growth"].nunique()
    more = started(table, starts=6, out=out)
    pd.testing.assert_frame_equal(more.starts.head(4), few.starts)
    assert more.starts["objective"].max() == pytest.approx(few.starts["objective"].min(), rel=0.05)
    max((out / "chunks").iterdir()).unlink()
    shutil.rmtree(out / "rounds")
    pd.testing.assert_frame_equal(started(table, out=out).starts, more.starts)


def test_newtons_steps_end_where_scipy_does_against_a_bound():
    raw = one_stock.model()
    raw["fit"]["free"]["stocks.cod.growth"] = {"min": 0.1, "max": 0.3}
    fit = lsjax.fit(raw, one_stock.table())
    assert fit.parameters["stocks.cod.growth"] == pytest.approx(0.3)
    objective = lsjax.objective(raw, one_stock.table())
    with computing():
        both = jax.jit(jax.value_and_grad(objective))
        found = optimize.minimize(both, objective.start, jac=True, method="BFGS")
    assert fit.objective == pytest.approx(found.fun, abs=0.01)


def test_instability_is_how_much_a_first_biomass_is_magnified():
    table = index_table(25)[0]
    model = lsjax.init(table).model.with_values({"stocks.stock.initial_depletion": 0.9})
    problem = lsjax.objective(model, table)._problem
    values = np.tile(problem.model_values, (2, 1))
    values[1, problem.places["stocks.stock.initial_depletion"]] *= 1 + 1e-6
    outputs = jacobian.at_values(problem, values)
    magnified = np.log(np.diff(np.log(outputs.derived[:25]))[:, 0] / 1e-6)
    np.testing.assert_allclose(np.cumsum(outputs.instability[:, 0]), magnified, atol=0.02)


def test_the_worst_run_of_years_is_found():
    yearly = np.random.default_rng(0).normal(size=(12, 50))
    runs = [yearly[first:last].sum(0) for last in range(13) for first in range(last + 1)]
    np.testing.assert_allclose(worst_instability(yearly), np.max(runs, axis=0))
    np.testing.assert_allclose([x[worst_years(x)].sum() for x in yearly.T], np.max(runs, axis=0))


def test_a_stock_that_the_objective_would_make_chaotic_is_held_back_and_named(
    shared_data, tmp_path
):
    """Bristol Channel sole, whose objective is lowest at a growth of over 1.3."""
    table = pd.read_csv(shared_data / "assessed" / "catch_and_index.csv", index_col="stock")
    table = table.loc["ices_sol7fg"].reset_index(drop=True)
    fit = started(table, out=tmp_path / "fit")
    assert fit.starts["stocks.stock.growth"].min() > 1 > fit.parameters["stocks.stock.growth"]
    assert any("held back" in warning for warning in lsjax.load_fit(fit.folder).warnings)
    assert lsjax.score(fit.folder / "best.toml").criterion == pytest.approx(fit.criterion, rel=1e-9)
    solution = fit._solution
    members = lsjax.bootstrap(fit, replicates=40).replicates[solution.problem.names].to_numpy()
    yearly = jacobian.at_values(solution.problem, np.vstack([solution.values, members])).instability
    own, *others = worst_instability(yearly)
    assert max(others) < own + 3 < np.log(1e10)
    again = lsjax.fit(fit.model, table, starts=12, rounds=0)
    assert again.starts["objective"].notna().all()


def test_steered_refits_end_at_their_optimum_and_run_the_same_unsteered():
    solution = started(index_table(25)[0])._solution
    problem, items = solution.problem, Resampled.build(solution, "parametric", None, 0)
    rows = RefitJob(problem, items, 16, items.settings, solution.values).run(range(16))
    assert rows["evaluations"].median() <= 60

    @computing()
    @jax.jit
    @jax.value_and_grad
    def plain(point, targets):
        return problem.objective(point[None], np.zeros(1), targets)[0][0]

    for item, values in enumerate(rows[problem.names].to_numpy()):
        point, targets = problem.space.coordinates(values, inside=False), items(item).targets
        assert plain(point, targets)[0] == pytest.approx(rows["objective"][item], rel=1e-3)
        lowest = optimize.minimize(plain, point, (targets,), jac=True, method="BFGS").fun
        assert lowest > rows["objective"][item] - 0.1


def test_polishes_at_one_optimum_meet_though_their_likelihoods_differ():
    solution = started(index_table(25)[0])._solution
    values = np.tile(solution.values, (3, 1))
    values[2, solution.problem.places["stocks.stock.growth"]] *= 2
    found = lineages.as_likely(solution.problem, values, np.array([0.0, 5, 5]), 1.0)
    assert found.tolist() == [True, True, False]


def test_lineages_that_do_not_meet_take_rounds_of_newtons_steps(monkeypatch):
    monkeypatch.setattr(lineages, "mark_met", lambda polished: None)
    monkeypatch.setattr(search, "advance", None)
    fit = started(index_table(25)[0], rounds=1)
    assert fit.rounds.query("step == 'round'")["searches"].tolist() == [4, 4]
    assert np.ptp(fit.rounds["objective"]) < 0.5
