"""Does a starter foresee what the Celtic Sea's fleets do, with and without their quotas?

python experiments/celtic_sea.py --data FOLDER --out DIR

A starter is drawn from 2009 to 2017, anchored to ICES's assessments of 2018, and fitted. Its
efforts and catches of the next two years are set against those of 2017 repeated: first with nothing
of the later years, and then with each anchored stock's real catch as its quota.
"""

from pathlib import Path
from typing import Any

import _common
import pandas as pd

import lsjax

LAST, LATER = 2017, (2018, 2019)
BEHAVIOURS = ("stop", "avoid", "last", "max", "discard")


def tidied(data: Path) -> pd.DataFrame:
    files = sorted((data / "celtic_sea").glob("*.csv"))
    return lsjax.tidy(*files, fleet="Fleet", value="Value", discards="Discards").table


def as_modelled(table: pd.DataFrame, model: lsjax.Model) -> pd.DataFrame:
    """With the model's names. A fleet's new métier keeps its own, and is not foreseen."""
    raw, rows = model.to_dict(), table.replace({"stock": r"\.", "stratum": r"\."}, "_", regex=True)
    metiers = {x[len(k) + 1 :] for k, own in raw["strategies"].items() for x in own["tactics"]}
    metier = pd.Series(
        [x[len(k) + 1 :] for k, x in zip(rows["fleet"], rows["stratum"], strict=True)], rows.index
    )
    fleet = rows["fleet"].where(rows["fleet"].isin(list(raw["strategies"])), "other")
    rows["effort"] = rows["effort"].mask(rows.duplicated(["year", "stratum"]), 0)
    names = {"fleet": fleet, "stratum": fleet + "_" + metier.where(metier.isin(metiers), "other")}
    return rows.assign(**names, catch=rows.eval("catch + discards")).dropna(subset="effort")


def skill(observed: pd.Series, foreseen: pd.Series) -> float:
    """1 less the summed absolute error over that of repeating the last year. Both begin by year."""
    errors = [
        sum(observed[year].sub(guess(year), fill_value=0).abs().sum() for year in LATER)
        for guess in (foreseen.__getitem__, lambda _: observed[LAST])
    ]
    return 1 - errors[0] / errors[1]


def by_fleet(result: lsjax.Result, observed: pd.DataFrame) -> pd.DataFrame:
    run = result.observations
    run["effort"] = run["effort"].mask(run.duplicated(["year", "stratum"]), 0)
    run["fleet"] = run["stratum"].map(dict(observed[["stratum", "fleet"]].to_numpy()))
    return run


def scores(fit: lsjax.Fit, observed: pd.DataFrame) -> dict[str, Any]:
    run = by_fleet(lsjax.simulate(fit, until=LATER[-1]), observed)
    efforts = [x.groupby(["year", "fleet", "stratum"])["effort"].sum() for x in (observed, run)]
    totals = [x.groupby(["year", "fleet"]).sum() for x in efforts]
    shared_out = efforts[1] / totals[1] * totals[0]
    naive_shares = efforts[0][LAST] / totals[0][LAST]
    errors = [
        sum(efforts[0][y].sub(x(y), fill_value=0).abs().sum() for y in LATER)
        for x in (shared_out.__getitem__, lambda year: naive_shares * totals[0][year])
    ]
    return {
        "effort_by_metier": skill(*efforts),
        "effort_by_fleet": skill(*totals),
        "shares_within_fleets": 1 - errors[0] / errors[1],
        "catch": skill(
            *(x.groupby(["year", "stratum", "stock"])["catch"].sum() for x in (observed, run))
        ),
    }


def errors_under_quotas(
    fit: lsjax.Fit, observed: pd.DataFrame, table: pd.DataFrame
) -> pd.DataFrame:
    """The summed absolute error, as a share of what was observed."""
    whole = table.assign(stock=table["stock"].str.replace(".", "_"))
    catch = whole.pivot_table(["catch", "discards"], "year", "stock", "sum")
    catch, anchored = catch["catch"] + catch["discards"], fit.model.to_dict()["fit"]["anchored"]
    effort, others = (
        observed.pivot_table("effort", "year", "fleet", "sum"),
        catch.drop(columns=anchored),
    )
    quotas = {
        stock: {"from": LATER[0], "catch": {"yearly": catch.loc[[*LATER], stock].to_dict()}}
        for stock in anchored
    }

    # The model's fleets do not land what has no effort, which is taken to stay as it was.
    outside = catch.loc[LAST] - observed.query("year == @LAST").groupby("stock")["catch"].sum()

    def error(real: pd.DataFrame, foreseen: pd.DataFrame | pd.Series) -> float:
        real = real.loc[[*LATER]].fillna(0)
        return (real - foreseen).loc[[*LATER]].abs().sum().sum() / real.sum().sum()

    found = {f"repeat {LAST}": (error(effort, effort.loc[LAST]), error(others, others.loc[LAST]))}
    for name in BEHAVIOURS:
        scenario = {"rules": {"at_quota": name}, "quotas": quotas}
        result = lsjax.simulate(fit, scenario=scenario, until=LATER[-1])
        trips = by_fleet(result, observed).pivot_table("effort", "year", "fleet", "sum")
        caught = result.observations.pivot_table("catch", "year", "stock", "sum").add(outside)
        found[name] = error(effort, trips), error(others, caught[others.columns])
    columns = ["effort_by_fleet", "catch_of_other_stocks"]
    return pd.DataFrame(found, columns).T.rename_axis("behaviour").reset_index()


def experiment(quick: bool, data: Path) -> _common.Findings:
    table, search = tidied(data), dict[str, Any]()
    assessments = pd.read_csv(data / "celtic_sea_assessments.csv")
    if quick:
        stocks = ["mon.27.78abd", "cod.27.7e-k"]
        table = table[(table["fleet"] == "IE_Beam_24<40m") & table["stock"].isin(stocks)]
        assessments = assessments[assessments["FishStock"].isin(stocks)]
        search = {"starts": 1, "max_evaluations": 50}
    kept = table[table["year"] <= LAST]
    fit = lsjax.fit(model := lsjax.init(kept, assessment=assessments).model, kept, **search)
    observed = as_modelled(table, model)
    errors = errors_under_quotas(fit, observed, table)
    figure, (axes,) = _common.panels(1, 1)
    errors.set_index("behaviour").plot.bar(ax=axes, rot=0, ylabel="Error, as a share")
    found = {"fleets": len(model.to_dict()["strategies"]), "skill": scores(fit, observed)}
    return found | {"errors": errors, "warnings": fit.warnings}, figure


if __name__ == "__main__":
    _common.run(experiment, __doc__, needs_data=True)
