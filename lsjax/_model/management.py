"""The `[quotas]` and `[limits]` of a model file."""

from dataclasses import dataclass
from typing import Any

from lsjax._engine.regime import FIXED, HOCKEY_STICK, INDEX_LEVEL, INDEX_TREND
from lsjax._model import schema
from lsjax._model.curves import CurveReader
from lsjax._model.nodes import RANGES, Node, Number
from lsjax._support.mistakes import InputProblems, suggest

_OF_ANY_RULE = {
    "max_rise": 1e6,
    "max_fall": 1.0,
    "observation_error": 0.2,
    "autocorrelation": 0.0,
    "bias": 1.0,
}
DEFAULTS: dict[str, dict[str, float | None]] = {
    FIXED: {},
    HOCKEY_STICK: {"target": 1.0, "trigger": 0.5, "ramp_zero": 0.0, "cutoff": 0.0, **_OF_ANY_RULE},
    INDEX_TREND: {"multiplier": 1.0, "trigger": 0.0, **_OF_ANY_RULE},
    INDEX_LEVEL: {"multiplier": None, "trigger": 0.0, **_OF_ANY_RULE},
}
"""The numbers of each rule. One with no default is required."""
_OF_ANY_CONTROL = {"from", "until", "implementation_error"}
_SUM_WITHIN = 1e-6


@dataclass(frozen=True)
class Control:
    """A stock's quota, or a fleet's limit of effort."""

    path: str
    section: schema.ControlSection

    @property
    def name(self) -> str:
        return self.path.partition(".")[2]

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


def read_controls(file: schema.File, reader: CurveReader) -> tuple[list[Control], dict[str, Node]]:
    """The quotas and then the limits, and their quantities by path."""
    controls, quantities = [], dict[str, Node]()
    for kind, sections in (("quotas", file.quotas), ("limits", file.limits)):
        for name, raw in sections.items():
            path = f"{kind}.{name}"
            own = Control(path, schema.check(schema.ControlSection, raw, path, reader.problems))
            if isinstance(raw, dict) and own.section.rule == raw.get("rule"):
                _check_keys(own, raw, reader.problems)
                controls.append(own)
                quantities |= _quantities(own, reader)
    return controls, quantities


def _check_keys(control: Control, raw: dict[str, Any], problems: InputProblems) -> None:
    needed = [key for key, default in DEFAULTS[control.rule].items() if default is None]
    needed += [control.level] * (control.rule == FIXED)
    needed += ["index"] * (control.rule in (INDEX_TREND, INDEX_LEVEL))
    needed += ["stock"] * (control.rule != FIXED and not control.is_quota)
    allowed = {*needed, *_OF_ANY_CONTROL, *DEFAULTS[control.rule], *["shares"] * control.is_quota}
    allowed |= set() if control.rule == FIXED else {"rule", "lag", "every", "sees_truth"}
    for key in needed:
        if key not in raw:
            advice = f"Add '{key}'{', or a rule' * (key == control.level)}."
            problems.add("is missing", f"{control.path}.{key}", advice)
    for key in raw:
        if key not in allowed and key in schema.ControlSection.model_fields:
            kind = (
                f"a fixed {control.level}" if control.rule == FIXED else f"the rule {control.rule}"
            )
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
    for key, default in (
        defaults | ({control.level: 0.0} if control.rule == FIXED else {})
    ).items():
        path, raw = f"{control.path}.{key}", getattr(control.section, key)
        found[path] = (
            Node("constant", (Number(path, default or 0.0, RANGES[key], written=False),))
            if raw is None
            else reader.curve(raw, path, RANGES[key])
        )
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


def require_name(name: str, choices: Any, kind: str, place: str, problems: InputProblems) -> bool:
    if not (is_known := name in choices):
        problems.add(f"there is no {kind} '{name}'", place, suggest(name, choices))
    return is_known
