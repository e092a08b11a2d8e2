"""Intervals from refits to resampled data."""

import pandas as pd

from lsjax._workflow.fitted import Fitted


def bootstrap_values(fitted: Fitted) -> pd.DataFrame | None:
    """The replicates of the latest bootstrap of this fit, with a column for each of
    `problem.names`. None if there is none."""
    return None
