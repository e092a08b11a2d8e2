"""The residuals of a fit, with a small panel for each series."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from lsjax._report.figures import (
    ALERT,
    FITTED,
    MOST_PANELS,
    MUTED,
    captioned,
    panels,
    panels_for,
    times,
    whole_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
    def draw(axes: Axes, own: pd.DataFrame) -> None:
        _dots(axes, times(own, steps_per_year), own["standardised"])
        whole_ticks(axes.xaxis, 3)

    return _grid(points, draw, "Year", "Standardised residual")


@captioned(
    "Points should form a level band. A funnel calls for another transform, and a curve for "
    "another model."
)
def against_fitted(points: pd.DataFrame) -> Figure:
    def draw(axes: Axes, own: pd.DataFrame) -> None:
        _dots(axes, own["fitted_scaled"], own["standardised"])

    return _grid(points, draw, "Fitted value, on the criterion's scale", "Standardised residual")


@captioned(
    "Each effort's residuals, as they are and relative to the fitted effort. The scaling that "
    "suits a series leaves a band of even width."
)
def effort_scalings(points: pd.DataFrame) -> Figure:
    """Figure 6.4 of the thesis: the scaling that suits a series leaves an even band."""
    both = points.melt(["series", "fitted"], ["constant", "proportional"], "scaling")
    both = both.sort_values("series", kind="stable")
    both["series"] += "\n" + both["scaling"]

    def draw(axes: Axes, own: pd.DataFrame) -> None:
        _dots(axes, own["fitted"], own["value"])

    return _grid(both, draw, "Fitted effort", "Residual", columns=4)


@captioned(
    "A round cloud means independent errors. One that slopes upward means that errors last, so the "
    "data say less than their number suggests."
)
def against_previous(points: pd.DataFrame) -> Figure:
    def draw(axes: Axes, own: pd.DataFrame) -> None:
        _dots(axes, own["previous"], own["standardised"])

    return _grid(points, draw, "The residual one step before", "Standardised residual")


@captioned(
    "Orange bars are more than chance. A slow decay suggests a missing trend, and a peak at a "
    "year's lag a missing season."
)
def autocorrelation(lags: pd.DataFrame) -> Figure:
    def draw(axes: Axes, own: pd.DataFrame) -> None:
        chance = 1.96 / np.sqrt(own["pairs"].max())
        axes.axhspan(-chance, chance, color=MUTED, alpha=0.25, linewidth=0)
        colours = np.where(own["autocorrelation"].abs() > chance, ALERT, FITTED)
        axes.vlines(own["lag"], 0, own["autocorrelation"], colors=colours.tolist())
        axes.set(xlim=(0, own["lag"].max() + 1), ylim=(-1, 1))
        whole_ticks(axes.xaxis, 4)

    return _grid(lags, draw, "Lag. Independent errors mostly stay in the band", "Autocorrelation")


@captioned(
    "Normal errors follow the line. Points that leave it at the ends are outliers, which pull on "
    "the fit."
)
def normality(points: pd.DataFrame) -> Figure:
    def draw(axes: Axes, own: pd.DataFrame) -> None:
        normal = scipy.special.ndtri((np.arange(len(own)) + 0.5) / len(own))
        _dots(axes, normal, np.sort(own["standardised"]))
        axes.axline((0, 0), slope=1, color=ALERT, linewidth=0.8)

    return _grid(points, draw, "Normal quantile", "Standardised residual")


def _dots(axes: Axes, x: Any, y: Any) -> None:
    axes.axhline(0, color=MUTED, linewidth=0.8)
    axes.plot(x, y, ".", color=FITTED, markersize=1.8 if len(x) > 100 else 4)


def _grid(
    table: pd.DataFrame,
    draw: Callable[[Axes, pd.DataFrame], None],
    across: str,
    up: str,
    columns: int = 5,
) -> Figure:
    few = table["series"].nunique() <= 6
    columns = columns - 2 if few else columns
    figure, parts = panels_for(table, "series", columns, height=2.2 if few else 1.5)
    for axes, own in parts:
        axes.set_title(axes.get_title("left"), size=8)
        axes.tick_params(labelsize=7)
        axes.locator_params(nbins=4)
        draw(axes, own)
    figure.supxlabel(across, size=9)
    figure.supylabel(up, size=9)
    return figure
