"""A small fit with deviations runs for a round number of years and of priors, so that tables of
different lengths, and one table under other priors, share their compiled programs.

The years that are added repeat the last one's conditions. Nothing is caught or observed in them,
their deviations have no prior, and a CPU skips them. The priors that are added have no weight.
"""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from lsjax._engine.curves import Term
from lsjax._engine.fishery import Layout
from lsjax._fitting.evidence import Evidence
from lsjax._fitting.objective import SearchObjective
from lsjax._fitting.priors import Priors

_LENGTHS = (64, 160)
_ON_PARAMETERS, _ON_STATES = 8, 4


@dataclass(frozen=True, eq=False)
class Padded:
    objective: SearchObjective
    copied: np.ndarray
    """Which of the fit's unknowns each of its unknowns copies."""
    places: np.ndarray
    """Where each of the fit's unknowns is among them."""
    priors: np.ndarray
    """Where each of the fit's priors is among its priors."""

    @classmethod
    def of(cls, objective: SearchObjective) -> "Padded":
        layout, every = objective.simulator.layout, np.arange(len(objective.space.step))
        years = _padded_years(layout)
        if objective.deviations is None or years is None:
            return cls(objective, every, every, np.arange(len(objective.priors.is_log)))
        structural, yearly = np.split(every, [objective.structural])
        copied = np.append(structural, _extended(yearly.reshape(-1, layout.years), years, 1))
        places = np.unique(copied, return_index=True)[1]
        paths, more = len(objective.source), len(copied) - len(places)

        def longer(part: Any) -> Any:
            if not isinstance(part, Term):  # only arrays by year and period have four axes
                return _extended(part, years) if part.ndim == 4 else part
            numbers: Any = np.where(part.numbers < paths, part.numbers, part.numbers + more)
            numbers = _extended(numbers, years) if part.form == "years" else numbers
            data: Any = None if part.data is None else _extended(part.data, years, 1)
            return replace(part, numbers=numbers, data=data, terms=tuple(map(longer, part.terms)))

        objective = jax.tree.map(longer, objective, is_leaf=lambda part: isinstance(part, Term))
        flags: Any = objective.simulator.flags
        if "is_known" in flags:
            flags["is_known"][layout.years :], flags["known_catch"][layout.years :] = True, 0
        flags["real_years"] = np.full((1, 1, 1, 1), layout.years, np.int32)
        priors, rows = _with_spare_priors(objective.priors)
        objective = replace(
            objective,
            priors=priors,
            simulator=replace(objective.simulator, layout=replace(layout, years=years)),
            space=jax.tree.map(lambda x: x[..., copied], objective.space),
            source=np.pad(places[objective.source], (0, more)).astype(np.int32),  # type: ignore[arg-type]
        )
        return cls(objective, copied, places, rows)

    def evidence(self, evidence: Evidence) -> Evidence:
        if "real_years" not in self.objective.simulator.flags:
            return evidence
        more = self.objective.simulator.layout.years - len(evidence.is_real)
        both: Any = np.zeros((2, *self.objective.priors.is_log.shape))
        both[:, self.priors] = evidence.prior_means, evidence.prior_scales
        evidence = replace(evidence, prior_means=both[0], prior_scales=both[1])

        def longer(part: Any) -> Any:
            if part.ndim < 3:  # which has no years
                return part
            return np.concatenate([part, np.zeros((more, *part.shape[1:]), part.dtype)])

        years = len(evidence.is_real) + more
        errors = jax.tree.map(lambda grid: _extended(grid, years), evidence.errors)
        return replace(jax.tree.map(longer, replace(evidence, errors=None)), errors=errors)  # type: ignore[arg-type]


def _with_spare_priors(priors: Priors) -> tuple[Priors, np.ndarray]:
    """Also gives the places of the real ones."""
    parts = (priors.places, _ON_PARAMETERS), (priors.states, _ON_STATES)
    places, states = (np.pad(x, (0, -len(x) % size if len(x) else size)) for x, size in parts)
    rows = np.r_[: len(priors.places), len(places) : len(places) + len(priors.states)]
    is_log = np.zeros((len(places) + len(states), 1), bool)
    is_log[rows] = priors.is_log
    return Priors(places, states, is_log), rows  # type: ignore[arg-type]


def _padded_years(layout: Layout) -> int | None:
    """A larger model takes longer to run than to compile."""
    longer = [x for x in _LENGTHS if 1 < layout.years <= x and replace(layout, years=x).is_small]
    return max(longer, default=None)


def _extended(values: Any, years: int, axis: int = 0) -> np.ndarray:
    """The values with the last year repeated. An axis of length 1 stays: it holds in every year."""
    count = values.shape[axis]
    return values.take(np.minimum(np.arange(years if count > 1 else 1), count - 1), axis)
