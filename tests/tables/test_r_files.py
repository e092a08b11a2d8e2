import gzip
import shutil
import struct
import subprocess

import numpy as np
import pandas as pd
import pytest
import rdata

import lsjax
from lsjax._tables import limits
from lsjax._tables.read import read_table

FRAME = pd.DataFrame(
    {
        "year": pd.array([2000, None, 2002], "Int32"),
        "zone": pd.Series(["Côte", None, "Côte"], dtype=object),
        "gear": pd.Categorical(["net", "line", None], pd.Index(["line", "net"], object)),
        "catch": [0.1, np.nan, 3.0],
    }
)


def same(table):
    np.testing.assert_array_equal(table.numbers("year"), [2000, np.nan, 2002])
    np.testing.assert_array_equal(table.numbers("catch"), FRAME["catch"])
    assert list(table.text("zone")) == ["Côte", "", "Côte"]
    assert list(table.text("gear")) == ["net", "line", ""]


@pytest.mark.parametrize(
    ("compression", "form", "version"),
    [(None, "xdr", 2), ("gzip", "xdr", 3), ("bzip2", "xdr", 2), ("xz", "ascii", 3)],
)
def test_each_kind_of_file(tmp_path, compression, form, version):
    options = {"compression": compression, "file_format": form, "format_version": version}
    rdata.write_rds(tmp_path / "t.rds", FRAME, **options)
    rdata.write_rda(tmp_path / "t.RData", {"n": np.arange(3.0), "frame": FRAME}, **options)
    same(read_table(tmp_path / "t.rds"))
    same(read_table(tmp_path / "t.RData"))


def test_one_of_several_frames_is_chosen_by_name(tmp_path):
    rdata.write_rda(path := tmp_path / "t.rda", {"a": FRAME.head(1), "swo": {"catch": FRAME}})
    with pytest.raises(lsjax.InputError, match=r"several data frames \(a, swo\$catch\)"):
        read_table(path)
    same(read_table(lsjax.TableFile(path, sheet="swo$catch")))


def whole(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def characters(text):
    return whole(9, len(text)) + text


def texts(*cells):
    return whole(16, len(cells)) + b"".join(map(characters, cells))


def attributes(**named):
    pairs = (whole(0x402, 1) + characters(key.encode()) + x for key, x in named.items())
    return b"".join(pairs) + whole(254)


def reals(*numbers, **named):
    values = struct.pack(f">{len(numbers)}d", *numbers)
    return (
        whole(14 | 0x200 * bool(named), len(numbers)) + values + attributes(**named) * bool(named)
    )


def rds(path, column):
    """A data frame with one column, laid out as in R Internals, section 1.8."""
    frame = (
        whole(0x313, 1) + column + attributes(names=texts(b"x"), **{"class": texts(b"data.frame")})
    )
    path.write_bytes(b"X\n" + whole(2, 0x40000, 0x20300) + frame)
    return path


def sequence(length):
    name = whole(2, 1) + characters(b"compact_intseq") + whole(254)
    return whole(238) + name + reals(length, 1, 1) + whole(254)


def test_dates_times_and_unmarked_accents(tmp_path):
    def read(column):
        return read_table(rds(tmp_path / "t.rds", column))

    assert read(reals(18262, **{"class": texts(b"Date")})).dates("x")[0] == pd.Timestamp("2020")
    paris = {"class": texts(b"POSIXct"), "tzone": texts(b"Europe/Paris")}
    assert read(reals(18262 * 86400 - 3600, **paris)).dates("x")[0] == pd.Timestamp("2020")
    assert list(read(texts("é".encode(), "è".encode("latin-1"))).text("x")) == ["é", "è"]
    assert list(read(sequence(3)).numbers("x")) == [1, 2, 3]


def test_a_vector_past_the_limit_is_refused_before_it_is_laid_out(tmp_path):
    for column in (sequence(2e9), whole(16, 2**31 - 1), whole(14, 2**31 - 1)):
        with pytest.raises(lsjax.InputError, match="rows, and the limit"):
            read_table(rds(tmp_path / "t.rds", column))


@pytest.mark.parametrize("limit", ["UNPACKED_BYTES", "COLUMNS", "CELLS"])
def test_the_other_limits(tmp_path, monkeypatch, limit):
    rdata.write_rds(tmp_path / "t.rds", FRAME)
    monkeypatch.setattr(limits, f"MOST_{limit}", 3)
    with pytest.raises(lsjax.InputError, match="limit"):
        read_table(tmp_path / "t.rds")


def test_a_call_is_not_a_table(tmp_path):
    call = whole(6, 1) + characters(b"file.create") + whole(2) + texts(b"x") + whole(254)
    (path := tmp_path / "t.rds").write_bytes(b"X\n" + whole(2, 0x40000, 0x20300) + call)
    with pytest.raises(lsjax.InputError, match="holds no data frame"):
        read_table(path)


def test_a_file_cut_short_is_refused(tmp_path):
    rdata.write_rds(path := tmp_path / "t.rds", FRAME, compression=None)
    content = path.read_bytes()
    for cut in [*(content[:n] for n in range(9, len(content), 7)), gzip.compress(content)[:-9]]:
        path.write_bytes(cut)
        with pytest.raises(lsjax.InputError):
            read_table(path)


def of_class(kind, *numbers, **named):
    return reals(*numbers, **{"class": texts(kind)}, **named)


NEW_YEAR = 18262 * 86400
FIELDS = {b"sec": 0, b"min": 0, b"hour": 0, b"mday": 1, b"mon": 0, b"year": 120}


@pytest.mark.parametrize(
    "column",
    [
        *(of_class(b"POSIXct", NEW_YEAR - 3600 * east) for east in (1, 5.5, 13, -3, -10)),
        of_class(b"POSIXct", NEW_YEAR + 7200, tzone=texts(b"GMT+2")),
        of_class(b"POSIXct", NEW_YEAR - 7200, tzone=texts(b"GMT-2")),
        of_class(b"yearmon", 2020 - 1e-12),
        whole(0x313, len(FIELDS))
        + b"".join(map(reals, FIELDS.values()))
        + attributes(names=texts(*FIELDS), **{"class": texts(b"POSIXlt", b"POSIXt")}),
    ],
    ids=range(9),
)
def test_each_way_to_write_a_new_year(tmp_path, column):
    assert read_table(rds(tmp_path / "t.rds", column)).dates("x")[0] == pd.Timestamp("2020")


def test_a_sequence_may_descend(tmp_path):
    column = sequence(3).replace(reals(3, 1, 1), reals(6, 2005, -1))
    assert list(read_table(rds(tmp_path / "t.rds", column)).numbers("x")) == [
        *range(2005, 1999, -1)
    ]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_what_r_itself_saves_beside_a_table(tmp_path):
    code = """d <- data.frame(catch = c(5, 6), row.names = 2001:2002)
    bytes <- as.raw(1:3); package <- as.environment("package:stats"); none <- data.frame()
    object <- setRefClass("A", methods = list(f = function() 1))$new()
    many <- do.call(pairlist, as.list(1:3000))
    save(bytes, package, none, object, many, d, file = "t.rda")"""
    subprocess.run(["Rscript", "-e", code], cwd=tmp_path, check=True)
    table = read_table(tmp_path / "t.rda")
    assert [list(table.numbers(x)) for x in ("year", "catch")] == [[2001, 2002], [5, 6]]
