"""`init` and `fit` of many real stocks in one process, on one core, with nothing compiled.

python benchmarks/assessed.py --data FOLDER [--against COMMIT]

FOLDER holds `catch_and_index.csv`, with the columns stock, year, catch and index. The time includes
the imports. Then `advice` is timed on the last fit.
With --against, an earlier commit does the same.
"""

import json
import tempfile
import time
from pathlib import Path
from typing import Any

import harness


def fitted(folder: Path, most: int | None) -> dict[str, Any]:
    began = time.perf_counter()
    import pandas as pd

    import lsjax

    found = {}
    for stock, rows in list(pd.read_csv(folder / "catch_and_index.csv").groupby("stock"))[:most]:
        table = rows.drop(columns="stock")
        fit = lsjax.fit(lsjax.init(table).model, table)
        found[stock] = [fit._solution.best["laplace"], fit.last_year["b_over_bmsy"].item()]
    figures = {"fit_seconds": time.perf_counter() - began, "laplace_and_b_over_bmsy": found}
    return figures | {"advice_seconds": harness.timed(lambda: lsjax.advice(fit))[0]}


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument("--here", action="store_true", help="run the fits in this process")
    arguments = parser.parse_args()
    harness.pin()
    if arguments.here:
        print(json.dumps(fitted(arguments.data, 2 if arguments.quick else None)))
        return
    command = [__file__, "--here", "--data", arguments.data, *["--quick"] * arguments.quick]
    commits = {"ours": None} | ({"earlier": arguments.against} if arguments.against else {})
    figures: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as name:
        for side, commit in commits.items():
            package = harness.installed(commit, Path(name) / side)
            figures[side] = harness.in_new_process(command, package / "compiled", package)
    if arguments.against:
        for name, key in (("speedup", "fit_seconds"), ("advice_speedup", "advice_seconds")):
            figures[name] = figures["earlier"][key] / figures["ours"][key]
    harness.show(figures, arguments.json)


if __name__ == "__main__":
    main()
