"""The time axis and the names that a table calls for."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from lsjax._model import limits
from lsjax._model.parts import EFFORT
from lsjax._model.paths import name_problem
from lsjax._support.mistakes import as_list, input_error
from lsjax._tables import names
from lsjax._tables.mapping import DataMapping
from lsjax._tables.observations import Observations, without_ignored
from lsjax._tables.roles import Frame
from lsjax._tables.table import Table
from lsjax._tables.times import read_times, steps_of_dates, steps_of_periods

_MOST_CELLS = 5_000_000


def outline(table: Table, mapping: DataMapping, steps: int | None) -> tuple[Frame, DataMapping]:
    """Room for all that the table holds, and the mapping with the names that a model can have."""
    strata, stock = tuple(as_list(mapping.stratum)), (mapping.stock,) if mapping.stock else ()
    table = without_ignored(table, strata, mapping.stock, mapping, [])
    if not len(table):
        raise input_error("leaves no row", "ignore", file=table.name)
    if mapping.date and not steps:
        read_times(table, mapping, 1)  # which refuses a missing date
        steps = steps_of_dates(table.dates(mapping.date), table.labels(strata + stock).codes)
        if not steps:
            cause, place = "a series has several dates in one week", f"column '{mapping.date}'"
            raise input_error(cause, place, "Sum them, or give --steps-per-year.", table.name)
    steps = steps or steps_of_periods(table, mapping)
    years = np.unique(read_times(table, mapping, steps)[0])

    stratum_labels = _labels(table, strata, ("",)) if strata else []
    is_fished = mapping.effort or mapping.catch or mapping.cpue or mapping.stocks
    stratum_labels = [*(stratum_labels or ["fleet"] * bool(is_fished)), *mapping.indices]
    stock_labels = _labels(table, stock, ("", "NA")) if stock else [*mapping.stocks] or ["stock"]
    _check_size(table, years, steps, len(stratum_labels), len(stock_labels))
    spelt = model_names([*stratum_labels, *stock_labels])
    stocks = tuple(dict.fromkeys(spelt[label] for label in stock_labels))
    caught = dict.fromkeys((spelt[label] for label in stratum_labels), stocks)
    in_cells = [*(stratum_labels if strata else ()), *(stock_labels if stock else ())]
    changes = {
        "stocks": {spelt[label]: column for label, column in mapping.stocks.items()},
        "indices": {
            spelt[label]: own.model_copy(update={"stock": own.stock and spelt[own.stock]})
            for label, own in mapping.indices.items()
        },
        "rename": {old: spelt[old] for old in in_cells if not names.matches(old, [spelt[old]])},
    }
    frame = Frame(int(years[0]), int(years[-1]), steps, caught, stocks, True, True, {}, (*caught,))
    return frame, mapping.model_copy(update=changes)


def from_first_catch(frame: Frame, observations: Observations) -> tuple[Frame, Observations]:
    """A model begins when its catches or efforts do, unless that leaves out most of its indices."""
    table = observations.table
    start = table.dropna(how="all", subset=["catch", "effort"])["year"].min()
    if not (kept := table["year"] >= start)[table["cpue"].notna()].mean() > 0.5:
        return frame, observations
    return replace(frame, start=int(start)), replace(observations, table=table[kept])


def unused_name(name: str, taken: Iterable[str]) -> str:
    taken, number, unused = set(map(names.loose, taken)), 1, name
    while names.loose(unused) in taken:
        unused = f"{name}_{(number := number + 1)}"
    return unused


def _labels(table: Table, columns: tuple[str, ...], blanks: tuple[str, ...]) -> list[str]:
    labels = sorted(label for label in table.labels(columns).categories if label not in blanks)
    if not labels:
        raise input_error("holds no name", f"column '{columns[0]}'", file=table.name)
    return labels


def model_names(labels: list[str]) -> dict[str, str]:
    """Labels that the reader takes for the same share a name, and no others do."""

    def is_unfit(label: str) -> bool:
        return bool(name_problem(label, [EFFORT]))

    chosen: dict[str, str] = {}
    for label in sorted(labels, key=is_unfit):
        if names.loose(label) not in chosen:
            printable = "".join(letter if letter.isprintable() else " " for letter in label)
            name = re.sub(r"[.*\s]+", "_", printable).strip("_") or "unnamed"
            mended = unused_name(name, [EFFORT, *chosen.values()]) if is_unfit(label) else label
            chosen[names.loose(label)] = mended
    return {label: chosen[names.loose(label)] for label in labels}


def _check_size(table: Table, years: np.ndarray, steps: int, strata: int, stocks: int) -> None:
    count = (int(years[-1] - years[0]) + 1) * steps
    if max(strata, stocks) >= limits.ENTITIES or count * strata * stocks > _MOST_CELLS:
        cause = f"{strata:,} strata and {stocks:,} stocks over {count:,} steps are too many"
        advice = "Check --stratum and --stock, or merge small strata."
        raise input_error(cause, "", advice, table.name)
