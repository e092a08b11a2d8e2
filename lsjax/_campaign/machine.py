"""What this machine offers a batch, and where each worker goes."""

import contextlib
import math
import os
import pkgutil
import random
import socket
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import psutil

XLA_THREADS = "PJRT_NPROC"
"""The size of XLA's thread pool. It changes how large sums round, so every worker has one."""

_BLAS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_ONE_THREAD = dict.fromkeys((XLA_THREADS, *_BLAS), "1")
_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_CLAIM = "\0lsjax-core-{}"
_BUSY_PERCENT = 50


@dataclass(frozen=True)
class Place:
    """Where one worker runs: the core it is pinned to, if any, and its environment variables."""

    core: int | None
    environment: dict[str, str]


def default_workers() -> int:
    return len(usable_gpus()) or usable_cores()


def rounds_like_a_worker() -> bool:
    """Whether a large job gives the same last digits in this process as in a worker."""
    return os.environ.get(XLA_THREADS) == "1" or len(_allowed_cores()) == 1 or bool(usable_gpus())


def usable_cores() -> int:
    """The cores that this process may keep busy, within its affinity and its cgroup's quota."""
    return max(1, math.floor(min([len(_allowed_cores()), *_quotas()]) + 0.5))


def usable_gpus() -> list[str]:
    """The GPUs that JAX could use, as CUDA_VISIBLE_DEVICES names them. JAX is not loaded."""
    platforms = os.environ.get("JAX_PLATFORMS") or "cuda"
    if platforms.split(",")[0] not in ("cuda", "gpu") or not _has_cuda_plugin():
        return []
    present = _present_gpus()
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    if visible is None or not present:
        return present
    names = []
    for name in map(str.strip, visible.split(",")):
        # CUDA ignores everything from the first invalid entry on.
        if not (name.startswith(("GPU-", "MIG-")) or name in map(str, range(len(present)))):
            break
        names.append(name)
    return names


@contextlib.contextmanager
def places(workers: int) -> Iterator[list[Place]]:
    """A place for each worker. One for which no core is free is left to the system to move."""
    if gpus := usable_gpus():
        # By default JAX takes most of a card, which the parent or another worker may be using.
        growing = os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        shared = {**_ONE_THREAD, "XLA_PYTHON_CLIENT_PREALLOCATE": growing}
        cards = [gpus[index % len(gpus)] for index in range(workers)]
        yield [Place(None, {**shared, "CUDA_VISIBLE_DEVICES": card}) for card in cards]
        return
    with contextlib.ExitStack() as claims:
        cores: list[int | None] = []
        if hasattr(os, "sched_setaffinity"):
            for core in _best_first(_allowed_cores()):
                if len(cores) < workers and _claim(core, claims):
                    cores.append(core)
        cores += [None] * (workers - len(cores))
        yield [Place(core, _ONE_THREAD) for core in cores]


def _allowed_cores() -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def _quotas() -> Iterator[float]:
    """The limit, in cores, of this process's cgroup and of each one above it."""
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            folder = _CGROUPS / ("cpu" if controllers else "") / level
            files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            words = " ".join(_text(folder / file) for file in files).split()
            if len(words) == 2 and all(word.isdigit() for word in words):
                yield int(words[0]) / int(words[1])


def _best_first(cores: list[int]) -> list[int]:
    """Idle cores first, and separate physical cores before their second hardware threads."""
    load = dict(enumerate(psutil.cpu_percent(interval=0.05, percpu=True)))

    def rank(core: int) -> tuple[bool, bool]:
        siblings = _text(Path(f"/sys/devices/system/cpu/cpu{core}/topology/thread_siblings_list"))
        first = siblings.strip().replace("-", ",").split(",")[0]
        return load.get(core, 0) > _BUSY_PERCENT, first != str(core)

    # Ties fall at random, as runs in separate containers cannot see each other's claims.
    return sorted(random.Random().sample(cores, len(cores)), key=rank)


def _claim(core: int, claims: contextlib.ExitStack) -> bool:
    """Reserve a core against other runs of lsjax.

    The name of an abstract socket serves as a lock that all users share, that needs no file,
    and that the kernel frees when its holder dies. Nothing listens on it.
    """
    try:
        claim = socket.socket(socket.AF_UNIX)
    except OSError:
        return False
    try:
        claim.bind(_CLAIM.format(core))
    except OSError:
        claim.close()
        return False
    claims.enter_context(claim)
    return True


def _has_cuda_plugin() -> bool:
    plugins = find_spec("jax_plugins")
    folders = list(plugins.submodule_search_locations or []) if plugins else []
    return any("cuda" in module.name for module in pkgutil.iter_modules(folders))


def _present_gpus() -> list[str]:
    command = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
    try:
        listing = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60)
    except (OSError, subprocess.SubprocessError):
        return []
    return listing.stdout.split()


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
