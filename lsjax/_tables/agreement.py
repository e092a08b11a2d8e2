"""Catch, effort and catch per effort say one thing twice. Do they agree?"""

import numpy as np
import pandas as pd

from lsjax._support.mistakes import listed
from lsjax._tables.groups import combined

_APART = 0.1
_ROUNDING = 0.01
"""Of a series' mean catch: a gap under it may come from the digits that were written."""


def disagreement(table: pd.DataFrame, series: pd.Series) -> list[str]:
    """A note if `cpue` × `effort` is not the `catch`. `series` names the series of each row."""
    effort, catch, cpue = (table[name].to_numpy(float) for name in ("effort", "catch", "cpue"))
    with np.errstate(all="ignore"):
        implied = np.where((effort > 0) & ~np.isnan(catch), cpue * effort, np.nan)
        codes, is_compared = combined([series], len(series)), ~np.isnan(implied)
        mean = np.bincount(codes, np.where(is_compared, catch, 0)) / np.bincount(codes, is_compared)
        apart = np.abs(implied - catch) > _APART * np.fmin(implied, catch) + _ROUNDING * mean[codes]
    if not apart.any():
        return []
    ratios = (implied / table["catch"].where(catch > 0))[apart].groupby(series[apart], sort=False)
    found = listed((f"{name} ({_times(own.dropna())})" for name, own in ratios), 4)
    return [
        f"Catch, effort and cpue disagree in {apart.sum():,} of {is_compared.sum():,} rows. Cpue "
        f"times effort is not the catch for {found}. Biomass and MSY may be off by as much: put "
        "the three in the same units, or leave one out."
    ]


def _times(ratios: pd.Series) -> str:
    if ratios.empty:
        return "the catch is 0"
    low, high = ratios.min(), ratios.max()
    if high <= (1 + _APART) * low:
        return f"{ratios.median():.4g} times it"
    return f"{low:.3g} to {high:.3g} times it"
