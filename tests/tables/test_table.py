import numpy as np
import pandas as pd
import pytest

from lsjax import InputError, TableFile
from lsjax._tables.mapping import TimedTable
from lsjax._tables.read import read_table
from lsjax._tables.text import read_text

CLEAN = "année,engin,prise\n1990,épervier,1234.5\n1991,senne,\n1992,senne,0.25\n"
FRENCH = "Année;Engin;Prise\n1990;épervier;1\u00a0234,5\n1991;senne;n.d.\n1992;senne;0,25\n"


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(TableFile(path, **options))

    return run


def column(cells, delimiter=";"):
    return f"name{delimiter}x\n" + "".join(f'a{delimiter}"{cell}"\n' for cell in cells)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("é", "e\u0301"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("senne,\n", "senne\n\n,,\n"),
        CLEAN.replace("année", "ANNEE ").replace("senne", '"senne"'),
        "Prises, Sénégal\n\n" + CLEAN,
        "Prises, efforts, engins\n" + CLEAN,
        "Prises,,\nExport,2020-01-05,\nSource,CRODT,\n,,\n" + CLEAN,
        FRENCH.encode("cp1252"),
        "sep=;\n" + FRENCH,
        "Prises, Sénégal\nen tonnes, par an\n" + FRENCH,
    ],
)
def test_files_as_people_save_them(read, content):
    table = read(content)
    assert table.numbers("annee").tolist() == [1990, 1991, 1992]
    assert table.text("engin").tolist() == ["épervier", "senne", "senne"]
    np.testing.assert_array_equal(table.numbers("prise"), [1234.5, np.nan, 0.25])


@pytest.mark.parametrize("short", ["", "3\n"])
def test_errors_give_the_row_that_the_user_sees(read, short):
    table = read(f'Title\n\na,b\n1,2\n\n"two\nlines",5\n4,oops\n{short}')
    assert table.notes == ("Title rows left out above the header in row 3: 1.",)
    with pytest.raises(InputError, match="row 7, column 'b': 'oops' is not a number"):
        table.numbers("b")


@pytest.mark.parametrize(
    ("cells", "delimiter", "expected"),
    [
        (["1,234", "0,5"], ";", [1.234, 0.5]),
        (["1,234", "0.5"], ",", [1234, 0.5]),
        (["1.234", "1.234.567"], ";", [1234, 1234567]),
        (["1.234,5", "−2e3", "+1'000"], ";", [1234.5, -2000, 1000]),
        (["1.234"], ",", [1.234]),
        (["0,123", "#N/A", "-", "S/D"], ";", [0.123, np.nan, np.nan, np.nan]),
        (["1e999", "-inf", "5.", ".5"], ",", [np.inf, -np.inf, 5, 0.5]),
    ],
)
def test_numbers(read, cells, delimiter, expected):
    np.testing.assert_array_equal(read(column(cells, delimiter)).numbers("x"), expected)


@pytest.mark.parametrize(("cell", "delimiter"), [("1,234", ","), ("1,234", ";"), ("1.234", ";")])
def test_an_ambiguous_number_names_the_option_that_settles_it(read, cell, delimiter):
    content = column(["7", cell], delimiter)
    with pytest.raises(InputError, match=r"row 3.*ambiguous.*--decimal.*TableFile"):
        read(content).numbers("x")
    assert read(content, decimal=cell[1]).numbers("x")[1] == 1.234
    assert read(content, decimal="." if "," in cell else ",").numbers("x")[1] == 1234


def test_other_columns_settle_the_decimal_mark(read):
    assert read("a;b\n1,234;0,5\n").numbers("a")[0] == 1.234
    with pytest.raises(InputError, match="ambiguous"):
        read("a;b\n1,234;0.5\n5000;1\n").numbers("a")


def test_another_delimiter_inside_every_row(read):
    assert read("year,gears,kg\n1990,a;b,3\n1991,c;d,4\n").text("gears").tolist() == ["a;b", "c;d"]


def test_a_lone_column_with_decimal_commas(read):
    assert read("x\n1,5\n2,25\n3,5\n").numbers("x").tolist() == [1.5, 2.25, 3.5]


@pytest.mark.parametrize("cells", [["1,5", "2.5"], ["12 34"], ["5 kg"], ["1_000"], ["10%"]])
def test_doubtful_numbers_are_refused(read, cells):
    with pytest.raises(InputError, match="not a number"):
        read(column(cells)).numbers("x")


@pytest.mark.parametrize(
    "cell",
    [
        *("2020-02-15", "2020/2/15", "20200215", "15/02/2020", "2/15/2020", "15.02.2020"),
        *("2020-02-15T23:30:00-05:00", "15/02/2020 8:05 PM", "15-Feb-20", "Feb 15th, 2020"),
        *("15 févr. 2020", "samedi 15 février 2020", "15 de febrero de 2020"),
    ],
)
def test_dates(read, cell):
    dates = read(column([cell, "NA"])).dates("x")
    assert dates[0] == pd.Timestamp(2020, 2, 15)
    assert dates[1] is pd.NaT


def test_day_and_month_are_never_guessed(read):
    with pytest.raises(InputError, match=r"'01/02/2020' is ambiguous.*--date-order"):
        read(column(["01/02/2020"])).dates("x")
    with pytest.raises(InputError, match="the year, the day or the month"):
        read(column(["20/02/15"])).dates("x")
    with pytest.raises(InputError, match="like the others"):
        read(column(["13/02/2020", "02/13/2020"])).dates("x")
    with pytest.raises(InputError, match="not a date"):
        read(column(["2020-02-30"])).dates("x")
    assert read(column(["01/02/2020", "13/02/2020"])).dates("x")[0].month == 2
    assert read(column(["01/02/2020"]), date_order="mdy").dates("x")[0].month == 1
    assert read(column(["01/02/85"]), date_order="dmy").dates("x")[0].year == 1985


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        ("1,2\n3,4\n", "column names"),
        ("a,b\n1,2\n1,2,5\n3,4\n5,6\n", "row 3: has 3 cells"),
        ('a,b\n1,"x\n2,y\n', "row 2: a quotation mark"),
        (b"\x1f\x8b\x08\x00\x00\x01\xff", "binary"),
        (CLEAN.encode("utf-32"), "--encoding"),
    ],
)
def test_unreadable_files_say_why(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "option",
    [{"decimal": "x"}, {"date_order": "ymd"}, {"delimiter": ";;"}, {"encoding": "x"}, {"sheet": 1}],
)
def test_bad_options(read, option):
    with pytest.raises(InputError, match=next(iter(option))):
        read(CLEAN, **option)


def test_a_repeated_name_matters_only_if_it_is_used(read):
    table = read("a,b,b\n1,2,3\n")
    assert table.numbers("a")[0] == 1
    with pytest.raises(InputError, match="several columns"):
        table.numbers("b")


def test_a_table_file_overrides_the_mapping(tmp_path):
    path = tmp_path / "table.csv"
    path.write_bytes("é;x\na;1,234\n".encode("mac-roman"))
    options = TimedTable(decimal=".", encoding="mac-roman")
    assert read_table(path, options).numbers("x")[0] == 1234
    assert read_table(TableFile(path, decimal=","), options).numbers("x")[0] == 1.234


def test_read_text(tmp_path):
    path = tmp_path / "model.toml"
    for codec in ("utf-8-sig", "utf-16", "cp1252"):
        path.write_bytes("# Côte\r\na = 1\r\n".encode(codec))
        assert read_text(path) == "# Côte\na = 1\n"
    with pytest.raises(InputError, match=r"no such file. Did you mean 'model.toml'"):
        read_text(tmp_path / "modle.toml")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)
    with pytest.raises(InputError, match="limit of 5 bytes"):
        read_text(path, most_bytes=5)
