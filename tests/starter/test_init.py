import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lsjax
from lsjax._tables.write import write_csv


def long_table(years=8, steps=4, strata=("line", "net"), stocks=("bream", "hake")):
    index = pd.MultiIndex.from_product(
        [range(2000, 2000 + years), range(1, steps + 1), strata, stocks],
        names=["year", "period", "stratum", "stock"],
    )
    table, random = index.to_frame(index=False), np.random.default_rng(0)
    effort = random.lognormal(5, 0.05, len(table) // len(stocks)).round().repeat(len(stocks))
    return table.assign(
        effort=effort, catch=(effort * random.lognormal(3, 0.1, len(table))).round()
    )


def wide_table(**options):
    keys = ["year", "period", "stratum", "effort"]
    return long_table(**options).pivot_table("catch", keys, "stock").add_suffix("_t").reset_index()


def body(result):
    return {key: x for key, x in result.model.to_dict().items() if key not in ("data", "name")}


@pytest.fixture(scope="module")
def plain():
    return body(lsjax.init(long_table()))


@pytest.fixture(scope="module")
def eventful():
    """Lines have a season in their effort and a step in their catch of bream. Nets fish in two
    months, from 2003, and never catch hake."""
    table = long_table(years=10, steps=12)
    line, bream = table["stratum"] == "line", table["stock"] == "bream"
    closed = ~table["period"].isin([6, 7]) | (table["year"] < 2003)
    factor = np.where(line, np.exp(0.6 * np.cos(2 * np.pi * table["period"] / 12)), ~closed)
    table[["effort", "catch"]] = table[["effort", "catch"]].mul(factor, axis=0)
    table.loc[line & bream & (table["year"] >= 2005), "catch"] *= 3
    table.loc[~line & ~bream, "catch"] = 0
    return table


def test_finds_what_was_put_in_and_nothing_else(eventful):
    result = lsjax.init(eventful)
    terms = result.terms.set_index("series")
    assert list(terms.index[terms["harmonics"] > 0]) == ["line.effort"]
    assert list(terms.index[terms["trends"] > 0]) == [
        *("line.effort", "line.bream", "net.effort", "net.bream")
    ]
    model = result.model.to_dict()
    line, net = model["tactics"]["line"], model["tactics"]["net"]
    assert line["catches"]["bream"]["catchability"]["product"]["drift"]["deviations"]["centred"]
    assert "season" in line["appeal"]["sum"] and "strategies.fleet.nesting" in result.model.free
    assert list(np.flatnonzero(net["open"]) + 1) == [6, 7]
    assert list(net["catches"]) == ["bream"]
    assert [*model["events"].values()] == [
        {"target": "tactics.net.open", "set": False, "until": 2002}
    ]
    assert list(model["tactics"]["outside"]) == ["appeal"]
    notes = " ".join(result.notes)
    assert all(text in notes for text in ("closed season", "hake in net", "Only you know"))


def test_closed_months_may_have_no_rows(eventful):
    model = lsjax.init(eventful[eventful["effort"] > 0]).model.to_dict()
    assert sum(model["tactics"]["net"]["open"]) == 2


def test_init_then_fit(eventful, tmp_path, cli):
    write_csv(eventful, tmp_path / "table.csv")
    assert cli("init", tmp_path / "table.csv", "--out", tmp_path / "m.toml", "--json").json[
        "strata"
    ]
    fit = lsjax.fit(tmp_path / "m.toml", starts=1, rounds=0, batch_size=2, max_evaluations=200)
    scores = fit.series.set_index("series")["score"]
    assert scores[["line.effort", "line.bream", "net.effort"]].max() < 0.15
    # Nets do not share the lines' step, so the two cannot both follow the stock.
    assert scores.drop("net.bream").max() < 1.2
    assert "line and net on bream" in " ".join(fit.warnings)


def test_depletion_is_not_taken_for_a_trend():
    biomass, rows = 1e4, []
    for year, effort in enumerate(np.r_[np.linspace(5, 400, 15), np.linspace(400, 100, 15)]):
        catch = 0.0
        for _ in range(100):
            catch += (taken := 1e-5 * effort * biomass)
            biomass += 0.005 * biomass * (1 - biomass / 1e4) - taken
        rows.append((1980 + year, effort, catch))
    result = lsjax.init(pd.DataFrame(rows, columns=["year", "effort", "catch"]))
    assert result.terms.set_index("series")["trends"]["fleet.stock"] == 0
    stock = result.model.to_dict()["stocks"]["stock"]
    assert stock["capacity"] * stock["peak"] * stock["growth"] / 2 == pytest.approx(1250, rel=0.1)


def dated(table):
    dates = [f"15/{3 * p:02}/{y}" for y, p in zip(table["year"], table["period"], strict=True)]
    return table.drop(columns=["year", "period"]).assign(Fecha=dates)


FRENCH = ["Année", "Trimestre", "Engin de pêche", "Espèce", "Effort (jours)", "Captures (kg)"]
SPANISH = ["AÑO", "trimestre", "arte", "especie", "días de pesca", "peso"]
FORMS = {
    "wide": wide_table,
    "units": lambda: wide_table().rename(columns={"bream_t": "bream (t)", "hake_t": "catch_hake"}),
    "totals": lambda: wide_table().assign(total=1.0, sst=20.0, remark=""),
    "French": lambda: long_table().set_axis(FRENCH, axis=1),
    "Spanish": lambda: long_table().set_axis(SPANISH, axis=1),
    "dates": lambda: dated(long_table()),
    "cpue": lambda: long_table().eval("cpue = catch / effort").drop(columns="catch"),
    "shuffled": lambda: long_table().sample(frac=1, random_state=0).assign(country="SN"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_model(form, plain):
    assert body(lsjax.init(FORMS[form]())) == plain


def test_rates_without_an_effort_are_indices_and_need_no_fleet():
    table = long_table().eval("cpue = catch / effort").drop(columns="effort")
    model = lsjax.init(table).model
    assert model._spec.indices == ("line", "net") and "strategies" not in model.to_dict()


def test_strata_in_several_columns_and_in_codes():
    table = pd.concat([wide_table().assign(zone=zone) for zone in (1, 2)])
    assert list(lsjax.init(table).model.to_dict()["tactics"])[:2] == ["line_1", "line_2"]


def test_yearly_rows_beside_quarterly_ones():
    table = long_table()
    nets = table[table["stratum"] == "net"].groupby(["year", "stratum", "stock"], as_index=False)
    mixed = pd.concat([table[table["stratum"] == "line"], nets.sum().assign(period=np.nan)])
    values = lsjax.init(mixed).model.parameters
    appeals = [values[f"tactics.{name}.appeal.sum.level"] for name in ("line", "net")]
    assert appeals[0] == pytest.approx(appeals[1], abs=0.1)


def test_an_index_without_catch_or_effort_frees_no_size():
    result = lsjax.init(pd.DataFrame({"year": range(2000, 2006), "cpue": [9, 8, 8, 6, 7, 5]}))
    assert not any("appeal" in path or "capacity" in path for path in result.model.free)
    assert "its size and its MSY mean nothing" in " ".join(result.notes)


def test_flags_name_what_cannot_be_guessed(tmp_path, cli):
    table = wide_table().set_axis(["y", "p", "who", "f", "a", "b"], axis=1).assign(z=3.0)
    write_csv(table, path := tmp_path / "t.csv")
    command = ["init", path, "--out", tmp_path / "m.toml"]
    assert "--year" in cli(*command).err
    command += ["--year", "y", "--period", "p"]
    assert "--stocks" in cli(*command).err
    flags = [
        "--effort",
        "f",
        "--stratum",
        "who",
        "--stocks",
        "a",
        "b",
        "--ignore",
        "n*",
        "--steps-per-year",
        6,
    ]
    found = cli(*command, *flags, "--json").json
    assert (found["stocks"], found["strata"], found["steps_per_year"]) == (2, 1, 6)


def test_model_finds_its_table_and_reads_it_the_same_way(tmp_path):
    (tmp_path / "a" / "data").mkdir(parents=True)
    path = tmp_path / "a" / "data" / "t.csv"
    long_table().to_csv(path, sep=":", decimal=",", index=False)
    lsjax.init(lsjax.TableFile(path, delimiter=":", decimal=","), out=tmp_path / "a/models/m.toml")
    shutil.move(tmp_path / "a", tmp_path / "b")
    text = (tmp_path / "b/models/m.toml").read_text()
    assert "# CHECK" in text
    assert tomllib.loads(text)["data"]["file"] == "../data/t.csv"
    assert lsjax.validate(tmp_path / "b/models/m.toml").observations == 8 * 4 * 6


def test_never_overwrites(tmp_path):
    (path := tmp_path / "m.toml").write_text("mine")
    with pytest.raises(lsjax.InputError, match="already exists"):
        lsjax.init(long_table(), out=path)
    assert path.read_text() == "mine"


def test_awkward_names_stay_names(tmp_path):
    strata = (
        "St. Louis",
        "St* Louis",
        "St_Louis",
        'a"\n[events.x]\n#',
        "outside",
        "<b>\x7f\u2028é",
    )
    table = long_table(years=2, strata=strata, stocks=("effort", "S. aurita", "=1+1", "'\\"))
    write_csv(table, tmp_path / "t.csv")
    lsjax.init(tmp_path / "t.csv", out=tmp_path / "m.toml")
    checked = lsjax.validate(tmp_path / "m.toml")
    assert (checked.strata, checked.stocks, checked.observations) == (6, 4, 8 * 6 * 5)
    assert "events" not in lsjax.load_model(tmp_path / "m.toml").to_dict()


def with_cell(column, value):
    table = long_table().astype({column: object})
    table.loc[5, column] = value
    return table


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (with_cell("catch", "12 kg"), "column 'catch'"),
        (with_cell("year", 20001), "jump from 2007 to 20001"),
        (long_table().assign(catch=0), "no row has both"),
        (long_table(years=1, steps=1), "single step"),
        (long_table().drop(columns="catch"), "--catch"),
        (pd.concat([long_table()] * 2), "would count twice"),
        (pd.concat([long_table(), long_table().eval("catch = catch + 1")]), "duplicate"),
        (
            long_table().rename(columns={"effort": "effort_a"}).assign(effort_b=1),
            "effort='effort_a'",
        ),
        (pd.DataFrame({"date": pd.date_range("2000", periods=30), "cpue": 1}), "one week"),
    ],
)
def test_refusals_leave_no_file(table, message, tmp_path):
    with pytest.raises(lsjax.InputError, match=message):
        lsjax.init(table, out=tmp_path / "m.toml")
    assert not list(tmp_path.iterdir())


AMOUNTS = st.sampled_from([0.0, np.nan, 1.0, 1e-9, 1e12]) | st.floats(1, 100)
NAMES = st.lists(st.text(min_size=1, max_size=4), min_size=2, max_size=2, unique=True)


@settings(max_examples=20)
@given(NAMES, NAMES, st.lists(AMOUNTS, min_size=72, max_size=72))
def test_any_table_gives_a_model_or_a_fault_of_the_table(strata, stocks, amounts):
    table = long_table(years=6, steps=2, strata=strata, stocks=stocks)
    table = table.assign(effort=np.repeat(amounts[:24], 2), catch=amounts[24:])
    try:
        files = {"the table"} if lsjax.init(table).free_parameters else set()
    except lsjax.InputError as error:
        files = {problem.file for problem in error.problems}
    assert files == {"the table"}


def test_pacific_starting_values_already_beat_the_mean(shared_data):
    starter = lsjax.init(shared_data / "wcpfc" / "monthly_region_settype.csv")
    assert starter.strata == 10
    series = lsjax.score(starter).series  # efforts keep their first level until drifts are fitted
    assert series.loc[~series["series"].str.endswith("effort"), "score"].mean() < 0.95
