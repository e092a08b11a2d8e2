"""Score a model as it stands."""

from functools import partial

from lsjax._fitting.data import criterion_of, observations_for, score_table
from lsjax._fitting.problem import FitProblem
from lsjax._model import edit
from lsjax._model.caveats import caveats
from lsjax._model.model import ModelSource
from lsjax._model.runs import require_finite
from lsjax._report import series_plots
from lsjax._report.figures import Plot
from lsjax._report.result import Result, check_output, saved
from lsjax._support.files import PathLike
from lsjax._tables.source import TableSource
from lsjax._workflow.validate import checked


def score(
    model: ModelSource, data: "TableSource | None" = None, *, out: PathLike | None = None
) -> Result:
    """The criterion of a model with its own values.

    Args:
        model: a model, its file, a fit or a campaign's folder.
        data: the observations. By default, the `file` of the model's `[data]`.
        out: a folder for the tables and plots.

    Returns:
        `criterion`, the table `series` with each score and its parts, and the table `fitted`.
    """
    check_output(out, "score")
    spec = edit.with_nothing_free(checked(model, data))
    problem = FitProblem.build(spec, observations_for(spec, data))
    fitted, outcome = problem.run(problem.model_values)
    require_finite(spec, outcome)
    comparison = problem.data.comparison(fitted)
    series = score_table(problem.data, comparison)

    by_stratum = series_plots.by_stratum(comparison, series, spec.clock.steps_per_year)
    plots: dict[str, Plot] = {"scores": partial(series_plots.scores, series), **by_stratum}
    summary, tables = {"criterion": criterion_of(series)}, {"series": series, "fitted": comparison}
    title, notes = f"{spec.name}: score", [*problem.data.notes, *caveats(spec)]
    return saved(Result("score", title, summary, tables, ["series"], plots, notes), out)
