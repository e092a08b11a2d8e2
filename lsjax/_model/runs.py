"""Whole runs of a model: their noise, their future deviations, and their outcome as tables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from numbers import Real
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from lsjax._engine.fishery import Layout
from lsjax._engine.run import fold, trajectory
from lsjax._engine.runtime import compiled, computing
from lsjax._engine.simulator import Simulator
from lsjax._engine.step import NO_SHOCKS, Outcome, Shocks, State
from lsjax._model.arrays import build_simulator
from lsjax._model.spec import Spec
from lsjax._model.uptake import Uptake
from lsjax._support.mistakes import InputProblems, input_error

_LARGEST_NOISE = 10.0


class Walk(NamedTuple):
    """Consecutive years of one series, drawn as d[t] = memory · d[t − 1] + sd · ε[t]."""

    series: int
    before: str | None
    """The path of the year before them, if the model has it."""
    years: dict[str, int]
    """By path, counted from the model's start."""
    memory: float
    sd: float

    def drawn(
        self, known: Mapping[str, np.ndarray | float], replicates: np.ndarray, seed: int
    ) -> dict[str, np.ndarray]:
        """By path and replicate, going on from the value that `known` has for the year before."""
        value, found = 0.0 if self.before is None else known[self.before], {}
        for path, year in self.years.items():
            random = np.random.default_rng([seed, self.series, year])
            normal = random.standard_normal(replicates.max() + 1)
            found[path] = value = self.memory * value + self.sd * normal[replicates]
        return found


def open_years(spec: Spec, sds: Mapping[str, float], first: int) -> tuple[Walk, ...]:
    """Of each series with one of the `sds`, the years from `first` on that it does not write."""
    walks, years = [], spec.clock.years.tolist()
    for place, series in enumerate(spec.deviations):
        path_of = dict(zip(years, series.paths, strict=True))
        is_open = {x: series.path in sds and x >= first and x not in series.written for x in years}
        for run in (list(run) for draws, run in groupby(years, is_open.get) if draws):
            paths = {path_of[year]: year - spec.clock.start for year in run}
            before = path_of.get(run[0] - 1)
            walks.append(Walk(place, before, paths, series.memory, sds[series.path]))
    return tuple(walks)


@dataclass(frozen=True)
class Noise:
    """Standard deviations, as in equations 4.5, 3.4 and 3.5 of the thesis."""

    effort: float = 0.0
    cpue: float = 0.0
    biomass: float = 0.0
    choice: float = 0.0
    rules: bool = False
    """Whether harvest rules and quotas have their own errors."""

    def __post_init__(self) -> None:
        problems = InputProblems()
        for name, size in vars(self).items():
            if not isinstance(size, Real) or not 0 <= float(size) <= _LARGEST_NOISE:
                problems.add(f"must be from 0 to {_LARGEST_NOISE:g}, not {size!r}", f"{name}_noise")
        problems.raise_if_any()

    @property
    def moves_the_fishery(self) -> bool:
        """And not only what is seen of it."""
        return bool(self.biomass or self.choice or self.rules)

    def shocks(
        self, spec: Spec, seed: int, replicates: Sequence[int], years: int | None = None
    ) -> Shocks:
        """Process noise, one lane for each replicate, for the model's years or for so many. The
        burn-in has none."""
        names, burn_in = spec.structure, spec.clock.burn_in_years
        layout = replace(spec.layout, years=years or spec.layout.years)

        def draws(size: float, stream: int, rows: Sequence[object]) -> np.ndarray | None:
            if not size or not rows:
                return None
            shocks = size * _normals(layout, rows, stream, seed, replicates)
            shocks[:burn_in] = 0
            return shocks

        errors = None
        if self.rules:
            kinds = ("stocks", "strategies", "tactics")
            rows = [f"{kind}.{name}" for kind in kinds for name in getattr(names, kind)]
            yearly = replace(layout, periods=1)
            errors = np.stack([_normals(yearly, rows, x, seed, replicates) for x in (4, 5)], axis=2)
        process = draws(self.biomass, 0, names.stocks), draws(self.choice, 1, names.options)
        return Shocks(*process, errors)  # type: ignore[arg-type]

    def observed(self, spec: Spec, outcome: Outcome, seed: int) -> Outcome:
        """The outcome as a survey reports it. A stratum without effort is seen to have none."""
        if not self.effort and not self.cpue:
            return outcome
        layout, names = spec.layout, spec.structure
        effort, replicates = np.asarray(outcome.seen_effort), range(outcome.biomass.shape[-1])
        error = (1 + effort) * self.effort * _normals(layout, names.strata, 2, seed, replicates)
        error[:, :, np.isin(names.strata, spec.indices)] = 0
        seen = np.where(effort > 0, np.maximum(effort + error, 0), 0)
        own = list(layout.landing_stratum)
        cpue = outcome.seen_catch / np.where(effort > 0, effort, 1)[:, :, own]
        cpue = cpue * np.exp(self.cpue * _normals(layout, names.landings, 3, seed, replicates))
        return outcome._replace(seen_effort=seen, seen_catch=cpue * seen[:, :, own])  # type: ignore[arg-type]


def _normals(
    layout: Layout, rows: Sequence[object], stream: int, seed: int, replicates: Sequence[int]
) -> np.ndarray:
    """By year, period, row and replicate. Rows draw in the order of their names, and years in
    theirs, so that neither reordering the file nor running longer changes a draw."""
    shape = (layout.years, layout.periods, len(rows))
    draws = [np.random.default_rng([seed, i, stream]).standard_normal(shape) for i in replicates]
    rank = {name: place for place, name in enumerate(sorted(map(str, rows)))}
    return np.stack(draws, axis=-1)[:, :, [rank[str(row)] for row in rows]]


@partial(compiled, level=lambda simulator: 0 if simulator.layout.is_small else None)
def _trajectory(simulator: Simulator, values: Array, shocks: Shocks) -> Outcome:
    return trajectory(simulator.fishery(values), shocks)


@computing()
def run(simulator: Simulator, values: np.ndarray, shocks: Shocks = NO_SHOCKS) -> Outcome:
    """NumPy arrays by year (burn-in included), period, row and lane, from one row of `values`
    for each lane."""
    return jax.device_get(_trajectory(simulator, values.T, shocks))


@partial(compiled, level=lambda simulator: 0 if simulator.layout.is_small else None)
def _last_state(simulator: Simulator, values: Array) -> State:
    return fold(simulator.fishery(values), lambda *_: (None, None), None)[0].state


@computing()
def last_state(simulator: Simulator, values: np.ndarray) -> State:
    return jax.device_get(_last_state(simulator, values.T))


def run_replicates(
    spec: Spec, noise: Noise = Noise(), seed: int = 0, count: int = 1, walks: Sequence[Walk] = ()
) -> Outcome:
    known = {x.before: spec.numbers[x.before].value for x in walks if x.before}
    drawn = {k: x for walk in walks for k, x in walk.drawn(known, np.arange(count), seed).items()}
    values = np.reshape(list(drawn.values()), (len(drawn), count)).T
    shocks = noise.shocks(spec, seed, range(count))
    outcome = run(build_simulator(spec, list(drawn)), values, shocks)
    return noise.observed(spec, outcome, seed)


def require_finite(spec: Spec, outcome: Outcome) -> None:
    if not all(np.isfinite(part).all() for part in outcome):
        advice = "Check the units of its largest numbers, such as a growth or a sensitivity."
        raise input_error("the simulation overflowed", "", advice, spec.source.name)


def outcome_tables(spec: Spec, outcome: Outcome) -> dict[str, pd.DataFrame]:
    """Long tables of the reported years. Lanes are numbered in the column `replicate`."""
    names, layout = spec.structure, spec.layout
    trips = np.zeros_like(outcome.strategy_revenue)
    for option, strategy in enumerate(layout.option_strategy):
        trips[:, :, strategy] += outcome.option_effort[:, :, option]
    quotas = {} if layout.regime is None else {"quotas": Uptake.of(spec, outcome).table()}
    seen_in = [names.stratum_of.get(tactic, "") for tactic in names.tactics]
    of_tactics = {"effort": outcome.tactic_effort, "revenue_per_trip": outcome.revenue_per_trip}
    of_fleets: dict[str, np.ndarray | Array] = {
        "effort": trips,
        "revenue": outcome.strategy_revenue,
    }
    return quotas | {
        "biomass": long_table(spec, {"stock": names.stocks}, biomass=outcome.biomass),
        "tactics": long_table(spec, {"tactic": names.tactics, "stratum": seen_in}, **of_tactics),
        "strategies": long_table(spec, {"strategy": names.strategies}, **of_fleets),
    }


def observation_table(spec: Spec, outcome: Outcome) -> pd.DataFrame:
    """An index has a `cpue`, in the steps that it samples, and no effort or catch."""
    names, layout = spec.structure, spec.layout
    idle = [e for e in range(layout.strata) if e not in layout.landing_stratum]
    observed = [*names.landings, *((names.strata[e], "") for e in idle)]
    no_catch = np.full_like(outcome.stratum_effort[:, :, idle], math.nan)
    table = long_table(
        spec,
        {"stratum": [e for e, _ in observed], "stock": [k for _, k in observed]},
        effort=outcome.seen_effort[:, :, [*layout.landing_stratum, *idle]],
        catch=np.concatenate([outcome.seen_catch, no_catch], axis=2),
    )
    if not spec.indices:
        return table
    is_index = table["stratum"].isin(spec.indices)
    kept = ~is_index | ((table["effort"] > 0) & (table["stock"] != ""))
    hidden = {name: table[name].mask(is_index) for name in ("effort", "catch")}
    return table.assign(cpue=table["catch"].where(is_index), **hidden)[kept].reset_index(drop=True)


def long_table(
    spec: Spec, labels: dict[str, Sequence[str]], **columns: np.ndarray | Array
) -> pd.DataFrame:
    """Arrays by year, period, row and lane as one table. `labels` name the rows."""
    clock = spec.clock
    arrays = {
        name: np.moveaxis(np.asarray(array)[clock.burn_in_years :], -1, 0)
        for name, array in columns.items()
    }
    lane, year, period, row = np.indices(next(iter(arrays.values())).shape).reshape(4, -1)
    when = {"replicate": lane, "year": year + clock.start, "period": period + 1}
    names = {name: pd.array(list(x), dtype="str").take(row) for name, x in labels.items()}
    return pd.DataFrame(when | names | {name: array.ravel() for name, array in arrays.items()})
