"""The first part of a fit's report: how the stocks stand, and whether to believe it."""

import numpy as np
import pandas as pd

from lsjax._inference.fit_checks import erratic
from lsjax._inference.solution import Solution
from lsjax._inference.status_checks import Check
from lsjax._inference.stock_status import LEVEL, undetermined
from lsjax._model.parts import EFFORT
from lsjax._report.page import Opening, rounded
from lsjax._support.mistakes import listed

_COLUMNS = {
    "depletion": "B/capacity",
    "b_over_bmsy": "B/Bmsy",
    "f_over_fmsy": "F/Fmsy",
    "msy": "MSY a year",
}
_UNDETERMINED = "not determined"


def opening(solution: Solution, last: pd.DataFrame, checks: list[Check]) -> Opening:
    """`last` is the status of each stock in the last year, and the worst check comes first."""
    faults = [check for check in checks if check.status != "pass"]
    vague = undetermined(solution, last)
    holds = solution.is_linearised and solution.linear.holds_when_wide
    rows = [
        {"Stock": row["stock"]}
        | {
            title: _quoted(row, name, vague.loc[place, name], holds)
            for name, title in _COLUMNS.items()
        }
        for place, row in last.iterrows()
    ]
    sentences = [
        _standing(solution, last, vague),
        _closeness(solution),
        _trust(faults, len(checks)),
    ]
    return Opening(sentences, [check.finding for check in faults], rows)


def _quoted(row: pd.Series, name: str, is_vague: bool, interval_holds: bool) -> str:
    """An estimate that the data do not determine is left out, and so is its interval unless a
    straight line can be trusted that far."""
    numbers = row[[name, f"{name}_low", f"{name}_high"]].to_numpy(float)
    value, low, high = (_short(number, 3 if name == "msy" else 2) for number in numbers)
    if not np.isfinite(numbers[0]):
        return ""
    if not np.isfinite(numbers).all():
        return _UNDETERMINED if is_vague else f"{value} (no interval)"
    if is_vague:
        return f"({low} to {high})" if interval_holds else _UNDETERMINED
    return f"{value} ({low} to {high})"


def _short(number: float, digits: int) -> str:
    text = f"{number:.2f}" if digits == 2 and 0.1 <= number < 10 else rounded(number, digits)
    return text.replace(" million", "M").replace(" billion", "bn")


def _standing(solution: Solution, last: pd.DataFrame, vague: pd.DataFrame) -> str:
    year, seen = solution.spec.clock.end, solution.problem.data.weighted_points["year"].max()
    doubted = last["stock"].isin(erratic(solution))
    states = [_sides(last, name, doubted, vague[name]) for name in ("b_over_bmsy", "f_over_fmsy")]
    clauses = []
    for (biomass, fishing), stocks in last["stock"].groupby(states, sort=False):
        parts = [f"{biomass} Bmsy"] * bool(biomass) + [f"fished {fishing} Fmsy"] * bool(fishing)
        state = " and ".join(parts) or "in a state that the data do not tell"
        clauses.append(f"{listed(stocks, 4)} {'is' if len(stocks) == 1 else 'are'} {state}")
    text = f"In {year}, {'; '.join(clauses)}. Brackets hold {LEVEL:.0%} intervals."
    return text + f" The fitted data end in {seen}: later years are projected." * bool(seen < year)


def _sides(last: pd.DataFrame, name: str, doubted: pd.Series, vague: pd.Series) -> pd.Series:
    """A side is only stated outright if the whole interval lies on it, and none is given for an
    estimate that the data do not determine."""
    value, low, high = (last[name + end] for end in ("", "_low", "_high"))
    side = pd.Series(np.where(value < 1, "below", "above"), last.index)
    sure = (high < 1) | (low > 1)
    return side.where(sure, "perhaps " + side).where(value.notna() & ~doubted & (sure | ~vague), "")


def _closeness(solution: Solution) -> str:
    scores = solution.scores[solution.scores["weight"] > 0]
    of_effort = scores["series"].str.endswith(f".{EFFORT}")
    kinds = {"CPUE": scores[~of_effort], "effort": scores[of_effort]}
    shares = " and ".join(_explained(rows, what) for what, rows in kinds.items() if len(rows))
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
