"""Chapter 7 of Pech (1998): devaluation in 1994, fewer octopus in 1998, trawler licences in 2000.

python experiments/chapter_7.py --out DIR
"""

import pandas as pd
from _common import Findings, example, panels, run

import lsjax

EXPORTED = ["grouper", "coastal_bream", "deep_bream", "octopus", "sole"]
TRAWLED = ["grouper", "horse_mackerel"]
CHANGES = {  # the first and last years in which each is judged, its factor and its targets
    "devaluation": (1994, 1997, 1.5, [f"stocks.{stock}.price" for stock in EXPORTED]),
    "octopus": (1998, 1999, 1 / 3, ["stocks.octopus.capacity"]),
    "licences": (2000, 2003, 3, [f"tactics.industrial.catches.{x}.catchability" for x in TRAWLED]),
}
RANGES = {  # the thesis's words, as ratios to the run without that change
    "rises": (1.05, float("inf")),
    "is unchanged": (0.95, 1.05),
    "falls": (0, 0.95),
    "falls over threefold": (0, 1 / 3),
    "stops": (0, 0.1),
}
PRINTED = [
    ("devaluation", "rises", "effort", ["sl_line", "kayar_line", "sl_icebox", "kayar_net"]),
    ("devaluation", "is unchanged", "effort", ["sl_net"]),
    ("octopus", "is unchanged", "effort", ["sl_line", "kayar_line"]),
    ("octopus", "falls over threefold", "octopus", ["sl_line", "kayar_line"]),
    ("licences", "falls", "grouper", ["sl_line", "kayar_line", "sl_icebox"]),
    ("licences", "falls", "horse_mackerel", ["sl_line", "kayar_line", "sl_seine", "kayar_seine"]),
    ("licences", "falls", "effort", ["sl_line", "kayar_line"]),
    ("licences", "stops", "effort", ["sl_icebox", "kayar_seine"]),
    ("licences", "rises", "effort", ["sl_seine"]),
]


def yearly(model: lsjax.Model, count: int) -> pd.DataFrame:
    """Effort and catches by stratum and year, under the first `count` changes."""
    # A change that is left out has a factor of 1, so that all runs share one compiled program.
    events = {
        f"{name}_{part}": {"target": target, "from": year, "multiply": factor if i < count else 1}
        for i, (name, (year, _, factor, targets)) in enumerate(CHANGES.items())
        for part, target in enumerate(targets)
    }
    rows = lsjax.simulate(model, scenario={"events": events}, until=2003).observations
    sums = rows.groupby(["stratum", "year", "stock"])[["effort", "catch"]].sum()
    return sums["catch"].unstack().assign(effort=sums["effort"].unstack().max(axis=1))


def level(table: pd.DataFrame, change: str, stratum: str, series: str) -> float:
    """The stratum's effort, or its catch per trip of a stock, in the years after the change."""
    first, last, *_ = CHANGES[change]
    sums = table.loc[stratum].loc[first:last].sum()
    return sums["effort"] if series == "effort" else sums[series] / sums["effort"]


def experiment(quick: bool) -> Findings:
    with example("grande_cote") as folder:
        model = lsjax.load_model(folder / "model.toml")
    runs = [yearly(model, count) for count in range(len(CHANGES) + 1)]

    rows = []
    for change, printed, series, strata in PRINTED:
        index, (low, high) = list(CHANGES).index(change), RANGES[printed]
        for stratum in strata:
            before, after = (level(x, change, stratum, series) for x in runs[index : index + 2])
            ratio = after / before
            rows.append((change, f"{stratum}.{series}", printed, ratio, low <= ratio <= high))
    table = pd.DataFrame(rows, columns=["change", "series", "printed", "ratio", "agrees"])

    figure, axes = panels(2, 4)
    labels = ["No change", "Devaluation", "and fewer octopus", "and licences"]
    for axis, stratum in zip(axes, runs[0].index.unique("stratum"), strict=False):
        for order, (label, result) in enumerate(zip(labels, runs, strict=True)):
            axis.plot(result.loc[stratum, "effort"].loc[1991:], label=label, zorder=9 - order)
        axis.set(title=stratum, ylim=(0, 1.1 * axis.get_ylim()[1]), xticks=[1994, 1998, 2002])
    axes[-1].axis("off")
    axes[-1].legend(*axes[0].get_legend_handles_labels(), loc="center")
    figure.supylabel("Trips a year")
    return {
        "statements": table,
        "agreeing": int(table["agrees"].sum()),
        "differences": ["Fleet sizes, inertia, sensitivity and some seasons are assumed."],
    }, figure


if __name__ == "__main__":
    run(experiment, __doc__)
