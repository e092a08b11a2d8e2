"""The checks that every report of a fit makes. `diagnose` adds to them."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from lsjax._campaign.chunks import counts
from lsjax._fitting.derived import DERIVED
from lsjax._inference import status_checks
from lsjax._inference.cpue_checks import cpue_checks
from lsjax._inference.solution import Solution, stored_analysis
from lsjax._inference.status_checks import Check
from lsjax._inference.stock_status import catch_account, stock_status
from lsjax._support.files import read_json
from lsjax._support.mistakes import InputError, by_pattern, listed

STATUSES = ("pass", "warn", "fail")

_EMPTIED, _COLLAPSED, _OVERFULL = 0.001, 0.02, 2.0
_UNTOUCHED, _OVERTURNED = 0.001, 3.0
_ERRATIC = 0.5
RIVALS = "rival_assumptions"


def first_checks(solution: Solution, status: pd.DataFrame) -> list[Check]:
    """Those of a report, worst first. A fit too large for intervals goes without theirs."""
    checks = [*plain_checks(solution), _stock_bounds(solution)]
    checks += interval_checks(solution, status) if solution.is_linearised else []
    return worst_first(checks)


def warnings_of(solution: Solution) -> list[str]:
    """A fit's warnings, as notes for a result that rests on it. They include what rival
    assumptions would change, once `diagnose` has tried them."""
    checks = (stored_analysis(solution, "diagnose") or {}).get("checks", [])
    rival = [x["finding"] for x in checks if (x["check"], x["status"]) == (RIVALS, "warn")]
    return [f"Of the fit: {text}" for text in (*rival, *_findings(solution))]


def _findings(solution: Solution) -> list[str]:
    """From the fit's own summary, if that is up to date."""
    with suppress(InputError):
        summary = read_json(solution.folder / "summary.json") if solution.folder else {}
        same = summary.get("parameters") == solution.numbers
        if same and "warnings" in summary:
            return list(summary["warnings"])
    checks = first_checks(solution, stock_status(solution)[0])
    return [check.finding for check in checks if check.status != "pass"]


def plain_checks(solution: Solution) -> list[Check]:
    """Those that need one run of the model and no Jacobian."""
    return [
        inputs(solution),
        *[series_complete(solution)] * solution.problem.spec.plan.known_catch,
        search(solution),
        status_checks.repeated(solution),
        better_than_mean(solution),
        status_checks.total_catch(catch_account(solution)),
        *cpue_checks(solution),
    ]


def interval_checks(solution: Solution, status: pd.DataFrame) -> list[Check]:
    """Those that need the Jacobian, which `status` was made with."""
    return [
        biomass(solution),
        status_checks.status_known(solution, status),
        status_checks.priors(solution, solution.linear),
    ]


def worst_first(checks: Iterable[Check]) -> list[Check]:
    return sorted(checks, key=lambda check: -STATUSES.index(check.status))


def is_of_stock(path: str) -> bool:
    """Whether a parameter is part of a stock's status, and not only of how it is fished."""
    return path.startswith("stocks.") and path.split(".")[2] != "price"


def inputs(solution: Solution) -> Check:
    if found := solution.problem.data.contradictions:
        return Check("inputs_agree", "fail", " ".join(found), "Correct them, and fit again.")
    return Check("inputs_agree", "pass", "The inputs that repeat each other agree.")


def series_complete(solution: Solution) -> Check:
    if found := solution.problem.data.gaps:
        advice = "Add what you know to the table, and write 0 where nothing was caught."
        return Check("series_complete", "warn", " ".join(found), advice)
    return Check("series_complete", "pass", "No catch or effort of any weight is missing.")


def _stock_bounds(solution: Solution) -> Check:
    problem = solution.problem
    sides = zip(problem.names, solution.at_bound, strict=True)
    if held := [name for name, side in sides if side and is_of_stock(name)]:
        finding = f"A bound, not the data, chose {listed(by_pattern(held), 4)}."
        return Check("bounds", "warn", finding, "Widen it, or look for what the model lacks.")
    return Check("bounds", "pass", "No parameter of a stock is at a bound.")


def search(solution: Solution) -> Check:
    starts = counts(solution.rows, solution.requested)
    finding = "{finished} of {requested} starts have ended, and {failed} failed.".format(**starts)
    if starts["finished"] < starts["requested"]:
        return Check("search", "warn", finding, "Run the same `lsjax fit` again to resume.")
    if solution.best["status"] != "converged" and not _met_by_one_that_ended(solution):
        finding = "The best search was still improving when it ran out of evaluations."
        return Check("search", "warn", finding, "Fit again with a larger --max-evaluations.")
    if 2 * starts["failed"] > starts["finished"]:
        return Check("search", "warn", finding, "Narrow the bounds or the spread of the starts.")
    return Check("search", "pass", finding)


def _met_by_one_that_ended(solution: Solution) -> bool:
    """Whether a refinement that converged is as good as the best."""
    later, best = solution.later, solution.best["objective"]
    if solution.is_reweighted or not len(later):
        return False
    ended = later.query("step == 'polish' and status == 'converged'")["objective"]
    return bool((ended <= best + solution.problem.resolution(best)).any())


def better_than_mean(solution: Solution) -> Check:
    scores = [row for row in solution.scores.to_dict("records") if row["weight"] > 0]
    worse = [x["series"] for x in sorted(scores, key=lambda x: -x["score"]) if x["score"] >= 1]
    finding = f"{len(scores) - len(worse)} of {len(scores)} series do better than their mean."
    if not worse:
        return Check("better_than_mean", "pass", finding)
    advice = (
        "Look at their plots. Check their units, free what drives them, or give a weight of 0 to "
        "a series that holds only noise."
    )
    status = "fail" if 2 * len(worse) > len(scores) else "warn"
    finding = f"{len(worse)} of {len(scores)} series do no better than their mean: "
    return Check("better_than_mean", status, f"{finding}{listed(worse, 3)}.", advice)


def erratic(solution: Solution) -> list[str]:
    """The stocks whose deviations outweigh any growth or fishing, so that capacity means little."""
    spec = solution.problem.spec
    paths = (series.path for series in spec.deviations)
    sds = dict(zip(paths, solution.problem.sds.deviations, strict=True))
    fitted = (k for k in spec.structure.stocks if k not in spec.plan.anchored)
    return [k for k in fitted if sds.get(f"stocks.{k}.deviations", 0) > _ERRATIC]


def biomass(solution: Solution) -> Check:
    stocks = np.array(solution.problem.spec.structure.stocks)
    derived = solution.linear.derived.reshape(len(DERIVED), -1, len(stocks))
    depletion, rates = (derived[DERIVED.index(name)] for name in ("depletion", "harvest_rate"))
    lowest, highest, harvest = depletion.min(0), depletion.max(0), np.fmax.reduce(rates)
    faults = {
        f"Biomass falls under {_COLLAPSED:.0%} of its capacity": lowest < _COLLAPSED,
        f"Biomass exceeds {_OVERFULL:g} times its capacity": highest > _OVERFULL,
        f"Fishing never takes {_UNTOUCHED:.1%} in a year": (harvest > 0) & (harvest < _UNTOUCHED),
        f"A year's catch is over {_OVERTURNED:g} times the biomass": harvest > _OVERTURNED,
    }
    found = [f"{why}: {listed(stocks[x])}." for why, x in faults.items() if x.any()]
    if jumping := erratic(solution):
        cause = "CPUE jumps by far more than growth and fishing explain"
        found.append(f"{cause}, so it may not follow the stock: {listed(jumping)}.")
    if not found:
        span = f"{lowest.min():.0%} and {highest.max():.0%}"
        return Check("plausible_biomass", "pass", f"Every stock stays between {span} of capacity.")
    advice = "Compare with a survey. Check units, then bound the capacity or give it a prior."
    status = "fail" if (lowest < _EMPTIED).any() else "warn"
    return Check("plausible_biomass", status, " ".join(found), advice)
