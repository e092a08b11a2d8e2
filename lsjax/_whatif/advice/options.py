"""Each stock's catch options, from the last state of every draw of an ensemble.

An option is a catch, taken in the season of the last year that had one. What it would do to the
stock is worked out for each draw, with that draw's own deviation in the year.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from lsjax._engine.biomass import with_removal
from lsjax._engine.fishery import by_step
from lsjax._engine.run import trajectory
from lsjax._engine.runtime import compiled, computing, in_batches
from lsjax._engine.simulator import Simulator
from lsjax._model.arrays import build_simulator
from lsjax._model.spec import Spec
from lsjax._whatif.advice.record import Record
from lsjax._whatif.studies.ensemble import Ensemble

AGREED = "quota"
OPTIONS = {
    "precautionary": "Precautionary",
    "no_fishing": "No fishing",
    "same_catch": "Last year's catch",
    "same_f": "Last year's pressure",
    "fmsy": "Fishing at Fmsy",
    "ices": "ICES's rule, uncapped",
    AGREED: "The agreed quota",
}
"""Each in a manager's words."""
STATED, BY_QUOTA = "as stated", "what the model's quotas and limits allow"
FILLED = "what the fit filled in, as the table lacks it"
BY_LAST_F = "assumed, at the last fishing mortality"
"""Where the catch of a year before the advice can come from."""
LIMIT = 0.3
"""Of B/Bmsy."""

_TRIGGER, _PERCENTILE = 0.5, 0.35
_CONDITIONS = {"capacity": 1.0, "growth": 0.0, "deviations": 0.0, "peak": 0.5, "shape": 2.0}
_TURNS = 6
_LANES = 128


class Year(NamedTuple):
    """By period, stock and draw."""

    biomass: np.ndarray
    mean: np.ndarray
    catch: np.ndarray

    @property
    def mortality(self) -> np.ndarray:
        return self.catch / np.maximum(self.mean, 1e-300)

    @property
    def yearly_mortality(self) -> np.ndarray:
        return self.catch.sum(0) / np.maximum(self.mean.mean(0), 1e-300)


@partial(compiled, level=lambda simulator: 0 if simulator.layout.is_small else 1, static_argnums=2)
def _run(simulator: Simulator, values: Array, years: int) -> Any:
    fishery = simulator.fishery(values)
    outcome, conditions = trajectory(fishery), {}
    catch = outcome.stock_catch + outcome.outside_catch
    for name, usual in _CONDITIONS.items():
        curve = getattr(fishery.conditions, name)
        conditions[name] = jnp.broadcast_to(usual if curve is None else by_step(curve), catch.shape)
    found = (outcome.biomass, outcome.mean_biomass, catch), conditions
    return jax.tree.map(lambda x: x[-years:], found)


@partial(compiled, level=lambda _: 0)
def _fished(year: dict[str, Array], biomass: Array, mortality: Array, catch: Array) -> Any:
    """The parts of a `Year`, under a mortality and a catch by period."""
    periods = len(catch)

    def step(biomass: Array, given: Any) -> tuple[Array, tuple[Array, ...]]:
        now, mortality, catch = given
        capacity, luck = now["capacity"], jnp.exp(now["deviations"] / (2 * periods))
        rates = (now["growth"] / periods, mortality, jnp.zeros_like(biomass), catch / capacity)
        end, mean, short = with_removal(biomass / capacity * luck, *rates, periods, now["shape"])
        end, taken = end * luck * capacity, catch + (mortality * mean - short) * capacity
        return end, (end, mean * capacity, taken)

    return jax.lax.scan(step, biomass, (year, mortality, catch))[1]


@dataclass(frozen=True, eq=False)
class Outlook:
    """The stocks at the start of the advice's year. Arrays end with a stock and a draw axis, and
    the last draw is the best fit."""

    spec: Spec
    """It ends with the year of the advice."""
    conditions: dict[str, np.ndarray]
    """By period, in each year from the last in which every stock had been fished."""
    biomass: np.ndarray
    last_catch: np.ndarray
    last_mortality: np.ndarray
    """Both of the last year that was reported whole."""
    season: np.ndarray
    """Each period's share of a catch."""
    pattern: np.ndarray
    """Each draw's mortality by period, in the last year that had any."""
    interim: pd.DataFrame
    """The `catch` of each stock and year after its record, with its `source`."""

    @classmethod
    def of(
        cls,
        spec: Spec,
        ensemble: Ensemble,
        records: dict[str, Record],
        stated: dict[str, float],
        fitted: int,
    ) -> "Outlook":
        """`stated` has the user's interim catches, and `fitted` is the fit's last year."""
        recent = (x.catches.index[x.catches > 0].max() for x in records.values())
        first = np.nanmin([*recent, *(x.last_year for x in records.values())])
        years, stocks = spec.clock.years[spec.clock.years >= first], np.arange(len(records))
        run, conditions = _draws_run(spec, ensemble, len(years))
        last = np.array([record.last_year for record in records.values()]) - years[0]
        was_fished = (run.catch[..., -1].sum(1) > 0) & (np.arange(len(years))[:, None] <= last)
        fished = (was_fished * np.arange(len(years))[:, None]).max(0)

        def in_years(values: np.ndarray, places: np.ndarray) -> np.ndarray:
            return np.moveaxis(values[places, :, stocks], 0, 1)

        is_fished, even = was_fished.any(0)[:, None], 1 / spec.clock.steps_per_year
        season = np.where(is_fished, in_years(run.catch, fished)[..., -1:], 1)
        at_fmsy = conditions["growth"][-1] / 2 * even
        outlook = cls(
            spec,
            conditions,
            biomass=run.biomass[last.min(), -1],
            last_catch=np.array([record.catches.iloc[-1] for record in records.values()]),
            last_mortality=Year(*(in_years(x, last) for x in run)).yearly_mortality[:, -1:],
            season=season / season.sum(0),
            pattern=np.where(is_fished, in_years(run.mortality, fished), at_fmsy),
            interim=pd.DataFrame(),
        )
        rows = []
        for place in range(last.min() + 1, len(years) - 1):
            year, modelled = int(years[place]), Year(*(part[place] for part in run))
            catch = outlook._at_mortality(place, outlook.last_mortality)[..., -1:].copy()
            is_kept = np.zeros((len(records), 1), bool)
            for k, (stock, record) in enumerate(records.items()):
                source = BY_LAST_F
                if stock in stated and year > record.last_year:
                    source = STATED
                    catch[:, k, 0] = _spread(stated[stock], outlook.season[:, k, 0], record, year)
                elif (is_managed := _is_managed(spec, stock, year)) or year <= fitted:
                    source, is_kept[k] = BY_QUOTA if is_managed else FILLED, year <= fitted
                    catch[:, k] = modelled.catch[:, k, -1:]
                rows += [(stock, year, catch[:, k].sum(), source)] * (year > record.last_year)
            after = outlook._after(place, 0, catch)
            after = Year(*(np.where(is_kept, *both) for both in zip(modelled, after, strict=True)))
            is_new = (catch.sum(0) > 0) & (place > last)[:, None]
            pattern = np.where(is_new, after.mortality, outlook.pattern)
            outlook = replace(outlook, biomass=after.biomass[-1], pattern=pattern)
        interim = pd.DataFrame(rows, columns=["stock", "year", "catch", "source"])
        return replace(outlook, interim=interim.assign(is_stated=interim["source"] == STATED))

    @property
    def _reference_points(self) -> tuple[np.ndarray, np.ndarray]:
        """Bmsy and Fmsy, as means over the year of the advice."""
        year = {name: values[-1] for name, values in self.conditions.items()}
        return (year["peak"] * year["capacity"]).mean(0), year["growth"].mean(0) / 2

    @computing()
    def _after(self, place: int, mortality: Any, catch: Any) -> Year:
        year = {name: values[place] for name, values in self.conditions.items()}
        given = (x + np.zeros_like(year["growth"]) for x in (mortality, catch))
        return Year(*jax.device_get(_fished(year, self.biomass, *given)))

    def _at_mortality(self, place: int, target: np.ndarray) -> np.ndarray:
        """Each draw's catch by period, under the one multiple of its own last mortality that
        gives the best fit this F. F is the catch over the year's mean biomass, which a season
        moves, so that takes a few turns."""
        multiple = target / np.maximum(self.pattern[..., -1:].sum(0), 1e-300)
        for _ in range(_TURNS if len(self.pattern) > 1 else 0):
            reached = self._after(place, multiple * self.pattern, 0).yearly_mortality[:, -1:]
            multiple = multiple * target / np.maximum(reached, 1e-300)
        return self._after(place, multiple * self.pattern, 0).catch

    def catches(self) -> dict[str, np.ndarray]:
        """By stock, of each option but the precautionary. `ices` is SPiCT's rule."""
        bmsy, fmsy = (x[:, -1:] for x in self._reference_points)
        status = self.biomass[:, -1:] / bmsy
        ramp = np.where(status < LIMIT, 0, np.minimum(status / _TRIGGER, 1))
        targets = (self.last_mortality, fmsy, fmsy * ramp)
        same_f, at_fmsy, by_rule = (self._at_mortality(-1, x).sum(0) for x in targets)
        return {
            "no_fishing": 0 * self.last_catch,
            "same_catch": self.last_catch,
            "same_f": same_f[:, -1],
            "fmsy": at_fmsy[:, -1],
            "ices": np.quantile(self._draws(by_rule), _PERCENTILE, axis=1),
        }

    def table(self, catches: Mapping[str, np.ndarray], level: float) -> pd.DataFrame:
        """What each option would do to each stock. A catch of NaN has an empty row."""
        (bmsy, fmsy), rows = self._reference_points, []
        for option, catch in catches.items():
            year = self._after(-1, 0, np.nan_to_num(catch)[:, None] * self.season)
            ratios = {
                "b_over_bmsy": year.biomass[-1] / bmsy,
                "f_over_fmsy": year.yearly_mortality / np.maximum(fmsy, 1e-300),
            }
            columns: dict[str, np.ndarray] = {}
            for name, ratio in ratios.items():
                shares = [0.5 - level / 2, 0.5 + level / 2]
                low, high = np.quantile(self._draws(ratio), shares, 1, method="weibull")
                columns |= {name: ratio[:, -1], f"{name}_low": low, f"{name}_high": high}
            is_below = ratios["b_over_bmsy"] < LIMIT
            columns["chance_below_limit"] = self._draws(1.0 * is_below).mean(1)
            columns["not_supplied"] = catch - year.catch.sum(0)[:, -1]
            head = {"stock": self.spec.structure.stocks, "year": self.spec.clock.end}
            effects = {name: np.where(np.isnan(catch), np.nan, x) for name, x in columns.items()}
            rows.append(pd.DataFrame({**head, "option": option, "catch": catch, **effects}))
        return pd.concat(rows).sort_index(kind="stable").reset_index(drop=True)

    def _draws(self, values: np.ndarray) -> np.ndarray:
        return values[:, :-1] if self.biomass.shape[-1] > 1 else np.nan * values


@computing()
def _draws_run(spec: Spec, ensemble: Ensemble, years: int) -> tuple[Year, dict[str, np.ndarray]]:
    """So many last years of each draw that runs, and of the best fit."""
    draws = ensemble.within(spec)
    values = np.array([np.append(drawn, ensemble.best[path]) for path, drawn in draws.items()])
    values = values if draws else np.zeros((0, 1))
    simulator, count = jax.device_put(build_simulator(spec, list(draws))), values.shape[1]
    found = in_batches(lambda rows: _run(simulator, values[:, rows], years), count, _LANES)
    is_sound = np.isfinite(found[0][0]).all((0, 1, 2))
    run, conditions = jax.tree.map(lambda x: x[..., is_sound], found)
    return Year(*run), conditions


def _is_managed(spec: Spec, stock: str, year: int) -> bool:
    """Whether the stock has a quota in that year, or a fleet that catches it has a limit."""
    management, place = spec.management, year - spec.clock.years[0]
    subjects = [f"quotas.{stock}", *(f"limits.{fleet}" for fleet in management.catching(stock))]
    return any(x.subject in subjects and management.applies(x)[place].any() for x in spec.controls)


def _spread(total: float, season: np.ndarray, record: Record, year: int) -> np.ndarray:
    """A year's catch by period. Any part of it that has been reported stays as it is."""
    known = record.since if year == record.last_year + 1 else np.nan * record.since
    rest = np.where(np.isnan(known), season, 0)
    rest = rest if rest.any() else np.isnan(known) * 1.0
    return np.nan_to_num(known) + (total - np.nansum(known)) * rest / rest.sum()
