"""Scenarios side by side, against the model as it stands."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from lsjax._inference.levels import fewest_draws, too_few
from lsjax._model import edit, hand_over
from lsjax._model.runs import Noise
from lsjax._model.source import read_toml
from lsjax._model.spec import Spec
from lsjax._report.result import Result
from lsjax._support.files import PathLike
from lsjax._support.mistakes import InputProblems, input_error, require_count, require_level
from lsjax._support.options import BatchOptions, ScenarioSource, with_shared_options
from lsjax._tables.write import stacked
from lsjax._whatif.scenarios import contrast, plots
from lsjax._whatif.scenarios.contrast import TABLES, TOTALS, Projections, Tables
from lsjax._whatif.scenarios.opening import opening
from lsjax._whatif.scenarios.projection import Futures, ProjectionJob, Variant
from lsjax._whatif.studies import outputs as named
from lsjax._whatif.studies.ensemble import Ensemble, Replicates, usual_kind
from lsjax._whatif.studies.points import require_size
from lsjax._whatif.studies.question import NOTHING_RANDOM, Question, Subject
from lsjax._whatif.studies.study import OK, run_identity

BASELINE = "baseline"

_YEARS_AHEAD = 10
_NOISY_REPLICATES = 200
_MOST_SCENARIOS = 50
_NO_RISK = (
    "No risk is given, since there are no draws, or too few, to count. They come from a fit's "
    "draws or its bootstrap, from `biomass_noise`, and from the errors that a model states."
)


@with_shared_options
def scenarios(
    model: Subject,
    scenarios: ScenarioSource | Sequence[ScenarioSource] | Mapping[str, ScenarioSource] = (),
    *,
    until: int | None = None,
    since: int | None = None,
    ensemble: Literal["best", "optima", "draws", "bootstrap"] | None = None,
    biomass_noise: float = 0.0,
    choice_noise: float = 0.0,
    replicates: int | None = None,
    level: float = 0.95,
    limit: float = 0.3,
    seed: int = 0,
    out: PathLike | None = None,
    **options: Unpack[BatchOptions],
) -> Result:
    """Run a model past its data, as it stands and under each scenario.

    Args:
        model: a model, a fit, or the file or folder of either.
        scenarios: files of events, quotas or limits, or their contents: one, a list, or a
            dictionary by name.
        until: the last year. By default ten years past the model's.
        since: the first year of the comparison. By default that of the scenarios' first event.
        ensemble: where bands come from: a fit's "draws", its equally good "optima", its latest
            "bootstrap", or "best" for the model's own values alone. By default the draws of a fit
            by the deviance, and otherwise the optima. Each draw has its own future deviations.
        biomass_noise: relative shock to biomass at each step. Noise begins after the model's last
            year, or in `since` if that is earlier.
        choice_noise: 1 gives the scatter of trips that each choose alone.
        replicates: runs of each scenario. By default one a draw, and at least 200 with noise or
            with errors that the model states.
        level: the share of the replicates that a band holds.
        limit: the B/Bmsy under which a stock is at risk, for scenarios with quotas or rules.
        seed: of the noise.
        out: a folder for the result. With bands, the same call resumes it.

    Returns:
        By scenario and year, the tables `biomass`, `catches`, `tactics`, `strata` and `strategies`:
        the best fit without noise and, with bands, `low`, `median` and `high`. `comparison` has
        each output's `change` from the baseline, and `totals` has its rows for the whole fishery.
        `fleets` has where each fleet's effort went, and `fleet_catches` its catch of each stock.
        With quotas or limits there are also `risk`, `quotas` and `chokes`.
    """
    question = Question.about("scenarios", model, out, options)
    noise, clock = Noise(biomass=biomass_noise, choice=choice_noise), question.spec.clock
    until = clock.end + _YEARS_AHEAD if until is None else until
    require_count("until", until, least=clock.start)
    require_count("seed", seed, least=0)
    if replicates is not None:
        require_count("replicates", replicates)
    require_level(level)
    named.require_limit(limit)
    whole = edit.without_fit(question.spec, int(until))
    specs = _variants(whole, scenarios)
    # The baseline too is fished by its fleets from then on, so that only the scenario differs.
    early = [x.rules.fleets_from for x in specs.values() if x.rules.fleets_from is not None]
    specs = {k: hand_over.with_fleets_from(x, min(early, default=None)) for k, x in specs.items()}
    changes = [x for spec in specs.values() for x in hand_over.changed_years(whole, spec)]
    specs = {name: question.informed(spec) for name, spec in specs.items()}
    baseline = specs[BASELINE]
    question.notes += hand_over.forecast_notes(baseline)
    question.notes += [note for spec in specs.values() for note in hand_over.scenario_notes(spec)]
    if since is None:
        usual = clock.end + 1 if until > clock.end else clock.start
        since = int(min(max(min(changes, default=usual), clock.start), until))
    require_count("since", since, clock.start, until)

    ensemble = ensemble or usual_kind(question.solution)  # type: ignore[assignment]
    noise = replace(noise, rules=any(spec.management.has_errors() for spec in specs.values()))
    is_random = noise.moves_the_fishery or (replicates or 1) > 1
    fit = question.solution, question.execution
    chosen = Ensemble.build(*fit, str(ensemble), replicates, baseline, seed, level, is_random)
    drawn = Replicates(baseline, chosen, noise, min(since, clock.end + 1), int(seed))
    count = chosen.size
    if drawn.are_random:
        count = replicates or max(chosen.size, _NOISY_REPLICATES, fewest_draws(level))
    question.notes += [NOTHING_RANDOM] * ((replicates or 1) > count)
    is_managed = any(spec.layout.regime for spec in specs.values())
    patterns = [*TOTALS, *(f"{kind}.*" for kind, _, _ in TABLES.values())]
    names = named.present(baseline, patterns + ["b_over_bmsy.*", "f_over_fmsy.*"] * is_managed)
    years = np.arange(clock.start, until + 1)
    require_size(count, len(specs) * len(years) * len(names), "the projection", "replicates")

    rows, has_bands = None, count > 1 or drawn.are_random
    if has_bands:
        identity = {"scenarios": [[k, run_identity(x)] for k, x in specs.items()], **drawn.identity}
        identity |= {"level": float(level)} if ensemble == "bootstrap" else {}
        width = question.suited_width(baseline.layout, count, forward=False)
        question.open(identity, baseline, width)
    variants = [Variant.build(spec, chosen, names) for spec in specs.values()]
    job = ProjectionJob(variants, drawn, question.lanes)
    if has_bands:
        rows = question.run(job, count, "Replicates", baseline.layout, runs=len(specs))
        if len(rows) < count:
            return question.unfinished(len(rows), count)

    best = dict(zip(specs, job.best(), strict=True))
    with InputProblems() as problems:
        for name in (name for name, run in best.items() if run.status[0] != OK):
            advice = "Look for an amount that is far too large."
            problems.add("gives numbers that are not finite", f"scenario {name}", advice)
    calm = np.concatenate([run.yearly for run in best.values()])
    runs, tables, notes = _sound(rows, calm.shape, list(specs))
    ran = 0 if runs is None else len(runs)
    level_held, few = _level(ran, chosen.size, str(ensemble), drawn.are_random, level)
    # Equally good fits are no sample of anything, so their shares are no chances.
    has_chances = ran > 0 and not few and (drawn.are_random or ensemble != "optima")
    projections = Projections(list(specs), years, names, calm, runs, level_held, has_chances)
    summary = {
        "scenarios": list(specs),
        "years": [since, until],
        "ensemble": ensemble,
        "ensemble_size": chosen.size,
        "replicates": ran,
        "level": None if runs is None or few else level,
        **({"limit": limit} if is_managed else {}),
    }
    notes += [*few, *_notes(projections, str(ensemble), chosen.size), *chosen.notes]
    notes += _shortfalls(projections, baseline, best, rows)
    notes += [_NO_RISK] * (is_managed and not has_chances)
    tables |= contrast.quota_tables(best, rows)
    if baseline.management.fleets:
        each = {k: contrast.fleet_catches(specs[k], run, since) for k, run in best.items()}
        tables["fleet_catches"] = stacked(each, "scenario")
    if len(specs) > 1 and baseline.structure.options:
        tables["fleets"] = contrast.effort_moves(baseline, best, since)
    return question.finish(_result(question.spec, projections, summary, tables, notes))


def _variants(baseline: Spec, given: Any) -> dict[str, Spec]:
    """The baseline and each scenario's model, by name."""
    unnamed = given if isinstance(given, list | tuple) else [given]
    sources: list[tuple[Any, Any]] = [(None, source) for source in unnamed]
    if isinstance(given, Mapping) and not _is_one_scenario(given):
        sources = list(given.items())
    if len(sources) > _MOST_SCENARIOS:
        cause = f"{len(sources):,} is past the limit of {_MOST_SCENARIOS}"
        raise input_error(cause, "scenarios", "Sweep the amount of an event instead.")
    specs, problems = {BASELINE: baseline}, InputProblems()
    for number, (name, source) in enumerate(sources, 1):
        with problems.gathering():
            if not isinstance(source, str | os.PathLike | Mapping):
                cause = f"must be a file or a dictionary of events, not {type(source).__name__}"
                raise input_error(cause, f"scenario {name or number}")
            spec = hand_over.with_scenario(baseline, source)
            name = str(name or _name(source) or f"scenario {number}")
            if name in specs:
                advice = 'Give its file a line such as name = "higher prices".'
                raise input_error(f"the name '{name}' is taken", f"scenario {number}", advice)
            specs[name] = spec
    problems.raise_if_any()
    return specs


def _is_one_scenario(given: Mapping[str, Any]) -> bool:
    """And not several by name, of which one may be called "quotas"."""
    sections = set(edit.SCENARIO_SECTIONS)
    parts = [part for key, part in given.items() if key in sections and isinstance(part, Mapping)]
    return "events" in given or any(sections.isdisjoint(part) for part in parts)


def _name(source: ScenarioSource) -> str | None:
    if isinstance(source, Mapping):
        return source.get("name")
    return read_toml(Path(source))[1].get("name") or Path(source).stem


def _sound(
    rows: pd.DataFrame | None, shape: tuple[int, ...], names: list[str]
) -> tuple[np.ndarray | None, Tables, list[str]]:
    """The replicates that ran under every scenario, and an account of the others."""
    if rows is None:
        return None, {}, []
    ran = rows["status"] == "ok"
    runs = np.stack(rows.loc[ran, "yearly"]).reshape(-1, *shape) if ran.any() else None
    if ran.all():
        return runs, {}, []
    failures = rows.loc[~ran, ["item", "scenario", "status"]].rename(columns={"item": "replicate"})
    failures["scenario"] = np.array(names)[failures["scenario"]]
    lost = f"{len(failures):,} of {len(rows):,} replicates failed under some scenario"
    note = f"{lost}, and are left out of every band. The table `failures` lists them."
    return runs, {"failures": failures}, [note]


def _level(
    count: int, draws: int, ensemble: str, noisy: bool, level: float
) -> tuple[float | None, list[str]]:
    """The level of the bands, which is None if there are none, and a note if it is another."""
    if ensemble == "optima" and not noisy:
        so = "The bands are their whole range."
        few = too_few(count, level, so, "equally good fits") if count else []
        return 1.0 if few else float(level), few
    drawn = min(count, draws) if ensemble in ("draws", "bootstrap") else count
    few = too_few(drawn, level, "So there are no bands.") if count else []
    return None if few else float(level), few


def _shortfalls(
    projections: Projections, spec: Spec, best: dict[str, Futures], rows: pd.DataFrame | None
) -> Iterator[str]:
    """Of the best fit, or else of more replicates than a band leaves out."""
    stocks = spec.structure.stocks
    catch = projections.best[..., [projections.outputs.index(f"catch.{k}") for k in stocks]]
    marks = np.zeros(1, int) if rows is None or "short" not in rows else rows["short"].fillna(0)
    for place, name in enumerate(projections.scenarios):
        of, share = f" under '{name}'", (np.asarray(marks, int) >> place & 1).mean()
        short = best[name].shortfall[0]
        notes = hand_over.shortfall_notes(stocks, projections.years, short, catch[place], of)
        if not notes and share > (1 - (projections.level or 0)) / 2:
            notes = [f"In {share:.0%} of the replicates{of}, a stock cannot supply its catch."]
        yield from notes


def _notes(projections: Projections, ensemble: str, count: int) -> Iterator[str]:
    for name, run in zip(projections.scenarios[1:], projections.best[1:], strict=True):
        if np.allclose(run, projections.best[0], rtol=1e-12, atol=0):
            advice = "Check the dates of its events against `until`."
            yield f"The scenario '{name}' changes nothing up to {projections.years[-1]}. {advice}"
    if ensemble == "optima" and count > 1:
        yield (
            f"The bands come from {count:,} equally good fits, with any noise asked for. They"
            " leave out the error of the observations: for that, use its draws as the ensemble."
        )
    elif ensemble == "optima":
        advice = "Fit from more starts, or use its draws as the ensemble."
        yield f"Only one start is as good as the best, so the parameters add no band. {advice}"


def _result(
    spec: Spec, projections: Projections, summary: dict[str, Any], more: Tables, notes: list[str]
) -> Result:
    since, stocks = summary["years"][0], spec.structure.stocks
    tables, comparison = projections.yearly(), projections.comparison(since)
    totals = comparison[comparison["output"].isin(TOTALS)].reset_index(drop=True)
    drawn: dict[str, Any] = {}
    if "fleets" in more:
        drawn["fleets"] = partial(plots.fleets, more["fleets"], comparison)
    if "limit" in summary:
        more["risk"] = projections.risk(stocks, since, summary["limit"])
        drawn["trade_offs"] = partial(plots.trade_offs, more["risk"], summary["limit"])
        drawn["kobe"] = partial(plots.kobe, projections.statuses(stocks, since))
    if comparison["change"].notna().any():
        drawn["changes"] = partial(plots.changes, comparison, *summary["years"])
    drawn |= {name: partial(plots.yearly, table, spec.clock.end) for name, table in tables.items()}
    tables |= {"comparison": comparison, "totals": totals, **more}
    shown = ["totals", *(name for name in ("risk", "chokes") if name in more)]
    first = opening(projections, tables, since, summary.get("limit", 0))
    title = f"{spec.name}: scenarios"
    return Result("scenarios", title, summary, tables, shown, drawn, notes, first)
