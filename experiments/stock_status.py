"""How near `init` then `fit`, with no edit, comes to the true state of synthetic stocks.

python experiments/stock_status.py --out DIR [--only yearly calm monthly] [--workers N]

Each fishery's result is kept in DIR/fisheries, so that the same command resumes.
"""

import argparse
import json
import math
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import _fisheries
import numpy as np
import pandas as pd
from _common import panels

import lsjax


def shaped(seed: int, **options: Any) -> _fisheries.Fishery:
    """With Pella and Tomlinson's n from 0.7 to 3, which is a peak from 0.30 to 0.58."""
    n = np.exp(np.random.default_rng([4, seed]).uniform(np.log(0.7), np.log(3)))
    return _fisheries.yearly(seed, n=n, **options)


KINDS: dict[str, tuple[Callable[[int], _fisheries.Fishery], int]] = {
    "yearly": (shaped, 200),
    "calm": (partial(shaped, process_error=0.0), 40),
    "monthly": (_fisheries.monthly, 20),
}
"""`calm` has no process error."""


def assessed(kind: str, seed: int, out: Path, search: dict[str, Any]) -> pd.DataFrame:
    path = out / "fisheries" / f"{kind}-{seed}.csv"
    if not path.exists():
        table, truth = KINDS[kind][0](seed)
        stocks = [name for name in truth["stock"] if name in table]
        fit = lsjax.fit(lsjax.init(table, stocks=stocks).model, table, **search)
        rows = fit.last_year.merge(truth, on="stock", suffixes=("", "_true"))
        history = list(_fisheries.HISTORIES)[seed % len(_fisheries.HISTORIES)]
        rows.assign(kind=kind, seed=seed, history=history).to_csv(path, index=False)
    return pd.read_csv(path)


def figures(rows: pd.DataFrame) -> dict[str, float]:
    """An interval that is empty counts as a miss."""
    errors = np.abs(
        np.log(rows[["depletion", "msy"]] / rows[["depletion_true", "msy_true"]].values)
    )

    def held(name: str) -> float:
        return rows[f"{name}_true"].between(rows[f"{name}_low"], rows[f"{name}_high"]).mean()

    return {
        "fisheries": rows["seed"].nunique(),
        "median_error": errors["depletion"].median(),
        "off_by_half": (errors.max(axis=1) > math.log(1.5)).mean(),
        "coverage": held("depletion"),
        "median_half_width": np.log(rows["depletion_high"] / rows["depletion"]).median(),
        "msy_coverage": held("msy"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=list(KINDS), default=list(KINDS))
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--quick", action="store_true", help="one fishery, from one start")
    arguments = parser.parse_args()
    (arguments.out / "fisheries").mkdir(parents=True, exist_ok=True)

    if arguments.quick:
        parts = [assessed("yearly", 0, arguments.out, {"starts": 1, "rounds": 0})]
    else:
        os.environ |= {"PJRT_NPROC": "1", "OPENBLAS_NUM_THREADS": "1"}
        cases = [(kind, seed) for kind in arguments.only for seed in range(KINDS[kind][1])]
        with ProcessPoolExecutor(arguments.workers, multiprocessing.get_context("spawn")) as pool:
            parts = list(
                pool.map(partial(assessed, out=arguments.out, search={}), *zip(*cases, strict=True))
            )
    kinds = pd.concat(parts, ignore_index=True).groupby("kind", sort=False)
    result = {
        kind: figures(rows) | {name: figures(own) for name, own in rows.groupby("history")}
        for kind, rows in kinds
    }
    figure, all_axes = panels(1, len(kinds))
    for axes, (kind, rows) in zip(all_axes, kinds, strict=True):
        axes.vlines(
            rows["depletion_true"], rows["depletion_low"], rows["depletion_high"], alpha=0.2
        )
        axes.plot(rows["depletion_true"], rows["depletion"], ".", [0, 1.3], [0, 1.3], "k:")
        axes.set(title=kind, xlabel="True last depletion", ylabel="Estimate", ylim=(0, 1.5))
    figure.savefig(arguments.out / "figure.png", dpi=80)
    (arguments.out / "result.json").write_text(json.dumps(result, indent=2) + "\n")
    print(json.dumps(result, indent=2))


if __name__ == "__main__":
    main()
