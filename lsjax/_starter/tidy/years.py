"""Time is whole: no year lies far from the rest, and no part of a step is summed as all of it."""

import calendar

import numpy as np
import pandas as pd

from lsjax._starter.roles.request import TableRequest
from lsjax._starter.tidy.fates import PART_YEARS, RATES, STRAY_YEARS, is_kept, settle

_LONGEST_GAP, _MOST_STRAY_YEARS = 5, 2
_NOTABLE_PART, _USUALLY = 0.05, 0.75


def settle_stray_years(entries: pd.DataFrame, request: TableRequest) -> None:
    """Among those of the fishery, and then with those of the indices."""
    year = entries["year"].to_numpy()
    for among in (~entries["quantity"].isin(RATES).to_numpy(), True):
        years = np.sort(pd.unique(year[is_kept(entries) & among]))
        gaps = np.diff(years)
        for place in np.flatnonzero(gaps > max(_LONGEST_GAP, 3 * np.median([*gaps, 1]))):
            before, after = np.split(years, [place + 1])
            if len(stray := min(before, after, key=len)) <= _MOST_STRAY_YEARS:
                cause = f"the years jump from {before[-1]} to {after[0]}: one may be mistyped"
                settle(entries, among & np.isin(year, stray), STRAY_YEARS, cause, request)


def settle_part_years(entries: pd.DataFrame, request: TableRequest) -> None:
    """Whether the series of a file begin or end within a step whose other parts are usually fished.
    Other files may carry them on."""
    is_fished = is_kept(entries) & ~entries["quantity"].isin(RATES).to_numpy()
    step = entries["period"] * (entries["parts"][is_fished] > 1).all()
    if not (is_fished & (entries["part"] > step)).any():
        return
    keys = ["plan", "quantity", "stratum", "stock", "year", "step", "part", "parts"]
    rows = entries.assign(step=step).loc[is_fished & (entries["part"] > 0), [*keys, "value"]]
    sums = rows.groupby(keys, as_index=False).sum().query("value > 0")
    for _, of_file in sums.groupby("plan"):
        quantity = "catch" if (of_file["quantity"] == "catch").any() else "effort"
        series = sums.merge(
            of_file.loc[of_file["quantity"] == quantity, keys[1:4]].drop_duplicates()
        )
        for sign, verb in ((-1, "begin"), (1, "end")):
            if (edge := _cut_short(series, sign)) is not None:
                month = calendar.month_name[edge["part"]] if edge["parts"] == 12 else ""
                when = f"{month or 'period {} of'.format(edge['part'])} {edge['year']}"
                cause = f"the records {verb} in {when}, so part of a step would count as all of it"
                marked = is_fished & (entries["year"] == edge["year"]) & (step == edge["step"])
                marked &= entries["stratum"].isin(series["stratum"])
                settle(entries, marked.to_numpy(), PART_YEARS, cause, request)


def _cut_short(sums: pd.DataFrame, sign: int) -> pd.Series | None:
    """The first of the sums, or with a `sign` of 1 the last, if its step lacks a usual part."""
    time = sign * (sums["part"] - 0.5) / sums["parts"]
    edge = sums.loc[last := (sign * sums["year"] + time).idxmax()]
    others = sums[sums["year"] != edge["year"]]
    lacking = others[(others["step"] == edge["step"]) & (time[others.index] > time[last])]
    is_usual = lacking["year"].nunique() >= _USUALLY * others["year"].nunique()
    is_notable = lacking["value"].sum() > _NOTABLE_PART * others["value"].sum()
    return edge if is_usual and is_notable else None
