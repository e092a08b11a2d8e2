"""The sparse normal equations, against dense algebra on the whole Jacobian."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lsjax
from lsjax._engine.runtime import computing
from lsjax._fitting import search, sparsity, whitening
from lsjax._fitting.data import observations_for
from lsjax._fitting.jacobian import at_values, jacobian, objective_of
from lsjax._fitting.normal import NormalEquations
from lsjax._fitting.problem import FitProblem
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


CASES = {
    "nests, peaks and discards": lambda _: with_nests_and_peaks(),
    "gaps, indices and a shortfall": lambda _: problem_of(assessed(4), noisy(assessed(4))),
    "many fleets": lambda _: problem_of(fleets(8, 4)),
    "unknown catches": lambda _: problem_of(fleets(1, 9, known=False)),
    "yearly rows of a seasonal model": lambda _: yearly_rows(),
    "logit of weights": lambda folder: with_random_effects(4, folder),
    "linear rule": lambda folder: with_random_effects(2, folder),
}


def dense_rows(problem, values):
    """The weighted Jacobian by kind of row, and the slopes of the derived values."""
    outputs, slopes = jacobian(problem, values)
    objective, targets, space = problem.objective, problem.targets, problem.space

    def others(scaled):
        column = space.unscaled(scaled, jax.numpy)[:, None]
        parts = [objective.priors.residuals(column, targets.typical_square)]
        return [x[:, 0] for x in parts + objective.deviation_residuals(column, targets)]

    with computing():
        rows = map(np.asarray, jax.jit(jax.jacfwd(others))(space.scaled(values)))
    rows = dict(zip(("priors", "deviations", "groups"), rows, strict=False))
    rows["points"] = problem.residual_weights(outputs.points)[:, None] * slopes.points
    if targets.shortfall is not None:
        by_year = slopes.shortfall.reshape(-1, len(targets.shortfall), len(values))
        rows["unsupplied"] = np.sqrt(targets.shortfall) * by_year.sum(0)
    return rows, slopes.derived


@pytest.mark.parametrize("case", CASES)
def test_everything_agrees_with_dense_algebra(case, tmp_path, monkeypatch):
    monkeypatch.setattr(sparsity, "_LEAST_WIDTH", 7)
    problem, random = CASES[case](tmp_path), np.random.default_rng(0)
    space, count, first = problem.space, len(problem.names), problem.structural
    values = space.unscaled(space.scaled(problem.model_values) + random.normal(0, 0.05, count))
    normal, (rows, derived) = NormalEquations.at(problem, values), dense_rows(problem, values)
    assert len(normal.pattern.stages) > 2
    assert (len(set(normal.pattern.fleet)) > 1) == (case == "many fleets")
    both = np.array([values, problem.model_values])
    on_host = objective_of(problem, both, at_values(problem, both))
    assert_allclose(on_host, problem.objective_at(both, 2), rtol=1e-9)

    whole = np.vstack(list(rows.values()))
    hessian = whole.T @ whole
    covariance = np.linalg.inv(hessian + np.diag(normal.weakest))
    assert normal.factor.log_determinant() == pytest.approx(-np.linalg.slogdet(covariance)[1])
    variances = normal.factor.variances()
    for kind, part in (rows | {"derived": derived}).items():
        found = variances * (1 if kind == "derived" else normal.weights**2)
        expected = (part @ covariance * part).sum(1)
        assert_allclose(found[normal.pattern.rows[kind]], expected, rtol=1e-6, atol=1e-10)
    given = random.normal(size=count)
    solved = normal.factor.solve(normal.by_column(given))[:count]
    assert_allclose(solved, covariance @ given, rtol=1e-6, atol=1e-8)
    solved = normal.factor.solve(normal.slopes_of_sum("derived", np.array([0, 5])))[:count]
    expected = covariance @ (derived[0] + derived[5])
    assert_allclose(solved, expected, rtol=1e-5, atol=1e-6 * abs(solved).max())

    across = hessian[first:, :first]
    schur = hessian[:first, :first] - across.T @ np.linalg.solve(hessian[first:, first:], across)
    assert_allclose(normal.structural_hessian()[0], schur, rtol=1e-6, atol=1e-9 * schur.max())


def test_the_searchs_basis_whitens_the_hessian_and_leaves_a_held_parameter_alone():
    problem = problem_of(fleets(1, 30))
    values, count, padded = problem.model_values, len(problem.names), problem.padded_for_search
    free = np.arange(count) != 1
    factor, scale, centre, steering = whitening._factor(problem, values, free, 400)
    basis = whitening._basis(problem, factor, scale, centre, steering, 400)
    with computing():
        moves = np.asarray(jax.jit(type(basis).moves)(basis, np.eye(len(padded.copied)))[0])
    root = moves[np.ix_(padded.places, padded.places)].T
    assert_allclose([root[1], root[:, 1]], [1.0 * ~free] * 2, atol=1e-12)

    points = centre + 1e-6 * np.array([[1], [-1]])
    slope = np.subtract(*problem.space.folded(points, np)) / 2e-6
    whole = (np.vstack(list(dense_rows(problem, values)[0].values())) * slope)[:, free]
    expected = np.linalg.inv(np.eye(count - 1) + whole.T @ whole / 400)
    assert_allclose((root @ root.T)[np.ix_(free, free)], expected, atol=1e-3)

    normal = np.random.default_rng(0).normal(size=count)
    moved = np.pad(root @ normal / scale, (0, factor.rows.shape[1] - count))
    assert_allclose(factor.whitened(moved, 0 * moved > 0)[:count], normal, atol=1e-8)
    is_loose = np.isin(np.arange(len(moved)), steering.deviations[1:])
    found = factor.whitened(moved, is_loose)[:count]
    assert not found[is_loose[:count]].any()
    kept = ~is_loose[:count]
    assert_allclose((root @ found)[kept], (root @ normal)[kept], atol=1e-9)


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


def test_padding_changes_no_value_and_no_gradient():
    problem = problem_of(assessed(1), noisy(assessed(1)))
    padded, points = (
        problem.padded_for_search,
        problem.space.coordinates(problem.model_values)[None],
    )
    assert padded.objective.simulator.layout.years > problem.spec.layout.years
    program = computing()(jax.jit(lambda f, x, data: search.gradient_of(f)(x, np.zeros(1), data)))
    gradient, (value, *_) = program(problem.objective, points, problem.targets)
    found = program(padded.objective, points[:, padded.copied], padded.targets(problem.targets))
    assert_allclose(found[1][0], value, rtol=1e-12)
    assert_allclose(np.asarray(found[0])[:, padded.places], gradient, rtol=1e-9, atol=1e-9)
    assert not np.delete(np.asarray(found[0]), padded.places).any()
    assert_allclose(problem.objective_at(problem.model_values[None], 1), value, rtol=1e-12)
