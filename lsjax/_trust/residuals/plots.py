"""The residuals of a fit, with a small panel for each series."""

import numpy as np
import pandas as pd
import scipy

from lsjax._report.figures import captioned, panels, panels_for, times, whole_ticks
from lsjax._report.style import ALERT, FITTED, MOST_PANELS, MUTED, Axes, Figure


@captioned(
    "Both bars should be short. A long one on the left is a series fitted too high or too low, and "
    "on the right one whose errors last. At most the 30 worst series are drawn."
)
def overview(series: pd.DataFrame) -> Figure:
    tested = series.dropna(subset="autocorrelation")
    faults = tested[["mean", "autocorrelation"]].abs().max(axis=1)
    tested = tested.loc[faults.nlargest(MOST_PANELS // 2).index]
    figure, axes = panels(2, height=0.9 + 0.17 * len(tested))
    titles = {"mean": "Mean standardised residual", "autocorrelation": "Autocorrelation at lag 1"}
    place = np.arange(len(tested))
    for own, (column, title) in zip(axes, titles.items(), strict=True):
        own.barh(place, tested[column], color=FITTED)
        own.axvline(0, color=MUTED, linewidth=0.8)
        own.set(title=title, xlim=(-1, 1), ylim=(len(tested) - 0.4, -0.6), yticks=[])
    axes[0].set_yticks(place, tested["series"], size=7)
    return figure


@captioned(
    "Points should scatter evenly about 0. A drift, a step or a wave is something that the model "
    "lacks."
)
def against_time(points: pd.DataFrame, steps_per_year: int) -> Figure:
    points = points.assign(time=times(points, steps_per_year))
    figure = _scatter(points, "time", "standardised", "Year", "Standardised residual")
    for axes in figure.axes:
        whole_ticks(axes.xaxis, 3)
    return figure


@captioned(
    "Points should form a level band. A funnel calls for another transform, and a curve for "
    "another model."
)
def against_fitted(points: pd.DataFrame) -> Figure:
    across = "Fitted value, on the criterion's scale"
    return _scatter(points, "fitted_scaled", "standardised", across, "Standardised residual")


@captioned(
    "Each effort's residuals, as they are and relative to the fitted effort. The scaling that "
    "suits a series leaves a band of even width."
)
def effort_scalings(points: pd.DataFrame) -> Figure:
    """Figure 6.4 of the thesis: the scaling that suits a series leaves an even band."""
    both = points.melt(["series", "fitted"], ["constant", "proportional"], "scaling")
    both = both.sort_values("series", kind="stable")
    both["series"] += "\n" + both["scaling"]
    return _scatter(both, "fitted", "value", "Fitted effort", "Residual", columns=4)


@captioned(
    "A round cloud means independent errors. One that slopes upward means that errors last, so the "
    "data say less than their number suggests."
)
def against_previous(points: pd.DataFrame) -> Figure:
    across = "The residual one step before"
    return _scatter(points, "previous", "standardised", across, "Standardised residual")


@captioned(
    "Orange bars are more than chance. A slow decay suggests a missing trend, and a peak at a "
    "year's lag a missing season."
)
def autocorrelation(lags: pd.DataFrame) -> Figure:
    across = "Lag. Independent errors mostly stay in the band"
    figure, parts = _grid(lags, across, "Autocorrelation")
    for axes, rows in parts:
        chance = 1.96 / np.sqrt(rows["pairs"].max())
        axes.axhspan(-chance, chance, color=MUTED, alpha=0.25, linewidth=0)
        colours = np.where(rows["autocorrelation"].abs() > chance, ALERT, FITTED)
        axes.vlines(rows["lag"], 0, rows["autocorrelation"], colors=colours.tolist())
        axes.set(xlim=(0, rows["lag"].max() + 1), ylim=(-1, 1))
        whole_ticks(axes.xaxis, 4)
    return figure


@captioned(
    "Normal errors follow the line. Points that leave it at the ends are outliers, which pull on "
    "the fit."
)
def normality(points: pd.DataFrame) -> Figure:
    by_series = points.groupby("series")["standardised"]
    shares = (by_series.rank(method="first") - 0.5) / by_series.transform("size")
    points = points.assign(normal=scipy.special.ndtri(shares))
    figure = _scatter(points, "normal", "standardised", "Normal quantile", "Standardised residual")
    for axes in figure.axes:
        axes.axline((0, 0), slope=1, color=ALERT, linewidth=0.8)
    return figure


def _scatter(
    points: pd.DataFrame, x: str, y: str, across: str, up: str, columns: int = 5
) -> Figure:
    figure, parts = _grid(points, across, up, columns)
    for axes, rows in parts:
        axes.axhline(0, color=MUTED, linewidth=0.8)
        axes.plot(rows[x], rows[y], ".", color=FITTED, markersize=1.8 if len(rows) > 100 else 4)
    return figure


def _grid(
    table: pd.DataFrame, across: str, up: str, columns: int = 5
) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    few = table["series"].nunique() <= 6
    columns = columns - 2 if few else columns
    figure, parts = panels_for(table, "series", columns, height=2.2 if few else 1.5)
    for axes, _ in parts:
        axes.set_title(axes.get_title("left"), size=8)
        axes.tick_params(labelsize=7)
        axes.locator_params(nbins=4)
    figure.supxlabel(across, size=9)
    figure.supylabel(up, size=9)
    return figure, parts
