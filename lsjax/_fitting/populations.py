"""Rounds of recombination: new searches that begin from mixtures of the best results so far.

An offspring takes one of the best few results. Each block of its parameters (a stock, a tactic, a
tactic's catch of a stock, ...) then comes from a second good result with chance 0.4, or is drawn
afresh. This is a scatter search with gradients, which Villaverde and others (2019) found better
than independent starts on large kinetic models.

The starts are split into populations that run apart, each for one generation a round. When two end
at one optimum, that is evidence that it is the best, which copies of one parent are not. If none
meet, they are crossed at the end, since each may have a block right that the others lack.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from lsjax._fitting.optima import as_good_as
from lsjax._fitting.problem import FitProblem

_FIRST_POPULATION, _SMALLEST_POPULATION = 32, 8
_FEWEST_OFFSPRING, _FEWEST_FINISHED, _CROSSED = 16, 16, 3
_FROM_SECOND_PARENT, _FRESH = 0.4, 0.08
_AGREED, _SAME_PLACE = 0.001, 0.1
_PATIENCE = 5
"""Rounds without a gain, after which a population ends."""


def split(starts: int) -> list[range]:
    """Two halves, or 32, 32, 64, 128, ... starts. A larger campaign then has a smaller one's
    populations, and more."""
    edges = [0, starts // 2] if starts < 2 * _FIRST_POPULATION else [0, _FIRST_POPULATION]
    while starts >= 2 * _FIRST_POPULATION and 2 * edges[-1] + _SMALLEST_POPULATION <= starts:
        edges.append(2 * edges[-1])
    return [range(*ends) for ends in pairwise([*edges, starts]) if ends[0] < ends[1]]


def offspring_count(starts: range) -> int:
    """How many searches a round adds to the population of these starts."""
    return max(_FEWEST_OFFSPRING, len(starts) // 4)


def name_of(starts: range) -> str:
    return f"{starts[0]}-{starts[-1]}"


def starts_of(name: str) -> range:
    first, last = map(int, name.split("-"))
    return range(first, last + 1)


@dataclass
class Population:
    problem: FitProblem
    starts: range
    seed: int
    values: np.ndarray
    objective: np.ndarray
    """The values and the objective of its results, best first."""
    agreed: bool
    """Whether most of its independent starts ended as well as the best."""
    rounds_before: int = 0
    """The rounds already run by the populations that it crosses."""
    history: list[float] = field(default_factory=list)
    """The best objective before each round."""

    @classmethod
    def of(cls, problem: FitProblem, starts: range, seed: int, rows: pd.DataFrame) -> Self:
        objective = rows["objective"].to_numpy(float)[starts.start : starts.stop]
        order = np.argsort(objective, kind="stable")[: np.sum(~np.isnan(objective))]
        values, objective = problem.values_in(rows.iloc[starts.start + order]), objective[order]
        agreed = len(order) > 0 and 2 * _agree(objective, objective[0]).sum() > len(starts)
        return cls(problem, starts, seed, values, objective, bool(agreed))

    @classmethod
    def crossed(cls, ended: list[Self]) -> Self | None:
        """One population with the best few results of each, unless two of them have met."""
        best, *others = sorted(ended, key=lambda population: population.objective[0])
        problem, lowest = best.problem, best.objective[0]
        if not others or all(population.agreed for population in ended):
            return None
        if others[0].objective[0] - lowest <= problem.resolution(lowest):
            return None
        starts = range(min(x.starts.start for x in ended), max(x.starts.stop for x in ended))
        values = np.vstack([population.values[:_CROSSED] for population in ended])
        objective = np.concatenate([population.objective[:_CROSSED] for population in ended])
        order, before = np.argsort(objective, kind="stable"), max(len(x.history) for x in ended)
        return cls(problem, starts, best.seed, values[order], objective[order], False, before)

    @property
    def rounds(self) -> int:
        return self.rounds_before + len(self.history)

    @property
    def has_ended(self) -> bool:
        if not self.history:
            return False
        best = self.objective[0]
        if self.agreed and _agree(self.history[-1], best):
            return True
        gain = self.history[-_PATIENCE:][0] - best
        return len(self.history) >= _PATIENCE and gain <= self.problem.resolution(best)

    @property
    def worth_finishing(self) -> int:
        """How many of its best starts are finished, if they were stopped early."""
        return max(_FEWEST_FINISHED, len(self.starts) // 8)

    def offspring(self) -> np.ndarray:
        """The values from which the next round begins."""
        count = offspring_count(self.starts)
        key = [self.seed, self.starts.start, self.starts.stop, len(self.history)]
        random, block = np.random.default_rng(key), _blocks(self.problem.names)
        parents = [min(best, len(self.values)) for best in (count // 4, 3 * count // 4)]
        first, second = (self.values[random.integers(best, size=count)] for best in parents)
        blocks = block.max() + 1
        mixed = random.random((count, blocks)) < _FROM_SECOND_PARENT
        # With few blocks most offspring would be copies, so each draws a higher chance.
        chance = random.uniform(1, 4, (count, 1)) * (blocks < 1 / _FRESH) / blocks
        stalled = sum(x - self.objective[0] <= self.problem.resolution(x) for x in self.history)
        chance = np.maximum(_FRESH, chance) * (1 + stalled / 4)
        fresh = random.random((count, blocks)) < chance
        drawn = self.problem.space.draw(int(random.integers(2**31)), range(count))
        return np.where(fresh[:, block], drawn, np.where(mixed[:, block], second, first))

    def take_round(self, rows: pd.DataFrame) -> None:
        self.history.append(self.objective[0])
        self._add(rows.dropna(subset="objective"))

    def take_further(self, rows: pd.DataFrame) -> None:
        """Replaces its best results by the ends of the searches that went on from them."""
        if len(ended := rows.dropna(subset="objective")):
            self.values, self.objective = self.values[len(rows) :], self.objective[len(rows) :]
            self._add(ended)

    def _add(self, rows: pd.DataFrame) -> None:
        objective = np.append(self.objective, rows["objective"])
        order = np.argsort(objective, kind="stable")
        self.values = np.vstack([self.values, self.problem.values_in(rows)])[order]
        self.objective = objective[order]


def share_an_optimum(finished: list[Population]) -> bool:
    """Whether most of the starts that were finished are as good as the best."""
    ends = np.concatenate([[], *(x.objective[: x.worth_finishing] for x in finished)])
    return len(ends) > 0 and bool(as_good_as(np.median(ends), ends.min()))


def join_met(unrefined: list[Population]) -> None:
    """A population whose best start ended where that of the one before did takes its values."""
    for before, population in pairwise(unrefined):
        problem, gap = population.problem, abs(population.objective[0] - before.objective[0])
        ends = problem.space.scaled(np.array([population.values[0], before.values[0]]))
        is_as_good = gap <= problem.resolution(before.objective[0]) / 2
        if is_as_good and np.ptp(ends, axis=0).max() < _SAME_PLACE:
            population.values = np.vstack([before.values[0], population.values[1:]])


def _agree(objective: Any, best: float) -> Any:
    return objective <= best * (1 + _AGREED) + 1e-6


def _blocks(names: list[str]) -> np.ndarray:
    owners = [".".join(name.split(".")[: 4 if ".catches." in name else 2]) for name in names]
    return np.unique(owners, return_inverse=True)[1]
