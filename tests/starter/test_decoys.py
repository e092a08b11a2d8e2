"""Columns and file names that look like what they are not."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lsjax

YEARS = np.arange(2001, 2009)
TRAWL, LINE = 100.0 + 7 * np.arange(8) ** 2, 20.0 + 3 * np.arange(8)
TOTAL = TRAWL.sum() + LINE.sum()


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(name, **columns):
    pd.DataFrame(columns).to_csv(name, index=False)
    return name


def totals(*files, **flags):
    table = lsjax.tidy(*files, **flags).table
    return table.drop_duplicates(["year", "stratum"])["effort"].sum(), table["catch"].sum()


@pytest.mark.parametrize("name", ["log.csv", "trips.csv", "effort.csv", "catch.csv"])
@pytest.mark.parametrize(
    "decoy", [{}, {"All": TRAWL + LINE}, {"TAC": 500}, {"GapSize_cm": ["mixed", *"3456345"]}]
)
def test_a_decoy_and_a_files_name_change_nothing(name, decoy):
    file = written(name, year=YEARS, gear="trap", effort=3, redfin=TRAWL, bluegill=LINE, **decoy)
    assert totals(file) == (24, TOTAL)


def test_a_fault_in_a_guessed_stock_names_the_flag():
    file = written("t.csv", year=YEARS, effort=3, redfin=TRAWL, gap=["mixed", *"3456345"])
    with pytest.raises(lsjax.InputError, match=r"guessed to be a stock.*--stocks"):
        lsjax.tidy(file)


@pytest.mark.parametrize("flags", [{}, {"cpue": "cpue.csv"}])
def test_an_index_with_its_errors_is_no_catch(flags):
    files = (
        written("c.csv", year=YEARS, catch=TRAWL),
        written("cpue.csv", year=YEARS, survey=LINE, cv=0.2),
    )
    table = lsjax.tidy(*files, **flags).table
    assert table["catch"].sum() == TRAWL.sum()
    assert table.dropna(subset="cpue")[["cpue", "cv"]].to_numpy().tolist() == [
        [x, 0.2] for x in LINE
    ]


def test_a_target_species_is_no_stock():
    columns = {"target species": ["", "redfin"] * 4, "catch of redfin": TRAWL}
    assert totals(written("sets.csv", year=YEARS, hooks=10, **columns)) == (80, TRAWL.sum())


def test_a_record_may_name_the_gear_in_any_case():
    gear, days = ["TRAWL", "trawl", "line", "line"], [21, 21, 300, 300]
    file = written("t.csv", year=2019, gear=gear, species=["hake", "sole"] * 2, days=days, catch=5)
    table = lsjax.tidy(file, record=["year", "gear"]).table
    assert sorted(table.groupby("stratum")["effort"].first()) == [21, 300]


def test_a_counter_does_not_multiply_effort():
    species, check = ["redfin", "redfin", "bluegill"] * 8, np.repeat(np.arange(16), [2, 1] * 8)
    file = written("t.csv", year=YEARS.repeat(3), species=species, catch=4, days=10, check=check)
    with pytest.raises(lsjax.InputError, match="--record"):
        lsjax.tidy(file)
    assert totals(file, record="year") == (80, 96)


def test_a_file_without_the_column_of_codes_is_refused():
    old = written("old.csv", year=2001, Code=[2, 101], catch=[1, 5])
    new = written("new.csv", year=2002, SpeciesEffort=[2, 101], catch=[1, 5])
    with pytest.raises(lsjax.InputError, match=r"new\.csv.*no column 'Code'"):
        lsjax.tidy(old, new, effort="Code=2")


def test_a_hint_can_be_pasted_in_a_shell(cli):
    import rdata

    frame = pd.DataFrame({"year": YEARS * 1.0, "effort": 3.0, "catch": TRAWL})
    rdata.write_rda(Path("t.rda"), {"book": {"fish": frame, "crab": frame}})
    assert f"--sheet {shlex.quote('book$fish')} " in cli("init", "t.rda", "--out", "m.toml").err


@pytest.mark.parametrize("flags", [{}, {"record": "size_class"}])
def test_coded_rows_of_a_class_without_effort_do_not_raise_the_cpue(flags):
    rows = {"size_class": ["large", "large", "small"], "item": ["days", "redfin", "redfin"]}
    file = written("t.csv", year=2001, gear="net", **rows, amount=[10, 20, 180])
    table = lsjax.tidy(file, effort="item=days", catch="amount", **flags).table
    assert dict(table[["stratum", "catch"]].to_numpy()) == {"net": 20, "net_no_effort": 180}
