"""Checks of whether a fit's search and its state of the stocks can be believed."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from lsjax._fitting.derived import DERIVED
from lsjax._fitting.populations import starts_of
from lsjax._fitting.priors import named_priors
from lsjax._fitting.search import TOLERANCE_PER_PARAMETER
from lsjax._inference.linear import Linearised
from lsjax._inference.solution import Solution
from lsjax._inference.stock_status import spans
from lsjax._support.mistakes import listed

_REPEATED, _REPEATED_SHARE = 3, 0.1
_CATCH_WITHIN, _MOST_CUT = 0.15, 0.001
_MOST_FROM_PRIORS = 0.4
_WIDEST_STATUS = 2.5
_OF_STATUS = ("depletion", "msy")


class Check(NamedTuple):
    check: str
    status: str
    finding: str
    advice: str = ""
    of_status: bool = True
    """False if it bears on residuals or on other parameters, and not on how the stocks stand."""


def repeated(solution: Solution) -> Check:
    """Only separate searches count: a round's offspring are copies of their parents."""
    problem, best, later = solution.problem, solution.best, solution.later
    # Searches of many parameters stop further from their optimum than the least gain that matters.
    unresolved = TOLERANCE_PER_PARAMETER * problem.structural * best["objective"]
    margin, merit = max(problem.resolution(best["objective"]), unresolved), "objective"
    if solution.is_reweighted:
        later, merit = later[later["step"] == "polish"].dropna(subset="laplace"), "laplace"
    merits = later[merit]
    if solution.is_reweighted and (merits > best[merit] + margin).any():
        # With many points the last digits of the errors move `laplace` by more than the margin,
        # so the same objective under the best fit's errors counts too.
        lowest, *others = problem.objective_at(
            np.vstack([solution.values, problem.values_in(later)])
        )
        merits = merits.mask(np.abs(np.array(others) - lowest) <= margin, best[merit])
    ends = merits.groupby(later["lineage"]).min()
    met: list[range] = []
    at_best = map(starts_of, ends.index[ends <= best[merit] + margin])
    for starts in sorted(at_best, key=lambda x: x.stop):
        met += [starts] if not met or starts.start >= met[-1].stop else []
    count = len(solution.rows)
    alone = int((solution.rows["objective"] <= best["objective"] + margin).sum())
    alone = 0 if solution.is_reweighted else alone  # the starts had other weights
    if len(met) > 1:
        return Check("best_repeated", "pass", f"{len(met)} separate searches met at the best fit.")
    if alone >= max(_REPEATED, _REPEATED_SHARE * count):
        return Check("best_repeated", "pass", f"{alone} of {count} starts reached the best fit.")
    if len(ends) > 1:
        gap = ends.nsmallest(2).iloc[1] - best[merit]
        cause = f"one of {len(ends)} separate searches reached this one"
        cause += f", and the next ended {gap:.3g} above"
        advice = "Run the same `lsjax fit` with twice the --starts."
    else:
        cause = f"{alone} of {count} starts reached this one" if count > 1 else "one start was run"
        advice = "Run the same `lsjax fit` with rounds, from more --starts."
    finding = f"A better fit may exist: {cause}."
    return Check("best_repeated", "warn" if max(len(ends), alone) > 1 else "fail", finding, advice)


def total_catch(account: pd.DataFrame) -> Check:
    faults, rows = [], account.to_dict("records")
    if far := [row for row in rows if abs(row["ratio"] - 1) > _CATCH_WITHIN]:
        shares = listed(f"{row['ratio']:.0%} of {row['stock']}" for row in far)
        faults.append(f"Of the observed catch, the fitted fleets would take {shares}.")
    if cut := [row for row in rows if row["not_supplied"] > _MOST_CUT * row["removed"]]:
        amounts = listed(f"{row['not_supplied']:.4g} of {row['stock']}" for row in cut)
        faults.append(f"The stocks could not supply {amounts}, which was cut.")
    if not faults:
        return Check("total_catch", "pass", "Fitted and observed total catches agree.")
    advice = (
        "A stock's size and its forecasts are then off too. Check the units and the bounds. In "
        '[fit], criterion = "deviance" aims at the total and known_catch = true removes it.'
    )
    return Check("total_catch", "warn", " ".join(faults), advice)


def priors(solution: Solution, linear: Linearised) -> Check:
    spec = solution.problem.spec
    stocks = [stock for stock in spec.structure.stocks if stock not in spec.plan.anchored]
    last = np.zeros((len(DERIVED), spec.clock.end - spec.clock.start + 1, spec.layout.stocks), bool)
    last[np.isin(DERIVED, _OF_STATUS), -1] = np.isin(spec.structure.stocks, stocks)
    names = list(named_priors(spec, solution.problem.places))
    shares = linear.from_priors(last.ravel())
    found = [
        f"{quantity} of {stock} ({share.sum():.0%}, most from {names[share.argmax()]})"
        for (quantity, stock), share in zip(product(_OF_STATUS, stocks), shares.T, strict=True)
        if share.sum() > _MOST_FROM_PRIORS
    ]
    if not found:
        return Check("status_from_data", "pass", "No prior sets a stock's depletion or MSY.")
    finding = f"Priors, as much as the data, set the {listed(found, 2)}."
    advice = "Say so, put in what you know, and fit again with other priors to see what moves."
    return Check("status_from_data", "warn", finding, advice)


def status_known(solution: Solution, status: pd.DataFrame) -> Check:
    """Before any error of the model. A wide interval of B/Bmsy still settles the state if it lies
    on one side of 1."""
    is_last = (status["year"] == status["year"].max()).to_numpy()
    stocks, ratio = (status[name].to_numpy()[is_last] for name in ("stock", "b_over_bmsy"))
    of_ratio, of_msy = spans(solution)[["b_over_bmsy", "msy"]].to_numpy()[is_last].T
    with np.errstate(divide="ignore"):
        known = {"B/Bmsy": of_ratio < np.maximum(_WIDEST_STATUS, np.maximum(ratio, 1 / ratio) ** 2)}
    known["MSY"] = of_msy < _WIDEST_STATUS
    if vague := [f"the {k} of {listed(stocks[~x], 4)}" for k, x in known.items() if not x.all()]:
        within = f"within a factor of {_WIDEST_STATUS:g}"
        finding = f"The data do not settle {', nor '.join(vague)}, {within}."
        advice = "Quote the interval and not the estimate. A longer series or a survey would help."
        return Check("status_known", "warn", finding, advice)
    return Check("status_known", "pass", "The data settle the B/Bmsy and the MSY of every stock.")
