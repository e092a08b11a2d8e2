"""Checks of whether a fit's search and its state of the stocks can be believed."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from lsjax._fitting.jacobian import derived_labels
from lsjax._fitting.lineages import starts_of
from lsjax._fitting.normal import prior_rows
from lsjax._inference.linear import Linearised
from lsjax._inference.solution import Solution
from lsjax._support.mistakes import listed

_REPEATED, _REPEATED_SHARE = 3, 0.1
_CATCH_WITHIN, _MOST_CUT = 0.15, 0.001
_NOTABLE_TREND, _NOTABLE_CONFLICT = math.log(1.3), math.log(1.5)
_FEWEST_SHARED_YEARS, _LEAST_SHARE_OF_CATCH, _SIGNIFICANCE = 6, 0.02, 0.01
_MOST_FROM_PRIORS = 0.4
_WIDEST_STATUS = 2.5


class Check(NamedTuple):
    check: str
    status: str
    finding: str
    advice: str = ""
    of_status: bool = True
    """False if it bears on residuals or on other parameters, and not on how the stocks stand."""


def repeated(solution: Solution) -> Check:
    """Only separate searches count: a round's children are copies of their parents."""
    problem, best, later = solution.problem, solution.best, solution.later
    margin, merit = problem.resolution(best["objective"]), "objective"
    if solution.is_reweighted:
        merit, later = "laplace", later[later["step"] == "polish"]
    ends = later.groupby("lineage")[merit].min()
    met: list[range] = []
    for own in sorted(
        map(starts_of, ends.index[ends <= best[merit] + margin]), key=lambda x: x.stop
    ):
        met += [own] if not met or own.start >= met[-1].stop else []
    count = len(solution.rows)
    alone = int((solution.rows["objective"] <= best["objective"] + margin).sum())
    alone = 0 if merit == "laplace" else alone  # the starts had other weights
    if len(met) > 1:
        return Check("best_repeated", "pass", f"{len(met)} separate searches met at the best fit.")
    if alone >= max(_REPEATED, _REPEATED_SHARE * count):
        return Check("best_repeated", "pass", f"{alone} of {count} starts reached the best fit.")
    if len(ends) > 1:
        gap = ends.nsmallest(2).iloc[1] - best[merit]
        finding = (
            f"A better fit may exist: one of {len(ends)} separate searches reached this one, and "
            f"the next ended {gap:.3g} above."
        )
        advice = "Run the same `lsjax fit` with twice the --starts."
    else:
        cause = f"{alone} of {count} starts reached this one" if count > 1 else "one start was run"
        finding = f"A better fit may exist: {cause}."
        advice = "Run the same `lsjax fit` with rounds, from more --starts."
    return Check("best_repeated", "warn" if max(len(ends), alone) > 1 else "fail", finding, advice)


def total_catch(account: pd.DataFrame) -> Check:
    faults = []
    if far := account[(account["ratio"] - 1).abs() > _CATCH_WITHIN].to_dict("records"):
        shares = listed(f"{row['ratio']:.0%} of {row['stock']}" for row in far)
        faults.append(f"Of the observed catch, the fitted fleets would take {shares}.")
    if cut := account[account["not_supplied"] > _MOST_CUT * account["removed"]].to_dict("records"):
        amounts = listed(f"{row['not_supplied']:.4g} of {row['stock']}" for row in cut)
        faults.append(f"The stocks could not supply {amounts}, which was cut.")
    if not faults:
        return Check("total_catch", "pass", "Fitted and observed total catches agree.")
    advice = (
        "A stock's size and its forecasts are then off too. Check the units and the bounds. In "
        '[fit], criterion = "deviance" aims at the total and known_catch = true removes it.'
    )
    return Check("total_catch", "warn", " ".join(faults), advice)


def rate_checks(solution: Solution) -> list[Check]:
    """Whether catch per trip can be taken to follow the stock."""
    rates = _yearly_rates(solution)
    return [_catchability_trend(solution, rates), _conflicts(rates)]


def _catchability_trend(solution: Solution, rates: pd.DataFrame) -> Check:
    """Compares the range of the catchability that the strata share with that of the biomass."""
    spec, found = solution.spec, []
    biomass = np.log(np.maximum(solution.outcome.mean_biomass.mean(1)[..., 0], 1e-300))
    for k, stock in enumerate(spec.structure.stocks):
        curves = {}
        for tactic, stratum in spec.structure.stratum_of.items():
            node = spec.quantities.get(f"tactics.{tactic}.catches.{stock}.catchability")
            if node is not None and (stock, stratum) in rates:
                yearly = np.broadcast_to(node.values().mean(1), spec.clock.years.shape)
                own = pd.Series(yearly, spec.clock.years)[rates[stock, stratum].dropna().index]
                curves[tactic] = np.log(own[own > 0])
        if curves:
            # By changes from year to year, since strata come and go.
            shared = pd.DataFrame(curves).sort_index().diff().mean(axis=1).fillna(0).cumsum()
            change = np.ptp(shared.rolling(3, min_periods=1).mean()) if len(shared) else 0.0
            of_stock = np.ptp(biomass[shared.index - spec.clock.years[0], k]) if len(shared) else 0
            if change > max(_NOTABLE_TREND, of_stock / 2):
                found.append(
                    f"{stock} ({math.exp(change):.1f}-fold, against {math.exp(of_stock):.1f})"
                )
    if not found:
        return Check("catchability_trend", "pass", "No catchability trend stands in for a stock.")
    finding = f"Catchability, more than the stock, may explain catch per trip: {listed(found)}."
    advice = "Catches cannot tell the two apart. Keep a trend only if you know it from elsewhere."
    return Check("catchability_trend", "warn", finding, advice)


def _conflicts(rates: pd.DataFrame) -> Check:
    """Two series conflict if their ratio has a trend or step, or they move oppositely."""
    rates, found = np.log(rates.where(rates > 0)), []
    pairs = [(a, b) for a, b in combinations(rates.columns, 2) if a[0] == b[0]]
    for one, other in pairs:
        both = rates[[one, other]].dropna()
        if len(both) < _FEWEST_SHARED_YEARS or not both.std().min() > 1e-9:
            continue
        trend = scipy.stats.linregress(both.index, both[one] - both[other])
        change, level = abs(trend.slope) * np.ptp(both.index), _SIGNIFICANCE / len(pairs) ** 0.5
        opposed = scipy.stats.pearsonr(both[one], both[other], alternative="less").pvalue < level
        trending = change > _NOTABLE_CONFLICT and trend.pvalue < level
        if opposed or trending or _has_step((both[one] - both[other]).to_numpy(), level):
            found.append((change, f"{one[1]} and {other[1]} on {one[0]}"))
    if not found:
        return Check("indices_agree", "pass", "No two series of a stock conflict.")
    finding = (
        f"Trends of catch per trip conflict: {listed([x for _, x in sorted(found)[::-1]], 2)}."
    )
    advice = "They cannot both follow the stock. Fit with each at a weight of 0, and report both."
    return Check("indices_agree", "warn", finding, advice)


def _has_step(gaps: np.ndarray, level: float) -> bool:
    """By a t test at each date, with the level shared among the dates."""
    splits = [np.split(gaps, [date]) for date in range(2, len(gaps) - 1)]
    return any(
        abs(before.mean() - after.mean()) > _NOTABLE_CONFLICT
        and scipy.stats.ttest_ind(before, after).pvalue < level / len(splits)
        for before, after in splits
    )


def _yearly_rates(solution: Solution) -> pd.DataFrame:
    """Observed catch per trip by year, for each stock and stratum that has a say in the stock."""
    points, weights = solution.problem.data.points, solution.spec.plan.weights
    own = points[(points["stock"] != "") & (points["series"].map(weights) > 0)]
    trips = own["effort"].fillna(1)
    sums = own.assign(catch=own["value"] * trips, trips=trips).groupby(["year", "stock", "stratum"])
    rates = (sums["catch"].sum() / sums["trips"].sum()).unstack(["stock", "stratum"])
    landed = (own["value"] * own["effort"]).groupby([own["stock"], own["stratum"]]).sum(min_count=1)
    minor = landed / landed.groupby("stock").transform("sum") < _LEAST_SHARE_OF_CATCH
    return rates.drop(columns=minor.index[minor]).sort_index(axis=1)


def priors(solution: Solution, linear: Linearised) -> Check:
    """With C the covariance, d a quantity's slopes and P the priors' rows, the share of its
    variance dᵀCd that comes from the priors is |P C d|²/dᵀCd."""
    problem, labels = solution.problem, derived_labels(solution.problem)
    last = (labels["year"] == problem.spec.clock.end) & labels["quantity"].isin(
        ["depletion", "msy"]
    )
    root = linear.inverse_root
    moved = root.T @ linear.derived_slopes[last].T
    rows = prior_rows(problem, solution.values)[0]
    shares = np.square(rows @ root @ moved) / np.maximum(np.square(moved).sum(0), 1e-300)
    found = [
        f"{quantity} of {stock} ({own.sum():.0%}, most from "
        f"{problem.names[problem.objective.priors.places[own.argmax()]]})"
        for (quantity, _, stock), own in zip(labels[last].to_numpy(), shares.T, strict=True)
        if own.sum() > _MOST_FROM_PRIORS
    ]
    if not found:
        return Check("status_from_data", "pass", "No prior sets a stock's depletion or MSY.")
    finding = f"Priors, as much as the data, set the {listed(found, 2)}."
    advice = "Say so, put in what you know, and fit again with other priors to see what moves."
    return Check("status_from_data", "warn", finding, advice)


def status_known(status: pd.DataFrame) -> Check:
    last = status[status["year"] == status["year"].max()]
    widths = [last[f"{name}_high"] / last[f"{name}_low"] for name in ("b_over_bmsy", "msy")]
    if vague := last.loc[~(np.maximum(*widths) < _WIDEST_STATUS), "stock"].tolist():
        finding = (
            f"The data do not settle the state of {listed(vague)}: B/Bmsy or MSY has no interval, "
            f"or one wider than a factor of {_WIDEST_STATUS:g}."
        )
        advice = "Quote the interval and not the estimate. A longer series or a survey would help."
        return Check("status_known", "warn", finding, advice)
    finding = f"B/Bmsy and MSY of every stock are known within a factor of {_WIDEST_STATUS:g}."
    return Check("status_known", "pass", finding)
