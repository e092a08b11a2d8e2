"""Data frames in R's files: .rda, .RData and .rds."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lsjax._support.mistakes import InputError, input_error, listed, suggest
from lsjax._tables import limits, names
from lsjax._tables.cells import as_text
from lsjax._tables.frames import read_frame
from lsjax._tables.header import Sheet
from lsjax._tables.source import how_to_set

if TYPE_CHECKING:
    from rdata.parser import RObject

_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_START = re.compile(
    rb"RD[XAB][23]\r?\n[XAB]|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\s"
)
_LATIN_1 = 1 << 2
_VECTORS = ("LGL", "INT", "REAL", "STR")
_FIRST_YEAR, _LAST_YEAR = 1800, 2100
_SAVE_AGAIN = "In R, save the data frame alone with saveRDS or write.csv."
_HOUR, _DAY = 3600, 86_400
_PERIODS = {"yearmon": 12, "yearqtr": 4}
CLASSES = {"Date", "POSIXct", *_PERIODS}


def is_r_file(content: bytes) -> bool:
    try:
        return _START.match(_unpacking(content).read(32)) is not None
    except (OSError, EOFError, lzma.LZMAError, zlib.error):
        return False


def read_r_file(content: bytes, name: str, wanted: str | None, encoding: str | None) -> Sheet:
    """`wanted` names the data frame, and `encoding` is that of text which R left unmarked."""
    from lsjax._tables.r_objects import parse_r  # rdata takes a while to import

    try:
        most, what = limits.MOST_UNPACKED_BYTES, "the unpacked file"
        parsed = parse_r(limits.read_within(name, _unpacking(content), most, what), name)
        reader = _Frames(name, encoding or parsed.extra.encoding)
        found = dict(reader.find(parsed.object, ""))
        title = _choose(list(found), name, wanted)
        return reader.sheet(found[title])
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in the parser with errors of any type
        cause = f"is not an R file that can be read ({str(error)[:200] or 'it is damaged'})"
        raise input_error(cause, "", _SAVE_AGAIN, name) from error


def _unpacking(content: bytes) -> Any:
    opener = next((x for mark, x in _PACKINGS.items() if content.startswith(mark)), None)
    return opener(io.BytesIO(content)) if opener else io.BytesIO(content)


def _choose(titles: list[str], name: str, wanted: str | None) -> str:
    if not titles:
        raise input_error("holds no data frame", "", _SAVE_AGAIN, name)
    if wanted and titles != [""]:
        if title := names.match(wanted, titles):
            return title
        raise input_error(f"there is no data frame '{wanted}'", "", suggest(wanted, titles), name)
    if len(titles) > 1:
        advice = f"Choose one, such as {how_to_set('sheet', titles[0])}."
        raise input_error(f"holds several data frames ({listed(titles)})", "", advice, name)
    return titles[0]


class _Frames:
    """From the parser's objects to pandas. `rdata`'s own conversion would visit every cell of
    every object in the file, and fails on accents that an older R left unmarked."""

    def __init__(self, name: str, encoding: str | None) -> None:
        self.name, self.encoding = name, encoding
        self.notes: list[str] = []

    def find(self, item: "RObject", title: str) -> Iterator[tuple[str, "RObject"]]:
        """Each data frame, also inside lists, with its name as R would write it."""
        attributes = self.entries(item.attributes)
        kinds = self.texts(attributes.get("class"))
        if item.info.type.name == "LIST":
            for key, entry in self.entries(item).items():
                yield from self.find(entry, key)
        elif item.info.type.name == "VEC" and "data.frame" in kinds:
            yield from [(title, item)] * bool(item.value)
        elif item.info.type.name == "VEC":
            keys = attributes.get("names")
            for place, entry in enumerate(item.value):
                for inner, frame in self.find(entry, ""):
                    key = (self.text(keys.value[place]) if keys else "") or str(place + 1)
                    yield "$".join(filter(None, (title, key, inner))), frame

    def entries(self, pairs: "RObject | None") -> dict[str, "RObject"]:
        found = {}
        while pairs is not None and pairs.info.type.name == "LIST":
            tag = pairs.tag and (pairs.tag.referenced_object or pairs.tag)
            found[self.text(tag.value) if tag else ""], pairs = pairs.value
        return found

    def sheet(self, frame: "RObject") -> Sheet:
        attributes = self.entries(frame.attributes)
        columns = list(zip(self.texts(attributes.get("names")), frame.value, strict=True))
        labels = attributes.get("row.names")
        is_dated = any(names.match(key, (*names.YEAR, *names.DATE)) for key, _ in columns)
        if labels is not None and not is_dated and self.are_years(labels):
            columns.append(("year", labels))
            self.notes.append("The row names are read as years.")
        elif labels is not None and labels.info.type.name == "STR":
            columns.append(("row.names", labels))
        plain = [(label, item) for label, item in columns if self.is_column(item)]
        limits.require_shape(self.name, len(plain[0][1].value) if plain else 0, len(columns))
        cells = pd.DataFrame({place: self.column(*named) for place, named in enumerate(plain)})
        sheet = read_frame(cells.set_axis([label for label, _ in plain], axis=1), self.name)
        if nested := [label for label, item in columns if not self.is_column(item)]:
            self.notes.append(f"Columns of lists or matrices left out: {listed(nested)}.")
        return replace(sheet, notes=tuple(self.notes))

    def are_years(self, labels: "RObject") -> bool:
        values = pd.to_numeric(pd.Series(self.column("row.names", labels)), errors="coerce")
        return len(values) > 0 and bool(values.between(_FIRST_YEAR, _LAST_YEAR).all())

    def is_column(self, item: "RObject") -> bool:
        attributes = self.entries(item.attributes)
        if "POSIXlt" in self.texts(attributes.get("class")):
            return True
        shape = attributes.get("dim")
        return item.info.type.name in _VECTORS and (shape is None or np.prod(shape.value[1:]) == 1)

    def column(self, label: str, item: "RObject") -> Any:
        attributes = self.entries(item.attributes)
        kinds = self.texts(attributes.get("class"))
        if item.info.type.name == "STR":
            codes, _ = pd.factorize(np.fromiter(map(id, item.value), np.int64))
            firsts = np.unique(codes, return_index=True)[1]
            return pd.array([self.text(item.value[row]) for row in firsts], "str").take(codes)
        if "POSIXlt" in kinds:
            fields = zip(self.texts(attributes["names"]), item.value, strict=True)
            return from_fields({k: self.column(label, x) for k, x in fields if k != "zone"})
        if "integer64" in kinds:
            whole = np.ma.getdata(item.value).view(np.int64)
            return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
        values = np.ma.filled(item.value.astype(float), np.nan)
        values[np.isnan(values)] = np.nan  # R's NA is a NaN that makes arithmetic warn
        if "factor" in kinds:
            levels = pd.array(["", *self.texts(attributes["levels"])], "str")
            return levels.take(np.nan_to_num(values).astype(int))
        if item.info.type.name == "LGL":
            truths = pd.array(["FALSE", "TRUE", ""], "str")
            return truths.take(np.nan_to_num(values, nan=2).astype(int))
        if kind := next((x for x in kinds if x in CLASSES), None):
            zone = [*self.texts(attributes.get("tzone")), ""][0]
            times, notes = from_numbers(values, kind, zone, label, self.name)
            self.notes += notes
            return times
        return values

    def texts(self, item: "RObject | None") -> list[str]:
        if item is None:
            return []
        if item.info.type.name == "STR":
            return [self.text(cell) for cell in item.value]
        return [as_text(cell) for cell in item.value.tolist()]

    def text(self, item: "RObject") -> str:
        if item.value is None:
            return ""
        if item.info.gp & _LATIN_1:
            return item.value.decode("windows-1252", errors="replace")
        try:
            return item.value.decode()
        except UnicodeError:
            try:
                return item.value.decode(self.encoding or "windows-1252")
            except (UnicodeError, LookupError):
                advice = f"Name it, such as {how_to_set('encoding', 'latin-1')}."
                cause = f"the encoding of {item.value[:60]!r} is not known"
                raise input_error(cause, "", advice, self.name) from None


def from_numbers(
    values: np.ndarray, kind: str, zone: str, label: str, file: str
) -> tuple[pd.DatetimeIndex, list[str]]:
    """Also gives notes."""
    if kind in _PERIODS:
        year, period = np.divmod(np.round(values * _PERIODS[kind]), _PERIODS[kind])
        month = period * 12 // _PERIODS[kind]
        return from_fields({"year": year - 1900, "mon": month, "mday": np.ones_like(year)}), []
    seconds = np.floor(values) * (_DAY if kind == "Date" else 1)
    if kind == "Date":
        return pd.to_datetime(seconds, unit="s"), []
    if not zone:
        return _without_zone(seconds, label)
    # As in POSIX, GMT+2 is two hours behind Greenwich.
    if found := re.fullmatch(r"[A-Za-z]{3,}([+-]?)(\d\d?)(?::(\d\d))?", zone):
        behind = (int(found[2]) * _HOUR + int(found[3] or 0) * 60) * (-1 if found[1] == "-" else 1)
        return pd.to_datetime(seconds - behind, unit="s"), []
    try:
        return pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone).tz_localize(None), []
    except (KeyError, ValueError):
        advice = "In R, make dates of it with as.Date(format(x))."
        cause = f"the time zone '{zone}' is not known"
        raise input_error(cause, f"column '{label}'", advice, file) from None


def from_fields(fields: Mapping[str, np.ndarray]) -> pd.DatetimeIndex:
    """A POSIXlt counts years from 1900, and months from 0."""
    parts = {"year": fields["year"] + 1900, "month": fields["mon"] + 1, "day": fields["mday"]}
    clock = (("hour", "hour"), ("min", "minute"), ("sec", "second"))
    parts |= {name: np.floor(fields[key]) for key, name in clock if key in fields}
    table = pd.DataFrame(dict(zip(parts, np.broadcast_arrays(*parts.values()), strict=True)))
    return pd.DatetimeIndex(pd.to_datetime(table.dropna()).reindex(table.index))


def _without_zone(seconds: np.ndarray, label: str) -> tuple[pd.DatetimeIndex, list[str]]:
    """R showed these in the zone of the machine, which the file does not name. Dates that were read
    there are all at one time of day in UTC, or at two with summer time."""
    of_day = np.unique((seconds[~np.isnan(seconds)] + _DAY / 2) % _DAY - _DAY / 2)
    times = pd.to_datetime(seconds, unit="s")
    if not of_day.any():
        return times, []
    readings = [
        (times + np.timedelta64(shift, "h")).floor("D")
        for shift, fits in ((12, np.ptp(of_day) <= _HOUR), (14, np.ptp(of_day % _DAY) <= _HOUR))
        if fits and not (of_day % 900).any()
    ]
    if not readings:
        return times, [f"The times in '{label}' name no zone, and are read as UTC."]
    # The two differ only about the date line, where the first of a month is the likelier.
    dates = max(readings, key=lambda own: (own.day == 1).sum())
    return dates, [f"The times in '{label}' name no zone, and are read as local midnights."]
