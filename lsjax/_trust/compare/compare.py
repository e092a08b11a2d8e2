"""Do rival structures fit the same data alike, and where do their forecasts part?"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from lsjax._fitting.optima import as_good_as
from lsjax._inference.solution import (
    FitSource,
    Solution,
    as_solution,
    store_analysis,
    stored_analysis,
)
from lsjax._report.result import Result, check_output
from lsjax._support.files import PathLike
from lsjax._support.mistakes import InputProblems, input_error, require_count, require_level
from lsjax._support.options import ScenarioSource
from lsjax._tables.write import stacked
from lsjax._trust.compare import plots
from lsjax._trust.compare.rivals import forecast, parting

_KEYS = ["series", "year", "period"]
_YEARS_AHEAD = 10
_LEAST_YEARS = 5
_MOST_FITS = 8


def compare(
    *fits: FitSource,
    names: Sequence[str] | None = None,
    scenario: ScenarioSource | None = None,
    until: int | None = None,
    threshold: float = 0.2,
    level: float = 0.95,
    out: PathLike | None = None,
) -> Result:
    """Set fits of the same data side by side. The result joins the first one's report.

    Args:
        fits: two to eight fits, or their folders.
        names: one for each. By default the models' names, or else the folders'.
        scenario: a file of events to lay over every model, or its contents as a dictionary.
        until: the last year of the forecasts. By default ten years after the data.
        threshold: forecasts part when the lowest falls short of the highest by this share.
        level: of the interval on each criterion's `difference` from the best, and of those on
            the forecasts of fits by the deviance.
        out: a folder for the tables and plots.

    Returns:
        The `best` fit's name, those that fit `alike`, and the outputs `parted`. The tables are
        `fits` (criteria on the shared observations, with a verdict), `series` (each fit's scores),
        `parting` (the gaps, and the year in which they pass the threshold) and `forecasts`.
    """
    check_output(out, "compare")
    with InputProblems() as problems:
        if not 2 <= len(fits) <= _MOST_FITS:
            problems.add(f"give from 2 to {_MOST_FITS} fits, each as its own argument", "fits")
        is_list = not isinstance(names, str)
        if names is not None and not (is_list and len({*names}) == len(names) == len(fits)):
            problems.add(f"must be {len(fits)} different names, one for each fit", "names")
        problems.check(require_level, threshold, "threshold")
        problems.check(require_level, level)
    rivals = _named([as_solution(fit) for fit in fits], names)
    notes: list[str] = []
    residuals, weights = _residuals(rivals, notes)
    last = max(int(rival.comparison["year"].max()) for rival in rivals.values())
    until = last + _YEARS_AHEAD if until is None else until
    require_count("until", until, least=last + 1)
    if any(rival.spec.deviations for rival in rivals.values()):
        notes.append("Deviations lower a criterion and explain nothing: trust hindcasts more.")
    ranking = _ranking(rivals, residuals.mul(weights**0.5, axis=0, level="series"), level, notes)
    scores = (residuals**2).groupby("series", sort=False).sum().rename_axis(columns="fit")
    series = scores.stack().rename("score").reset_index()
    runs = {name: forecast(rival, scenario, int(until), level) for name, rival in rivals.items()}
    forecasts = stacked(runs, "fit")
    gaps = parting(forecasts, last, threshold)
    if alone := sorted(set(forecasts["output"]) - set(gaps["output"])):
        notes.append(f"Not in every model, so without a gap: {', '.join(alone)}.")

    summary = {
        "best": ranking["fit"].iloc[0],
        "alike": ranking.loc[ranking["verdict"] == "alike", "fit"].tolist(),
        "parted": gaps.loc[gaps["parts_in"].notna(), "output"].tolist(),
        "observations": len(residuals),
        "level": level,
    }
    tables = {"fits": ranking, "parting": gaps, "series": series, "forecasts": forecasts}
    drawn = {"scores": partial(plots.scores, series)}
    drawn["forecasts"] = partial(plots.forecasts, forecasts, gaps, last)
    result = Result("compare", "Rival fits", summary, tables, ["fits", "parting"], drawn, notes)
    return store_analysis(next(iter(rivals.values())), result, out)


def _named(fits: list[Solution], names: Sequence[str] | None) -> dict[str, Solution]:
    models = [fit.problem.spec.name for fit in fits]
    folders = [fit.folder.resolve().name if fit.folder else fit.problem.spec.name for fit in fits]
    numbered = [f"{name} ({number})" for number, name in enumerate(models, 1)]
    chosen = next(x for x in (names or (), models, folders, numbered) if len({*x}) == len(fits))
    return dict(zip(map(str, chosen), fits, strict=True))


def _residuals(rivals: dict[str, Solution], notes: list[str]) -> tuple[pd.DataFrame, pd.Series]:
    """Each fit's residuals, whose squares sum to a series' score, and the series' weights."""
    (first, reference), *others = rivals.items()
    tables = {name: rival.comparison.set_index(_KEYS) for name, rival in rivals.items()}
    shared, problems = pd.concat(tables, axis=1, join="inner"), InputProblems()
    for name, rival in others:
        if rival.spec.plan.transform != reference.spec.plan.transform:
            cause = f"has another `criterion` or `transform` than '{first}'"
            problems.add(cause, name, "Refit with the same.")
        same = np.isclose(shared[name, "observed"], shared[first, "observed"], rtol=1e-9, atol=0)
        if not same.all():
            series, year, _ = shared.index[~same][0]
            cause = f"{(~same).sum():,} observations differ from those of '{first}'"
            problems.add(f"{cause}, first {series} in {year}", name, "Fit both to the same table.")
    problems.raise_if_any()
    observed = shared[first, "observed_scaled"]
    centre = reference.problem.observation_model.centre
    centred = observed - observed.groupby("series").transform(lambda series: centre(series))
    totals = (centred**2).groupby("series").transform("sum")
    # Each fit scales the observations by its own series' means, which differ if its years do.
    by_column = shared.swaplevel(axis=1)
    errors = by_column["fitted_scaled"] - by_column["observed_scaled"]
    residuals = errors.div(totals**0.5, axis=0)[totals > 0]
    if residuals.empty:
        raise input_error("share no observations that vary", "fits", "Fit them to the same table.")
    for name, table in tables.items():
        if left_out := len(table) - len(residuals):
            notes.append(f"{left_out:,} observations of '{name}' are not shared, and are left out.")
    series = residuals.index.unique("series")
    weights = pd.DataFrame({name: x.spec.plan.weights for name, x in rivals.items()}).loc[series]
    if (weights.nunique(axis=1) > 1).any():
        notes.append(f"The fits weigh the series differently. The weights of '{first}' are used.")
    return residuals, weights[first]


def _ranking(
    rivals: dict[str, Solution], residuals: pd.DataFrame, level: float, notes: list[str]
) -> pd.DataFrame:
    yearly = (residuals**2).groupby("year").sum()
    criteria, rows = yearly.sum().sort_values(kind="stable"), []
    for place, (name, criterion) in enumerate(criteria.items()):
        difference = criterion - criteria.iloc[0]
        # With e the best fit's residuals and d the gap between the fits, the difference is
        # Σ d² + 2 Σ d e. Only the second sum would change with other noise.
        best = residuals[criteria.index[0]]
        noisy = (2 * (residuals[name] - best) * best).groupby("year").sum().to_numpy()
        margin = _margin(noisy, level) if place else math.nan
        alike = difference <= margin or as_good_as(criterion, criteria.iloc[0])
        verdict = "alike" if alike else "unknown" if math.isnan(margin) else "worse"
        hindcast = stored_analysis(rivals[name], "hindcast") or {}
        row = {"fit": name, "free_parameters": rivals[name].free_parameters, "criterion": criterion}
        row |= {"difference": difference, "low": difference - margin, "high": difference + margin}
        row |= {"verdict": verdict if place else "best", "until": hindcast.get("fitted_until")}
        rows.append(row | {"median_skill": hindcast.get("median_skill")})
    table = pd.DataFrame(rows)
    if len(yearly) < _LEAST_YEARS:
        notes.append(f"An interval needs {_LEAST_YEARS} years of shared observations.")
    if table["until"].nunique(dropna=False) > 1 or table["until"].isna().all():
        table = table.drop(columns="median_skill")
        notes.append(
            "More parameters always fit better, and the criterion is no likelihood, so no AIC is "
            "given. Run `hindcast` on each fit with the same years, and their skill shows here."
        )
    return table.drop(columns="until")


def _margin(terms: np.ndarray, level: float) -> float:
    """Half the interval on the sum of yearly terms. Years that resemble their neighbours
    count for less: n (1 − r)/(1 + r), with r their autocorrelation at one year."""
    count, centred = len(terms), terms - terms.mean()
    if count < _LEAST_YEARS:
        return math.nan
    if not (squares := centred @ centred):
        return 0.0
    correlation = max(centred[1:] @ centred[:-1] / squares, 0)
    effective = max(count * (1 - correlation) / (1 + correlation), 2)
    error = count * math.sqrt(squares / (count - 1) / effective)
    return float(stats.t.ppf((1 + level) / 2, effective - 1) * error)
