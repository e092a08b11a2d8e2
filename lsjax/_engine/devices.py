"""Starting JAX, and the device on which this thread computes."""

import contextlib
import logging
import os
from collections.abc import Iterator
from functools import cache
from typing import Any

import jax

from lsjax._support import nvidia

gpu_form = jax.make_user_context(None)
"""`with gpu_form(True):` traces the row operations of a GPU, whatever the device."""


def in_gpu_form() -> bool:
    return current_device().platform != "cpu" if gpu_form.value is None else gpu_form.value


def current_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.devices(chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def device_name() -> str:
    """Such as "cpu", or "gpu: NVIDIA A100-SXM4-80GB"."""
    device = current_device()
    return "cpu" if device.platform == "cpu" else f"{device.platform}: {device.device_kind}"


@contextlib.contextmanager
def own_device() -> Iterator[None]:
    """A worker that has a card computes on it, or fails. No other process takes one."""
    failure = _start()
    if current_device().platform == "cpu":
        if nvidia.in_worker() and (nvidia.gpu_request() or nvidia.usable_gpus()):
            missing = "it sees no card" if nvidia.has_cuda_plugin() else "it has no plugin"
            raise _not_started(failure or missing)
        yield
    elif nvidia.in_worker() or not nvidia.has_cuda_plugin() or not (cpus := _cpus()):
        yield
    else:
        with jax.default_device(cpus[0]):
            yield


class _Failures(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.causes: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.causes.append(str(record.exc_info[1]) if record.exc_info else record.getMessage())


@cache
def _start() -> str:
    """Why CUDA did not start, if it did not. JAX only logs that, and goes on with the CPU."""
    if not nvidia.has_cuda_plugin() and not nvidia.gpu_request():
        return ""
    log, failures = logging.getLogger("jax"), _Failures()
    added = {name: value for name, value in nvidia.GROWING.items() if name not in os.environ}
    os.environ.update(added)
    log.addHandler(failures)
    try:
        jax.devices()
    except (RuntimeError, AssertionError) as error:  # the latter when no platform is left
        raise _not_started(" ".join(failures.causes) or str(error) or "no card") from error
    finally:
        log.removeHandler(failures)
        for name in added:
            del os.environ[name]
    return " ".join(failures.causes)


def _not_started(reason: str) -> Exception:
    return nvidia.gpu_error(f"JAX could not start CUDA ({' '.join(reason.split())})")


def _cpus() -> list[Any]:
    try:
        return jax.devices("cpu")
    except RuntimeError:  # JAX_PLATFORMS leaves the CPU out
        return []
