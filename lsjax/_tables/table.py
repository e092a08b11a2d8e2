"""A user's table, with the place of every cell kept for error messages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce

import numpy as np
import pandas as pd

from lsjax._support.mistakes import InputError, InputProblem, input_error, listed, suggest
from lsjax._tables.cells import BadCells, Distinct, distinct
from lsjax._tables.dates import Order, parse_dates
from lsjax._tables.groups import combined, firsts
from lsjax._tables.names import matches
from lsjax._tables.numerals import Mark, parse_numbers

_MOST_ROWS_NAMED = 10
_MOST_COLUMNS_LISTED = 20
_LONGEST_QUOTE = 60


@dataclass(frozen=True)
class Spelling:
    """What is known of how a table writes its numbers and dates."""

    decimal: Mark | None = None
    date_order: Order | None = None
    usual_mark: Mark | None = "."
    marks_shown: Callable[[], set[Mark]] = set


@dataclass(frozen=True)
class Table:
    """Cells are converted a column at a time. A bad cell raises InputError with its row."""

    name: str
    cells: pd.DataFrame
    rows: np.ndarray
    """The number of each row, as the user sees it in the file."""
    notes: tuple[str, ...] = ()
    """What was passed over in the file: titles, units, totals and other sheets."""
    spelling: Spelling = Spelling()
    repeated: frozenset[str] = frozenset()
    """The names that head more than one column."""
    units: dict[str, str] = field(default_factory=dict)
    """By column, what a row of units under the header says."""

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    def find(self, *names: str) -> str | None:
        """The first column that has one of these names, whatever its case and accents."""
        for name in names:
            found = matches(name, self.cells.columns)
            if len(found) > 1 or self.repeated.intersection(found):
                advice = "Give each column a name of its own."
                raise input_error(f"several columns are called '{found[0]}'", "", advice, self.name)
            if found:
                return found[0]
        return None

    def require(self, *names: str) -> str:
        column = self.find(*names)
        if column is None:
            advice = suggest(names[0], self.columns)
            if len(self.columns) == 1:
                advice = f"The one column is '{self.columns[0][:200]}': check --delimiter."
            raise input_error(f"there is no column '{names[0]}'", "", advice, self.name)
        return column

    def listing(self) -> str:
        """The first columns, for a message."""
        return listed(self.columns, _MOST_COLUMNS_LISTED)

    def place(self, position: int, column: str | None = None) -> str:
        return f"row {self.rows[position]}" + (f", column '{column}'" if column else "")

    def take(self, keep: np.ndarray) -> "Table":
        """The rows that a mask or an array of positions selects."""
        if keep.dtype == bool and keep.all():
            return self
        cells = self.cells.iloc[keep].reset_index(drop=True)
        return replace(self, cells=cells, rows=self.rows[keep])

    def require_amounts(self, column: str, values: np.ndarray) -> None:
        def cause(row: int) -> str:
            return f"{values[row]:g} is negative" if values[row] < 0 else "is infinite"

        advice = "Leave the cell empty if the value is missing."
        self.refuse((values < 0) | np.isinf(values), column, cause, advice)

    def refuse(
        self, bad: np.ndarray, column: str | None, cause: Callable[[int], str], advice: str = ""
    ) -> None:
        """Raise InputError if any row is `bad`. `cause` says what is wrong at a position."""
        positions = np.flatnonzero(bad)
        found = [
            InputProblem(cause(position), self.place(position, column), self.name, advice)
            for position in positions[:_MOST_ROWS_NAMED]
        ]
        if (more := len(positions) - len(found)) > 0:
            place = self.place(positions[len(found)], column)
            found.append(InputProblem(f"likewise, in {more:,} more from here on", place, self.name))
        if found:
            raise InputError(*found)

    @cached_property
    def _distinct(self) -> dict[str, Distinct]:
        return {}

    def distinct(self, column: str) -> Distinct:
        if (column := self.require(column)) not in self._distinct:
            self._distinct[column] = distinct(self.cells[column])
        return self._distinct[column]

    def numbers(self, column: str) -> np.ndarray:
        """Floats, with NaN where a value is missing."""
        cells, spelling = self.cells[self.require(column)], self.spelling
        if cells.dtype.kind in "fiub":
            return cells.to_numpy(float, na_value=np.nan, copy=True)
        options = (spelling.decimal, spelling.marks_shown, spelling.usual_mark)
        return self._convert(column, lambda cells: parse_numbers(cells, *options))

    def text(self, column: str) -> np.ndarray:
        """Trimmed strings in an object array, with "" where a cell is empty."""
        return self._convert(column, lambda cells: cells.text.to_numpy(object))

    def labels(self, columns: Sequence[str], blank: str = "") -> pd.Categorical:
        """Each row's texts in these columns, joined by "_", with `blank` for an empty one."""
        parts = [self.distinct(column) for column in columns]
        codes = combined((part.codes for part in parts), len(self))
        texts = [part.text.replace("", blank).array[part.codes[firsts(codes)]] for part in parts]
        joined = reduce(lambda x, y: x + "_" + y, texts) if texts else pd.array([""], "str")
        same, names = pd.factorize(joined)
        return pd.Categorical.from_codes(same[codes], pd.Index(names))

    def missing(self, column: str) -> np.ndarray:
        """Where a cell is empty or spells a missing value, such as NA."""
        return self._convert(column, lambda cells: cells.missing)

    def dates(self, column: str) -> pd.DatetimeIndex:
        """Days, without their time, with NaT where a value is missing."""
        cells = self.cells[self.require(column)]
        if cells.dtype.kind == "M" and not isinstance(cells.dtype, pd.ArrowDtype):
            return pd.DatetimeIndex(cells).tz_localize(None).normalize()
        parse = partial(parse_dates, order=self.spelling.date_order)
        return pd.DatetimeIndex(self._convert(column, parse))

    def _convert(self, column: str, convert: Callable[[Distinct], np.ndarray]) -> np.ndarray:
        column = self.require(column)
        cells = self.distinct(column)
        try:
            return convert(cells)[cells.codes]
        except BadCells as bad:
            which, cause, advice = bad.which[cells.codes], bad.cause, bad.advice

        def explain(position: int) -> str:
            return cause.format(f"'{cells.text.iloc[cells.codes[position]][:_LONGEST_QUOTE]}'")

        self.refuse(which, column, explain, advice)
        raise AssertionError("every distinct cell is in some row")


def left_out_notes(left_out: pd.DataFrame) -> list[str]:
    """A note for each `reason` for which rows were not used."""
    counts = left_out["reason"].value_counts().items()
    note = "Rows left out for {}: {:,}. The table 'left_out' lists them."
    return [note.format(*count) for count in counts]
