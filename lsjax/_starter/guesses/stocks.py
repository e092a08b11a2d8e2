"""The columns that each hold a stock, in a table with no column of catches."""

import numpy as np

from lsjax._starter.guesses import structure, words
from lsjax._starter.guesses.columns import Guess
from lsjax._starter.guesses.readings import Flags
from lsjax._starter.guesses.words import CATCHES, RATES, has
from lsjax._support.mistakes import InputError, input_error, listed
from lsjax._tables import names
from lsjax._tables.margins import may_be_total


def find_stock_columns(guess: Guess) -> None:
    """They are the columns of numbers that are left."""
    found, cells = guess.found, guess.table.cells
    if {"catch", "cpue", "stocks"} & set(found):
        return
    left = [column for column in guess.measures if words.could_be_stock(column)]
    efforts = [cells[c] for c in cells if words.effort_rank(c) is not None and c not in guess.zeros]
    left = [c for c in left if not any(map(cells[c].equals, efforts))]  # under another name
    rates = [c for c in left if has(c, RATES)]
    plain = [c for c in left if c not in rates]
    marked = [c for c in plain if has(c, CATCHES)]
    is_marked = any(not has(c, words.OTHERS) for c in marked)
    columns = _amounts(guess, marked if is_marked else plain or rates)
    totals = [] if columns else guess.holding(CATCHES, RATES + words.MONEY)
    are_distinct = len({*map(words.stock_of, columns)}) == len(columns)
    if len(totals) == 1 or ("stock" in found and len(columns) == 1):
        guess.give("catch", (totals or columns)[0])
    elif columns and "stock" not in found and are_distinct:
        _require_numbers(guess, columns)
        _confirm(guess, columns)
        found["stocks"] = words.stock_names(columns)
        found.setdefault("values", "cpue" if columns[0] in rates else "catch")
    elif columns or totals:
        each = [{"catch": [column]} for column in columns or totals]
        every = [] if "stock" in found else [_as_catches(guess, columns or totals)]
        raise guess.doubt("which column holds the catch", *every, *each)


def _as_catches(guess: Guess, columns: list[str]) -> Flags:
    """Without an effort, they may be the fleets of a stock that has indices."""
    are_stocks = "effort" in guess.found or has(columns[0], RATES)
    return {"stocks": columns} if are_stocks else {"catch": [",".join(columns)]}


def _amounts(guess: Guess, columns: list[str]) -> list[str]:
    """Without anomalies, which are often negative, and without sums of the others."""
    values = np.array([guess.head(column) for column in columns])
    for place in structure.sums_among(values) if columns else ():
        if structure.are_in_proportion(values) and not may_be_total(columns[place]):
            parts = [column for column in columns if column != columns[place]]
            cause = f"whether '{columns[place]}' is the sum of other columns"
            raise guess.doubt(cause, _as_catches(guess, parts), _as_catches(guess, columns))
        guess.aside[columns[place]] = "sum of others"
    signed = [c for c, own in zip(columns, values, strict=True) if np.mean(own < 0) > 0.1]
    guess.aside |= dict.fromkeys(signed, "anomaly")
    return [column for column in columns if column not in guess.aside]


def _require_numbers(guess: Guess, columns: list[str]) -> None:
    try:
        for column in columns:
            guess.table.numbers(column)
    except InputError as error:
        advice = "It was guessed to be a stock. If it is none, name them with --stocks."
        first = error.problems[0]
        raise input_error(first.cause, first.place, advice, guess.table.name) from error


def _confirm(guess: Guess, columns: list[str]) -> None:
    """One that is unlike the others, in its name or its numbers, may be something else."""
    whole, others = sum(map(guess.head, columns)), set(guess.numeric) - set(columns)
    if any(np.allclose(guess.head(column), whole, rtol=1e-3) for column in others):
        return  # a total vouches for them all
    steps, have_units = guess.steps(), [c for c in columns if has(c, names.WEIGHTS)]
    alike = [
        c
        for c in columns
        if has(c, names.WEIGHTS + CATCHES + words.OTHERS)
        or (2 * len(have_units) < len(columns) and structure.could_be_catch(guess.head(c), steps))
    ]
    # A word that all share, as in cod_mean and dab_mean, sets none apart.
    shared = set.intersection(*({*names.words(column)} for column in columns))
    rests = {c: "_".join(x for x in names.words(c) if x not in shared) for c in alike or columns}
    is_odd = {c: not words.stock_of(c) or words.says_more_than_a_stock(rests[c]) for c in rests}
    are_letters = all(len(column) == 1 for column in columns)
    alike = [column for column in rests if are_letters or not is_odd[column]]
    if len(columns) > 1 and (odd := [f"'{column}'" for column in columns if column not in alike]):
        likelier = [_as_catches(guess, alike)] if alike else [{"catch": [c]} for c in columns]
        cause = f"whether there is a stock in {listed(odd)}"
        raise guess.doubt(cause, *likelier, _as_catches(guess, columns))
