"""Fleets, prices and discards, from raw files to a starter. The tables are synthetic."""

import numpy as np
import pandas as pd
import pytest

import lsjax

YEARS = range(2010, 2016)
SIZES = {
    ("north", "trawl"): 600, ("north", "net"): 300, ("south", "trawl"): 2, ("south", "line"): 400,
    ("north", "dive"): 1, ("south", "spear"): 1, ("isle", "trawl"): 0.5, ("cove", "net"): 0.5,
}  # fmt: skip
FLAGS = {"fleet": "Flotte", "value": "Euros", "discards": "Rejets"}


def files():
    efforts = pd.DataFrame(
        [(y, *key, size * (1 + 0.1 * (y % 3))) for y in YEARS for key, size in SIZES.items()],
        columns=["year", "Flotte", "metier", "days"],
    )
    catches = efforts.merge(pd.DataFrame({"species": ["cod", "dab"]}), how="cross")
    landed = catches.pop("days") * (2 - 0.1 * (catches["year"] - 2010))
    price = np.where(catches["species"] == "cod", catches["year"] - 2000, 2)
    price = price * np.where(catches["Flotte"] == "south", 1.5, 1)
    thrown = landed * (catches["metier"] == "trawl") / 3
    return efforts, catches.assign(landings=landed, Euros=landed * price, Rejets=thrown)


@pytest.fixture(scope="module")
def starter():
    efforts, catches = files()
    table = lsjax.tidy(
        efforts.query("not (Flotte == 'north' and metier == 'dive' and year == 2012)"),
        catches,
        **FLAGS,
    ).table
    return table, lsjax.init(table)


def test_each_fleet_has_its_own_metiers_and_the_smallest_are_pooled(starter):
    table, result = starter
    assert list(table)[2:] == ["fleet", "stratum", "stock", "effort", "catch", "discards", "value"]
    fleets = {k: set(x["tactics"]) for k, x in result.model.to_dict()["strategies"].items()}
    assert fleets == {
        "north": {"north_trawl", "north_net", "north_other", "north_outside"},
        "south": {"south_trawl", "south_line", "south_other", "south_outside"},
        "other": {"other_trawl", "other_net", "other_outside"},
    }
    assert result.model.parameters["strategies.south.nesting"] == 0.9
    assert sum("pooled as 'other'" in note for note in result.notes) == 2


def test_no_catch_is_lost_and_revenue_is_the_tables_money(starter):
    table, result = starter
    problem = lsjax.objective(result.model, table)._problem
    catches = files()[1]
    known = sum(own.sum() for own in problem.spec.known_catch.values())
    assert known == pytest.approx(catches["landings"].sum() + catches["Rejets"].sum())
    raw = result.model.to_dict()
    for tactic, earned in (("north_trawl", 13 * 0.75), ("south_line", 13 * 1.5)):
        own = raw["tactics"][tactic]["catches"]["cod"]
        price = raw["stocks"]["cod"]["price"]["yearly"]["2013"] * own.get("price_factor", 1)
        assert price * (1 - own.get("discarded", 0)) == pytest.approx(earned, rel=0.01)


def test_init_reads_the_same_from_flags_and_its_fit_opens_again(starter, tmp_path):
    efforts, catches = files()
    whole = catches.merge(efforts).assign(unit=lambda x: x.pop("Euros") / x["landings"])
    model = lsjax.init(whole, fleet="Flotte", price="unit", discards="Rejets").model
    assert (
        model.to_dict()["stocks"]["cod"]["price"]
        == starter[1].model.to_dict()["stocks"]["cod"]["price"]
    )
    fit = lsjax.fit(model, whole, starts=1, rounds=0, max_evaluations=60, out=tmp_path)
    assert lsjax.load_fit(tmp_path).criterion == fit.criterion
    ban = {"events": {"ban": {"target": "tactics.*_trawl.open", "from": 2016, "set": False}}}
    moves = lsjax.scenarios(fit, ban, ensemble="best", until=2016).fleets
    north = moves.query("strategy == 'north' and is_fishing")[["baseline", "effort"]].sum()
    assert north["effort"] / north["baseline"] == pytest.approx((1 / 3) ** 0.1, abs=0.04)


@pytest.mark.parametrize(
    ("column", "value", "words"), [("Euros", -5.0, "negative"), ("landings", 0.0, "no catch")]
)
def test_a_value_that_is_no_price_is_named_with_its_file_and_row(column, value, words, tmp_path):
    efforts, catches = files()
    catches.loc[3, column] = value
    catches.to_csv(tmp_path / "sales.csv", index=False)
    notes = lsjax.tidy(efforts, tmp_path / "sales.csv", **FLAGS).notes
    assert any(all(x in note for x in ("sales.csv", "row 5", words)) for note in notes)


def test_a_fleet_spelt_in_two_ways_is_one_or_is_named():
    efforts, catches = files()
    tables = [
        lsjax.tidy(efforts, x, **FLAGS).table for x in (catches, catches.replace("north", "Nor-th"))
    ]
    pd.testing.assert_frame_equal(*tables)
    notes = lsjax.tidy(efforts, catches.replace({"north": "nord"}), **FLAGS).notes
    assert any("without effort" in note and "nord_trawl" in note for note in notes)


@pytest.mark.parametrize("inertia", [0.0, 0.9])
def test_a_closure_leaves_the_nested_share_at_once(inertia):
    fishing = {"stratum": "sea", "catches": {"cod": {"catchability": 1e-12}}}
    fleet = {"units": 1e6, "trips_per_year": 1.0, "sensitivity": 0.0, "inertia": inertia}
    shares = {"a": 0.57e-3, "b": 0.43e-3, "home": 0.999}
    model = {
        "time": {"start": 2000, "end": 2004, "steps_per_year": 1},
        "stocks": {"cod": {"capacity": 1.0, "growth": 1.0}},
        "tactics": {
            "a": {**fishing, "appeal": np.log(0.57)},
            "b": {**fishing, "appeal": np.log(0.43)},
            "home": {"appeal": 10 * np.log(999)},
        },
        "strategies": {
            "f": {**fleet, "nesting": 0.9, "tactics": [*shares], "initial_shares": shares}
        },
        "events": {"ban": {"target": "tactics.b.open", "from": 2002, "set": False}},
    }
    effort = lsjax.simulate(model).observations["effort"] / 1000
    assert effort.tolist() == pytest.approx([1, 1, *[0.57**0.1] * 3], rel=1e-3)
