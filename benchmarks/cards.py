"""Compiling for an NVIDIA card that is not there."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.experimental import topologies

from lsjax._engine.runtime import OPTIONS


def _shape(array: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(np.shape(array), jax.typeof(array).dtype)


@dataclass(frozen=True)
class Card:
    """From NVIDIA's data sheets, for the SXM models of 80 GB."""

    name: str
    generation: int
    multiprocessors: int
    float32_units: int
    """In each multiprocessor, as is `shared_kib`."""
    shared_kib: int
    gigahertz: float
    bytes_per_second: float
    cache_mib: int
    memory: int = 80 * 2**30

    def lower(self, program: Any, *arguments: Any) -> Any:
        """A program of `compiled`. Only the shapes and types of the arguments count, but for
        a `bool`, which is static."""
        found = topologies.get_topology_desc(
            platform="cuda", topology="1x1x1", target_config=self._description()
        )
        mesh = jax.sharding.Mesh(np.array(found.devices), "card")
        place = jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec())
        static = [at for at, argument in enumerate(arguments) if isinstance(argument, bool)]
        options = {"in_shardings": place, "compiler_options": OPTIONS["gpu"]}
        shapes = [
            argument if at in static else jax.tree.map(_shape, argument)
            for at, argument in enumerate(arguments)
        ]
        return jax.jit(program.__wrapped__, static_argnums=static, **options).lower(*shapes)

    def _description(self) -> str:
        """In the text form of XLA's `GpuTargetConfigProto`."""
        device = {
            "cuda_compute_capability": f"{{ major: {self.generation} }}",
            "core_count": self.multiprocessors,
            "fpus_per_core": self.float32_units,
            "clock_rate_ghz": self.gigahertz,
            "device_memory_size": self.memory,
            "memory_bandwidth": int(self.bytes_per_second),
            "l2_cache_size": self.cache_mib * 2**20,
            "shared_memory_per_core": self.shared_kib * 1024,
            "shared_memory_per_block_optin": (self.shared_kib - 1) * 1024,
            "shared_memory_per_block": 48 * 1024,
            "threads_per_warp": 32,
            "threads_per_block_limit": 1024,
            "threads_per_core_limit": 2048,
            "block_dim_limit_x": 2**31 - 1,
            **dict.fromkeys(("block_dim_limit_y", "block_dim_limit_z"), 2**16 - 1),
            **dict.fromkeys(("registers_per_core_limit", "registers_per_block_limit"), 2**16),
        }
        fields = " ".join(f"{name}: {value}" for name, value in device.items())
        return (
            f'gpu_device_info {{ {fields} }} platform_name: "CUDA" '
            f'device_description_str: "{self.name}" runtime_version {{ major: 12 minor: 9 }} '
            "dnn_version_info { major: 9 minor: 7 }"
        )


CARDS = {
    "A100": Card("A100", 8, 108, 64, 164, 1.41, 2.039e12, 40),
    "H100": Card("H100", 9, 132, 128, 228, 1.98, 3.35e12, 50),
}
