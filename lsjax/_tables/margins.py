"""Rows that frame a table and are no part of it: units under the header, and totals at the foot."""

import re
from collections.abc import Sequence

import numpy as np

from lsjax._support.mistakes import InputError, listed
from lsjax._tables import names
from lsjax._tables.cells import MISSING, as_text
from lsjax._tables.header import SAMPLE_ROWS, filled, is_units, is_value
from lsjax._tables.table import Table

_TOTAL = re.compile(r"(?:grand?|(?:sub|sous)-?)? ?tota(?:l|ls|les?|ux)(?: general)?[ .:]*")
_MAYBE_TOTAL = ("total", "totals", "totaux", "totales", "sum", "somme", "suma", "ensemble", "all")
"""Words that a boat or a species may also bear, so that the numbers must agree."""
_ROUNDING = 1e-3


def is_total(label: str) -> bool:
    return _TOTAL.fullmatch(names.fold(label)) is not None


def units_note(table: Table) -> str | None:
    """Says what the first row holds, if it is a row of units above numbers."""
    if len(table) < 2 or not is_units(first := _row(table, 0)):
        return None
    below = table.cells.iloc[1:SAMPLE_ROWS]
    for unit, (_, cells) in zip(first, below.items(), strict=True):
        if is_units([unit]) and any(is_value(as_text(cell).strip()) for cell in cells):
            return f"Row {table.rows[0]} left out as a row of units: {listed(filled(first))}."
    return None


def totals_note(table: Table) -> str | None:
    """Says so if the last row is one of totals: by its label, or else by its sums."""
    if len(table) < 2:
        return None
    last = dict(zip(table.columns, _row(table, -1), strict=True))
    labelled = [column for column, cell in last.items() if may_be_total(cell)]
    first = table.columns[0]
    if not labelled and (last[first] or len(table) < 3):
        return None
    above = table.take(np.arange(len(table) - 1))
    if any(last[column] in above.text(column) for column in labelled):
        return None  # a name like any other, which `ignore` can leave out
    numbers = [column for column, cell in last.items() if is_value(cell)]
    sums = [column for column in numbers if _adds_up(table, above, column)]
    if labelled:
        is_apart = first in labelled or last[first].lower() in MISSING
        is_named = any(is_total(last[column]) for column in labelled)
        is_margin = (is_apart and (is_named or bool(sums))) or (bool(sums) and len(table) > 2)
    else:
        is_margin = 0 < len(sums) == len(filled([*last.values()]))
        is_margin = is_margin and not above.missing(first).any()
    if not is_margin:
        return None
    note = f"Row {table.rows[-1]} left out as a row of totals."
    if others := [f"'{column}'" for column in numbers if column not in sums]:
        note += f" It is not the sum of the rows above in {listed(others)}."
    return note


def may_be_total(label: str) -> bool:
    return is_total(label) or not set(names.words(label)).isdisjoint(_MAYBE_TOTAL)


def _row(table: Table, position: int) -> Sequence[str]:
    return [as_text(cells.iloc[position]).strip() for _, cells in table.cells.items()]


def _adds_up(table: Table, above: Table, column: str) -> bool:
    try:
        total = table.take(np.array([-1])).numbers(column)[0]
        return bool(np.isclose(np.nansum(above.numbers(column)), total, rtol=_ROUNDING, atol=0))
    except InputError:
        return False
