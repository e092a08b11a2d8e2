"""How the last status depends on the priors, and on each index."""

import numpy as np
import pandas as pd
import scipy

from lsjax._campaign.batch import Execution
from lsjax._fitting.jacobian import derived_labels
from lsjax._inference import rivals
from lsjax._inference.fit_checks import RIVALS
from lsjax._inference.solution import Solution
from lsjax._inference.status_checks import Check
from lsjax._inference.stock_status import LEVEL
from lsjax._support.mistakes import listed

_MOST_LEFT_OUT = 12
_NOTABLE_CHANGE = 1.25


def _series_to_leave_out(solution: Solution) -> list[str]:
    """The CPUEs of stocks that have several, or if those are many, the indices among them."""
    points = solution.problem.data.weighted_points.query("stock != ''").drop_duplicates("series")
    points = points[points.duplicated("stock", keep=False)]
    if len(points) > _MOST_LEFT_OUT:
        points = points[points["stratum"].isin(solution.spec.indices)]
    return points["series"].tolist()[:_MOST_LEFT_OUT] if solution.is_reweighted else []


def rival_statuses(solution: Solution) -> pd.DataFrame | None:
    """Each stock's last status under each rival. A series only bears on its own stock."""
    first = rivals.in_intervals(solution)
    others = [name for name in rivals.prior_rivals(solution) if name not in first]
    others += [rivals.WITHOUT + name for name in _series_to_leave_out(solution)]
    parts = [rivals.refitted(solution, own, Execution()) for own in (first, others) if own]
    if not parts:
        return None
    labels = derived_labels(solution.problem)
    last, tables = labels[labels["year"] == solution.spec.clock.end], []
    for row in pd.concat(parts).to_dict("records"):
        own = last.assign(value=row["derived"][last.index])
        own = own.pivot(index="stock", columns="quantity", values="value").rename_axis(columns=None)
        own = own[["b_over_bmsy", "f_over_fmsy", "msy"]].reset_index()
        if is_without := row["rival"].startswith(rivals.WITHOUT):
            own = own[own["stock"] == row["rival"].rpartition(".")[2]]
        worse = np.nan if is_without else row["laplace"] - solution.best["laplace"]
        plausible = is_without or bool(rivals.is_plausible(solution, row))
        tables.append(own.assign(rival=row["rival"], worse_by=worse, plausible=plausible))
    return pd.concat(tables, ignore_index=True).set_index("rival").reset_index()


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
    return pd.DataFrame(
        rows, columns=["path", "prior", "prior_low", "prior_high", "value", "low", "high"]
    )
