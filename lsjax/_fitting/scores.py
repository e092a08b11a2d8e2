"""The criterion by series, with the decomposition of equation 4.7 of the thesis."""

from collections.abc import Mapping

import numpy as np
import pandas as pd


def score_table(comparison: pd.DataFrame, weights: Mapping[str, float]) -> pd.DataFrame:
    """score = 1 + bias + variance − covariance, each over the observed sum of squares.

    `bias` is the squared gap between the means, `variance` the fitted sum of squares, and
    `covariance` twice the sum of products. A perfect fit has 0, 1 and 2.
    """
    rows = []
    for name, own in comparison.groupby("series", sort=False):
        observed, fitted = own["observed_scaled"].to_numpy(), own["fitted_scaled"].to_numpy()
        centred, moved = observed - observed.mean(), fitted - fitted.mean()
        total = centred @ centred
        rows.append(
            {
                "series": name,
                "count": len(own),
                "weight": weights[str(name)],
                "score": np.square(fitted - observed).sum() / total,
                "bias": len(own) * (fitted.mean() - observed.mean()) ** 2 / total,
                "variance": moved @ moved / total,
                "covariance": 2 * (centred @ moved) / total,
            }
        )
    return pd.DataFrame(rows)


def criterion_of(scores: pd.DataFrame) -> float:
    return float(scores["weight"].to_numpy() @ scores["score"].to_numpy())
