"""What one file holds: which columns say when, who and what, and which hold amounts."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from lsjax._starter.roles.request import QUANTITIES, Flags, SeveralReadings, TableRequest
from lsjax._starter.roles.rows import amounts_in
from lsjax._starter.roles.synonyms import TIMES, meaning
from lsjax._support.mistakes import InputError, input_error, listed
from lsjax._tables import names
from lsjax._tables.cells import distinct
from lsjax._tables.mapping import TimedTable
from lsjax._tables.table import Table

_NUMERAL = r"[-+−]?[.,]?\d[\d\s.,'’eE+-]*"
_ZERO = r"[-+]?0*[.,]?0*"
_SAMPLE_ROWS = 5_000


@dataclass(frozen=True, eq=False)
class AmountColumn:
    """A column of one quantity. Its name may stand for a stock or a stratum."""

    quantity: str
    column: str
    stock: str | None = None
    stratum: str | None = None
    rows: np.ndarray | None = None
    """Those that hold this quantity, if not all do."""

    @property
    def names(self) -> tuple[str | None, str | None]:
        return self.stock, self.stratum

    def values(self, table: Table, keep: np.ndarray) -> np.ndarray:
        """NaN in the rows of another quantity. See `amounts_in`."""
        rows = True if self.rows is None else self.rows
        return np.where(rows, amounts_in(table, self.column, keep & rows), np.nan)


@dataclass(eq=False)
class FilePlan:
    table: Table
    request: TableRequest
    single: dict[str, str] = field(default_factory=dict)
    """The column of the year, period, date, stock, discards, value and price."""
    stratum: list[str] = field(default_factory=list)
    amounts: list[AmountColumn] = field(default_factory=list)
    fleet: list[str] = field(default_factory=list)
    reshaped: bool = False
    """Whether periods lay across the columns, or quantities were told apart by a code."""
    parent: "FilePlan | None" = None
    """The file of trips to which these catches are linked."""
    record: list[str] = field(default_factory=list)
    """The columns that name a trip or a cell."""
    trip: np.ndarray | None = None
    """In linked files, the position of each row's trip in the parent, or -1."""

    @property
    def time(self) -> TimedTable:
        return TimedTable.model_validate({x: self.single[x] for x in TIMES if x in self.single})

    @property
    def time_columns(self) -> list[str]:
        return [self.single[role] for role in TIMES if role in self.single]

    @property
    def stock(self) -> str | None:
        return self.single.get("stock")

    def holding(self, *quantities: str) -> list[AmountColumn]:
        return [amount for amount in self.amounts if amount.quantity in quantities]

    @property
    def catches(self) -> list[AmountColumn]:
        """The columns of catches, or else the rates that give them with the effort."""
        rates = [own for own in self.holding("cpue") if not own.stratum and self.holding("effort")]
        return self.holding("catch") or rates

    @property
    def free(self) -> list[str]:
        """The columns that have no role yet, and that no flag names for one or ignores."""
        taken = {*self.single.values(), *self.stratum, *(own.column for own in self.amounts)}
        for flag in self.request.flags.keys() - {"record", "keep", "drop"}:
            taken.update(self.request.given(flag, self.table))
        return [column for column in self.table.columns if column not in taken]

    def listed_as(self, *roles: str) -> list[str]:
        return [column for column in self.free if meaning(column).role in roles]

    @cached_property
    def kinds(self) -> dict[str, str]:
        """Whether each column holds `numbers`, `text`, or only 0 or nothing, which is `empty`."""
        return {column: _kind(self.table.cells[column]) for column in self.table.columns}

    @property
    def unlisted(self) -> list[str]:
        """The columns of numbers whose names say nothing, and that no flag names."""
        named = [*self.request.given("record", self.table), *self.request.where]
        columns = [x for x in self.listed_as("") if not names.matches(x, named)]
        return [column for column in columns if self.kinds.get(column) == "numbers"]

    def best(self, flag: str, columns: list[str]) -> str | None:
        """Of columns that are listed for one role, that of the first line of synonyms."""
        first = min((meaning(column).rank for column in columns), default=0)
        columns = [column for column in columns if meaning(column).rank == first]
        columns = [*map(self.table.require, columns)]
        if len(columns) > 1:
            cause = f"which of {quoted(columns)} holds the {flag}"
            raise self.doubt(cause, *({flag: [column]} for column in columns))
        return next(iter(columns), None)

    def listing(self) -> pd.DataFrame:
        """Each column's role, and whether a flag or its name gave it."""
        table, request = self.table, self.request
        chosen = [*filter(None, map(table.find, request.where))]
        roles = dict.fromkeys(chosen, "filter") | dict.fromkeys(self.record, "record")
        roles |= dict.fromkeys(self.stratum, "stratum") | dict.fromkeys(self.fleet, "fleet")
        roles |= {column: role for role, column in self.single.items()}
        for own in self.amounts:
            of = own.stock or own.stratum
            also = "effort or " * (own.quantity == "catch" and roles.get(own.column) == "effort")
            roles[own.column] = also + own.quantity + f" of {of}" * bool(of)
        flagged = chosen + [x for flag in request.flags for x in request.given(flag, table)]
        if any(request.names_file(flag, table) for flag in QUANTITIES):
            flagged += [own.column for own in self.amounts]
        rows = []
        for column in table.columns:
            is_text = self.kinds.get(column) == "text"
            role = roles.get(column, "summed over" if is_text else "not used")
            idle = "only 0 or nothing" * (self.kinds.get(column) == "empty")
            evidence = "flag" if column in flagged else "name" if column in roles else idle
            rows.append((column, role, evidence))
        return pd.DataFrame(rows, columns=["column", "role", "evidence"])

    def doubt(self, what: str, *readings: Flags) -> InputError:
        if not readings:
            advice = f"The columns are: {self.table.listing()}."
            return input_error(f"cannot tell {what}", "", advice, self.table.name)
        return SeveralReadings(self.table.name, f"cannot tell {what}", *readings)


def quoted(columns: list[str]) -> str:
    return listed(f"'{column}'" for column in columns)


def _kind(cells: pd.Series) -> str:
    if cells.dtype.kind in "fiu":
        return "numbers" if np.any(np.abs(cells.to_numpy(float, na_value=np.nan)) > 0) else "empty"
    for some in (cells.iloc[:: 1 + len(cells) // _SAMPLE_ROWS], cells):
        found = distinct(some)
        text = found.text[~found.missing]
        if not text.str.fullmatch(_ZERO).all():
            # Most, not all: a slip in a column of numbers must be reported as one.
            counts = np.bincount(found.codes)[~found.missing]
            share = np.average(text.str.fullmatch(_NUMERAL).to_numpy(bool), weights=counts)
            return "numbers" if share >= 0.5 else "text"
    return "empty"
