"""The standard deviations of a fit's observation errors and deviations, by Laplace's method.

Point t of a series has the variance v = cv[t]² + σ²/exposure[t], of which the share s is σ's. With
r its residual over √v and h its leverage, the marginal likelihood is highest where

    Σ s r² = Σ s (1 − h)

(Harville 1977). σ² is multiplied by the ratio of the two sides, with one pseudo-observation of 0.1
added, until it settles. A series of deviations is treated alike, and those centred on
one stock share a σ. Minimising over σ together with the deviations would shrink it to 0.

Two guards keep one series from ruling a stock. Its error is at least half that of the stock's
other series, up to 0.2. And if it has several points a year, whose residuals have an
autocorrelation ρ, its variance counts (1 + ρ)/(1 − ρ) times.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from lsjax._fitting.data import Data
from lsjax._fitting.observation.model import ErrorSds

PSEUDO_OBSERVATION = 0.1

_FIRST_OF_APPEAL = 0.5
"""Habits that begin too stiff stay so: revenue is then made to explain every shift of effort."""
_LEAST_ERROR, _HIGHEST_FLOOR = 0.02, 0.2
_MOST_AUTOCORRELATION = 0.9
_FEWEST_PAIRS = 20


def first_sds(data: Data) -> ErrorSds:
    """Before any fit, from how far each point lies from the one before."""
    model = data.observation_model
    if not model.is_likelihood:
        return ErrorSds(*np.zeros((3, 0)))
    follows = np.diff(model.row, prepend=-1) == 0
    middle = (model.observed + np.roll(model.observed, 1)) / 2
    squares = 2 * model.exposure * model.unit_residuals(middle) ** 2 * follows
    variance = _sums(data, squares) / np.maximum(_sums(data, follows), 1)
    observation = _given(data, np.maximum(np.sqrt(variance), PSEUDO_OBSERVATION))
    deviations = [
        own.sd or (_FIRST_OF_APPEAL if own.path.split(".")[2] == "appeal" else PSEUDO_OBSERVATION)
        for own in data.spec.deviations
    ]
    return ErrorSds(observation, np.ones(len(observation)), np.array(deviations))


def with_observation_sds(
    sds: ErrorSds, data: Data, fitted: np.ndarray, leverage: np.ndarray
) -> ErrorSds:
    """With the observation errors that the residuals about these fitted values show."""
    model = data.observation_model
    variance = model.variances(sds, inflated=False)
    share, residuals = 1 - model.cv**2 / variance, model.residuals(fitted, np.sqrt(variance), np)
    squares = _sums(data, share * residuals**2) * sds.observation**2
    estimates = _sd(squares, _sums(data, share * (1 - leverage)))
    observation = _given(data, np.maximum(estimates, _floors(data, estimates)))
    return replace(sds, observation=observation, inflation=_inflation(data, residuals))


def with_deviation_sds(
    sds: ErrorSds, data: Data, residuals: np.ndarray, freedom: np.ndarray
) -> ErrorSds:
    """With the spread that the deviations show, from each one's residual and its 1 − h."""
    every, count = data.spec.deviations, len(sds.deviations)
    squares = np.square(residuals).reshape(count, -1).sum(1) * sds.deviations**2
    pool = np.unique([series.centred_on or series.path for series in every], return_inverse=True)[1]
    spare = np.bincount(pool, freedom.reshape(count, -1).sum(1))
    estimates = _sd(np.bincount(pool, squares), np.maximum(spare, 0))[pool]
    given = [series.sd or sd for series, sd in zip(every, estimates, strict=True)]
    return replace(sds, deviations=np.array(given))


def _sd(squares: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    return np.sqrt((squares + PSEUDO_OBSERVATION**2) / (freedom + 1))


def _sums(data: Data, values: np.ndarray) -> np.ndarray:
    return np.bincount(
        data.observation_model.row, values, minlength=len(data.spec.structure.series)
    )


def _given(data: Data, sds: np.ndarray) -> np.ndarray:
    names, errors = data.spec.structure.series, data.spec.plan.errors
    return np.array([errors.get(name, sd) for name, sd in zip(names, sds, strict=True)])


def _floors(data: Data, sds: np.ndarray) -> np.ndarray:
    names = data.spec.structure
    stocks = np.array([""] * len(names.strata) + [stock for _, stock in names.landings])
    used = (_sums(data, np.ones(len(data.points))) > 0) & (data.weights() > 0)
    floors = np.full(len(sds), _LEAST_ERROR)
    for row in np.flatnonzero(used & (stocks != "")):
        if len(others := sds[used & (stocks == stocks[row]) & (np.arange(len(sds)) != row)]):
            floors[row] = np.clip(np.median(others) / 2, _LEAST_ERROR, _HIGHEST_FLOOR)
    return floors


def _inflation(data: Data, residuals: np.ndarray) -> np.ndarray:
    """A year's misfit that all of a stock's series share is left out, and so is an effort's. Those
    are for deviations to explain, which they never would once the series counted for less."""
    if data.spec.clock.steps_per_year == 1:
        return np.ones(len(data.spec.structure.series))
    points = data.points
    row, year = points["row"].to_numpy(), points["year"].to_numpy()
    owner = points["stock"].mask(points["stock"] == "", points["series"])
    residuals = residuals - pd.Series(residuals).groupby([owner, year]).transform("mean").to_numpy()
    paired = (np.diff(row, prepend=-1) == 0) & (year == np.roll(year, 1))
    centred = residuals - (_sums(data, residuals) / np.maximum(_sums(data, row >= 0), 1))[row]
    products = _sums(data, paired * centred * np.roll(centred, 1))
    squares = _sums(data, paired * (centred**2 + np.roll(centred, 1) ** 2) / 2)
    memory = np.clip(products / np.maximum(squares, 1e-300), 0, _MOST_AUTOCORRELATION)
    return np.where(_sums(data, paired) >= _FEWEST_PAIRS, (1 + memory) / (1 - memory), 1)
