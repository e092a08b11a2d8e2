"""Next year's catch advice, with the other options and what mixed fleets would make of it."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from lsjax._inference.solution import FitSource, as_solution
from lsjax._inference.stock_status import stock_status
from lsjax._model import edit, hand_over
from lsjax._model.spec import Spec
from lsjax._report.page import NOTES, ROWS, Opening, PagePart, rounded
from lsjax._report.result import Result
from lsjax._support.files import PathLike
from lsjax._support.mistakes import (
    InputProblems,
    input_error,
    is_number,
    listed,
    require_choice,
    require_count,
    require_level,
    require_number,
    suggest,
)
from lsjax._support.options import WorkerOptions, with_shared_options
from lsjax._tables import names
from lsjax._tables.read import read_table
from lsjax._tables.source import TableFile, TableSource
from lsjax._whatif.advice import mixed, plots, precautionary, wording
from lsjax._whatif.advice.options import AGREED, OPTIONS, Outlook
from lsjax._whatif.advice.record import Record, records
from lsjax._whatif.studies.ensemble import Ensemble
from lsjax._whatif.studies.question import Question

_MOST_YEARS_AHEAD = 10
_PARTS = (
    PagePart("The advice", ["kobe"]),
    PagePart("What mixed fleets would catch", ["mixed", "chokes"]),
    PagePart("The options", [ROWS, "options"]),
    PagePart("What it rests on", ["record", NOTES]),
)


@with_shared_options
def advice(
    fit: FitSource,
    *,
    year: int | None = None,
    interim_catch: float | Mapping[str, float] | None = None,
    option: Literal[
        "precautionary", "no_fishing", "same_catch", "same_f", "fmsy", "ices"
    ] = "precautionary",
    last_advice: float | Mapping[str, float] | None = None,
    max_rise: float | None = None,
    quota: "float | Mapping[str, float] | TableSource | None" = None,
    only_agreed: bool = False,
    level: float = 0.95,
    seed: int = 0,
    out: PathLike | None = None,
    **options: Unpack[WorkerOptions],
) -> Result:
    """Catch advice for a year after the data, beside what other catches would do to the stock.

    Args:
        fit: a fit or its folder.
        year: of the advice. By default the one after the fit's last.
        interim_catch: the catch of each year between the last that the table has whole and the
            advice, for one stock or by stock. By default it is what the model's quota allows, or
            else what the last fishing mortality would take.
        option: the one that is each stock's advice. "precautionary" is ICES's rule with a cap on
            the rise if the fit is accepted, and ICES's rb rule on the observed index if it is not.
        last_advice: the catch that the advice is set against, for one stock or by stock. By default
            the mean of the last three years.
        max_rise: the most that "precautionary" may pass that catch by, as a share. By default 0.2,
            or 0 if that catch is under a tenth of the largest.
        quota: agreed quotas, in place of those stocks' advice: for one stock, by stock, or as a
            table with the columns stock and catch.
        only_agreed: hold the fleets to the agreed quotas alone, and not to other stocks' advice.
        level: of the intervals.
        seed: of the future deviations.
        out: a folder for the tables, the plots and the report.

    Returns:
        By stock, the `advice`, which is None if there can be none, its `basis`, whether the fit is
        `accepted`, and the `recent_catch`. The tables are `catch_options`, and `workings` for the
        precautionary one. If fleets catch several stocks or have a `quota`, `mixed` has what they
        would take under each behaviour, `mixed_fleets` the same by fleet, and `chokes` which stock
        stops whom.
    """
    solution = as_solution(fit)
    question = Question.about("advice", solution, out, options)
    last, stocks = solution.spec.clock.end, solution.spec.structure.stocks
    year = last + 1 if year is None else year
    require_count("year", year, last + 1, last + _MOST_YEARS_AHEAD)
    require_count("seed", seed, least=0)
    require_choice("option", option, tuple(x for x in OPTIONS if x != AGREED))
    require_level(level)
    require_number("max_rise", 0 if max_rise is None else max_rise)
    earlier, recorded = by_stock(last_advice, solution.spec, "last_advice"), records(solution)
    stated = _interim(interim_catch, solution.spec, recorded, int(year))
    agreed = quotas(quota, solution.spec)
    if only_agreed and not agreed:
        raise input_error("needs a `quota`", "only_agreed")

    status = stock_status(solution, always=True)[0]
    latest = status[status["year"] == last].set_index("stock")
    doubts = precautionary.objections(solution, status[status["year"] == last])
    spec = question.informed(edit.without_fit(solution.spec, int(year)))
    # A fit that has no Jacobian has no draws either, but the rb rule needs none.
    ensemble = Ensemble(1, {}, {}, ["The fit has no intervals, so neither have the options."])
    if solution.is_linearised and solution.linear.errors is not None:
        ensemble = Ensemble.build(
            solution, question.execution, "draws", None, spec, int(seed), level
        )
    outlook = Outlook.of(spec, ensemble, recorded, stated, last)
    catches = outlook.catches()
    advised = {
        k: precautionary.advised(recorded[k], np.nan if doubts[k] else x, earlier.get(k), max_rise)
        for k, x in zip(stocks, catches["ices"].tolist(), strict=True)
    }
    catches["precautionary"] = np.array([x.catch for x in advised.values()])
    catches |= {AGREED: np.array([agreed.get(k, np.nan) for k in stocks])} if agreed else {}
    rows = outlook.table(catches, float(level))
    rows = rows[(rows["option"] != AGREED) | rows["stock"].isin(agreed)].reset_index(drop=True)

    taken = {k: AGREED if k in agreed else option for k in stocks}
    chosen = rows[rows["option"] == rows["stock"].map(taken)]
    basis = {k: precautionary.basis(advised[k], recorded[k], doubts[k]) for k in stocks}
    for k in (k for k in stocks if taken[k] != "precautionary"):
        basis[k] = f"{taken[k]}: as asked for, with no cap. By default, {basis[k]}"
    workings = pd.DataFrame([{"stock": k, **asdict(x)} for k, x in advised.items()])
    tables = {"catch_options": rows.drop(columns="not_supplied"), "workings": workings}
    tables |= {"interim": outlook.interim} if len(outlook.interim) else {}
    accepted, advised_catch = {k: not doubts[k] for k in stocks}, chosen.set_index("stock")["catch"]
    drawn = {
        "kobe": partial(plots.kobe, status, accepted),
        "options": partial(plots.options, rows, taken, accepted),
        "record": partial(plots.record, recorded, advised_catch, int(year)),
    }
    sentences = [
        wording.sentence(row, advised[k], recorded[k], latest.loc[k], k in earlier)
        for k, row in zip(stocks, chosen.to_dict("records"), strict=True)
    ]
    notes = [f"The basis for {k} is {text}" for k, text in basis.items()]
    notes += [*_notes(rows, outlook.interim), *ensemble.notes]
    if (mixed.is_mixed(spec) or (agreed and spec.management.fleets)) and advised_catch.count():
        binding = advised_catch.where(advised_catch.index.isin(agreed) | (not only_agreed))
        tables |= mixed.mixed_tables(spec, binding, outlook.interim[outlook.interim["is_stated"]])
        drawn["mixed"] = partial(plots.mixed, tables["mixed"])
        sentences += wording.choke_sentences(tables["chokes"])
        notes += [*hand_over.forecast_notes(spec), mixed.NOTE]
    summary = {
        "year": int(year),
        "option": option,
        "advice": {k: None if np.isnan(x) else x for k, x in advised_catch.to_dict().items()},
        "basis": basis,
        "accepted": accepted,
        "recent_catch": {k: x.recent_catch for k, x in advised.items()},
        "level": level,
    }
    title = f"{spec.name}: catch advice for {year}"
    shown = [name for name in ("catch_options", "mixed", "chokes") if name in tables]
    page = Opening(sentences, rows=wording.option_rows(rows, advised, taken)), _PARTS
    return question.finish(Result("advice", title, summary, tables, shown, drawn, notes, *page))


def _interim(given: Any, spec: Spec, recorded: dict[str, Record], year: int) -> dict[str, float]:
    whole = [stock for stock, record in recorded.items() if record.last_year == year - 1]
    stated = by_stock(given, spec, "interim_catch") if whole != [*recorded] else None
    if given is not None and (stated is None or stated.keys() & whole):
        cause = f"has no year to apply to, as the table has {year - 1} for {listed(whole, 4)}"
        raise input_error(cause, "interim_catch", "Give a later `year`.")
    for stock, catch in (stated or {}).items():
        if catch < (reported := np.nansum(recorded[stock].since)):
            when = recorded[stock].last_year + 1
            cause = f"is under the {rounded(reported, 4)} of {stock} that {when} has already"
            raise input_error(cause, "interim_catch", "Give the whole year's catch.")
    return stated or {}


def _notes(options: pd.DataFrame, interim: pd.DataFrame) -> Iterator[str]:
    for source, rows in interim.groupby("source"):
        catches = (f"{rounded(x.catch, 4)} of {x.stock} in {x.year}" for x in rows.itertuples())
        yield f"The catch in between is {source}: {listed(catches, 6)}."
    short = options[options["not_supplied"] > hand_over.LEAST_SHORTFALL * options["catch"]]
    if names := listed(short["option"] + " for " + short["stock"]):
        yield f"The stock could not supply the whole catch of {names}."


def by_stock(given: Any, spec: Spec, place: str) -> dict[str, float]:
    """From one catch for the only stock, or from several by name."""
    stocks, problems, found = spec.structure.stocks, InputProblems(), {}
    given = {} if given is None else given if isinstance(given, Mapping) else {"": given}
    unnamed = stocks[0] if len(stocks) == 1 else ""
    for name, catch in edit.as_toml(given).items():
        stock = names.renamed(name or unnamed, spec.data.rename, stocks)
        if stock is None:
            cause = f"there is no stock '{name}'" if name else "needs a stock's name"
            problems.add(cause, place, suggest(name, stocks))
        elif is_number(catch) and catch >= 0:
            found[stock] = float(catch)
        else:
            problems.add(f"must be 0 or more, not {catch!r}", place)
    problems.raise_if_any()
    return found


def quotas(given: Any, spec: Spec) -> dict[str, float]:
    """From those, or from a table."""
    if not isinstance(given, str | os.PathLike | TableFile | pd.DataFrame):
        return by_stock(given, spec, "quota")
    table, known = read_table(given), spec.structure.stocks
    of_stock, of_catch = table.require(*names.STOCK), table.require(*names.CATCH, "quota", "tac")
    labels, catches = table.text(of_stock), table.numbers(of_catch)
    stocks = pd.Series([names.renamed(label, spec.data.rename, known) for label in labels])
    if len(unknown := np.flatnonzero(stocks.isna())):
        label, place = labels[unknown[0]], table.place(unknown[0], of_stock)
        raise input_error(f"there is no stock '{label}'", place, suggest(label, known), table.name)
    table.refuse(stocks.duplicated().to_numpy(), of_stock, lambda row: f"{labels[row]} is repeated")
    is_sound = np.isfinite(catches) & (catches >= 0)
    table.refuse(~is_sound, of_catch, lambda row: "must be a catch of 0 or more")
    return dict(zip(stocks, catches.tolist(), strict=True))
