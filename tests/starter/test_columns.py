"""What is guessed from the names of columns, and what `init` says of its guesses."""

import numpy as np
import pandas as pd
import pytest

import lsjax
from lsjax._starter.guesses.roles import guess_columns
from lsjax._tables.mapping import DataMapping
from lsjax._tables.read import read_table

NOT_STOCKS = [
    *("LatC1", "LonC1", "lat5", "Longitude", "long", "x", "start_lat", "latdd", "easting"),
    *("area_code", "FAOArea", "ices_rect", "QuadID", "zone", "GearCode", "Unnamed: 0", "day"),
    *("no_vessels", "NumBoats", "nb_pirogues", "crew", "kw_days", "HoursFished", "nhooks"),
]


def table(*columns, **fixed):
    random = np.random.default_rng(0)
    values = {column: random.uniform(10, 90, 12).round(1) for column in columns}
    return pd.DataFrame({"year": range(2000, 2012), **values, **fixed})


def guessed(frame):
    return guess_columns(read_table(frame), DataMapping()).mapping


def test_only_stocks_are_stocks():
    stocks = ["tuna", "long_rough_dab", "longfin", "lates", "cod_area4_t", "whiting", "nototenia"]
    assert list(guessed(table("effort", *NOT_STOCKS, *stocks)).stocks.values()) == stocks


def test_a_table_with_no_catch_is_refused_as_such():
    with pytest.raises(lsjax.InputError, match="has no catch"):
        guessed(table("effort", *NOT_STOCKS))


@pytest.mark.parametrize(
    "name",
    ["NumSets", "nb_jour_peche", "NHooks", "numsets", "daysfished", "DíasPesca", "hrs", "n_trips"],
)
def test_effort_is_recognised_and_an_empty_one_passed_over(name):
    frame = table(name, "jour", "vessels", "catch", nb_sorties=0, effort=np.nan)
    assert guessed(frame).effort == name


def test_an_error_names_the_only_effort_if_it_is_empty():
    with pytest.raises(lsjax.InputError, match="only 0 or nothing in 'nb_sorties'"):
        guessed(table("catch", nb_sorties=0))


def test_an_error_says_what_a_column_was_taken_for():
    frame = table("tuna", NumSets=[-1, *range(11)])
    with pytest.raises(lsjax.InputError, match="'NumSets' was taken for the effort: --effort"):
        lsjax.init(frame)
    with pytest.raises(lsjax.InputError) as raised:
        lsjax.init(frame, effort="NumSets")
    assert "taken for" not in str(raised.value)


def test_init_says_which_names_it_merged_and_which_look_alike():
    lines = table("effort", "catch", gear=["line", "LINE"] * 6)
    notes = " ".join(lsjax.init(pd.concat([lines, lines.assign(gear="line.")])).notes)
    assert "one name: 'line' and 'LINE'" in notes and "'LINE' and 'line.'" in notes
    with pytest.raises(lsjax.InputError, match="one name: 'GNs' and 'GNS'"):
        lsjax.init(pd.concat([lines.assign(gear="GNs"), lines.assign(gear="GNS")]))
