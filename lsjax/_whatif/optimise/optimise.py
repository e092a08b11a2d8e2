"""The policy that gives most of an output while each stock stays above a floor."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from lsjax._engine.step import NO_SHOCKS
from lsjax._model.paths import matches
from lsjax._report.result import Result
from lsjax._support.files import PathLike
from lsjax._support.mistakes import (
    InputProblems,
    input_error,
    require_count,
    require_level,
    suggest,
)
from lsjax._support.options import StudyOptions, with_shared_options
from lsjax._whatif.optimise import plots, tuned
from lsjax._whatif.optimise.policy import Goal, PolicyJob
from lsjax._whatif.optimise.tuning import Trial, TuningJob
from lsjax._whatif.studies import outputs as named
from lsjax._whatif.studies import points as designs
from lsjax._whatif.studies.ensemble import identity_of, usual_kind
from lsjax._whatif.studies.levers import check_ends, find_levers
from lsjax._whatif.studies.question import Question, Subject, beginning_notes
from lsjax._whatif.studies.study import PointRuns, Study, evaluate, is_short, is_unsettled
from lsjax._whatif.studies.vary import VarySource, read_vary, require_ranges

_MOST_STARTS = 100_000
_MOST_MEMBERS, _MOST_REPLICATES = 1_000, 100_000
_TUNING_REPLICATES = 500
_MOST_LANES = 8
_RUNS_IN_A_START = 1000
_BINDS_WITHIN = 1e-3
_POINTS_IN_A_SLICE, _MOST_SLICES = 25, 12


@with_shared_options
def optimise(
    model: Subject,
    *,
    vary: VarySource,
    together: bool = False,
    maximise: str = "revenue",
    floor: float | Mapping[str, float] = 0.0,
    risk: float | None = None,
    limit: float = 0.3,
    replicates: int | None = None,
    biomass_noise: float = 0.0,
    ensemble: Literal["best", "optima", "draws", "bootstrap"] | None = None,
    members: int = 16,
    starts: int = 8,
    seed: int = 0,
    out: PathLike | None = None,
    **options: Unpack[StudyOptions],
) -> Result:
    """Find the fleets, prices or harvest rule that maximise an output, by exact gradients.

    Args:
        model: a model, a fit, or the file or folder of either.
        vary: "PATH=LOW:HIGH", one or more. A curve becomes a constant, and `scale.PATH` multiplies
            instead. Python may give, by path, a tuple `(low, high)`.
        together: the matches of a wildcard move as one, and not each on its own.
        maximise: one output, such as `revenue`, `catch` or `catch.STOCK`.
        floor: the share of its capacity that each stock must keep at every step of the window.
            One for all, or by stock or pattern, where a later entry overrides an earlier one.
        risk: in place of floors, the most that any year's chance of a stock being under `limit` may
            be, such as 0.05. The mean over replicates is then maximised.
        limit: with `risk`, as a share of Bmsy.
        replicates: with `risk` 500, and as many fresh ones judge the result. Without it 100, if the
            model has random errors: the mean is maximised, and the floors hold in every one.
        biomass_noise: with `risk`, the relative shock to biomass at each step.
        ensemble: "best", or a fit's "draws", its equally good "optima" or its "bootstrap". The mean
            over its draws is then maximised, and the floors hold in every one. By default the
            best, or with `risk` the same as for `scenarios`.
        members: the most draws of the ensemble to use, without `risk`.
        starts: of the search. The first is the model as it stands.
        seed: of the other starts, and of the errors.
        out: a folder for the result. The same call resumes it, and more `starts` extend it.

    Returns:
        `feasible`; the output's `best` and `baseline` values; and the `policy`, by path. `best` and
        `policy` are None if no policy keeps the floors. The tables are `levers`, `stocks`,
        `searches` (one row a start), `slices` and, for an ensemble, `members`. With `risk` they are
        `levers`, `searches`, `risk` and `yearly_risk`, and outputs are means a year.
    """
    question = Question.about("optimise", model, out, options)
    require_count("starts", starts, most=_MOST_STARTS)
    require_count("members", members, most=_MOST_MEMBERS)
    require_count("seed", seed, least=0)
    scope = question.scope(options)
    problems = InputProblems()
    aim = named.select(scope.spec, str(maximise), problems, "maximise")
    if len(aim) > 1:
        problems.add(f"'{maximise}' names {len(aim)} outputs", "maximise", "Name one of them.")
    floors = _floors(floor, scope.spec.structure.stocks, problems)
    requests = read_vary(vary, problems)
    if not vary:
        problems.add("is empty", "vary", "Name a path with its range: PATH=LOW:HIGH.")
    require_ranges(requests, problems)
    levers = find_levers(scope.spec, requests, problems, together=together, since=scope.since)
    check_ends(levers, problems)
    if risk is not None and (floors.any() or options["equilibrium"]):
        problems.add("cannot go with a floor or an equilibrium", "risk", "Keep one of them.")
    if risk is None and biomass_noise:
        problems.add("needs replicates to act on", "biomass_noise", "Give a `risk` too.")
    problems.raise_if_any()

    ends, present = designs.ends_of(levers), np.array([lever.present for lever in levers], float)
    first = np.where(np.isnan(present), ends.mean(1), present).clip(*ends.T)
    if risk is not None:
        count = _TUNING_REPLICATES if replicates is None else replicates
        require_level(risk, "risk")
        require_count("replicates", count, math.ceil(2 / risk), _MOST_REPLICATES)
        kind = ensemble or usual_kind(question.solution)
        drawn = question.replicates(scope, levers, seed, kind, None, biomass_noise, are_wanted=True)
        if not (drawn.are_random or drawn.ensemble.size > 1):
            advice = "Give a fit, a `biomass_noise` or a model with errors. Or else use a `floor`."
            raise input_error("has no meaning, since nothing is uncertain", "risk", advice)
        names = [*aim, *named.of_kind(scope.spec, "b_over_bmsy")]
        runs = PointRuns(drawn.ensemble.size, drawn.ensemble.within(scope.spec), NO_SHOCKS, {})
        named.require_limit(limit)
        trial = Trial(question.study(scope, levers, names, runs), drawn, range(count), float(limit))
        return _tuned(question, TuningJob(trial, float(risk), first, int(seed)), starts)

    runs = question.runs(scope, levers, seed, replicates, ensemble or "best", members)
    names = [*aim, *named.present(scope.spec, ["lowest_relative_biomass.*"])]
    study = question.study(scope, levers, names, runs)
    width = question.suited_width(scope.layout, starts, len(levers), False, _RUNS_IN_A_START)
    identity = {"ranges": ends, "floor": floors, "ensemble": identity_of(runs.draws), "seed": seed}
    if not width.is_given:
        width = replace(width, lanes=min(width.lanes, starts if width.on_gpu else _MOST_LANES))
    question.open({**identity, **study.identity}, study.scope.spec, width)

    goal, safest = _goal(study, floors, first, question.lanes)
    job = PolicyJob(goal, first, safest, study.names, int(seed), question.lanes)
    rows = question.run(job, starts, "Starts", scope.layout, runs=_RUNS_IN_A_START)
    if len(rows) < starts:
        return question.unfinished(len(rows), starts)
    rows = rows.rename(columns={"item": "start"})
    return question.finish(_described(study, floors, rows, question.lanes))


def _tuned(question: Question, job: TuningJob, starts: int) -> Result:
    trial, scope = job.trial, job.trial.study.scope
    identity = {"ranges": designs.ends_of(trial.study.levers), "risk": job.risk}
    identity |= {"limit": trial.limit, "replicates": len(trial.items)}
    identity |= trial.replicates.identity | trial.study.identity
    width = question.suited_width(scope.layout, len(trial.items), forward=False)
    question.open(identity, scope.spec, replace(width, lanes=1))
    runs = _RUNS_IN_A_START * len(trial.items) / 4
    rows = question.run(job, starts, "Starts", scope.layout, runs=runs)
    if len(rows) < starts:
        return question.unfinished(len(rows), starts)
    return question.finish(tuned.described(trial, job.risk, rows.rename(columns={"item": "start"})))


def _floors(floor: Any, stocks: tuple[str, ...], problems: InputProblems) -> np.ndarray:
    floors = np.zeros(len(stocks))
    for pattern, share in (floor if isinstance(floor, Mapping) else {"*": floor}).items():
        is_named = [matches(str(pattern), stock) for stock in stocks]
        if not any(is_named):
            problems.add(f"there is no stock '{pattern}'", "floor", suggest(pattern, stocks))
        if isinstance(share, Real) and 0 <= float(share) < 1:
            floors[is_named] = share
        else:
            cause = f"must be a share of the capacity, from 0 to below 1, not {share!r}"
            problems.add(cause, "floor")
    return floors


def _goal(
    study: Study, floors: np.ndarray, first: np.ndarray, lanes: int
) -> tuple[Goal, np.ndarray]:
    """Also gives the policy, of a few, that leaves the most in the weakest stock."""
    space = designs.box(study.levers)
    points = np.vstack([first, designs.SobolSample(space, 0).points(range(7))])
    points = np.vstack([points, space.bounds])
    outputs = np.nan_to_num(evaluate(study.response, points, lanes)[0])
    values, safest = outputs[:-2, :, 0].mean(1), points[outputs[..., 1:].min((1, 2)).argmax()]
    # The median, since one ruinous corner of the ranges would make every gain look negligible.
    size = np.median(np.abs(values[values != 0])) if values.any() else 1.0
    return Goal(study.response, space, floors[:, None, None], np.asarray(size)), safest  # type: ignore[arg-type]


def _described(study: Study, floors: np.ndarray, rows: pd.DataFrame, lanes: int) -> Result:
    scope, aim = study.scope, study.outputs[0]
    best, counts = tuned.best_start(rows)
    feasible, point = bool(best["shortfall"] == 0), best[study.names].to_numpy(float)
    (found,), (status,) = evaluate(study.response, point[None], lanes)
    unchanged = Study.build(scope, [], study.outputs, study.runs)
    (baseline,), _ = evaluate(unchanged.response, np.zeros((1, 0)), 1)

    stocks = pd.DataFrame({"stock": scope.spec.structure.stocks, "floor": floors})
    stocks = stocks.assign(baseline=baseline[:, 1:].min(0), best=found[:, 1:].min(0))
    stocks["binding"] = (floors > 0) & (stocks["best"] <= floors * (1 + _BINDS_WITHIN))
    tables = {"levers": tuned.lever_table(study, point), "stocks": stocks, "searches": rows}
    tables["slices"] = _slices(study, point, floors, lanes)
    if study.runs.size > 1:
        columns = {"member": range(len(found)), "baseline": baseline[:, 0], "best": found[:, 0]}
        tables["members"] = pd.DataFrame(columns)
    if not feasible:
        tables = {name: x.rename(columns={"best": "nearest"}) for name, x in tables.items()}
    summary = {
        "maximised": aim,
        "feasible": feasible,
        "best": float(best["value"]) if feasible else None,
        "baseline": float(baseline[:, 0].mean()),
        "policy": dict(zip(study.names, point.tolist(), strict=True)) if feasible else None,
        "starts": counts,
        "ensemble_size": study.runs.size,
        **scope.summary,
    }
    notes = _notes(tables, counts, best["status"], is_unsettled(status))
    if is_short(status):
        notes.append("Under this policy a stock is all but emptied, and cannot supply its catch.")
    if best["status"] != "failed":
        notes += beginning_notes(study, point[None], lanes)
    drawn = {"policy": partial(plots.slices, tables["slices"], tables["levers"], aim)}
    drawn["stocks"] = partial(plots.stocks, tables["stocks"])
    title = f"{scope.spec.name}: best policy"
    return Result("optimise", title, summary, tables, ["levers", "stocks"], drawn, notes)


def _slices(study: Study, point: np.ndarray, floors: np.ndarray, lanes: int) -> pd.DataFrame:
    """The output along each of the first levers, with the others at their best."""
    parts = []
    for place, (low, high) in enumerate(designs.ends_of(study.levers)[:_MOST_SLICES]):
        values = np.unique([*np.linspace(low, high, _POINTS_IN_A_SLICE - 1), point[place]])
        points = np.where(np.arange(len(point)) == place, values[:, None], point)
        outputs = evaluate(study.response, points, lanes)[0]
        columns = {"path": study.names[place], "value": values, "output": outputs[..., 0].mean(1)}
        feasible = (outputs[..., 1:] >= floors).all((1, 2))
        parts.append(pd.DataFrame(columns).assign(feasible=feasible))
    return pd.concat(parts, ignore_index=True)


def _notes(
    tables: dict[str, pd.DataFrame], counts: dict[str, int], status: str, unsettled: bool
) -> list[str]:
    if status == "failed":
        return list(tuned.search_notes(tables["levers"], counts, status))
    stocks, levers, notes = tables["stocks"], tables["levers"], []
    if status == "infeasible":
        below = ", ".join(stocks.loc[stocks["nearest"] < stocks["floor"], "stock"])
        return [
            f"No policy was found that keeps every floor. The nearest leaves below theirs: {below}."
            " Widen the ranges, lower the floors, or begin the window once the stocks can have"
            " recovered."
        ]
    spans = tables["slices"].groupby("path", sort=False)["output"].agg(["min", "max"])
    idle = spans.index[spans["max"] - spans["min"] <= 1e-9 * spans["max"].abs()]
    if len(idle):
        notes.append(f"The output does not depend on these, so any value does: {', '.join(idle)}.")
    notes += tuned.search_notes(levers[~levers["path"].isin(idle)], counts, status)
    if unsettled:
        notes.append(
            "Under this policy the fishery has not settled: it cycles, or needs more settling"
            " years. The output is the mean of the last years run."
        )
    return notes
