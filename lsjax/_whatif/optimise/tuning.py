"""The search for the best rule under a limit on each year's risk, over replicates.

A count of replicates has no gradient, and neither has a rule's cut-off. So both are rounded, and
SciPy's SLSQP maximises the mean output while each stock's rounded chance of being under the limit
stays below a mark in every year. The exact rule is then run. The rounding shrinks and the mark
moves by how far the exact risk was from that allowed, until the two agree. What is kept is the best
policy whose exact risk is allowed.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array
from scipy import optimize

from lsjax._campaign import progress
from lsjax._engine.regime import HOCKEY_STICK
from lsjax._engine.runtime import compiled, computing, padded
from lsjax._engine.step import Shocks
from lsjax._whatif.studies.ensemble import Replicates
from lsjax._whatif.studies.points import SobolSample, box, ends_of
from lsjax._whatif.studies.study import Response, Study

_MOST_LANES = 512
_WIDTHS = (0.04, 0.015, 0.015, 0.015, 0.015)
"""Of the rounding in each round, in log biomass."""
_MOST_STEPS, _TOLERANCE = 30, 0.01
_UNIT = 0.03
"""Of the aim, as a share of it. SLSQP first assumes a curvature of 1 in that unit, and with a
larger one would stall along the ridges on which a rule's numbers trade off."""
_RETREATS = 4


def _yearly(response: Response, point: Array, shocks: Shocks, width: Array) -> Array:
    """By year, output and replicate. The first output is the aim, and the others are B/Bmsy."""
    fishery = response.fishery(point[:, None])[0]
    if (management := fishery.conditions.management) is not None:
        rounded = management | {"rounding": management["rounding"] + width / 2}
        fishery = replace(fishery, conditions=replace(fishery.conditions, management=rounded))
    return response.outputs.yearly(fishery, shocks)


def _sums(
    response: Response, point: Array, shocks: Shocks, width: Array, counts: Array, limit: Array
) -> Array:
    """Over the replicates that count: the aim's mean in the window, and then each year's and
    stock's being under the limit."""
    yearly, inside = _yearly(response, point, shocks, width), response.outputs.inside
    gap = jnp.log(limit) - jnp.log(yearly[:, 1:] + 1e-9)
    below = jnp.where(width > 0, jax.nn.sigmoid(gap / jnp.where(width > 0, width, 1)), gap > 0)
    aim = jnp.where(inside, yearly[:, 0], 0).sum(0) / inside.sum()
    return jnp.append(aim @ counts, (below * inside[..., None]) @ counts)


_run, _values, _slopes = compiled(_yearly), compiled(_sums), compiled(jax.jacfwd(_sums, 1))


@dataclass(frozen=True, eq=False)
class Trial:
    """A study on some replicates."""

    study: Study
    replicates: Replicates
    items: range
    limit: float

    @cached_property
    def _batches(self) -> list[tuple[Response, Shocks, np.ndarray]]:
        count, found = len(self.items), []
        lanes = -(-count // -(-count // _MOST_LANES))
        for rows in padded(count, lanes):
            chosen, response = self.items.start + rows, self.study.response
            draws: Any = np.repeat(response.draws[:, :1], lanes, axis=1)
            drawn = [place for place, x in enumerate(self.study.paths) if x in self.study.drawn]
            draws[drawn] = self.replicates.values([self.study.paths[x] for x in drawn], chosen)
            counts = (np.diff(rows, prepend=-1) > 0) / count
            shocks = self.replicates.shocks(chosen)
            found.append((replace(response, draws=draws), shocks, counts))
        return found

    @computing()
    def means(self, point: np.ndarray, width: float = 0.0, slopes: bool = False) -> np.ndarray:
        program, given = _slopes if slopes else _values, np.float64(width)
        parts = [program(x, point, shocks, given, n, self.limit) for x, shocks, n in self._batches]
        return np.sum(parts, axis=0)

    @computing()
    def yearly(self, point: np.ndarray) -> np.ndarray:
        """Of the exact rule, by replicate, year of the window and output."""
        inside = np.ravel(self.study.response.outputs.inside)
        parts = [
            np.asarray(_run(response, point, shocks, np.float64(0)))[inside][..., counts > 0]
            for response, shocks, counts in self._batches
        ]
        return np.moveaxis(np.concatenate(parts, -1), -1, 0)


@dataclass(frozen=True, eq=False)
class TuningJob:
    trial: Trial
    risk: float
    present: np.ndarray
    """The first start."""
    seed: int

    def run(self, items: range) -> pd.DataFrame:
        points = SobolSample(box(self.trial.study.levers), self.seed).points(items)
        if items.start == 0:
            points[0] = self.present
        rows = []
        for point in points:
            rows.append(self._tuned(point))
            progress.advance(1)
        return pd.DataFrame(rows)

    def _tuned(self, point: np.ndarray) -> dict[str, Any]:
        tried, mark, point = [], self.risk, self._off_the_cliff(point)
        for width in _WIDTHS:
            point, converged = self._searched(point, width, mark)
            value, *chances = self.trial.means(point)
            risk, slack = max(chances), 1 / len(self.trial.items)
            rows, offsets = self._order
            if not (np.isfinite(value + risk) and (rows @ point + offsets >= 0).all()):
                break
            tried.append((max(risk - self.risk - 1e-12, 0), -value, risk, converged, point))
            if width == _WIDTHS[-1]:
                rounded = self.trial.means(point, width)[1:].max()
                is_slack = rounded < 0.9 * mark and risk <= self.risk
                if is_slack or -1e-12 <= self.risk - risk <= slack:
                    break
                mark *= np.clip((self.risk - slack / 4) / max(risk, slack), 0.5, 1.3)
        names = self.trial.study.names
        if not tried:
            columns = ["value", "shortfall", "risk", *names]
            return {"status": "failed"} | dict.fromkeys(columns, np.nan)
        excess, value, risk, converged, point = min(tried, key=lambda trial: trial[:2])
        status = "infeasible" if excess else "converged" if converged else "evaluation_limit"
        head = {"status": status, "value": -value, "shortfall": excess, "risk": risk}
        return head | dict(zip(names, point, strict=True))

    def _off_the_cliff(self, point: np.ndarray) -> np.ndarray:
        """Where most replicates collapse there is no slope, so the start moves to a safer
        policy."""
        if not (risk := self.trial.means(point)[1:].max()) > 0.5:
            return point
        space = box(self.trial.study.levers)
        others = [*space.bounds, *SobolSample(space, self.seed + 1).points(range(_RETREATS))]
        risks = [risk, *(self.trial.means(other)[1:].max() for other in others)]
        return [point, *others][int(np.nanargmin(risks))]

    def _searched(self, point: np.ndarray, width: float, mark: float) -> tuple[np.ndarray, bool]:
        """Within a box of side 1, and on the logarithms of the chances."""
        low, high = ends_of(self.trial.study.levers).T
        known: dict[tuple[bytes, bool], np.ndarray] = {}

        def at(share: np.ndarray, slopes: bool = False) -> np.ndarray:
            if (key := (share.tobytes(), slopes)) not in known:
                found = self.trial.means(low + share * (high - low), width, slopes)
                known[key] = np.nan_to_num(found) * (high - low) if slopes else found
            return known[key]

        first, floor, (rows, offsets) = (point - low) / (high - low), mark / 100, self._order
        size = _UNIT * (abs(at(first)[0]) or 1.0)

        def room(x: np.ndarray) -> np.ndarray:
            ordered = rows @ (low + x * (high - low)) + offsets - 1e-6
            return np.append(np.log((mark + floor) / (at(x)[1:] + floor)), ordered)

        def slopes(x: np.ndarray) -> np.ndarray:
            return np.vstack([-at(x, True)[1:] / (at(x)[1:, None] + floor), rows * (high - low)])

        found = optimize.minimize(
            lambda x: -at(x)[0] / size,
            first,
            jac=lambda x: -at(x, True)[0] / size,
            method="SLSQP",
            bounds=[(0, 1)] * len(first),
            constraints={"type": "ineq", "fun": room, "jac": slopes},
            options={"maxiter": _MOST_STEPS, "ftol": _TOLERANCE},
        )
        return low + found.x.clip(0, 1) * (high - low), bool(found.success)

    @cached_property
    def _order(self) -> tuple[np.ndarray, np.ndarray]:
        """A and b of A x + b ≥ 0, which keeps each cut-off and each ramp's zero under its
        trigger."""
        study, rows = self.trial.study, []

        def linear(path: str) -> np.ndarray:
            value, terms = study.scope.spec.quantities[path].size(), np.zeros(len(study.levers) + 1)
            for place, lever in enumerate(study.levers):
                if any(target.path == path for target in lever.targets):
                    terms[place] = value if lever.request.scaled else 1
            terms[-1] = value * (not terms.any())
            return terms

        for control in (x for x in study.scope.spec.controls if x.rule == HOCKEY_STICK):
            trigger = linear(f"{control.path}.trigger")
            rows += [trigger - linear(f"{control.path}.{key}") for key in ("cutoff", "ramp_zero")]
        table = np.reshape([row for row in rows if row[:-1].any()], (-1, len(study.levers) + 1))
        return table[:, :-1], table[:, -1]
