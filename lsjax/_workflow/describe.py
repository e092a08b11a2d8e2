"""A fit's figures, tables and plots."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lsjax._campaign.store import FORMAT
from lsjax._errors import listed
from lsjax._model.spec import Spec
from lsjax._workflow.fitted import Fit, Fitted
from lsjax._workflow.runs import outcome_tables
from lsjax._workflow.status import counts


def describe(fitted: Fitted) -> Fit:
    summary: dict[str, Any] = {"format": FORMAT, "criterion": np.nan, "parameters": {}}
    summary |= {"starts": counts(fitted.rows, fitted.requested), **(fitted.extras or {})}
    tables, notes = (
        {"starts": fitted.starts},
        [*_progress_notes(fitted), *fitted.problem.data.notes],
    )
    if not fitted.has_best:
        return Fit(fitted, summary=summary, tables=tables, notes=notes)

    best, spec, estimates = fitted.best, fitted.spec, _estimates(fitted)
    at_bound = estimates.loc[estimates["at_bound"] != "", "path"].tolist()
    summary["criterion"] = float(best["criterion"])
    summary["parameters"] = fitted.problem.by_path(fitted.values)
    summary["free_parameters"] = len(fitted.values)
    summary["best_start"] = int(best["start"])
    summary["starts_at_best"] = int((fitted.starts["optimum"] == 1).sum())
    summary["at_bound"] = at_bound
    if spec.plan.priors:
        summary["objective"] = float(best["objective"])
    if at_bound:
        notes.append(f"At a bound: {listed(at_bound)}.")
    if best["status"] != "converged":
        notes.append("The best start was still improving when it ran out of evaluations.")

    shown = {"optima": _optima(fitted.starts), "series": fitted.scores, "estimates": estimates}
    if spec.plan.stages:
        shown["stages"] = _stages(spec, best)
    run = outcome_tables(spec, fitted.outcome)
    tables |= {**shown, "fitted": fitted.comparison}
    tables |= {name: run[name].drop(columns="replicate") for name in run if name != "observations"}
    plots = _plots(spec, tables)
    return Fit(fitted, summary=summary, tables=tables, shown=shown, plots=plots, notes=notes)


def _progress_notes(fitted: Fitted) -> list[str]:
    notes, finished = [], len(fitted.rows)
    if finished < fitted.requested:
        notes.append(f"Unfinished: {finished:,} of {fitted.requested:,} starts have ended.")
    if finished and not fitted.has_best:
        notes.append(
            "Every start failed: the model overflowed or a curve stayed out of its range. "
            "Run `lsjax score` on the model, then narrow the bounds or the spread of the starts."
        )
    return notes


def _estimates(fitted: Fitted) -> pd.DataFrame:
    problem, good = fitted.problem, fitted.equally_good
    own = [problem.places[path] for path in problem.paths]
    low, high = np.asarray(problem.space.bounds)[:, own]
    return pd.DataFrame(
        {
            "path": problem.paths,
            "value": fitted.values[own],
            "initial": problem.spec.values(problem.paths),
            "min": np.where(np.isfinite(low), low, np.nan),
            "max": np.where(np.isfinite(high), high, np.nan),
            "at_bound": problem.space.at_bound(fitted.values)[own],
            "lowest_equally_good": good.min(0)[own],
            "highest_equally_good": good.max(0)[own],
        }
    )


def _optima(starts: pd.DataFrame) -> pd.DataFrame:
    by_optimum = starts.sort_values("objective", kind="stable").groupby("optimum", as_index=False)
    return by_optimum.agg(
        criterion=("criterion", "first"), starts=("start", "size"), best_start=("start", "first")
    )


def _stages(spec: Spec, best: pd.Series) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "stage": stage.name,
            "free": len(stage.free),
            "partial_criterion": best[f"stage.{stage.name}.partial"],
            "whole_criterion": best[f"stage.{stage.name}.whole"],
        }
        for stage in spec.plan.stages
    )


def _inaccessibility(spec: Spec) -> pd.DataFrame:
    """Through the last year."""
    periods = spec.clock.periods
    tables = []
    for tactic, stock in spec.structure.pairs:
        values = spec.quantities[f"tactics.{tactic}.catches.{stock}.inaccessible"].values()[-1]
        columns = {"period": periods, "inaccessible": np.broadcast_to(values, periods.shape)}
        tables.append(pd.DataFrame({"stock": stock, "tactic": tactic, **columns}))
    return pd.concat(tables)


def _plots(spec: Spec, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    from lsjax._report.plots import fishery, fit

    steps = spec.clock.steps_per_year
    return {
        "waterfall_of_starts": partial(fit.waterfall, tables["starts"]),
        "scores": partial(fit.scores, tables["series"]),
        **fit.by_stratum(tables["fitted"], tables["series"], steps),
        "biomass": partial(fishery.biomass, tables["biomass"], steps),
        "effort_by_tactic": partial(fishery.tactics, tables["tactics"], steps),
        "inaccessibility": partial(fishery.inaccessibility, _inaccessibility(spec)),
    }
