"""What stands in for a table's missing catches and efforts. Nothing here is fitted."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lsjax
from lsjax._fitting.data import observations_for
from lsjax._fitting.known_catch import with_known_catch

CASES = Path(__file__).parents[1] / "fixtures" / "cases"
YEARS = np.arange(2001, 2021)


def taken(table, model=None):
    """What the stock loses in each known year, its `other_catch`, and the table as fitted."""
    spec = (model or lsjax.init(table).model)._spec
    spec, observations = with_known_catch(spec, observations_for(spec, table))
    (name,) = spec.structure.stocks
    other = spec.quantities[f"stocks.{name}.other_catch"].values() / spec.clock.steps_per_year
    lost = np.where(np.isnan(known := spec.known_catch[name]), other, known).sum(1)
    return pd.Series(lost, spec.clock.years), observations


def rows(stratum, years=YEARS, **columns):
    return pd.DataFrame({"year": years, "stratum": stratum, **columns})


def with_survey(*parts):
    return pd.concat([*parts, rows("survey", cpue=np.linspace(9, 5, 20))], ignore_index=True)


def test_a_partial_last_year_is_completed():
    lost, observations = taken(CASES / "part_year_taken_as_whole.csv")
    assert lost[2021] == pytest.approx(800)
    assert "partial" in observations.gaps[0] and "boats.ling (600 in 2021)" in observations.gaps[0]
    assert observations.filled["period"].tolist() == [2, 3, 4]


@pytest.mark.parametrize("is_blank", [True, False])
def test_one_fleets_late_report_is_no_zero(is_blank):
    table = pd.read_csv(CASES / "one_fleets_empty_catch_is_zero.csv")
    lost, observations = taken(
        table if is_blank else table.dropna(how="all", subset=["catch", "cpue"])
    )
    assert lost[2020] == pytest.approx(800, rel=0.01) and "trawl.hake" in observations.gaps[0]


def test_no_catch_is_invented_before_the_first():
    table = CASES / "catch_invented_before_first_row.csv"
    starter = lsjax.init(table)
    assert starter.start == 2004 and any("indices from 1996" in note for note in starter.notes)
    assert taken(table)[0].sum() == pytest.approx(16_217)
    earlier = starter.model.with_sections(time={"start": 1996, "end": 2020, "steps_per_year": 1})
    lost, observations = taken(table, earlier)
    assert lost.sum() == pytest.approx(16_217) and "fleet.hake before 2004" in observations.gaps[0]


def test_a_gap_within_a_series_is_a_straight_line():
    whole = rows("boats", catch=np.linspace(100, 2000, 20))
    lost, observations = taken(with_survey(whole.query("not 2008 <= year <= 2011")))
    assert lost.tolist() == pytest.approx(whole["catch"].tolist())
    assert "2008 to 2011" in observations.gaps[0]


def test_a_fleet_that_ended_long_ago_has_stopped_and_one_that_is_late_has_not():
    def table(last):
        years = YEARS[last >= YEARS]
        ending = rows("nets", years, effort=10.0 + years % 3, catch=100.0)
        return with_survey(rows("lines", effort=20.0 + YEARS % 2, catch=300.0), ending)

    lost, observations = taken(table(2010))
    assert lost[2011] == 300 and "nets.stock after 2010" in observations.gaps[0]
    assert "nets_absent_from_2011" in lsjax.init(table(2010)).model.to_dict()["events"]
    assert taken(table(2018))[0][2020] == pytest.approx(400)
    assert "events" not in lsjax.init(table(2018)).model.to_dict()


def test_fleets_are_not_closed_because_a_survey_outlasts_them():
    table = with_survey(rows("nets", YEARS[:-6], effort=10.0 + YEARS[:-6] % 3, catch=100.0))
    assert "events" not in lsjax.init(table).model.to_dict()
    assert "nets.stock (in 2015 to 2020)" in taken(table)[1].gaps[0]


def test_zeros_and_the_blanks_of_a_sparse_logbook_are_no_gaps():
    banned = rows("boats", catch=np.where(YEARS > 2017, 0, 500.0))
    seldom = rows("traps", YEARS[:-1:3], catch=60.0)
    tiny = rows("dives", YEARS[:-1], catch=1.0)
    table = with_survey(banned, seldom, tiny, rows("lines", catch=400.0))
    lost, observations = taken(table)
    assert lost.sum() == table["catch"].sum() and not observations.gaps


def test_efforts_that_end_early_follow_the_catch_and_the_survey():
    biomass, effort = np.linspace(9, 5, 20), np.linspace(10, 40, 20)
    fleet = rows("trawl", effort=np.where(YEARS > 2012, np.nan, effort), catch=3 * effort * biomass)
    filled = taken(with_survey(fleet))[1].filled
    assert filled["effort"].tolist() == pytest.approx(effort[12:].tolist())


def test_an_index_that_ends_early_is_named():
    table = with_survey(rows("boats", catch=100.0)).query("year < 2015 or stratum == 'boats'")
    assert "survey.stock in 2014" in taken(table)[1].gaps[0]
