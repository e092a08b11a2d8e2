"""Known catches, indices and deviations, against plain Python and an ODE solver."""

import copy

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lsjax
from lsjax._engine.runtime import computing
from lsjax._fitting.data import observations_for
from lsjax._fitting.normal import NormalEquations
from lsjax._fitting.problem import FitProblem
from lsjax._model.paths import put
from tests.reference import Reference, deviance_criterion


def assessed(steps):
    """Every new kind of entry. In 2003 a catch is more than the stock can supply."""
    random = np.random.default_rng(steps)

    def deviations(**options):
        return {str(year): random.normal(0, 0.1) for year in range(2000, 2004)} | options

    def drifting(level):
        drift = {"deviations": deviations(memory=0.8, centred=True), "link": "log"}
        gain = {"compound": {"rate": 0.03, "since": 2001}}
        return {"catchability": {"product": {"level": level, "drift": drift, "gain": gain}}}

    cod = {
        "initial_depletion": 0.7,
        "deviations": deviations(),
        "known_catch": {"2000": 900.0, "2001": [False, *[300.0] * (steps - 1)], "2003": 9000.0},
        "other_catch": {"yearly": {"2001": 200.0, "2004": 50.0}},
    }
    appeal = {"sum": {"level": 0.3, "drift": {"deviations": deviations(memory=1.0)}}}
    return {
        "time": {"start": 2000, "end": 2005, "steps_per_year": steps},
        "stocks": {
            "cod": {"capacity": 1e4, "growth": 0.6, "price": 2.0, **cod},
            "dab": {"capacity": 5e3, "growth": 0.9, "price": 1.0},
        },
        "tactics": {
            "net": {"stratum": "nets", "appeal": appeal, "catches": {"cod": drifting(1e-3)}},
            "line": {
                "stratum": "lines",
                "catches": {"cod": drifting(5e-4), "dab": {"catchability": 2e-3}},
            },
            "acoustic": {"stratum": "acoustic", "catches": {"dab": {"catchability": 0.5}}},
            "trawl": {
                "stratum": "trawl",
                "time_of_year": 0.6,
                "catches": {"cod": {"catchability": 0.01}},
            },
        },
        "strategies": {
            "boats": {
                "units": 10.0,
                "trips_per_year": 20.0,
                "sensitivity": 0.1,
                "inertia": 0.3,
                "tactics": ["net", "line"],
            }
        },
        "fit": {
            "criterion": "deviance",
            "free": {"stocks.*.growth": {}, "stocks.cod.capacity": {}},
            "priors": {"stocks.cod.growth": {"mean": 0.4, "sd": 0.5, "scale": "log"}},
        },
    }


def noisy(raw):
    table = lsjax.simulate(raw, effort_noise=0.1, cpue_noise=0.2).observations
    table.loc[table.index[table["stratum"] == "lines"][1::6], "catch"] = 0.0
    return table


@pytest.mark.parametrize("steps", [1, 3, 4])
def test_a_run_agrees_with_plain_python(steps):
    raw = assessed(steps)
    run, (biomass, effort, catch) = lsjax.simulate(raw), Reference(raw).run()
    expected = [biomass[x.year, x.period, x.stock] for x in run.biomass.itertuples()]
    np.testing.assert_allclose(run.biomass["biomass"], expected, rtol=1e-7, atol=1e-5)
    assert len(run.observations.query("stratum == 'trawl'")) == 6
    for row in run.observations.itertuples():
        key = (row.year, row.period, row.stratum)
        if row.stratum in ("trawl", "acoustic"):
            assert np.isnan([row.effort, row.catch]).all()
            assert row.cpue == pytest.approx(catch[*key, row.stock], rel=1e-7, abs=1e-6)
        else:
            assert (row.effort, row.catch) == pytest.approx(
                (effort[key], catch[*key, row.stock]), abs=1e-5
            )


def test_the_deviance_and_its_gradient_agree_with_plain_python():
    raw = assessed(1)
    table, random = noisy(raw), np.random.default_rng(0)
    numbers = lsjax.load_model(raw)._spec.numbers.items()
    values = {path: x.value for path, x in numbers if x.written or ".deviations." in path}
    direction = {path: random.normal() * (value or 0.1) for path, value in values.items()}
    direction |= {path: 0.0 for path in values if path.endswith("since")}

    def moved(distance):
        changed = copy.deepcopy(raw)
        for path, value in values.items():
            put(changed, path, value + distance * direction[path])
        return deviance_criterion(changed, table)

    function = lsjax.differentiable(raw, table)
    with computing():
        value, gradient = jax.value_and_grad(lambda x: function(x)["criterion"])(values)
    assert float(value) == pytest.approx(moved(0), rel=1e-6)
    slope = sum(float(gradient[path]) * direction[path] for path in values)
    assert slope == pytest.approx((moved(1e-6) - moved(-1e-6)) / 2e-6, rel=1e-5)


def test_the_normal_equations_have_the_gradient_of_what_the_search_minimises():
    """Of data, priors, shortfall, memory and centring."""
    spec = lsjax.load_model(assessed(4))._spec
    problem = FitProblem.build(spec, observations_for(spec, noisy(spec.raw)))
    values, space = problem.model_values, problem.space
    steps = 1e-6 * np.vstack([np.eye(len(values)), -np.eye(len(values))])
    up, down = np.split(problem.objective_at(space.unscaled(space.scaled(values) + steps)), 2)
    normal = NormalEquations.at(problem, values)
    assert normal.ran.shortfall.sum() > 0
    # The gradient is by column. H⁻¹ g shows it with what acts through the states, if H is known.
    gradient = 1e20 * normal.factorised([np.full(len(values), 1e20)])[0].solve(normal.gradient)
    np.testing.assert_allclose(
        2 * gradient[: len(values)], (up - down) / 2e-6, rtol=1e-4, atol=1e-2
    )


def test_a_yearly_step_follows_the_equation_with_a_steady_catch():
    catches = [500.0, 1500.0, 2000.0, 1800.0, 600.0, 0.0]
    known = {str(2000 + place): catch for place, catch in enumerate(catches)}
    raw = {
        "time": {"start": 2000, "end": 2005, "steps_per_year": 1},
        "stocks": {"cod": {"capacity": 1e4, "growth": 0.5, "known_catch": known}},
        "tactics": {"survey": {"stratum": "survey", "catches": {"cod": {"catchability": 1.0}}}},
    }
    expected = [1e4]
    for catch in catches:
        solved = solve_ivp(
            lambda _, b, c=catch: 0.5 * b * (1 - b / 1e4) - c, (0, 1), expected[-1:], rtol=1e-10
        )
        expected.append(solved.y[0, -1])
    np.testing.assert_allclose(lsjax.simulate(raw).biomass["biomass"], expected[1:], rtol=1e-3)


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        ("stocks.cod.initial_biomass", 5.0, "says again"),
        ("stocks.cod.known_catch.2002", -1.0, "is not a catch"),
        ("stocks.cod.known_catch.2002", [1.0, 2.0], "is not a catch"),
        ("stocks.cod.known_catch.later", 1.0, "is not a year"),
        ("stocks.cod.deviations.centred", True, "only for the deviations of a catchability"),
        ("stocks.cod.deviations.memory", 1.5, "less than or equal to 1"),
        ("stocks.cod.deviations", 0.1, "must be a table"),
        ("tactics.net.time_of_year", 0.5, "only for an index"),
        ("tactics.trawl.appeal", 1.0, "needs a strategy"),
        ("fit.transform", "log", "no meaning for the deviance"),
        ("fit.criterion", "squares", "cannot be fitted by squares"),
        ("fit.errors.nets", 0.0, "above 0"),
    ],
)
def test_mistakes_are_named(path, value, cause):
    raw = assessed(4)
    put(raw, path, value)
    with pytest.raises(lsjax.InputError, match=cause):
        lsjax.load_model(raw)
