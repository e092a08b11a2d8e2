"""Exact moments of `‖X'Y‖²` when the rows of Y are shuffled, for centred X and Y.

The statistic is `Σ a[i,j] w[i,j]`, with `a = XX'` and `w = YY'`. Its r-th power sums over 2r
indices. Sort the terms by which indices coincide: within one such pattern of k distinct indices,
shuffling averages the product of `w` over all n(n-1)...(n-k+1) choices. Sums over distinct indices
follow from unrestricted sums by inclusion and exclusion, and centring leaves only eight of those.
Kazi-Aoual and others (1995) give the same moments in closed form.
"""

import math
from functools import cache

import numpy as np
from scipy import linalg

Pattern = tuple[int, ...]
Shape = tuple[int, int, int]
"""A connected product's distinct indices, its factors, and how many of them are diagonal."""

_BLOCK = 1000


def free_moments(x: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    """The mean, the variance and the third central moment, over all orders of the rows."""
    first, second, third = _raw_moments(x, y, 3)
    return first, second - first**2, third - 3 * first * second + 2 * first**3


def stratified_moments(x: np.ndarray, y: np.ndarray, stratum: np.ndarray) -> tuple[float, float]:
    """The mean and variance when rows stay in their stratum, X and Y being centred in each.

    X'Y is then a sum of independent matrices of mean zero, one per stratum. The statistic is the
    sum of their squared norms and of their inner products, and all of these are uncorrelated.
    """
    mean = variance = 0.0
    left, right = [], []
    for rows in np.split(np.argsort(stratum), np.bincount(stratum).cumsum()[:-1]):
        if len(rows) > 1:
            first, second = _raw_moments(x[rows], y[rows], 2)
            left.append((x[rows].T @ x[rows]).ravel() / (len(rows) - 1))
            right.append((y[rows].T @ y[rows]).ravel())
            mean += first
            variance += second - first**2 - 2 * (left[-1] @ left[-1]) * (right[-1] @ right[-1])
    a, w = np.array(left), np.array(right)
    few = len(a) ** 2 < a.shape[1] * w.shape[1]
    return mean, variance + 2 * float(((a @ a.T) * (w @ w.T) if few else (a.T @ w) ** 2).sum())


def _raw_moments(x: np.ndarray, y: np.ndarray, highest: int) -> list[float]:
    sums = [_unrestricted_sums(matrix, highest) for matrix in (x, y)]
    moments = []
    for order in range(1, highest + 1):
        distinct, shapes, inversion = _patterns(order)
        a, w = (
            inversion @ [math.prod(known.get(shape, 0.0) for shape in listed) for listed in shapes]
            for known in sums
        )
        choices = np.array([math.perm(len(x), count) for count in distinct], float)
        moments.append(float((a * w)[choices > 0] @ (1 / choices[choices > 0])))
    return moments


def _unrestricted_sums(x: np.ndarray, highest: int) -> dict[Shape | None, float]:
    """Of products of entries of XX'. Any other has an index that occurs once, and sums to zero."""
    diagonal, cross = (x**2).sum(axis=1), x.T @ x
    sums: dict[Shape | None, float] = {
        (1, 1, 1): diagonal.sum(),
        (1, 2, 2): diagonal @ diagonal,
        (2, 2, 0): (cross**2).sum(),
    }
    if highest == 3:
        sums[1, 3, 3] = (diagonal**3).sum()
        sums[2, 3, 0] = _sum_of_cubes(x)
        sums[2, 3, 1] = diagonal @ ((x @ cross) * x).sum(axis=1)
        sums[2, 3, 2] = ((diagonal @ x) ** 2).sum()
        sums[3, 3, 0] = (cross @ cross * cross).sum()
    return sums


def _sum_of_cubes(x: np.ndarray) -> float:
    """Of the entries of XX', by the cheaper of two routes, neither of which stores it whole."""
    if x.shape[1] ** 2 < len(x):
        return sum((((x.T * column) @ x) ** 2).sum() for column in x.T)
    return sum(((x[start : start + _BLOCK] @ x.T) ** 3).sum() for start in range(0, len(x), _BLOCK))


@cache
def _patterns(order: int) -> tuple[list[int], list[list[Shape | None]], np.ndarray]:
    """Each pattern's count of indices, its shapes, and the map to sums over distinct indices."""
    patterns: list[Pattern] = [(0,)]
    for _ in range(2 * order - 1):
        patterns = [(*known, new) for known in patterns for new in range(max(known) + 2)]
    same = np.array([np.equal.outer(pattern, pattern).ravel() for pattern in patterns])
    coarser = (same[:, None] <= same[None]).all(axis=2)
    inversion = linalg.inv(coarser.astype(float)).round()
    return [max(pattern) + 1 for pattern in patterns], list(map(_shapes, patterns)), inversion


def _shapes(pattern: Pattern) -> list[Shape | None]:
    """The products that a pattern's sum factorises into, or None if it is zero."""
    if any(pattern.count(index) == 1 for index in pattern):
        return [None]
    pairs = list(zip(pattern[::2], pattern[1::2], strict=True))
    joined: list[set[int]] = []
    for pair in pairs:
        touching = [indices for indices in joined if indices & set(pair)]
        joined = [indices for indices in joined if indices not in touching]
        joined.append(set(pair).union(*touching))
    inside = [[i == j for i, j in pairs if i in indices] for indices in joined]
    return [(len(a), len(b), sum(b)) for a, b in zip(joined, inside, strict=True)]
