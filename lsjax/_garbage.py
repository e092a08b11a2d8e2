"""Less time spent looking for garbage, in the processes that lsjax itself starts."""

import atexit
import gc

_NEW_OBJECTS = 700_000


def collect_seldom() -> None:
    """Importing and tracing make a million lasting objects, which Python would scan again and
    again, and once more as it exits."""
    gc.set_threshold(_NEW_OBJECTS)
    atexit.register(gc.freeze)
