"""Names of strata and stocks that are one name spelt in several ways, or may be."""

import re
from collections.abc import Callable, Iterable, Iterator

from lsjax._support.mistakes import listed
from lsjax._tables import names


def spelling_notes(labels: Iterable[str], kind: str) -> Iterator[str]:
    """`kind` is "strata" or "stocks"."""
    labels = list(dict.fromkeys(labels))
    if merged := _groups(labels, names.loose):
        yield (
            f"Names of {kind} that differ only in case, accents or spaces were taken as one "
            f"name: {merged}."
        )
    if alike := _groups({names.loose(label): label for label in labels}.values(), bare):
        yield f"Names of {kind} that look like one name, but were kept apart: {alike}."


def bare(label: str) -> str:
    """Without punctuation, except between digits: areas 2.1 and 21 are not alike."""
    return re.sub(r"(?<!\d)[\W_]+|[\W_]+(?!\d)", "", names.fold(label))


def _groups(labels: Iterable[str], key: Callable[[str], str]) -> str:
    groups: dict[str, list[str]] = {}
    for label in labels:
        groups.setdefault(key(label), []).append(f"'{label}'")
    return listed(" and ".join(group) for group in groups.values() if len(group) > 1)
