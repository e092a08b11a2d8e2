"""The checks of a whole table, on synthetic records."""

import numpy as np
import pandas as pd
import pytest

import lsjax
from lsjax._fitting.data import observations_for

RANDOM = np.random.default_rng(0)
YEARLY = pd.DataFrame({"year": range(1996, 2021), "days": RANDOM.integers(600, 900, 25)})
YEARLY["catch"] = (YEARLY["days"] * np.linspace(2, 1, 25)).round()
OLD, NEW = YEARLY[:15], YEARLY[15:]
LOG = pd.DataFrame(
    {
        "trip": [f"T{number}" for number in range(60)],
        "date": pd.date_range("2015-01-13", periods=60, freq="31D"),
        "gear": RANDOM.choice(["net", "line"], 60),
        "hours": RANDOM.integers(2, 9, 60),
        "species": "cod",
        "kg": RANDOM.gamma(3, 40, 60).round(1),
    }
)
MONTHLY = pd.DataFrame(
    {"date": pd.date_range("2010", "2020-12", freq="MS"), "days": 9, "catch": 50}
)
VERBS = [lsjax.tidy, lsjax.init]


def totals(*files, **flags):
    account = lsjax.tidy(*files, **flags).account.set_index("part")[["effort", "catch"]]
    parts = account[account.index.str.match("left out|written")]
    np.testing.assert_allclose(parts.sum(), account.loc["read"])
    return pytest.approx(account.loc["written"].tolist())


def named(table, **names):
    return table.rename(columns=names)


def under_units(table, unit):
    return pd.concat([pd.DataFrame([["-", "-", unit]], columns=table.columns), table])


@pytest.mark.parametrize(
    "files",
    [
        [named(OLD, catch="catch_t"), named(NEW, catch="Catch (kg)")],
        [named(OLD, catch="catch_t"), named(NEW, catch="catch (1000 t)")],
        [OLD, named(NEW, days="hours")],
        [under_units(OLD, "t"), under_units(NEW, "kg")],
        [OLD.assign(unit="t"), named(NEW, catch="kg")],
        [YEARLY.assign(unit=["t"] * 15 + ["kg"] * 10)],
        [named(YEARLY, days="effort").assign(effort_unit=["days"] * 15 + ["hours"] * 10)],
        [named(YEARLY, catch="landings_t").assign(discards_kg=500)],
    ],
)
def test_two_units_are_never_added(files):
    for verb in VERBS[: 3 - len(files)]:
        with pytest.raises(lsjax.InputError, match="two units"):
            verb(*files)


def test_one_unit_may_be_spelt_in_two_ways_and_each_gear_has_its_own():
    whole = YEARLY[["days", "catch"]].sum().tolist()
    assert totals(named(OLD, catch="catch_t"), named(NEW, catch="Tonnes", days="jours")) == whole
    assert totals(OLD.assign(gear="net"), named(NEW, days="hooks").assign(gear="line")) == whole


@pytest.mark.parametrize(
    "files",
    [
        [LOG, LOG.copy()],
        [LOG[:40], LOG[25:]],
        [LOG[:40], named(LOG[25:], kg="Catch").assign(trip=lambda x: x["trip"].str.lower())],
        [LOG, LOG[50:].assign(kg=1.0)],
        [pd.concat([LOG, LOG[30:]])],
        [pd.concat([LOG, LOG[7:8]]).sort_values("date")],
        [pd.concat([LOG, LOG[30:]]).drop(columns="trip")],
    ],
)
def test_no_record_counts_twice(files):
    with pytest.raises(lsjax.InputError, match=r"rows? \d+.*count twice"):
        lsjax.tidy(*files)
    assert totals(*files, drop="repeats") == LOG[["hours", "kg"]].sum().tolist()
    assert lsjax.tidy(*files, keep="repeats").table["catch"].sum() > LOG["kg"].sum()


def test_an_effort_given_beside_each_stock_counts_once():
    files = named(YEARLY, catch="cod_t"), named(YEARLY, catch="dab_t")
    assert totals(*files, drop="repeats") == [YEARLY["days"].sum(), 2 * YEARLY["catch"].sum()]


@pytest.mark.parametrize(
    "apart",
    [
        {"area": "4b"},
        {"depth": 90},
        {"gear": "pot"},
        *({"date": LOG["date"] + pd.Timedelta(days=days)} for days in (1, 31)),
    ],
)
def test_a_trips_effort_is_not_counted_in_each_of_its_places(apart):
    log = LOG.assign(area="4a", depth=50)
    both, hours = pd.concat([log, log.assign(kg=7.0, **apart)]), log["hours"].sum()
    with pytest.raises(lsjax.InputError, match=r"(?s)that of a whole trip.*record=.?'trip'"):
        lsjax.tidy(both)
    assert totals(both, record="trip") == [hours, both["kg"].sum()]
    assert totals(both, record=["trip", *apart]) == [2 * hours, both["kg"].sum()]
    own = pd.concat([log, log.assign(kg=7.0, hours=log["hours"][::-1].to_numpy(), **apart)])
    assert totals(own) == [2 * hours, own["kg"].sum()]
    assert totals(both.assign(hours=1)) == [len(both), both["kg"].sum()]


@pytest.mark.parametrize("names", [[], ["year"], ["year", "month"]])
@pytest.mark.parametrize("is_apart", [False, True])
def test_a_trips_gears_share_its_effort_though_its_number_is_used_again(names, is_apart):
    random = np.random.default_rng(1)
    levels = {"year": range(2015, 2020), "month": range(1, 13), "trip": range(3)}
    trips = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    trips["trip"] = trips.assign(all=0).groupby(["all", *names]).cumcount()
    trips["days"], trips["gears"] = random.integers([2, 1], [15, 4], (len(trips), 2)).T
    rows = trips.loc[trips.index.repeat(trips["gears"])]
    rows = rows.assign(gear=rows.groupby(level=0).cumcount().map("G{}".format))
    expected = (rows["days"] / rows.pop("gears")).groupby([rows["year"], rows["gear"]]).sum()
    caught = rows.assign(kg=random.gamma(3, 40, len(rows)).round(1))
    files = [rows, caught.drop(columns=["days", "trip"])] if is_apart else [caught]
    with pytest.raises(lsjax.InputError, match="that of a whole trip"):
        lsjax.tidy(*files)
    assert totals(*files, record="trip") == [trips["days"].sum(), caught["kg"].sum()]
    table = lsjax.tidy(*files, record="trip").table
    np.testing.assert_allclose(table.groupby(["year", "stratum"])["effort"].sum(), expected)


GEARS = pd.concat(
    [YEARLY.assign(gear="net"), YEARLY.assign(gear="pot", days=50, catch=range(100, 125))],
    ignore_index=True,
)
WHOLE = GEARS.groupby("year", as_index=False)[["days", "catch"]].sum()


@pytest.mark.parametrize(
    ("more", "kind"),
    [
        (WHOLE[20:].assign(gear="combined"), "totals"),
        (WHOLE.assign(gear="All gears", catch=WHOLE["catch"] + 70), "totals"),
        (GEARS[20:25].assign(status="revised", catch=900), "repeats"),
    ],
)
def test_a_part_of_a_table_does_not_count_twice(more, kind):
    both = pd.concat([GEARS.assign(status="first"), more]).fillna({"status": "first"})
    with pytest.raises(lsjax.InputError, match="count twice"):
        lsjax.tidy(both)
    assert totals(both, drop=kind) == GEARS[["days", "catch"]].sum().tolist()
    assert totals(both, keep=kind) == both[["days", "catch"]].sum().tolist()


@pytest.mark.parametrize("name", ["Total", "All"])
def test_years_that_have_only_their_total_keep_it(name):
    both = pd.concat([GEARS[GEARS["year"] > 2005], WHOLE.assign(gear=name)])
    assert totals(both) == GEARS[["days", "catch"]].sum().tolist()
    assert totals(GEARS.replace("net", "All other gears")) == totals(both).expected


def test_a_steady_effort_of_each_village_is_no_trips():
    villages = pd.DataFrame({"village": [*"ABCD"], "canoes": [5, 9, 20, 31]})
    rows = MONTHLY[["date"]].merge(villages, how="cross").assign(kg=lambda x: x.index + 1.0)
    assert totals(rows, record="village") == rows[["canoes", "kg"]].sum().tolist()


def test_rows_that_are_alike_by_chance_are_summed():
    random = np.random.default_rng(1)
    small = pd.DataFrame({"year": random.integers(2000, 2005, 300), "hours": 4})
    small["kg"] = 5 * random.integers(1, 6, 300)
    assert totals(small) == [1200, small["kg"].sum()]
    assert totals(OLD.assign(port="a"), OLD.assign(port="b")) == [*2 * OLD[["days", "catch"]].sum()]


@pytest.mark.parametrize("name", ["Total", "All gears", "Nation"])
def test_rows_that_sum_the_others_are_no_fleet(name):
    parts = [YEARLY.assign(gear="net"), YEARLY.assign(gear="line", catch=YEARLY["days"] % 97)]
    whole = pd.concat(parts).groupby("year", as_index=False)[["days", "catch"]].sum()
    table = pd.concat([whole.assign(gear=name), *parts])
    flags = {"drop": "totals"} if name == "Nation" else {}
    assert totals(table, **flags) == whole[["days", "catch"]].sum().tolist()
    with pytest.raises(lsjax.InputError, match="count twice"):
        lsjax.init(table)
    assert lsjax.init(table, ignore=name).strata == 2


def test_a_row_for_the_whole_year_is_not_added_to_its_quarters():
    quarters = YEARLY.merge(pd.Series([1, 2, 3, 4], name="quarter"), "cross")
    table = pd.concat([quarters, YEARLY.assign(catch=4 * YEARLY["catch"])])
    with pytest.raises(lsjax.InputError, match="sum of the others in 'quarter'"):
        lsjax.tidy(table, steps_per_year=1)


def removed(table, **flags):
    spec = lsjax.init(table, **flags).model._spec
    return observations_for(spec, table).table.groupby("stock")["catch"].sum().to_dict()


@pytest.mark.parametrize("flags", [{}, {"discards": "discards"}, {"catch": "catch"}])
def test_a_catch_that_holds_its_discards_does_not_get_them_again(flags):
    table = YEARLY.assign(landings=YEARLY["catch"] - 200, discards=200)
    assert removed(table, **flags) == {"stock": YEARLY["catch"].sum()}
    written = lsjax.tidy(table, **flags).table
    assert written[["catch", "discards"]].to_numpy().sum() == YEARLY["catch"].sum()


def test_a_catch_that_may_hold_its_discards_is_asked_about():
    table = YEARLY.assign(discards=200)
    with pytest.raises(lsjax.InputError, match="already holds 'discards'"):
        lsjax.init(table)
    assert removed(table, ignore="discards") == {"stock": YEARLY["catch"].sum()}
    assert removed(table, discards="discards") == {"stock": YEARLY["catch"].sum() + 5000}


@pytest.mark.parametrize("record", [None, "trip"])
def test_a_trip_is_one_however_it_is_typed(record):
    dabs = LOG.assign(
        species="dab", trip=LOG["trip"].str.replace("T", "t-") + " ", gear=LOG["gear"].str.upper()
    )
    both, expected = pd.concat([LOG, dabs]), [LOG["hours"].sum(), 2 * LOG["kg"].sum()]
    assert totals(both, record=record) == expected
    trips, catches = LOG.drop(columns=["species", "kg"]), both[["trip", "species", "kg"]]
    assert totals(trips, catches, record=record) == expected


@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize("typed", [2091, 2029, 1919, 219])
def test_a_year_far_from_the_rest_is_refused(verb, typed):
    table = YEARLY.replace({"year": {2019: typed}})
    with pytest.raises(lsjax.InputError, match=f"row 24: the years jump.*{typed}"):
        verb(table)


def test_a_flag_settles_a_stray_year():
    table = YEARLY.replace({"year": {1996: 1980}})
    assert lsjax.init(table, keep="stray_years").start == 1980
    assert lsjax.tidy(table, drop="stray_years").start == 1997


@pytest.mark.parametrize(
    ("rows", "message"), [(slice(-9), "end in March 2020"), (slice(6, None), "begin in July 2010")]
)
def test_a_part_of_a_year_is_not_summed_as_a_whole(rows, message):
    part = MONTHLY[rows]
    by_month = part.assign(year=part["date"].dt.year, month=part["date"].dt.month)
    for table in (part, by_month.drop(columns="date")):
        with pytest.raises(lsjax.InputError, match=message):
            lsjax.tidy(table, steps_per_year=1)
        assert totals(table, steps_per_year=1, drop="part_years") == [1080, 6000]
    assert totals(part) == [9 * len(part), 50 * len(part)]


def test_years_are_judged_over_all_the_files():
    whole = [YEARLY["days"].sum(), YEARLY["catch"].sum()]
    assert totals(YEARLY.iloc[[0, *range(20, 25)]], YEARLY[1:20]) == whole
    with pytest.raises(lsjax.InputError, match="years jump from 2010 to 2020"):
        lsjax.tidy(OLD, NEW[-1:])
    assert totals(MONTHLY[:30], MONTHLY[30:], steps_per_year=1) == [9 * 132, 50 * 132]


def test_a_part_year_that_is_dropped_takes_its_effort_with_it():
    effort, catch = MONTHLY[["date", "days"]], MONTHLY[["date", "catch"]][:-9]
    assert totals(effort, catch, steps_per_year=1, drop="part_years") == [1080, 6000]


def test_a_season_is_a_whole_year():
    summers = MONTHLY[MONTHLY["date"].dt.month.between(5, 8)]
    assert totals(summers, steps_per_year=1) == [44 * 9, 44 * 50]


@pytest.mark.parametrize("verb", VERBS)
def test_a_cpue_in_a_unit_of_its_own_is_not_multiplied_by_the_effort(verb):
    table = YEARLY.assign(cpue=2 * YEARLY["catch"] / YEARLY["days"])
    with pytest.raises(
        lsjax.InputError, match=r"(?s)times effort is not the catch.*ignore=.?'cpue'"
    ):
        verb(table)
    starter = lsjax.init(table, ignore="cpue")
    assert starter.model.to_dict()["stocks"] == lsjax.init(YEARLY).model.to_dict()["stocks"]
    assert "disagree" not in " ".join(starter.notes)


def test_the_indices_of_two_stocks_imply_no_effort():
    hake = named(YEARLY, days="index").assign(species="hake")
    sole = hake.assign(species="sole", catch=100.0, index=np.linspace(9, 3, 25))
    sole.loc[20, "catch"] = sole.loc[21, "index"] = np.nan
    table = pd.concat([hake, sole])
    read = observations_for(lsjax.init(table).model._spec, table).table.query("stock == 'sole'")
    assert read["effort"].isna().all()
    assert (read["catch"].sum(), read["cpue"].count()) == (2400, 24)
