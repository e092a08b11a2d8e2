"""The lock of a campaign's folder, which never waits for a run that is dead."""

import contextlib
import errno
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from lsjax._support.mistakes import input_error

_PATIENCE_SECONDS = 30
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


class FolderLock:
    def __init__(self, folder: Path) -> None:
        self.path = folder / ".lock"
        self._lock = FileLock(self.path)

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """The system frees a dead run's lock. Without `flock`, the lock is a file, which stays."""
        while not self._acquired():
            if not _has_flock(self.path.parent):
                advice = "If no other run uses this folder, delete that file and run again."
                cause = f"has been held for {_PATIENCE_SECONDS} s, on a disk without flock"
                raise input_error(cause, "", advice, self.path)
        try:
            yield
        finally:
            self._lock.release()

    def _acquired(self) -> bool:
        try:
            self._lock.acquire(timeout=_PATIENCE_SECONDS)
        except Timeout:
            return False
        except (NotImplementedError, OSError) as error:  # the first is an older filelock's
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise
            cause = "is on a disk without flock, so runs that share it could not take turns"
            advice = "Choose a folder on another disk, or have this one mounted with locks."
            raise input_error(cause, "", advice, self.path.parent) from error
        return True


def _has_flock(folder: Path) -> bool:
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                return error.errno not in _NO_LOCKS
    return True
