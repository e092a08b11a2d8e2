"""Forecasts of held-out years, rival fits, and the date of a break."""

from pathlib import Path
from typing import Literal

import lsjax
from lsjax._cli.app import RUNNING, TRUST, Json, Out, Running, Seed, Words, app, show


@app.command(group=TRUST)
def hindcast(
    fit: Path,
    /,
    *,
    horizon: int = 5,
    peels: int | None = None,
    starts: int | None = None,
    seed: Seed = 0,
    tolerance: float | None = None,
    max_evaluations: int = 3000,
    batch_size: int | None = None,
    out: Out = None,
    json: Json = False,
    running: Running = RUNNING,
) -> None:
    """Refit without the last years: forecast skill and Mohn's rho. The same command resumes.

    Args:
        fit: A fit's folder.
        horizon: How many of the last years to hold out and forecast.
        peels: Retrospective refits, each a year shorter. Default: as many as --horizon.
        starts: For each refit. Default: as many as the fit had, up to 64.
        tolerance: A start ends when 40 evaluations gain less than this share of the criterion.
        max_evaluations: The most for each start and stage.
        batch_size: Starts that a worker runs at once. Default: the fit's.
    """
    result = lsjax.hindcast(
        fit,
        horizon=horizon,
        peels=peels,
        starts=starts,
        seed=seed,
        tolerance=tolerance,
        max_evaluations=max_evaluations,
        batch_size=batch_size,
        out=out,
        **running.keywords(),
    )
    show(result, json)


@app.command(group=TRUST)
def compare(
    *fits: Path,
    names: Words = None,
    scenario: Path | None = None,
    until: int | None = None,
    threshold: float = 0.2,
    level: float = 0.95,
    out: Out = None,
    json: Json = False,
) -> None:
    """Set fits of the same data side by side, and show where their forecasts part.

    Args:
        fits: The folders of two to eight fits.
        names: One for each fit. Default: the models' names, or else the folders'.
        scenario: A file of events to lay over every model.
        until: The last year of the forecasts. Default: ten years after the data.
        threshold: Forecasts part when the lowest falls short of the highest by this share.
        level: Of the interval on each difference from the best criterion.
    """
    result = lsjax.compare(
        *fits,
        names=names,
        scenario=scenario,
        until=until,
        threshold=threshold,
        level=level,
        out=out,
    )
    show(result, json)


@app.command(group=TRUST)
def find_break(
    fit: Path,
    /,
    *,
    event: str | None = None,
    target: str | None = None,
    first: int | None = None,
    last: int | None = None,
    by: Literal["year", "period"] = "year",
    starts: int = 4,
    seed: Seed = 0,
    batch_size: int | None = None,
    out: Out = None,
    json: Json = False,
    running: Running = RUNNING,
) -> None:
    """Search the date of a lasting change, refitting at each date. The same command resumes.

    Args:
        fit: A fit's folder.
        event: The name of the model's event whose date is in doubt.
        target: Instead of an event, the path of a quantity to multiply by a fitted amount.
        first: The first year to try. Default: the range spans the data.
        last: The last year to try.
        by: Try one date a year, or every period.
        starts: For each date.
        batch_size: Refits that a worker runs at once. Default: suits the device.
    """
    result = lsjax.find_break(
        fit,
        event=event,
        target=target,
        first=first,
        last=last,
        by=by,
        starts=starts,
        seed=seed,
        batch_size=batch_size,
        out=out,
        **running.keywords(),
    )
    show(result, json)
