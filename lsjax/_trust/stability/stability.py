"""Does the fishery return to an equilibrium after a disturbance? (Section 3.2 of the thesis.)"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from lsjax._engine.runtime import computing
from lsjax._engine.step import Outcome
from lsjax._fitting.known_catch import ready_to_run
from lsjax._inference.solution import FitSource, as_solution, is_fit, store_analysis
from lsjax._model.caveats import caveats
from lsjax._model.model import ModelSource, as_spec
from lsjax._model.spec import Spec
from lsjax._model.state_vector import States, require_small
from lsjax._report.result import Result, check_output, saved
from lsjax._support.files import PathLike
from lsjax._support.mistakes import input_error, listed, require_count
from lsjax._tables.write import grid_table
from lsjax._trust.stability import equilibrium, plots
from lsjax._trust.stability.equilibrium import DISTURBANCES, EXTINCT, Held, find_equilibrium

_YEARS_SHOWN = 40
_NEUTRAL = 1e-6
_FORGOTTEN = 1e-9
_SETTLED = 1e-3
_MEANINGS = {
    "unknown": "No equilibrium was found, so there are no eigenvalues. {} years did not settle, "
    "and Newton's method did not converge: a stock may keep crossing its inaccessible share, or "
    "fishers may switch all at once. See the long run's range.",
    "unstable": "Disturbances grow, so the fishery swings by itself and a forecast's timing means "
    "little. A high sensitivity with little inertia is the usual cause.",
    "neutral": "Some disturbance neither grows nor fades: the end depends on the start.",
    "stable": "Small disturbances fade, but the model's own run is not there after {} years: it "
    "is very slow, or it keeps to a wider cycle.",
}


def stability(
    model: "ModelSource | FitSource", *, year: int | None = None, out: PathLike | None = None
) -> Result:
    """The fixed point or annual cycle of a model, and whether disturbances of it die out.

    Args:
        model: a model, its file, a fit or a campaign's folder.
        year: the year whose conditions repeat for ever. By default the model's last.
        out: a folder for the tables and plots.

    Returns:
        `equilibrium` ("fixed point", "annual cycle" or "not found"), `verdict` ("stable",
        "neutral", "unstable" or "unknown"), `yearly_modulus` (what a year multiplies the most
        persistent disturbance by), its `half_life_years` and `oscillation_years`, whether a long
        run `settles` there, and the `extinct` stocks. The tables are `stocks`, `biomass` and
        `tactics` at the equilibrium, `eigenvalues`, and `paths` from disturbed states.
    """
    check_output(out, "stability")
    solution = as_solution(model) if is_fit(model) else None  # type: ignore[arg-type]
    spec, notes = (solution.spec, []) if solution else ready_to_run(as_spec(model))
    year = spec.clock.end if year is None else year
    require_count("year", year, spec.clock.start, spec.clock.end)
    require_small(States(spec.layout).size, spec)
    with computing():
        result = _analyse(spec, int(year))
    result.notes += [*notes, *caveats(spec)]
    return store_analysis(solution, result, out) if solution else saved(result, out)


def _analyse(spec: Spec, year: int) -> Result:
    held = Held.build(spec, year)
    ends, biomass, outcome = held.long_run(_YEARS_SHOWN)
    if not np.isfinite(ends).all():
        advice = "Check the units of its largest numbers."
        raise input_error("the simulation overflowed", "", advice, spec.source.name)
    point = find_equilibrium(held, ends)
    late = biomass[-100:, ..., 0].reshape(-1, spec.layout.stocks)
    stocks = pd.DataFrame({"stock": spec.structure.stocks})
    summary: dict[str, Any] = {"year": year, "equilibrium": "not found", "verdict": "unknown"}
    summary |= dict.fromkeys(["yearly_modulus", "half_life_years", "oscillation_years"])
    summary |= {"settles": False, "states": held.states.size}
    tables, more_plots = {"paths": _paths(spec, held, outcome)}, {}
    if point is not None:
        cycle = Outcome(*(x[: held.steps] for x in jax.device_get(held.year(point[:, None])[1])))
        tables |= _cycle_tables(spec, cycle, held.steps)
        tables["eigenvalues"] = eigenvalues = _eigenvalues(held, point)
        stocks["biomass"] = np.asarray(cycle.biomass)[..., 0].mean(0)
        stocks["share_of_capacity"] = stocks["biomass"] / held.capacity
        stocks["effort"] = _effort_on_stocks(spec, cycle)[..., 0].mean(0)
        summary |= _leading(eigenvalues.iloc[0])
        summary["equilibrium"] = "annual cycle" if held.is_seasonal else "fixed point"
        summary["settles"] = bool(np.abs((ends[-10:] - point) / held.scales).max() < _SETTLED)
        more_plots["eigenvalues"] = partial(plots.eigenvalues, eigenvalues, held.is_seasonal)
    stocks = stocks.assign(long_run_lowest=late.min(0), long_run_highest=late.max(0))
    left = stocks["biomass" if point is not None else "long_run_highest"]
    summary["extinct"] = stocks.loc[left < EXTINCT * held.capacity, "stock"].tolist()
    drawn = {"phase": partial(plots.phase, tables["paths"], stocks, held.is_seasonal)}
    drawn |= {"paths": partial(plots.paths, tables["paths"], stocks), **more_plots}
    title, tables = f"{spec.name}: stability", {"stocks": stocks, **tables}
    notes = [*_notes(summary), *_other_ends(spec, held, biomass[-100:])]
    return Result("stability", title, summary, tables, ["stocks"], drawn, notes)


def _other_ends(spec: Spec, held: Held, late: np.ndarray) -> list[str]:
    """From the biomass by year, period, stock and disturbance. A cycle has a range."""
    low, high = late.min((0, 1)), late.max((0, 1))
    gaps = np.maximum(low - high[:, :1], low[:, :1] - high) / held.capacity[:, None]
    found = [
        f"{spec.structure.stocks[k]} ends near {high[k, lane]:,.0f} "
        f"from {DISTURBANCES[lane]:g} times its biomass"
        for k, lane in np.argwhere(gaps > 10 * _SETTLED)
    ]
    note = f"Where the fishery settles depends on where it begins: {listed(found, 4)}."
    return [note] if found else []


def _eigenvalues(held: Held, point: np.ndarray) -> pd.DataFrame:
    """Most persistent first. Those that a year wipes out hold only rounding, and are left out."""
    values = np.linalg.eigvals(held.linear(point)[1])
    values = values[np.lexsort((-values.imag, -np.abs(values)))]
    per_year, angle = held.states.layout.periods // held.steps, np.abs(np.angle(values))
    table = pd.DataFrame({"real": values.real, "imaginary": values.imag, "modulus": np.abs(values)})
    with np.errstate(all="ignore"):
        table["yearly_modulus"] = np.abs(values) ** per_year
        table["oscillation_years"] = np.where(angle > 1e-6, 2 * np.pi / angle / per_year, np.nan)
    return table[(table["yearly_modulus"] > _FORGOTTEN) | (table.index == 0)]


def _leading(eigenvalue: pd.Series) -> dict[str, Any]:
    modulus, period = float(eigenvalue["yearly_modulus"]), float(eigenvalue["oscillation_years"])
    verdict = "neutral" if abs(modulus - 1) < _NEUTRAL else "stable" if modulus < 1 else "unstable"
    halves = verdict == "stable" and modulus > _FORGOTTEN
    return {
        "verdict": verdict,
        "yearly_modulus": modulus,
        "half_life_years": math.log(0.5) / math.log(modulus) if halves else None,
        "oscillation_years": period if period > 0 and modulus > _FORGOTTEN else None,
    }


def _cycle_tables(spec: Spec, cycle: Outcome, steps: int) -> dict[str, pd.DataFrame]:
    names, periods = spec.structure, {"period": range(1, steps + 1)}
    by_tactic = {"effort": cycle.tactic_effort, "revenue_per_trip": cycle.revenue_per_trip}
    first = {name: x[..., 0] for name, x in by_tactic.items()}
    return {
        "biomass": grid_table(periods | {"stock": names.stocks}, biomass=cycle.biomass[..., 0]),
        "tactics": grid_table(periods | {"tactic": names.tactics}, **first),
    }


def _effort_on_stocks(spec: Spec, outcome: Outcome) -> np.ndarray:
    """The trips of the tactics that catch each stock."""
    layout = spec.layout
    catches = np.zeros((layout.stocks, layout.tactics))
    catches[list(layout.pair_stock), list(layout.pair_tactic)] = 1
    return catches @ np.asarray(outcome.tactic_effort)


def _paths(spec: Spec, held: Held, outcome: Outcome) -> pd.DataFrame:
    """Each step of the disturbed runs, or each year's mean if seasons would hide the drift."""
    columns = {"biomass": np.asarray(outcome.biomass), "effort": _effort_on_stocks(spec, outcome)}
    count = _YEARS_SHOWN * spec.layout.periods // held.steps
    elapsed = np.arange(1, count + 1) * held.steps / spec.layout.periods
    levels = {"years": elapsed, "stock": spec.structure.stocks, "disturbance": DISTURBANCES}
    means = {name: x.reshape(count, held.steps, -1).mean(1) for name, x in columns.items()}
    return grid_table(levels, **means)


def _notes(summary: dict[str, Any]) -> Iterator[str]:
    yield (
        f"The conditions of {summary['year']} repeat for ever: trends and series stop there. The "
        "run begins from the present, the state at the end of that year."
    )
    if not (summary["verdict"] == "stable" and summary["settles"]):
        yield _MEANINGS[summary["verdict"]].format(equilibrium.LONG_RUN_YEARS)
    if summary["extinct"]:
        yield f"These conditions empty: {', '.join(summary['extinct'])}."
