"""Time `lsjax survey` on a million synthetic trips, from CSV files to a written report."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

SITES, GEARS, STOCKS, STOCKS_A_TRIP, TRIPS_A_DAY = 10, 5, 12, 2, 10


def write_survey(folder: Path, size: int) -> None:
    """Each gear at each site is sampled every other day, and half of the weights are by eye."""
    random = np.random.default_rng(0)
    day = np.arange(size) // TRIPS_A_DAY
    trips = {
        "trip": np.arange(size),
        "date": np.datetime64("2005-01-01") + day // (SITES * GEARS) * 2,
        "site": np.char.add("site", (day % SITES).astype(str)),
        "gear": np.char.add("gear", (day // SITES % GEARS).astype(str)),
        "effort": random.integers(TRIPS_A_DAY, 100, day[-1] + 1)[day],
    }
    pd.DataFrame(trips).to_csv(folder / "trips.csv", index=False)
    rows = size * STOCKS_A_TRIP
    catches = {
        "trip": np.arange(size).repeat(STOCKS_A_TRIP),
        "stock": np.char.add("stock", random.integers(STOCKS, size=rows).astype(str)),
        "catch": random.gamma(2, 10, rows).round(1),
        "method": random.choice(["weighed", "eye"], rows),
    }
    pd.DataFrame(catches).to_csv(folder / "catches.csv", index=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    size = 5_000 if arguments.quick else 1_000_000
    command = [sys.executable, "-m", "lsjax", "survey", "trips.csv", "catches.csv"]
    with tempfile.TemporaryDirectory() as folder:
        write_survey(Path(folder), size)
        start = time.perf_counter()
        printed = subprocess.check_output([*command, "--out", "out", "--json"], cwd=folder)
        seconds = time.perf_counter() - start
    figures = {
        "trips": json.loads(printed)["trips_used"],
        "catch_rows": size * STOCKS_A_TRIP,
        "seconds": seconds,
        "target_seconds": 30,
    }
    lines = (f"{name}: {value}" for name, value in figures.items())
    print(json.dumps(figures) if arguments.json else "\n".join(lines))


if __name__ == "__main__":
    main()
