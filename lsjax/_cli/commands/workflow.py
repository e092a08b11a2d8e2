"""From a model and its data to a fit."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

import lsjax
from lsjax._cli.app import (
    FITTING,
    MACHINES,
    READING,
    RUNNING,
    Json,
    Out,
    Reading,
    Running,
    Seed,
    app,
    show,
)

if TYPE_CHECKING:
    from lsjax._workflow.fitted import Fit


@app.command(group=FITTING, sort_key=1)
def demo(
    *,
    out: Path = Path("demo"),
    starts: int = 128,
    seed: Seed = 0,
    workers: int | None = None,
    json: Json = False,
) -> int:
    """Fit the Grande Côte example to synthetic observations, and write its report.

    Args:
        out: The campaign's folder.
        starts: How many starts.
        workers: Processes on this machine. Default: one per core or GPU.
    """
    return _show_fit(lsjax.demo(starts=starts, seed=seed, workers=workers, out=out), json)


@app.command(group=FITTING, sort_key=2)
def example(name: str, out: Path, /, *, json: Json = False) -> None:
    """Copy a bundled model and its data.

    Args:
        name: grande_cote, sardinella, two_tactic, or published for the papers' tables.
        out: A new or empty folder.
    """
    show(lsjax.example(name, out), json)


@app.command(group=FITTING, sort_key=4)
def validate(
    model: Path, data: Path | None = None, /, *, json: Json = False, reading: Reading = READING
) -> None:
    """List every problem of a model and its data.

    Args:
        model: The model file.
        data: The observations. Default: the file that the model names, if any.
    """
    show(lsjax.validate(model, reading.file(data)), json)


@app.command(group=FITTING, sort_key=5)
def simulate(
    model: Path,
    /,
    *,
    scenario: Path | None = None,
    until: int | None = None,
    effort_noise: float = 0.0,
    cpue_noise: float = 0.0,
    biomass_noise: float = 0.0,
    choice_noise: float = 0.0,
    replicates: int = 1,
    seed: Seed = 0,
    out: Out = None,
    json: Json = False,
) -> None:
    """Run a model forward, with or without noise.

    Args:
        model: A model file, or a fit's folder.
        scenario: A file of events to lay over the model.
        until: The last year.
        effort_noise: Relative error of observed effort, such as 0.1.
        cpue_noise: Error of observed catch per trip, on the log scale.
        biomass_noise: Relative shock to biomass at each step.
        choice_noise: 1 gives the scatter of trips that each choose alone.
        replicates: How many runs.
    """
    result = lsjax.simulate(
        model,
        scenario=scenario,
        until=until,
        effort_noise=effort_noise,
        cpue_noise=cpue_noise,
        biomass_noise=biomass_noise,
        choice_noise=choice_noise,
        replicates=replicates,
        seed=seed,
        out=out,
    )
    show(result, json)


@app.command(group=FITTING, sort_key=6)
def score(
    model: Path,
    data: Path | None = None,
    /,
    *,
    out: Out = None,
    json: Json = False,
    reading: Reading = READING,
) -> None:
    """The criterion of a model as it stands, by series.

    Args:
        model: A model file, or a fit's folder.
        data: The observations. Default: the file that the model names.
    """
    show(lsjax.score(model, reading.file(data), out=out), json)


@app.command(group=FITTING, sort_key=7)
def fit(
    model: Path,
    data: Path | None = None,
    /,
    *,
    out: Path,
    starts: int = 64,
    seed: Seed = 0,
    tolerance: float | None = None,
    max_evaluations: int = 3000,
    precision: Literal["float64", "mixed"] = "float64",
    batch_size: int | None = None,
    json: Json = False,
    reading: Reading = READING,
    running: Running = RUNNING,
) -> int:
    """Estimate the free parameters from many starts. The same command resumes.

    Args:
        model: The model file.
        data: The observations. Default: the file that the model names.
        out: The campaign's folder.
        starts: How many starts. A larger number extends a campaign.
        tolerance: A start ends when 40 evaluations gain less than this share of the criterion.
        max_evaluations: The most for each start and stage.
        precision: mixed searches in float32 and finishes in float64.
        batch_size: Starts that a worker runs at once. Default: suits the device.
    """
    result = lsjax.fit(
        model,
        reading.file(data),
        starts=starts,
        seed=seed,
        tolerance=tolerance,
        max_evaluations=max_evaluations,
        precision=precision,
        batch_size=batch_size,
        out=out,
        **running.keywords(),
    )
    return _show_fit(result, json)


@app.command(group=FITTING, sort_key=8)
def status(folder: Path, /, *, json: Json = False) -> None:
    """The progress of a campaign, finished or not.

    Args:
        folder: The campaign's folder.
    """
    show(lsjax.status(folder), json)


@app.command(group=FITTING, sort_key=9)
def report(folder: Path, /, *, json: Json = False) -> int:
    """Write a fit's summary, best model and report from the starts finished so far.

    Args:
        folder: The campaign's folder.
    """
    return _show_fit(lsjax.report(folder), json)


@app.command(group=MACHINES)
def doctor(*, json: Json = False) -> int:
    """Show devices and versions, and check this device against stored values."""
    result = lsjax.doctor()
    show(result, json)
    return 0 if result.summary["healthy"] else 1


def _show_fit(result: "Fit", json: bool) -> int:
    """The exit code is 1 if starts have ended and all of them failed."""
    show(result, json)
    if not json and result.folder and (page := result.folder / "report.html").exists():
        print(f"\nReport: {page}")
    counts = result.summary["starts"]
    return int(0 < counts["finished"] == counts["failed"])
