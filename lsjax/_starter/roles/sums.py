"""Whether some amounts are the sum of others, within the rounding of what was written."""

import numpy as np

from lsjax._tables.table import Table

_ROUNDING = 0.005
_LEAST_ROUNDED = 20
"""A whole number above this may be one off the sum of its rounded parts."""


def _margin(whole: np.ndarray) -> np.ndarray:
    return _ROUNDING * whole + (0 if (whole % 1).any() else whole > _LEAST_ROUNDED)


def adds_up(table: Table, parts: list[str], total: str) -> bool:
    whole, *others = np.nan_to_num([table.numbers(column) for column in (total, *parts)])
    return bool((np.abs(sum(others) - whole) <= _margin(whole)).all())


def sums_among(amounts: np.ndarray) -> list[int]:
    """The rows of `amounts` that vary, and equal the sum of two or more of the others."""
    found: list[int] = []
    order = [int(own) for own in np.argsort(amounts.sum(axis=1)) if amounts[own].any()]
    for place, own in enumerate(order if amounts.shape[1] > 2 else ()):
        whole, margin = amounts[own], _margin(amounts[own])
        parts = amounts[[x for x in order[:place] if x not in found]]
        parts = parts[(parts <= whole + margin).all(axis=1)]
        if len(parts) > 1 and np.ptp(whole) > 0:
            for taken in (np.ones(len(parts), bool), np.linalg.lstsq(parts.T, whole)[0] > 0.5):
                if taken.sum() > 1 and (np.abs(taken @ parts - whole) <= margin).all():
                    found.append(own)
                    break
    return found
