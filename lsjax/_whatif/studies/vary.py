"""What a user asks to vary, from `PATH=LOW:HIGH:COUNT` or its Python form."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lsjax._support.mistakes import InputProblems

SCALE = "scale."

VarySource = Mapping[str, Any] | Sequence[str] | str

_FORMS = "Write PATH=LOW:HIGH:COUNT, PATH=LOW:HIGH or PATH=A,B,C, with a point as decimal mark."


@dataclass(frozen=True)
class Request:
    """A path or pattern, after `scale.` if its values are factors."""

    name: str
    ends: tuple[float, float] | None = None
    count: int | None = None
    listed: tuple[float, ...] | None = None

    @property
    def scaled(self) -> bool:
        return self.name.startswith(SCALE)

    @property
    def pattern(self) -> str:
        return self.name.removeprefix(SCALE)

    def grid(self) -> np.ndarray:
        if self.listed is not None:
            return np.array(self.listed)
        assert self.ends is not None and self.count is not None
        return np.linspace(*self.ends, self.count)


def read_vary(vary: VarySource | None, problems: InputProblems) -> list[Request]:
    """The requests that are well formed. The others are added to the problems."""
    pairs: list[tuple[str, Any]] = []
    if isinstance(vary, Mapping):
        pairs = [(str(name), given) for name, given in vary.items()]
    elif isinstance(vary, str | list | tuple):
        for text in [vary] if isinstance(vary, str) else map(str, vary):
            name, equals, given = text.rpartition("=")
            pairs.append((name, given) if equals else (text, None))
    elif vary is not None:
        problems.add(f"must be a dictionary by path, not {type(vary).__name__}", "vary")
    requests = []
    for name, given in pairs:
        try:
            requests.append(_request(name.strip(), given))
        except ValueError as error:
            problems.add(str(error), f"vary {name}", _FORMS)
    return requests


def _request(name: str, given: Any) -> Request:
    if given is None:
        return Request(name)
    if isinstance(given, str):
        given = tuple(given.split(":")) if ":" in given else given.split(",")
    if not isinstance(given, tuple):
        listed = tuple(map(_number, np.ravel(np.asarray(given, object))))
        if not listed:
            raise ValueError("has no values")
        return Request(name, (min(listed), max(listed)), len(listed), listed)
    if len(given) not in (2, 3):
        raise ValueError(f"a range has 2 or 3 parts, not {len(given)}")
    low, high, *rest = map(_number, given)
    if not rest:
        return Request(name, (low, high))
    if rest[0] < 1 or rest[0] != int(rest[0]):
        raise ValueError(f"the count must be a whole number of at least 1, not {rest[0]:g}")
    if rest[0] == 1 and low != high:
        raise ValueError("a count of 1 cannot include both ends")
    return Request(name, (low, high), int(rest[0]))


def _number(given: Any) -> float:
    try:
        value = float(given)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if not abs(value) < 1e300:
        raise ValueError(f"'{given}' is not a finite number")
    return value


def require_ranges(
    requests: Sequence[Request], problems: InputProblems, needed: bool = True
) -> None:
    """For methods that choose their own points between two ends."""
    for request in requests:
        place, advice = f"vary {request.name}", "Write PATH=LOW:HIGH; in Python, (low, high)."
        if request.count is not None or (needed and request.ends is None):
            problems.add("needs two ends, and no count or list of values", place, advice)
        elif request.ends is not None and not request.ends[0] < request.ends[1]:
            problems.add("the low end must be below the high end", place, advice)
