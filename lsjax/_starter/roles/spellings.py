"""Names of strata and stocks that are one name spelt in several ways."""

from collections.abc import Iterable

from lsjax._starter.roles.rows import plain_label
from lsjax._support.mistakes import listed


def spellings(labels: Iterable[str]) -> str:
    """Those that `tidy` takes as one name, for a message."""
    groups: dict[str, list[str]] = {}
    for label in dict.fromkeys(labels):
        groups.setdefault(plain_label(label), []).append(f"'{label}'")
    return listed(" and ".join(group) for group in groups.values() if len(group) > 1)
