"""The account of `tidy`: all that was read is either written, or left out for a reason."""

import pandas as pd

from lsjax._starter.tidy.entries import FATES, FILTERED, KEPT, NO_DATE
from lsjax._starter.tidy.join import STEP

_HEADINGS = {"cpue": "index_values", "se": "se_values", "cv": "cv_values"}
_DIGITS = 12


def account_of(read: dict[str, float], entries: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Sums of effort and catch, and counts of the rest. `written` is taken from the table."""
    quantities = ["effort", "catch", *(own for own in ("discards", *_HEADINGS) if read.get(own))]
    left_out = entries.groupby(["fate", "quantity"])["size"].sum()
    lines = {"read": read}
    for fate, reason in enumerate(FATES[KEPT + 1 :], KEPT + 1):
        totals = {own: left_out.get((fate, own), 0.0) for own in quantities}
        if fate in (FILTERED, NO_DATE) or any(totals.values()):
            lines[f"left out: {reason}"] = totals
    stocks = stock_totals(table)
    lines["written"] = {
        "effort": table.drop_duplicates(STEP)["effort"].sum(),
        **{own: table[own].sum() for own in ("catch", "discards") if own in table},
        **{own: table[own].count() for own in _HEADINGS if own in table},
    }
    account = pd.DataFrame(list(lines.values()), list(lines), quantities, float).fillna(0.0)
    account.loc["of which catch with effort", "catch"] = stocks["with_effort"].sum()
    account.loc["of which catch without effort", "catch"] = stocks["without_effort"].sum()
    return account.rename(columns=_HEADINGS).rename_axis("part").reset_index()


def stock_totals(table: pd.DataFrame) -> pd.DataFrame:
    catch, has_effort = table["catch"], table["effort"].notna()
    parts = {"with_effort": catch.where(has_effort), "without_effort": catch.mask(has_effort)}
    return table[["stock", "catch"]].assign(**parts).groupby("stock", as_index=False).sum()


def in_full(table: pd.DataFrame) -> pd.DataFrame:
    """Totals with enough digits to be checked against those that an agency publishes."""
    shown = table
    for name, column in table.select_dtypes("number").items():
        whole = len(f"{column.abs().max():.0f}")
        places = range(min(max(_DIGITS + 1 - whole, 0), 3 if whole > 1 else _DIGITS) + 1)
        last = column.round(places[-1])
        needed = next(count for count in places if column.round(count).equals(last))
        cells = column.map(f"{{:,.{needed}f}}".format, na_action="ignore").fillna("")
        width = max(len(str(name)), *map(len, cells))
        shown = shown.assign(**{name: cells.str.rjust(width)})
        shown = shown.rename(columns={name: name.rjust(width)})
    return shown
