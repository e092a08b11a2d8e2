from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lsjax
from tests.models import EXAMPLES


def test_grande_cote_matches_an_independent_program():
    expected = pd.read_csv(Path(__file__).parents[1] / "fixtures" / "grande_cote_expected.csv")
    ours = lsjax.simulate(EXAMPLES / "grande_cote" / "model.toml").observations
    both = expected.merge(ours, on=["year", "period", "stratum", "stock"], suffixes=("", "_ours"))
    assert len(both) == len(expected) == 3456
    np.testing.assert_allclose(both["effort_ours"], both["effort"], rtol=1e-8)
    np.testing.assert_allclose(both["catch_ours"], both["catch"], rtol=1e-8)


def test_two_tactics_give_the_38_published_catches():
    table = pd.read_csv(EXAMPLES / "published" / "two_tactic_fishery.csv")
    ours = lsjax.simulate(EXAMPLES / "two_tactic" / "model.toml").observations
    yearly = ours.pivot_table("catch", "year", "stock", "sum") / 1000
    np.testing.assert_allclose(yearly, table[["species_1_t", "species_2_t"]], rtol=0.006)


def section_3_2(growth, tactics, **more):
    stocks = {"fish": {"capacity": 33.333e6, "growth": growth, "price": 1600.0}}
    time = {"start": 1, "end": 150, "steps_per_year": 12}
    return lsjax.simulate({"time": time, "stocks": stocks, "tactics": tactics, **more})


def test_example_1_of_section_3_2_settles_at_the_printed_biomass():
    catches = {"fish": {"catchability": 3e-6, "inaccessible": 0.1}}
    run = section_3_2(0.3, {"line": {"effort": 2433.0, "catches": catches}})
    assert run.final_biomass["fish"] == pytest.approx(24_903_690, rel=1e-6)


@pytest.mark.parametrize(
    ("sensitivity", "trips", "biomass"), [(0.0005, 6662.4, 14.8117e6), (0.005, 6726.2, 14.6342e6)]
)
def test_example_2_of_section_3_2_settles_at_its_fixed_point(sensitivity, trips, biomass):
    tactics = {"line": {"catches": {"fish": {"catchability": 2.78e-6}}}, "farm": {"cost": -65000.0}}
    fleet = {"units": 10948.5, "trips_per_year": 12.0, "inertia": 0.4, "tactics": list(tactics)}
    run = section_3_2(0.4, tactics, strategies={"fleet": {**fleet, "sensitivity": sensitivity}})
    if sensitivity == 0.005:
        # This point is unstable with a one-year memory, so the run only circles it.
        last = run.biomass.tail(600)["biomass"]
        assert last.min() < biomass < last.max()
    else:
        assert run.final_biomass["fish"] == pytest.approx(biomass, rel=1e-5)
        assert run.tactics.query("tactic == 'line'")["effort"].iloc[-1] == pytest.approx(
            trips, rel=1e-5
        )
