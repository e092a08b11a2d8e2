"""The role of each column of one table, and the evidence for it."""

import pandas as pd

from lsjax._starter.guesses import words
from lsjax._starter.guesses.columns import ROLES, Guess
from lsjax._starter.guesses.readings import SeveralReadings
from lsjax._starter.guesses.stocks import find_stock_columns
from lsjax._tables import index_errors, names
from lsjax._tables.mapping import DataMapping
from lsjax._tables.table import Table

_KNOWN = (*names.YEAR, *names.DATE, *words.STOCKS, *words.MONEY, *words.DISCARDS, *names.INDEX)


def guess_columns(table: Table, given: DataMapping) -> Guess:
    """With every part that the table has. What is given stays."""
    guess = Guess(table, given.model_dump(exclude_defaults=True))
    guess.take_given(given)
    guess.time()
    guess.effort()
    guess.catch()
    guess.errors()
    guess.as_tidy_writes()
    guess.labels()
    try:
        find_stock_columns(guess)
    except SeveralReadings:
        if "effort" in guess.found or guess.holding(words.RATES):
            raise
        raise guess.lacks("effort", "--effort") from None
    guess.require_catch_and_effort()
    return guess


def roles_table(guess: Guess, roles: dict[str, str], flagged: list[str]) -> pd.DataFrame:
    """`roles` adds to those of the guess, and `flagged` are the columns that flags name."""
    single = {
        guess.found[role]: role for role in ROLES if role != "stratum" and role in guess.found
    }
    roles, rows = roles | single, []
    for column in guess.table.columns:
        is_named = words.is_measure(column) or words.is_label(column) or words.has(column, _KNOWN)
        is_named |= index_errors.kind_of(column) is not None
        if column in roles:
            evidence = "flag" if column in flagged else "name" if is_named else "guessed"
            rows.append((column, roles[column], evidence))
        else:
            kind = guess.aside.get(column) or ("only 0 or nothing" if column in guess.zeros else "")
            rows.append((column, "summed over" if column in guess.textual else "not used", kind))
    return pd.DataFrame(rows, columns=["column", "role", "evidence"])
