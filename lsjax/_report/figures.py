"""One look for every figure, without touching pyplot or the user's settings."""

import io
import math
import warnings
from collections.abc import Callable

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Plot = Callable[[], Figure]

OBSERVED = "#444444"
FITTED = "#0072b2"
ALERT = "#d55e00"
MUTED = "#999999"
COLOURS = [FITTED, ALERT, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#7f7f7f"]

_STYLE = {
    "axes.prop_cycle": mpl.cycler(linestyle=["-", "--", ":"]) * mpl.cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "text.parse_math": False,  # users' names may hold dollar signs
    "text.usetex": False,
}


def panels(
    count: int = 1, columns: int = 3, height: float = 2.4, width: float = 11.0
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes in rows, each `height` inches tall."""
    columns = max(1, min(columns, count))
    rows = max(1, math.ceil(count / columns))
    figure = Figure(figsize=(width, height * rows + 0.2), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def draw(plot: Plot) -> Figure:
    with mpl.rc_context(_STYLE):  # type: ignore[arg-type]
        return plot()


def to_png(plot: Plot) -> bytes:
    stream = io.BytesIO()
    with mpl.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        # A name in a script that the font lacks, or too long for its panel, is no failure.
        warnings.filterwarnings("ignore", "Glyph|constrained_layout not applied|Matplotlib curr")
        plot().savefig(stream, format="png", dpi=100, metadata={"Software": None})
    return stream.getvalue()
