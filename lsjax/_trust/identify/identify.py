"""Which parameters the data determine."""

from functools import partial

import numpy as np
import pandas as pd

from lsjax._fitting.derived import derived_labels
from lsjax._fitting.problem import FitProblem
from lsjax._inference.linear import Directions, Linearised
from lsjax._inference.solution import FitSource, Solution, as_solution, store_analysis
from lsjax._inference.stock_status import derived_interval
from lsjax._report.result import Result, check_output
from lsjax._support.files import PathLike
from lsjax._support.mistakes import listed, require_level
from lsjax._trust.identify import plots
from lsjax._trust.identify.trade_offs import WIDE, TradeOff, groups, ridginess, trade_offs

_STRONG_CORRELATION = 0.95
_CARRIED = 0.5
"""A parameter that follows this share of a move along a ridge is on the ridge too."""
_MOST_PAIRS = 50
_WORDS = {
    "flat": ("almost exactly", "next to no effect on the fit"),
    "loose": ("to within the noise", "less effect than the noise"),
    "ridge": ("very nearly", "an effect that many others together can cancel"),
}


def identify(fit: FitSource, *, level: float = 0.95, out: PathLike | None = None) -> Result:
    """Find the parameters that the data cannot tell apart, and standard errors for the others.

    This uses the exact Jacobian at the best fit, so it says nothing of other optima. Standard
    errors allow for errors that are autocorrelated, of unequal size and shared between series.

    Args:
        fit: a fit or its folder.
        level: of the intervals. It does not change what counts as identified.
        out: a folder for the tables and plots.

    Returns:
        The Jacobian's `rank`, `unidentified` (groups of paths) and `fix` (paths that, once fixed,
        leave the rest identified). The tables are `trade_offs`, `estimates` (each path's
        `verdict`, standard error and interval), `correlations` (the strong ones), `derived`
        (biomass, depletion, harvest rate and status by year) and `singular_values`.
    """
    check_output(out, "identify")
    require_level(level)
    solution = as_solution(fit)
    return store_analysis(solution, identified(solution, level), out)


def identified(solution: Solution, level: float = 0.95) -> Result:
    problem, linear = solution.problem, solution.linear
    found, names = trade_offs(linear), problem.names[: problem.structural]
    verdicts = _verdicts(solution, linear, found)
    singular = np.zeros(len(names))
    singular[: len(linear.design)] = np.linalg.svd(linear.design, compute_uv=False)
    explained = [_described(trade_off, problem) for trade_off in found]
    spectrum = pd.DataFrame({"direction": np.arange(len(names)) + 1, "singular_value": singular})
    tables = {
        "trade_offs": pd.DataFrame(explained, columns=["fix", "verdict", "explanation"]),
        "estimates": _estimates(solution, linear, verdicts, level),
        "correlations": _correlations(linear, names, verdicts),
        "derived": _derived(solution, level),
        "singular_values": spectrum,
    }
    summary = {
        "free_parameters": len(names),
        "rank": len(linear.design),
        "level": level,
        "unidentified": [
            [path for path in problem.paths if problem.places[path] in group]
            for group in groups(found, len(names))
        ],
        "fix": [names[trade_off.fix] for trade_off in found],
    }
    widths = {"path": names, "verdict": verdicts, "half_width": linear.parameters.half_width(0.95)}
    plot = partial(plots.identifiability, spectrum, pd.DataFrame(widths), WIDE)
    notes = [*_cut_notes(problem, tables["estimates"]), *_notes(linear, verdicts)]
    shown = ["trade_offs", "estimates", "correlations"]
    title = f"{problem.spec.name}: identifiability"
    return Result("identify", title, summary, tables, shown, {"identifiability": plot}, notes)


def by_path(problem: FitProblem, **columns: np.ndarray) -> pd.DataFrame:
    """Arrays by parameter as a table with a row for each free path that is no deviation."""
    paths = problem.structural_paths
    places = [problem.places[path] for path in paths]
    return pd.DataFrame({"path": paths} | {name: x[places] for name, x in columns.items()})


def _verdicts(solution: Solution, linear: Linearised, found: list[TradeOff]) -> np.ndarray:
    spread, count = linear.parameters, solution.free_parameters
    ridges = [trade_off.moves for trade_off in found if trade_off.verdict == "ridge"]
    carried = [place for moves in ridges for place, move in moves.items() if abs(move) > _CARRIED]
    conditions = {
        "flat": spread.flat,
        "at_bound": solution.at_bound[:count] != "",
        "loose": spread.half_width(0.95) > WIDE,
        "ridge": (ridginess(linear, linear.directions.duals) > 1) | np.isin(range(count), carried),
        "by_prior": Directions.of(linear.data_design).flat(np.eye(count)),
    }
    return np.select(list(conditions.values()), list(conditions), "identified")


def _estimates(
    solution: Solution, linear: Linearised, verdicts: np.ndarray, level: float
) -> pd.DataFrame:
    count, spread = solution.free_parameters, linear.parameters
    space, values = solution.problem.space.first(count), solution.values[:count]
    meaningful = np.where(np.isin(verdicts, ["identified", "ridge", "by_prior"]), 1, np.nan)
    half_width = spread.half_width(level) * meaningful
    ends = space.unscaled(space.scaled(values) + np.stack([-half_width, half_width]))
    low, high = np.clip(ends, *space.bounds)
    error = spread.error * meaningful * np.where(space.is_log, values, space.step)
    columns = {"value": values, "verdict": verdicts, "standard_error": error}
    return by_path(solution.problem, **columns, low=low, high=high)


def _derived(solution: Solution, level: float) -> pd.DataFrame:
    linear = solution.linear
    is_meaningful = (linear.derived_spread.half_width(0.95) <= WIDE) | linear.holds_when_wide
    is_meaningful &= linear.derived > 0
    low, high = np.where(is_meaningful, derived_interval(solution, level), np.nan)
    return derived_labels(solution.problem.spec).assign(value=linear.derived, low=low, high=high)


def _correlations(linear: Linearised, names: list[str], verdicts: np.ndarray) -> pd.DataFrame:
    rows = []
    if linear.covariance is not None:
        known = np.flatnonzero((verdicts != "flat") & (linear.parameters.error > 0))
        duals = linear.directions.duals[:, known] / linear.parameters.error[known]
        matrix = np.triu(duals.T @ linear.covariance.middle @ duals, 1)
        strong = zip(*np.nonzero(np.abs(matrix) > _STRONG_CORRELATION), strict=True)
        rows = [(names[known[i]], names[known[j]], matrix[i, j]) for i, j in strong]
    rows = sorted(rows, key=lambda row: -abs(row[2]))[:_MOST_PAIRS]
    return pd.DataFrame(rows, columns=["path", "other_path", "correlation"])


def _described(trade_off: TradeOff, problem: FitProblem) -> tuple[str, str, str]:
    names = problem.names
    name, moves = names[trade_off.fix], trade_off.moves
    ways = {
        "a higher": [names[other] for other in moves if moves[other] > 0],
        "a lower": [names[other] for other in moves if moves[other] < 0],
    }
    made_up = ", and ".join(f"{way} {listed(own)}" for way, own in ways.items() if own)
    closely, effect = _WORDS[trade_off.verdict]
    text = f"A higher {name} is made up for, {closely}, by {made_up}."
    return name, trade_off.verdict, text if moves else f"{name} has {effect}."


def _cut_notes(problem: FitProblem, estimates: pd.DataFrame) -> list[str]:
    low, high = np.asarray(problem.space.bounds)[:, estimates["path"].map(problem.places)]
    cut = estimates.loc[(estimates["low"] <= low) | (estimates["high"] >= high), "path"].tolist()
    return [f"A bound, not the data, ends the interval of {listed(cut)}."] if cut else []


def _notes(linear: Linearised, verdicts: np.ndarray) -> list[str]:
    reasons = {
        "flat": "No standard error where flat: other values fit as well.",
        "loose": "No standard error where loose: the interval spans more than a factor of 2 each "
        "way, too far for a straight-line approximation. Use `lsjax profile`.",
        "ridge": "On a ridge, the interval holds only if the model is right in every detail.",
        "at_bound": "No standard error at a bound. `lsjax profile` gives a one-sided interval.",
        "by_prior": "Where the verdict is by_prior, the data alone would not determine the value.",
    }
    notes = [reason for verdict, reason in reasons.items() if verdict in verdicts]
    if linear.covariance is None:
        notes.append(f"There are no standard errors: {linear.too_few}.")
    return notes
