"""How names are compared, and what columns are usually called in English, French and Spanish."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any

YEAR = ("year", "yr", "année", "an", "año", "anio")
DATE = ("date", "fecha")
PERIOD = ("period", "période", "periodo")
CALENDAR_PERIODS = {
    24: ("half_month", "fortnight", "quinzaine", "quincena"),
    52: ("week", "semaine", "semana"),
    12: ("month", "mois", "mes"),
    4: ("quarter", "trimestre"),
    2: ("semester", "semestre"),
}
"""Column names that imply a number of steps in the year, finest calendar first."""
STRATUM = ("stratum", "strata", "strate", "estrato", "fleet", "flottille", "flota")
GEAR = ("gear", "métier", "engin", "arte")
STOCK = ("stock", "species", "espèce", "espèces", "especie", "especies")
EFFORT = ("effort", "esfuerzo", "trips", "sorties", "marées", "salidas", "viajes", "mareas")
CATCH = ("catch", "catches", "capture", "captures", "prise", "prises", "captura", "capturas")
LANDINGS = ("landings", "débarquements", "desembarques")
CPUE = ("cpue", "pue", "catch_per_trip", "rendement", "rendimiento")
SE = ("se", "standard_error", "log_se")
CV = ("cv",)
UNITS = {
    "t": "t mt ton tons tonne tonnes toneladas",
    "kt": "kt",
    "kg": "kg kgs kilos kilograms",
    "lb": "lb lbs pounds",
    "trips": " ".join(EFFORT[2:]),
    "days": "days jours días daysfished",
    "hours": "hours hrs heures horas",
    "sets": "sets hauls tows dives calées traits lances numsets",
    "hooks": "hooks hameçons anzuelos",
    "traps": "traps pots casiers nasas",
    "kw_days": "kw_days kwdays",
    "boats": "boats vessels canoes bateaux navires pirogues barcos embarcaciones",
}
"""Each unit, and its spellings."""
NO_EFFORT = "no_effort"
"""Ends the name of a stratum that holds the odd catches which others took with no known effort."""

_ACCENTS = re.compile("[\u0300-\u036f]")
_HUMP = re.compile("(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")


def fold(name: object) -> str:
    """The form in which names are compared: no letter case, accents or spare spaces."""
    bare = _ACCENTS.sub("", unicodedata.normalize("NFKD", str(name)))
    return " ".join(bare.casefold().split())


def loose(name: str) -> str:
    """The folded form, in which a space is also the same as `_`."""
    return fold(name).replace(" ", "_")


def parts(name: str) -> list[str]:
    """The folded words and numbers of a name, however they are joined: NumSets, nb_jours, LL.1."""
    bare = _ACCENTS.sub("", unicodedata.normalize("NFKD", name))
    return re.findall(r"[^\W\d_]+|\d+", _HUMP.sub(" ", bare).casefold())


def words(name: str) -> list[str]:
    return [part for part in parts(name) if not part.isdecimal()]


def matches(name: str, choices: Iterable[str]) -> list[str]:
    """The choices spelt as `name` is or, failing that, those that differ only in form."""
    choices = list(choices)
    if name in choices:
        return [name]
    wanted = loose(name)
    return [choice for choice in choices if loose(choice) == wanted]


def match(name: str, choices: Iterable[str]) -> str | None:
    """The one choice that `name` stands for, if there is just one."""
    found = matches(name, choices)
    return found[0] if len(found) == 1 else None


def renamed(name: str, rename: Mapping[str, str], choices: Collection[str]) -> str | None:
    """The choice that `name` stands for, as the model spells it or as its table does."""
    return match(rename.get(match(name, rename) or name, name), choices) or match(name, choices)


def fits_pattern(name: str, pattern: str) -> bool:
    """Whether a name fits a pattern in which `*` stands for any text."""
    return fnmatchcase(loose(name), re.sub(r"[\[?]", r"[\g<0>]", loose(pattern)))


def one_spelling(labels: Any) -> Any:
    """Each label as it is first spelt, whatever the case and accents of its other spellings."""
    first: dict[str, str] = {}
    return labels.map({name: first.setdefault(fold(name), name) for name in labels.unique()})
