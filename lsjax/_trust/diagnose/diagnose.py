"""One checklist of whether a fit can be trusted."""

from dataclasses import replace
from functools import partial

import pandas as pd

from lsjax._inference import fit_checks
from lsjax._inference.solution import (
    FitSource,
    Solution,
    as_solution,
    store_analysis,
    stored_analysis,
)
from lsjax._inference.status_checks import Check
from lsjax._inference.stock_status import stock_status
from lsjax._report.page import Chapter, Opening
from lsjax._report.result import Result, check_output
from lsjax._support.files import PathLike
from lsjax._support.mistakes import InputError
from lsjax._trust.diagnose import checks, plots, prior_sensitivity
from lsjax._trust.diagnose.slower_checks import SLOWER
from lsjax._trust.identify.identify import identified
from lsjax._trust.residuals.plots import overview
from lsjax._trust.residuals.residuals import examined


class Checklist(Result):
    """A terminal gives the checks that passed one line in all."""

    def _chapter(self, pictures: bool = True) -> Chapter:
        chapter, table = super()._chapter(pictures), self.checks.drop(columns="of_status")
        if pictures:
            return replace(chapter, tables={"checks": table})
        passed = table["status"] == "pass"
        summary = {**chapter.summary, "passed": ", ".join(table.loc[passed, "check"]) or "none"}
        faults = {} if passed.all() else {"checks": table[~passed]}
        return replace(chapter, summary=summary, tables=faults)


def diagnose(fit: FitSource, *, out: PathLike | None = None) -> Result:
    """Check a fit's search, its state of the stocks, its parameters and its residuals.

    A fit by the deviance is refitted under rival priors, and without each index. The latest
    `hindcast`, `bootstrap`, `profile`, `stability` and `track` of this fit are judged too, if they
    have been run.

    Args:
        fit: a fit or its folder.
        out: a folder for the checklist.

    Returns:
        The table `checks`, each with its `status` ("pass", "warn" or "fail"), `finding` and
        `advice`, and `of_status` if it bears on how the stocks stand. Faults of that kind
        come first. `verdict` is the worst status, `unidentified` lists the groups of paths that
        the data cannot tell apart, and `not_run` the slower analyses that are missing.
        `rivals` has the last status under each rival, and `priors` each prior beside its estimate.
    """
    check_output(out, "diagnose")
    solution = as_solution(fit)
    found = fit_checks.plain_checks(solution)
    residuals, unidentified, drawn, more = examined(solution), None, {}, {}
    try:
        identity = identified(solution)
    except InputError as error:
        problem = error.problems[0]
        finding = f"Identifiability and biomass could not be checked: {problem.cause}."
        found.append(Check("identified", "fail", finding, problem.suggestion))
    else:
        unidentified, drawn = identity.unidentified, dict(identity._plots)
        statuses = prior_sensitivity.rival_statuses(solution)
        status = stock_status(solution, always=True)[0]
        found += fit_checks.interval_checks(solution, status)
        if statuses is not None:
            last = status[status["year"] == solution.spec.clock.end]
            found.append(prior_sensitivity.same_side(statuses, last))
            more["rivals"] = statuses
            drawn = {"rivals": partial(plots.rivals, statuses, last), **drawn}
        if len(priors := prior_sensitivity.priors_and_estimates(solution)):
            more["priors"], drawn["priors"] = priors, partial(plots.priors, priors)
        found.append(checks.rival_optima(solution, identity.estimates))
        flat = solution.linear.derived_spread.flat & (identity.derived["value"] > 0)
        found.append(checks.identifiability(solution, identity, bool(flat.any())))
    found.append(checks.bounds(solution, unidentified or []))
    found += checks.residual_checks(solution, residuals)
    if residuals.tested:
        drawn["residuals"] = partial(overview, residuals.series)
    slower, not_run = _slower(solution)
    found = fit_checks.worst_first(found + slower)
    found.sort(key=lambda x: (x.status == "pass", x.status != "pass" and not x.of_status))
    table = pd.DataFrame(found)
    notes = [f"Run these to have them checked too: {', '.join(not_run)}."] if not_run else []
    verdict = max(table["status"], key=fit_checks.STATUSES.index)
    summary = {"verdict": verdict, "unidentified": unidentified, "not_run": not_run}
    title, tables = f"{solution.spec.name}: can the fit be trusted?", {"checks": table, **more}
    opening = Opening(_sentences(found))
    result = Checklist("diagnose", title, summary, tables, ["checks"], drawn, notes, opening)
    return store_analysis(solution, result, out)


def _sentences(found: list[Check]) -> list[str]:
    faults = [check for check in found if check.status != "pass"]
    grave = [check.check for check in faults if check.of_status]
    others = [check.check for check in faults if not check.of_status]
    first = "No check puts the state of the stocks in doubt."
    if grave:
        failed = any(check.status == "fail" for check in faults)
        verdict = "Do not rely on the state of the stocks yet" if failed else None
        first = f"{verdict or 'Quote the state of the stocks with care'}: see {', '.join(grave)}."
    lesser = f"Of less weight, about residuals or other parameters: {', '.join(others)}."
    return [first, lesser] if others else [first]


def _slower(solution: Solution) -> tuple[list[Check], list[str]]:
    found, not_run = [], []
    for kind, judge in SLOWER.items():
        if (record := stored_analysis(solution, kind)) is None:
            not_run.append(kind)
            continue
        try:
            found += judge(record)
        except (KeyError, TypeError, AttributeError):
            finding = f"The saved result of `lsjax {kind}` is damaged."
            found.append(Check(kind, "warn", finding, "Run it again."))
    return found, not_run
