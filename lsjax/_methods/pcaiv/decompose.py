"""Splitting centred variables into orthogonal parts, one per factor and interaction.

After Pech (1998, section 2.1). Let Pₖ project on what the indicators of term k add to the terms
before it. The table Y, of n rows, and its inertia then split alike:

    Y = Σ Pₖ Y + residual,   ‖Y‖²/n = Σ ‖Pₖ Y‖²/n + ‖residual‖²/n

A term's degrees of freedom are the rank of Pₖ. In a balanced design, Pₖ Y is the mean by level of
what earlier terms left. In any other, the parts depend on the order of the factors.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import linalg

from lsjax._methods.pcaiv.design import RESIDUAL, FactorDesign, combine
from lsjax._support.mistakes import input_error

MOST_ENTRIES = 30_000_000


@dataclass(frozen=True)
class Part:
    name: str
    freedom: int
    values: np.ndarray


def terms(count: int) -> list[tuple[int, ...]]:
    """The factors, then their interactions by rising order."""
    return [term for order in range(count) for term in combinations(range(count), order + 1)]


def term_name(names: list[str], term: tuple[int, ...]) -> str:
    return " x ".join(names[factor] for factor in term)


def is_balanced(codes: np.ndarray) -> bool:
    counts = np.bincount(combine(codes))
    return len(counts) == math.prod((codes.max(axis=0) + 1).tolist()) and np.ptp(counts) == 0


def group_means(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    return pd.DataFrame(values).groupby(group).mean().to_numpy()


def new_directions(columns: np.ndarray, basis: np.ndarray | None = None) -> np.ndarray:
    """An orthonormal basis of what `columns`, each of length 1 or less, add to `basis`."""
    if basis is not None:
        columns = columns - basis @ (basis.T @ columns)
    squares, vectors = linalg.eigh(columns.T @ columns)
    kept = squares > 1e-9
    return columns @ (vectors[:, kept] / np.sqrt(squares[kept]))


def indicators(group: np.ndarray, weights: np.ndarray, name: str) -> np.ndarray:
    """A column of length 1 for each level."""
    if len(group) * (group.max() + 1) > MOST_ENTRIES:
        cause = f"'{name}' has too many levels ({group.max() + 1:,}) for a table of this size"
        raise input_error(cause, "factors", "Use fewer factors, or merge levels.")
    columns = np.zeros((len(group), group.max() + 1))
    columns[np.arange(len(group)), group] = weights
    return columns / np.linalg.norm(columns, axis=0)


def decompose(design: FactorDesign, centred: np.ndarray) -> list[Part]:
    """Each term takes what the earlier ones left. In a balanced design the order is immaterial."""
    split = _balanced if is_balanced(design.codes) else _sequential
    parts = list(split(design.codes, list(design.factors), centred))
    for part in parts[: design.factors.shape[1]]:
        if part.freedom == 0:
            cause = f"the design is singular: the factors before '{part.name}' determine its level"
            advice = "Leave it out, or name it first if it groups the levels of another."
            raise input_error(cause, "factors", advice, design.name)
    if freedom := len(centred) - 1 - sum(part.freedom for part in parts):
        parts.append(Part(RESIDUAL, freedom, centred - sum(part.values for part in parts)))
    return parts


def _balanced(codes: np.ndarray, names: list[str], left: np.ndarray) -> Iterator[Part]:
    for term in terms(len(names)):
        group = combine(codes[:, term])
        values = group_means(left, group)[group]
        left = left - values
        yield Part(term_name(names, term), int(codes[:, term].max(axis=0).prod()), values)


def _sequential(codes: np.ndarray, names: list[str], centred: np.ndarray) -> Iterator[Part]:
    """Works on the weighted means of the cells, the last interaction being all that is left."""
    cell = combine(codes)
    cells = np.unique(codes, axis=0)
    weights = np.sqrt(np.bincount(cell))[:, None]
    left = weights * group_means(centred, cell)
    basis = weights / np.linalg.norm(weights)
    *lower, highest = terms(len(names))
    for term in lower:
        name = term_name(names, term)
        added = new_directions(indicators(combine(cells[:, term]), weights[:, 0], name), basis)
        values = added @ (added.T @ left)
        basis, left = np.hstack([basis, added]), left - values
        yield Part(name, added.shape[1], (values / weights)[cell])
    yield Part(term_name(names, highest), len(cells) - basis.shape[1], (left / weights)[cell])
