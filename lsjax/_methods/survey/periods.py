"""From surveyed days to a period's effort and catch (Laloë 1985, section 1.3).

Of a period's J days, k have a count of trips Nⱼ. Of those, a have any trip, and m of these have a
sampled catch Cⱼ, with variance σⱼ². With sums over the m days and r = Σ Cⱼ / Σ Nⱼ:

    catch = w Σ Cⱼ,   w = J · (the mean of the k counts) / Σ Nⱼ
    variance = J (J − k)/k · var(Cⱼ) + w² m (1 − m/a) · var(Cⱼ − r Nⱼ) + w² (m k)/(a J) · Σ σⱼ²

The terms come from the choice of days counted, of days sampled, and of trips within a day. The
estimator is the paper's ratio one (equation 5) when every day is counted, and its unbiased one
(equation 6) when only survey days are. A gear's effort is raised in the same way.
"""

import numpy as np
import pandas as pd

from lsjax._methods.survey.days import Estimates, lone_covariance
from lsjax._methods.survey.stages import LONE
from lsjax._tables.times import periods_of_dates

WHEN = ["year", "period"]
_CELL = ["site", "frame", *WHEN]
_Sums = tuple[pd.Series, pd.Series]


def calendar(dates: pd.Series, steps_per_year: int) -> pd.DataFrame:
    """The year and period of every date in the years that these span."""
    first, last = (np.datetime64(date, "Y") for date in (dates.min(), dates.max()))
    every = pd.date_range(first, last + np.timedelta64(1, "Y"), unit="s", inclusive="left")
    period = periods_of_dates(every, steps_per_year)
    return pd.DataFrame({"date": every, "year": every.year.astype(int), "period": period})


def design(days: pd.DataFrame, dates: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The days with their `cell`, and the cells: what one series of counts covers in a period."""
    days = days.merge(dates, on="date", how="left")
    days["cell"] = days.groupby(_CELL).ngroup()
    count, surveyed = days["count"], days["sampled"] > 0
    terms = days[_CELL].assign(
        counted=1,
        active=count > 0,
        surveyed=surveyed,
        count=count,
        count_deviations=(count - count.groupby(days["cell"]).transform("mean")) ** 2,
        seen=count * surveyed,
        seen_squares=count**2 * surveyed,
    )
    cells = terms.groupby(_CELL, as_index=False).sum()
    cells = cells.join(dates.groupby(WHEN).size().rename("length"), on=WHEN)
    cells["total"] = cells["count"] * cells["length"] / cells["counted"]
    cells["weight"] = cells["total"] / cells["seen"].where(cells["seen"] > 0)
    cells["fraction"] = cells["surveyed"] / cells["active"] * cells["counted"] / cells["length"]
    return days, cells


def estimate_periods(days: pd.DataFrame, cells: pd.DataFrame, daily: Estimates) -> Estimates:
    """Estimates by site, gear and period. `sampled` is false where only effort is known."""
    effort = _efforts(days, cells, daily.effort)
    catch = _catches(days, cells, daily.catch, effort)
    eye = daily.eye.join(days["cell"], on="day")
    overlap = _overlap(eye, cells)
    catch = catch.join(overlap, on=["cell", "gear", "stock"]).fillna({"overlap": 0.0})
    eye = eye.groupby(["cell", "gear", "stock", "enumerator"], as_index=False)["eye"].sum()
    eye["eye"] *= cells["weight"].to_numpy()[eye["cell"]]
    effort = effort[["cell", "gear", "days", "trips", "effort", "effort_variance"]]
    effort = _completed(effort, cells)
    located = (part.join(cells[["site", *WHEN]], on="cell") for part in (effort, catch, eye))
    return Estimates(*(part.drop(columns="cell") for part in located))


def _sums(daily: pd.DataFrame, days: pd.DataFrame, value: str, by: list[str]) -> pd.DataFrame:
    day = daily["day"].to_numpy()
    terms = daily.drop(columns="day").assign(
        cell=days["cell"].to_numpy()[day],
        squares=daily[value] ** 2,
        by_count=daily[value] * days["count"].to_numpy()[day],
    )
    return terms.groupby(["cell", *by], as_index=False).sum()


def _of(cells: pd.DataFrame, sums: pd.DataFrame) -> pd.DataFrame:
    return cells.iloc[sums["cell"]].reset_index(drop=True)


def _between_days(
    cell: pd.DataFrame, first: _Sums, second: _Sums, products: pd.Series
) -> tuple[pd.Series, pd.Series]:
    """The covariance of two period totals that comes from the choice of days.

    Each daily quantity is given by its sum, and the sum of its products with the count.
    The parts are those of counting on only some days, and of sampling on only some of those.
    """
    ratio, other = first[0] / cell["seen"], second[0] / cell["seen"]
    slope = first[1] - ratio * cell["seen_squares"]
    other_slope = second[1] - other * cell["seen_squares"]
    residuals = products - ratio * second[1] - other * slope
    explained = ratio * other * cell["count_deviations"]
    rest = cell["active"] / cell["surveyed"] * (ratio * other_slope + other * slope + residuals)
    counting = _counting_factor(cell) * (explained + rest) / np.maximum(cell["counted"] - 1, 1)
    return counting, _sampling_factor(cell) * residuals / np.maximum(cell["surveyed"] - 1, 1)


def _counting_factor(cell: pd.DataFrame) -> pd.Series:
    return cell["length"] * (cell["length"] - cell["counted"]) / cell["counted"]


def _sampling_factor(cell: pd.DataFrame) -> pd.Series:
    return cell["weight"] ** 2 * cell["surveyed"] * (1 - cell["surveyed"] / cell["active"])


def _day_variance(
    cell: pd.DataFrame, sums: pd.DataFrame, value: str, known: pd.Series | bool = False
) -> pd.Series:
    """Equations 5 and 6, first term. A `known` quantity is the count itself."""
    moments = sums[value], sums["by_count"]
    counting, sampling = _between_days(cell, moments, moments, sums["squares"])
    lone = LONE * sums["squares"]
    counting = counting.clip(lower=0).where(cell["counted"] > 1, _counting_factor(cell) * lone)
    sampling = sampling.clip(lower=0).where(cell["surveyed"] > 1, _sampling_factor(cell) * lone)
    return counting + np.where(known, 0.0, sampling)


def _efforts(days: pd.DataFrame, cells: pd.DataFrame, daily: pd.DataFrame) -> pd.DataFrame:
    sums = _sums(daily, days, "effort", ["gear"])
    cell = _of(cells, sums)
    between = _day_variance(cell, sums, "effort", known=cell["frame"] != "")
    within = cell["weight"] ** 2 * cell["fraction"] * sums["effort_variance"]
    sums = sums.assign(seen=sums["effort"], between=between, effort_variance=between + within)
    return sums.assign(effort=cell["weight"] * sums["seen"])


def _catches(
    days: pd.DataFrame, cells: pd.DataFrame, daily: pd.DataFrame, effort: pd.DataFrame
) -> pd.DataFrame:
    daily = daily.assign(by_effort=daily["catch"] * daily["effort"]).drop(columns="effort")
    sums = _sums(daily, days, "catch", ["gear", "stock"])
    cell = _of(cells, sums)
    gear = sums[["cell", "gear"]].merge(effort, how="left")
    between = _day_variance(cell, sums, "catch")
    moments = (sums["catch"], sums["by_count"]), (gear["seen"], gear["by_count"])
    counting, sampling = _between_days(cell, *moments, sums["by_effort"])
    lone = lone_covariance(sums["catch"], gear["seen"], gear["between"])
    covariance = (counting + sampling).where(cell["counted"] > 1, lone)
    covariance = covariance.where((cell["surveyed"] > 1) | (cell["active"] == 1), lone)
    raised, fraction = cell["weight"] ** 2, cell["fraction"]
    within = raised * sums["sampling"]
    # The spread between days already holds all but `fraction` of the variance within days.
    variance = between + fraction * within
    doubled = np.minimum(2 * fraction, 1)
    left = (1 / doubled - 1) / (1 / fraction - 1).where(fraction < 1, 1.0)
    return sums[["cell", "gear", "stock"]].assign(
        catch=cell["weight"] * sums["catch"],
        sampling=variance,
        covariance=covariance + fraction * raised * sums["covariance"],
        measurement=raised * sums["measurement"],
        within=within,
        more_trips=raised * sums["more_trips"],
        within_more_days=within * fraction / doubled,
        between=between,
        between_more_days=between * left,
        unsteadiness=between**2 / (cell["surveyed"] - 1).where(cell["surveyed"] > 1, np.inf),
    )


def _overlap(eye: pd.DataFrame, cells: pd.DataFrame) -> pd.Series:
    """What several enumerators' biases have already added to the spread between days.

    Without it they would count twice. With one enumerator a day, this gives section 1.3.1.1.2.
    """
    by = ["cell", "gear", "stock"]
    terms = eye.assign(squares=eye["eye"] ** 2).groupby([*by, "enumerator"])[["eye", "squares"]]
    each = terms.sum()
    sums = each.assign(pairs=each["eye"] ** 2 - each["squares"]).groupby(by).sum()
    cell = _of(cells, sums.reset_index()).set_index(sums.index)
    deviations = sums["squares"] - sums["pairs"] / np.maximum(cell["surveyed"] - 1, 1)
    overlap = cell["weight"] ** 2 * (1 - cell["fraction"]) * deviations
    people = eye.groupby("cell")["enumerator"].nunique().reindex(sums.index, level="cell")
    return overlap.where((people > 1) & (cell["surveyed"] > 1), 0.0).rename("overlap")


def _completed(effort: pd.DataFrame, cells: pd.DataFrame) -> pd.DataFrame:
    """Adds the gears that made no trip, and those that were counted but never sampled."""
    cells = cells.assign(cell=cells.index, sampled=(cells["surveyed"] > 0) | (cells["active"] == 0))
    pooled = cells["frame"] == ""
    gears = pd.DataFrame({"gear": effort["gear"].unique()})
    every = cells[pooled & cells["sampled"]].merge(gears, how="cross").assign(total=0.0)
    own = cells.assign(gear=cells["frame"])[~pooled]
    spread = own["count_deviations"] / np.maximum(own["counted"] - 1, 1)
    spread = spread.where(own["counted"] > 1, LONE * own["count"] ** 2)
    others = pd.concat([every, own.assign(effort_variance=_counting_factor(own) * spread)])
    others = others.assign(effort=others["total"], days=0, trips=0).fillna({"effort_variance": 0.0})
    both = pd.concat([effort.assign(sampled=True), others[[*effort.columns, "sampled"]]])
    return both.drop_duplicates(["cell", "gear"], ignore_index=True)
