"""How often each check of `diagnose` fires on sound synthetic data, and on a planted fault.

python experiments/checks.py --out DIR [--sound 100] [--planted 10] [--workers N]

Sound data are of three kinds: the model of `lagoon`, fitted by squares to its own output, and the
yearly and monthly fisheries of `_fisheries` through `init`. Faults are planted in the first kind.
"""

import argparse
import contextlib
import io
import json
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import _fisheries
import numpy as np
import pandas as pd
from scipy import signal

import lsjax

GROWTH, CAPACITY = "stocks.bream.growth", "stocks.bream.capacity"
MONTHLY_SHARE = 0.1
"""Of the number of sound fits of the other kinds, which are much quicker."""


def lagoon() -> dict[str, Any]:
    """Two stocks and two gears that both catch bream, one of them only in season. The fleet grows,
    and is then cut back."""
    season = {"seasonal": [-2.0, 0.8, 0.3], "link": "logistic"}
    net = {"bream": {"catchability": 4e-5, "inaccessible": season}}
    trap = {"bream": {"catchability": 1e-5}, "shrimp": {"catchability": 6e-5}}
    units = {"logistic": {"before": 40.0, "after": 300.0, "midpoint": 2007.0, "rate": 0.7}}
    choice = {"inertia": 0.4, "sensitivity": 0.01, "tactics": ["net", "trap", "farm"]}
    return {
        "time": {"start": 2001, "end": 2020, "steps_per_year": 4},
        "stocks": {
            "bream": {"capacity": 2e6, "growth": 0.9, "price": 3.0},
            "shrimp": {"capacity": 5e5, "growth": 1.6, "price": 9.0},
        },
        "tactics": {
            "net": {"stratum": "nets", "cost": 30.0, "catches": net},
            "trap": {"stratum": "traps", "cost": 20.0, "catches": trap},
            "farm": {"cost": -60.0},
        },
        "strategies": {"village": {"units": units, "trips_per_year": 200.0, **choice}},
        "events": {"cut": {"target": "strategies.*.units", "from": 2015, "multiply": 0.4}},
        "fit": {
            "transform": "log",
            "free": {f"stocks.*.{name}": {} for name in ("growth", "capacity")}
            | {"tactics.*.catches.*.catchability": {}},
        },
    }


@dataclass
class Case:
    model: dict[str, Any]
    table: pd.DataFrame
    random: np.random.Generator
    search: dict[str, Any] = field(default_factory=dict)

    def free(self, path: str, options: Any) -> None:
        self.model["fit"]["free"][path] = options

    def scale_net_catches(self, factor: Callable[[np.ndarray], Any]) -> None:
        """`factor` takes the time, from 0 to 1."""
        rows = self.table["stratum"] == "nets"
        self.table.loc[rows, "catch"] *= factor(np.linspace(0, 1, rows.sum()))


def _fixed_and_wrong(case: Case, factor: float) -> None:
    case.model["fit"]["free"] = {"stocks.shrimp.growth": {}}
    case.scale_net_catches(lambda _: factor)


def _effort_creep(case: Case) -> None:
    gain = {"compound": {"rate": 0.05, "since": 2001}}
    for tactic in ("net", "trap"):
        bream = case.model["tactics"][tactic]["catches"]["bream"]
        bream["catchability"] = {"product": {"level": bream["catchability"], "gain": gain}}
    case.free("tactics.*.catches.bream.catchability.product.gain", False)


def _light_fishing(case: Case, prior: bool = False) -> None:
    case.model["strategies"]["village"]["trips_per_year"] = 0.02
    case.table = observations(case.model, int(case.random.integers(2**31)))
    if prior:
        priors = {path: {"mean": x, "sd": 0.3, "scale": "log"} for path, x in PRIORS.items()}
        case.model["fit"]["priors"] = priors


def _mirror_tactics(case: Case) -> None:
    """Two tactics of one stratum, whose catchabilities can change places."""
    tactics = case.model["tactics"]
    tactics["big_net"] = tactics["net"] | {"catches": {"bream": {"catchability": 6e-5}}}
    tactics["net"] = tactics["net"] | {"catches": {"bream": {"catchability": 2e-5}}}
    case.model["strategies"]["village"]["tactics"].append("big_net")
    case.table = observations(case.model, int(case.random.integers(2**31)))
    case.model["fit"]["free"] = {"tactics.*net.catches.bream.catchability": {"spread": 1.0}}


def _uneven(case: Case) -> None:
    rows = case.table["stratum"] == "nets"
    cpue = (case.table["catch"] / case.table["effort"])[rows]
    errors = case.random.normal(0, 1.2 * (cpue < cpue.median()))
    case.scale_net_catches(lambda _: np.exp(errors))


def _lasting_errors(case: Case) -> None:
    errors = signal.lfilter([0.25], [1, -0.8], case.random.standard_normal(80))
    case.scale_net_catches(lambda _: np.exp(errors))


def _another_cpue(case: Case) -> None:
    case.table["cpue"] = 3 * case.table["catch"] / case.table["effort"]


def _pure_noise(case: Case) -> None:
    rows = case.table["stock"] == "shrimp"
    case.table.loc[rows, "catch"] = case.table["effort"][rows] * case.random.lognormal(3, 0.1, 80)
    case.free("stocks.shrimp.*", False)


def _far_starts(case: Case) -> None:
    case.model["fit"] |= {"spread": 3.0, "first_start": "drawn"}
    case.search |= {"starts": 4, "rounds": 0}


def _units_and_trips(case: Case) -> None:
    case.model["fit"]["free"] |= {
        f"strategies.village.{x}": {} for x in ("units", "trips_per_year")
    }


PRIORS = {GROWTH: 0.9, CAPACITY: 2e6}
FAULTS: dict[str, Callable[[Case], Any]] = {
    "inputs_agree": _another_cpue,
    "search": lambda case: case.search.update(max_evaluations=6, rounds=0),
    "best_repeated": _far_starts,
    "better_than_mean": _pure_noise,
    "total_catch": partial(_fixed_and_wrong, factor=1.6),
    "catchability_trend": _effort_creep,
    "indices_agree": lambda case: case.scale_net_catches(lambda time: 2.5**time),
    "plausible_biomass": partial(_light_fishing, prior=True),
    "status_known": _light_fishing,
    "status_from_data": partial(_light_fishing, prior=True),
    "single_optimum": _mirror_tactics,
    "identified": _units_and_trips,
    "bounds": lambda case: case.free(GROWTH, {"max": 0.6}),
    "residual_bias": partial(_fixed_and_wrong, factor=1.25),
    "residual_independence": _lasting_errors,
    "residual_spread": _uneven,
    "residual_normality": lambda case: case.scale_net_catches(
        lambda time: np.where(np.arange(len(time)) % 30 == 20, 10, 1)
    ),
}
"""By the check that should find it."""


def observations(model: dict[str, Any], seed: int) -> pd.DataFrame:
    return lsjax.simulate(model, effort_noise=0.1, cpue_noise=0.2, seed=seed).observations


def fitted(kind: str, seed: int, search: dict[str, Any]) -> lsjax.Fit:
    if kind in ("yearly", "monthly"):
        table = getattr(_fisheries, kind)(seed).table
        return lsjax.fit(lsjax.init(table).model, table, **search)
    case = Case(lagoon(), observations(lagoon(), seed), np.random.default_rng(seed), dict(search))
    if kind in FAULTS:
        FAULTS[kind](case)
    return lsjax.fit(case.model, case.table, **case.search)


def checked(kind: str, seed: int, out: Path, search: dict[str, Any]) -> pd.DataFrame:
    """Each fit's checks are kept, so that the same command resumes."""
    path = out / "fits" / f"{kind}-{seed}.csv"
    if not path.exists():
        with contextlib.redirect_stderr(io.StringIO()):
            checks = lsjax.diagnose(fitted(kind, seed, search)).checks
        checks.assign(kind=kind, seed=seed).to_csv(path, index=False)
    return pd.read_csv(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--sound", type=int, default=100, help="fits of each kind of sound data")
    parser.add_argument("--planted", type=int, default=10, help="fits with each fault")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--quick", action="store_true", help="one sound fit, and two faults")
    arguments = parser.parse_args()
    (arguments.out / "fits").mkdir(parents=True, exist_ok=True)

    if arguments.quick:
        kinds = ("squares", "indices_agree", "residual_normality")
        parts = [checked(kind, 0, arguments.out, {"starts": 8, "rounds": 0}) for kind in kinds]
    else:
        os.environ |= {"PJRT_NPROC": "1", "OPENBLAS_NUM_THREADS": "1"}
        counts = dict.fromkeys(FAULTS, arguments.planted) | {
            "squares": arguments.sound,
            "yearly": arguments.sound,
            "monthly": round(MONTHLY_SHARE * arguments.sound),
        }
        cases = [(kind, seed) for kind, count in counts.items() for seed in range(count)]
        work = partial(checked, out=arguments.out, search={"workers": 1})
        with ProcessPoolExecutor(arguments.workers, multiprocessing.get_context("spawn")) as pool:
            parts = list(pool.map(work, *zip(*cases, strict=True)))
    rows = pd.concat(parts, ignore_index=True)
    rows = rows[(rows["kind"] == rows["check"]) | ~rows["kind"].isin(list(FAULTS))]
    kinds = rows["kind"].mask(rows["kind"] == rows["check"], "planted")
    shares = (rows["status"] != "pass").groupby([rows["check"], kinds]).mean().unstack()
    # Where a stock was only ever fished down, the data really do not settle its state.
    recovered = rows[(rows["kind"] == "yearly") & (rows["seed"] % len(_fisheries.HISTORIES) == 1)]
    shares["yearly_with_contrast"] = (recovered["status"] != "pass").groupby(rows["check"]).mean()
    print(shares.to_string())
    result = {"observations": "synthetic", "share_that_fires": json.loads(shares.to_json())}
    (arguments.out / "result.json").write_text(json.dumps(result, indent=2) + "\n")


if __name__ == "__main__":
    main()
