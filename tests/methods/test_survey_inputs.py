"""A survey's tables as users have them, and what the command makes of them."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import lsjax
from lsjax._tables.write import write_csv


def survey_tables(seed=0):
    random = np.random.default_rng(seed)
    dates = pd.date_range("2021-01-02", periods=12, freq="7D").strftime("%Y-%m-%d").repeat(4)
    trips = pd.DataFrame({"trip": np.arange(48), "date": dates, "site": "St. Louis"})
    trips["gear"] = ["line", "line", "net", "net"] * 12
    trips["effort"] = random.integers(5, 30, 24).repeat(2).astype(float)
    catches = pd.DataFrame({"trip": np.arange(48).repeat(2), "stock": ["jack", "Sparus sp."] * 48})
    return trips, catches.assign(catch=random.gamma(2, 5, 96))


def test_entry_errors_are_listed_by_row_and_leave_the_rest_unchanged():
    trips, catches = survey_tables()
    trips["quality"] = "0|5"
    trips.loc[0, "date"] = "1922-11-04"
    trips.loc[[4, 8], "effort"] = [-3, 9e6]
    trips.loc[12, "gear"] = None
    trips.loc[16, "quality"] = "0|2"
    trips.loc[18, "gear"] = " NET "
    catches.loc[[40, 48, 56], "catch"] = [np.nan, -1, 4e6]
    stray = pd.DataFrame({"trip": [99], "stock": "jack", "catch": 1.0})
    result = lsjax.survey(
        pd.concat([trips, trips.iloc[[47]]]),
        pd.concat([catches, stray]),
        flag="quality",
        keep_flags=[0, 5],
    )
    assert result.entry_errors[["table", "row", "cause"]].values.tolist() == [
        ["catches", 41, "the catch is missing"],
        ["catches", 49, "the catch is negative"],
        ["catches", 57, "the catch is above max_catch"],
        ["catches", 97, "the trip is not among the sampled trips"],
        ["trips", 1, "the date is years away from the rest"],
        ["trips", 5, "the count is negative"],
        ["trips", 9, "the count is above max_effort"],
        ["trips", 13, "the gear is missing"],
        ["trips", 17, "the row is flagged"],
        ["trips", 49, "the trip is repeated"],
    ]
    assert (result.trips_read, result.trips_used, result.trips_left_out) == (48, 42, 6)
    left_out = [0, 12, 16, 20, 24, 28]
    clean = lsjax.survey(survey_tables()[0].drop(left_out), catches)
    pd.testing.assert_frame_equal(result.estimates, clean.estimates)


def test_doubtful_counts_are_mended_and_listed():
    trips = pd.DataFrame({"date": ["2021-01-01"] * 3 + ["2021-01-02"] * 2 + ["2021-01-03"]})
    result = lsjax.survey(trips.assign(effort=[6, 60, 6, 1, 1, None], catch=1))
    assert result.entry_errors[["row", "action"]].values.tolist() == [
        [2, "their median is used"],
        [4, "raised to that number"],
        [6, "trip left out"],
    ]
    assert list(result.observations["effort"]) == [31 * 4]


@pytest.mark.parametrize(("seed", "steps", "pooled"), [(1, 1, False), (2, 24, True)])
def test_one_shuffled_table_gives_the_same_and_parts_add_up(seed, steps, pooled):
    trips, catches = survey_tables(seed)
    options = {"steps_per_year": steps, "pooled_effort": pooled, "by_eye": True}
    result = lsjax.survey(trips, catches, **options)
    joined = lsjax.survey(trips.merge(catches).sample(frac=1, random_state=seed), **options)
    pd.testing.assert_frame_equal(result.estimates, joined.estimates)
    total = result.observations["catch"].sum()
    for table in (result.estimates, result.annual, result.totals, result.annual_totals):
        assert table.loc[table["stock"] == "*", "catch"].sum() == approx(total)
        assert (table["low"] < table["catch"]).all()


def test_species_are_grouped_before_their_variance_is_taken():
    trips, catches = survey_tables()
    species = pd.DataFrame({"stock": ["JACK", "Sparus sp."], "group": "fish"})
    rows = lsjax.survey(trips, catches, species=species).annual.set_index("stock")["catch_se"]
    assert list(rows["fish"]) == approx(list(rows["*"]))


def test_a_count_of_all_gears_taken_for_one_is_pointed_out():
    trips, catches = survey_tables()
    assert "pooled_effort" in str(lsjax.survey(trips.assign(effort=20), catches).notes)
    assert "pooled_effort" not in str(lsjax.survey(trips, catches).notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gear": "geer", "catch": "kg"}, "(?s)Did you mean 'gear'.*no column 'kg'"),
        ({"level": 95, "eye_variance": -1}, "2 problems"),
        ({"max_catch": 1e-9}, "no trip can be used. Most often the catch is above max_catch"),
        ({"gear_groups": [["lin"]]}, "Did you mean 'line'"),
        ({"method": "stock"}, "row 1, column 'stock': 'jack' is not a way"),
        ({"census": pd.DataFrame({"site": ["x"], "units": 3})}, "'St. Louis' is not in the census"),
        ({"counts": pd.DataFrame({"date": ["2021-01-02"], "effort": 3})}, "no column 'site'"),
        ({"fish": pd.DataFrame({"trip": [1], "stock": "jack", "length": 9})}, "length-weight"),
    ],
)
def test_mistakes_name_their_cause(options, message):
    with pytest.raises(lsjax.InputError, match=message):
        lsjax.survey(*survey_tables(), **options)


def test_the_command_writes_the_long_form(cli, tmp_path):
    files = [tmp_path / "trips.csv", tmp_path / "catches.csv"]
    for table, file in zip(survey_tables(), files, strict=True):
        table.rename(columns={"catch": "kg"}).to_csv(file, index=False)
    assert cli("survey", *files).code == 2
    options = ["--catch", "kg", "--gear-groups", "line,net", "--out", tmp_path / "out", "--json"]
    assert cli("survey", *files, *options).json["trips_used"] == 48
    written = pd.read_csv(tmp_path / "out" / "observations.csv")
    assert list(written) == ["year", "period", "stratum", "stock", "effort", "catch"]
    assert set(written["stratum"]) == {"St_ Louis_line", "St_ Louis_net"}
    assert set(written["stock"]) == {"jack", "Sparus sp_"}
    assert (tmp_path / "out" / "precision.png").exists()


def test_the_timor_survey_lists_its_known_entry_errors(shared_data):
    folder = shared_data / "timor_survey"
    columns = {"gear": "gear_code", "effort": "all_boats", "stock": "species_code"}
    result = lsjax.survey(
        folder / "trips.csv",
        folder / "catches.csv",
        catch="catch_kg",
        pooled_effort=True,
        **columns,
    )
    found = set(result.entry_errors[["table", "row", "value"]].itertuples(index=False, name=None))
    assert {("trips", 2, "1922-11-04"), ("catches", 31410, "3794336.253")} <= found
    assert result.error_counts.set_index("cause")["rows"]["the count is above max_effort"] == 7
    assert result.trips_read == 27_681
    assert result.observations["year"].min() == 2016


MODEL = """
format = 1
time = { start = 2021, end = 2021, steps_per_year = 12 }
stocks.jack = { capacity = 1e6, growth = 0.5 }
stocks."Sparus sp_" = { capacity = 1e6, growth = 0.5 }
"""
TACTIC = """
[tactics.GEAR]
stratum = "St_ Louis_GEAR"
effort = 500
catches.jack.catchability = 3e-5
catches."Sparus sp_".catchability = 1e-5
"""


def test_the_output_and_its_weights_feed_a_fit_unchanged(tmp_path):
    result = lsjax.survey(*survey_tables())
    write_csv(result.observations, tmp_path / "observations.csv")
    lines = [MODEL, *(TACTIC.replace("GEAR", gear) for gear in ("line", "net")), "[fit.weights]"]
    lines += [f'"{series}" = {weight}' for series, weight in result.weights.values]
    lines += ["[fit.free]", '"tactics.line.catches.jack.catchability" = { min = 1e-6, max = 1e-4 }']
    (tmp_path / "model.toml").write_text("\n".join(lines))
    fit = lsjax.fit(tmp_path / "model.toml", tmp_path / "observations.csv", starts=1)
    rows = result.estimates.query("stratum == 'St_ Louis_line' and stock == 'jack'")
    catchability = fit.parameters["tactics.line.catches.jack.catchability"]
    assert catchability * 1e6 == approx(rows["cpue"].mean(), rel=0.1)
