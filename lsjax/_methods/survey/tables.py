"""The tables of a survey's result."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lsjax._methods.survey import series, totals
from lsjax._methods.survey.days import ALL, Estimates
from lsjax._methods.survey.periods import WHEN
from lsjax._methods.survey.sample import Sample
from lsjax._methods.survey.stages import Errors

_CATCH = ["catch", "catch_se", "cv", "low", "high"]
_EFFORT = ["effort", "effort_se"]
_CPUE = ["cpue", "cpue_se"]
_SAMPLE = ["days", "trips"]


def over_time(
    estimates: Estimates, groups: Mapping[str, int], errors: Errors, level: float, place: str
) -> dict[str, pd.DataFrame]:
    """Estimates by period and by year. `place` says whether a site has become a region."""
    periods, years = (
        totals.with_intervals(series.with_strata(totals.by_gear(estimates, time, errors)), level)
        for time in (WHEN, ["year"])
    )
    values = [*_SAMPLE, *_EFFORT, *_CATCH, *_CPUE]
    sources = totals.with_sources(years, errors)
    shares = [name for name in sources if name.startswith(("share_", "cv"))]
    of_stocks = periods[periods["stock"] != ALL].reset_index(drop=True)
    tables = {
        "observations": of_stocks[[*WHEN, "stratum", "stock", "effort", "catch"]],
        "weights": series.weights(periods),
        "estimates": periods[[*WHEN, "stratum", "stock", *values]],
        "annual": years[["year", "stratum", "stock", "periods", *values]],
        "precision": sources[["year", "stratum", "stock", *shares]].reset_index(drop=True),
        "strata": _strata(years, sources, shares).rename(columns={"site": place}),
    }
    for name, time in {"totals": WHEN, "annual_totals": ["year"]}.items():
        rows = totals.with_intervals(totals.all_gears(estimates, time, groups, errors), level)
        columns = [*time, "site", "stock", "periods", "unsampled_effort", *_CATCH]
        tables[name] = rows[columns].rename(columns={"site": place})
    return tables


def daily(estimates: Estimates, days: pd.DataFrame, errors: Errors) -> pd.DataFrame:
    by = ["date", "site", "gear", "stock"]
    rows = totals.by_day(estimates, days, errors).sort_values(by, ignore_index=True)
    return rows[[*by, "trips", *_EFFORT, "catch", "catch_se", *_CPUE]]


def landings(sample: Sample, errors: Errors) -> pd.DataFrame:
    """The landings that were counted or estimated by eye, as only those have an error."""
    rows = sample.landings.groupby(["key", "stock"], as_index=False).sum()
    rows = rows[(rows["measurement"] > 0) | (rows["eye"] > 0)].reset_index(drop=True)
    rows = rows.join(sample.trips.set_index("key")["trip"], on="key")
    deviation = np.sqrt(rows["measurement"] + errors.enumerator * rows["eye"] ** 2)
    return rows[["trip", "stock", "catch"]].assign(catch_se=deviation)


def error_counts(errors: pd.DataFrame) -> pd.DataFrame:
    by_cause = errors.groupby(["table", "cause", "action"], as_index=False)
    return by_cause.agg(rows=("row", "size"), first_row=("row", "min"))


def _strata(years: pd.DataFrame, sources: pd.DataFrame, shares: list[str]) -> pd.DataFrame:
    """Each stratum's sample and catch, and the precision of an average year's catch."""
    by_stratum = years[years["stock"] == ALL].groupby(["stratum", "site", "gear"], as_index=False)
    strata = by_stratum[["periods", *_SAMPLE, "effort", "catch"]].sum()
    means = sources[sources["stock"] == ALL].groupby("stratum")[shares].mean()
    return strata.join(means, on="stratum").sort_values("catch", ascending=False, ignore_index=True)
