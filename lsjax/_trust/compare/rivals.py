"""The forecasts of rival fits, and where they part."""

import numpy as np
import pandas as pd

from lsjax._inference.solution import Solution
from lsjax._model import edit, hand_over
from lsjax._model.arrays import build_simulator
from lsjax._model.runs import run
from lsjax._support.mistakes import input_error

_OPTIMA = 16
_NEGLIGIBLE = 0.05


def forecast(solution: Solution, scenario: edit.ScenarioSource | None, until: int) -> pd.DataFrame:
    """Each year's outputs from the best values, with their range over equally good starts."""
    spec = hand_over.with_scenario(solution.spec, scenario)
    spec = edit.until(spec, max(until, spec.clock.end))
    # A scenario's event replaces a fitted one of the same name.
    best = solution.problem.by_path(solution.values).items()
    paths = [path for path, x in best if path in spec.numbers and spec.numbers[path].value == x]
    good = solution.equally_good[:, [solution.problem.places[path] for path in paths]]
    spread = np.linspace(0, len(good) - 1, _OPTIMA).round().astype(int)
    outcome, names = run(build_simulator(spec, paths), good[spread]), spec.structure
    parts = {
        "biomass": (names.stocks, outcome.biomass.mean(1)),
        "catch": (names.stocks, (outcome.stock_catch + outcome.outside_catch).sum(1)),
        "effort": (names.strata, outcome.stratum_effort.sum(1)),
    }
    outputs = [f"{kind}.{name}" for kind, (own, _) in parts.items() for name in own]
    values = np.concatenate([array for _, array in parts.values()], axis=1).reshape(-1, _OPTIMA)
    if not np.isfinite(values).all():
        advice = "Check the scenario's amounts, or end it earlier."
        raise input_error("the forecast overflowed", "", advice, spec.source.name)
    index = pd.MultiIndex.from_product([spec.clock.years, outputs], names=["year", "output"])
    table = pd.DataFrame(
        {"value": values[:, 0], "low": values.min(1), "high": values.max(1)}, index
    )
    return table.reset_index().query(f"{spec.clock.start} <= year <= {until}")


def parting(forecasts: pd.DataFrame, last_observed: int, threshold: float) -> pd.DataFrame:
    """For each output that every rival has, the gap between the highest and the lowest, as a
    share of the highest. Values near 0 are measured against the output's usual size instead."""
    rows, rivals = [], forecasts["fit"].nunique()
    for output, own in forecasts.groupby("output", sort=False):
        if own["fit"].nunique() < rivals:
            continue
        years = own.groupby("year").filter(lambda x: len(x) == rivals).groupby("year")
        high, low = years["value"].max(), years["value"].min()
        gap = ((high - low) / np.maximum(high, _NEGLIGIBLE * high.max())).fillna(0)
        ahead = gap[gap.index > last_observed]
        apart = ahead.index[ahead > threshold]
        clear = years["low"].max() > years["high"].min()
        rows.append(
            {
                "output": output,
                "gap_in_data": gap[gap.index <= last_observed].mean(),
                "largest_gap": ahead.max(),
                "parts_in": apart[0] if len(apart) else None,
                "beyond_optima": bool(clear[apart].any()),
            }
        )
    columns = ["output", "gap_in_data", "largest_gap", "parts_in", "beyond_optima"]
    table = pd.DataFrame(rows, columns=columns).astype({"parts_in": "Int64"})
    return table.sort_values("largest_gap", ascending=False, kind="stable", ignore_index=True)
