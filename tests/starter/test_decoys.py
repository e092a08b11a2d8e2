"""Columns and file names that look like what they are not."""

import shlex
import tomllib
from contextlib import suppress
from itertools import pairwise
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


def test_unnamed_numbers_in_a_file_of_effort_are_no_catch():
    with pytest.raises(lsjax.InputError, match="no catch"):
        totals(written("effort.csv", year=YEARS, trawl=TRAWL, line=LINE))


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


def readings(cli, *words):
    """Pastes each command of a refusal. Gives the table that each writes, and what was promised."""
    run = cli(*words, "--out", "it's.csv")
    assert run.code == 2
    lines = run.err.splitlines()
    for promised, line in pairwise(lines):
        if line.startswith("  lsjax "):
            assert cli(*shlex.split(line)[1:]).code == 0
            yield pd.read_csv("it's.csv"), promised
            Path("it's.csv").unlink()


def test_a_file_of_unnamed_numbers_beside_catches_has_two_readings(cli):
    files = written("a b.csv", year=YEARS, catch=TRAWL), written("$c.csv", year=YEARS, ibts=LINE)
    found = list(readings(cli, "tidy", *files))
    assert [table["catch"].sum() for table, _ in found] == [TRAWL.sum(), TOTAL]
    assert all(f"catch {table['catch'].sum():,.0f}" in promised for table, promised in found)


@pytest.mark.parametrize(
    "odd",
    [
        *({"allowed": 500}, {"hull": 880011 + YEARS}, {"number": YEARS - 1900}),
        *({name: LINE[::-1]} for name in ("survey", "SSB", "F", "mean_weight", "Agreed", "kg")),
    ],
)
def test_a_column_unlike_the_catches_has_two_readings(cli, odd):
    catches = written("a.csv", year=YEARS, trawl=TRAWL, line=LINE, **odd)
    found = readings(cli, "tidy", catches, written("cpue.csv", year=YEARS, ibts=LINE / 7))
    extra = pd.DataFrame({"year": YEARS, **odd}).iloc[:, 1].sum()
    assert [table["catch"].sum() for table, _ in found] == [TOTAL, TOTAL + extra]


@pytest.mark.parametrize(("name", "column"), [("acoustic", "tonnes"), ("b", "kg_h")])
def test_a_surveys_weights_are_not_added_to_the_catch(cli, name, column):
    files = (
        written("a.csv", year=YEARS, tonnes=TRAWL),
        written(f"{name}.csv", year=YEARS, **{column: LINE}),
    )
    assert [x["catch"].sum() for x, _ in readings(cli, "tidy", *files)][:2] == [TRAWL.sum(), TOTAL]


def test_versions_of_one_catch_are_not_added_up_and_areas_are_no_divisors(cli):
    file = written("a.csv", year=YEARS, days=3, official_catch=TRAWL, recommended_catch=LINE)
    found = [x["catch"].sum() for x, _ in readings(cli, "tidy", file)]
    assert found == [TRAWL.sum(), LINE.sum(), TOTAL]
    file = written("a.csv", year=YEARS, days=3, ple_7h=TRAWL, cod_N=LINE)
    assert (
        totals(file) == totals(written("b.csv", year=YEARS, days=3, N=TRAWL, S=LINE)) == (24, TOTAL)
    )


def test_errors_that_come_before_their_indices_are_not_taken_for_them(cli):
    columns = {"a": {"ibts": 0.2}, "b": {"ibts": LINE}, "c": {"total": TRAWL}}
    files = [written(f"{name}.csv", year=YEARS, **own) for name, own in columns.items()]
    found = [x["cpue"].sum() for x, _ in readings(cli, "tidy", *files)]
    assert found == pytest.approx([1.6, LINE.sum()])


def test_one_catch_in_two_units_is_not_added_up(cli):
    file = written("a.csv", year=YEARS, days=3, cod_t=LINE, cod_kg=1000 * LINE)
    found = [table["catch"].sum() / LINE.sum() for table, _ in readings(cli, "tidy", file)]
    assert found == [1001, 1, 1000]


def test_init_prints_its_own_commands(cli):
    file = written("a.csv", year=YEARS, days=LINE, cod_t=TRAWL, fuel=TRAWL[::-1])
    run = cli("init", file, "--resilience", "low", "--out", "m.toml")
    command = shlex.split(run.err.splitlines()[2])
    assert run.code == 2 and "low" in command and cli(*command[1:]).code == 0
    assert list(tomllib.loads(Path("m.toml").read_text())["stocks"]) == ["cod"]


@pytest.mark.parametrize("divider", [{"id": range(48)}, {"grade": [*"ABA"] * 16}])
def test_effort_that_may_repeat_has_two_readings(cli, divider):
    rows = dict(species=["redfin", "redfin", "bluegill"] * 16, catch=np.arange(48) % 7 + 1.5)
    days = np.tile([10, 14], 8).repeat(3)
    file = written("t.csv", year=YEARS.repeat(6), days=days, **rows, **divider)
    found = [x.drop_duplicates("year")["effort"].sum() for x, _ in readings(cli, "tidy", file)]
    assert found == [192, 576]


def test_rows_that_sum_the_others_are_no_fleet():
    catch, gear = np.c_[TRAWL, LINE, TRAWL + LINE].ravel(), ["trawl", "line", "Nation"] * 8
    file = written("t.csv", year=YEARS.repeat(3), gear=gear, days=[1, 2, 3] * 8, catch=catch)
    assert totals(file) == (24, TOTAL)


def test_the_account_gives_each_columns_role():
    more = dict(n=range(1, 9), both=TRAWL + LINE, TAC=5, port="A")
    file = written("t.csv", year=YEARS, gear="net", days=3, cod=TRAWL, dab=LINE, **more)
    result = lsjax.tidy(file, effort="days")
    assert result.columns.drop(columns="file").to_numpy().tolist() == [
        ["year", "year", "name"],
        ["gear", "stratum", "name"],
        ["days", "effort", "flag"],
        ["cod", "catch of cod", "guessed"],
        ["dab", "catch of dab", "guessed"],
        ["n", "not used", "counter"],
        ["both", "not used", "sum of others"],
        ["TAC", "not used", "quota"],
        ["port", "summed over", ""],
    ]
    assert "sum of others" in str(result) and "sum of others" in str(lsjax.init(file))


DECOYS = {
    "line": lambda t, r: np.arange(len(t)) + 1,
    "id": lambda t, r: r.permutation(len(t)) + 5000,
    "entry": lambda t, r: [f"E{row}" for row in range(len(t))],
    "item_no": lambda t, r: t.groupby(["year", "gear"]).cumcount() + 1,
    "catch_quota": lambda t, r: r.integers(500, 900, len(t)),
    "allowed": lambda t, r: (t["year"] % 7 + 1) * 130,
    "cv": lambda t, r: r.uniform(0.1, 0.4, len(t)),
    "days_sd": lambda t, r: r.uniform(1, 4, len(t)),
    "everything": lambda t, r: t["sum"],
    "price": lambda t, r: r.uniform(1, 4, len(t)),
    "main species": lambda t, r: r.choice(["", "cod"], len(t)),
    "remark": lambda t, r: r.choice(["", "checked"], len(t)),
}
FILE_NAMES = ["log", "effort", "catch", "cpue", "se", "trips", "index", "landings", "cv"]


def disguised(seed):
    """A clean table with decoys, in files with misleading names. Also gives its totals."""
    random = np.random.default_rng(seed)
    keys = pd.MultiIndex.from_product([YEARS, ["line", "net"]], names=["year", "gear"])
    stocks = ["cod", "dab", "ray"]
    table = pd.DataFrame(random.gamma(3, 40, (16, 3)).round(1), keys, stocks).reset_index()
    table = table.assign(days=random.integers(5, 90, 16), sum=table[stocks].sum(axis=1))
    expected, catches = (table["days"].sum(), table["sum"].sum()), stocks
    if random.random() < 0.5:
        table = table.melt(["year", "gear", "days", "sum"], stocks, "species", "catch")
        table, catches = table.sort_values(["year", "gear"]), ["species", "catch"]
    decoys = list(random.choice(list(DECOYS), random.integers(4), replace=False))
    table = table.assign(**{x: DECOYS[x](table, random) for x in decoys}).drop(columns="sum")
    parts = [
        [table],
        [table[table["year"] < 2005], table[table["year"] >= 2005]],
        [table[["year", "gear", "days"]].drop_duplicates(), table.drop(columns="days")],
        [
            table.drop(columns=catches).drop_duplicates(["year", "gear"]),
            table[["year", "gear", *catches]],
        ],
    ][random.integers(4)]
    names = random.choice(FILE_NAMES, len(parts), replace=False)
    return [written(f"{x}.csv", **part) for x, part in zip(names, parts, strict=True)], expected


def test_decoys_names_and_splits_give_the_same_totals_or_a_refusal():
    read = 0
    for seed in range(25):
        files, expected = disguised(seed)
        with suppress(lsjax.InputError):
            assert totals(*files) == pytest.approx(expected), seed
            read += 1
    assert read >= 14


def test_a_sum_of_efforts_is_no_fleet_and_sweden_no_error():
    efforts = written("effort.csv", year=YEARS, DK=LINE, FI=TRAWL, All=LINE + TRAWL)
    catches = written("c.csv", year=YEARS, DK=2 * LINE, SE=2 * TRAWL)
    with pytest.raises(lsjax.InputError, match=r"--catch c\.csv"):
        totals(efforts, written("c.csv", **pd.read_csv(catches), PL=0))
    assert totals(efforts, catches, catch=catches) == (TOTAL, 2 * TOTAL)


SOLE = np.array([310.0, 95, 12, 160, 41, 270, 8, 77])


@pytest.mark.parametrize(
    "decoy",
    [
        {"gadoids": TRAWL + LINE, "tous": TRAWL + LINE + SOLE},
        {"no_trip": YEARS - 1900},
        {"effort_code": [1, 2] * 4, "catch_type": [7, 4] * 4},
        {"cod_lower": 0.8 * TRAWL, "upper": 2 * SOLE},
    ],
)
def test_subtotals_codes_and_bounds_are_no_measurements(decoy):
    file = written("t.csv", year=YEARS, hours=3, cod=TRAWL, whiting=LINE, sole=SOLE, **decoy)
    assert totals(file) == (24, TOTAL + SOLE.sum())


def test_catches_beside_a_cpue_are_not_passed_over(cli):
    file = written("t.csv", year=YEARS, trawl=TRAWL, line=LINE, cpue=SOLE)
    assert [table["catch"].sum() for table, _ in readings(cli, "tidy", file)] == [TOTAL, 0]


def test_fixed_shares_that_add_up_by_chance_are_no_proof_of_a_sum(cli):
    shares = {"trawl": 0.5 * TRAWL, "line": 0.3 * TRAWL, "net": 0.2 * TRAWL}
    wide = written("t.csv", year=YEARS, days=3, **shares)
    found = [table["catch"].sum() / TRAWL.sum() for table, _ in readings(cli, "tidy", wide)]
    assert found == pytest.approx([0.5, 1])
    long = pd.read_csv(wide).melt(["year", "days"], var_name="gear", value_name="catch")
    assert totals(long) == pytest.approx((72, TRAWL.sum()))
