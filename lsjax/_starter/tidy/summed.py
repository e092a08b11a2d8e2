"""From the plans of the files to the long table, with an account of all that was read."""

import pandas as pd

from lsjax._starter.roles.plan import FilePlan
from lsjax._starter.tidy.clock import choose_steps
from lsjax._starter.tidy.entries import checked_entries, rows_of
from lsjax._starter.tidy.fates import FATES, FILTERED, KEPT, NO_CATCH, NO_DATE
from lsjax._starter.tidy.indices import with_indices_apart
from lsjax._starter.tidy.join import STEP, by_step, long_table
from lsjax._starter.tidy.pairing import pair
from lsjax._starter.tidy.records import mark_records
from lsjax._support.mistakes import input_error, listed

_HEADINGS = {"cpue": "index_values", "se": "se_values", "cv": "cv_values"}
_DIGITS = 12


def summed(whole_files: list[FilePlan], notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame, int]:
    """The table, the account, and the steps in a year."""
    plans = [part for plan in whole_files for part in with_indices_apart(plan)]
    request, steps = plans[0].request, choose_steps(plans)
    if not request.steps_per_year and any(plan.time.date for plan in plans):
        notes.append(f"Guessed: {steps} steps a year. --steps-per-year corrects this.")
    files = rows_of(plans, steps, notes)
    mark_records(files, notes)
    entries = checked_entries(files, notes)
    pair(entries, plans, notes)
    entries = by_step(entries, steps, notes)
    table = long_table(entries, request.absent_is_zero, notes)
    if not table.filter(["catch", "cpue"]).notna().any(axis=None):
        advice, names = "Check --where. " + " ".join(notes), (x.table.name for x in whole_files)
        raise input_error("no catch is left to write", "", advice, listed(names))
    if not table["period"].any():
        table, steps = table.assign(period=1), 1
    account = account_of(entries, table)
    if unweighed := entries.loc[entries["fate"] == NO_CATCH, "size"].sum():
        share = unweighed / (unweighed + table.drop_duplicates(STEP)["effort"].sum())
        notes.append(
            f"The catch of {100 * share:.2g}% of the effort is not known, or only in part. That "
            "effort is left out, so that the catch per effort is right. The total catch is then "
            "too small."
        )
    if "cpue" not in table and not (table["effort"].notna() & (table["catch"] > 0)).any():
        notes.append(
            "No catch has an effort and there is no index, so no model can be fitted yet. Check "
            "--effort or --record, and that the files name their strata alike."
        )
    table["period"] = table["period"].astype("Int64").mask(table["period"] == 0)
    return table, account, steps


def account_of(entries: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Sums of effort and catch, and counts of the rest. `written` is taken from the table."""
    read = entries.groupby("quantity")["size"].sum().to_dict()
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
