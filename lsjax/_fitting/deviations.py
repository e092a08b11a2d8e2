"""The prior of a fit's yearly deviations, which are its random effects, as residuals.

A series d with memory ρ and standard deviation σ adds the squares of (d[t] − ρ d[t − 1])/σ. Its
first value is divided by σ/√(1 − ρ²), or by σ if ρ = 1. The centred series of one stock's
catchabilities add, for each year, the square of their mean over those observed that year, divided
by 0.02. What they have in common is then left to the stock.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from lsjax._engine.arrays import Index, Rows, total
from lsjax._model.spec import Spec

_CENTRED_WITHIN = 0.02


class DeviationPrior(NamedTuple):
    """By deviation: a series after another, and each by year."""

    scale: Float[Array, " deviations #lanes"]
    mean: Float[Array, " deviations #lanes"]
    """Of each residual. Only a bootstrap moves it from 0."""
    centring: Float[Array, " deviations #lanes"]
    """Its weight in the residual of its group."""


class Deviations(eqx.Module):
    """They are the last of a fit's parameters."""

    memory: Float[Array, "deviations 1"]
    """0 for the first year of a series."""
    group: Index = eqx.field(static=True)
    """The stock and year of each that is centred. An index past the end stands for none."""
    groups: int = eqx.field(static=True)

    @classmethod
    def build(cls, spec: Spec, years: int) -> "Deviations":
        memory = np.outer([series.memory for series in spec.deviations], np.arange(years) > 0)
        caught = [series.centred_on for series in spec.deviations]
        stocks = [stock for stock in spec.structure.stocks if stock in caught]
        first = [len(stocks) if stock is None else stocks.index(stock) for stock in caught]
        group = np.minimum(np.add.outer(years * np.array(first), range(years)), years * len(stocks))
        return cls(memory.reshape(-1, 1), tuple(group.ravel().tolist()), years * len(stocks))  # type: ignore[arg-type]

    def residuals(self, values: Rows, prior: DeviationPrior) -> list[Rows]:
        """Of the deviations among all the `values`, and then of the centred groups, if any."""
        yearly = values[len(values) - len(self.group) :]
        new = (yearly - self.memory * jnp.roll(yearly, 1, axis=0)) * prior.scale - prior.mean
        if not self.groups:
            return [new]
        return [new, total(yearly * prior.centring, self.group, self.groups)]

    def residuals_on_host(
        self, values: np.ndarray, prior: DeviationPrior
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same for one set of values, in NumPy."""
        yearly = values[len(values) - len(self.group) :, None]
        new = (yearly - self.memory * np.roll(yearly, 1)) * prior.scale - prior.mean
        sums = np.bincount(self.group, np.ravel(yearly * prior.centring))
        return np.ravel(new), sums[: self.groups]

    def prior(self, spec: Spec, points: pd.DataFrame, sds: np.ndarray) -> DeviationPrior:
        """For these standard deviations, by series of deviations."""
        scale = np.outer(1 / sds, np.ones(len(spec.clock.years)))
        scale[:, 0] *= [np.sqrt(1 - series.memory**2) or 1 for series in spec.deviations]
        rows = {name: row for row, name in enumerate(spec.structure.series)}
        seen, observed = np.zeros(scale.shape), np.zeros((len(rows), scale.shape[1]))
        observed[points["row"], points["year"].to_numpy() - spec.clock.years[0]] = 1
        for place, series in enumerate(spec.deviations):
            if series.centred and spec.plan.weights.get(name := series_of(spec, series.path)):
                seen[place] = observed[rows[name]]
        members = np.bincount(self.group, seen.ravel())[list(self.group)]
        centring = seen.ravel() / np.maximum(members, 1) / _CENTRED_WITHIN
        column = scale.reshape(-1, 1)
        return DeviationPrior(column, np.zeros_like(column), centring[:, None])  # type: ignore[arg-type]


def series_of(spec: Spec, catchability: str) -> str:
    """The series that shows a catchability, from a path beneath it."""
    _, tactic, _, stock, *_ = catchability.split(".")
    return f"{spec.structure.stratum_of.get(tactic)}.{stock}"
