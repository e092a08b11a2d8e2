"""The folder of traced and compiled programs, which every process of a user shares."""

import contextlib
import hashlib
import os
import platform
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax._src.compilation_cache import decompress_executable
from jax.experimental.compilation_cache import compilation_cache

from lsjax._files import write_atomic

_CHECKED = "checked.txt"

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


def remembered(key: Any, make: Callable[[], bytes]) -> bytes:
    """What `make` gives, which must follow from the key as it prints. It is kept in the folder,
    with a checksum."""
    if (folder := cache_folder()) is None:
        return make()
    path = folder / f"{hashlib.sha256(repr(key).encode()).hexdigest()}-kept"
    with contextlib.suppress(OSError, zlib.error):
        return zlib.decompress(path.read_bytes())
    content = make()
    with contextlib.suppress(OSError):
        write_atomic(path, zlib.compress(content, 1))
    return content


@cache
def _processor() -> str:
    features = platform.processor() if os.name != "posix" else ""
    if Path("/proc/cpuinfo").exists():
        with Path("/proc/cpuinfo").open() as lines:
            features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"{platform.machine()}-{hashlib.sha256(features.encode()).hexdigest()[:12]}"


@contextmanager
def caching() -> Iterator[None]:
    """JAX's cache is a global setting: the first user sets it and the last puts it back."""
    global _users
    with _lock:
        _users += 1
        if _users == 1 and not _setting("jax_compilation_cache_dir") and (folder := cache_folder()):
            _remove_torn(folder)
            _restore.update(
                _configure(
                    jax_compilation_cache_dir=str(folder),
                    jax_persistent_cache_min_compile_time_secs=0.05,
                )
            )
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0 and _restore:
                _configure(**_restore)
                _restore.clear()


@cache
def _remove_torn(folder: Path) -> None:
    """JAX writes a program in place and never replaces one, so a kill or a full disk would leave
    a file that fails in every later run. Each is checked once, and again if it changes."""
    with contextlib.suppress(OSError):
        record = folder / _CHECKED
        known = set(record.read_bytes().splitlines()) if record.exists() else set()
        whole = set()
        for path in folder.glob("*-cache"):
            with contextlib.suppress(OSError):
                status = path.stat()
                mark = f"{path.name} {status.st_size} {status.st_mtime_ns}".encode()
                if mark in known or _is_whole(path.read_bytes()):
                    whole.add(mark)
                else:  # if it is still being written, it is only compiled once more
                    path.unlink()
        if whole != known:
            write_atomic(record, b"\n".join(whole))


def _is_whole(content: bytes) -> bool:
    try:
        return bool(decompress_executable(content))
    except Exception:  # each of JAX's compressors has its own
        return False


def _configure(**settings: Any) -> dict[str, Any]:
    """Change settings of the cache, and return what they were."""
    before = {name: _setting(name) for name in settings}
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()
    return before


def _setting(name: str) -> Any:
    return getattr(jax.config, name)
