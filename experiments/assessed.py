"""The last B/Bmsy of starter models, against official age-structured assessments, and their advice.

python experiments/assessed.py --data FOLDER --out DIR

Each stock goes through `init`, `fit` and `advice` with its catch, one index and no flag. Simpler
models show what each part of the starter brings, and the bootstrap is what the bands of forecasts
rest on.
"""

from pathlib import Path

import _common
import numpy as np
import pandas as pd

import lsjax

MODELS = dict.fromkeys(["starter", "bootstrap", "no rival priors"])
MODELS |= {"peak of 0.4": 0.4, "peak of 0.5": 0.5}
PEAK = "stocks.stock.peak"


def last_status(table: pd.DataFrame, name: str, year: int) -> pd.Series:
    raw = lsjax.init(table).model.to_dict()
    raw["fit"]["rival_priors"] = name == "starter"
    if MODELS[name]:
        raw["stocks"]["stock"]["peak"] = MODELS[name]
        del raw["fit"]["free"][PEAK], raw["fit"]["priors"][PEAK]
    fit = lsjax.fit(raw, table)
    if name == "bootstrap":
        derived = lsjax.bootstrap(fit, method="parametric").derived.set_index(["quantity", "year"])
        return derived.loc[("b_over_bmsy", year), :].iloc[-3:].set_axis(["estimate", "low", "high"])
    status = fit.stock_status.set_index("year").loc[year]
    status = status.filter(like="b_over_bmsy").set_axis(["estimate", "low", "high"])
    if name != "starter":
        return status
    advice = lsjax.advice(fit)
    recent = table.dropna(subset="catch").sort_values("year")["catch"].tail(3).mean()
    advised = {
        "advice_over_recent_catch": advice.advice["stock"] / recent,
        "basis": advice.basis["stock"].partition(":")[0],
    }
    return pd.Series({**status, **advised})


def summary(rows: pd.DataFrame) -> pd.Series:
    error = np.log(rows["estimate"] / rows["official"])
    return pd.Series(
        {
            "median_error": error.abs().median(),
            "median_bias": error.median(),
            "held": rows.eval("low <= official <= high").sum(),
            "median_half_width": (np.log(rows["high"] / rows["low"]).fillna(np.inf) / 2).median(),
            "wrong_side": rows.eval("(low > 1 > official) or (high < 1 < official)").sum(),
        }
    )


def experiment(quick: bool, data: Path) -> _common.Findings:
    tables = pd.read_csv(data / "assessed" / "catch_and_index.csv").groupby("stock")
    official = pd.read_csv(data / "assessed" / "official.csv")[
        slice(1, 2) if quick else slice(None)
    ]
    rows = pd.DataFrame(
        {
            "model": name,
            "stock": own.stock,
            "official": own.b_over_bmsy,
            **last_status(tables.get_group(own.stock).drop(columns="stock"), name, own.last_year),
        }
        for name in list(MODELS)[: 1 if quick else None]
        for own in official.itertuples()
    )
    figure, (axes,) = _common.panels(1, 1)
    own = rows.query("model == 'starter'")
    axes.vlines(own["official"], own["low"], own["high"], color="grey")
    axes.loglog(own["official"], own["estimate"], "o")
    axes.axline((1, 1), (2, 2), color="black", linewidth=0.5)
    axes.set(xlabel="Official B/Bmsy", ylabel="Estimate")
    table = rows.groupby("model", sort=False).apply(summary, include_groups=False).reset_index()
    advice = own.groupby("basis")["advice_over_recent_catch"].agg(["size", "min", "median", "max"])
    return {"summary": table, "stocks": own, "advice": advice.reset_index()}, figure


if __name__ == "__main__":
    _common.run(experiment, __doc__, needs_data=True)
