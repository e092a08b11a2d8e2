"""Does a starter recover a fleet's nesting and sensitivity from a closure in its history?

python experiments/nesting.py --out DIR

The fisheries are synthetic, from a simulator in plain NumPy that shares no code with lsjax.
"""

import _common
import numpy as np
import pandas as pd

import lsjax

FISHERIES, YEARS, CLOSED = 30, 16, range(8, 11)
METIERS, STOCKS = ["line", "net", "trap"], ["bream", "mullet"]


def fishery(seed: int) -> tuple[pd.DataFrame, dict[str, float]]:
    """One fleet that makes a fifth of its possible trips, whose lines are closed for three years.
    Prices change each year."""
    random = np.random.default_rng([3, seed])
    nesting, response = random.uniform(0.1, 0.95), random.uniform(0.5, 2)
    growth, capacity, share = random.uniform(0.4, 0.8, 2), np.array([2e4, 3e4]), np.full(2, 0.8)
    catchability = np.array([[2.0, 0.2], [0.4, 1.5], [1.0, 1.0]]) * 4e-5
    sensitivity, appeal = response / 2, np.array([0.6, 0.0, -0.3])
    revenues, rows, outside = [], [], None
    for year in range(YEARS):
        price = np.exp(0.3 * random.standard_normal(2))
        trips = 5000 * np.exp(0.02 * year + 0.02 * random.standard_normal())
        share = share * np.exp(0.05 * random.standard_normal(2))
        for quarter in range(4):
            rate = catchability * share * capacity
            expected = (
                (revenues[-1] + revenues[-4 if year else -1]) / 2 if revenues else rate @ price
            )
            weight = np.exp(sensitivity * expected + appeal)
            outside = outside or 4 * weight.sum() ** (1 - nesting)
            weight[0] *= year not in CLOSED
            pull = weight.sum() ** (1 - nesting)
            effort = trips * pull / (pull + outside) * weight / weight.sum()
            catch = effort[:, None] * rate * np.exp(0.1 * random.standard_normal(rate.shape))
            share = share + growth * share * (1 - share) / 4 - catch.sum(0) / capacity
            revenues.append(rate @ price)
            seen = effort * np.exp(0.05 * random.standard_normal(3))
            rows += [
                (
                    2000 + year,
                    quarter + 1,
                    metier,
                    stock,
                    seen[j],
                    catch[j, k],
                    catch[j, k] * price[k],
                )
                for j, metier in enumerate(METIERS)
                for k, stock in enumerate(STOCKS)
            ]
    columns = ["year", "quarter", "gear", "stock", "effort", "catch", "value"]
    return pd.DataFrame(rows, columns=columns), {"nesting": nesting, "sensitivity": sensitivity}


def recovered(seed: int, quick: bool) -> pd.DataFrame:
    table, truth = fishery(seed)
    fit = lsjax.fit(lsjax.init(table).model, table, starts=1 if quick else 2, rounds=0)
    estimates = lsjax.identify(fit).estimates.set_index("path")
    rows = estimates.loc[[f"strategies.fleet.{name}" for name in truth], ["value", "low", "high"]]
    return rows.assign(quantity=list(truth), truth=list(truth.values()), seed=seed)


def experiment(quick: bool) -> _common.Findings:
    rows = pd.concat([recovered(seed, quick) for seed in range(1 if quick else FISHERIES)])
    rows["error"] = (rows["value"] - rows["truth"]).abs()
    rows["held"], rows["width"] = rows.eval("low <= truth <= high"), rows.eval("high - low")
    summary = rows.groupby("quantity", as_index=False).agg(
        coverage=("held", "mean"),
        median_error=("error", "median"),
        median_width=("width", "median"),
    )
    figure, each = _common.panels(1, 2)
    for axes, (name, own) in zip(each, rows.groupby("quantity"), strict=True):
        axes.vlines(own["truth"], own["low"], own["high"], color="grey")
        axes.plot(own["truth"], own["value"], "o")
        axes.axline((0.5, 0.5), slope=1, color="black", linewidth=0.5)
        axes.set(xlabel=f"True {name}", ylabel="Estimate")
    return {"recovery": summary, "fits": rows}, figure


if __name__ == "__main__":
    _common.run(experiment, __doc__)
