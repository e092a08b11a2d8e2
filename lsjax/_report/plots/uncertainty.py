"""How well the parameters of a fit are known."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lsjax._report.figures import ALERT, FITTED, MUTED, OBSERVED, panels, panels_for

_MOST_NAMED = 30
_MOST_HISTOGRAMS = 12
_WIDEST = 30.0
_HIGHEST_RISE = 5.0


def identifiability(singular: pd.DataFrame, widths: pd.DataFrame, wide: float) -> Figure:
    """The spectrum of the Jacobian, and how well each parameter is known."""
    width = widths["half_width"].mask(widths["verdict"] == "flat", _WIDEST).clip(1e-4, _WIDEST)
    shown = widths.assign(width=width).dropna(subset="width").sort_values("width")
    named = len(shown) <= _MOST_NAMED
    figure, (spectrum, known) = panels(2, height=max(2.8, 0.9 + 0.18 * len(shown) * named))
    values = np.maximum(singular["singular_value"], 1e-12)
    spectrum.scatter(singular["direction"], values, s=12, c=np.where(values < 0.01, ALERT, FITTED))
    spectrum.axhline(0.01, color=OBSERVED, linestyle=":", linewidth=0.8)
    spectrum.set(title="Flat directions lie under the line", xlabel="Direction", yscale="log")
    spectrum.set_ylabel("Singular value of the Jacobian")
    spectrum.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    place = np.arange(len(shown)) + 1
    colours = np.where(shown["verdict"] == "identified", FITTED, ALERT)
    known.scatter(shown["width"], place, s=24 if named else 8, c=colours)
    known.axvline(wide, color=OBSERVED, linestyle=":", linewidth=0.8)
    known.set(title="Blue is identified; past the line is loose", xscale="log")
    known.set_xlim(np.min(shown["width"].to_numpy(), initial=0.02) / 2, 2 * _WIDEST)
    known.set_xlabel("Half-width of the 95% interval (logarithms or steps)")
    if named:
        known.set_yticks(place, shown["path"], size=7)
        known.set_ylim(0.5, max(len(shown), 1) + 0.5)
    else:
        known.set_ylabel("Parameters, from the best known")
    return figure


def bands(derived: pd.DataFrame, quantity: str, level: float) -> Figure:
    figure, parts = panels_for(derived[derived["quantity"] == quantity], "stock", height=2.2)
    for axes, own in parts:
        axes.fill_between(own["year"], own["low"], own["high"], color=FITTED, alpha=0.2, lw=0)
        axes.plot(own["year"], own["value"], color=FITTED)
        top = min(1.05 * own[["high", "value"]].max(axis=None), 10 * own["value"].max())
        axes.set_ylim(0, top or 1)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        if own["low"].isna().all():
            axes.text(0.03, 0.05, "No interval: see the notes", transform=axes.transAxes, c=ALERT)
    what = "Biomass" if quantity == "biomass" else "Biomass over capacity"
    figure.supxlabel(f"{what} at the end of each year, with {100 * level:g}% intervals", size=9)
    return figure


def histograms(estimates: pd.DataFrame, replicates: pd.DataFrame) -> Figure:
    own = estimates[estimates["path"].isin(replicates.columns)]
    ended, shown = replicates.dropna(subset="objective"), own.head(_MOST_HISTOGRAMS)
    figure, all_axes = panels(len(shown), height=1.9)
    for axes, row in zip(all_axes, shown.itertuples(), strict=True):
        values = ended[row.path]
        low, high = values.quantile([0.01, 0.99])
        margin = max(0.1 * (high - low), 1e-6 * abs(high)) or 1
        axes.hist(values, bins=25, range=(low - margin, high + margin), color=MUTED)
        axes.axvline(row.value, color=FITTED)
        for end in (row.low, row.high):
            if np.isfinite(end):
                axes.axvline(end, color=FITTED, linestyle=":")
        axes.set_title(row.path, size=8)
        axes.xaxis.set_major_locator(MaxNLocator(4))
    first = f" The first {len(shown)} of {len(own)}." if len(own) > len(shown) else ""
    figure.supxlabel(f"Replicates, the estimate (line) and its interval (dots).{first}", size=9)
    return figure


def profile(
    table: pd.DataFrame,
    estimate: dict[str, float],
    is_log: list[bool],
    cut_off: float,
    level: float,
) -> Figure:
    figure, (axes,) = panels(1, height=3.4 if len(estimate) == 1 else 4.8, width=7)
    paths = list(estimate)
    if len(paths) == 1:
        axes.plot(table[paths[0]], table["rise"], "o-", color=FITTED, markersize=3)
        axes.axhline(cut_off, color=ALERT, linestyle="--")
        axes.axvline(estimate[paths[0]], color=MUTED, linestyle=":")
        axes.set(ylim=(-0.1 * cut_off, _HIGHEST_RISE * cut_off), ylabel="Rise of the objective")
        axes.set_title(f"The {100 * level:g}% interval lies under the dashed line")
    else:
        _surface(figure, axes, table.pivot(index=paths[1], columns=paths[0])["rise"] / cut_off)
        axes.plot(*estimate.values(), "+", color=ALERT, markersize=9)
        axes.set_ylabel(paths[1])
        axes.set_title(f"The joint {100 * level:g}% region lies within the line")
    axes.set_xlabel(paths[0])
    for path, log, name in zip(paths, is_log, "xy", strict=False):
        if log and table[path].max() > 5 * table[path].min():
            axes.set(**{f"{name}scale": "log"})
    return figure


def _surface(figure: Figure, axes: Axes, rise: pd.DataFrame) -> None:
    if min(rise.shape) < 2 or rise.isna().all(axis=None):
        return
    grid, levels = (rise.columns, rise.index, np.sqrt(rise.to_numpy())), np.linspace(0, 3, 13)
    filled = axes.contourf(*grid, levels=levels, cmap="Blues_r", extend="max")
    figure.colorbar(filled, label="Square root of rise / cut-off")
    if np.nanmin(grid[2]) < 1 < np.nanmax(grid[2]):
        axes.contour(*grid, levels=[1], colors=ALERT)
