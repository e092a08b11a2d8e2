"""A result as plain text, for a terminal."""

import re
import textwrap
from itertools import accumulate

import pandas as pd

from lsjax._report.page import Chapter, cell, label

_MOST_ROWS, _MOST_OPENING_ROWS = 60, 8
_SCREEN = 16
_WIDTH = 100
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def as_text(section: Chapter) -> str:
    blocks = [section.title, *(_first_part if section.parts else _whole)(section)]
    return _CONTROL.sub(" ", "\n\n".join(block for block in blocks if block))


def _whole(section: Chapter) -> list[str]:
    facts = [f"{label(name)}: {x}" for name, value in section.facts.items() if (x := cell(value))]
    return [
        "\n".join(map(_wrapped, section.opening.sentences)),
        "\n".join(_wrapped(textwrap.shorten(fact, 6 * _WIDTH)) for fact in facts),
        *(f"{label(name)}\n{_table(table)}" for name, table in section.tables.items()),
        "\n".join(_wrapped(f"Note: {note}") for note in section.notes),
    ]


def _first_part(section: Chapter) -> list[str]:
    """As many of the warnings and notes as fit on a screen, and a count of the rest."""
    opening = section.opening
    later = [sentence for part in section.parts for sentence in part.sentences]
    sentences = "\n".join(map(_wrapped, [*opening.sentences, *later]))
    table = _table(pd.DataFrame(opening.rows), _MOST_OPENING_ROWS) if opening.rows else ""
    room = max(_SCREEN - len(f"{sentences}\n{table}".splitlines()), _SCREEN // 2)
    warnings = [_wrapped(f"Warning: {text}") for text in opening.warnings]
    notes = [_wrapped(f"Note: {text}") for text in section.other_notes]
    ends = accumulate(len(text.splitlines()) for text in warnings + notes)
    count = max(1, sum(end <= room for end in ends))
    left = {"warnings": len(warnings[count:]), "notes": len((warnings + notes)[count:])}
    left["notes"] -= left["warnings"]
    more = ", ".join(f"{n} of the {kind}" for kind, n in left.items() if n)
    rest = [f"Not shown here: {more}. The report and --json have them all."] if more else []
    answer = [table, sentences] if section.opens_with_rows else [sentences, table]
    return [*answer, "\n".join([*(warnings + notes)[:count], *rest])]


def _wrapped(text: str, indent: str = "") -> str:
    text = textwrap.fill(text, _WIDTH - len(indent), subsequent_indent="  ", break_long_words=False)
    return textwrap.indent(text, indent)


def _table(table: pd.DataFrame, most: int = _MOST_ROWS) -> str:
    """Aligned columns. A column of sentences goes under its row instead."""
    if table.empty:
        return "  none"
    head = table if len(table) <= most else table.head(min(most, 10))
    columns = {str(name): [cell(value) for value in head[name]] for name in head}
    prose = [name for name, cells in columns.items() if any(map(_is_sentence, cells))]
    aligned = []
    for name, cells in columns.items():
        if name not in prose:
            width = max(map(len, [name, *cells]))
            pad = str.rjust if pd.api.types.is_numeric_dtype(head.dtypes.get(name)) else str.ljust
            aligned.append([pad(text, width) for text in [name, *cells]])
    lines = []
    for row in range(len(head) + 1):
        lines.append(("  " + "  ".join(column[row] for column in aligned)).rstrip())
        sentences = [columns[name][row - 1] for name in prose] if row else []
        lines += [_wrapped(sentence, " " * 6) for sentence in sentences if sentence]
    if len(table) > len(head):
        lines.append(f"  ... and {len(table) - len(head)} more rows")
    return "\n".join(line for line in lines if line)


def _is_sentence(text: str) -> bool:
    return len(text) > 45 and " " in text
