"""A model against its data, series by series."""

from functools import partial

import numpy as np
import pandas as pd

from lsjax._report.figures import Plot, captioned, panels, panels_for, times, whole_ticks
from lsjax._report.style import ALERT, FITTED, MOST_PANELS, OBSERVED, Figure


def by_effort(comparison: pd.DataFrame) -> pd.Index:
    """The strata, from the one with most observed effort."""
    effort = comparison["observed"].where(comparison["stock"] == "", 0)
    return effort.groupby(comparison["stratum"]).sum().sort_values(ascending=False).index


def by_stratum(comparison: pd.DataFrame, scores: pd.DataFrame, steps: int) -> dict[str, Plot]:
    """One plot for each stratum or, if they have too many series, for those with most effort.
    Those with a single series, such as indices, share one."""
    if len(scores) == 1:
        return {"observed_and_fitted": partial(_stratum, comparison, scores, steps, "")}
    sizes = comparison.groupby("stratum", sort=False)["series"].nunique()[by_effort(comparison)]
    shown = sizes.index[sizes.cumsum() - sizes < MOST_PANELS]
    caveat = ""
    if len(shown) < len(sizes):
        caveat = f"Of {len(sizes)} strata, the {len(shown)} with most effort. fitted.csv has all."
    plots: dict[str, Plot] = {}
    kept = comparison[comparison["stratum"].isin(shown)]
    figures = kept["stratum"].where(kept["stratum"].map(sizes) > 1, "")
    for _, rows in kept.groupby(figures, sort=False):
        key = "observed_and_fitted" + (f"_{len(plots) + 1}" if plots else "")
        plots[key] = partial(_stratum, rows, scores, steps, "" if plots else caveat)
    return plots


@captioned(
    "The line should run through the points. A run of years on one side is something that the "
    "model lacks. A score of 0 is perfect and 1 is no better than the mean. Triangles are off the "
    "scale."
)
def _stratum(rows: pd.DataFrame, scores: pd.DataFrame, steps_per_year: int, caveat: str) -> Figure:
    score = scores.set_index("series")["score"]
    figure, parts = panels_for(rows, "series", 3 if rows["series"].nunique() > 4 else 2, 1.7)
    is_shared = rows["stratum"].nunique() > 1
    for axes, own in parts:
        time, stock = times(own, steps_per_year), own["stock"].iloc[0]
        size = 1.8 if len(own) > 100 else 4
        axes.plot(time, own["observed"], ".", color=OBSERVED, markersize=size)
        axes.plot(time, own["fitted"], color=FITTED, linestyle="-", linewidth=0.9)
        what = f"{stock}, CPUE" if stock else "effort"
        what = f"{own['stratum'].iloc[0]}, {stock or what}" if is_shared else what
        axes.set_title(f"{what} (score {score[own['series'].iloc[0]]:.2f})", size=9)
        # One outlier would flatten all the rest.
        top = max(own["fitted"].max(), 1.5 * own["observed"].quantile(0.99))
        axes.set_ylim(0, 1.05 * min(top, max(own["fitted"].max(), own["observed"].max())) or 1)
        if len(beyond := time[own["observed"] > (top := axes.get_ylim()[1])]):
            axes.plot(beyond, [top] * len(beyond), "^", color=OBSERVED, ms=3, clip_on=False)
        whole_ticks(axes.xaxis, 5, steps=[1, 2, 5, 10])
    name = "Strata with one series" if is_shared else rows["stratum"].iloc[0]
    heading = f"{name}: observed (points) and fitted (line)"
    figure.suptitle(f"{caveat}\n{heading}".strip(), x=0.005, ha="left", size=11, weight="bold")
    return figure


@captioned(
    "Short bars on the left are series that are well fitted, and orange ones do no better than "
    "their mean. The other panels say why: a wrong level (bias), too much or too little movement "
    "(variance), or movement at the wrong times (covariance)."
)
def scores(table: pd.DataFrame) -> Figure:
    """Each score, and the three parts that make it (equation 4.7)."""
    count = len(table)
    table = table.nlargest(MOST_PANELS, "score") if count > MOST_PANELS else table
    figure, axes = panels(4, columns=4, height=0.9 + 0.19 * len(table))
    if count > len(table):
        figure.suptitle(f"The {len(table)} worst of {count} series. The table has them all.")
    parts = [
        ("score", "Score (the mean scores 1)", 1),
        ("bias", "Bias (best at 0)", 0),
        ("variance", "Variance (best at 1)", 1),
        ("covariance", "Covariance (best at 2)", 2),
    ]
    place = np.arange(len(table))
    for own, (column, title, mark) in zip(axes, parts, strict=True):
        own.barh(place, table[column], color=np.where(table["score"] >= 1, ALERT, FITTED))
        own.axvline(mark, color=OBSERVED, linewidth=0.8, linestyle=":")
        own.set(title=title, ylim=(len(table) - 0.4, -0.6), yticks=[])
    axes[1].set_xlim(0, max(0.1, 1.05 * table["bias"].max()))
    axes[0].set_yticks(place, table["series"], size=8)
    figure.supxlabel("score = 1 + bias + variance − covariance", size=9)
    return figure
