"""Non-linear least squares on a short series, for a family of forms that data switch.

It minimises S = Σ (weight · (observed − fitted))² over n years, on the values or their logarithms.
With p free parameters and J the Jacobian of the residuals:

    covariance = S/(n − p) · (JᵀJ)⁻¹, carried to the named parameters by the delta method
    AICc = n (log(2π S/n) + 1) + 2 (p + 1) n / (n − p − 2)

A family is one function of NumPy or JAX arrays. JAX compiles it once, for the search of every
form, resample and start. NumPy serves the single fits that are refined and reported.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import optimize, stats

from lsjax._fitting.descent import SearchSettings
from lsjax._fitting.search import PerStart, minimise
from lsjax._fitting.space import Space

_LANES = 32
_ROW_BLOCK = 32
_SETTINGS = SearchSettings(
    smoothed_steps=20, learning_rate=0.05, smoothing=0.0, tolerance=1e-8, max_evaluations=400
)
_REFINED_STARTS = 3
_REFINEMENT = {"ftol": 1e-12, "xtol": 1e-12, "gtol": 1e-14, "max_nfev": 100}
_FLOOR = 1e-3
_STEP = 1e-5
_SINGULAR = 1e-8

Natural = Callable[[np.ndarray], dict[str, Any]]
"""From a family's values, which are near 1, to named parameters in the units of the data."""


class Case(NamedTuple):
    """One form on one data set. Lanes are the last axis of every array."""

    switches: Any
    rows: Any
    """Inputs, with the years on the axis before the lanes."""
    observed: np.ndarray
    weight: np.ndarray
    """Multiplies each residual. 0 leaves a year out."""
    logged: np.ndarray
    """1 if logarithms are compared."""


class Family(eqx.Module):
    space: Space
    predict: Callable[[Any, Any, Any, ModuleType], Any] = eqx.field(static=True)
    """From values by parameter and lane, switches and rows, to predictions by year and lane."""

    def residuals(self, values: Any, case: Case, xp: ModuleType = np) -> Any:
        fitted = self.predict(values, case.switches, case.rows, xp)
        difference = _compared(case.observed, case, xp) - _compared(fitted, case, xp)
        return xp.where(case.weight > 0, case.weight * difference, 0)

    def __call__(self, coordinates: Any, smoothing: Any, case: Case) -> tuple[Any, Any]:
        values = self.space.unscaled(self.space.folded(coordinates), jnp).T
        squares = jnp.square(self.residuals(values, case, jnp)).sum(axis=0)
        return squares, jnp.isfinite(squares)


def _compared(values: Any, case: Case, xp: ModuleType) -> Any:
    # Under the floor the logarithm goes on as its tangent, which leads a search back above 0.
    floor = _FLOOR * xp.where(case.observed > 0, case.observed, 1)
    logarithm = xp.log(xp.maximum(values, floor)) + xp.minimum(values / floor - 1, 0)
    return xp.where(case.logged > 0, logarithm, values)


def decline(x: Any, shape: Any, xp: ModuleType) -> Any:
    """(1 − shape·x)^(1/shape): exp(−x) at shape 0, and next to nothing past its root."""
    near = xp.abs(shape) < 1e-6
    safe = xp.where(near, 1, shape)
    exact = xp.log1p(xp.maximum(-safe * x, 1e-15 - 1)) / safe
    return xp.exp(xp.minimum(xp.where(near, -x - shape * x * x / 2, exact), 100))


class Task(NamedTuple):
    case: Case
    starts: np.ndarray
    """Values by start and parameter."""
    free: np.ndarray


def search(family: Family, tasks: Sequence[Task]) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each task, the values and sums of squares that its starts reach, best first."""
    counts = [len(task.starts) for task in tasks]
    owner = np.repeat(np.arange(len(tasks)), counts)
    starts = np.concatenate([task.starts for task in tasks])
    free = np.array([task.free for task in tasks])[owner]
    cases = [_padded(task.case) for task in tasks]
    per_start = PerStart(lambda start: cases[owner[start]])
    coordinates = family.space.coordinates(starts, free)
    found = minimise(family, per_start, coordinates, lanes=_LANES, free=free, settings=_SETTINGS)
    values = np.where(free, family.space.values(found.coordinates), starts)
    squares = np.nan_to_num(found.value, nan=np.inf)
    places = np.split(np.arange(len(owner)), np.cumsum(counts)[:-1])
    orders = [own[np.argsort(squares[own], kind="stable")] for own in places]
    return [(values[order], squares[order]) for order in orders]


def _padded(case: Case) -> Case:
    """With years of weight 0 added, so that series of like length share a program."""
    count = len(case.observed)
    place = np.arange(count + -count % _ROW_BLOCK)
    by_year = (case.rows, case.observed, case.weight)
    rows, observed, weight = jax.tree.map(lambda x: x.take(place, axis=-2, mode="clip"), by_year)
    return case._replace(rows=rows, observed=observed, weight=weight * (place < count)[:, None])


def draw_starts(
    space: Space, first: np.ndarray, free: np.ndarray, count: int, seed: int
) -> np.ndarray:
    """`first`, then starts that spread its free values."""
    drawn = space.draw(seed, range(count))
    drawn[0] = first
    return np.where(free, drawn, first)


def derivatives(function: Callable[[Any], Any], values: np.ndarray, free: np.ndarray) -> np.ndarray:
    """By output and free parameter, from central differences that run as lanes."""
    size = _STEP * np.maximum(np.abs(values), 0.01)
    steps = np.diag(size)[:, free]
    with np.errstate(all="ignore"):
        above, below = np.hsplit(function(values[:, None] + np.hstack([steps, -steps])), 2)
        return (above - below) / (2 * size[free])


@dataclass(frozen=True)
class Regression:
    """A case at its best values, with the statistics of the linearised model."""

    family: Family
    case: Case
    values: np.ndarray
    free: np.ndarray

    @property
    def used(self) -> np.ndarray:
        return self.case.weight[:, 0] > 0

    @property
    def degrees_of_freedom(self) -> int:
        return int(self.used.sum() - self.free.sum())

    @cached_property
    def fitted(self) -> np.ndarray:
        return self.family.predict(self.values[:, None], *self.case[:2], np)[:, 0]

    @cached_property
    def residuals(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.family.residuals(self.values[:, None], self.case)[self.used, 0]

    @property
    def squares(self) -> float:
        return float(np.nan_to_num(self.residuals @ self.residuals, nan=np.inf))

    @property
    def r_squared(self) -> float:
        return 1 - self.squares / total_squares(self.case)

    @cached_property
    def jacobian(self) -> np.ndarray:
        def residuals(values: np.ndarray) -> np.ndarray:
            return self.family.residuals(values, self.case)[self.used]

        return np.nan_to_num(derivatives(residuals, self.values, self.free), posinf=0, neginf=0)

    @cached_property
    def root(self) -> np.ndarray | None:
        """R such that R Rᵀ is the free values' covariance. None if the design is singular."""
        _, singular, axes = np.linalg.svd(self.jacobian, full_matrices=False)
        if not singular[-1] > _SINGULAR * max(singular[0], 1):
            return None
        return axes.T / singular * math.sqrt(self.squares / self.degrees_of_freedom)

    @property
    def at_bound(self) -> np.ndarray:
        return self.free & (self.family.space.at_bound(self.values) != "")

    def estimates(self, natural: Natural, level: float) -> pd.DataFrame:
        """Standard errors by the delta method. A fixed parameter has none."""
        named = natural(self.values)
        estimate, error = np.array(list(named.values()), float), np.full(len(named), np.nan)
        if self.root is not None:
            slopes = derivatives(lambda x: stacked(natural, x), self.values, self.free)
            error = np.linalg.norm(slopes @ self.root, axis=1)
            error[error == 0] = np.nan
        student = stats.t(self.degrees_of_freedom)
        margin = student.ppf((1 + level) / 2) * error
        table = {"parameter": list(named), "estimate": estimate, "standard_error": error}
        table |= {"low": estimate - margin, "high": estimate + margin}
        return pd.DataFrame({**table, "p_value": 2 * student.sf(np.abs(estimate / error))})


def stacked(natural: Natural, values: np.ndarray) -> np.ndarray:
    """The named parameters by lane, from values by parameter and lane."""
    return np.array(list(natural(values).values()))


def regress(family: Family, tasks: Sequence[Task]) -> list[Regression]:
    """The best fit of each task. Gauss-Newton steps finish the search's best starts, since
    these forms have long flat valleys."""
    best = []
    for task, (values, _) in zip(tasks, search(family, tasks), strict=True):
        fits = [Regression(family, task.case, own, task.free) for own in values[:_REFINED_STARTS]]
        best.append(min(map(_refined, fits), key=lambda fit: fit.squares))
    return best


def _refined(fit: Regression) -> Regression:
    def moved(free_values: np.ndarray) -> Regression:
        values = fit.values.copy()
        values[fit.free] = free_values
        return Regression(fit.family, fit.case, values, fit.free)

    if not np.isfinite(fit.squares):
        return fit
    with np.errstate(all="ignore"):
        found = optimize.least_squares(
            lambda x: moved(x).residuals,
            fit.values[fit.free],
            lambda x: moved(x).jacobian,
            bounds=np.asarray(fit.family.space.bounds)[:, fit.free],
            **_REFINEMENT,
        )
    return min(fit, moved(found.x), key=lambda own: own.squares)


def total_squares(case: Case) -> float:
    """The sum of squares that the best constant leaves."""
    used = case.weight > 0
    observed, weight = _compared(case.observed, case, np)[used], case.weight[used] ** 2
    return float(weight @ (observed - np.average(observed, weights=weight)) ** 2)


def aicc(squares: Any, years: int, parameters: Any) -> Any:
    """For normal errors, whose variance counts as one more parameter."""
    count = parameters + 1
    deviance = years * (np.log(2 * np.pi * np.maximum(squares, 1e-300) / years) + 1)
    return deviance + 2 * count * years / (years - count - 1)
