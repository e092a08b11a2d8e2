"""How the stocks of a fit stand, and how its catches add up.

An interval is exp(log estimate ± t · standard error). The error comes from the Jacobian of the
fit, deviations included: see `linear`. It is then stretched to hold the estimates of any `rivals`.
"""

import math

import numpy as np
import pandas as pd

from lsjax._fitting.jacobian import at_values, derived_labels, derived_values
from lsjax._inference import rivals
from lsjax._inference.solution import Solution
from lsjax._support.mistakes import InputError, listed

QUANTITIES = ("biomass", "depletion", "b_over_bmsy", "f_over_fmsy", "msy")
LEVEL = 0.95
WIDEST_SPAN = 10
"""The factor between an interval's ends, past which SPiCT's guidelines reject an estimate."""

_WIDEST = math.log(1000)


def stock_status(solution: Solution, always: bool = False) -> tuple[pd.DataFrame, list[str]]:
    """A row for each stock and year, and notes on the intervals. A large fit by squares only has
    intervals if they are `always` wanted."""
    problem, notes = solution.problem, []
    value, half_width = None, np.array(np.nan)
    count, series = len(problem.names), len(problem.spec.structure.series)
    size = count * (len(problem.data.points) + (2 + series) * count)
    if size > problem.conventions.most_cells_in_report and not always:
        notes.append("This fit is too large for intervals in its report: run `lsjax identify`.")
    else:
        try:
            linear = solution.linear
        except InputError as error:
            notes.append(f"The stocks have no intervals: {error.problems[0].cause}.")
        else:
            value, spread = linear.derived, linear.derived_spread
            half_width = spread.half_width(LEVEL)
            half_width = np.where(spread.flat | ~(half_width < _WIDEST), np.nan, half_width)
    if value is None:
        value = at_values(problem, solution.values[None]).derived[:, 0]
    factor = np.exp(np.where(value == 0, 0, half_width))
    low, high = value / factor, value * factor
    if names := rivals.in_intervals(solution):
        if (rows := rivals.refitted(solution, names, None)) is None:
            notes.append(
                "The intervals leave out the rival priors. `lsjax fit` or `lsjax diagnose` refits "
                "them."
            )
        for own in () if rows is None else rows.loc[rivals.is_plausible(solution, rows), "derived"]:
            own = np.where(np.isfinite(own) & (own > 0), own, value)
            low, high = np.minimum(low, own), np.maximum(high, own)
    long = derived_labels(problem).assign(value=value, low=low, high=high)
    long = long.set_index(["quantity", "stock", "year"]).sort_index()
    parts = {"value": "", "low": "_low", "high": "_high"}
    columns = {name + end: long.loc[name, x] for name in QUANTITIES for x, end in parts.items()}
    table = pd.DataFrame(columns).loc[list(problem.spec.structure.stocks)].reset_index()
    lacking = table.loc[table.isna().any(axis=1), "stock"].unique()
    if len(lacking) and not notes:
        notes.append(
            f"Some intervals are empty for {listed(lacking)}: the data do not bound them, or are "
            "too few to estimate their own errors."
        )
    exact = [
        k
        for k in problem.spec.structure.stocks
        if f"stocks.{k}.deviations" not in problem.spec.quantities
    ]
    if exact and table["depletion_low"].notna().any():
        notes.append(
            f"Intervals take {listed(exact)} to follow the equation exactly. Real stocks do not, "
            'so they are too narrow: give a stock `deviations`, with criterion = "deviance".'
        )
    return table, notes


def rivals_beyond(solution: Solution, members: np.ndarray) -> list[str]:
    """A note, if a rival that the data allow has a last B/Bmsy outside that of all these fits."""
    names = rivals.in_intervals(solution)
    if (rows := rivals.refitted(solution, names, None) if names else None) is None:
        return []
    last = derived_labels(solution.problem).query(
        "quantity == 'b_over_bmsy' and year == year.max()"
    )
    spread, found = derived_values(solution.problem, members)[last.index], []
    for row in rows[rivals.is_plausible(solution, rows)].to_dict("records"):
        own = row["derived"][last.index]
        is_beyond = (own < np.nanmin(spread, 1)) | (own > np.nanmax(spread, 1))
        pairs = zip(last["stock"][is_beyond], own[is_beyond], strict=True)
        found += [f"{stock} at {value:.2f} ({row['rival']})" for stock, value in pairs]
    note = f"These bands do not reach the last B/Bmsy under rival priors: {listed(found, 4)}."
    return [f"{note} `lsjax diagnose` shows them."] if found else []


def undetermined(solution: Solution, status: pd.DataFrame) -> pd.DataFrame:
    """Marks the estimates of which the data say too little for a point to be quoted: those without
    an interval, or with one wider than a factor of 10. None is marked if no interval was sought."""
    return pd.DataFrame(
        {
            name: solution.is_linearised
            & ~(status[f"{name}_high"] <= WIDEST_SPAN * status[f"{name}_low"])
            for name in QUANTITIES
        }
    )


def catch_account(solution: Solution) -> pd.DataFrame:
    """By stock: the `observed` catch of the model's fleets and the `fitted` catch that they would
    take in the same steps, all that was `removed`, and what the stock could not supply."""
    spec, outcome, table = solution.problem.spec, solution.outcome, solution.observations.table
    names, first = spec.structure, spec.clock.burn_in_years
    landing = pd.MultiIndex.from_tuples(names.landings, names=["stratum", "stock"]).get_indexer(
        pd.MultiIndex.from_frame(table[["stratum", "stock"]])
    )
    of_fleets = (landing >= 0) & table["catch"].notna() & ~table["stratum"].isin(spec.indices)
    of_fleets &= table["effort"].notna()
    steps = np.asarray(outcome.landing_catch)[..., 0]
    catch = np.concatenate([steps.sum(1, keepdims=True), steps], axis=1)
    rows = table[of_fleets]
    fitted = catch[rows["year"] - spec.clock.years[0], rows["period"], landing[of_fleets]]
    sums = rows.assign(fitted=fitted).groupby("stock")[["catch", "fitted"]].sum()
    sums = sums.reindex(list(names.stocks)).rename(columns={"catch": "observed"})
    return sums.assign(
        ratio=sums["fitted"] / sums["observed"].where(sums["observed"] > 0),
        removed=np.sum((outcome.stock_catch + outcome.outside_catch)[first:], axis=(0, 1, 3)),
        not_supplied=np.sum(outcome.shortfall[first:], axis=(0, 1, 3)),
    ).reset_index()
