"""The NVIDIA cards of this machine, and who may use them. JAX is not loaded.

Only workers compute on a card. The process that starts them stays on the CPU: JAX would take
most of a card's memory, and a cluster may allow one process on each.
"""

import contextlib
import os
import pkgutil
import subprocess
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from functools import cache
from importlib.util import find_spec

from lsjax._support.mistakes import InputError, input_error

PLATFORMS, VISIBLE = "JAX_PLATFORMS", "CUDA_VISIBLE_DEVICES"
GROWING = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
"""JAX then takes a card's memory as it needs it."""

_NVIDIA = ("cuda", "gpu")
_FROM_SLURM = ("SLURM_GPUS_ON_NODE", "SLURM_JOB_GPUS", "SLURM_STEP_GPUS")
_ASK_THE_DRIVER = """
import ctypes
driver, count = ctypes.CDLL("libcuda.so.1"), ctypes.c_int()
if driver.cuInit(0) == driver.cuDeviceGetCount(ctypes.byref(count)) == 0:
    print(*range(count.value))
"""

_in_worker = ContextVar("in_worker", default=False)
_hidden_platforms: str | None = None


def usable_gpus() -> list[str]:
    """The cards that JAX could use, as CUDA_VISIBLE_DEVICES names them."""
    if not may_use_cuda():
        return []
    visible = os.environ.get(VISIBLE)
    present = _listed(os.environ.get("PATH"), visible)
    if visible is None:
        return list(present or ())
    names = []
    for name in map(str.strip, visible.split(",")):
        numbered = name.isdecimal() and (present is None or int(name) < len(present))
        # CUDA ignores everything from the first invalid entry on.
        if not (numbered or name.startswith(("GPU-", "MIG-"))):
            break
        names.append(name)
    return names


def has_cuda_plugin() -> bool:
    plugins = find_spec("jax_plugins")
    folders = list(plugins.submodule_search_locations or []) if plugins else []
    return any("cuda" in module.name for module in pkgutil.iter_modules(folders))


def may_use_cuda() -> bool:
    """Whether JAX has its plugin, and the user has not turned it off."""
    turned_on = (platforms() or "cuda").split(",")[0] in _NVIDIA
    return turned_on and os.environ.get(VISIBLE) not in ("", "-1") and has_cuda_plugin()


def platforms() -> str:
    """JAX_PLATFORMS, as the user set it."""
    return os.environ.get(PLATFORMS, "") if _hidden_platforms is None else _hidden_platforms


def gpu_request() -> str:
    """The setting by which this job asked for GPUs, if it did."""
    if chosen := platforms():
        return f"{PLATFORMS}={chosen}" if chosen.split(",")[0] in _NVIDIA else ""
    given = {name: os.environ.get(name, "") for name in _FROM_SLURM}
    asked = (f"{name}={value}" for name, value in given.items() if value)
    return next((setting for setting in asked if setting != "SLURM_GPUS_ON_NODE=0"), "")


def require_requested_gpus() -> None:
    if (request := gpu_request()) and not usable_gpus():
        lack = "no card was found" if has_cuda_plugin() else "JAX's CUDA plugin is not installed"
        raise gpu_error(f"this job asked for GPUs ({request}), but {lack}")


def gpu_error(cause: str) -> InputError:
    advice = (
        "A GPU needs NVIDIA's driver and lsjax's `cuda12` or `cuda13` extra. "
        f"To run on the CPU instead, set {PLATFORMS}=cpu."
    )
    return input_error(cause, "GPU", advice)


def hide_cards() -> None:
    """Keep JAX from starting CUDA at all in this process. Its workers still may."""
    global _hidden_platforms
    if gpu_request() or (not platforms() and has_cuda_plugin()):
        _hidden_platforms = platforms()
        os.environ[PLATFORMS] = "cpu"


@contextlib.contextmanager
def as_worker() -> Iterator[None]:
    """What this thread computes inside may use a card."""
    token = _in_worker.set(True)
    try:
        yield
    finally:
        _in_worker.reset(token)


def in_worker() -> bool:
    return _in_worker.get()


@cache
def _listed(path: str | None, visible: str | None) -> tuple[str, ...] | None:
    """Every card, or None if nothing can list them. A container often has no nvidia-smi."""
    commands = [["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]]
    if visible is None:
        commands.append([sys.executable, "-I", "-c", _ASK_THE_DRIVER])
    for command in commands:
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            listing = subprocess.run(command, capture_output=True, check=True, timeout=60)
            return tuple(listing.stdout.decode(errors="replace").split())
    return None
