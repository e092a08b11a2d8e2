"""What a table says of its fleets: money and discards, and small métiers that are pooled."""

import numpy as np
import pandas as pd

from lsjax._support.mistakes import listed
from lsjax._tables import names
from lsjax._tables.mapping import DataMapping
from lsjax._tables.table import Table

_STEP = ["year", "period", "stratum"]


def fleet_names(table: Table, columns: list[str]) -> pd.Categorical:
    """Of each row. One that is empty in all the columns has ""."""
    return table.labels(columns).rename_categories({"_" * (len(columns) - 1): ""})


def sound_values(
    table: Table, column: str, values: np.ndarray, catch: np.ndarray, notes: list[str]
) -> np.ndarray:
    """Each row's value, or NaN where it gives no price. Notes name the rows at fault."""
    faults = {
        "is negative": values < 0,
        "is above 0 with no catch": (values > 0) & ~(catch > 0),
        "is 0 beside a catch": (values == 0) & (catch > 0),
    }
    for cause, bad in faults.items():
        if count := int(bad.sum()):
            rows = listed(np.unique(table.rows[bad]), 5)
            notes.append(
                f"{table.name}: '{column}' {cause} in row{'s' * (count > 1)} {rows}. That is no "
                "price, so the catch of such a row is valued as its stock's other catches are."
            )
    return np.where((values > 0) & (catch > 0), values, np.nan)


def as_modelled(
    long: pd.DataFrame, mapping: DataMapping, fleet_of: dict[str, str], notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """With discards added to the catch, pools summed and idle métiers filled in. Also gives the
    `landings` of `Observations`."""
    name_of, landings = {label: name for name, x in mapping.pool.items() for label in x}, None
    if "discards" in long:
        landings = long.filter(["year", "stratum", "stock", "catch", "discards", "value"])
        landings = landings.assign(stratum=long["stratum"].replace(name_of))
        whole = long["catch"] + long["discards"]  # with which a rate beside it rises
        cpue = (long["cpue"] * (whole / long["catch"])).where(long["discards"] > 0, long["cpue"])
        long = long.assign(catch=whole, cpue=cpue.where(np.isfinite(cpue)))
    if mapping.pool:
        long = _pooled(long, name_of, names.NO_EFFORT in mapping.pool)
    return _with_idle_metiers(long, fleet_of, notes) if mapping.fleet else long, landings


def _pooled(long: pd.DataFrame, name_of: dict[str, str], sets_apart: bool) -> pd.DataFrame:
    """The rows of each pool's strata, summed. A catch that has no effort beside others that have
    would raise their CPUE, so it goes to the stratum `no_effort`."""
    is_pooled = long["stratum"].isin(list(name_of))
    rows = long[is_pooled]
    rows = rows.assign(effort=rows.groupby(_STEP)["effort"].transform("max"))
    rows = rows.assign(catch=rows["catch"].fillna(rows["cpue"] * rows["effort"]))
    is_first, has_effort = ~rows.duplicated(_STEP), rows["effort"] > 0
    is_bare = ~has_effort & (rows["catch"] > 0) & sets_apart
    rows = rows.assign(
        stratum=rows["stratum"].map(name_of).mask(is_bare, names.NO_EFFORT),
        effort=rows["effort"].where(is_first & ~is_bare),
    )
    effort = rows.groupby(_STEP)["effort"].sum(min_count=1)
    by_stock = rows.groupby([*_STEP, "stock"])
    sums = by_stock[["catch"]].sum(min_count=1).join(by_stock["position"].first())
    sums = sums.reset_index().join(effort, on=_STEP)
    return pd.concat([long[~is_pooled], sums], ignore_index=True).astype(long.dtypes[_STEP])


def _with_idle_metiers(
    long: pd.DataFrame, fleet_of: dict[str, str], notes: list[str]
) -> pd.DataFrame:
    """Where a fleet has effort, a métier of its that has begun and has no row was not used."""
    rows = long.assign(fleet=long["stratum"].map(fleet_of), is_yearly=long["period"] == 0)
    fished = rows[rows["effort"] > 0].dropna(subset="fleet")
    first = fished.groupby(["fleet", "is_yearly", "stratum"])["year"].min().rename("first")
    steps = fished[["fleet", "is_yearly", "year", "period"]].drop_duplicates()
    every = steps.merge(first.reset_index()).query("year >= first")[_STEP]
    idle = every[~pd.MultiIndex.from_frame(every).isin(pd.MultiIndex.from_frame(long[_STEP]))]
    if not len(idle):
        return long
    notes.append(f"{len(idle):,} times a fleet fished with no row for a métier: its effort is 0.")
    idle = idle.assign(stock="", effort=0.0, position=-1)
    return pd.concat([long, idle], ignore_index=True).astype({"stock": "str"})
