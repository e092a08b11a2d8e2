"""Would the model have foreseen its last years, and do its estimates hold as years are added?"""

from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from lsjax._campaign import sizes
from lsjax._campaign.batch import Execution, run_batch
from lsjax._campaign.local import keeping_workers
from lsjax._campaign.results import best_of
from lsjax._campaign.rounds import run_rounds
from lsjax._fitting.gaps import spans
from lsjax._fitting.optima import as_good_as
from lsjax._fitting.problem import FitProblem
from lsjax._fitting.starts import Starts
from lsjax._inference.draws import Draws
from lsjax._inference.information import Information
from lsjax._inference.levels import fewest_draws, too_few
from lsjax._inference.refits import batch_store, unfinished
from lsjax._inference.solution import FitSource, Solution, as_solution, store_analysis
from lsjax._model import edit
from lsjax._report.result import Result, check_output
from lsjax._support.files import PathLike
from lsjax._support.mistakes import input_error, listed, require_count
from lsjax._support.options import BatchOptions, with_shared_options
from lsjax._tables.write import grid_table
from lsjax._trust.hindcast import peels, plots
from lsjax._trust.hindcast.peels import Peel, PeelJob, finished, peeled
from lsjax._workflow.fit import search_settings

_USUAL_STARTS = 64
_MOST_STARTS = 1_000_000
_LEAST_YEARS_KEPT = 2
_Searched = dict[int, tuple[Starts, pd.DataFrame]]


@with_shared_options
def hindcast(
    fit: FitSource,
    *,
    horizon: int = 5,
    peels: int | None = None,
    starts: int | None = None,
    rounds: int = 20,
    seed: int = 0,
    tolerance: float | None = None,
    max_evaluations: int = 3000,
    out: PathLike | None = None,
    **options: Unpack[BatchOptions],
) -> Result:
    """Refit without the last years, then score the forecast and the change in the estimates.

    Args:
        fit: a fit or its folder, in which the refits are kept and resume.
        horizon: how many of the last years to hold out and forecast.
        peels: the retrospective refits without the last 1, 2, ... `peels` years. By default as
            many as `horizon`; 0 leaves it out.
        starts: for each refit. By default as many as the fit had, up to 64.
        rounds: as for `fit`, for each refit.
        seed: of the starts, the rounds and the band.
        tolerance: as for `fit`.
        max_evaluations: as for `fit`.
        out: a folder for the tables and plots.

    Returns:
        `fitted_until`, `series_compared`, `series_beating_seasonal_naive`, `median_skill`,
        `mohns_rho` of biomass by stock, and how many of the `held_out_values` lie `in_band`, the
        95% band's `coverage`. The tables are `series` (mean absolute errors, and skill = 1 −
        error / naive error), `forecast`, `refits`, `estimates`, any held-out values that are
        `unscored` and, with peels, `stocks` and `retrospective`.
    """
    check_output(out, "hindcast")
    solution, execution = as_solution(fit), Execution(**options)
    settings = search_settings(tolerance, max_evaluations)
    starts = min(solution.requested, _USUAL_STARTS) if starts is None else starts
    peels = horizon if peels is None else peels
    require_count("starts", starts, most=_MOST_STARTS)
    require_count("rounds", rounds, least=0, most=10_000)
    require_count("seed", seed, least=0)
    ends = _last_years(solution, horizon, peels)
    solution.best  # noqa: B018 - refuses a fit without a result before any work is done

    count = len(ends) * starts
    width = sizes.search_width(solution.problem, execution, starts, solution.lanes)
    identity = {"ends": ends, "starts": starts, "seed": seed, "search": settings.identity}
    store = batch_store(solution, "hindcast", identity, width)
    lanes, execution = width.resumed(store), width.execution
    notes: list[str] = []
    searches = [Starts(peeled(solution, end, notes), int(seed), lanes, settings) for end in ends]
    by_newton = solution.problem.has_deviations
    size = sizes.search_chunk_size(solution.problem, count, lanes, execution, by_newton)
    size = size if by_newton else min(starts, size)
    with keeping_workers():
        job, quick = PeelJob(searches, int(starts)), sizes.are_quick(solution.problem, count)
        rows = run_batch(job, count, size, store, execution, "Refits", quick)
        if len(rows) < count:
            return unfinished(solution, "hindcast", rows, count)
        each = [rows[rows["item"] // starts == place] for place in range(len(ends))]
        later = run_rounds(searches, each, rounds, execution, store)
        refits = dict(zip(ends, zip(searches, each, strict=True), strict=True))
        table, peeled_to = _best(solution, refits, later, notes)
        if (cut := int(_scored_years(solution).max() - horizon)) not in peeled_to:
            advice = "Try more starts, or bounds in [fit.free]."
            raise input_error(f"every start of the refit to {cut} failed", "", advice)
        forecast = _forecast(peeled_to[cut], cut)
    forecast["low"], forecast["high"] = _band(solution, peeled_to[cut], forecast, int(seed), notes)
    result = _result(solution, table, peeled_to, forecast, cut, int(peels), notes)
    return store_analysis(solution, result, out)


def _scored_years(solution: Solution) -> pd.Series:
    """The years of the points that have a weight: holding out any other would change nothing."""
    return solution.problem.data.weighted_points["year"]


def _band(
    solution: Solution, peel: Peel, forecast: pd.DataFrame, seed: int, notes: list[str]
) -> np.ndarray:
    if not peel.problem.observation_model.is_likelihood:
        notes.append(
            "The band holds only the scatter of the residuals. That of a fit by the deviance also "
            "has the parameters' error and future deviations."
        )
        kept = peel.problem.data.weighted_points["series"].value_counts(sort=False)
        names = listed(kept.index[kept < fewest_draws(peels.LEVEL)], 4)
        notes += too_few(kept.min(), peels.LEVEL, f"It is too narrow for {names}.", "residuals")
        return peels.from_residuals(peel.whole, forecast)
    linear = Information.at(peel.problem, peel.values, solution.folder)
    draws = Draws.about(peel.problem, peel.values, linear, seed)
    cut = int(forecast.loc[~forecast["held_out"], "year"].max())
    return peels.from_draws(peel.whole, draws.sample.values, cut, seed)


def _last_years(solution: Solution, horizon: int, peels: int) -> list[int]:
    """The last year that each refit sees, latest first."""
    observed = _scored_years(solution)
    last, most = int(observed.max()), int(observed.max() - observed.min()) + 1 - _LEAST_YEARS_KEPT
    for name, count, least in (("horizon", horizon, 1), ("peels", peels, 0)):
        require_count(name, count, least)
        if count > most:
            cause = f"{count} would leave fewer than {_LEAST_YEARS_KEPT} years to fit"
            raise input_error(cause, name, f"The data run from {observed.min()} to {last}.")
    return [last - int(count) for count in sorted({horizon, *range(1, peels + 1)})]


def _result(
    solution: Solution,
    refits: pd.DataFrame,
    best: dict[int, Peel],
    forecast: pd.DataFrame,
    cut: int,
    peels: int,
    notes: list[str],
) -> Result:
    """`best` has the `Peel` of each last year, and `cut` is that year for the `forecast`."""
    problem, last = solution.problem, int(_scored_years(solution).max())
    horizon, steps = last - cut, problem.spec.clock.steps_per_year
    why = _why_unscored(forecast, best[cut].problem)
    series = _skill(forecast[forecast["held_out"] & (why == "")], best[cut].problem, notes)
    unscored = forecast[["series", "year", "period", "observed"]].assign(reason=why)[why != ""]
    for reason, rows in unscored.groupby("reason", sort=False):
        which = listed((f"{k} in {spans(x)}" for k, x in rows.groupby("series")["year"]), 4)
        notes.append(f"{len(rows):,} held-out values with {reason} are not scored: {which}.")
    best = {last: Peel(problem, problem, solution.values), **best}
    estimates = pd.DataFrame({"path": problem.names[: problem.structural]})
    for end, own in best.items():
        column = "all_years" if end == last else f"until_{end}"
        estimates[column] = estimates["path"].map(own.problem.by_path(own.values))
    tables = {"series": series, "refits": refits, "forecast": forecast, "estimates": estimates}
    tables |= {"unscored": unscored.reset_index(drop=True)} if len(unscored) else {}
    count, inside = int(series["count"].sum()), int(series["in_band"].sum())
    summary: dict[str, Any] = {
        "horizon": horizon,
        "fitted_until": cut,
        "series_compared": int(series["skill"].count()),
        "series_beating_seasonal_naive": int(series["beats_naive"].sum()),
        "median_skill": float(known.median()) if len(known := series["skill"].dropna()) else None,
        "mohns_rho": None,
        "held_out_values": count,
        "in_band": inside,
        "coverage": inside / count if count else None,
    }
    drawn = {"forecast": partial(plots.forecast, forecast, series, steps)}
    drawn |= {"skill": partial(plots.skill, series)} if len(series) else {}
    runs = [_biomass(x.problem, x.values, end) for end, x in best.items() if last - end <= peels]
    if len(runs) > 1:
        tables["retrospective"] = retrospective = pd.concat(runs, ignore_index=True)
        seen = problem.data.weighted_points.groupby("stock")["year"].max()
        tables["stocks"] = stocks = _mohns_rho(retrospective, last, seen)
        summary["mohns_rho"] = dict(zip(stocks["stock"], stocks["mohns_rho"], strict=True))
        drawn["retrospective"] = partial(plots.retrospective, retrospective, stocks)
        if few := stocks[stocks["peels"] < len(runs) - 1].to_dict("records"):
            notes.append(
                "Mohn's rho counts only the peels that take away some of a stock's own catch per "
                f"trip: {listed('{peels} for {stock}'.format(**row) for row in few)}."
            )
        if empty := stocks.query("peels > 0 and mohns_rho != mohns_rho")["stock"].tolist():
            notes.append(f"No Mohn's rho for stocks that the fit empties: {', '.join(empty)}.")
    notes.append(
        "The forecast is given the model's series and events for the held-out years, and none of "
        "the table's catches or efforts."
    )
    shown = [name for name in ("series", "stocks", "refits") if name in tables]
    title = f"{problem.spec.name}: hindcast"
    return Result("hindcast", title, summary, tables, shown, drawn, notes)


def _best(
    solution: Solution, refits: _Searched, later: pd.DataFrame, notes: list[str]
) -> tuple[pd.DataFrame, dict[int, Peel]]:
    table, best = [], {}
    for place, (end, (search, rows)) in enumerate(refits.items()):
        objective, own = rows["objective"].to_numpy(), later[later["search"] == place]
        failed = np.isnan(objective)
        row = {"fitted_until": end, "criterion": np.nan, "starts": len(rows), "at_best": 0}
        if failed.all():
            notes.append(f"Every start of the refit to {end} failed, and it is left out.")
        else:
            found = best_of(rows, own)
            best[end], silent = finished(solution, search, rows, found)
            row["criterion"] = found["criterion"]
            row["at_best"] = int(as_good_as(objective, np.nanmin(objective)).sum())
            if silent:
                names = ", ".join(silent)
                notes.append(f"The years to {end} say nothing of {names}: the model's values hold.")
        table.append(row | {"failed": int(failed.sum())})
    if (once := [row["fitted_until"] for row in table if row["at_best"] == 1]) and not len(later):
        notes.append(f"One start alone reached the best refit to {listed(once)}: try more.")
    return pd.DataFrame(table), best


def _forecast(peel: Peel, cut: int) -> pd.DataFrame:
    """Every point with the refit's value. The naive forecast of a held-out point is the latest
    kept observation of the same period."""
    table = peel.whole.data.comparison(peel.whole.run(peel.values)[0])
    table["held_out"] = table["year"] > cut
    latest = table[~table["held_out"]].drop_duplicates(["series", "period"], keep="last")
    names = {"year": "naive_year", "observed": "naive", "observed_scaled": "naive_scaled"}
    latest = latest[["series", "period", *names]].rename(columns=names).assign(held_out=True)
    table = table.merge(latest, how="left", on=["series", "period", "held_out"])
    return table.astype({"naive_year": "Int64"})


def _why_unscored(forecast: pd.DataFrame, kept: FitProblem) -> pd.Series:
    """For each point, or "" if it is scored or was not held out."""
    fitted = kept.data.weighted_points["series"]  # an imposed effort would win for nothing
    reasons = {
        "no weight": forecast["series"].map(kept.spec.plan.weights) == 0,
        "no data that vary in the years kept": ~forecast["series"].isin(fitted),
        "no earlier value of their period": forecast["naive"].isna(),
        "no forecast or band": forecast[["fitted", "low", "high"]].isna().any(axis=1),
    }
    why = np.select(list(reasons.values()), list(reasons), "")
    return pd.Series(why, forecast.index).where(forecast["held_out"], "")


def _skill(held: pd.DataFrame, kept: FitProblem, notes: list[str]) -> pd.DataFrame:
    if older := int((held["naive_year"] < held["naive_year"].max()).sum()):
        notes.append(f"For {older} values the last kept year has a gap: an earlier one repeats.")
    scored = set(held["series"])
    if others := [name for name in kept.data.points["series"].unique() if name not in scored]:
        notes.append(f"Not compared, for want of a weight or of data: {listed(others)}.")
    suffix = kept.observation_model.compared_suffix
    forecasts = held[[f"fitted{suffix}", f"naive{suffix}"]]
    errors = forecasts.sub(held[f"observed{suffix}"], axis=0).abs()
    inside = held["observed"].between(held["low"], held["high"]).groupby(held["series"]).sum()
    groups = errors.set_axis(["error", "naive_error"], axis=1).groupby(held["series"], sort=False)
    table = groups.size().to_frame("count").join(groups.mean()).reset_index()
    naive = table["naive_error"]
    if exact := table.loc[naive == 0, "series"].tolist():
        notes.append(
            f"The naive forecast is exact for {listed(exact)}. No skill can be measured there, so "
            "they are left out of the counts of series and of the median."
        )
    table = table.assign(skill=1 - table["error"] / naive.where(naive > 0))
    return table.assign(beats_naive=table["error"] < naive, in_band=table["series"].map(inside))


def _biomass(problem: FitProblem, values: np.ndarray, end: int) -> pd.DataFrame:
    """Each year's mean biomass, up to the last year that this refit saw."""
    spec, stocks = problem.spec, problem.spec.structure.stocks
    biomass = problem.run(values)[1].biomass[..., 0].mean(1)
    quantities = edit.with_values(spec, problem.by_path(values)).quantities
    capacities = [quantities[f"stocks.{stock}.capacity"].values().mean(1) for stock in stocks]
    share = biomass / np.stack(np.broadcast_arrays(*capacities), axis=1)
    axes = {"fitted_until": [end], "year": spec.clock.years, "stock": stocks}
    table = grid_table(axes, biomass=biomass, share_of_capacity=share)
    return table.query(f"{spec.clock.start} <= year <= {end}")


def _mohns_rho(retrospective: pd.DataFrame, last: int, seen: pd.Series) -> pd.DataFrame:
    """The mean, over peels, of the relative gap to the full fit in the peel's last year. `seen`
    is each stock's last year of data: a peel that keeps it all would only add a gap of about 0."""
    is_full, columns = retrospective["fitted_until"] == last, ["biomass", "share_of_capacity"]
    full = retrospective[is_full & (retrospective["share_of_capacity"] > 1e-6)]
    tips = retrospective[~is_full].query("year == fitted_until")
    tips = tips[tips["year"] < tips["stock"].map(seen).fillna(last)].set_index(["stock", "year"])
    gaps = tips[columns] / full.set_index(["stock", "year"])[columns].reindex(tips.index) - 1
    rho = gaps.groupby("stock", sort=False).agg(lambda own: own.mean(skipna=False))
    rho = rho.set_axis(["mohns_rho", "mohns_rho_share_of_capacity"], axis=1)
    stocks = pd.Index(retrospective["stock"].unique(), name="stock")
    peels = gaps.groupby("stock").size().reindex(stocks, fill_value=0)
    return rho.reindex(stocks).assign(peels=peels).reset_index()
