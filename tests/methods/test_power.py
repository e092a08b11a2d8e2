from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lsjax
from experiments.power import recovery, synthetic_fleet
from lsjax._methods.power.power import density_interval
from lsjax._methods.power.variogram import fit_curve
from lsjax._tables.mapping import DataMapping
from lsjax._tables.observations import read_observations
from lsjax._tables.roles import Frame

METHODS = ["complete", "simplified", "gls"]


@pytest.fixture
def logbook():
    return synthetic_fleet(8, 40, 0)[0].sample(frac=0.85, random_state=0).reset_index(drop=True)


def haversine(rows):
    north, east = np.radians(rows[["latitude", "longitude"]].to_numpy().T)[:, :, None]
    across = np.cos(north) * np.cos(north.T) * np.sin((east - east.T) / 2) ** 2
    return 2 * 3440.0695 * np.arcsin(np.sqrt(np.sin((north - north.T) / 2) ** 2 + across))


@pytest.mark.parametrize("method", METHODS)
def test_equals_a_regression_on_every_comparison(logbook, method):
    """Builds the covariance of all the comparisons, entry by entry, as in Laurec's appendix C."""
    logbook["latitude"] += 50
    result = lsjax.power(logbook, method=method, curve="gaussian", reference="south")
    vessel = np.unique(logbook["vessel"], return_inverse=True)[1]
    day, apart = logbook["date"].to_numpy(), haversine(logbook)
    rise = (result.sill - result.nugget) * (1 - np.exp(-3 * (apart / result.range) ** 2))
    vari = (result.nugget + rise) * (1 - np.eye(len(day)))
    i, j = np.nonzero(np.triu((day[:, None] == day) & (apart < 40), 1))
    covariance = vari[np.ix_(i, j)] + vari[np.ix_(j, i)] - vari[np.ix_(i, i)] - vari[np.ix_(j, j)]
    covariance *= (day[i][:, None] == day[i]) / 2
    weight = {
        "complete": np.diag(1 / vari[i, j]),
        "simplified": np.eye(len(i)),
        "gls": np.linalg.pinv(covariance, rcond=1e-10),
    }[method]
    design = np.eye(8)[vessel[i]] - np.eye(8)[vessel[j]]
    estimator = np.linalg.pinv(design.T @ weight @ design, rcond=1e-10) @ design.T @ weight
    estimator -= estimator[:4].mean(axis=0)
    log_catch = np.log(logbook["catch"].to_numpy())
    expected, spread = (
        estimator @ (log_catch[i] - log_catch[j]),
        estimator @ covariance @ estimator.T,
    )
    assert result.comparisons == len(i)
    assert_allclose(np.log(result.vessels["local_power"]), expected, atol=1e-7)
    assert_allclose(result.covariance["covariance"], spread.ravel(), atol=1e-7)
    contrast, north = result.contrasts.iloc[0], np.repeat([-0.25, 0.25], 4)
    assert np.log(contrast["ratio"]) == pytest.approx(north @ expected, abs=1e-7)
    half = np.log(contrast["high"] / contrast["ratio"])
    assert half == pytest.approx(1.96 * np.sqrt(north @ spread @ north), rel=0.02)


def test_variogram_pools_the_variance_within_pairs(logbook):
    ratios = [
        (
            *day["vessel"].iloc[[a, b]],
            haversine(day)[a, b] // (120 / 18),
            np.log(day["catch"].iloc[a] / day["catch"].iloc[b]),
        )
        for _, day in logbook[logbook["vessel"] < "V004"].sort_values("vessel").groupby("date")
        for a, b in combinations(range(len(day)), 2)
    ]
    pairs = pd.DataFrame(ratios, columns=["one", "other", "band", "ratio"]).query("band < 18")
    cells = pairs.groupby(["band", "one", "other"])["ratio"].agg(["var", "count"]).dropna()
    freedom = cells["count"] - 1
    expected = (cells["var"] * freedom).groupby(level=0).sum() / freedom.groupby(level=0).sum()
    assert_allclose(
        lsjax.power(logbook[logbook["vessel"] < "V004"]).variogram["variance"], expected
    )


def test_of_curves_that_fit_equally_the_first_is_kept(monkeypatch):
    monkeypatch.setattr("lsjax._methods.power.variogram.nnls", lambda *_: ((1.0, 1.0), 0.0))
    classes = pd.DataFrame({"distance": [5, 10, 15, 20], "degrees_of_freedom": 9, "variance": 1})
    curve = fit_curve(classes, "best")
    assert (curve.shape, curve.range) == ("gaussian", pytest.approx(1))


def test_overall_power_is_robsons_regression(logbook):
    design = pd.get_dummies(logbook[["vessel", "date"]].astype(str)).to_numpy(float)
    expected = np.linalg.lstsq(design, np.log(logbook["catch"]))[0][:8]
    vessels = lsjax.power(logbook).vessels
    assert_allclose(np.log(vessels["overall_power"]), expected - expected.mean(), atol=1e-9)
    assert_allclose(vessels["strategic_index"] * vessels["local_power"], vessels["overall_power"])


def test_intervals_cover_known_powers():
    found = recovery("complete", "gaussian", 16)
    assert 0.92 <= found["coverage"] <= 0.98
    assert found["log_error"] < 0.08
    assert found["nugget"] == pytest.approx(0.28, rel=0.1)


def test_a_fleet_on_richer_grounds_has_a_higher_strategic_index():
    logbook, _ = synthetic_fleet(30, 150, 0, strategy=0.6)
    groups = lsjax.power(logbook, reference="south", distance=15).groups.set_index("group")
    assert_allclose(groups["strategic_index"], [np.exp(0.3), 1], rtol=0.07)


def test_laurecs_interval_for_one_catch():
    assert np.round(density_interval(100, 0.28, 0.95)).tolist() == [48, 208]


def test_the_date_line_and_split_rows_change_nothing(logbook):
    expected = lsjax.power(logbook).vessels
    moved = logbook.assign(
        longitude=(logbook["longitude"] + 360) % 360 - 180, catch=logbook["catch"] / 2
    )
    result = lsjax.power(pd.concat([moved, moved.assign(vessel=moved["vessel"].str.lower())]))
    pd.testing.assert_frame_equal(result.vessels, expected)
    assert "544 rows were summed into 272" in result.notes[0]


def test_zeros_and_gaps_are_counted(logbook):
    logbook.loc[:9, "catch"] = 0
    logbook.loc[10, "catch"] = logbook.loc[11, "latitude"] = np.nan
    result, kept = lsjax.power(logbook), lsjax.power(logbook, offset=1)
    assert (result.zero_days, result.vessel_days) == (10, len(logbook) - 1)
    assert result.left_out.to_numpy().tolist() == [[11, "a missing catch"]]
    assert "no position: 1." in " ".join(result.notes)
    assert_allclose(result.vessels["local_power"], lsjax.power(logbook[12:]).vessels["local_power"])
    shifted = lsjax.power(logbook.assign(catch=logbook["catch"] + 1))
    assert_allclose(kept.vessels["local_power"], shifted.vessels["local_power"])


def test_unlinked_groups_are_named(logbook):
    logbook.loc[logbook["vessel"] >= "V005", "longitude"] += 20
    result = lsjax.power(logbook)
    assert result.unlinked_vessels == ["V005", "V006", "V007"]
    assert "2 unlinked groups" in " ".join(result.notes)
    assert result.vessels["overall_power"].notna().all()
    other = lsjax.power(logbook, reference="north")
    assert other.linked_vessels == 3
    assert "not linked to the rest: V004" in " ".join(other.notes)


def test_persistent_differences_are_reported():
    logbook, _ = synthetic_fleet(10, 60, 0)
    assert abs(lsjax.power(logbook).serial_correlation) < 0.15
    logbook["catch"] *= np.exp(np.random.default_rng(0).normal(size=(6, 10)).repeat(10, 0).ravel())
    assert "intervals are too narrow" in " ".join(lsjax.power(logbook).notes)


def test_observations_hold_all_the_catch_and_the_standardised_effort(logbook):
    logbook["hours"] = np.random.default_rng(0).uniform(4, 12, len(logbook))
    logbook.loc[:9, "catch"] = 0
    result = lsjax.power(logbook, effort="hours", stock="hake", steps_per_year=24)
    table = result.observations
    assert list(table) == ["year", "period", "stratum", "stock", "effort", "catch"]
    assert table["catch"].sum() == pytest.approx(logbook["catch"].sum())
    rows = logbook.merge(result.vessels).query(
        "group == 'north' and '2020-01-16' <= date < '2020-02'"
    )
    found = table.query("period == 2 and stratum == 'north'")["effort"].item()
    assert found == pytest.approx(rows["hours"] @ rows["overall_power"])
    frame = Frame(2020, 2020, 24, {"north": ("hake",), "south": ("hake",)}, ("hake",))
    read = read_observations(table, DataMapping(), frame).table
    assert_allclose(read["cpue"], table["catch"] / table["effort"])
    assert "period" not in lsjax.power(logbook, steps_per_year=1).observations


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.head(6), {}, "too few comparisons"),
        (lambda t: t.assign(effort=0), {}, "no row has"),
        (lambda t: t.assign(catch=0), {}, "--offset"),
        (lambda t: t.assign(catch=5), {}, "never varies"),
        (lambda t: t.assign(latitude=np.nan), {}, "too few comparisons"),
        (lambda t: t.assign(vessel="one", group="one"), {}, "there are 1"),
        (lambda t: t.assign(catch=-1, latitude=99).head(1), {}, "(?s)2 problems.*row 1.*'catch'"),
        (lambda t: t.assign(group=t.index % 2), {}, "more than one group"),
        (lambda t: t.drop(columns="catch"), {}, "--catch"),
        (lambda t: t, {"reference": "suoth"}, "Did you mean 'south'"),
        (lambda t: t, {"level": 95}, "0.95"),
        (lambda t: t, {"distance": 0}, "nautical miles"),
    ],
)
def test_mistakes_name_their_cause(logbook, change, options, message):
    with pytest.raises(lsjax.InputError, match=message):
        lsjax.power(change(logbook), **options)


def test_options_are_checked_together_and_may_be_in_single_precision(logbook):
    with pytest.raises(lsjax.InputError) as error:
        lsjax.power(logbook, distance=0, offset=np.float32(1), level=np.float32(95))
    assert [problem.place for problem in error.value.problems] == ["distance", "level"]


def test_command(cli, tmp_path, logbook):
    logbook.rename(columns={"catch": "kg"}).to_csv(tmp_path / "log.csv", index=False)
    flags = ["--catch", "kg", "--reference", "V001", "V002", "--json"]
    vessels = cli("power", tmp_path / "log.csv", *flags, "--out", tmp_path / "out").json["vessels"]
    assert vessels[1]["local_power"] * vessels[2]["local_power"] == pytest.approx(1)
    assert len(list((tmp_path / "out").glob("*.png"))) == 3


def test_guinea_logbook(shared_data):
    path = shared_data / "guinea_logbook" / "vessel_days.csv"
    result = lsjax.power(path, catch="bobo_kg", effort="hours")
    assert (result.vessel_days, result.zero_days) == (25425, 18821)
    assert result.linked_vessels + len(result.unlinked_vessels) == 171
    assert result.observations["catch"].sum() == pytest.approx(pd.read_csv(path)["bobo_kg"].sum())
