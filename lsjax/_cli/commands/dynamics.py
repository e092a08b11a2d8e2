"""Drifting parameters, and the stability of an equilibrium."""

from pathlib import Path
from typing import Annotated

import lsjax
from lsjax._cli.app import READING, SEVERAL, TRUST, Json, Out, Reading, app, show


@app.command(group=TRUST)
def track(
    model: Path,
    data: Path | None = None,
    /,
    *,
    parameters: Annotated[tuple[str, ...], SEVERAL] = ("tactics.*.catches.*.catchability",),
    drift: float | None = None,
    biomass_noise: float = 0.0,
    level: float = 0.95,
    out: Out = None,
    json: Json = False,
    reading: Reading = READING,
) -> None:
    """Follow parameters through time with an extended Kalman filter.

    Args:
        model: A model file, or a fit's folder.
        data: The observations. Default: the fit's, or the file that the model names.
        parameters: Paths or patterns to follow.
        drift: The size of a year's change, such as 0.1. Default: the one that predicts best.
        biomass_noise: Relative shock to biomass at each step.
        level: Of the bands.
    """
    result = lsjax.track(
        model,
        reading.file(data),
        parameters=parameters,
        drift=drift,
        biomass_noise=biomass_noise,
        level=level,
        out=out,
    )
    show(result, json)


@app.command(group=TRUST)
def stability(
    model: Path, /, *, year: int | None = None, out: Out = None, json: Json = False
) -> None:
    """The fixed point or annual cycle, its eigenvalues, and a phase plot.

    Args:
        model: A model file, or a fit's folder.
        year: The year whose conditions repeat for ever. Default: the last.
    """
    show(lsjax.stability(model, year=year, out=out), json)
