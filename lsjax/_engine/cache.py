"""The folder of compiled programs, which every process of a user shares.

JAX finds a program there by its whole text and the compiler's version, so none is ever stale.
"""

import contextlib
import hashlib
import importlib
import os
import platform
import threading
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

from lsjax._support.mistakes import input_error

_FOLDER, _LEAST_SECONDS = "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"
_DEFAULT_MEGABYTES = 1000
_CHECKED = "checked"
"""An empty file, dated as the newest program that was found whole."""
_ZSTANDARD = b"\x28\xb5\x2f\xfd"

_lock = threading.Lock()
_users = 0
_restore: dict[str, Any] = {}


def cache_folder() -> Path | None:
    """Where compiled programs are kept: `LSJAX_CACHE`, or the user's cache folder.

    They are machine code, so a folder that another user can write to is not used, and each
    kind of processor has its own: the nodes of a cluster may share one home.
    """
    chosen = os.environ.get("LSJAX_CACHE")
    if chosen == "off":
        return None
    folder = Path(chosen or platformdirs.user_cache_dir("lsjax")) / _processor()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return None
    if os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return None
    return folder if os.access(folder, os.W_OK) else None


@cache
def _processor() -> str:
    features = platform.processor() if os.name != "posix" else ""
    if Path("/proc/cpuinfo").exists():
        with Path("/proc/cpuinfo").open() as lines:
            features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"{platform.machine()}-{hashlib.sha256(features.encode()).hexdigest()[:12]}"


@contextlib.contextmanager
def caching() -> Iterator[None]:
    """JAX's cache is a global setting: the first user sets it and the last puts it back."""
    global _users
    with _lock:
        if not _users and not getattr(jax.config, _FOLDER) and (folder := cache_folder()):
            _tend(folder)
            _restore.update(_configure({_FOLDER: str(folder), _LEAST_SECONDS: 0.05}))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0 and _restore:
                _configure(_restore)
                _restore.clear()


def _tend(folder: Path) -> None:
    """Keep the folder within `LSJAX_CACHE_MB`, and free of torn programs."""
    megabytes = os.environ.get("LSJAX_CACHE_MB") or str(_DEFAULT_MEGABYTES)
    if not megabytes.isdecimal():
        raise input_error(f"must be a whole number, not {megabytes!r}", "LSJAX_CACHE_MB")
    with contextlib.suppress(OSError):  # such as a file that another process has just removed
        _tend_if_changed(folder, folder.stat().st_mtime_ns, int(megabytes) * 10**6)


@lru_cache(1)
def _tend_if_changed(folder: Path, last_change: int, most_bytes: int) -> None:
    _remove_torn(folder)
    # JAX has a limit of its own, but locks the folder for each read. The nodes of a cluster would
    # queue for that lock, and some of their disks have none.
    files = {path: path.stat() for path in folder.iterdir() if path.name != _CHECKED}
    total = 0
    for path in sorted(files, key=lambda x: -max(files[x].st_atime, files[x].st_mtime)):
        if (total := total + files[path].st_size) > most_bytes:
            path.unlink(missing_ok=True)


def _remove_torn(folder: Path) -> None:
    """JAX writes a program in place and never replaces one, so a kill or a full disk would leave
    a file that fails in every later run. One that is still being written is only compiled again."""
    stamp = folder / _CHECKED
    checked = stamp.stat().st_mtime_ns if stamp.exists() else 0
    written = {path: path.stat().st_mtime_ns for path in folder.glob("*-cache")}
    if new := [path for path in written if written[path] > checked]:
        for path in new:
            if not _is_whole(path.read_bytes()):
                path.unlink()
        stamp.touch()
        os.utime(stamp, ns=(max(written.values()),) * 2)


def _is_whole(program: bytes) -> bool:
    """JAX compresses with Zstandard if Python has a library for it, and with zlib if not."""
    for library in ("compression.zstd", "zstandard") if program[:4] == _ZSTANDARD else ("zlib",):
        with contextlib.suppress(Exception):  # each library has its own, and may be absent
            return bool(importlib.import_module(library).decompress(program))
    return False


def _configure(settings: dict[str, Any]) -> dict[str, Any]:
    """Change settings of the cache, and return what they were."""
    before = {name: getattr(jax.config, name) for name in settings}
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()
    return before
