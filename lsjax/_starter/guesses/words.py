"""What the words in a column's name say about its contents."""

import re
from collections.abc import Iterable
from functools import cache

from lsjax._tables import index_errors, names

CATCHES = (*names.CATCH, *names.LANDINGS, "landing", "landed")
RATES = (*names.CPUE, "lpue", "per", "par", "por")
STOCKS = (*names.STOCK, "spp", "taxon")
TARGETS = ("target", "targeted", "main", "cible", "objetivo")
"""With a word for stock, these name a métier."""
STRATA = (*names.STRATUM, *names.GEAR)
CALENDAR = (*names.PERIOD, *(name for own in names.CALENDAR_PERIODS.values() for name in own))
TOTALS = ("total", "totale", "totales", "sum", "somme", "suma")
MONEY = (
    *("price", "prix", "precio", "value", "valeur", "valor", "cost", "coût", "costo", "coste"),
    *("revenue", "eur", "euro", "euros", "usd", "fcfa"),
)
DISCARDS = ("discard", "discards", "rejets", "descartes")
TRIPS = ("trip", "haul", "marée", "sortie", "viaje", "marea", "logbook")
RECORDS = ("id", "record", "row", *TRIPS)
"""Words for what numbers or names a single record."""
VESSELS = ("vessel", "boat", "navire", "barco")
GRADES = ("size", "grade", "category", "taille", "talla", "presentation", "fate", "sex")
"""What may divide a trip's catch."""
UNITS = ("item", "measure", "variable", "unit", "units", "indicator", "quantity", "metric")
"""Words for a column that says what a row's amount is."""
OTHERS = ("other", "others", "misc", "autres", "otros")

_NO_MEASUREMENTS = {
    "identifier": (
        *("id", "ref", "serial", "seq", "licence", "license", "permit", "mmsi", "imo", "cfr"),
    ),
    "quota": ("tac", "quota", "quotas", "cuota", "abc", "ofl", "acl", "limit", "advice"),
    "error": ("variance", "ci", "lci", "uci", "lcl", "ucl", "lwr", "upr"),
}
_NO_STOCKS = (
    *("mean", "average", "median", "cumulative", "cumul", "running", "pct", "percent", "share"),
    *("ratio", "agreed", "advised", "recommended", "predicted", "official", "estimated", "raised"),
    *("ssb", "tsb", "recruits", "recruitment", "fbar", "sample", "samples", *DISCARDS),
)
"""Words for a statistic, a version of the catch, or an assessment's output."""
_NO_STOCKS_ALONE = ("f", "n", "number", "numbers", "h", "hr", "hour", "tow", "haul", "km", "nm")
"""A count or a divisor, as in catch_n and kg_h. Beside a name it may be an area."""
_BOUNDS = ("lower", "upper", "low", "high", "lo", "hi", "min", "max", "bound")
_COVARIATES = (
    *("sst", "temp", "temperature", "temperatura", "upwelling", "wind", "vent", "viento", "oni"),
    *("depth", "profondeur", "profundidad", "salinity", "chlorophyll", "replicate"),
)
_COORDINATE = re.compile(
    r"(?:lat|lon|long)(?:itude?|dd|dec|deg|min|[cs])|lat|lon|lng|[ne].*[hs]ting"
)
_SHORT_COORDINATES = ("x", "y", "long")
_POSITIONS = ("start", "end", "mean", "mid", "centre", "center", "deg", "dd", "dec", "coord", "c")
_SQUARES = ("square", "rectangle", "rect", "statrec", "grid", "cell", "carré", "cuadrícula")
_PLACES = (
    *("area", "subarea", "zone", "zona", "region", "division", "div", "subdivision", "sector"),
    *_SQUARES,
    *("quad", "quadrant", "fao", "ices", "cwp", "gsa", "site", "port", "puerto", "station"),
)
_LABELS = (
    *("code", "código", "flag", "country", "pays", *VESSELS),
    *("day", "jour", "día", "type", "class", "category", *STRATA),
)
_MEANS = (
    *("fishers", "fishermen", "crew", "pêcheurs", "pescadores", "gt", "grt", "kw", "hp"),
    *("power", "puissance", "capacity", "activity", "length", "mesh", "duration", "durée", "soak"),
    *("cm", "mm"),
)
"""What goes into fishing, but is never guessed to be the effort."""
_COUNTS = ("number", "nombre", "numero", "total", "num", "nbr", "tot", "nb", "no", "n")
_FISHING = ("fishing", "fished", "fish", "pêche", "pesca", "sea", "mer", "mar", "searching")
_EFFORTS = (names.EFFORT, names.EFFORT_UNITS, names.BOATS)
"""Names of effort, the most telling first."""
_ROW_NUMBERS = re.compile(r"column 1|unnamed: 0|\.\.\.1")


@cache
def _folded(words: tuple[str, ...]) -> frozenset[str]:
    return frozenset(map(names.fold, words))


def has(column: str, words: tuple[str, ...]) -> bool:
    return not _folded(words).isdisjoint({names.loose(column), *names.words(column)})


def effort_rank(column: str) -> int | None:
    """How well a name says effort, from 0 for the best, or None if it does not."""
    own = names.words(column)
    for word in own[:]:  # run together, as in numsets or daysfished
        for part in _folded(_COUNTS + _FISHING):
            own += [word.removeprefix(part), word.removesuffix(part)]
    # `jour` is a day of the month and `trip_no` a serial number, but `nb_jour` is a count.
    if own and (own[0] in _folded(_COUNTS) or has(column, _FISHING)) and not has(column, ("id",)):
        own += [f"{word}s" for word in own]
    ranks = [rank for rank, usual in enumerate(_EFFORTS) if _folded(usual).intersection(own)]
    is_catch = has(column, CATCHES + names.WEIGHTS) and not has(column, names.EFFORT)
    return ranks[0] if ranks and not is_catch and not has(column, RATES) else None


def is_only_effort(label: str) -> bool:
    """`Days at sea` is, and a boat called `Happy Days` is not."""
    plain = (*_COUNTS, *_FISHING, *_MEANS, "at", "of", "on", "in", "de", "en", "nominal", "ground")
    own = (has(word, plain) or effort_rank(word) is not None for word in names.words(label))
    return effort_rank(label) is not None and all(own)


def is_coordinate(column: str) -> bool:
    own = set(names.words(column))
    short = own & set(_SHORT_COORDINATES) and own <= {*_SHORT_COORDINATES, *_POSITIONS}
    return bool(short) or any(map(_COORDINATE.fullmatch, own))


def is_position(column: str) -> bool:
    """A place too small to be a stratum."""
    return is_coordinate(column) or has(column, _SQUARES)


def no_measurement(column: str, beside: Iterable[str] = ()) -> str | None:
    """What the name says that a column is, if that is nothing measured."""
    if _ROW_NUMBERS.fullmatch(names.fold(column)):  # as R and pandas write one, with no name
        return "counter"
    is_place = names.parts(column)[1:] in (["site"], ["port"], ["area"], ["zone"])  # landing_site
    if is_measure(column) and (has(column, ("code", "type")) or is_place):
        return "identifier"
    rest = [part for part in names.words(column) if part not in _BOUNDS]
    if has(column, _BOUNDS) and rest in ([], *(names.words(c) for c in beside if c != column)):
        return "error"
    return next((kind for kind, own in _NO_MEASUREMENTS.items() if has(column, own)), None)


def is_serial(column: str) -> bool:
    """Whether the name says that it numbers something, and not what."""
    return set(names.words(column)) <= {"id", "record", "row", *_COUNTS}


def is_measure(column: str) -> bool:
    """Whether the name has a word for an effort, a catch or a rate."""
    return has(column, (*CATCHES, *names.WEIGHTS, *RATES, *(x for own in _EFFORTS for x in own)))


def is_index(column: str) -> bool:
    return has(column, RATES + names.INDEX)


def is_label(column: str) -> bool:
    """Whether numbers under this name say where, when, who or which, and not how much."""
    if has(column, CATCHES + names.WEIGHTS + RATES) or effort_rank(column) is not None:
        return False
    return is_coordinate(column) or has(column, _PLACES + _LABELS + RECORDS + CALENDAR)


def is_aside(column: str) -> bool:
    """Whether a column of numbers is neither a catch nor a code for a stratum."""
    return has(column, TOTALS + MONEY + _COVARIATES) or is_coordinate(column)


def says_more_than_a_stock(column: str) -> bool:
    """Whether the name has a word that a plain catch would not."""
    is_error = index_errors.kind_of(column) and not has(column, ("se",))  # which may be Sweden
    is_bare = "_".join(names.words(stock_of(column))) in _NO_STOCKS_ALONE
    return bool(has(column, _NO_STOCKS) or is_index(column) or is_error or is_bare)


def could_be_stock(column: str) -> bool:
    is_means = has(column, _MEANS) and not has(column, CATCHES + names.WEIGHTS)
    return not (is_aside(column) or is_label(column) or is_means) and effort_rank(column) is None


def stock_of(column: str) -> str:
    """The name without its unit and its word for catch."""
    noise = _folded((*names.WEIGHTS, *CATCHES, *names.CPUE, "en", "in", "de"))
    own = re.split(r"[\s_()\[\]]+", column)
    return "_".join(word for word in own if word and names.fold(word) not in noise)


def stock_names(columns: Iterable[str]) -> dict[str, str]:
    """Each column by the name of its stock, unless two would then be the same."""
    short = list(map(stock_of, columns := list(columns)))
    distinct = all(short) and len(set(map(names.loose, short))) == len(short)
    return dict(zip(short if distinct else columns, columns, strict=True))
