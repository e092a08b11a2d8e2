"""The `lsjax` command: turns mistakes into messages and exit codes."""

import io
import os
import signal
import sys
import threading
from collections.abc import Sequence
from dataclasses import asdict

from cyclopts import CycloptsError

from lsjax._cli.commands import application
from lsjax._support.files import to_json
from lsjax._support.mistakes import InputError, input_error
from lsjax._support.nvidia import hide_cards

USER_MISTAKE = 2
INTERRUPTED = 130


def run() -> None:
    """The entry point of a process that runs one command."""
    # XLA gains nothing from more threads here, and their number changes its rounding. With one,
    # this process computes exactly what a worker would.
    os.environ.setdefault("PJRT_NPROC", "1")
    # Or each operation of a program carries the lines of Python that made it.
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    hide_cards()
    sys.unraisablehook = _interrupt_again
    sys.exit(main())


def _interrupt_again(ignored: "sys.UnraisableHookArgs") -> None:
    """Python drops a Ctrl-C that comes during a collection of garbage, in which JAX takes part."""
    if ignored.exc_type is KeyboardInterrupt:
        threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
    else:
        sys.__unraisablehook__(ignored)


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe on Windows lacks most characters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return application(*arguments[:1])(arguments, exit_on_error=False, print_error=False) or 0
    except CycloptsError as error:
        return _refuse(input_error(str(error), suggestion="See --help."), arguments)
    except InputError as error:
        return _refuse(error, arguments)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        cause = error.strerror or str(error)
        return _refuse(input_error(cause, file=error.filename or ""), arguments)
    except KeyboardInterrupt as stop:
        print(str(stop) or "Stopped.", file=sys.stderr)
        return INTERRUPTED


def _refuse(error: InputError, arguments: Sequence[str]) -> int:
    print(f"Error: {error}", file=sys.stderr)
    if "--json" in arguments:
        print(to_json({"problems": [asdict(problem) for problem in error.problems]}), end="")
    return USER_MISTAKE
