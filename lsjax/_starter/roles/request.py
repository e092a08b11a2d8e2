"""What the user's flags ask for, and the command that asks for it."""

import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from lsjax._support.mistakes import (
    InputError,
    InputProblem,
    InputProblems,
    input_error,
    require_choice,
    suggest,
)
from lsjax._tables import names
from lsjax._tables.cells import as_text
from lsjax._tables.source import TableFile
from lsjax._tables.table import Table

QUANTITIES = ("effort", "catch", "cpue", "se", "cv")
"""The flags that also take a whole file."""
SUSPECTS = ("totals", "repeats", "stray_years", "part_years")
"""The rows that are refused until `--keep` or `--drop` names them."""
_MOST_READINGS = 6
_OUT = {"tidy": "tidy.csv", "init": "model.toml"}

Flags = dict[str, list[str]]


class SeveralReadings(InputError):
    """A table can be read in several ways. Each is given by the flags that ask for it."""

    def __init__(self, file: str, cause: str, *readings: Flags, place: str = "") -> None:
        super().__init__(InputProblem(cause, place, file))
        self.readings = readings


@dataclass(frozen=True)
class TableRequest:
    flags: Flags = field(default_factory=dict)
    """By flag, what it was given. A column applies in the files that have it."""
    where: Flags = field(default_factory=dict)
    absent_is_zero: bool = True
    steps_per_year: int | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any], *others: Any) -> "TableRequest":
        return cls({flag: own for flag, x in given.items() if (own := as_texts(x))}, *others)

    def texts(self, flag: str) -> list[str]:
        return self.flags.get(flag, [])

    def given(self, flag: str, table: Table) -> list[str]:
        """The columns of this table that a flag names, singly or as A,B."""
        found: list[str | None] = []
        for text in self.texts(flag):
            found += [own] if (own := table.find(text)) else map(table.find, text.split(","))
        return list(dict.fromkeys(filter(None, found)))

    def code(self, flag: str, table: Table) -> tuple[str, list[str]] | None:
        """The column and its codes, if a flag was given COLUMN=CODE."""
        for text in self.texts(flag):
            name, sign, codes = text.partition("=")
            if sign and not table.find(text) and (column := table.find(name.strip())):
                return column, [codes]
        return None

    def names_file(self, flag: str, table: Table) -> bool:
        own = Path(table.name)
        given = [text for text in self.texts(flag) if not table.find(text)]
        return any(Path(text) in (own, Path(own.name)) for text in given)

    def check(self, tables: Sequence[Table], made: Iterable[str]) -> None:
        """Every name is in some file, or among the columns that will be `made`."""
        problems = InputProblems()
        known = [*(column for table in tables for column in table.columns), *made]
        for flag, texts in {**self.flags, "where": [*self.where]}.items():
            for text in texts:
                one = TableRequest({flag: [text]})
                if flag in ("keep", "drop"):
                    require_choice(flag, text, SUSPECTS)
                elif flag not in QUANTITIES or not any(
                    one.code(flag, table) or one.names_file(flag, table) for table in tables
                ):
                    for name in [] if names.matches(text, known) else text.split(","):
                        if not names.matches(name, known):
                            cause = f"no file has a column '{name}'"
                            problems.add(cause, f"--{flag}", suggest(name, known))
        if "date" in self.flags and len(tables) == 1 and {"year", "period"} & {*self.flags}:
            advice = "Keep either --date, or --year and --period."
            problems.add("the time is given in two ways", "--date", advice)
        if "stocks" in self.flags and len(tables) == 1 and {"stock", "catch"} & {*self.flags}:
            advice = "With one column per stock, leave out --stock and --catch."
            problems.add("the catches are given in two ways", "--stocks", advice)
        if {"value", "price"} <= set(self.flags):
            problems.add("the money is given in two ways", "--price", "Keep --value or --price.")
        problems.raise_if_any()

    def reading(self, flags: Flags) -> "TableRequest":
        """Flags that take a list get longer, and others are replaced."""
        lists = ("keep", "drop", "ignore")
        more = {x: [*self.texts(x), *own] if x in lists else own for x, own in flags.items()}
        return replace(self, flags=self.flags | more)


def as_texts(given: Any) -> list[str]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [] if given is None else [as_text(given)]
    return [as_text(item) for item in given]


def conditions(where: Any) -> Flags:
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
    found: Flags = {}
    for column, wanted in pairs:
        found.setdefault(names.match(column, found) or column, []).extend(wanted)
    return found


@contextmanager
def offering_commands(
    verb: str, files: Sequence[Any], request: TableRequest, others: Mapping[str, Any]
) -> Iterator[None]:
    """Words a refusal with a command for each reading. `others` are the verb's other flags."""
    try:
        yield
    except SeveralReadings as doubt:
        lines = []
        for flags in doubt.readings[:_MOST_READINGS]:
            # `init` leaves its table as it is, so only `tidy` can drop rows.
            own, more = ("tidy", {}) if verb == "init" and "drop" in flags else (verb, others)
            lines.append(command(own, files, request.reading(flags), more))
        advice = "\n  ".join(["Run the one that is right:" if lines[1:] else "If so, run:", *lines])
        raise InputError(replace(doubt.problems[0], suggestion=advice)) from None


def command(
    verb: str, files: Sequence[Any], request: TableRequest, others: Mapping[str, Any]
) -> str:
    """For a shell or, where a table is no file, for Python."""
    where = [f"{column}={value}" for column, own in request.where.items() for value in own]
    flags: dict[str, Any] = {key: x[0] if len(x) == 1 else x for key, x in request.flags.items()}
    flags |= {"where": where, "absent": "missing" * (not request.absent_is_zero)}
    flags |= {"steps_per_year": request.steps_per_year}
    for flag, value in others.items():
        flags[flag] = [*request.texts(flag), *value] if isinstance(value, list) else value
    flags = {flag: value for flag, value in flags.items() if value}
    if not all(isinstance(file, str | Path | TableFile) for file in files):
        keywords = [f"{flag}={value!r}" for flag, value in flags.items()]
        inputs = "*tables" if len(files) > 1 else "table"
        return f"lsjax.{verb}({', '.join([inputs, *keywords])})" + ".table" * (verb == "tidy")
    options = [asdict(x if isinstance(x, TableFile) else TableFile(x)) for x in files]
    paths = [str(own.pop("path")) for own in options]
    parts = ["lsjax", verb, *(f"./{path}" if path[0] == "-" else path for path in paths)]
    out = str(flags.pop("out", None) or _unused(Path(_OUT[verb])))
    for flag, value in (flags | options[0] | {"out": out}).items():
        name = f"--{flag.replace('_', '-')}"
        texts = as_texts(value)
        if isinstance(value, Mapping):
            texts = [f"{key}={x}".removeprefix("=") for key, x in value.items()]
        if any(text.startswith("-") for text in texts):
            parts += [f"{name}={text}" for text in texts]
        elif texts:
            parts += [name, *texts]
    return shlex.join(parts)


def _unused(path: Path) -> Path:
    found, number = path, 1
    while found.exists():
        found = path.with_stem(f"{path.stem}_{(number := number + 1)}")
    return found
