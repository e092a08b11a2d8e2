import numpy as np
import pytest

import lsjax
from tests.whatif import whatif
from tests.whatif.whatif import CAPACITY, CATCHABILITY, COST, EFFORT, GROWTH, PRICE

AT_MSY = GROWTH / (2 * CATCHABILITY)
HELD = {"equilibrium": True, "settling_years": 80}


def test_best_effort_is_schaefers(cli, tmp_path):
    whatif.schaefer().save(tmp_path / "model.toml")
    flags = ["--vary", f"{EFFORT}=0:7000", "--equilibrium", "--settling-years", 80]
    result = cli("optimise", tmp_path / "model.toml", *flags, "--json").json
    margin = 1 - COST / (PRICE * CATCHABILITY * CAPACITY)
    assert result["policy"][EFFORT] == pytest.approx(AT_MSY * margin, rel=1e-5)
    assert result["best"] == pytest.approx(PRICE * GROWTH * CAPACITY / 4 * margin**2)
    assert result["baseline"] == pytest.approx(PRICE * whatif.schaefer_catch(2000) - COST * 2000)
    assert result["starts"]["at_best"] == 8 and len(result["notes"]) == 1


def test_a_floor_binds_and_is_never_broken():
    result = lsjax.optimise(whatif.schaefer(), vary={EFFORT: (0, 20_000)}, floor=0.8, **HELD)
    assert result.policy[EFFORT] == pytest.approx(0.2 * GROWTH / CATCHABILITY, rel=1e-4)
    assert result.stocks["best"][0] >= 0.8 and result.stocks["binding"][0]


def test_a_floor_that_cannot_be_kept_gives_no_policy():
    result = lsjax.optimise(whatif.schaefer(), vary={EFFORT: (3000, 7000)}, floor=0.9, **HELD)
    assert not result.feasible and result.policy is None and result.best is None
    assert result.levers["nearest"][0] == pytest.approx(3000, rel=1e-4)
    assert "below theirs: fish" in result.notes[0] and result.figures()


@pytest.mark.long
def test_no_point_of_a_fine_grid_does_better():
    paths = [f"scale.strategies.{name}.units" for name in ("canoes", "seiners")]
    when, floors = {"since": 2008, "years": (2010, 2015)}, {"*": 0.5, "sardine": 0.7}
    result = lsjax.optimise(
        whatif.coast(), vary="scale.strategies.*.units=0:4", maximise="catch", floor=floors, **when
    )
    outputs = ["catch", "lowest_relative_biomass.*"]
    vary = dict.fromkeys(paths, (0, 4, 201))
    grid = lsjax.sweep(whatif.coast(), vary=vary, outputs=outputs, **when).sweep
    allowed = grid[(grid.iloc[:, 3:] >= [0.5, 0.7]).all(axis=1)]
    assert allowed["catch"].max() < grid["catch"].max()
    assert allowed["catch"].max() <= result.best <= 1.005 * allowed["catch"].max()
    assert list(result.policy) == paths and (result.stocks["best"] >= [0.5, 0.7]).all()


def test_across_an_ensemble_the_mean_is_maximised():
    fit = whatif.ridge_fit()
    result = lsjax.optimise(fit, vary={EFFORT: (0, 5000)}, ensemble="optima", **HELD)
    price, growth = (fit.tables["starts"][f"stocks.fish.{x}"].mean() for x in ("price", "growth"))
    expected = growth / (2 * CATCHABILITY) * (1 - COST / (price * CATCHABILITY * CAPACITY))
    assert result.policy[EFFORT] == pytest.approx(expected, rel=1e-3)
    assert len(result.members) == 6 and np.ptp(result.members["best"]) > 0.3 * result.best


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ({"maximise": "catch.*"}, "names 2 outputs"),
        ({"floor": 30}, "share of the capacity"),
        ({"floor": {"sardin": 0.3}}, "Did you mean 'sardine'"),
        ({"ensemble": "optima"}, "needs a fit"),
        ({"vary": "stocks.bream.price"}, "needs two ends"),
    ],
)
def test_bad_requests(keywords, expected):
    with pytest.raises(lsjax.InputError, match=expected):
        lsjax.optimise(whatif.coast(), **{"vary": "stocks.bream.price=1:2", **keywords})
