"""The default advice: ICES's rule for a fit that is accepted, and its rb rule for one that is not.

With A the recent catch or the last advice, and I the observed index, the rb rule gives

    A · r · b · 0.5,   r = (mean of the last 2 I)/(of the 3 before),   b = min(1, I/(1.4 min I))

and no less than 0.7 A where b is 1. Either rule's catch is at most 1.2 A, or A if that is under a
tenth of the largest catch.

Acceptance follows SPiCT's guidelines. It reads the fit alone, so no other command changes it.
"""

import math
from dataclasses import dataclass

import pandas as pd

from lsjax._engine.harvest_rules import RECENT_VALUES
from lsjax._inference import fit_checks, status_checks
from lsjax._inference.solution import Solution
from lsjax._inference.stock_status import WIDEST_SPAN, spans
from lsjax._report.page import rounded
from lsjax._support.mistakes import listed
from lsjax._trust.diagnose.checks import RESIDUAL_FAULTS, faulty_series
from lsjax._trust.residuals.residuals import examined
from lsjax._whatif.advice.record import FEWEST_VALUES, Record

ICES, RB, NO_RULE = "ices", "rb", "none"
TRIGGER = 1.4
"""Times the lowest index."""

_MULTIPLIER, _MOST_FALL, _MOST_RISE = 0.5, 0.3, 0.2
_COLLAPSED = 0.1
_RATIOS = {"b_over_bmsy": "B/Bmsy", "f_over_fmsy": "F/Fmsy"}
_GROSS = ("bias", "independence", "normality")


@dataclass(frozen=True)
class Advised:
    """One stock's advice, with its workings. A figure that does not apply is NaN."""

    rule: str
    recent_catch: float
    before_limits: float = math.nan
    catch: float = math.nan
    limit: str = ""
    """In words, if one changed the catch."""
    trend: float = math.nan
    safeguard: float = math.nan
    """The rb rule's r and b."""


def advised(
    record: Record, by_fit: float, last_advice: float | None, max_rise: float | None
) -> Advised:
    """`by_fit` is the catch of the option `ices`, or NaN if the fit is not accepted."""
    recent = float(record.recent.mean()) if last_advice is None else last_advice
    rule, wanted, least, trend, safeguard = ICES, by_fit, 0.0, math.nan, math.nan
    if math.isnan(by_fit):
        if record.index.empty:
            return Advised(NO_RULE, recent)
        trend, safeguard = _trend_and_safeguard(record.index)
        rule, wanted = RB, recent * trend * safeguard * _MULTIPLIER
        least = (1 - _MOST_FALL) * recent * (safeguard == 1)
    rise = _MOST_RISE if max_rise is None else max_rise
    limit = f"held to a rise of {rise:.0%}"
    if max_rise is None and recent < _COLLAPSED * record.catches.max():
        rise, limit = 0.0, "held to no rise, as catches are under a tenth of their peak"
    catch = min(max(wanted, least), (1 + rise) * recent)
    if catch >= wanted:
        limit = f"held to a fall of {_MOST_FALL:.0%}" if catch > wanted else ""
    return Advised(rule, recent, wanted, catch, limit, trend, safeguard)


def lowest(index: pd.Series) -> float:
    """Of the values above 0, since a survey that caught nothing would leave no trigger."""
    return float(index[index > 0].min())


def _trend_and_safeguard(index: pd.Series) -> tuple[float, float]:
    values = index.to_numpy()[-FEWEST_VALUES:]
    recent, earlier = values[-RECENT_VALUES:].mean(), values[:-RECENT_VALUES].mean()
    trend = recent / earlier if earlier > 0 else 1.0
    return float(trend), float(min(values[-1] / (TRIGGER * lowest(index)), 1))


def basis(advice: Advised, record: Record, objections: list[str]) -> str:
    """It begins with the name of the rule."""
    limited = f" The rule's {rounded(advice.before_limits)} is {advice.limit}." * bool(advice.limit)
    if advice.rule == ICES:
        return f"{ICES}: the fit is accepted.{limited}"
    why = f"the fit is not accepted, since {'; '.join(objections)}"
    if advice.rule == NO_RULE:
        return f"{NO_RULE}: {why}. Nor has the stock an index of five values, for the rb rule."
    years = record.index.index[-FEWEST_VALUES:]
    index = f"The index of {listed(record.sources, 3)} from {years[0]} to {years[-1]}"
    factors = f"r = {advice.trend:.3g} and b = {advice.safeguard:.3g}"
    return f"{RB}: {why}. {index} gives {factors}.{limited}"


def objections(solution: Solution, last: pd.DataFrame) -> dict[str, list[str]]:
    """By stock, why its fit is not accepted. `last` has the rows of the last year's status. Spans
    are the fit's own, before any error of the model. An anchored stock's state rests on its
    assessment, and not on its CPUE or on which optimum was found."""
    shared = [] if fit_checks.search(solution).status == "pass" else ["its search did not converge"]
    is_repeated = status_checks.repeated(solution).status == "pass"
    faulty, found = faulty_series(solution, examined(solution)), {}
    jumping = fit_checks.erratic(solution)
    factors = spans(solution) if solution.is_linearised else {}
    for row, status in last.iterrows():
        stock, causes = status["stock"], list(shared)
        is_anchored = stock in solution.spec.plan.anchored
        if not (is_repeated or is_anchored):
            causes.append("its starts are not known to agree")
        if stock in jumping:
            causes.append("its CPUE jumps by more than a stock can")
        for name, title in _RATIOS.items():
            if pd.isna(status[f"{name}_low"] + status[f"{name}_high"]):
                causes.append(f"{title} has no interval")
            elif (span := factors[name].loc[row]) > WIDEST_SPAN:
                ends = (rounded(status[name] * span**power, 2) for power in (-0.5, 0.5))
                within = "from {} to {}".format(*ends)
                causes.append(f"{title} may be {within}, which is over a factor of {WIDEST_SPAN}")
        for fault in () if is_anchored else _GROSS:
            if series := [x for x in faulty[fault] if x.partition(".")[2] == stock]:
                causes.append(f"the residuals of {listed(series, 3)} are {RESIDUAL_FAULTS[fault]}")
        found[str(stock)] = causes
    return found
