"""What the user asked of `tidy`, checked once for all the files."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lsjax._support.mistakes import InputProblems, input_error, suggest
from lsjax._tables import names
from lsjax._tables.cells import as_text
from lsjax._tables.table import Table

RATES = ("cpue", "se", "cv")
QUANTITIES = ("effort", "catch", *RATES)
"""What a number in a file can be."""
OF_A_CATCH = ("discards", "value", "valued_catch")
"""What goes with a catch. The last is the part of it that has a value."""


@dataclass(frozen=True)
class TidyRequest:
    columns: dict[str, list[str]] = field(default_factory=dict)
    """By flag, what it was given. Each applies in the files that have it."""
    where: dict[str, list[str]] = field(default_factory=dict)
    absent_is_zero: bool = True
    steps_per_year: int | None = None

    def given(self, flag: str, table: Table) -> list[str]:
        """The columns of this table that a flag names."""
        texts = self.columns.get(flag, ())
        if flag == "catch" and texts and not table.find(texts[0]):
            texts = texts[0].split(",") if all(map(table.find, texts[0].split(","))) else ()
        return [found for name in texts if (found := table.find(name))]

    def reading(self, flags: dict[str, list[str]]) -> "TidyRequest":
        return replace(self, columns=self.columns | flags)

    def code(self, flag: str, table: Table) -> tuple[str, list[str]] | None:
        """The column and its codes, if a flag was given COLUMN=CODE."""
        for text in self.columns.get(flag, ()):
            name, sign, codes = text.partition("=")
            if sign and not table.find(text) and (column := table.find(name.strip())):
                return column, [codes]
        return None

    def names_file(self, flag: str, table: Table) -> bool:
        own = Path(table.name)
        given = [text for text in self.columns.get(flag, ()) if not table.find(text)]
        return any(Path(text) in (own, Path(own.name)) for text in given)

    def check(self, tables: Sequence[Table], made: Iterable[str]) -> None:
        """Every name is in some file, or among the columns that will be `made`."""
        problems = InputProblems()
        known = [*(column for table in tables for column in table.columns), *made]
        for flag, texts in {**self.columns, "where": [*self.where]}.items():
            for text in texts:
                is_other = flag in QUANTITIES and any(
                    self.code(flag, x) or self.names_file(flag, x) or self.given(flag, x)
                    for x in tables
                )
                if not is_other and not names.matches(text, known):
                    problems.add(
                        f"no file has a column '{text}'", f"--{flag}", suggest(text, known)
                    )
        if "date" in self.columns and len(tables) == 1 and {"year", "period"} & {*self.columns}:
            advice = "Keep either --date, or --year and --period."
            problems.add("the time is given in two ways", "--date", advice)
        if "stocks" in self.columns and len(tables) == 1 and {"stock", "catch"} & {*self.columns}:
            advice = "With one column per stock, leave out --stock and --catch."
            problems.add("the catches are given in two ways", "--stocks", advice)
        if {"value", "price"} <= set(self.columns):
            problems.add("the money is given in two ways", "--price", "Keep --value or --price.")
        problems.raise_if_any()


def as_texts(given: Any) -> list[str]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [] if given is None else [as_text(given)]
    return [as_text(item) for item in given]


def conditions(where: Any) -> dict[str, list[str]]:
    """By column, the values to keep. A column that is named twice keeps the values of both."""
    if isinstance(where, Mapping):
        pairs = [(str(column), as_texts(values)) for column, values in where.items()]
    else:
        pairs = []
        for text in as_texts(where):
            column, sign, values = text.partition("=")
            if not sign or not column.strip():
                advice = "Write it as in gear=TR1,TR2, with the files before it."
                raise input_error(f"'{text}' is not COLUMN=A,B", "--where", advice)
            pairs.append((column.strip(), [values]))
    found: dict[str, list[str]] = {}
    for column, wanted in pairs:
        found.setdefault(names.match(column, found) or column, []).extend(wanted)
    return found
