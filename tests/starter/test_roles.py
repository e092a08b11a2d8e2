"""A column takes its role from a flag or a listed name, and in no other way. All is synthetic."""

import re
import shlex
import tomllib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lsjax
from lsjax._starter.roles.synonyms import SYNONYMS, meaning

YEARS = np.arange(2001, 2009)
TRAWL, LINE = 100.0 + 7 * np.arange(8) ** 2, 20.0 + 3 * np.arange(8)
SOLE = np.array([310.0, 95, 12, 160, 41, 270, 8, 77])
TOTAL = TRAWL.sum() + LINE.sum()


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(name="t.csv", **columns):
    pd.DataFrame(columns).to_csv(name, index=False)
    return name


def totals(*files, **flags):
    table = lsjax.tidy(*files, **flags).table
    return table.drop_duplicates(["year", "stratum"])["effort"].sum(), table["catch"].sum()


def readings(cli, *files):
    """Pastes each command of a refusal, and gives the table that it writes."""
    run = cli("tidy", *files, "--out", "it's.csv")
    assert run.code == 2
    for line in re.findall(r"^  lsjax (.*)", run.err, re.MULTILINE):
        if cli(*shlex.split(line)).code == 0:
            yield pd.read_csv("it's.csv")
            Path("it's.csv").unlink()


NAMES = {
    "catch": "total_catch, TotalCatch, Captures (kg), sum_landings, Catch (1000 t), kg, cod_t",
    "effort": "NumSets, nb_jour_peche, NHooks, DíasPesca, n_trips, trip_hours, kW days",
    "cpue": "CPUE (kg/day), cpue_trawl, kg_h, catch_rate, catch per trip, nominal_cpue",
    "index": "index2, Index (kg/tow), index_ibts, survey_biomass, abundance index",
    "time_of_year": "year.index1, time_index2, timing, survey_year",
    "stratum": "regulated.gear, Engin de pêche, GearCode, métier",
}


@pytest.mark.parametrize("role", NAMES)
def test_names_are_folded(role):
    assert {meaning(name).role for name in NAMES[role].split(", ")} == {role}


def test_a_word_inside_a_name_gives_no_role():
    others = "upwelling_index price_index cpue_lower log_cpue landing_site catch_type effort_code "
    others += "mean_weight price_per_kg tac_t chla target_species year_built days_per_trip t"
    assert [name for name in others.split() if meaning(name).role in SYNONYMS] == []


def test_the_docs_print_every_listed_word():
    manual = (Path(__file__).parents[2] / "docs" / "tables.md").read_text("utf-8")
    words = {word for lines in SYNONYMS.values() for line in lines for word in line.split()}
    assert words - set(re.findall(r"\w+", manual)) == set()


@pytest.mark.parametrize("name", ["log.csv", "effort.csv", "cpue.csv"])
def test_covariates_and_a_files_name_change_nothing(name):
    others = {"total": TRAWL + LINE, "TAC_t": 500, "chla": SOLE, "cod_t_upper": 2 * TRAWL}
    file = written(name, year=YEARS, gear="trap", effort=3, cod_t=TRAWL, dab_t=LINE, **others)
    assert totals(file) == (24, TOTAL)


@pytest.mark.parametrize("verb", [lsjax.tidy, lsjax.init])
@pytest.mark.parametrize(
    "columns",
    [
        {"days": SOLE, "cod": TRAWL, "turbidity": LINE},
        {"days": SOLE, "cod_t": TRAWL, "turbidity": LINE},
        {"days": SOLE, "cod_t": TRAWL, "dab_t": LINE, "both_t": TRAWL + LINE},
        {"days": SOLE, "catch_NW": TRAWL, "catch_SE": LINE},
        {"days": SOLE, "hours": LINE, "catch": TRAWL},
        {"days": SOLE, "catch_t": TRAWL, "catch_kg": 1000 * TRAWL},
        {"trawl": TRAWL, "trawl_cv": 0.1, "survey": SOLE},
        {"trawl_t": TRAWL, "line_t": LINE, "index": SOLE},
        {"catch": TRAWL, "catch_recreational": LINE, "index": SOLE},
        {"catch": TRAWL, "cpue": LINE, "standardised_cpue": SOLE},
        {"catch": TRAWL, "ibts": SOLE, "ibts_cv": 0.2},
    ],
)
def test_what_is_unclear_is_refused_with_a_command(verb, columns):
    with pytest.raises(lsjax.InputError, match=rf"cannot tell.*\n  lsjax {verb.__name__} t.csv --"):
        verb(written(year=YEARS, **columns))


def test_each_command_of_a_refusal_gives_its_reading(cli):
    file = written("a b.csv", year=YEARS, days=3, cod_t=TRAWL, dab=LINE)
    assert [x["catch"].sum() for x in readings(cli, file)] == [TRAWL.sum(), TOTAL]
    file = written("$c.csv", year=YEARS, trawl=TRAWL, trawl_cv=0.1, survey=SOLE)
    assert [(x["catch"].sum(), x["cpue"].sum()) for x in readings(cli, file)] == [
        (TRAWL.sum(), SOLE.sum()),
        (0, SOLE.sum()),
    ]
    files = written("a.csv", year=YEARS, catch=TRAWL), written("b.csv", year=YEARS, ibts=SOLE)
    assert next(readings(cli, *files))["cpue"].sum() == SOLE.sum()


def test_init_prints_its_own_commands(cli):
    file = written(year=YEARS, days=LINE, cod_t=TRAWL, turbidity=TRAWL[::-1])
    run = cli("init", file, "--resilience", "low", "--out", "m.toml")
    command = shlex.split(run.err.splitlines()[1])
    assert run.code == 2 and "low" in command and cli(*command[1:]).code == 0
    assert list(tomllib.loads(Path("m.toml").read_text())["stocks"]) == ["cod"]


def test_the_result_gives_each_columns_role():
    more = dict(trips=0, sst=SOLE, port="A")
    file = written(year=YEARS, gear="net", days=LINE, cod_t=TRAWL, **more)
    expected = [
        ["year", "year", "name"],
        ["gear", "stratum", "flag"],
        ["days", "effort", "name"],
        ["cod_t", "catch of cod", "name"],
        ["trips", "not used", "only 0 or nothing"],
        ["sst", "not used", ""],
        ["port", "summed over", ""],
    ]
    for verb in (lsjax.tidy, lsjax.init):
        assert verb(file, stratum="gear").columns.to_numpy()[:, -3:].tolist() == expected


def surveys(**changes):
    """As SPiCT's users keep them."""
    late = np.where(YEARS > 2003, 1, np.nan)
    columns = {"year": YEARS, "total_catch": TRAWL, "year.index1": YEARS + 0.125, "index1": SOLE}
    columns |= {"year.index2": late * YEARS + 0.875, "index2": late * LINE}
    return written(**columns | {"index1_variance": (0.3 * SOLE) ** 2} | changes)


def test_surveys_give_their_values_errors_and_times_to_a_model():
    table = lsjax.tidy(surveys()).table
    found = table.groupby("stratum")[["catch", "cpue", "cv"]].sum().round(9)
    assert found.T.to_dict("list") == {
        "fleet": [TRAWL.sum(), 0, 0],
        "index1": [0, SOLE.sum(), 2.4],
        "index2": [0, LINE[3:].sum(), 0],
    }
    direct, tidied = (lsjax.init(own).model.to_dict() for own in (surveys(), table))
    assert [x.get("time_of_year") for x in direct["tactics"].values()] == [None, 0.125, 0.875]
    assert (direct["tactics"], direct["stocks"]) == (tidied["tactics"], tidied["stocks"])


def test_a_survey_has_the_year_of_its_own_time():
    file = surveys(**{"year.index1": YEARS + 2.125})
    assert lsjax.tidy(file).table.query("stratum == 'index1'")["year"].tolist() == [*YEARS + 2]
    with pytest.raises(lsjax.InputError, match="lsjax tidy"):
        lsjax.init(file)
    file = surveys(**{"year.index1": [np.nan, *YEARS[1:] + 0.125]})
    assert lsjax.tidy(file).table["cpue"].count() == 13
    survey = written("s.csv", year=YEARS + 0.75, index=SOLE)
    table = lsjax.tidy(written(year=YEARS, catch=TRAWL), survey).table.dropna(subset="cpue")
    assert table[["year", "time_of_year"]].to_numpy().tolist() == [[x, 0.75] for x in YEARS]


@pytest.mark.parametrize("flag", [["ibts", "bts"], ["ibts,bts"]])
def test_cpue_takes_several_columns(cli, flag):
    file = written(year=YEARS, catch=TRAWL, ibts=SOLE, bts=LINE, bts_cv=0.2)
    assert cli("init", file, "--cpue", *flag, "--out", "m.toml").code == 0
    indices = tomllib.loads(Path("m.toml").read_text())["data"]["indices"]
    assert indices == {"ibts": {"cpue": "ibts"}, "bts": {"cpue": "bts", "cv": "bts_cv"}}
    assert lsjax.validate("m.toml").observations == 16


def test_an_index_beside_efforts_is_one_series_and_makes_no_catch():
    rows = dict(year=YEARS.repeat(2), gear=["net", "line"] * 8, days=5, index=SOLE.repeat(2))
    table = lsjax.tidy(written(**rows, catch=np.c_[TRAWL, LINE].ravel())).table
    assert (table["catch"].sum(), table["cpue"].sum()) == (TOTAL, SOLE.sum())
    starter = lsjax.init(written(year=YEARS, days=LINE, catch=TRAWL, survey=SOLE))
    assert starter.model._spec.indices == ("survey",)


def test_a_surveys_hauls_are_no_effort_and_a_standardised_cpue_no_catch(cli):
    files = written(year=YEARS, catch=TRAWL), written("s.csv", year=YEARS, hauls=LINE, cpue=SOLE)
    assert [(x["effort"].sum(), x["catch"].sum()) for x in readings(cli, *files)] == [
        (0, TRAWL.sum())
    ]
    with pytest.raises(lsjax.InputError, match="has no catch"):
        totals(written(year=YEARS, days=LINE, standardised_cpue=SOLE))


def test_fleets_may_have_a_column_each():
    efforts = dict(effort_spain=SOLE, effort_morocco=LINE)
    file = written(year=YEARS, **efforts, catch_spain=TRAWL, catch_morocco=LINE)
    assert totals(file) == (SOLE.sum() + LINE.sum(), TOTAL)


@pytest.mark.parametrize("divider", [{"id": range(48)}, {"quality_band": [*"ABA"] * 16}])
def test_effort_that_may_repeat_has_two_readings(cli, divider):
    rows = dict(species=["redfin", "redfin", "bluegill"] * 16, catch=np.arange(48) % 7 + 1.5)
    file = written(year=YEARS.repeat(6), days=np.tile([10, 14], 8).repeat(3), **rows, **divider)
    found = [x.drop_duplicates("year")["effort"].sum() for x in readings(cli, file)]
    assert (found[0], found[-1]) == (192, 576)


def test_a_file_without_the_column_of_codes_is_refused():
    old = written("old.csv", year=2001, Code=[2, 101], catch=[1, 5])
    new = written("new.csv", year=2002, SpeciesEffort=[2, 101], catch=[1, 5])
    with pytest.raises(lsjax.InputError, match=r"new\.csv.*no column 'Code'"):
        lsjax.tidy(old, new, effort="Code=2")


def test_coded_rows_of_a_class_without_effort_do_not_raise_the_cpue():
    rows = {"size_class": ["large", "large", "small"], "item": ["days", "redfin", "redfin"]}
    table = lsjax.tidy(written(year=2001, gear="net", **rows, amount=[10, 20, 180])).table
    assert dict(table[["stratum", "catch"]].to_numpy()) == {"net": 20, "net_no_effort": 180}


def test_a_hint_can_be_pasted_in_a_shell(cli):
    import rdata

    frame = pd.DataFrame({"year": YEARS * 1.0, "effort": 3.0, "catch": TRAWL})
    rdata.write_rda(Path("t.rda"), {"book": {"fish": frame, "crab": frame}})
    assert f"--sheet {shlex.quote('book$fish')} " in cli("init", "t.rda", "--out", "m.toml").err


DECOYS = {
    "line": lambda t, r: np.arange(len(t)) + 1,
    "id": lambda t, r: r.permutation(len(t)) + 5000,
    "entry": lambda t, r: [f"E{row}" for row in range(len(t))],
    "item_no": lambda t, r: t.groupby(["year", "gear"]).cumcount() + 1,
    "catch_quota": lambda t, r: r.integers(500, 900, len(t)),
    "allowed": lambda t, r: (t["year"] % 7 + 1) * 130,
    "cv": lambda t, r: r.uniform(0.1, 0.4, len(t)),
    "days_sd": lambda t, r: r.uniform(1, 4, len(t)),
    "everything_t": lambda t, r: t["sum"],
    "price": lambda t, r: r.uniform(1, 4, len(t)),
    "main species": lambda t, r: r.choice(["", "cod"], len(t)),
    "remark": lambda t, r: r.choice(["", "checked"], len(t)),
}
FILE_NAMES = ["log", "effort", "catch", "cpue", "se", "trips", "index", "landings", "cv"]


def disguised(seed):
    """A clean table with decoys, in files with misleading names. Also gives its totals."""
    random = np.random.default_rng(seed)
    keys = pd.MultiIndex.from_product([YEARS, ["line", "net"]], names=["year", "gear"])
    stocks = ["cod_t", "dab_t", "ray_t"]
    table = pd.DataFrame(random.gamma(3, 40, (16, 3)).round(1), keys, stocks).reset_index()
    table = table.assign(days=random.integers(5, 90, 16), sum=table[stocks].sum(axis=1))
    expected, catches = (table["days"].sum(), table["sum"].sum()), stocks
    if random.random() < 0.5:
        table = table.melt(["year", "gear", "days", "sum"], stocks, "species", "catch")
        table, catches = table.sort_values(["year", "gear"]), ["species", "catch"]
    decoys = list(random.choice(list(DECOYS), random.integers(4), replace=False))
    table = table.assign(**{x: DECOYS[x](table, random) for x in decoys}).drop(columns="sum")
    parts = [
        [table],
        [table[table["year"] < 2005], table[table["year"] >= 2005]],
        [table[["year", "gear", "days"]].drop_duplicates(), table.drop(columns="days")],
        [
            table.drop(columns=catches).drop_duplicates(["year", "gear"]),
            table[["year", "gear", *catches]],
        ],
    ][random.integers(4)]
    names = random.choice(FILE_NAMES, len(parts), replace=False)
    return [written(f"{x}.csv", **part) for x, part in zip(names, parts, strict=True)], expected


def test_decoys_names_and_splits_give_the_same_totals_or_a_refusal():
    read = 0
    for seed in range(25):
        files, expected = disguised(seed)
        with suppress(lsjax.InputError):
            assert totals(*files) == pytest.approx(expected), seed
            read += 1
    assert read >= 14
