"""The names of a model's series, and the estimates' variances as their weights in a fit."""

import re

import numpy as np
import pandas as pd

from lsjax._methods.survey.days import ALL
from lsjax._methods.survey.trips import ONLY
from lsjax._support.mistakes import input_error
from lsjax._tables.names import fold


def model_names(labels: pd.Series, kind: str) -> pd.Series:
    """The labels as names that a model file can hold, where "." and "*" belong to paths."""
    named = {label: re.sub("[.*]", "_", label) for label in labels.unique()}
    if kind == "stock":
        named = {label: f"{new}_" if fold(new) == "effort" else new for label, new in named.items()}
    _require_distinct(named, kind)
    return labels.map(named)


def with_strata(rows: pd.DataFrame) -> pd.DataFrame:
    """A stratum is a gear at a site, or in a region: `SITE_GEAR`, unless one is not given."""
    places = rows[["site", "gear"]].drop_duplicates()
    parts = [places[name] for name in places if (places[name] != ONLY).any()] or [places["gear"]]
    joined = parts[0] if len(parts) == 1 else parts[0] + "_" + parts[1]
    _require_distinct(dict(zip(places["site"] + ", " + places["gear"], joined, strict=True)))
    return rows.merge(places.assign(stratum=model_names(joined, "stratum")), how="left")


def weights(estimates: pd.DataFrame) -> pd.DataFrame:
    """Each series' variance over time divided by the mean variance of its errors.

    The criterion divides a series' squared residuals by the former, so this weight leaves
    them divided by the latter. The weights are scaled to a mean of 1.
    """
    totals, stocks = (estimates[(estimates["stock"] == ALL) == wanted] for wanted in (True, False))
    effort = {"value": totals["effort"], "error": totals["effort_se"]}
    cpue = {"value": np.log1p(stocks["cpue"]), "error": stocks["cpue_se"] / (1 + stocks["cpue"])}
    effort["series"] = totals["stratum"] + ".effort"
    cpue["series"] = stocks["stratum"] + "." + stocks["stock"]
    points = pd.concat([pd.DataFrame(effort), pd.DataFrame(cpue)])
    by_series = points.assign(error=points["error"] ** 2).groupby("series")
    signal, noise = by_series["value"].var().fillna(0.0), by_series["error"].mean()
    weight = (signal / noise).fillna(0.0)
    # A series without error cannot weigh infinitely: it weighs as much as the best other one.
    weight = weight.replace(np.inf, weight[np.isfinite(weight) & (weight > 0)].max()).fillna(1.0)
    return (weight / (weight.mean() or 1.0)).rename("weight").reset_index()


def _require_distinct(named: dict[str, str], kind: str = "stratum") -> None:
    first: dict[str, str] = {}
    for label, name in named.items():
        if first.setdefault(fold(name), label) != label:
            cause = f"'{first[fold(name)]}' and '{label}' would both be the {kind} '{name}'"
            raise input_error(cause, "", "Rename one of them.")
