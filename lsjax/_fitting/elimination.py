"""Sparse least squares with states, by Irons's frontal method. It knows no fishery.

Some columns of J are *states*: each equals one row times the other columns, and is no unknown.
The columns are taken in order, a *stage* at a time. A stage's *front* holds the columns that it
removes, and those later ones that an earlier row has touched. With H the part of JᵀJ gathered there
so far,

1. the stage's states are substituted, y = S v, which is a step of Riccati's recursion;
2. its free columns are eliminated, by L Lᵀ = H_ff + ridge;
3. the Schur complement goes on to the next stage.

That leaves x[removed] = G x[rest] + R z for each stage, with z standard normal if x has covariance
(JᵀJ + ridge)⁻¹. Going back through the stages gives solutions, and the covariance within each front
(Takahashi's recursion), which holds all that a leverage needs. The cost is that of the fronts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, sparse

_ROWS_IN_A_BLOCK = 64
_ROUNDING = 1e-13
"""The share of a diagonal entry that is added to it, so that no pivot falls below 0."""


class _Block(NamedTuple):
    """Rows that are dense on some places of their front."""

    rows: np.ndarray
    places: np.ndarray
    slots: np.ndarray


class FrontalStage(NamedTuple):
    front: np.ndarray
    """Its columns: the `states`, the others of those that are `removed`, and the rest."""
    states: int
    removed: int
    carried: np.ndarray
    """Where the rest of the stage before lies in this front."""
    definitions: np.ndarray
    """The slots of its states' rows."""
    blocks: list[_Block]


def plan_stages(
    slots: sparse.csr_array, defined_by: np.ndarray, order: np.ndarray, width: int, kept: int = 0
) -> list[FrontalStage]:
    """Stages of `width` columns each, for any J with this pattern.

    `slots` says where each entry of J is in a vector of values, whose first is 0. `defined_by` is
    each column's row if it is a state, and otherwise -1. In the `order`, a state comes before the
    columns of its row. The last `kept` of them are not eliminated.
    """
    count, lengths = len(order) - kept, np.diff(slots.indptr)
    position, last = np.argsort(order), max(count - 1, 0) // width
    rows = np.setdiff1d(np.flatnonzero(lengths), defined_by)
    first = np.minimum.reduceat(position[slots.indices], slots.indptr[:-1][lengths > 0])
    stage_of = np.minimum(first[np.cumsum(lengths > 0)[rows] - 1] // width, last)
    stages, rest, place = [], order[:0], np.zeros(len(order), int)
    for number in range(last + 1):
        removed = order[number * width : min((number + 1) * width, count)]
        states, free = removed[defined_by[removed] >= 0], removed[defined_by[removed] < 0]
        groups = [(x, slots[x]) for x in _alike(rows[stage_of == number], lengths)]
        definitions = slots[defined_by[states]]
        touched = np.zeros(len(order), bool)
        for columns in (rest, order[count:], definitions.indices, *(x.indices for _, x in groups)):
            touched[position[columns]] = True
        touched[position[removed]] = False
        front = np.concatenate([states, free, order[touched]])
        place[front] = np.arange(len(front))
        blocks = []
        for members, part in groups:
            places, within = np.unique(place[part.indices], return_inverse=True)
            blocks.append(_Block(members, places, _dense(part, within, len(places))))
        defined = _dense(definitions, place[definitions.indices], len(front))
        stages.append(FrontalStage(front, len(states), len(removed), place[rest], defined, blocks))
        rest = front[len(removed) :]
    return stages


def _alike(rows: np.ndarray, lengths: np.ndarray) -> Iterator[np.ndarray]:
    """Runs of neighbours, which mostly share their columns. Long rows go apart from short ones."""
    for part in (rows[lengths[rows] <= _ROWS_IN_A_BLOCK], rows[lengths[rows] > _ROWS_IN_A_BLOCK]):
        if len(part):
            run = np.floor(np.cumsum(1 / np.maximum(lengths[part], _ROWS_IN_A_BLOCK)))
            yield from np.split(part, np.flatnonzero(np.diff(run)) + 1)


def _dense(rows: sparse.csr_array, places: np.ndarray, width: int) -> np.ndarray:
    dense = np.zeros((rows.shape[0], width), rows.dtype)
    dense[np.repeat(np.arange(len(dense)), np.diff(rows.indptr)), places] = rows.data
    return dense


@dataclass(frozen=True, eq=False)
class StagedRows:
    """J, without the rows that define states. Vectors by column have the states in them."""

    stages: list[FrontalStage]
    shape: tuple[int, int]
    blocks: list[list[np.ndarray]]
    substitutions: list[np.ndarray]
    """S of each stage."""

    @classmethod
    def of(cls, stages: list[FrontalStage], shape: tuple[int, int], values: np.ndarray) -> Self:
        blocks = [[values[block.slots] for block in stage.blocks] for stage in stages]
        substitutions = []
        for stage in stages:
            among, others = np.hsplit(values[stage.definitions], [stage.states])
            substitutions.append(np.linalg.solve(np.eye(stage.states) - among, others))
        return cls(stages, shape, blocks, substitutions)

    def transposed_times(self, by_row: np.ndarray) -> np.ndarray:
        sums = np.zeros(self.shape[1])
        for stage, blocks in zip(self.stages, self.blocks, strict=True):
            for block, values in zip(stage.blocks, blocks, strict=True):
                sums[stage.front[block.places]] += by_row[block.rows] @ values
        return sums

    def with_states(self, by_column: np.ndarray) -> np.ndarray:
        """Fills in the states that follow from the other columns."""
        for stage, into in reversed(list(zip(self.stages, self.substitutions, strict=True))):
            by_column[stage.front[: stage.states]] = into @ by_column[stage.front[stage.states :]]
        return by_column

    def factorised(self, weights: np.ndarray, ridges: Sequence[np.ndarray]) -> list["Factor"]:
        """Factorises JᵀJ plus each ridge, with each row of J times its weight."""
        factors = [Factor(self, [], np.zeros((0, 0)), np.zeros(self.shape[1])) for _ in ridges]
        for stage, blocks, into in zip(self.stages, self.blocks, self.substitutions, strict=True):
            new = np.zeros((len(stage.front),) * 2)
            for block, values in zip(stage.blocks, blocks, strict=True):
                weighted = values * weights[block.rows, None]
                cells = (block.places[:, None] * len(new) + block.places).ravel()
                new.ravel()[cells] += (weighted.T @ weighted).ravel()
            source = np.full(len(new), -1)
            source[stage.carried] = range(len(stage.carried))
            others, free = stage.front[stage.states :], stage.front[stage.states : stage.removed]
            for factor, ridge in zip(factors, ridges, strict=True):
                carried = np.pad(factor.remainder, (0, 1)).take(source, 0).take(source, 1)
                hessian = _substituted(np.add(carried, new, out=carried), into)
                factor.sizes[others] = np.maximum(factor.sizes[others], hessian.diagonal())
                factor.eliminate(hessian, into, ridge[free] + _ROUNDING * factor.sizes[free])
        return factors


def _substituted(hessian: np.ndarray, substitution: np.ndarray) -> np.ndarray:
    count = len(substitution)
    half = hessian[:count, count:] + hessian[:count, :count] @ substitution / 2
    left, right = np.vstack([substitution, half]), np.vstack([half, substitution])
    return hessian[count:, count:] + left.T @ right


class Conditional(NamedTuple):
    """The columns that a stage removes, given the rest of its front."""

    gain: np.ndarray
    root: np.ndarray
    pivots: np.ndarray
    """G, R and the diagonal of L."""


@dataclass(eq=False)
class Factor:
    """The factorisation of H = JᵀJ + ridge, over the free columns."""

    rows: StagedRows
    conditionals: list[Conditional]
    remainder: np.ndarray
    """The Schur complement on the columns that have not been eliminated."""
    sizes: np.ndarray
    """The largest that each column's diagonal entry has been."""

    def eliminate(self, hessian: np.ndarray, substitution: np.ndarray, ridge: np.ndarray) -> None:
        count = len(ridge)
        lower = np.linalg.cholesky(hessian[:count, :count] + np.diag(ridge))
        root = linalg.lapack.dtrtri(lower, lower=True)[0].T if count else lower
        across = root.T @ hessian[:count, count:]
        self.remainder = hessian[count:, count:] - across.T @ across
        gain, (by_free, by_rest) = -root @ across, np.hsplit(substitution, [count])
        gain, root = np.vstack([by_rest + by_free @ gain, gain]), np.vstack([by_free @ root, root])
        self.conditionals.append(Conditional(gain, root, lower.diagonal().copy()))

    def log_determinant(self) -> float:
        return 2 * sum(float(np.log(x.pivots).sum()) for x in self.conditionals)

    def solve(self, given: np.ndarray) -> np.ndarray:
        """H⁻¹ b, with the states that follow. The first axis is by column."""
        sums, found = given.astype(float), np.zeros(given.shape)
        steps = [(x.front[: x.removed], x.front[x.removed :], step) for x, step in self._by_stage()]
        for removed, rest, (gain, _, _) in steps:
            sums[rest] += gain.T @ sums[removed]
        for removed, rest, (gain, root, _) in reversed(steps):
            found[removed] = gain @ found[rest] + root @ (root.T @ sums[removed])
        return found

    def drawn(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Normal draws with the covariance H⁻¹, by column."""
        drawn = np.empty((self.rows.shape[1], count))
        for stage, (gain, root, _) in reversed(list(self._by_stage())):
            removed, rest = np.split(stage.front, [stage.removed])
            drawn[removed] = gain @ drawn[rest] + root @ random.standard_normal(
                (len(root.T), count)
            )
        return drawn

    def variances(self) -> np.ndarray:
        """j H⁻¹ jᵀ for each row j, without its weight."""
        variances, rest = np.zeros(self.rows.shape[0]), np.zeros((0, 0))
        steps = zip(self._by_stage(), self.rows.blocks, strict=True)
        for (stage, (gain, root, _)), blocks in reversed(list(steps)):
            across = gain @ rest
            covariance = np.block([[across @ gain.T + root @ root.T, across], [across.T, rest]])
            for block, values in zip(stage.blocks, blocks, strict=True):
                part = covariance.take(block.places, 0).take(block.places, 1)
                variances[block.rows] = np.einsum("ij,ij->i", values @ part, values)
            rest = covariance.take(stage.carried, 0).take(stage.carried, 1)
        return np.maximum(variances, 0)

    def _by_stage(self) -> Iterator[tuple[FrontalStage, Conditional]]:
        return zip(self.rows.stages, self.conditionals, strict=True)
