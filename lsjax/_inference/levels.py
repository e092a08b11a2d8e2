"""How many draws an interval needs."""

import math


def fewest_draws(level: float) -> int:
    """The range of n draws holds the next with probability (n − 1)/(n + 1)."""
    return math.ceil((1 + level) / (1 - level) - 1e-9)


def too_few(count: int, level: float, so: str, what: str = "replicates") -> list[str]:
    """A note, unless these are enough."""
    needed = fewest_draws(level)
    note = f"{count:,} {what} are too few: a level of {level:g} needs {needed:,}. {so}"
    return [note] if count < needed else []
