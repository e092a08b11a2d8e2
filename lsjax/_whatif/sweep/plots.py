"""The outputs of a sweep: lines for one path, maps for a grid of two, and otherwise trends."""

import textwrap

import numpy as np
import pandas as pd

from lsjax._report.figures import captioned, panels
from lsjax._report.style import ALERT, COLOURS, FITTED, Axes, Figure

_MOST_OUTPUTS = 48
_MOST_DRAWN = 2_000
_MOST_CELLS_A_SIDE = 128
_COLUMNS = 4
_MOST_TRENDS = 8
_BINS = 12


@captioned(
    "Each output over the values tried. Look for peaks and sudden drops. A best value at an edge "
    "may lie beyond the range."
)
def sweep(
    table: pd.DataFrame, paths: list[str], outputs: list[str], shape: list[int] | None
) -> Figure:
    """`shape` is that of the grid, if the points are one."""
    moving = [path for path in paths if table[path].min() < table[path].max()] or paths[:1]
    sides = [count for count in shape or () if count > 1]
    shown = outputs[:_MOST_OUTPUTS]
    figure, axes = panels(len(shown), _COLUMNS, 2.1 if len(shown) > _COLUMNS else 3.2)
    if len(shown) < len(outputs):
        figure.suptitle(f"The first {len(shown)} of {len(outputs)}. The CSV file has them all.")
    each = dict(zip(shown, axes, strict=True))
    for output, panel in each.items():
        panel.set_title(output)
    if len(moving) == 1:
        _lines(figure, each, table, moving[0], joined=shape is not None)
    elif len(moving) == len(sides) == 2:
        _maps(figure, each, table, moving, sides)
    else:
        _trends(figure, each, table, moving[:_MOST_TRENDS])
    return figure


def _lines(
    figure: Figure, each: dict[str, Axes], table: pd.DataFrame, path: str, joined: bool
) -> None:
    table = table.iloc[:: len(table) // _MOST_DRAWN + 1].sort_values(path)
    unsettled = table[~table["settled"]] if "settled" in table else table[:0]
    for output, panel in each.items():
        marker = "." if len(table) < 30 or not joined else ""
        panel.plot(table[path], table[output], marker + "-" * joined, color=FITTED, markersize=4)
        panel.plot(unsettled[path], unsettled[output], "x", color=ALERT, markersize=4)
    figure.supxlabel(path + " (crosses: not settled)" * (len(unsettled) > 0), size=9)


def _maps(
    figure: Figure, each: dict[str, Axes], table: pd.DataFrame, paths: list[str], sides: list[int]
) -> None:
    def grid(column: str) -> np.ndarray:
        return table[column].to_numpy().reshape(sides)

    x, y = grid(paths[0])[:, 0], grid(paths[1])[0]
    across, up = (np.argsort(v)[:: len(v) // _MOST_CELLS_A_SIDE + 1] for v in (x, y))
    # Ticks and colour bars in every panel would take longer to draw than most sweeps to run.
    for place, (output, panel) in enumerate(each.items()):
        low, high = table[output].min(), table[output].max()
        panel.pcolormesh(x[across], y[up], grid(output)[np.ix_(across, up)].T, vmin=low, vmax=high)
        panel.set_title(f"{output}\n{low:.4g} to {high:.4g}", size=9)
        if place % _COLUMNS:
            panel.set_yticks([])
        if place < len(each) - _COLUMNS:
            panel.set_xticks([])
    figure.supxlabel(f"{paths[0]}\nColours run from dark (lowest) to yellow (highest)", size=9)
    figure.supylabel(textwrap.fill(paths[1], int(12 * figure.get_figheight())), size=9)


def _trends(figure: Figure, each: dict[str, Axes], table: pd.DataFrame, paths: list[str]) -> None:
    """For each path, the mean of the output along its range, over all values of the others."""
    lines, labels = [], []
    for path, colour in zip(paths, COLOURS, strict=False):
        low, high = table[path].min(), table[path].max()
        place = (table[path] - low) / (high - low)
        bins = (place * _BINS).astype(int).clip(upper=_BINS - 1)
        middles = place.groupby(bins).mean()
        for output, panel in each.items():
            means = table[output].groupby(bins).mean()
            (line,) = panel.plot(middles, means, ".-", color=colour, markersize=3)
            panel.set_xticks([0, 1], ["low", "high"])
        lines.append(line)
        labels.append(f"{path}, {low:.4g} to {high:.4g}")
    title = "Mean along each range, over all values of the other paths"
    figure.legend(lines, labels, title=title, loc="outside lower center", ncols=2)
