"""Global sensitivity: each method's points, and its indices with their intervals.

With y the output and each lever xᵢ rescaled to run from 0 to 1:

    sobol:       first order = Var E[y | xᵢ] / Var y,   total = E Var[y | all but xᵢ] / Var y
    morris:      the mean of |e|, and the mean and sd of e = (y(xᵢ + Δ) − y(xᵢ))/Δ, with Δ = ±⅔
    derivative:  total ≤ E[(∂y/∂xᵢ)²] / (π² Var y)

SALib estimates the first two, after Saltelli and others (2010) and Morris (1991). The bound is
Sobol and Kucherenko's (2009). Intervals come from a bootstrap. Screen many levers by `derivative`,
or by `morris` if y has jumps, and keep `sobol`, which costs most, for those that matter.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from SALib.analyze import morris as morris_analysis
from SALib.analyze import sobol as sobol_analysis
from SALib.sample import morris as morris_sample
from SALib.sample import sobol as sobol_sample

Columns = dict[str, np.ndarray]

_MORRIS_LEVELS = 4


@dataclass(frozen=True, eq=False)
class Indices:
    """Levers are independent, and uniform between their `ends`. Each method gives its columns by
    lever, for one output. Its headline comes first."""

    ends: np.ndarray
    seed: int
    level: float
    replicates: int

    def sobol_points(self, samples: int) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            unit = sobol_sample.sample(self._unit, samples, calc_second_order=False, seed=self.seed)
        return self._stretched(unit)

    def morris_points(self, samples: int) -> np.ndarray:
        unit = morris_sample.sample(self._unit, samples, _MORRIS_LEVELS, seed=self.seed + 1)
        return self._stretched(unit)

    def sobol(self, values: np.ndarray) -> Columns:
        found = sobol_analysis.analyze(self._unit, values, calc_second_order=False, **self._options)
        total = _within("total", found["ST"], found["ST_conf"])
        return total | _within("first_order", found["S1"], found["S1_conf"])

    def morris(self, points: np.ndarray, values: np.ndarray) -> Columns:
        """An effect is the change of the output over a lever's whole range."""
        unit = (points - self.ends[:, 0]) / (self.ends[:, 1] - self.ends[:, 0])
        options = {"num_levels": _MORRIS_LEVELS, **self._options}
        found = morris_analysis.analyze(self._unit, unit, values, **options)
        effect = _within("absolute_effect", found["mu_star"], found["mu_star_conf"])
        mean, sd = np.array([found["mu"], found["sigma"]])
        return effect | {"mean_effect": mean, "effect_sd": sd}

    def derivative(self, values: np.ndarray, gradients: np.ndarray) -> Columns:
        """Sobol and Kucherenko's bound on the total index: E[(range · ∂y/∂x)²] / (π² Var y)."""
        effects = gradients * (self.ends[:, 1] - self.ends[:, 0])
        squares, count = np.square(effects / values.std() / np.pi), len(values)
        random, draws = np.random.default_rng(self.seed), []
        for _ in range(self.replicates):
            drawn = random.integers(count, size=count)
            if np.ptp(values[drawn]) > 0:
                draws.append(squares[drawn].mean(0) * values.var() / values[drawn].var())
        tails = [(1 - self.level) / 2, (1 + self.level) / 2]
        low, high = np.quantile(draws or [np.nan * squares[0]], tails, axis=0)
        bound = {"total_bound": squares.mean(0), "total_bound_low": low, "total_bound_high": high}
        return bound | {"absolute_effect": np.abs(effects).mean(0), "mean_effect": effects.mean(0)}

    @property
    def _unit(self) -> dict[str, Any]:
        names = [str(place) for place in range(len(self.ends))]
        return {"num_vars": len(names), "names": names, "bounds": [[0, 1]] * len(names)}

    @property
    def _options(self) -> dict[str, Any]:
        # SALib takes a seed of 0 for no seed.
        return {"num_resamples": self.replicates, "conf_level": self.level, "seed": self.seed + 1}

    def _stretched(self, unit: np.ndarray) -> np.ndarray:
        low, high = self.ends.T
        return np.clip(low + unit * (high - low), low, high)


def _within(name: str, value: Any, half_width: Any) -> Columns:
    value, half_width = np.asarray(value), np.asarray(half_width)
    return {name: value, f"{name}_low": value - half_width, f"{name}_high": value + half_width}
