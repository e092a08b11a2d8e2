"""A model's quotas and limits as the engine takes them: whom they bind, and when."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lsjax._engine.harvest_rules import NO_INDEX
from lsjax._engine.regime import FIXED, Regime
from lsjax._model.events import compact
from lsjax._model.management import DEFAULTS, NAMING, Control
from lsjax._model.nodes import Node, known
from lsjax._model.parts import Parts
from lsjax._model.schema import require_name
from lsjax._support.mistakes import InputProblems, input_error, listed

OTHER, TRIPS = "other_catch", "effort"
"""The names of the fleets outside the model, and of what a limit allots in place of a stock."""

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

    def applies(self, control: Control) -> np.ndarray:
        """By year and period. It does not where catches are known."""
        clock, (first, until) = self.spec.clock, control.span
        years = (first <= clock.years) & (clock.years <= until)
        unknown = np.full(clock.steps.shape, np.nan)
        if control.is_quota:
            return years[:, None] & np.isnan(self.spec.known_catch.get(control.name, unknown))
        last = self.spec.last_known_year
        return (years & (last is None or clock.years > last))[:, None] & np.isnan(unknown)

    def terms(self, years: list[int]) -> dict[tuple[str, int], dict[str, Any]]:
        """What each quota or limit says in each of these years, whichever section says it."""
        terms: dict[tuple[str, int], dict[str, Any]] = {}
        for control in self.spec.controls:
            kind, _, name = control.path.partition(".")
            beside = ("from", "until", NAMING[kind])
            said = {key: x for key, x in self.spec.raw[kind][name].items() if key not in beside}
            first, last = control.span
            terms |= {(control.subject, year): said for year in years if first <= year <= last}
        return terms

    @cached_property
    def controls(self) -> list[Control]:
        """Those that apply at some step."""
        return [own for own in self.spec.controls if self.applies(own).any()]

    @cached_property
    def subjects(self) -> dict[str, list[Control]]:
        """The sections of each quota, and then of each limit."""
        names = dict.fromkeys(control.subject for control in self.controls)
        return {name: [x for x in self.controls if x.subject == name] for name in names}

    @cached_property
    def allocations(self) -> list[tuple[str, Control]]:
        """Each one's fleet, with the first section of its quota or limit, in the engine's order."""
        firsts = [sections[0] for sections in self.subjects.values()]
        quotas = [own for own in firsts if own.is_quota]
        return [
            *((fleet, own) for own in quotas for fleet in self.catching(own.name)),
            *((OTHER, own) for own in quotas),
            *((own.name, own) for own in firsts if not own.is_quota),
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
            stock = own.stock
            if stock is None or not require_name(stock, names.stocks, "stock", place, problems):
                continue
            if (index := section.index) is not None:
                strata = [e for e, k in names.landings if k == stock]
                require_name(index, strata, f"index of {stock} named", f"{place}.index", problems)
            sharers, kind = [*self.catching(stock), OTHER], f"fleet that catches {stock} named"
            for fleet in section.shares or ():
                require_name(fleet, sharers, kind, f"{place}.shares", problems)
            is_first = own.span[0] <= self.spec.clock.years[0]
            if own.is_quota and is_first and section.shares is None and len(self.takers(own)) > 1:
                advice = "Give its `shares`, or a later `from`."
                problems.add("has no earlier year to take its shares from", place, advice)
            if is_first and own.rule != FIXED:
                problems.add("has no earlier year to decide from", place, "Give a later `from`.")

    def takers(self, quota: Control) -> list[str]:
        fleets = self.catching(quota.name)
        other = self.spec.quantities.get(f"stocks.{quota.name}.{OTHER}")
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
            if fleet not in own.section.shares
        ]
        idle = [own.path for own in self.spec.controls if own.subject not in self.subjects]
        found = {
            "With no share of a quota, these fleets may take none of it": left_out,
            "These change nothing, as the run ends before them or its catches are known": idle,
        }
        return [f"{what}: {listed(own, 4)}." for what, own in found.items() if own]

    def binds(self, control: Control) -> np.ndarray:
        """By year and period: whether any section of this quota or limit applies."""
        return np.any([self.applies(x) for x in self.subjects[control.subject]], axis=0)

    def has_errors(self, or_defaults: bool = True) -> bool:
        """Whether its runs need random draws, for errors that it states or has by default."""
        sizes = [(x, "implementation_error") for x in self.controls]
        sizes += [
            (x, "observation_error")
            for x in self.controls
            if x.rule != FIXED and not x.section.sees_truth
            if or_defaults or x.section.observation_error is not None
        ]
        return any(self.spec.quantities[f"{own.path}.{key}"].size() for own, key in sizes)

    @cached_property
    def regime(self) -> Regime | None:
        if not (controls := self.controls):
            return None
        names, fleets, subjects = self.spec.structure, list(self.fleets), list(self.subjects)
        firsts = [sections[0] for sections in self.subjects.values()]
        uses = [*names.options, *((x, self.fleets[x][0]) for x in fleets[len(names.strategies) :])]
        fishing = {tactic for tactic, _ in names.pairs}
        row = {label: place for place, label in enumerate(self.labels[: -len(subjects)])}
        links = [
            (use, pair, row[fleet, stock])
            for use, (fleet, tactic) in enumerate(uses)
            for pair, (own, stock) in enumerate(names.pairs)
            if own == tactic and (fleet, stock) in row
        ]
        imposed = tuple(names.tactics.index(tactic) for _, tactic in uses[len(names.options) :])
        draws = [*range(len(names.strategies)), *(len(names.strategies) + j for j in imposed)]
        landings = {pair: place for place, pair in enumerate(names.landings)}
        indices = [landings.get((x.section.index or "", x.stock or ""), 0) for x in controls]
        return Regime(
            at_quota=self.spec.rules.at_quota,
            fleets=len(fleets),
            imposed=imposed,
            use_fleet=tuple(fleets.index(x) if j in fishing else len(fleets) for x, j in uses),
            link_use=tuple(link[0] for link in links),
            link_pair=tuple(link[1] for link in links),
            link_allocation=tuple(link[2] for link in links),
            allocation_fleet=tuple(fleets.index(fleet) for fleet, _ in row),
            allocation_control=tuple(subjects.index(own.subject) for _, own in self.allocations),
            quota_stock=tuple(names.stocks.index(own.name) for own in firsts if own.is_quota),
            limited=tuple(fleets.index(own.name) for own in firsts if not own.is_quota),
            section_control=tuple(subjects.index(own.subject) for own in controls),
            stock=tuple(names.stocks.index(own.stock or names.stocks[0]) for own in controls),
            landing=tuple(indices),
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
        """By section. A target is the multiplier of a hockey stick."""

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
        """By year, period, row and lane. Rows are allocations, sections, quotas or steps."""
        clock, controls = self.spec.clock, self.controls
        steps, year, period = clock.steps_per_year, clock.years[:, None], clock.periods[None]
        firsts = {x.path: self.begins(x) for x in controls}
        since = [year - first for first in firsts.values()]
        points = [self._reference_points(x, firsts[x.path]) for x in controls]
        is_past = self.spec.rules.fleets_from is None or year <= self.spec.rules.fleets_from
        binds = [self.binds(x) for _, x in self.allocations]
        shares = [self._shares(fleet, x) for fleet, x in self.allocations]
        every = [x.section.every for x in controls]
        last_listed = [max(x.observed, default=-np.inf) for x in controls]
        rows: dict[str, list[Any]] = {
            "binds": binds,
            "closes": [x & (x.cumsum(1) == x.sum(1, keepdims=True)) for x in binds],
            "begins": [
                np.isin(year, [firsts[x.path] for x in self.subjects[control.subject]])
                for _, control in self.allocations
            ],
            "shares": [np.nan_to_num(share) for share in shares],
            "has_history": [np.isnan(share) for share in shares],
            "season": [self._season(x[0]) for x in self.subjects.values() if x[0].is_quota],
            "applies": [self.applies(x) for x in controls],
            "has_begun": [x > 0 for x in since],
            "is_decided": [(x >= 0) & (x % n == 0) for x, n in zip(since, every, strict=True)],
            "is_listed": [(year - 1 <= last) & is_past for last in last_listed],
            "listed": [
                np.nan_to_num([[x.observed.get(y - 1, np.nan)] for y in clock.years], nan=NO_INDEX)
                for x in controls
            ],
            "bmsy": [own[0] for own in points],
            "fmsy": [own[1] for own in points],
            "is_year_start": [period == 1],
            "is_later": [(ahead > 0) & (period + ahead <= steps) for ahead in range(steps)],
            "rounding": [0.0],
        }
        flags = dict.fromkeys(rows, np.zeros((1, 1, 0, 1)))
        for name in filter(rows.get, rows):
            arrays = np.broadcast_arrays(*map(np.atleast_2d, rows[name]))
            flags[name] = compact(np.stack(arrays, -1)[..., None])
        return flags

    def begins(self, control: Control) -> int:
        """The first year in which it applies."""
        return int(self.spec.clock.years[self.applies(control).any(1)][0])

    def _shares(self, fleet: str, control: Control) -> np.ndarray:
        """By year and period, and NaN where it is that of the years before."""
        shares = np.zeros(self.spec.clock.steps.shape)
        for own in self.subjects[control.subject]:
            takers = self.takers(own) if own.is_quota else [fleet]
            if (given := own.section.shares) is not None:
                share = given.get(fleet, 0.0)
            elif len(takers) == 1 or fleet not in takers:
                share = float(fleet in takers)
            elif own.path in self._with_history:
                share = np.nan
            else:
                cause = "has no earlier year with a catch to take its shares from"
                raise input_error(cause, own.path, "Give its `shares`.", self.spec.source.name)
            shares[self.applies(own)] = share
        return shares

    @cached_property
    def _with_history(self) -> set[str]:
        return {x.path for x in self.controls if x.is_quota and self._was_fished(x)}

    def _was_fished(self, quota: Control) -> bool:
        """Whether anyone could catch the stock before this section."""
        spec, stock, sizes = self.spec, quota.name, []

        def size(*paths: str) -> Any:
            return math.prod(spec.quantities[path].values() for path in paths)

        for tactic in (j for j, k in spec.structure.pairs if k == stock):
            place = f"tactics.{tactic}"
            trips = size(f"{place}.effort") + sum(
                size(f"strategies.{s}.units", f"strategies.{s}.trips_per_year")
                for s, j in spec.structure.options
                if j == tactic
            )
            sizes.append(trips * size(f"{place}.open", f"{place}.catches.{stock}.catchability"))
        catch = sum(sizes, np.zeros(spec.clock.steps.shape))
        if (known := spec.known_catch.get(stock)) is not None:
            catch = np.where(np.isnan(known), catch + size(f"stocks.{stock}.{OTHER}"), known)
        return bool(catch[spec.clock.years < self.begins(quota)].any())

    def _season(self, quota: Control) -> Any:
        """For a stock with no fleets, each step's share of what is left of its quota. Else -1."""
        if self.catching(quota.name):
            return -1.0
        binds = self.binds(quota)
        other = binds * self.spec.quantities[f"stocks.{quota.name}.{OTHER}"].values()
        other = np.where(other.any(1, keepdims=True), other, binds)
        rest = other[:, ::-1].cumsum(1)[:, ::-1]
        return np.where(binds, other / np.where(rest > 0, rest, 1), -1)

    def _reference_points(self, control: Control, first: int) -> tuple[float, float]:
        """Bmsy and Fmsy by the model's own values, in the year before the rule begins."""
        clock, place = self.spec.clock, f"stocks.{control.stock or self.spec.structure.stocks[0]}"
        keys = ("capacity", "peak", "growth")
        values = (self.spec.quantities[f"{place}.{key}"].values() for key in keys)
        year = max(first - 1 - clock.years[0], 0)
        capacity, peak, growth = (x[min(year, len(x) - 1)].mean() for x in values)
        return capacity * peak, growth / 2
