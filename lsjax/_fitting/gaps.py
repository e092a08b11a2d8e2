"""What a table's missing catches and efforts stand for. Nothing else decides that.

Each stratum's catch of a stock is read period by period, as a series of years. A step without a
catch is then:

    beside an effort of 0       none
    empty, beside an effort     that effort times the series' CPUE of that year
    before its first catch      none
    between two catches         on the straight line between them
    after its last catch        the year before's, in proportion to the stock's other catches

Logbooks leave out their zeros, so the last two only hold for a series that is seldom blank and
takes a notable share of its stock, or in a year for which the stock has no catch at all. A
series that ends years before its stock's others has stopped, as has one that new series replace.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lsjax._support.mistakes import listed
from lsjax._tables.groups import count, firsts, grouped
from lsjax._tables.names import NO_EFFORT

RECENT_YEARS = 3
RULES = BY_EFFORT, BETWEEN, CARRIED_ON, BY_CATCH = (
    "effort times CPUE",
    "straight line",
    "the year before, in proportion",
    "catch over CPUE",
)

_KEYS = ["stratum", "stock", "year", "period"]
_NOTABLE_SHARE, _LARGE_SHARE = 0.05, 0.2
_MOST_BLANK_SPELLS = 2
_MOST_YEARLY_CHANGE = 1.5
_YEARS_FOR_A_RATE = 5


@dataclass(frozen=True, eq=False)
class CatchSeries:
    """Arrays are by series, year and period, where period 0 is the whole year."""

    series: pd.DataFrame
    """`stratum` and `stock`."""
    years: np.ndarray
    given: np.ndarray
    effort: np.ndarray
    """Both NaN where the table has none."""
    has_row: np.ndarray

    @classmethod
    def of(cls, table: pd.DataFrame, start: int, steps_per_year: int) -> "CatchSeries":
        pair, stratum = grouped(table, _KEYS[:2]), grouped(table, ["stratum"])
        year, period, catch = (table[name].to_numpy() for name in ("year", "period", "catch"))
        has_catch = ~np.isnan(catch) & (table["stock"] != "").to_numpy()
        rows = np.flatnonzero(has_catch)[firsts(pair[has_catch])]
        years = np.arange(start, year.max() + 1)
        given, effort = np.full((2, count(pair), len(years), steps_per_year + 1), np.nan)
        has_row = np.zeros(given.shape, bool)
        given[pair, year - start, period], has_row[pair, year - start, period] = catch, True
        effort[stratum, year - start, period] = table["effort"]
        series = table[_KEYS[:2]].iloc[rows].reset_index(drop=True)
        return cls(series, years, given[pair[rows]], effort[stratum[rows]], has_row[pair[rows]])

    def of_stock(self, values: np.ndarray) -> np.ndarray:
        """Gives each series the sum of the values of its stock's series."""
        stock, names = pd.factorize(self.series["stock"])
        sums = np.zeros((len(names), *values.shape[1:]))
        np.add.at(sums, stock, np.nan_to_num(values))
        return sums[stock]

    @cached_property
    def is_reported(self) -> np.ndarray:
        """Whether the series' stock has any catch in that step."""
        counts = self.of_stock(~np.isnan(self.given))
        counts[..., 1:], counts[..., 0] = counts[..., 1:] + counts[..., :1], counts.sum(2)
        return counts > 0

    @cached_property
    def share(self) -> np.ndarray:
        """Each series' share of its stock's catch, by year."""
        yearly = np.nansum(self.given, axis=2)
        return yearly / np.maximum(self.of_stock(yearly), 1e-300)

    @cached_property
    def _of_newcomers(self) -> np.ndarray:
        """The share of its stock's catch that series take which had none the year before."""
        return self.of_stock(self.share * (np.roll(self.share, 1, axis=1) == 0))

    @property
    def whole(self) -> np.ndarray:
        return np.nan_to_num(self.filled[0])

    @cached_property
    def filled(self) -> tuple[np.ndarray, np.ndarray]:
        """The catches, and the place among the `RULES` of the one that gave each, or -1."""
        given = np.where(np.isnan(self.given) & (self.effort == 0), 0, self.given)
        catch, rule = given.copy(), np.full(given.shape, -1, np.int8)
        for row, period in np.argwhere(np.isnan(given).any(1) & ~np.isnan(self.given).all(1)):
            cells = (row, slice(None), period)
            catch[cells], rule[cells] = self._bridged(row, given[cells], self._change[row])
        if (priced := np.isnan(given) & (self.has_row | (rule >= 0)) & (self.effort > 0)).any():
            priced &= ~np.isnan(by_effort := self._rates() * self.effort)
            catch[priced], rule[priced] = by_effort[priced], RULES.index(BY_EFFORT)
        return catch, np.where(catch > 0, rule, -1)

    def _rates(self) -> np.ndarray:
        """Each year's CPUE, or that of the years about it."""
        both = ~np.isnan(self.given) & (self.effort > 0)
        catch, trips = (np.where(both, x, 0).sum(2) for x in (self.given, self.effort))
        rates = pd.DataFrame((catch / np.where(trips > 0, trips, np.nan)).T)
        return rates.interpolate(limit_direction="both").to_numpy().T[..., None]

    @cached_property
    def _change(self) -> np.ndarray:
        """The yearly change in the catch of each series' stock, over steps that both years have."""
        now, before = self.given, np.roll(self.given, 1, axis=1)
        both = ~np.isnan(now + before)
        now, before = (self.of_stock(np.where(both, x, 0).sum(2)) for x in (now, before))
        ratio = np.divide(now, before, out=np.ones_like(now), where=before > 0)
        return ratio.clip(1 / _MOST_YEARLY_CHANGE, _MOST_YEARLY_CHANGE)

    def _bridged(self, row: int, given: np.ndarray, change: np.ndarray) -> tuple[np.ndarray, ...]:
        """One period of a series with its gaps filled, and the rule that filled each."""
        year, seen = np.arange(len(given)), np.flatnonzero(~np.isnan(given))
        is_later, is_silent = year > seen[-1], ~self.is_reported[row, :, 0]
        guess = np.interp(year, seen, given[seen]) * np.cumprod(np.where(is_later, change, 1))
        is_steady = (np.diff(seen) > 1).sum() <= _MOST_BLANK_SPELLS and len(seen) > 1
        is_steady &= not self.series["stratum"].iloc[row].rstrip("_").endswith(NO_EFFORT)
        is_notable = np.interp(year, seen, self.share[row, seen]) >= _NOTABLE_SHARE
        last = np.flatnonzero(~is_silent)[-1]
        goes_on = is_steady and is_notable[-1] and 0 < last - seen[-1] <= RECENT_YEARS
        goes_on = goes_on and self._of_newcomers[row, seen[-1] + 1] < self.share[row, seen[-1]] / 2
        at_end = goes_on | (is_silent & (seen[-1] == last))
        counts = np.where(is_later, at_end, is_silent | (is_steady & is_notable))
        counts &= np.isnan(given) & (year > seen[0])
        rule = np.where(is_later, RULES.index(CARRIED_ON), RULES.index(BETWEEN))
        return np.where(counts, guess, given), np.where(counts, rule, -1)

    def unfinished_strata(self) -> set[str]:
        """The strata that go on fishing to the end, whether or not their rows do."""
        return set(self.series["stratum"][(self.filled[1][:, -1] >= 0).any(1)])

    def account(self) -> pd.DataFrame:
        """Each `catch` that was filled in, with its `rule`."""
        catch, rule = self.filled
        row, year, period = cells = np.nonzero(rule >= 0)
        rows = self.series.iloc[row].assign(year=self.years[year], period=period)
        return rows.assign(catch=catch[cells], rule=np.array(RULES)[rule[cells]])

    def abrupt_ends(self) -> tuple[list[str], list[str]]:
        """The series that begin after the table does, and those that have stopped, while they took
        a large share of their stock."""
        late, stopped = [], []
        has_value = ~np.isnan(self.filled[0]).all(2)
        for row in np.flatnonzero(~has_value.all(1) & has_value.any(1)):
            first, last = np.flatnonzero(has_value[row])[[0, -1]]
            name = ".".join(self.series.iloc[row])
            if first and self.share[row, first] >= _LARGE_SHARE:
                late.append(f"{name} before {self.years[first]}")
            if last < len(self.years) - 1 and self.share[row, last] >= _LARGE_SHARE:
                stopped.append(f"{name} after {self.years[last]}")
        return late, stopped


def later_efforts(table: pd.DataFrame, strata: Collection[str]) -> pd.DataFrame:
    """The `effort` that would take the catches of those strata whose efforts end early. CPUE goes
    on from the stratum's last years as that of its stocks' other series does."""
    if not strata:
        return pd.DataFrame()
    table = table.assign(step=table["year"] + table["period"] / (table["period"].max() + 1))
    ends = table.dropna(subset="effort").groupby("stratum")[["step", "year"]].max()
    rows = table[table["stratum"].isin(strata) & table["catch"].notna()]
    is_later = rows["step"] > ends["step"].reindex(rows["stratum"]).to_numpy()
    if not is_later.any():
        return pd.DataFrame()
    by_stock, years = table[table["cpue"] > 0].groupby("stock"), table["year"]
    levels = {k: _held(x.pivot_table("cpue", "year", "stratum"), years) for k, x in by_stock}
    places = zip(rows["stock"], rows["year"], strict=True)
    level = [levels[stock][year] if stock in levels else 1.0 for stock, year in places]
    rows = rows.assign(level=level, trips=rows["effort"] * level)
    is_recent = rows["year"] > rows["stratum"].map(ends["year"]) - _YEARS_FOR_A_RATE
    sums = rows[is_recent & (rows["effort"] > 0)].groupby(["stratum", "stock", "period"])
    rate = (sums["catch"].sum() / sums["trips"].sum()).rename("rate")
    later = rows[is_later].join(rate, on=rate.index.names).dropna(subset="rate")
    later = later.assign(cpue=later["rate"] * later["level"]).groupby(["stratum", "year", "period"])
    effort = later["catch"].sum() / later["cpue"].sum()
    return effort[np.isfinite(effort)].rename("effort").reset_index()


def yearly_level(rates: pd.DataFrame) -> pd.Series:
    """The logarithm of what CPUEs by year and stratum share, by Tukey's median polish, since strata
    come and go."""
    logs = np.log(rates.where(rates > 0).to_numpy(float))
    logs, is_seen = logs[:, ~np.isnan(logs).all(0)], ~np.isnan(logs).all(1)
    by_year = np.where(is_seen, 0.0, np.nan)
    for _ in range(10 if is_seen.any() else 0):
        before, seen = by_year.copy(), logs[is_seen]
        by_year[is_seen] = np.nanmedian(seen - np.nanmedian(seen - before[is_seen, None], 0), 1)
        if np.array_equal(by_year, before, equal_nan=True):
            break
    return pd.Series(by_year, rates.index)


def _held(rates: pd.DataFrame, years: pd.Series) -> pd.Series:
    every = range(years.min(), years.max() + 1)
    return np.exp(yearly_level(rates).reindex(every).interpolate(limit_direction="both"))


def spans(years: Iterable[int]) -> str:
    """Years as text, such as "1990 to 1993, 1998"."""
    years = np.unique(list(years))
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    return listed((f"{x[0]}" if len(x) == 1 else f"{x[0]} to {x[-1]}" for x in runs), 3)
