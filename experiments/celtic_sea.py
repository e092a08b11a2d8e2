"""Does revenue help to foresee where the Celtic Sea's fleets fish?

python experiments/celtic_sea.py --data FOLDER --out DIR

A starter is drawn from 2009 to 2017 and fitted. Its efforts and catches of the next two years, by
fleet and métier, are set against those of 2017 repeated. It is given nothing of the later years.
"""

from pathlib import Path
from typing import Any

import _common
import pandas as pd

import lsjax

LAST = 2017


def tidied(data: Path) -> pd.DataFrame:
    files = sorted((data / "celtic_sea").glob("*.csv"))
    return lsjax.tidy(*files, fleet="Fleet", value="Value", discards="Discards").table


def variant(model: lsjax.Model, name: str, table: pd.DataFrame) -> lsjax.Model:
    raw = model.to_dict()
    if name == "sensitivity 0":
        for fleet, strategy in raw["strategies"].items():
            strategy["sensitivity"] = 0.0
            for part in ("free", "priors"):
                del raw["fit"][part][f"strategies.{fleet}.sensitivity"]
    if name == "drifting catchability":
        catch = table.groupby(["stratum", "stock"])["catch"].sum()
        for tactic, stock in catch.index[catch / catch.groupby("stock").transform("sum") >= 0.02]:
            if own := raw["tactics"].get(tactic, {}).get("catches", {}).get(stock):
                drift = {"deviations": {"memory": 0.8, "centred": True}, "link": "log"}
                own["catchability"]["product"]["drift"] = drift
    return lsjax.load_model(raw)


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
    later = (LAST + 1, LAST + 2)
    errors = [
        sum(observed[year].sub(guess(year), fill_value=0).abs().sum() for year in later)
        for guess in (foreseen.__getitem__, lambda _: observed[LAST])
    ]
    return 1 - errors[0] / errors[1]


def scores(fit: lsjax.Fit, observed: pd.DataFrame) -> dict[str, Any]:
    run = lsjax.simulate(fit, until=LAST + 2).observations
    run["effort"] = run["effort"].mask(run.duplicated(["year", "stratum"]), 0)
    run["fleet"] = run["stratum"].map(dict(observed[["stratum", "fleet"]].to_numpy()))
    efforts = [x.groupby(["year", "fleet", "stratum"])["effort"].sum() for x in (observed, run)]
    totals = [x.groupby(["year", "fleet"]).sum() for x in efforts]
    shared_out = efforts[1] / totals[1] * totals[0]
    naive_shares = efforts[0][LAST] / totals[0][LAST]
    errors = [
        sum(efforts[0][y].sub(x(y), fill_value=0).abs().sum() for y in (LAST + 1, LAST + 2))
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


def experiment(quick: bool, data: Path) -> _common.Findings:
    table, search = tidied(data), dict[str, Any]()
    if quick:
        table = table.query("fleet == 'IE_Beam_24<40m' and stock == 'mon.27.78abd' and year > 2012")
        search = {"starts": 1, "rounds": 0, "max_evaluations": 50}
    kept = table[table["year"] <= LAST]
    model = lsjax.init(kept).model
    names = ["sensitivity free", "sensitivity 0", "drifting catchability"][: 1 if quick else None]
    observed = as_modelled(table, model)
    rows = [
        {
            "model": name,
            **scores(
                lsjax.fit(variant(model, name, observed.query("year <= @LAST")), kept, **search),
                observed,
            ),
        }
        for name in names
    ]
    figure, (axes,) = _common.panels(1, 1)
    skills = pd.DataFrame(rows)
    skills.set_index("model").T.plot.bar(ax=axes, rot=0, ylabel="Skill, over repeating 2017")
    return {"fleets": len(model.to_dict()["strategies"]), "skill": skills}, figure


if __name__ == "__main__":
    _common.run(experiment, __doc__, needs_data=True)
