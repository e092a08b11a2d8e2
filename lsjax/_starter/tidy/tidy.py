"""Records as agencies publish them, turned into the long table of catch and effort."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from lsjax._report.page import Chapter
from lsjax._report.result import Result
from lsjax._starter.guesses.steps import MOST_STEPS
from lsjax._starter.tidy.account import account_of, in_full, stock_totals
from lsjax._starter.tidy.clock import choose_steps
from lsjax._starter.tidy.entries import KEPT, FileSums
from lsjax._starter.tidy.files import plans_of
from lsjax._starter.tidy.fleets import fleet_notes
from lsjax._starter.tidy.join import KEYS, long_table, settled
from lsjax._starter.tidy.plan import FilePlan
from lsjax._starter.tidy.request import TidyRequest, as_texts, conditions
from lsjax._support.files import PathLike, new_file, require_new
from lsjax._support.mistakes import InputError, input_error, listed, require_choice, require_count
from lsjax._tables.read import read_table
from lsjax._tables.source import TableFile, TableSource
from lsjax._tables.table import Table
from lsjax._tables.write import write_csv

_LONGEST_GAP = 10


class Tidied(Result):
    """A result whose totals are shown with all their digits."""

    def _chapter(self, pictures: bool = True) -> Chapter:
        chapter = super()._chapter(pictures)
        return replace(chapter, tables={key: in_full(x) for key, x in chapter.tables.items()})


def tidy(
    *files: TableSource,
    year: str | None = None,
    period: str | None = None,
    date: str | None = None,
    stratum: str | Sequence[str] | None = None,
    stock: str | None = None,
    stocks: str | Sequence[str] | None = None,
    effort: str | None = None,
    catch: str | None = None,
    cpue: str | None = None,
    se: str | None = None,
    fleet: str | None = None,
    value: str | None = None,
    price: str | None = None,
    discards: str | None = None,
    where: str | Sequence[str] | Mapping[str, Any] | None = None,
    record: str | Sequence[str] | None = None,
    absent: Literal["zero", "missing"] = "zero",
    steps_per_year: int | None = None,
    out: PathLike | None = None,
) -> Result:
    """Sum raw records into the long table of catch and effort, and account for every total.

    A column that is named applies in each file that has it. The rest is guessed, and the notes
    say how.

    Args:
        files: tables of effort, catches, indices or their standard errors, in any order.
        year: the column of years.
        period: the column of periods within the year.
        date: the column of dates, in place of `year` and `period`.
        stratum: the column of strata, or several whose values are joined by "_".
        stock: the column of stocks.
        stocks: the columns that each hold one stock, in place of `stock` and `catch`.
        effort: the column of effort, COLUMN=CODE for the rows that are effort, or a whole file.
        catch: the column of catches, COLUMN=A,B for the rows that are catch, or a whole file.
        cpue: the column of an index, or the file with a column for each index.
        se: the column or the file of the standard errors of the indices' logarithms.
        fleet: the column of fleets. A stratum is then a fleet's métier, named FLEET_METIER.
        value: the column of what each catch was sold for.
        price: the column of the price of a unit of catch, in place of `value`.
        discards: the column of what was caught and thrown back, besides the catch.
        where: COLUMN=A,B keeps those rows, in each file that has the column. `*` is a wildcard.
        record: the columns that name one trip or cell, whose effort counts once. With no column
            of effort, effort is the number of records.
        absent: the catch of a stock that has no row where its stratum has effort.
        steps_per_year: of the table to write. Finer periods are summed.
        out: the CSV file to write. It must not exist yet.

    Returns:
        `table`, the `account` of all that was read, the catch of each stock in `totals`, and
        notes on what was guessed.
    """
    require_new(out)
    if out is not None and Path(out).suffix.lower() not in (".csv", ".txt", ""):
        raise input_error("would be written as CSV", "", "Give it a name that ends in .csv.", out)
    require_choice("absent", absent, ("zero", "missing"))
    if steps_per_year is not None:
        require_count("steps_per_year", steps_per_year, most=MOST_STEPS)
    named = dict(year=year, period=period, date=date, stratum=stratum, stock=stock, stocks=stocks)
    named |= dict(effort=effort, catch=catch, cpue=cpue, se=se, record=record)
    named |= dict(fleet=fleet, value=value, price=price, discards=discards)
    columns = {flag: texts for flag, given in named.items() if (texts := as_texts(given))}
    steps = None if steps_per_year is None else int(steps_per_year)
    request = TidyRequest(columns, conditions(where), absent == "zero", steps)
    done = tidied(read_tables(files), request)
    if out is not None:
        with new_file(Path(out)):
            write_csv(done.table, Path(out))
    table = done.table
    return Tidied(
        "tidy",
        "Tidy table",
        summary={
            "file": None if out is None else str(out),
            "rows": len(table),
            "start": int(table["year"].min()),
            "end": int(table["year"].max()),
            "steps_per_year": done.steps,
            "strata": table["stratum"].nunique(),
            "stocks": table["stock"].nunique(),
        },
        tables={"table": table, "account": done.account, "totals": stock_totals(table)},
        shown=["account", "totals"],
        notes=done.notes,
    )


def read_tables(files: Sequence[Any]) -> list[Table]:
    """Each under a name of its own. `--sheet A,B` reads several sheets of one file."""
    files = [x for own in files for x in (own if isinstance(own, list | tuple) else [own])]
    if not files:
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


@dataclass(frozen=True)
class Summed:
    table: pd.DataFrame
    account: pd.DataFrame
    steps: int
    notes: list[str]
    changed: bool
    """Whether rows were summed, reshaped or left out, so that `init` could not have read them."""


def tidied(tables: Sequence[Table], request: TidyRequest) -> Summed:
    notes = [f"{table.name}: {note}" for table in tables for note in table.notes]
    plans = plans_of(tables, request, notes)
    counted = _counted(plans, request)
    _require_amounts(plans, counted)
    steps = choose_steps(plans, request)
    if not request.steps_per_year and any(plan.time.date for plan in plans):
        notes.append(f"Guessed: {steps} steps a year. --steps-per-year corrects this.")
    found, read = [], Counter[str]()
    for plan in plans:
        own = FileSums(plan, request, steps, notes)
        own.gather(plan in counted)
        found += own.found
        read.update(own.read)
    entries = settled(pd.concat(found, ignore_index=True), steps, notes)
    if "fleet" in request.columns:
        notes.extend(fleet_notes(entries[entries["fate"] == KEPT]))
    table = long_table(entries, request.absent_is_zero, notes)
    if not any(table[own].notna().any() for own in ("catch", "cpue") if own in table):
        advice = "Check --where, and the columns that were guessed. " + " ".join(notes)
        raise input_error("no catch is left to write", "", advice, listed(x.name for x in tables))
    if not table["period"].any():
        table, steps = table.assign(period=1), 1
    account = account_of(dict(read), entries, table)
    notes.extend(_warnings(table))
    table["period"] = table["period"].astype("Int64").mask(table["period"] == 0)
    kept = entries["fate"] == KEPT
    changed = (
        any(plan.reshaped for plan in plans)
        or entries.loc[kept, "count"].max() > 1
        or entries.loc[~kept & (entries["quantity"] == "catch"), "size"].sum() > 0
        or entries[kept & (entries["quantity"] == "catch")].duplicated(KEYS).any()
    )
    return Summed(table, account, steps, list(dict.fromkeys(notes)), bool(changed))


def _counted(plans: list[FilePlan], request: TidyRequest) -> list[FilePlan]:
    """With no effort anywhere, the files whose records are counted: those of trips, if any."""
    if any(plan.holding("effort") for plan in plans):
        return []
    named = [plan for plan in plans if request.given("record", plan.table)]
    return [plan for plan in named if not plan.amounts] or named


def _require_amounts(plans: list[FilePlan], counted: list[FilePlan]) -> None:
    if not any(plan.holding("catch", "cpue") for plan in plans):
        plans[-1].guess.require_catch_and_effort()
    for plan in plans:
        if not plan.amounts and plan not in counted:
            raise plan.guess.lacks("effort or the catch", "--effort, --catch or --record")


def _warnings(table: pd.DataFrame) -> Iterator[str]:
    years = pd.Series(table["year"].unique())
    for place in years.index[years.diff() > _LONGEST_GAP]:
        yield f"The years jump from {years[place - 1]} to {years[place]}. Is one mistyped?"
    if "cpue" not in table and not (table["effort"].notna() & (table["catch"] > 0)).any():
        yield (
            "No catch has an effort and there is no index, so no model can be fitted yet. Check "
            "--effort or --record, and that the files name their strata alike."
        )
