import numpy as np
import pytest

import lsjax
from lsjax._trust.compare.compare import _margin
from tests import one_stock
from tests.trust.fisheries import (
    SEARCH,
    coast,
    dropped_fit,
    steady_data,
    steady_fit,
    steady_folder,
)

BOOM = {"events": {"boom": {"target": "stocks.bream.price", "from": 2018, "multiply": 4}}}


def rival(values):
    return lsjax.fit(coast().with_values(values), steady_data(), starts=2, **SEARCH)


def test_a_wrong_structure_is_worse():
    wrong = rival({"strategies.fleet.sensitivity": 0.0})
    result = lsjax.compare(wrong, steady_fit(), names=["rigid", "true"])
    assert result.fits[["fit", "verdict"]].to_numpy().tolist() == [
        ["true", "best"],
        ["rigid", "worse"],
    ]
    assert result.fits["criterion"].tolist() == pytest.approx(
        [steady_fit().criterion, wrong.criterion]
    )
    scores = result.series.query("fit == 'rigid'").set_index("series")["score"]
    assert scores.to_dict() == pytest.approx(wrong.series.set_index("series")["score"].to_dict())


def test_fits_that_the_data_cannot_tell_apart_part_when_a_price_changes():
    """The twin sells bream at a price of its own, which the boom does not reach."""
    twin = rival({"tactics.*.catches.bream.price": 1.0})
    result = lsjax.compare(steady_fit(), twin, scenario=BOOM, until=2022, threshold=0.1)
    assert len(result.alike) == 1
    gaps = result.parting.set_index("output")
    assert gaps["gap_in_data"].max() < 0.01
    assert gaps.loc["effort.net", ["parts_in", "beyond_optima"]].tolist() == [2018, True]
    run = lsjax.simulate(steady_fit(), scenario=BOOM, until=2022).tactics
    own = result.forecasts.query("fit == 'coast (1)' and output == 'effort.net'")
    expected = run.query("tactic == 'net'").groupby("year")["effort"].sum()
    np.testing.assert_allclose(own["value"], expected)
    assert lsjax.compare(steady_fit(), twin).parted == []


@pytest.mark.parametrize("correlation", [0.0, 0.5])
def test_the_interval_covers_a_difference_that_is_only_noise(correlation):
    noise = np.random.default_rng(0).standard_normal((1000, 40))
    for year in range(1, 40):
        noise[:, year] += correlation * noise[:, year - 1]
    assert 0.9 < np.mean([abs(own.sum()) < _margin(own, 0.95) for own in noise[:, 10:]]) < 0.98


def test_only_shared_observations_count():
    short = lsjax.fit(coast(), steady_data().query("year < 2014"), starts=2, **SEARCH)
    result = lsjax.compare(steady_fit(), short, names=["long", "short"])
    assert result.observations == 6 * 14 * 4
    assert "48 observations of 'long' are not shared" in result.notes[0]


def test_a_rival_with_fewer_years_is_scored_on_its_own_scale():
    table = one_stock.table()
    long, short = (lsjax.fit(one_stock.model(), x, starts=2) for x in (table, table[5:]))
    scores = lsjax.compare(long, short, names=["long", "short"]).series.set_index("fit")["score"]
    misses = [x.fitted.tail(10).eval("(fitted - observed) / observed") for x in (long, short)]
    expected = np.square(misses[1]).sum() / np.square(misses[0]).sum()
    assert scores["short"] / scores["long"] == pytest.approx(expected, rel=0.2)


def test_refusals():
    with pytest.raises(lsjax.InputError, match="observations differ"):
        lsjax.compare(steady_fit(), dropped_fit())
    with pytest.raises(lsjax.InputError, match="3 problems"):
        lsjax.compare(steady_fit(), names=["a", "a"], threshold=20)


def test_command(cli, tmp_path):
    first, second = (steady_folder(tmp_path / name) for name in ("first", "second"))
    printed = cli("compare", first, second, "--until", 2017, "--json").json
    assert (printed["best"], printed["alike"], printed["parted"]) == ("first", ["second"], [])
    assert "Rival fits" in (first / "report.html").read_text()
