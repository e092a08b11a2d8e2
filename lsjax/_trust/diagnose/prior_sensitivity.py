"""Prior sensitivity: how the last status depends on the priors, and on each index.

Many series have two explanations: a small stock that was fished down, and a large one that
wandered. And a stock that is steady may have been steady at a low level. So the fit is refined
again with one kind of prior moved by two of its standard deviations, for all stocks at once.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy

from lsjax._campaign.batch import Execution
from lsjax._fitting.derived import DERIVED
from lsjax._fitting.newton import Beginning, refining
from lsjax._fitting.priors import named_priors
from lsjax._fitting.problem import FitProblem
from lsjax._inference.fit_checks import RIVALS
from lsjax._inference.refits import Refits
from lsjax._inference.solution import Solution
from lsjax._inference.status_checks import Check
from lsjax._inference.stock_status import LEVEL
from lsjax._model.paths import matches
from lsjax._model.plan import Plan
from lsjax._support.mistakes import listed
from lsjax._tables.write import stacked

_MOVED = {
    "larger stock": ("capacity", 2.0),
    "lower first biomass": ("initial_depletion", -2.0),
    "smaller stock": ("capacity", -2.0),
    "higher first biomass": ("initial_depletion", 2.0),
    "slower growth": ("growth", -2.0),
    "faster growth": ("growth", 2.0),
    "lower peak": ("peak", -2.0),
    "higher peak": ("peak", 2.0),
}
"""The key whose priors each moves, and by how many standard deviations."""
NO_STATE_PRIORS = "no priors on status"
WITHOUT = "without "
"""Begins the name of a rival that gives one series no weight."""
_MOST_LEFT_OUT = 12
_STEPS, _ROUGHLY_SETTLED = 20, 0.01
_NOTABLE_CHANGE = 1.25
_SHOWN = ("b_over_bmsy", "f_over_fmsy", "msy")
_REJECTED = 10.0
"""Of −2 log of the marginal likelihood, for each stock: Kass and Raftery's very strong evidence."""


@dataclass(frozen=True, eq=False)
class _Rivals:
    problem: FitProblem
    values: np.ndarray
    names: list[str]

    def __call__(self, item: int) -> Beginning:
        problem, evidence, name = self.problem, self.problem.evidence, self.names[item]
        if name.startswith(WITHOUT):
            weights = problem.spec.plan.weights | {name.removeprefix(WITHOUT): 0.0}
            spec = replace(problem.spec, plan=replace(problem.spec.plan, weights=weights))
            return Beginning(problem.with_data(replace(problem.data, spec=spec)), self.values)
        priors = named_priors(problem.spec, problem.places)
        if name == NO_STATE_PRIORS:
            is_kept = np.array([[not _is_on_status(path, problem.spec.plan)] for path in priors])
            evidence = replace(evidence, prior_scales=evidence.prior_scales * is_kept)
        else:
            key, shift = _MOVED[name]
            sds = [[x.sd * matches(f"stocks.*.{key}", path)] for path, x in priors.items()]
            moves = shift * np.array(sds)
            is_log, means = problem.objective.priors.is_log, evidence.prior_means
            moved = np.where(is_log, means * np.exp(moves * is_log), means + moves)
            evidence = replace(evidence, prior_means=moved)  # type: ignore[arg-type]
        return Beginning(replace(problem, evidence=evidence), self.values)


def _is_on_status(path: str, plan: Plan) -> bool:
    """An anchored stock's are observations, and no assumptions."""
    is_ratio = any(matches(f"stocks.*.{kind}.*", path) for kind in ("b_over_bmsy", "f_over_fmsy"))
    return is_ratio and path.split(".")[1] not in plan.anchored


def refitted(solution: Solution) -> pd.DataFrame | None:
    """A row of results for each `rival` that the fit has."""
    problem, plan = solution.problem, solution.problem.spec.plan
    names = [NO_STATE_PRIORS] * any(_is_on_status(path, plan) for path in plan.state_priors)
    keys = {path.split(".", 2)[-1] for path in plan.priors if path.startswith("stocks.")}
    names += [name for name, (key, _) in _MOVED.items() if key in keys]
    names += [WITHOUT + name for name in _series_to_leave_out(solution)]
    if not (names and solution.is_reweighted):
        return None
    settings = refining(problem, _STEPS)._replace(settled=_ROUGHLY_SETTLED)
    job = Refits(_Rivals(problem, solution.values, names), settings, "Rival assumptions")
    rows = job.run(solution, "rivals", len(names), {"rivals": names}, Execution(is_small=True))
    return rows.assign(rival=names).dropna(subset="objective")


def _series_to_leave_out(solution: Solution) -> list[str]:
    """The CPUEs of stocks that have several, or if those are many, the indices among them."""
    points = solution.problem.data.weighted_points.query("stock != ''").drop_duplicates("series")
    points = points[points.duplicated("stock", keep=False)]
    if len(points) > _MOST_LEFT_OUT:
        points = points[points["stratum"].isin(solution.spec.indices)]
    return points["series"].tolist()[:_MOST_LEFT_OUT]


def rival_statuses(solution: Solution) -> pd.DataFrame | None:
    """Each stock's last status under each rival. A series only bears on its own stock."""
    if (rows := refitted(solution)) is None or rows.empty:
        return None
    problem, stocks, tables = solution.problem, solution.spec.structure.stocks, {}
    last = problem.evaluated(problem.values_in(rows), "derived").derived[-1]
    for place, (name, laplace) in enumerate(zip(rows["rival"], rows["laplace"], strict=True)):
        columns = {x: last[DERIVED.index(x), :, place] for x in _SHOWN}
        table = pd.DataFrame({"stock": stocks, **columns})
        if is_without := name.startswith(WITHOUT):
            table = table[table["stock"] == name.rpartition(".")[2]]
        has_less = is_without or name == NO_STATE_PRIORS
        worse = np.nan if has_less else laplace - solution.best["laplace"]
        plausible = has_less or worse < _REJECTED * len(stocks)
        tables[name] = table.assign(worse_by=worse, plausible=plausible)
    return stacked(tables, "rival")


def same_side(statuses: pd.DataFrame, last: pd.DataFrame) -> Check:
    """Only a rival that moves a stock well across Bmsy, and that the data allow, is a fault."""
    best = statuses["stock"].map(last.set_index("stock")["b_over_bmsy"])
    ratio = statuses["b_over_bmsy"] / best
    crosses = ((statuses["b_over_bmsy"] < 1) != (best < 1)) & statuses["plausible"]
    found = statuses.assign(best=best)[crosses & (np.maximum(ratio, 1 / ratio) > _NOTABLE_CHANGE)]
    if found.empty:
        return Check(RIVALS, "pass", "No rival prior or index takes a stock across Bmsy.")
    text = "{stock} goes from {best:.2f} to {b_over_bmsy:.2f} Bmsy ({rival})"
    moves = (text.format(**row) for row in found.to_dict("records"))
    finding = f"Under rival assumptions, {listed(moves, 4)}."
    advice = "Quote both. What else you know of the stock, or of that index, must choose."
    return Check(RIVALS, "warn", finding, advice)


def priors_and_estimates(solution: Solution) -> pd.DataFrame:
    """For the stocks' parameters that have a prior: its median and range, beside the fit's. That
    has the priors in it, so even a parameter on which the data are silent has one."""
    problem, rows = solution.problem, []
    half_width = np.zeros(len(problem.names))
    half_width[: problem.structural] = solution.linear.parameters.half_width(LEVEL)
    ends = problem.space.scaled(solution.values) + np.outer([0, -1, 1], half_width)
    with np.errstate(over="ignore"):
        fitted = problem.space.unscaled(np.clip(ends, problem.space.low, problem.space.high))
    fitted[~np.isfinite(fitted)] = np.nan
    reach = scipy.special.ndtri((1 + LEVEL) / 2) * np.array([0, -1, 1])
    for path, prior in problem.spec.plan.priors.items():
        if path.startswith("stocks."):
            shifts = prior.sd * reach
            own = prior.mean * np.exp(shifts) if prior.scale == "log" else prior.mean + shifts
            rows.append((path, *own, *fitted[:, problem.places[path]]))
    columns = ["path", "prior", "prior_low", "prior_high", "value", "low", "high"]
    return pd.DataFrame(rows, columns=columns)
