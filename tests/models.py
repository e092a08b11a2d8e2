"""Small models for the tests, as the contents of a model file."""

from pathlib import Path

import numpy as np
import pandas as pd

import lsjax

EXAMPLES = Path(lsjax.__file__).parent / "_examples"


def lagoon(**sections):
    """Two stocks and two gears, with a season and a growing fleet."""
    season = {"seasonal": [-1.0, 0.8, 0.3], "link": "logistic"}
    return {
        "format": 1,
        "name": "Lagoon",
        "time": {"start": 2001, "end": 2008, "steps_per_year": 4, "burn_in_years": 1},
        "stocks": {
            "mullet": {"capacity": 2e6, "growth": 0.9, "price": 3.0},
            "shrimp": {"capacity": 5e5, "growth": 1.6, "price": 9.0},
        },
        "tactics": {
            "net": {
                "stratum": "nets",
                "cost": 30.0,
                "catches": {"mullet": {"catchability": 4e-5, "inaccessible": season}},
            },
            "trap": {
                "stratum": "traps",
                "cost": 20.0,
                "catches": {
                    "mullet": {"catchability": 5e-6},
                    "shrimp": {"catchability": 6e-5, "inaccessible": 0.1},
                },
            },
            "farm": {"cost": -60.0},
        },
        "strategies": {
            "village": {
                "units": {
                    "logistic": {"before": 60.0, "after": 260.0, "midpoint": 2004.0, "rate": 1.0}
                },
                "trips_per_year": 200.0,
                "inertia": 0.4,
                "sensitivity": 0.01,
                "tactics": ["net", "trap", "farm"],
            }
        },
        "fit": {"free": {"stocks.*.growth": {}, "tactics.*.catches.*.catchability": {}}},
        **sections,
    }


def random_model(seed, folder):
    """Between them, seeds 0 to 5 use every rule, form of curve and kind of event."""
    random, periods = np.random.default_rng(seed), (4, 1, 3)[seed % 3]
    years, own = np.indices((5, periods)).reshape(2, -1)
    covariate = {"year": years + 2000, "period": own + 1, "v": random.uniform(1, 2, len(own))}
    pd.DataFrame(covariate).to_csv(folder / "covariate.csv", index=False)
    v = {"series": str(folder / "covariate.csv"), "column": "v"}
    turn = iter(range(3 * seed, 10_000))

    def curve(size):
        a, b = size * random.uniform(0.7, 1.3, 2)
        trend = {
            "before": a,
            "after": b,
            "midpoint": 2002.3,
            "rate": 1.5,
            "square": 0.1,
            "cubic": 0.02,
        }
        forms = [
            a,
            list(size * random.uniform(0.7, 1.3, periods)),
            {"seasonal": [a, 0.1 * a, -0.2 * b]},
            {"seasonal": [np.log(a), 0.1, 0.1, -0.1, 0.05], "link": "log"},
            {"logistic": trend},
            {"product": [a, {**v, "lag": 1}, 0.6]},
            {"linear": {"intercept": a, "slope": 0.1 * b}, **v, "lags": [1.0, 2.0]},
            {"power": {"factor": a, "exponent": -0.4}, **v, "lag": 1, "lag_unit": "year"},
            {"exponential": {"factor": a, "rate": 0.1}, **v},
            {"dome": {"peak": a, "optimum": 1.4, "width": 2.0}, **v},
            {"sum": {"level": a, "season": {"seasonal": [0.0, 0.1 * b, 0.0]}}},
        ]
        return forms[next(turn) % len(forms)]

    def catches(*stocks):
        return {k: {"catchability": curve(2e-4), "inaccessible": curve(0.25)} for k in stocks}

    def strategy(*tactics):
        sensitivity = curve(0.05 if seed % 3 == 2 else 0.004)
        sizes = {"units": curve(30), "trips_per_year": curve(100), "inertia": curve(0.4)}
        return {**sizes, "sensitivity": sensitivity, "tactics": list(tactics)}

    raw = {
        "time": {"start": 2000, "end": 2004, "steps_per_year": periods, "burn_in_years": seed % 2},
        "rules": {
            "choice": ("logit", "logit_of_weights", "linear")[seed % 3],
            "catch_biomass": ("mean", "end")[seed % 2],
        },
        "stocks": {
            k: {"capacity": curve(1e6), "growth": curve(0.8), "price": curve(3)} for k in "abc"
        },
        "tactics": {
            "p": {"stratum": "north", "cost": curve(50), "catches": catches("a", "b")},
            "q": {"stratum": "north", "cost": curve(50), "catches": catches("b")},
            "r": {"stratum": "south", "effort": curve(300), "catches": catches("c", "a")},
            "foreign": {"effort": curve(200), "catches": catches("c")},
            "farm": {"cost": -200.0},
        },
        "strategies": {"s": strategy("p", "q", "farm"), "t": strategy("r", "q")},
        "events": {
            "closure": {"target": "tactics.r.open", "from": 2002, "until": 2002, "set": False},
            "ban": {
                "target": "tactics.q.open",
                "from": [2002, periods],
                "until": [2003, 1],
                "set": False,
            },
            "market": {"target": "stocks.*.price", "from": 2001, "multiply": 1.3},
            "fuel": {"target": "tactics.*.cost", "periods": [1], "add": 12.0},
            "floor": {"target": "tactics.p.cost", "from": 2003, "set": 40.0},
            "gear": {"target": "tactics.*.catches.b.catchability", "from": 2003, "multiply": 1.4},
            "reef": {"target": "tactics.p.catches.a.inaccessible", "until": 2001, "add": 0.1},
        },
    }
    raw["stocks"]["a"]["initial_biomass"] = 2e5
    raw["tactics"]["q"]["catches"]["b"]["price"] = curve(4)
    if seed in (1, 3):
        raw["strategies"]["s"]["nesting"] = curve(0.4)
        raw["tactics"]["p"]["catches"]["a"] |= {"discarded": curve(0.2), "price_factor": 1.2}
    raw["strategies"]["s"]["initial_shares"] = {"p": 3.0, "q": 1.0, "farm": 0.5}
    return lsjax.load_model(raw).to_dict()
