"""Which columns of a user's catch and effort table play which part."""

from dataclasses import dataclass, field

from lsjax._support.mistakes import InputProblems, as_list, suggest
from lsjax._tables import names
from lsjax._tables.mapping import DataMapping
from lsjax._tables.table import Table
from lsjax._tables.times import time_columns


@dataclass(frozen=True)
class Frame:
    """What a model has room for. `start` and `end` are years, both included."""

    start: int
    end: int
    steps_per_year: int
    caught: dict[str, tuple[str, ...]]
    """The stocks that each stratum catches."""
    stocks: tuple[str, ...]
    every_catch: bool = False
    """Whether a catch is of use even where the model does not predict it."""
    errors: bool = False
    """Whether a cpue's standard error is of use."""
    fleet_of: dict[str, str] = field(default_factory=dict)
    """The strategy of each stratum that has one."""
    indices: tuple[str, ...] = ()
    """The strata that have no effort, unless the table gives them one."""
    time_of_year: dict[str, float] = field(default_factory=dict)
    """Of the indices for which `init` found one."""


Measure = dict[str, str | None]
"""The columns of one stock or index, by their keys in `[data]`. Its `stock` and `stratum` are the
model's names, unless each row has its own."""


@dataclass(frozen=True)
class Roles:
    stratum: tuple[str, ...]
    stock: str | None
    effort: str | None
    measures: tuple[Measure, ...]
    unused: tuple[str, ...]
    only_stratum: str | None
    """That of every row, where no column names it."""


def has_errors(measure: Measure) -> bool:
    return any(map(measure.get, ("se", "cv", "variance")))


def is_ignored(name: str, mapping: DataMapping) -> bool:
    return any(names.fits_pattern(name, pattern) for pattern in mapping.ignore)


def find_roles(table: Table, mapping: DataMapping, frame: Frame) -> Roles:
    problems = InputProblems(table.name)
    used = _check_mapping(table, mapping, frame, problems)
    problems.raise_if_any()

    def column(given: str | None, *usual: str) -> str | None:
        free = (found for name in usual if (found := table.find(name)) and found not in used)
        free = (found for found in free if not names.matches(found, mapping.ignore))
        return table.require(given) if given else next(free, None)

    stratum = tuple(table.require(name) for name in as_list(mapping.stratum))
    if not stratum and (found := column(None, *names.STRATUM, *names.GEAR)):
        stratum = (found,)
    others = [name for name in frame.caught if not names.matches(name, mapping.indices)]
    if not stratum and len(others) != 1 and (others or not mapping.indices):
        problems.add("there is no column 'stratum'", "", _name_it("stratum", table))
    effort = column(mapping.effort, *names.EFFORT)
    stock = None if mapping.stocks else column(mapping.stock, *names.STOCK)
    catch = column(mapping.catch, *names.CATCH, *names.LANDINGS)
    cpue = column(mapping.cpue, *names.CPUE)
    errors = {"time_of_year": column(mapping.time_of_year)}
    if frame.errors:
        errors |= dict(se=column(mapping.se, *names.SE), cv=column(mapping.cv, *names.CV))
        errors |= dict(variance=column(mapping.variance))
    used |= {*stratum, effort, stock, *errors.values()}
    free = [name for name in table.columns if name not in used]
    wide = () if stock or mapping.catch or mapping.cpue else _wide(table, free, mapping, frame)
    only = None if stock else frame.stocks[0] if len(frame.stocks) == 1 else ""
    measures = tuple(x | errors for x in wide or [dict(stock=only, catch=catch, cpue=cpue)])
    if len(measures) > 1 and has_errors(measures[0]):
        advice = "Give the table a row for each stock."
        problems.add("one column of errors cannot serve several columns of stocks", "", advice)
    measures *= bool(stratum or others)
    for name, own in mapping.indices.items():
        columns = {key: column(x) for key, x in own if key != "stock"}
        of = (own.stock and names.match(own.stock, frame.stocks)) or only
        measures += ({**columns, "stock": of, "stratum": names.match(name, frame.caught)},)
    used |= {measure.get(key) for measure in measures for key in ("catch", "cpue")}
    unused = tuple(name for name in table.columns if name not in used)
    roles = Roles(stratum, stock, effort, measures, unused, next(iter(others), None))
    _check_measures(table, roles, frame, problems)
    problems.raise_if_any()
    return roles


def _name_it(key: str, table: Table) -> str:
    return f"Name it with `{key}` in [data]. The columns are: {table.listing()}."


def _check_mapping(
    table: Table, mapping: DataMapping, frame: Frame, problems: InputProblems
) -> set[str | None]:
    """Checks every name in the mapping, and returns the columns that are spoken for."""
    used: set[str | None] = set()
    with problems.gathering():
        used.update(time_columns(table, mapping))
    single = (mapping.stock, mapping.effort, mapping.catch, mapping.cpue, mapping.se, mapping.cv)
    of_indices = [x for own in mapping.indices.values() for key, x in own if key != "stock"]
    of_catch = {key: getattr(mapping, key) for key in ("discards", "value", "price")}
    for key in (key for key in of_catch if of_catch[key] and mapping.stocks):
        advice = "Give the table a row for each stock."
        problems.add("cannot serve several columns of stocks", f"data.{key}", advice)
    named = [*as_list(mapping.stratum), *single, *of_indices, *as_list(mapping.fleet)]
    for name in filter(None, (*named, *of_catch.values(), *mapping.stocks.values())):
        with problems.gathering():
            used.add(table.require(name))
    for name in set(mapping.pool) - set(frame.caught):
        advice = suggest(name, frame.caught)
        problems.add(f"the model has no stratum '{name}'", f"data.pool.{name}", advice)
    strata, stocks, indices = tuple(frame.caught), frame.stocks, mapping.indices.items()
    for key, kind, known, given in (
        ("indices", "stratum", strata, {x: x for x in mapping.indices}),
        ("indices", "stock", stocks, {x: index.stock for x, index in indices if index.stock}),
        ("stocks", "stock", stocks, {x: x for x in mapping.stocks}),
        ("rename", "stratum or stock", strata + stocks, mapping.rename),
    ):
        find = names.matches if key == "rename" else names.match  # both may bear one name
        for entry, name in given.items():
            if not find(name, known):
                cause = f"the model has no {kind} '{name}'"
                problems.add(cause, f"data.{key}.{entry}", suggest(name, known))
    if mapping.stocks and (mapping.stock or mapping.catch or mapping.cpue):
        advice = "With one column per stock, leave out `stock`, `catch` and `cpue`."
        problems.add("the catches are given in two ways", "data.stocks", advice)
    return used


def _wide(table: Table, free: list[str], mapping: DataMapping, frame: Frame) -> tuple[Measure, ...]:
    """The columns of a table that has one for each stock."""
    if mapping.stocks:
        given = mapping.stocks.items()
        pairs = [(names.match(k, frame.stocks), table.require(column)) for k, column in given]
    else:
        pairs = [(names.renamed(column, mapping.rename, frame.stocks), column) for column in free]
    kept = [(stock, column) for stock, column in pairs if stock and not is_ignored(column, mapping)]
    return tuple({"stock": stock, mapping.values: column} for stock, column in kept)


def _check_measures(table: Table, roles: Roles, frame: Frame, problems: InputProblems) -> None:
    stocks = [measure["stock"] for measure in roles.measures if "stratum" not in measure]
    for stock in sorted({str(stock) for stock in stocks if stocks.count(stock) > 1}):
        problems.add(f"several columns hold '{stock}'", "", "Choose one with `stocks` in [data].")
    if any(map(roles.measures[0].get, ("catch", "cpue"))):
        if any(measure["stock"] == "" for measure in roles.measures):
            problems.add("there is no column 'stock'", "", _name_it("stock", table))
        if not roles.effort and not any(measure.get("cpue") for measure in roles.measures):
            problems.add("there is no column 'effort'", "", _name_it("effort", table))
    elif len(roles.measures) > 1:
        return  # an effort, and indices in columns of their own
    elif roles.stock:
        problems.add("there is no column 'catch' or 'cpue'", "", _name_it("catch", table))
    elif not roles.effort or (roles.unused and any(frame.caught.values())):
        advice = (
            "In [data], name the columns with `stock` and `catch`, or give the column of each "
            f"stock in `stocks`. The columns are: {table.listing()}."
        )
        problems.add("no column holds catches of the model's stocks", "", advice)
