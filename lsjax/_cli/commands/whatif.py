"""What if: scenarios, sweeps, yields, sensitivity and the best policy."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

import lsjax
from lsjax._cli.app import (
    READING,
    RUNNING,
    SEVERAL,
    WHAT_IF,
    Json,
    Out,
    Reading,
    Running,
    Seed,
    Words,
    app,
    show,
)
from lsjax._errors import input_error

Ensemble = Literal["best", "optima", "bootstrap"]
BatchSize = Annotated[
    int | None, Parameter(help="Runs that a worker makes at once. Default: what suits the device.")
]
Together = Annotated[bool, Parameter(help="Move the matches of a wildcard as one.")]
Level = Annotated[float, Parameter(help="Of the intervals.")]


@Parameter(name="*", group="What is measured")
@dataclass(frozen=True, kw_only=True)
class Measuring:
    """Flags of every command that reduces a run to outputs."""

    scenario: Annotated[Path | None, Parameter(help="A file of events to apply first.")] = None
    years: Annotated[
        str | None, Parameter(help="FIRST:LAST, or one year. It may reach past the model's end.")
    ] = None
    since: Annotated[
        int | None, Parameter(help="The year from which varied values apply. Default: always.")
    ] = None
    equilibrium: Annotated[
        bool, Parameter(help="Hold the last year's conditions; give yearly outputs once settled.")
    ] = False
    settling_years: Annotated[int, Parameter(help="How long to hold them.")] = 200


MEASURING = Measuring()


@app.command(group=WHAT_IF, sort_key=1)
def scenarios(
    model: Path,
    /,
    *files: Path,
    until: int | None = None,
    since: int | None = None,
    ensemble: Ensemble | None = None,
    biomass_noise: float = 0.0,
    choice_noise: float = 0.0,
    replicates: int | None = None,
    level: Level = 0.95,
    seed: Seed = 0,
    batch_size: BatchSize = None,
    out: Out = None,
    json: Json = False,
    running: Running = RUNNING,
) -> None:
    """Run scenarios past the data, side by side against the baseline.

    Args:
        model: A model file, or a fit's folder.
        files: A file of events for each scenario.
        until: The last year. Default: ten years past the model's.
        since: The first year of the comparison. Default: that of the first event.
        ensemble: Where bands come from. Default: optima for a fit.
        biomass_noise: Relative shock to biomass at each step.
        choice_noise: 1 gives the scatter of trips that each choose alone.
        replicates: Runs of each scenario. Default: one a member, and at least 200 with noise.
    """
    result = lsjax.scenarios(
        model,
        files,
        until=until,
        since=since,
        ensemble=ensemble,
        biomass_noise=biomass_noise,
        choice_noise=choice_noise,
        replicates=replicates,
        level=level,
        seed=seed,
        batch_size=batch_size,
        **running.keywords(),
        out=out,
    )
    show(result, json)


@app.command(group=WHAT_IF, sort_key=2)
def sweep(
    model: Path,
    points: Path | None = None,
    /,
    *,
    vary: Words = None,
    samples: int | None = None,
    outputs: Words = None,
    seed: Seed = 0,
    batch_size: BatchSize = None,
    out: Out = None,
    json: Json = False,
    measuring: Measuring = MEASURING,
    reading: Reading = READING,
    running: Running = RUNNING,
) -> None:
    """Run a model over a grid, a space-filling sample or a table of points.

    Args:
        model: A model file, or a fit's folder.
        points: A table with a column for each path, in place of --vary.
        vary: PATH=LOW:HIGH:COUNT or PATH=A,B,C. Repeat it for a grid. scale.PATH is a factor.
        samples: So many space-filling points, with each --vary as PATH=LOW:HIGH.
        outputs: Names or patterns. Default: final biomass, catch, effort and revenue.
    """
    result = lsjax.sweep(
        model,
        reading.file(points),
        vary=vary,
        samples=samples,
        outputs=outputs,
        **asdict(measuring),
        seed=seed,
        batch_size=batch_size,
        **running.keywords(),
        out=out,
    )
    show(result, json)


@app.command(group=WHAT_IF, sort_key=3)
def yields(
    model: Path,
    /,
    *,
    fleets: Words = None,
    highest: float = 5.0,
    points: int = 101,
    scenario: Path | None = None,
    year: int | None = None,
    settling_years: int = 200,
    batch_size: BatchSize = None,
    out: Out = None,
    json: Json = False,
    running: Running = RUNNING,
) -> None:
    """Yield curves, MSY and maximum economic yield, while fishers adapt.

    Args:
        model: A model file, or a fit's folder.
        fleets: Strategies, or tactics with imposed effort, to multiply. Default: all.
        highest: The largest factor on the fleets.
        points: How many factors the curves have.
        scenario: A file of events to apply first.
        year: The year whose conditions are held. Default: the model's last.
        settling_years: How long to hold them.
    """
    result = lsjax.yields(
        model,
        fleets=fleets,
        highest=highest,
        points=points,
        scenario=scenario,
        year=year,
        settling_years=settling_years,
        batch_size=batch_size,
        **running.keywords(),
        out=out,
    )
    show(result, json)


@app.command(group=WHAT_IF, sort_key=4)
def sensitivity(
    model: Path,
    /,
    *,
    method: Literal["local", "derivative", "morris", "sobol"] = "local",
    vary: Words = None,
    together: Together = False,
    outputs: Words = None,
    spread: float = 0.2,
    samples: int | None = None,
    level: Level = 0.95,
    replicates: int = 200,
    seed: Seed = 0,
    batch_size: BatchSize = None,
    out: Out = None,
    json: Json = False,
    measuring: Measuring = MEASURING,
    running: Running = RUNNING,
) -> None:
    """Which numbers matter to an output: exact elasticities, or indices over ranges.

    Args:
        model: A model file, or a fit's folder.
        method: local gives elasticities. The others explore ranges.
        vary: PATH or PATH=LOW:HIGH, one or more. scale.PATH is a factor. Default: every number.
        outputs: Names or patterns. Default: catch and revenue.
        spread: A path without a range varies by this share of its value, either way.
        samples: Default: 256 for derivative, 32 for morris, 1024 for sobol.
        replicates: Resamples for the intervals.
    """
    result = lsjax.sensitivity(
        model,
        method=method,
        vary=vary,
        together=together,
        outputs=outputs or ("catch", "revenue"),
        spread=spread,
        samples=samples,
        **asdict(measuring),
        level=level,
        replicates=replicates,
        seed=seed,
        batch_size=batch_size,
        **running.keywords(),
        out=out,
    )
    show(result, json)


@app.command(group=WHAT_IF, sort_key=5)
def optimise(
    model: Path,
    /,
    *,
    vary: Annotated[list[str], SEVERAL],
    together: Together = False,
    maximise: str = "revenue",
    floor: Words = None,
    ensemble: Ensemble = "best",
    members: int = 16,
    starts: int = 8,
    seed: Seed = 0,
    batch_size: BatchSize = None,
    out: Out = None,
    json: Json = False,
    measuring: Measuring = MEASURING,
    running: Running = RUNNING,
) -> None:
    """The fleet sizes, costs or prices that maximise an output, with stocks above a floor.

    Args:
        model: A model file, or a fit's folder.
        vary: PATH=LOW:HIGH, one or more. scale.PATH is a factor.
        maximise: One output, such as revenue or catch.
        floor: SHARE of capacity that every stock must keep, or STOCK=SHARE, one or more.
        ensemble: Maximise the mean over a fit's optima or bootstrap, with the floors kept in all.
        members: The most members of the ensemble to use.
        starts: Of the search.
    """
    result = lsjax.optimise(
        model,
        vary=vary,
        together=together,
        maximise=maximise,
        floor=_floors(floor or []),
        ensemble=ensemble,
        members=members,
        **asdict(measuring),
        starts=starts,
        seed=seed,
        batch_size=batch_size,
        **running.keywords(),
        out=out,
    )
    show(result, json)


def _floors(texts: list[str]) -> dict[str, float]:
    """A share for every stock comes first, so that those of named stocks override it."""
    floors = {"*": 0.0}
    for text in texts:
        stock, _, share = text.rpartition("=")
        try:
            floors[stock or "*"] = float(share)
        except ValueError:
            advice = "Write a share such as 0.3, or STOCK=0.3."
            raise input_error(f"'{share}' is not a number", "floor", advice) from None
    return floors
