"""Check a model and its data, and score the model as it stands."""

from lsjax._errors import InputError, Problems
from lsjax._files import PathLike
from lsjax._fitting.data import Data, observations_for
from lsjax._fitting.parameters import free_parameters
from lsjax._fitting.problem import Problem
from lsjax._fitting.scores import criterion_of, score_table
from lsjax._model import edit
from lsjax._model.model import ModelSource, as_spec
from lsjax._model.parse import ModelError
from lsjax._model.spec import Spec
from lsjax._report.result import Result, check_output, saved
from lsjax._tables.source import TableSource
from lsjax._tables.table import gathering
from lsjax._workflow.runs import require_finite


def validate(model: ModelSource, data: "TableSource | None" = None) -> Result:
    """Check a model, and its observations if they are given or named in `[data]`.

    Returns:
        The counts of the model's parts, with notes on anything left out or doubtful.

    Raises:
        InputError: with every problem found.
    """
    spec = checked(model, data)
    names = spec.structure
    summary = {
        "valid": True,
        **{
            kind: len(getattr(names, kind))
            for kind in ("stocks", "tactics", "strategies", "strata")
        },
        "free_parameters": len(free_parameters(spec)[0]),
    }
    used = {tactic for _, tactic in names.options}
    notes = [
        f"No strategy lists the tactic '{tactic}', and it has no imposed effort."
        for tactic in names.tactics
        if tactic not in used and not spec.quantities[f"tactics.{tactic}.effort"].size()
    ]
    if data is not None or spec.data.file is not None:
        scored = Data.build(spec, observations_for(spec, data))
        summary |= {"series": scored.points["series"].nunique(), "observations": len(scored.points)}
        notes += scored.notes
    return Result("validate", f"{spec.name}: no problem found", summary=summary, notes=notes)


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
    problem = Problem.build(spec, observations_for(spec, data))
    fitted, outcome = problem.run(problem.model_values)
    require_finite(spec, outcome)
    comparison = problem.data.comparison(fitted)
    series = score_table(comparison, spec.plan.weights)

    from lsjax._report.plots import fit

    plots = fit.by_stratum(comparison, series, spec.clock.steps_per_year)
    result = Result(
        "score",
        f"{spec.name}: score",
        summary={"criterion": criterion_of(series)},
        tables={"series": series, "fitted": comparison},
        shown=["series"],
        plots={"scores": lambda: fit.scores(series), **plots},
        notes=problem.data.notes,
    )
    return saved(result, out)


def checked(model: ModelSource, data: "TableSource | None") -> Spec:
    """The model. If it is at fault, the error lists the problems of the table too."""
    try:
        return as_spec(model)
    except ModelError as error:
        problems = Problems(found=list(error.problems))
        if data is not None or error.spec.data.file is not None:
            with gathering(problems):
                observations_for(error.spec, data)
        raise InputError(*problems.found) from None
