"""A small fit with deviations runs for a round number of years, so that tables of about the same
length share their compiled programs.

The years that are added repeat the last one's conditions. Nothing is caught or observed in them,
and their deviations have no prior and no effect.
"""

from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import jax
import numpy as np

from lsjax._engine.curves import Term
from lsjax._engine.fishery import Layout
from lsjax._engine.runtime import computing
from lsjax._fitting.criterion import Targets
from lsjax._fitting.deviations import Deviations
from lsjax._model.spec import Spec

_FEW_LENGTHS, _MANY_LENGTHS = (64, 192), range(16, 193, 16)
"""For Newton's steps, which skip the added years, and for the batched search, which cannot."""
_copies: "WeakKeyDictionary[Padded, Any]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Padded:
    objective: Any
    """A `SearchObjective`."""
    copied: np.ndarray
    """For each of its parameters, the one of the fit whose value it takes."""
    places: np.ndarray
    """Where each of the fit's parameters is among them."""

    @classmethod
    def of(cls, objective: Any, spec: Spec, for_search: bool = False) -> "Padded":
        layout, every = spec.layout, np.arange(len(objective.space.step))
        years = _padded_years(layout, for_search)
        if objective.deviations is None or years is None:
            return cls(objective, every, every)
        structural, yearly = np.split(every, [len(every) - len(objective.deviations.group)])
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
        flags = objective.simulator.flags
        if "is_known" in flags:
            flags["is_known"][layout.years :], flags["known_catch"][layout.years :] = True, 0
        if not for_search:
            flags["real_years"] = np.full((1, 1, 1, 1), layout.years, np.int32)
        objective = replace(
            objective,
            simulator=replace(objective.simulator, layout=replace(layout, years=years)),
            space=jax.tree.map(lambda x: x[..., copied], objective.space),
            source=np.pad(places[objective.source], (0, more)).astype(np.int32),
            priors=replace(
                objective.priors, places=places[objective.priors.places].astype(np.int32)
            ),
            deviations=Deviations.build(spec, years),
        )
        return cls(objective, copied, places)

    @computing()
    def on_device(self) -> Any:
        """The objective, copied once for all of a search's calls. The copy stays here."""
        if self not in _copies:
            _copies[self] = jax.device_put(self.objective)
        return _copies[self]

    def targets(self, targets: Targets) -> Targets:
        if len(self.copied) == len(self.places):
            return targets
        years, is_real = self.objective.simulator.layout.years, np.zeros((len(self.copied), 1))
        is_real[self.places] = 1
        first = len(self.copied) - len(self.objective.deviations.group)
        steps, whole_years = jax.tree.map(
            lambda x: np.concatenate([x, np.zeros((years - len(x), *x.shape[1:]))]),
            (targets.steps, targets.years),
        )
        prior = jax.tree.map(
            lambda x: x[self.copied[first:] - first] * is_real[first:], targets.deviations
        )
        return replace(targets, steps=steps, years=whole_years, deviations=prior)


def _padded_years(layout: Layout, for_search: bool) -> int | None:
    """A larger model takes longer to run than to compile."""
    lengths = _MANY_LENGTHS if for_search else _FEW_LENGTHS
    longer = [x for x in lengths if 1 < layout.years <= x and replace(layout, years=x).is_small]
    return (min if for_search else max)(longer, default=None)


def _extended(values: Any, years: int, axis: int = 0) -> np.ndarray:
    """With the last year repeated. An axis of length 1 stays, as it holds for every year."""
    count = values.shape[axis]
    return values.take(np.minimum(np.arange(years if count > 1 else 1), count - 1), axis)
