"""Intervals from refits to resampled data."""

from collections.abc import Iterator
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
from scipy import stats

from lsjax._campaign.batch import Execution
from lsjax._campaign.chunks import counts
from lsjax._fitting.derived import derived_labels, reported
from lsjax._inference import refits
from lsjax._inference.levels import fewest_draws
from lsjax._inference.linear import Linearised, Spread
from lsjax._inference.resampling import Resampled
from lsjax._inference.solution import (
    ANALYSES,
    FitSource,
    Solution,
    as_solution,
    store_analysis,
    stored_analysis,
)
from lsjax._report.result import Result, check_output
from lsjax._support.files import PathLike
from lsjax._support.mistakes import (
    InputError,
    input_error,
    listed,
    require_choice,
    require_count,
    require_level,
)
from lsjax._support.options import BatchOptions, with_shared_options
from lsjax._tables.read import read_table
from lsjax._trust.bootstrap import plots
from lsjax._trust.identify.identify import by_path

METHODS = ("block", "parametric")

_MOST_REPLICATES = 100_000
_VALUES = "bootstrap.values"


@with_shared_options
def bootstrap(
    fit: FitSource,
    *,
    method: Literal["block", "parametric"] = "block",
    replicates: int = 200,
    block_length: int | None = None,
    level: float = 0.95,
    seed: int = 0,
    out: PathLike | None = None,
    **options: Unpack[BatchOptions],
) -> Result:
    """Refit to many sets of fitted values plus new errors, for intervals of what was estimated.

    The errors keep the size and the autocorrelation of each series. In a fit's folder, the same
    call resumes the refits and more `replicates` extend them.

    Args:
        fit: a fit or its folder.
        method: "block" resamples stretches of time from the residuals of all series together.
            "parametric" draws normal errors, or those of the deviance.
        replicates: the number of refits. Replicate i depends on the seed and on i alone.
        block_length: in steps. By default, the cube root of the length of a series.
        level: of the intervals.
        seed: of the errors.
        out: a folder for the tables and plots.

    Returns:
        The counts of `refits`, and the tables `estimates` (by path), `derived` (biomass, harvest
        rate and status, by year and stock), `final` (their last year) and `replicates`.
        What the data do not determine has no interval.
    """
    check_output(out, "bootstrap")
    require_choice("method", method, METHODS)
    require_level(level)
    require_count("seed", seed, 0)
    require_count("replicates", replicates, most=_MOST_REPLICATES)
    if block_length is not None:
        require_count("block_length", block_length)
        if method != "block":
            raise input_error("is only for the method 'block'", "block_length", "Leave it out.")
    execution, solution = Execution(**options), as_solution(fit)
    solution.linear  # noqa: B018 - refuses a fit without a Jacobian before any work is done
    items = Resampled.build(solution, method, block_length, int(seed))
    settings = {"method": method, "block_length": items.block_length, "seed": int(seed)}
    job = refits.Refits(items, items.settings, "Replicates")
    rows = job.run(solution, "bootstrap", replicates, settings, execution)
    if len(rows) < replicates:
        return refits.unfinished(solution, "bootstrap", rows, replicates)
    result = _described(solution, rows, settings, level)
    solution.analyses[_VALUES] = {"table": result.tables["replicates"]}
    return store_analysis(solution, result, out)


def bootstrap_values(solution: Solution) -> np.ndarray | None:
    """The replicates of the latest bootstrap of this fit, without those that failed. None if there
    is none."""
    problem = solution.problem
    if _VALUES in solution.analyses:
        rows = solution.analyses[_VALUES]["table"]
    elif solution.folder is not None and stored_analysis(solution, "bootstrap"):
        try:
            table = read_table(solution.folder / ANALYSES / "bootstrap" / "replicates.csv")
            names = {"objective", *problem.names, *set(problem.columns).intersection(table.columns)}
            rows = pd.DataFrame({name: table.numbers(name) for name in names})
        except InputError as error:
            advice = "Run `lsjax bootstrap` again to write them anew."
            cause = f"the replicates of the bootstrap cannot be read ({error})"
            raise input_error(cause, "", advice) from error
    else:
        return None
    return problem.values_in(rows.dropna(subset="objective"))


def widened(solution: Solution, values: np.ndarray, level: float) -> tuple[np.ndarray, float]:
    """Replicates moved away from their median by t/z, as the intervals are, and that factor.

    All parameters share the median factor: one for each would take them off their trade-offs.
    """
    if solution.problem.observation_model.is_likelihood:  # whose replicates are used as they are
        return values, 1.0
    spread, space = solution.linear.parameters, solution.problem.space
    stretches = _stretch(spread, level)
    known = stretches[~spread.flat & np.isfinite(stretches)]
    if not len(known):
        return values, 1.0
    factor, scaled = float(np.median(known)), np.maximum(space.scaled(values), -1e300)
    middle = np.median(scaled, axis=0)
    with np.errstate(over="ignore"):
        return np.clip(space.unscaled(middle + factor * (scaled - middle)), *space.bounds), factor


def _described(
    solution: Solution, rows: pd.DataFrame, settings: dict[str, Any], level: float
) -> Result:
    problem, linear = solution.problem, solution.linear
    values = problem.values_in(rows.dropna(subset="objective"))
    if not len(values):
        advice = "Run `lsjax diagnose` on the fit."
        raise input_error("every refit failed", "", advice, solution.folder or "")
    space, count = problem.space.first(solution.free_parameters), solution.free_parameters
    scaled = _limits(space.scaled(values[:, :count]), linear.parameters, level)
    with np.errstate(over="ignore"):
        low, high = np.clip(space.unscaled(scaled), *space.bounds)
    estimates = by_path(problem, value=solution.values, low=low, high=high)
    derived = reported(solution.spec, problem.evaluated(values, "derived").derived)
    logarithms = np.log(np.maximum(derived.T, 1e-300))
    with np.errstate(over="ignore"):
        limits = np.exp(_limits(logarithms, linear.derived_spread, level))
    low, high = np.where(linear.derived > 0, limits, np.nan)
    table = derived_labels(problem.spec).assign(value=linear.derived, low=low, high=high)
    replicates = rows.rename(columns={"item": "replicate"})
    final = table[table["year"] == problem.spec.clock.end].reset_index(drop=True)
    summary = {**settings, "level": level, "refits": counts(rows, len(rows))}
    tables = {"estimates": estimates, "final": final, "derived": table, "replicates": replicates}
    drawn = {name: partial(plots.bands, table, name, level) for name in ("biomass", "depletion")}
    drawn["estimates"] = partial(plots.histograms, estimates, replicates)
    title, notes = f"{problem.spec.name}: bootstrap", _notes(solution, linear, rows, level)
    return Result("bootstrap", title, summary, tables, ["estimates", "final"], drawn, notes)


def _limits(scaled: np.ndarray, spread: Spread, level: float) -> np.ndarray:
    """Percentiles, stretched by t/z since the errors' own size is only an estimate.

    Refits do not wander along a flat direction, so there they would give a false precision.
    """
    if len(scaled) < fewest_draws(level):
        return np.full((2, scaled.shape[1]), np.nan)
    shares = [(1 - level) / 2, 0.5, (1 + level) / 2]
    low, middle, high = np.quantile(np.maximum(scaled, -1e300), shares, axis=0, method="weibull")
    stretch = _stretch(spread, level)
    return np.where(spread.flat, np.nan, middle + stretch * (np.stack([low, high]) - middle))


def _stretch(spread: Spread, level: float) -> np.ndarray:
    return spread.multiplier(level) / stats.norm.ppf((1 + level) / 2)


def _notes(fit: Solution, linear: Linearised, rows: pd.DataFrame, level: float) -> Iterator[str]:
    names, failed = np.array(fit.problem.names), int(rows["objective"].isna().sum())
    if len(rows) - failed < fewest_draws(level):
        yield f"No intervals: a level of {level:g} needs {fewest_draws(level)} replicates."
    if failed:
        yield f"{failed} of {len(rows)} refits failed and were left out."
    if cut := int((rows["status"] == "evaluation_limit").sum()):
        yield f"{cut} refits ran out of evaluations, so the intervals may be too narrow."
    if flat := names[: fit.free_parameters][linear.parameters.flat].tolist():
        why = "other values fit as well. See `lsjax identify`"
        yield f"No interval for {listed(flat)}, or for what depends on them: {why}."
    if held := names[fit.at_bound != ""].tolist():
        yield f"At a bound, where `lsjax profile` is more reliable: {listed(held)}."
    ended = rows.dropna(subset="objective")[names.tolist()].to_numpy(float)
    reached = (fit.problem.space.at_bound(ended) != "").sum(0) > len(ended) * (1 - level) / 2
    if stopped := listed(name for name in names[reached] if name not in held):
        yield f"Many refits stop at a bound of {stopped}, so the bounds narrow these intervals."
