"""Checks of `pcaiv`'s permutation tests, and its analysis of the Pacific purse-seine data.

The moments are compared with a full enumeration, and the tests' size is measured on skewed noise.
"""

import argparse
import json
from itertools import permutations, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import lsjax

FACTORS = ["port", "season"]


def synthetic_table(seasons: list[int], seed: int) -> pd.DataFrame:
    """Three log-normal variables on which no factor acts."""
    table = pd.DataFrame(product(["north", "south"], seasons), columns=FACTORS)
    table[["a", "b", "c"]] = np.random.default_rng(seed).lognormal(size=(len(table), 3))
    return table


def enumeration(out: Path) -> dict[str, dict[str, float]]:
    """The largest relative gap between the moments and those of every order of eight rows."""
    table = synthetic_table([1, 1, 2, 3], 0)
    tests = lsjax.pcaiv(table, factors=FACTORS, replicates=0).tests.query("factor == 'season'")
    values = stats.zscore(table[["a", "b", "c"]].to_numpy())
    levels = pd.get_dummies(table["season"]).to_numpy(float)
    halves = product(permutations(range(4)), permutations(range(4, 8)))
    orders = [list(permutations(range(8))), [first + second for first, second in halves]]
    figure, found = Figure(figsize=(9, 3), layout="constrained"), {}
    for axes, test, order in zip(figure.subplots(1, 2), tests.itertuples(), orders, strict=True):
        sums = levels.T @ values[np.array(order)]
        shares = (sums**2 / levels.sum(axis=0)[:, None]).sum(axis=(1, 2)) / values.size
        exact = np.array([shares.mean(), shares.std(), stats.skew(shares)])
        gaps = np.abs([test.mean, test.standard_deviation, test.skewness] / exact - 1)
        found[test.shuffled] = {"orders": len(order), "largest_gap": float(np.nanmax(gaps))}
        axes.hist(shares, 30, density=True, color="#bbbbbb")
        grid = np.linspace(0, shares.max(), 200)
        skewness = np.nan_to_num(test.skewness)
        axes.plot(grid, stats.pearson3.pdf(grid, skewness, test.mean, test.standard_deviation))
        axes.set(title=f"Shuffled {test.shuffled}", xlabel="share: every order, and by moments")
    figure.savefig(out / "enumeration.png")
    return found


def size(tables: int) -> dict[str, Any]:
    """How often each test rejects at 5% when there is nothing to find."""
    results = [
        lsjax.pcaiv(synthetic_table(list(range(6)) * 4, seed), factors=FACTORS, replicates=199)
        for seed in range(tables)
    ]
    tests = pd.concat([result.tests for result in results]).set_index("shuffled").filter(like="p_")
    rates = (tests <= 0.05).astype(float).where(tests.notna()).groupby("shuffled").mean()
    return {"tables": tables, **{name: row.dropna().to_dict() for name, row in rates.iterrows()}}


def pacific(folder: Path, out: Path) -> dict[str, Any]:
    result = lsjax.pcaiv(
        folder / "monthly_region_settype.csv",
        factors=["region", "year", "month"],
        variables=["sets", "skipjack_t", "yellowfin_t", "bigeye_t"],
        spread="set_type",
        transform="log1p",
        out=out / "pacific",
    )
    return result.to_dict()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--data", type=Path, help="the folder of the Pacific data")
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    found = {"enumeration": enumeration(options.out), "size": size(3 if options.quick else 500)}
    if options.data:
        found["pacific"] = pacific(options.data, options.out)
    text = json.dumps(found, indent=2)
    (options.out / "result.json").write_text(text + "\n")
    print(text)


if __name__ == "__main__":
    main()
