"""A model that has been read and checked."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lsjax._engine.fishery import Layout
from lsjax._model.parts import Parts
from lsjax._model.paths import explain_no_match
from lsjax._model.plan import select
from lsjax._model.regime import Management
from lsjax._support.mistakes import InputProblems


@dataclass(frozen=True, eq=False)
class Spec(Parts):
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
