"""What a table says of its fleets: money and discards, and small métiers that are pooled."""

from functools import reduce

import numpy as np
import pandas as pd

from lsjax._support.mistakes import listed
from lsjax._tables import names
from lsjax._tables.table import Table

_STEP = ["year", "period", "stratum"]


def fleet_names(table: Table, columns: list[str]) -> np.ndarray:
    """Of each row. Several columns are joined by "_", and a row with none of them has ""."""
    parts = [table.text(column) for column in columns] or [np.full(len(table), "", object)]
    joined = reduce(lambda first, second: first + "_" + second, parts)
    return np.where(np.any([part != "" for part in parts], axis=0), joined, "")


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


def pooled(long: pd.DataFrame, pool: dict[str, list[str]]) -> pd.DataFrame:
    """The rows of each pool's strata, summed. A catch that has no effort beside others that have
    would raise their CPUE, so it goes to the stratum `no_effort`."""
    name_of = {label: name for name, labels in pool.items() for label in labels}
    is_pooled = long["stratum"].isin(list(name_of))
    rows = long[is_pooled]
    rows = rows.assign(effort=rows.groupby(_STEP)["effort"].transform("max"))
    rows = rows.assign(catch=rows["catch"].fillna(rows["cpue"] * rows["effort"]))
    is_first, has_effort = ~rows.duplicated(_STEP), rows["effort"] > 0
    is_bare = ~has_effort & (rows["catch"] > 0) & (names.NO_EFFORT in pool)
    rows = rows.assign(
        stratum=rows["stratum"].map(name_of).mask(is_bare, names.NO_EFFORT),
        effort=rows["effort"].where(is_first & ~is_bare),
    )
    effort = rows.groupby(_STEP)["effort"].sum(min_count=1)
    by_stock = rows.groupby([*_STEP, "stock"])
    sums = by_stock[["catch"]].sum(min_count=1).join(by_stock["position"].first())
    sums = sums.reset_index().join(effort, on=_STEP)
    return pd.concat([long[~is_pooled], sums], ignore_index=True).astype(long.dtypes[_STEP])


def with_idle_metiers(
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
