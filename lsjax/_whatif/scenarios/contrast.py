"""Projections as tables: year by year, against the baseline, and by fleet."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsjax._model.spec import Spec
from lsjax._tables.write import grid_table, stacked
from lsjax._whatif.scenarios.projection import Futures
from lsjax._whatif.studies.outputs import chances_below, fleet_stocks, yearly_change

Tables = dict[str, pd.DataFrame]

TABLES = {
    "biomass": ("final_biomass", "stock", "biomass"),
    "catches": ("catch", "stock", "catch"),
    "tactics": ("tactic_effort", "tactic", "effort"),
    "strata": ("effort", "stratum", "effort"),
    "strategies": ("revenue", "strategy", "revenue"),
}
"""Each table's kind of output, its column of names and its column of values."""

_STATUS = ("b_over_bmsy", "f_over_fmsy")
_ROUNDING = 1e-9
TOTALS = ("catch", "effort", "revenue")


@dataclass(frozen=True, eq=False)
class Projections:
    scenarios: list[str]
    """The baseline is first."""
    years: np.ndarray
    outputs: list[str]
    best: np.ndarray
    """By scenario, year and output."""
    replicates: np.ndarray | None
    """The same, by replicate first."""
    level: float | None
    """None if there are too few replicates for bands."""
    has_chances: bool
    """Whether the replicates are random draws, and enough to count."""

    def yearly(self) -> Tables:
        bands = {} if self.replicates is None else self._bands(self.replicates)
        tables = {}
        for table, (kind, label, quantity) in TABLES.items():
            if places := [i for i, name in enumerate(self.outputs) if name.startswith(f"{kind}.")]:
                names = [self.outputs[i].partition(".")[2] for i in places]
                columns = {k: x[..., places] for k, x in {quantity: self.best, **bands}.items()}
                axes = {"scenario": self.scenarios, "year": self.years, label: names}
                tables[table] = grid_table(axes, **columns)
        return tables

    def comparison(self, since: int) -> pd.DataFrame:
        """Each output from a year on, and its change as a share of the baseline's size."""
        best = self._reduced(self.best, since)
        best = _or_zero(best, best[0])
        columns = {"value": best, "baseline": np.broadcast_to(best[0], best.shape)}
        columns["change"] = _change(best)
        if self.replicates is not None:
            changes = _change(self._reduced(self.replicates, since))
            columns |= {f"change_{name}": x for name, x in self._bands(changes).items()}
        axes = {"scenario": self.scenarios[1:], "output": self.outputs}
        return grid_table(axes, **{name: x[1:] for name, x in columns.items()})

    def risk(self, stocks: tuple[str, ...], since: int, limit: float) -> pd.DataFrame:
        """By scenario and stock, over the replicates and the years from `since`."""
        parts = []
        for place, name in enumerate(self.scenarios):
            catch, b, f = (self._of(place, kind, stocks, since) for kind in ("catch", *_STATUS))
            revenue = self.runs[:, place, self.years >= since, self.outputs.index("revenue")]
            chances = {**chances_below(b, limit), "green": ((b >= 1) & (f <= 1)).mean((0, 1))}
            # Another scenario's errors may be all that is random.
            is_drawn = self.has_chances & (np.ptp(b, axis=0) > _ROUNDING).any(0)
            columns = {
                "mean_catch": catch.mean((0, 1)),
                "catch_change": yearly_change(self._of(place, "catch", stocks, since - 1)),
                "mean_revenue": revenue.mean(),
                **{key: np.where(is_drawn, x, np.nan) for key, x in chances.items()},
            }
            parts.append(pd.DataFrame({"scenario": name, "stock": stocks, **columns}))
        return pd.concat(parts, ignore_index=True)

    def statuses(self, stocks: tuple[str, ...], since: int) -> dict[str, dict[str, np.ndarray]]:
        """By stock and scenario: B/Bmsy and F/Fmsy, each by replicate and year."""
        both = [
            np.stack([self._of(place, kind, stocks, since - 1) for kind in _STATUS])
            for place in range(len(self.scenarios))
        ]
        return {
            stock: {name: x[..., k] for name, x in zip(self.scenarios, both, strict=True)}
            for k, stock in enumerate(stocks)
        }

    @property
    def runs(self) -> np.ndarray:
        return self.best[None] if self.replicates is None else self.replicates

    def _of(self, scenario: int, kind: str, stocks: tuple[str, ...], since: int) -> np.ndarray:
        places = [self.outputs.index(f"{kind}.{stock}") for stock in stocks]
        return self.runs[:, scenario, self.years.searchsorted(since) :][..., places]

    def _reduced(self, values: np.ndarray, since: int) -> np.ndarray:
        is_final = [name.startswith(("final_biomass.", *_STATUS)) for name in self.outputs]
        return np.where(is_final, values[..., -1, :], values[..., self.years >= since, :].sum(-2))

    def _bands(self, replicates: np.ndarray) -> dict[str, np.ndarray]:
        shares = 0.5 + (self.level or 0) * np.array([-0.5, 0, 0.5])
        low, median, high = np.quantile(replicates, shares, 0, method="weibull")
        blank = 1 if self.level else np.nan
        return {"low": low * blank, "median": median, "high": high * blank}


def _change(values: np.ndarray) -> np.ndarray:
    """A baseline of 0 gives none. Over its size, a smaller loss is a gain."""
    baseline = values[..., :1, :]
    return _or_zero((values - baseline) / np.where(baseline == 0, np.nan, np.abs(baseline)), 1)


def _or_zero(values: np.ndarray, whole: np.ndarray | float) -> np.ndarray:
    """With 0 for what is only a rounding error of the whole."""
    return np.where(np.abs(values) < _ROUNDING * np.abs(whole), 0, values)


def effort_moves(spec: Spec, best: dict[str, Futures], since: int) -> pd.DataFrame:
    """The mean trips in a year, by fleet and tactic. The baseline is first."""
    first, fishing = since - spec.clock.start, {tactic for tactic, _ in spec.structure.pairs}
    efforts = {name: run.fleet_effort[0, first:].mean(0) for name, run in best.items()}
    usual, *_ = efforts.values()
    options = pd.DataFrame(spec.structure.options, columns=["strategy", "tactic"])
    options["is_fishing"] = options["tactic"].isin(fishing)
    parts = {
        name: options.assign(baseline=usual, effort=effort, moved=_moved(effort, usual))
        for name, effort in list(efforts.items())[1:]
    }
    return stacked(parts, "scenario")


def fleet_catches(spec: Spec, best: Futures, since: int) -> pd.DataFrame:
    """By year, fleet and stock, with discards."""
    pairs = list(filter(None, fleet_stocks(spec)))
    labels = pd.DataFrame(pairs, columns=["fleet", "stock"])
    table = pd.DataFrame({"year": range(since, spec.clock.end + 1)}).merge(labels, "cross")
    return table.assign(catch=best.fleet_catch[0, since - spec.clock.start :].ravel())


def _moved(effort: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Without rounding errors, which a fleet's own panel would blow up."""
    return np.where(np.isclose(effort, usual, rtol=1e-12, atol=0), 0, effort - usual)


def quota_tables(best: dict[str, Futures], rows: pd.DataFrame | None) -> Tables:
    """By year for the best fit, and over all years for the replicates, if there are any."""
    uptakes = {name: run.uptake for name, run in best.items() if run.uptake is not None}
    if not uptakes:
        return {}
    yearly = stacked({name: uptake.table() for name, uptake in uptakes.items()}, "scenario")
    labels = stacked({name: uptake.labels for name, uptake in uptakes.items()}, "scenario")
    sums = np.concatenate([uptake.sums()[0] for uptake in uptakes.values()], -1)
    if rows is not None and (ran := rows["status"] == "ok").any():
        sums = np.stack(rows.loc[ran, "uptake"]).mean(0).reshape(sums.shape)
    allowed, unused, over, stopped, years = sums[:, sums[-1] > 0]
    chokes = labels[sums[-1] > 0].assign(
        quota=allowed / years,
        unused=_or_zero(unused, allowed) / np.where(allowed > 0, allowed, np.nan),
        discards=_or_zero(over, allowed) / years,
        stopped=stopped / years,
    )
    return {"quotas": yearly.drop(columns="replicate"), "chokes": chokes.reset_index(drop=True)}
