"""A table's fleets and their métiers, with those too small to fit pooled.

A métier is kept or pooled for all fleets at once, so that a pattern such as `tactics.*_log` reaches
every use of it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from lsjax._starter.init.outline import model_names, unused_name
from lsjax._support.mistakes import as_list, input_error, listed
from lsjax._tables import names
from lsjax._tables.fleets import fleet_names
from lsjax._tables.groups import firsts
from lsjax._tables.mapping import DataMapping
from lsjax._tables.observations import Observations
from lsjax._tables.roles import Frame
from lsjax._tables.table import Table

_LEAST_FLEET, _LEAST_METIER, _LEAST_WITHOUT_EFFORT = 0.002, 0.005, 0.02
"""As a mean share of the stocks' catches, or a share of all the effort."""
_MOST_FLEETS, _MOST_TACTICS, _FEWEST_STEPS = 30, 200, 3
_POOL = "other"


def with_fleet_in_stratum(table: Table, mapping: DataMapping) -> DataMapping:
    """A stratum is named FLEET_METIER, unless the table's own names are already."""
    if not mapping.fleet:
        return mapping
    of_fleet = as_list(mapping.fleet)
    columns = [x for x in as_list(mapping.stratum) if table.require(x) not in of_fleet]
    if len(columns) == 1:
        pairs = {*zip(fleet_names(table, of_fleet), table.text(columns[0]), strict=True)}
        if all(not fleet or f"{name}_".startswith(f"{fleet}_") for fleet, name in pairs):
            return mapping.model_copy(update={"stratum": columns[0]})
    return mapping.model_copy(update={"stratum": [*of_fleet, *columns]})


def with_fleets(
    table: Table, mapping: DataMapping, frame: Frame, observations: Observations
) -> tuple[Frame, DataMapping, list[str]]:
    """From those of a model with a stratum for each of the table's."""
    strata = _strata(table, mapping, frame, observations)
    fishing, notes = strata[strata["effort"] > 0], []
    if (nameless := fishing["fleet"] == "").any():
        place = table.place(fishing.loc[nameless, "position"].iloc[0], as_list(mapping.fleet)[0])
        raise input_error("the row has an effort and no fleet", place, "Name it.", table.name)
    fleet = _pooled(fishing["fleet"], _largest(fishing, "fleet", _LEAST_FLEET)[:_MOST_FLEETS])
    metiers = _largest(fishing, "metier", _LEAST_METIER)
    while len({*zip(fleet, _pooled(fishing["metier"], metiers), strict=True)}) > _MOST_TACTICS:
        metiers.pop()
    metier = _pooled(fishing["metier"], metiers)
    for kind, own, new in (("fleets", "fleet", fleet), ("métiers", "metier", metier)):
        if len(small := fishing[fishing[own] != new]):
            names_of = listed(small[own].unique(), 4)
            notes.append(
                f"{small[own].nunique():,} {kind} too small to fit, with {small['size'].sum():.1%} "
                f"of the catch, are pooled as '{new[small.index[0]]}': {names_of}."
            )
    name = (fleet + "_" + metier).str.rstrip("_").reindex(strata.index)
    is_odd = name.isna() & ~strata["is_index"] & (strata["size"] < _LEAST_WITHOUT_EFFORT)
    name = name.mask(is_odd, names.NO_EFFORT).fillna(strata["stratum"])
    if len(clash := name[fleet.groupby(name).transform("nunique").reindex(name.index) > 1]):
        cause = f"two fleets' métiers would both be named '{clash.iloc[0]}'"
        raise input_error(cause, "--fleet", "Rename one.", table.name)

    is_pooled = name.duplicated(keep=False) | (name == names.NO_EFFORT)
    pool = {key: own.tolist() for key, own in strata["label"][is_pooled].groupby(name)}
    if strata.loc[is_pooled & (strata["effort"] > 0), "has_bare"].any():
        pool.setdefault(names.NO_EFFORT, [])
    if names.NO_EFFORT in pool:
        notes.append(f"Small catches with no effort are kept together, as '{names.NO_EFFORT}'.")
    rename = {old: new for old, new in mapping.rename.items() if new in frame.stocks}
    alone = zip(strata["label"][~is_pooled], name[~is_pooled], strict=True)
    rename |= {old: new for old, new in alone if old != new}
    caught = dict.fromkeys(sorted({*name, *pool}), frame.stocks)
    frame = replace(frame, caught=caught, fleet_of=dict(zip(name[fleet.index], fleet, strict=True)))
    return frame, mapping.model_copy(update={"rename": rename, "pool": pool}), notes


def _strata(
    table: Table, mapping: DataMapping, frame: Frame, observations: Observations
) -> pd.DataFrame:
    """Each one's `label` in the table, its names in a model, and how much it fishes."""
    found = table.labels(as_list(mapping.stratum))
    labels, position = found.categories.tolist(), firsts(found.codes)
    fleets = fleet_names(table.take(position), as_list(mapping.fleet))
    metiers = [x.removeprefix(own).removeprefix("_") for x, own in zip(labels, fleets, strict=True)]
    spelt = model_names([*filter(None, {*fleets, *metiers})]) | {"": ""}
    known = {names.loose(x): x for x in frame.caught}
    known |= {names.loose(old): new for old, new in mapping.rename.items()}
    strata = pd.DataFrame({"label": labels, "position": position})
    strata["stratum"] = [known.get(names.loose(label)) for label in labels]
    strata["fleet"], strata["metier"] = ([spelt[x] for x in part] for part in (fleets, metiers))
    rows = observations.table
    by_stratum = rows["stratum"]
    shares = rows["catch"] / rows.groupby("stock")["catch"].transform("sum")
    steps = rows[rows["stratum"].isin(observations.with_effort) & (rows["effort"] > 0)]
    efforts = steps.drop_duplicates(["stratum", "year", "period"]).groupby("stratum")["effort"]
    amounts = {
        "size": shares.groupby(by_stratum).sum() / max(shares.sum(), 1e-300),
        "effort": efforts.sum() / efforts.sum().sum(),
        "steps": efforts.size(),
        "has_bare": ((rows["catch"] > 0) & ~(rows["effort"] > 0)).groupby(by_stratum).sum(),
        "is_index": rows["cpue"].notna().groupby(by_stratum).sum(),
    }
    strata = strata.dropna().drop_duplicates("stratum").join(pd.DataFrame(amounts), on="stratum")
    return strata.fillna(0).astype({"has_bare": bool, "is_index": bool})


def _largest(fishing: pd.DataFrame, kind: str, least: float) -> list[str]:
    """Those worth fitting, from the largest. Effort counts for a tenth, as it may catch little."""
    sums = fishing.groupby(kind).agg({"size": "sum", "effort": "sum", "steps": "sum"})
    weight = np.maximum(sums["size"], sums["effort"] / 10).where(sums["steps"] >= _FEWEST_STEPS)
    return weight[weight >= least].sort_values(ascending=False, kind="stable").index.tolist()


def _pooled(every: pd.Series, kept: list[str]) -> pd.Series:
    """One alone gains nothing from a pool."""
    if every[~every.isin(kept)].nunique() < 2:
        return every
    return every.where(every.isin(kept), unused_name(_POOL, kept))
