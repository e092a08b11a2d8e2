"""The estimates as tables, and what their reader should know."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from lsjax._methods.power.logbook import AXES, Logbook
from lsjax._methods.power.variogram import VariogramCurve
from lsjax._support.mistakes import listed
from lsjax._tables.times import periods_of_dates

_NOTABLE_CORRELATION = 0.1


@dataclass(frozen=True)
class Powers:
    """Log powers by vessel. `covariance` covers the vessels that have a local power."""

    local: np.ndarray
    overall: np.ndarray
    covariance: np.ndarray
    freedom: int
    level: float

    @property
    def linked(self) -> np.ndarray:
        return np.isfinite(self.local)

    def interval(self, estimate: np.ndarray, error: np.ndarray) -> dict[str, np.ndarray]:
        half = stats.t.ppf((1 + self.level) / 2, self.freedom) * error
        return {"low": np.exp(estimate - half), "high": np.exp(estimate + half)}


def vessel_table(logbook: Logbook, powers: Powers) -> pd.DataFrame:
    error = np.full(len(powers.local), np.nan)
    error[powers.linked] = np.sqrt(np.maximum(powers.covariance.diagonal(), 0))
    records = logbook.records
    return logbook.vessels.assign(
        days=np.bincount(records["vessel"]),
        zero_days=np.bincount(records["vessel"], records["catch"] == 0).astype(int),
        local_power=np.exp(powers.local),
        **powers.interval(powers.local, error),
        log_standard_error=error,
        overall_power=np.exp(powers.overall),
        strategic_index=np.exp(powers.overall - powers.local),
    )


def covariance_table(logbook: Logbook, powers: Powers) -> pd.DataFrame:
    names = logbook.vessels["vessel"][powers.linked]
    index = pd.MultiIndex.from_product([names, names], names=["vessel", "other"])
    return pd.DataFrame({"covariance": powers.covariance.ravel()}, index).reset_index()


def group_tables(logbook: Logbook, powers: Powers) -> dict[str, pd.DataFrame]:
    """Geometric means by group, and the ratio of each pair of groups."""
    names, group = np.unique(logbook.vessels["group"][powers.linked], return_inverse=True)
    members = group == np.arange(len(names))[:, None]
    weights = members / members.sum(axis=1, keepdims=True)
    local = powers.local[powers.linked]
    mean, overall = weights @ local, weights @ powers.overall[powers.linked]
    covariance = weights @ powers.covariance @ weights.T
    variance = np.maximum(covariance.diagonal(), 0)
    groups = {
        "group": names,
        "vessels": members.sum(axis=1),
        "local_power": np.exp(mean),
        **powers.interval(mean, np.sqrt(variance)),
        "overall_power": np.exp(overall),
        "strategic_index": np.exp(overall - mean),
    }
    first, second = np.triu_indices(len(names), 1)
    # Welch's test takes each group's vessels as a sample of a wider fleet. NaN for a group of one.
    moments = pd.Series(local).groupby(group).agg(["mean", "std", "count"]).to_numpy(float)
    welch = stats.ttest_ind_from_stats(*moments[first].T, *moments[second].T, equal_var=False)
    difference = mean[first] - mean[second]
    error = np.sqrt(variance[first] + variance[second] - 2 * covariance[first, second])
    contrasts = {
        "group": names[first],
        "other": names[second],
        "ratio": np.exp(difference),
        **powers.interval(difference, error),
        "p_value": 2 * stats.t.sf(np.abs(difference) / error, powers.freedom),
        "p_value_as_sample": welch.pvalue,
    }
    return {"groups": pd.DataFrame(groups), "contrasts": pd.DataFrame(contrasts)}


def observation_table(
    logbook: Logbook, powers: Powers, stock: str, steps_per_year: int
) -> pd.DataFrame:
    """Overall power weights the effort, as it alone is proportional to fishing mortality."""
    records = logbook.records
    vessel = records["vessel"].to_numpy()
    dates = pd.DatetimeIndex(records["date"])
    table = records[["effort", "catch"]].assign(year=dates.year.astype(int), stock=stock)
    table["period"] = periods_of_dates(dates, steps_per_year)
    table["stratum"] = logbook.vessels["group"].to_numpy()[vessel]
    table["effort"] *= np.exp(np.nan_to_num(powers.overall))[vessel]
    table = table.groupby(["year", "period", "stratum", "stock"], as_index=False).sum()
    return table.drop(columns="period") if steps_per_year == 1 else table


def record_notes(logbook: Logbook, offset: float) -> Iterable[str]:
    records = logbook.records
    if zeros := int((records["catch"] == 0).sum()):
        count = f"Vessel-days with no catch: {zeros:,} of {len(records):,}."
        if offset:
            yield f"{count} They are kept by adding {offset:g} to every catch per effort."
        else:
            yield (
                f"{count} Zero has no logarithm, so powers compare only days with a catch; "
                "--offset keeps them. They all count in the standardised effort."
            )
    if unplaced := int(records[AXES[0]].isna().sum()):
        yield f"Vessel-days with no position: {unplaced:,}. They count in all but local power."


def link_notes(vessels: pd.DataFrame, lost: list[str], offset: float) -> Iterable[str]:
    unlinked = vessels[vessels["local_power"].isna()]
    if len(unlinked):
        apart = int((unlinked["linked_set"].value_counts() > 1).sum())
        yield (
            f"No chain of comparisons links {len(unlinked)} of {len(vessels)} vessels to the "
            f"reference, so they have no local power: {listed(unlinked['vessel'])}."
        )
        if apart:
            yield (
                f"The fleet falls into {apart + 1} unlinked groups (see 'linked_set'). Name a "
                "vessel of another as --reference to estimate that one, or raise --distance."
            )
    if lost:
        yield f"Left out of the reference, as they are not linked to the rest: {listed(lost)}."
    unknown = vessels[vessels["overall_power"].isna()]
    if len(unknown):
        advice = " --offset would link more of them." if unknown["zero_days"].any() else ""
        yield (
            f"Vessels with no overall power either: {len(unknown)}. Their "
            f"{unknown['days'].sum():,} days enter the standardised effort at a power of 1."
            + ("" if offset else advice)
        )


def assumption_notes(curve: VariogramCurve, asked: str, correlation: float) -> Iterable[str]:
    if curve.shape == "flat" and asked != "flat":
        yield "The variogram is taken as flat: it does not rise, or spans too few distances."
    if math.isnan(correlation):
        yield "Too few pairs were compared on consecutive days to check that days are independent."
    elif correlation > _NOTABLE_CORRELATION:
        yield (
            f"A pair's comparisons on consecutive days have a correlation of {correlation:.2f}, "
            "where the method assumes none, so the intervals are too narrow. Try a shorter "
            "--distance, or fewer years if powers have changed."
        )
