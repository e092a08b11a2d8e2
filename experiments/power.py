"""Does `power` recover known powers, and do its intervals cover them?

Synthetic fleets fish a correlated field. With --data, the Guinea logbook is analysed too.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import lsjax

METHODS = ("complete", "simplified", "gls")


def synthetic_fleet(
    vessels: int, days: int, seed: int, *, field: str = "gaussian", strategy: float = 0.0
) -> tuple[pd.DataFrame, pd.Series]:
    """A logbook and its true log local powers, which average zero.

    The fleet fishes a square of two degrees. Log density is drawn anew each day, with variance
    0.5 and a range of 80 nautical miles, and the catches' own noise gives a nugget of 0.28.
    With `strategy`, log density also rises northwards by that much a degree, and the second half
    of the fleet keeps half a degree farther north.
    """
    random = np.random.default_rng(seed)
    names = [f"V{number:03d}" for number in range(vessels)]
    truth = random.normal(0, 0.3, vessels)
    truth -= truth.mean()
    northern = np.arange(vessels) >= vessels // 2
    latitude = random.uniform(-1, 1, (days, vessels)) + 0.5 * northern * bool(strategy)
    longitude = random.uniform(-1, 1, (days, vessels))
    log_catch = 5 + truth + strategy * latitude + random.normal(0, 0.14**0.5, (days, vessels))
    for day in range(days):
        # On the equator a degree is 60 nautical miles either way.
        place = 60 * (latitude[day] + 1j * longitude[day])
        share = np.abs(place[:, None] - place) / 80
        covariance = 0.5 * np.exp(-3 * share ** (2 if field == "gaussian" else 1))
        root = np.linalg.cholesky(covariance + 1e-8 * np.eye(vessels))
        log_catch[day] += root @ random.normal(size=vessels) + random.normal(0, 0.5)
    logbook = {
        "date": pd.date_range("2020-01-01", periods=days).repeat(vessels),
        "vessel": np.tile(names, days),
        "group": np.tile(np.where(northern, "north", "south"), days),
        "latitude": latitude.ravel(),
        "longitude": longitude.ravel(),
        "catch": np.exp(log_catch).ravel(),
    }
    return pd.DataFrame(logbook), pd.Series(truth, names)


def recovery(method: str, field: str, replicates: int) -> dict[str, Any]:
    errors, covered, contrasts, nuggets = [], [], [], []
    for seed in range(replicates):
        logbook, truth = synthetic_fleet(30, 60, seed, field=field)
        result = lsjax.power(logbook, method=method)
        vessels, contrast = result.vessels.set_index("vessel"), result.contrasts.iloc[0]
        errors.append(np.log(vessels["local_power"]) - truth)
        covered.append(np.exp(truth).between(vessels["low"], vessels["high"]))
        means = truth.groupby(vessels["group"]).mean()
        ratio = np.exp(means[contrast["group"]] - means[contrast["other"]])
        contrasts.append(contrast["low"] <= ratio <= contrast["high"])
        nuggets.append(result.nugget)
    return {
        "method": method,
        "field": field,
        "fleets": replicates,
        "coverage": float(np.mean(covered)),
        "contrast_coverage": float(np.mean(contrasts)),
        "log_error": float(np.sqrt(np.mean(np.square(errors)))),
        "nugget": float(np.mean(nuggets)),
    }


def strategic_index(out: Path, days: int) -> dict[str, float]:
    logbook, truth = synthetic_fleet(30, days, 0, strategy=0.6)
    result = lsjax.power(logbook, reference="south", method="gls", out=out / "synthetic")
    vessels = result.vessels.set_index("vessel")
    known = np.exp(truth - truth[vessels["reference"]].mean())
    figure = Figure(figsize=(5, 4.5), layout="constrained")
    axes = figure.add_subplot(xlabel="true local power", ylabel="estimate, with 95% interval")
    axes.vlines(known, vessels["low"], vessels["high"], alpha=0.5)
    axes.plot(known, vessels["local_power"], "o", markersize=4)
    axes.axline((1, 1), slope=1, color="grey", linewidth=0.8)
    figure.savefig(out / "recovery.png")
    closer = lsjax.power(logbook, reference="south", method="gls", distance=15)
    found = {
        f"within_{each.distance:g}_miles": float(
            each.groups.set_index("group").loc["north", "strategic_index"]
        )
        for each in (result, closer)
    }
    return {"true": float(np.exp(0.6 * 0.5)), **found}


def guinea(folder: Path, out: Path) -> dict[str, Any]:
    path = folder / "vessel_days.csv"
    result = lsjax.power(path, catch="bobo_kg", effort="hours", stock="bobo", out=out / "guinea")
    return {name: value for name, value in result.to_dict().items() if name != "vessels"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--data", type=Path, help="the folder of the Guinea logbook")
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    found = {
        "recovery": [
            recovery(method, field, 2 if options.quick else 100)
            for field in ("gaussian", "exponential")
            for method in METHODS
        ],
        "strategic_index": strategic_index(options.out, 40 if options.quick else 300),
    }
    if options.data:
        found["guinea"] = guinea(options.data, options.out)
    text = json.dumps(found, indent=2)
    (options.out / "result.json").write_text(text + "\n")
    print(text)


if __name__ == "__main__":
    main()
