"""Outputs at many points: a grid, a space-filling sample, or a user's table."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from lsjax._campaign.inputs import digest
from lsjax._report.result import Result
from lsjax._support.files import PathLike
from lsjax._support.mistakes import InputProblems, input_error, require_count
from lsjax._support.options import StudyOptions, with_shared_options
from lsjax._tables.read import read_table
from lsjax._tables.source import TableSource
from lsjax._tables.table import Table
from lsjax._whatif.studies import outputs as named
from lsjax._whatif.studies import points as designs
from lsjax._whatif.studies.levers import Lever, check_ends, find_levers
from lsjax._whatif.studies.question import Question, Subject
from lsjax._whatif.studies.study import UNSETTLED, Scope, Study
from lsjax._whatif.studies.vary import Request, VarySource, read_vary, require_ranges
from lsjax._whatif.sweep import plots


@with_shared_options
def sweep(
    model: Subject,
    points: "TableSource | None" = None,
    *,
    vary: VarySource | None = None,
    samples: int | None = None,
    outputs: Sequence[str] | str | None = None,
    replicates: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    **options: Unpack[StudyOptions],
) -> Result:
    """Run a model at many points, and keep the chosen outputs of each.

    Args:
        model: a model, a fit, or the file or folder of either.
        points: a table with a column for each path and a row for each point, in place of `vary`.
        vary: "PATH=LOW:HIGH:COUNT" or "PATH=A,B,C", one or more. Every combination is run. The
            matches of a wildcard move together, a curve becomes a constant, and `scale.PATH`
            multiplies instead. Python may give, by path, a tuple `(low, high, count)` or a list.
        samples: run so many space-filling points, with each range given without a count.
        outputs: names or patterns. By default `final_biomass.*`, `catch.*`, `effort.*` and
            `revenue.*`.
        replicates: runs at each point, whose mean is kept, if the model has random errors. By
            default 100. For a fit, giving it also draws the process errors that were estimated.
        seed: of the sample and of the errors.
        out: a folder for the result. The same call resumes it, and more `samples` extend it.

    Returns:
        The table `sweep`, with a column for each path, then the outputs and, at equilibrium,
        `settled`; `extremes`, the lowest and highest value of each output; `failures`, if any
        point failed; and the counts of `points`.
    """
    question = Question.about("sweep", model, out, options)
    require_count("seed", seed, least=0)
    scope = question.scope(options)
    problems = InputProblems()
    if outputs is None:
        names = named.present(scope.spec, named.DEFAULT)
    else:
        names = named.select(scope.spec, outputs, problems)
    if (points is None) == (not vary) or (points is not None and samples is not None):
        advice = "Give --vary PATH=LOW:HIGH:COUNT; or --vary with --samples; or a table of points."
        raise input_error("needs one way to choose its points", "sweep", advice)

    design: designs.PointSource
    notes: list[str] = []
    if points is not None:
        table = read_table(points)
        levers, design = _from_table(scope, table, problems)
        count, notes = len(table), list(table.notes)
        designs.require_size(count, len(levers) + len(names), "the table", table.name)
        identity: dict[str, Any] = {"points": digest(design.rows.tobytes())}
    elif samples is not None:
        require_count("samples", samples)
        levers, count = _from_vary(scope, vary, problems, sampled=True), int(samples)
        designs.require_size(count, len(levers) + len(names), "the sample", "samples")
        design = designs.SobolSample(designs.box(levers), int(seed))
        identity = {"ranges": designs.ends_of(levers), "seed": seed}
    else:
        levers = _from_vary(scope, vary, problems, sampled=False)
        requests = [lever.request for lever in levers]
        count = math.prod(request.count or 0 for request in requests)
        shape = " × ".join(f"{request.count:,}" for request in requests)
        designs.require_size(count, len(levers) + len(names), f"the grid ({shape})", "vary")
        design = designs.Grid([request.grid() for request in requests])
        identity = {"grid": [[x.ends, x.count, x.listed] for x in requests]}

    study = question.study(scope, levers, names, question.runs(scope, levers, seed, replicates))
    rows, status = designs.run_points(question, study, design, count, identity)
    if rows is None:
        return question.unfinished(len(status), count)
    result = _described(study, design, rows, status)
    result.notes[:0] = notes
    return question.finish(result)


def _from_vary(
    scope: Scope, vary: VarySource | None, problems: InputProblems, sampled: bool
) -> list[Lever]:
    requests = read_vary(vary, problems)
    if sampled:
        require_ranges(requests, problems)
    for request in () if sampled else requests:
        if request.count is None:
            advice = "Write PATH=LOW:HIGH:COUNT, or ask for a number of samples."
            problems.add("a grid needs a count of values", f"vary {request.name}", advice)
    levers = find_levers(scope.spec, requests, problems, since=scope.since)
    check_ends(levers, problems)
    problems.raise_if_any()
    return levers


def _from_table(
    scope: Scope, table: Table, problems: InputProblems
) -> tuple[list[Lever], designs.Listed]:
    in_table = InputProblems(table.name, problems.found)
    requests = [Request(column, (0.0, 0.0)) for column in table.columns]
    levers = find_levers(scope.spec, requests, in_table, since=scope.since, place="column")
    columns = []
    for lever in levers:
        with problems.gathering():
            values = table.numbers(lever.name)
            table.refuse(np.isnan(values), lever.name, lambda _: "has no value", "Fill it in.")
            bad, rule = lever.refuses(values)
            table.refuse(bad, lever.name, lambda row: f"{values[row]:g} is out of range", rule)  # noqa: B023
            columns.append(values)
    problems.raise_if_any()
    levers = [
        replace(lever, request=replace(lever.request, ends=(values.min(), values.max())))
        for lever, values in zip(levers, columns, strict=True)
    ]
    return levers, designs.Listed(np.stack(columns, axis=1))


def _described(
    study: Study, design: designs.PointSource, rows: pd.DataFrame, status: np.ndarray
) -> Result:
    equilibrium = study.scope.settling_years is not None
    ended = designs.account(rows[study.names], status, equilibrium)
    ends = [(name, rows[name].min(), rows[name].max()) for name in study.outputs]
    extremes = pd.DataFrame(ends, columns=["output", "lowest", "highest"])
    rows = rows.assign(settled=status < UNSETTLED) if equilibrium else rows
    shape = [len(axis) for axis in design.axes] if isinstance(design, designs.Grid) else None
    summary = {"points": ended.counts, "varied": study.names, **study.scope.summary}
    tables = {"sweep": rows, "extremes": extremes, **ended.tables}
    drawn = {"sweep": partial(plots.sweep, rows, study.names, study.outputs, shape)}
    title = f"{study.scope.spec.name}: sweep"
    return Result("sweep", title, summary, tables, ["extremes"], drawn, ended.notes)
