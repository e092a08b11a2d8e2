"""A catch is divided only by the effort that took it, and an index keeps the meaning of its
errors."""

import jax
import numpy as np
import pandas as pd
import pytest

import lsjax

TRIPS = pd.DataFrame({"trip": [1, 2, 3, 4], "year": 2001, "gear": "net", "days": [1, 2, 4, 8]})
CATCHES = pd.DataFrame({"trip": np.repeat([1, 2, 3, 4], 2), "species": ["cod", "dab"] * 4})
CATCHES["catch"] = 10.0 * TRIPS["days"].to_numpy().repeat(2)


def sums(*files, **flags):
    """The nets' effort, their catch per effort of each stock, and all the catch."""
    result = lsjax.tidy(*files, **flags)
    account = result.account.set_index("part")
    parts = account[account.index.str.match("left out|written")]
    np.testing.assert_allclose(parts.sum(), account.loc["read"])
    own = result.table.query("stratum == 'net'")
    return own["effort"].iloc[0], {*own["catch"] / own["effort"]}, result.table["catch"].sum()


def forms(catches):
    wide = (
        catches.pivot(index="trip", columns="species", values="catch")
        .add_suffix("_t")
        .reset_index()
    )
    return [[TRIPS, catches], [TRIPS.merge(catches)], [TRIPS.merge(wide)]]


@pytest.mark.parametrize("form", range(3))
def test_the_effort_of_a_trip_that_was_not_weighed_is_left_out(form):
    catches = CATCHES.assign(catch=CATCHES["catch"].mask(CATCHES["trip"] == 3))
    assert sums(*forms(catches)[form]) == (11, {10}, 220)


@pytest.mark.parametrize("form", range(2))
def test_a_trip_weighed_in_part_keeps_its_catch_and_gives_no_rate(form):
    catches = CATCHES.assign(catch=CATCHES["catch"].mask(CATCHES.index == 4))
    assert sums(*forms(catches)[form]) == (11, {10}, 260)


def test_a_trip_without_its_rate_is_no_catch_of_zero():
    assert sums(TRIPS.assign(cpue=[10, 10, None, 10])) == (11, {10}, 110)


def test_a_logbooks_effort_took_none_of_another_files_catch():
    landed = pd.DataFrame({"year": [2001], "gear": "net", "species": "cod", "catch": 999.0})
    assert sums(TRIPS.merge(CATCHES), landed, keep="repeats") == (15, {10}, 300 + 999)


def test_a_sheet_that_never_writes_zero_leaves_it_blank():
    catches = CATCHES.assign(catch=CATCHES["catch"].mask(CATCHES.index == 4))
    assert sums(*forms(catches)[2]) == (15, {10, 110 / 15}, 260)


def test_a_trip_with_no_row_caught_nothing_unless_absent_is_missing():
    catches = CATCHES[CATCHES["trip"] != 3]
    assert sums(TRIPS, catches) == (15, {110 / 15}, 220)
    assert "--absent missing" in " ".join(lsjax.tidy(TRIPS, catches).notes)
    assert sums(TRIPS, catches, absent="missing") == (11, {10}, 220)


@pytest.mark.parametrize("form", range(2))
def test_a_filter_that_drops_a_trips_rows_drops_its_effort(form):
    quality = ["ok"] * 4 + ["bad", "bad", "bad", "ok"]
    assert sums(*forms(CATCHES.assign(quality=quality))[form], where="quality=ok") == (3, {10}, 140)


@pytest.mark.parametrize("form", range(2))
def test_a_filter_on_a_grade_keeps_the_effort(form):
    size = ["small", "large", "large", "small", "small", "small", "small", "small"]
    found = sums(*forms(CATCHES.assign(size=size))[form], where="size=large")
    assert found == (15, {10 / 15, 20 / 15}, 30)


PORTS = pd.DataFrame({"year": 2001, "gear": "net", "port": ["A", "b"], "days": [2, 6]})
LANDED = pd.DataFrame({"year": 2001, "gear": "net", "port": ["a", "B"], "catch": [20, 60]})


@pytest.mark.parametrize("column", ["Hafen", "landing_site", "vessel_length"])
def test_a_code_or_a_class_in_one_file_only(column):
    efforts, catches = (
        pd.concat(
            [
                x.drop(columns="port").assign(year=year, **{column: [12, 18]})
                for year in (2001, 2002)
            ]
        )
        for x in (PORTS, LANDED.assign(species="cod"))
    )
    assert sums(efforts[efforts[column] == 12], catches) == (2, {10}, 160)
    assert sums(efforts, catches[catches[column] == 12]) == (2, {10}, 40)


@pytest.mark.parametrize(("column", "effort"), [("weighed", 6), ("port", 6), ("remark", 12)])
def test_the_trips_of_a_port_with_no_catch_at_all_were_not_weighed(column, effort):
    trips = pd.DataFrame({"trip": range(12), "year": 2001, "gear": "net", "days": 1})
    trips[column] = ["yes", "no"] * 6
    catches = pd.DataFrame({"trip": range(0, 12, 2), "species": "cod", "catch": 10})
    assert sums(trips, catches) == sums(trips.merge(catches, "left")) == (effort, {60 / effort}, 60)


def test_a_port_in_one_file_only():
    assert sums(PORTS, LANDED) == (8, {10}, 80)
    assert sums(PORTS[:1], LANDED) == (2, {10}, 80)
    assert sums(PORTS, LANDED[:1]) == (2, {10}, 20)
    assert sums(PORTS, LANDED.assign(catch=[20, None])) == (2, {10}, 20)
    assert sums(PORTS, LANDED.assign(port=["A", "unknown"])) == (8, {10}, 80)


@pytest.mark.parametrize("bare", [0, 1])
@pytest.mark.parametrize("name", ["port", "size_class"])
def test_a_filter_on_only_one_of_effort_and_catch_is_refused(bare, name):
    files = [own.rename(columns={"port": name}) for own in (PORTS, LANDED)]
    files[bare] = files[bare].drop(columns=name)
    with pytest.raises(lsjax.InputError, match=f"has no column '{name}'"):
        lsjax.tidy(*files, where=f"{name}=A")


YEARS = {"year": range(2001, 2009)}
LANDINGS = pd.DataFrame({**YEARS, "catch": np.linspace(300, 900, 8)})
IBTS, BTS = np.linspace(90, 50, 8), np.linspace(4, 2, 8)


def errors(*files, **flags):
    table = lsjax.tidy(LANDINGS, *files, **flags).table
    assert table["catch"].sum() == LANDINGS["catch"].sum()
    return (
        table.dropna(subset="cpue").groupby("stratum")[table.columns[-1]].mean().round(9).to_dict()
    )


@pytest.mark.parametrize(
    "column",
    [
        {"cv": 20},
        {"CV (%)": 20},
        {"ibts_cv": 0.2},
        {"std_error": 0.2},
        {"rse": 20},
        {"variance": (0.2 * IBTS) ** 2},
    ],
)
def test_errors_in_percent_or_under_another_name(column):
    assert errors(pd.DataFrame({**YEARS, "ibts": IBTS, **column}), cpue="ibts") == {"ibts": 0.2}


def test_each_index_has_the_errors_that_are_named_after_it():
    both = pd.DataFrame({**YEARS, "ibts": IBTS, "bts": BTS, "cv_bts": 0.3, "ibts.CV": 0.1})
    assert errors(both, cpue=["ibts", "bts"]) == {"ibts": 0.1, "bts": 0.3}
    with pytest.raises(lsjax.InputError, match="which index it is of"):
        errors(both.drop(columns="cv_bts").rename(columns={"ibts.CV": "cv"}), cpue="ibts,bts")


@pytest.mark.parametrize(
    "names", [("index2", "index1"), ("se2", "se1"), ("index2_se", "se_index1")]
)
def test_a_file_of_errors_is_paired_by_name(names):
    indices = pd.DataFrame({**YEARS, "index1": IBTS, "old": np.nan, "index2": BTS})
    se = pd.DataFrame({**YEARS, **dict(zip(names, [0.3, 0.1], strict=True))})
    assert errors(indices, se, se="table 3") == {"index1": 0.1, "index2": 0.3}


def test_errors_that_name_no_index_are_refused():
    indices = pd.DataFrame({**YEARS, "ibts": IBTS, "bts": BTS})
    with pytest.raises(lsjax.InputError, match="which index has the errors of x"):
        errors(indices, pd.DataFrame({**YEARS, "bts": 0.3, "x": 0.1}), cpue="table 2", se="table 3")


def test_a_fit_reads_a_cv_in_percent_as_a_share():
    def scored(**column):
        table = LANDINGS.assign(index=IBTS, **column)
        own = lsjax.objective(lsjax.init(table), table)
        with jax.enable_x64(True):
            return float(own(own.start))

    cv = np.linspace(0.1, 0.5, 8)
    assert scored(cv=100 * cv) == pytest.approx(scored(cv=cv))
    assert scored(index_cv_pct=100 * cv) == pytest.approx(scored(cv=cv))
    assert scored(cv=cv[::-1]) != pytest.approx(scored(cv=cv))


@pytest.mark.parametrize("verb", [lsjax.tidy, lsjax.init])
def test_errors_in_two_units_are_asked_about(verb):
    with pytest.raises(lsjax.InputError, match="in what unit"):
        verb(LANDINGS.assign(index=IBTS, cv=[0.2] * 4 + [20] * 4))


def test_errors_with_a_percent_sign_are_not_passed_over():
    with pytest.raises(lsjax.InputError, match="'20%' is not a number"):
        lsjax.tidy(LANDINGS.assign(index=IBTS, cv="20%"))
