"""The stocks, tactics and strategies of a model file, as names and curves."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lsjax._model import schema
from lsjax._model.curves import BROKEN, CurveReader
from lsjax._model.nodes import LOGISTIC_PEAK, NOT_NEGATIVE, POSITIVE, RANGES, Node, Number, known
from lsjax._model.parts import EFFORT, Structure
from lsjax._model.paths import name_problem
from lsjax._model.schema import S, check, require_name
from lsjax._support.mistakes import InputProblems, suggest
from lsjax._tables.names import fold


@dataclass(frozen=True)
class Entities:
    stocks: dict[str, schema.Stock]
    tactics: dict[str, schema.Tactic]
    catches: dict[tuple[str, str], schema.Catch]
    strategies: dict[str, schema.Strategy]
    catch_from_table: bool
    with_quota: tuple[str, ...]

    def has_removals(self, stock: str) -> bool:
        own = self.stocks[stock]
        if self.catch_from_table or own.known_catch is not None or own.other_catch is not None:
            return True
        # Where the engine has no removals, it keeps its exact step.
        fishing = {tactic for x in self.strategies.values() for tactic in x.tactics or ()}
        fishing |= {name for name, tactic in self.tactics.items() if tactic.effort is not None}
        return stock in self.with_quota and not any((j, stock) in self.catches for j in fishing)

    def structure(self) -> Structure:
        return Structure(
            stocks=tuple(self.stocks),
            tactics=tuple(self.tactics),
            strategies=tuple(self.strategies),
            stratum_of={j: t.stratum for j, t in self.tactics.items() if t.stratum is not None},
            pairs=tuple(self.catches),
            options=tuple((s, j) for s, x in self.strategies.items() for j in x.tactics or ()),
        )


def check_names(names: Iterable[str], place: str, problems: InputProblems) -> None:
    taken: set[str] = set()
    for name in names:
        if cause := name_problem(name, taken):
            problems.add(f"{name!r}: {cause}", place, "Rename it.")
        taken.add(fold(name))


def read_entities(file: schema.File, problems: InputProblems) -> Entities:
    def section(kind: type[S], raw: dict[str, Any] | None, place: str) -> dict[str, S]:
        check_names(raw := raw or {}, place, problems)
        return {name: check(kind, x, f"{place}.{name}", problems) for name, x in raw.items()}

    stocks = section(schema.Stock, file.stocks, "stocks")
    tactics = section(schema.Tactic, file.tactics, "tactics")
    strategies = section(schema.Strategy, file.strategies, "strategies")
    catches = {
        (name, stock): catch
        for name, tactic in tactics.items()
        for stock, catch in section(schema.Catch, tactic.catches, f"tactics.{name}.catches").items()
    }
    from_table = file.fit.get("known_catch") is True
    with_quota = [x.get("stock", k) for k, x in file.quotas.items() if isinstance(x, dict)]
    entities = Entities(stocks, tactics, catches, strategies, from_table, tuple(with_quota))
    check_names(entities.structure().strata, "a tactic's stratum", problems)
    _check_links(entities, problems)
    if not catches and not problems.found:
        problems.add("no tactic catches anything", "tactics", "Add 'catches' to a tactic.")
    return entities


def _check_links(entities: Entities, problems: InputProblems) -> None:
    if EFFORT in map(fold, entities.stocks):
        problems.add("'effort' is kept for the name of a series", "stocks", "Rename the stock.")
    for tactic, stock in entities.catches:
        require_name(stock, entities.stocks, "stock", f"tactics.{tactic}.catches.{stock}", problems)
    for name, strategy in entities.strategies.items():
        place, listed = f"strategies.{name}", strategy.tactics or []
        for tactic in listed:
            require_name(tactic, entities.tactics, "tactic", f"{place}.tactics", problems)
            if listed.count(tactic) > 1:
                problems.add(f"lists '{tactic}' twice", f"{place}.tactics", "List it once.")
        if len(listed) > 1 and strategy.sensitivity is None:
            advice = "Add it: about 1 over a difference in revenue per trip that moves fishers."
            problems.add("is missing", f"{place}.sensitivity", advice)
    imposed = any(tactic.effort is not None for tactic in entities.tactics.values())
    imposed = imposed or any(map(entities.has_removals, entities.stocks))
    if not entities.strategies and not imposed and not problems.found:
        problems.add("nobody fishes", "", "Add a strategy, or give a tactic an 'effort'.")


def read_quantities(entities: Entities, reader: CurveReader) -> dict[str, Node]:
    """Each quantity that can change over time, by path, before any event."""
    quantities: dict[str, Node] = {}

    def read(place: str, section: schema.Section, *keys: str) -> None:
        for key in keys:
            raw, path = getattr(section, key), f"{place}.{key}"
            if raw is None and type(section).model_fields[key].is_required():
                raw = 1.0  # already reported as missing
            quantities[path] = reader.curve(raw, path, RANGES[key])

    for name, stock in entities.stocks.items():
        read(f"stocks.{name}", stock, "capacity", "growth", "price")
        path = f"stocks.{name}.peak"
        quantities[path] = reader.curve(stock.peak, path, RANGES["peak"], LOGISTIC_PEAK)
        if entities.has_removals(name):
            read(f"stocks.{name}", stock, "other_catch")
        if stock.deviations is not None:
            path = f"stocks.{name}.deviations"
            quantities[path] = reader.deviations(stock.deviations, path)
    for name, tactic in entities.tactics.items():
        read(f"tactics.{name}", tactic, "cost", "effort")
        quantities[f"tactics.{name}.open"] = _open(tactic.open, f"tactics.{name}.open", reader)
        if tactic.appeal is not None:
            read(f"tactics.{name}", tactic, "appeal")
    for (name, caught), catch in entities.catches.items():
        place = f"tactics.{name}.catches.{caught}"
        read(place, catch, "catchability", "inaccessible")
        if catch.price is None:
            quantities[f"{place}.price"] = quantities.get(f"stocks.{caught}.price", BROKEN)
        else:
            read(place, catch, "price")
        given = [key for key in ("price_factor", "discarded") if getattr(catch, key) is not None]
        read(place, catch, *given)
    for name, strategy in entities.strategies.items():
        read(f"strategies.{name}", strategy, "units", "trips_per_year", "inertia", "sensitivity")
        read(f"strategies.{name}", strategy, "nesting")
    return quantities


def read_initial_values(
    entities: Entities, quantities: dict[str, Node], reader: CurveReader
) -> dict[str, Node]:
    """Initial biomasses by their own path, and initial shares by STRATEGY.initial_shares.TACTIC."""
    initial = {}
    for name, stock in entities.stocks.items():
        path, capacity = f"stocks.{name}.initial_biomass", quantities[f"stocks.{name}.capacity"]
        default = Number(path, float(capacity.values()[0, 0]), NOT_NEGATIVE)
        if stock.initial_depletion is not None:
            if stock.initial_biomass is not None:
                reader.problems.add("says again what initial_depletion says", path, "Keep one.")
            path = f"stocks.{name}.initial_depletion"
            default = Number(path, 1.0, POSITIVE)
        given = getattr(stock, path.rpartition(".")[2])
        initial[path] = Node("constant", (reader.number(given, default),))
    for name, strategy in entities.strategies.items():
        initial |= _initial_shares(strategy, f"strategies.{name}.initial_shares", reader)
    return initial


def _initial_shares(strategy: schema.Strategy, path: str, reader: CurveReader) -> dict[str, Node]:
    raw, tactics = strategy.initial_shares, strategy.tactics or []
    if isinstance(raw, list) and len(raw) == len(tactics):
        given = {tactic: (str(i), raw[i]) for i, tactic in enumerate(tactics)}
    elif isinstance(raw, dict):
        for key in raw:
            if key not in tactics:
                cause = "is not one of the strategy's tactics"
                reader.problems.add(cause, f"{path}.{key}", suggest(key, tactics))
        given = {tactic: (tactic, raw.get(tactic)) for tactic in tactics}
    else:
        if raw is not None:
            reader.problems.add("must be a table by tactic, or a list of one share for each", path)
        return {f"{path}.{tactic}": known(1.0) for tactic in tactics}
    shares = {
        f"{path}.{tactic}": reader.number(value, Number(f"{path}.{key}", 0.0, NOT_NEGATIVE))
        for tactic, (key, value) in given.items()
    }
    if not any(number.value for number in shares.values()):
        reader.problems.add("are all 0", path, "Give at least one tactic a share.")
    return {key: Node("constant", (number,)) for key, number in shares.items()}


def _open(raw: Any, path: str, reader: CurveReader) -> Node:
    if raw is None or isinstance(raw, bool):
        return known(raw is not False)
    if isinstance(raw, list):
        raw = [float(value) if isinstance(value, bool) else value for value in raw]
    values = reader.curve(raw, path, RANGES["open"]).values()
    if not np.isin(values, (0, 1)).all():
        advice = "Give true or false, one of them for each period, or a series of 0 and 1."
        reader.problems.add("must be open or closed at each step", path, advice)
        return BROKEN
    return Node("series", data=values[None])
