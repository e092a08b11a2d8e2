"""Next year's catch options, and what mixed fleets would make of them."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from lsjax._campaign.batch import Execution
from lsjax._inference.fit_checks import warnings_of
from lsjax._inference.solution import FitSource, as_solution
from lsjax._model import edit, hand_over
from lsjax._model.runs import run_replicates
from lsjax._model.schema import is_number
from lsjax._model.spec import Spec
from lsjax._model.uptake import Uptake
from lsjax._report.page import Opening, rounded
from lsjax._report.result import Result
from lsjax._support.files import PathLike
from lsjax._support.mistakes import (
    InputProblems,
    input_error,
    listed,
    require_choice,
    require_count,
    require_level,
    suggest,
)
from lsjax._whatif.advice import plots
from lsjax._whatif.advice.options import OPTIONS, Outlook
from lsjax._whatif.studies.ensemble import Ensemble, ensure_bootstrap
from lsjax._whatif.studies.question import Question

_MOST_YEARS_AHEAD = 10
_FAR_ABOVE_FMSY = 2.0
_BEHAVIOURS = ("stop", "avoid", "last")


def advice(
    fit: FitSource,
    *,
    year: int | None = None,
    interim_catch: float | Mapping[str, float] | None = None,
    option: Literal["no_fishing", "same_catch", "same_f", "fmsy", "ices"] = "ices",
    level: float = 0.95,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    out: PathLike | None = None,
) -> Result:
    """Catch options for a year after the data, with what each would do to the stock.

    Args:
        fit: a fit or its folder. A bootstrap is run if it has none.
        year: of the advice. By default the one after the fit's last.
        interim_catch: the catch of each year in between, for one stock or by stock. By default it
            is what the last fishing mortality would take.
        option: the one that is each stock's advice.
        level: of the intervals.
        seed: of the future deviations.
        workers: processes on this machine. By default one for each usable core or GPU.
        scheduler: the address of a Dask scheduler, or a Dask `Client`.
        out: a folder for the tables, the plots and the report.

    Returns:
        The `advice` by stock, and the table `catch_options`. If fleets catch several stocks,
        `mixed` has what they would take with each advice as a quota, and `chokes` which stock stops
        whom.
    """
    solution = as_solution(fit)
    question = Question.about("advice", solution, out, Execution(workers, scheduler), None)
    last = solution.spec.clock.end
    year = last + 1 if year is None else year
    require_count("year", year, last + 1, last + _MOST_YEARS_AHEAD)
    require_count("seed", seed, least=0)
    require_choice("option", option, OPTIONS)
    require_level(level)
    stated = _stated(interim_catch, solution.spec.structure.stocks, year > last + 1)
    spec = edit.without_fit(solution.spec, int(year))
    spec = edit.rewritten(
        spec, {key: x for key, x in spec.raw.items() if key not in ("quotas", "limits")}
    )
    ensure_bootstrap(solution, level, question.execution)
    ensemble = Ensemble.build(question, "bootstrap", None, spec, int(seed), level)
    options, between = Outlook.of(spec, ensemble, last).tables(stated, float(level))
    chosen = options[options["option"] == option].set_index("stock")["catch"]
    tables = {"catch_options": options.drop(columns="not_supplied")}
    drawn = {"options": partial(plots.options, options, option)}
    if len(between):
        tables["interim"] = between
    notes = [*_notes(options, between), *ensemble.notes]
    if any(
        len({k for j, k in spec.structure.pairs if j in own}) > 1
        for own in spec.management.fleets.values()
    ):
        tables |= _mixed(spec, chosen, between)
        drawn["mixed"] = partial(plots.mixed, tables["mixed"])
        notes += [*hand_over.forecast_notes(spec), _MIXED]
    return question.finish(
        Result(
            "advice",
            f"{spec.name}: catch advice for {year}",
            summary={
                "year": int(year),
                "option": option,
                "advice": chosen.to_dict(),
                "level": level,
            },
            tables=tables,
            shown=[name for name in ("catch_options", "mixed", "chokes") if name in tables],
            plots=drawn,
            notes=notes,
            opening=Opening(
                _sentences(options, option, int(year), tables, len(warnings_of(solution)))
            ),
        )
    )


_MIXED = (
    "In `mixed`, each fleet has its share of the last three years' catch, and makes no more than "
    "its usual trips. It rests on the best fit alone."
)


def _stated(given: Any, stocks: tuple[str, ...], has_years: bool) -> dict[str, float]:
    if given is None:
        return {}
    if not has_years:
        raise input_error("has no year to apply to", "interim_catch", "Give a later `year`.")
    by_stock = dict(given) if isinstance(given, Mapping) else {"": given}
    if "" in by_stock and len(stocks) == 1:
        by_stock[stocks[0]] = by_stock.pop("")
    problems = InputProblems()
    for stock, catch in by_stock.items():
        if stock not in stocks:
            cause = f"there is no stock '{stock}'" if stock else "needs a stock's name"
            problems.add(cause, "interim_catch", suggest(stock, stocks))
        if not (is_number(catch) and catch >= 0):
            problems.add(f"must be 0 or more, not {catch!r}", "interim_catch")
    problems.raise_if_any()
    return by_stock


def _mixed(spec: Spec, advised: pd.Series, between: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Catches that were stated for the years in between are quotas too."""
    quotas = {}
    for stock, catch in advised.items():
        own = between[(between["stock"] == stock) & between["is_stated"]]
        yearly = dict(zip([*own["year"], spec.clock.end], [*own["catch"], catch], strict=True))
        quotas[stock] = {"from": min(yearly), "catch": {"yearly": yearly}}
    catches, chokes = {"advice": advised.to_numpy()}, {}
    for name in (*_BEHAVIOURS, "discard"):
        managed = edit.with_events(spec, {"quotas": quotas, "rules": {"at_quota": name}})
        outcome = run_replicates(managed)
        catches[name] = np.sum((outcome.stock_catch + outcome.outside_catch)[-1], axis=(0, 2))
        table = Uptake.of(managed, outcome).table().query(f"year == {spec.clock.end} and stopped")
        chokes[name] = table.groupby("fleet", sort=False)["stock"].agg(", ".join)
    stopping = pd.DataFrame({name: chokes[name] for name in _BEHAVIOURS}).rename_axis("fleet")
    return {
        "mixed": pd.DataFrame(catches, advised.index).reset_index(),
        "chokes": stopping.reindex(list(spec.management.fleets)).fillna("").reset_index(),
    }


def _notes(options: pd.DataFrame, between: pd.DataFrame) -> list[str]:
    notes = []
    for is_stated, rows in between.groupby("is_stated"):
        how = "as stated" if is_stated else "assumed, at the last fishing mortality"
        catches = (
            f"{rounded(x['catch'], 4)} of {x['stock']} in {x['year']}"
            for x in rows.to_dict("records")
        )
        notes.append(f"The catch in between is {how}: {listed(catches, 6)}.")
    short = options[options["not_supplied"] > hand_over.LEAST_SHORTFALL * options["catch"]]
    if len(short):
        names = listed(short["option"] + " for " + short["stock"])
        notes.append(f"The stock could not supply the whole catch of {names}.")
    return notes


def _sentences(
    options: pd.DataFrame, option: str, year: int, tables: dict[str, pd.DataFrame], doubts: int
) -> list[str]:
    catch = options.pivot(index="stock", columns="option", values="catch")
    parts = (
        f"{rounded(row[option])} of {stock} (last year {rounded(row['same_catch'])})"
        for stock, row in catch.iterrows()
    )
    sentences = [f"For {year}, the option '{option}' gives {listed(parts, 20)}."]
    risky = options[(options["option"] == option) & (options["f_over_fmsy_high"] > _FAR_ABOVE_FMSY)]
    if len(risky):
        ends = (
            f"{x['stock']} at up to {rounded(x['f_over_fmsy_high'], 2)}"
            for x in risky.to_dict("records")
        )
        sentences.append(f"The data allow that this would fish {listed(ends, 20)} times Fmsy.")
    if doubts:
        sentences.append(f"Read the fit's warnings in the notes first: it has {doubts}.")
    counts = (
        tables["chokes"].query("stop != ''")["stop"].value_counts() if "chokes" in tables else {}
    )
    if len(counts):
        stops = listed((f"{stock} stops {count}" for stock, count in counts.items()), 4)
        sentences.append(
            f"If each of the {len(tables['chokes'])} fleets ends at its first quota, {stops}."
        )
    return sentences
