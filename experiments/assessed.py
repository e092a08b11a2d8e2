"""The last status of starter models, against official age-structured assessments, and their advice.

python experiments/assessed.py --data FOLDER --out DIR

Each stock goes through `init`, `fit` and `advice` with its catch, one index and no flag. The same
without the learned priors shows what they bring.
"""

from pathlib import Path
from typing import Any

import _common
import numpy as np
import pandas as pd

import lsjax

MODELS = ("starter", "without learned priors")
RATIOS = ("b_over_bmsy", "f_over_fmsy")


def last_status(table: pd.DataFrame, name: str, year: int) -> dict[str, Any]:
    raw = lsjax.init(table).model.to_dict()
    if name != "starter":
        raw["fit"]["priors"] = {k: x for k, x in raw["fit"]["priors"].items() if "_over_" not in k}
    fit = lsjax.fit(raw, table)
    status = fit.stock_status.set_index("year").loc[year].filter(like="_over_").to_dict()
    if name != "starter":
        return status
    advice = lsjax.advice(fit)
    recent = table.dropna(subset="catch").sort_values("year")["catch"].tail(3).mean()
    basis = advice.basis["stock"].partition(":")[0]
    return status | {"advice_over_recent_catch": advice.advice["stock"] / recent, "basis": basis}


def summary(rows: pd.DataFrame, ratio: str) -> dict[str, Any]:
    official, low, high = (rows[x] for x in (f"official_{ratio}", f"{ratio}_low", f"{ratio}_high"))
    return {
        "rms_error": np.sqrt((np.log(rows[ratio] / official) ** 2).mean()),
        "of_always_1": np.sqrt((np.log(official) ** 2).mean()),
        "held": official.between(low, high).sum(),
        "median_half_width": (np.log(high / low).fillna(np.inf) / 2).median(),
    }


def experiment(quick: bool, data: Path) -> _common.Findings:
    tables = pd.read_csv(data / "assessed" / "catch_and_index.csv").groupby("stock")
    official = pd.read_csv(data / "assessed" / "official.csv")
    rows = pd.DataFrame(
        {
            "model": name,
            "stock": own.stock,
            **{f"official_{ratio}": getattr(own, ratio) for ratio in RATIOS},
            **last_status(tables.get_group(own.stock).drop(columns="stock"), name, own.last_year),
        }
        for name in MODELS[: 1 if quick else None]
        for own in official[slice(1, 2) if quick else slice(None)].itertuples()
    )
    figure, panels = _common.panels(1, 2)
    own = rows.query("model == 'starter'")
    for axes, ratio in zip(panels, RATIOS, strict=True):
        axes.vlines(own[f"official_{ratio}"], own[f"{ratio}_low"], own[f"{ratio}_high"], "grey")
        axes.loglog(own[f"official_{ratio}"], own[ratio], "o")
        axes.axline((1, 1), (2, 2), color="black", linewidth=0.5)
        axes.set(xlabel=f"Official {ratio}", ylabel="Estimate")
    table = pd.DataFrame(
        {"model": name, "ratio": ratio, **summary(part, ratio)}
        for name, part in rows.groupby("model", sort=False)
        for ratio in RATIOS
    )
    shares, is_above = own["advice_over_recent_catch"], own["official_b_over_bmsy"] > 1
    advice = shares.groupby(own["basis"]).agg(["size", "min", "median", "max"]).reset_index()
    kept = f"{(shares[is_above] >= 0.7 - 1e-9).sum()} of {is_above.sum()}"
    return {
        "summary": table,
        "stocks": own,
        "advice": advice,
        "above_bmsy_advised_70%": kept,
    }, figure


if __name__ == "__main__":
    _common.run(experiment, __doc__, needs_data=True)
