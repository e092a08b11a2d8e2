import copy

import pytest
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st

import lsjax
from lsjax._fitting.parameters import free_parameters
from lsjax._model.arrays import build_simulator
from lsjax._model.paths import put
from tests.models import lagoon, random_model

COST = "tactics.net.cost"


def changed(changes):
    raw = lagoon()
    for path, value in changes.items():
        put(raw, path, value)
    return raw


def message(raw):
    with pytest.raises(lsjax.InputError) as caught:
        lsjax.load_model(raw)
    return str(caught.value)


@pytest.mark.parametrize(
    ("path", "value", "expected"),
    [
        ("stocks.mullet.grwoth", 1, "stocks.mullet.grwoth: unknown key. Did you mean 'growth'?"),
        ("stocks.mullet.capacity", -5, "stocks.mullet.capacity: is -5. Give a value above 0."),
        ("stocks.mullet.capacity", float("nan"), "must be a finite number"),
        ("stocks.mullet.growth", "0,5", "Write it without quotes"),
        ("stocks.mullet.growth", {"seasonal": [0.1, 0.5, 0]}, "is -0.4 in 2000, period 2"),
        ("stocks.effort", {"capacity": 1, "growth": 1}, "'effort' is kept"),
        ("stocks.Mullet", {"capacity": 1, "growth": 1}, "only by letter case"),
        (
            "tactics.net.catches.mulet",
            {"catchability": 1},
            "no stock 'mulet'. Did you mean 'mullet'?",
        ),
        ("tactics.net.stratum", "St. Louis", "cannot hold '.'"),
        ("tactics.net.open", [1, 0, 0.5, 1], "must be open or closed"),
        (COST, [1, 2], "has 2 values. Give one for each of the 4"),
        (COST, {"seasonal": [1, 2]}, "odd number"),
        (COST, {"seasnal": [1]}, "Did you mean 'seasonal'?"),
        (COST, {"logistic": {"before": 1}}, "logistic.midpoint: is missing"),
        (COST, {"series": "absent.csv", "column": "x"}, "absent.csv"),
        ("strategies.village.tactics", ["net", "trp"], "no tactic 'trp'. Did you mean 'trap'?"),
        ("strategies.village.tactics", ["net", "net"], "lists 'net' twice"),
        ("strategies.village.inertia", 1.5, "between 0 and 1"),
        ("strategies.village.initial_shares", {"net": 0}, "are all 0"),
        ("rules.choice", "probit", "rules.choice: must be 'logit'"),
        ("time.end", 1990, "comes before the start"),
        ("time.end", 900_000, "past the limit of 100,000"),
        ("format", 2, "Upgrade lsjax"),
        ("events.e", {"target": "stocks.*.prize", "add": 1}, "Did you mean 'price'?"),
        ("events.e", {"target": COST}, "exactly one of"),
        ("events.e", {"target": COST, "add": 1, "from": [2003, 9]}, "is not a date"),
        ("events.e", {"target": COST, "add": 1, "from": 2005, "until": 2004}, "comes before"),
        ("events.e", {"target": "tactics.net.open", "multiply": 2}, "opened or closed"),
        ("events.e", {"target": "stocks.*.growth", "add": -5}, "after its events"),
        (
            "fit.free",
            {"stock*.cod.growth": {}},
            "matches no number of the model. There is no 'cod'",
        ),
        ("fit.free", {COST: {"min": 2, "max": 1}}, "leave no room"),
        ("fit.free", {"stocks.*.growth": {"min": -1}}, "too wide"),
        ("fit.free", {"stocks": {"mullet": {"growth": {}}}}, "in quotes"),
        (
            "fit.weights",
            {"net.effort": 1},
            "matches no series. There is no 'net' here. Did you mean 'nets'?",
        ),
        ("fit.weights", {"nets.effort": -1}, "0 or more"),
        ("fit.priors", {COST: {"mean": 1, "sd": 1}}, "names no free number"),
        ("fit.ties", {"costs": ["tactics.*.cost"]}, "none of its numbers is free"),
        ("fit.stages", [{"free": []}], "frees nothing"),
        ("data.efort", "x", "Did you mean 'effort'?"),
    ],
)
def test_a_mistake_gets_its_place_and_advice(path, value, expected):
    assert expected in message(changed({path: value}))


def test_every_problem_of_the_model_and_its_table_is_listed_at_once(cli, tmp_path):
    raw = changed(
        {
            "stocks.mullet.capacity": -1.0,
            "tactics.trap.cots": 1.0,
            "strategies.village.tactics": ["net", "trp"],
            "fit.free": {"stocks.*.grow": {}},
        }
    )
    model, table = tmp_path / "model.toml", tmp_path / "table.csv"
    model.write_text(tomlkit.dumps(raw))
    table.write_text("year,stratum,stock,effort,catch\n" + "2001,nets,mullet,5,7\n" * 2)
    run = cli("validate", model, table)
    assert run.code == 2 and "5 problems" in run.err
    assert run.err.count("model.toml") == 4 and "table.csv" in run.err


def test_a_series_with_a_gap_or_that_ends_early_is_refused(tmp_path):
    file = tmp_path / "fuel.csv"
    raw = changed({COST: {"series": str(file), "column": "price"}})
    file.write_text("year,price\n" + "".join(f"{y},1\n" for y in range(2001, 2009) if y != 2004))
    assert "2004" in message(raw) and COST in message(raw)
    file.write_text("year,price\n2001,1\n2002,2\n")
    assert "ends in 2002, period 4, which leaves a gap up to 2008" in message(raw)


def places(tree, path=()):
    if isinstance(tree, dict | list):
        for key, part in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield (*path, key)
            yield from places(part, (*path, key))


WORDS = st.sampled_from(
    [
        "seasonal",
        "logistic",
        "sum",
        "product",
        "link",
        "log",
        "min",
        "max",
        "set",
        "free",
        "*",
        "",
        "p",
        "a",
        "mean",
        "sd",
        "series",
        "lag",
    ]
)
ANYTHING = st.recursive(
    st.booleans() | st.integers() | st.floats() | WORDS | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=5,
)


@pytest.fixture(scope="module")
def rich_model(tmp_path_factory):
    raw = random_model(0, tmp_path_factory.mktemp("model"))
    raw["fit"] = {
        "free": {"stocks.*.growth": {"spread": 0.2}, "events.*.add": {"min": -9.0, "max": 90.0}},
        "weights": {"north.*": 2.0},
        "priors": {"events.fuel.add": {"mean": 1.0, "sd": 2.0, "scale": "log"}},
        "ties": {"both": ["events.fuel.add", "events.floor.set"]},
        "stages": [{"name": "one", "free": ["stocks.a"], "weights": {"south": 0.0}}, {}],
    }
    raw["data"] = {"stratum": ["x", "y"], "ignore": ["z"]}
    return raw


@settings(max_examples=300)
@given(data=st.data())
def test_any_change_to_a_model_gives_a_model_or_a_users_error(rich_model, data):
    raw = copy.deepcopy(rich_model)
    *parents, last = data.draw(st.sampled_from(list(places(raw))))
    node = raw
    for key in parents:
        node = node[key]
    if data.draw(st.integers(0, 4)):
        node[last] = data.draw(ANYTHING)
    else:
        del node[last]
    try:
        spec = lsjax.load_model(raw)._spec
    except lsjax.InputError as error:
        assert all(problem.file and problem.cause for problem in error.problems)
    else:
        simulator = build_simulator(spec, list(free_parameters(spec)[1]))
        assert simulator.layout.stocks == len(raw["stocks"])


@given(content=st.binary(max_size=60) | st.text('ab=[]{}."\n 1', max_size=40).map(str.encode))
def test_any_bytes_give_a_users_error(tmp_path, content):
    (tmp_path / "model.toml").write_bytes(content)
    assert "model.toml" in message(tmp_path / "model.toml")


def test_a_huge_or_deeply_nested_file_is_refused(tmp_path):
    file = tmp_path / "model.toml"
    file.write_text("#" * 5 * 2**20)
    assert "limit" in message(file)
    file.write_text("a = " + "[" * 50_000 + "]" * 50_000)
    assert "nested" in message(file)
