"""Nothing counts twice: not a row of totals, a row that is pasted again, or one in two files."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lsjax._starter.roles.plan import FilePlan
from lsjax._starter.roles.rows import codes_of, one_spelling, sums_among
from lsjax._starter.roles.synonyms import meaning
from lsjax._starter.tidy.clock import has_date
from lsjax._starter.tidy.fates import (
    NO_DATE,
    OF_A_CATCH,
    REPEATS,
    TOTALS,
    is_kept,
    leave_out,
    settle,
)
from lsjax._support.mistakes import listed
from lsjax._tables import names
from lsjax._tables.groups import any_in, combined, count, first_in, grouped
from lsjax._tables.margins import is_total, may_be_total

_MOST_LABELS, _ROUNDING = 200, 1e-3
_REST = ("other", "others", "autres", "otros", "otras")
_SOURCES = ("source", "status", "version")
_NO_LABELS = ("row_number", "remark", "statistic", "unit")


def _sizes(plan: FilePlan, rows: pd.DataFrame) -> np.ndarray:
    """The catch of each row that is to be summed, or else its effort. NaN for the other rows."""
    is_live = is_kept(rows) & (~rows["is_unwanted"].to_numpy() | bool(plan.holding("effort")))
    amounts = plan.holding("catch") or plan.holding("effort")
    total = sum(np.nan_to_num(x.values(plan.table, np.zeros_like(is_live))) for x in amounts)
    return np.where(is_live, total, np.nan)


def leave_out_repeats(plan: FilePlan, rows: pd.DataFrame, notes: list[str]) -> None:
    """Of one file. Rows with no date are left out on the way, as a total often has none."""
    table, sizes = plan.table, _sizes(plan, rows)
    labels = [*plan.stratum, plan.stock, *plan.time_columns]
    for column in table.columns if "totals" not in plan.request.texts("keep") else ():
        if column in labels or plan.kinds[column] == "text":
            _totals(plan, rows, np.where(is_kept(rows), sizes, np.nan), column, notes)
    leave_out(rows, ~has_date(plan), NO_DATE)
    _pasted_again(plan, rows, is_kept(rows) & (sizes > 0))


def _totals(
    plan: FilePlan, rows: pd.DataFrame, sizes: np.ndarray, column: str, notes: list[str]
) -> None:
    """Rows named `Total` among others, and those of a name that sums the others in each of its
    years. One such as `All` is then taken for a total, and any other is asked about."""
    table, is_live = plan.table, ~np.isnan(sizes)
    if names.matches(column, plan.request.where):
        return
    labels = table.labels([column])
    found = [x for x in labels.categories if "tota" in x.lower() and is_total(x)]
    if not found and not 1 < len(labels.categories) <= _MOST_LABELS:
        return
    time = codes_of(table, plan.time_columns[0])
    if not found:
        sums = np.zeros((len(labels.categories), count(time)))
        np.add.at(sums, (labels.codes, time), np.nan_to_num(sizes))
        for name, is_exact in _sums_of_the_rest(sums, labels.categories):
            if is_exact and may_be_total(name):
                found.append(name)
            elif is_exact or column in (*plan.stratum, plan.stock):
                cause = f"'{name}' may be the sum of the others in '{column}', and count twice"
                settle(rows, is_live & (labels == name), TOTALS, cause, plan.request)
    marked = is_live & labels.isin(found)
    for effort in plan.holding("effort") if column == plan.stock else ():
        marked &= True if effort.rows is None else ~effort.rows  # which is that of all species
    if marked.any() and plan.time.year and column not in (plan.stock, plan.time.year):
        marked &= any_in(time, is_live & ~marked)  # some years may have their total alone
    if marked.any() and (is_live & ~marked).any():
        notes.append(f"{table.name}: rows of totals in '{column}' left out: {marked.sum():,}.")
        leave_out(rows, marked, TOTALS)


def _sums_of_the_rest(sums: np.ndarray, labels: pd.Index) -> Iterator[tuple[str, bool]]:
    """From sums by name and time: each name that is the sum of the others wherever it stands beside
    them, and whether exactly. One such as `All` may also hold more than they do."""
    whole = sums.sum(axis=0)
    for place, name in enumerate(labels):
        is_beside = (sums[place] > 0) & (sums[place] < whole)
        parts, total = sums[:, is_beside], sums[place, is_beside]
        if is_beside.any() and (total > (1 - _ROUNDING) * whole[is_beside] / 2).all():
            is_exact = parts.any(1).sum() > 2 and np.allclose(2 * total, parts.sum(0), _ROUNDING)
            is_named = may_be_total(name) and {*names.words(name)}.isdisjoint(_REST)
            if is_named or (is_exact and place in sums_among(parts)):
                yield name, bool(is_exact)


def _pasted_again(plan: FilePlan, rows: pd.DataFrame, among: np.ndarray) -> None:
    """Rows that are alike in every cell. Two small landings may be so by chance, which is judged
    by how often rows of different records have the same amounts. Also a table's rows that stand
    once for each of its sources or versions."""
    table = plan.table.take(among)
    measured = {amount.column for amount in plan.amounts}
    columns = dict.fromkeys([*plan.listed_as("trip"), *filter(None, [plan.stock]), *table.columns])
    numbering = [x for x in columns if meaning(x).role == "row_number" and names.fold(x) != "id"]
    sources = [x for x in plan.free if names.matches(x, _SOURCES)]
    labels = codes_of(table, *(x for x in columns if x not in (*measured, *numbering, *sources)))
    if count(labels) == len(table):
        return
    if sources and count(combined([labels, codes_of(table, *sources)], len(table))) == len(table):
        among[among] = first_in(labels) != np.arange(len(table))
        cause = f"may count twice, since only '{sources[0]}' and the amounts set them apart"
        return settle(rows, among, REPEATS, f"{cause} from earlier rows", plan.request)
    values = codes_of(table, *measured)
    whole = combined([labels, values], len(table))
    chance = (_pairs(values) - _pairs(whole)) / max(_pairs(0 * values) - _pairs(labels), 1)
    expected = chance * _pairs(labels)
    if _pairs(whole) > expected + 3 * np.sqrt(expected):
        first = first_in(whole)
        among[among] = is_again = first != np.arange(len(table))
        cause = f"every cell repeats an earlier row, such as row {table.rows[first[is_again][0]]}"
        settle(rows, among, REPEATS, f"would count twice, since {cause}", plan.request)


def _pairs(codes: np.ndarray) -> float:
    sizes = np.bincount(codes).astype(float)
    return sizes @ (sizes - 1) / 2


def settle_overlaps(entries: pd.DataFrame, plans: list[FilePlan]) -> None:
    """Two files that give an amount for the same time, stratum and stock, and all else that they
    both name."""
    for quantity in ("catch", "effort") if len(plans) > 1 else ():
        marked = is_kept(entries) & (entries["quantity"] == quantity) & (entries["value"] > 0)
        rows, marked = entries[marked], marked.to_numpy(copy=True)
        if len(labels := {x: _labels(plans[x]) for x in rows["plan"].unique()}) < 2:
            continue
        is_split_alike = len({len(plans[x].stratum) for x in labels}) == 1
        keys = [
            "year",
            *["part"] * (rows["parts"].nunique() == 1),
            *["day"] * int(rows["day"].all()),
        ]
        keys += [x for x in ("stock", *["stratum"] * is_split_alike) if (rows[x] != "").all()]
        shared = set.intersection(*map(set, labels.values()))
        columns = (labels_at(rows, plans, {x: labels[x][key] for x in labels}) for key in shared)
        earlier = rows.iloc[first_in(combined([*(rows[x] for x in keys), *columns], len(rows)))]
        marked[marked] = is_again = earlier["plan"].to_numpy() != rows["plan"].to_numpy()
        beside = entries["quantity"].isin(OF_A_CATCH[1:] * (quantity == "catch")).to_numpy()
        marked |= beside & any_in(grouped(entries, ["plan", "position"]), marked)
        cause = f"since {listed(earlier['file'][is_again].unique())} has the same records"
        cause = f"the {quantity} would count twice, {cause}"
        settle(entries, marked, REPEATS, cause, plans[0].request)


def _labels(plan: FilePlan) -> dict[str, str]:
    """The columns that tell one record from another, by their folded names."""
    columns = [x for x in plan.free if plan.kinds[x] == "text" or meaning(x).role or x == "id"]
    columns = [x for x in columns if meaning(x).role not in _NO_LABELS or names.fold(x) == "id"]
    return {names.loose(column): column for column in (*columns, *plan.record, *plan.stratum)}


def labels_at(rows: pd.DataFrame, plans: list[FilePlan], columns: dict[int, str]) -> pd.Categorical:
    """What the row of each entry has in a column, which is given for each of their plans."""
    positions = rows["position"].groupby(rows["plan"])
    return one_spelling(
        *(plans[x].table.labels([columns[x]])[at.to_numpy()] for x, at in positions)
    )
