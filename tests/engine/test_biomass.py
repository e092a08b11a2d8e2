import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from lsjax._engine.biomass import end_and_mean
from lsjax._engine.runtime import computing

LIMITS = {
    "no effort": (0.6, 0.05, 0.0, 0.0),
    "no growth": (0.6, 0.0, 0.3, 0.06),
    "growth near 0": (0.6, 1e-12, 0.3, 0.06),
    "nothing at all": (0.6, 0.0, 0.0, 0.0),
    "growth equals fishing": (0.6, 0.2, 0.2, 0.0),
    "just inside the tangent": (0.6, 0.201999, 0.2, 0.0),
    "just outside the tangent": (0.6, 0.202001, 0.2, 0.0),
    "fast growth from almost nothing": (1e-5, 4.0, 0.1, 0.0),
    "far above capacity": (50.0, 0.5, 0.1, 0.01),
    "crushing effort": (0.9, 0.1, 40.0, 8.0),
}


def solved(x, a, fishing, c):
    def slope(_, state):
        return [a * state[0] * (1 - state[0]) - fishing * state[0] + c, state[0]]

    return solve_ivp(slope, (0, 1), [x, 0], "DOP853", rtol=1e-13, atol=1e-18).y[:, -1]


@jax.jit
def step(given):
    return jax.numpy.stack(end_and_mean(*given))


@computing()
def test_random_steps_agree_with_an_ode_solver():
    random = np.random.default_rng(0)
    x = random.uniform(0.01, 1.5, 150)
    a, fishing = 10 ** random.uniform(-6, 1, (2, 150))
    given = np.array([x, a, fishing, fishing * random.uniform(0, np.minimum(x, 1))])
    np.testing.assert_allclose(step(given).T, [solved(*own) for own in given.T], rtol=1e-10)


@pytest.mark.parametrize("name", LIMITS)
def test_values_and_gradients_at_the_limits(name):
    given = np.array(LIMITS[name])
    steps = 1e-5 * np.diag([given[0], 1, 1, min(given[0], 1)])
    differences = [(solved(*(given + h)) - solved(*(given - h))) / (2 * h.sum()) for h in steps]
    with computing():
        np.testing.assert_allclose(step(given), solved(*given), rtol=1e-10)
        for mode in (jax.jacfwd, jax.jacrev):
            np.testing.assert_allclose(mode(step)(given).T, differences, rtol=1e-5, atol=1e-7)


@computing()
def test_biomass_never_turns_negative():
    fishing = 10 ** np.linspace(0, 12, 500)
    end, mean = end_and_mean(np.full(500, 0.7), np.full(500, 0.1), fishing, np.zeros(500))
    assert (np.asarray(end) >= 0).all() and (np.asarray(mean) >= 0).all()


@computing()
def test_an_unfished_stock_stays_exactly_at_its_capacity():
    growth = 10 ** np.random.default_rng(0).uniform(-4, 1, 500)
    assert (np.array(step(np.stack([growth**0, growth, 0 * growth, 0 * growth])))[0] == 1).all()
