"""When did it change? The model is refitted with an event at each of a range of dates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from lsjax._campaign.batch import Execution
from lsjax._fitting.descent import SearchSettings
from lsjax._fitting.newton import Beginning
from lsjax._fitting.optima import as_good_as
from lsjax._fitting.problem import FitProblem
from lsjax._inference.refits import Refits, unfinished
from lsjax._inference.solution import FitSource, Solution, as_solution, store_analysis
from lsjax._model import edit
from lsjax._model.paths import explain_no_match, matches
from lsjax._model.schema import Free
from lsjax._model.spec import Spec
from lsjax._report.result import Result, check_output
from lsjax._support.files import PathLike
from lsjax._support.mistakes import input_error, require_choice, require_count, suggest
from lsjax._support.options import BatchOptions, with_shared_options
from lsjax._trust.find_break import plots
from lsjax._trust.find_break.dated import Moving, at_date, dated_problem

_MOST_STARTS = 10_000


@dataclass(frozen=True, eq=False)
class _AtEachDate:
    """Every date has the same starts, and a further start adds items after the others."""

    event: Moving
    dates: list[int | None]
    starts: np.ndarray
    free: np.ndarray
    problem: FitProblem

    def __call__(self, item: int) -> Beginning:
        start, place = divmod(item, len(self.dates))
        problem = at_date(self.problem, self.event, self.dates[place])
        return Beginning(problem, self.starts[start], self.free)


@with_shared_options
def find_break(
    fit: FitSource,
    *,
    event: str | None = None,
    target: str | None = None,
    first: int | None = None,
    last: int | None = None,
    by: Literal["year", "period"] = "year",
    starts: int = 4,
    seed: int = 0,
    out: PathLike | None = None,
    **options: Unpack[BatchOptions],
) -> Result:
    """Search the date of a lasting change, refitting every free parameter at each date.

    Args:
        fit: a fit or its folder, in which the refits are kept and resume.
        event: the name of one of the model's events. Its `from` moves or, if it has only an
            `until`, its `until`. Its amount is fitted if the model leaves it free.
        target: instead of an event, a path or pattern that is multiplied by a fitted amount.
        first: the first year to try. By default the range spans the data.
        last: the last year to try.
        by: "year" tries one date a year, and "period" every step.
        starts: for each date: the fit's best values, the model's own, then random ones.
        seed: of the random starts.
        out: a folder for the tables and plots.

    Returns:
        The best `year`, `period` and `amount`, its `criterion` and `parameters`, and the
        `criterion_without_break`. The table `dates` has every date's best refit.
    """
    check_output(out, "find_break")
    solution, execution = as_solution(fit), Execution(**options)
    require_choice("by", by, ("year", "period"))
    require_count("starts", starts, most=_MOST_STARTS)
    require_count("seed", seed, least=0)
    spec, moving = _with_event(solution.problem.spec, event, target)
    dates = [*_dates(solution, moving, first, last, by), None]
    problem = dated_problem(spec, solution.observations, moving).with_sds(solution.problem.sds)
    free = np.array([name in spec.plan.free for name in problem.names])
    best = {path: solution.values[place] for path, place in solution.problem.places.items()}
    near = [best.get(parameter.name, parameter.value) for parameter in problem.parameters]
    values = np.vstack([near, problem.start, problem.drawn(seed, range(starts))])
    values = np.where(free, values, problem.start)
    values[:, problem.structural :] = values[0, problem.structural :]
    count = len(dates) * starts
    items = _AtEachDate(moving, dates, values, free, problem)
    job = Refits(items, SearchSettings(), problem=problem)
    identity = {"event": event, "target": target, "dates": dates, "seed": seed}
    rows = job.run(solution, "find_break", count, identity, execution)
    if len(rows) < count:
        return unfinished(solution, "find_break", rows, count)
    return store_analysis(solution, _result(problem, moving, dates, rows), out)


def _with_event(spec: Spec, event: str | None, target: str | None) -> tuple[Spec, Moving]:
    events = spec.raw.get("events", {})
    if (event is None) == (target is None):
        advice = "Name one of the model's events, or the path of the quantity that changed."
        raise input_error("give exactly one of `event` and `target`", "", advice)
    if event is None:
        if not any(matches(str(target), path) for path in spec.quantities):
            cause = f"'{target}' matches no quantity that can change over time"
            raise input_error(cause, "target", explain_no_match(str(target), spec.quantities))
        taken = {name.casefold() for name in events}
        event = next(x for n in range(len(taken) + 1) if (x := "break" + "_" * n) not in taken)
        # The fit's own plan is kept: a pattern in it could otherwise catch the new amount.
        plan = replace(spec.plan, free={**spec.plan.free, f"events.{event}.multiply": Free()})
        added = {"events": {event: {"target": target, "multiply": 1.0}}}
        spec = replace(edit.with_events(spec, added), plan=plan)
    elif event not in events:
        advice = suggest(event, events) or "Give a `target` instead."
        raise input_error(f"the model has no event '{event}'", "event", advice)
    return spec, Moving(event, spec.raw["events"][event], spec.clock.steps_per_year)


def _dates(
    solution: Solution, event: Moving, first: int | None, last: int | None, by: str
) -> list[int]:
    """Steps since year 0. By default each leaves observations on both of its sides."""
    clock, observed = solution.spec.clock, solution.problem.data.weighted_points["year"]
    for name, year in (("first", first), ("last", last)):
        if year is not None:
            require_count(name, year, clock.start, clock.end)
    low = observed.min() if first is None else first
    high = observed.max() if last is None else last
    steps = clock.steps[(clock.years >= low) & (clock.years <= high)]
    steps = steps.ravel() if by == "period" else steps[:, 0 if event.key == "from" else -1]
    if event.key == "from":
        steps = steps[int(first is None) :]
    elif last is None:
        steps = steps[:-1]
    steps = steps[steps <= event.last_step]
    if not len(steps):
        advice = "`first` must not come after `last`, nor after the event's `until`."
        raise input_error(f"there is no date to try from {low} to {high}", "first", advice)
    return steps.tolist()


def _result(problem: FitProblem, event: Moving, dates: list[Any], rows: pd.DataFrame) -> Result:
    rows = rows.assign(place=rows["item"] % len(dates))
    best = rows.sort_values(["place", "objective"]).drop_duplicates("place").set_index("place")
    without, best = best.iloc[-1], best.iloc[:-1]
    if best["objective"].isna().all():
        raise input_error("every refit failed", "", "Try more starts, or bounds in [fit.free].")
    year, period = np.divmod(dates[:-1], event.steps_per_year)
    place = problem.places.get(event.amount)
    table = pd.DataFrame({"year": year, "period": period + 1})
    table = table.join(best[["criterion", "objective"]])
    table["amount"] = np.nan if place is None else best[problem.names[place]]
    table["amount"] = table["amount"].where(table["objective"].notna())
    table["equally_good"] = as_good_as(best["objective"], best["objective"].min())
    table["failed"] = rows["objective"].isna().groupby(rows["place"]).sum()
    winner = int(table["objective"].idxmin())
    improves = not as_good_as(without["objective"], table["objective"].min())
    numbers = best.iloc[winner][problem.names]  # with process errors, and not log biomasses
    summary = {
        "target": event.raw["target"],
        "key": event.key,
        **{name: table[name].tolist()[winner] for name in ("year", "period", "amount")},
        "criterion": float(table["criterion"].iloc[winner]),
        "criterion_without_break": float(without["criterion"]),
        "improves": bool(improves),
        "parameters": {x: float(numbers.iloc[problem.places[x]]) for x in problem.paths},
    }
    if not improves:
        summary |= dict.fromkeys(["year", "period", "amount"])
    title = f"{problem.spec.name}: date of a break"
    tables = {"dates": table, "best_dates": table.nsmallest(5, "objective")}
    drawn = {"dates": partial(plots.dates, table, without["criterion"], event.steps_per_year)}
    notes = _notes(table, winner, improves, int(rows["objective"].isna().sum()))
    return Result("find_break", title, summary, tables, ["best_dates"], drawn, notes)


def _notes(table: pd.DataFrame, winner: int, improves: bool, failed: int) -> Iterator[str]:
    if failed:
        yield f"{failed} refits failed or left their ranges."
    if not improves:
        yield "No date is given: the model fits as well without this break."
        return
    if winner in (0, len(table) - 1):
        yield "The best date is at an end of the range: the change may lie beyond it."
    if (count := int(table["equally_good"].sum())) > 1:
        yield f"{count} dates fit within 0.5% of the best: the date is not sharp."
    yield (
        "The best of many dates always gains something, the more so if residuals are "
        "autocorrelated. Believe a deep, narrow dip that has a known cause."
    )
