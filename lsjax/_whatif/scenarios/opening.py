"""The result of a comparison of scenarios, in sentences."""

import pandas as pd

from lsjax._report.page import Opening, chance, rounded
from lsjax._support.mistakes import listed
from lsjax._whatif.scenarios.contrast import TOTALS, Projections, Tables

_MOST_SCENARIOS, _MOST_STOCKS = 8, 3
_NO_CHANGE, _LEAST_MOVE = 0.005, 0.01


def opening(projections: Projections, tables: Tables, since: int, limit: float) -> Opening:
    """Where runs are random, their median is quoted: the run without errors can be far from it."""
    until, others = projections.years[-1], projections.scenarios[1:]
    years = f"From {since} to {until}" if since < until else f"In {until}"
    baseline = tables["catches"].query("scenario == @projections.scenarios[0] and year >= @since")
    column = "median" if projections.has_chances else "catch"
    catch = baseline[column].sum() / (until - since + 1)
    sentences = [f"{years}, with nothing changed, the catch is about {rounded(catch)} a year."]
    if not others and "risk" in tables:
        sentences[0] += _risks(tables["risk"], projections.scenarios[0], limit)
    for name in others[:_MOST_SCENARIOS]:
        rows = tables["comparison"].query("scenario == @name").set_index("output")
        text = f"Under '{name}', {_changes(rows, until, projections.has_chances)}"
        text += _moves(tables["fleets"].query("scenario == @name")) if "fleets" in tables else ""
        sentences.append(text + (_risks(tables["risk"], name, limit) if "risk" in tables else ""))
    if len(others) > _MOST_SCENARIOS:
        sentences.append(f"The tables have {len(others) - _MOST_SCENARIOS} more scenarios.")
    if projections.has_chances and others:
        runs, level = len(projections.runs), projections.level
        brackets = f"brackets hold {level:.0%} of them"
        sentences.append(f"Changes are medians of {runs:,} runs, and {brackets}.")
    return Opening(sentences)


def _changes(rows: pd.DataFrame, until: int, is_random: bool) -> str:
    change = rows["change_median" if is_random else "change"].dropna()

    def moved(output: str) -> str:
        if abs(change[output]) < _NO_CHANGE:
            return "about the same"
        text = f"{_share(abs(change[output]))} {'higher' if change[output] > 0 else 'lower'}"
        ends = rows.loc[output, ["change_low", "change_high"]] if is_random else []
        span = dict.fromkeys("-+"[int(x >= 0)] + _share(abs(x)) for x in ends)
        return text + f" ({' to '.join(span)})" * (len(span) > 1)

    totals = [f"{name} is {moved(name)}" for name in TOTALS if name in change]
    if "catch" not in change:
        totals.insert(0, f"the catch is {rounded(rows.loc['catch', 'value'])} in all")
    sizes = change[change.index.str.startswith("final_biomass.")].abs().nlargest(_MOST_STOCKS)
    stocks = [f"{x.partition('.')[2]} is {moved(x)}" for x in sizes.index[sizes >= _NO_CHANGE]]
    ending = f"the biomass of {listed(stocks)}" if stocks else "every stock is about the same"
    return f"{listed(totals)}. At the end of {until}, {ending}."


def _moves(fleets: pd.DataFrame) -> str:
    """Where the trips go that the fleets give up, if they are a hundredth of all or more."""
    fishing = fleets[fleets["is_fishing"]]
    moved = fishing.groupby("tactic")["moved"].sum()
    lost, gained = -moved[moved < 0].sum(), moved[moved > 0].sum()
    is_notable = lost > _LEAST_MOVE * fishing["baseline"].sum()
    if not (is_notable and _LEAST_MOVE * lost < gained <= lost):
        return ""
    return (
        f" The fleets give up {rounded(lost)} trips a year, above all in {moved.idxmin()}, and "
        f"{gained / lost:.0%} of those go to other métiers, above all {moved.idxmax()}."
    )


def _share(size: float) -> str:
    return f"{size:.0%}" if size < 10 else f"{rounded(100 * size, 2)}%"


def _risks(risk: pd.DataFrame, name: str, limit: float) -> str:
    """Of the stocks that are most at risk, beside the baseline's. Empty without draws."""
    chances = risk.pivot(index="stock", columns="scenario", values="prob2")
    baseline, parts = chances[risk["scenario"].iloc[0]].dropna(), []
    for stock, value in chances[name].dropna().nlargest(_MOST_STOCKS).items():
        is_beside = name != baseline.name and stock in baseline
        beside = f" (baseline {chance(baseline[stock])})" if is_beside else ""
        parts.append(f"{chance(value)} for {stock}{beside}")
    text = f" The chance of being under {limit:g} Bmsy in some year is {listed(parts)}."
    return text if parts else ""
