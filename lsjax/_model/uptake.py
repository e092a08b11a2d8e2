"""How much of its quotas each fleet took, and which of them stopped it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lsjax._engine.step import Outcome
from lsjax._model.regime import OTHER
from lsjax._model.spec import Spec

_FULL = 0.99


@dataclass(frozen=True, eq=False)
class Uptake:
    """Arrays are by replicate, reported year and allocation."""

    spec: Spec
    allowed: np.ndarray
    taken: np.ndarray
    over: np.ndarray
    in_effect: np.ndarray
    """What was allowed, after the error of implementation."""

    @classmethod
    def of(cls, spec: Spec, outcome: Outcome) -> "Uptake":
        parts = (outcome.allowed, outcome.taken, outcome.over_quota, outcome.in_effect)
        first = spec.clock.burn_in_years
        return cls(spec, *(np.moveaxis(np.sum(x[first:], axis=1), -1, 0) for x in parts))

    @cached_property
    def labels(self) -> pd.DataFrame:
        return pd.DataFrame(self.spec.management.labels, columns=["fleet", "stock"])

    @cached_property
    def applies(self) -> np.ndarray:
        """By year and allocation. Other catch only counts where there is some."""
        management, first = self.spec.management, self.spec.clock.burn_in_years
        own = (
            management.binds(x)[first:].any(1) & (fleet != OTHER or OTHER in management.takers(x))
            for fleet, x in management.allocations
        )
        return np.column_stack(list(own))

    @cached_property
    def share(self) -> np.ndarray:
        """Of the quota in effect. Of a quota of 0, all is taken at once."""
        full = np.where(self.taken > 0, np.inf, 1.0)
        return np.divide(self.taken, self.in_effect, out=full, where=self.in_effect > 0)

    @cached_property
    def stopped(self) -> np.ndarray:
        rule, fleet = self.spec.rules.at_quota, self.labels["fleet"].to_numpy()
        is_quota = np.array([own.is_quota for _, own in self.spec.management.allocations])
        stopped = self.applies & (self.share >= _FULL) & ~(is_quota & (rule == "discard"))
        for name in set(fleet[is_quota]) - {OTHER} if rule in ("stop", "last", "max") else ():
            own = is_quota & (fleet == name)
            order = self.share[..., own] * (1 if rule == "stop" else -1)
            counts = self.applies[:, own] & ((self.taken + (self.allowed == 0))[..., own] > 0)
            order = np.where(counts, order, -np.inf)
            stopped[..., own] &= order == order.max(-1, keepdims=True)
            if rule != "stop":  # a fleet that passes even its last quota was not stopped by it
                stopped[..., own] &= self.share[..., own] < 2 - _FULL
        return stopped

    def table(self) -> pd.DataFrame:
        replicate, year, row = cells = np.nonzero(np.broadcast_to(self.applies, self.taken.shape))
        columns = {
            "quota": self.allowed[cells],
            "taken": self.taken[cells],
            "uptake": (self.taken / np.where(self.allowed > 0, self.allowed, np.nan))[cells],
            "discards": self.over[cells],
            "stopped": self.stopped[cells],
        }
        when = pd.DataFrame({"replicate": replicate, "year": year + self.spec.clock.start})
        return when.join(self.labels.iloc[row].reset_index(drop=True)).assign(**columns)

    def sums(self) -> np.ndarray:
        """By replicate, over the years: the quota, what of it went unused, the discards, the years
        stopped and the years under it, each by allocation."""
        unused = np.maximum(self.allowed - self.taken, 0)
        parts = np.broadcast_arrays(self.allowed, unused, self.over, self.stopped, 1)
        return (np.stack(parts, axis=1) * self.applies).sum(2)
