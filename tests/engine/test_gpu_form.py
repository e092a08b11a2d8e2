"""The row operations of a GPU, run on the CPU."""

import copy

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lsjax
from lsjax._engine import arrays
from lsjax._engine.devices import gpu_form
from lsjax._engine.runtime import computing
from lsjax._fitting.data import observations_for
from lsjax._fitting.problem import FitProblem
from lsjax._model.paths import put
from tests.engine.test_against_reference import assert_matches_reference
from tests.models import lagoon, random_model
from tests.reference import criterion


@pytest.fixture(autouse=True)
def _in_gpu_form(monkeypatch):
    monkeypatch.setattr(arrays, "_UNROLLED_STEPS", 2)  # which a CPU compiles sooner
    with computing(), gpu_form(True):
        yield


INDEX, EYE = (2, 0, 2, 4, 2), np.eye(5)
MAPS = {
    "take": (lambda x: arrays.take(x, INDEX), EYE[list(INDEX)]),
    "total": (lambda x: arrays.total(x, INDEX, 4), EYE[list(INDEX)].T[:4]),
    "nothing": (lambda x: arrays.total(x, (1,) * 5, 1), np.zeros((1, 5))),
    "pick": (lambda x: arrays.pick(x, jnp.array(INDEX)), EYE[list(INDEX)]),
    "added": (lambda x: arrays.added(x, (3, 1), x[:2]), EYE + EYE[:, [3, 1]] @ EYE[:2]),
}


@pytest.mark.parametrize("name", MAPS)
def test_a_row_operation_is_its_matrix_in_every_mode_and_never_scatters(name):
    function, matrix = MAPS[name]
    values = np.random.default_rng(0).normal(size=(5, 3, 2))

    @jax.jit
    def modes(x):
        slopes = [mode(function)(x[:, :1, 0])[:, 0, :, 0] for mode in (jax.jacfwd, jax.jacrev)]
        return jax.vmap(function, 2, 2)(x), slopes

    batched, slopes = modes(values)
    np.testing.assert_allclose(batched, np.tensordot(matrix, values, 1), atol=1e-14)
    np.testing.assert_array_equal(slopes, [matrix, matrix])
    assert "scatter" not in modes.lower(values).as_text()


def test_a_row_that_is_not_finite_spoils_only_its_own_sum():
    values = np.array([[np.nan], [1.0], [2.0], [-3.0]])
    np.testing.assert_array_equal(arrays.total(values, (0, 1, 1, 2), 3), [[np.nan], [3], [-3]])
    np.testing.assert_array_equal(arrays.largest(values, (3, 0, 0, 1), 2), [[2], [-3]])


@pytest.mark.parametrize("seed", [1, 2])
def test_random_models_agree_with_plain_python(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "_UNROLLED_STEPS", 4)
    raw = random_model(seed, tmp_path)
    assert_matches_reference(raw, lsjax.simulate(raw).tables)


def test_the_searchs_gradient_agrees_with_finite_differences_of_plain_python():
    free = ["stocks.*.growth", "tactics.*.catches.*.catchability", "strategies.*.units.*.rate"]
    model = lsjax.load_model(lagoon(fit={"free": {path: {} for path in free}}))
    raw, spec = model.to_dict(), model._spec
    with gpu_form(False):
        data = lsjax.simulate(model, effort_noise=0.2, cpue_noise=0.2).observations
    problem = FitProblem.build(spec, observations_for(spec, data))
    point = problem.space.coordinates(problem.space.draw(0, range(1)))
    program = jax.jit(type(problem.objective).with_gradient)
    gradient, (value, *_) = program(problem.objective, point, np.zeros(1), problem.targets)

    def plain(point):
        changed = copy.deepcopy(raw)
        for path, number in problem.by_path(problem.space.values(point)[0]).items():
            put(changed, path, number)
        return criterion(changed, data)

    step = 1e-6 * np.random.default_rng(0).normal(size=point.shape)
    assert float(value[0]) == pytest.approx(plain(point), rel=1e-8)
    difference = (plain(point + step) - plain(point - step)) / 2
    assert float(np.sum(gradient * step)) == pytest.approx(difference, rel=1e-5)
