"""`lsjax pcaiv`."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

import lsjax
from lsjax._cli.app import METHODS, READING, Json, Out, Reading, Seed, Words, app, show


@app.command(group=METHODS)
def pcaiv(
    data: Path,
    /,
    *,
    factors: Words = None,
    variables: Words = None,
    supplementary: Words = None,
    spread: Words = None,
    transform: Literal["none", "log", "log1p"] = "none",
    scale: Annotated[bool, Parameter(negative="--no-scale")] = True,
    components: int = 3,
    polynomial: str | None = None,
    harmonic: str | None = None,
    replicates: int = 999,
    seed: Seed = 0,
    out: Out = None,
    json: Json = False,
    reading: Reading = READING,
) -> None:
    """Split the variation of series by factors, or compare a fit with its observations.

    Args:
        data: A table, or the folder of a fit.
        factors: Columns that lay out the design, such as: port year month.
        variables: Columns to analyse. Default: every other column of numbers.
        supplementary: Columns placed on the components without shaping them.
        spread: For a long table, columns whose levels each make a variable of their own.
        transform: Applied to the variables. log1p is the logarithm of one plus the value.
        scale: Bring each variable to a variance of 1.
        components: How many components of each term are kept.
        polynomial: Factor that models treat as a trend. Default: year.
        harmonic: Factor that models treat as a cycle. Default: month, period or the like.
        replicates: Shuffles of each sampled permutation test.
    """
    result = lsjax.pcaiv(
        data if data.is_dir() else reading.file(data),
        factors=factors,
        variables=variables,
        supplementary=supplementary,
        spread=spread,
        transform=transform,
        scale=scale,
        components=components,
        polynomial=polynomial,
        harmonic=harmonic,
        replicates=replicates,
        seed=seed,
        out=out,
    )
    show(result, json)
