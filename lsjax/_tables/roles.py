"""Which columns of a user's catch and effort table play which part."""

from dataclasses import dataclass, field, replace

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


@dataclass(frozen=True)
class Measure:
    """The columns of one stock or, where `stock` is None, of the stock that each row names."""

    stock: str | None
    catch: str | None = None
    cpue: str | None = None
    se: str | None = None
    cv: str | None = None
    variance: str | None = None
    time_of_year: str | None = None
    stratum: str | None = None
    """For an index with a column to itself."""


@dataclass(frozen=True)
class Roles:
    stratum: tuple[str, ...]
    stock: str | None
    effort: str | None
    measures: tuple[Measure, ...]
    unused: tuple[str, ...]
    only_stratum: str | None
    """That of every row, where no column names it."""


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
    measures = tuple(replace(x, **errors) for x in wide or [Measure(only, catch, cpue)])
    if len(measures) > 1 and (measures[0].se or measures[0].cv or measures[0].variance):
        advice = "Give the table a row for each stock."
        problems.add("one column of errors cannot serve several columns of stocks", "", advice)
    measures *= bool(stratum or others)
    for name, own in mapping.indices.items():
        columns = {key: column(x) for key, x in own if key != "stock"}
        index = Measure((own.stock and names.match(own.stock, frame.stocks)) or only, **columns)
        measures += (replace(index, stratum=names.match(name, frame.caught)),)
    used |= {name for measure in measures for name in (measure.catch, measure.cpue)}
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
    for name in set(mapping.pool) - set(frame.caught):
        advice = suggest(name, frame.caught)
        problems.add("the model has no such stratum", f"data.pool.{name}", advice)
    for name, own in mapping.indices.items():
        for given, known in ((name, tuple(frame.caught)), (own.stock, frame.stocks)):
            if given and not names.match(given, known):
                advice = suggest(given, known)
                problems.add(f"the model has no '{given}'", f"data.indices.{name}", advice)
    named = [*as_list(mapping.stratum), *single, *of_indices, *as_list(mapping.fleet)]
    for name in filter(None, (*named, *of_catch.values(), *mapping.stocks.values())):
        with problems.gathering():
            used.add(table.require(name))
    for stock in mapping.stocks:
        if names.match(stock, frame.stocks) is None:
            advice = suggest(stock, frame.stocks)
            problems.add(f"the model has no stock '{stock}'", f"data.stocks.{stock}", advice)
    known = (*frame.caught, *frame.stocks)
    for old, new in mapping.rename.items():
        if not names.matches(new, known):
            cause = f"the model has no stratum or stock '{new}'"
            problems.add(cause, f"data.rename.{old}", suggest(new, known))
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
    return tuple(Measure(stock, **{mapping.values: column}) for stock, column in kept)


def _check_measures(table: Table, roles: Roles, frame: Frame, problems: InputProblems) -> None:
    stocks = [measure.stock for measure in roles.measures if not measure.stratum]
    for stock in sorted({str(stock) for stock in stocks if stocks.count(stock) > 1}):
        problems.add(f"several columns hold '{stock}'", "", "Choose one with `stocks` in [data].")
    first = roles.measures[0]
    if first.catch or first.cpue:
        if any(measure.stock == "" for measure in roles.measures):
            problems.add("there is no column 'stock'", "", _name_it("stock", table))
        if not roles.effort and not any(measure.cpue for measure in roles.measures):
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
