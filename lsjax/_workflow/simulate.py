"""Run a model forward, with or without noise."""

from contextlib import suppress
from functools import partial

import numpy as np

from lsjax._fitting.known_catch import ready_to_run
from lsjax._inference.fit_checks import warnings_of
from lsjax._inference.forecast import future_walks, informed
from lsjax._inference.solution import as_solution, is_fit
from lsjax._model import edit, hand_over, limits, runs
from lsjax._model.caveats import run_caveats
from lsjax._model.model import ModelSource, as_spec
from lsjax._report import fishery_plots
from lsjax._report.result import Result, check_output, saved
from lsjax._support.files import PathLike
from lsjax._support.mistakes import InputError, input_error, require_count
from lsjax._support.options import ScenarioSource


def simulate(
    model: ModelSource,
    *,
    scenario: ScenarioSource | None = None,
    until: int | None = None,
    effort_noise: float = 0.0,
    cpue_noise: float = 0.0,
    biomass_noise: float = 0.0,
    choice_noise: float = 0.0,
    replicates: int = 1,
    seed: int = 0,
    out: PathLike | None = None,
) -> Result:
    """Simulate a model, or the best model of a fit.

    Args:
        model: a model, its file, a fit or a campaign's folder.
        scenario: a file of events to lay over the model, or its contents as a dictionary.
        until: the last year. Past the model's end, each series repeats its last year.
        effort_noise: σ in observed effort = f + (1 + f) σ ε.
        cpue_noise: σ in observed CPUE = c exp(σ ε).
        biomass_noise: σ in biomass = B (1 + σ ε), after each step.
        choice_noise: 1 gives the scatter of trips that each choose alone, and 0 none.
        replicates: the number of runs. With more than one, tables gain a `replicate` column.
        seed: replicate i depends on the seed and on i alone.
        out: a folder for the tables and plots.

    Returns:
        The tables `observations` (which can be fitted as it is), `biomass`, `tactics`,
        `strategies` and, if there are any, `quotas`.
    """
    check_output(out, "simulate")
    given, notes = ready_to_run(as_spec(model))
    spec, solution = edit.until(hand_over.with_scenario(given, scenario), until), None
    if is_fit(model):
        with suppress(InputError):  # best.toml runs without the rest of its folder
            solution = as_solution(model)  # type: ignore[arg-type]
    spec = informed(spec, given, solution)
    has_errors = spec.management.has_errors()
    noise = runs.Noise(effort_noise, cpue_noise, biomass_noise, choice_noise, has_errors)
    require_count("seed", seed, 0)
    require_count("replicates", replicates)
    layout = spec.layout
    cells = layout.years * layout.periods * (layout.rows + layout.tactics) * int(replicates)
    if cells > limits.CELLS:
        cause = f"{replicates:,} would hold {cells:,} values, past the limit of {limits.CELLS:,}"
        raise input_error(cause, "replicates", "Ask for fewer, or use `scenarios` for bands.")
    walks = future_walks(spec, solution, noise.moves_the_fishery or replicates > 1)
    outcome = runs.run_replicates(spec, noise, seed, replicates, walks)
    runs.require_finite(spec, outcome)
    tables = {"observations": runs.observation_table(spec, outcome)}
    tables |= runs.outcome_tables(spec, outcome)
    if replicates == 1:
        tables = {name: table.drop(columns="replicate") for name, table in tables.items()}

    steps = spec.clock.steps_per_year
    plots = {
        "biomass": partial(fishery_plots.biomass, tables["biomass"], steps),
        "effort_by_tactic": partial(fishery_plots.tactics, tables["tactics"], steps),
        "catch": partial(fishery_plots.catches, tables["observations"]),
    }
    last = tables["biomass"].query(f"year == {spec.clock.end} and period == {steps}")
    summary = {"start": spec.clock.start, "end": spec.clock.end, "replicates": replicates}
    summary["final_biomass"] = last.groupby("stock", sort=False)["biomass"].mean().to_dict()
    if tables["observations"].empty:
        del plots["catch"]
    notes = ["These observations are synthetic.", *notes, *hand_over.forecast_notes(spec)]
    lost = (outcome.shortfall, outcome.stock_catch + outcome.outside_catch)
    short, catch = (np.sum(x, axis=1).mean(-1) for x in lost)
    notes += hand_over.shortfall_notes(spec.structure.stocks, spec.clock.years, short, catch)
    notes += run_caveats(spec)
    notes += ["Rules and quotas have their random errors, from the seed."] * noise.rules
    if walks:
        notes.append("The deviations of the years that are left open are drawn from the seed.")
    notes += warnings_of(solution) if solution else []
    title = f"{spec.name}: simulation"
    return saved(Result("simulate", title, summary, tables, (), plots, notes), out)
