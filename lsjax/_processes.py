"""The processes that lsjax itself starts."""

import atexit
import gc
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

_NEW_OBJECTS = 250_000


def start_module(
    words: list[str], environment: dict[str, str], **options: Any
) -> "subprocess.Popen[bytes]":
    """A fresh interpreter, with pipes, that runs a module and finds packages where this one does.
    Unlike multiprocessing's, it never imports the user's script."""
    path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", *words],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, **environment, "PYTHONPATH": path},
        **options,
    )


def collect_seldom() -> None:
    """Importing and tracing make a million lasting objects, which Python would scan again and
    again, and once more as it exits."""
    gc.set_threshold(_NEW_OBJECTS)
    atexit.register(gc.freeze)
