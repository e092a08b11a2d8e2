"""The best rule under a limit on risk, reported on replicates that its search has not seen."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from lsjax._report.result import Result
from lsjax._support.mistakes import listed
from lsjax._tables.write import grid_table, stacked
from lsjax._whatif.optimise import plots
from lsjax._whatif.optimise.tuning import Trial
from lsjax._whatif.studies.outputs import chances_below, yearly_change
from lsjax._whatif.studies.points import box, ends_of
from lsjax._whatif.studies.study import Study

_AGREES_WITHIN = 1e-3


def described(trial: Trial, risk: float, rows: pd.DataFrame) -> Result:
    study, scope, count = trial.study, trial.study.scope, len(trial.items)
    best, counts = best_start(rows)
    feasible, point = bool(best["shortfall"] == 0), best[study.names].to_numpy(float)
    fresh = replace(trial, items=range(count, 2 * count))
    unchanged = Study.build(scope, [], study.outputs, study.runs)
    label, stocks = "best" if feasible else "nearest", scope.spec.structure.stocks
    runs = {"baseline": replace(fresh, study=unchanged).yearly(np.zeros(0))}
    runs[label] = fresh.yearly(point)
    chances = {name: chances_below(x[..., 1:], trial.limit) for name, x in runs.items()}
    by_policy = {name: pd.DataFrame({"stock": stocks, **x}) for name, x in chances.items()}
    measures = stacked(by_policy, "policy")
    axes = {"policy": list(runs), "year": range(scope.first, scope.spec.clock.end + 1)}
    by_year = [(x[..., 1:] < trial.limit).mean(0) for x in runs.values()]
    yearly = grid_table(axes | {"stock": stocks}, chance=by_year)
    aims, levers = runs[label][..., 0].mean(1), lever_table(study, point)
    found = measures[measures["policy"] == label]
    summary = {
        "maximised": study.outputs[0],
        "feasible": feasible,
        "best": float(aims.mean()) if feasible else None,
        "best_error": float(aims.std() / np.sqrt(count - 1)) if feasible else None,
        "baseline": float(runs["baseline"][..., 0].mean()),
        "yearly_change": float(yearly_change(runs[label][..., :1])[0]),
        "policy": dict(zip(study.names, point.tolist(), strict=True)) if feasible else None,
        "limit": trial.limit,
        "risk_allowed": risk,
        "risk_in_tuning": float(best["risk"]),
        "fresh_risk": float(found["prob3"].max()),
        "replicates": count,
        "starts": counts,
        "ensemble_size": trial.replicates.ensemble.size,
        **scope.summary,
    }
    notes = [
        "`best`, `baseline` and `risk` are of the exact rule on fresh replicates. Outputs are "
        "means a year."
    ]
    if best["status"] == "infeasible":
        notes.append(
            "No policy was found that keeps the risk in every year. Widen the ranges, or begin the "
            "window once the stocks can have recovered."
        )
    elif len(over := found[found["prob3"] > risk]):
        shares = (f"{x.stock} ({x.prob3:.1%} ± {x.prob3_error:.1%})" for x in over.itertuples())
        notes.append(
            f"On fresh replicates the worst year's risk is above {risk:.1%}: {listed(shares)}. A "
            "search leans on the luck of its own. Use more replicates, or ask for less risk."
        )
    notes += [*search_notes(levers, counts, best["status"]), *trial.replicates.ensemble.notes]
    tables = {"levers": levers.rename(columns={"best": label}), "risk": measures}
    tables |= {"yearly_risk": yearly, "searches": rows}
    drawn = {"risk": partial(plots.risk, yearly, risk, trial.limit)}
    title = f"{scope.spec.name}: best policy"
    return Result("optimise", title, summary, tables, ["levers", "risk"], drawn, notes)


def best_start(rows: pd.DataFrame) -> tuple[pd.Series, dict[str, int]]:
    """With the counts of them all."""
    best = rows.sort_values(["shortfall", "value"], ascending=[True, False], kind="stable").iloc[0]
    within = _AGREES_WITHIN * (10 if "risk" in rows else 1)  # which a count of replicates blurs
    near = rows["value"] >= best["value"] - within * abs(best["value"])
    return best, {
        "requested": len(rows),
        "finished": len(rows),
        "failed": int((rows["status"] == "failed").sum()),
        "infeasible": int((rows["status"] == "infeasible").sum()),
        "at_best": int((near & (rows["shortfall"] == 0)).sum()),
    }


def lever_table(study: Study, point: np.ndarray) -> pd.DataFrame:
    low, high = ends_of(study.levers).T
    baseline = np.array([lever.present for lever in study.levers], float)
    table = pd.DataFrame({"path": study.names, "baseline": baseline, "best": point})
    return table.assign(low=low, high=high, at_bound=box(study.levers).at_bound(point))


def search_notes(levers: pd.DataFrame, counts: dict[str, int], status: str) -> Iterator[str]:
    if status == "failed":
        yield "Every start failed: the model does not run over these ranges. Narrow them."
        return
    if bound := ", ".join(levers.loc[levers["at_bound"] != "", "path"]):
        yield f"At an end of its range, where a wider one may do better: {bound}."
    if counts["at_best"] == 1:
        yield "Only one start reached this value, so a better may exist. Use more starts."
    if counts["failed"]:
        yield f"Starts that failed: {counts['failed']}. The table `searches` lists them."
    if status == "evaluation_limit":
        yield "The best start was still improving when it reached its limit."
