"""The first part of a fit's report: how the stocks stand, and whether to believe it."""

import numpy as np
import pandas as pd

from lsjax._inference.fit_checks import erratic
from lsjax._inference.solution import Solution
from lsjax._inference.status_checks import Check
from lsjax._inference.stock_status import LEVEL
from lsjax._model.spec import EFFORT
from lsjax._report.page import Opening, rounded
from lsjax._support.mistakes import listed

_COLUMNS = {"depletion": "B/capacity", "b_over_bmsy": "B/Bmsy", "f_over_fmsy": "F/Fmsy"}


def opening(solution: Solution, last: pd.DataFrame, checks: list[Check]) -> Opening:
    """`last` is the status of each stock in the last year, and the worst check comes first."""
    faults = [check for check in checks if check.status != "pass"]
    rows = [
        {"Stock": row["stock"]}
        | {title: _with_interval(row, name, 2) for name, title in _COLUMNS.items()}
        | {"MSY a year": _with_interval(row, "msy", 3)}
        for _, row in last.iterrows()
    ]
    sentences = [_standing(solution, last), _closeness(solution), _trust(faults, len(checks))]
    return Opening(sentences, [check.finding for check in faults], rows)


def _with_interval(row: pd.Series, name: str, digits: int) -> str:
    numbers = row[[name, f"{name}_low", f"{name}_high"]].to_numpy(float)
    value, low, high = (
        (f"{x:.2f}" if digits == 2 and 0.1 <= x < 10 else rounded(x, digits)) for x in numbers
    )
    text = f"{value} ({low} to {high})" if np.isfinite(numbers).all() else f"{value} (no interval)"
    return (
        text.replace(" million", "M").replace(" billion", "bn") if np.isfinite(numbers[0]) else ""
    )


def _standing(solution: Solution, last: pd.DataFrame) -> str:
    year, seen = solution.spec.clock.end, solution.problem.data.weighted_points["year"].max()
    doubted = last["stock"].isin(erratic(solution))
    states = [_sides(last, name, doubted) for name in ("b_over_bmsy", "f_over_fmsy")]
    groups = last["stock"].groupby(states, sort=False)
    clauses = [
        f"{listed(stocks, 4)} {'is' if len(stocks) == 1 else 'are'} {biomass} Bmsy and fished "
        f"{fishing} Fmsy"
        for (biomass, fishing), stocks in groups
    ]
    text = f"In {year}, {'; '.join(clauses)}. Brackets hold {LEVEL:.0%} intervals."
    return text + f" The fitted data end in {seen}: later years are projected." * bool(seen < year)


def _sides(last: pd.DataFrame, name: str, doubted: pd.Series) -> pd.Series:
    """A side is only stated outright if the whole interval lies on it."""
    value, low, high = (last[name + end] for end in ("", "_low", "_high"))
    side = pd.Series(np.where(value < 1, "below", "above"), last.index)
    sure = ((high < 1) | (low > 1)) & ~doubted
    return side.where(sure, "perhaps " + side).where(value.notna(), "without")


def _closeness(solution: Solution) -> str:
    scores = solution.scores[solution.scores["weight"] > 0]
    of_effort = scores["series"].str.endswith(f".{EFFORT}")
    kinds = {"catch per trip": scores[~of_effort], "effort": scores[of_effort]}
    shares = " and ".join(_explained(own, what) for what, own in kinds.items() if len(own))
    sizes = f"{scores['count'].sum():,} observations and {solution.free_parameters:,} parameters"
    if deviations := len(solution.values) - solution.free_parameters:
        sizes += f", with {deviations:,} deviations"
    return f"The fit explains {shares}. Criterion {solution.best['criterion']:.4g}, from {sizes}."


def _explained(scores: pd.DataFrame, what: str) -> str:
    share = max(1 - scores["score"].median(), 0)
    count = f" (median of {len(scores):,} series)" if len(scores) > 1 else ""
    return f"{np.floor(100 * share + 1e-6):.0f}% of the variation in {what}{count}"


def _trust(faults: list[Check], count: int) -> str:
    if not faults:
        return f"None of {count} first checks found a fault. `lsjax diagnose` makes more."
    found = f"{len(faults)} of {count} first checks found a fault"
    if faults[0].status == "fail":
        return f"Do not rely on this fit yet: {found}."
    return f"Use this fit with care: {found}."
