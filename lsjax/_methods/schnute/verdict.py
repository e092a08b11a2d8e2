"""Whether each fit is credible, and the catches that the selected form forecasts.

The kinds of test are those of Amar and Guennoun (2010, section 2.3). With n years, p parameters,
the sum of squares S, and S₀ that of the best constant:

    t:             estimate / standard error, on n − p degrees of freedom
    variance:      F = (S₀/S − 1) (n − p)/(p − 1), on p − 1 and n − p
    normality:     Shapiro and Wilk's test of the residuals
    independence:  F of the previous year's residual, in a regression of the residuals on it and
                   on the Jacobian, on 1 and n − p − 1

The estimates must also lie within their biological ranges. The limits of a forecast are quantiles
of simulated futures. With s² the residual variance on ν degrees of freedom, and Σ the covariance
of the estimates, each future draws

    c² = ν / χ²(ν),   parameters ~ Normal(estimates, c² Σ),   each year's ε ~ Normal(0, c² s²)

and runs the equation of `family.py` forward, adding ε to the catch or to its logarithm. Parameters
are kept within their bounds, and catches at 0 or more.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from lsjax._methods.schnute import family
from lsjax._methods.schnute.design import SchnuteDesign
from lsjax._methods.yearly_fits.regression import Regression, aicc, total_squares
from lsjax._support.mistakes import InputProblems, input_error, is_number, suggest

Ranges = Mapping[str, tuple[float, float]]

RANGES = {
    "natural_mortality": (0.01, 5.0),
    "survival": (0.0, 1.0),
    "catchability": (0.0, math.inf),
    "growth": (0.0, 1.0),
    "recruitment": (0.0, math.inf),
    "prerecruitment": (0.0, math.inf),
    "density_dependence": (0.0, math.inf),
    "recruitment_shape": (-math.inf, 1.0),
}
_EXACT = 1e-14


def biological_ranges(given: Ranges | None) -> Ranges:
    if given is not None and not isinstance(given, Mapping):
        raise input_error(f"must give a range by name, not {given!r}", "ranges")
    with InputProblems() as problems:
        for name, ends in (given or {}).items():
            pair = isinstance(ends, tuple | list) and len(ends) == 2
            numbers = pair and all(is_number(end) or end in (-math.inf, math.inf) for end in ends)
            if name not in RANGES:
                problems.add(f"'{name}' is not a parameter", "ranges", suggest(name, RANGES))
            elif not (numbers and ends[0] < ends[1]):
                problems.add(f"'{name}' needs a low and a higher value, not {ends!r}", "ranges")
    return {**RANGES, **(given or {})}


@dataclass(frozen=True)
class Candidate:
    form: str
    error: str
    fit: Regression
    design: SchnuteDesign
    ranges: Ranges
    level: float

    @cached_property
    def estimates(self) -> pd.DataFrame:
        named = partial(family.natural, self.form, *self.design.units)
        return self.fit.estimates(named, self.level)

    @cached_property
    def statistics(self) -> dict[str, Any]:
        fit, catch = self.fit, self.design.catch
        count, left = int(fit.free.sum()), fit.degrees_of_freedom
        # The change of variable back to catches lets AICc compare the two kinds of error.
        units = catch if self.error == "multiplicative" else np.full(len(catch), catch.mean())
        ratio = (total_squares(fit.case) / max(fit.squares, 1e-300) - 1) * left / (count - 1)
        exact = fit.r_squared > 1 - _EXACT
        return {
            "parameters": count,
            "r_squared": fit.r_squared,
            "adjusted_r_squared": 1 - (1 - fit.r_squared) * (len(catch) - 1) / left,
            "aicc": aicc(fit.squares, len(catch), count) + 2 * np.log(units).sum(),
            "p_variance": stats.f.sf(ratio, count - 1, left),
            "p_normality": np.nan if exact else stats.shapiro(fit.residuals).pvalue,
            "p_independence": np.nan if exact else self._independence(),
        }

    def _independence(self) -> float:
        """Breusch and Godfrey's test. Durbin and Watson's does not hold with lagged catches."""
        residuals, slopes = self.fit.residuals, self.fit.jacobian
        before = np.append(0, np.where(np.diff(self.design.years) == 1, residuals[:-1], 0))
        without, with_lag = (
            np.sum((residuals - columns @ np.linalg.lstsq(columns, residuals)[0]) ** 2)
            for columns in (slopes, np.column_stack([slopes, before]))
        )
        left = self.fit.degrees_of_freedom - 1
        return float(stats.f.sf((without / with_lag - 1) * left, 1, left))

    @cached_property
    def rejections(self) -> list[tuple[str, str]]:
        """Each test that fails, with its reason."""
        return [*self._estimation(), *self._significance(), *self._biology()]

    def _estimation(self) -> Iterator[tuple[str, str]]:
        for name in self.estimates["parameter"][self.fit.at_bound[self.fit.free]]:
            yield "estimation", f"{name} ran to the edge of its search range"
        if self.fit.root is None:
            yield "estimation", "the design is singular: the data cannot tell its parameters apart"
        if (self.fit.fitted < 0).any():
            yield "estimation", "it predicts a negative catch"

    def _significance(self) -> Iterator[tuple[str, str]]:
        risk = 1 - self.level
        # A shape of 0 is Ricker's curve, not the absence of an effect.
        tested = self.estimates[self.estimates["parameter"] != "recruitment_shape"]
        weak = tested[tested["p_value"] > risk]
        if len(weak) and not self.fit.at_bound.any():
            names = ", ".join(f"{x.parameter} (p = {x.p_value:.3g})" for x in weak.itertuples())
            yield "t", f"not distinguishable from 0: {names}"
        if (p := self.statistics["p_variance"]) > risk:
            yield "variance", f"it explains no more than the mean catch (p = {p:.3g})"
        if (p := self.statistics["p_normality"]) < risk:
            yield "normality", f"its residuals are not normal (p = {p:.3g})"
        if (p := self.statistics["p_independence"]) < risk:
            yield "independence", f"successive residuals are correlated (p = {p:.3g})"

    def _biology(self) -> Iterator[tuple[str, str]]:
        estimates = self.estimates.set_index("parameter")["estimate"]
        for name, value in estimates.items():
            low, high = self.ranges[name]
            if not low <= value <= high:
                limit = f"below {low:g}" if value < low else f"above {high:g}"
                yield "biology", f"{name} is {value:.3g}, {limit}"
        if estimates.get("prerecruitment", -math.inf) > estimates["recruitment"] > 0:
            yield "biology", "fish weigh more a year before recruitment than at it"


def forecast(chosen: Candidate, efforts: np.ndarray, replicates: int, seed: int) -> pd.DataFrame:
    """Lane 0 has the estimates and no error. The others draw both, and each year's error feeds
    the next year's equation. NaN where a year that is needed has no data."""
    design, fit, generator = chosen.design, chosen.fit, np.random.default_rng(seed)
    assert fit.root is not None
    left = fit.degrees_of_freedom
    inflation = np.append(0, np.sqrt(left / generator.chisquare(left, replicates)))
    values = np.repeat(fit.values[:, None], replicates + 1, axis=1)
    normals = generator.normal(size=(len(fit.root), replicates + 1))
    values[fit.free] += fit.root @ normals * inflation
    values = np.clip(values.T, *fit.family.space.bounds).T
    deviation = np.sqrt(fit.squares / left) * inflation

    catch_unit, effort_unit = design.units
    by_effort, past = family.parts(chosen.form)[0], len(design.effort)
    catch = np.zeros((past + len(efforts), replicates + 1))
    catch[:past] = design.annual.catch[:, None] / catch_unit
    effort = np.append(design.effort, efforts)[:, None] / effort_unit
    lags = np.where(family.lags_needed(chosen.form), design.lags, 1)
    for year in range(past, len(catch)):
        rows = family.SchnuteRows(catch[year - lags], effort[year - lags])
        with np.errstate(all="ignore"):
            expected = family.predict(values, fit.case.switches, rows, np)
        error = deviation * generator.normal(size=replicates + 1)
        drawn = expected + error if chosen.error == "additive" else expected * np.exp(error)
        catch[year] = np.maximum(drawn, 0)
    future = catch[past:] * catch_unit
    low, high = np.quantile(future[:, 1:], [0.5 - chosen.level / 2, 0.5 + chosen.level / 2], axis=1)
    years = design.annual.years[-1] + 1 + np.arange(len(efforts))
    table = {"year": years, "effort": efforts if by_effort else np.nan, "catch": future[:, 0]}
    return pd.DataFrame({**table, "low": low, "high": high})
