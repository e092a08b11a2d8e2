"""`lsjax schnute`."""

from pathlib import Path
from typing import Annotated, Literal

import lsjax
from lsjax._cli.app import METHODS, READING, SEVERAL, Json, Out, Reading, Seed, Words, app, show
from lsjax._errors import input_error


@app.command(group=METHODS)
def schnute(
    data: Path,
    /,
    *,
    year: str | None = None,
    catch: str | None = None,
    effort: str | None = None,
    cpue: str | None = None,
    forms: Words = None,
    error: Literal["additive", "multiplicative", "both"] = "both",
    recruitment_age: int = 2,
    ranges: Words = None,
    horizon: int = 3,
    future_effort: Annotated[list[float] | None, SEVERAL] = None,
    level: float = 0.95,
    replicates: int = 2000,
    starts: int = 32,
    seed: Seed = 0,
    out: Out = None,
    json: Json = False,
    reading: Reading = READING,
) -> None:
    """Select among Schnute's eight catch equations, and forecast the catch.

    Args:
        data: One row a year, with the catch and, for forms 111 to 134, effort or cpue.
        year: Column of years. Default: year.
        catch: Column of catches, in weight. Default: catch, or else effort × cpue.
        effort: Column of efforts. Default: effort, or else catch / cpue.
        cpue: Column of catch per effort. Default: cpue.
        forms: Some of 111 114 131 134 211 214 231 234. Default: all that the data allow.
        error: How the error enters the catch.
        recruitment_age: Years from spawning to recruitment.
        ranges: NAME=LOW:HIGH: the credible values of a parameter.
        horizon: Years to forecast.
        future_effort: One effort for all those years, or one for each. Default: the last one.
        level: Coverage of the intervals. Tests are at 1 − level.
        replicates: Simulated futures behind the forecast's interval.
        starts: Starts of the search, for each form and error.
    """
    result = lsjax.schnute(
        reading.file(data),
        year=year,
        catch=catch,
        effort=effort,
        cpue=cpue,
        forms=forms,
        error=error,
        recruitment_age=recruitment_age,
        ranges=dict(map(_range, ranges or ())),
        horizon=horizon,
        future_effort=future_effort,
        level=level,
        replicates=replicates,
        starts=starts,
        seed=seed,
        out=out,
    )
    show(result, json)


def _range(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.partition("=")
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        advice = "Write natural_mortality=0.2:0.8."
        raise input_error(f"'{text}' is not NAME=LOW:HIGH", "--ranges", advice) from None
    return name.strip(), (low, high)
