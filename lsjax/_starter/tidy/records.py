"""Trips or cells, whose effort repeats on each of their species and counts once."""

import numpy as np

from lsjax._starter.guesses import words
from lsjax._starter.guesses.words import has
from lsjax._starter.tidy.plan import FilePlan
from lsjax._starter.tidy.rows import codes_of, combined, firsts
from lsjax._support.mistakes import listed
from lsjax._tables import names
from lsjax._tables.table import Table

_TOLERANCE = 1e-9
_OF_A_SPECIES = (
    *words.STOCKS,
    *words.CATCHES,
    *words.MONEY,
    *words.DISCARDS,
    *names.WEIGHTS,
    *words.RATES,
)
_GRADES = ("size", "grade", "category", "taille", "talla", "presentation", "fate", "sex")
_LEAST_SHARE_LEFT = 0.1


def named_records(
    plan: FilePlan, table: Table, columns: list[str], cell: np.ndarray, notes: list[str]
) -> np.ndarray:
    """Each row's record, within its `cell`: one step of one stratum."""
    table.refuse(
        np.all([table.text(column) == "" for column in columns], axis=0),
        columns[0],
        lambda _: "the record has no name",
        "Name it, or give --record more columns.",
    )
    beyond_cell = [column for column in columns if column not in plan.stratum]
    own = combined((codes_of(table, column) for column in beyond_cell), len(table))
    records = combined([own, cell], len(table))
    spread = np.sum(np.bincount(own[firsts(records)]) > 1)
    if spread and any(has(column, words.RECORDS) for column in columns):
        notes.append(
            f"{table.name}: records whose name is in several steps or strata, and that count in "
            f"each: {spread:,}."
        )
    return records


def guessed_records(
    plan: FilePlan, table: Table, effort: np.ndarray, cell: np.ndarray, notes: list[str]
) -> np.ndarray:
    """In a table with a row for each stock: the rows that differ in nothing but their stock."""
    rows, stock = len(table), codes_of(table, str(plan.stock))
    columns, labels = _record_columns(plan, table, effort, cell, stock)
    effort = _filled(effort, labels, stock)
    records, known = combined([labels, effort], rows), ~np.isnan(effort)
    pairs = combined([records, stock], rows)
    are_named = any(has(column, words.RECORDS) for column in columns)
    if len(firsts(records[known])) == (known.sum() if are_named else len(firsts(pairs[known]))):
        if len(firsts(cell[known])) < known.sum():
            notes.append(
                f"{table.name}: guessed that each row has an effort of its own. If it repeats on "
                "the stocks of a trip or cell, name that with --record."
            )
        return np.arange(rows)
    first = firsts(pairs)[pairs]
    table.refuse(
        (first != np.arange(rows)) & (effort > 0) & (not are_named),
        None,
        lambda row: f"has the stock and the effort of row {table.rows[first[row]]}",
        "Whether that effort counts once or twice cannot be told. Give --record the columns "
        "that name one trip or cell.",
    )
    notes.append(
        f"{table.name}: guessed that effort repeats on each stock of a record, and counts once. "
        f"A record is the rows with the same {listed([*columns, 'effort'], 20)}, in one step and "
        "stratum. --record corrects this."
    )
    return records


def _record_columns(
    plan: FilePlan, table: Table, effort: np.ndarray, cell: np.ndarray, stock: np.ndarray
) -> tuple[list[str], np.ndarray]:
    """The columns that describe a record and not its catch, and a code for their values."""
    rows = len(table)
    ours = {plan.stock, *(amount.column for amount in plan.amounts)}
    free = [c for c in table.columns if c not in ours and not has(c, _OF_A_SPECIES)]
    free = [c for c in free if not words.is_row_number(c) and not has(c, ("row",))]
    codes = {column: codes_of(table, column) for column in free}
    free = [column for column in free if not _follows(codes[column], stock)]
    serial = [c for c in free if has(c, words.RECORDS) and _count(codes[c]) == rows]
    if any(has(column, words.RECORDS) for column in free if column not in serial):
        # Beside a trip's name, an id for each row or a grade only divides the trip's catch.
        free = [c for c in free if c not in serial and not has(c, _GRADES)]
        free = [column for column in free if column not in plan.stratum]  # `cell` has them
    measures = [c for c in free if c in plan.guess.numeric and not words.is_label(c)]
    columns = [column for column in free if column not in measures]
    labels = combined([cell, *(codes[column] for column in columns)], rows)

    def shared(records: np.ndarray) -> int:
        return _count(combined([records, stock], rows)) - _count(records)

    for column in measures:  # one that sets nearly all stocks apart is about the catch
        before = combined([labels, effort], rows)
        after = combined([before, codes[column]], rows)
        if not shared(before) or shared(after) > _LEAST_SHARE_LEFT * shared(before):
            labels, columns = combined([labels, codes[column]], rows), [*columns, column]
    return columns, labels


def _count(codes: np.ndarray) -> int:
    return int(codes.max(initial=-1)) + 1


def _follows(codes: np.ndarray, stock: np.ndarray) -> bool:
    """Whether the stock settles a column, as it does a Latin name."""
    return len(firsts(stock)) == _count(combined([stock, codes], len(stock)))


def _filled(effort: np.ndarray, labels: np.ndarray, stock: np.ndarray) -> np.ndarray:
    """Effort may be given on one stock alone, where the rows can only be of one record."""
    count = _count(labels)
    most, least = np.full(count, np.nan), np.full(count, np.nan)
    np.fmax.at(most, labels, effort)
    np.fmin.at(least, labels, effort)
    stocks = np.bincount(labels[firsts(combined([labels, stock], len(labels)))], minlength=count)
    is_one = (stocks == np.bincount(labels, minlength=count)) & (most == least)
    return np.where(is_one[labels], most[labels], effort)


def materialised(
    table: Table, column: str, effort: np.ndarray, records: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows on which a record's effort counts, and the effort of each row's record."""
    known = np.flatnonzero(~np.isnan(effort))
    first = known[firsts(records[known])]
    source = np.full(_count(records), -1)
    source[records[first]] = first
    shared = np.where(source[records] >= 0, effort[source[records]], np.nan)
    table.refuse(
        np.abs(effort - shared) > _TOLERANCE * shared,
        column,
        lambda row: (
            f"{effort[row]:g} differs from {shared[row]:g} in row "
            f"{table.rows[source[records[row]]]}, of the same record"
        ),
        "A record has one effort. Give --record every column that tells two records apart.",
    )
    return source[records] == np.arange(len(effort)), shared
