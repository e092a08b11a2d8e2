"""The variance of the log ratio of two same-day catches, as a function of their distance.

This is vari(z) of Laurec (1977, section II): twice the semivariance of geostatistics, the catches'
own noise included. Take the n log ratios r of one pair of vessels in one class of distance. Their
mean holds the two powers, so with sums over all pairs the class has

    variance = Σ (r − mean r)² / ν,   ν = Σ (n − 1)

The curve vari(z) = nugget + rise · shape(z / range) is fitted to the classes by least squares,
with weights ν / vari(z)². The range is tried on a grid, and the rest is then linear.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from lsjax._methods.power.logbook import VesselDays

# The covariance of two comparisons involves vessels farther apart than either pair.
_REACH = 3
_CLASSES = 18
_FEWEST_CLASSES = 4
# A nugget of zero would give two vessels at one spot an infinite weight.
_LEAST_NUGGET = 0.01
_RANGES_TRIED = np.geomspace(0.05, 2, 60)

_SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "gaussian": lambda share: -np.expm1(-3 * share**2),
    "exponential": lambda share: -np.expm1(-3 * share),
    "spherical": lambda share: (reached := np.minimum(share, 1)) * (1.5 - 0.5 * reached**2),
    "flat": np.zeros_like,
}
CURVES = ("best", *_SHAPES)


@dataclass(frozen=True)
class VariogramCurve:
    """Rises from `nugget` at no distance by `rise`, 95% or more of it within `range`."""

    shape: str
    nugget: float
    rise: float = 0.0
    range: float = 1.0

    def __call__(self, distance: np.ndarray) -> np.ndarray:
        return self.nugget + self.rise * _SHAPES[self.shape](distance / self.range)


def estimate_variogram(catches: VesselDays, critical: float) -> pd.DataFrame:
    """Pools the variance within each pair of vessels and class of distance, so powers cancel."""
    reach = _REACH * critical
    totals = np.zeros((4, _CLASSES))
    for first, second, distance in catches.pairs(reach):
        ratio = catches.log_rate[first] - catches.log_rate[second]
        classes = np.minimum((distance * (_CLASSES / reach)).astype(int), _CLASSES - 1)
        cell = catches.vessel[second] * _CLASSES + classes
        count = np.bincount(cell)[cell]
        deviation = ratio - np.bincount(cell, ratio)[cell] / count
        freedom = 1 - 1 / count
        terms = (None, freedom, freedom * distance, deviation**2)
        totals += [np.bincount(classes, weights, _CLASSES) for weights in terms]
    comparisons, freedom, distance, squares = totals[:, totals[1] > 0]
    table = pd.DataFrame({"distance": distance / freedom, "comparisons": comparisons.astype(int)})
    return table.assign(degrees_of_freedom=freedom.round().astype(int), variance=squares / freedom)


def fit_curve(variogram: pd.DataFrame, shape: str) -> VariogramCurve:
    """Weighted least squares. The curve is flat when too few classes hold data to shape it."""
    columns = variogram[["distance", "degrees_of_freedom", "variance"]]
    distance, freedom, variance = columns.to_numpy(float).T
    pooled = float(np.average(variance, weights=freedom))
    curve = VariogramCurve("flat", pooled)
    if shape == "flat" or len(variogram) < _FEWEST_CLASSES:
        return curve
    shapes = [name for name in _SHAPES if name != "flat"] if shape == "best" else [shape]
    floor = _LEAST_NUGGET * pooled
    # A variance's error is proportional to its size, so each pass weights by the last curve.
    for _ in range(3):
        weight = np.sqrt(freedom) / curve(distance)
        trials: dict[float, VariogramCurve] = {}
        for name in shapes:
            for extent in _RANGES_TRIED * distance.max():
                design = np.column_stack([weight, weight * _SHAPES[name](distance / extent)])
                (nugget, rise), misfit = nnls(design, weight * (variance - floor))
                trial = VariogramCurve(name, float(floor + nugget), float(rise), extent)
                trials.setdefault(misfit, trial)
        curve = trials[min(trials)]
    return curve if curve.rise > 0 else VariogramCurve("flat", curve.nugget)
