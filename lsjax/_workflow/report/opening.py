"""The first parts of a fit's report: what its fleets do, how its stocks stand, and whether to
believe it."""

import numpy as np
import pandas as pd

from lsjax._inference.fit_checks import erratic
from lsjax._inference.solution import Solution
from lsjax._inference.status_checks import Check
from lsjax._inference.stock_status import LEVEL, undetermined
from lsjax._model.parts import EFFORT
from lsjax._report.page import NOTES, ROWS, Opening, PagePart, rounded, shortened
from lsjax._support.mistakes import listed

_COLUMNS = {
    "depletion": "B/capacity",
    "b_over_bmsy": "B/Bmsy",
    "f_over_fmsy": "F/Fmsy",
    "msy": "MSY a year",
}
_UNDETERMINED = "not determined"
_STOCKS = "How the stocks stand"


def undetermined_stocks(solution: Solution, last: pd.DataFrame) -> pd.Series:
    """The stocks of which the data tell neither the size nor the F, or do not tell the B/Bmsy.
    `last` is the status of each stock in the last year."""
    vague = undetermined(solution, last)
    return last.loc[vague["b_over_bmsy"] | vague["f_over_fmsy"] & vague["msy"], "stock"]


def opening(
    solution: Solution, last: pd.DataFrame, checks: list[Check], metiers: pd.DataFrame
) -> tuple[Opening, list[PagePart]]:
    """A fit opens with its fleets if it has any `metiers`, and otherwise with its stocks. The worst
    of the `checks` comes first."""
    vague, unknown = undetermined(solution, last), undetermined_stocks(solution, last)
    holds = solution.is_linearised and solution.linear.holds_when_wide
    rows = [
        {"Stock": row["stock"]}
        | {title: _quoted(row, k, vague.loc[place, k], holds) for k, title in _COLUMNS.items()}
        for place, row in last.iterrows()
        if holds or place not in unknown.index
    ]
    of_stocks = [_standing(solution, last.drop(unknown.index), vague, unknown)]
    if metiers.empty:
        sentences = [*of_stocks, _closeness(solution), _trust(checks)]
        parts = [PagePart(_STOCKS, ["stock_status", NOTES, "fit_and_starts"])]
    else:
        of_stocks += [x.finding for x in checks if x.check == "status_known" and x.status != "pass"]
        checks = [check for check in checks if check.check != "status_known"]
        of_search = f"{_agreement(solution, checks)} {_trust(checks)}"
        sentences = [_shift(metiers), _closeness(solution), of_search]
        parts = [
            PagePart("How the fleets adapt", ["metiers", "fit_and_starts"]),
            PagePart(_STOCKS, [ROWS, "stock_status", NOTES], of_stocks),
        ]
    return Opening(sentences, [x.finding for x in checks if x.status != "pass"], rows), parts


def _shift(metiers: pd.DataFrame) -> str:
    """How the first of the fleets has changed its métiers."""
    fleet = metiers["fleet"].iloc[0]
    effort = metiers[metiers["fleet"] == fleet].pivot_table("effort", "year", "metier", "sum", 0)
    shares = effort.div(effort.sum(axis=1), axis=0)
    first, last = shares.iloc[0], shares.iloc[-1]
    moves = (
        f"{metier} from {first[metier]:.0%} to {last[metier]:.0%}"
        for metier in dict.fromkeys([(last - first).idxmin(), (last - first).idxmax()])
    )
    return (
        f"The fleet that shifts most is {fleet}. From {first.name} to {last.name}, the shares of "
        f"its trips change: {', and '.join(moves)}."
    )


def _agreement(solution: Solution, checks: list[Check]) -> str:
    alike, count = (solution.starts["optimum"] == 1).sum(), len(solution.rows)
    (repeated,) = (check for check in checks if check.check == "best_repeated")
    text = f"{alike:,} of {count:,} starts ended at the same optimum as the best start."
    is_confirmed = repeated.status == "pass" and len(solution.later) > 0
    return f"{text} {repeated.finding}" if is_confirmed else text


def _quoted(row: pd.Series, name: str, is_vague: bool, interval_holds: bool) -> str:
    """An estimate that the data do not determine is left out, and so is its interval unless a
    straight line can be trusted that far."""
    numbers = [row[name + end] for end in ("", "_low", "_high")]
    value, low, high = (_short(number, 3 if name == "msy" else 2) for number in numbers)
    if not np.isfinite(numbers[0]):
        return ""
    if not np.isfinite(numbers).all():
        return _UNDETERMINED if is_vague else f"{value} (no interval)"
    if is_vague:
        return f"({low} to {high})" if interval_holds else _UNDETERMINED
    return f"{value} ({low} to {high})"


def _short(number: float, digits: int) -> str:
    is_ratio = digits == 2 and 0.1 <= number < 10
    return f"{number:.2f}" if is_ratio else shortened(rounded(number, digits))


def _standing(
    solution: Solution, last: pd.DataFrame, vague: pd.DataFrame, unknown: pd.Series
) -> str:
    """One clause for the stocks in each state, and one sentence for those that are `unknown`."""
    year, seen = solution.spec.clock.end, solution.problem.data.weighted_points["year"].max()
    doubted, vague = np.isin(last["stock"], erratic(solution)), vague.loc[last.index]
    states = [_sides(last, name, doubted, vague[name]) for name in ("b_over_bmsy", "f_over_fmsy")]
    clauses = []
    for (biomass, fishing), stocks in last["stock"].groupby(states, sort=False):
        parts = [f"{biomass} Bmsy"] * bool(biomass) + [f"fished {fishing} Fmsy"] * bool(fishing)
        state = " and ".join(parts) or "in a state that the data do not tell"
        clauses.append(f"{listed(stocks, 4)} {'is' if len(stocks) == 1 else 'are'} {state}")
    sentences = {
        f"In {year}, {'; '.join(clauses)}.": clauses,
        f"The data do not determine the state of {listed(unknown, 8)}.": len(unknown),
        f"Brackets hold {LEVEL:.0%} intervals.": True,
        f"The fitted data end in {seen}: later years are projected.": seen < year,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def _sides(last: pd.DataFrame, name: str, doubted: np.ndarray, vague: pd.Series) -> np.ndarray:
    """A side is only stated outright if the whole interval lies on it, and none is given for an
    estimate that the data do not determine."""
    value, low, high = (last[name + end].to_numpy() for end in ("", "_low", "_high"))
    side, sure = np.where(value < 1, "below", "above").astype(object), (high < 1) | (low > 1)
    is_told = ~np.isnan(value) & ~doubted & (sure | ~vague.to_numpy())
    return np.where(is_told, np.where(sure, side, "perhaps " + side), "")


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


def _trust(checks: list[Check]) -> str:
    faults = [check for check in checks if check.status != "pass"]
    if not faults:
        return f"None of {len(checks)} checks of the fit found a fault. `lsjax diagnose` has more."
    found = f"{len(faults)} of {len(checks)} first checks found a fault"
    if faults[0].status == "fail":
        return f"Do not rely on this fit yet: {found}."
    return f"Use this fit with care: {found}."
