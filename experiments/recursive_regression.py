"""Table 3.4's recursive regression and figure 3.5's Kalman filter (Pech 1998), on synthetic data.

python experiments/recursive_regression.py --out DIR
"""

from typing import Any

import numpy as np
import pandas as pd
from _common import Findings, panels, run
from scipy import stats

import lsjax

CAPACITY, GROWTH, TRIPS, STEPS = 33.333e6, 0.05, 1520.83, 240
CATCHABILITY, INACCESSIBLE = np.array([3e-5, 2e-5]), np.array([0.6, 0.7])
CPUE_NOISE, BIOMASS_NOISE = 20.0, 2500.0  # kg; the thesis prints neither, nor the series' length
TABLE = pd.DataFrame(
    [
        ("r + 1", 1 + GROWTH, 1.048679),
        ("-r/K", -GROWTH / CAPACITY, -1.46665e-9),
        ("-N1", -TRIPS, -1524.46),
        ("-N2", -TRIPS, -1531.568),
        ("q1", CATCHABILITY[0], 3.048908e-5),
        ("-q1 alpha1 K", -CATCHABILITY[0] * INACCESSIBLE[0] * CAPACITY, -608.6042),
        ("q2", CATCHABILITY[1], 1.956119e-5),
        ("-q2 alpha2 K", -CATCHABILITY[1] * INACCESSIBLE[1] * CAPACITY, -455.1758),
    ],
    columns=["coefficient", "true", "printed"],
)


def least_squares(columns: list[np.ndarray], response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each coefficient with the half-width of its 95% interval, and the fitted values."""
    design = np.column_stack(columns)
    scale = np.linalg.norm(design, axis=0)  # B² is 1e13 times a catch per trip
    solver = np.linalg.pinv(design / scale) / scale[:, None]
    estimate, freedom = solver @ response, len(response) - len(columns)
    spread = np.linalg.norm(response - design @ estimate) / np.sqrt(freedom)
    half_width = stats.t.ppf(0.975, freedom) * spread * np.linalg.norm(solver, axis=1)
    return np.column_stack([estimate, half_width]), design @ estimate


def regression(seed: int) -> np.ndarray:
    """Simulate equation 3.14, then regress biomass on its past and catch per trip on that fit."""
    random = np.random.default_rng(seed)
    biomass, cpue = np.full(STEPS + 1, CAPACITY), random.normal(0, CPUE_NOISE, (STEPS + 1, 2))
    for step in range(STEPS + 1):
        now = biomass[step]
        cpue[step] += CATCHABILITY * (now - INACCESSIBLE * CAPACITY)
        change = GROWTH * now * (1 - now / CAPACITY) - TRIPS * cpue[step].sum()
        biomass[step + 1 :] = now + change + random.normal(0, BIOMASS_NOISE)
    first, fitted = least_squares([biomass[:-1], biomass[:-1] ** 2, *cpue[:-1].T], biomass[1:])
    others = [least_squares([fitted, np.ones(STEPS)], series)[0] for series in cpue[1:].T]
    return np.vstack([first, *others])


def tracked_fall() -> lsjax.Result:
    """The filter is not told that the second tactic's main catchability falls in year 8."""

    def tactic(name: str, on_a: float, on_b: float) -> dict[str, Any]:
        catches = {"a": {"catchability": on_a}, "b": {"catchability": on_b}}
        return {"stratum": name, "catches": catches}

    stock = {"capacity": CAPACITY, "growth": 0.6, "price": 1.0}
    fleet = {"units": 200, "trips_per_year": 200, "sensitivity": 0.01, "inertia": 0.5}
    model = lsjax.load_model(
        {
            "time": {"start": 1, "end": 15, "steps_per_year": 12},
            "stocks": {"a": stock, "b": stock},
            "tactics": {"one": tactic("one", 5e-6, 1e-6), "two": tactic("two", 2e-6, 4e-6)},
            "strategies": {"fleet": fleet | {"tactics": ["one", "two"]}},
        }
    )
    fall = {"target": "tactics.two.catches.b.catchability", "from": 8, "multiply": 1 / 2.5}
    truth = model.with_scenario({"events": {"fall": fall}})
    return lsjax.track(model, lsjax.simulate(truth, effort_noise=0.1, cpue_noise=0.1).observations)


def experiment(quick: bool) -> Findings:
    runs = np.array([regression(seed) for seed in range(20 if quick else 1000)])
    estimates, half_widths = runs[..., 0], runs[..., 1]
    covered = np.abs(estimates - TABLE["true"].to_numpy()) <= half_widths
    table = TABLE.assign(ours=estimates[0], half_width=half_widths[0], coverage=covered.mean(0))

    tracked = tracked_fall()
    figure, (axis,) = panels(1, 1)
    for path, track in tracked.tracks.groupby("path"):
        time = track["year"] + track["period"] / 12
        axis.plot(time, track["estimate"], label=path)
        axis.fill_between(time, track["low"], track["high"], alpha=0.2)
    axis.plot([1, 8, 8, 16], [4e-6, 4e-6, 1.6e-6, 1.6e-6], "k:", label="True fall")
    axis.set(title="Tracked catchabilities, with 95% bands", xlabel="Year", ylabel="Catchability")
    axis.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return {
        "table_3_4": table,
        "replicates": len(runs),
        "printed_ratio": 1 / 2.5,
        "changes": tracked.changes[["path", "drifts", "year", "period", "ratio"]],
        "differences": ["The noise and the filter's model are assumed, so the digits differ."],
    }, figure


if __name__ == "__main__":
    run(experiment, __doc__)
