import jax
import numpy as np
import pytest

from lsjax._engine.elementary import log1p, logarithm, quotient, rounded, with_own_slope
from lsjax._engine.runtime import computing


def derivatives(function, values):
    """The value, the slope in reverse mode, and the curvature in forward mode."""

    def three(x):
        return function(x), jax.grad(function)(x), jax.jacfwd(jax.grad(function))(x)

    with computing():
        return np.array(jax.jit(jax.vmap(three))(values))


@pytest.mark.parametrize(("own", "numpys", "shift"), [(logarithm, np.log, 0), (log1p, np.log1p, 1)])
def test_the_logarithms_agree_with_numpy(own, numpys, shift):
    random = np.random.default_rng(0)
    values = np.r_[10 ** random.uniform(-150, 150, 5000), random.uniform(0.3, 3, 5000) - shift, 1]
    expected = numpys(values), 1 / (shift + values), -1 / (shift + values) ** 2
    np.testing.assert_allclose(derivatives(own, values), expected, rtol=1e-15)
    assert np.isnan(derivatives(own, np.array([np.inf, np.nan]))[0]).all()


def test_a_quotient_with_its_own_slope_has_the_right_curvature():
    x = np.random.default_rng(1).uniform(0.1, 5, 50)
    found = derivatives(with_own_slope(lambda x: quotient(x, 1 + x)), x)
    np.testing.assert_allclose(found, [x / (1 + x), (1 + x) ** -2, -2 * (1 + x) ** -3], rtol=1e-14)


def test_a_corner_of_no_width_is_exact():
    x = np.array([-3, -1e-9, 0, 1e-9, 3])
    value, slope, _ = derivatives(lambda x: rounded(x, 0.0), x)
    np.testing.assert_array_equal(value, np.maximum(x, 0))
    np.testing.assert_allclose(slope, [0, 0, 0.5, 1, 1], atol=1e-15)


def test_a_rounded_corner_is_convex_and_has_the_slopes_of_its_values():
    x, width, h = np.linspace(-1, 1, 41), np.full(41, 0.07), 1e-8
    with computing():
        slopes = jax.vmap(jax.grad(rounded, (0, 1)))(x, width)
        moves = [rounded(x + a, width + b) - rounded(x - a, width - b) for a, b in h * np.eye(2)]
    np.testing.assert_allclose(slopes, np.array(moves) / (2 * h), atol=1e-6)
    assert (np.diff(slopes[0], prepend=0) > 0).all()
