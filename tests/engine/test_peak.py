"""The shape of the production curve, against an ODE solver."""

import jax
import numpy as np
import pytest
from scipy import integrate, optimize

import lsjax
from lsjax._engine.biomass import shaped_end_and_mean
from lsjax._engine.runtime import computing

PEAK, EFFORTS = "stocks.ling.peak", [100.0, 3000.0, 8000.0, 0.0, 0.0, 1500.0]


def model(**stock):
    catches = {"ling": {"catchability": 1e-4, "inaccessible": 0.1}}
    effort = {"yearly": dict(enumerate(EFFORTS, 2000))}
    return lsjax.load_model(
        {
            "time": {"start": 2000, "end": 2005, "steps_per_year": 1},
            "stocks": {"ling": {"capacity": 1e4, "growth": 0.6, "initial_depletion": 1.2, **stock}},
            "tactics": {"trawl": {"stratum": "trawl", "effort": effort, "catches": catches}},
        }
    )


def solved(peak):
    is_fox = peak == 1 / np.e
    n = 1 if is_fox else optimize.brentq(lambda n: n ** (1 / (1 - n)) - peak, 0.1, 30, xtol=1e-14)
    biomass, rows = 1.2e4, []
    for effort in EFFORTS:

        def slopes(_, y, effort=effort):
            x, catch = y[0] / 1e4, 1e-4 * effort * (y[0] - 1000)
            per_head = -np.log(x) if is_fox else n / (n - 1) * (1 - x ** (n - 1))
            return [0.3 * y[0] * per_head - catch, catch]

        rows.append(
            integrate.solve_ivp(slopes, (0, 1), [biomass, 0], "LSODA", rtol=1e-11, atol=1e-9).y[
                :, -1
            ]
        )
        biomass = rows[-1][0]
    return np.array(rows)


def test_every_shape_and_its_gradient_agree_with_an_ode_solver():
    function = lsjax.differentiable(model())

    @jax.jit
    def ours(peak):
        found = function({PEAK: peak})
        return jax.numpy.hstack([found["biomass"]["ling"], found["catch"]["trawl"]["ling"]])

    with computing():
        for peak in (0.2, 0.3, 1 / np.e, 0.4, 0.5, 0.65):
            np.testing.assert_allclose(ours(peak), solved(peak), rtol=2e-4)
        np.testing.assert_allclose(ours(0.8), solved(0.8), rtol=5e-4)
        slope = jax.jvp(ours, (1 / np.e,), (1.0,))[1]
        logistic = lsjax.simulate(model()).biomass["biomass"]
        np.testing.assert_allclose(ours(0.5)[:, 0], logistic, rtol=1e-12)
    difference = (solved(1 / np.e + 1e-3) - solved(1 / np.e - 1e-3)) / 2e-3
    np.testing.assert_allclose(slope, difference, rtol=5e-3, atol=1)


def test_a_part_of_a_year_is_right_far_above_and_below_the_capacity():
    random, count = np.random.default_rng(0), 200
    n, x, growth, mortality = np.exp(
        random.uniform(np.log([0.4, 1e-3, 0.05, 0.01]), np.log([12, 5, 3, 8]), (count, 4)).T
    )
    x[:50] = random.uniform(1, 5, 50)
    a, fishing = growth / 4, mortality / 4
    spared = fishing * np.minimum(x, 1) * random.choice([0, 0.5], count)

    def slopes(_, y, a, fishing, spared, n):
        share = np.exp(y[0])
        return [a * n / (2 * n - 2) * (1 - share ** (n - 1)) - fishing + spared / share, share]

    ends = [
        integrate.solve_ivp(slopes, (0, 1), [np.log(own[0]), 0], "LSODA", args=own[1:], rtol=1e-7)
        for own in zip(x, a, fishing, spared, n, strict=True)
    ]
    log_end, mean = np.transpose([own.y[:, -1] for own in ends])
    with computing():
        given = (x, a, fishing, spared, n)
        found = jax.jit(shaped_end_and_mean)(*given)
        gradient = jax.jit(jax.grad(lambda own: sum(shaped_end_and_mean(*own)).sum()))(given)
    np.testing.assert_allclose(found, [np.exp(log_end), mean], rtol=5e-3)
    assert np.isfinite(gradient).all()


def test_reference_points_follow_the_peak():
    shaped = model(peak=0.35).with_values({"tactics.trawl.catches.ling.inaccessible": 0.0})
    result = lsjax.yields(shaped, highest=4, points=9)
    assert (result.msy, result.msy_factor) == pytest.approx((0.3 * 0.35 * 1e4, 2), rel=1e-3)
    outputs = ["b_over_bmsy.ling", "f_over_fmsy.ling"]
    at_msy = lsjax.sweep(
        shaped, vary={"tactics.trawl.effort": [3000.0]}, equilibrium=True, outputs=outputs
    )
    assert at_msy.sweep[outputs].iloc[0].tolist() == pytest.approx([1, 1], rel=1e-6)


def test_a_last_wildcard_in_a_model_file_does_not_reach_the_peak():
    freed = model().with_sections(fit={"free": {"stocks.ling.*": {}}})
    assert PEAK not in freed.free and model().parameters[PEAK] == 0.5
    assert model().with_sections(fit={"free": {"stocks.*.peak": {}}}).free == [PEAK]
