"""The prior of a fit's yearly deviations, which are its random effects, as residuals.

A series d with memory ρ and standard deviation σ adds the squares of (d[t] − ρ d[t − 1])/σ. Its
first value is divided by σ/√(1 − ρ²), or by σ if ρ = 1. The centred series of one stock's
catchabilities add, for each year, the square of their mean over those observed that year, divided
by 0.02. What they have in common is then left to the stock.
"""

from functools import lru_cache
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float
from scipy import sparse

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
    of_stock: Index = eqx.field(static=True)
    """The series that is each stock's process error, unless an event changes that."""

    @classmethod
    def build(cls, spec: Spec, years: int) -> "Deviations":
        memory = np.outer([series.memory for series in spec.deviations], np.arange(years) > 0)
        caught = [series.centred_on for series in spec.deviations]
        stocks = [stock for stock in spec.structure.stocks if stock in caught]
        first = [len(stocks) if stock is None else stocks.index(stock) for stock in caught]
        group = np.minimum(np.add.outer(years * np.array(first), range(years)), years * len(stocks))
        places = {series.path: place for place, series in enumerate(spec.deviations)}
        paths = (f"stocks.{stock}.deviations" for stock in spec.structure.stocks)
        of_stock = tuple(
            places[x] if x in places and spec.quantities[x].form == "years" else len(places)
            for x in paths
        )
        grouped = (tuple(group.ravel().tolist()), years * len(stocks))
        return cls(memory.reshape(-1, 1), *grouped, of_stock)  # type: ignore[arg-type]

    def steered(self, values: Rows, steering: Float[Array, "years stocks lanes"]) -> Rows:
        """All the values, with this added to the stocks' deviations."""
        by_stock, first = jnp.moveaxis(steering, 1, 0), len(values) - len(self.group)
        by_series = total(by_stock, self.of_stock, len(self.group) // len(steering))
        return values + jnp.pad(by_series.reshape(len(self.group), -1), ((first, 0), (0, 0)))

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
        """The same in NumPy, with the parameters on the last axis."""
        yearly = values[..., values.shape[-1] - len(self.group) :]
        scale, mean, centring = (np.ravel(part) for part in prior)
        new = (yearly - np.ravel(self.memory) * np.roll(yearly, 1, -1)) * scale - mean
        if not self.groups:
            return new, new[..., :0]
        return new, (yearly * centring) @ _members(self.group, self.groups)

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


@lru_cache(4)
def _members(group: Index, groups: int) -> sparse.csr_array:
    """By deviation and group."""
    count = len(group)
    return sparse.csr_array((np.ones(count), (range(count), group)), (count, groups + 1))[
        :, :groups
    ]


def series_of(spec: Spec, catchability: str) -> str:
    """The series that shows a catchability, from a path beneath it."""
    _, tactic, _, stock, *_ = catchability.split(".")
    return f"{spec.structure.stratum_of.get(tactic)}.{stock}"
