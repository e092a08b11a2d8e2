"""The search's gradient, against forward mode through the plain scans."""

import jax
import numpy as np
import pytest

import lsjax
from lsjax._engine import choice
from lsjax._engine.runtime import computing
from lsjax._fitting.data import observations_for
from lsjax._fitting.problem import FitProblem
from tests.engine.test_known_catch import assessed, noisy
from tests.models import lagoon, random_model


@pytest.mark.parametrize("case", [1, 2, "known catches and yearly rows"])
@computing()
def test_each_lane_has_the_plain_scans_value_and_slope(case, tmp_path):
    if isinstance(case, str):
        model, data = lsjax.load_model(assessed(4)), noisy(assessed(4))
    else:
        model = lsjax.load_model(random_model(case, tmp_path))
        data = lsjax.simulate(model, effort_noise=0.2, cpue_noise=0.2).observations
        numbers = model._spec.numbers.items()
        model = model.with_sections(fit={"free": {p: {} for p, x in numbers if x.written}})
    problem = FitProblem.build(model._spec, observations_for(model._spec, data))
    moves, way = np.random.default_rng(0).normal(size=(2, 3, len(problem.names)))
    points = problem.space.coordinates(problem.model_values) + 0.01 * moves
    smoothing = np.array([0, 0, 0.05])

    @jax.jit
    def both(objective, targets):
        gradient, (value, *_) = objective.with_gradient(points, smoothing, targets)
        plain = jax.jvp(lambda x: objective(x, smoothing, targets)[0], (points,), (way,))
        return (value, (gradient * way).sum(1)), plain

    taped, plain = both(problem.objective, problem.targets)
    assert np.isfinite(plain).all()
    np.testing.assert_allclose(taped, plain, rtol=1e-10)


@computing()
def test_shares_have_the_curvature_of_their_formula():
    layout = lsjax.load_model(lagoon())._spec.layout
    same = np.equal.outer(layout.option_strategy, layout.option_strategy).astype(float)
    given = np.random.default_rng(0).uniform(0.05, 0.2, (2, len(same), 1))

    def formula(kept, weights):
        return kept + (1 - same @ kept) * weights / (same @ weights)

    found = jax.jit(jax.hessian(lambda x: choice._filled(layout, *x)))(given)
    expected = jax.jit(jax.hessian(lambda x: formula(*x)))(given)
    np.testing.assert_allclose(found, expected, atol=1e-11)
