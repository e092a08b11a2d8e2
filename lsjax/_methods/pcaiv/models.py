"""Linear models with polynomial trends and harmonic seasons, ranked by multivariate AICc.

Each model is Y = X B + E, for n rows and v variables. X has p independent columns: for each factor
its indicators, a polynomial or pairs cos(2π h t), sin(2π h t) with t in cycles, and the products of
these for interactions. Pech (1998, section 2.1) ranks them by Bedrick and Tsai's criterion:

    AICc = n log det(EᵀE/n) + n v (n + p) / (n − p − v − 1)
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy.linalg import lapack, solve_triangular

from lsjax._methods.pcaiv.decompose import MOST_ENTRIES, new_directions, term_name, terms
from lsjax._methods.pcaiv.design import RESIDUAL, FactorDesign
from lsjax._support.mistakes import input_error
from lsjax._tables.names import CALENDAR_PERIODS, PERIOD, YEAR, matches
from lsjax._tables.times import implied_steps

_HIGHEST_ORDER = 6
_MOST_COLUMNS = 1000
_SEASONS = [*PERIOD, *(name for group in CALENDAR_PERIODS.values() for name in group)]

Term = tuple[int, ...]


@dataclass(frozen=True)
class Coding:
    """A factor's columns, by level, and the name of each model that uses the first so many."""

    columns: np.ndarray
    forms: dict[int, str]


@dataclass(frozen=True)
class Ranking:
    tables: dict[str, pd.DataFrame]
    fitted: np.ndarray | None
    notes: list[str]


def rank_models(
    design: FactorDesign, centred: np.ndarray, polynomial: str | None, harmonic: str | None
) -> Ranking:
    codings, notes = _codings(design, polynomial, harmonic)
    variables = centred.shape[1]
    if np.linalg.matrix_rank(centred / centred.std(axis=0), rtol=1e-6) < variables:
        why = "a variable is a combination of the others, or there are too few rows"
        return Ranking({}, None, [f"No models are ranked, as AICc is undefined: {why}."])
    family = _Family(codings, design.codes, centred)
    candidates = list(_candidates(codings))
    scored = [(*score, *model) for model in candidates if (score := family.score(*model))]
    if skipped := len(candidates) - len(scored):
        notes.append(
            f"Models not ranked: {skipped} of {len(candidates)}. They leave too few rows for AICc, "
            f"fit a variable exactly, or need over {_MOST_COLUMNS:,} coefficients a variable."
        )
    if not scored:
        return Ranking({}, None, notes)
    scored.sort(key=lambda model: model[:2])
    table = pd.DataFrame([row[:3] for row in scored], columns=["aicc", "coefficients", "share"])
    table.insert(0, "model", [" + ".join(_names(codings, *row[3:])) or "mean" for row in scored])
    table.insert(2, "difference", table["aicc"] - table["aicc"].iloc[0])
    inertia, fitted = family.split(*scored[0][3:])
    inertia.insert(0, "term", [*_names(codings, *scored[0][3:]), RESIDUAL])
    return Ranking({"models": table, "model_inertia": inertia}, fitted, notes)


def aicc(residual_covariance: np.ndarray, rows: int, coefficients: int) -> float:
    """Bedrick and Tsai's (1994) criterion."""
    variables = len(residual_covariance)
    penalty = rows * variables * (rows + coefficients) / (rows - coefficients - variables - 1)
    return float(rows * np.linalg.slogdet(residual_covariance)[1] + penalty)


class _Family:
    """Every candidate uses some of the same columns, so their cross-products are computed once."""

    def __init__(self, codings: list[Coding], codes: np.ndarray, centred: np.ndarray) -> None:
        self.centred = centred
        self.total = centred.T @ centred
        self.places: dict[Term, np.ndarray] = {}
        blocks, start = [np.ones((len(codes), 1))], 1
        for term in terms(len(codings)):
            shape = [codings[factor].columns.shape[1] for factor in term]
            if start + math.prod(shape) <= min(4 * _MOST_COLUMNS, MOST_ENTRIES / len(codes)):
                blocks.append(reduce(_cross, [codings[f].columns[codes[:, f]] for f in term]))
                self.places[term] = start + np.arange(math.prod(shape)).reshape(shape)
                start += math.prod(shape)
        self.columns = np.hstack(blocks)
        self.gram, self.products = self.columns.T @ self.columns, self.columns.T @ centred

    def chosen(self, sizes: Term, model: list[Term]) -> np.ndarray:
        used = [self.places[term][tuple(slice(sizes[f]) for f in term)].ravel() for term in model]
        return np.concatenate([[0], *used])

    def fit(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The independent columns, their Cholesky factor and the variables' projection."""
        gram = self.gram[np.ix_(chosen, chosen)]
        factor, pivots, rank, _ = lapack.dpstrf(gram, tol=1e-10 * gram.max())
        factor, kept = factor[:rank, :rank], chosen[pivots[:rank] - 1]
        return kept, factor, solve_triangular(factor, self.products[kept], trans="T")

    def score(self, sizes: Term, model: list[Term]) -> tuple[float, int, float] | None:
        """AICc, the coefficients per variable and the share of inertia, if they exist."""
        if not set(model) <= set(self.places):
            return None
        chosen = self.chosen(sizes, model)
        if len(chosen) > _MOST_COLUMNS:
            return None
        kept, _, projection = self.fit(chosen)
        left = self.total - projection.T @ projection
        rows, spread = len(self.centred), np.sqrt(self.total.diagonal())
        exact = np.linalg.eigvalsh(left / np.outer(spread, spread))[0] < 1e-12
        if exact or rows - len(kept) - len(left) - 1 <= 0:
            return None
        return aicc(left / rows, rows, len(kept)), len(kept), 1 - left.trace() / self.total.trace()

    def split(self, sizes: Term, model: list[Term]) -> tuple[pd.DataFrame, np.ndarray]:
        """The inertia that each term adds in turn, and the fitted values."""
        rows = len(self.centred)
        fits = [self.fit(self.chosen(sizes, model[:count])) for count in range(len(model) + 1)]
        inertia = np.diff([*((fit[2] ** 2).sum() for fit in fits), self.total.trace()]) / rows
        freedom = np.diff([*(len(fit[0]) for fit in fits), rows])
        table = pd.DataFrame({"degrees_of_freedom": freedom, "inertia": inertia})
        kept, factor, projection = fits[-1]
        fitted = self.columns[:, kept] @ solve_triangular(factor, projection)
        return table.assign(share=inertia / inertia.sum()), fitted


def _cross(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _candidates(codings: list[Coding]) -> Iterator[tuple[Term, list[Term]]]:
    """Each choice of forms, with interactions up to each order.

    For three factors, also with each subset of the two-way interactions.
    """
    for sizes in product(*([0, *coding.forms] for coding in codings)):
        present = [term for term in terms(len(codings)) if all(sizes[factor] for factor in term)]
        count = sum(map(bool, sizes))
        for order in range(min(count, 1), count + 1):
            yield sizes, [term for term in present if len(term) <= order]
        if count == 3:
            for pairs in (*combinations(present[3:6], 1), *combinations(present[3:6], 2)):
                yield sizes, [*present[:3], *pairs]


def _names(codings: list[Coding], sizes: Term, model: list[Term]) -> list[str]:
    forms = [coding.forms.get(size, "") for coding, size in zip(codings, sizes, strict=True)]
    return [term_name(forms, term) for term in model]


def _codings(
    design: FactorDesign, polynomial: str | None, harmonic: str | None
) -> tuple[list[Coding], list[str]]:
    levels = {str(name): column.cat.categories for name, column in design.factors.items()}
    numeric = [name for name, values in levels.items() if values.dtype.kind in "iuf"]
    trend = _numeric_factor(numeric, "polynomial", polynomial, YEAR, harmonic)
    season = _numeric_factor(numeric, "harmonic", harmonic, _SEASONS, trend)
    if trend is not None and trend == season:
        raise input_error(f"'{trend}' cannot be both polynomial and harmonic", "harmonic")
    codings, notes = [], []
    for name, values in levels.items():
        blocks = {}
        if name == trend:
            blocks = _polynomials(name, values.to_numpy(float))
        elif name == season:
            numbers = values.to_numpy(float)
            cycle = max(np.ptp(numbers) + np.diff(numbers).min(), implied_steps(name) or 0)
            blocks = _harmonics(name, numbers / cycle)
            notes.append(f"The harmonics of '{name}' take a cycle of length {cycle:g}.")
        codings.append(_coding(blocks or {name: np.eye(len(values))}, len(values)))
    return codings, notes


def _numeric_factor(
    numeric: list[str], option: str, given: str | None, usual: Sequence[str], taken: str | None
) -> str | None:
    if given is None:
        found = [x for x in numeric if matches(x, usual) and not matches(x, [taken or ""])]
        return next(iter(found), None)
    if not (found := matches(given, numeric)):
        advice = f"Such factors here: {', '.join(numeric) or 'none'}."
        raise input_error(f"'{given}' is not a factor whose levels are numbers", option, advice)
    return found[0]


def _polynomials(name: str, levels: np.ndarray) -> dict[str, np.ndarray]:
    scaled = 2 * (levels - levels.min()) / np.ptp(levels) - 1
    powers = np.polynomial.legendre.legvander(scaled, _HIGHEST_ORDER)
    return {f"P{order}({name})": powers[:, [order]] for order in range(1, _HIGHEST_ORDER + 1)}


def _harmonics(name: str, turns: np.ndarray) -> dict[str, np.ndarray]:
    angles = {order: 2 * np.pi * order * turns for order in range(1, _HIGHEST_ORDER + 1)}
    return {f"H{n}({name})": np.column_stack([np.cos(a), np.sin(a)]) for n, a in angles.items()}


def _coding(blocks: Mapping[str, np.ndarray], levels: int) -> Coding:
    basis = np.full((levels, 1), levels**-0.5)
    forms: dict[int, str] = {}
    for form, block in blocks.items():
        basis = np.hstack([basis, new_directions(block / levels**0.5, basis)])
        if basis.shape[1] > 1:
            forms.setdefault(basis.shape[1] - 1, form)
    return Coding(basis[:, 1:] * levels**0.5, forms)
