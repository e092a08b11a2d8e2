"""`lsjax survey`."""

from pathlib import Path
from typing import Annotated

import lsjax
from lsjax._cli.app import METHODS, READING, SEVERAL, Json, Out, Reading, Words, app, show


@app.command(group=METHODS)
def survey(
    trips: Path,
    catches: Path | None = None,
    /,
    *,
    counts: Path | None = None,
    fish: Path | None = None,
    species: Path | None = None,
    census: Path | None = None,
    trip: str | None = None,
    date: str | None = None,
    site: str | None = None,
    gear: str | None = None,
    effort: str | None = None,
    enumerator: str | None = None,
    stock: str | None = None,
    catch: str | None = None,
    method: str | None = None,
    flag: str | None = None,
    keep_flags: Annotated[tuple[str, ...], SEVERAL] = ("0",),
    max_effort: float | None = None,
    max_catch: float | None = None,
    steps_per_year: int = 12,
    pooled_effort: bool = False,
    by_eye: bool = False,
    enumerators: int = 1,
    gear_groups: Words = None,
    fish_variance: float = 0.0025,
    eye_variance: float = 0.06,
    enumerator_variance: float = 0.07,
    effort_variance: float = 0.01,
    level: float = 0.95,
    out: Out = None,
    json: Json = False,
    reading: Reading = READING,
) -> None:
    """Raise sampled landings to effort and catch, with standard errors.

    Args:
        trips: A row for each sampled trip, including those that caught nothing.
        catches: A row for each trip and stock. Without it, TRIPS holds these rows.
        counts: Table of the trips made by date, site and gear, if TRIPS does not hold them.
        fish: Table of measured fish, with trip, stock, and length or weight.
        species: Table of each stock's group, or a and b of its length-weight relation.
        census: Table of fishing units by site, to raise the estimates to regions.
        trip: Column that identifies a trip.
        date: Column of dates.
        site: Column of landing sites.
        gear: Column of gears.
        effort: Column of the number of trips made that day, sampled or not.
        enumerator: Column that says who sampled the trip.
        stock: Column of species or stocks.
        catch: Column of weights landed.
        method: Column that says weighed, eye or counted.
        flag: Column of quality flags. A flagged trip is left out.
        keep_flags: Flags that do not leave a trip out, as in 0,4,5.
        max_effort: Largest believable count. By default 100 times the 95th percentile.
        max_catch: Largest believable catch. By default 100 times the gear's 95th percentile.
        steps_per_year: Periods in a year, as in the model.
        pooled_effort: A count covers all the gears of a site together.
        by_eye: Weights without a method were estimated by eye.
        enumerators: How many take a site's survey days in turn, if no column names them.
        gear_groups: Gears whose sampling errors move together, as in seine,net. Repeat for
            each group. The other gears form one more.
        fish_variance: Relative variance of a measured fish's weight.
        eye_variance: Relative variance of one estimate by eye.
        enumerator_variance: Relative variance of an enumerator's lasting bias by eye.
        effort_variance: Relative variance of an error common to all counts of trips.
        level: Level of the intervals.
    """
    result = lsjax.survey(
        reading.file(trips),
        reading.file(catches),
        counts=reading.file(counts),
        fish=reading.file(fish),
        species=reading.file(species),
        census=reading.file(census),
        trip=trip,
        date=date,
        site=site,
        gear=gear,
        effort=effort,
        enumerator=enumerator,
        stock=stock,
        catch=catch,
        method=method,
        flag=flag,
        keep_flags=",".join(keep_flags).split(","),
        max_effort=max_effort,
        max_catch=max_catch,
        steps_per_year=steps_per_year,
        pooled_effort=pooled_effort,
        by_eye=by_eye,
        enumerators=enumerators,
        gear_groups=[group.split(",") for group in gear_groups or []],
        fish_variance=fish_variance,
        eye_variance=eye_variance,
        enumerator_variance=enumerator_variance,
        effort_variance=effort_variance,
        level=level,
        out=out,
    )
    show(result, json)
