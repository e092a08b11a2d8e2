"""A first model of a catch and effort table, ready to fit."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Literal, Unpack

import pandas as pd

from lsjax._model import limits
from lsjax._model.model import Model
from lsjax._model.parse import parse
from lsjax._model.source import Source
from lsjax._report.result import Result
from lsjax._starter.init import leads, notes
from lsjax._starter.init.assessments import Anchors, read_anchors
from lsjax._starter.init.draft import draft
from lsjax._starter.init.fleets import with_fleet_in_stratum, with_fleets
from lsjax._starter.init.outline import from_first_catch, outline
from lsjax._starter.init.status_priors import known_priors
from lsjax._starter.init.text import model_text
from lsjax._starter.roles.files import plans_of
from lsjax._starter.roles.request import TableRequest, as_texts, offering_commands
from lsjax._starter.tidy.tidy import flat
from lsjax._support.files import PathLike, new_file, require_new
from lsjax._support.mistakes import input_error, is_number, require_choice, require_count
from lsjax._support.options import RoleOptions, with_shared_options
from lsjax._tables.index_errors import require_shares
from lsjax._tables.mapping import DataMapping
from lsjax._tables.observations import observations_in
from lsjax._tables.read import read_table
from lsjax._tables.source import TableFile, TableSource
from lsjax._workflow.validate import validate


class Starter(Result):
    """A result that stands for its model wherever one is taken."""

    model: Model


@with_shared_options
def init(
    data: TableSource,
    *,
    values: Literal["catch", "cpue"] | None = None,
    ignore: str | Sequence[str] | None = None,
    keep: str | Sequence[str] | None = None,
    steps_per_year: int | None = None,
    efficiency_gain: float = 0.0,
    resilience: str | Mapping[str, str] | None = None,
    initial_depletion: float | Mapping[str, float] | None = None,
    last_depletion: float | Mapping[str, float] | None = None,
    assessment: "TableSource | None" = None,
    out: PathLike | None = None,
    **roles: Unpack[RoleOptions],
) -> Result:
    """Draw up a commented starter model from a catch and effort table.

    A column takes its role from a flag or from a listed name, as in `tidy`.

    Args:
        data: the table, long or with one column for each stock.
        values: what the columns of `stocks` hold.
        ignore: strata, stocks and columns to leave out. `*` is a wildcard for the first two.
        keep: rows that are otherwise refused, to take as they are: totals or stray_years.
        steps_per_year: of the model.
        efficiency_gain: by what share the same effort catches more each year, such as 0.02. It
            applies to every stratum that lands catches, and not to surveys.
        resilience: FishBase's class, as a prior on growth: high, medium, low or very_low. One for
            all stocks, or by stock.
        initial_depletion: the biomass at the start as a share of the capacity, as a prior. One for
            all stocks, or by stock.
        last_depletion: the same at the end of the last year. It replaces the priors on the last
            B/Bmsy and F/Fmsy that are learned from assessed stocks.
        assessment: official series, to which the stocks that it names are anchored: ICES's summary
            table, or one of stock, year and any of biomass, b_over_bmsy, f_over_fmsy and cv.
        out: the model file to write. It must not exist yet.

    Returns:
        `model`, the counts of its parts, the role of each of the table's `columns`, the `terms`
        of each series, and notes on what was guessed.
    """
    require_new(out)
    if steps_per_year is not None:
        require_count("steps_per_year", steps_per_year, most=limits.STEPS_PER_YEAR)
    if not (is_number(efficiency_gain) and abs(efficiency_gain) <= 0.5):
        cause = f"must be from -0.5 to 0.5, not {efficiency_gain!r}"
        raise input_error(cause, "efficiency_gain", "Write 2% a year as 0.02.")
    files, steps = flat([data]), None if steps_per_year is None else int(steps_per_year)
    named = {**roles, "keep": keep}
    if len(files) != 1:
        advice = leads.tidy_advice(files, TableRequest.of(named, {}, True, steps))
        raise input_error(f"init reads one table, and {len(files)} are given", "", advice)
    require_choice("values", values or "catch", ("catch", "cpue"))
    table, ignored = read_table(data := files[0]), as_texts(ignore)
    given = DataMapping(values=values or "catch", ignore=ignored).model_copy(update=_origin(data))
    request = TableRequest.of(named | {"ignore": [*filter(table.find, ignored)]}, {}, True, steps)
    others: dict[str, Any] = dict(values=values, ignore=[x for x in ignored if not table.find(x)])
    others |= dict(efficiency_gain=efficiency_gain, out=out)
    others |= dict(resilience=resilience, initial_depletion=initial_depletion)
    others |= dict(last_depletion=last_depletion, assessment=_path(assessment))
    advice = leads.tidy_advice(files, request)
    with (
        offering_commands("init", files, request, others),
        leads.leading_to_tidy(table.name, advice),
    ):
        plan = plans_of([table], request, [])[0]
        if shape := leads.other_shape(plan):
            raise input_error(shape, "", advice, table.name)
        mapping = with_fleet_in_stratum(table, leads.mapping_of(plan, given))
        if not plan.holding("effort", "cpue") and mapping.values != "cpue":
            raise plan.doubt("which column holds an effort or an index, for --effort or --cpue")
        frame, mapping = outline(table, mapping, steps)
        leads.require_sound_totals(plan, mapping, frame.steps_per_year, advice)
        observations, first = observations_in(table, mapping, frame), frame.start
    if "cv" in observations.table:
        require_shares(observations.table["cv"], observations.table, table.name)
    pooling: list[str] = []
    if mapping.fleet:
        frame, mapping, pooling = with_fleets(table, mapping, frame, observations)
        observations = observations_in(table, mapping, frame)
    frame, observations = from_first_catch(frame, observations)
    anchors, anchoring = Anchors(), list[str]()
    if assessment is not None:
        catches = observations.table.pivot_table("catch", "year", "stock", "sum", dropna=False)
        anchors, anchoring = read_anchors(assessment, frame, mapping.rename, catches)
    drafted = draft(observations, replace(frame, time_of_year=observations.time_of_year), anchors)
    known = known_priors(
        resilience, initial_depletion, last_depletion, frame.stocks, mapping.rename
    )
    name = Path(given.file or "starter").stem
    text = model_text(drafted, mapping, name, float(efficiency_gain), known)
    model = Model(parse(tomllib.loads(text), Source("the starter model", Path.cwd(), text)))
    checked = validate(model, data)
    if out is not None:
        with new_file(Path(out)):
            model.save(out)

    terms = notes.terms_table(drafted)
    summary: dict[str, Any] = {"file": out and str(out), "start": frame.start, "end": frame.end}
    summary["steps_per_year"] = frame.steps_per_year
    summary |= {key: value for key, value in checked.summary.items() if key != "valid"}
    summary["series_with_season"] = int((terms["harmonics"] > 0).sum())
    summary["series_with_trend"] = int((terms["trends"] > 0).sum())
    said = [*notes.guesses(drafted, mapping, steps is not None), *notes.on_names(table, mapping)]
    said += [*pooling, *anchoring, *drafted.money.notes, *notes.late_start(first, frame.start)]
    said += [*checked.notes, notes.ONLY_YOU_KNOW]
    tables = {"terms": terms, "columns": plan.listing()}
    result = Starter("init", "Starter model", summary, tables, ["columns"], notes=said)
    result.model = model
    return result


def _path(table: "TableSource | None") -> Any:
    if isinstance(table, TableFile):
        return table.path
    return None if isinstance(table, pd.DataFrame) else table


def _origin(data: TableSource) -> dict[str, Any]:
    """The entries of `[data]` that find the table again and read it the same way."""
    if isinstance(data, pd.DataFrame):
        return {}
    options = asdict(data if isinstance(data, TableFile) else TableFile(data))
    return {"file": Path(options.pop("path")).expanduser().absolute().as_posix(), **options}
