"""Section 4.4 of Pech (1998): two structures fit alike, then part when a price doubles.

python experiments/rival_structures.py --out DIR
"""

from typing import Any

import numpy as np
import pandas as pd
from _common import Findings, panels, run

import lsjax

LAST_FITTED, LAST = 14, 29
DOUBLING = {"target": "stocks.s4.price", "from": LAST_FITTED + 1, "multiply": 2.0}
COLD_SEASON = {"seasonal": [0.0, -1.5, 0.0], "link": "logistic"}
MILD_SEASON = {"seasonal": [-0.5, -0.3, 0.0], "link": "logistic"}


def tactic(profile_4: Any = MILD_SEASON, **millionths: float) -> dict[str, Any]:
    catches = {
        stock: {
            "catchability": 1e-6 * value,
            "inaccessible": profile_4 if stock == "s4" else COLD_SEASON,
        }
        for stock, value in millionths.items()
    }
    return {"stratum": "gear", "cost": 20.0, "catches": catches}


def fishery(tactics: dict[str, Any], *also_free: str) -> lsjax.Model:
    fleet = {"units": 100, "trips_per_year": 240, "sensitivity": 0.04, "inertia": 0.3}
    free = ["tactics.*.catches.*.catchability", *also_free]
    return lsjax.load_model(
        {
            "time": {"start": 1, "end": LAST_FITTED, "steps_per_year": 12, "burn_in_years": 5},
            "stocks": {f"s{k}": {"capacity": 1e7, "growth": 2.0, "price": 1} for k in range(1, 6)},
            "tactics": tactics,
            "strategies": {"fleet": fleet | {"tactics": list(tactics)}},
            # Every unit fishes with the one gear, so its effort is a constant and noise.
            "fit": {
                "free": {path: {} for path in free},
                "weights": {"gear.effort": 0},
                "transform": "log1p",
            },
        }
    )


def log_cpue(model: lsjax.Model, noise: float = 0.0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """log(1 + catch per trip) by step and stock, through the doubling; and the observations."""
    scenario = {"events": {"doubling": DOUBLING}}
    rows = lsjax.simulate(model, scenario=scenario, until=LAST, cpue_noise=noise).observations
    table = rows.assign(value=np.log1p(rows["catch"] / rows["effort"]))
    return table.pivot(index=["year", "period"], columns="stock", values="value"), rows


def experiment(quick: bool) -> Findings:
    truth = fishery(
        {
            "t1": tactic(s1=10, s2=4, s3=4, s5=4),
            "t2": tactic(s1=4, s2=10, s3=4, s5=4),
            "t3": tactic(s1=1, s2=1, s4=5),
            "t4": tactic(s1=4, s2=4, s3=7, s5=7),
        }
    )
    rivals = {
        "two tactics": fishery(
            {"mixed": tactic(s1=5, s2=5, s3=5, s5=5), "aimed": tactic(s4=5)}, "tactics.aimed.cost"
        ),
        "one tactic": fishery(
            {"mixed": tactic([0.5] * 12, s1=5, s2=5, s3=5, s4=5, s5=5)},
            "tactics.mixed.catches.s4.inaccessible",
        ),
    }
    observed, data = log_cpue(truth, noise=0.1)
    curves, rows = {"truth": log_cpue(truth)[0]}, []
    for name, model in list(rivals.items())[: 1 if quick else None]:
        kept = data[data["year"] <= LAST_FITTED]
        fit = lsjax.fit(model, kept, starts=2 if quick else 8, rounds=0, batch_size=8)
        curves[name] = log_cpue(model.with_values(fit.parameters))[0]
        rows.append({"model": name, "free": len(model.free), "criterion": fit.criterion})
    rows.append({"model": "truth"})
    for row in rows:
        squares = (curves[row["model"]] - observed) ** 2
        row["error_before"] = np.sqrt(squares.loc[:LAST_FITTED].mean(axis=None))
        row["error_after"] = np.sqrt(squares.loc[LAST_FITTED + 1 :].mean(axis=None))

    figure, axes = panels(1, 2)
    time = 1 + np.arange(len(observed)) / 12
    for axis, stock in zip(axes, ("s4", "s3"), strict=True):
        axis.plot(time, observed[stock].to_numpy(), "k.", label="Synthetic observations")
        for name in list(curves)[1:]:
            axis.plot(time, curves[name][stock].to_numpy(), label=name.capitalize())
        axis.axvline(LAST_FITTED + 1, color="grey", linestyle=":")
        axis.set(title=f"Stock {stock[1]}", xlim=(12, 19), ylabel="log(1 + catch per trip)")
        axis.set_xlabel("Year (the price of stock 4 doubles in year 15)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return {
        "printed": "Both fit comparably. After the doubling only two tactics follow the data.",
        "models": pd.DataFrame(rows),
        "differences": ["The thesis prints the structures, but no parameter and no criterion."],
    }, figure


if __name__ == "__main__":
    run(experiment, __doc__)
