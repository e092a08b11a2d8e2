"""How much each past year counts (Fréon 1991, equations 30 to 34). Lag 0 comes first.

With n exploited ages, the weight of lag l is proportional to:

    climate:            the number of pairs of an exploited age and a critical age l years younger
    effort, by Fox:     n − l, for l < n
    effort, by Gulland: 1, for l < n/2
"""

import numpy as np

from lsjax._support.mistakes import input_error, require_count

AVERAGES = ("fox", "gulland")
_OLDEST = 50

Span = tuple[int, int]


def as_span(name: str, span: object, least: int = 0) -> Span:
    if not isinstance(span, tuple | list) or len(span) != 2:
        raise input_error(f"must be a first and a last, such as (1, 3), not {span!r}", name)
    require_count(name, span[0], least, _OLDEST)
    require_count(name, span[1], span[0], _OLDEST)
    return int(span[0]), int(span[1])


def climate_weights(exploited: Span, critical: Span) -> np.ndarray:
    """Each exploited age counts once for each critical year that it has lived through."""
    lags = np.subtract.outer(_ages(exploited), _ages(critical)).ravel()
    if lags.max() < 0:
        cause = f"start at {critical[0]}, after the last exploited age, {exploited[1]}"
        raise input_error(cause, "critical_ages", "Check the exploited ages too.")
    counts = np.bincount(lags[lags >= 0])
    return counts / counts.sum()


def effort_weights(exploited: Span, average: str) -> np.ndarray:
    count = len(_ages(exploited))
    weights = np.arange(count, 0, -1) if average == "fox" else np.ones((count + 1) // 2)
    return weights / weights.sum()


def even_weights(lags: Span) -> np.ndarray:
    return np.bincount(_ages(lags)) / len(_ages(lags))


def _ages(span: Span) -> np.ndarray:
    return np.arange(span[0], span[1] + 1)
