"""Inputs that contradict each other, or are stretched to fit, are named. All data are synthetic."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomlkit

import lsjax
from lsjax._fitting.data import Data, observations_for
from lsjax._fitting.space import Parameter, Space
from lsjax._methods.yearly_fits.annual import read_annual
from lsjax._model.model import as_spec
from lsjax._tables.mapping import DataMapping
from lsjax._tables.read import read_table
from lsjax._workflow.validate import require_stated_transform
from tests.trust import trusted
from tests.trust.trusted import CAPACITY, CATCHABILITY, GROWTH

EFFORT = 100.0 * np.arange(1, 11)
TABLE = pd.DataFrame({"year": range(2001, 2011), "effort": EFFORT, "catch": 40 * EFFORT**0.8})


@pytest.fixture
def notes(tmp_path):
    """Those of `validate`, for a fishery whose effort is read from a file."""

    def run(table=TABLE, series=TABLE, steps=1, stock=None, **fit):
        series.to_csv(tmp_path / "effort.csv", index=False)
        pots = {"stratum": "pots", "effort": {"series": "effort.csv", "column": "effort"}}
        model = {
            "time": {"start": 2001, "end": 2010, "steps_per_year": steps, "burn_in_years": 2},
            "stocks": {"pout": {"capacity": 5e4, "growth": 0.5, **(stock or {})}},
            "tactics": {"pots": {**pots, "catches": {"pout": {"catchability": 1e-4}}}},
            "fit": fit,
        }
        (tmp_path / "model.toml").write_text(tomlkit.dumps(model))
        return " ".join(lsjax.validate(tmp_path / "model.toml", table).notes)

    return run


def test_cpue_is_compared_with_catch_over_effort(notes):
    rate = TABLE["catch"] / TABLE["effort"]
    assert notes(TABLE.assign(cpue=rate.round(1))) == ""
    assert "pots.pout (1000 times it)" in notes(TABLE.assign(cpue=1000 * rate))
    assert "in 1 of 10 rows" in notes(TABLE.assign(cpue=rate.mask(rate.index == 4, 2 * rate)))
    roles = dict.fromkeys(["year", "catch", "effort", "cpue"])
    for factor, expected in ((1, 0), (1000, 1)):
        annual = read_annual(read_table(TABLE.assign(cpue=factor * rate), DataMapping()), roles)
        assert sum("(1000 times it)" in note for note in annual.notes) == expected


def test_an_imposed_effort_is_compared_with_the_observed(notes):
    assert "pots (4 times it)" in notes(steps=4) and "divide it by 4" in notes(steps=4)
    assert notes(series=TABLE.assign(effort=EFFORT / 4), steps=4) == ""
    assert "pots (at other times)" in notes(series=TABLE.assign(effort=EFFORT[::-1]))
    assert "imposed at each of its 4 steps" in notes(None, steps=4)


def test_a_known_catch_is_compared_with_the_tables(notes):
    catch = TABLE["catch"][0]
    assert "pout in 2001" in notes(stock={"known_catch": {"2001": catch / 1000}})
    assert notes(stock={"known_catch": {"2001": 2 * catch}}) == ""


def test_values_that_are_held_or_moved_are_named(notes):
    assert "'effort' of effort.csv until 2002" in notes(series=TABLE[2:])
    assert "stocks.pout.growth (0.5 to 0.6)" in notes(free={"stocks.pout.growth": {"min": 0.6}})


def test_log1p_of_small_rates_is_said_to_depend_on_the_unit(notes):
    tonnes = TABLE.assign(catch=TABLE["catch"] / 1000)
    assert "depends on the unit" in notes(tonnes)
    assert notes(tonnes, transform="log") == notes(tonnes, criterion="deviance") == ""


def test_a_new_fit_that_depends_on_the_unit_must_name_its_transform(notes, tmp_path):
    tonnes, free = TABLE.assign(catch=TABLE["catch"] / 1000), {"stocks.pout.growth": {}}
    notes(tonnes, free=free)
    with pytest.raises(lsjax.InputError, match=r"fit\.transform.*depends on the unit"):
        lsjax.fit(tmp_path / "model.toml", tonnes, out=tmp_path / "fit")
    assert not (tmp_path / "fit").exists()
    scored = Data.build(spec := as_spec(tmp_path / "model.toml"), observations_for(spec, tonnes))
    require_stated_transform(scored, Path(__file__).parents[1] / "fixtures/format_1/campaign")


def test_a_contradiction_travels_with_the_fit():
    table = trusted.data(trusted.errors())
    fit = trusted.fitted(table=table.assign(cpue=2 * table["catch"] / table["effort"]), rounds=0)
    assert "line.fish (2 times it)" in fit.warnings[0] and "Do not rely" in repr(fit)
    assert lsjax.diagnose(fit).checks.iloc[0][["check", "status"]].tolist() == [
        "inputs_agree",
        "fail",
    ]
    for result in (lsjax.identify(fit), lsjax.simulate(fit)):
        assert "line.fish (2 times it)" in " ".join(result.notes)


def test_only_a_value_on_its_bound_is_moved_off_it():
    space = Space.build([Parameter("small", 4e-8, 0.05, 0.0, 1.0, None, 4e-8)])
    values = np.array([[0.0], [4e-8], [0.3], [1.0]])
    moved = space.values(space.coordinates(values))[:, 0]
    assert moved[1:3] == pytest.approx([4e-8, 0.3], rel=1e-6) and 0 < moved[0] < 4e-10
    assert space.at_bound(values)[:, 0].tolist() == ["min", "", "", "max"]


@pytest.mark.parametrize("factor", [1.0, 1.5])
def test_a_tiny_value_between_wide_bounds_is_found(factor):
    """With effort in hooks, of which a trip has 2,500."""
    model = trusted.model(1e7, {CATCHABILITY: {"min": 0.0, "max": 1.0}})
    table = trusted.data(0.0).assign(effort=lambda own: 2500 * own["effort"])
    fit = trusted.fitted(
        model.with_values({CATCHABILITY: factor * 4e-8}), table, starts=1, rounds=0
    )
    expected = {CAPACITY: 1e6, GROWTH: 0.6, CATCHABILITY: 4e-8}
    assert fit.parameters == pytest.approx(expected, rel=0.01) and fit.at_bound == []
