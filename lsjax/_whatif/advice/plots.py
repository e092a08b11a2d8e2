"""Catch options, and what mixed fleets would take."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from lsjax._report.figures import ALERT, FITTED, MUTED, OBSERVED, captioned, panels, panels_for
from lsjax._report.page import rounded


@captioned(
    "Where each option would leave the stock at the year's end, with its interval. The advice is "
    "in blue. The dotted line is Bmsy, and the red one ICES's limit of 0.3 Bmsy."
)
def options(table: pd.DataFrame, advised: str) -> Figure:
    figure, parts = panels_for(table, "stock", height=1.9)
    for axes, rows in parts:
        rows, places = rows.sort_values("catch", kind="stable"), np.arange(len(rows))
        colours = np.where(rows["option"] == advised, FITTED, OBSERVED).tolist()
        axes.hlines(places, rows["b_over_bmsy_low"], rows["b_over_bmsy_high"], colors=colours)
        axes.scatter(rows["b_over_bmsy"], places, c=colours, s=18)
        axes.set_yticks(places, rows["option"] + ": " + rows["catch"].map(rounded))
        axes.axvline(1, color=MUTED, linestyle=":")
        axes.axvline(0.3, color=ALERT, linestyle="-", linewidth=0.7)
        axes.set(xlim=(0, None), ylim=(-0.6, len(rows) - 0.4))
    figure.supxlabel("B/Bmsy after the catch", size=9)
    return figure


@captioned(
    "What the fleets would catch, discards included, as a share of each stock's advice. Bars "
    "short of the line are quota left in the sea, and those past it are overshoot. An advice of 0 "
    "has none."
)
def mixed(table: pd.DataFrame) -> Figure:
    shares = table.iloc[:, 2:].div(table["advice"].where(table["advice"] > 0), axis=0)
    figure, (axes,) = panels(height=1.3 + 0.5 * len(table), width=9)
    for place, (name, own) in enumerate(shares.items()):
        axes.barh(np.arange(len(table)) + 0.2 * place - 0.3, own, 0.19, label=name)
    axes.axvline(1, color=OBSERVED, linewidth=0.8)
    axes.set_yticks(range(len(table)), table["stock"])
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_xlabel("Catch over advice")
    figure.legend(loc="outside upper center", ncols=4, title="At a quota")
    return figure
