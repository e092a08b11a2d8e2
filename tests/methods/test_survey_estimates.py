"""The survey's estimators against R, the paper's formulas worked by hand, and simulation."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import lsjax
from experiments.survey import DESIGNS, Fishery, check
from lsjax._methods.survey.stages import count_error

R = json.loads(Path(__file__).with_name("survey_reference.json").read_text())
TRIPS, COUNTS, FISH = (pd.DataFrame(R[name]) for name in ("trips", "counts", "fish"))
ONE_GEAR = TRIPS.drop(columns="gear")


def exact(*tables, **options):
    return lsjax.survey(*tables, effort_variance=0, **options)


def first(table, stratum=None):
    rows = table[table["stock"] == "*"]
    return (rows[rows["stratum"] == stratum] if stratum else rows).iloc[0]


def assert_agrees(row, expected):
    for name, pair in expected.items():
        assert [row[name], row[f"{name}_se"]] == approx(pair, rel=1e-10), name


def frame(columns, *rows):
    return pd.DataFrame(rows, columns=columns.split())


def test_counts_on_survey_days_agree_with_r():
    result = exact(ONE_GEAR)
    assert_agrees(first(result.estimates), R["january"])
    assert_agrees(first(result.annual), R["year"])


def test_daily_counts_agree_with_r():
    assert_agrees(first(exact(ONE_GEAR, counts=COUNTS).estimates), R["ratio_january"])


def test_gears_counted_together_agree_with_r():
    result = exact(TRIPS, pooled_effort=True)
    assert_agrees(first(result.estimates, "line"), R["line_january"])
    assert_agrees(first(result.annual, "line"), R["line_year"])
    daily = exact(TRIPS, counts=COUNTS, pooled_effort=True)
    assert_agrees(first(daily.estimates, "line"), R["line_ratio_january"])


def test_measured_fish_agree_with_r():
    result = exact(ONE_GEAR.drop(columns="catch"), fish=FISH, fish_variance=0)
    assert_agrees(first(result.annual), R["fish_year"])


def test_the_table_of_section_2_3():
    before = np.array([0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1, 3])
    printed = [0.10, 0.11, 0.14, 0.18, 0.22, 0.32, 0.52, 1.01, 3.02]
    after = np.sqrt(before**2 + count_error(1.0, before**2, 0.01))
    # At 0.5 the paper prints 0.52, where its own formula gives 0.512.
    assert list(after.round(2)) == [0.51 if value == 0.52 else value for value in printed]
    catch, error = R["january"]["catch"]
    row = first(lsjax.survey(ONE_GEAR).estimates)
    assert row["catch_se"] ** 2 == approx(1.01 * error**2 + 0.01 * catch**2)
    assert row["cpue_se"] == approx(R["january"]["cpue"][1])


def test_lengths_eye_and_the_day_follow_equations_1_to_3():
    trips = frame("trip date effort", *[(trip, "2021-03-01", 12) for trip in "abc"])
    catches = frame(
        "trip stock catch number method", ("a", "s", None, 7, ""), ("b", "s", 30, None, "eye")
    )
    fish = frame("trip stock length", *[("a", "s", length) for length in (40, 50, 55)])
    result = exact(trips, catches, fish=fish, species=frame("stock a b", ("s", 2e-5, 3)))
    weights = 2e-5 * np.array([40.5, 50.5, 55.5]) ** 3
    counted = 7 * 4 / 3 * weights.var(ddof=1) + 7 / 3 * 0.0025 * (weights**2).sum()
    assert list(result.landings["catch_se"] ** 2) == approx([counted, 0.13 * 30**2])
    landed = np.array([7 * weights.mean(), 30, 0])
    variance = 12 * 9 / 3 * landed.var(ddof=1) + 4 * (counted + 0.06 * 30**2) + 0.07 * 120**2
    day = first(result.daily)
    assert [day["catch"], day["catch_se"] ** 2] == approx([4 * landed.sum(), variance])
    assert day["cpue_se"] == approx(day["catch_se"] / 12)


@pytest.mark.parametrize(("enumerators", "own", "shared"), [(1, 30**2, 1), (3, 10 * 3, 1 / 3)])
def test_enumerators_link_days_and_periods_as_in_section_1_4(enumerators, own, shared):
    days = [(f"2021-{month}-0{day}", 1, 5.0) for month in ("04", "06") for day in (1, 2, 3)]
    options = {"by_eye": True, "eye_variance": 0, "enumerators": enumerators}
    result = exact(frame("date effort catch", *days), **options)
    period = 0.07 * own * 5**2
    assert first(result.estimates)["catch_se"] ** 2 == approx(period)
    assert first(result.annual)["catch_se"] ** 2 == approx(2 * period + 2 * 0.07 * shared * 150**2)


def test_a_lone_trip_or_day_has_a_coefficient_of_variation_of_200_per_cent():
    trip = exact(frame("date effort catch", ("2021-04-01", 100, 5)))
    assert first(trip.daily)["catch_se"] == approx(2 * 500 * np.sqrt(1 - 1 / 100))
    day = exact(frame("date effort catch", ("2021-04-01", 1, 5)))
    row = first(day.estimates)
    assert [row["cv"], row["cpue_se"] / 5] == approx([2 * np.sqrt(1 - 1 / 30)] * 2)
    assert any("lone survey day" in note for note in day.notes)


def test_days_ashore_count_as_days_without_catch():
    trips = frame("date catch", ("2021-04-01", 4), ("2021-04-02", 8))
    ashore = [("2021-04-03", 0), ("2021-05-03", 0), ("2021-06-01", 3)]
    result = exact(
        trips, counts=frame("date effort", ("2021-04-01", 1), ("2021-04-02", 1), *ashore)
    )
    assert first(result.estimates)["catch_se"] ** 2 == approx(30 * 27 / 3 * 16)
    assert list(result.observations["effort"]) == [20, 0, 90]
    assert list(result.observations["catch"]) == approx([120, 0, np.nan], nan_ok=True)
    assert first(result.annual_totals)["unsampled_effort"] == 90


def test_gears_are_fully_linked_within_a_group_and_independent_between():
    trips = pd.concat([ONE_GEAR.assign(gear=gear) for gear in "abc"]).drop(columns="trip")
    catch, error = R["year"]["catch"]
    for groups, factor in [([], 9), ([["A"]], 5)]:
        total = first(exact(trips, gear_groups=groups).annual_totals)
        assert [total["catch"], total["catch_se"] ** 2] == approx([3 * catch, factor * error**2])


def test_a_census_raises_the_sites_surveyed_in_each_period():
    trips = pd.concat(
        [ONE_GEAR.assign(site="a"), ONE_GEAR[ONE_GEAR["date"] < "2021-02"].assign(site="b")]
    )
    units = {"2020-12-31": (10, 20, 30), "2021-03-01": (10, 20, 70)}
    rows = [
        ("north", site, date, n)
        for date in units
        for site, n in zip("abc", units[date], strict=True)
    ]
    result = exact(trips.drop(columns="trip"), census=frame("region site date units", *rows))
    assert list(result.factors["factor"]) == [60 / 30, 100 / 10]
    catch, error = R["january"]["catch"]
    row = first(result.estimates, "north")
    assert [row["catch"], row["catch_se"]] == approx([4 * catch, 2 * np.sqrt(2) * error])
    assert row["cpue"] == approx(R["january"]["cpue"][0])


def test_weights_divide_residuals_by_the_variance_of_their_errors():
    result = lsjax.survey(ONE_GEAR)
    rows = result.estimates[result.estimates["stock"] == "all"]
    effort = rows["effort"].var() / (rows["effort_se"] ** 2).mean()
    cpue = np.log1p(rows["cpue"]).var() / ((rows["cpue_se"] / (1 + rows["cpue"])) ** 2).mean()
    mean = (effort + cpue) / 2
    assert dict(result.weights.values) == approx(
        {"all.effort": effort / mean, "all.all": cpue / mean}
    )


@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "counts on survey days"])
def test_stated_errors_match_those_of_repeated_surveys(name):
    for scores in check(Fishery(months=2), DESIGNS[name], replicates=400).values():
        assert abs(scores.pop("bias")) < 0.03
        # Eight days a month give a coverage near 93%, which 400 surveys find within 3 points.
        assert 0.90 <= scores.pop("coverage") <= 0.985
        assert scores == approx(dict.fromkeys(scores, 1.0), abs=0.13)


def test_the_predicted_gain_is_that_of_a_larger_survey(monkeypatch):
    def precision(days, trips):
        monkeypatch.setattr("experiments.survey.SURVEY_DAYS", days)
        monkeypatch.setattr("experiments.survey.SAMPLED_TRIPS", trips)
        sampled, counts = Fishery(months=3).surveys(DESIGNS["counts every day"], 60)
        return exact(sampled, counts=counts).precision.select_dtypes(float).mean()

    now = precision(8, 6)
    assert now.filter(like="share_").sum() == approx(1)
    assert now["cv_double_days"] == approx(precision(16, 6)["cv"], rel=0.06)
    assert now["cv_double_trips"] == approx(precision(8, 12)["cv"], rel=0.06)
