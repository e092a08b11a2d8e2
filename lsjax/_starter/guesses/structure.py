"""What a column's own numbers show it to be, whatever it is called."""

import numpy as np

_FEWEST_COUNTED = 6
_ROUNDING = 0.005
_LEAST_ROUNDED = 20
"""A whole number above this may be one off the sum of its rounded parts."""
_STEADY = 0.01


def is_counter(values: np.ndarray, latest_start: float = np.inf) -> bool:
    """Whole numbers in a row, each once, or else rising by one and starting again."""
    if len(values) < _FEWEST_COUNTED or not np.ptp(values) > 0 or (values % 1).any():
        return False
    if not 0 <= values.min() <= latest_start:
        return False
    rises = np.diff(values)
    in_order = (rises == 0) | (rises == 1) | (values[1:] == values[0])
    is_each_once = np.ptp(values) + 1 == len(values) == len(np.unique(values))
    return bool(is_each_once or (values[0] >= 1 and in_order.all() and (rises == 1).sum() > 2))


def sums_among(amounts: np.ndarray) -> list[int]:
    """The rows of `amounts` that vary, and equal the sum of two or more of the others."""
    found: list[int] = []
    order = [int(own) for own in np.argsort(amounts.sum(axis=1)) if amounts[own].any()]
    for place, own in enumerate(order if amounts.shape[1] > 2 else ()):
        whole = amounts[own]
        margin = _ROUNDING * whole + (0 if (whole % 1).any() else whole > _LEAST_ROUNDED)
        parts = amounts[[x for x in order[:place] if x not in found]]
        parts = parts[(parts <= whole + margin).all(axis=1)]
        if len(parts) > 1 and np.ptp(whole) > 0:
            for taken in (np.ones(len(parts), bool), np.linalg.lstsq(parts.T, whole)[0] > 0.5):
                if taken.sum() > 1 and (np.abs(taken @ parts - whole) <= margin).all():
                    found.append(own)
                    break
    return found


def are_in_proportion(amounts: np.ndarray) -> bool:
    """Rows that are fixed shares of one series may add up to another of them by chance."""
    totals = amounts.sum(axis=1)
    return np.allclose(amounts * totals.sum(), np.outer(totals, amounts.sum(axis=0)), rtol=0.02)


def could_be_catch(values: np.ndarray, steps: np.ndarray) -> bool:
    """Not if it counts, or is the same in all rows of a step, as a quota or the weather is. Nor
    if it mostly repeats the row before."""
    steps = steps if 1.5 * len(np.unique(steps)) < len(steps) else np.zeros_like(steps)
    usual = np.zeros(steps.max() + 1)
    usual[steps] = values
    is_steady = values.any() and np.allclose(values, usual[steps], rtol=_STEADY, atol=0)
    is_steady |= len(values) > 2 and np.mean((np.diff(values) == 0) & (values[1:] > 9)) > 0.5
    return not is_steady and not is_counter(values)
