"""The tables of a fit's search and parameters."""

from itertools import product

import numpy as np
import pandas as pd

from lsjax._inference.solution import Solution
from lsjax._model.spec import Spec
from lsjax._tables.groups import firsts, grouped
from lsjax._tables.write import grid_table


def estimates(solution: Solution) -> pd.DataFrame:
    problem, good = solution.problem, solution.equally_good
    places = [problem.places[path] for path in problem.structural_paths]
    low, high = np.asarray(problem.space.bounds)[:, places]
    return pd.DataFrame(
        {
            "path": problem.structural_paths,
            "value": solution.values[places],
            "initial": problem.spec.values(problem.structural_paths),
            "min": np.where(np.isfinite(low), low, np.nan),
            "max": np.where(np.isfinite(high), high, np.nan),
            "at_bound": solution.at_bound[places],
            "lowest_equally_good": good.min(0)[places],
            "highest_equally_good": good.max(0)[places],
        }
    )


def rounds(solution: Solution) -> pd.DataFrame:
    """The best result of each step of each population, and what the step cost."""
    keys = ["round", "step", "lineage"]
    later = solution.later.reindex(columns=[*keys, "criterion", "objective", "evaluations"])
    step = grouped(later, keys)
    best = _best_of_each(later, step)
    costs = {
        "searches": np.bincount(step),
        "evaluations": np.bincount(step, later["evaluations"].astype(float)).astype(int),
    }
    return best[keys].assign(**costs, criterion=best["criterion"], objective=best["objective"])


def _best_of_each(results: pd.DataFrame, group: np.ndarray) -> pd.DataFrame:
    order = np.lexsort((results["objective"].to_numpy(float), group))
    return results.iloc[order[firsts(group[order])]].reset_index(drop=True)


def errors(solution: Solution) -> pd.DataFrame:
    """The standard deviation of each series' relative error, and of each series of deviations."""
    problem = solution.problem
    model, sds, spec = problem.observation_model, problem.sds, problem.spec
    rows, first = np.unique(model.row, return_index=True)
    names = [spec.structure.series[row] for row in rows]
    series = {
        "name": names,
        "kind": model.distributions()[first],
        "size": sds.observation[rows],
        "estimated": [name not in spec.plan.errors for name in names],
        "inflation": sds.inflation[rows],
    }
    deviations = {
        "name": [series.path for series in spec.deviations],
        "kind": "deviations",
        "size": sds.deviations,
        "estimated": np.array([series.sd is None for series in spec.deviations], bool),
    }
    return pd.concat([pd.DataFrame(series), pd.DataFrame(deviations)], ignore_index=True)


def deviations(spec: Spec) -> pd.DataFrame:
    axes = {"path": [series.path for series in spec.deviations], "year": spec.clock.years}
    return grid_table(axes, value=[spec.values(series.paths) for series in spec.deviations])


def log1p_criterion(comparison: pd.DataFrame, spec: Spec) -> float:
    """The thesis's criterion, by which a fit by the deviance compares with one by squares."""
    series, names = pd.factorize(comparison["series"])
    values = comparison[["observed", "fitted"]].to_numpy().T
    observed, fitted = np.where(comparison["stock"] == "", values, np.log1p(values))
    mean = np.bincount(series, observed) / np.bincount(series)
    misses, totals = (np.bincount(series, np.square(observed - x)) for x in (fitted, mean[series]))
    scores = np.divide(misses, totals, out=0 * totals, where=totals > 1e-20 * np.square(mean))
    return float(scores @ [spec.plan.weights[name] for name in names])


def optima(starts: pd.DataFrame) -> pd.DataFrame:
    optimum = starts["optimum"].to_numpy(int, na_value=0)
    best = _best_of_each(starts[["optimum", "criterion", "objective", "start"]], optimum)
    best = best.assign(starts=np.unique(optimum, return_counts=True)[1], best_start=best["start"])
    found = best[np.unique(optimum) > 0].reset_index(drop=True)
    return found[["optimum", "criterion", "starts", "best_start"]]


def stages(spec: Spec, best: pd.Series) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "stage": stage.name,
            "free": len(stage.free),
            "partial_criterion": best[f"stage.{stage.name}.partial"],
            "whole_criterion": best[f"stage.{stage.name}.whole"],
        }
        for stage in spec.plan.stages
    )


def metiers(solution: Solution) -> pd.DataFrame:
    """The trips of each fleet that has several métiers, by step. The fleets whose shares change
    most from year to year come first. It is empty for one fleet on one stock, whose question is the
    stock."""
    names, clock = solution.spec.structure, solution.spec.clock
    if len(names.stocks) == len(names.strategies) == 1 or not names.strategies:
        return pd.DataFrame()
    options = pd.DataFrame(names.options, columns=["fleet", "metier"])
    steps = pd.DataFrame(product(range(clock.start, clock.end + 1), clock.periods))
    table = steps.set_axis(["year", "period"], axis=1).merge(options, "cross")
    table["effort"] = solution.outcome.option_effort[clock.burn_in_years :].ravel()
    table = table[table["metier"].isin(dict(names.pairs)) & (table["effort"] > 0)]
    table = table[table.groupby("fleet")["metier"].transform("nunique") > 1]
    if table.empty:
        return table
    yearly = table.pivot_table("effort", ["fleet", "metier"], "year", "sum", 0)
    totals = yearly.groupby("fleet").transform("sum")
    moved = ((yearly / totals).std(axis=1, ddof=0) * totals.sum(axis=1)).groupby("fleet").sum()
    return table.sort_values("fleet", key=lambda fleet: -fleet.map(moved), kind="stable")


def inaccessibility(spec: Spec) -> pd.DataFrame:
    """Through the last year."""
    periods = spec.clock.periods
    tables = []
    for tactic, stock in spec.structure.pairs:
        values = spec.quantities[f"tactics.{tactic}.catches.{stock}.inaccessible"].values()[-1]
        columns = {"period": periods, "inaccessible": np.broadcast_to(values, periods.shape)}
        tables.append(pd.DataFrame({"stock": stock, "tactic": tactic, **columns}))
    return pd.concat(tables)
