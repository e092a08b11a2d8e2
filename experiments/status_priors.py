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
from lsjax._starter.init import status_priors

RATIOS = list(status_priors.SDS)
CUTS, INDICES_FOR_A_CUT = range(0, 21, 2), 3
PRIOR_SDS = (None, 0.5, 0.8)
MARGIN = 0.1
"""Of a feature's range, that is allowed beyond it."""
HELD = 0.9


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


def fitted(table: pd.DataFrame, coefficients: pd.DataFrame, sd: float | None) -> pd.Series:
    """The last status of a starter with these priors in place of its own, and no model error."""
    raw, series = lsjax.init(table).model.to_dict(), table.set_index("year")
    priors = {k: x for k, x in raw["fit"]["priors"].items() if "_over_" not in k}
    found = status_priors.learned_priors(series["catch"], series["index"], coefficients)
    for key, (median, _) in found.items() if sd else ():
        priors[f"stocks.stock.{key}"] = {"mean": median, "sd": sd, "scale": "log"}
    raw["fit"] |= {"priors": priors, "model_error": {}}
    return lsjax.fit(raw, table).last_year.iloc[0]


def model_error(rows: pd.DataFrame, name: str) -> float:
    """The least that, added in quadrature, lets the 95% intervals hold enough official values."""
    rows = rows.dropna(subset=name)
    value, official = np.log(rows[f"{name}_fitted"]), rows[name]
    end = np.log(rows[f"{name}_high"].where(official > value, rows[f"{name}_low"]))
    needed = np.sqrt(np.maximum((official - value) ** 2 - (end - value) ** 2, 0)) / 1.96
    return float(needed.fillna(0).quantile(HELD))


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
    errors = [
        {"estimate": "always 1", **{name: rms(last[name]) for name in RATIOS}},
        {"estimate": "regression", **{name: rms(foreseen[name] - last[name]) for name in RATIOS}},
    ]
    figure, panels = _common.panels(1, 2)
    for sd in (status_priors.SDS[RATIOS[0]],) if quick else PRIOR_SDS:
        fits = pd.DataFrame(
            [fitted(x.table, without[x.region], sd) for x in last.itertuples()], last.index
        )
        rows = last.join(
            fits.drop(columns="stock").rename(columns={x: f"{x}_fitted" for x in RATIOS})
        )
        row = {
            name: rms(np.log(rows[f"{name}_fitted"].clip(0.02, 8)) - rows[name]) for name in RATIOS
        }
        row |= {f"{name}_model_error": model_error(rows, name) for name in RATIOS}
        errors.append({"estimate": f"fit with priors of sd {sd}" if sd else "fit without", **row})
        for axes, name in zip(
            panels, RATIOS if sd == status_priors.SDS[RATIOS[0]] else (), strict=False
        ):
            axes.loglog(np.exp(rows[name]), rows[f"{name}_fitted"], "o", [0.02, 8], [0.02, 8], "k:")
            axes.set(xlabel=f"Official {name}", ylabel="Estimate")
    coefficients = learned(every).reset_index(names="feature")
    return {
        "stocks": len(last),
        "coefficients": coefficients,
        "errors": pd.DataFrame(errors),
    }, figure


if __name__ == "__main__":
    _common.run(experiment, __doc__, needs_data=True)
