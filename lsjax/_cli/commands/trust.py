"""Whether a fit can be trusted, and how well its parameters are known."""

from pathlib import Path
from typing import Literal

import lsjax
from lsjax._cli.app import RUNNING, TRUST, Json, Out, Running, Seed, app, show


@app.command(group=TRUST, sort_key=1)
def diagnose(fit: Path, /, *, out: Out = None, json: Json = False) -> None:
    """One checklist of pass, warn or fail, with what to do next.

    Args:
        fit: A fit's folder.
    """
    show(lsjax.diagnose(fit, out=out), json)


@app.command(group=TRUST, sort_key=2)
def identify(fit: Path, /, *, level: float = 0.95, out: Out = None, json: Json = False) -> None:
    """The parameters that the data cannot tell apart, and standard errors of the others.

    Args:
        fit: A fit's folder.
        level: Of the intervals.
    """
    show(lsjax.identify(fit, level=level, out=out), json)


@app.command(group=TRUST, sort_key=3)
def residuals(fit: Path, /, *, out: Out = None, json: Json = False) -> None:
    """Test and plot the residuals of each series.

    Args:
        fit: A fit's folder.
    """
    show(lsjax.residuals(fit, out=out), json)


@app.command(group=TRUST, sort_key=4)
def profile(
    fit: Path,
    parameters: list[str],
    /,
    *,
    points: int | None = None,
    level: float = 0.95,
    batch_size: int | None = None,
    out: Out = None,
    json: Json = False,
    running: Running = RUNNING,
) -> None:
    """Hold one or two parameters on a grid and refit the rest. The same command resumes.

    Args:
        fit: A fit's folder.
        parameters: One or two free paths, each as PATH or as PATH=LOW:HIGH.
        points: For each parameter. Default: 21 for one and 15 for two.
        level: Of the interval, or of the joint region.
        batch_size: Refits that a worker runs at once. Default: suits the device.
    """
    result = lsjax.profile(
        fit,
        parameters,
        points=points,
        level=level,
        batch_size=batch_size,
        out=out,
        **running.keywords(),
    )
    show(result, json)


@app.command(group=TRUST, sort_key=5)
def bootstrap(
    fit: Path,
    /,
    *,
    method: Literal["block", "parametric"] = "block",
    replicates: int = 200,
    block_length: int | None = None,
    level: float = 0.95,
    seed: Seed = 0,
    batch_size: int | None = None,
    out: Out = None,
    json: Json = False,
    running: Running = RUNNING,
) -> None:
    """Intervals of parameters and biomass, from refits. The same command resumes.

    Args:
        fit: A fit's folder.
        method: block resamples the residuals, and parametric draws normal errors.
        replicates: How many refits. A larger number extends the batch.
        block_length: In steps. Default: the cube root of the length of a series.
        level: Of the intervals.
        batch_size: Refits that a worker runs at once. Default: suits the device.
    """
    result = lsjax.bootstrap(
        fit,
        method=method,
        replicates=replicates,
        block_length=block_length,
        level=level,
        seed=seed,
        batch_size=batch_size,
        out=out,
        **running.keywords(),
    )
    show(result, json)
