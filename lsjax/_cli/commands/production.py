"""`lsjax production`."""

from pathlib import Path
from typing import Annotated, Literal

import lsjax
from lsjax._cli.app import METHODS, READING, SEVERAL, Json, Out, Reading, Seed, Words, app, show
from lsjax._errors import input_error

Response = Literal["power", "linear", "proportional", "parabola", "ricker"]


@app.command(group=METHODS)
def production(
    data: Path,
    /,
    *,
    model: Literal["linear", "exponential", "additive", "generalised"] = "linear",
    abundance: str | None = None,
    catchability: str | None = None,
    abundance_response: Response = "power",
    catchability_response: Response = "power",
    year: str | None = None,
    catch: str | None = None,
    effort: str | None = None,
    cpue: str | None = None,
    exploited_ages: tuple[int, int] = (0, 0),
    critical_ages: tuple[int, int] | None = None,
    average: Literal["fox", "gulland"] = "fox",
    other_effort: str | None = None,
    other_power: float = 1.0,
    other_lags: tuple[int, int] = (0, 0),
    target: Literal["cpue", "catch", "relative_catch"] = "cpue",
    exclude: Annotated[list[int] | None, SEVERAL] = None,
    fix: Words = None,
    rank: bool = False,
    replicates: int = 199,
    block_length: int = 1,
    dynamic: bool = False,
    level: float = 0.95,
    starts: int = 32,
    seed: Seed = 0,
    out: Out = None,
    json: Json = False,
    reading: Reading = READING,
) -> None:
    """Fit a surplus production model with a climate variable.

    Args:
        data: One row a year, with two of catch, effort and cpue.
        model: How catch per effort falls with effort.
        abundance: Column of a variable that acts on the size of the stock.
        catchability: Column of a variable that acts on catchability. It may be the same.
        abundance_response: How the stock follows its variable.
        catchability_response: How catchability follows its variable.
        year: Column of years. Default: year.
        catch: Column of catches. Default: catch, or else effort × cpue.
        effort: Column of efforts. Default: effort, or else catch / cpue.
        cpue: Column of catch per effort. Default: cpue, or else catch / effort.
        exploited_ages: FIRST LAST: the ages in the catch, which set the lag weights.
        critical_ages: FIRST LAST: the ages at which climate acts on abundance; 0 is the year of
            spawning. Default: the exploited ages.
        average: Falling or equal weights for past efforts.
        other_effort: Column of a second fleet's effort, on which climate does not act.
        other_power: Worth of a unit of that effort, in units of the first fleet's.
        other_lags: FIRST LAST: the lags, in years, over which that effort is averaged.
        target: What least squares fits.
        exclude: Years that are not fitted.
        fix: NAME=VALUE: parameters that are not estimated.
        rank: Also rank all forms, against the same ranking with a shuffled climate.
        replicates: Shuffles of the climate.
        block_length: Successive years that a shuffle keeps together.
        dynamic: Also fit the main model, which does not assume equilibrium.
        level: Coverage of the intervals.
        starts: Starts of the search.
    """
    result = lsjax.production(
        reading.file(data),
        model=model,
        abundance=abundance,
        catchability=catchability,
        abundance_response=abundance_response,
        catchability_response=catchability_response,
        year=year,
        catch=catch,
        effort=effort,
        cpue=cpue,
        exploited_ages=exploited_ages,
        critical_ages=critical_ages,
        average=average,
        other_effort=other_effort,
        other_power=other_power,
        other_lags=other_lags,
        target=target,
        exclude=exclude or (),
        fix=dict(map(_fixed, fix or ())),
        rank=rank,
        replicates=replicates,
        block_length=block_length,
        dynamic=dynamic,
        level=level,
        starts=starts,
        seed=seed,
        out=out,
    )
    show(result, json)


def _fixed(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise input_error(f"'{text}' is not NAME=VALUE", "--fix", "Write decline=1e-4.") from None
