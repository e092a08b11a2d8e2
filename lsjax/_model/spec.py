"""A model that has been read and checked."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lsjax._engine.fishery import Layout
from lsjax._model.clock import Clock
from lsjax._model.management import Control
from lsjax._model.nodes import Node, Number
from lsjax._model.paths import explain_no_match
from lsjax._model.plan import Plan, select
from lsjax._model.regime import Management
from lsjax._model.schema import Rules
from lsjax._model.source import Source
from lsjax._model.years import DeviationSeries
from lsjax._support.mistakes import InputProblems
from lsjax._tables.mapping import DataMapping

EFFORT = "effort"


@dataclass(frozen=True)
class Structure:
    """The names of the rows of the engine's arrays, in their order."""

    stocks: tuple[str, ...]
    tactics: tuple[str, ...]
    strategies: tuple[str, ...]
    stratum_of: dict[str, str]
    pairs: tuple[tuple[str, str], ...]
    """Tactic and stock."""
    options: tuple[tuple[str, str], ...]
    """Strategy and tactic."""

    @cached_property
    def strata(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.stratum_of.values()))

    @cached_property
    def landings(self) -> tuple[tuple[str, str], ...]:
        """Stratum and stock."""
        caught = {(self.stratum_of.get(tactic), stock) for tactic, stock in self.pairs}
        return tuple((e, k) for e in self.strata for k in self.stocks if (e, k) in caught)

    @cached_property
    def series(self) -> tuple[str, ...]:
        """The efforts of the strata, then the catches per trip of the landings."""
        efforts = [(stratum, EFFORT) for stratum in self.strata]
        return tuple(".".join(names) for names in (*efforts, *self.landings))


@dataclass(frozen=True, eq=False)
class Spec:
    raw: dict[str, Any]
    """The file's contents. Never changed in place."""
    source: Source
    name: str
    clock: Clock
    needed_until: int
    """The file's own last year, which a run past the data leaves as it is."""
    rules: Rules
    structure: Structure
    quantities: dict[str, Node]
    """By path, with their events."""
    numbers: dict[str, Number]
    plan: Plan
    data: DataMapping
    deviations: tuple[DeviationSeries, ...]
    known_catch: dict[str, np.ndarray]
    """By year and period, and NaN where it is unknown, for each stock that may have one."""
    controls: tuple[Control, ...]

    @cached_property
    def management(self) -> Management:
        return Management(self)

    @cached_property
    def indices(self) -> tuple[str, ...]:
        """The strata that only look: none of their tactics can ever have an effort."""
        names = self.structure
        chosen = {tactic for _, tactic in names.options}
        fishing = {
            stratum
            for tactic, stratum in names.stratum_of.items()
            if tactic in chosen
            or "effort" in self.raw["tactics"][tactic]
            or self.quantities[f"tactics.{tactic}.effort"].values().any()
            or f"tactics.{tactic}.effort" in self.plan.free
        }
        return tuple(stratum for stratum in names.strata if stratum not in fishing)

    @property
    def last_known_year(self) -> int | None:
        """The last in which some catch is known."""
        known = [self.clock.years[~np.isnan(x).all(1)] for x in self.known_catch.values()]
        return max((int(years[-1]) for years in known if len(years)), default=None)

    @cached_property
    def layout(self) -> Layout:
        names = self.structure

        def places(wanted: Any, among: tuple[Any, ...]) -> tuple[int, ...]:
            index = {name: place for place, name in enumerate(among)}
            return tuple(index.get(name, len(among)) for name in wanted)

        landed = [(names.stratum_of.get(tactic), stock) for tactic, stock in names.pairs]
        return Layout(
            years=len(self.clock.years),
            periods=self.clock.steps_per_year,
            choice=self.rules.choice,
            catch_biomass=self.rules.catch_biomass,
            stocks=len(names.stocks),
            tactics=len(names.tactics),
            strategies=len(names.strategies),
            strata=len(names.strata),
            pair_stock=places((stock for _, stock in names.pairs), names.stocks),
            pair_tactic=places((tactic for tactic, _ in names.pairs), names.tactics),
            pair_landing=places(landed, names.landings),
            option_strategy=places((strategy for strategy, _ in names.options), names.strategies),
            option_tactic=places((tactic for _, tactic in names.options), names.tactics),
            tactic_stratum=places(map(names.stratum_of.get, names.tactics), names.strata),
            landing_stratum=places((stratum for stratum, _ in names.landings), names.strata),
            regime=self.management.regime,
        )

    def select(self, patterns: str | Iterable[str], place: str = "") -> list[str]:
        """The paths of the numbers that the patterns name. One that names none is an error."""
        problems, paths = InputProblems(self.source.name), []
        for pattern in [patterns] if isinstance(patterns, str) else patterns:
            paths += (found := select(self.numbers, pattern))
            if not found:
                advice = explain_no_match(pattern, self.numbers)
                problems.add(f"'{pattern}' matches no number of the model", place, advice)
        problems.raise_if_any()
        return list(dict.fromkeys(paths))

    def values(self, paths: Iterable[str]) -> np.ndarray:
        return np.array([self.numbers[path].value for path in paths], float)
