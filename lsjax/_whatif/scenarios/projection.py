"""Yearly outputs of a model under several scenarios, replicate by replicate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from lsjax._campaign import progress
from lsjax._engine.runtime import compiled, computing, padded
from lsjax._engine.simulator import Simulator
from lsjax._engine.step import Shocks
from lsjax._model.arrays import build_simulator
from lsjax._model.hand_over import LEAST_SHORTFALL
from lsjax._model.spec import Spec
from lsjax._model.uptake import Uptake
from lsjax._whatif.studies import outputs as named
from lsjax._whatif.studies.ensemble import Ensemble, Replicates
from lsjax._whatif.studies.outputs import Outputs
from lsjax._whatif.studies.study import FAILED, OK, OUT_OF_RANGE, STATUSES

_UNSTORED = ("shortfall", "fleet_effort", "fleet_catch", *named.OF_QUOTAS)


@partial(compiled, level=lambda values: 0 if values.shape[-1] == 1 else None)
def _project(
    values: Array, simulator: Simulator, outputs: Outputs, shocks: Shocks
) -> tuple[Array, Array]:
    fishery, excess = simulator.checked_fishery(values)
    yearly = outputs.yearly(fishery, shocks)
    faults = [excess > 0, ~jnp.isfinite(yearly).all((0, 1))]
    return yearly, jnp.select(faults, [OUT_OF_RANGE, FAILED], OK)


@dataclass(frozen=True, eq=False)
class Futures:
    """Of one scenario. Arrays are by replicate, reported year and row."""

    status: np.ndarray
    yearly: np.ndarray
    shortfall: np.ndarray
    fleet_effort: np.ndarray
    fleet_catch: np.ndarray
    uptake: Uptake | None


@dataclass(frozen=True, eq=False)
class Variant:
    """The model under one scenario."""

    spec: Spec
    paths: list[str]
    simulator: Simulator
    outputs: Outputs
    ends: np.ndarray
    """Of the outputs that are stored, and then of each of the other kinds."""

    @classmethod
    def build(cls, spec: Spec, ensemble: Ensemble, names: Sequence[str]) -> "Variant":
        parts = [list(names), *(named.of_kind(spec, kind) for kind in _UNSTORED)]
        outputs = Outputs.build(spec, [name for part in parts for name in part], spec.clock.start)
        paths, ends = list(ensemble.within(spec)), np.cumsum([len(part) for part in parts])
        return cls(spec, paths, build_simulator(spec, paths), outputs, ends[:-1])

    @computing()
    def run(self, values: np.ndarray, shocks: Shocks, count: int) -> Futures:
        """Of the first `count` lanes."""
        yearly, status = jax.device_get(_project(values, self.simulator, self.outputs, shocks))
        reported = np.moveaxis(yearly[self.spec.clock.burn_in_years :, :, :count], -1, 0)
        stored, short, effort, catch, *of_quotas = np.split(reported, self.ends, axis=-1)
        uptake = None if self.spec.layout.regime is None else Uptake(self.spec, *of_quotas)
        return Futures(status[:count], stored, short, effort, catch, uptake)


@dataclass(frozen=True, eq=False)
class ProjectionJob:
    """A replicate has the same draw and the same noise under every scenario, so that their
    differences are those of the scenarios alone."""

    variants: list[Variant]
    replicates: Replicates
    lanes: int

    def run(self, items: range) -> pd.DataFrame:
        tables = []
        for rows in padded(len(items), self.lanes):
            chosen, count = items.start + rows, rows[-1] - rows[0] + 1
            shocks, values = self.replicates.shocks(chosen), self.replicates.values
            runs = [x.run(values(x.paths, chosen), shocks, count) for x in self.variants]
            tables.append(_rows(runs))
            progress.advance(count)
        return pd.concat(tables, ignore_index=True)

    def best(self) -> list[Futures]:
        """The best fit without noise."""
        calm = jax.tree.map(np.zeros_like, self.replicates.shocks(np.zeros(self.lanes, int)))
        best, ones = self.replicates.ensemble.best, np.ones(self.lanes)
        return [x.run(np.outer([best[k] for k in x.paths], ones), calm, 1) for x in self.variants]


def _rows(runs: list[Futures]) -> pd.DataFrame:
    status = np.column_stack([run.status for run in runs])
    # The first output is the whole catch.
    is_short = [x.shortfall.sum((1, 2)) > LEAST_SHORTFALL * x.yearly[..., 0].mean(1) for x in runs]
    columns = {
        "status": STATUSES[status.max(1)],
        "scenario": status.argmax(1),
        "short": np.column_stack(is_short) @ (1 << np.arange(len(runs))),  # a bit for each
        "yearly": list(np.stack([run.yearly for run in runs], 1).reshape(len(status), -1)),
    }
    if sums := [run.uptake.sums() for run in runs if run.uptake is not None]:
        columns["uptake"] = list(np.concatenate(sums, -1).reshape(len(status), -1))
    return pd.DataFrame(columns)
