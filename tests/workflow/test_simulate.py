import numpy as np
import pandas as pd
import pytest
import tomlkit

import lsjax
from tests.models import lagoon


def test_observation_noise_has_the_sizes_of_equation_4_5():
    exact = lsjax.simulate(lagoon(), replicates=200).observations
    noisy = lsjax.simulate(lagoon(), effort_noise=0.1, cpue_noise=0.2, replicates=200).observations
    effort = (noisy["effort"] - exact["effort"]) / (1 + exact["effort"])
    cpue = np.log(noisy["catch"] / noisy["effort"] * exact["effort"] / exact["catch"]).dropna()
    assert (effort.mean(), effort.std()) == pytest.approx((0, 0.1), abs=0.003)
    assert (cpue.mean(), cpue.std()) == pytest.approx((0, 0.2), abs=0.005)


def test_process_noise_has_the_stated_sizes_at_the_first_step():
    raw = lagoon(time={"start": 2001, "end": 2001, "steps_per_year": 4})
    noisy = lsjax.simulate(raw, biomass_noise=0.05, choice_noise=1.0, replicates=4000)
    trips = noisy.strategies["effort"].iloc[0]
    nets = noisy.tactics.query("period == 1 and tactic == 'net'")["effort"]
    assert nets.var() == pytest.approx(trips * (1 / 3) * (2 / 3), rel=0.08)
    biomass = noisy.biomass.query("period == 1 and stock == 'mullet'")["biomass"]
    assert biomass.std() / biomass.mean() == pytest.approx(0.05, rel=0.05)


def test_a_replicate_depends_only_on_the_seed_and_its_number():
    def catches(**options):
        rows = lsjax.simulate(lagoon(), cpue_noise=0.2, biomass_noise=0.1, **options).observations
        return rows.query("replicate == 1 and year <= 2008")["catch"].to_numpy()

    np.testing.assert_allclose(catches(replicates=2), catches(replicates=3, until=2010), rtol=1e-12)
    assert not np.allclose(catches(replicates=2), catches(replicates=2, seed=1))


def test_the_command_writes_tables_that_score_zero(cli, tmp_path):
    model, out = tmp_path / "model.toml", tmp_path / "out"
    model.write_text(tomlkit.dumps(lagoon()))
    assert cli("simulate", model, "--out", out, "--json").json["end"] == 2008
    assert list(pd.read_csv(out / "biomass.csv")) == ["year", "period", "stock", "biomass"]
    written = pd.read_csv(out / "observations.csv", engine="pyarrow")  # which rounds no digit
    pd.testing.assert_frame_equal(written, lsjax.simulate(model).observations, check_exact=True)
    assert (out / "tactics.csv").exists() and (out / "biomass.png").exists()
    scored = cli("score", model, out / "observations.csv", "--json").json
    assert scored["criterion"] < 1e-20 and len(scored["series"]) == 5


def test_a_scenario_acts_from_its_date_and_its_mistakes_name_its_file(tmp_path):
    scenario = tmp_path / "ban.toml"
    scenario.write_text('[events.ban]\ntarget = "tactics.net.open"\nfrom = 2010\nset = false\n')
    nets = lsjax.simulate(lagoon(), scenario=scenario, until=2011).tactics.query("tactic == 'net'")
    assert ((nets["effort"] == 0) == (nets["year"] >= 2010)).all()
    scenario.write_text(scenario.read_text().replace("net", "nett"))
    with pytest.raises(lsjax.InputError, match=r"ban.toml: events.ban.target.*Did you mean 'net'"):
        lsjax.simulate(lagoon(), scenario=scenario)


def test_a_folder_that_holds_something_else_is_left_alone(tmp_path):
    (tmp_path / "biomass.csv").write_text("mine")
    with pytest.raises(lsjax.InputError, match="holds something else"):
        lsjax.simulate(lagoon(), out=tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    "options",
    [
        {"cpue_noise": -1},
        {"replicates": 0},
        {"replicates": 10**8},
        {"until": 1900},
        {"until": 10**6},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(lsjax.InputError):
        lsjax.simulate(lagoon(), **options)


def test_a_stratum_may_have_effort_alone(tmp_path):
    raw = lagoon()
    raw["tactics"]["farm"]["stratum"] = "land"
    lsjax.simulate(raw, out=tmp_path)
    scores = lsjax.score(raw, tmp_path / "observations.csv").series.set_index("series")["score"]
    assert scores["land.effort"] < 1e-20


def test_an_overflow_is_an_error_and_not_a_table_of_nan():
    with pytest.raises(lsjax.InputError, match="overflowed"):
        lsjax.simulate(lsjax.load_model(lagoon()).with_values({"stocks.mullet.growth": 1e5}))
