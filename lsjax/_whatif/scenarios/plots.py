"""Scenarios against their baseline."""

from itertools import cycle, islice, product

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from lsjax._report.figures import captioned, kobe_quadrants, panels, panels_for, whole_ticks
from lsjax._report.page import rounded
from lsjax._report.style import COLOURS, MOST_PANELS, MUTED, OBSERVED, Figure

_MOST_CHANGES, _MOST_MOVES, _MOST_DOTS = 40, 7, 100


@captioned(
    "Each scenario beside the baseline, with a dotted line at the model's last year. Look at when "
    "they part, and at whether the gap lasts."
)
def yearly(table: pd.DataFrame, last_of_model: int) -> Figure:
    """Its columns are scenario, year, a name and a quantity, then any bands."""
    label, quantity = table.columns[2:4]
    colours = _with_baseline(table["scenario"].unique())
    figure, parts = panels_for(table, label, columns=4, height=2.0)
    for axes, rows in parts:
        for name, run in reversed(list(rows.groupby("scenario", sort=False))):
            axes.plot(run["year"], run[quantity], color=colours[name], linestyle="-")
            if "low" in run:
                band = (run["year"], run["low"], run["high"])
                axes.fill_between(*band, color=colours[name], alpha=0.18, linewidth=0)
        if rows["year"].max() > last_of_model:
            axes.axvline(last_of_model + 0.5, color=MUTED, linestyle=":", linewidth=0.8)
        axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
        whole_ticks(axes.xaxis, 4)
    when = "at the year's end" if quantity == "biomass" else "in a year"
    figure.supylabel(f"{quantity.capitalize()} {when}", size=9)
    _key(figure, colours)
    return figure


@captioned(
    "The outputs that each scenario changes most, as a share of the baseline's size. Where an "
    "interval holds 0, even the direction is unsure."
)
def changes(comparison: pd.DataFrame, since: int, until: int) -> Figure:
    is_detail = comparison["output"].str.startswith(("tactic_", "b_over", "f_over"))
    table = comparison[~is_detail].dropna(subset="change")
    sizes = table["change"].abs().groupby(table["output"], sort=False).max()
    outputs = sizes.index[sizes.rank(ascending=False, method="first") <= _MOST_CHANGES]
    colours = _colours(comparison["scenario"].unique())
    figure, (axes,) = panels(height=1.2 + 0.22 * len(outputs), width=9)
    for place, (name, colour) in enumerate(colours.items()):
        moved = table[table["scenario"] == name].set_index("output").reindex(outputs)
        rows = np.arange(len(moved)) + 0.6 * ((place + 0.5) / len(colours) - 0.5)
        axes.plot(moved["change"], rows, "o", color=colour, markersize=4)
        if "change_low" in moved:
            axes.hlines(rows, moved["change_low"], moved["change_high"], color=colour)
    axes.axvline(0, color=MUTED, linewidth=0.8)
    axes.set_yticks(range(len(outputs)), outputs)
    axes.set_ylim(len(outputs) - 0.4, -0.6)
    axes.grid(axis="y", alpha=0.25)
    if reach := 2 * sizes.max():  # a band about a baseline near 0 can be endless
        axes.set_xlim(*np.clip(axes.get_xlim(), -reach, reach))
    if sizes.max() > 10:
        axes.set_xscale("symlog", linthresh=1)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_xlabel(f"Change from the baseline, {since} to {until}")
    _key(figure, colours)
    return figure


@captioned(
    "Each fleet's trips in a year, less the baseline's, in the tactics that change most. Bars to "
    "the left are trips given up. The figures give the change of its revenue under each scenario."
)
def fleets(moves: pd.DataFrame, comparison: pd.DataFrame) -> Figure:
    colours = _colours(moves["scenario"].unique())
    gains = comparison.set_index(["output", "scenario"])
    sizes = moves["moved"].abs().groupby(moves["strategy"]).transform("sum")
    moves = moves.iloc[np.argsort(-sizes, kind="stable")]
    figure, parts = panels_for(moves, "strategy", height=2.1)
    for axes, rows in parts:
        fleet = rows["strategy"].iloc[0]
        names = rows["tactic"].str.removeprefix(f"{fleet}_")
        names = names.where(rows["is_fishing"], "not fishing")
        moved = rows.pivot_table("moved", names, "scenario", "sum", sort=False)
        rank = moved.abs().max(axis=1).rank(ascending=False, method="first")
        names = moved.index.where(rank <= _MOST_MOVES, "all others")
        moved = moved.groupby(names, sort=False).sum()
        moved, height = moved.loc[moved.sum(axis=1).sort_values().index], 0.8 / len(colours)
        for place, (name, colour) in enumerate(colours.items()):
            places = np.arange(len(moved)) + place * height
            axes.barh(places, moved[name], height, color=colour, align="edge")
        changes = (gains.loc[(f"revenue.{fleet}", name), "change"] for name in colours)
        shown = ", ".join("none" if np.isnan(x) else f"{x:+z.0%}" for x in islice(changes, 4))
        axes.set_title(f"{fleet}\nrevenue {shown}", size=9)
        axes.set_yticks(np.arange(len(moved)) + 0.4, moved.index, size=7)
        axes.locator_params(axis="x", nbins=3)
        axes.xaxis.set_major_formatter(lambda x, _: rounded(x))
        axes.axvline(0, color=MUTED, linewidth=0.8)
        axes.invert_yaxis()
    _key(figure, colours)
    return figure


@captioned(
    "Each scenario's mean catch against how much it changes from year to year and, where there are "
    "draws to count, against the risk in its worst year. The best lie up and to the left."
)
def trade_offs(risk: pd.DataFrame, limit: float) -> Figure:
    colours = _with_baseline(risk["scenario"].unique())
    stocks = list(risk.groupby("stock", sort=False))[: MOST_PANELS // 2]
    labels = {"prob3": f"Chance under {limit:g} Bmsy", "catch_change": "Yearly change of catch"}
    labels = {column: label for column, label in labels.items() if risk[column].notna().any()}
    count = len(labels) * len(stocks)
    figure, each = panels(count, 4, 3.2 if len(stocks) == 1 else 2.4, 6 if count == 1 else 11)
    subjects = product(stocks, labels.items())
    for axes, ((stock, rows), (column, label)) in zip(each, subjects, strict=True):
        shades = [colours[name] for name in rows["scenario"]]
        axes.scatter(rows[column], rows["mean_catch"], c=shades, clip_on=False)
        if column == "prob3":
            ends = rows[column] - 2 * rows["prob3_error"], rows[column] + 2 * rows["prob3_error"]
            axes.hlines(rows["mean_catch"], *ends, colors=shades)
        right = max(axes.get_xlim()[1], 0.1)
        axes.set(title=stock, xlabel=label, ylabel="Mean catch", xlim=(0, right))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    _key(figure, colours)
    return figure


@captioned(
    "The median path of each scenario, to a large dot in its last year. Small dots are that year "
    "in some of the replicates. Green is above Bmsy and below Fmsy."
)
def kobe(statuses: dict[str, dict[str, np.ndarray]]) -> Figure:
    stocks = list(statuses.items())[:MOST_PANELS]
    colours = _with_baseline(np.array(list(stocks[0][1])))
    figure, each = panels(len(stocks), 3, 3.2, 6 if len(stocks) == 1 else 11)
    for axes, (stock, scenarios) in zip(each, stocks, strict=True):
        paths = {name: np.median(x, axis=1) for name, x in scenarios.items()}
        right, top = np.clip(1.3 * np.max([x.max(1) for x in paths.values()], axis=0), 2, 6)
        kobe_quadrants(axes, right, top)
        for name, path in paths.items():
            dots = scenarios[name][:, :_MOST_DOTS, -1]
            axes.plot(*dots, ".", color=colours[name], ms=2, alpha=0.5)
            axes.plot(*path, "-o", color=colours[name], markevery=[-1], markeredgecolor="white")
        axes.set(title=stock, xlim=(0, right), ylim=(0, top), xlabel="B/Bmsy", ylabel="F/Fmsy")
    _key(figure, colours)
    return figure


def _with_baseline(names: np.ndarray) -> dict[str, str]:
    return {names[0]: OBSERVED} | _colours(names[1:])


def _colours(names: np.ndarray) -> dict[str, str]:
    return dict(zip(names, cycle(COLOURS)))


def _key(figure: Figure, colours: dict[str, str]) -> None:
    lines = [Line2D([], [], color=colour) for colour in colours.values()]
    figure.legend(lines, [f"\u200b{name}" for name in colours], loc="outside lower center", ncols=5)
