"""What fleets that catch several stocks would take, if each advice were a quota."""

import numpy as np
import pandas as pd

from lsjax._model import edit
from lsjax._model.runs import run_replicates
from lsjax._model.spec import Spec
from lsjax._model.uptake import Uptake

NOTE = (
    "In `mixed`, each fleet has its share of the last three years' catch, and makes no more than "
    "its usual trips. It rests on the best fit alone."
)

_STOPPING = ("stop", "avoid", "last")


def is_mixed(spec: Spec) -> bool:
    pairs, fleets = spec.structure.pairs, spec.management.fleets.values()
    return any(len({k for j, k in pairs if j in tactics}) > 1 for tactics in fleets)


def mixed_tables(spec: Spec, advised: pd.Series, stated: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Catches that were `stated` for the years in between are quotas too. A stock without advice
    has none, and the model's `shares` of a quota go on."""
    quotas, year = {}, spec.clock.end
    for stock, catch in advised.items():
        yearly = stated[stated["stock"] == stock].set_index("year")["catch"].to_dict()
        if yearly := yearly | ({} if np.isnan(catch) else {year: catch}):
            quotas[stock] = {"from": min(yearly), "until": max(yearly), "catch": {"yearly": yearly}}
    for control in sorted(spec.management.controls, key=lambda x: x.span):
        if control.is_quota and control.name in quotas:
            quotas[control.name]["shares"] = control.section.shares
    catches, chokes = {"advice": advised.to_numpy()}, {}
    for name in (*_STOPPING, "discard"):
        managed = edit.with_events(spec, {"quotas": quotas, "rules": {"at_quota": name}})
        outcome = run_replicates(managed)
        catches[name] = np.sum((outcome.stock_catch + outcome.outside_catch)[-1], axis=(0, 2))
        table = Uptake.of(managed, outcome).table().query("year == @year and stopped")
        chokes[name] = table.groupby("fleet", sort=False)["stock"].agg(", ".join)
    stopping = pd.DataFrame({name: chokes[name] for name in _STOPPING}).rename_axis("fleet")
    return {
        "mixed": pd.DataFrame(catches, advised.index).reset_index(),
        "chokes": stopping.reindex(list(spec.management.fleets)).fillna("").reset_index(),
    }
