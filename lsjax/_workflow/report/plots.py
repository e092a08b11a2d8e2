"""A fit at a glance: its fleets, its stocks, its data and its search."""

from typing import Any

import numpy as np
import pandas as pd

from lsjax._report.figures import captioned, legend, panels, times, whole_ticks
from lsjax._report.fishery_plots import axis_top, kobe
from lsjax._report.series_plots import by_effort
from lsjax._report.style import COLOURS, FITTED, MOST_PANELS, MUTED, OBSERVED, Axes, Figure

_MOST_FLEETS, _MOST_POINTS = 3, 120


@captioned(
    "The trips of the fleets that shift most, by métier: year by year and, if the model has "
    "seasons, through the last year. Fleets choose by the revenue that they expect, so a price, a "
    "stock or a rule that changes one métier moves effort in the others."
)
def metiers(table: pd.DataFrame) -> Figure:
    fleets = list(table.groupby("fleet", sort=False))[:_MOST_FLEETS]
    has_seasons = table["period"].max() > 1
    figure, each = panels(len(fleets) * (1 + has_seasons), len(fleets), 2.1 if has_seasons else 3)
    for place, (fleet, rows) in enumerate(fleets):
        sizes = rows.groupby("metier")["effort"].sum()
        is_shown = sizes.rank(ascending=False, method="first") < len(COLOURS)
        names = rows["metier"].where(rows["metier"].map(is_shown), "others")
        rows = rows.assign(metier=names.str.removeprefix(f"{fleet}_"))
        yearly = rows.pivot_table("effort", "year", "metier", "sum", 0)
        yearly = yearly[yearly.sum().sort_values(ascending=False).index]
        layers = _stacked(each[place], yearly, str(fleet))
        legend(each[place], layers, yearly.columns, columns=2)
        each[place].set_ylim(0, (1.1 + 0.06 * len(layers)) * yearly.sum(axis=1).max())
        if has_seasons:
            last = rows[rows["year"] == yearly.index[-1]]
            steps = last.pivot_table("effort", "period", "metier", "sum", 0)
            steps = steps.reindex(columns=yearly.columns, fill_value=0)
            _stacked(each[place + len(fleets)], steps, f"By period of {yearly.index[-1]}")
    figure.supylabel("Effort", size=9)
    return figure


def _stacked(axes: Axes, effort: pd.DataFrame, title: str) -> list[Any]:
    axes.set_title(title)
    axes.margins(x=0)
    whole_ticks(axes.xaxis, 5)
    return axes.stackplot(effort.index, effort.to_numpy().T, colors=COLOURS, linewidth=0)


@captioned(
    "Left: observations (points) and the fit (line), in the stratum with most effort. Right: where "
    "each start ended, from best to worst, coloured by optimum. A long flat run is one optimum "
    "found many times. If the best stands alone, a better one may exist."
)
def fit_and_starts(fitted: pd.DataFrame, starts: pd.DataFrame, steps_per_year: int) -> Figure:
    stratum = fitted[fitted["stratum"] == (first := by_effort(fitted)[0])]
    largest = stratum.groupby("series")["observed"].sum().groupby(lambda x: x.endswith(".effort"))
    series = largest.idxmax().tolist()[::-1]
    figure, (*each, last) = panels(len(series) + 1, height=2.1)
    for axes, name in zip(each, series, strict=True):
        rows = stratum[stratum["series"] == name].tail(_MOST_POINTS)
        axes.plot(times(rows, steps_per_year), rows["observed"], ".", color=OBSERVED, markersize=3)
        axes.plot(times(rows, steps_per_year), rows["fitted"], "-", color=FITTED)
        stock = rows["stock"].iloc[0]
        axes.set_title(f"{first}: " + (f"CPUE of {stock}" if stock else "effort"))
        axes.set_ylim(bottom=0)
        whole_ticks(axes.xaxis, 5)
    ended = starts.dropna(subset="objective").sort_values("objective")
    objective, optimum = ended["objective"].to_numpy(), ended["optimum"].fillna(0).to_numpy(int)
    colours = np.where(optimum > 0, np.array(COLOURS[:7])[(optimum - 1) % 7], MUTED)
    last.scatter(np.arange(1, len(ended) + 1), objective, c=colours, s=10)
    last.set_title(f"The objective of {len(ended):,} starts; {len(starts) - len(ended):,} failed")
    whole_ticks(last.xaxis, 5, min_n_ticks=1)
    low, high = objective[0], objective[-1]
    if low > 0 and high > 20 * low:
        last.set_yscale("log")
    else:
        margin = max(0.05 * (high - low), 0.02 * abs(low)) or 1
        last.set_ylim(low - margin, high + margin)
    return figure


@captioned(
    "The line is the best criterion found so far. It should be flat well before the end: if it is "
    "still falling, search for longer. The star is the fit. Under the deviance it "
    "may lie above the line, since the series are weighted anew by their errors."
)
def progress(starts: pd.DataFrame, rounds: pd.DataFrame, reweighted: bool, final: float) -> Figure:
    """The best criterion so far against evaluations, and the result of each population's steps."""
    figure, (axes,) = panels(height=2.9)
    starts = starts[["criterion", "objective", "evaluations"]]
    every = pd.concat([starts, rounds] if len(rounds) else [starts], ignore_index=True)
    every["spent"] = every["evaluations"].cumsum()
    # Objectives under different weights do not compare.
    merit = every["criterion" if reweighted else "objective"].astype(float)
    best = every["criterion"].astype(float).where(merit == merit.cummin()).ffill()
    axes.step(every["spent"], best, where="post", color=FITTED)
    axes.plot(every["spent"].iloc[-1], final, "*", color="black", markersize=11, zorder=3)
    populations = every.tail(len(rounds)).groupby("lineage", sort=False) if len(rounds) else []
    dots = [axes.plot(own["spent"], own["criterion"], ".")[0] for _, own in populations]
    legend(axes, dots, [f"from starts {name}" for name, _ in populations], columns=6)
    axes.axvspan(0, every["spent"].iloc[len(starts) - 1], color="black", alpha=0.06, linewidth=0)
    low = every["criterion"].min()
    typical = every["criterion"].tail(len(rounds)).median()
    high = max(best.iloc[len(starts) // 4 :].max(), typical, final)
    margin = max(0.1 * (high - low), 0.002 * low) or 1
    axes.set(ylim=(low - margin, high + 3 * margin), xlim=0, xlabel="Evaluations spent")
    axes.set(ylabel="Criterion", title="Independent starts (shaded), then rounds and refinement")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    return figure


@captioned(
    "Left: biomass at each year's end, which gives MSY at the dotted line. Middle: fishing "
    "pressure, which above the dotted line takes the stock under Bmsy in time. Bands are 95% "
    "intervals: where one holds the line, the data do not tell the side. A dashed grey line or "
    "a hollow dot is one fit among very different ones that are as good. Right: both on a Kobe "
    "plot, ending at the blue dot. Green is a healthy stock, and red is overfished and still "
    "being so. Reference points are the stock's own: with an inaccessible share, the fleets' "
    "peak differs (see `lsjax yields`)."
)
def stock_status(status: pd.DataFrame, undetermined: pd.DataFrame) -> Figure:
    stocks = list(status.groupby("stock", sort=False))
    shown = stocks[: MOST_PANELS // 3]
    figure, axes = panels(3 * len(shown), height=3.0 if len(shown) == 1 else 2.1)
    if len(stocks) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(stocks)}. The CSV file has them all.")
    for place, (stock, years) in enumerate(shown):
        left, middle, right = axes[3 * place : 3 * place + 3]
        vague = undetermined.loc[years.index]
        peak = (years["depletion"] / years["b_over_bmsy"]).median()
        _through_time(left, years, "depletion", np.nan_to_num(peak, nan=0.5), vague["depletion"])
        left.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
        left.set_title(f"{stock}: biomass/capacity", weight="bold")
        _through_time(middle, years, "f_over_fmsy", 1.0, vague["f_over_fmsy"])
        middle.set_title("Fishing pressure, F/Fmsy")
        is_vague = vague[["b_over_bmsy", "f_over_fmsy"]].iloc[-1].any()
        kobe(right, years, is_vague)
        right.set_title("Kobe plot" + ": not determined" * int(is_vague))
    return figure


def _through_time(
    axes: Axes, years: pd.DataFrame, quantity: str, mark: float, vague: pd.Series
) -> None:
    low, value, high = (years[quantity + end] for end in ("_low", "", "_high"))
    axes.fill_between(years["year"], low, high, color=FITTED, alpha=0.2, lw=0)
    axes.plot(years["year"], value, "--", color=MUTED, linewidth=0.8)
    axes.plot(years["year"], value.mask(vague), "-", color=FITTED)
    axes.axhline(mark, color=OBSERVED, linestyle=":", linewidth=0.9)
    axes.set_ylim(0, axis_top(value, high, mark))
    whole_ticks(axes.xaxis, 5, steps=[1, 2, 5, 10])
    axes.locator_params(axis="y", nbins=4)
