"""The stored results of a fit's rounds, and the best of all its results. Needs no JAX."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from lsjax._campaign.chunks import ITEM
from lsjax._campaign.store import MANIFEST, Store

ROUNDS = "rounds"
FINISH, IN_FULL = "finish", "starts_in_full"
"""The steps that follow starts which were stopped early: the best go on, or all are run again."""

_LEAST_GAIN = 1e-6
"""As a share of the objective."""
_EXACT_FIT = 1e-12
_LEAST_LAPLACE_GAIN = 0.05
"""A refinement stops when its steps gain less."""


def round_stores(folder: Path | None) -> list[Store]:
    found = [] if folder is None else sorted((folder / ROUNDS).glob(f"*/{MANIFEST}"))
    return [Store.open(path.parent) for path in found]


def read_rounds(folder: Path) -> pd.DataFrame:
    """A row for each later search: its `search`, `lineage`, `round` and `step`, then as a start."""
    return in_order([store.read() for store in round_stores(folder)])


def in_order(tables: list[pd.DataFrame]) -> pd.DataFrame:
    if not (tables := [table for table in tables if len(table)]):
        return pd.DataFrame(columns=["search", "lineage", "round", "step", "objective"])
    rows = pd.concat(tables, ignore_index=True)
    first, last = np.array([name.split("-") for name in rows["lineage"].tolist()], int).T
    order = np.lexsort((last, first, rows["step"] == "polish", rows["round"]))
    return rows.loc[order].drop(columns=ITEM).reset_index(drop=True)


def best_of(starts: pd.DataFrame, later: pd.DataFrame) -> pd.Series:
    """Results whose errors were estimated apart are ranked by their marginal likelihood."""
    if "laplace" in later:
        order = np.lexsort((later["objective"], later["laplace"]))
        is_settled = (later["step"] == "polish").to_numpy() & later["objective"].notna().to_numpy()
        if is_settled.any():
            return later.iloc[order[is_settled[order]][0]]
    best = starts.loc[starts["objective"].idxmin()]
    if "laplace" in later or later.empty:
        return best
    # A round that only repeats its starts is no reason to prefer its last digits.
    ends = {name: list(map(int, name.split("-"))) for name in later["lineage"].unique()}
    lowest = {name: starts["objective"].iloc[a : b + 1].min() for name, (a, b) in ends.items()}
    beaten = np.minimum(later["lineage"].map(lowest) * (1 - _LEAST_GAIN), best["objective"])
    better = later[later["objective"] < beaten]
    return better.loc[better["objective"].idxmin()] if len(better) else best


def tied_with(best: pd.Series, starts: pd.DataFrame, later: pd.DataFrame) -> Iterator[pd.Series]:
    """The results that differ from the best by no more than rounding and convergence do."""
    if "laplace" in best:
        tables = [later[later["laplace"] <= best["laplace"] + _LEAST_LAPLACE_GAIN]]
    else:
        highest = best["objective"] * (1 + _LEAST_GAIN) + _EXACT_FIT
        tables = [table[table["objective"] <= highest] for table in (starts, later)]
    return (row for table in tables for _, row in table.iterrows())
