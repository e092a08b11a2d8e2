import jax
import numpy as np
import pytest

import lsjax
from lsjax._engine.runtime import computing
from lsjax._trust.find_break.dated import Moving, at_date, dated_problem
from tests import one_stock
from tests.trust.fisheries import (
    DROP,
    DROPPED,
    SEARCH,
    coast,
    dropped_data,
    dropped_fit,
    steady_folder,
)


def test_finds_the_date_and_the_amount():
    years = {"first": 2007, "last": 2009}
    result = lsjax.find_break(dropped_fit(), target=DROPPED, by="period", **years, **SEARCH)
    assert (result.year, result.period, result.improves) == (2008, 3, True)
    assert result.amount == pytest.approx(0.4, rel=0.05)
    assert result.criterion_without_break == pytest.approx(dropped_fit().criterion, rel=1e-3)
    assert (len(result.dates), result.dates["equally_good"].sum()) == (12, 1)
    best = coast(events={"break": DROP}).with_values(result.parameters)
    assert lsjax.score(best, dropped_data()).criterion == pytest.approx(result.criterion)


@pytest.mark.parametrize(
    ("event", "key"),
    [
        ({"target": "stocks.*.price", "multiply": 2.0, "periods": [1, 4], "until": 2012}, "from"),
        ({"target": "tactics.net.open", "set": False}, "until"),
    ],
)
def test_each_lane_scores_as_the_model_with_its_date(event, key):
    def model(date):
        # A later event with a mask of its own must stay where it is.
        later = {"target": "stocks.sole.price", "add": 0.5, "from": 2005}
        return coast(events={"moved": event | {key: date}, "later": later})

    spec, dates = model(2010)._spec, [[2003, 4], [2009, 1]]
    moving = Moving("moved", spec.raw["events"]["moved"], 4)
    problem = dated_problem(spec, dropped_fit()._solution.observations, moving)
    lanes = [at_date(problem, moving, 4 * year + part - 1).targets for year, part in dates]
    targets = jax.tree.map(lambda *own: np.concatenate(own, axis=-1), *lanes)
    point = problem.space.coordinates(np.tile(problem.model_values, (2, 1)), inside=False)
    with computing():
        found = jax.jit(lambda f: f(point, np.zeros(2), targets)[0])(problem.objective)
    expected = [lsjax.score(model(date), dropped_data()).criterion for date in dates]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one"),
        ({"event": "drop"}, "no event 'drop'"),
        ({"target": "stocks.sol.price"}, "Did you mean 'sole'"),
        ({"target": DROPPED, "first": 2010, "last": 2005}, "no date to try"),
        ({"target": DROPPED, "last": 2050}, "from 2000 to"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(lsjax.InputError, match=message):
        lsjax.find_break(dropped_fit(), **options)


def test_a_fit_with_process_error_gives_those_errors_among_its_parameters():
    fit, survey = (
        lsjax.fit(one_stock.model(), one_stock.table(), starts=2),
        "tactics.*.catches.*.catchability",
    )
    found = lsjax.find_break(fit, target=survey, first=2008, last=2008, starts=1).parameters
    for path in (f"stocks.cod.deviations.{year}" for year in one_stock.YEARS):
        assert found[path] == pytest.approx(fit.parameters[path], abs=one_stock.PROCESS_SD)


def test_an_event_whose_amount_is_fixed_keeps_it():
    fit = lsjax.fit(
        coast(events={"break": DROP | {"from": 2003}}), dropped_data(), starts=2, **SEARCH
    )
    result = lsjax.find_break(fit, event="break", starts=1, **SEARCH)
    assert result.year in (2008, 2009)
    assert set(result.dates["amount"]) == {0.4}
    assert result.dates["year"].tolist() == list(range(2001, 2016))


def test_command_gives_no_date_when_nothing_broke(cli, tmp_path):
    folder = steady_folder(tmp_path / "fit")
    options = ("--target", DROPPED, "--first", 2003, "--last", 2005, "--batch-size", 8, "--json")
    printed = cli("find-break", folder, *options).json
    assert (printed["improves"], printed["year"]) == (False, None)
    assert "date of a break" in (folder / "report.html").read_text()
