"""A fit's figures, tables and plots."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lsjax._campaign.chunks import counts
from lsjax._campaign.store import FORMAT
from lsjax._fitting.parameters import start_notes
from lsjax._inference.fit_checks import first_checks
from lsjax._inference.solution import Fit, Solution
from lsjax._inference.stock_status import catch_account, stock_status, undetermined
from lsjax._model.caveats import caveats
from lsjax._model.runs import outcome_tables
from lsjax._report import fishery_plots, series_plots
from lsjax._report.page import FACTS, OTHERS, PagePart
from lsjax._support.mistakes import by_pattern, listed
from lsjax._workflow.report import plots
from lsjax._workflow.report import tables as make
from lsjax._workflow.report.opening import opening, undetermined_stocks

_LATER_PARTS = (
    PagePart("", [OTHERS]),
    PagePart("The fishery", ["catches", "effort_by_tactic", "inaccessibility", "biomass"]),
    PagePart("The fit, by series", ["observed_and_fitted", "scores", "series", "errors"]),
    PagePart("Checks", ["checks"]),
    PagePart("The search", ["search", "optima", "stages"]),
    PagePart("Parameters", ["estimates", FACTS]),
)


def describe(solution: Solution) -> Fit:
    summary: dict[str, Any] = {"format": FORMAT, "criterion": np.nan, "parameters": {}}
    summary |= {"starts": counts(solution.rows, solution.requested), **(solution.extras or {})}
    data = solution.problem.data
    tables = {"starts": solution.starts}
    notes = [*_progress_notes(solution), *(x for x in data.notes if x not in data.gaps)]
    if not solution.has_best:
        return Fit(solution, summary=summary, tables=tables, notes=notes)

    best, spec, estimates = solution.best, solution.spec, make.estimates(solution)
    rounds = make.rounds(solution)
    at_bound = estimates.loc[estimates["at_bound"] != "", "path"].tolist()
    summary["criterion"] = float(best["criterion"])
    summary["parameters"] = solution.numbers
    summary["free_parameters"] = solution.free_parameters
    summary["best_start"] = int(solution.rows.loc[solution.rows["objective"].idxmin(), "start"])
    summary["rounds"] = int(solution.later["round"].max()) if len(solution.later) else 0
    summary["evaluations"] = int(sum(x["evaluations"].sum() for x in (solution.rows, rounds)))
    summary["starts_at_best"] = int((solution.starts["optimum"] == 1).sum())
    summary["at_bound"] = at_bound
    if solution.problem.estimates_sds:
        summary["log1p_criterion"] = make.log1p_criterion(solution.comparison, spec)
    if spec.plan.priors or spec.plan.state_priors or solution.problem.estimates_sds:
        summary["objective"] = float(best["objective"])
    notes += start_notes(solution.problem.spec, solution.problem.parameters)
    if at_bound:
        notes.append(f"At a bound: {listed(by_pattern(at_bound))}.")
    if best["status"] != "converged":
        notes.append("The best search was still improving when it ran out of evaluations.")

    status, of_intervals = stock_status(solution)
    catches = catch_account(solution)
    notes += [*caveats(spec), *of_intervals]
    checks = first_checks(solution, status)
    shown = {
        "last_year": (last := status[status["year"] == spec.clock.end]).reset_index(drop=True),
        "catches": catches,
        "series": solution.scores,
        **({"errors": make.errors(solution)} if solution.problem.estimates_sds else {}),
        "optima": make.optima(solution.starts),
        "estimates": estimates,
        "checks": pd.DataFrame(checks).drop(columns="of_status"),
    }
    if spec.plan.stages:
        shown["stages"] = make.stages(spec, best)
    run = outcome_tables(spec, solution.outcome)
    tables |= {**shown, "stock_status": status, "fitted": solution.comparison, "rounds": rounds}
    if spec.deviations:
        tables["deviations"] = make.deviations(spec)
    if (filled := data.filled) is not None:
        tables["filled"] = filled
    tables |= {name: table.drop(columns="replicate") for name, table in run.items()}
    metiers = make.metiers(solution)
    first, parts = opening(solution, last, checks, metiers)
    summary["warnings"] = [check.finding for check in checks if check.status != "pass"]
    drawn = _plots(solution, tables, metiers, undetermined_stocks(solution, last))
    page = {"plots": drawn, "opening": first, "parts": [*parts, *_LATER_PARTS]}
    return Fit(solution, summary=summary, tables=tables, shown=shown, notes=notes, **page)


def _progress_notes(solution: Solution) -> list[str]:
    notes, finished = [], len(solution.rows)
    if finished < solution.requested:
        notes.append(f"Unfinished: {finished:,} of {solution.requested:,} starts have ended.")
    if finished and not solution.has_best:
        notes.append(
            "Every start failed: the model overflowed or a curve stayed out of its range. "
            "Run `lsjax score` on the model, then narrow the bounds or the spread of the starts."
        )
    return notes


def _plots(
    solution: Solution, tables: dict[str, pd.DataFrame], metiers: pd.DataFrame, unknown: pd.Series
) -> dict[str, Any]:
    spec, status, criterion = solution.spec, tables["stock_status"], solution.best["criterion"]
    steps, hidden = spec.clock.steps_per_year, make.inaccessibility(spec)
    status = status[~status["stock"].isin(unknown)]
    drawn = {
        "metiers": partial(plots.metiers, metiers),
        "stock_status": partial(plots.stock_status, status, undetermined(solution, status)),
        "fit_and_starts": partial(plots.fit_and_starts, tables["fitted"], tables["starts"], steps),
        "search": partial(
            plots.progress, tables["starts"], tables["rounds"], "errors" in tables, criterion
        ),
        "scores": partial(series_plots.scores, tables["series"]),
        **series_plots.by_stratum(tables["fitted"], tables["series"], steps),
        "biomass": partial(fishery_plots.biomass, tables["biomass"], steps),
        "effort_by_tactic": partial(fishery_plots.tactics, tables["tactics"], steps),
        "inaccessibility": partial(fishery_plots.inaccessibility, hidden),
    }
    blank = {
        "metiers": metiers.empty,
        "stock_status": status.empty,
        "effort_by_tactic": not tables["tactics"]["effort"].any(),
        "inaccessibility": not hidden["inaccessible"].any(),
    }
    return {name: plot for name, plot in drawn.items() if not blank.get(name)}
