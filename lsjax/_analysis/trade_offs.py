"""Which parameters can stand in for which, and the fewest to fix so that the rest are known."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from lsjax._analysis.linear import FLAT, Linearised

WIDE = math.log(2)
"""The half-width of a 95% interval, on a parameter's scale, past which it is loose."""

_LEAST_MOVE = 0.05
_LEAST_EXACT_MOVE = 1e-3
_FURTHEST = 10.0


class TradeOff(NamedTuple):
    fix: int
    flat: bool
    """Whether the criterion hardly changes. If it does, the change is lost in the noise."""
    moves: dict[int, float]
    """How far each partner goes, on its scale, when the one to fix goes up by 1."""


def trade_offs(linear: Linearised) -> list[TradeOff]:
    """Fix the least known parameter until all others are known, then see who follows each."""
    fixed, duals = _fix_until_known(linear)
    known_error = np.nan_to_num(linear.error_of(duals)[0])
    reach = np.where(linear.parameters.flat, _FURTHEST, linear.parameters.error)
    found = []
    for place, flat in fixed.items():
        moves = -duals.T @ linear.design[:, place]
        follows = np.abs(moves) * min(reach[place], _FURTHEST) > known_error
        follows &= np.abs(moves) > _LEAST_MOVE
        if not linear.directions.independent[place]:
            follows |= linear.parameters.flat & (np.abs(moves) > _LEAST_EXACT_MOVE)
        partners = sorted(np.flatnonzero(follows), key=lambda other: -abs(moves[other]))
        found.append(TradeOff(place, flat, {int(other): moves[other] for other in partners}))
    return found


def groups(found: list[TradeOff], count: int) -> list[list[int]]:
    """Trade-offs that share a parameter make one group."""
    linked = np.zeros((count, count), bool)
    for trade_off in found:
        linked[trade_off.fix, list(trade_off.moves)] = True
    labels = connected_components(linked, directed=False)[1]
    wanted = dict.fromkeys(labels[trade_off.fix] for trade_off in found)
    return [np.flatnonzero(labels == label).tolist() for label in wanted]


def _fix_until_known(linear: Linearised) -> tuple[dict[int, bool], np.ndarray]:
    """The parameters to fix, each with whether it is flat, and the duals of those left."""
    duals = linear.directions.duals.copy()
    fixed = dict.fromkeys(np.flatnonzero(~linear.directions.independent).tolist(), True)
    multiplier = linear.parameters.multiplier(0.95)
    while True:
        flatness = FLAT * np.square(duals).sum(0)
        width = np.zeros(len(flatness))
        if linear.sandwich is not None:
            width = multiplier**2 * ((linear.sandwich.middle @ duals) * duals).sum(0) / WIDE**2
        flat = bool(flatness.max() > 1)
        place = int(np.argmax(flatness if flat else width))
        if not flat and not width[place] > 1:
            return fixed, duals
        fixed[place], own = flat, duals[:, place].copy()
        duals -= np.outer(own, own @ duals) / (own @ own)
        duals[:, place] = 0
