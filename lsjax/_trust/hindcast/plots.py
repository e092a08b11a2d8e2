"""Forecasts of held-out years, and estimates as years are peeled off."""

import numpy as np
import pandas as pd
from matplotlib import colormaps

from lsjax._report.figures import captioned, legend, panels, panels_for, times, whole_ticks
from lsjax._report.style import ALERT, FITTED, MOST_PANELS, OBSERVED, Figure


@captioned(
    "The shaded years were hidden from the refit. There, the blue line should lie nearer to the "
    "points than the orange one, and its band should hold nearly all of them."
)
def forecast(table: pd.DataFrame, series: pd.DataFrame, steps_per_year: int) -> Figure:
    """The held-out years, after as many kept ones."""
    cut, skills = table.loc[~table["held_out"], "year"].max(), series.set_index("series")["skill"]
    table = table[table["year"] > cut - max(table["year"].max() - cut, 24 // steps_per_year)]
    figure, parts = panels_for(table, "series", height=1.7)
    for axes, own in parts:
        time, name = times(own, steps_per_year), own["series"].iloc[0]
        axes.plot(time, own["observed"], ".", color=OBSERVED, ms=2.5 if len(own) > 60 else 5)
        axes.fill_between(time, own["low"], own["high"], color=FITTED, alpha=0.15, linewidth=0)
        axes.plot(time, own["naive"], color=ALERT, linestyle="-", linewidth=0.6)
        axes.plot(time, own["fitted"], color=FITTED, linestyle="-", linewidth=1)
        edge = cut + (1 if steps_per_year > 1 and own["period"].any() else 0.5)
        axes.axvspan(edge, max(time.max(), edge), color="black", alpha=0.06, linewidth=0)
        known = pd.notna(skills.get(name))
        axes.set_title(f"{name} (skill {skills[name]:.2f})" if known else name, size=8)
        axes.set_ylim(bottom=0)
        whole_ticks(axes.xaxis, 6)
    key = f"Observed (points), refitted to {cut} (blue, with its 95% band), seasonal naive (orange)"
    figure.suptitle(key, size=10)
    return figure


@captioned(
    "Bars to the right beat a forecast that repeats the last year, and 1 is perfect. At most the "
    "120 worst series are drawn."
)
def skill(series: pd.DataFrame) -> Figure:
    table = series.sort_values("skill").head(2 * MOST_PANELS)
    figure, (axes,) = panels(height=0.9 + 0.19 * len(table))
    place = np.arange(len(table))
    axes.barh(place, table["skill"], color=np.where(table["beats_naive"], FITTED, ALERT))
    axes.axvline(0, color=OBSERVED, linewidth=0.8, linestyle="-")
    axes.set_yticks(place, table["series"], size=8)
    axes.set(ylim=(-0.6, len(table) - 0.4), title="Skill: 0 is the seasonal naive forecast's")
    return figure


@captioned(
    "Each line is a refit that ends at its dot. Dots that all lie on one side of the black line "
    "mean that each new year revises the biomass the same way."
)
def retrospective(table: pd.DataFrame, stocks: pd.DataFrame) -> Figure:
    rho, ends = stocks.set_index("stock")["mohns_rho"], table["fitted_until"].unique()
    colours = ["black", *colormaps["viridis"](np.linspace(0.2, 0.9, len(ends) - 1))]
    figure, parts = panels_for(table, "stock", height=2.2)
    for axes, own in parts:
        lines = []
        for colour, (_, run) in zip(colours, own.groupby("fitted_until", sort=False), strict=True):
            lines += axes.plot(run["year"], run["biomass"], "-o", c=colour, ms=4, markevery=[-1])
        stock = own["stock"].iloc[0]
        axes.set_title(stock + (f" (rho {rho[stock]:+.2f})" if pd.notna(rho[stock]) else ""))
        axes.set_ylim(0, 1.3 * own["biomass"].max() or 1)
        whole_ticks(axes.xaxis, 6)
    legend(parts[-1][0], lines, ends)
    figure.suptitle("Mean biomass of each year, by the last year fitted", size=10)
    return figure
