"""A worker process. It reads jobs and their chunks from its parent, and sends back rows.

Nothing heavy is imported before the process is pinned: libraries size their thread pools
from the cores they see when they load.
"""

import contextlib
import ctypes
import os
import pickle
import queue
import signal
import struct
import sys
import threading
import traceback
from collections.abc import Iterator
from typing import IO, Any

from lsjax._campaign.progress import listening
from lsjax._support.nvidia import as_worker

_LENGTH = struct.Struct("<Q")
_PR_SET_PDEATHSIG = 1


def send(stream: IO[bytes], message: bytes) -> None:
    stream.write(_LENGTH.pack(len(message)) + message)
    stream.flush()


def receive(stream: IO[bytes]) -> Iterator[bytes]:
    """Whole messages, until the other end closes or dies."""
    while len(head := stream.read(_LENGTH.size)) == _LENGTH.size:
        (length,) = _LENGTH.unpack(head)
        if len(message := stream.read(length)) == length:
            yield message


def main(core: str = "") -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
        if core:
            with contextlib.suppress(OSError):
                os.sched_setaffinity(0, {int(core)})
    incoming, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # On Windows, NumPy and SciPy look at standard input as they load, and wait for any read of
    # it to end. So the pipe must no longer be standard input when a thread reads it.
    with open(os.devnull, "rb") as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_follow_parent, args=(incoming, requests), daemon=True).start()
    turn = threading.Lock()

    def reply(kind: str, value: Any) -> None:
        with turn:
            send(replies, pickle.dumps((kind, value)))

    reply("ready", None)
    try:
        from lsjax._campaign.job import run_chunk

        job: Any = None
        with as_worker(), listening(lambda count: reply("advance", count)):
            while True:
                if isinstance(request := pickle.loads(requests.get()), range):
                    reply("rows", run_chunk(job, request))
                else:
                    job = request
    except Exception as error:
        with contextlib.suppress(OSError):
            reply("error", _portable(error))
    os._exit(1)


def _follow_parent(incoming: IO[bytes], requests: "queue.SimpleQueue[bytes]") -> None:
    """The pipe closes however the parent ends, and this process ends with it."""
    for message in receive(incoming):
        requests.put(message)
    os._exit(0)


def _portable(error: Exception) -> Exception:
    """The error in a form that survives the journey, with its traceback as a note."""
    trace = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(f"In a worker process:\n{trace}")
    return error


if __name__ == "__main__":
    main(*sys.argv[1:])
