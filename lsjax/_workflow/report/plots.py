"""The search that led to a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsjax._report.figures import COLOURS, FITTED, MUTED, captioned, legend, panels, whole_ticks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@captioned(
    "Each start's result, from best to worst. A long flat first step is one optimum found many "
    "times. If the best stands alone, a better one may exist."
)
def waterfall(starts: pd.DataFrame) -> Figure:
    ended = starts.dropna(subset="objective").sort_values("objective")
    objective, rank = ended["objective"].to_numpy(), np.arange(1, len(ended) + 1)
    optimum = ended["optimum"].fillna(0).to_numpy(int)
    colours = np.where(optimum > 0, np.array(COLOURS[:7])[(optimum - 1) % 7], MUTED)
    figure, (whole, best) = panels(2, height=2.9)
    half = max(1, (len(ended) + 1) // 2)
    for axes, part in ((whole, slice(None)), (best, slice(half))):
        axes.scatter(rank[part], objective[part], c=colours[part], s=10)
        axes.set(xlabel="Rank of the start", ylabel="What the search minimises")
        whole_ticks(axes.xaxis, 5, min_n_ticks=1)
        low, high = objective[part].min(), objective[part].max()
        if low > 0 and high > 20 * low:
            axes.set_yscale("log")
        else:
            margin = max(0.05 * (high - low), 0.005 * low) or 1
            axes.set_ylim(low - margin, high + margin)
    whole.set_title(f"{len(ended)} starts, coloured by optimum; {len(starts) - len(ended)} failed")
    best.set_title("The better half")
    return figure


@captioned(
    "The line is the best criterion found so far. It should be flat well before the end: if it is "
    "still falling, search for longer. The star is the fit. Under the deviance it "
    "may lie above the line, since the series are weighted anew by their errors."
)
def progress(starts: pd.DataFrame, rounds: pd.DataFrame, reweighted: bool, final: float) -> Figure:
    """The best criterion so far against evaluations, and the result of each lineage's steps."""
    figure, (axes,) = panels(height=2.9)
    starts = starts[["criterion", "objective", "evaluations"]]
    every = pd.concat([starts, rounds] if len(rounds) else [starts], ignore_index=True)
    every["spent"] = every["evaluations"].cumsum()
    # Objectives under different weights do not compare.
    merit = every["criterion" if reweighted else "objective"].astype(float)
    best = every["criterion"].astype(float).where(merit == merit.cummin()).ffill()
    axes.step(every["spent"], best, where="post", color=FITTED)
    axes.plot(every["spent"].iloc[-1], final, "*", color="black", markersize=11, zorder=3)
    lineages = every.tail(len(rounds)).groupby("lineage", sort=False) if len(rounds) else []
    dots = [axes.plot(own["spent"], own["criterion"], ".")[0] for _, own in lineages]
    legend(axes, dots, [f"from starts {name}" for name, _ in lineages], columns=6)
    axes.axvspan(0, every["spent"].iloc[len(starts) - 1], color="black", alpha=0.06, linewidth=0)
    low = every["criterion"].min()
    high = max(
        best.iloc[len(starts) // 4 :].max(), every["criterion"].tail(len(rounds)).median(), final
    )
    margin = max(0.1 * (high - low), 0.002 * low) or 1
    axes.set(ylim=(low - margin, high + 3 * margin), xlim=0, xlabel="Evaluations spent")
    axes.set(ylabel="Criterion", title="Independent starts (shaded), then rounds and polish")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    return figure
