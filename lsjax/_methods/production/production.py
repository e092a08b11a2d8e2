"""Fréon's production models: from a yearly table to the result."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lsjax._methods.production import checks, lags, plots
from lsjax._methods.production.design import TARGETS, ProductionDesign
from lsjax._methods.production.dynamic import Dynamic, fit_dynamic, remove_model, write_model
from lsjax._methods.production.family import FAMILY, MODELS, RESPONSES, Form
from lsjax._methods.production.optima import Equilibrium, jackknife_error
from lsjax._methods.production.parameters import Fixed, equation, fixed, natural
from lsjax._methods.production.ranking import candidates, rank_forms
from lsjax._methods.yearly_fits.annual import read_annual
from lsjax._methods.yearly_fits.regression import Regression, Task, draw_starts, regress, stacked
from lsjax._report.result import Result, check_output, saved
from lsjax._support.files import PathLike
from lsjax._support.mistakes import (
    input_error,
    listed,
    require_choice,
    require_count,
    require_level,
    require_number,
)
from lsjax._tables.read import read_table
from lsjax._tables.source import TableSource


def production(
    data: TableSource,
    *,
    model: str = "linear",
    abundance: str | None = None,
    catchability: str | None = None,
    abundance_response: str = "power",
    catchability_response: str = "power",
    year: str | None = None,
    catch: str | None = None,
    effort: str | None = None,
    cpue: str | None = None,
    exploited_ages: tuple[int, int] = (0, 0),
    critical_ages: tuple[int, int] | None = None,
    average: str = "fox",
    other_effort: str | None = None,
    other_power: float = 1.0,
    other_lags: tuple[int, int] = (0, 0),
    target: str = "cpue",
    exclude: Sequence[int] = (),
    fix: Mapping[str, float] | None = None,
    rank: bool = False,
    replicates: int = 199,
    block_length: int = 1,
    dynamic: bool = False,
    level: float = 0.95,
    starts: int = 32,
    seed: int = 0,
    out: PathLike | None = None,
) -> Result:
    """Fit a surplus production model with a climate variable, after Fréon (1991).

    Args:
        data: one row a year, with two of catch, effort and cpue.
        model: `linear` (Schaefer), `exponential` (Fox), `additive` (exponential, plus the
            climate's term) or `generalised` (Pella and Tomlinson).
        abundance: the column of a variable that acts on the size of the stock.
        catchability: the column of one that acts on catchability. It may be the same.
        abundance_response: `power`, `linear`, `proportional`, `parabola` or `ricker`.
        catchability_response: likewise.
        year: the column of years. Default: `year`.
        catch: the column of catches. Default: `catch`, or else effort × cpue.
        effort: the column of efforts. Default: `effort`, or else catch / cpue.
        cpue: the column of catch per effort. Default: `cpue`, or else catch / effort.
        exploited_ages: the first and last age in the catch, in years. They set the lag weights.
        critical_ages: the first and last age at which climate acts on abundance, with 0 for the
            year of spawning and -1 for the year before. Default: the exploited ages.
        average: past efforts get falling weights (`fox`) or equal ones (`gulland`).
        other_effort: the column of a second fleet's effort, on which climate does not act.
        other_power: the worth of a unit of that effort, in units of the first fleet's.
        other_lags: the first and last lag, in years, over which that effort is averaged.
        target: what least squares fits: `cpue`, `catch` or `relative_catch`.
        exclude: years that are not fitted. They still count in the lags of later years.
        fix: values of parameters that are not to be estimated, by name.
        rank: also rank all of Fréon's forms, against the same ranking with a shuffled climate.
        replicates: how many shuffles.
        block_length: how many successive years a shuffle keeps together.
        dynamic: also fit the main model, which does not assume equilibrium.
        level: the coverage of the intervals.
        starts: of the search.
        seed: of the starts and the shuffles.
        out: a folder for the tables, plots and report. The dynamic model goes in `dynamic/`.

    Returns:
        The tables `estimates`, `fitted` (with cross-validation), `jackknife`, `optima` (MSY and
        optimal effort against each variable), `yields`, `lags` and `left_out`; with `rank`,
        `ranking` and `shuffles`; with `dynamic`, `dynamic_estimates`. The summary holds the
        equation, each R², and the optimum at the mean climate.
    """
    check_output(out, "production")
    require_choice("model", model, MODELS)
    require_choice("abundance_response", abundance_response, RESPONSES)
    require_choice("catchability_response", catchability_response, RESPONSES)
    require_choice("target", target, TARGETS)
    require_choice("average", average, lags.AVERAGES)
    require_number("other_power", other_power, most=1e100)
    if model == "additive" and catchability:
        cause = "in the additive model, climate acts on abundance alone"
        raise input_error(cause, "catchability", "Use the exponential model.")
    if fix is not None and not isinstance(fix, Mapping):
        raise input_error(f"must give values by name, not {fix!r}", "fix")
    of_stock = abundance_response if abundance else "none"
    form = Form(model, of_stock, catchability_response if catchability else "none")
    if rank and form.plain:
        advice = "Name its column with 'abundance' or 'catchability'."
        raise input_error("needs a climate variable", "rank", advice)
    require_level(level)
    require_count("replicates", replicates, most=100_000)
    require_count("starts", starts, most=10_000)
    require_count("seed", seed, least=0)
    exploited = lags.as_span("exploited_ages", exploited_ages)
    critical = exploited if critical_ages is None else critical_ages
    critical = lags.as_span("critical_ages", critical, least=-5)
    others = [name for name in (abundance, catchability, other_effort) if name is not None]
    named = {"year": year, "catch": catch, "effort": effort, "cpue": cpue}
    annual = read_annual(read_table(data), named, others)
    # A ranking tries a lone variable in both roles, so every form needs it in the same years.
    design = ProductionDesign(
        annual,
        target,
        checks.variable(annual, abundance or (catchability if rank else None)),
        checks.variable(annual, catchability or (abundance if rank else None)),
        other_power * annual.others.get(other_effort or "", np.zeros(len(annual.years))),
        lags.climate_weights(exploited, critical),
        lags.effort_weights(exploited, average),
        lags.even_weights(lags.as_span("other_lags", other_lags)),
        checks.excluded_years(annual, exclude),
    )
    checks.check_design(form, design)
    require_count("block_length", block_length, most=max(1, int(design.kept.sum()) // 3))

    summary, tables, notes = _fit(form, design, fix or {}, level, starts, seed)
    drawn = {
        "fitted": partial(plots.fitted, tables["fitted"]),
        "yields": partial(plots.yields, tables["yields"], tables["fitted"]),
        **({} if form.plain else {"optima": partial(plots.optima, tables["optima"], level)}),
    }
    if rank:
        forms = candidates(form, design)
        ranking, shuffles = rank_forms(forms, design, replicates, block_length, seed)
        tables |= {"ranking": ranking, "shuffles": shuffles}
        summary |= {"chance": ranking["chance"].min(), "replicates": replicates}
        notes += checks.ranking_notes(design, ranking, block_length)
        drawn["chance"] = partial(plots.chance, ranking, shuffles)
    if dynamic:
        engine, fitted = fit_dynamic(form, design, starts, seed), tables["fitted"]
        fitted["dynamic_cpue"] = fitted["year"].map(engine.cpue)
        fitted["dynamic_catch"] = fitted["dynamic_cpue"] * fitted["effort"]
        tables["dynamic_estimates"] = engine.estimates
        summary["dynamic_r_squared_cpue"] = _r_squared(fitted, "cpue", "dynamic_cpue")
        summary |= {f"dynamic_{name}": value for name, value in engine.peak.items()}
        notes += _dynamic_notes(engine, design)
    shown = [name for name in ("estimates", "ranking", "dynamic_estimates") if name in tables]
    was_dynamic = out is not None and (Path(out) / "dynamic_estimates.csv").exists()
    result = Result("production", "Production model", summary, tables, shown, drawn, notes)
    saved(result, out)
    if dynamic and out is not None:
        write_model(engine.model, engine.series, Path(out) / "dynamic")
    elif out is not None and was_dynamic:
        remove_model(Path(out) / "dynamic")
    return result


def _fit(
    form: Form, design: ProductionDesign, fix: Fixed, level: float, starts: int, seed: int
) -> tuple[dict[str, Any], dict[str, pd.DataFrame], list[str]]:
    """The summary, tables and notes of one form."""
    start, free = fixed(form, design, fix)
    plain = Form("exponential" if form.model == "additive" else form.model)
    tasks = [
        Task(design.case(x), draw_starts(FAMILY.space, first, moved, starts, seed), moved)
        for x, first, moved in ((form, start, free), (plain, plain.start, plain.free))
    ]
    fit, effort_only = regress(FAMILY, tasks)
    refits = _jackknife(fit)
    lanes = np.array([own.values for own in (fit, *refits)]).T
    named, count = partial(natural, form, design), len(refits)
    left = stacked(named, lanes[:, 1:])
    estimates = fit.estimates(named, level)
    known = estimates["standard_error"].notna()
    estimates["jackknife_error"] = np.where(known, jackknife_error(left), np.nan)
    bias = (count - 1) * (left.mean(axis=1) - estimates["estimate"])
    estimates["jackknife_bias"] = bias.where(known)

    rows = np.flatnonzero(fit.used)
    validated = np.full(len(fit.used), np.nan)
    validated[rows] = [own.fitted[row] for own, row in zip(refits, rows, strict=True)]
    missed = (design.weight * (fit.case.observed[:, 0] - validated))[rows]
    fitted = _fitted_table(design, fit.fitted, validated)
    equilibrium = Equilibrium(form, design, lanes)
    optima, at_mean = equilibrium.curves(level), equilibrium.optima(None, np.zeros(1), level)
    if fit.root is None:  # other values fit as well, and have other optima
        for table in (optima, at_mean):
            table[table.columns.difference(["variable", "value", "beyond_data"])] = np.nan
    summary = {
        "model": form.model,
        "equation": equation(form, design),
        "target": design.target,
        "years": count,
        "years_left_out": int((~design.used).sum()),
        "level": level,
        "r_squared": 1 - fit.squares / design.total_squares,
        "r_squared_cross_validated": 1 - missed @ missed / design.total_squares,
        "r_squared_without_climate": 1 - effort_only.squares / design.total_squares,
        "r_squared_cpue": _r_squared(fitted, "cpue", "fitted_cpue"),
        "r_squared_catch": _r_squared(fitted, "catch", "fitted_catch"),
        **at_mean.drop(columns=["variable", "value"]).iloc[0].to_dict(),
    }
    jackknife = {"year_left_out": design.annual.years[design.used]}
    weights = {"climate": design.climate_weights, "effort": design.effort_weights}
    tables = {
        "estimates": estimates,
        "fitted": fitted,
        "jackknife": pd.DataFrame(jackknife | dict(zip(estimates["parameter"], left, strict=True))),
        "optima": optima,
        "yields": equilibrium.yields(),
        "lags": pd.DataFrame.from_dict(weights, "index").T.fillna(0.0).reset_index(names="lag"),
        "left_out": checks.left_out(design),
    }
    notes = [*design.annual.notes, *dict.fromkeys(checks.data_notes(form, design))]
    return summary, tables, notes + checks.fit_notes(form, fit, optima)


def _jackknife(fit: Regression) -> list[Regression]:
    """The fit again without each year in turn."""
    others = 1 - np.eye(len(fit.used))[fit.used, :, None]
    cases = [fit.case._replace(weight=fit.case.weight * kept) for kept in others]
    return regress(FAMILY, [Task(case, fit.values[None], fit.free) for case in cases])


def _fitted_table(
    design: ProductionDesign, fitted: np.ndarray, validated: np.ndarray
) -> pd.DataFrame:
    annual = design.annual
    columns = {"year": annual.years, "used": design.used, "effort": annual.effort}
    table = pd.DataFrame(columns | {"cpue": annual.cpue, "catch": annual.catch})[design.kept]
    for name, cpue in (("fitted", fitted), ("cross_validated", validated)):
        table[f"{name}_cpue"] = design.cpue_unit * cpue
        table[f"{name}_catch"] = design.cpue_unit * cpue * table["effort"]
    return table.reset_index(drop=True)


def _r_squared(table: pd.DataFrame, observed: str, fitted: str) -> float:
    rows = table[table["used"]].dropna(subset=[observed, fitted])
    total = ((rows[observed] - rows[observed].mean()) ** 2).sum()
    return float(1 - ((rows[observed] - rows[fitted]) ** 2).sum() / total) if total else np.nan


def _dynamic_notes(dynamic: Dynamic, design: ProductionDesign) -> Iterator[str]:
    first, annual = dynamic.series["year"].min(), design.annual
    yield (
        "The dynamic fit has logistic growth, whatever the model, and is fitted to catch per "
        f"effort. It starts at equilibrium with the effort and climate of {first}."
    )
    if len(early := annual.years[(annual.years < first) & (annual.effort > 0)]):
        cause = f"effort or climate is missing in {first - 1}"
        yield f"The dynamic fit leaves out the effort of {listed(early, 4)}, since {cause}."
    if bound := " and ".join(dynamic.estimates["parameter"][dynamic.estimates["at_bound"] != ""]):
        meaning = "the data do not settle the size of the stock and the speed of its response"
        yield f"In the dynamic fit, {bound} ran to a bound: {meaning}."
