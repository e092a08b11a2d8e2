"""The JAX settings under which lsjax computes. They hold only inside `computing()`."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any

import jax
import numpy as np

from lsjax._engine.cache import caching
from lsjax._engine.devices import current_device, own_device

OPTIONS: dict[str, dict[str, Any]] = {
    "cpu": {
        "xla_cpu_prefer_vector_width": 512,  # or half of each AVX-512 register goes unused
    },
    "gpu": {
        # Or XLA times rival kernels as it compiles, and each process may keep other ones.
        "xla_gpu_deterministic_ops": True,
        # With that, Triton's product of float64 matrices does not compile for an H100.
        "xla_gpu_enable_triton_gemm": False,
        "xla_gpu_command_buffer_scheduling_mode": "CONCURRENT",  # independent kernels overlap
    },
}
_LEVEL = "xla_backend_optimization_level"
_HASTY: dict[str, Any] = {"xla_llvm_disable_expensive_passes": True}
_HASTY["xla_cpu_parallel_codegen_split_count"] = 1
if jax.__version_info__ < (0, 11):
    _HASTY["xla_cpu_use_fusion_emitters"] = False
    OPTIONS["cpu"] |= {
        "xla_cpu_copy_insertion_use_region_analysis": True,  # fewer copies of what a loop carries
        "xla_disable_hlo_passes": "cse_barrier_expander",  # which undoes `materialised`
    }
    # These take a fifth of the time to compile a search, for no gain.
    _HASTY["xla_disable_hlo_passes"] = OPTIONS["cpu"]["xla_disable_hlo_passes"] + (
        ",while-loop-constant-sinking,simplify-while-loops,while-loop-invariant-code-motion"
        ",simplify-conditional,tree_reduction_rewriter"
    )
else:  # A loop is one kernel, unless a library does its sums.
    OPTIONS["cpu"]["xla_cpu_experimental_ynn_fusion_type"] = "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"
_rehearsing = ContextVar("rehearsing", default=False)


def compiled(
    function: Callable[..., Any],
    level: Callable[[Any], int | None] = lambda _: None,
    **options: Any,
) -> Any:
    """`jax.jit` for a whole program, with its `lower`. JAX refuses to call one inside another.

    From the first argument, `level` may give a lower level of optimisation, for a program that
    takes longer to compile than it will ever run. On a CPU, 0 compiles about six times as fast and
    runs a third as fast, and 1 lies between.
    """

    @cache
    def program(platform: str, level: int | None) -> Any:
        return jax.jit(function, compiler_options=_compiler_options(platform, level), **options)

    def suited(first: Any) -> Any:
        return program(current_device().platform, level(first))

    @wraps(function)
    def call(first: Any, *rest: Any, **named: Any) -> Any:
        if _rehearsing.get():
            raise _ReachedError(suited(first).lower(first, *rest, **named))
        return suited(first)(first, *rest, **named)

    vars(call)["lower"] = lambda first, *rest: suited(first).lower(first, *rest)
    return call


class _ReachedError(Exception):
    """Ends a rehearsal, with the program that it came to."""


@contextmanager
def compiling_ahead(*calls: Callable[[], Any]) -> Iterator[None]:
    """Each call goes as far as its first program. XLA compiles that in a thread, while Python
    traces the next and then runs the block. Made again afterwards, the calls find theirs ready."""
    with ThreadPoolExecutor() as pool:
        for call in calls:
            token = _rehearsing.set(True)
            try:
                call()
            except _ReachedError as reached:
                pool.submit(computing()(reached.args[0].compile))
            finally:
                _rehearsing.reset(token)
        yield


@cache
def _compiler_options(platform: str, level: int | None) -> dict[str, Any] | None:
    """No result needs the options, so a version of XLA that refuses them goes without."""
    options = OPTIONS.get(platform, {})
    if platform == "cpu" and level is not None:
        is_asked = _LEVEL in os.environ.get("XLA_FLAGS", "")  # and then the user's prevails
        options = options | _HASTY | ({} if is_asked else {_LEVEL: level})
    trial = jax.jit(lambda x: jax.lax.optimization_barrier(x + 1) * 2, compiler_options=options)
    try:
        trial.lower(0).compile()
    except RuntimeError:
        return None if level is None else _compiler_options(platform, None)
    return options


@contextmanager
def computing() -> Iterator[None]:
    """Float64, full-precision products, the right device and the compilation cache. Also a
    decorator."""
    with (
        own_device(),
        jax.enable_x64(True),
        jax.default_matmul_precision("highest"),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        caching(),
    ):
        yield


def padded(count: int, size: int) -> list[np.ndarray]:
    """The indices of each batch. The last repeats its end, so that one program serves them all."""
    return [np.minimum(first + np.arange(size), count - 1) for first in range(0, count, size)]


def in_batches(run: Callable[[np.ndarray], Any], count: int, size: int) -> Any:
    """The arrays that `run` gives for the indices of each batch, joined along their last axis."""
    parts = [jax.device_get(run(rows)) for rows in padded(count, size)]
    return jax.tree.map(lambda *each: np.concatenate(each, -1)[..., :count], *parts)
