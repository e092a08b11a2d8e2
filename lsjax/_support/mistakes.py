"""A user's mistakes: where each one is, its cause, and what to do about it."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import accumulate
from numbers import Real
from typing import Any

_MOST_SHOWN = 100
_MOST_CHOICES_LISTED = 12
_LONGEST_LIST = 160


@dataclass(frozen=True)
class InputProblem:
    """One mistake. `place` is a dotted path, a row or an argument's name."""

    cause: str
    place: str = ""
    file: str = ""
    suggestion: str = ""

    def __str__(self) -> str:
        text = ": ".join(part for part in (self.file, self.place, self.cause) if part)
        return f"{text.rstrip('.')}. {self.suggestion}" if self.suggestion else text


class InputError(ValueError):
    """Something is wrong with a file or an argument. `problems` lists every mistake found."""

    def __init__(self, *problems: InputProblem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        lines = [f"{len(self.problems)} problems:"]
        lines += [f"- {problem}" for problem in self.problems[:_MOST_SHOWN]]
        if len(self.problems) > _MOST_SHOWN:
            lines.append(f"... and {len(self.problems) - _MOST_SHOWN} more.")
        return "\n".join(lines)


def input_error(cause: str, place: str = "", suggestion: str = "", file: object = "") -> InputError:
    """An error that holds a single problem."""
    return InputError(InputProblem(cause, place, str(file), suggestion))


@dataclass
class InputProblems:
    """Gathers the mistakes in one file, so that the user sees them all at once. A `with` block
    raises them as it ends."""

    file: str = ""
    found: list[InputProblem] = field(default_factory=list)

    def add(self, cause: str, place: str = "", suggestion: str = "") -> None:
        self.found.append(InputProblem(cause, place, self.file, suggestion))

    def __enter__(self) -> "InputProblems":
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if kind is None:
            self.raise_if_any()

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Keep the problems of an InputError for later, so that all are shown at once."""
        try:
            yield
        except InputError as error:
            self.found += error.problems

    def check(self, require: Callable[..., object], *arguments: Any) -> None:
        with self.gathering():
            require(*arguments)

    def raise_if_any(self) -> None:
        if self.found:
            raise InputError(*dict.fromkeys(self.found))


def suggest(wrong: object, choices: Iterable[str]) -> str:
    """The nearest valid name as advice, or the valid names if none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    near = get_close_matches(str(wrong).casefold()[:200], by_folded, n=1)
    if near:
        return f"Did you mean '{by_folded[near[0]]}'?"
    if not by_folded:
        return ""
    names = list(by_folded.values())
    more = ", ..." if len(names) > _MOST_CHOICES_LISTED else ""
    return f"Choose from: {', '.join(names[:_MOST_CHOICES_LISTED])}{more}."


def listed(names: Iterable[object], most: int = _MOST_CHOICES_LISTED) -> str:
    """Names for a sentence: the first few, and how many more there are."""
    names = [str(name) for name in names]
    if most <= _MOST_CHOICES_LISTED:  # of long names, fewer
        most = min(most, max(sum(x <= _LONGEST_LIST for x in accumulate(map(len, names))), 2))
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def by_pattern(paths: Iterable[str]) -> list[str]:
    """Three or more paths that differ only in names or numbers become one pattern with a count."""
    groups: dict[tuple[str, ...], list[list[str]]] = {}
    for path in paths:
        parts = path.split(".")
        named = (1, 3) if parts[2:3] == ["catches"] else (1,)
        kind = ("" if x.isdigit() or place in named else x for place, x in enumerate(parts))
        groups.setdefault(tuple(kind) if len(parts) > 2 else (path,), []).append(parts)
    found = []
    for members in groups.values():
        shared = (path[0] if len(set(path)) == 1 else "*" for path in zip(*members, strict=True))
        pattern = f"{len(members):,} of {'.'.join(shared)}"
        found += [pattern] if len(members) > 2 else [".".join(path) for path in members]
    return found


def require_count(name: str, value: object, least: int = 1, most: int | None = None) -> None:
    """Refuse an argument that is not a whole number in its range."""
    whole = hasattr(value, "__index__") and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):  # type: ignore[operator]
        wanted = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise input_error(f"must be a whole number {wanted}, not {value!r}", name)


def is_number(value: Any) -> bool:
    """Whether a value is a finite number."""
    if isinstance(value, int):  # which may be too large for a float
        return not isinstance(value, bool) and abs(value) < 1.7e308
    return isinstance(value, Real) and math.isfinite(value)


def require_number(name: str, value: Any, least: float = 0, most: float = math.inf) -> None:
    """Refuse an argument that is not a finite number in its range."""
    if not (is_number(value) and least <= float(value) <= most):
        wanted = f"of at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise input_error(f"must be a number {wanted}, not {value!r}", name)


def require_level(value: Any, name: str = "level") -> None:
    """Refuse a share that does not lie strictly between 0 and 1."""
    if not (is_number(value) and 0 < value < 1):
        raise input_error(f"must be between 0 and 1, not {value!r}", name, "Write 95% as 0.95.")


def as_list(given: Any) -> list[Any]:
    """An argument that may be None, one value or several."""
    is_several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    return [] if given is None else list(given) if is_several else [given]


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse an argument that is not one of the choices."""
    choices = list(choices)
    if value not in choices:
        raise input_error(f"'{value}' is not known", name, suggest(value, choices))
