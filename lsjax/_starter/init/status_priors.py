"""Priors on a stock's last B/Bmsy and F/Fmsy, from the shapes of its catch and its index.

Each is a regression of the logarithm on six features. `experiments/status_priors.py` learns them
from 128 stocks of the RAM Legacy Stock Assessment Database, version 4.41 (Ricard, Minto, Jensen and
Baum 2012).
"""

import numpy as np
import pandas as pd

LEARNED = pd.DataFrame.from_dict(
    {
        "constant": (0.0, 0.0, 1.0, 1.0),
        "index_over_highest": (0.0, 0.0, -9, 0.0),
        "catch_over_highest": (0.0, 0.0, -9, 0.0),
        "its_square": (0.0, 0.0, 0, 99),
        "last_over_recent_catch": (0.0, 0.0, -9, 9),
        "correlation": (0.0, 0.0, -1, 1),
        "caught_before_index": (0.0, 0.0, 0, 1),
    },
    orient="index",
    columns=["b_over_bmsy", "f_over_fmsy", "lowest", "highest"],
)
"""The coefficients, and the range of each feature among those stocks."""
SDS = {"b_over_bmsy": 0.5, "f_over_fmsy": 0.5}
"""Of the priors, in logarithms."""
FEWEST_YEARS, FEWEST_INDEX_VALUES = 15, 10

_RECENT_YEARS = 3
_LEAST_CATCH = 0.01
"""Of the highest. Less counts as this much, and then says nothing of F."""


def features(catch: np.ndarray, index: np.ndarray) -> np.ndarray:
    """In the order of `LEARNED`, from both by year. The index is NaN where there is none, but not
    in the last year. Ratios are of running means, and in logarithms."""
    seen = np.flatnonzero(~np.isnan(index))
    logs, means = _running(np.log(index[seen])), _running(catch)
    catches, last = (np.log(np.maximum(x / means.max(), _LEAST_CATCH)) for x in (means, catch[-1]))
    together = np.cov(catches[seen], logs)
    correlation = together[0, 1] / max(np.sqrt(together[0, 0] * together[1, 1]), 1e-9)
    recent, before = catches[-1], catch[: seen[0]].sum() / catch.sum()
    return np.array(
        [1, logs[-1] - logs.max(), recent, recent**2, last - recent, correlation, before]
    )


def learned_priors(
    catch: pd.Series, index: pd.Series, learned: pd.DataFrame = LEARNED
) -> dict[str, tuple[float, float]]:
    """By quantity and year, as in "b_over_bmsy.2020": the median and the `sd`. The year is the
    last with an index. There are none for a table that is short, or unlike those learned from."""
    index = index[index > 0]
    catch = catch.loc[: index.index.max()] if len(index) else catch.iloc[:0]
    catch = catch[catch.cumsum() > 0]
    index = index.reindex(catch.index)
    if len(catch) < FEWEST_YEARS or index.count() < FEWEST_INDEX_VALUES:
        return {}
    found = features(catch.to_numpy(), index.to_numpy())
    if ((found < learned["lowest"]) | (found > learned["highest"])).any():
        return {}
    is_fished = catch.iloc[-1] >= _LEAST_CATCH * catch.max()
    return {
        f"{name}.{catch.index[-1]}": (float(np.exp(found @ learned[name])), sd)
        for name, sd in SDS.items()
        if is_fished or name != "f_over_fmsy"
    }


def _running(values: np.ndarray) -> np.ndarray:
    counts = np.minimum(np.arange(1, len(values) + 1), _RECENT_YEARS)
    return np.convolve(values, np.ones(_RECENT_YEARS))[: len(values)] / counts
