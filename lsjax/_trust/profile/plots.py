"""The rise of the objective along a profile, or over two."""

import numpy as np
import pandas as pd

from lsjax._report.figures import captioned, panels
from lsjax._report.style import ALERT, FITTED, MUTED, Axes, Figure

_HIGHEST_RISE = 5.0


@captioned(
    "How much worse the fit gets when the parameter is held and the others are refitted. It should "
    "rise past the cut-off on every side. Where it does not, the data set no limit."
)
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
