"""What a checked model file holds."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lsjax._model.clock import Clock
from lsjax._model.management import Control
from lsjax._model.nodes import Node, Number
from lsjax._model.plan import Plan
from lsjax._model.schema import Rules
from lsjax._model.source import Source
from lsjax._model.years import DeviationSeries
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
class Parts:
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
    fitted_biomass: dict[str, Node]
    """For each stock that has one. Its numbers are among the `numbers`, but are no parameters."""

    @property
    def last_known_year(self) -> int | None:
        """The last in which some catch is known."""
        known = [self.clock.years[~np.isnan(x).all(1)] for x in self.known_catch.values()]
        return max((int(years[-1]) for years in known if len(years)), default=None)
