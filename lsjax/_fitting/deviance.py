"""A criterion free of units: Tweedie deviances, whose estimating equations are those of the mean.

With y observed and μ fitted, both as shares of their series' mean and both raised by a floor,

    power 3/2:  D = 4 (√y − √μ)²/√μ             variance ∝ μ^(3/2)
    power 2:    D = 2 (y/μ − 1 − log(y/μ))      variance ∝ μ², the gamma

In both, dD/dμ = −2 (y − μ)/variance (Jørgensen 1987), so a fit aims at the mean and fitted catches
add up to the observed. Efforts, and rates that are sometimes 0, take the power 3/2. A rate that
never is 0 takes the power 2, since an index errs in proportion to its size.

A point's variance is divided by its *exposure*, which grows with the effort f behind a rate. It is
f/mean f under the power 3/2, as for a sum of independent trips. Under the power 2 it is
1.25 f/(f + mean f/4), since much of such an error is common to all the trips of a step.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

FLOORS = (1e-2, 1e-3)
"""Under each power, as shares of the series' mean."""

_COMMON_ERROR = 0.25
_LEAST_VARIATION = 0.01


def unit_deviance(
    y: Any, mu: Any, is_gamma: Any, xp: ModuleType = np, log: Callable[..., Any] = np.log
) -> Any:
    root, ratio = xp.sqrt(mu), y / mu
    return xp.where(is_gamma, 2 * (ratio - 1 - log(ratio)), 4 * xp.square(xp.sqrt(y) - root) / root)


@dataclass(frozen=True, eq=False)
class Deviance:
    """Arrays are by point."""

    row: np.ndarray
    observed: np.ndarray
    mean: np.ndarray
    is_gamma: np.ndarray
    exposure: np.ndarray
    cv: np.ndarray
    """The error that the table gives, or 0."""

    @classmethod
    def build(cls, points: pd.DataFrame, kept: Any = slice(None)) -> "Deviance":
        """What describes a whole series comes from its points that are `stored_analysis`."""
        row, value = points["row"], points["value"]

        def of_series(values: pd.Series, statistic: str) -> pd.Series:
            return row.map(values[kept].groupby(row[kept]).agg(statistic))

        is_gamma = (of_series(value, "min") > 0) & (points["stock"] != "")
        effort = (points["effort"] / of_series(points["effort"], "mean")).fillna(1)
        exposure = effort.mask(is_gamma, (1 + _COMMON_ERROR) * effort / (effort + _COMMON_ERROR))
        mean = of_series(exposure * value, "sum") / of_series(exposure, "sum")
        columns = (row, value, mean.where(mean > 0), is_gamma, exposure, points["cv"].fillna(0))
        return cls(*(column.to_numpy() for column in columns))

    @property
    def floor(self) -> np.ndarray:
        return np.where(self.is_gamma, FLOORS[1], FLOORS[0]) * self.mean

    @property
    def unit(self) -> np.ndarray:
        """The factor that frees the root of a deviance of its unit."""
        return np.where(self.is_gamma, 1, self.mean**-0.25)

    def residuals(self, fitted: np.ndarray) -> np.ndarray:
        """The signed roots of D."""
        squares = unit_deviance(self.observed + self.floor, fitted + self.floor, self.is_gamma)
        return np.sign(self.observed - fitted) * np.sqrt(np.maximum(squares, 0)) * self.unit

    def slopes(self, fitted: np.ndarray) -> np.ndarray:
        """1/√variance, for an error of 1 and an exposure of 1."""
        return self.unit * (fitted + self.floor) ** np.where(self.is_gamma, -1, -0.75)

    def totals(self) -> np.ndarray:
        """The deviance of each point's series about its mean. A series that varies by under 1% is
        measured against 1%."""
        total = np.bincount(self.row, self.exposure * self.residuals(self.mean) ** 2)
        return np.maximum(total, np.bincount(self.row) * _LEAST_VARIATION**2)[self.row]

    def drawn(self, fitted: np.ndarray, variance: np.ndarray, random: np.random.Generator) -> Any:
        """New observations about the fitted ones. The last axis is by point.

        Under the power 3/2 they are a Poisson number of exponential catches, which may be none.
        """
        mean = np.maximum(fitted, 1e-9 * self.mean)
        spread = variance * self.slopes(fitted) ** -2 * mean / (mean + self.floor)
        shape = mean**2 / spread
        number = np.where(self.is_gamma, shape, random.poisson(np.minimum(2 * shape, 1e12)))
        return random.gamma(number, np.where(self.is_gamma, 1, 0.5) * spread / mean)
