"""Dotted paths, and the patterns that match them."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Any

from lsjax._support.mistakes import suggest
from lsjax._tables.names import fold

_ONLY_BY_NAME = re.compile(r"strategies\.[^.]+\.nesting|stocks\.[^.]+\.peak")
"""Every model has these, but a last `*` in one from before version 0.3 did not mean them."""


@lru_cache(maxsize=2**16)
def _part_matches(pattern: str, part: str) -> bool:
    if "*" not in pattern:
        return pattern == part
    return fnmatchcase(part, pattern.replace("[", "[[]").replace("?", "[?]"))


def covers(pattern: str, path: str) -> bool:
    """Whether the pattern names the path or something that holds it. `*` never spans a dot."""
    wanted, parts = pattern.split("."), path.split(".")
    return len(wanted) <= len(parts) and all(map(_part_matches, wanted, parts))


def matches(pattern: str, path: str) -> bool:
    if pattern.endswith("*") and _ONLY_BY_NAME.fullmatch(path):
        return False
    return pattern.count(".") == path.count(".") and covers(pattern, path)


def explain_no_match(pattern: str, paths: Iterable[str]) -> str:
    """Advice on the first part of the pattern at which nothing matches any more."""
    wanted, left = pattern.split("."), [path.split(".") for path in paths]
    for depth, part in enumerate(wanted):
        deeper = [parts for parts in left if len(parts) > depth]
        if not deeper:
            return f"The path ends at '{'.'.join(wanted[:depth])}'." if left else ""
        left = [parts for parts in deeper if _part_matches(part, parts[depth])]
        if not left:
            return f"There is no '{part}' here. {suggest(part, (parts[depth] for parts in deeper))}"
    depth = len(wanted)
    inside = sorted({parts[depth] for parts in left if len(parts) > depth})
    return f"Add one of: {', '.join(inside[:8])}." if inside else ""


def name_problem(name: str, others: Collection[str]) -> str | None:
    """Why a name cannot be part of a path. `others` are the names taken, in folded case."""
    if not name.strip() or name != name.strip():
        return "a name cannot be empty, nor start or end with a space"
    if (
        "." in name
        or "*" in name
        or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name)
    ):
        return "a name cannot hold '.', '*' or a control character"
    if fold(name) in others:
        return "another name differs from it only by letter case or accents"
    return None


def put(tree: Any, path: str, value: Any) -> None:
    """Set a place of nested tables and lists. Missing tables on the way are made."""
    *parents, last = path.split(".")
    for part in parents:
        tree = tree[int(part)] if isinstance(tree, list) else tree.setdefault(part, {})
    tree[int(last) if isinstance(tree, list) else last] = value
