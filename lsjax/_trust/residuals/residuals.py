"""What a fit leaves unexplained (section 6.1 of the thesis)."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from lsjax._inference.noise import FEWEST_POINTS, Runs, likelier_shape, proportions
from lsjax._inference.solution import FitSource, Solution, as_solution, store_analysis
from lsjax._report.result import Result, check_output
from lsjax._support.files import PathLike
from lsjax._support.mistakes import listed
from lsjax._trust.residuals import plots

TESTS = {
    "mean_p": "biased",
    "independence_p": "autocorrelated",
    "spread_p": "uneven",
    "normality_p": "not_normal",
}

_SIGNIFICANCE = 0.01
_EXACT = 1e-10
_MOST_LAGS = 60
_FEWEST_PAIRS = 4
_OUT_OF_SEASON = 0.02


def residuals(fit: FitSource, *, out: PathLike | None = None) -> Result:
    """Test each weighted series' residuals for bias, memory, uneven spread and normality.

    A residual is observed minus fitted, on the criterion's scale.

    Args:
        fit: a fit or its folder.
        out: a folder for the tables and plots.

    Returns:
        The lists of series that are `biased`, `autocorrelated`, `uneven` and `not_normal`, at 1%
        over all series together. The table `series` has each one's figures and p-values, and
        `autocorrelation` is by lag. `residuals` has every point in both scalings: `constant`
        divides by the series' root mean square, and `proportional` first by 1 + fitted effort (or
        by what relative errors imply for a CPUE). `standardised` is the likelier one.
        Under the deviance it divides by the error that the fit gives each point.
    """
    check_output(out, "residuals")
    solution = as_solution(fit)
    return store_analysis(solution, examined(solution), out)


def examined(solution: Solution) -> Result:
    spec = solution.problem.spec
    runs = Runs.build(solution.problem.data, solution.predicted)
    points, scores = _points(solution, runs), solution.scores.set_index("series")
    exact = scores.index[(scores["score"] < _EXACT) & (scores["weight"] > 0)]
    points.loc[points["series"].isin(exact), ["constant", "proportional", "standardised"]] = np.nan
    steps = spec.clock.steps_per_year
    parts = [_run(points.iloc[run], runs.gap[run], steps) for run in runs.slices]
    series, lags = pd.DataFrame([row for row, _, _ in parts]), pd.concat([x for _, x, _ in parts])
    points["previous"] = np.concatenate([previous for _, _, previous in parts])
    points = points.drop(columns="scaling")
    tested = series.dropna(subset="normality_p")
    summary = {
        name: list(tested.loc[tested[column] < _SIGNIFICANCE / max(len(tested), 1), "series"])
        for column, name in TESTS.items()
    }
    is_short = series["count"] < FEWEST_POINTS
    untested = {
        "Fitted exactly, so not tested": list(exact),
        f"Not tested, with fewer than {FEWEST_POINTS} points": list(series["series"][is_short]),
        "Left out, with a weight of 0": list(scores.index[scores["weight"] == 0]),
    }
    notes = [f"{why}: {listed(names)}." for why, names in untested.items() if names]
    if zeros := scores.loc[scores["weight"] > 0, "count"].sum() - len(points):
        notes.append(f"{zeros} points that are 0 both as observed and as fitted were left out.")
    shown = points.dropna(subset="standardised")
    efforts = shown[shown["stock"] == ""]
    drawn = {
        "against_time": partial(plots.against_time, shown, steps),
        "against_fitted": partial(plots.against_fitted, shown),
        "effort_scalings": partial(plots.effort_scalings, efforts),
        "against_previous": partial(plots.against_previous, shown),
        "autocorrelation": partial(plots.autocorrelation, lags),
        "normality": partial(plots.normality, shown),
    }
    drawn = {name: plot for name, plot in drawn.items() if len(plot.args[0])}
    tables = {"series": series, "residuals": points, "autocorrelation": lags.reset_index(drop=True)}
    title, counts = f"{spec.name}: residuals", {"tested": len(tested), **summary}
    return Result("residuals", title, counts, tables, ["series"], drawn, notes)


def _points(solution: Solution, runs: Runs) -> pd.DataFrame:
    problem, fitted = solution.problem, solution.predicted
    model, proportion = problem.observation_model, proportions(problem.data, fitted)[runs.points]
    points = solution.comparison.assign(fitted_scaled=fitted).iloc[runs.points]
    residual = (model.observed - fitted)[runs.points]
    stated = model.stated_errors(fitted, problem.sds)
    shape = likelier_shape(runs, residual, proportion) if stated is None else stated[runs.points]

    def reduced(values: np.ndarray) -> np.ndarray:
        size = np.sqrt(runs.mean(values**2))
        return values / np.where(size > 0, size, np.nan)[runs.run]

    points = points.reset_index(drop=True).drop(columns="observed_scaled")
    return points.assign(
        residual=residual,
        constant=reduced(residual),
        proportional=reduced(residual / proportion),
        standardised=reduced(residual / shape),
        scaling=np.where(runs.mean(shape != 1)[runs.run] > 0, "proportional", "constant"),
    )


def _run(
    points: pd.DataFrame, gap: np.ndarray, steps_per_year: int
) -> tuple[dict[str, Any], pd.DataFrame, np.ndarray]:
    """A series' row, its autocorrelations, and the residual one step before each point."""
    name, level, count = points["series"].iloc[0], points["standardised"].to_numpy(), len(points)
    row = {"series": name, "count": count, "scaling": points["scaling"].iloc[0]}
    row["mean"] = level.mean()
    row |= dict.fromkeys(["autocorrelation", *TESTS, "spread_correlation", "shapiro_w"], np.nan)
    previous = np.where(gap == 1, np.roll(level, 1), np.nan)
    if count < FEWEST_POINTS or not level.std() > 0:
        return row, _autocorrelations(name, level, gap, 0), previous
    most = min(max(2 * steps_per_year, 10), _MOST_LAGS)
    lags = _autocorrelations(name, level, gap, min(most, max(count // 5, 1)))
    first = lags.loc[lags["lag"] == 1, "autocorrelation"].mean()
    memory = np.clip(np.nan_to_num(first), 0, 0.95)
    worth = count * (1 - memory) / (1 + memory)
    student = abs(level.mean()) / level.std() * worth**0.5
    # The tests of shape assume independence, so they see only what is new at each step.
    kept = np.where(gap > 0, memory**gap, 0)
    new = (level - kept * np.roll(level, 1)) / np.sqrt(1 - kept**2)
    ljung_box = count * (count + 2) * (lags["autocorrelation"] ** 2 / lags["pairs"]).sum()
    with warnings.catch_warnings():
        # SciPy warns of a constant fitted value, which gives NaN, and of more than 5000 points.
        warnings.simplefilter("ignore")
        row |= {
            "autocorrelation": first,
            "mean_p": 2 * stats.t.sf(student, max(worth - 1, 1)),
            "independence_p": stats.chi2.sf(ljung_box, len(lags)),
            "spread_p": stats.spearmanr(np.abs(new), points["fitted"]).pvalue,
            "normality_p": stats.shapiro(new).pvalue,
        } | _sizes_of_faults(points)
    return row, lags, previous


def _sizes_of_faults(points: pd.DataFrame) -> dict[str, float]:
    """In whichever scaling is kindest, and without the points at which next to nothing is fitted,
    whose errors suit no scaling."""
    usual = points[points["fitted"] >= _OUT_OF_SEASON * points["fitted"].mean()]
    usual = usual if len(usual) >= FEWEST_POINTS else points
    scalings = [usual[name] for name in ("constant", "proportional", "standardised")]
    spreads = [stats.spearmanr(x.abs(), usual["fitted"]).statistic for x in scalings]
    shapes = [stats.shapiro(x).statistic for x in scalings]
    return {"spread_correlation": min(spreads, key=abs), "shapiro_w": max(shapes)}


def _autocorrelations(name: str, level: np.ndarray, gap: np.ndarray, lags: int) -> pd.DataFrame:
    """Only points that are truly a lag apart are paired: a gap is not closed up."""
    time = np.rint(np.cumsum(gap)).astype(int)
    centred, present = np.zeros((2, time[-1] + 1))
    centred[time], present[time] = level - level.mean(), 1
    lag = np.arange(1, lags + 1)
    pairs = np.array([present[k:] @ present[:-k] for k in lag], int)
    products = np.array([centred[k:] @ centred[:-k] for k in lag])
    columns = {"lag": lag, "pairs": pairs, "autocorrelation": products / (centred @ centred or 1)}
    return pd.DataFrame({"series": name, **columns})[pairs >= _FEWEST_PAIRS]
