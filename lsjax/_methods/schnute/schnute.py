"""Amar and Guennoun's procedure: estimate, test, check, rank, forecast."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lsjax._inference.levels import too_few
from lsjax._methods.schnute import family, plots
from lsjax._methods.schnute.design import SchnuteDesign
from lsjax._methods.schnute.family import FAMILY, FORMS
from lsjax._methods.schnute.verdict import Candidate, Ranges, biological_ranges, forecast
from lsjax._methods.yearly_fits.annual import Annual, read_annual, too_few_years
from lsjax._methods.yearly_fits.regression import Task, draw_starts, regress
from lsjax._report.result import Result, check_output, saved
from lsjax._support.files import PathLike
from lsjax._support.mistakes import (
    as_list,
    input_error,
    is_number,
    listed,
    require_choice,
    require_count,
    require_level,
)
from lsjax._tables.read import read_table
from lsjax._tables.source import TableSource

_ERRORS = ("additive", "multiplicative")
_SPARE_YEARS = 3


def schnute(
    data: TableSource,
    *,
    year: str | None = None,
    catch: str | None = None,
    effort: str | None = None,
    cpue: str | None = None,
    forms: str | int | Sequence[str | int] | None = None,
    error: str = "both",
    recruitment_age: int = 2,
    ranges: Ranges | None = None,
    horizon: int = 3,
    future_effort: float | Sequence[float] | None = None,
    level: float = 0.95,
    replicates: int = 2000,
    starts: int = 32,
    seed: int = 0,
    out: PathLike | None = None,
) -> Result:
    """Select among Schnute's eight catch equations, after Amar and Guennoun (2010).

    Each form is fitted, tested and checked against biological ranges. Of those that pass, the
    one with the lowest AICc is selected and gives the forecast.

    Args:
        data: one row a year, with the catch and, for forms 111 to 134, effort or cpue.
        year: the column of years. Default: `year`.
        catch: the column of catches, in weight. Default: `catch`, or else effort × cpue.
        effort: the column of efforts. Default: `effort`, or else catch / cpue.
        cpue: the column of catch per effort. Default: `cpue`.
        forms: some of 111, 114, 131, 134, 211, 214, 231 and 234. Default: all that the data allow.
        error: `additive`, `multiplicative` or `both`.
        recruitment_age: the years from spawning to recruitment.
        ranges: the lowest and highest credible value of parameters, by name.
        horizon: the years to forecast.
        future_effort: one effort for all those years, or one for each. Default: the last one.
        level: the coverage of the intervals. Tests are at 1 − level.
        replicates: simulated futures behind the forecast's interval.
        starts: of the search, for each form and error.
        seed: of the starts and the forecast.
        out: a folder for the tables, plots and report.

    Returns:
        The tables `ranking`, `rejections` (each failed test, with its reason), `estimates`,
        `fitted`, `forecast` and `left_out`. The summary names the `form` and `error` that were
        selected: None if all are rejected. The forecast is then empty, unless `forms` names one.
    """
    check_output(out, "schnute")
    require_choice("error", error, (*_ERRORS, "both"))
    require_count("recruitment_age", recruitment_age, most=50)
    require_count("horizon", horizon, most=100)
    require_count("replicates", replicates, least=20, most=100_000)
    require_count("starts", starts, most=10_000)
    require_count("seed", seed, least=0)
    require_level(level)
    credible, errors = biological_ranges(ranges), _ERRORS if error == "both" else (error,)
    named = {"year": year, "catch": catch, "effort": effort, "cpue": cpue}
    annual = read_annual(read_table(data), named)
    design, notes = _design(annual, forms, int(recruitment_age), errors)
    efforts = _future_efforts(design, future_effort, horizon)

    pairs = [(form, own) for form in design.forms for own in errors]
    tasks = [_task(design, form, own, starts, seed) for form, own in pairs]
    candidates = [
        Candidate(*pair, fit, design, credible, level)
        for pair, fit in zip(pairs, regress(FAMILY, tasks), strict=True)
    ]
    candidates.sort(key=lambda own: (bool(own.rejections), own.statistics["aicc"]))
    first, tables = candidates[0], _tables(candidates)
    accepted = not first.rejections
    future = pd.DataFrame(columns=["year", "effort", "catch", "low", "high"])
    insisted = forms is not None and len(design.forms) == 1 and first.fit.root is not None
    if accepted or insisted:
        future = forecast(first, efforts, replicates, seed)
        notes += too_few(replicates, level, "The forecast's band is too narrow.")
    tables |= {"forecast": future, "left_out": design.left_out()}
    summary = {
        "form": first.form if accepted else None,
        "error": first.error if accepted else None,
        "parameters": dict(first.estimates[["parameter", "estimate"]].values) if accepted else {},
        "accepted": int(tables["ranking"]["accepted"].sum()),
        "years": len(design.years),
        "years_left_out": len(tables["left_out"]),
        "recruitment_age": recruitment_age,
        "level": level,
    }
    figures = {
        "fitted": partial(plots.fitted, tables["fitted"], tables["ranking"]),
        "residuals": partial(plots.residuals, tables["fitted"], first.form, first.error, accepted),
    }
    if future["catch"].notna().any():
        history = pd.Series(annual.catch, annual.years)
        figures["forecast"] = partial(plots.forecast, history, future, first.form, level)
    title, shown = "Selection among Schnute's catch equations", ["ranking", "forecast"]
    notes = [*annual.notes, *notes, *_notes(first, tables)]
    return saved(Result("schnute", title, summary, tables, shown, figures, notes), out)


def _task(design: SchnuteDesign, form: str, error: str, starts: int, seed: int) -> Task:
    free = family.free(form)
    drawn = draw_starts(FAMILY.space, family.start(form), free, starts, seed)
    return Task(design.case(form, error), drawn, free)


def _design(
    annual: Annual, asked: Any, age: int, errors: Sequence[str]
) -> tuple[SchnuteDesign, list[str]]:
    """The forms that can be fitted, and a note on those that cannot."""
    forms = list(FORMS if asked is None else dict.fromkeys(map(str, as_list(asked))))
    for form in forms or [""]:
        require_choice("forms", form, FORMS)
    notes = []
    if not (annual.effort > 0).any() and any(family.parts(form)[0] for form in forms):
        if asked is not None:
            advice = "Name its column with --effort, or choose among 211, 214, 231 and 234."
            raise input_error("there is no effort", "forms", advice, annual.file)
        forms = [form for form in forms if not family.parts(form)[0]]
        notes.append("There is no effort, so forms 111 to 134 were not fitted.")
    while True:
        design = SchnuteDesign(annual, forms, age)
        largest = max(forms, key=lambda form: family.free(form).sum())
        if len(design.years) >= (needed := int(family.free(largest).sum()) + _SPARE_YEARS):
            break
        if len(forms) == 1:
            advice = "The first years, and those after a gap, only start the equations."
            raise too_few_years(annual, len(design.years), needed, advice)
        forms = [form for form in forms if form != largest]
        notes.append(f"Form {largest} was not fitted: it needs {needed} usable years.")
    if np.ptp(design.catch) == 0:
        raise input_error("the catch is the same in every year", file=annual.file)
    if "multiplicative" in errors and (zero := design.catch == 0).any():
        cause = f"the catch is 0 in {listed(design.years[zero])}, and 0 has no logarithm"
        raise input_error(cause, "", "Use --error additive.", annual.file)
    return design, notes


def _future_efforts(design: SchnuteDesign, given: Any, horizon: int) -> np.ndarray:
    if given is None:
        return np.full(horizon, design.effort[np.isfinite(design.effort)][-1])
    efforts = as_list(given)
    are_usable = all(is_number(x) and 0 < float(x) < 1e100 for x in efforts)
    if len(efforts) not in (1, horizon) or not are_usable:
        cause = f"must be one number above 0, or one for each of the {horizon} years of the horizon"
        raise input_error(cause, "future_effort")
    return np.resize(np.array(efforts, float), horizon)


def _tables(candidates: list[Candidate]) -> dict[str, pd.DataFrame]:
    ranking, rejections, estimates, fitted = [], [], [], []
    for own in candidates:
        key, design = {"form": own.form, "error": own.error}, own.design
        reasons = "; ".join(reason for _, reason in own.rejections)
        verdict = reasons and f"Form {own.form} with {own.error} error is rejected: {reasons}."
        ranking.append({**key, "accepted": not reasons, **own.statistics, "reason": verdict})
        rejections += [(own.form, own.error, *failure) for failure in own.rejections]
        estimates.append(pd.DataFrame({**key, **own.estimates}))
        unit = design.units[0]
        columns = {"year": design.years, "catch": design.catch, "fitted": own.fit.fitted * unit}
        residual = own.fit.residuals * (unit if own.error == "additive" else 1)
        fitted.append(pd.DataFrame({**key, **columns, "residual": residual}))
    return {
        "ranking": pd.DataFrame(ranking),
        "rejections": pd.DataFrame(rejections, columns=["form", "error", "test", "reason"]),
        "estimates": pd.concat(estimates, ignore_index=True),
        "fitted": pd.concat(fitted, ignore_index=True),
    }


def _notes(first: Candidate, tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    for reason, rows in tables["left_out"].groupby("reason", sort=False):
        yield f"Not fitted ({reason}): {listed(rows['year'])}."
    yield "Forms are ranked by AICc, since Amar and Guennoun do not define their AIC_R²."
    best = tables["ranking"].loc[tables["ranking"]["aicc"].idxmin()]
    if first.rejections:
        outcome = "so there is no forecast. To forecast with one all the same, ask for it alone"
        if len(tables["forecast"]):
            outcome = "so treat the forecast with caution"
        yield f"Every form that was fitted is rejected, {outcome}."
        return
    if (lead := first.statistics["aicc"] - best["aicc"]) > 2:
        yield (
            f"Form {best['form']} with {best['error']} error is rejected, but its AICc is lower by "
            f"{lead:.1f}: the selected form misses something that is in the data."
        )
    if not family.parts(first.form)[0]:
        yield (
            "The selected form has constant mortality: its forecast ignores effort, and it says "
            "nothing of the size of the stock."
        )
    if tables["forecast"]["catch"].isna().any():
        yield "The forecast is empty where it depends on a year without catch or effort."
