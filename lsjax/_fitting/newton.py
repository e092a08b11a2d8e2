"""One step of Levenberg and Marquardt's method.

A step solves (H + λI) δ = −g (see `normal`), within the bounds. Several lengths of it are tried at
once.

With deviations, each is also tried with `steering`. A step is held back where it would pass a limit
on a stock's `instability`, by the square of the excess.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsjax._engine.fishery import Course
from lsjax._fitting.elimination import Factor
from lsjax._fitting.instability import MOST_INSTABILITY, worst_instability, worst_years
from lsjax._fitting.jacobian import Quantities, at_values, objective_of
from lsjax._fitting.normal import NormalEquations
from lsjax._fitting.problem import FitProblem
from lsjax._fitting.steering import Steering

_DAMPINGS, _LENGTHS = np.array([0.05, 1, 20]), np.array([0.3, 0.6, 1, 1.8])
_DAMPING_BY_LENGTH = (4.0, 1.5, 0.2, 0.1)
_MOST_RETRIES = 5
_LONGEST_MOVE, _LONGEST_STEERED = 1.0, 3.0
"""Of any parameter, on its scale."""


class NewtonStep(NamedTuple):
    normal: NormalEquations
    """Where it began."""
    factor: Factor
    """That of the covariance, if it was asked for."""
    objective: float
    gain: float
    fitted: np.ndarray
    """Where it ended. Empty unless errors are estimated."""


@dataclass
class Newton:
    values: np.ndarray
    lanes: int
    damping: float
    limits: np.ndarray
    """Of each stock's instability."""
    is_restrained: np.ndarray
    """Whether each stock presses on that."""
    evaluations: int = 0

    @classmethod
    def of(cls, problem: FitProblem, values: np.ndarray, lanes: int) -> "Newton":
        limits = problem.most_instability(
            MOST_INSTABILITY if problem.objective.deviations else np.inf
        )
        return cls(values, lanes, float(problem.targets.typical_square[0]), limits, limits < 0)

    def step(self, problem: FitProblem, with_covariance: bool = False) -> NewtonStep | None:
        """Moves to the best of the trials. None if there is no slope to follow."""
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            return self._step(problem, with_covariance)
        return None

    def _step(self, problem: FitProblem, with_covariance: bool) -> NewtonStep | None:
        if not (normal := NormalEquations.at(problem, self.values)).is_finite:
            return None
        # With deviations a factorisation is costly, and the best length says how to change λ.
        dampings = _DAMPINGS if problem.objective.deviations is None else np.ones(1)
        ridges = [np.full(len(self.values), self.damping * factor) for factor in dampings]
        if with_covariance and len(ridges) == 1 and (ridges[0] < normal.weakest).all():
            ridges = []  # the covariance's own ridge serves
        factors = normal.factorised(ridges + [normal.weakest] * with_covariance)
        tried, outputs = _trials(normal, factors[: len(dampings)], self.limits)
        if outputs is None:
            objectives = problem.objective_at(tried, self.lanes)
            excess = fitted = np.zeros((0, len(tried)))
        else:
            objectives, fitted = objective_of(problem, tried, outputs), outputs.points
            yearly = outputs.instability.reshape(-1, len(self.limits), len(tried))
            excess = np.fmax(worst_instability(yearly) - self.limits[:, None], 0)
        merits = np.nan_to_num(objectives + np.square(excess).sum(0), nan=np.inf, posinf=np.inf)
        if not np.isfinite(merits[best := int(merits.argmin())]):
            return None
        group, length = divmod(best - 1, len(_LENGTHS))
        if best:
            self.damping *= dampings[group] if len(dampings) > 1 else _DAMPING_BY_LENGTH[length]
        else:
            self.damping *= _DAMPINGS[-1] ** 2
        unit = float(problem.targets.typical_square[0])
        self.values, self.damping = tried[best], min(max(self.damping, 1e-6 * unit), 1e12 * unit)
        self.evaluations += normal.traced.shape[1] + len(tried)
        gain = merits[0] - merits[best]
        self.is_restrained = excess[:, best] > 0
        return NewtonStep(normal, factors[-1], objectives[best], gain, fitted[:, best])


def _trials(
    normal: NormalEquations, factors: list[Factor], limits: np.ndarray
) -> tuple[np.ndarray, Quantities | None]:
    """The present values, then the steps by factor and length, and then the same steered. Also
    gives the outputs of each, if errors are estimated."""
    problem, count, now = normal.problem, len(normal.values), normal.outputs
    space, whole = problem.space, [_limited_step(normal, factor, limits) for factor in factors]
    longest = _LONGEST_MOVE if problem.objective.deviations is None else _LONGEST_STEERED
    steps = np.vstack(
        [np.outer(_LENGTHS, x / max(np.abs(x[:count]).max() / longest, 1)) for x in whole]
    )
    scaled = np.clip(space.scaled(normal.values) + steps[:, :count], space.low, space.high)
    tried = np.clip(space.unscaled(scaled), *space.bounds)
    if problem.objective.deviations is not None:
        steering, tried = Steering.at(normal), np.vstack([tried, tried])
        foreseen = steering.log_biomass[..., None] + np.tile(steps.T[steering.states], 2)
        gain = steering.gain[..., None] * (np.arange(len(tried)) >= len(steps))
        outputs = at_values(problem, tried, Course(foreseen[:, None], gain[:, None]))
        steers = steering.gain.ravel() != 0
        tried[:, steering.deviations.ravel()[steers]] += outputs.steering[steers].T
    elif problem.estimates_sds:
        outputs = at_values(problem, tried)
    else:
        return np.vstack([normal.values, tried]), None
    now = now._replace(memory=now.memory[:0])  # the trials pin none
    both = map(np.column_stack, zip(now, outputs, strict=True))
    return np.vstack([normal.values, tried]), Quantities(*both)


def _limited_step(normal: NormalEquations, factor: Factor, limits: np.ndarray) -> np.ndarray:
    """By column. What would pass its limit is held on it, and the rest is solved again."""
    space, count = normal.problem.space, len(normal.values)
    low, high = np.nan_to_num(np.array([space.low, space.high]) - space.scaled(normal.values))
    yearly = normal.outputs.instability.reshape(-1, len(limits))
    room = limits - worst_instability(yearly)
    near = np.flatnonzero(room < limits - 1)  # which is none, if there are no limits
    runs = [worst_years(yearly[:, stock]) * len(limits) + stock for stock in near]
    each = [normal.slopes_of_sum("instability", rows) for rows in runs]
    slopes, room = np.reshape(each, (len(near), len(normal.gradient))), room[near]
    step = unheld = factor.solve(-normal.gradient)
    held, unstable, ends = np.zeros(count, bool), np.zeros(len(room), bool), np.zeros(count)
    for _ in range(_MOST_RETRIES):
        crossing = ~held & ((step[:count] < low) | (step[:count] > high))
        passing = ~unstable & (slopes @ step > room)
        if not (crossing.any() or passing.any()):
            break
        held, unstable = held | crossing, unstable | passing
        ends[crossing] = np.clip(step[:count], low, high)[crossing]
        rows = np.vstack([np.flatnonzero(held)[:, None] == np.arange(len(step)), slopes[unstable]])
        pulls, give = factor.solve(rows.T), np.diag(np.arange(len(rows)) >= held.sum())
        gaps = np.append(ends[held], room[unstable]) - rows @ unheld
        step = unheld + pulls @ np.linalg.solve(rows @ pulls + give, gaps)
    return step
