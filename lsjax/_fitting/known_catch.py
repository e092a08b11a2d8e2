"""A table's catches, written into a model as what its stocks lost."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lsjax._fitting.data import observations_for
from lsjax._model import edit
from lsjax._model.spec import Spec
from lsjax._support.mistakes import listed
from lsjax._tables.observations import Observations
from lsjax._tables.source import TableSource

_RECENT_YEARS = 3
_TERM = "from_table"


def with_known_catch(spec: Spec, observations: Observations) -> tuple[Spec, list[str]]:
    """The model with `known_catch` and `other_catch` from the table, if `[fit]` asks for it."""
    if not spec.plan.known_catch:
        return spec, []
    table, notes = _landed(observations.table)
    fleets = {pair for pair in spec.structure.landings if pair[0] not in spec.indices}
    outside = ~pd.MultiIndex.from_frame(table[["stratum", "stock"]]).isin(list(fleets))
    stocks, later, gaps = copy.deepcopy(spec.raw["stocks"]), [], []
    for name, stock in stocks.items():
        own = (table["stock"] == name).to_numpy()
        catch = _by_step(spec, table[own])
        stock["known_catch"] = {
            str(year): row[0] if len(row) == 1 else [False if np.isnan(x) else x for x in row]
            for year, row in zip(spec.clock.years, catch.tolist(), strict=True)
            if not np.isnan(row).all()
        }
        if unknown := np.isnan(catch[spec.clock.burn_in_years :]).sum():
            gaps.append(f"{name} ({unknown:,})")
        others = np.nansum(_by_step(spec, table[own & outside]), axis=1)
        if recent := _set_other_catch(stock, spec.clock.years, others, ~np.isnan(catch).all(1)):
            later.append(f"{name} ({recent:.4g})")
    if gaps:
        notes.append(f"Steps without any catch, in which the model's fleets fish: {listed(gaps)}.")
    if later:
        notes.append(
            "After the table, catches that no fleet of the model takes stay at their mean of the "
            f"last {_RECENT_YEARS} years, as `other_catch`: {listed(later)} a year."
        )
    if stocks != spec.raw["stocks"]:
        spec = replace(edit.rewritten(spec, {**spec.raw, "stocks": stocks}), plan=spec.plan)
    return spec, notes


def ready_to_run(spec: Spec, data: "TableSource | None" = None) -> tuple[Spec, list[str]]:
    """For a model that was not fitted: with the known catches of the table that it names."""
    if not spec.plan.known_catch or (spec.last_known_year is not None and data is None):
        return spec, []
    if data is None and spec.data.file is None:
        return spec, ["The model names no table, so no catch is known: its fleets fish throughout."]
    return with_known_catch(spec, observations_for(spec, data))


def _landed(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Each row's catch. An empty one beside an effort is estimated, or it would count as 0."""
    table, notes = table[table["stock"] != ""], []
    pair, effort = [table["stratum"], table["stock"]], table["effort"].where(table["catch"].notna())

    def rate(*keys: pd.Series) -> pd.Series:
        catch, trips = (x.groupby([*keys]).transform("sum") for x in (table["catch"], effort))
        return catch.where(trips > 0) / trips

    has_gaps = table["catch"].isna().groupby(pair).transform("any")
    usual = rate(*pair, table["year"])[has_gaps].groupby(pair).transform(_bridged)
    reported = table["catch"].notna().groupby([table[x] for x in ("stock", "year", "period")])
    guess = (usual * table["effort"]).where(table["catch"].isna() & reported.transform("any"))
    if count := int((guess > 0).sum()):
        share = guess.sum() / (guess.sum() + table["catch"].sum())
        notes.append(
            f"{count:,} empty catches beside an effort were removed from the stocks at their "
            f"series' rate of that year. They make {share:.1%} of all catch."
        )
    fished = table[table["effort"] > 0]
    steps = fished.drop_duplicates(["stratum", "year", "period"]).groupby("stratum").size()
    if absent := int((steps * fished.groupby("stratum")["stock"].nunique()).sum() - len(fished)):
        notes.append(f"{absent:,} times a stratum fished with no row for a stock: it landed none.")
    return table.assign(catch=table["catch"].fillna(guess)).dropna(subset="catch"), notes


def _bridged(rates: pd.Series) -> pd.Series:
    return rates.interpolate(limit_direction="both")


def _by_step(spec: Spec, rows: pd.DataFrame) -> np.ndarray:
    """By year and period, and NaN where there is no row. A year's row is spread evenly."""
    clock = spec.clock
    catch, count = np.zeros((2, len(clock.years), clock.steps_per_year + 1))
    places = (rows["year"].to_numpy(int) - clock.years[0], rows["period"].to_numpy(int))
    np.add.at(catch, places, rows["catch"].to_numpy())
    np.add.at(count, places, 1)
    whole = catch[:, 1:] + catch[:, :1] / clock.steps_per_year
    return np.where(count[:, 1:] + count[:, :1] > 0, whole, np.nan)


def _set_other_catch(
    stock: dict[str, Any], years: np.ndarray, catch: np.ndarray, known: np.ndarray
) -> float:
    """Gives the yearly catch after the table. A curve of the user's own is left as it is."""
    given = stock.get("other_catch", {"sum": {_TERM: 0.0}})
    terms = given.get("sum") if isinstance(given, dict) else None
    if not isinstance(terms, dict) or _TERM not in terms:
        return 0.0
    recent = float(catch[known][-_RECENT_YEARS:].mean()) if known.any() else 0.0
    if catch.any():
        yearly = dict(zip(map(str, years[known]), catch[known].tolist(), strict=True))
        terms[_TERM] = {"yearly": yearly | {str(years[known][-1] + 1): recent}}
        stock["other_catch"] = given
    else:
        terms[_TERM] = 0.0
    return recent
