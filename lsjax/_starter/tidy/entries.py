"""All the files as one table of entries, with a row for each amount. Its columns are:

quantity, value, unit      the amount
fate                       whether it is kept, or why it is not
plan, position             its file's place among the plans, and its row's in that file
file, row, column          the same, as the user knows them
year, period               its step, where period 0 is the whole year
part, parts, day           its period and the year's number of them, as finely as its file tells,
                           and its day of the year or 0. All are 0 in a row that is left out
stratum, stock, fleet      their names, or ""
trip                       what links it to the effort or the catch of its own trip, or -1
is_unwanted                whether `--where` leaves out its row's catch, and not its effort
is_incomplete              whether `--where` leaves out some of its trip's rows
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from lsjax._starter.roles.plan import AmountColumn, FilePlan
from lsjax._starter.roles.rows import one_spelling, spellings
from lsjax._starter.tidy.clock import times_of
from lsjax._starter.tidy.fates import (
    FILTERED,
    NO_STOCK,
    OF_A_CATCH,
    RATES,
    REPEATED,
    is_kept,
    leave_out,
)
from lsjax._starter.tidy.filters import filtered
from lsjax._starter.tidy.repeats import leave_out_repeats, settle_overlaps
from lsjax._starter.tidy.units import require_agreement, require_one_unit, units_of
from lsjax._starter.tidy.years import settle_part_years, settle_stray_years
from lsjax._support.mistakes import input_error, listed
from lsjax._tables.fleets import fleet_names, sound_values
from lsjax._tables.index_errors import from_variance

_UNKNOWN = "unknown"
_NAMES = ["quantity", "unit", "file", "column", "stratum", "stock", "fleet"]

_Amounts = dict[AmountColumn, np.ndarray]


def rows_of(plans: list[FilePlan], steps: int, notes: list[str]) -> dict[FilePlan, pd.DataFrame]:
    """For each file, the columns of entries that all the amounts of a row share."""
    files = filtered(plans, notes)
    for place, (plan, rows) in enumerate(files.items()):
        table = plan.table
        positions, numbers = np.arange(len(table), dtype=np.int32), table.rows.astype(np.int32)
        rows = rows.assign(plan=np.int16(place), position=positions, row=numbers)
        rows["file"] = _throughout(table.name, rows)
        leave_out_repeats(plan, rows, notes)
        require_agreement(plan, is_kept(rows) & ~rows["is_unwanted"].to_numpy())
        if plan.stratum and any((table.text(x)[is_kept(rows)] == "").any() for x in plan.stratum):
            notes.append(f"{table.name}: an empty name of a stratum is written '{_UNKNOWN}'.")
        labels = {
            "stratum": table.labels(plan.stratum, _UNKNOWN),
            "stock": table.labels([plan.stock] if plan.stock else []),
            "fleet": fleet_names(table, plan.fleet),
        }
        files[plan] = rows.assign(**times_of(plan, is_kept(rows), steps), **labels, trip=-1)
    return files


def checked_entries(files: dict[FilePlan, pd.DataFrame], notes: list[str]) -> pd.DataFrame:
    """The entries of all the files, once the whole has passed its checks. A file's rows may have
    the `effort` of their record, and the `share` of it that counts on each."""
    parts = [
        _entries(plan, rows, amount, values)
        for plan, rows in files.items()
        for amount, values in _amounts(plan, rows, notes).items()
    ]
    labels = {x: union_categoricals([part.pop(x) for part in parts]) for x in _NAMES}
    entries, plans = pd.concat(parts, ignore_index=True).assign(**labels), list(files)
    _spell_alike(entries, notes)
    settle_stray_years(entries, plans[0].request)
    settle_overlaps(entries, plans)
    _name_the_rest(entries)
    settle_part_years(entries, plans[0].request)
    require_one_unit(entries)
    return entries


def _amounts(plan: FilePlan, rows: pd.DataFrame, notes: list[str]) -> _Amounts:
    table, is_wanted = plan.table, is_kept(rows) & ~rows["is_unwanted"].to_numpy()
    found = {x: x.values(table, is_kept(rows)) for x in plan.holding("effort")}
    if "effort" in rows and not found:
        found[AmountColumn("effort", "")] = np.where(rows["share"] > 0, 1, np.nan)
    found |= {x: x.values(table, is_wanted) for x in plan.amounts if x not in found}
    for variance in plan.holding("variance"):
        index = next(x for x in plan.holding("cpue") if x.names == variance.names)
        found[replace(variance, quantity="cv")] = from_variance(found.pop(variance), found[index])
    for rate in (x for x in plan.holding("cpue") if not x.stratum and "effort" in rows):
        if not np.isnan(product := found[rate] * rows["effort"].to_numpy()).all():
            catches = (x for x in plan.holding("catch") if rate.stock in (None, x.stock))
            catch = next(catches, replace(rate, quantity="catch"))
            found[catch] = np.where(np.isnan(given := found.get(catch, product)), product, given)
            found[rate] = np.where(np.isnan(product), found[rate], np.nan)
            gives = "only gives the catches that are missing, as its product with the effort"
            notes.append(f"{table.name}: beside an effort, '{rate.column}' {gives}.")
    for catch in plan.holding("catch"):
        found |= _beside(plan, catch, found[catch], is_wanted, notes)
    return found


def _beside(
    plan: FilePlan, catch: AmountColumn, caught: np.ndarray, is_wanted: np.ndarray, notes: list[str]
) -> _Amounts:
    """The discards and the value of a catch."""
    table, found = plan.table, {}
    if column := plan.single.get("discards"):
        discards = replace(catch, quantity="discards", column=column)
        found[discards] = discards.values(table, is_wanted)
    if column := plan.single.get("value") or plan.single.get("price"):
        money = np.full(len(table), np.nan)
        money[is_wanted] = table.take(is_wanted).numbers(column)
        money *= 1 if "value" in plan.single else caught
        found[replace(catch, quantity="value")] = sound_values(table, column, money, caught, notes)
        found[replace(catch, quantity="valued_catch")] = np.where(money > 0, caught, np.nan)
    return found


def _entries(
    plan: FilePlan, rows: pd.DataFrame, amount: AmountColumn, values: np.ndarray
) -> pd.DataFrame:
    entries = rows.drop(columns=["effort", "share"], errors="ignore")
    named = {"quantity": amount.quantity, "column": amount.column}
    if amount.quantity == "effort" or amount.stock:
        named["stock"] = amount.stock or ""
    elif plan.stock and amount.quantity in OF_A_CATCH:
        leave_out(entries, rows["stock"].isin(["", "NA"]) & ~rows["is_unwanted"], NO_STOCK)
    if amount.quantity != "effort":
        leave_out(entries, rows["is_unwanted"], FILTERED)
    elif "share" in rows:
        leave_out(entries, rows["share"] == 0, REPEATED)
    if amount.stratum:
        names = [f"{x}{'_' * bool(x)}{amount.stratum}" for x in rows["stratum"].cat.categories]
        entries["stratum"] = rows["stratum"].cat.rename_categories(names)
    labels = {key: _throughout(name, rows) for key, name in named.items()}
    entries = entries.assign(value=values, unit=units_of(plan, amount), **labels)
    if amount.quantity in RATES:
        return entries[~np.isnan(values)]
    entries = entries if amount.rows is None else entries[amount.rows]
    if amount.quantity != "effort" or "share" not in rows or not (rows["share"] % 1).any():
        return entries
    share = rows["share"][entries.index].where(lambda x: x > 0, 1)
    rest = entries[share < 1].assign(fate=np.int8(REPEATED))
    rest["value"] *= 1 - share
    return pd.concat([entries.assign(value=entries["value"] * share), rest])


def _throughout(name: str, rows: pd.DataFrame) -> pd.Categorical:
    return pd.Categorical.from_codes(np.zeros(len(rows), np.int8), pd.Index([name]))


def _spell_alike(entries: pd.DataFrame, notes: list[str]) -> None:
    """Each name as the entries that are kept first spell it."""
    for column, kind in (("stratum", "strata"), ("stock", "stocks"), ("fleet", "fleets")):
        labels = entries[column].cat
        used = entries[column][is_kept(entries)].unique().tolist()
        if merged := spellings(used):
            notes.append(f"Names of {kind} that were taken as one name: {merged}.")
            in_order = labels.reorder_categories([*dict.fromkeys([*used, *labels.categories])])
            entries[column] = one_spelling(in_order.array)


def _name_the_rest(entries: pd.DataFrame) -> None:
    """Amounts that name no stock are of the only one."""
    of_stock = (entries["quantity"] != "effort") & (entries["fate"] != NO_STOCK)
    rows = entries.loc[of_stock & is_kept(entries), ["stock", "file"]].drop_duplicates("stock")
    stocks = dict(rows.to_numpy())
    if (file := stocks.pop("", None)) and len(stocks) > 1:
        cause = f"names no stock, where the other files have {listed(stocks)}"
        advice = "Give it a column of stocks, or keep one stock with --where or --stocks."
        raise input_error(cause, "", advice, file)
    for column, name, among in (
        ("stock", next(iter(stocks), "stock"), of_stock),
        ("stratum", "index", entries["quantity"].isin(RATES)),
        ("stratum", "fleet", True),
    ):
        if (is_nameless := (entries[column] == "") & among).any():
            labels = entries[column].cat
            widened = labels.set_categories(labels.categories.union([name]))
            entries[column] = widened.mask(is_nameless, name)
