"""From the sums of all the files to one long table."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from lsjax._starter.tidy.fates import KEPT, NO_DATE, NO_INDEX, OF_A_CATCH, RATES, is_kept
from lsjax._support.mistakes import InputProblems, listed
from lsjax._tables import index_errors, limits, names
from lsjax._tables.groups import firsts, grouped
from lsjax._tables.times import describe_time

STEP = ["year", "period", "stratum"]
KEYS = [*STEP, "stock"]
_MOST_NAMED = 10


def by_step(entries: pd.DataFrame, steps: int, notes: list[str]) -> pd.DataFrame:
    """The entries summed, with one kind of step for each stratum. Each sum has the `count` of its
    values, its `blanks`, its first `row`, and its `size` in the account, which counts indices."""
    names = ["quantity", "file", "column", "stratum", "stock", "fleet"]
    group = grouped(entries, [*names, "fate", "year", "period", "is_bare"])
    sums = entries.iloc[firsts(group)].astype(
        dict.fromkeys(names, "str") | {"year": int, "period": int}
    )
    values = entries["value"].groupby(group).agg(["sum", "count", "size"]).set_axis(sums.index)
    sums = sums.assign(
        value=values["sum"].where(values["count"] > 0),
        count=values["count"],
        blanks=values["size"] - values["count"],
        size=values["count"].where(sums["quantity"].isin(RATES), values["sum"]),
    )
    kept = sums[is_kept(sums)]
    if steps > 1:
        _one_kind_of_step(kept, kept["quantity"].isin(RATES), notes)
    errors = kept["quantity"].isin(RATES[1:])
    indices = pd.MultiIndex.from_frame(kept.loc[kept["quantity"] == "cpue", KEYS])
    kept.loc[errors & ~pd.MultiIndex.from_frame(kept[KEYS]).isin(indices), "fate"] = NO_INDEX
    cvs = kept[(kept["quantity"] == "cv") & (kept["fate"] == KEPT) & (kept["count"] == 1)]
    for file, own in cvs.groupby("file"):
        shares = own["value"] / np.where(own["column"].map(index_errors.is_percent), 100, 1)
        kept.loc[own.index, "value"] = shares = index_errors.as_shares(shares, own, notes)
        index_errors.require_shares(shares, own, str(file))
    return pd.concat([kept, sums[~is_kept(sums)]], ignore_index=True)


def _one_kind_of_step(kept: pd.DataFrame, is_rate: pd.Series, notes: list[str]) -> None:
    """A row with no period is yearly if its file or its whole stratum is. Or else it is undated."""
    series = [kept["stratum"], is_rate]
    dated = (kept["period"] > 0) & (kept["count"] > 0)
    own = dated.groupby([*series, kept["file"]]).transform("any")
    blank = (kept["period"] == 0) & (kept["count"] == 0)
    kept.loc[(kept["period"] == 0) & own | blank, "fate"] = NO_DATE
    yearly = (kept["period"] == 0) & (kept["fate"] == KEPT)
    mixed = yearly.groupby(series).transform("any") & (kept["period"] > 0)
    if mixed.any():
        kept.loc[mixed, "period"] = 0
        strata = listed(kept.loc[mixed, "stratum"].unique())
        notes.append(f"Summed by year, since a file has them only by year: {strata}.")


def long_table(entries: pd.DataFrame, absent_is_zero: bool, notes: list[str]) -> pd.DataFrame:
    """year, period (0 for a whole year), stratum, stock, effort, catch, and any indices."""
    kept = entries[is_kept(entries)]
    efforts = kept[kept["quantity"] == "effort"]
    effort = efforts.groupby(STEP)["value"].sum(min_count=1).dropna().rename("effort")
    catches = kept[kept["quantity"].isin(OF_A_CATCH)].join(effort, on=STEP)
    # Summed with the rest of its step, a catch with no effort would raise the catch per effort.
    apart = catches["is_bare"] & (catches["effort"] > 0)
    catches = catches[~apart | (catches["value"] > 0)]
    if (apart := apart[catches.index]).any():
        new = _renamed(catches.loc[apart, "stratum"], names.NO_EFFORT, kept["stratum"])
        catches.loc[apart, "stratum"] = new
        notes.append(
            "Catch without effort, in steps where other records have effort, is kept in strata of "
            f"its own: {listed(new.unique())}."
        )
    fleet_of = dict(pd.concat([kept, catches])[["stratum", "fleet"]].to_numpy())
    beside, catches = catches, catches[catches["quantity"] == "catch"]
    catch = _catches(beside, notes)
    landed = catch["catch"].groupby(STEP).sum()
    effort = effort[(effort > 0) | ~(landed.reindex(effort.index) > 0)]
    stocks = pd.DataFrame({"stock": catches["stock"].unique()}, dtype="str")
    limits.require_shape("the table to write", len(effort) * len(stocks), len(KEYS) + 2)
    grid = effort.reset_index().merge(stocks, how="cross")
    table = grid.merge(catch.reset_index(), how="outer", on=KEYS, indicator=True)
    absent = table.pop("_merge") == "left_only"
    notes.extend(_gaps(table, absent, catches, absent_is_zero))
    if absent_is_zero:
        table.loc[absent, [own for own in ("catch", "discards") if own in table]] = 0.0
    table = table.dropna(subset=["effort", "catch"], how="all")
    rates = kept[kept["quantity"].isin(RATES)]
    if len(rates):
        table = pd.concat([table, _indices(rates, table["stratum"], notes)])
    columns = [
        *KEYS,
        *(own for own in ("effort", "catch", *RATES, *OF_A_CATCH[1:]) if own in table),
    ]
    if any(fleet_of.values()):
        table["fleet"] = table["stratum"].map(fleet_of).fillna("")
        columns.insert(2, "fleet")
    return table[columns].sort_values(KEYS, ignore_index=True).rename_axis(columns=None)


def _catches(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """By step and stock. A value is that of the whole catch, at the price of what has one."""
    sums = rows.groupby([*KEYS, "quantity"])["value"].sum(min_count=1).unstack()
    sums = sums.reindex(columns=sorted({"catch", *sums.columns})).rename_axis(columns=None)
    if "discards" in sums and (only := sums["catch"].isna() & (sums["discards"] > 0)).any():
        sums["catch"] = sums["catch"].mask(only, 0.0)
        notes.append(f"Empty catches beside discards, taken to be 0: {only.sum():,}.")
    if "value" in sums:
        sums["value"] *= (sums["catch"] / sums.pop("valued_catch")).round(12)
    return sums


def _renamed(strata: pd.Series, suffix: str, taken: Iterable[str]) -> pd.Series:
    used = {names.loose(name) for name in set(taken)}
    while any(names.loose(f"{name}_{suffix}") in used for name in strata.unique()):
        suffix += "_"
    return strata + f"_{suffix}"


def _gaps(
    table: pd.DataFrame, absent: pd.Series, catches: pd.DataFrame, absent_is_zero: bool
) -> Iterator[str]:
    if absent.any():
        fill, other = ("0", "missing") if absent_is_zero else ("missing", "zero")
        yield (
            f"Where a stratum has effort and no row for a stock, the catch is {fill}: "
            f"{absent.sum():,} in all. --absent {other} changes this."
        )
    for key, kind in (("year", "Years"), ("stratum", "Strata")):
        never = absent.groupby(table[key]).all()
        if never.any():
            yield f"{kind} with effort and no row of catch at all: {listed(never.index[never])}."
    if blanks := int(catches.loc[catches["count"] > 0, "blanks"].sum()):
        yield f"Empty cells of catch that add nothing to the sum of their step: {blanks:,}."
    if empty := (table["effort"].notna() & table["catch"].isna() & ~absent).sum():
        yield f"Catches that stay missing, since all their cells are empty: {empty:,}."
    alone = table["effort"].isna() & (table["catch"] > 0)
    if alone.any():
        strata = listed(table.loc[alone, "stratum"].unique())
        yield f"Catch without effort is kept as known catch, with an empty effort, in: {strata}."


def _indices(rates: pd.DataFrame, fleets: pd.Series, notes: list[str]) -> pd.DataFrame:
    """Each index as a stratum of its own, since a catch beside it would imply an effort."""
    problems = InputProblems()
    several = rates[rates.groupby([*KEYS, "quantity"])["count"].transform("sum") > 1]
    for _, own in several.drop_duplicates(KEYS).head(_MOST_NAMED).iterrows():
        when = describe_time(own["year"], own["period"])
        problems.file = own["file"]
        problems.add(
            f"the index '{own['stratum']}' has several values in {when}, which cannot be summed",
            f"row {int(own['row'])}, column '{own['column']}'",
            "Tell them apart with --stratum or --steps-per-year, or choose with --where.",
        )
    problems.raise_if_any()
    table = rates.pivot(index=KEYS, columns="quantity", values="value").reset_index()
    if (clash := table["stratum"].isin(fleets.unique())).any():
        new = _renamed(table.loc[clash, "stratum"], "index", [*fleets, *table["stratum"]])
        table.loc[clash, "stratum"] = new
        notes.append(f"Indices are set apart from the catches as: {listed(new.unique())}.")
    return table
