"""Each stock's catch options, from the last state of every member of an ensemble.

An option is a catch, which the best fit sets. What it would do to the stock is then worked out for
each member, with that member's own deviation in the year.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from lsjax._engine.fishery import by_step
from lsjax._engine.removals import with_removal
from lsjax._engine.run import trajectory
from lsjax._engine.runtime import compiled, computing
from lsjax._engine.simulator import Simulator
from lsjax._model.arrays import build_simulator
from lsjax._model.spec import Spec
from lsjax._whatif.studies.ensemble import Ensemble

OPTIONS = ("no_fishing", "same_catch", "same_f", "fmsy", "ices")

_TRIGGER, _CUTOFF, _PERCENTILE = 0.5, 0.3, 0.35
"""ICES's rule for biomass models."""


@partial(compiled, level=lambda _: 0)
def _by_year(simulator: Simulator, values: Array) -> dict[str, Array]:
    fishery = simulator.fishery(values)
    outcome, now = trajectory(fishery), fishery.conditions
    catch = (outcome.stock_catch + outcome.outside_catch).sum(1)
    usual = {"capacity": 1.0, "growth": 0.0, "deviations": 0.0, "peak": 0.5, "shape": 2.0}
    curves = {name: getattr(now, name) for name in usual}
    means = {k: usual[k] if x is None else by_step(x).mean(1) for k, x in curves.items()}
    found = {
        "biomass": outcome.biomass[:, -1],
        "catch": catch,
        "mean": outcome.mean_biomass.mean(1),
    }
    return {name: jnp.broadcast_to(x, catch.shape) for name, x in (means | found).items()}


@partial(compiled, level=lambda _: 0)
def _fished(
    now: dict[str, Array], biomass: Array, mortality: Array, catch: Array
) -> tuple[Array, ...]:
    """A year's last biomass, its mean, and what was caught."""
    capacity, luck, none = now["capacity"], jnp.exp(now["deviations"] / 2), jnp.zeros_like(biomass)
    given = (biomass / capacity * luck, now["growth"], mortality, none, catch / capacity)
    end, mean, short = with_removal(*given, 1, now["shape"])
    return end * luck * capacity, mean * capacity, catch + (mortality * mean - short) * capacity


@dataclass(frozen=True, eq=False)
class Outlook:
    """Arrays are by stock and member, and the last member is the best fit."""

    spec: Spec
    """It ends with the year of the advice."""
    years: dict[str, np.ndarray]
    last: int
    """The place of the fit's last year."""

    @classmethod
    @computing()
    def of(cls, spec: Spec, ensemble: Ensemble, last_year: int) -> "Outlook":
        members = ensemble.within(spec)
        values = np.array([[*own, ensemble.best[path]] for path, own in members.items()])
        years = jax.device_get(_by_year(build_simulator(spec, list(members)), values))
        is_sound = np.isfinite(years["biomass"]).all((0, 1))
        years = {name: own[..., is_sound] for name, own in years.items()}
        return cls(spec, years, last_year - int(spec.clock.years[0]))

    @computing()
    def _after(
        self, year: int, biomass: np.ndarray, mortality: Any, catch: Any
    ) -> tuple[np.ndarray, ...]:
        now = {name: own[year] for name, own in self.years.items()}
        return jax.device_get(_fished(now, biomass, *(x + 0 * biomass for x in (mortality, catch))))

    def tables(
        self, stated: Mapping[str, float], level: float
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The options, and the catches of any years before theirs."""
        stocks, years, clock = self.spec.structure.stocks, self.years, self.spec.clock
        biomass, last_catch = years["biomass"][self.last], years["catch"][self.last, :, -1:]
        same_f = last_catch / np.maximum(years["mean"][self.last, :, -1:], 1e-300)
        given, between = np.array([[stated.get(stock, np.nan)] for stock in stocks]), []
        for year in range(self.last + 1, len(clock.years) - 1):
            catch = np.where(
                np.isnan(given), self._after(year, biomass, same_f, 0)[2][:, -1:], given
            )
            biomass = self._after(year, biomass, 0, catch)[0]
            between += [
                (k, clock.years[year], x, k in stated)
                for k, x in zip(stocks, catch[:, 0], strict=True)
            ]
        bmsy, fmsy = years["peak"][-1] * years["capacity"][-1], years["growth"][-1] / 2
        ramp = np.where(biomass < _CUTOFF * bmsy, 0, np.minimum(biomass / bmsy / _TRIGGER, 1))
        at_f = [self._after(-1, biomass, own, 0)[2] for own in (same_f, fmsy, fmsy * ramp)]
        careful = np.minimum(np.quantile(at_f[2][:, :-1], _PERCENTILE, axis=1), at_f[1][:, -1])
        catches = (0 * careful, last_catch[:, 0], at_f[0][:, -1], at_f[1][:, -1], careful)
        rows = []
        for option, catch in zip(OPTIONS, catches, strict=True):
            end, mean, taken = self._after(-1, biomass, 0, catch[:, None])
            columns = {"stock": stocks, "year": clock.end, "option": option, "catch": catch}
            ratios = {
                "b_over_bmsy": end / bmsy,
                "f_over_fmsy": taken / np.maximum(mean * fmsy, 1e-300),
            }
            for name, own in ratios.items():
                ends = np.quantile(
                    own[:, :-1], [0.5 - level / 2, 0.5 + level / 2], 1, method="weibull"
                )
                columns |= {name: own[:, -1], f"{name}_low": ends[0], f"{name}_high": ends[1]}
            columns["chance_below_limit"] = (end < _CUTOFF * bmsy)[:, :-1].mean(1)
            columns["not_supplied"] = catch - taken[:, -1]
            rows.append(pd.DataFrame(columns))
        table = pd.concat(rows).sort_index(kind="stable").reset_index(drop=True)
        return table, pd.DataFrame(between, columns=["stock", "year", "catch", "is_stated"])
