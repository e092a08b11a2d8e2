"""One step of the model (chapter 3 of the thesis), for tactics j and stocks k:

    choice    shares, from last step's and last year's revenues: see `choice`
    effort    f[j] = Σ units · trips_per_year/M · share + imposed effort
    biomass   dB/dt = (r/M) B (1 − B/K) − Σ q f (B − αK): see `biomass`
    catch     per trip, c[j, k] = q max(B − αK, 0), at the step's mean or last B
    revenue   per trip, Σ price · c − cost
    strata    the sums of f and of f c over their tactics

Where a stock's catch is known, it loses that in place of Σ q f (B − αK): see `biomass`. A
deviation d multiplies it by exp(d) over its year, by exp(d/2M) before and after each step. Quotas
and limits may cut the efforts: see `quotas`. They leave the shares, which are habits, alone.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lsjax._engine import choice, quotas
from lsjax._engine.arrays import Rows, materialised, take, total
from lsjax._engine.biomass import end_and_mean, growth_per_head, with_removal
from lsjax._engine.elementary import quotient, reciprocal, rounded
from lsjax._engine.fishery import Conditions, Layout


class State(NamedTuple):
    """What a step hands to the next. The revenues of a year ago travel apart."""

    biomass: Float[Array, "stocks lanes"]
    shares: Float[Array, "options lanes"]
    revenue: Float[Array, "tactics lanes"]
    earlier_revenue: Float[Array, "tactics lanes"] | None
    """The revenue of two steps ago, which only the linear rule reads."""
    accounts: quotas.Accounts | None = None


class Shocks(NamedTuple):
    """Process noise: normal draws, already multiplied by their standard deviations."""

    biomass: Float[Array, "*time stocks lanes"] | None = None
    choice: Float[Array, "*time options lanes"] | None = None
    rules: Float[Array, "*time 2 rows lanes"] | None = None
    """Standard normal, for the errors of observation and of implementation: see `Regime.draw`."""
    deviations: Float[Array, "*time stocks lanes"] | None = None
    """The process errors of a run at equilibrium, whose years the model's own do not cover."""


class Outcome(NamedTuple):
    """What happened in a step. The compiler drops whatever the caller does not use."""

    biomass: Float[Array, "*time stocks lanes"]
    mean_biomass: Float[Array, "*time stocks lanes"]
    shares: Float[Array, "*time options lanes"]
    option_effort: Float[Array, "*time options lanes"]
    tactic_effort: Float[Array, "*time tactics lanes"]
    revenue_per_trip: Float[Array, "*time tactics lanes"]
    catch_per_trip: Float[Array, "*time pairs lanes"]
    stratum_effort: Float[Array, "*time strata lanes"]
    landing_catch: Float[Array, "*time landings lanes"]
    stock_catch: Float[Array, "*time stocks lanes"]
    strategy_revenue: Float[Array, "*time strategies lanes"]
    seen_effort: Float[Array, "*time strata lanes"]
    seen_catch: Float[Array, "*time landings lanes"]
    """A stratum's effort and catch, where an index counts as one trip that takes nothing."""
    outside_catch: Float[Array, "*time stocks lanes"]
    """What a stock lost to fishing, less `stock_catch`."""
    shortfall: Float[Array, "*time stocks lanes"]
    """The known or other catch that a stock could not supply."""
    option_revenue: Float[Array, "*time options lanes"]
    allowed: Float[Array, "*time allocations lanes"]
    taken: Float[Array, "*time allocations lanes"]
    over_quota: Float[Array, "*time allocations lanes"]
    in_effect: Float[Array, "*time allocations lanes"]
    """The year's allocation, what was taken of it, the excess, and the allocation after its error
    of implementation. An allocation is only given in its year's last step, as it then stands."""


NO_SHOCKS = Shocks()


def step(
    layout: Layout,
    now: Conditions,
    state: State,
    revenue_a_year_ago: Rows,
    smoothing: Array | None = None,
    shocks: Shocks = NO_SHOCKS,
) -> tuple[State, Outcome]:
    """`smoothing` rounds the corner of max(B − αK, 0), as a share of K. 0 or None is exact."""
    shares, option_effort = _choose(layout, now, state, revenue_a_year_ago, shocks.choice)
    imposed = None if now.effort is None else jnp.where(now.open, now.effort.now(), 0)
    fish = partial(_fish, layout, now, state.biomass, smoothing)
    accounts, managed, plan, other = state.accounts, None, None, None
    if accounts is None:
        effort = total(option_effort, layout.option_tactic, layout.tactics)
        effort = effort if imposed is None else effort + imposed
    else:
        accounts = quotas.opened(layout.managed, now, accounts, state.biomass, shocks.rules)
        usual = _usual(layout, now, state, option_effort, imposed)
        managed = quotas.ManagedStep(layout, now, accounts, usual)
        plan, accounts = quotas.planned(
            managed,
            _unfished(layout, now, state.biomass),
            lambda plan: fish(_efforts(layout, plan.trips, imposed), plan.other)[-1],
        )
        effort, other = _efforts(layout, plan.trips, imposed), plan.other
        option_effort = plan.trips[: len(option_effort)]
        managed = managed._replace(accounts=accounts)
    end, mean, removed, shortfall, catch_per_trip = fish(effort, other)
    capacity, pair_effort = now.capacity.now(), take(effort, layout.pair_tactic)
    takings = total(now.price.now() * catch_per_trip, layout.pair_tactic, layout.tactics)
    revenue = kept = takings - now.cost.now()

    biomass = end * capacity
    if shocks.biomass is not None:
        biomass = biomass * jnp.maximum(1 + shocks.biomass, 0)
    earlier = state.earlier_revenue
    if earlier is not None:
        earlier = jnp.where(now.is_first_step, revenue, state.revenue)
    catch = catch_per_trip * pair_effort
    earned = option_effort * take(revenue, layout.option_tactic)
    stock_catch = total(catch, layout.pair_stock, layout.stocks)
    if now.is_known is not None:
        removed = removed - jnp.where(now.is_known, stock_catch, 0)

    def by_stratum(effort: Rows, catch: Rows) -> tuple[Rows, Rows]:
        efforts = total(effort, layout.tactic_stratum, layout.strata)
        return efforts, total(catch, layout.pair_landing, len(layout.landing_stratum))

    real = seen = by_stratum(effort, catch)
    if now.sampled is not None:
        trips = effort + now.sampled
        seen = by_stratum(trips, catch_per_trip * take(trips, layout.pair_tactic))
    allowed = in_effect = taken = over = biomass[:0]
    if managed is not None and plan is not None:
        accounts, taken, over, lost = quotas.settled(managed, plan, catch_per_trip, removed, seen)
        allowed, in_effect = (x * now.management["closes"] for x in plan[2:])
        earned = earned - lost[: len(earned)]
        kept = revenue - _efforts(layout, lost, None) * reciprocal(effort)
    return State(biomass, shares, revenue, earlier, accounts), Outcome(
        biomass=biomass,
        mean_biomass=mean * capacity,
        shares=shares,
        option_effort=option_effort,
        tactic_effort=effort,
        revenue_per_trip=kept,
        catch_per_trip=catch_per_trip,
        stratum_effort=real[0],
        landing_catch=real[1],
        stock_catch=stock_catch,
        strategy_revenue=total(earned, layout.option_strategy, layout.strategies),
        seen_effort=seen[0],
        seen_catch=seen[1],
        outside_catch=removed,
        shortfall=shortfall,
        option_revenue=earned,
        allowed=allowed,
        taken=taken,
        over_quota=over,
        in_effect=in_effect,
    )


def _fish(
    layout: Layout,
    now: Conditions,
    biomass: Rows,
    smoothing: Array | None,
    effort: Rows,
    other: Rows | None,
) -> tuple[Rows, ...]:
    """As `_fished`, and each pair's catch per trip. `other` stands for the step's other catch."""
    capacity, inaccessible = now.capacity.now(), now.inaccessible.now()
    catchability, pair_effort = now.catchability.now(), take(effort, layout.pair_tactic)
    start = first = quotient(biomass, capacity)
    if now.deviations is not None:
        drift = jnp.exp(now.deviations.now() / (2 * layout.periods))
        start = start * drift
    reached = take(start, layout.pair_stock) > inaccessible
    fishing = materialised(jnp.where(reached, catchability * pair_effort, 0))
    by_stock = partial(total, index=layout.pair_stock, count=layout.stocks)
    mortality, spared = by_stock(fishing), by_stock(fishing * inaccessible)
    end, mean, removed, shortfall = _fished(layout, now, start, mortality, spared, other)
    if now.deviations is not None:
        end = end * drift

    fished = take(mean if layout.catch_biomass == "mean" else end, layout.pair_stock)
    if now.moment is not None:
        course = (take(x, layout.pair_stock) for x in (first, mean, end))
        fished = jnp.where(now.moment < 0, fished, _at_moment(now.moment, *course))
    above = materialised(fished - inaccessible)
    # A stock below αK has no gradient to come back by, unless the corner is rounded.
    accessible = jnp.maximum(above, 0) if smoothing is None else rounded(above, smoothing)
    catch_per_trip = materialised(catchability * (accessible * take(capacity, layout.pair_stock)))
    return end, mean, removed, shortfall, catch_per_trip


def _usual(
    layout: Layout, now: Conditions, state: State, trips: Rows, imposed: Rows | None
) -> quotas.Fishing:
    """What the fleets would fish without quotas, from the trips of each option."""
    assert state.accounts is not None
    zeros, none = jnp.zeros_like(state.revenue), jnp.zeros_like(state.accounts.used)
    of_tactics = take(zeros if imposed is None else zeros + imposed, layout.managed.imposed)
    other = 0 if now.other_catch is None else now.other_catch.now() / layout.periods
    trips = jnp.concatenate([trips, of_tactics])
    return quotas.Fishing(trips, jnp.zeros_like(state.biomass) + other, none, none)


def _unfished(layout: Layout, now: Conditions, biomass: Rows) -> Rows:
    """No less than each pair's catch per trip at the step's end, were nobody to fish."""
    capacity, growth = now.capacity.now(), now.growth.now()
    rise = growth * (1 - biomass / capacity)
    if now.shape is not None:
        log_share = jnp.log(jnp.maximum(biomass / capacity, 1e-6))
        rise = growth_per_head(log_share, growth, now.shape.now())
    rise = jnp.maximum(rise, 0) + (0 if now.deviations is None else jnp.abs(now.deviations.now()))
    most = take(biomass * jnp.exp(rise / layout.periods), layout.pair_stock)
    spared = now.inaccessible.now() * take(capacity, layout.pair_stock)
    return now.catchability.now() * jnp.maximum(most - spared, 0)


def _efforts(layout: Layout, uses: Rows, imposed: Rows | None) -> Rows:
    """By tactic, with the imposed effort of those that are no fleet."""
    effort = total(uses, (*layout.option_tactic, *layout.managed.imposed), layout.tactics)
    is_fleet = np.isin(range(layout.tactics), layout.managed.imposed)[:, None]
    return effort if imposed is None else effort + jnp.where(is_fleet, 0, imposed)


def _fished(
    layout: Layout, now: Conditions, start: Rows, fishing: Rows, spared: Rows, other: Rows | None
) -> tuple[Rows, Rows, Rows, Rows]:
    """The last and the mean share of capacity, the weight removed as given, and the shortfall."""
    growth = now.growth.now() / layout.periods
    shape, none = None if now.shape is None else now.shape.now(), jnp.zeros_like(start)
    if now.other_catch is None or now.is_known is None or now.known_catch is None:
        if shape is None:
            end, mean = end_and_mean(start, growth, fishing, spared)
        else:
            end, mean, _ = with_removal(start, growth, fishing, spared, none, layout.periods, shape)
        return end, mean, none, none
    capacity = now.capacity.now()
    other = now.other_catch.now() / layout.periods if other is None else other
    wanted = jnp.where(now.is_known, now.known_catch, other)
    fishing, spared = (jnp.where(now.is_known, 0, x) for x in (fishing, spared))
    share = wanted / capacity
    end, mean, short = with_removal(start, growth, fishing, spared, share, layout.periods, shape)
    return end, mean, wanted - short * capacity, short * capacity


def _at_moment(moment: Array, start: Rows, mean: Rows, end: Rows) -> Rows:
    """On the parabola that has these ends and this mean."""
    return start + moment * (end - start + 3 * (1 - moment) * (2 * mean - start - end))


def landing_cpue(layout: Layout, stratum_effort: Rows, landing_catch: Rows) -> Rows:
    """CPUE as a survey sees it, and 0 without effort."""
    return landing_catch * take(reciprocal(stratum_effort), layout.landing_stratum)


def _choose(
    layout: Layout, now: Conditions, state: State, revenue_a_year_ago: Rows, normal: Rows | None
) -> tuple[Rows, Rows]:
    """Each option's share and trips."""
    if now.units is None or now.trips_per_year is None:
        return state.shares, state.shares
    older = state.earlier_revenue
    if older is None:
        older = jnp.where(now.is_first_year, state.revenue, revenue_a_year_ago)
    shares = choice.RULES[layout.choice](layout, now, state.shares, state.revenue, older)
    shares = jnp.where(now.is_first_step, state.shares, shares)
    trips = now.units.now() * (now.trips_per_year.now() / layout.periods)
    realised = shares if normal is None else choice.drawn(layout, now, shares, trips, normal)
    return shares, realised * take(trips, layout.option_strategy)
