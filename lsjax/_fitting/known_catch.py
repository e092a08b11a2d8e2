"""A table's catches, written into a model as what its stocks lost, with an account of any gaps."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lsjax._fitting import gaps
from lsjax._fitting.data import observations_for
from lsjax._fitting.gaps import RECENT_YEARS, CatchSeries, spans
from lsjax._model import edit, hand_over
from lsjax._model.spec import Spec
from lsjax._report.page import rounded
from lsjax._support.mistakes import listed
from lsjax._tables.groups import grouped, largest_in
from lsjax._tables.observations import Observations
from lsjax._tables.source import TableSource

_TERM = "from_table"
_REMOVALS = ("known_catch", "other_catch")
_NOTABLE_FILL = 0.01
"""The share of a stock's catch in one year above which a fill is reported."""
_YEARS_UNSEEN = 2
_EARLIER_RULES = (
    "This fit is from an earlier release, which filled the table's gaps and its future by other "
    "rules. Fit it again in a new folder, to have those of today."
)
_FILLS = {
    gaps.BY_EFFORT: "Catches missing beside an effort were removed at their series' CPUE",
    gaps.BETWEEN: "Catches missing within a series were removed along a straight line",
    gaps.CARRIED_ON: "Catches missing at the end of a series, as in a partial or unreported year, "
    "were removed as in the year before, in proportion to the stock's other catches",
}


def with_known_catch(
    spec: Spec, observations: Observations, fitted_with: Spec | None = None
) -> tuple[Spec, Observations]:
    """The model with `known_catch` and `other_catch` from the table, if `[fit]` asks for it, and
    the table as a fit takes it. An earlier release's fit keeps those that it was `fitted_with`."""
    spec = hand_over.with_whole_past(spec)
    if not spec.plan.known_catch:
        return spec, observations
    clock, table = spec.clock, observations.table
    catches = CatchSeries.of(table, clock.start, clock.steps_per_year)
    fleets = {pair for pair in spec.structure.landings if pair[0] not in spec.indices}
    is_outside = np.array([(*pair,) not in fleets for pair in catches.series.to_numpy()], bool)
    stocks, unknown, later = copy.deepcopy(spec.raw["stocks"]), [], []
    for name, stock in stocks.items():
        of_stock = (catches.series["stock"] == name).to_numpy()
        is_known = catches.is_reported[of_stock].any(0)[:, 1:]
        known = np.where(is_known, _by_step(catches.whole[of_stock]), np.nan)
        stock["known_catch"] = {
            str(year): row[0] if len(row) == 1 else [False if np.isnan(x) else x for x in row]
            for year, row in zip(catches.years, known.tolist(), strict=True)
            if not np.isnan(row).all()
        }
        if not is_known.all() and any(caught == name for _, caught in fleets):
            unknown.append(f"{name} ({(~is_known).sum():,})")
        outside = _by_step(catches.whole[of_stock & is_outside])
        if recent := _set_other_catch(stock, clock.start, outside):
            later.append(f"{name} ({rounded(recent, 4)})")

    chosen = {spec.structure.stratum_of.get(tactic, "") for _, tactic in spec.structure.options}
    efforts = gaps.later_efforts(table, chosen)
    filled = catches.account()
    is_modelled = ~is_outside[filled.index] & ~catches.is_reported[catches.filled[1] >= 0]
    filled, left = filled[~is_modelled], filled[is_modelled]
    warnings = [*_warnings(catches, filled, left, efforts), *_unseen(table)]
    notes = list(_notes(catches, filled, unknown, later))
    if fitted_with is not None and fitted_with.structure.stocks == spec.structure.stocks:
        before = fitted_with.raw["stocks"]
        kept = {name: _with_removals(x, before[name]) for name, x in stocks.items()}
        if kept != stocks or len(efforts):
            stocks, filled, efforts, notes = kept, filled.iloc[:0], efforts.iloc[:0], []
            warnings = [" ".join([_EARLIER_RULES, *warnings])]
    if stocks != spec.raw["stocks"]:
        spec = replace(edit.rewritten(spec, {**spec.raw, "stocks": stocks}), plan=spec.plan)
    if len(efforts):
        rows = table.merge(efforts, "left", ["stratum", "year", "period"], suffixes=("", "_later"))
        derived = rows["effort_later"].set_axis(table.index)
        table = table.assign(effort=table["effort"].fillna(derived))
        filled = pd.concat([filled, efforts.assign(stock="", rule=gaps.BY_CATCH)])
    notes, account = [*observations.notes, *warnings, *notes], filled.reset_index(drop=True)
    said: Any = {"notes": tuple(notes), "gaps": tuple(warnings)}
    return spec, replace(observations, table=table, filled=account if len(filled) else None, **said)


def ready_to_run(spec: Spec, data: "TableSource | None" = None) -> tuple[Spec, list[str]]:
    """A model that was not fitted, with the known catches of the table that it names."""
    is_written = any(stock.get("known_catch") for stock in spec.raw["stocks"].values())
    if data is None and (is_written or not spec.plan.known_catch):
        return spec, []
    if data is None and spec.data.file is None:
        return spec, ["The model names no table, so no catch is known: its fleets fish throughout."]
    given = observations_for(spec, data)
    ready, taken = with_known_catch(spec, given)
    if data is None:
        ready = hand_over.with_fleets_from(ready, spec.rules.fleets_from)
    return ready, list(taken.notes[len(given.notes) :])


def _by_step(catches: np.ndarray) -> np.ndarray:
    """The sum of these series by year and period. A year's row is spread evenly."""
    whole = catches.sum(0)
    return whole[:, 1:] + whole[:, :1] / (whole.shape[1] - 1)


def _with_removals(stock: Mapping[str, Any], source: Mapping[str, Any]) -> dict[str, Any]:
    rest = {key: x for key, x in stock.items() if key not in _REMOVALS}
    return rest | {key: source[key] for key in _REMOVALS if key in source}


def _set_other_catch(stock: dict[str, Any], start: int, catch: np.ndarray) -> float:
    """Sets the catch that no fleet takes, and gives its yearly amount after the table. A curve
    that the user wrote is left as it is."""
    given = stock.get("other_catch", {"sum": {_TERM: 0.0}})
    terms = given.get("sum") if isinstance(given, dict) else None
    if not isinstance(terms, dict) or _TERM not in terms:
        return 0.0
    recent = catch[-RECENT_YEARS:].mean(0)
    if catch.any():
        rates = (np.vstack([catch, recent]) * catch.shape[1]).tolist()
        yearly = {str(y): x if np.ptp(x) else x[0] for y, x in enumerate(rates, start)}
        terms[_TERM] = {"yearly": yearly}
        stock["other_catch"] = given
    else:
        terms[_TERM] = 0.0
    return float(recent.sum())


def _is_notable(catches: CatchSeries, filled: pd.DataFrame) -> pd.Series:
    """Whether the fills of each row's series change some year's catch."""
    totals = catches.of_stock(catches.whole.sum(2))[filled.index, filled["year"] - catches.years[0]]
    by_year = filled.groupby(["stratum", "stock", "year"])["catch"].transform("sum") / totals
    return by_year.groupby(level=0).transform("max") >= _NOTABLE_FILL


def _warnings(
    catches: CatchSeries, filled: pd.DataFrame, left: pd.DataFrame, efforts: pd.DataFrame
) -> Iterator[str]:
    """What a user should know of the gaps. The model's fleets take the catches that are `left`."""

    def named(rows: pd.DataFrame, keys: list[str], amounts: bool = False) -> str:
        parts = []
        for name, series in rows.groupby(keys):
            amount = f"{rounded(series['catch'].sum(), 4)} " if amounts else ""
            parts.append(f"{'.'.join(map(str, name))} ({amount}in {spans(series['year'])})")
        return listed(parts, 4)

    notable = filled[_is_notable(catches, filled).to_numpy()] if len(filled) else filled
    for rule, text in _FILLS.items():
        if len(rows := notable[notable["rule"] == rule]):
            yield f"{text}: {named(rows, ['stratum', 'stock'], amounts=True)}."
    if len(left):
        yield (
            "Where a stock has no catch at all, as in a partial or unreported year, the model's "
            f"fleets fish on: {named(left, ['stratum', 'stock'])}."
        )
    late, stopped = catches.abrupt_ends()
    if late:
        yield f"Catches begin abruptly, and none are given for {listed(late, 4)}."
    if stopped:
        yield f"Catches end abruptly, and are taken to have stopped: {listed(stopped, 4)}."
    if len(efforts):
        yield (
            "Efforts end before their catches do, and are taken as catch over a CPUE that follows "
            f"the stock's other series, if any: {named(efforts, ['stratum'])}."
        )


def _unseen(table: pd.DataFrame) -> Iterator[str]:
    stock, year = grouped(table, ["stock"]), table["year"].where(table["cpue"].notna()).to_numpy()
    is_early = (year == largest_in(stock, year)) & (year + _YEARS_UNSEEN < table["year"].max())
    if is_early.any():
        last = table[is_early].drop_duplicates("stock", keep="last").to_dict("records")
        names = listed(("{stratum}.{stock} in {year}".format(**row) for row in last), 4)
        yield f"A stock's last CPUE or index ends early, so its state is a projection: {names}."


def _notes(
    catches: CatchSeries, filled: pd.DataFrame, unknown: list[str], later: list[str]
) -> Iterator[str]:
    if len(filled):
        share = filled["catch"].sum() / catches.whole.sum()
        yield f"Catches filled in, which a fit lists in `filled`: {len(filled):,}, or {share:.1%}."
    is_blank = np.isnan(catches.filled[0]) & catches.is_reported
    if absent := int((is_blank & ~np.isnan(catches.given).all(1, keepdims=True)).sum()):
        yield f"{absent:,} times a stratum has no catch of a stock that others caught: taken as 0."
    if unknown:
        yield f"Steps without any catch, in which the model's fleets fish: {listed(unknown)}."
    if later:
        yield (
            "After the table, catches that no fleet of the model takes keep their mean and their "
            f"season of the last {RECENT_YEARS} years, as `other_catch`: {listed(later)} a year."
        )
