"""From the contents of a model file to a checked model, with every problem listed at once."""

from collections import defaultdict
from typing import Any

import numpy as np

from lsjax._model import limits, schema
from lsjax._model.clock import Clock
from lsjax._model.curves import CurveReader
from lsjax._model.events import OPERATIONS, read_event
from lsjax._model.management import Control, check_triggers, read_controls
from lsjax._model.nodes import RANGES, Node
from lsjax._model.plan import read_plan
from lsjax._model.quantities import (
    Entities,
    check_names,
    read_entities,
    read_initial_values,
    read_quantities,
)
from lsjax._model.schema import check
from lsjax._model.source import Source
from lsjax._model.spec import Spec
from lsjax._model.years import read_fitted_biomass, read_known_catch
from lsjax._support.mistakes import InputError, InputProblems
from lsjax._tables.mapping import DataMapping


class ModelError(InputError):
    spec: Spec
    """What could be made of the model. It only serves to check a table at the same time."""


def parse(raw: dict[str, Any], source: Source, needed_until: int | None = None) -> Spec:
    problems = InputProblems(source.name)
    check_format(raw, problems)
    file = check(schema.File, raw, "", problems)
    rules = check(schema.Rules, file.rules, "rules", problems)
    data = check(DataMapping, file.data, "data", problems)
    entities = read_entities(file, problems)
    structure = entities.structure()
    clock = _clock(file, entities, problems)

    needed_until = clock.end if needed_until is None else needed_until
    reader = CurveReader(clock, source, min(needed_until, clock.end), problems)
    plain = read_quantities(entities, reader)
    controls, of_controls = read_controls(file, reader)
    quantities = _with_events(plain | of_controls, file.events, entities, controls, reader)
    check_triggers(controls, quantities, problems)
    quantities |= read_initial_values(entities, quantities, reader)
    numbers = {
        number.path: number
        for path, node in quantities.items()
        if not path.endswith(".open") or ".initial_shares." in path
        for number in node.leaves()
    }
    deviations = tuple(sorted(reader.found_deviations, key=lambda series: series.path))
    years = range(clock.start, max(clock.end, needed_until) + 1)
    names = structure.stocks, structure.series
    plan = read_plan(file.fit, numbers, *names, years, deviations, problems)
    fitted, known = {}, {}
    for name, stock in entities.stocks.items():
        if (given := stock.fitted_biomass) is not None:
            place = f"stocks.{name}.fitted_biomass"
            fitted[name] = read_fitted_biomass(given, place, clock, problems)
        if entities.has_removals(name):
            place = f"stocks.{name}.known_catch"
            known[name] = read_known_catch(stock.known_catch, place, clock, problems)
    numbers |= {number.path: number for node in fitted.values() for number in node.numbers}
    for catch in known.values() if rules.fleets_from is not None else ():
        catch[clock.years >= rules.fleets_from] = np.nan
    head = (raw, source, file.name or "Model", clock, needed_until, rules, structure)
    spec = Spec(*head, quantities, numbers, plan, data, deviations, known, tuple(controls), fitted)
    _check_tactics(entities, spec, problems)
    if controls and not any(x.place.startswith(("tactics", "strategies")) for x in problems.found):
        spec.management.check(problems)
    if problems.found:
        error = ModelError(*dict.fromkeys(problems.found))
        error.spec = spec
        raise error
    return spec


def check_format(raw: dict[str, Any], problems: InputProblems) -> None:
    """Nothing else can be judged in a file of an unknown format."""
    version = raw.get("format", schema.FORMAT)
    if type(version) is int and version != schema.FORMAT:
        advice = "Upgrade lsjax." if version > schema.FORMAT else f"Write {schema.FORMAT}."
        problems.add(f"this lsjax reads format {schema.FORMAT}, not {version}", "format", advice)
        problems.raise_if_any()


def _check_tactics(entities: Entities, spec: Spec, problems: InputProblems) -> None:
    chosen = {tactic for _, tactic in spec.structure.options}
    for path in (f"strategies.{name}.nesting" for name in entities.strategies):
        is_nested = spec.quantities[path].size() or path in spec.plan.free
        if spec.rules.choice == "linear" and is_nested:
            problems.add("needs a logit rule", path, "Leave it out, or change rules.choice.")
    for name, tactic in entities.tactics.items():
        if tactic.time_of_year is not None and tactic.stratum not in spec.indices:
            advice = "An index is a stratum whose tactics have no effort and no strategy."
            problems.add("is only for an index", f"tactics.{name}.time_of_year", advice)
        if tactic.appeal is not None and (spec.rules.choice == "linear" or name not in chosen):
            cause = "needs a strategy that lists the tactic, and a logit rule"
            problems.add(cause, f"tactics.{name}.appeal", "Use its cost or its effort instead.")


def _clock(file: schema.File, entities: Entities, problems: InputProblems) -> Clock:
    """A time axis at fault gives way to a short one if it can, so that the check goes on."""
    time = None if file.time is None else check(schema.Time, file.time, "time", problems)
    if time is None or None in (time.start, time.end, time.steps_per_year):
        raise InputError(*problems.found)
    if time.end < time.start:
        problems.add(f"{time.end} comes before the start, {time.start}", "time.end")
        return Clock(time.end, time.end, time.steps_per_year, 0)
    steps = (time.end - time.start + 1 + time.burn_in_years) * time.steps_per_year
    names = entities.structure()
    rows = len([*names.stocks, *names.tactics, *names.pairs, *names.options, *file.events])
    if steps > limits.STEPS:
        cause = f"{steps:,} steps is past the limit of {limits.STEPS:,}"
    elif steps * rows > limits.CELLS:
        cause = f"{steps:,} steps of {rows:,} parts is past the limit of {limits.CELLS:,} in all"
    else:
        return Clock(time.start, time.end, time.steps_per_year, time.burn_in_years)
    problems.add(cause, "time", "Use fewer years or fewer steps a year.")
    raise InputError(*problems.found)


def _with_events(
    plain: dict[str, Node],
    raw: dict[str, Any],
    entities: Entities,
    controls: list[Control],
    reader: CurveReader,
) -> dict[str, Node]:
    check_names(raw, "events", reader.problems)
    # A tactic without a price of its own follows the events on its stock's price too.
    follows = {
        f"tactics.{tactic}.catches.{stock}.price": f"stocks.{stock}.price"
        for (tactic, stock), catch in entities.catches.items()
        if catch.price is None
    }
    # An event on a stock's quota reaches each of its sections, and likewise for a limit.
    for control in controls:
        keys = (x.removeprefix(control.path) for x in plain if x.rpartition(".")[0] == control.path)
        follows |= {control.path + key: control.subject + key for key in keys}
    targets = dict.fromkeys([*plain, *follows.values()])
    events = [read_event(event, f"events.{name}", targets, reader) for name, event in raw.items()]
    quantities, aimed_at = {}, defaultdict(list)
    for place, event in enumerate(events):
        for target in event.targets if event else ():
            aimed_at[target].append(place)
    for path, node in plain.items():
        places = sorted({*aimed_at[path], *aimed_at[follows.get(path, "")]})
        own = [event for place in places if (event := events[place])]
        if len(own) > limits.EVENTS_ON_ONE_QUANTITY:
            cause = f"has more than the limit of {limits.EVENTS_ON_ONE_QUANTITY} events"
            reader.problems.add(cause, path, "Use a series instead.")
            own = []
        valid = _check_range(node, path, reader)
        for event in own:
            node = event.applied(node)
        if own and valid:
            _check_range(node, path, reader)
        quantities[path] = node
    return quantities


def _check_range(node: Node, path: str, reader: CurveReader) -> bool:
    within, steps = RANGES[path.rpartition(".")[2]], reader.clock.steps
    values = node.values()
    if within.holds(values).all():
        return True
    values = np.broadcast_to(values, steps.shape)
    first = np.flatnonzero(~within.holds(values))[0]
    cause = f"is {values.flat[first]:g} in {reader.clock.describe(steps.flat[first])}"
    cause += ", after its events" if node.form in OPERATIONS else ""
    reader.problems.add(cause, path, f"Keep it {within.words} at every step.")
    return False
