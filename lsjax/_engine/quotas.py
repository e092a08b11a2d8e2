"""The trips that fleets make under quotas and limits of effort, and the year's accounts of them.

A fleet fishes as usual until an allocation would run out, and then does what `at_quota` says. To
`avoid`, it shares what is left among the year's steps as it did its usual catch the year before. A
limit of effort binds beside the quotas, whatever `at_quota` says.

Catch per trip falls as all the fleets fish, so trips and biomass are worked out in turns. Beginning
from a stock that nobody fishes, the turns approach each quota from below.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lsjax._engine import harvest_rules as rules
from lsjax._engine.arrays import Index, Rows, take, total, when
from lsjax._engine.avoid import avoiding
from lsjax._engine.elementary import reciprocal
from lsjax._engine.fishery import Conditions, Layout
from lsjax._engine.regime import FIXED, HOCKEY_STICK, INDEX_TREND, Regime

_AMPLE = 1e30
_MOST_EFFORT = 20.0
"""In usual trips, under `max`. A quota that the stock cannot supply would have no end."""
_REFERENCE_YEARS = 3
_MOST_CHANGE = 2.0
_TRACE = 1e-9
"""A year's catch under this share of the one before it is a rounding error."""


class Accounts(NamedTuple):
    used: Rows
    """By allocation, so far this year."""
    history: Float[Array, "years allocations lanes"]
    """The same in the last years in which anything was used of its control, from the newest."""
    reference: Rows
    """Their mean, as it was when the present section began."""
    allowed: Rows
    """By allocation, as it was set in the last step."""
    slip: Rows
    """By section: what is done, over what was decided."""
    survey: Float[Array, "2 sections lanes"]
    """The year's catch and effort so far."""
    known: rules.Knowledge | None
    usual: Float[Array, "periods rows lanes"] | None
    """The `_demands` of the fleets' usual trips in each of the last year's steps, oldest first."""
    prices: Float[Array, "quotas fleets lanes"] | None


class Fishing(NamedTuple):
    """What is fished in a step."""

    trips: Rows
    """By use."""
    other: Rows
    """By stock."""
    allowed: Rows
    """By allocation, for the whole year, as it was set."""
    in_effect: Rows
    """The same after the error of implementation."""


def first_accounts(layout: Layout, like: Rows) -> Accounts | None:
    if (regime := layout.regime) is None:
        return None

    def zeros(*shape: int) -> Array:
        return jnp.zeros((*shape, like.shape[-1]), like.dtype)

    sections, owners = len(regime.rule), _owners(regime)
    used = zeros(len(regime.allocation_control))
    avoids = regime.at_quota == "avoid" and bool(_choosers(regime))
    is_paced = (avoids or regime.at_quota == "max") and layout.periods > 1
    return Accounts(
        used=used,
        history=zeros(_REFERENCE_YEARS, len(used)),
        reference=used,
        allowed=used,
        slip=1 + zeros(sections),
        survey=zeros(2, sections),
        known=rules.first_knowledge(regime, like) if regime.has_rules else None,
        usual=zeros(layout.periods, len(owners)) if is_paced else None,
        prices=zeros(*_of_choosers(regime, owners).shape) if avoids else None,
    )


def opened(
    regime: Regime, now: Conditions, accounts: Accounts, biomass: Rows, normal: Any
) -> Accounts:
    """At the start of a year, last year's are closed and the rules decide."""
    flags, rule = now.management, np.array(regime.rule)[:, None]

    def whole(allocations: Rows, rows: Index) -> Rows:
        return take(_by_control(regime, allocations), rows)

    def new_year(old: Accounts) -> Accounts:
        errors = [0.0, 0.0] if normal is None else [take(own, regime.draw) for own in normal]
        latest, earlier = (whole(x, regime.allocation_control) for x in (old.used, old.history[0]))
        history = jnp.concatenate([old.used[None], old.history[:-1]])
        history = jnp.where(latest > _TRACE * earlier, history, old.history)
        years = sum(whole(year, regime.allocation_control) > 0 for year in history)
        mean = history.sum(0) / jnp.maximum(years, 1)
        reference = jnp.where(flags["begins"], mean, old.reference)
        if (known := old.known) is not None:
            catch, effort = old.survey
            index = jnp.where(effort > 0, catch * reciprocal(effort), rules.NO_INDEX)
            truth = jnp.where(rule == HOCKEY_STICK, take(biomass, regime.stock), index)
            allowed, used, usual = (
                whole(x, regime.section_control) for x in (old.allowed, old.used, reference)
            )
            before = jnp.where(allowed > 0, allowed, jnp.where(rule == INDEX_TREND, usual, used))
            known = rules.with_observation(regime, now, known, truth, errors[0])
            known = rules.with_decision(regime, now, known, before, usual)
        slip = jnp.exp(flags["implementation_error"].now() * errors[1]) + 0 * old.slip
        emptied = old._replace(used=0 * old.used, survey=0 * old.survey)
        return emptied._replace(history=history, reference=reference, slip=slip, known=known)

    return when(flags["is_year_start"], new_year, accounts)


class ManagedStep(NamedTuple):
    layout: Layout
    now: Conditions
    accounts: Accounts
    usual: Fishing
    """What the fleets would fish, were nothing to stop them."""


def planned(
    managed: ManagedStep, unfished: Rows, per_trip: Callable[[Fishing], Rows]
) -> tuple[Fishing, Accounts]:
    """`per_trip` gives the catch per trip of each pair, which is `unfished` if nobody fishes."""
    layout, now, accounts, usual = managed
    regime, flags = layout.managed, now.management
    ends = [regime.of_fleets, regime.of_fleets + regime.quotas]

    def limited(given: tuple[Fishing, Any]) -> tuple[Fishing, Any]:
        allowed, in_effect = _allowed(regime, flags, accounts)
        left = jnp.where(flags["binds"], jnp.maximum(in_effect - accounts.used, 0), _AMPLE)
        of_fleets, of_others, of_trips = jnp.split(left, ends)
        other = _other_catch(layout, flags, usual.other, of_others)
        plan = Fishing(_within_limits(regime, usual.trips, of_trips), other, allowed, in_effect)
        trips, prices = plan.trips, given[1]
        if regime.of_fleets and regime.at_quota != "discard":

            def kept(rates: Rows, guess: Any) -> tuple[Rows, Any]:
                return _kept(managed, rates, of_fleets, of_trips, guess)

            def turn(before: Any, _: None) -> tuple[Any, None]:
                return kept(per_trip(plan._replace(trips=before[0])), before[1]), None

            turns = 1 + math.ceil(9 / layout.periods)
            if layout.periods >= 12:  # and what a paced step leaves of its part, later ones take
                turns = 1 if prices is None else 0
            trips, prices = jax.lax.scan(turn, kept(unfished, prices), length=turns)[0]
        return plan._replace(trips=_with_rest_outside(layout, usual.trips, trips)), prices

    plan, prices = when(flags["binds"].any(), limited, (usual, accounts.prices))
    return plan, accounts._replace(allowed=plan.allowed, prices=prices)


def settled(
    managed: ManagedStep, plan: Fishing, per_trip: Rows, outside: Rows, seen: tuple[Rows, Rows]
) -> tuple[Accounts, Rows, Rows, Rows]:
    """The accounts after a step's fishing. Also gives what each allocation took and what it took
    over its quota, and the revenue that each use lost by that."""
    layout, now, accounts, usual = managed
    regime, flags = layout.managed, now.management
    by_link = take(plan.trips, regime.link_use) * take(per_trip, regime.link_pair)
    caught = total(by_link, regime.link_allocation, regime.of_fleets)
    trips = _limited_trips(regime, plan.trips)
    taken = jnp.concatenate([_as_known(layout, now, caught, plan.other, outside), trips])
    over, lost = jnp.zeros_like(taken), jnp.zeros_like(plan.trips)
    if regime.at_quota in ("last", "max", "discard"):
        left = jnp.maximum(plan.in_effect - accounts.used, 0)
        over = flags["binds"] * jnp.maximum(taken - left, 0)
        share = take((over * reciprocal(taken))[: regime.of_fleets], regime.link_allocation)
        worth = by_link * share * take(now.price.now(), regime.link_pair)
        lost = total(worth, regime.link_use, len(lost))
    index, earlier = accounts.survey, accounts.usual
    if layout.landing_stratum and regime.has_rules:
        strata = tuple(layout.landing_stratum[own] for own in regime.landing)
        index = index + jnp.stack([take(seen[1], regime.landing), take(seen[0], strata)])
    if earlier is not None:
        earlier = jnp.concatenate([earlier[1:], _demands(regime, usual.trips, per_trip)[None]])
    accounts = accounts._replace(used=accounts.used + taken, survey=index, usual=earlier)
    return accounts, taken, over, lost


def _as_known(layout: Layout, now: Conditions, caught: Rows, other: Rows, outside: Rows) -> Rows:
    """The catch of each allocation of a quota. A known catch is shared as the model's would be."""
    regime = layout.managed
    stocks, control = regime.quota_stock, regime.allocation_control[: regime.of_fleets]
    outside = take(outside, stocks)
    if now.is_known is None:
        return jnp.concatenate([caught, outside])
    of_fleets = total(caught, control, regime.quotas)
    ratio = (of_fleets + outside) * reciprocal(of_fleets + take(other, stocks))
    factor = jnp.where(take(now.is_known * 1.0, stocks) > 0, ratio, 1)
    return jnp.concatenate([caught * take(factor, control), outside + of_fleets * (1 - factor)])


def _by_control(regime: Regime, allocations: Rows) -> Rows:
    return total(allocations, regime.allocation_control, regime.controls)


def _allowed(regime: Regime, flags: dict[str, Any], accounts: Accounts) -> tuple[Rows, Rows]:
    """Each allocation as it was set, and as it is in effect. Both are 0 where none binds."""
    level = flags["level"].now()
    if accounts.known is not None:
        level = jnp.where(np.array(regime.rule)[:, None] == FIXED, level, accounts.known.decided)
    weights = accounts.reference * flags["has_history"] + flags["shares"]
    weights += flags["has_history"] * 1e-25  # so that fleets that took nothing share alike
    per_weight = reciprocal(_by_control(regime, weights))

    def shared(level: Rows) -> Rows:
        whole = total(level * flags["applies"], regime.section_control, regime.controls)
        return weights * take(whole * per_weight, regime.allocation_control)

    return shared(level + 0 * accounts.slip), shared(level * accounts.slip)


def _owners(regime: Regime) -> Index:
    """The fleet of each row of `_demands`."""
    return (*regime.allocation_fleet, *regime.limited)


def _members(group: Index, count: int) -> np.ndarray:
    """By rank and group: its rows, and then one past the last."""
    own = [[row for row, x in enumerate(group) if x == name] for name in range(count)]
    ranks = max(map(len, own))
    return np.array([rows + [len(group)] * (ranks - len(rows)) for rows in own], int).T


def _choosers(regime: Regime) -> Index:
    """The fleets under a quota that have a mix to change. For any other, to avoid is to stop."""
    return tuple(x for x in sorted({*regime.allocation_fleet}) if regime.use_fleet.count(x) > 1)


def _of_choosers(regime: Regime, group: Index) -> np.ndarray:
    table = _members(group, regime.fleets)[:, _choosers(regime)]
    return table[(table < len(group)).any(1)]


def _gathered(values: Rows, table: np.ndarray, padding: float = 0.0) -> Array:
    padded = jnp.concatenate([values, jnp.full_like(values[:1], padding)])
    return take(padded, tuple(table.ravel().tolist())).reshape(*table.shape, -1)


def _scaled(regime: Regime, trips: Rows, factor: Rows) -> Rows:
    """Each fleet's fishing trips, times its factor."""
    return trips * _gathered(factor, np.array(regime.use_fleet), 1.0)


def _share(left: Rows, wanted: Rows) -> Rows:
    """Of what is wanted, up to 1."""
    return jnp.where(wanted > left, left / jnp.where(wanted > left, wanted, 1), 1)


def _limited_trips(regime: Regime, trips: Rows) -> Rows:
    return take(total(trips, regime.use_fleet, regime.fleets), regime.limited)


def _within_limits(regime: Regime, trips: Rows, left: Rows) -> Rows:
    if not regime.limited:
        return trips
    cut = 1 - _share(left, _limited_trips(regime, trips))
    return _scaled(regime, trips, 1 - total(cut, regime.limited, regime.fleets))


def _other_catch(layout: Layout, flags: dict[str, Any], other: Rows, left: Rows) -> Rows:
    """A stock with no fleets loses its whole quota, by the season of its other catch."""
    regime = layout.managed
    usual = take(other, regime.quota_stock)
    capped = usual if regime.at_quota == "discard" else jnp.minimum(usual, left)
    taken = jnp.where(flags["season"] >= 0, left * flags["season"], capped)
    return other + total(taken - usual, regime.quota_stock, layout.stocks)


def _caught(regime: Regime, trips: Rows, per_trip: Rows) -> Rows:
    by_link = take(trips, regime.link_use) * take(per_trip, regime.link_pair)
    return total(by_link, regime.link_allocation, regime.of_fleets)


def _demands(regime: Regime, trips: Rows, per_trip: Rows) -> Rows:
    """What these trips take of the fleets' quotas, and then of their limits."""
    return jnp.concatenate([_caught(regime, trips, per_trip), _limited_trips(regime, trips)])


def _kept(
    managed: ManagedStep, per_trip: Rows, left: Rows, trips_left: Rows, prices: Array | None
) -> tuple[Rows, Array | None]:
    """The trips that keep to what is left of the quotas and limits, and the quotas' prices."""
    layout, now, accounts, (trips, *_) = managed
    regime = layout.managed
    if prices is not None:
        paced = left * _pace(managed, per_trip, left, trips_left)
        room = jnp.concatenate([paced, trips_left])
        trips, prices = _avoiding(layout, now, trips, per_trip, room, prices)
    table = _members(regime.allocation_fleet, regime.fleets)
    caught = _caught(regime, trips, per_trip)
    if regime.at_quota in ("last", "max"):
        counts, filling = (caught > 0) & (left < _AMPLE), _share(left, caught)
        if regime.at_quota == "max":
            rest = caught
            if accounts.usual is not None:
                present = _demands(regime, trips, per_trip)
                rest = _foreseen(regime, now, accounts.usual, present, _MOST_CHANGE)[0].sum(0)
            needed = _MOST_EFFORT * _share(left, _MOST_EFFORT * rest)
            filling = jnp.where(needed > 1, needed, filling)
        most = _gathered(jnp.where(counts, filling, -1), table, -1).max(0)
        factor = jnp.where(most < 0, 1, most)
    else:
        factor = _gathered(_share(left, caught), table, 1).min(0)
    return _within_limits(regime, _scaled(regime, trips, factor), trips_left), prices


def _pace(managed: ManagedStep, per_trip: Rows, left: Rows, trips_left: Rows) -> Any:
    """This step's share of the usual catch in the rest of the year, which is foreseen from last
    year's. A quota needs no pacing if it would last at last year's catches, or until the fleet's
    limit stops it."""
    layout, now, accounts, (trips, *_) = managed
    regime = layout.managed
    if accounts.usual is None:
        return 1.0
    present = _demands(regime, trips, per_trip)
    foreseen = partial(_foreseen, regime, now, accounts.usual, present)
    catches, efforts = foreseen(1)
    if regime.limited:
        room = jnp.maximum(trips_left - (jnp.cumsum(efforts, 0) - efforts), 0)
        cut = total(jnp.moveaxis(1 - _share(room, efforts), 1, 0), regime.limited, regime.fleets)
        catches = catches * (1 - jnp.moveaxis(take(cut, regime.allocation_fleet), 0, 1))
    pace = _share(present[: regime.of_fleets], foreseen(_MOST_CHANGE)[0].sum(0))
    return jnp.where(catches.sum(0) <= left, 1, pace)


def _foreseen(
    regime: Regime, now: Conditions, usual: Array, present: Rows, most_rise: float
) -> list[Array]:
    """The usual catches and limited trips, by step from this one to the year's end. They are last
    year's, changed as this step's have."""
    change = jnp.clip(present * reciprocal(usual[0]), 1 / _MOST_CHANGE, most_rise)
    later = jnp.where(now.is_first_year, present, usual * jnp.where(usual[0] > 0, change, 1))
    later = jnp.where(now.management["is_later"][..., None], later, 0)
    return jnp.split(jnp.concatenate([present[None], later[1:]]), [regime.of_fleets], 1)


def _avoiding(
    layout: Layout, now: Conditions, trips: Rows, per_trip: Rows, room: Rows, prices: Array
) -> tuple[Rows, Array]:
    """A limit is one more quota, of which each trip takes 1."""
    regime = layout.managed
    uses, quotas = (_of_choosers(regime, x) for x in (regime.use_fleet, _owners(regime)))
    links = zip(regime.link_use, regime.link_allocation, regime.link_pair, strict=True)
    per_trip = jnp.concatenate([per_trip, jnp.ones_like(per_trip[:1])])
    pair_of = np.full((len(trips) + 1, len(room) + 1), len(per_trip))
    pair_of[:-1, regime.of_fleets : -1] = len(per_trip) - 1
    for use, allocation, pair in links:
        pair_of[use, allocation] = pair
    nesting = jnp.zeros((uses.shape[1], 1), trips.dtype)
    if now.nesting is not None:
        nesting = take(now.nesting.now(), _choosers(regime))
    rates = _gathered(per_trip, pair_of[uses[:, None], quotas])
    given = (_gathered(trips, uses), rates, _gathered(room, quotas, _AMPLE), nesting, prices)
    moved, prices = avoiding(*given)
    moved = total(moved.reshape(uses.size, -1), tuple(uses.ravel().tolist()), len(trips))
    return jnp.where(np.isin(range(len(trips)), uses)[:, None], moved, trips), prices


def _with_rest_outside(layout: Layout, usual: Rows, trips: Rows) -> Rows:
    """Trips that are not made go to the fleet's outside occupations, if it has any."""
    regime = layout.managed
    options = zip(layout.option_strategy, regime.use_fleet, strict=False)
    owner = [own if fleet == regime.fleets else regime.fleets for own, fleet in options]
    if set(owner) <= {regime.fleets}:
        return trips
    outside = (*owner, *[regime.fleets] * len(regime.imposed))
    freed = total(usual - trips, regime.use_fleet, regime.fleets)
    factor = jnp.maximum(freed * reciprocal(total(usual, outside, regime.fleets)), -1)
    return trips + usual * _gathered(factor, np.array(outside))
