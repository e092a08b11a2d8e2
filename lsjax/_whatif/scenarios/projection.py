"""Yearly outputs of a model under several scenarios, replicate by replicate."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from lsjax._campaign import progress
from lsjax._engine.runtime import compiled, computing
from lsjax._engine.simulator import Simulator
from lsjax._engine.step import Shocks
from lsjax._model.arrays import build_simulator
from lsjax._model.hand_over import LEAST_SHORTFALL
from lsjax._model.runs import Noise
from lsjax._model.spec import Spec
from lsjax._whatif.studies.ensemble import Ensemble
from lsjax._whatif.studies.outputs import Outputs
from lsjax._whatif.studies.study import FAILED, OK, OUT_OF_RANGE, STATUSES, padded


@compiled
def _project(
    simulator: Simulator, outputs: Outputs, values: Array, shocks: Shocks
) -> tuple[Array, Array]:
    fishery, excess = simulator.checked_fishery(values)
    yearly = outputs.yearly(fishery, shocks)
    return yearly, jnp.select(
        [excess > 0, ~jnp.isfinite(yearly).all((0, 1))], [OUT_OF_RANGE, FAILED], OK
    )


@dataclass(frozen=True, eq=False)
class Variant:
    """The model under one scenario."""

    simulator: Simulator
    values: np.ndarray
    """By path: each member of the ensemble, then the best fit."""

    @classmethod
    def build(cls, spec: Spec, ensemble: Ensemble) -> "Variant":
        members = ensemble.within(spec)
        values = [[*own, ensemble.best[path]] for path, own in members.items()]
        shape = (len(members), ensemble.size + 1)
        return cls(build_simulator(spec, list(members)), np.array(values, float).reshape(shape))


@dataclass(frozen=True, eq=False)
class ProjectionJob:
    """A replicate has the same member and the same noise under every scenario, so that their
    differences are those of the scenarios alone."""

    spec: Spec
    variants: list[Variant]
    outputs: Outputs
    """They end with each stock's shortfall, which is not stored."""
    noise: Noise
    first_noisy_year: int
    seed: int
    lanes: int

    def run(self, items: range) -> pd.DataFrame:
        parts, members = [], self.variants[0].values.shape[1] - 1
        for rows in padded(len(items), self.lanes):
            replicates = items.start + rows
            parts.append(self._projected(replicates % members, self._shocks(replicates)))
            progress.advance(rows[-1] - rows[0] + 1)
        yearly, short, status = (np.concatenate(x)[: len(items)] for x in zip(*parts, strict=True))
        is_short = short.sum((2, 3)) > LEAST_SHORTFALL * yearly[..., 0].mean(2)  # the whole catch
        columns = {"status": STATUSES[status.max(1)], "scenario": status.argmax(1)}
        columns["short"] = is_short @ (1 << np.arange(len(self.variants)))  # a bit for each
        return pd.DataFrame({**columns, "yearly": list(yearly.reshape(len(items), -1))})

    def best(self) -> tuple[np.ndarray, ...]:
        """The best fit without noise, by scenario: its outputs and its shortfalls by year, and its
        status."""
        calm = jax.tree.map(np.zeros_like, self._shocks(np.zeros(self.lanes, int)))
        return tuple(x[0] for x in self._projected(np.full(self.lanes, -1), calm))

    def _shocks(self, replicates: np.ndarray) -> Shocks:
        noisy = (self.spec.clock.years >= self.first_noisy_year)[:, None, None, None]
        shocks = self.noise.shocks(self.spec, self.seed, replicates.tolist())
        return jax.tree.map(lambda shock: shock * noisy, shocks)

    @computing()
    def _projected(self, members: np.ndarray, shocks: Shocks) -> tuple[np.ndarray, ...]:
        runs = [
            _project(variant.simulator, self.outputs, variant.values[:, members], shocks)
            for variant in self.variants
        ]
        yearly, status = (np.moveaxis(np.stack(x), -1, 0) for x in zip(*runs, strict=True))
        reported = yearly[:, :, self.spec.clock.burn_in_years :]
        return *np.split(reported, [-self.spec.layout.stocks], axis=-1), status
