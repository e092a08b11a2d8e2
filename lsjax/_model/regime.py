"""A model's quotas and limits as the engine takes them: whom they bind, and when."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lsjax._engine.regime import FIXED, Regime
from lsjax._model.events import compact
from lsjax._model.management import DEFAULTS, Control, require_name
from lsjax._model.nodes import Node, known
from lsjax._model.parts import Parts
from lsjax._support.mistakes import InputProblems, input_error, listed

OTHER, TRIPS = "other_catch", "effort"
"""The names of the fleets outside the model, and of what a limit allots in place of a stock."""

_REFERENCE_YEARS = 3
_NUMBERS = {key: x for own in DEFAULTS.values() for key, x in own.items() if key != "target"}


@dataclass(frozen=True, eq=False)
class Management:
    spec: Parts

    @cached_property
    def fleets(self) -> dict[str, list[str]]:
        """The tactics of each strategy, and then each tactic that fishes by imposed effort."""
        spec, names = self.spec, self.spec.structure
        fleets = {name: [j for s, j in names.options if s == name] for name in names.strategies}
        for tactic in dict.fromkeys(tactic for tactic, _ in names.pairs):
            path = f"tactics.{tactic}.effort"
            if TRIPS in spec.raw["tactics"][tactic] or spec.quantities[path].values().any():
                fleets[f"tactics.{tactic}" if tactic in fleets else tactic] = [tactic]
        return fleets

    def catching(self, stock: str) -> list[str]:
        tactics = {tactic for tactic, own in self.spec.structure.pairs if own == stock}
        return [name for name, own in self.fleets.items() if tactics.intersection(own)]

    def first_year(self, control: Control) -> int:
        first = control.section.first
        return int(self.spec.clock.years[0]) if first is None else first

    def applies(self, control: Control) -> np.ndarray:
        """By year and period. It does not where catches are known."""
        clock, until = self.spec.clock, control.section.until
        years = (clock.years >= self.first_year(control)) & (until is None or clock.years <= until)
        unknown = np.full(clock.steps.shape, np.nan)
        if control.is_quota:
            return years[:, None] & np.isnan(self.spec.known_catch.get(control.name, unknown))
        last = self.spec.last_known_year
        return (years & (last is None or clock.years > last))[:, None] & np.isnan(unknown)

    @cached_property
    def controls(self) -> list[Control]:
        """Those that apply at some step."""
        return [own for own in self.spec.controls if self.applies(own).any()]

    @cached_property
    def allocations(self) -> list[tuple[str, Control]]:
        """Each one's fleet, in the engine's order."""
        quotas = [own for own in self.controls if own.is_quota]
        return [
            *((fleet, own) for own in quotas for fleet in self.catching(own.name)),
            *((OTHER, own) for own in quotas),
            *((own.name, own) for own in self.controls if not own.is_quota),
        ]

    @property
    def labels(self) -> list[tuple[str, str]]:
        return [(fleet, own.name if own.is_quota else TRIPS) for fleet, own in self.allocations]

    def check(self, problems: InputProblems) -> None:
        names = self.spec.structure
        for own in self.spec.controls:
            section, place = own.section, own.path
            if not own.is_quota:
                require_name(own.name, self.fleets, "fleet", place, problems)
            if own.stock is None or not require_name(
                own.stock, names.stocks, "stock", place, problems
            ):
                continue
            if section.index is not None:
                strata = [e for e, k in names.landings if k == own.stock]
                require_name(
                    section.index, strata, f"index of {own.stock} named", f"{place}.index", problems
                )
            sharers = [*self.catching(own.stock), OTHER]
            for fleet in section.shares or ():
                require_name(
                    fleet,
                    sharers,
                    f"fleet that catches {own.stock} named",
                    f"{place}.shares",
                    problems,
                )
            is_first = self.first_year(own) <= self.spec.clock.years[0]
            if own.is_quota and is_first and section.shares is None and len(self.takers(own)) > 1:
                advice = "Give its `shares`, or a later `from`."
                problems.add("has no earlier year to take its shares from", place, advice)
            if is_first and own.rule != FIXED:
                problems.add("has no earlier year to decide from", place, "Give a later `from`.")

    def takers(self, quota: Control) -> list[str]:
        fleets, other = (
            self.catching(quota.name),
            self.spec.quantities.get(f"stocks.{quota.name}.{OTHER}"),
        )
        return fleets + [OTHER] * (not fleets or bool(other and other.values().any()))

    def refuse(self, what: str) -> None:
        for own in self.controls:
            advice = "Put it in a scenario, or let it begin after the model's last year."
            raise input_error(f"cannot apply in {what}", own.path, advice, self.spec.source.name)

    def notes(self) -> list[str]:
        left_out = [
            f"{fleet} in {own.name}"
            for own in self.controls
            if own.section.shares is not None
            for fleet in self.takers(own)
            if fleet not in own.section.shares and self.binds(fleet, own).any()
        ]
        idle = [own.path for own in self.spec.controls if own not in self.controls]
        found = {
            "With no share of a quota, these fleets may take none of it": left_out,
            "These change nothing, as the run ends before them or its catches are known": idle,
        }
        return [f"{what}: {listed(own, 4)}." for what, own in found.items() if own]

    def binds(self, fleet: str, control: Control) -> np.ndarray:
        """A fleet under a limit of effort is under no quota."""
        limits = [own for own in self.controls if not own.is_quota and own.name == fleet]
        is_exempt = self.applies(limits[0]) if limits and control.is_quota else False
        return self.applies(control) & ~np.asarray(is_exempt)

    @property
    def has_errors(self) -> bool:
        """Whether its runs need random draws."""
        sizes = [(x, "implementation_error") for x in self.controls]
        sizes += [
            (x, "observation_error")
            for x in self.controls
            if x.rule != FIXED and not x.section.sees_truth
        ]
        return any(self.spec.quantities[f"{own.path}.{key}"].size() for own, key in sizes)

    @cached_property
    def regime(self) -> Regime | None:
        if not (controls := self.controls):
            return None
        names, fleets = self.spec.structure, list(self.fleets)
        uses = [*names.options, *((x, self.fleets[x][0]) for x in fleets[len(names.strategies) :])]
        fishing = {tactic for tactic, _ in names.pairs}
        row = {label: place for place, label in enumerate(self.labels[: -len(controls)])}
        links = [
            (use, pair, row[fleet, stock])
            for use, (fleet, tactic) in enumerate(uses)
            for pair, (own, stock) in enumerate(names.pairs)
            if own == tactic and (fleet, stock) in row
        ]
        imposed = tuple(names.tactics.index(tactic) for _, tactic in uses[len(names.options) :])
        draws = [*range(len(names.strategies)), *(len(names.strategies) + j for j in imposed)]
        landings = {own: place for place, own in enumerate(names.landings)}
        return Regime(
            at_quota=self.spec.rules.at_quota,
            fleets=len(fleets),
            imposed=imposed,
            use_fleet=tuple(fleets.index(x) if j in fishing else len(fleets) for x, j in uses),
            link_use=tuple(link[0] for link in links),
            link_pair=tuple(link[1] for link in links),
            link_allocation=tuple(link[2] for link in links),
            allocation_fleet=tuple(fleets.index(fleet) for fleet, _ in row),
            allocation_control=tuple(controls.index(own) for _, own in self.allocations),
            limited=tuple(fleets.index(own.name) for own in controls if not own.is_quota),
            stock=tuple(names.stocks.index(own.stock or names.stocks[0]) for own in controls),
            landing=tuple(
                landings.get((x.section.index or "", x.stock or ""), 0) for x in controls
            ),
            rule=tuple(own.rule for own in controls),
            lag=tuple(own.section.lag for own in controls),
            sees_truth=tuple(own.section.sees_truth for own in controls),
            draw=tuple(
                names.stocks.index(x.name)
                if x.is_quota
                else len(names.stocks) + draws[fleets.index(x.name)]
                for x in controls
            ),
        )

    def curves(self) -> dict[str, list[Node]]:
        """By control. A target is the multiplier of a hockey stick."""

        def node(control: Control, default: float | None, *keys: str) -> Node:
            found = (self.spec.quantities.get(f"{control.path}.{key}") for key in keys)
            return next(filter(None, found), known(default or 0.0))

        keys = {"level": ("catch", "effort"), "multiplier": ("multiplier", "target")}
        defaults = {"level": 0.0, "implementation_error": 0.0, **_NUMBERS}
        return {
            kind: [node(own, default, *keys.get(kind, [kind])) for own in self.controls]
            for kind, default in defaults.items()
        }

    def flags(self) -> dict[str, np.ndarray]:
        """By year, period, row and lane."""
        clock, controls = self.spec.clock, self.controls
        steps, year, period = clock.steps_per_year, clock.years[:, None], clock.periods[None]
        firsts = [int(clock.years[self.applies(own).any(1)][0]) for own in controls]
        since = [year - first for first in firsts]
        counts = [np.clip(first - clock.years[0], 1, _REFERENCE_YEARS) for first in firsts]
        points = [self._reference_points(*own) for own in zip(controls, firsts, strict=True)]
        given = [self._share(fleet, own) for fleet, own in self.allocations]
        rows: dict[str, list[Any]] = {
            "binds": [self.binds(fleet, own) for fleet, own in self.allocations],
            "shares": [share or 0.0 for share in given],
            "has_history": [share is None for share in given],
            "season": [self._season(own) for own in controls if own.is_quota],
            "has_begun": [x > 0 for x in since],
            "is_decided": [
                (x >= 0) & (x % own.section.every == 0)
                for x, own in zip(since, controls, strict=True)
            ],
            "of_reference": [((x <= 0) & (x > -n)) / n for x, n in zip(since, counts, strict=True)],
            "bmsy": [own[0] for own in points],
            "fmsy": [own[1] for own in points],
            "is_year_start": [period == 1],
            "is_later": [(ahead > 0) & (period + ahead <= steps) for ahead in range(steps)],
            "rounding": [0.0],
        }
        return {
            name: compact(np.stack(np.broadcast_arrays(*map(np.atleast_2d, own)), -1)[..., None])
            if own
            else np.zeros((1, 1, 0, 1))
            for name, own in rows.items()
        }

    def _share(self, fleet: str, control: Control) -> float | None:
        """None if it is that of the years before."""
        if not control.is_quota:
            return 1.0
        if (shares := control.section.shares) is not None:
            return shares.get(fleet, 0.0)
        takers = self.takers(control)
        return float(fleet in takers) if len(takers) == 1 or fleet not in takers else None

    def _season(self, quota: Control) -> Any:
        """Each step's share of the quota of a stock with no fleets, if it applies, or else -1."""
        if self.catching(quota.name):
            return -1.0
        other = self.spec.quantities[f"stocks.{quota.name}.{OTHER}"].values()
        other = np.broadcast_to(other, self.spec.clock.steps.shape)
        other = np.where(other.any(1, keepdims=True), other, 1)
        return np.where(self.applies(quota), other / other.sum(1, keepdims=True), -1)

    def _reference_points(self, control: Control, first: int) -> tuple[float, float]:
        """Bmsy and Fmsy by the model's own values, in the year before the rule begins."""
        clock, place = self.spec.clock, f"stocks.{control.stock or self.spec.structure.stocks[0]}"
        values = (
            self.spec.quantities[f"{place}.{x}"].values() for x in ("capacity", "peak", "growth")
        )
        year = max(first - 1 - clock.years[0], 0)
        capacity, peak, growth = (x[min(year, len(x) - 1)].mean() for x in values)
        return capacity * peak, growth / 2
