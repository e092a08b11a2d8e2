"""Do the survey's variances match the errors of repeated surveys of one synthetic fishery?

With `--data`, also runs the landing survey of Timor-Leste (WorldFish's PeskAAS programme).
"""

import argparse
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import lsjax

SURVEY_DAYS = 8
SAMPLED_TRIPS = 6
MOST_TRIPS = 60


@dataclass(frozen=True)
class Design:
    counted_days: int = SURVEY_DAYS
    """Days in a month on which trips are counted."""
    pooled: bool = False
    enumerators: int = 0
    """How many estimate the weights by eye. With none, catches are weighed."""
    effort_variance: float = 0.0


DESIGNS = {
    "counts on survey days": Design(),
    "counts on 20 days": Design(counted_days=20),
    "counts every day": Design(counted_days=31),
    "gears counted together": Design(pooled=True),
    "counts in error": Design(effort_variance=0.01),
    "by eye, one enumerator": Design(enumerators=1),
    "by eye, three enumerators": Design(enumerators=3),
}


class Fishery:
    """Every trip of a landing site, as arrays of days by trips."""

    def __init__(self, months: int) -> None:
        random = np.random.default_rng(0)
        self.dates = pd.date_range("2021", pd.Timestamp("2021") + pd.offsets.MonthEnd(months))
        shape = len(self.dates), MOST_TRIPS
        self.count = random.integers(15, MOST_TRIPS + 1, shape[0])
        self.made = np.arange(MOST_TRIPS) < self.count[:, None]
        self.catch = random.lognormal(0, 0.3, (shape[0], 1)) * random.gamma(2, 10, shape)
        self.line = random.random(shape) < 0.6

    def truth(self, pooled: bool) -> pd.DataFrame:
        """Effort and catch of the lines, by month."""
        line = self.made & (self.line | (not pooled))
        daily = pd.DataFrame({"effort": line.sum(1), "catch": (self.catch * line).sum(1)})
        return daily.groupby(self.dates.month).sum()

    def surveys(self, design: Design, replicates: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The trips and counts of independent surveys, each given as a site."""
        random = np.random.default_rng(1)
        draws = pd.DataFrame(random.random((len(self.dates), replicates)))
        order = draws.groupby(self.dates.month).rank().to_numpy().T
        site, day = np.nonzero(order <= design.counted_days)
        count = self.count[day] * _error(random, design.effort_variance, replicates)[site]
        counts = pd.DataFrame({"site": site, "date": self.dates[day], "effort": count})
        site, day = np.nonzero(order <= SURVEY_DAYS)
        shuffled = np.where(self.made[day], random.random((len(day), MOST_TRIPS)), 2).argsort(1)
        chosen = shuffled[:, :SAMPLED_TRIPS].ravel()
        site, day = site.repeat(SAMPLED_TRIPS), day.repeat(SAMPLED_TRIPS)
        catch = self.catch[day, chosen]
        trips = pd.DataFrame({"site": site, "date": self.dates[day], "catch": catch})
        if design.pooled:
            trips["gear"] = np.where(self.line[day, chosen], "line", "net")
        if design.enumerators:
            trips["enumerator"] = who = site * design.enumerators + day % design.enumerators
            bias = _error(random, 0.07, replicates * design.enumerators)[who]
            trips["catch"] *= bias * _error(random, 0.06, len(trips))
        return trips, counts


def _error(random: np.random.Generator, variance: float, size: int) -> np.ndarray:
    """Positive factors with a mean of 1."""
    return random.gamma(1 / variance, variance, size) if variance else np.ones(size)


def check(fishery: Fishery, design: Design, replicates: int) -> dict[str, dict[str, float]]:
    """Bias, stated over actual root mean square error, and coverage, by month and overall."""
    trips, counts = fishery.surveys(design, replicates)
    result = lsjax.survey(
        trips,
        counts=counts,
        pooled_effort=design.pooled,
        by_eye=design.enumerators > 0,
        effort_variance=design.effort_variance,
    )
    months, years = (
        rows[(rows["stock"] == "*") & ~rows["stratum"].str.endswith("net")]
        for rows in (result.estimates, result.annual)
    )
    truth = fishery.truth(design.pooled)
    return {
        "month": _scores(months, truth.loc[months["period"]].set_index(months.index)),
        "year": _scores(years, truth.sum()),
    }


def _scores(rows: pd.DataFrame, truth: Any) -> dict[str, float]:
    true = {**truth, "cpue": truth["catch"] / truth["effort"]}
    scores = {
        "bias": (rows["catch"] / true["catch"]).mean() - 1,
        "coverage": rows["low"].le(true["catch"]).mul(rows["high"].ge(true["catch"])).mean(),
    }
    for name in ("catch", "effort", "cpue"):
        actual = ((rows[name] - true[name]) ** 2).mean()
        if actual > 1e-12:
            scores[f"{name}_error_ratio"] = np.sqrt((rows[f"{name}_se"] ** 2).mean() / actual)
    return {name: float(score) for name, score in scores.items()}


def timor(data: Path, out: Path) -> dict[str, Any]:
    result = lsjax.survey(
        data / "trips.csv",
        data / "catches.csv",
        species=data / "species_groups.csv",
        gear="gear_code",
        effort="all_boats",
        pooled_effort=True,
        stock="species_code",
        catch="catch_kg",
        flag="flag_code",
        keep_flags=[0, 4, 5],
        out=out / "timor",
    )
    return result.to_dict()


def plot(scores: dict[str, dict[str, dict[str, float]]]) -> Figure:
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    targets = {
        "catch_error_ratio": ("Stated over actual error of the catch", 1.0),
        "coverage": ("Coverage of 95% intervals", 0.95),
    }
    for axis, (name, (title, target)) in zip(
        figure.subplots(1, 2, sharey=True), targets.items(), strict=True
    ):
        for span, marker in (("month", "o"), ("year", "x")):
            values = [design[span][name] for design in scores.values()]
            axis.plot(values, list(scores), marker, label=span)
        axis.axvline(target, color="grey", linewidth=1)
        axis.set_title(title)
    axis.legend()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--data", type=Path, help="the folder of the Timor-Leste survey")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    months, replicates = (2, 40) if arguments.quick else (12, 1000)
    fishery = Fishery(months)
    scores = {name: check(fishery, design, replicates) for name, design in DESIGNS.items()}
    found: dict[str, Any] = {"months": months, "replicates": replicates, "designs": scores}
    arguments.out.mkdir(parents=True, exist_ok=True)
    if arguments.data:
        found["timor"] = timor(arguments.data, arguments.out)
    plot(scores).savefig(arguments.out / "coverage.png")
    (arguments.out / "result.json").write_text(json.dumps(found, indent=2) + "\n")


if __name__ == "__main__":
    main()
