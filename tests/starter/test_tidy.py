"""`tidy` on synthetic records, against sums made in plain pandas."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import lsjax

STEP = ["year", "period", "stratum"]
KEYS = [*STEP, "stock"]
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fishery(seed=0, size=400):
    """Trips, and their catches of up to three species. Some trips catch nothing."""
    random = np.random.default_rng(seed)
    trips = pd.DataFrame(
        {
            "trip": np.arange(size),
            "year": random.integers(2000, 2003, size),
            "month": random.integers(1, 13, size),
            "gear": random.choice(["line", "net"], size),
            "country": random.choice(["ES", "FR", "SN"], size),
            "hours": random.integers(1, 5, size).astype(float),
        }
    )
    catches = trips[["trip"]].merge(pd.Series(["cod", "dab", "ray"], name="species"), "cross")
    catches = catches.sample(frac=0.6, random_state=seed)
    return trips, catches.assign(landings=random.gamma(2, 50, len(catches)).round(2))


def summed(trips, catches):
    trips = trips.rename(columns={"month": "period", "gear": "stratum", "hours": "effort"})
    wide = trips.merge(catches).pivot_table("landings", STEP, "species", "sum")
    wide = trips.groupby(STEP)[["effort"]].sum().join(wide).fillna(0).reset_index()
    long = wide.melt([*STEP, "effort"], var_name="stock", value_name="catch")
    return long[[*KEYS, "effort", "catch"]].sort_values(KEYS, ignore_index=True)


def check(result, expected):
    assert_frame_equal(result.table, expected.reset_index(drop=True), check_dtype=False)
    balanced(result)


def balanced(result):
    account = result.account.set_index("part")
    parts = account[account.index.str.match("left out|written")]
    np.testing.assert_allclose(parts.sum(), account.loc["read"])
    return account


def said(result):
    return " ".join(result.notes)


def by_species(trips, catches):
    return trips.merge(catches, how="left").sample(frac=1, random_state=0)


def by_column(trips, catches):
    wide = catches.pivot_table("landings", "trip", "species").add_suffix("_kg").reset_index()
    return trips.merge(wide, how="left").fillna(0).assign(lat=np.linspace(4, 9, len(trips)))


def apart(trips, catches):
    return trips.drop(columns="trip"), trips.merge(catches).drop(columns=["trip", "hours"])


def coded(trips, catches):
    effort, landed = apart(trips, catches)
    effort = effort.rename(columns={"hours": "value"}).assign(item="Hours fished")
    return pd.concat([effort, landed.rename(columns={"landings": "value", "species": "item"})])


def coded_with_species(trips, catches):
    rows = coded(trips, catches).rename(columns={"item": "species"})
    is_effort = rows["species"] == "Hours fished"
    kind = np.where(is_effort, "effort", "catch")
    return rows.assign(kind=kind, species=rows["species"].mask(is_effort))


def months_across(trips, catches):
    keys = ["year", "gear", "country", "item"]
    wide = coded(trips, catches).pivot_table("value", keys, "month", "sum", fill_value=0)
    return wide.set_axis(MONTHS, axis=1).reset_index()


def dated(trips, catches):
    days = pd.to_datetime(trips[["year", "month"]].assign(day=1 + trips["trip"] % 28))
    return by_column(trips.drop(columns=["year", "month"]).assign(date=days), catches)


FORMS = {
    "a row for each species": lambda *x: [by_species(*x)],
    "with a price and a Latin name": lambda *x: [
        by_species(*x).assign(
            price=lambda t: t["landings"] * 3, latin=lambda t: t["species"] + "us"
        )
    ],
    "with grades and a number for each row": lambda trips, catches: [
        pd.concat(
            by_species(trips, catches.assign(landings=catches["landings"] / 2)).assign(grade=grade)
            for grade in "AB"
        ).assign(id=lambda t: range(len(t)))
    ],
    "cells with no name": lambda trips, catches: [
        by_species(trips.assign(lat=trips["trip"] / 10), catches).drop(columns="trip")
    ],
    "a column for each species": lambda *x: [by_column(*x)],
    "two files": apart,
    "stacked": lambda *x: [own for _, own in by_column(*x).groupby("country")],
    "linked by trip": lambda trips, catches: [catches, trips],
    "coded": lambda *x: [coded(*x)],
    "coded, with species": lambda *x: [coded_with_species(*x)],
    "dates": lambda *x: [dated(*x)],
}


@pytest.mark.parametrize(("seed", "form"), list(enumerate(FORMS)))
def test_each_form_gives_the_same_sums(seed, form):
    trips, catches = fishery(seed)
    files = FORMS[form](trips, catches)
    some = lsjax.tidy(*files, where={"country": ["es", "FR"]})
    check(some, summed(trips[trips["country"] != "SN"], catches))
    out = trips[trips["country"] == "SN"].merge(catches)["landings"].sum()
    assert balanced(some).loc["left out: filtered", "catch"] == pytest.approx(out)


def test_months_across_the_columns():
    trips, catches = fishery(size=2000)
    wide = months_across(trips, catches).assign(Month_NK=2.0, Total=1.0)
    result = lsjax.tidy(wide)
    check(result, summed(trips, catches))
    undated = balanced(result).loc["left out: no date"]
    assert undated["catch"] == 2 * (wide["item"] != "Hours fished").sum()
    yearly = lsjax.tidy(wide, steps_per_year=1).table
    assert yearly["catch"].sum() == pytest.approx(catches["landings"].sum() + undated["catch"])

    is_effort = wide["item"] == "Hours fished"
    wide[is_effort].drop(columns="item").to_csv("a.csv", index=False)
    wide[~is_effort].rename(columns={"item": "species"}).to_csv("b.csv", index=False)
    with pytest.raises(lsjax.InputError, match="what the numbers in"):
        lsjax.tidy("a.csv", "b.csv")
    check(lsjax.tidy("a.csv", "b.csv", effort="a.csv", catch="b.csv"), summed(trips, catches))


def test_species_that_are_spelt_like_months_stay_species():
    table = pd.DataFrame({"year": [2000], "days": 3, "MAR_t": 1, "OCT_t": 2, "SEP_t": 4})
    assert list(lsjax.tidy(table).totals["stock"]) == ["MAR", "OCT", "SEP"]


def test_numbers_as_codes_need_the_flag():
    trips, catches = fishery()
    numbers = {"Hours fished": 1, "cod": 101, "dab": 102, "ray": 103}
    rows = coded(trips, catches).assign(item=lambda x: x["item"].map(numbers))
    expected = summed(trips, catches).assign(stock=lambda x: x["stock"].map(numbers).astype(str))
    check(lsjax.tidy(rows, effort="item=001"), expected)


def test_a_boat_is_not_taken_for_a_code_or_a_total():
    boats = ["Happy Days", "Ana", "Total Eclipse"]
    table = pd.DataFrame({"boat": boats, "year": 2000, "gear": "net", "catch": [1, 2, 4]})
    assert lsjax.tidy(table).table["catch"].tolist() == [7]


@pytest.mark.parametrize("steps", [1, 4])
def test_periods_are_summed_into_longer_steps(steps):
    trips, catches = fishery()
    coarse = trips.assign(month=(trips["month"] - 1) * steps // 12 + 1)
    for table in (by_species(trips, catches), dated(trips, catches)):
        check(lsjax.tidy(table, steps_per_year=steps), summed(coarse, catches))


def test_yearly_catch_beside_monthly_effort_gives_years():
    trips, catches = fishery()
    effort, landed = apart(trips, catches)
    check(lsjax.tidy(effort, landed.drop(columns="month")), summed(trips.assign(month=1), catches))


def test_records_are_counted_if_there_is_no_effort():
    trips, catches = fishery()
    expected, bare = summed(trips.assign(hours=1), catches), trips.drop(columns="hours")
    check(lsjax.tidy(by_species(bare, catches), record="trip"), expected)
    check(lsjax.tidy(bare, catches, record="trip"), expected)


def test_choosing_species_keeps_the_effort_of_trips_without_them():
    trips, catches = fishery()
    result = lsjax.tidy(by_species(trips, catches), record="trip", where="species=cod")
    check(result, summed(trips, catches).query("stock == 'cod'"))


def test_an_absent_row_is_zero_or_missing():
    trips, catches = fishery(size=100)
    expected = summed(trips, catches)
    assert (expected["catch"] == 0).any()
    result = lsjax.tidy(*apart(trips, catches), absent="missing")
    check(result, expected.assign(catch=expected["catch"].replace(0, np.nan)))


@pytest.mark.parametrize("form", ["a row for each species", "linked by trip"])
def test_catch_without_effort_is_kept_and_raises_no_rate(form):
    trips, catches = fishery()
    trips.loc[::5, "hours"] = np.nan
    trips.loc[trips["trip"] % 7 == 1, "year"] = np.nan
    result = lsjax.tidy(*FORMS[form](trips, catches), record="trip")
    with_effort = result.table.dropna(subset="effort").reset_index(drop=True)
    assert_frame_equal(with_effort, summed(trips.dropna(), catches), check_dtype=False)
    both, account = trips.merge(catches), balanced(result)["catch"]
    undated, alone = both["year"].isna(), both["hours"].isna()
    assert account["left out: no date"] == pytest.approx(both["landings"][undated].sum())
    known = both["landings"][alone & ~undated].sum()
    assert account["of which catch without effort"] == pytest.approx(known)


def test_help_lists_the_flags(cli):
    assert "--where" in cli("tidy", "--help").out


def test_a_tidy_table_stays_as_it_is():
    expected = summed(*fishery())
    check(lsjax.tidy(expected), expected)
    once = expected.assign(effort=expected["effort"].where(expected["stock"] == "cod"))
    check(lsjax.tidy(once), expected)
    rates = expected.assign(cpue=expected["catch"] / expected["effort"]).drop(columns="catch")
    check(lsjax.tidy(rates), expected)


def test_subtotals_and_spellings():
    gears = ["line", "LINE", "line.", "Total"]
    rows = pd.DataFrame({"gear": gears, "days": [1, 2, 4, 7], "catch": [10, 20, 40, 70]})
    result = lsjax.tidy(pd.concat([rows.assign(year=2000), rows.assign(year=2001)]))
    assert result.table["catch"].tolist() == [70, 70]
    assert balanced(result).loc["left out: rows of totals", "catch"] == 140
    assert "one name: 'line' and 'LINE' and 'line.'" in said(result)
    classes = rows.assign(year=2000, gear=["2.1", "21", "-10m", "10m"])
    assert lsjax.tidy(classes).strata == 4


@pytest.fixture
def jabba():
    years = {"Yr": [1990, 1991, 1992]}
    return (
        pd.DataFrame({**years, "Catch": [5.0, 6, 7]}),
        pd.DataFrame({**years, "JP_area1": [np.nan, 2, 3], "survey": [9, 8, np.nan]}),
        pd.DataFrame({**years, "JP_area1": [0.5, 0.2, 0.3], "survey": [0.1, np.nan, np.nan]}),
    )


def test_catches_indices_and_errors_in_three_tables(jabba):
    expected = pd.DataFrame(
        [
            (1990, "fleet", 5, None, None),
            (1990, "survey", None, 9, 0.1),
            (1991, "JP_area1", None, 2, 0.2),
            (1991, "fleet", 6, None, None),
            (1991, "survey", None, 8, None),
            (1992, "JP_area1", None, 3, 0.3),
            (1992, "fleet", 7, None, None),
        ],
        columns=["year", "stratum", "catch", "cpue", "se"],
    ).assign(period=1, stock="stock", effort=np.nan)[[*KEYS, "effort", "catch", "cpue", "se"]]
    for files in (["catchX.csv", "cpueX.csv", "seX.csv"], ["a.csv", "b.csv", "c.csv"]):
        for table, name in zip(jabba, files, strict=True):
            table.to_csv(name, index=False)
    check(lsjax.tidy("seX.csv", "catchX.csv", "cpueX.csv"), expected)
    result = lsjax.tidy("c.csv", "b.csv", "a.csv", catch="a.csv", cpue="b.csv", se="c.csv")
    check(result, expected)
    assert balanced(result).loc["left out: error of no index", "se_values"] == 1
    check(lsjax.tidy(result.table), expected)


def test_beside_indices_columns_of_catches_are_fleets(jabba):
    catch = jabba[0].assign(survey=1.0, trawl=jabba[0]["Catch"] - 1)
    table = lsjax.tidy(catch, *jabba[1:], catch="survey,trawl", cpue="table 2", se="table 3").table
    assert table.groupby("stratum")["catch"].sum().to_dict() == {
        "JP_area1": 0,
        "survey": 3,
        "survey_index": 0,
        "trawl": 15,
    }


def test_an_index_and_its_errors_in_one_file(jabba):
    survey = pd.DataFrame({"year": [1990, 1991], "index": [3.0, 4], "cv": 0.2})
    table = lsjax.tidy(jabba[0], survey).table
    assert table.sum(numeric_only=True)[["catch", "cpue", "cv"]].tolist() == [18, 7, 0.4]


def test_grid_squares_are_no_strata_and_numbers_beside_effort_no_stocks():
    trips, catches = fishery()
    squares = trips.rename(columns={"country": "ices_rectangle"}).drop(columns="gear")
    effort, landed = apart(squares, catches)
    expected = summed(trips.assign(gear="fleet"), catches)
    check(lsjax.tidy(effort.assign(fuel=2.5), landed), expected)


@pytest.mark.parametrize("record", [None, ["trip", "port"]])
def test_a_record_is_one_however_its_names_are_typed(record):
    trips, catches = fishery()
    rows = by_species(trips, catches)
    rows["port"] = np.where(rows["species"] == "cod", "Le\u00a0Croisic ", "Le Croisic")
    rows.loc[rows["species"] == "ray", "gear"] = rows["gear"].str.upper()
    rows = rows.sort_values("species")
    check(lsjax.tidy(rows, record=record), summed(trips, catches))


def test_two_sheets_of_one_workbook():
    trips, catches = fishery(size=40)
    with pd.ExcelWriter("t.xlsx") as book:
        for title, table in zip("ab", apart(trips, catches), strict=True):
            table.to_excel(book, sheet_name=title, index=False)
    check(lsjax.tidy(lsjax.TableFile("t.xlsx", sheet="a,b")), summed(trips, catches))


def test_a_bad_cell_matters_only_in_a_row_that_is_kept():
    table = pd.DataFrame({"year": 2000, "gear": [*"aabb"], "days": 1, "catch": [1, 2, "<5", 8]})
    result = lsjax.tidy(table, where="gear=a")
    assert balanced(result)["catch"].tolist()[:2] == [11, 8]
    with pytest.raises(lsjax.InputError, match="row 3, column 'catch'"):
        lsjax.tidy(table)


TRIPS, CATCHES = fishery(size=60)
LONG = by_species(TRIPS, CATCHES)
INDEX = pd.DataFrame({"year": 2000, "cpue": [1.0, 2.0]})


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        ([], {}, "no file"),
        ([TRIPS], {}, "has no catch"),
        ([CATCHES], {}, "year or date"),
        ([LONG], {"where": "gear=nett"}, "Did you mean 'net'"),
        ([LONG], {"where": "gears=net"}, "no file has a column 'gears'"),
        ([LONG], {"where": "gear"}, "COLUMN=A,B"),
        ([LONG], {"record": "country"}, "of the same record"),
        ([LONG], {"steps_per_year": 5}, "divides 12"),
        ([LONG.assign(landings=-1)], {}, "negative"),
        ([pd.concat([LONG.drop(columns="trip")] * 2)], {}, "would count twice"),
        ([TRIPS, apart(TRIPS, CATCHES)[1].drop(columns="gear")], {"stratum": "gear"}, "is split"),
        (
            [LONG, TRIPS.rename(columns={"hours": "sets"})],
            {"keep": "repeats"},
            "two units of effort",
        ),
        ([INDEX], {}, "cannot be summed"),
    ],
)
def test_refusals_leave_no_file(files, options, message):
    with pytest.raises(lsjax.InputError, match=message):
        lsjax.tidy(*files, **options, out="out.csv")
    assert not list(Path().iterdir())


def test_never_overwrites_nor_reads_a_file_twice():
    LONG.to_csv("t.csv", index=False)
    with pytest.raises(lsjax.InputError, match="already exists"):
        lsjax.tidy("t.csv", out="t.csv")
    with pytest.raises(lsjax.InputError, match="given twice"):
        lsjax.tidy("t.csv", "./t.csv")
    assert len(pd.read_csv("t.csv")) == len(LONG)


@pytest.mark.parametrize("form", ["a row for each species", "two files", "months"])
def test_init_prints_a_command_that_works(form, cli):
    trips, catches = fishery(size=1500)
    tables = FORMS.get(form, lambda *x: [months_across(*x)])(trips, catches)
    files = [f"it's $(x) {number}.csv" for number in range(len(tables))]
    for table, name in zip(tables, files, strict=True):
        table.to_csv(name, index=False, sep=":")
    run = cli("init", *files, "--stratum", "gear", "--delimiter", ":", "--out", "m.toml")
    command = shlex.split(run.err.splitlines()[-1])
    assert run.code == 2 and command[:2] == ["lsjax", "tidy"]
    printed = cli(*command[1:]).out
    assert f"{catches['landings'].sum():,.2f}" in printed
    assert_frame_equal(pd.read_csv("tidy.csv"), summed(trips, catches), check_dtype=False)
    assert (
        printed.splitlines()[-1] == "Next: lsjax init tidy.csv --steps-per-year 12 --out model.toml"
    )


def written(result):
    return balanced(result).loc["written"].to_dict()


def test_swordfish(shared_data):
    result = lsjax.tidy(*sorted((shared_data / "swordfish").iterdir()))
    assert written(result)["catch"] == pytest.approx(503_490.245, abs=1e-3)
    assert (result.table["catch"].count(), result.strata) == (66, 9)


def test_guinea_pirogues(shared_data):
    file = shared_data / "guinea_pirogues" / "tableau_pa.rda"
    result = lsjax.tidy(file, where="engin_peche2=FM,PA,LI,FT")
    assert written(result)["effort"] == 19_906_767
    assert result.totals["catch"].round().tolist() == [1_707_241_974, 364_422_104]


@pytest.mark.long
def test_north_sea(shared_data):
    where = ["annex=IIA", "regulated.area=3B2", "regulated.gear=BT1,BT2,TR1,TR2,GN1,GT1"]
    where += ["species=COD,HAD,PLE,SOL,POK,NEP"]
    result = lsjax.tidy(*(shared_data / "north_sea").iterdir(), where=where)
    assert written(result)["effort"] == pytest.approx(1_120_443_322.47, abs=0.005)
    assert result.totals["with_effort"].sum() == pytest.approx(2_437_811.62, abs=0.005)
