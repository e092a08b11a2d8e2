"""The table of each column's role, and the evidence for it."""

import pandas as pd

from lsjax._starter.guesses import words
from lsjax._starter.guesses.columns import Guess
from lsjax._tables import index_errors, names

_KNOWN = (*names.YEAR, *names.DATE, *words.STOCKS, *words.MONEY, *words.DISCARDS, *names.INDEX)


def roles_table(guess: Guess, roles: dict[str, str], flagged: list[str]) -> pd.DataFrame:
    """`roles` adds to those of the guess, and `flagged` are the columns that flags name."""
    own = {
        column: role
        for role, column in guess.found.items()
        if isinstance(column, str) and role != "values"
    }
    roles, rows = (
        own | roles | {c: own[c] for c in own if roles.get(c) in ("filter", "record", "stratum")},
        [],
    )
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
