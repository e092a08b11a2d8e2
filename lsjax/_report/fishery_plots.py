"""A fishery through time: biomass, effort, catch, inaccessibility and the Kobe plot."""

import numpy as np
import pandas as pd

from lsjax._report.figures import captioned, kobe_quadrants, legend, panels_for, times, whole_ticks
from lsjax._report.style import COLOURS, FITTED, MUTED, OBSERVED, Axes, Figure

_MOST_STRATA = 12


@captioned(
    "Biomass at the end of each step, in the unit of the catch. Look for a level or a trend that "
    "you know to be wrong. A band holds 90% of any replicates."
)
def biomass(table: pd.DataFrame, steps_per_year: int) -> Figure:
    figure, parts = panels_for(table, "stock", columns=4, height=1.9)
    for axes, rows in parts:
        _line(axes, times(rows, steps_per_year), rows["biomass"], FITTED)
        axes.set_ylim(0, 1.15 * rows["biomass"].max() or 1)
    figure.supylabel("Biomass", size=9)
    return figure


@captioned(
    "The model's effort in each stratum, stacked by tactic. Look at when effort moves between "
    "tactics, and whether that fits what you know of the fleets."
)
def tactics(table: pd.DataFrame, steps_per_year: int) -> Figure:
    """One panel for each stratum, with the effort of its tactics stacked."""
    table = table.assign(stratum=table["stratum"].replace("", "Not observed"))
    totals = table.groupby("stratum", sort=False)["effort"].sum()
    shown = totals.nlargest(_MOST_STRATA).index
    columns, height = (2, 2.3) if len(shown) <= 6 else (3, 1.9)
    figure, parts = panels_for(table[table["stratum"].isin(shown)], "stratum", columns, height)
    if len(shown) < len(totals):
        figure.suptitle(f"The {len(shown)} largest of {len(totals)} strata. tactics.csv has all.")
    for axes, rows in parts:
        efforts = rows.pivot_table("effort", times(rows, steps_per_year), "tactic", sort=False)
        layers = axes.stackplot(efforts.index, efforts.to_numpy().T, colors=COLOURS, linewidth=0)
        legend(axes, layers, efforts.columns)
        axes.set_ylim(0, 1.35 * efforts.sum(axis=1).max() or 1)
        whole_ticks(axes.xaxis, 6)
    figure.supylabel("Effort in a step", size=9)
    return figure


@captioned(
    "Each stratum's yearly catch, by stock. Look for a catch that falls while effort does not. A "
    "band holds 90% of any replicates."
)
def catches(observations: pd.DataFrame) -> Figure:
    keys = [key for key in ("stratum", "stock", "year", "replicate") if key in observations]
    yearly = observations.groupby(keys, sort=False, as_index=False)["catch"].sum()
    figure, parts = panels_for(yearly, "stratum", columns=2, height=2.3)
    for axes, rows in parts:
        stocks = rows[rows["stock"] != ""].groupby("stock", sort=False)
        lines = [_line(axes, own["year"].to_numpy(), own["catch"]) for _, own in stocks]
        legend(axes, lines, [name for name, _ in stocks])
        axes.set_ylim(0, 1.35 * rows["catch"].max() or 1)
    figure.supylabel("Catch in a year", size=9)
    return figure


@captioned(
    "The share of each stock's capacity that a tactic cannot reach, through the last year. A large "
    "share shelters the stock, and makes CPUE fall faster than biomass."
)
def inaccessibility(table: pd.DataFrame) -> Figure:
    """One panel for each stock, with a line through the year for each tactic."""
    figure, parts = panels_for(table, "stock", columns=3, height=2.3)
    for axes, rows in parts:
        own = rows.groupby("tactic", sort=False)
        marker = "o" if rows["period"].max() == 1 else ""
        lines = [axes.plot(x["period"], x["inaccessible"], marker=marker)[0] for _, x in own]
        legend(axes, lines, [name for name, _ in own], columns=2)
        axes.set(ylim=(-0.03, 1.55), yticks=[0, 0.5, 1])
        whole_ticks(axes.xaxis, 6, min_n_ticks=1)
    figure.supxlabel("Period of the year", size=9)
    figure.supylabel("Inaccessible share of capacity", size=9)
    return figure


def _line(axes: Axes, time: np.ndarray, values: pd.Series, colour: str | None = None) -> object:
    """The median of the replicates, in a band that holds 90% of them."""
    low, median, high = values.groupby(time).quantile([0.05, 0.5, 0.95]).unstack().to_numpy().T
    (line,) = axes.plot(np.unique(time), median, color=colour)
    if (low < high).any():
        axes.fill_between(np.unique(time), low, high, color=line.get_color(), alpha=0.2, lw=0)
    whole_ticks(axes.xaxis, 4)
    return line


def kobe(axes: Axes, years: pd.DataFrame, is_vague: bool) -> None:
    """One stock's rows of `stock_status`."""
    last, x, y = years.iloc[-1], years["b_over_bmsy"], years["f_over_fmsy"]
    right = axis_top(x, years["b_over_bmsy_high"].tail(1), 1.8)
    top = axis_top(y, years["f_over_fmsy_high"].tail(1), 1.8)
    kobe_quadrants(axes, right, top)
    axes.plot(x, y, ".-", color=MUTED if is_vague else OBSERVED, linewidth=0.7, markersize=3)
    axes.plot(last[["b_over_bmsy_low", "b_over_bmsy_high"]], [y.iloc[-1]] * 2, "-", c=FITTED)
    axes.plot([x.iloc[-1]] * 2, last[["f_over_fmsy_low", "f_over_fmsy_high"]], "-", c=FITTED)
    fill = "none" if is_vague else "full"
    axes.plot(x.iloc[-1], y.iloc[-1], "o", color=FITTED, markersize=7, fillstyle=fill)
    is_near = abs(x.iloc[0] - x.iloc[-1]) < right / 8 and abs(y.iloc[0] - y.iloc[-1]) < top / 8
    higher = 0 if y.iloc[0] > y.iloc[-1] else -1
    for place in (0, -1):
        point, year = (x.iloc[place], y.iloc[place]), years["year"].iloc[place]
        offset = (5, 15 if is_near and place == higher else 5)
        axes.annotate(str(year), point, offset, textcoords="offset points", size=8)
    axes.set(xlim=(0, right), ylim=(0, top), xlabel="B/Bmsy", ylabel="F/Fmsy")
    axes.locator_params(nbins=4)


def axis_top(value: pd.Series, high: pd.Series, least: float) -> float:
    """A very wide band would flatten the estimate."""
    highest = np.nan_to_num(value.max())
    band = min(np.nan_to_num(high.max()), 2.5 * max(highest, least))
    return 1.08 * max(highest, band, least) or 1
