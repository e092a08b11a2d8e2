import io

import numpy as np
import pandas as pd
import pytest

from lsjax import InputError
from lsjax._tables.mapping import DataMapping
from lsjax._tables.observations import Frame, read_observations, to_long
from lsjax._tables.write import write_csv

FRAME = Frame(1990, 1991, 12, {"n_line": ("cod", "hake"), "n_net": ("cod",)}, ("cod", "hake"))
HEADER = "year,period,stratum,stock,effort,catch\n"
LONG = HEADER + "1990,2,n_line,cod,4,2\n1990,2,n_line,hake,4,1\n1991,8,n_net,cod,5,10\n"
EXPECTED = [
    [1990, 2, "n_line", "cod", 4, 2, 0.5],
    [1990, 2, "n_line", "hake", 4, 1, 0.25],
    [1991, 8, "n_net", "cod", 5, 10, 2],
]


def read(text, frame=FRAME, **mapping):
    table = pd.read_csv(io.StringIO(text), dtype=str)
    return read_observations(table, DataMapping(**mapping), frame)


@pytest.mark.parametrize(
    ("text", "mapping"),
    [
        (LONG, {}),
        ("Année,Mois,Strate,Sorties,COD,Hake\n1991,août,N_NET ,5,10,\n1990,févr.,n_line,4,2,1", {}),
        (
            "fecha,zone,gear,sets,c,h\n1990-02-11,n,line,4,0.5,0.25\n1991-08-31,n,net,5,2,0",
            {"stratum": ["zone", "gear"], "effort": "sets", "values": "cpue"}
            | {"stocks": {"cod": "c", "hake": "h"}},
        ),
        (
            "year,month,stratum,stock,catch,cpue\n"
            "1990,2,n_line,cod,2,0.5\n1990,2,n_line,hake,1,\n1991,8,n_net,cod,10,2",
            {},
        ),
        (
            LONG.replace("hake,4", "merlu,") + ",,Total,cod,9,12\n1990,2,n_line,other_fish,4,1",
            {"rename": {"Merlu": "hake"}, "ignore": ["total", "oth*fish"]},
        ),
    ],
)
def test_every_form_gives_one_table(text, mapping):
    assert read(text, **mapping).table.to_numpy().tolist() == EXPECTED


def test_one_stratum_and_one_stock_need_no_column():
    frame = Frame(1990, 1991, 12, {"all": ("cod",)}, ("cod",))
    table = read("year,effort,catch\n1990,2,3", frame).table
    assert table.to_numpy().tolist() == [[1990, 0, "all", "cod", 2, 3, 1.5]]


def test_what_is_left_out_is_counted_and_the_rest_reads_back(tmp_path):
    extra = "1980,1,n_net,cod,1,1\n1990,3,n_net,cod,0,7\n1990,4,n_net,hake,3,1\n1990,5,n_net,cod,,"
    found = read(LONG + extra)
    for words in ("1 row outside", "1 value of catch with zero", "hake in n_net", "1 row with no"):
        assert words in " ".join(found.notes)
    rows = found.table.set_index("period")
    assert np.isnan(rows.loc[3, "cpue"])
    assert rows.loc[4, ["stock", "effort"]].tolist() == ["", 3]
    write_csv(to_long(found), tmp_path / "long.csv")
    again = read_observations(tmp_path / "long.csv", DataMapping(), FRAME)
    pd.testing.assert_frame_equal(again.table, found.table, check_exact=True)


def test_yearly_totals_under_a_date_are_pointed_out():
    frame = Frame(1990, 1992, 12, {"all": ("cod",)}, ("cod",))
    text = "date,effort,catch\n" + "".join(f"{year}-01-01,1,1\n" for year in (1990, 1991, 1992))
    assert "12 steps apart" in read(text, frame).notes[0]


def test_all_mistakes_at_once():
    extra = [
        "1990,3,n_lin,cod,1,1",
        "1990,3,n_line,cdo,1,1",
        "1991,8,n_net,cod,5,10",
        "1991,8,n_net,hake,6,0",
        "1990,4,n_line,cod,1,-1",
        "1990,,n_net,cod,inf,1",
    ]
    with pytest.raises(InputError) as caught:
        read(LONG + "\n".join(extra))
    for pattern in (
        "row 4.*Did you mean 'n_line'.*ignore",
        "row 5.*no stock 'cdo'",
        "row 6.*duplicate of row 3",
        "row 7.*differs from that in row 3",
        "row 8.*negative",
        "row 9.*infinite",
        "row 9.*mixes yearly",
    ):
        caught.match(pattern)
    assert len(caught.value.problems) == 7


@pytest.mark.parametrize(
    ("text", "mapping", "message"),
    [
        (HEADER + "1990,13,n_net,cod,1,1", {}, "13 is not a period from 1 to 12"),
        (HEADER + "1990.5,1,n_net,cod,1,1", {}, "not a year"),
        (HEADER + "1980,1,n_net,cod,1,1", {}, "no usable row.*outside the model's years"),
        (HEADER + "1990,1,n_net,,1,1", {}, "a catch but no stock"),
        (LONG.replace("period", "quarter"), {}, "in 4, but the model has 12"),
        (LONG.replace("stock", "fish"), {}, "no column 'stock'"),
        (LONG, {"effort": "efort"}, "Did you mean 'effort'"),
        (LONG, {"ignore": ["*"]}, "no usable row"),
        (LONG, {"rename": {"a": "cood"}}, "data.rename.a.*Did you mean 'cod'"),
        ("year,stratum,effort,cod_t\n1990,n_net,1,1", {}, "no column holds catches"),
    ],
)
def test_mistakes(text, mapping, message):
    with pytest.raises(InputError, match=message):
        read(text, **mapping)


def test_pacific_table_keeps_its_totals(shared_data):
    path = shared_data / "wcpfc" / "monthly_region_settype.csv"
    raw = pd.read_csv(path)
    strata = dict.fromkeys(raw["region"] + "_" + raw["set_type"], ("skipjack",))
    stocks = {"skipjack": "skipjack_t"}
    mapping = DataMapping(stratum=["region", "set_type"], effort="sets", stocks=stocks)
    table = read_observations(path, mapping, Frame(1900, 2100, 12, strata, ("skipjack",))).table
    np.testing.assert_allclose(table[["effort", "catch"]].sum(), raw[["sets", "skipjack_t"]].sum())


def test_a_new_name_may_be_that_of_both_a_stratum_and_a_stock():
    frame = Frame(2000, 2000, 1, {"cod": ("cod",)}, ("cod",))
    table = pd.DataFrame({"year": [2000], "stock": "morue", "effort": 2.0, "catch": 6.0})
    found = read_observations(table, DataMapping(rename={"morue": "Cod"}), frame).table
    assert found[["stock", "cpue"]].to_numpy().tolist() == [["cod", 3.0]]
