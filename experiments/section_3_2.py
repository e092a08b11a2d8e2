"""The equilibria of the two examples in section 3.2 of Pech (1998), and their stability.

python experiments/section_3_2.py --out DIR
"""

from typing import Any

import pandas as pd
from _common import Findings, panels, run

import lsjax

CAPACITY = 33.333e6
PRINTED_MODULUS = {0.4: 0.88, 0.9: 0.946}


def example_1(initial_share: float) -> lsjax.Model:
    catches = {"fish": {"catchability": 3e-6, "inaccessible": 0.1}}
    fish = {"capacity": CAPACITY, "growth": 0.3, "initial_biomass": initial_share * CAPACITY}
    return lsjax.load_model(
        {
            "time": {"start": 1, "end": 150, "steps_per_year": 12},
            "stocks": {"fish": fish},
            "tactics": {"fishing": {"effort": 2433, "catches": catches}},
        }
    )


def example_2(sensitivity: float, inertia: float) -> lsjax.Model:
    fleet = {"units": 10948.5, "trips_per_year": 12, "tactics": ["fishing", "farming"]}
    return lsjax.load_model(
        {
            "time": {"start": 1, "end": 30, "steps_per_year": 12},
            "rules": {"catch_biomass": "end"},
            "stocks": {"fish": {"capacity": CAPACITY, "growth": 0.4, "price": 1600}},
            "tactics": {
                "fishing": {"catches": {"fish": {"catchability": 2.78e-6}}},
                "farming": {"cost": -65000},
            },
            "strategies": {"fleet": fleet | {"sensitivity": sensitivity, "inertia": inertia}},
        }
    )


def equilibrium(sensitivity: float, inertia: float) -> dict[str, Any]:
    found = lsjax.stability(example_2(sensitivity, inertia))
    return {
        "sensitivity": sensitivity,
        "inertia": inertia,
        "printed_trips": 6658,
        "trips": found.stocks["effort"].item(),
        "printed_biomass": 14.8e6,
        "biomass": found.stocks["biomass"].item(),
        "printed_modulus": PRINTED_MODULUS[inertia],
        "modulus": found.eigenvalues["modulus"].max(),
        "printed_verdict": "stable",
        "verdict": found.verdict,
    }


def experiment(quick: bool) -> Findings:
    figure, axes = panels(1, 3)
    ends = []
    for share in (0.02, 0.1, 0.2, 0.5, 1.0):
        biomass = lsjax.simulate(example_1(share)).biomass["biomass"]
        axes[0].plot(biomass.index[:480] / 12, biomass[:480] / 1e6)
        ends.append(biomass.iloc[-1])
    axes[0].set(title="Example 1, from five biomasses", xlabel="Year", ylabel="Biomass (1,000 t)")

    rows = []
    for axis, sensitivity in zip(axes[1:], (0.0005, 0.005), strict=True):
        for inertia in (0.4,) if quick else PRINTED_MODULUS:
            rows.append(equilibrium(sensitivity, inertia))
            path = lsjax.simulate(example_2(sensitivity, inertia))
            trips = path.tactics.query("tactic == 'fishing'")["effort"]
            axis.plot(path.biomass["biomass"] / 1e6, trips, lw=0.8, label=f"Inertia {inertia}")
        axis.plot(14.8, 6658, "k*", label="Printed fixed point")
        axis.set(title=f"Example 2, sensitivity {sensitivity}", xlim=(13, 17))
        axis.set(xlabel="Biomass (1,000 t)", ylabel="Trips a month")
    axes[1].legend(fontsize=8)
    return {
        "example_1_biomass": {"printed": None, "lowest": min(ends), "highest": max(ends)},
        "example_2": pd.DataFrame(rows),
        "differences": [
            "The printed fixed point needs a sensitivity of 0.0005, not the printed 0.005.",
            "The printed eigenvalues leave the fishers' year of memory out of the state.",
        ],
    }, figure


if __name__ == "__main__":
    run(experiment, __doc__)
