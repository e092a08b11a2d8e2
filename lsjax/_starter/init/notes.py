"""What a starter model guessed, and what only its user can know."""

from collections.abc import Iterator

import pandas as pd

from lsjax._starter.init.draft import Draft
from lsjax._starter.init.drifts import choose_drifts
from lsjax._starter.roles.rows import spellings
from lsjax._support.mistakes import as_list, listed
from lsjax._tables.mapping import DataMapping
from lsjax._tables.table import Table

ONLY_YOU_KNOW = (
    "Only you know what the lines marked CHECK assume. Above all, say what you know of the stocks "
    "with --initial-depletion, --last-depletion, --resilience and --efficiency-gain."
)


def late_start(first_row: int, start: int) -> list[str]:
    note = (
        f"The model starts with the catches, in {start}, and leaves out the indices from "
        f"{first_row}: what was caught then is unknown. To use them, add those catches."
    )
    return [note] * (first_row < start)


def on_names(table: Table, mapping: DataMapping) -> Iterator[str]:
    stock = (mapping.stock,) if mapping.stock else ()
    for columns, kind in ((as_list(mapping.stratum), "strata"), (stock, "stocks")):
        if columns and (alike := spellings(table.labels(columns).categories)):
            yield f"Names of {kind} that may be one name, which `lsjax tidy` would merge: {alike}."


def guesses(draft: Draft, mapping: DataMapping, steps_given: bool) -> Iterator[str]:
    if not mapping.stratum:
        yield "Guessed: a single stratum, named 'fleet'. --stratum names a column of strata."
    if not mapping.stock and not mapping.stocks:
        yield "Guessed: a single stock, named 'stock'. --stock names a column of stocks."
    if not steps_given and (mapping.period or mapping.date):
        steps = draft.frame.steps_per_year
        yield f"Guessed: steps_per_year = {steps}. --steps-per-year corrects this."
    if mapping.rename:
        renamed = listed((f"{old!r} is {new}" for old, new in mapping.rename.items()), 3)
        yield f"Some names cannot stand in a model, so [data] renames them: {renamed}."
    yield from _findings(draft)


def _findings(draft: Draft) -> Iterator[str]:
    tactics = draft.tactics.items()
    caught = [name for name, stock in draft.stocks.items() if stock.largest_catch]
    found = {
        "Guessed: a closed season, in the periods that never have effort, for": [
            name for name, x in tactics if x.closures.periods
        ],
        "Guessed: closed in years without effort, though they may only be unsurveyed": [
            name for name, x in tactics if x.closures.spells
        ],
        "No effort and no index, so only their catches count": [
            name for name, x in tactics if x.appeal is None and not x.catchability
        ],
        "No effort and no index, so nothing shows the state of": [
            name for name in caught if not any(name in x.catchability for _, x in tactics)
        ],
        "Too many series for each to drift, so the smallest are steady": choose_drifts(draft)[1],
        "Never caught by any stratum, so its size and its MSY mean nothing": [
            name for name in draft.stocks if name not in caught
        ],
        f"Never{' or hardly' * bool(draft.frame.fleet_of)} caught, so left out of the tactic": [
            f"{stock} in {name}"
            for name, x in draft.with_effort.items()
            for stock in caught
            if stock not in x.catchability
        ],
    }
    yield from (f"{what}: {listed(names, 5)}." for what, names in found.items() if names)


def terms_table(draft: Draft) -> pd.DataFrame:
    """Which series were given a season, and which a trend of their own, as yearly deviations."""
    drifts = choose_drifts(draft)[0]
    rows = [
        (f"{name}.{stock or 'effort'}", len(shape.season) // 2, int((name, stock) in drifts))
        for name, tactic in draft.tactics.items()
        for stock, shape in {"": tactic.appeal, **tactic.catchability}.items()
        if shape is not None
    ]
    return pd.DataFrame(rows, columns=["series", "harmonics", "trends"])
