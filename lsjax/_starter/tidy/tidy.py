"""Records as agencies publish them, turned into the long table of catch and effort."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Unpack

import pandas as pd

from lsjax._report.page import Chapter
from lsjax._report.result import Result
from lsjax._starter.roles.files import plans_of
from lsjax._starter.roles.request import TableRequest, conditions, offering_commands
from lsjax._starter.tidy.summed import in_full, stock_totals, summed
from lsjax._support.files import PathLike, new_file, require_new
from lsjax._support.mistakes import InputError, input_error, require_choice, require_count
from lsjax._support.options import RoleOptions, with_shared_options
from lsjax._tables.read import read_table
from lsjax._tables.source import TableFile, TableSource
from lsjax._tables.table import Table
from lsjax._tables.times import MOST_STEPS
from lsjax._tables.write import write_csv


class Tidied(Result):
    """A result whose totals are shown with all their digits."""

    def _chapter(self, pictures: bool = True) -> Chapter:
        chapter = super()._chapter(pictures)
        return replace(chapter, tables={key: in_full(x) for key, x in chapter.tables.items()})


@with_shared_options
def tidy(
    *files: TableSource,
    where: str | Sequence[str] | Mapping[str, Any] | None = None,
    record: str | Sequence[str] | None = None,
    ignore: str | Sequence[str] | None = None,
    keep: str | Sequence[str] | None = None,
    drop: str | Sequence[str] | None = None,
    absent: Literal["zero", "missing"] = "zero",
    steps_per_year: int | None = None,
    out: PathLike | None = None,
    **roles: Unpack[RoleOptions],
) -> Result:
    """Sum raw records into the long table of catch and effort, and account for every total.

    A column takes its role from a flag, in each file that has it, or from a listed name. What that
    leaves unclear is refused, with a command for each reading. `effort`, `catch`, `cpue`, `se` and
    `cv` also take a whole file. The first two take A,B for several fleets' columns, and
    COLUMN=CODE for the rows that are effort or catch.

    Args:
        files: tables of effort, catches, indices or their standard errors, in any order.
        where: COLUMN=A,B keeps those rows, in each file that has the column. `*` is a wildcard.
        record: the columns that name one trip or cell, whose effort counts once. With no column
            of effort, effort is the number of records.
        ignore: columns that are to have no role.
        keep: rows that are otherwise refused, to sum as they are: repeats, totals, stray_years or
            part_years.
        drop: such rows, to leave out.
        absent: the catch of a stock that has no row where its stratum has effort.
        steps_per_year: of the table to write. Finer periods are summed.
        out: the CSV file to write. It must not exist yet.

    Returns:
        `table`, the role of each of the `columns`, the `account` of all that was read, and the
        catch of each stock in `totals`.
    """
    require_new(out)
    if out is not None and Path(out).suffix.lower() not in (".csv", ".txt", ""):
        raise input_error("would be written as CSV", "", "Give it a name that ends in .csv.", out)
    require_choice("absent", absent, ("zero", "missing"))
    if steps_per_year is not None:
        require_count("steps_per_year", steps_per_year, most=MOST_STEPS)
    named = {**roles, "record": record, "ignore": ignore, "keep": keep, "drop": drop}
    steps = None if steps_per_year is None else int(steps_per_year)
    request = TableRequest.of(named, conditions(where), absent == "zero", steps)
    given = read_tables(files)
    notes = [f"{table.name}: {note}" for table in given for note in table.notes]
    with offering_commands("tidy", flat(files), request, {"out": out}):
        plans = plans_of(given, request, notes)
        table, account, steps = summed(plans, notes)
    columns = pd.concat({x.table.name: x.listing() for x in plans}, names=["file", None])
    if out is not None:
        with new_file(Path(out)):
            write_csv(table, Path(out))
    years = table["year"]
    summary: dict[str, Any] = {"file": out and str(out), "rows": len(table)}
    summary |= {"start": int(years.min()), "end": int(years.max()), "steps_per_year": steps}
    summary |= {"strata": table["stratum"].nunique(), "stocks": table["stock"].nunique()}
    tables = {"table": table, "columns": columns.reset_index("file").reset_index(drop=True)}
    tables |= {"account": account, "totals": stock_totals(table)}
    return Tidied(
        "tidy", "Tidy table", summary, tables, [*tables][1:], notes=[*dict.fromkeys(notes)]
    )


def flat(files: Sequence[Any]) -> list[Any]:
    return [x for own in files for x in (own if isinstance(own, list | tuple) else [own])]


def read_tables(files: Sequence[Any]) -> list[Table]:
    """Each under a name of its own. `--sheet A,B` reads several sheets of one file."""
    if not (files := flat(files)):
        raise input_error("no file is given", "", "Name the files before the flags.")
    tables, seen = [], Counter[object]()
    for number, source in enumerate(files, 1):
        if isinstance(source, pd.DataFrame):
            name = f"table {number}" if len(files) > 1 else "the table"
            tables.append(replace(read_table(source), name=name))
            continue
        file = source if isinstance(source, TableFile) else TableFile(source)
        for sheet, table in _sheets(file):
            seen[place := (os.path.realpath(file.path), sheet)] += 1
            if seen[place] > 1:
                raise input_error("is given twice, and would count twice", file=table.name)
            is_shared = sheet != file.sheet or any(x.name == table.name for x in tables)
            tables.append(replace(table, name=f"{table.name}/{sheet}") if is_shared else table)
    return tables


def _sheets(file: TableFile) -> list[tuple[str | None, Table]]:
    try:
        return [(file.sheet, read_table(file))]
    except InputError:
        if "," not in str(file.sheet):
            raise
    titles = [title.strip() for title in str(file.sheet).split(",")]
    return [(title, read_table(replace(file, sheet=title))) for title in titles]
