import numpy as np
import pandas as pd
import pytest

import lsjax
from lsjax._engine.runtime import computing
from tests.models import lagoon
from tests.reference import criterion


@pytest.fixture(scope="module")
def data():
    return lsjax.simulate(lagoon(), effort_noise=0.1, cpue_noise=0.2).observations


def yearly(table):
    return table.groupby(["year", "stratum", "stock"], as_index=False)[["effort", "catch"]].sum()


@pytest.mark.parametrize(
    ("name", "transform"), [("log1p", np.log1p), ("log", np.log), ("none", np.array)]
)
def test_the_criterion_agrees_with_plain_python(data, name, transform):
    """With weights, missing values, no effort, and one stratum known only by year."""
    table = pd.concat([data.query("stratum == 'nets'"), yearly(data.query("stratum == 'traps'"))])
    table = table.reset_index(drop=True)
    table.loc[3, "catch"], table.loc[5, ["effort", "catch"]] = np.nan, 0.0
    weights = {"nets.effort": 2.5, "traps.shrimp": 0.0}
    raw = lagoon(fit={"transform": name, "weights": weights})
    expected = criterion(raw, table, transform, weights)
    assert lsjax.score(raw, table).criterion == pytest.approx(expected, rel=1e-9)
    with computing():
        in_the_scan = lsjax.differentiable(raw, table)({})["criterion"]
    assert float(in_the_scan) == pytest.approx(expected, rel=1e-9)


def test_differentiable_fills_in_a_table_as_score_does():
    """The efforts end three years before the catches."""
    years = np.arange(2000, 2020)
    effort = np.where(years < 2017, 100 + 5.0 * (years - 2000), np.nan)
    table = pd.DataFrame({"year": years, "effort": effort, "catch": 500 + 90 * np.sin(years)})
    model = lsjax.init(table).model
    with computing():
        found = lsjax.differentiable(model, table)({})["criterion"]
    assert float(found) == pytest.approx(lsjax.score(model, table).criterion, rel=1e-6)


def test_the_parts_of_a_score_add_up(data):
    series = lsjax.score(
        lsjax.load_model(lagoon()).with_values({"tactics.net.cost": 90}), data
    ).series
    parts = 1 + series["bias"] + series["variance"] - series["covariance"]
    np.testing.assert_allclose(parts, series["score"], rtol=1e-10)
    assert series["bias"].max() > 0.01


def test_what_cannot_be_scored_is_left_out_and_said(data):
    table = data.copy()
    table.loc[table["stock"] == "shrimp", "catch"] = 0.1 * table["effort"]
    table.loc[0, "catch"] = 0.0
    scored = lsjax.score(lagoon(fit={"transform": "log"}), table)
    assert "traps.shrimp" not in set(scored.series["series"])
    assert "left out: traps.shrimp" in " ".join(scored.notes)
    assert "1 catches of 0" in " ".join(scored.notes)
    with pytest.raises(lsjax.InputError, match="no series has both"):
        lsjax.score(lagoon(fit={"weights": {"*": 0}}), data)
