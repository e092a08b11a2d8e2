"""From the roles of one table's columns to a model's `[data]`, or else to the `tidy` command."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from lsjax._starter.roles.labels import further_strata
from lsjax._starter.roles.plan import FilePlan
from lsjax._starter.roles.request import TableRequest, command
from lsjax._starter.roles.rows import codes_of
from lsjax._starter.tidy.entries import checked_entries, rows_of
from lsjax._starter.tidy.fates import TOTALS
from lsjax._starter.tidy.indices import has_decimal_years, is_within_years, with_indices_apart
from lsjax._support.mistakes import InputError, InputProblem, input_error
from lsjax._tables.groups import count
from lsjax._tables.mapping import DataMapping, IndexColumns
from lsjax._tables.observations import without_ignored

_MOST_DUPLICATES_SHOWN = 3


def tidy_advice(files: Sequence[Any], request: TableRequest) -> str:
    line = command("tidy", files, request, {})
    return f"Run this, then init on the table that it writes:\n  {line}"


def other_shape(plan: FilePlan) -> str | None:
    """What `tidy` reads and a model's `[data]` cannot."""
    if plan.reshaped:
        return "has a column for each period, or rows that are effort or catch by a code"
    if any(own.stratum for own in plan.holding("effort", "catch")):
        return "has a column for each fleet"
    if any(own.stratum for own in plan.amounts) and plan.stratum:
        return "has indices in columns of their own, beside a column of strata"
    stocks = [own for own in plan.amounts if own.stock and not own.stratum]
    if len({own.quantity for own in stocks}) > 1 or (stocks and _of_the_rows(plan, "cpue")):
        return "has a column for each stock, and a CPUE beside them"
    years = [plan.time.year] if plan.time.year else []
    if plan.holding("cpue") and has_decimal_years(plan, years):
        return "has decimal years"
    for own in plan.holding("time_of_year"):
        if has_decimal_years(plan, [own.column]) and not is_within_years(plan, own.column):
            return f"has times in '{own.column}' that are not within the year of their row"
    return None


def _of_the_rows(plan: FilePlan, quantity: str) -> list[str]:
    return [x.column for x in plan.holding(quantity) if not x.stock and not x.stratum]


def mapping_of(plan: FilePlan, given: DataMapping) -> DataMapping:
    """`init` sums no rows, so further listed columns join the stratum if they tell rows apart."""
    table = plan.table

    def distinct(columns: list[str]) -> int:
        keys = [*plan.time_columns, *filter(None, [plan.stock]), *columns]
        return count(codes_of(table, *keys))

    further = [] if "stratum" in plan.request.flags else further_strata(plan, "stratum", "area")
    for column in further:
        plan.stratum += [column] * (distinct([*plan.stratum, column]) > distinct(plan.stratum))
    strata = [column for column in plan.stratum if column not in plan.fleet]
    found: dict[str, Any] = {}
    for key, columns in (("stratum", strata), ("fleet", plan.fleet)):
        found[key] = columns[0] if len(columns) == 1 else columns or None
    stocks, indices = {}, dict[str, dict[str, Any]]()
    for own in plan.amounts:
        if own.stratum:
            name = "_".join(filter(None, (own.stratum, own.stock)))
            indices.setdefault(name, {"stock": own.stock})[own.quantity] = own.column
        elif own.stock:
            stocks[own.stock] = own.column
            found["values"] = given.values if given.values != "catch" else own.quantity
        else:
            found[own.quantity] = own.column
    found["indices"] = {name: IndexColumns(**own) for name, own in indices.items()}
    return given.model_copy(update={**found, **plan.single, "stocks": stocks})


def require_sound_totals(plan: FilePlan, mapping: DataMapping, steps: int, advice: str) -> None:
    """The checks of `tidy`, on the rows that the model will read."""
    table = without_ignored(plan.table, tuple(plan.stratum), plan.stock, mapping, [])
    files = rows_of([*with_indices_apart(replace(plan, table=table))], steps, [])
    if any((rows["fate"] == TOTALS).any() for rows in files.values()):
        raise input_error("has rows of totals, which would count twice", "", advice, table.name)
    checked_entries(files, [])


@contextmanager
def leading_to_tidy(file: str, advice: str) -> Iterator[None]:
    """Adds the command to the faults that summing the rows would mend."""
    try:
        yield
    except InputError as error:
        signs = ("is a duplicate of", "several dates", "differs from that", "is missing")
        found = [x for x in error.problems if any(sign in x.cause for sign in signs)]
        if not found:
            raise
        problems = [x for x in error.problems if x not in found[_MOST_DUPLICATES_SHOWN:]]
        last = InputProblem("its rows need summing first", "", file, advice)
        raise InputError(*problems, last) from None
