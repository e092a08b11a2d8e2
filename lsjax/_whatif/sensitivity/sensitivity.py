"""Which numbers of a model matter to an output: at its values, or over ranges of them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from lsjax._fitting.lanes import default_lanes
from lsjax._inference.levels import too_few
from lsjax._report.result import Result
from lsjax._support.files import PathLike
from lsjax._support.mistakes import (
    InputProblems,
    input_error,
    listed,
    require_choice,
    require_count,
    require_level,
)
from lsjax._support.options import StudyOptions, with_shared_options
from lsjax._whatif.sensitivity import plots
from lsjax._whatif.sensitivity.exploration import FEWEST_SAMPLES, Exploration
from lsjax._whatif.sensitivity.indices import Indices
from lsjax._whatif.studies import outputs as named
from lsjax._whatif.studies import points as designs
from lsjax._whatif.studies.levers import Lever, check_ends, find_levers
from lsjax._whatif.studies.question import Question, Subject, beginning_notes
from lsjax._whatif.studies.study import OUT_OF_RANGE, Study, differentiate, is_short, is_unsettled
from lsjax._whatif.studies.vary import SCALE, Request, VarySource, read_vary, require_ranges

METHODS = ("local", "derivative", "morris", "sobol")

_SAMPLES = {"derivative": 256, "morris": 32, "sobol": 1024}
_MOST_REPLICATES = 10_000
_LARGEST_SHOWN = 10


@with_shared_options
def sensitivity(
    model: Subject,
    *,
    method: Literal["local", "derivative", "morris", "sobol"] = "local",
    vary: VarySource | None = None,
    together: bool = False,
    outputs: Sequence[str] | str = ("catch", "revenue"),
    spread: float = 0.2,
    samples: int | None = None,
    level: float = 0.95,
    replicates: int = 200,
    seed: int = 0,
    out: PathLike | None = None,
    **options: Unpack[StudyOptions],
) -> Result:
    """How much each output depends on each number of the model.

    Args:
        model: a model, a fit, or the file or folder of either.
        method: "local" for exact elasticities. Over ranges: "derivative" for a bound on the total
            Sobol index from exact gradients, "morris" or "sobol".
        vary: "PATH" or "PATH=LOW:HIGH", one or more. `scale.PATH` is a factor on a whole quantity.
            By default every number that the file writes. Python may give `(low, high)` by path.
        together: the matches of a wildcard move as one, and not each on its own.
        outputs: names or patterns.
        spread: a path without a range varies by this share of its value, either way.
        samples: points for "derivative" (256), trajectories for "morris" (32), and base samples
            for "sobol" (1024; best a power of 2).
        level: of the intervals.
        replicates: resamples for the intervals.
        seed: of the points, the resamples and the model's random errors.
        out: a folder for the result. Over ranges, the same call resumes it.

    Returns:
        For "local", the table `elasticities` and the value of the `outputs`. Otherwise the tables
        `indices`, `ranges` and, if any point failed, `failures`, with the counts of `points`.
        `largest` has the first ten rows for each output.
    """
    require_choice("method", method, METHODS)
    question = Question.about("sensitivity", model, out, options)
    scope = question.scope(options)
    problems = InputProblems()
    names = named.select(scope.spec, outputs, problems)
    requests = read_vary(vary, problems) if vary else [Request("*")]
    if not vary and (together or scope.since is not None):
        requests, advice = [], "Name the quantities, such as scale.strategies.*.units."
        problems.add("is needed with `since` and with `together`", "vary", advice)
    require_ranges(requests, problems, needed=False)
    levers = find_levers(scope.spec, requests, problems, together=together, since=scope.since)
    check_ends(levers, problems)
    for lever in levers:
        if lever.request.ends is None and lever.present is None:
            cause = "has no single value in the model"
            problems.add(cause, f"vary {lever.name}", f"Vary {SCALE}{lever.name} instead.")
    require_count("seed", seed, least=0)
    if method == "local":
        given = [f"vary {request.name}" for request in requests if request.ends is not None]
        given += ["samples"] * (samples is not None) + ["shard"] * (options["shard"] is not None)
        for place in given:
            cause = "the local method takes no range, samples or shard: it is one run"
            problems.add(cause, place, "Choose the method derivative, morris or sobol.")
        problems.raise_if_any()
        study = question.study(scope, levers, names, question.runs(scope, levers, seed))
        return question.finish(_local(study, options["batch_size"]))

    problems.check(require_level, spread, "spread")
    problems.check(require_level, level)
    problems.raise_if_any()
    samples = _SAMPLES[method] if samples is None else samples
    require_count("samples", samples, FEWEST_SAMPLES)
    require_count("replicates", replicates, 2, _MOST_REPLICATES)
    levers, notes = _with_ranges(levers, spread)
    notes += too_few(replicates, level, "The intervals are too narrow.")
    indices = Indices(designs.ends_of(levers), int(seed), float(level), int(replicates))
    study = question.study(scope, levers, names, question.runs(scope, levers, seed))
    exploration = Exploration(study, method, int(samples), indices)
    rows, status = exploration.run(question)
    if rows is None:
        return question.unfinished(len(status), exploration.count)
    return question.finish(_global(exploration, rows, status, notes))


def _local(study: Study, batch_size: int | None) -> Result:
    point = np.array([lever.present for lever in study.levers], float)
    if batch_size is not None:
        require_count("batch_size", batch_size)
    lanes = min(len(study.outputs), batch_size or default_lanes(study.scope.layout, len(point)))
    values, slopes, status = (x[0] for x in differentiate(study.response, point[None], lanes))
    if status >= OUT_OF_RANGE:
        cause = "an output or one of its derivatives is not finite at the model's values"
        advice = "Run `lsjax simulate` to see which stock or revenue overflows."
        raise input_error(cause, "", advice, study.scope.spec.source.name)
    elasticities = slopes * point / np.where(values == 0, np.nan, values)[:, None] + 0.0
    is_date = [lever.is_date for lever in study.levers]
    elasticities[:, is_date] = np.nan
    order = np.argsort(-np.abs(elasticities), axis=1, kind="stable")
    by_lever = dict(path=study.names, value=point, derivative=slopes, elasticity=elasticities)
    table = pd.DataFrame({"output": np.repeat(study.outputs, len(point))})
    for name, column in by_lever.items():
        table[name] = np.take_along_axis(np.broadcast_to(column, order.shape), order, 1).ravel()
    notes = []
    if zero := [name for name, value in zip(study.outputs, values, strict=True) if value == 0]:
        notes.append(f"An output of 0 has derivatives but no elasticities: {', '.join(zero)}.")
    if any(is_date):
        notes.append("A curve's midpoint is a date: it has a derivative but no elasticity.")
    if is_short(status):
        notes.append("A stock is all but emptied, and cannot supply its catch.")
    notes += beginning_notes(study, point[None], lanes)
    if is_unsettled(status):
        notes.append(
            "The fishery has not settled: it cycles, or needs more settling years. These are the"
            " derivatives of the last years run, not of an equilibrium."
        )
    summary = {"method": "local", "outputs": dict(zip(study.outputs, values.tolist(), strict=True))}
    return _result(study, summary, {"elasticities": table}, notes)


def _with_ranges(levers: Sequence[Lever], spread: float) -> tuple[list[Lever], list[str]]:
    """A lever without a range gets one about its value, cut where it would leave its own."""
    ranged, zero = [], []
    for lever in levers:
        if lever.request.ends is not None:
            ranged.append(lever)
        elif (value := lever.present) and not lever.is_date:
            low, high = sorted([value * (1 - spread), value * (1 + spread)])
            for target in lever.targets:
                size = max(target.most, 1e-300) if lever.request.scaled else 1.0
                high = min(high, target.range.high / size)
            ranged.append(replace(lever, request=replace(lever.request, ends=(low, high))))
        else:
            zero.append(lever.name)
    if not ranged:
        cause = "every chosen number is 0 or a date, so a share of its value is no range"
        raise input_error(cause, "vary", "Give ranges: PATH=LOW:HIGH.")
    note = f"Held fixed, since each is 0 or a date and has no range: {listed(zero)}."
    return ranged, [note] if zero else []


def _global(
    exploration: Exploration, rows: pd.DataFrame, status: np.ndarray, notes: list[str]
) -> Result:
    study, indices = exploration.study, exploration.indices
    ended = designs.account(rows[study.names], status, study.scope.settling_years is not None)
    table, missing = exploration.analysed(rows, status)
    ranges = pd.DataFrame(indices.ends, study.names, ["low", "high"]).reset_index(names="path")
    summary: dict[str, Any] = {"method": exploration.method, "samples": exploration.samples}
    summary |= {"points": ended.counts, "level": indices.level}
    tables = {"indices": table, "ranges": ranges, **ended.tables}
    return _result(study, summary, tables, [*notes, *ended.notes, *missing])


def _result(
    study: Study, summary: dict[str, Any], tables: dict[str, pd.DataFrame], notes: list[str]
) -> Result:
    whole, table = next(iter(tables.items()))
    headline = "elasticity" if "elasticity" in table else table.columns[2 if len(table) else 0]
    table = table[table[headline].notna()]
    largest = table.groupby("output", sort=False).head(_LARGEST_SHOWN).reset_index(drop=True)
    if len(largest) < len(table):
        notes = [*notes, f"Only the {_LARGEST_SHOWN} largest are listed. `{whole}` has them all."]
    summary |= {"paths": len(study.levers), **study.scope.summary}
    drawn = {"sensitivity": partial(plots.ranking, table, headline)} if len(table) else {}
    title, tables = f"{study.scope.spec.name}: sensitivity", {**tables, "largest": largest}
    return Result("sensitivity", title, summary, tables, ["largest"], drawn, notes)
