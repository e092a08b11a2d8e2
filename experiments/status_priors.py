"""Learns a starter's priors on the last B/Bmsy and F/Fmsy, and the error of the model itself.

python experiments/status_priors.py --data FOLDER --out DIR

FOLDER/ram holds catches and official assessments from the RAM Legacy database, and no indices. So
each stock is given synthetic ones, and is also cut at earlier years. Every error is that of a stock
whose whole region was left out of the learning.
"""

from pathlib import Path

import _common
import numpy as np
import pandas as pd

import lsjax
from lsjax._model.plan import USUAL_MODEL_ERROR
from lsjax._starter.init import status_priors

RATIOS = list(status_priors.SDS)
CUTS, INDICES_FOR_A_CUT = range(0, 21, 2), 3
MARGIN = 0.1
"""Of a feature's range, that is allowed beyond it."""
HELD = (0.8, 0.85, 0.9)


def synthetic_index(biomass: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """For the last 10 to 45 years, with errors that last and a catchability that wanders. One in
    five is taken every other year."""
    errors, years = (
        random.normal(0, random.uniform(0.1, 0.3), len(biomass)),
        np.arange(len(biomass)),
    )
    for year in years[1:]:
        errors[year] += 0.5 * errors[year - 1]
    index = biomass * np.exp(errors + random.normal(0, 0.02, len(biomass)).cumsum())
    ago, every = years[::-1], 1 + (random.random() < 0.2)
    return np.where((ago < random.integers(10 * every, 46)) & (ago % every == 0), index, np.nan)


def cases(data: Path) -> pd.DataFrame:
    """With the `table` that a user would have, and the official ratios' logarithms."""
    regions = pd.read_csv(data / "ram" / "stocks.csv", index_col="stock")["region"]
    random, rows = np.random.default_rng(0), []
    for stock, whole in pd.read_csv(data / "ram" / "series.csv").groupby("stock"):
        whole = whole.loc[: whole["b_over_bmsy"].last_valid_index()]
        for cut in np.repeat(CUTS, INDICES_FOR_A_CUT):
            own = whole.iloc[: max(len(whole) - cut, 0)]
            if own["b_over_bmsy"].count() < status_priors.FEWEST_YEARS:
                break
            index = synthetic_index(own["b_over_bmsy"].to_numpy(), random)
            official = np.log(own[RATIOS].iloc[-1].clip(0.02, 8))
            found = status_priors.features(own["catch"].to_numpy(), index)
            table = own[["year", "catch"]].assign(index=index)
            head = {"stock": stock, "region": regions[stock], "cut": cut, "table": table}
            rows.append(
                {**head, **official, **dict(zip(status_priors.LEARNED.index, found, strict=True))}
            )
    return pd.DataFrame(rows)


def learned(rows: pd.DataFrame) -> pd.DataFrame:
    """By least squares, in which each stock weighs the same."""
    features, found = rows[status_priors.LEARNED.index], {}
    root = rows.groupby("stock")["stock"].transform("size") ** -0.5
    for name in RATIOS:
        known = rows[name].notna()
        weighted = features[known].mul(root[known], axis=0), (rows[name] * root)[known]
        found[name] = np.linalg.lstsq(*weighted)[0]
    margin = MARGIN * (features.max() - features.min())
    ends = {"lowest": features.min() - margin, "highest": features.max() + margin}
    return pd.DataFrame(found | ends).round(2)


def fitted(table: pd.DataFrame, coefficients: pd.DataFrame | None) -> pd.Series:
    """The last status of a starter with these priors in place of its own, and no model error."""
    raw, series = lsjax.init(table).model.to_dict(), table.set_index("year")
    priors = {k: x for k, x in raw["fit"]["priors"].items() if "_over_" not in k}
    if coefficients is not None:
        found = status_priors.learned_priors(series["catch"], series["index"], coefficients)
        for key, (median, sd) in found.items():
            priors[f"stocks.stock.{key}"] = {"mean": median, "sd": sd, "scale": "log"}
    raw["fit"] |= {"priors": priors, "model_error": {}}
    return lsjax.fit(raw, table).last_year.iloc[0].drop(["stock", "year"]).astype(float)


def needed_errors(fits: pd.DataFrame, official: pd.DataFrame, name: str) -> pd.Series:
    """By stock: the least error of the model, added in quadrature, with which its 95% interval
    holds the official value."""
    value, truth = np.log(fits[name]), official[name].dropna()
    miss = (truth - value).dropna()
    end = np.log(fits[f"{name}_high"].where(official[name] > value, fits[f"{name}_low"]))
    return np.sqrt(np.maximum(miss**2 - (end - value)[miss.index] ** 2, 0)).fillna(0) / 1.96


def rms(errors: pd.Series) -> float:
    return float(np.sqrt((errors**2).mean()))


def experiment(quick: bool, data: Path) -> _common.Findings:
    every = cases(data)
    without = {
        region: learned(every[every["region"] != region]) for region in every["region"].unique()
    }
    last = every[every["cut"] == 0].drop_duplicates("stock").iloc[:: 16 if quick else 1]
    foreseen = pd.DataFrame(
        [
            row[without[row["region"]].index] @ without[row["region"]][RATIOS]
            for _, row in last.iterrows()
        ],
        last.index,
    )
    estimates = {
        "fit without": pd.DataFrame([fitted(x, None) for x in last["table"]], last.index),
        "starter": pd.DataFrame(
            [fitted(x.table, without[x.region]) for x in last.itertuples()], last.index
        ),
    }
    logs = {"always 1": 0 * foreseen, "regression": foreseen}
    logs |= {name: np.log(x[RATIOS].clip(0.02, 8)) for name, x in estimates.items()}
    errors = [
        {"estimate": k, **{name: rms(x[name] - last[name]) for name in RATIOS}}
        for k, x in logs.items()
    ]
    needed = pd.DataFrame(
        {name: needed_errors(estimates["starter"], last, name) for name in RATIOS}
    )
    # Those of Bmsy and of MSY add up in F/Fmsy.
    usual = [USUAL_MODEL_ERROR["b_over_bmsy"], np.hypot(*USUAL_MODEL_ERROR.values())]
    figure, panels = _common.panels(1, 2)
    for axes, name in zip(panels, RATIOS, strict=True):
        axes.loglog(np.exp(last[name]), estimates["starter"][name], "o", [0.02, 8], [0.02, 8], "k:")
        axes.set(xlabel=f"Official {name}", ylabel="Estimate")
    return {
        "stocks": len(last),
        "coefficients": learned(every).reset_index(names="feature"),
        "errors": pd.DataFrame(errors),
        "model_errors": needed.quantile(HELD).reset_index(names="held"),
        "held_with_the_usual": ((needed <= usual).sum() / needed.count()).to_dict(),
    }, figure


if __name__ == "__main__":
    _common.run(experiment, __doc__, needs_data=True)
