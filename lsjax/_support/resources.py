"""The cores and the memory that this process is allowed."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def usable_cores() -> int:
    """The cores that this process may keep busy, within its affinity and its cgroup's quota."""
    return max(1, math.floor(min([len(allowed_cores()), *_quotas()]) + 0.5))


def usable_memory() -> int:
    """In bytes: the machine's, within what a cgroup or SLURM allows."""
    cgroups = _limits("memory", ("memory.limit_in_bytes",), ("memory.max",))
    mebibytes = (
        _from_slurm("MEM_PER_NODE")
        or _from_slurm("MEM_PER_CPU") * _from_slurm("CPUS_ON_NODE")
        or _from_slurm("MEM_PER_GPU") * _from_slurm("GPUS_ON_NODE")
    )
    limits = [psutil.virtual_memory().total, mebibytes * 2**20, *(x[0] for x in cgroups)]
    return min(filter(None, limits))


def allowed_cores() -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def _quotas() -> Iterator[float]:
    """In cores."""
    for limit in _limits("cpu", ("cpu.cfs_quota_us", "cpu.cfs_period_us"), ("cpu.max",)):
        if len(limit) == 2:
            yield limit[0] / limit[1]


def _limits(controller: str, old: tuple[str, ...], new: tuple[str, ...]) -> Iterator[list[int]]:
    """The numbers in these files, of versions 1 and 2, for this process's cgroup and each one
    above it that has a limit."""
    for line in system_file(_MEMBERSHIP).splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            folder = _CGROUPS / (controller if controllers else "") / level
            files = old if controllers else new
            words = " ".join(system_file(folder / file) for file in files).split()
            if words and all(word.isdigit() for word in words):
                yield list(map(int, words))


def _from_slurm(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def system_file(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
