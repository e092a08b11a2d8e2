"""A user's table, with the place of every cell kept for error messages."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lsjax._errors import InputError, Problem, Problems, input_error, suggest
from lsjax._tables.mapping import TimedTable
from lsjax._tables.names import fold as fold
from lsjax._tables.source import TableFile, TableSource


_MOST_ROWS_NAMED = 10


@contextmanager
def gathering(problems: Problems) -> Iterator[None]:
    """Keeps the problems of an InputError for later, so that all are shown at once."""
    try:
        yield
    except InputError as error:
        problems.extend(error.problems)


@dataclass(frozen=True)
class Table:
    """Cells are converted a column at a time. A bad cell raises InputError with its row."""

    name: str
    cells: pd.DataFrame
    rows: np.ndarray
    """The number of each row, as the user sees it in the file."""

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    def find(self, *names: str) -> str | None:
        """The first column that has one of these names, in any letter case."""
        known = {fold(column): column for column in self.columns}
        return next((known[fold(name)] for name in names if fold(name) in known), None)

    def require(self, *names: str) -> str:
        column = self.find(*names)
        if column is None:
            advice = suggest(names[0], self.columns)
            raise input_error(f"there is no column '{names[0]}'", "", advice, self.name)
        return column

    def listing(self) -> str:
        """The first columns, for a message."""
        return ", ".join(self.columns[:20]) + (", ..." if len(self.columns) > 20 else "")

    def place(self, position: int, column: str | None = None) -> str:
        return f"row {self.rows[position]}" + (f", column '{column}'" if column else "")

    def take(self, keep: np.ndarray) -> "Table":
        """The rows that a mask or an array of positions selects."""
        return replace(
            self, cells=self.cells.iloc[keep].reset_index(drop=True), rows=self.rows[keep]
        )

    def refuse(
        self, bad: np.ndarray, column: str | None, cause: Callable[[int], str], advice: str = ""
    ) -> None:
        """Raise InputError if any row is `bad`. `cause` says what is wrong at a position."""
        positions = np.flatnonzero(bad)
        found = [
            Problem(cause(position), self.place(position, column), self.name, advice)
            for position in positions[:_MOST_ROWS_NAMED]
        ]
        if (more := len(positions) - len(found)) > 0:
            place = self.place(positions[len(found)], column)
            found.append(Problem(f"likewise, in {more:,} more from here on", place, self.name))
        if found:
            raise InputError(*found)

    def numbers(self, column: str) -> np.ndarray:
        """Floats, with NaN where a value is missing."""
        return self.cells[self.require(column)].astype(float).to_numpy()

    def text(self, column: str) -> np.ndarray:
        """Trimmed strings in an object array, with "" where a cell is empty."""
        return self.cells[self.require(column)].fillna("").astype(str).str.strip().to_numpy(object)

    def dates(self, column: str) -> pd.DatetimeIndex:
        """Dates, with NaT where a value is missing."""
        return pd.DatetimeIndex(pd.to_datetime(self.cells[self.require(column)]))


def read_table(source: TableSource, options: TimedTable | None = None) -> Table:
    if isinstance(source, pd.DataFrame):
        return Table("the table", source.reset_index(drop=True), np.arange(len(source)) + 1)
    path = source.path if isinstance(source, TableFile) else source
    cells = pd.read_csv(path, dtype=str)
    return Table(str(path), cells, np.arange(len(cells)) + 2)
