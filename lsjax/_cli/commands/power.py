"""`lsjax power`."""

from pathlib import Path
from typing import Literal

import lsjax
from lsjax._cli.app import METHODS, READING, Json, Out, Reading, Words, app, show


@app.command(group=METHODS)
def power(
    data: Path,
    /,
    *,
    vessel: str | None = None,
    date: str | None = None,
    latitude: str | None = None,
    longitude: str | None = None,
    catch: str | None = None,
    effort: str | None = None,
    group: str | None = None,
    reference: Words = None,
    method: Literal["complete", "simplified", "gls"] = "complete",
    distance: float = 40.0,
    curve: Literal["best", "gaussian", "exponential", "spherical", "flat"] = "best",
    offset: float = 0.0,
    level: float = 0.95,
    stock: str | None = None,
    steps_per_year: int = 12,
    out: Out = None,
    json: Json = False,
    reading: Reading = READING,
) -> None:
    """Estimate vessels' fishing power from a logbook, and standardise its effort.

    Args:
        data: The logbook: vessel, date, position and catch.
        vessel: Column of vessel names. Default: vessel or boat.
        date: Column of dates. Default: date or day.
        latitude: Its column, in decimal degrees. Default: latitude or lat.
        longitude: Its column, in decimal degrees. Default: longitude, lon or long.
        catch: Column of catches. Default: catch.
        effort: Column of efforts. Default: effort, or else one unit per vessel and day.
        group: Column that sorts vessels by gear or port. Default: group, if there is one.
        reference: Vessels or groups whose geometric mean power is 1. Default: all.
        method: Weight comparisons by the variogram, equally, or by generalised least squares.
        distance: Vessels closer than this, in nautical miles, are compared.
        curve: Shape of the variogram.
        offset: Added to every catch per effort, so that zero catches count.
        level: Coverage of the intervals.
        stock: The stock's name in observations.csv. Default: the catch column's.
        steps_per_year: Periods of observations.csv: 12 for months, 24 for half-months.
    """
    result = lsjax.power(
        reading.file(data),
        vessel=vessel,
        date=date,
        latitude=latitude,
        longitude=longitude,
        catch=catch,
        effort=effort,
        group=group,
        reference=reference,
        method=method,
        distance=distance,
        curve=curve,
        offset=offset,
        level=level,
        stock=stock,
        steps_per_year=steps_per_year,
        out=out,
    )
    show(result, json)
