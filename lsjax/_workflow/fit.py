"""A fit from many starts, run as a campaign."""

from dataclasses import dataclass
from typing import Any, Literal, Unpack

import pandas as pd

from lsjax._campaign import inputs, progress, sizes
from lsjax._campaign.batch import Execution, run_batch
from lsjax._campaign.local import keeping_workers
from lsjax._campaign.rounds import run_rounds
from lsjax._campaign.store import Store
from lsjax._fitting.data import observations_for, table_for
from lsjax._fitting.descent import SearchSettings
from lsjax._fitting.parameters import require_priors_within_bounds
from lsjax._fitting.problem import FitProblem
from lsjax._fitting.starts import PRECISIONS, Starts, usual_starts
from lsjax._inference.solution import Fit, Solution
from lsjax._model.model import ModelSource
from lsjax._model.spec import Spec
from lsjax._support.files import PathLike
from lsjax._support.mistakes import input_error, require_choice, require_count
from lsjax._support.options import BatchOptions, with_shared_options
from lsjax._tables.source import TableSource
from lsjax._workflow.report.describe import describe
from lsjax._workflow.report.report import write_outputs
from lsjax._workflow.validate import checked, require_stated_transform

_MOST_STARTS = 10_000_000


@dataclass(frozen=True)
class FitJob:
    starts: Starts

    def run(self, items: range) -> pd.DataFrame:
        return self.starts.search(items, progress.advance)


@with_shared_options
def fit(
    model: ModelSource,
    data: "TableSource | None" = None,
    *,
    starts: int | None = None,
    rounds: int = 20,
    seed: int = 0,
    tolerance: float | None = None,
    max_evaluations: int = 3000,
    precision: Literal["float64", "mixed"] = "float64",
    out: PathLike | None = None,
    **options: Unpack[BatchOptions],
) -> Fit:
    """Estimate the model's free parameters from many starts.

    Args:
        model: a model or its file. `[fit.free]` says what to estimate.
        data: the observations. By default, the `file` of the model's `[data]`.
        starts: how many independent starts: by default 64, or 4 for a model with deviations. Start
            i depends on the seed and on i alone.
        rounds: the most generations that recombine the best results, after the starts. They end
            when they stop gaining, and a refinement follows. 0 leaves both out, but not the finish
            of starts that stopped early, or the refinement that estimates errors under the
            deviance. A model with process error has no generations.
        seed: of the starts and the rounds.
        tolerance: a start ends when 40 evaluations gain less than this share of the criterion.
            By default 0.000003 times the number of parameters. Without it, the starts of a fit
            of more than 64 parameters stop sooner, and the best are finished.
        max_evaluations: of the criterion and its gradient, for each start and stage.
        precision: "float64", or "mixed" for a search in float32 with a finish in float64.
        out: the campaign's folder. The same call resumes it, and more `starts` extend it.
    """
    search = search_settings(tolerance, max_evaluations)
    return run_fit(model, data, starts, rounds, seed, search, precision, Execution(**options), out)


def search_settings(tolerance: float | None, max_evaluations: int) -> SearchSettings:
    require_count("max_evaluations", max_evaluations, most=10**9)
    if tolerance is not None and not (isinstance(tolerance, int | float) and 0 <= tolerance < 1):
        raise input_error(f"must be from 0 to 1, not {tolerance!r}", "tolerance")
    return SearchSettings(
        smoothed_steps=min(SearchSettings().smoothed_steps, int(max_evaluations) // 2),
        tolerance=None if tolerance is None else float(tolerance),
        max_evaluations=int(max_evaluations),
    )


def run_fit(
    model: ModelSource,
    data: "TableSource | None",
    starts: int | None,
    rounds: int,
    seed: int,
    settings: SearchSettings,
    precision: str,
    execution: Execution,
    out: PathLike | None,
    extras: dict[str, Any] | None = None,
    most_cpu_lanes: int = 0,
) -> Fit:
    if starts is not None:
        require_count("starts", starts, most=_MOST_STARTS)
    require_count("rounds", rounds, least=0, most=10_000)
    require_count("seed", seed, least=0)
    require_choice("precision", precision, PRECISIONS)
    spec = checked(model, data)
    require_free(spec)
    require_priors_within_bounds(spec)
    observations = observations_for(spec, data)
    earlier = inputs.fitted_with(out) if spec.plan.known_catch else None
    problem = FitProblem.build(spec, observations, earlier)
    require_stated_transform(problem.data, out)
    count = starts or usual_starts(problem)
    # On a card, the worker that sizes the search has compiled it, and goes on to run it.
    with keeping_workers():
        width = sizes.search_width(problem, execution, count, most_cpu_lanes)

        store = None
        if out is not None:
            identity = {
                "model": inputs.model_identity(spec),
                "data": inputs.data_identity(observations),
                "seed": seed,
                "tolerance": settings.tolerance,
                "max_evaluations": settings.max_evaluations,
                "precision": precision,
            }
            copies = inputs.copies(spec, observations, table_for(spec, data))
            recorded = {**width.settings, "notes": observations.notes, "extras": extras}
            store = Store.create(out, "fit", identity, inputs=copies, settings=recorded)
            count = starts or max(count, store.requested)
        is_default = execution.workers in (None, 1) and not (execution.scheduler or execution.shard)
        lanes, execution = width.resumed(store), width.execution

        early, later = problem.has_slow_tail and settings.tolerance is None, None
        search = Starts(problem, int(seed), lanes, settings, precision, stops_early=early)
        quick = sizes.are_quick(problem, count)
        by_newton = problem.has_deviations
        chunk_size = sizes.search_chunk_size(problem, count, lanes, execution, by_newton)
        if problem.has_deviations:
            problem.start  # noqa: B018 - worked out once, and not by each worker
        is_here = quick and is_default and not width.on_gpu
        if is_here and spec.layout.is_small and not (store and store.finished()):
            search.compile_ahead(range(min(chunk_size, count)))
        rows = run_batch(FitJob(search), count, chunk_size, store, execution, "Starts", quick)
        # Of a job array, the shard that ends last finds every start, and goes on alone.
        if len(rows) >= (count if store is None else store.requested):
            later = run_rounds([search], [rows], rounds, execution, store)
    if store is not None:
        return write_outputs(store, page=execution.shard is None or len(rows) >= count)
    solution = Solution.of(problem, observations, rows, later, count, seed, lanes, None, extras)
    return describe(solution)


def require_free(spec: Spec) -> None:
    if not spec.plan.free:
        advice = 'Add a [fit.free] section with lines such as "stocks.*.growth" = {}.'
        raise input_error("nothing is free to be fitted", "fit.free", advice, spec.source.name)
