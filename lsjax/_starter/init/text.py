"""A draft as a commented model file. A user's text goes only into strings and quoted keys."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from lsjax._fitting.gaps import yearly_level
from lsjax._model.plan import USUAL_MODEL_ERROR
from lsjax._model.schema import FORMAT
from lsjax._starter.init.assessments import state_priors
from lsjax._starter.init.draft import PEAK, PRIORS, Draft, TacticDraft
from lsjax._starter.init.drifts import choose_drifts, has_index
from lsjax._starter.init.habits import NESTING, FleetDraft
from lsjax._starter.init.outline import unused_name
from lsjax._starter.init.shapes import LARGEST_SWING, Shape
from lsjax._starter.init.status_priors import (
    FEWEST_YEARS,
    LAST_DEPLETION,
    PRIORS_IF_SHORT,
    Priors,
    learned_priors,
)
from lsjax._tables.mapping import DataMapping

_SPREAD = 0.2
_INERTIA = 0.1
_MEMORY = 0.8
"""Of a catchability's deviations."""
_ERROR_IF_ANCHORED, _ERROR_OF_FLEETS = 0.05, 0.07

_HEAD = """\
# A starter model, written by `lsjax init`. It fits as it stands, and is meant to be edited.
# Units are the table's own: a "trip" is one unit of its effort. Lines marked CHECK hold what a
# catch and effort table cannot tell."""
_STOCKS = """
# Stocks. The values are rough starts for the fit. `growth` is per year, `initial_depletion` is the
# first biomass as a share of capacity, `peak` is Bmsy as such a share, and `deviations` lets each
# year be better or worse."""
_MONEY = (
    "# CHECK: every price is 1 and no trip has a cost, so revenue is only the weight of the catch.",
    "# CHECK: prices are the table's, and a forecast keeps their last. No trip has a cost.",
)
_TACTICS = """
# Tactics, one for each stratum. Catch per trip is catchability times biomass, and a stratum with
# no effort is an index. `appeal` is whatever besides revenue gives its share of the effort. A
# `drift` changes from year to year. One that is `centred` is only a difference between strata.
# CHECK: a trend that all strata share is taken for the stock's. If gear or skill has improved, say
# so with `lsjax init --efficiency-gain`."""
_STRATEGIES = """
# Fleets. Each chooses among its tactics and an outside occupation: not fishing, or fishing
# elsewhere. It makes about a fifth of its possible trips, which are units times trips_per_year.
# CHECK: if some of a fleet's boats cannot take up one of its tactics, split it, or give --fleet.
# CHECK: `nesting` says where trips go when a tactic closes. Near 1 they stay in the fishery, and at
# 0 most go outside. It also scales the outside's appeal, so fit again after you change it."""
_EVENTS = """
# Years in which a stratum shows no fishing.
# CHECK: delete an event if the stratum fished then and was not surveyed."""
_FIT = """
[fit]
criterion = "deviance"  # free of units, with each series weighted by its own estimated error
known_catch = true  # CHECK: the table's catches are all that the stocks lose to fishing
starter = true  # a hindcast draws what you have not edited again, from the years that it keeps"""
_FREE = """
# What `lsjax fit` estimates, besides the deviations. `*` stands for any name, and `spread` scatters
# the starts about the values above. Delete a line, and its prior, to hold its numbers fixed.
[fit.free]"""
_PRIORS = """
# CHECK: these priors are wide and know nothing of your stocks. On the log scale, `mean` is the
# median. Put in what you know, above all of the first depletion. Its median is 0.7, or 0.42 in a
# table of under 15 years, times the stock's first catch per trip over its highest.
[fit.priors]"""
_LEARNED = """\
# These are learned from assessed stocks whose catch and index had a like shape. If you know better,
# change or delete them. A prior may also be on a stock's `biomass` or `depletion`, in any year."""
_ANCHORED = "  # their state is that of their assessments, in [fit.priors]"
_ERRORS = """
# With one value a year, a series cannot tell its drift from its noise. These errors are small, so
# that a forecast goes on from the last year.
[fit.errors]"""
_MODEL_ERROR = """
# How far such a model is from full assessments, besides its own uncertainty, as standard deviations
# of logarithms. Every interval, forecast and catch option allows for it.
[fit.model_error]"""


def model_text(
    draft: Draft, mapping: DataMapping, name: str, efficiency_gain: float, known: Priors
) -> str:
    frame, drifts = draft.frame, choose_drifts(draft)[0]
    lines = [
        _HEAD,
        f"format = {FORMAT}",
        _line("name", name),
        "\n[time]",
        _line("start", frame.start),
        _line("end", frame.end),
        _line("steps_per_year", frame.steps_per_year),
        "\n[data]  # which column of the table holds what",
        *_data(mapping),
        _STOCKS,
        _MONEY[bool(draft.money.prices)],
        *_stocks(draft),
        _TACTICS,
        *(line for name in draft.tactics for line in _tactic(draft, name, drifts, efficiency_gain)),
        *[_STRATEGIES] * bool(draft.strategies),
        *(line for own in draft.strategies.items() for line in _strategy(draft, *own)),
        *_events(draft),
        _FIT,
        *[_line("anchored", [*draft.anchors]) + _ANCHORED] * bool(draft.anchors),
        _FREE,
        *(_line(pattern, bounds) for pattern, bounds in _free(draft).items()),
        *_errors(draft, drifts),
        _PRIORS,
        *(_line(path, prior) for path, prior in _priors(draft, known)),
        *_status(draft, efficiency_gain, known),
    ]
    return "\n".join(lines) + "\n"


def _key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        entries = ", ".join(_line(key, item) for key, item in value.items())
        return f"{{ {entries} }}" if entries else "{}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, float):
        return repr(float(f"{value:.5g}") + 0.0)
    # JSON's escapes are all TOML's too. JSON leaves DEL and the line separators of Unicode bare.
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)


def _line(key: str, value: Any) -> str:
    return f"{_key(key)} = {_value(value)}"


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _data(mapping: DataMapping) -> Iterator[str]:
    entries = mapping.model_dump(exclude_defaults=True)
    for key in sorted(entries, key=lambda key: key != "file"):
        if isinstance(entries[key], dict):
            yield from (f"{key}.{_line(*pair)}" for pair in entries[key].items())
        else:
            yield _line(key, entries[key])


def _stocks(draft: Draft) -> Iterator[str]:
    for name, stock in draft.stocks.items():
        yield f"\n[stocks.{_key(name)}]" + ("" if stock.largest_catch else "  # never caught")
        yield _line("capacity", _rounded(stock.capacity))
        if _growth(draft, name) == "growth":
            yield _line("growth", stock.growth)
        else:
            drift = {"deviations": {"memory": _MEMORY}, "link": "log"}
            yield "growth.product." + _line("level", stock.growth)
            yield "growth.product." + _line("drift", drift) + "  # as Fmsy varies with the ages"
        yield _line("initial_depletion", stock.initial_depletion)
        prices = draft.money.prices
        yearly = {str(year): price for year, price in prices.get(name, {}).items()}
        yield _line("price", {"yearly": yearly} if yearly else float(not prices))
        if _is_assessed(draft, name):
            yield _line("peak", PEAK[0])
            yield _line("deviations", {})


def _growth(draft: Draft, stock: str) -> str:
    """Its key. An official F is by age, so its ratio to the catch over the biomass is not steady.
    For the fit to follow both, Fmsy must drift."""
    if stock not in draft.anchors:
        return "growth"
    given = draft.anchors[stock].count()
    has_both = given["f_over_fmsy"] and given[["biomass", "b_over_bmsy"]].any()
    return "growth.product.level" if has_both else "growth"


def _is_assessed(draft: Draft, stock: str) -> bool:
    seen = any(stock in own.catchability for own in draft.tactics.values())
    return seen or draft.stocks[stock].largest_catch > 0


def _season(shape: Shape) -> dict[str, Any]:
    return {"seasonal": [0.0, *map(_rounded, shape.season)]}


def _tactic(draft: Draft, name: str, drifts: set[tuple[str, str]], gain: float) -> Iterator[str]:
    tactic = draft.tactics[name]
    kind = "an index" if tactic.catchability else "no effort: only its catches count"
    yield f"\n[tactics.{_key(name)}]" + (f"  # {kind}" if tactic.appeal is None else "")
    yield _line("stratum", name)
    if tactic.appeal is None and name in draft.frame.time_of_year:
        yield _line("time_of_year", draft.frame.time_of_year[name])
    if closed := tactic.closures.periods:
        periods = range(1, draft.frame.steps_per_year + 1)
        yield _line("open", [period not in closed for period in periods]) + "  # by period"
    if tactic.appeal is not None:
        yield "appeal.sum." + _line("level", _rounded(tactic.appeal.level))
        if tactic.appeal.season:
            yield "appeal.sum." + _line("season", _season(tactic.appeal))
        if (name, "") in drifts:
            yield "appeal.sum." + _line("drift", {"deviations": {"memory": 1.0}})
    for stock, shape in tactic.catchability.items():
        terms: dict[str, Any] = {"level": _rounded(np.exp(shape.level))}
        if shape.season:
            terms["season"] = {**_season(shape), "link": "log"}
        if (name, stock) in drifts:
            memory = 1.0 if stock in draft.anchors else _MEMORY
            drift = {"memory": memory, "centred": not has_index(draft, stock)}
            terms["drift"] = {"deviations": drift, "link": "log"}
        if gain and _gains(tactic, stock):
            terms["gain"] = {"compound": {"rate": gain, "since": draft.frame.start}}
        place = f"catches.{_key(stock)}.catchability.product."
        yield from (place + _line(*term) for term in terms.items())
        money = {"price_factor": draft.money.factors, "discarded": draft.money.discarded}
        for key in (key for key in money if (name, stock) in money[key]):
            yield f"catches.{_key(stock)}." + _line(key, _rounded(money[key][name, stock]))


def _outside(draft: Draft, fleet: str) -> str:
    return unused_name(f"{fleet}_outside" if draft.frame.fleet_of else "outside", draft.tactics)


def _strategy(draft: Draft, name: str, fleet: FleetDraft) -> Iterator[str]:
    outside, steps = _outside(draft, name), draft.frame.steps_per_year
    yield f"\n[tactics.{_key(outside)}]"
    yield _line("appeal", _rounded(fleet.outside_appeal))
    yield f"\n[strategies.{_key(name)}]"
    yield _line("units", float(np.exp(fleet.trips.level)))
    terms: dict[str, Any] = {"level": float(steps)}
    terms |= {"season": {**_season(fleet.trips), "link": "log"}} if fleet.trips.season else {}
    terms["drift"] = {"deviations": {"memory": 1.0}, "link": "log"}
    yield from ("trips_per_year.product." + _line(*term) for term in terms.items())
    inertia = _INERTIA if steps > 1 else 0.0
    yield _line("inertia", inertia) + "  # the share that keeps its tactic whatever it earns"
    yield _line("sensitivity", _rounded(fleet.sensitivity)) + "  # to revenue per trip"
    yield _line("nesting", NESTING) + "  # CHECK"
    first = fleet.first_shares
    yield _line("initial_shares", {**first, outside: 1 - sum(first.values())})
    yield "tactics = ["
    yield from (f"  {_value(tactic)}," for tactic in (*fleet.appeals, outside))
    yield "]"


def _events(draft: Draft) -> Iterator[str]:
    spells = [(name, *own) for name, x in draft.tactics.items() for own in x.closures.spells]
    if spells:
        yield _EVENTS
    for name, first, last in spells:
        when = f"until_{last}" if first is None else f"from_{first}"
        yield f"\n[events.{_key(f'{name}_absent_{when}')}]"
        entries = {"target": f"tactics.{name}.open", "set": False, "from": first, "until": last}
        yield from (_line(key, value) for key, value in entries.items() if value is not None)


def _bounds(low: float, high: float, spread: float = _SPREAD) -> dict[str, float]:
    return {"min": _rounded(low), "max": _rounded(high), "spread": _rounded(spread)}


def _free(draft: Draft) -> dict[str, Any]:
    free: dict[str, Any] = {}
    tactics, swing = draft.tactics.values(), _bounds(-LARGEST_SWING, LARGEST_SWING)
    for name, stock in draft.stocks.items():
        if largest := stock.largest_catch:
            free[f"stocks.{name}.capacity"] = _bounds(largest / 2, 1000 * largest, 0.4)
        if _is_assessed(draft, name):
            free[f"stocks.{name}.{_growth(draft, name)}"] = _bounds(0.02, 3.0, 0.4)
            free[f"stocks.{name}.initial_depletion"] = _bounds(0.01, 2.0, 0.3)
            free[f"stocks.{name}.peak"] = _bounds(0.2, 0.8, 0.1)
        levels = [np.exp(x.catchability[name].level) for x in tactics if name in x.catchability]
        if levels:
            place = f"tactics.*.catches.{name}.catchability.product.level"
            free[place] = _bounds(min(levels) / 1000, max(levels) * 1000)
    catchabilities = [shape for x in tactics for shape in x.catchability.values()]
    seasons = {
        "tactics.*.catches.*.catchability.product": catchabilities,
        "tactics.*.appeal.sum": [x.appeal for x in tactics if x.appeal is not None],
        "strategies.*.trips_per_year.product": [x.trips for x in draft.strategies.values()],
    }
    for place, shapes in seasons.items():
        if any(shape.season for shape in shapes):
            free |= {f"{place}.season": swing, f"{place}.season.seasonal.0": False}
    for name, fleet in draft.strategies.items():
        place, unit = f"strategies.{name}", 1 / fleet.revenue
        free["tactics.*.appeal.sum.level"] = {"spread": _SPREAD}
        free[f"tactics.{_outside(draft, name)}.appeal"] = _bounds(0.1, 500.0, 0.05)
        if draft.frame.steps_per_year > 1:  # from year to year, it is the same as a drift
            free[f"{place}.inertia"] = _bounds(0.0, 0.95, 0.1)
        free[f"{place}.sensitivity"] = _bounds(0.001 * unit, 30 * unit)
        if fleet.shows_nesting:
            free[f"{place}.nesting"] = _bounds(0.0, 0.99, 0.02)
    return free


def _errors(draft: Draft, drifts: set[tuple[str, str]]) -> list[str]:
    errors = {"*.effort": _ERROR_OF_FLEETS} if draft.frame.fleet_of and draft.strategies else {}
    errors |= {f"{j}.{k}": _ERROR_IF_ANCHORED for j, k in sorted(drifts) if k in draft.anchors}
    lines = [_line(*error) for error in errors.items() if draft.frame.steps_per_year == 1]
    return [_ERRORS, *lines] if lines else []


def _prior(median: float, sd: float) -> dict[str, Any]:
    return {"mean": _rounded(median), "sd": sd, "scale": "log"}


def _status(draft: Draft, gain: float, known: Priors) -> Iterator[str]:
    """The priors on each stock's last state, and the errors of the model."""
    stocks, learned = [name for name in draft.stocks if _is_assessed(draft, name)], []
    for name in stocks:
        if stated := known.get((name, LAST_DEPLETION)):
            yield _line(f"stocks.{name}.depletion.{draft.frame.end}", _prior(*stated))
        if name in draft.anchors:
            for key, value, sd in state_priors(draft.anchors[name], draft.frame.start):
                yield _line(f"stocks.{name}.{key}", _prior(value, sd))
        if stated or name in draft.anchors:
            continue
        gains = [gain * _gains(draft.tactics[stratum], name) for stratum in draft.rates[name]]
        years = np.arange(len(draft.rates[name]))[:, None]
        index = np.exp(yearly_level(draft.rates[name] / np.add(1, gains) ** years))
        for key, prior in learned_priors(draft.catches[name], index).items():
            learned.append(_line(f"stocks.{name}.{key}", _prior(*prior)) + "  # CHECK")
    yield from [_LEARNED, *learned] if learned else ()
    ratios = {k: x[["b_over_bmsy", "f_over_fmsy"]].count().any() for k, x in draft.anchors.items()}
    stocks = [name for name in stocks if not ratios.get(name)]
    yield from [_MODEL_ERROR] * bool(stocks)
    for name in stocks:
        is_stated = {"b_over_bmsy": 0.0} if (name, LAST_DEPLETION) in known else {}
        yield _line(name, USUAL_MODEL_ERROR | is_stated)


def _gains(tactic: TacticDraft, stock: str) -> bool:
    """Whether it grows more efficient, as a survey does not."""
    return tactic.appeal is not None or bool(tactic.shares[stock])


def _priors(draft: Draft, known: Priors) -> Iterator[tuple[str, dict[str, Any]]]:
    for name, stock in draft.stocks.items():
        if not _is_assessed(draft, name):
            continue
        is_short = (draft.catches[name].cumsum() > 0).sum() < FEWEST_YEARS
        for key, (median, sd) in (PRIORS | PRIORS_IF_SHORT if is_short else PRIORS).items():
            if unit := stock.units[key]:
                path = f"stocks.{name}.{_growth(draft, name) if key == 'growth' else key}"
                yield path, _prior(*known.get((name, key), (median * unit, sd)))
        yield f"stocks.{name}.peak", _prior(*PEAK)
    for name, fleet in draft.strategies.items():
        yield f"strategies.{name}.sensitivity", _prior(fleet.sensitivity, 1.5)
        yield f"tactics.{_outside(draft, name)}.appeal", _prior(fleet.outside_appeal, 1.5)
        if fleet.shows_nesting:
            yield f"strategies.{name}.nesting", {"mean": NESTING, "sd": 0.4}
    if draft.strategies:
        yield "tactics.*.appeal.sum.level", {"mean": -2.0, "sd": 4.0}
