"""Calibrate the assumed parameters of the Grande Côte model on the 1983 survey of Laloë (1985).

python experiments/survey_1983.py --out DIR

The criterion of `lsjax.fit` divides by each series' variance, which one year does not have. This
minimises squared log ratios instead.
"""

import numpy as np
import pandas as pd
from _common import Findings, example, panels, run
from scipy import optimize

import lsjax

FLEETS = ["netters", "kayar_liners", "sl_liners", "icebox_seiners", "seiners"]
ASSUMED = pd.DataFrame(  # a factor on the size of each fleet, and two values that all fleets share
    [(fleet, 1.0, 0.1, 10.0) for fleet in FLEETS]
    + [("inertia", 0.5, 0.01, 0.99), ("sensitivity", 1e-4, 1e-6, 1e-2)],
    columns=["name", "assumed", "low", "high"],
)
TONNE = 1000.0  # added to both sides of a ratio of catches, since some are 0


def surveyed(model: lsjax.Model) -> pd.DataFrame:
    """Each figure of the survey, and whether the model can give it."""
    with example("published") as folder:
        wide = pd.read_csv(folder / "grande_cote_1983_survey.csv").drop(columns="year")
    table = wide.melt("stratum", var_name="series", value_name="survey")
    tactics = [tactic for tactic in model.to_dict()["tactics"].values() if "stratum" in tactic]
    given = {(tactic["stratum"], x) for tactic in tactics for x in ["effort", *tactic["catches"]]}
    pairs = zip(table["stratum"], table["series"], strict=True)
    return table.assign(modelled=[pair in given for pair in pairs])


def year_1983(model: lsjax.Model, logs: np.ndarray) -> pd.Series:
    """Trips and catches by stratum and series, given the logarithms of the assumed values."""
    *factors, inertia, sensitivity = np.exp(logs)
    values = {"strategies.*.inertia": inertia, "strategies.*.sensitivity": sensitivity}
    # Effort is units times trips, and trips are one number even for a fleet that grows.
    for fleet, factor in zip(FLEETS, factors, strict=True):
        path = f"strategies.{fleet}.trips_per_year"
        values[path] = factor * model.parameters[path]
    rows = lsjax.simulate(model.with_values(values)).observations.query("year == 1983")
    sums = rows.groupby(["stratum", "stock"])[["effort", "catch"]].sum()
    return sums["catch"].unstack().assign(effort=sums["effort"].unstack().max(axis=1)).stack()


def experiment(quick: bool) -> Findings:
    with example("grande_cote") as folder:
        model = lsjax.load_model(folder / "model.toml")
    survey = surveyed(model)
    table = survey[survey["modelled"]].drop(columns="modelled")
    keys = pd.MultiIndex.from_frame(table[["stratum", "series"]])
    floor = np.where(table["series"] == "effort", 0, TONNE)

    def predict(logs: np.ndarray) -> np.ndarray:
        return year_1983(model, logs)[keys].to_numpy()

    def misses(logs: np.ndarray) -> np.ndarray:
        return np.log((predict(logs) + floor) / (table["survey"].to_numpy() + floor))

    assumed, low, high = np.log(ASSUMED[["assumed", "low", "high"]].to_numpy().T)
    starts = [np.append(assumed[:-1], np.log(x)) for x in ([1e-4] if quick else [1e-4, 1e-5, 5e-4])]
    search = {"bounds": (low, high), "ftol": 1e-3, "max_nfev": 2 if quick else 20}
    fits = [optimize.least_squares(misses, start, **search) for start in starts]
    best = min(fits, key=lambda fit: fit.cost).x
    table = table.assign(assumed=predict(assumed), calibrated=predict(best))
    at_bound = np.minimum(best - low, high - best) < 0.01 * (high - low)

    figure, (axis,) = panels(1, 1)
    figure.set_figheight(6)
    names = list(table["stratum"] + "." + table["series"])
    scores = {}
    for name, logs, marker in (("assumed", assumed, "x"), ("calibrated", best, "o")):
        miss = misses(logs)
        axis.semilogx(np.exp(miss), names, marker, label=name.capitalize())
        close = int((np.abs(miss) < np.log(2)).sum())
        scores[name] = {"sum_of_squares": (miss**2).sum(), "within_twofold": close}
    axis.axvspan(0.5, 2, color="0.92", zorder=0, label="Within twofold")
    axis.set(xlabel="Model / survey, 1983 (a tonne added to each catch)", ylim=(len(names), -1))
    axis.grid(axis="y", color="0.85")
    axis.legend()
    return {
        "parameters": ASSUMED.assign(calibrated=np.exp(best), at_bound=at_bound),
        "figures": table,
        "scores": scores,
        "sum_of_squares_by_start": [2 * fit.cost for fit in fits],
        "landed_but_not_modelled": survey.query("not modelled and survey > 0"),
        "differences": ["The survey's grouper and horse mackerel are groups in the model."],
    }, figure


if __name__ == "__main__":
    run(experiment, __doc__)
