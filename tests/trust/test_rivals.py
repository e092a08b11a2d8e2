"""Rival assumptions, against whole fits of a model file that states them."""

import math
import re

import numpy as np
import pandas as pd
import pytest

import lsjax

FIRST, CAPACITY, GROWTH = (f"stocks.stock.{x}" for x in ("initial_depletion", "capacity", "growth"))


@pytest.fixture(scope="module")
def table():
    """A stock that is fished down, with a sound survey and an index that rises for no reason."""
    random, catch, biomass = np.random.default_rng(1), np.linspace(600, 1150, 24), [8000.0]
    for own in catch[:-1]:
        biomass.append(biomass[-1] * (1 + 0.35 * (1 - biomass[-1] / 1e4)) - own)
    indices = {"survey": np.array(biomass) / 1e3, "creeping": np.linspace(3, 3.6, 24)}
    parts = [{"stratum": "boats", "catch": catch}] + [
        {"stratum": name, "cpue": x * np.exp(0.1 * random.standard_normal(24))}
        for name, x in indices.items()
    ]
    return pd.concat(pd.DataFrame({"year": range(2000, 2024), **own}) for own in parts)


@pytest.fixture(scope="module")
def raw(table):
    return lsjax.init(table).model.to_dict()


def fitted(raw, table, **changes):
    return lsjax.fit(raw | {"fit": raw["fit"] | changes}, table)


def last(fit):
    return fit.stock_status.iloc[-1]


def test_rivals_are_fits_of_other_assumptions(raw, table, tmp_path):
    fit = lsjax.fit(raw, table, out=tmp_path)
    result = lsjax.diagnose(tmp_path)
    found = result.rivals.set_index("rival")["b_over_bmsy"]
    assert len(found) == 11 and {"rivals", "priors"} <= set(result.figures())

    prior = raw["fit"]["priors"][FIRST]
    lower = prior | {"mean": prior["mean"] * math.exp(-2 * prior["sd"])}
    stated = fitted(raw, table, priors=raw["fit"]["priors"] | {FIRST: lower})
    assert found["lower first biomass"] == pytest.approx(last(stated)["b_over_bmsy"], rel=0.05)
    stated = fitted(raw, table, weights={"creeping.stock": 0.0})
    assert found["without creeping.stock"] == pytest.approx(last(stated)["b_over_bmsy"], rel=0.05)
    assert found["without creeping.stock"] < found["without survey.stock"]
    learned = [path for path in raw["fit"]["priors"] if "_over_" in path]
    stated = fitted(
        raw, table, priors={k: x for k, x in raw["fit"]["priors"].items() if k not in learned}
    )
    assert len(learned) == 2
    assert found["no priors on status"] == pytest.approx(last(stated)["b_over_bmsy"], rel=0.02)

    row = result.priors.set_index("path").loc[FIRST]
    assert row["prior_high"] == pytest.approx(prior["mean"] * math.exp(1.96 * prior["sd"]), 1e-3)
    assert result.priors.eval("low < value < high").all()
    (mark,) = (x for x in fit.figures()["stock_status"].axes[0].lines if x.get_linestyle() == ":")
    assert mark.get_ydata()[0] == pytest.approx(fit.parameters["stocks.stock.peak"])


def test_a_rival_that_takes_a_stock_across_bmsy_is_repeated_in_forecasts(raw, table):
    priors = {path: x for path, x in raw["fit"]["priors"].items() if "_over_" not in path}
    lsjax.diagnose(fit := fitted(raw, table, priors=priors))
    assert any("Under rival assumptions" in x and "Bmsy" in x for x in lsjax.simulate(fit).notes)


def test_no_message_holds_nan_when_an_index_has_one_value(table):
    few = table.query("stratum == 'boats' or year == 2010")
    fit = lsjax.fit(lsjax.init(few), few, starts=2, rounds=0)
    assert not re.search(r"\bnan\b", " ".join([str(fit), *fit.checks["finding"], *fit.notes]))


def test_a_prior_written_as_its_logarithm_is_refused(raw, table):
    priors = raw["fit"]["priors"] | {CAPACITY: {"mean": 9.2, "sd": 0.3, "scale": "log"}}
    for verb in (lsjax.validate, lsjax.fit):
        with pytest.raises(lsjax.InputError, match=r"priors.*capacity.*bound"):
            verb(raw | {"fit": raw["fit"] | {"priors": priors}}, table)


def test_what_a_user_knows_becomes_priors(table, tmp_path, cli):
    table.to_csv(tmp_path / "t.csv", index=False)
    given = ["--resilience", "very_low", "--initial-depletion", "stock=0.4"]
    assert cli("init", tmp_path / "t.csv", *given, "--out", tmp_path / "m.toml").code == 0
    model = lsjax.load_model(tmp_path / "m.toml")
    priors = model.to_dict()["fit"]["priors"]
    ends = priors[GROWTH]["mean"] * np.exp(np.array([-1.96, 1.96]) * priors[GROWTH]["sd"])
    assert ends == pytest.approx([0.015, 0.1], rel=0.02) and priors[FIRST]["mean"] == 0.4
    assert 0.015 <= lsjax.fit(model).parameters[GROWTH] <= 0.1


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"resilience": "meduim"}, "medium"),
        ({"resilience": {"cod": "low"}}, "no stock 'cod'"),
        ({"initial_depletion": 40}, "initial_depletion"),
    ],
)
def test_knowledge_that_makes_no_sense_is_refused(table, given, message):
    with pytest.raises(lsjax.InputError, match=message):
        lsjax.init(table, **given)
