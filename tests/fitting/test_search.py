import inspect

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

import lsjax
from lsjax._engine.runtime import computing
from lsjax._fitting import search
from lsjax._fitting.data import observations_for
from lsjax._fitting.descent import SearchSettings
from lsjax._fitting.objective import SearchObjective
from lsjax._fitting.problem import FitProblem
from lsjax._fitting.programs import run_whole
from lsjax._fitting.search import PerStart, minimise
from lsjax._fitting.space import Parameter, Space
from lsjax._model import runs
from tests.models import EXAMPLES, lagoon
from tests.reference import criterion

TRACES = []


class Valley(eqx.Module):
    """Rosenbrock's function, lowest at (a, a²). It is NaN past x = 5 and invalid past y = 50."""

    def __call__(self, points, smoothing, a):
        TRACES.append(1)
        x, y = points.T
        return (a - x) ** 2 + 100 * (y - x * x) ** 2 + 0 * jnp.log(5 - x), y < 50


STARTS = np.random.default_rng(0).uniform(-2, 2, (20, 2))
ONE = np.ones(1)


def test_every_start_finds_the_bottom_of_a_curved_valley():
    found = minimise(Valley(), ONE, STARTS, lanes=8)
    np.testing.assert_allclose(found.coordinates, 1, atol=1e-7)
    assert set(found.status) == {"converged"}


def test_a_nan_is_a_status_and_harms_no_other_start():
    clean, spoilt = minimise(Valley(), ONE, STARTS, lanes=8), STARTS.copy()
    spoilt[3], spoilt[10] = 7.0, np.nan
    found = minimise(Valley(), ONE, spoilt[::-1], lanes=8)
    others = ~np.isin(np.arange(20), [3, 10])
    assert set(found.status[::-1][~others]) == {"failed"} and np.isnan(found.value[::-1][3])
    np.testing.assert_array_equal(found.coordinates[::-1][others], clean.coordinates[others])


def test_other_data_masks_and_settings_need_no_new_trace():
    own = PerStart(lambda i: np.array([i / 10]))
    found = minimise(Valley(), own, STARTS, lanes=8)
    np.testing.assert_allclose(found.coordinates[:, 0], np.arange(20) / 10, atol=1e-6)
    traces = len(TRACES)
    held = minimise(Valley(), own, STARTS[:5], lanes=8, free=np.array([False, True]))
    np.testing.assert_array_equal(held.coordinates[:, 0], STARTS[:5, 0])
    np.testing.assert_allclose(held.coordinates[:, 1], STARTS[:5, 0] ** 2, atol=1e-7)
    cut = minimise(Valley(), own, STARTS, lanes=8, settings=SearchSettings(3, max_evaluations=7))
    assert set(cut.status) == {"evaluation_limit"} and set(cut.evaluations) == {7}
    assert len(TRACES) == traces


def test_a_start_never_ends_worse_than_it_began_and_is_never_invalid():
    assert minimise(Valley(), ONE, np.ones((1, 2)), lanes=8).value[0] == 0
    found = minimise(Valley(), ONE, np.array([[0.0, 60.0]]), lanes=8, free=np.array([True, False]))
    assert found.status[0] == "out_of_range" and np.isnan(found.value[0])


SPACE = Space.build(
    [
        Parameter("boxed log", 1e-5, None, 1e-7, 1e-3, None),
        Parameter("boxed", 0.9, 0.25, 0.0, 1.0),
        Parameter("floor", 2.0, None, 1.0),
        Parameter("ceiling", -3.0, 10.0, high=4.0),
        Parameter("open", 1e8, None, 0.0),
    ]
)


def test_a_start_depends_on_its_number_alone_and_starts_fill_the_space():
    drawn = SPACE.draw(7, range(256))
    np.testing.assert_array_equal(drawn[100:103], SPACE.draw(7, range(100, 103)))
    assert not np.isin(SPACE.draw(8, range(4)), drawn).any()
    assert (drawn >= SPACE.bounds[0]).all() and (drawn <= SPACE.bounds[1]).all()
    assert set(np.histogram(np.log10(drawn[:, 0]), 16, (-7, -3))[0]) == {16}
    assert np.log(drawn[:, 4]).std() == pytest.approx(0.5, rel=0.03)
    assert qmc.discrepancy((np.log10(drawn[:, :1]) + 7) / 4) < 1e-5


@given(st.lists(st.floats(-30, 30), min_size=5, max_size=5))
def test_any_coordinates_are_within_bounds_and_come_back(coordinates):
    values = SPACE.values(np.array(coordinates))
    assert (values >= SPACE.bounds[0]).all() and (values <= SPACE.bounds[1]).all()
    again = SPACE.values(SPACE.coordinates(values, inside=False))
    np.testing.assert_allclose(again, values, rtol=1e-9, atol=1e-12)


@computing()
def test_the_searchs_gradient_and_value_are_those_of_the_plain_criterion():
    raw = lagoon()
    raw["fit"]["priors"] = {"stocks.*.growth": {"mean": 1.0, "sd": 0.5}}
    data, spec = lsjax.simulate(raw, cpue_noise=0.1).observations, lsjax.load_model(raw)._spec
    problem = FitProblem.build(spec, observations_for(spec, data))
    values = problem.space.draw(0, range(2))
    given = (problem.space.coordinates(values), np.zeros(2), problem.targets)
    gradient, (value, *_) = jax.jit(SearchObjective.with_gradient)(problem.objective, *given)

    def plain(logs):
        moved = lsjax.load_model(raw).with_values(problem.by_path(np.exp(logs)))
        return criterion(moved.to_dict(), data) + problem.penalty(np.exp(logs)[None])[0]

    logs, way = np.log(values[1]), np.random.default_rng(0).normal(size=values.shape[1])
    assert float(value[1]) == pytest.approx(plain(logs), rel=1e-10)
    difference = (plain(logs + 1e-6 * way) - plain(logs - 1e-6 * way)) / 2e-6
    assert float(gradient[1] @ way) == pytest.approx(difference, rel=1e-6)


@pytest.mark.parametrize("name", ["grande_cote", "two_tactic"])
@computing()
def test_the_hot_programs_lower_for_cuda_in_float64_without_callbacks(name):
    spec = lsjax.load_model(EXAMPLES / name / "model.toml")._spec
    data = lsjax.simulate(lsjax.Model(spec)).observations if name == "grande_cote" else None
    problem, lanes = FitProblem.build(spec, observations_for(spec, data)), 256
    size, objective = len(problem.names), problem.objective
    starts, values = np.zeros((lanes, size)), np.ones((size, lanes))
    state, settings = search.idle(lanes, size), SearchSettings(tolerance=0.0)
    shocks = runs.Noise(biomass=0.1, choice=1.0).shocks(spec, 0, range(2))
    programs = [
        (
            search.advance,
            objective,
            problem.targets,
            state,
            starts[:, 0] > 0,
            starts,
            starts > 0,
            settings,
        ),
        (run_whole, objective, problem.evidence, problem.sds, values[:, 0], False),
        (runs._trajectory, objective.simulator, values[:, :2], shocks),
    ]
    for program, *arguments in programs:
        traced = jax.jit(inspect.unwrap(program)).trace(*arguments)
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
        assert "xf64>" in text and "xf32>" not in text and "callback" not in text
