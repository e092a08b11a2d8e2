"""Named outputs, and their reduction on the device as the model runs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from lsjax._engine.arrays import Rows, pick, take, total
from lsjax._engine.elementary import reciprocal
from lsjax._engine.fishery import Conditions, Curve, Fishery, Layout
from lsjax._engine.run import fold
from lsjax._engine.step import NO_SHOCKS, Outcome, Shocks, landing_cpue
from lsjax._model.hand_over import LEAST_SHORTFALL
from lsjax._model.parts import Structure
from lsjax._model.paths import explain_no_match, matches
from lsjax._model.spec import Spec
from lsjax._support.mistakes import InputProblems, as_list, input_error

DEFAULT = ("final_biomass.*", "catch.*", "effort.*", "revenue.*")

AVERAGED_YEARS = 12
"""At equilibrium. A cycle of 2, 3, 4 or 6 years then has its exact mean."""
SETTLED_WITHIN = 1e-4
"""How far a biomass (as a share of capacity) or a share of trips may move over those years."""

Tallies = dict[str, Rows]

# A step only adds to its own rows. Sums by stock, stratum or strategy wait until the end.
_STEP: dict[str, Callable[[Layout, Outcome, Conditions], Rows]] = {
    "final": lambda _, now, __: now.biomass,
    "lowest": lambda _, now, __: now.biomass,
    "relative": lambda _, now, given: now.biomass / given.capacity.now(),
    "status": lambda _, now, given: now.biomass / given.bmsy(),
    "at_fmsy": lambda x, now, given: now.mean_biomass * given.growth.now() / (2 * x.periods),
    "allowed": lambda _, now, __: now.allowed,
    "in_effect": lambda _, now, __: now.in_effect,
    "taken": lambda _, now, __: now.taken,
    "over": lambda _, now, __: now.over_quota,
    "biomass": lambda layout, now, _: now.biomass / layout.periods,
    "catch": lambda x, now, _: now.catch_per_trip * take(now.tactic_effort, x.pair_tactic),
    "by_fleet": lambda layout, now, _: _by_fleet(layout, now),
    "outside": lambda _, now, __: now.outside_catch,
    "shortfall": lambda _, now, __: now.shortfall,
    "seen_effort": lambda _, now, __: now.seen_effort,
    "seen_catch": lambda _, now, __: now.seen_catch,
    "effort": lambda _, now, __: now.tactic_effort,
    "trips": lambda _, now, __: now.option_effort,
    "revenue": lambda _, now, __: now.tactic_effort * now.revenue_per_trip,
    "earned": lambda _, now, __: now.option_revenue,
}
_LAST, _LOWEST, _CAUGHT = ("final", "status"), ("lowest", "relative"), ("catch", "outside")


@dataclass(frozen=True)
class _Kind:
    tallies: tuple[str, ...]
    names: Callable[[Any], Iterable[str | None]]
    """Of its rows. One that has none is no output."""
    rows: Callable[..., Rows] = lambda _, tally: tally
    """From the layout and the tallies."""
    of_quotas: bool = False
    """Whether its names come from the whole model, and not from its structure alone."""


def _by_stratum(layout: Layout, effort: Rows) -> Rows:
    return total(effort, layout.tactic_stratum, layout.strata)


def _by_landing(layout: Layout, catch: Rows) -> Rows:
    return total(catch, layout.pair_landing, len(layout.landing_stratum))


def _fleet_links(layout: Layout) -> list[tuple[int, int, tuple[int, int]]]:
    """Each option with each of its tactic's pairs, and their strategy and stock."""
    return [
        (option, pair, (layout.option_strategy[option], layout.pair_stock[pair]))
        for option, tactic in enumerate(layout.option_tactic)
        for pair in np.flatnonzero(np.equal(layout.pair_tactic, tactic)).tolist()
    ]


def _by_fleet(layout: Layout, now: Outcome) -> Rows:
    """The catch of each strategy by stock, and then that of each pair's imposed effort."""
    chosen = total(now.option_effort, layout.option_tactic, layout.tactics)
    imposed = take(now.tactic_effort - chosen, layout.pair_tactic) * now.catch_per_trip
    if not (links := _fleet_links(layout)):
        return imposed
    options, pairs, owners = zip(*links, strict=True)
    caught = take(now.option_effort, options) * take(now.catch_per_trip, pairs)
    rows = sorted({*owners})
    return jnp.concatenate([total(caught, tuple(map(rows.index, owners)), len(rows)), imposed])


def fleet_stocks(spec: Spec) -> list[tuple[str, str] | None]:
    """Of the rows of `_by_fleet`."""
    names, layout = spec.structure, spec.layout
    owners = sorted({link[2] for link in _fleet_links(layout)})
    fleets = spec.management.fleets.items()
    imposed = {tactics[0]: fleet for fleet, tactics in fleets if fleet not in names.strategies}
    return [
        *((names.strategies[strategy], names.stocks[stock]) for strategy, stock in owners),
        *((imposed[tactic], stock) if tactic in imposed else None for tactic, stock in names.pairs),
    ]


def _of_fishing(layout: Layout, tactics: Rows) -> Rows:
    return total(tactics, tuple(int(j not in layout.pair_tactic) for j in range(layout.tactics)), 1)


def _of_all(_: Layout, rows: Rows) -> Rows:
    return total(rows, (0,) * len(rows), 1)


def _by_stock(layout: Layout, catch: Rows, outside: Rows) -> Rows:
    return total(catch, layout.pair_stock, layout.stocks) + outside


def _landings(names: Structure) -> Iterable[str]:
    return map(".".join, names.landings)


OF_QUOTAS = {"quota": "allowed", "taken": "taken", "over_quota": "over", "in_effect": "in_effect"}
"""The outputs by allocation, with their tallies, in the order that `Uptake` takes them."""

_KINDS = {
    "final_biomass.{}": _Kind(("final",), lambda x: x.stocks),
    "mean_biomass.{}": _Kind(("biomass",), lambda x: x.stocks),
    "lowest_biomass.{}": _Kind(("lowest",), lambda x: x.stocks),
    "lowest_relative_biomass.{}": _Kind(("relative",), lambda x: x.stocks),
    "catch": _Kind(_CAUGHT, lambda _: [""], lambda x, c, o: _of_all(x, c) + _of_all(x, o)),
    "catch.{}": _Kind(_CAUGHT, lambda x: x.stocks, _by_stock),
    "shortfall.{}": _Kind(("shortfall",), lambda x: x.stocks),
    "b_over_bmsy.{}": _Kind(("status",), lambda x: x.stocks),
    "f_over_fmsy.{}": _Kind(
        (*_CAUGHT, "at_fmsy"),
        lambda x: x.stocks,
        lambda x, c, o, m: _by_stock(x, c, o) * reciprocal(m),
    ),
    **{
        f"{name}.{{}}": _Kind(
            (tally,), lambda x: map(".".join, x.management.labels), of_quotas=True
        )
        for name, tally in OF_QUOTAS.items()
    },
    "stratum_catch.{}": _Kind(("catch",), _landings, _by_landing),
    "fleet_catch.{}": _Kind(
        ("by_fleet",),
        lambda x: [pair and ".".join(pair) for pair in fleet_stocks(x)],
        of_quotas=True,
    ),
    "cpue.{}": _Kind(("seen_effort", "seen_catch"), _landings, landing_cpue),
    "effort": _Kind(("effort",), lambda _: [""], _of_fishing),
    "effort.{}": _Kind(("effort",), lambda x: x.strata, _by_stratum),
    "tactic_effort.{}": _Kind(("effort",), lambda x: x.tactics),
    "fleet_effort.{}": _Kind(("trips",), lambda x: map(".".join, x.options)),
    "revenue": _Kind(("revenue",), lambda _: [""], _of_all),
    "fishing_revenue": _Kind(("revenue",), lambda _: [""], _of_fishing),
    "revenue.{}": _Kind(
        ("earned",), lambda x: x.strategies, lambda x, r: total(r, x.option_strategy, x.strategies)
    ),
    "tactic_revenue.{}": _Kind(("revenue",), lambda x: x.tactics),
}


def _row_names(spec: Spec, kind: str) -> list[str | None]:
    names = _KINDS[kind].names(spec if _KINDS[kind].of_quotas else spec.structure)
    return [None if name is None else kind.format(name) for name in names]


def _named(spec: Spec, kinds: Iterable[str]) -> dict[str, str]:
    """Each output's kind, by the output's name."""
    return {name: kind for kind in kinds for name in _row_names(spec, kind) if name}


def of_kind(spec: Spec, kind: str) -> list[str]:
    return list(_named(spec, [f"{kind}.{{}}"]))


def present(spec: Spec, patterns: Sequence[str]) -> list[str]:
    """The outputs that the patterns name, if the model has any."""
    known = _named(spec, _KINDS)
    return list(dict.fromkeys(n for pattern in patterns for n in known if matches(pattern, n)))


def select(
    spec: Spec, patterns: str | Sequence[str], problems: InputProblems, place: str = "outputs"
) -> list[str]:
    """The outputs that a user names. A pattern that names none is a problem."""
    patterns = [str(pattern) for pattern in as_list(patterns)]
    if not patterns:
        problems.add("is empty", place, "Name an output, such as catch.")
    for pattern in patterns:
        if not present(spec, [pattern]):
            advice = explain_no_match(pattern, _named(spec, _KINDS))
            problems.add(f"'{pattern}' matches no output", place, advice)
    return present(spec, patterns)


class Outputs(eqx.Module):
    """Chosen outputs, over a window of years or at equilibrium."""

    kinds: tuple[str, ...] = eqx.field(static=True)
    places: Int[Array, " outputs"]
    """Among the rows of those kinds."""
    inside: Bool[Array, "years 1"]
    """The years that count."""
    equilibrium: bool = eqx.field(static=True)

    @classmethod
    def build(
        cls, spec: Spec, names: Sequence[str], first: int, settling_years: int | None = None
    ) -> "Outputs":
        """From the year `first` to the model's end, or after so many years like its last."""
        kind_of = _named(spec, _KINDS)
        kinds = tuple(kind for kind in _KINDS if kind in {kind_of[name] for name in names})
        rows = (name for kind in kinds for name in _row_names(spec, kind))
        place = {name: place for place, name in enumerate(rows)}
        if settling_years is None:
            inside = spec.clock.years >= first
        else:
            inside = np.arange(settling_years) >= settling_years - AVERAGED_YEARS
        places = np.array([place[name] for name in names], np.int32)
        return cls(kinds, places, inside[:, None], settling_years is not None)  # type: ignore[arg-type]

    def reduced(
        self, fishery: Fishery, smoothing: Array | None = None, shocks: Shocks = NO_SHOCKS
    ) -> tuple[Float[Array, "outputs lanes"], Bool[Array, " lanes"], Bool[Array, " lanes"]]:
        """The outputs, whether each lane has settled, as all have outside equilibrium, and whether
        a stock fell short of its catch."""
        settled = jnp.ones(fishery.initial_biomass.shape[-1], bool)
        if self.equilibrium:
            held = _held(fishery, len(self.inside), shocks.deviations)
            tallies, settled = self._at_equilibrium(held, smoothing, shocks)
        else:
            inputs, add = (self.inside, fishery.conditions), _adder(fishery.layout)
            empty = self._empty(fishery)
            tallies = fold(fishery, add, empty, inputs, smoothing=smoothing, shocks=shocks)[1]
        years = self.inside.sum()
        for name in tallies:
            if name == "biomass" or (self.equilibrium and name not in (*_LAST, *_LOWEST)):
                tallies[name] = tallies[name] / years
        short = jnp.zeros_like(settled)
        if fishery.conditions.other_catch is not None:
            short = (tallies["shortfall"] > LEAST_SHORTFALL * abs(tallies["outside"])).any(0)
        return self._rows(fishery.layout, tallies), settled, short

    def yearly(
        self, fishery: Fishery, shocks: Shocks = NO_SHOCKS
    ) -> Float[Array, "years outputs lanes"]:
        """The outputs of each year on its own, burn-in included."""
        layout, empty = fishery.layout, self._empty(fishery)
        inputs = jnp.ones((1, 1), bool), fishery.conditions
        run = partial(fold, fishery, _adder(layout), empty, inputs)
        return run(observe_year=lambda sums, _: (empty, self._rows(layout, sums)), shocks=shocks)[3]

    def _at_equilibrium(
        self, fishery: Fishery, smoothing: Array | None, shocks: Shocks
    ) -> tuple[Tallies, Array]:
        """Seasons go on for ever, so a lane has settled when the ends of its years agree."""
        add = _adder(fishery.layout)

        def observe(carry: Any, now: Outcome, inputs: Any) -> tuple[Any, None]:
            state = jax.lax.stop_gradient((now.biomass / inputs[1].capacity.now(), now.shares))
            return (add(carry[0], now, inputs)[0], state, carry[2]), None

        def observe_year(carry: Any, inside: Array) -> tuple[Any, None]:
            tallies, state, least = carry
            both_signs = jnp.stack([ends := jnp.concatenate(state), -ends])
            return (tallies, state, jnp.where(inside, jnp.minimum(least, both_signs), least)), None

        state = (fishery.initial_biomass, fishery.initial_shares)
        least = jnp.full((2, *jnp.concatenate(state).shape), jnp.inf, state[0].dtype)
        first, inputs = (self._empty(fishery), state, least), (self.inside, fishery.conditions)
        yearly: dict[str, Any] = {"observe_year": observe_year, "year_inputs": self.inside}
        run = fold(fishery, observe, first, inputs, **yearly, smoothing=smoothing, shocks=shocks)
        tallies, _, least = run[1]
        return tallies, (-least[1] - least[0]).max(0) <= SETTLED_WITHIN

    def _empty(self, fishery: Fishery) -> Tallies:
        layout, like = fishery.layout, fishery.initial_biomass
        rows = {"catch": len(layout.pair_stock)}
        rows["by_fleet"] = len({link[2] for link in _fleet_links(layout)}) + rows["catch"]
        rows |= dict.fromkeys(("earned", "trips"), len(layout.option_tactic))
        rows |= dict.fromkeys(("effort", "revenue"), layout.tactics)
        rows |= {"seen_effort": layout.strata, "seen_catch": len(layout.landing_stratum)}
        if layout.regime is not None:
            rows |= dict.fromkeys(OF_QUOTAS.values(), len(layout.regime.allocation_control))
        names = [name for kind in self.kinds for name in _KINDS[kind].tallies]
        names += ["shortfall", "outside"] * (fishery.conditions.other_catch is not None)
        shapes = {name: (rows.get(name, layout.stocks), like.shape[-1]) for name in names}
        first = {name: jnp.inf if name in _LOWEST else 0.0 for name in names}
        return {name: jnp.full(shapes[name], first[name], like.dtype) for name in names}

    def _rows(self, layout: Layout, tallies: Tallies) -> Rows:
        kinds = [_KINDS[kind] for kind in self.kinds]
        rows = [kind.rows(layout, *(tallies[name] for name in kind.tallies)) for kind in kinds]
        return pick(jnp.concatenate(rows), self.places)


def _adder(layout: Layout) -> Callable[[Tallies, Outcome, Any], tuple[Tallies, None]]:
    def add(tallies: Tallies, now: Outcome, inputs: Any) -> tuple[Tallies, None]:
        inside, given = inputs

        def added(name: str, tally: Rows) -> Rows:
            value = _STEP[name](layout, now, given)
            if name in _LOWEST:
                return jnp.where(inside, jnp.minimum(tally, value), tally)
            return value if name in _LAST else tally + jnp.where(inside, value, 0)

        return {name: added(name, tally) for name, tally in tallies.items()}, None

    return add


def _held(fishery: Fishery, years: int, deviations: Array | None) -> Fishery:
    """The fishery run from its initial state for so many years, each like its last. That year's
    luck and known catch do not last."""
    steps = np.arange(years * fishery.layout.periods).reshape(years, -1, 1, 1)
    conditions = replace(
        jax.tree.map(lambda quantity: quantity[-1:], fishery.conditions),
        is_first_step=steps == 0,
        is_first_year=steps[:, :1] == 0,
        deviations=None if deviations is None else Curve(deviations),
    )
    if (flags := conditions.management) is not None:
        going_on = {"has_begun": True, "is_decided": True, "begins": False, "is_listed": False}
        flags = flags | {name: jnp.full_like(flags[name], x) for name, x in going_on.items()}
        conditions = replace(conditions, management=flags)
    if conditions.is_known is not None:
        conditions = replace(conditions, is_known=jnp.zeros_like(conditions.is_known))
    return replace(fishery, layout=replace(fishery.layout, years=years), conditions=conditions)


def require_limit(limit: object) -> None:
    if not isinstance(limit, Real) or not 0 < float(limit) <= 5:
        raise input_error(f"must be a share of Bmsy above 0, and at most 5, not {limit!r}", "limit")


def chances_below(b_over_bmsy: np.ndarray, limit: float) -> dict[str, np.ndarray]:
    """ICES's three, by stock: as a mean over the years, at least once, and in the worst year. Each
    has its Monte Carlo error."""
    is_below = b_over_bmsy < limit
    worst = is_below[:, is_below.mean(0).argmax(0), np.arange(is_below.shape[2])]
    found = {}
    for name, x in {"prob1": is_below.mean(1), "prob2": is_below.any(1), "prob3": worst}.items():
        found[name] = x.mean(0)
        found[f"{name}_error"] = x.std(0) / np.sqrt(len(x) - 1 or np.nan)
    return found


def yearly_change(values: np.ndarray) -> np.ndarray:
    """The sum of the changes from year to year over that of the values, as a mean of replicates."""
    changes, sizes = np.abs(np.diff(values, axis=1)).sum(1), np.abs(values[:, 1:]).sum(1)
    return np.divide(changes, sizes, out=np.zeros_like(sizes), where=sizes > 0).mean(0)
