"""The advice and its options, as a manager reads them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lsjax._fitting.gaps import spans
from lsjax._report.page import chance, rounded
from lsjax._support.mistakes import listed
from lsjax._whatif.advice.options import AGREED, LIMIT, OPTIONS
from lsjax._whatif.advice.precautionary import ICES, RB, Advised
from lsjax._whatif.advice.record import Record

_RULES = {
    ICES: "by ICES's rule on a fit that is accepted",
    RB: "by ICES's rb rule on the observed index, since the fit is not accepted",
}
_FROM_THE_FIT = ("same_f", "fmsy", "ices")
_SAME_WITHIN = 0.005


def sentence(
    chosen: dict[str, Any], advice: Advised, record: Record, status: pd.Series, is_last_advice: bool
) -> str:
    """One stock's advice. `chosen` is its row of the options, and `advice` the precautionary."""
    stock, year, catch = chosen["stock"], chosen["year"], chosen["catch"]
    is_accepted = advice.rule == ICES
    standing = _standing(status, record, is_accepted)
    if np.isnan(catch):
        lacks = "index of five values" if chosen["option"] == "precautionary" else "draws"
        cause = f"the fit is not accepted and has no {lacks}"
        return f"{stock}: no advice for {year}, as {cause}; {standing}."
    if chosen["option"] == "precautionary":
        how = _RULES[advice.rule] + f", {advice.limit}" * bool(advice.limit)
    elif chosen["option"] == AGREED:
        how = "which is the agreed quota"
    else:
        verdict = "is accepted" if is_accepted else "is not accepted"
        how = f"by the option '{chosen['option']}', which has no cap, while the fit {verdict}"
    before = "the last advice" if is_last_advice else f"the mean of {spans(record.recent.index)}"
    change = f"{_change(catch, advice.recent_catch)} {before} ({rounded(advice.recent_catch)})"
    return f"{stock}: a catch of {rounded(catch)} in {year}, {change}, {how}; {standing}."


def _change(catch: float, recent: float) -> str:
    if abs(catch - recent) <= _SAME_WITHIN * recent:
        return "the same as"
    if catch > 2 * recent:
        return f"{rounded(catch / recent, 2)} times" if recent else "up from"
    return f"{abs(catch / recent - 1):.0%} {'more' if catch > recent else 'less'} than"


def _standing(status: pd.Series, record: Record, is_accepted: bool) -> str:
    biomass, fishing = (_estimate(status, name) for name in ("b_over_bmsy", "f_over_fmsy"))
    if is_accepted:
        year = int(status["year"])
        return f"in {year} the stock was at {biomass} Bmsy, and fished at {fishing} Fmsy"
    span = _span(status, "b_over_bmsy")
    by_fit = f"only places the stock from {span} Bmsy" if span else "cannot place the stock"
    if record.index.empty:
        return f"the fit {by_fit}"
    share, year = record.index.iloc[-1] / record.index.max(), record.index.index[-1]
    level = "at its highest" if share > 1 - _SAME_WITHIN else f"at {share:.0%} of its highest"
    return f"in {year} the index was {level}, and the fit {by_fit}"


def _span(row: Any, name: str) -> str:
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    return "" if np.isnan(low + high) else f"{rounded(low, 2)} to {rounded(high, 2)}"


def _estimate(row: Any, name: str, digits: int = 2) -> str:
    span = _span(row, name) if row[name] else ""
    return rounded(row[name], digits) + f" ({span})" * bool(span)


def option_rows(
    options: pd.DataFrame, advice: Mapping[str, Advised], chosen: Mapping[str, str]
) -> list[dict[str, str]]:
    """Each stock's advice comes first. Of a fit that is not accepted, only intervals are quoted,
    and no risk."""
    rows, stocks, given = [], list(advice), options.dropna(subset="catch").to_dict("records")
    given.sort(key=lambda row: (stocks.index(row["stock"]), row["option"] != chosen[row["stock"]]))
    for row in given:
        option, recent = row["option"], advice[row["stock"]].recent_catch
        is_accepted = advice[row["stock"]].rule == ICES
        effects = [
            _estimate(row, name, 3) if is_accepted or not row[name] else _span(row, name)
            for name in ("b_over_bmsy", "f_over_fmsy")
        ]
        remarks = ["advised"] * (option == chosen[row["stock"]])
        remarks += ["fit not accepted"] * (option in _FROM_THE_FIT and not is_accepted)
        cells = {
            "Stock": row["stock"] if len(advice) > 1 else "",
            "Option": OPTIONS[option] + f" ({listed(remarks)})" * bool(remarks),
            "Catch": rounded(row["catch"]),
            "Change": _percent(row["catch"] / recent - 1) if recent else "",
            "B/Bmsy after it": effects[0],
            "F/Fmsy": effects[1],
            f"Risk under {LIMIT:g} Bmsy": chance(row["chance_below_limit"]) if is_accepted else "",
        }
        rows.append(cells)
    used = {column for row in rows for column, text in row.items() if text}
    return [{column: text for column, text in row.items() if column in used} for row in rows]


def _percent(change: float) -> str:
    return "+" * (change >= _SAME_WITHIN) + f"{rounded(round(100 * change))}%"


def choke_sentences(chokes: pd.DataFrame) -> list[str]:
    counts = chokes.query("stop != ''")["stop"].value_counts()
    stops = listed((f"{stock} stops {count}" for stock, count in counts.items()), 4)
    return [f"If each of the {len(chokes)} fleets ends at its first quota, {stops}."] * bool(stops)
