"""The sparse normal equations, against dense algebra on the whole Jacobian."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lsjax
from lsjax._engine.runtime import computing
from lsjax._fitting import newton, residuals, riccati, sparsity, whitening
from lsjax._fitting.data import observations_for
from lsjax._fitting.derived import reported
from lsjax._fitting.marquardt import Stopping, weakest
from lsjax._fitting.normal import NormalEquations
from lsjax._fitting.problem import FitProblem
from tests import one_stock
from tests.engine.test_known_catch import assessed, noisy
from tests.models import random_model


def fleets(count, years, steps=1, known=True):
    """Each has two métiers and an outside occupation. All fish the same two stocks."""
    drift = {"deviations": {"memory": 0.8, "centred": True}, "link": "log"}
    tactics, strategies = {}, {}
    for fleet in range(count):
        for gear, stocks in (("net", "ab"), ("line", "a")):
            catchability = {
                "product": {"level": 1e-4 / count * (1 + fleet / count), "drift": drift}
            }
            tactics[f"{gear}{fleet}"] = {
                "stratum": f"{gear}{fleet}",
                "appeal": {"deviations": {"memory": 1.0}},
                "catches": {stock: {"catchability": catchability} for stock in stocks},
            }
        tactics[f"farm{fleet}"] = {"cost": -1.0 / count}
        strategies[f"fleet{fleet}"] = {
            "units": 20.0,
            "trips_per_year": 100.0,
            "inertia": 0.6,
            "sensitivity": 0.5 * count,
            "tactics": [f"{gear}{fleet}" for gear in ("net", "line", "farm")],
        }
    stock = {"capacity": 1e4, "growth": 0.6, "price": 1.0, "deviations": {}}
    free = ["stocks.*.growth", "stocks.*.capacity", "strategies.*.inertia", "*.*.*.*.*.*.level"]
    return {
        "time": {"start": 2001, "end": 2000 + years, "steps_per_year": steps},
        "stocks": dict.fromkeys("ab", stock),
        "tactics": tactics,
        "strategies": strategies,
        "fit": {"criterion": "deviance", "known_catch": known, "free": {x: {} for x in free}},
    }


def problem_of(raw, table=None):
    model = lsjax.load_model(raw)
    if table is None:
        unknown = model.with_sections(fit={})
        table = lsjax.simulate(unknown, effort_noise=0.1, cpue_noise=0.2).observations
    return FitProblem.build(model._spec, observations_for(model._spec, table))


def with_random_effects(seed, folder):
    raw = random_model(seed, folder)
    raw["stocks"]["a"]["deviations"] = {"memory": 0.5}
    raw["tactics"]["p"]["cost"] = {"sum": {"level": 50.0, "drift": {"deviations": {}}}}
    free = ("stocks.*.growth", "strategies.*.inertia", "tactics.*.cost", "events.gear.multiply")
    raw["fit"] = {"criterion": "deviance", "known_catch": seed > 2, "free": {x: {} for x in free}}
    return problem_of(raw)


def yearly_rows():
    raw = fleets(2, 5, steps=3)
    table = lsjax.simulate(lsjax.load_model(raw).with_sections(fit={}), cpue_noise=0.2).observations
    table = table.groupby(["year", "stratum", "stock"], as_index=False)[["catch", "effort"]].sum()
    return problem_of(raw, table)


def with_nests_and_peaks():
    raw = fleets(1, 4, steps=2)
    raw["stocks"] = {name: own | {"peak": 0.35} for name, own in raw["stocks"].items()}
    for own in raw["strategies"].values():
        own["nesting"] = 0.7
    raw["tactics"]["net0"]["catches"]["a"] |= {"discarded": 0.2, "price_factor": 1.3}
    more = ["stocks.*.peak", "strategies.*.nesting", "tactics.net0.catches.a.discarded"]
    raw["fit"]["free"] |= {path: {} for path in more}
    return problem_of(raw)


def under_a_quota():
    raw = fleets(1, 5)
    raw["quotas"] = {"a": {"from": 2003, "catch": 200.0}}
    raw["rules"] = {"at_quota": "stop"}
    raw["fit"]["priors"] = {"stocks.a.f_over_fmsy.2004": {"mean": 0.5, "sd": 0.3, "scale": "log"}}
    return problem_of(raw)


CASES = {
    "a quota, and a prior on a state": lambda _: under_a_quota(),
    "nests, peaks and discards": lambda _: with_nests_and_peaks(),
    "gaps, indices and a shortfall": lambda _: problem_of(assessed(4), noisy(assessed(4))),
    "many fleets": lambda _: problem_of(fleets(8, 4)),
    "unknown catches": lambda _: problem_of(fleets(1, 9, known=False)),
    "yearly rows of a seasonal model": lambda _: yearly_rows(),
    "logit of weights": lambda folder: with_random_effects(4, folder),
    "linear rule": lambda folder: with_random_effects(2, folder),
}


def dense_rows(problem, values):
    """The Jacobian by kind of row, and that of the derived values, in one plain forward pass."""
    objective, evidence, space = problem.objective, problem.evidence, problem.space

    def rows(scaled):
        column = space.unscaled(scaled, jnp)[:, None]
        ran = residuals.run(objective, evidence, column)
        found = residuals.residuals(objective, evidence, problem.sds, column, ran)
        return {
            "points": ran.fitted.ravel()[problem.data.places],
            "deviations": found.deviations.T.ravel(),
            "groups": found.groups.T.ravel(),
            "shortfall": found.shortfall.ravel(),
            "priors": found.priors.ravel(),
            "derived": reported(problem.spec, ran.derived).ravel(),
        }

    with computing():
        found = jax.device_get(jax.jit(jax.jacfwd(rows))(space.scaled(values)))
    weights = problem.residual_weights(problem.run(values)[0])
    return found | {"points": weights[:, None] * found["points"]}, found["derived"]


@pytest.mark.parametrize("case", CASES)
def test_everything_agrees_with_dense_algebra(case, tmp_path, monkeypatch):
    monkeypatch.setattr(sparsity, "_LEAST_WIDTH", 7)
    problem, random = CASES[case](tmp_path), np.random.default_rng(0)
    space, count, first = problem.space, len(problem.names), problem.structural
    values = space.unscaled(space.scaled(problem.start) + random.normal(0, 0.05, count))
    normal, (rows, derived) = NormalEquations.at(problem, values), dense_rows(problem, values)
    assert len(normal.pattern.stages) > 2
    assert (len(set(normal.pattern.fleet)) > 1) == (case == "many fleets")

    whole = np.vstack([part for kind, part in rows.items() if kind != "derived"])
    hessian = whole.T @ whole
    covariance = np.linalg.inv(hessian + np.diag(weakest(problem.objective)))
    assert normal.factor.log_determinant() == pytest.approx(-np.linalg.slogdet(covariance)[1])
    variances = normal.factor.variances()
    for kind, part in rows.items():
        expected = (part @ covariance * part).sum(1)
        assert_allclose(variances[normal.pattern.rows[kind]], expected, rtol=1e-6, atol=1e-10)
    given = random.normal(size=count)
    solved = normal.factor.solve(normal.by_column(given))[:count]
    assert_allclose(solved, covariance @ given, rtol=1e-6, atol=1e-8)
    moved = normal.slopes("derived") @ normal.rows.with_states(normal.by_column(given))
    assert_allclose(moved, derived @ given, rtol=1e-6, atol=1e-9 * abs(moved).max())
    drawn = normal.factor.drawn(random, 20_000)[:count] / np.sqrt(covariance.diagonal())[:, None]
    scales = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    assert_allclose(np.cov(drawn), covariance / scales, atol=0.05)

    across = hessian[first:, :first]
    schur = hessian[:first, :first] - across.T @ np.linalg.solve(hessian[first:, first:], across)
    assert_allclose(normal.structural_hessian()[0], schur, rtol=1e-6, atol=1e-9 * schur.max())


def test_the_compiled_search_takes_the_step_of_the_sparse_algebra():
    """With fleets, centred drifts, a prior on a state, a bound in the way and years of padding."""
    raw = fleets(1, 6)
    raw["fit"]["priors"] = {"stocks.a.depletion.2005": {"mean": 0.5, "sd": 0.1}}
    raw["fit"]["free"]["stocks.a.growth"] = {"min": 0.59, "max": 0.61}
    problem = problem_of(raw)
    assert riccati.is_compact(problem.objective) and len(problem.padded.copied) > len(problem.names)
    beginning, one_turn = newton.Beginning(problem, problem.start), Stopping(0, 0.0, 0.0, 1e-3)
    (compiled,) = newton._compiled([beginning], one_turn, 1)
    sparse = newton._on_host(beginning, one_turn)
    assert_allclose(compiled.step[problem.padded.places], sparse.step, rtol=1e-6, atol=1e-9)
    assert_allclose(compiled.laplace, sparse.laplace, rtol=1e-9)
    for own, expected in zip(compiled.leverages[:3], sparse.leverages[:3], strict=True):
        assert_allclose(own[:6], expected, atol=1e-8)
    growth = problem.places["stocks.a.growth"]
    reached = problem.start[growth] * np.exp(sparse.step[growth])
    assert min(abs(reached - 0.59), abs(reached - 0.61)) < 0.01 and sparse.step[growth] != 0


def test_the_searchs_basis_whitens_the_hessian_and_leaves_a_held_parameter_alone():
    problem = problem_of(one_stock.model(deviations=False), one_stock.table())
    values, free = problem.start, np.array([True, False, True])
    whitened = whitening.Whitened.of(problem, values, free, 400)
    assert_allclose(
        np.abs([whitened.basis[1], whitened.basis[:, 1]]), [1.0 * ~free] * 2, atol=1e-12
    )
    points = whitened.centre + 1e-6 * np.array([[1], [-1]])
    slope = np.subtract(*problem.space.folded(points, np)) / 2e-6
    rows = dense_rows(problem, values)[0]
    whole = (np.vstack([rows["points"], rows["priors"]]) * slope)[:, free]
    expected = np.linalg.inv(np.eye(2) + whole.T @ whole / 400)
    assert_allclose((whitened.basis @ whitened.basis.T)[np.ix_(free, free)], expected, atol=1e-3)


def work(raw):
    """The forward passes of a Jacobian, and the numbers in all the fronts of its elimination."""
    pattern = sparsity.sparsity(problem_of(raw))
    return np.array([pattern.colours.max() + 1, sum(len(x.front) ** 2 for x in pattern.stages)])


@pytest.mark.parametrize(
    ("few", "many"),
    [((1, 30), (1, 150)), ((1, 30, 1, False), (1, 150, 1, False)), ((12, 6), (60, 6))],
    ids=["years", "years of unknown catches", "fleets"],
)
def test_five_times_the_size_takes_no_more_passes_and_five_times_the_algebra(few, many):
    assert (work(fleets(*many)) / work(fleets(*few)) < [1.2, 6.5]).all()


def test_padding_changes_no_value():
    problem = problem_of(assessed(1), noisy(assessed(1)))
    every, values = np.arange(len(problem.names)), problem.start
    assert len(problem.padded.copied) > len(every)
    priors = np.arange(len(problem.evidence.prior_means))
    plain = replace(problem, padded=type(problem.padded)(problem.objective, every, every, priors))
    for found, expected in zip(*(x._whole_run(values)[::2] for x in (problem, plain)), strict=True):
        assert_allclose(found, expected, rtol=1e-12)
