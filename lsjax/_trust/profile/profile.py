"""The best objective with one or two parameters held at each value of a grid."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, Unpack

import numpy as np
import pandas as pd

from lsjax._campaign.batch import Execution
from lsjax._campaign.chunks import counts
from lsjax._fitting.newton import Beginning
from lsjax._fitting.problem import FitProblem
from lsjax._inference import refits
from lsjax._inference.linear import Linearised
from lsjax._inference.solution import FitSource, Solution, as_solution, store_analysis
from lsjax._report.result import Result, check_output
from lsjax._support.files import PathLike
from lsjax._support.mistakes import input_error, require_count, require_level
from lsjax._support.options import BatchOptions, with_shared_options
from lsjax._trust.profile import plots
from lsjax._trust.profile.closure import closed_by

Range: TypeAlias = tuple[float, float] | None
Varied: TypeAlias = str | Sequence[str] | Mapping[str, Range]

_POINTS = {1: 21, 2: 15}
_HALF_WIDTHS_REACHED = {1: 6.0, 2: 3.0}
_NEAREST, _FURTHEST = 1e-3, math.log(30)
_CROWDING = 2.5


@with_shared_options
def profile(
    fit: FitSource,
    parameters: Varied,
    *,
    points: int | None = None,
    level: float = 0.95,
    out: PathLike | None = None,
    **options: Unpack[BatchOptions],
) -> Result:
    """Hold one or two parameters at each value of a grid, and refit all the others.

    A sum of squares is no likelihood, so its cut-off is scaled to the errors that the residuals
    show. In a fit's folder, the same call resumes the refits.

    Args:
        fit: a fit or its folder.
        parameters: one or two free paths. To choose a range, write "PATH=LOW:HIGH" or give a
            dictionary from path to (low, high).
        points: for each parameter. By default 21 for one parameter and 15 for two.
        level: of the interval, or of the joint region of two parameters.
        out: a folder for the tables and the plot.

    Returns:
        The `cut_off`, and the table `profile` with the `rise` of the objective at each point and
        whether it is `inside`. For one parameter, `estimates` has its interval: an end that the
        profile does not reach is empty. `better_fit` says that a refit beat the fit itself.
        `closed` says that the data bound every side, and `closed_by` lists what else does.
    """
    check_output(out, "profile")
    require_level(level)
    execution, solution = Execution(**options), as_solution(fit)
    ranges = _ranges(solution.problem, parameters)
    points = _POINTS[len(ranges)] if points is None else points
    require_count("points", points, 3, 201)
    linear = solution.linear
    linear.require_errors(solution.folder)
    places = [solution.problem.places[path] for path in ranges]
    axes = [_axis(solution, linear, path, ranges, int(points)) for path in ranges]
    held = np.array(list(itertools.product(*axes)))
    predicted = _predicted(solution, linear, places, held)
    items = _Held(solution.problem, solution.values, places, held, predicted)
    # The cut-off is a few times criterion/points, and each refit must be good to well within it.
    tolerance = min(1e-6 * len(solution.values), 0.02 / linear.count)
    job = refits.Refits(items, refits.FROM_NEARBY._replace(tolerance=tolerance))
    identity = {"paths": list(ranges), "axes": axes}
    rows = job.run(solution, "profile", 2 * len(held), identity, execution)
    if len(rows) < 2 * len(held):
        return refits.unfinished(solution, "profile", rows, 2 * len(held))
    cut_off = linear.cut_off(places, level)
    shape = {path: len(axis) for path, axis in zip(ranges, axes, strict=True)}
    return store_analysis(solution, _described(solution, shape, rows, cut_off, level), out)


@dataclass(frozen=True, eq=False)
class _Held:
    """Each point is refitted twice: from the best values, and from where a straight line leads."""

    problem: FitProblem
    best: np.ndarray
    places: list[int]
    held: np.ndarray
    predicted: np.ndarray

    def __call__(self, item: int) -> Beginning:
        start = (self.predicted[item // 2] if item % 2 else self.best).copy()
        free = np.ones(len(start), bool)
        start[self.places], free[self.places] = self.held[item // 2], False
        return Beginning(self.problem, start, free)


def _ranges(problem: FitProblem, parameters: Varied) -> dict[str, Range]:
    given = [parameters] if isinstance(parameters, str) else parameters
    if not isinstance(given, Sequence | Mapping) or not all(isinstance(x, str) for x in given):
        raise input_error(f"must be one or two paths, not {parameters!r}", "parameters")
    ranges: dict[int, tuple[str, Range]] = {}
    for text in given:
        pattern, _, ends = text.partition("=")
        own = given[text] if isinstance(given, Mapping) else ends.split(":") if ends else None
        paths = problem.spec.select(pattern.strip(), "parameters")
        if not (free := [path for path in paths if path in problem.structural_paths]):
            advice = "Add it to [fit.free] and fit again, or use `lsjax sweep`."
            cause = f"'{pattern}' was not fitted, or is a deviation"
            raise input_error(cause, "parameters", advice)
        for path in free:
            ranges.setdefault(problem.places[path], (path, _checked_range(problem, path, own)))
    if len(ranges) not in _POINTS:
        raise input_error(f"must name one or two parameters, not {len(ranges)}", "parameters")
    return dict(ranges.values())


def _checked_range(problem: FitProblem, path: str, given: Any) -> Range:
    if given is None:
        return None
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise input_error("needs two numbers, the lower first", path, f"Write {path}=LOW:HIGH.")
    own = problem.parameters[problem.places[path]]
    if low < own.low or high > own.high or (own.step is None and low <= 0):
        cause = f"{low:g} to {high:g} is not inside its bounds, {own.low:g} to {own.high:g}"
        raise input_error(cause, path, "Narrow the range.")
    return low, high


def _axis(
    solution: Solution, linear: Linearised, path: str, ranges: dict[str, Range], points: int
) -> np.ndarray:
    """By default the points crowd about the estimate, and reach far enough for a skewed profile."""
    place = solution.problem.places[path]
    own, value = solution.problem.parameters[place], solution.values[place]
    if (ends := ranges[path]) is not None:
        return np.geomspace(*ends, points) if own.step is None else np.linspace(*ends, points)
    nearest = _NEAREST * (own.size_at(value) / own.step if own.step else 1)
    reach = _HALF_WIDTHS_REACHED[len(ranges)] * linear.parameters.half_width(0.95)[place]
    reach = _FURTHEST if linear.parameters.flat[place] else np.clip(reach, nearest, _FURTHEST)
    space = solution.problem.space
    centre = space.scaled(solution.values)[place]
    below, above = min(reach, centre - space.low[place]), min(reach, space.high[place] - centre)
    lower = round((points - 1) * math.sqrt(below) / (math.sqrt(below) + math.sqrt(above) or 1))

    def side(count: int) -> np.ndarray:
        return np.sinh(np.linspace(0, _CROWDING, count + 1)) / math.sinh(_CROWDING)

    moves = np.concatenate([-below * side(lower), above * side(points - 1 - lower)])
    axis = value * np.exp(moves) if own.step is None else value + own.step * moves
    return np.unique(np.clip(axis, own.low, own.high))


def _predicted(
    solution: Solution, linear: Linearised, places: list[int], held: np.ndarray
) -> np.ndarray:
    space, values = solution.problem.space, np.tile(solution.values, (len(held), 1))
    values[:, places] = held
    centre, others = space.scaled(solution.values), np.setdiff1d(range(values.shape[1]), places)
    moves = space.scaled(values) - centre
    pulled = linear.damped_solution(1.0 * (np.arange(len(centre))[:, None] == places))
    follow = np.linalg.solve(pulled[places], pulled[others].T)
    moves[:, others] = np.clip(moves[:, places] @ follow, -2 * _FURTHEST, 2 * _FURTHEST)
    return np.clip(space.unscaled(centre + moves), *space.bounds)


def _described(
    solution: Solution, shape: dict[str, int], rows: pd.DataFrame, cut_off: float, level: float
) -> Result:
    problem, paths, fit_objective = solution.problem, list(shape), float(solution.best["objective"])
    ranked = rows.assign(point=rows["item"] // 2).sort_values(["point", "objective"])
    best = ranked.drop_duplicates("point").reset_index(drop=True)
    lowest = float(np.fmin(best["objective"].min(), fit_objective))
    rise = best["objective"] - lowest
    head = best[["criterion", "objective", "status"]].assign(rise=rise, inside=rise <= cut_off)
    values = best[[problem.names[problem.places[x]] for x in problem.structural_paths]]
    values = values.set_axis(problem.structural_paths, axis=1)
    table = pd.concat([values[paths], head, values.drop(columns=paths)], axis=1)
    notable = problem.observation_model.notable_gain(lowest, len(problem.data.weighted_points))
    better = fit_objective - lowest > max(cut_off / 2, notable)
    estimate = {path: solution.values[problem.places[path]] for path in paths}
    is_log = [bool(problem.space.is_log[problem.places[path]]) for path in paths]
    tables = {"profile": table}
    notes = list(_notes(table, better, fit_objective - lowest > cut_off / 2))
    if len(paths) == 1:
        tables["estimates"] = _interval(solution, paths[0], table, cut_off, fit_objective - lowest)
    open_ends = list(_open_ends(problem, paths, table))
    notes += open_ends
    missed = [p for p in paths if not table[p].min() <= estimate[p] <= table[p].max()]
    notes += [
        f"The range of {path} misses its estimate, {estimate[path]:.4g}, so this is no interval."
        for path in missed
    ]
    closers = closed_by(solution, shape, table, problem.values_in(best))
    notes += [f"Not the data alone close this interval: {cause}." for cause in closers]
    summary = {"paths": paths, "level": level, "cut_off": cut_off}
    summary |= {"closed": not (open_ends or closers or missed), "closed_by": closers}
    summary |= {"better_fit": bool(better), "refits": counts(best, len(best))}
    drawn = {"profile": partial(plots.profile, table, estimate, is_log, cut_off, level)}
    title, shown = f"{problem.spec.name}: profile", list(tables)[1:]
    return Result("profile", title, summary, tables, shown, drawn, notes)


def _open_ends(problem: FitProblem, paths: list[str], table: pd.DataFrame) -> Iterator[str]:
    """A note on each edge of the grid that is inside."""
    for path in paths:
        own, ended = problem.parameters[problem.places[path]], table.dropna(subset="rise")
        edges = {"lowest": (ended[path].min(), own.low), "highest": (ended[path].max(), own.high)}
        for end, (edge, bound) in edges.items():
            if ended.loc[ended[path] == edge, "inside"].any():
                why = "the data set no limit so far"
                if abs(edge - bound) <= 1e-3 * own.size_at(edge):
                    why = "the bound sets that end, not the data"
                where = f"the {end} value tried of {path}"
                yield f"The profile is still under the cut-off at {where}: {why}."


def _interval(
    solution: Solution, path: str, table: pd.DataFrame, cut_off: float, own_rise: float
) -> pd.DataFrame:
    """The outermost crossings. The root of the rise is nearly straight, so it is interpolated."""
    place = solution.problem.places[path]
    own, value = solution.problem.parameters[place], solution.values[place]
    known = table.dropna(subset="rise").set_index(path)["rise"]
    known.loc[value] = min(own_rise, known.get(value, math.inf))
    known = known.sort_index()
    at = np.log(known.index.to_numpy()) if own.step is None else known.index.to_numpy()
    root, inside = np.sqrt(known.to_numpy() / cut_off), np.flatnonzero(known <= cut_off)
    ends, sides = {}, (("low", inside[0], -1, own.low), ("high", inside[-1], 1, own.high))
    for name, last, way, bound in sides:
        if not table[path].min() <= value <= table[path].max():
            ends[name] = math.nan
        elif 0 <= last + way < len(known):
            crossing = np.interp(1, root[[last, last + way]], at[[last, last + way]])
            ends[name] = math.exp(crossing) if own.step is None else crossing
        else:
            edge = known.index[last]
            ends[name] = bound if abs(edge - bound) <= 1e-3 * own.size_at(edge) else math.nan
    return pd.DataFrame([{"path": path, "value": value, **ends}])


def _notes(table: pd.DataFrame, better: bool, lower: bool) -> Iterator[str]:
    if better:
        yield "A refit beat the fit itself. Fit again with more starts."
    elif lower:
        yield "Refits went a little below the fit, and the rise counts from their lowest."
    if failed := int(table["rise"].isna().sum()):
        yield f"The refits failed at {failed} of {len(table)} points, which were left out."
    if cut := int((table["status"] == "evaluation_limit").sum()):
        yield f"{cut} refits ran out of evaluations, so the profile may be too steep."
