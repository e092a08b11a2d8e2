"""One HTML page that opens offline."""

import base64
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jinja2
import pandas as pd

from lsjax._support.files import plain
from lsjax._support.mistakes import by_pattern, listed
from lsjax._version import __version__

_MOST_IN_A_FACT = 20
_FOR_PROGRAMS = ("format", "warnings")
_FEW_PATHS = 4
FACTS, NOTES, ROWS, OTHERS = "the facts", "the notes", "the opening's rows", "the other chapters"
"""What a part may hold besides figures and tables."""


class PagePart(NamedTuple):
    title: str
    names: Sequence[str]
    """In order. `NAME` also stands for the figures `NAME_2`, `NAME_3` and so on."""
    sentences: Sequence[str] = ()


class Opening(NamedTuple):
    """The answer, which comes before all else."""

    sentences: Sequence[str] = ()
    warnings: Sequence[str] = ()
    rows: Sequence[Mapping[str, str]] = ()
    """A short table, written for people. It comes first, unless a part names `ROWS`."""


@dataclass(frozen=True)
class Chapter:
    title: str
    summary: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    images: Mapping[str, bytes] = field(default_factory=dict)
    notes: Sequence[str] = ()
    captions: Mapping[str, str] = field(default_factory=dict)
    opening: Opening = Opening()  # noqa: RUF009
    parts: Sequence[PagePart] = ()
    """Of a long chapter. A terminal then shows only the opening."""

    def __post_init__(self) -> None:
        """Nobody is shown an empty column."""
        shown = {k: x.dropna(axis=1, how="all") if len(x) else x for k, x in self.tables.items()}
        object.__setattr__(self, "tables", shown)

    @property
    def facts(self) -> dict[str, Any]:
        """The summary, with what is too long to read in a line cut short."""
        return {k: _brief(x) for k, x in self.summary.items() if k not in _FOR_PROGRAMS}

    @property
    def other_notes(self) -> list[str]:
        """The notes that no warning repeats."""
        return [x for x in self.notes if not any(x in text for text in self.opening.warnings)]

    @property
    def opens_with_rows(self) -> bool:
        return not any(ROWS in part.names for part in self.parts)

    def layout(self) -> list[tuple[PagePart, list[tuple[str, str]]]]:
        """Each part, with the kind and the name of each thing in it."""
        if not self.parts:
            figures = [("figure", name) for name in self.images]
            tables = [("table", name) for name in self.tables]
            # An opening sums up the tables, which then come next.
            if self.opening.sentences:
                things = [(NOTES, ""), *tables, *figures, (FACTS, "")]
            else:
                things = [(FACTS, ""), (NOTES, ""), *figures, *tables]
            return [(PagePart("", ()), [*things, (OTHERS, "")])]
        return [(x, [thing for name in x.names for thing in self._named(name)]) for x in self.parts]

    def _named(self, name: str) -> list[tuple[str, str]]:
        if name in (FACTS, NOTES, ROWS, OTHERS):
            return [(name, "")]
        figures = [x for x in self.images if re.sub(r"_\d+$", "", x) == name]
        return [("figure", x) for x in figures] + [("table", name)] * (name in self.tables)


def _brief(value: Any) -> Any:
    if isinstance(value, dict) and len(value) > _MOST_IN_A_FACT:
        return f"{len(value):,} values, which --json and result.json list"
    if not isinstance(value, list) or not value:
        return value
    if all(isinstance(item, str) for item in value):
        return listed(by_pattern(value) if len(value) > _FEW_PATHS else value, _MOST_IN_A_FACT)
    if all(isinstance(item, list) for item in value):
        members = [own for item in value for own in item]
        if len(members) > _FEW_PATHS and all(isinstance(own, str) for own in members):
            groups = f"{len(value):,} groups" if len(value) > 1 else "one group"
            return f"{groups}: {listed(by_pattern(members), _FEW_PATHS)}"
    return value if len(value) <= _MOST_IN_A_FACT else listed(map(cell, value), _MOST_IN_A_FACT)


def rounded(value: float, digits: int = 3) -> str:
    """For a sentence or an axis: 0.42, 12,300, 1.5 million."""
    value = float(f"{value:.{digits}g}") + 0.0
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if size <= abs(value) < 1e3 * size:
            return f"{value / size:.{digits}g} {word}"
    text = f"{value:,.{digits if abs(value) >= 1e6 else max(digits, 6)}g}"
    return re.sub(r"e\+?(-?)0*", r"e\1", text)


def shortened(number: str) -> str:
    return number.replace(" million", "M").replace(" billion", "bn")


def chance(share: float) -> str:
    """A count of draws cannot show that a thing is impossible, or certain."""
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def label(name: object) -> str:
    """A key as a heading."""
    text = str(name).replace("_", " ")
    return text[:1].upper() + text[1:]


def cell(value: Any) -> str:
    """A value as a person reads it."""
    value = plain(value)
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e10 else f"{value:.6g}"
    if isinstance(value, dict):
        return ", ".join(f"{key} {cell(item)}" for key, item in value.items())
    if isinstance(value, list):
        nested = any(isinstance(item, list | dict) for item in value)
        return ("; " if nested else ", ").join(map(cell, value)) or "none"
    return str(value)


def render(title: str, sections: Sequence[Chapter]) -> str:
    loader = jinja2.PackageLoader("lsjax._report")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    environment.filters.update(cell=cell, label=label, base64=base64.b64encode)
    template = environment.get_template("page.html")
    kinds = {"FACTS": FACTS, "NOTES": NOTES, "ROWS": ROWS, "OTHERS": OTHERS}
    return template.render(title=title, sections=sections, version=__version__, **kinds)
