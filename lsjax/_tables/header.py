"""Finding the row of column names, under whatever titles stand above it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsjax._support.mistakes import input_error
from lsjax._tables import names
from lsjax._tables.cells import MISSING
from lsjax._tables.numerals import NUMBER

SAMPLE_ROWS = 200
_MOST_TITLE_ROWS = 30
_VALUE = re.compile(f"{NUMBER}|[0-9]+[-/.][0-9]+[-/.][0-9]+(?:[ T][0-9:.]+)?")
_USUAL = {*map(names.fold, (*names.YEAR, *names.DATE, *names.EFFORT, *names.CATCH, *names.CPUE))}
_UNITS = {
    *names.fold(" ".join(names.UNITS.values())).split(),
    *("weight", "g", "h", "hr", "d", "day", "m", "cm", "km", "nm", "kw", "gt", "c"),
    *("n", "no", "nb", "number", "numbers", "nombre", "count", "unit", "units", "thousands"),
    *("degrees", "deg", "percent", "eur", "euros", "usd", "fcfa", "yyyy", "aaaa", "utc"),
}
_DASHES = re.compile("[-–—−]+")
_BRACKETED = re.compile(r"\(.*\)|\[.*\]|[%€$£#°]")

Row = Sequence[str]


@dataclass(frozen=True)
class Sheet:
    """The cells under a header, as one kind of file gave them."""

    header: list[str]
    cells: pd.DataFrame
    rows: np.ndarray
    notes: tuple[str, ...] = ()
    points_are_usual: bool = True
    """Whether 1.234 can be trusted to be a little over one."""


def filled(row: Row) -> list[str]:
    return [text for cell in row if (text := cell.strip())]


def is_value(cell: str) -> bool:
    return len(cell) < 50 and _VALUE.fullmatch(cell) is not None


def could_be_header(row: Row) -> bool:
    cells = filled(row)
    return bool(cells) and not any(is_value(cell) or cell.lower() in MISSING for cell in cells)


def is_units(row: Row) -> bool:
    """Whether a row has no number, and begins with a dash or has a unit such as `kg/day`."""
    cells = filled(row)
    is_dashed = any(_DASHES.fullmatch(cell.strip()) for cell in cells[:1])
    return not any(map(is_value, cells)) and (is_dashed or any(map(_is_unit, cells)))


def _is_unit(cell: str) -> bool:
    words = set(names.words(cell))
    is_known = len(words) <= 4 and not words.isdisjoint(_UNITS)
    return cell.lower() not in MISSING and (is_known or _BRACKETED.fullmatch(cell) is not None)


def usual_length(rows: Sequence[Row]) -> int:
    """The commonest length in the later half of the rows."""
    later = rows[len(rows) // 2 :]
    return Counter(map(len, later)).most_common(1)[0][0]


def find_header(sample: Sequence[Row], name: str) -> int:
    """The position of the header among the first rows of a file."""
    positions = [position for position, row in enumerate(sample) if filled(row)]
    if not positions:
        raise input_error("is empty", file=name)
    rows = [sample[position] for position in positions]
    counts = [len(filled(row)) for row in rows]
    typical = sorted(counts)[len(counts) // 2]
    best = next(index for index, count in enumerate(counts) if count > typical / 2)
    for index in range(best + 1, min(len(rows) - 1, best + _MOST_TITLE_ROWS)):
        if could_be_header(rows[index]) and _is_better(rows, counts, index, best):
            best = index
    if all(map(is_value, filled(rows[best]))):
        advice = "Name each column in a first row. If there is one, check --delimiter."
        place = f"row {positions[best] + 1}"
        raise input_error("holds numbers where the column names should be", place, advice, name)
    return positions[best]


def _is_better(rows: Sequence[Row], counts: list[int], index: int, best: int) -> bool:
    """Whether the row at `best` is only a title above the header at `index`."""
    length = usual_length(rows)
    if not any(map(is_value, filled(rows[index + 1]))):
        return False
    if index == best + 1 and counts[best] >= counts[index] and _only_units(rows[index]):
        return False
    if len(rows[index]) == length != len(rows[best]) and counts[index] == length:
        return True
    if _usual_names(rows[index]) != _usual_names(rows[best]):
        return _usual_names(rows[index]) > _usual_names(rows[best])
    return counts[index] > max(counts[:index])


def _only_units(row: Row) -> bool:
    """As under a header, where the unit of a column of years may well be `year`."""
    timeless = [cell for cell in filled(row) if not names.matches(cell, names.YEAR + names.DATE)]
    are_units = (_BRACKETED.fullmatch(x) or set(names.words(x)) <= _UNITS for x in timeless)
    return bool(timeless) and all(are_units)


def _usual_names(row: Row) -> int:
    return sum(names.fold(cell) in _USUAL for cell in row)


def title_note(sample: Sequence[Row], header: int) -> tuple[str, ...]:
    count = sum(bool(filled(row)) for row in sample[:header])
    return (f"Title rows left out above the header in row {header + 1}: {count}.",) if count else ()
