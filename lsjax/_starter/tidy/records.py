"""Trips or cells, whose effort repeats on each of their species and counts once."""

import numpy as np

from lsjax._starter.guesses import words
from lsjax._starter.guesses.words import has
from lsjax._starter.tidy.plan import FilePlan
from lsjax._starter.tidy.rows import codes_of, combined, firsts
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
_LEAST_SHARE = 0.1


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
    plan.record = columns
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


def is_of_a_catch(plan: FilePlan, column: str) -> bool:
    """By its name, or since the stock settles it, as it does a Latin name."""
    if (words.is_label(column) and not has(column, words.STOCKS)) or has(column, words.TARGETS):
        return False
    if has(column, _OF_A_SPECIES) or not plan.stock:
        return has(column, _OF_A_SPECIES)
    own, stock = (codes_of(plan.table, name) for name in (column, plan.stock))
    return len(firsts(own)) > 1 and len(firsts(stock)) == _count(combined([stock, own], len(own)))


def guessed_records(
    plan: FilePlan, table: Table, name: str, effort: np.ndarray, cell: np.ndarray, notes: list[str]
) -> np.ndarray:
    """The rows that differ in nothing but their catch, if the data confirm that they are one."""
    rows, each = len(table), np.arange(len(table))
    time = [*plan.time.model_dump(exclude_none=True).values()]
    ours = {plan.stock, *plan.stratum, *(amount.column for amount in plan.amounts)}
    free = [c for c in table.columns if c not in ours and not is_of_a_catch(plan, c)]
    grades = [c for c in free if has(c, words.GRADES)]
    trips = [c for c in free if has(c, words.TRIPS) and words.is_label(c)]
    if not plan.stock and not (plan.holding("catch") and (trips or grades)):
        return each
    stock = codes_of(table, plan.stock) if plan.stock else each
    columns, dividing, labels = _record_columns(plan, table, free, effort, cell, stock)
    effort = _filled(effort, labels, stock)
    records, known = combined([labels, effort], rows), ~np.isnan(effort)
    count, pairs = len(firsts(records[known])), len(firsts(combined([records, stock], rows)[known]))
    is_named = any(has(column, words.RECORDS) for column in columns)
    is_settled = count == len(firsts(labels[known]))
    is_usual = pairs - count >= _LEAST_SHARE * count
    if not plan.stock:
        is_own, is_sure = count == known.sum() or not is_settled, False
    elif is_named:
        is_own, is_sure = count == known.sum(), True
    else:
        is_own = count == pairs or (bool(dividing) and not is_usual)
        is_sure = not dividing and (is_settled or is_usual)
        is_sure &= len(firsts(combined([records, stock], rows)[effort > 0])) == np.sum(effort > 0)
    if is_own:
        if plan.stock and len(firsts(cell[known])) < known.sum():
            notes.append(
                f"{table.name}: guessed that each row has an effort of its own. If it repeats on "
                "the stocks of a trip or cell, name that with --record."
            )
        return each
    if not is_sure:
        once = [*dict.fromkeys([*time, *columns, *[name] * (not is_settled)])]
        cause = f"whether '{name}' is each row's own effort, or repeats on the rows of a record"
        raise plan.guess.doubt(cause, {"record": once}, {"record": table.columns})
    plan.record = [column for column in columns if column not in time]
    notes.append(
        f"{table.name}: guessed that effort repeats on each stock of a record, and counts once. "
        "--record corrects this."
    )
    return records


def _record_columns(
    plan: FilePlan,
    table: Table,
    free: list[str],
    effort: np.ndarray,
    cell: np.ndarray,
    stock: np.ndarray,
) -> tuple[list[str], list[str], np.ndarray]:
    """The columns that describe a record, those that may only divide its catch, and a code for the
    values of the first."""
    rows, time = len(table), plan.time.model_dump(exclude_none=True).values()
    codes = {column: codes_of(table, column) for column in free}
    named = [c for c in free if words.is_label(c) or c in time]
    # An id that differs in every row may number the rows, and not the trips.
    serial = [c for c in free if _count(codes[c]) == rows and not has(c, words.TRIPS)]
    named = [
        c for c in named if not has(c, words.GRADES) and not (c in serial and has(c, words.RECORDS))
    ]
    labels = combined([cell, *(codes[column] for column in named)], rows)

    def shared(records: np.ndarray) -> int:
        return _count(combined([records, stock], rows)) - _count(records)

    dividing = []
    for column in sorted((c for c in free if c not in named), key=lambda c: _count(codes[c])):
        before = combined([labels, effort], rows)
        after = combined([before, codes[column]], rows)
        # The others may settle the effort, or already hold each stock once.
        is_needless = _count(before) == _count(labels) or _count(before) + shared(before) == rows
        is_needless |= has(column, words.GRADES)
        if _count(after) > _count(before) and (
            is_needless or shared(after) <= _LEAST_SHARE * shared(before) > 0
        ):
            is_amount = column in plan.guess.numeric and not has(
                column, words.RECORDS + words.GRADES
            )
            dividing += [] if is_amount or words.no_measurement(column) == "counter" else [column]
        else:
            labels, named = combined([labels, codes[column]], rows), [*named, column]
    return named, dividing, labels


def _count(codes: np.ndarray) -> int:
    return int(codes.max(initial=-1)) + 1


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
