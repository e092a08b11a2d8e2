"""Changed copies of a model. Each is checked as a file would be."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lsjax._model import schema
from lsjax._model.management import sections_beside
from lsjax._model.parse import check_format, parse
from lsjax._model.paths import explain_no_match, matches, put
from lsjax._model.source import read_toml
from lsjax._model.spec import Spec
from lsjax._support.mistakes import InputProblems, input_error, require_count
from lsjax._support.options import ScenarioSource

SCENARIO_SECTIONS = ("events", "quotas", "limits", "rules")


def rewritten(spec: Spec, raw: dict[str, Any]) -> Spec:
    """The model with other contents, and the same comments and series files."""
    return parse(raw, spec.source, spec.needed_until)


def with_values(spec: Spec, values: Mapping[str, Any]) -> Spec:
    """A pattern names numbers, or whole quantities, which take any form of the file."""
    raw, problems = copy.deepcopy(spec.raw), InputProblems(spec.source.name)
    whole = {path: x for path, x in spec.quantities.items() if ".initial_shares." not in path}
    settable = {**spec.numbers, **whole}
    for pattern, value in values.items():
        paths = [pattern] if pattern in settable else [p for p in settable if matches(pattern, p)]
        if not paths:
            advice = explain_no_match(pattern, settable)
            problems.add(f"'{pattern}' matches nothing in the model", "", advice)
        for path in paths:
            try:
                put(raw, path, as_toml(value))
            except (TypeError, AttributeError, LookupError, ValueError):
                problems.add("lies in a curve that another of the values replaces", path)
    problems.raise_if_any()
    return rewritten(spec, raw)


def as_fitted(spec: Spec, numbers: Mapping[str, float], biomass: Mapping[str, np.ndarray]) -> Spec:
    """With a fit's numbers, and the `fitted_biomass` of these stocks in each year of the clock."""
    raw, years = copy.deepcopy(spec.raw), list(map(str, spec.clock.years))
    for path, value in numbers.items():
        put(raw, path, value)
    for stock, yearly in biomass.items():
        raw["stocks"][stock]["fitted_biomass"] = dict(zip(years, yearly.tolist(), strict=True))
    return rewritten(spec, raw)


def with_nothing_free(spec: Spec) -> Spec:
    plan = replace(spec.plan, free={}, priors={}, state_priors={}, ties={}, stages=())
    return replace(spec, plan=plan)


def without_fit(spec: Spec, end: int) -> Spec:
    """To be run to this year and changed: `[fit]` may name numbers about to be replaced."""
    raw = {key: part for key, part in spec.raw.items() if key != "fit"}
    raw |= {"fit": {"known_catch": True}} if spec.plan.known_catch else {}
    return rewritten(spec, {**raw, "time": {**raw["time"], "end": end}})


def until(spec: Spec, year: int | None) -> Spec:
    """The model run to another last year. Past its end, a series repeats its last year."""
    if year is None or year == spec.clock.end:
        return spec
    require_count("until", year, least=spec.clock.start)
    return rewritten(spec, {**spec.raw, "time": {**spec.raw["time"], "end": int(year)}})


def with_events(spec: Spec, scenario: ScenarioSource) -> Spec:
    """The model with a scenario's events after its own, of which one of the same name is replaced.
    The scenario's quotas and limits take the place of the model's in their own years alone."""
    if isinstance(scenario, Mapping):
        name, raw = "the scenario", as_toml(scenario)
    else:
        name, raw = str(scenario), read_toml(Path(scenario))[1]
    with InputProblems(name) as problems:
        check_format(raw, problems)
        file = schema.check(schema.Scenario, raw, "", problems)
        for key in set(file.rules) - {"at_quota"}:
            problems.add("cannot be set by a scenario", f"rules.{key}", "Only at_quota can.")
    if not (given := [key for key in SCENARIO_SECTIONS if key in raw]):
        raise input_error("is missing", "events", "Add events, quotas or limits.", name)
    kept = spec.raw | sections_beside(spec.controls, spec.raw, file, int(spec.clock.years[0]))
    merged = spec.raw | {key: kept.get(key, {}) | raw[key] for key in given}
    # The model alone is valid, so any problem lies in the scenario.
    changed = parse(merged, replace(spec.source, name=name), spec.needed_until)
    return replace(changed, source=spec.source)


def as_toml(value: Any) -> Any:
    """A copy made of the types that a TOML file gives."""
    if isinstance(value, Mapping):
        return {str(key): as_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [as_toml(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value
