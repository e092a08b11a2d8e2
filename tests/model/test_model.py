import numpy as np
import pytest

import lsjax
from tests.models import EXAMPLES, lagoon, random_model

GRANDE_COTE = EXAMPLES / "grande_cote" / "model.toml"


def test_saving_keeps_comments_and_exact_values(tmp_path):
    values = {
        "stocks.grouper.growth": 0.1 + 0.2,
        "tactics.sl_seine.catches.jack.inaccessible.seasonal.2": 1e-7 / 3,
        "tactics.sl_seine.catches.jack.price": 5.0,
        "tactics.sl_seine.cost": {"sum": [1.0, {"seasonal": [1.0, 2.0, 3.0]}]},
        "strategies.seiners.units.logistic.square": 0.01,
    }
    model = lsjax.load_model(GRANDE_COTE).with_values(values)
    model.save(tmp_path / "model.toml")
    assert lsjax.load_model(tmp_path / "model.toml").parameters == model.parameters
    assert model.parameters["stocks.grouper.growth"] == 0.1 + 0.2
    saved, original = (path.read_text("utf-8") for path in (tmp_path / "model.toml", GRANDE_COTE))
    assert saved.count("#") == original.count("#")


def test_saving_brings_the_series_along_and_overwrites_no_other_file(tmp_path):
    model = lsjax.load_model(EXAMPLES / "two_tactic" / "model.toml")
    (tmp_path / "two_tactic_effort.csv").write_text("mine")
    model.save(tmp_path / "model.toml")
    assert (tmp_path / "two_tactic_effort.csv").read_text() == "mine"
    assert lsjax.score(tmp_path / "model.toml").criterion == lsjax.score(model).criterion


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "windows-1252"])
def test_a_model_saved_by_windows_reads_the_same(tmp_path, encoding):
    file = tmp_path / "model.toml"
    file.write_bytes(GRANDE_COTE.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert lsjax.load_model(file).to_dict() == lsjax.load_model(GRANDE_COTE).to_dict()


def test_a_pattern_frees_what_is_written_beneath_it_and_defaults_only_by_name():
    def free(*patterns):
        return lsjax.load_model(lagoon(fit={"free": dict(patterns)})).free

    units = "strategies.village.units.logistic"
    assert free(("strategies.*.units", {}), (f"{units}.rate", False)) == [
        f"{units}.{key}" for key in ("before", "after", "midpoint")
    ]
    assert free(("stocks.mullet", {})) == [
        f"stocks.mullet.{x}" for x in ("capacity", "growth", "price")
    ]
    assert free(("stocks.s*.initial_biomass", {})) == ["stocks.shrimp.initial_biomass"]


def test_the_default_initial_biomass_follows_a_changed_capacity():
    model = lsjax.load_model(lagoon()).with_values({"stocks.*.capacity": 7.0})
    assert model.parameters["stocks.shrimp.initial_biomass"] == 7.0


def test_past_the_end_a_series_repeats_its_last_year(tmp_path):
    rows = "".join(f"{year},{p},{year + p}\n" for year in range(2003, 2009) for p in range(1, 5))
    (tmp_path / "trips.csv").write_text("year,period,trips\n" + rows)
    raw = lagoon(strategies={})
    raw["tactics"]["net"]["effort"] = {"series": str(tmp_path / "trips.csv"), "column": "trips"}
    nets = lsjax.simulate(raw, until=2010).tactics.query("tactic == 'net'").set_index("year")
    assert nets.loc[2001, "effort"].tolist() == [2004] * 4
    assert nets.loc[2010, "effort"].tolist() == [2009, 2010, 2011, 2012]


@pytest.mark.parametrize("seed", range(6))
def test_saving_never_changes_a_model(tmp_path, seed):
    raw, random = random_model(seed, tmp_path), np.random.default_rng(seed)
    stock = next(iter(raw["stocks"]))
    patterns = ["stocks.*.capacity", "stocks.*.growth", f"stocks.{stock}.*", "*.*.capacity"]
    entries = random.permutation([{}, False, {"spread": 0.2}, False])
    free = {"tactics.*.cost": {}, **dict(zip(random.permutation(patterns), entries, strict=True))}
    free = {str(pattern): entry for pattern, entry in free.items()}
    models = [lsjax.load_model(raw | {"fit": {"free": free}})]
    models.append(models[0].with_sections(fit={"free": dict(reversed(free.items()))}))
    for model in models:
        model.save(tmp_path / "saved" / "model.toml")
        saved = lsjax.load_model(tmp_path / "saved" / "model.toml")
        assert list(saved.parameters.items()) == list(model.parameters.items())
        assert list(saved.to_dict()["fit"]["free"]) == list(model.to_dict()["fit"]["free"])
        assert saved._spec.plan.free == model._spec.plan.free


def test_saving_keeps_the_order_of_free_patterns(tmp_path):
    free = {"stocks.species_1.growth": {"max": 3.0}, "stocks.*.growth": {}}
    model = lsjax.load_model(EXAMPLES / "two_tactic" / "model.toml")
    model.with_sections(fit={"free": free}).save(tmp_path / "model.toml")
    assert list(lsjax.load_model(tmp_path / "model.toml").to_dict()["fit"]["free"]) == list(free)
    assert "# Units: kg and trips." in (tmp_path / "model.toml").read_text()
