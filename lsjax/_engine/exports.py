"""Traced programs, kept in the cache.

JAX finds a compiled program by its text, so each process would still trace it, which takes longer
than a small fit. Here the text is found by all that decides it: the source code, the libraries'
versions, and the structure and shapes of the arguments.
"""

import hashlib
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import equinox
import jax
import optax

from lsjax import _version
from lsjax._engine.cache import cache_folder, remembered
from lsjax._engine.devices import in_gpu_form


def _code() -> tuple[str, ...]:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    versions = (library.__version__ for library in (_version, jax, jax.lib, optax, equinox))
    return digest.hexdigest(), *versions


_CODE = _code()  # now, as the files may be upgraded while this process lives


def exported(
    like: Callable[..., Any],
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """For a whole program on a CPU, inside `compiled`. It is traced as usual unless its first
    argument, a module, has `is_plain`: all of its code is then lsjax's, and all of its static
    fields print in full. From the arguments, `like` gives a tree shaped as the result."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def call(*given: Any) -> Any:
            if in_gpu_form() or not getattr(given[0], "is_plain", False) or not cache_folder():
                return function(*given)
            leaves, structure = jax.tree.flatten(given)
            types = [
                jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type)
                for x in map(jax.typeof, leaves)
            ]

            def flat(*own: Any) -> list[Any]:
                return jax.tree.leaves(function(*jax.tree.unflatten(structure, own)))

            def trace() -> bytes:
                return bytes(
                    jax.export.export(jax.jit(flat), platforms=["cpu"])(*types).serialize()
                )

            key = (_CODE, function.__qualname__, structure, types)
            program = jax.export.deserialize(bytearray(remembered(key, trace)))
            return jax.tree.unflatten(jax.tree.structure(like(*given)), program.call(*leaves))

        return call

    return decorate
