"""Which parameters can stand in for which, and the fewest to fix so that the rest are known."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from lsjax._analysis.linear import FLAT, Linearised

WIDE = math.log(2)
"""The half-width of a 95% interval, on a parameter's scale, past which it is loose."""

_LEAST_MOVE = 0.05
_LEAST_EXACT_MOVE = 1e-3
_FURTHEST = 3.0


class TradeOff(NamedTuple):
    fix: int
    flat: bool
    """Whether the criterion hardly changes. If it does, the change is lost in the noise."""
    moves: dict[int, float]
    """How far each partner goes, on its scale, when the one to fix goes up by 1."""


def trade_offs(linear: Linearised) -> list[TradeOff]:
    """Fix the least known parameter until all others are known, and see who follows each.

    Exact ridges come first, then flat ones, then loose ones. Each kind is traced while the later
    kinds are still free, or an exact partner could be missed for being loose as well.
    """
    directions, spread = linear.directions, linear.parameters
    multiplier = spread.multiplier(0.95)

    def flatness(duals: np.ndarray) -> np.ndarray:
        return FLAT * np.square(duals).sum(0)

    def looseness(duals: np.ndarray) -> np.ndarray:
        if linear.sandwich is None:
            return np.zeros(duals.shape[1])
        return (multiplier / WIDE) ** 2 * ((linear.sandwich.middle @ duals) * duals).sum(0)

    def traced(place: int, flat: bool, duals: np.ndarray, least: Any) -> TradeOff:
        moves = -duals.T @ linear.design[:, place]
        partners = sorted(np.flatnonzero(np.abs(moves) > least), key=lambda i: -abs(moves[i]))
        return TradeOff(place, flat, {int(other): moves[other] for other in partners})

    duals = directions.duals
    exact = np.flatnonzero(~directions.independent).tolist()
    found = [traced(place, True, duals, _LEAST_EXACT_MOVE) for place in exact]
    for flat, excess in (True, flatness), (False, looseness):
        fixed, duals = _fix_until_known(duals, excess)
        error = np.nan_to_num(linear.error_of(duals)[0])
        for place in fixed:
            # A partner counts if the trade-off moves it by more than its own standard error.
            reach = _FURTHEST if flat else min(spread.error[place], _FURTHEST)
            found.append(traced(place, flat, duals, np.maximum(error / reach, _LEAST_MOVE)))
    return found


def groups(found: list[TradeOff], count: int) -> list[list[int]]:
    """Trade-offs that share a parameter make one group."""
    linked = np.zeros((count, count), bool)
    for trade_off in found:
        linked[trade_off.fix, list(trade_off.moves)] = True
    labels = connected_components(linked, directed=False)[1]
    wanted = dict.fromkeys(labels[trade_off.fix] for trade_off in found)
    return [np.flatnonzero(labels == label).tolist() for label in wanted]


def _fix_until_known(
    duals: np.ndarray, excess: Callable[[np.ndarray], np.ndarray]
) -> tuple[list[int], np.ndarray]:
    """The parameters to fix so that no excess is above 1, and the duals of those left."""
    fixed = []
    while (own := excess(duals)).max() > 1:
        fixed.append(int(np.argmax(own)))
        dual = duals[:, fixed[-1]]
        duals = duals - np.outer(dual, dual @ duals) / (dual @ dual)
        duals[:, fixed[-1]] = 0
    return fixed, duals
