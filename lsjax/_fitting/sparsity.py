"""Where a fit's Jacobian has entries, the forward passes that give them, and their order.

Columns that share no row get one *colour*, and one forward pass (Curtis, Powell and Reid 1974).
Their number grows with neither the years nor the fleets. The residual of a stock's centred
catchabilities is a sum over all the fleets. Its running sums are states, so that no row is long.

Years are eliminated from the last to the first, and the parameters after them, in a time that is
linear in the years. Under known catches, fleets meet only in the stocks. If they are many they go
one after another, and the stocks after them, in a time that is linear in the fleets.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from lsjax._fitting.data import Data
from lsjax._fitting.dependence import Dependence, dependence
from lsjax._fitting.derived import DERIVED, reported
from lsjax._fitting.elimination import FrontalStage, plan_stages
from lsjax._fitting.problem import FitProblem

_LEAST_WIDTH, _STAGES_IN_A_FRONT = 64, 6
_known: "WeakKeyDictionary[Data, Sparsity]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Sparsity:
    """Columns are the parameters, the pinned entries of the memory, and the running sums. The
    values are a 0, the traced rows by colour, a 1, and the weights of the centred deviations."""

    rows: dict[str, slice]
    slots: sparse.csr_array
    defined_by: np.ndarray
    colours: np.ndarray
    """The colour of each parameter and pinned entry."""
    pinned: np.ndarray
    """The column of each entry of the memory, or -1, by year."""
    year: np.ndarray
    fleet: np.ndarray
    """The year and the fleet of each column. One that acts in every year has the year -1."""
    width: int

    @cached_property
    def stages(self) -> list[FrontalStage]:
        return plan_stages(self.slots, self.defined_by, self._order(self.fleet), self.width)

    def stages_that_keep(self, structural: int) -> list[FrontalStage]:
        """Stages that eliminate all but the parameters that come before the deviations."""
        order = self._order(0 * self.fleet)
        return plan_stages(self.slots, self.defined_by, order, self.width, structural)

    def _order(self, fleet: np.ndarray) -> np.ndarray:
        return np.lexsort((self.defined_by < 0, -self.year, fleet))


def sparsity(problem: FitProblem) -> Sparsity:
    """The Jacobian's pattern. It is the same for any errors, so it is kept with the data."""
    if problem.data not in _known:
        _known[problem.data] = _built(problem)
    return _known[problem.data]


def _built(problem: FitProblem) -> Sparsity:
    found, layout, count = dependence(problem), problem.spec.layout, len(problem.names)
    yearly, priors = np.arange(count - problem.structural), problem.objective.priors
    of_derived = np.repeat(found.stocks[:, None], len(DERIVED), axis=1)
    traced = {
        "points": found.points,
        "deviations": _of_deviations(problem, found),
        "shortfall": found.stocks.ravel()[: bool(problem.spec.known_catch) * found.stocks.size],
        "priors": np.append(1 << np.asarray(priors.places, object), of_derived.take(priors.states)),
        "derived": reported(problem.spec, of_derived),
        "memory": found.states,
    }
    pinned, pinned_year = np.full(found.pinned.shape, -1), np.nonzero(found.pinned)[0]
    pinned[found.pinned] = count + np.arange(len(pinned_year))
    year = np.concatenate([np.full(problem.structural, -1), yearly % layout.years, pinned_year])
    pattern_of, sets = pd.factorize(np.concatenate(list(traced.values())))
    patterns = _matrix(sets, len(year))
    colours = _coloured(patterns)
    fleet, front = _fleets(problem, found, patterns, year)
    members, sum_of, (groups, fleets) = _centred_sums(problem, fleet)
    centred = len(year) + np.arange(len(groups))
    follows, leads = np.flatnonzero(np.diff(groups) == 0), np.diff(groups, prepend=-1) != 0
    counts = {name: len(rows) for name, rows in traced.items()}
    counts |= {"sums": len(groups), "groups": int(leads.sum())}
    ends = np.cumsum(list(counts.values()))
    rows = {name: slice(end - n, end) for (name, n), end in zip(counts.items(), ends, strict=True)}
    row = {name: np.arange(x.start, x.stop) for name, x in rows.items()}
    chained = row["sums"][follows], centred[follows + 1]
    ones = np.hstack([chained, (row["groups"], centred[leads])])
    weights = np.array([row["sums"][sum_of], members])
    shape = (int(ends[-1]), len(year) + len(centred))
    slots = _slots(patterns[pattern_of], colours, ones, weights, shape)
    defined_by = np.concatenate([np.full(count, -1), row["memory"], row["sums"]])
    year, fleet = np.append(year, groups % layout.years), np.append(fleet, fleets)
    width = max(_LEAST_WIDTH, front // _STAGES_IN_A_FRONT) if len(yearly) else shape[1]
    return Sparsity(rows, slots, defined_by, colours, pinned, year, fleet, width)


def _of_deviations(problem: FitProblem, found: Dependence) -> np.ndarray:
    """The columns of the deviations' residuals, by series and then by year."""
    sets = 1 << np.arange(problem.structural, len(problem.names)).astype(object)
    if (series := problem.objective.deviations) is not None:
        each = sets.reshape(len(series.stock), -1)
        for columns, stock, memory in zip(each, series.stock, series.memory, strict=True):
            columns |= found.stocks[:, stock] if stock < len(found.stocks.T) else 0
            columns[1:] |= columns[:-1].copy() if memory else 0
    return sets


def _matrix(sets: np.ndarray, columns: int) -> sparse.csr_array:
    """A row for each set of columns."""
    packed = (np.frombuffer(int(x).to_bytes(columns // 8 + 1, "little"), np.uint8) for x in sets)
    members = [np.flatnonzero(np.unpackbits(x, bitorder="little")) for x in packed]
    indices, ends = np.concatenate(members), np.cumsum([0, *map(len, members)])
    return sparse.csr_array((np.ones(len(indices), bool), indices, ends), (len(sets), columns))


def _coloured(patterns: sparse.csr_array) -> np.ndarray:
    """Each column in turn takes the lowest colour that none of its rows has."""
    by_column, used = patterns.tocsc(), np.zeros(patterns.shape[0], object)
    colours = np.zeros(patterns.shape[1], int)
    for column, rows in enumerate(np.split(by_column.indices, by_column.indptr[1:-1])):
        taken = reduce(or_, used[rows], 0)
        lowest = ~taken & (taken + 1)
        used[rows] |= lowest
        colours[column] = lowest.bit_length() - 1
    return colours


def _fleets(
    problem: FitProblem, found: Dependence, patterns: sparse.csr_array, year: np.ndarray
) -> tuple[np.ndarray, int]:
    """Each column's turn, which is the same for all unless going by fleet makes a smaller front,
    and about how large that is. A fleet is here any group of columns that no row joins to
    another."""
    layout, deviations = problem.spec.layout, problem.objective.deviations
    shared = _matrix(np.array([reduce(or_, found.stocks.ravel(), 0)]), len(year)).toarray()[0]
    shared[: len(problem.names)] |= np.bincount(problem.objective.source) > 1
    shared[len(problem.names) :] |= np.nonzero(found.pinned)[1] < layout.stocks
    apart = patterns[:, ~shared]
    labels = csgraph.connected_components(sparse.block_array([[None, apart.T], [apart, None]]))[1]
    fleet = np.full(len(year), len(labels))
    fleet[~shared] = labels[: apart.shape[1]]
    # A front holds the parameters that act in every year, and two years of the others.
    weight = np.where(year < 0, 1, 2 / layout.years)
    by_fleet = shared.sum() + np.bincount(fleet[~shared], weight[~shared], minlength=1).max()
    by_fleet += 0 if deviations is None else deviations.groups * layout.years
    # A shared state is substituted last, so it must not follow from a fleet's columns.
    sources = reduce(or_, found.states[shared[len(problem.names) :]], 0)
    follows_fleets = sources & ~_as_set(shared)
    if deviations is None or follows_fleets or by_fleet >= weight.sum():
        return 0 * fleet, int(weight.sum())
    return fleet, int(by_fleet)


def _as_set(marked: np.ndarray) -> int:
    return int.from_bytes(np.packbits(marked, bitorder="little").tobytes(), "little")


def _centred_sums(problem: FitProblem, fleet: np.ndarray) -> tuple[np.ndarray, ...]:
    """The column and the sum of each centred deviation, and the group and the fleet of each sum,
    which holds that fleet's members and the next sum of its group."""
    series, years = problem.objective.deviations, problem.spec.layout.years
    columns = np.arange(problem.structural, len(problem.names))
    group, count = ((), 0) if series is None else (series.group, series.groups)
    by_year = np.add.outer(years * np.array(group, int), range(years)).ravel()
    members = np.array([by_year, fleet[columns]])[:, is_centred := by_year < count * years]
    sums, sum_of = np.unique(members, axis=1, return_inverse=True)
    return columns[is_centred], sum_of, sums


def _slots(
    traced: sparse.csr_array, colours: np.ndarray, ones: Any, others: Any, shape: tuple[int, int]
) -> sparse.csr_array:
    """Where each entry of J is among the values. `ones` and `others` hold rows and columns."""
    count, lengths = colours.max() + 1, np.diff(traced.indptr)
    one = 1 + count * len(lengths)
    kind = np.int32 if one + others.shape[1] < 2**31 else np.int64
    firsts = np.repeat(np.arange(1, one, count, dtype=kind), lengths)
    places = firsts + colours.astype(kind)[traced.indices]
    slots = sparse.csr_array((places, traced.indices, traced.indptr), traced.shape)
    slots.resize(shape)
    more = np.append(np.full(ones.shape[1], one), one + 1 + np.arange(others.shape[1])).astype(kind)
    return slots + sparse.csr_array((more, tuple(np.hstack([ones, others]))), shape)
