"""Which parameters drift through time? (Section 3.3.4 of the thesis.)"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lsjax._engine.runtime import computing
from lsjax._fitting.data import observations_for
from lsjax._fitting.parameters import step_sizes
from lsjax._fitting.problem import FitProblem
from lsjax._fitting.space import Parameter, Space
from lsjax._inference.solution import FitSource, as_solution, is_fit, store_analysis
from lsjax._model import edit
from lsjax._model.arrays import build_simulator
from lsjax._model.model import ModelSource
from lsjax._model.nodes import SHARE
from lsjax._model.paths import matches
from lsjax._model.runs import Noise, long_table
from lsjax._model.spec import Spec
from lsjax._model.state_vector import require_small
from lsjax._report.result import Result, check_output, saved
from lsjax._support.files import PathLike
from lsjax._support.mistakes import (
    InputProblems,
    as_list,
    input_error,
    require_level,
    require_number,
)
from lsjax._tables.source import TableSource
from lsjax._trust.track import plots
from lsjax._trust.track.kalman import Filter, Filtered
from lsjax._workflow.validate import checked

_DRIFTS = (0.0, 0.03, 0.08, 0.2, 0.5)
_WORTHWHILE = 3.0
"""The gain in log-likelihood that a drift must bring over none."""
_LEAST_NOISE = 0.01
_JUMP = 4.0
_SURPRISING = 2.0


def track(
    model: "ModelSource | FitSource",
    data: "TableSource | None" = None,
    *,
    parameters: str | Sequence[str] = "tactics.*.catches.*.catchability",
    drift: float | None = None,
    biomass_noise: float = 0.0,
    level: float = 0.95,
    out: PathLike | None = None,
) -> Result:
    """Follow parameters through time with an extended Kalman filter.

    Args:
        model: a model, its file, a fit or a campaign's folder.
        data: the observations. By default the fit's, or the `file` of the model's `[data]`.
        parameters: paths or patterns. A whole curve is followed by a factor on it.
        drift: the standard deviation of a year's change, such as 0.1 for about 10%. By default
            the one of 0, 0.03, 0.08, 0.2 and 0.5 that best predicts each next observation.
        biomass_noise: σ in biomass = B (1 + σ ε), after each step.
        level: of the bands.
        out: a folder for the tables and plots.

    Returns:
        `drift`, the `drifting` paths, and `surprise` (near 1 if the filter's errors are as large
        as it expects). The table `changes` has each parameter's clearest change, `tracks` and
        `biomass` every step's estimate with its band, and `drifts` each drift that was tried.
    """
    check_output(out, "track")
    with InputProblems() as problems:
        problems.check(require_number, "drift", 0 if drift is None else drift, 0, 10)
        problems.check(require_level, level)
    Noise(biomass=biomass_noise)
    solution = as_solution(model) if is_fit(model) else None  # type: ignore[arg-type]
    spec = solution.spec if solution else checked(model, data)  # type: ignore[arg-type]
    own_data = solution is not None and data is None
    observations = solution.observations if solution and own_data else observations_for(spec, data)
    problem = FitProblem.build(edit.with_nothing_free(spec), observations)
    spec, paths = _tracked(problem.spec, as_list(parameters))
    kalman = _filter(spec, list(paths.values()), problem)
    require_small(kalman.size, spec)
    with computing(), np.errstate(all="ignore"):
        tried = _DRIFTS if drift is None else (float(drift),)
        runs = {size: kalman.run(size, biomass_noise) for size in tried}
    result = _result(spec, paths, kalman.space, runs, level)
    result.notes[:0] = problem.data.notes
    return store_analysis(solution, result, out) if solution and own_data else saved(result, out)


def _tracked(spec: Spec, patterns: list[str]) -> tuple[Spec, dict[str, str]]:
    """The model with a factor on each curve that is named, and the number behind each name."""
    if not patterns:
        raise input_error("names nothing to track", "parameters")
    curves = [path for path in spec.quantities if path not in spec.numbers]
    paths: dict[str, str] = {}
    events: dict[str, Any] = {}
    for path in spec.select(patterns, "parameters"):
        if ".initial_" in path:
            advice = "Name the other numbers one by one."
            raise input_error(f"'{path}' acts only at the start", "parameters", advice)
        whole = (c for c in curves if path.startswith(f"{c}."))
        curve = next((c for c in whole if any(matches(pattern, c) for pattern in patterns)), None)
        if curve is None:
            paths[path] = path
        elif curve not in paths:
            name = f"tracked factor {len(events)}"
            events[name], paths[curve] = {"target": curve, "multiply": 1}, f"events.{name}.multiply"
    return edit.with_events(spec, {"events": events}) if events else spec, paths


def _filter(spec: Spec, paths: list[str], problem: FitProblem) -> Filter:
    steps, parameters = step_sizes(spec), []
    for number in map(spec.numbers.__getitem__, paths):
        within = number.range
        logged = within.low >= 0 and within != SHARE and number.value > 0
        step = None if logged else steps[number.path]
        parameters.append(Parameter(number.path, number.value, step, within.low, within.high))
    burn_in = spec.clock.burn_in_years * spec.clock.steps_per_year
    simulator, space = build_simulator(spec, paths), Space.build(parameters)
    return Filter(simulator, space, problem.targets.scorer, *_observed(problem), burn_in)


def _observed(problem: FitProblem) -> tuple[np.ndarray, np.ndarray]:
    """The observations by step, and their noise."""
    spec, points = problem.spec, problem.data.points
    periods, count = spec.clock.steps_per_year, len(spec.structure.series)
    yearly = (points["period"] == 0) & (periods > 1)
    points = points.assign(
        residual=points["observed"] - problem.run(problem.model_values)[0],
        column=points["row"] + count * yearly,
        step=(points["year"] - spec.clock.years[0]) * periods + (points["period"] - 1) % periods,
        least=_LEAST_NOISE * points.groupby("row")["observed"].transform("std"),
    )[points["series"].map(spec.plan.weights) > 0]
    observed = np.full((spec.clock.steps.size, count * (1 + yearly.any())), np.nan)
    observed[points["step"], points["column"]] = points["observed"]
    noise = np.ones(observed.shape[1])
    for column, own in points.groupby("column"):
        noise[column] = max(_noise(own["residual"].to_numpy()), own["least"].iloc[0])
    return observed, noise


def _noise(residuals: np.ndarray) -> float:
    """From the differences between successive residuals, which a drift hardly touches. One that
    dwarfs the others is the very jump that is sought."""
    squares = np.sort(np.diff(residuals) ** 2 / 2 if len(residuals) > 2 else residuals**2)
    jumps = len(squares) > 5 and squares[-1] > _JUMP**2 * squares[:-1].mean()
    return math.sqrt((squares[:-1] if jumps else squares).mean())


def _result(
    spec: Spec,
    paths: dict[str, str],
    space: Space,
    runs: dict[float, Filtered | None],
    level: float,
) -> Result:
    ended = {size: run for size, run in runs.items() if run}
    merit = {size: run.log_likelihood for size, run in ended.items()}
    if not merit:
        cause = "the filter diverged: the model is too unstable, or too far from the data"
        advice = "Fit it first, check it with `stability`, or track fewer parameters."
        raise input_error(cause, "", advice, spec.source.name)
    drift = max(merit, key=lambda size: merit[size] + _WORTHWHILE * (size == 0))
    run, width = ended[drift], ndtri((1 + level) / 2)

    def table(role: str, names: Sequence[str], **columns: np.ndarray) -> pd.DataFrame:
        by_time = {name: x.reshape(*spec.clock.steps.shape, -1, 1) for name, x in columns.items()}
        return long_table(spec, {role: names}, **by_time).drop(columns="replicate")

    signs = {"estimate": 0, "low": -width, "high": width}
    with np.errstate(over="ignore"):
        bands = {x: space.unscaled(run.numbers + z * run.numbers_sd) for x, z in signs.items()}
    tracks = table("path", list(paths), **{x: np.clip(bands[x], *space.bounds) for x in bands})
    stocks = {x: np.maximum(run.biomass + z * run.biomass_sd, 0) for x, z in signs.items()}
    biomass = table("stock", spec.structure.stocks, biomass=stocks.pop("estimate"), **stocks)
    changes = _changes(spec, paths, space, run, level if drift else 1.0)
    drifts = pd.DataFrame({"drift": list(runs), "log_likelihood": list(map(merit.get, runs))})
    drifting = changes.loc[changes["drifts"], "path"].tolist()
    summary = {"drift": drift, "drifting": drifting, "surprise": run.surprise, "level": level}
    tables = {"changes": changes, "tracks": tracks, "biomass": biomass, "drifts": drifts}
    drawn = {"tracks": partial(plots.tracks, tracks, changes, spec.clock.steps_per_year)}
    title = f"{spec.name}: tracked parameters"
    notes = _notes(summary, changes, len(runs), len(ended))
    return Result("track", title, summary, tables, ["changes"], drawn, notes)


def _changes(
    spec: Spec, paths: dict[str, str], space: Space, run: Filtered, level: float
) -> pd.DataFrame:
    """A parameter drifts if two of its estimates differ by more than chance allows among all
    the pairs of dates and parameters. Its change is the one step that best describes its track."""
    skipped = spec.clock.burn_in_years * spec.clock.steps_per_year
    scaled, sd = run.numbers[skipped:], np.maximum(run.numbers_sd[skipped:], 1e-12)
    width = -ndtri((1 - level) / (len(scaled) * scaled.size)) / math.sqrt(2)
    drifts = (scaled - width * sd).max(0) > (scaled + width * sd).min(0)
    counts = np.arange(1, len(scaled))[:, None]
    sums = np.cumsum(scaled - scaled.mean(0), axis=0)[:-1]
    splits = 1 + np.argmax(sums**2 / counts / (len(scaled) - counts), axis=0)
    medians = [[np.median(x) for x in np.split(scaled[:, i], [at])] for i, at in enumerate(splits)]
    before, after = np.where(drifts, space.unscaled(np.array(medians).T), np.nan)
    year, period = np.divmod(spec.clock.steps.ravel()[skipped + splits], spec.layout.periods)
    table = pd.DataFrame({"path": list(paths), "is_factor": [k != x for k, x in paths.items()]})
    table = table.assign(value=spec.values(paths.values()), drifts=drifts)
    table["year"] = pd.Series(year, dtype="Int64").where(drifts)
    table["period"] = pd.Series(period + 1, dtype="Int64").where(drifts)
    ratio = after / np.where(space.is_log, before, np.nan)
    return table.assign(before=before, after=after, ratio=ratio)


def _notes(summary: dict[str, Any], changes: pd.DataFrame, tried: int, ended: int) -> Iterator[str]:
    if summary["drifting"]:
        yield (
            "Each estimate uses the data up to its date, so a change shows a little late. Any "
            "fault of the model can pass for a drift: test it as an event with `find_break`."
        )
    if summary["surprise"] > _SURPRISING:
        yield (
            f"The squared errors of prediction are {summary['surprise']:.3g} times what the filter "
            "expects, so the bands are too narrow: something else than these parameters is amiss."
        )
    if tried > 1 and summary["drift"] == _DRIFTS[-1]:
        yield "The largest drift tried did best: the changes may be faster than shown."
    if ended < tried:
        yield f"The filter diverged for {tried - ended} of the {tried} drifts tried."
    if changes["is_factor"].any():
        yield "Where `is_factor` is true, the figures multiply the model's own curve."
