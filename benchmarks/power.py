"""Time and peak memory of `lsjax power` on 500 vessels that all fish on each of 200 days.

Each method runs as a whole command in a new process: start-up, reading, plots and writing count.
"""

import argparse
import json
import os
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EXPERIMENT = Path(__file__).parents[1] / "experiments" / "power.py"


def measure(logbook: Path, method: str) -> dict[str, float]:
    command = [sys.executable, "-m", "lsjax", "power", str(logbook), "--method", method]
    start = time.perf_counter()
    process = subprocess.Popen(
        [*command, "--out", str(logbook.with_name(method))], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": round(seconds, 2), "peak_gigabytes": round(peak / 1e9, 3)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    vessels, days = (20, 20) if options.quick else (500, 200)
    methods = ["complete"] if options.quick else ["complete", "simplified", "gls"]
    logbook, _ = runpy.run_path(str(EXPERIMENT))["synthetic_fleet"](vessels, days, 0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "logbook.csv"
        logbook.to_csv(path, index=False)
        figures = {method: measure(path, method) for method in methods}
    if options.json:
        print(json.dumps({"vessels": vessels, "days": days, **figures}, indent=2))
        return
    for method, figure in figures.items():
        print(f"{method}: {figure['seconds']} s, {figure['peak_gigabytes']} GB")


if __name__ == "__main__":
    main()
