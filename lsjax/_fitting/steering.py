"""Searches in which the biomasses are in effect the unknowns.

A step foresees each year's biomass to first order, and the run misses that by a little, which an
unstable stock would magnify. So a year's deviation makes up for the miss with which it begins, as
in iterated LQR (Li and Todorov 2004):

    deviation = planned + gain · (foreseen log biomass − log biomass).

Each deviation depends only on earlier ones, so every run can still be reached, by exactly one plan.

Steering would also reach runs too unstable to repeat from their deviations. So a search pays the
square of any `instability` past a limit. That is the polish's for a stock that it held back, and
otherwise where a run grows doubtful.
"""

from typing import NamedTuple

import numpy as np

from lsjax._fitting.instability import DOUBTFUL_INSTABILITY, MOST_INSTABILITY, worst_instability
from lsjax._fitting.normal import NormalEquations


class Steering(NamedTuple):
    """By year and stock."""

    deviations: np.ndarray
    """The parameter that steers."""
    states: np.ndarray
    """The column of the year's first biomass."""
    log_biomass: np.ndarray
    gain: np.ndarray
    """0 where nothing steers."""
    most_instability: np.ndarray
    """By stock."""

    @classmethod
    def none(cls, years: int, stocks: int) -> "Steering":
        places, zeros = np.zeros((years, stocks), int), np.zeros((years, stocks))
        return cls(
            places, places.copy(), zeros, zeros.copy(), np.full(stocks, DOUBTFUL_INSTABILITY)
        )

    @classmethod
    def at(cls, normal: NormalEquations) -> "Steering":
        problem, pattern, layout = normal.problem, normal.pattern, normal.problem.spec.layout
        found, series = cls.none(layout.years, layout.stocks), problem.objective.deviations
        worst = worst_instability(normal.outputs.instability.reshape(-1, layout.stocks))
        usual = np.clip(worst, DOUBTFUL_INSTABILITY, MOST_INSTABILITY)
        found.most_instability[:] = np.fmin(usual, problem.most_instability(np.inf))
        for stock, own in enumerate(series.of_stock if series else ()):
            if own == len(problem.spec.deviations):
                continue
            yearly = problem.structural + own * layout.years + np.arange(layout.years)
            ends = pattern.pinned[:-1, stock]
            slopes = normal.traced[pattern.defined_by[ends[1:]]]
            by_first, by_deviation = (
                slopes[np.arange(len(slopes)), pattern.colours[x]]
                for x in (ends[:-1], yearly[1:-1])
            )
            with np.errstate(all="ignore"):
                gain = np.append(by_first / by_deviation * problem.space.step[yearly[0]], 1)
                log_biomass = np.log(normal.outputs.memory[ends - len(normal.values)])
            is_sound = np.isfinite(gain + log_biomass)
            found.deviations[:, stock], found.states[1:, stock] = yearly, ends
            found.log_biomass[1:, stock] = np.where(is_sound, log_biomass, 0)
            found.gain[1:, stock] = np.where(is_sound, gain, 0)
        return found
