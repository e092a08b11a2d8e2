import json
from itertools import permutations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lsjax
from lsjax._methods.pcaiv.permutation import free_moments, stratified_moments

REFERENCE = Path(__file__).with_name("pcaiv_reference")
FROM_R = json.loads((REFERENCE / "values.json").read_text())
FACTORS = ["port", "year", "month"]


def run(data, **options):
    usual = {"factors": FACTORS, "variables": list("abcd"), "transform": "log1p", "replicates": 0}
    return lsjax.pcaiv(data, **usual | options)


@pytest.fixture
def table():
    return pd.read_csv(REFERENCE / "balanced.csv")


@pytest.mark.parametrize("case", ["balanced", "unbalanced", "unscaled"])
def test_agrees_with_ade4(case):
    path = REFERENCE / ("unbalanced.csv" if case == "unbalanced" else "balanced.csv")
    result = run(path, scale=case != "unscaled", supplementary="wind")
    inertia = result.inertia.set_index("term")
    for term, expected in FROM_R[case]["terms"].items():
        first = "term == @term and component == 1"
        loadings, scores = result.loadings.query(first), result.scores.query(first)["score"]
        sign = np.sign(scores @ expected["scores"])
        eigenvalues = result.eigenvalues.query("term == @term")["eigenvalue"]
        assert inertia.loc[term, "degrees_of_freedom"] == expected["freedom"]
        assert_allclose(eigenvalues, expected["eigenvalues"], rtol=1e-8)
        assert_allclose(sign * scores, expected["scores"], rtol=0, atol=1e-8)
        assert_allclose(sign * loadings["loading"][:4], expected["loadings"], rtol=0, atol=1e-8)
        assert_allclose(sign * loadings["correlation"].iloc[4], expected["wind"], rtol=1e-8)
    assert inertia["share"].drop("total").sum() == pytest.approx(1)
    assert result.balanced == (case != "unbalanced")
    assert any("unbalanced" in note for note in result.notes) != result.balanced

    alone = run(path, scale=case != "unscaled", factors="month").eigenvalues
    assert_allclose(alone.query("term == 'month'")["eigenvalue"], FROM_R[case]["month_alone"], 1e-8)
    rows = result.rows
    aicc = rows * FROM_R[case]["log_determinant"] + rows / (rows - 11) * 4 * (rows + 6)
    found = result.models.set_index("model").loc["port + P2(year) + H1(month)"]
    assert found["aicc"] == pytest.approx(aicc, rel=1e-8)


@pytest.mark.parametrize(
    ("rows", "columns"), [(2, 1), (3, 2), (4, 1), (5, 3), (6, 2), (7, 2), (7, 4)]
)
def test_free_moments_equal_enumeration(rows, columns):
    random = np.random.default_rng(rows)
    x, y = (m - m.mean(axis=0) for m in random.exponential(size=(2, rows, columns)))
    values = ((x.T @ y[np.array(list(permutations(range(rows))))]) ** 2).sum(axis=(1, 2))
    expected = [values.mean(), values.var(), ((values - values.mean()) ** 3).mean()]
    assert_allclose(free_moments(x, y), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("sizes", [(4, 4), (5, 3, 1), (2, 2, 2, 3, 3, 2, 2)])
def test_stratified_moments_equal_enumeration(sizes):
    random = np.random.default_rng(0)
    stratum = np.repeat(np.arange(len(sizes)), sizes)
    x, y = (
        (frame - frame.groupby(stratum).transform("mean")).to_numpy()
        for frame in (pd.DataFrame(random.exponential(size=(len(stratum), n))) for n in (2, 3))
    )
    each = [permutations(np.flatnonzero(stratum == index)) for index in range(len(sizes))]
    orders = np.array([np.concatenate(order) for order in product(*each)])
    values = ((x.T @ y[orders]) ** 2).sum(axis=(1, 2))
    assert_allclose(stratified_moments(x, y, stratum), [values.mean(), values.var()], rtol=1e-9)


def test_sampled_and_moment_tests_agree(table):
    table[list("abcd")] = np.random.default_rng(1).normal(size=(60, 4))
    table["a"] += 30 * (table["port"] == "north")
    tests = run(table, transform="none", replicates=3000).tests.set_index(["factor", "shuffled"])
    assert (tests.loc["port", "p_sampled"] == 1 / 3001).all()
    assert tests.loc[("month", "freely"), "mean"] == pytest.approx(5 / 59)
    assert_allclose(tests["p_beta"], tests["p_sampled"], atol=0.04)
    free = tests.xs("freely", level="shuffled")
    assert_allclose(free["p_pearson"], free["p_sampled"], atol=0.03)


def test_aicc_finds_the_model_that_made_the_data():
    table = pd.DataFrame(product("NS", range(2000, 2012), range(1, 13)), columns=FACTORS)
    random = np.random.default_rng(0)
    north, season = table["port"] == "N", np.cos(np.pi * table["month"] / 3)
    signal = np.column_stack([north, (table["year"] - 2005) ** 2 / 10, season, north * season])
    table[list("abcd")] = signal @ random.normal(size=(4, 4)) + random.normal(0, 0.3, (288, 4))
    result = run(table, transform="none")
    assert result.best_model == "port + P2(year) + H2(month) + port x H2(month)"
    assert list(result.model_inertia["degrees_of_freedom"]) == [1, 2, 4, 4, 276]
    assert result.model_inertia["inertia"].sum() == pytest.approx(4)
    assert result.agreement["with_model"].min() > 0.8


def test_all_the_components_rebuild_the_table(table):
    result = run(table, components=4)
    assert_allclose(
        result.reconstruction["from_components"], np.log1p(table[list("abcd")]).T.stack()
    )
    seasonal = result.effects.query("term == 'month' and variable == 'a'")["effect"]
    logged = np.log1p(table["a"])
    assert_allclose(seasonal, logged.groupby(table["month"]).transform("mean") - logged.mean())


def test_a_long_shuffled_table_gives_the_same_answer(table):
    long = table.melt(FACTORS, list("abcd"), "stock", "catch").sample(frac=1, random_state=0)
    result = run(long, variables=None, spread="stock")
    assert result.variables == ["catch.a", "catch.b", "catch.c", "catch.d"]
    pd.testing.assert_frame_equal(result.inertia, run(table).inertia)
    assert run(long.iloc[1:], variables=None, spread="stock").rows_left_out == 3
    with pytest.raises(lsjax.InputError, match="earlier row has the same"):
        run(pd.concat([long, long.head(1)]), variables=None, spread="stock")


def test_many_variables_are_read_without_a_warning():
    values = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 120))).add_prefix("stock")
    result = lsjax.pcaiv(values.assign(site=list("abc") * 4), factors="site", replicates=0)
    assert len(result.variables) == 120


def test_what_is_left_out_is_counted(table):
    table.loc[3, "a"] = table.loc[7, "year"] = np.nan
    result = run(
        table.assign(flat=0.1, remark="fine", twice=table["b"]), variables=None, transform="none"
    )
    assert result.left_out.to_numpy().tolist() == [[4, "a missing value"], [8, "a missing level"]]
    assert result.rows == 58
    assert result.best_model is None
    for said in ("never vary: flat", "numbers: remark", "unbalanced", "AICc is undefined"):
        assert said in " ".join(result.notes)


def test_a_test_that_cannot_be_made_gives_no_p_value(table):
    result = run(table.query("port == 'north' and month == 2"), factors="year", replicates=9)
    assert result.tests.filter(like="p_").isna().all(axis=None)
    assert "no shuffle changes" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.head(3), {}, "too few rows"),
        (lambda t: t.assign(year=["2OO1", *t["year"][1:]]), {}, "row 1, column 'year'"),
        (lambda t: t.assign(port=""), {}, "column 'port': it is empty"),
        (lambda t: t.head(30), {}, "'port' has only one level"),
        (lambda t: t.assign(coast=t["port"]), {"factors": ["port", "coast"]}, "singular.*'coast'"),
        (lambda t: t.assign(a=t["a"].mask(t.index == 4, 0)), {"transform": "log"}, "row 5.*log1p"),
        (lambda t: t.assign(a=np.inf), {}, "row 1"),
        (lambda t: t, {"factors": ["prot"]}, "Did you mean 'port'"),
        (lambda t: t, {"factors": None}, "--factors"),
        (lambda t: t, {"supplementary": "a"}, "named twice"),
        (lambda t: t, {"harmonic": "port"}, "levels are numbers"),
    ],
)
def test_mistakes_name_their_cause(table, change, options, message):
    with pytest.raises(lsjax.InputError, match=message):
        run(change(table), **options)


@pytest.mark.parametrize("seed", range(6))
def test_parts_of_any_design_are_orthogonal_and_add_up(seed):
    random = np.random.default_rng(seed)
    rows = random.integers(10, 40)
    table = pd.DataFrame(random.integers(1, 4, (rows, 3)), columns=FACTORS)
    table[list("abcd")] = random.exponential(size=(rows, 4))
    result = run(table)
    parts = np.stack(result.effects.query("variable == 'a'").groupby("term")["effect"].agg(list))
    assert_allclose(np.triu(parts @ parts.T, 1), 0, atol=1e-9)
    assert_allclose(parts.sum(axis=0), np.log1p(table["a"]) - np.log1p(table["a"]).mean())
    assert result.inertia["degrees_of_freedom"][:-1].sum() == rows - 1


def test_command(cli, tmp_path, table):
    table.rename(columns={"port": "term", "a": "<b>$a"}).to_csv(tmp_path / "in.csv", index=False)
    flags = ["--variables", "<b>$a", "b", "--no-scale", "--replicates", 9, "--json"]
    out = tmp_path / "out"
    found = cli(
        "pcaiv", tmp_path / "in.csv", "--factors", "term", "month", *flags, "--out", out
    ).json
    assert found["inertia"][-1]["inertia"] == pytest.approx(table[["a", "b"]].var(ddof=0).sum())
    assert "<b>$a" not in (out / "report.html").read_text()
    assert len(list(out.glob("*.png"))) == 4


def test_pacific_data(shared_data):
    path = shared_data / "wcpfc" / "monthly_region_settype.csv"
    options = {"variables": ["sets", "skipjack_t"], "spread": "set_type"}
    result = run(path, factors=["region", "year", "month"], **options)
    assert list(result.inertia["degrees_of_freedom"]) == [1, 34, 11, 34, 11, 374, 374, 839]
    assert result.inertia["inertia"][:-1].sum() == pytest.approx(10)
