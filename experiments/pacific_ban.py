"""Would a starter model have foreseen the Pacific's ban on sets at floating objects?

python experiments/pacific_ban.py --data FOLDER --out DIR

It is fitted by flag to 1996 to 2008. Logs and drifting FADs then close in each third quarter from
2010. What happened is the third quarter over the mean of the others in 2010 to 2019, divided by the
same in 1999 to 2008. A hindcast of 2007 and 2008 gives the skill for effort by flag and set type.
"""

from pathlib import Path
from typing import Any

import _common
import pandas as pd

import lsjax

SET_TYPES = ["log", "drifting_fad", "free_school"]
STOCKS = ["skipjack", "yellowfin", "bigeye"]
WITHIN = {"sets": 0.07, "skipjack": 0.12, "yellowfin": 0.12, "bigeye": 0.15}
BAN = {
    kind: {"target": f"tactics.*_{kind}.open", "from": 2010, "periods": [3], "set": False}
    for kind in SET_TYPES[:2]
}


def by_quarter(rows: pd.DataFrame, first: int, last: int) -> pd.DataFrame:
    return rows[rows["year"].between(first, last)].groupby("quarter")[[*WITHIN]].sum()


def third_over_others(quarters: pd.DataFrame) -> pd.Series:
    return quarters.loc[3] / quarters.drop(3).mean()


def forecast(fit: lsjax.Fit, scenario: dict | None) -> pd.DataFrame:
    rows = lsjax.simulate(fit, scenario=scenario, until=2019).observations
    rows = rows.rename(columns={"period": "quarter"})
    step = ["year", "quarter"]
    sets = rows.drop_duplicates([*step, "stratum"]).groupby(step)["effort"].sum()
    catches = rows.pivot_table("catch", step, "stock", "sum")
    return by_quarter(catches.assign(sets=sets).reset_index(), 2010, 2019)


def experiment(quick: bool, data: Path) -> _common.Findings:
    table = pd.read_csv(data / "wcpfc" / "quarterly_flag_settype.csv")
    table = table[table["set_type"].isin(SET_TYPES)].rename(columns=lambda x: x.removesuffix("_t"))
    table = table[table["flag"].isin(["KR", "US"])] if quick else table
    kept = table[table["year"].between(2005 if quick else 1996, 2008)]
    model = lsjax.init(kept, fleet="flag", stocks=STOCKS).model
    search: dict[str, Any] = {"starts": 1, "max_evaluations": 50} if quick else {}
    fit = lsjax.fit(model, kept, **search)
    banned, usual = forecast(fit, {"events": BAN}), forecast(fit, None)
    after, before = (third_over_others(by_quarter(table, *x)) for x in ((2010, 2019), (1999, 2008)))
    ratios = pd.DataFrame(
        {
            "observed": after / before,
            "foreseen": banned.loc[3] / usual.loc[3],
            "foreseen_over_other_quarters": third_over_others(banned) / third_over_others(usual),
            "target": pd.Series(WITHIN),
        }
    )
    ratios["met"] = (ratios["foreseen"] - ratios["observed"]).abs() <= ratios["target"]
    figure, (axes,) = _common.panels(1, 1)
    ratios[["observed", "foreseen"]].plot.bar(ax=axes, rot=0, ylabel="Third quarter, over no ban")
    found = {"ratios": ratios.rename_axis("output").reset_index(), "warnings": fit.warnings}
    efforts = lsjax.hindcast(fit, horizon=2, peels=0, **search).series
    errors = efforts[efforts["series"].str.endswith(".effort")][["error", "naive_error"]].sum()
    found["skill_for_effort"] = 1 - errors["error"] / errors["naive_error"]
    return found | {"fleets": len(model.to_dict()["strategies"])}, figure


if __name__ == "__main__":
    _common.run(experiment, __doc__, needs_data=True)
