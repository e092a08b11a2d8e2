"""The `[quotas]` and `[limits]` of a model file."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

from lsjax._engine.regime import FIXED, HOCKEY_STICK, INDEX_LEVEL, INDEX_TREND
from lsjax._model import schema
from lsjax._model.curves import CurveReader
from lsjax._model.nodes import RANGES, Node
from lsjax._model.years import read_observed
from lsjax._support.mistakes import InputProblems

_OF_ANY_RULE = {"max_rise": 1e6, "max_fall": 1.0}
_OF_ANY_RULE |= {"observation_error": 0.2, "autocorrelation": 0.0, "bias": 1.0}
DEFAULTS: dict[str, dict[str, float | None]] = {
    FIXED: {},
    HOCKEY_STICK: {"target": 1.0, "trigger": 0.5, "ramp_zero": 0.0, "cutoff": 0.0, **_OF_ANY_RULE},
    INDEX_TREND: {"multiplier": 1.0, "trigger": 0.0, **_OF_ANY_RULE},
    INDEX_LEVEL: {"multiplier": None, "trigger": 0.0, **_OF_ANY_RULE},
}
"""The numbers of each rule. One with no default is required."""
NAMING = {"quotas": "stock", "limits": "fleet"}
"""The key with which a section under another name says what it controls."""
_OF_ANY_CONTROL = {"from", "until", "implementation_error"}
_SUM_WITHIN = 1e-6


@dataclass(frozen=True)
class Control:
    """A section that sets a stock's quota, or a fleet's limit of effort, for some years."""

    path: str
    section: schema.ControlSection
    observed: dict[int, float]
    """The index by year, as far as the section lists it."""

    @property
    def name(self) -> str:
        """Of the stock or the fleet."""
        named = self.section.stock if self.is_quota else self.section.fleet
        return named or self.path.partition(".")[2]

    @property
    def subject(self) -> str:
        """The same for all the sections of one quota or limit, such as `quotas.cod`."""
        return f"{self.path.partition('.')[0]}.{self.name}"

    @property
    def is_quota(self) -> bool:
        return self.path.startswith("quotas.")

    @property
    def rule(self) -> str:
        return self.section.rule or FIXED

    @property
    def level(self) -> str:
        return "catch" if self.is_quota else "effort"

    @property
    def stock(self) -> str | None:
        return self.name if self.is_quota else self.section.stock

    @property
    def span(self) -> tuple[float, float]:
        """Its first and last year, either of which may be endless."""
        first, until = self.section.first, self.section.until
        return -math.inf if first is None else first, math.inf if until is None else until


def read_controls(file: schema.File, reader: CurveReader) -> tuple[list[Control], dict[str, Node]]:
    """The quotas and then the limits, and their quantities by path."""
    controls, quantities, problems = [], dict[str, Node](), reader.problems
    for control, raw in _sections(file, problems):
        _check_keys(control, raw, problems)
        if "observed" in raw:
            place = f"{control.path}.observed"
            listed = read_observed(raw["observed"], place, reader.clock, problems)
            control = replace(control, observed=listed)
        controls.append(control)
        quantities |= _quantities(control, reader)
    for one, other in combinations(controls, 2):
        firsts, lasts = zip(one.span, other.span, strict=True)
        if one.subject == other.subject and max(firsts) <= min(lasts):
            advice = "Give each its own `from` and `until`."
            problems.add(f"shares some of its years with {one.path}", other.path, advice)
    return controls, quantities


def _sections(
    file: schema.File | schema.Scenario, problems: InputProblems
) -> Iterator[tuple[Control, dict[str, Any]]]:
    for kind, sections in (("quotas", file.quotas), ("limits", file.limits)):
        for name, raw in sections.items():
            path = f"{kind}.{name}"
            section = schema.check(schema.ControlSection, raw, path, problems)
            if isinstance(raw, dict) and section.rule == raw.get("rule"):
                yield Control(path, section, {}), raw


def sections_beside(
    controls: Sequence[Control], raw: dict[str, Any], scenario: schema.Scenario, start: int
) -> dict[str, dict[str, Any]]:
    """A model's `quotas` and `limits`, cut to the years that a scenario's leave to them. A piece
    takes a new name, such as `cod_until_2026`, so that `quotas.cod` is the scenario's."""
    newer = [control for control, _ in _sections(scenario, InputProblems())]
    kept: dict[str, dict[str, Any]] = {"quotas": {}, "limits": {}}
    for control in controls:
        (kind, _, name), spans = control.path.partition("."), [control.span]
        for first, last in (x.span for x in newer if x.subject == control.subject):
            pieces = [x for a, b in spans for x in ((a, min(b, first - 1)), (max(a, last + 1), b))]
            spans = [(a, b) for a, b in pieces if max(a, start) <= b and a < math.inf]
        if spans == [control.span] and name not in getattr(scenario, kind):
            kept[kind][name] = raw[kind][name]
            continue
        for span in spans:
            ends = zip(("from", "until"), span, strict=True)
            dates = {key: year for key, year in ends if abs(year) < math.inf}
            when = "".join(f"_{key}_{year}" for key, year in dates.items()) or "_always"
            kept[kind][control.name + when] = raw[kind][name] | dates | {NAMING[kind]: control.name}
    return kept


def _check_keys(control: Control, raw: dict[str, Any], problems: InputProblems) -> None:
    needed = [key for key, default in DEFAULTS[control.rule].items() if default is None]
    needed += [control.level] * (control.rule == FIXED)
    needed += ["index"] * (control.rule in (INDEX_TREND, INDEX_LEVEL))
    needed += ["stock"] * (control.rule != FIXED and not control.is_quota)
    allowed = {*needed, *_OF_ANY_CONTROL, *DEFAULTS[control.rule]}
    allowed |= {"shares", "stock"} if control.is_quota else {"fleet"}
    allowed |= {"observed"} if "index" in needed else set()
    allowed |= set() if control.rule == FIXED else {"rule", "lag", "every", "sees_truth"}
    for key in needed:
        if key not in raw:
            advice = f"Add '{key}'{', or a rule' * (key == control.level)}."
            problems.add("is missing", f"{control.path}.{key}", advice)
    for key in raw:
        if key not in allowed and key in schema.ControlSection.model_fields:
            is_fixed = control.rule == FIXED
            kind = f"a fixed {control.level}" if is_fixed else f"the rule {control.rule}"
            advice = f"Its keys: {', '.join(sorted(allowed))}."
            problems.add(f"has no meaning for {kind}", f"{control.path}.{key}", advice)
    own = control.section
    if own.first is not None and own.until is not None and own.until < own.first:
        problems.add("'until' comes before 'from'", control.path, "Swap or correct them.")
    if own.shares is not None and abs((whole := sum(own.shares.values())) - 1) > _SUM_WITHIN:
        problems.add(f"sum to {whole:g}, and not to 1", f"{control.path}.shares")


def _quantities(control: Control, reader: CurveReader) -> dict[str, Node]:
    found = {}
    defaults = {**DEFAULTS[control.rule], "implementation_error": 0.0}
    defaults |= {control.level: 0.0} if control.rule == FIXED else {}
    for key, default in defaults.items():
        path, raw = f"{control.path}.{key}", getattr(control.section, key)
        found[path] = reader.curve(raw, path, RANGES[key], default or 0.0)
    return found


def check_triggers(
    controls: list[Control], quantities: dict[str, Node], problems: InputProblems
) -> None:
    for path in (own.path for own in controls if own.rule == HOCKEY_STICK):
        trigger = quantities[f"{path}.trigger"].values()
        for key in ("cutoff", "ramp_zero"):
            if ((own := quantities[f"{path}.{key}"].values()) > trigger).any():
                cause = f"is {own.max():g}, above the trigger of {trigger.min():g}"
                problems.add(cause, f"{path}.{key}", "Both are shares of Bmsy. Lower it.")
