"""Which parameters can stand in for which, and the fewest to fix so that the rest are known.

The thesis shows one such trade-off (section 4.5); the search for them is this package's. With J the
Jacobian, a parameter's dual dᵢ is column i of J (JᵀJ)⁻¹. Moving that parameter by δ on its scale
and refitting the others raises the criterion by δ²/|dᵢ|². The parameter is

    flat   if J's other columns span Jᵢ, or 1/|dᵢ|² < FLAT
    loose  if its 95% interval reaches further than log 2 either way
    ridge  if the others leave under 5% of its effect, |dᵢ| |Jᵢ| > 20, and (log 2)²/|dᵢ|² < 0.05

The worst is fixed, which turns each other dual into dⱼ − dᵢ (dᵢ·dⱼ)/|dᵢ|², and so on until none is
left. A free parameter j then follows a fixed one i at the rate −dⱼ·Jᵢ.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from lsjax._inference.linear import FLAT, Linearised

WIDE = math.log(2)
"""The half-width of a 95% interval, on a parameter's scale, past which it is loose."""

_RIDGE_EFFECT_LEFT, _RIDGE_RISE = 0.05, 0.05
_LEAST_MOVE = 0.05
_LEAST_EXACT_MOVE = 1e-3
_FURTHEST = 3.0


class TradeOff(NamedTuple):
    fix: int
    verdict: str
    """One of flat, loose and ridge."""
    moves: dict[int, float]
    """How far each partner goes, on its scale, when the one to fix goes up by 1."""


def trade_offs(linear: Linearised) -> list[TradeOff]:
    """Fix the least known parameter until all others are known, and see who follows each.

    Exact trade-offs come first, then flat ones, loose ones and ridges. Each kind is traced while
    the later kinds are still free, or an exact partner could be missed for being loose as well.
    """
    spread, lengths = linear.parameters, np.linalg.norm(linear.design, axis=0)

    def flatness(duals: np.ndarray) -> np.ndarray:
        return FLAT * np.square(duals).sum(0)

    def looseness(duals: np.ndarray) -> np.ndarray:
        if linear.covariance is None:
            return np.zeros(duals.shape[1])
        variance = ((linear.covariance.middle @ duals) * duals).sum(0)
        return (spread.multiplier(0.95) / WIDE) ** 2 * variance

    def traced(place: int, verdict: str, duals: np.ndarray, least: Any) -> TradeOff:
        moves = -duals.T @ linear.design[:, place]
        # However small its move, a partner also counts if it cancels much of a real effect.
        cancels = (np.abs(moves) * lengths > lengths[place] / 2) & (lengths[place] ** 2 > FLAT)
        follows = (np.abs(moves) > least) | (cancels & (verdict != "loose"))
        partners = sorted(np.flatnonzero(follows), key=lambda other: -abs(moves[other]))
        return TradeOff(place, verdict, {int(other): moves[other] for other in partners})

    duals = linear.directions.duals
    exact = np.flatnonzero(~linear.directions.independent).tolist()
    found = [traced(place, "flat", duals, _LEAST_EXACT_MOVE) for place in exact]
    kinds: dict[str, Any] = {"flat": flatness, "loose": looseness}
    kinds["ridge"] = partial(ridginess, linear)
    for verdict, excess in kinds.items():
        fixed, duals = _fix_until_known(duals, excess)
        error = np.nan_to_num(linear.error_of(duals)[0])
        for place in fixed:
            # A partner counts if the trade-off moves it by more than its own standard error.
            reach = {"flat": _FURTHEST, "ridge": WIDE}.get(verdict, spread.error[place])
            least = np.maximum(error / min(reach, _FURTHEST), _LEAST_MOVE)
            found.append(traced(place, verdict, duals, least))
    return found


def ridginess(linear: Linearised, duals: np.ndarray) -> np.ndarray:
    """Above 1 if other parameters cancel nearly all of a parameter's effect, and doubling it then
    costs little. However small the noise, a slight fault in the model can move it a long way."""
    softness = np.square(duals).sum(0)
    cancelled = softness * np.square(_RIDGE_EFFECT_LEFT * linear.design).sum(0)
    return np.minimum(cancelled, softness * _RIDGE_RISE / WIDE**2)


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
