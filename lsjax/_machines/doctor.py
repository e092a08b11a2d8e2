"""What this machine offers, and whether it computes what others do."""

import math
import platform
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import metadata
from importlib.util import find_spec
from typing import Any

import jax
import numpy as np
import pandas as pd

from lsjax._campaign import machine
from lsjax._campaign.local import run_in
from lsjax._campaign.progress import Progress
from lsjax._engine.cache import cache_folder
from lsjax._engine.devices import current_device, device_name
from lsjax._engine.runtime import computing
from lsjax._fitting import search
from lsjax._fitting.data import observations_for
from lsjax._fitting.descent import Descent
from lsjax._fitting.lanes import default_lanes, gpu_lanes, search_arguments
from lsjax._fitting.problem import FitProblem
from lsjax._model.model import as_spec, load_model
from lsjax._report.result import Result
from lsjax._support import nvidia
from lsjax._support.mistakes import InputError
from lsjax._support.resources import usable_cores, usable_memory
from lsjax._version import __version__
from lsjax._workflow.differentiable import differentiable
from lsjax._workflow.example import GRANDE_COTE, synthetic_observations

_STORED = GRANDE_COTE.parents[1] / "grande_cote_1992.csv"
"""Effort by stratum in the last year, from an independent NumPy program."""
_VARIED = "stocks.grouper.growth"
_FEW_LANES, _MANY_LANES = 64, 2048
_REPEATS = 3

Check = tuple[str, str, float, float]
"""A device, what was checked, its relative error and the limit."""


def doctor() -> Result:
    """Describe the devices and versions, and check each device against stored values.

    A CUDA plugin that cannot start is a fault. If there is a GPU, the search is also timed on it
    and on the CPU, which takes some minutes the first time.

    Returns:
        `healthy`, `devices`, `workers`, `versions`, and the table `checks`. With a GPU, the table
        `speed` and `break_even_starts`: from how many one card is quicker than all the cores.
    """
    notes, cards, speed = [], pd.DataFrame(columns=["name", "checks"]), {}
    with computing():
        rows = _checks()
        here = f"{current_device().platform}: {current_device().device_kind}"
    if nvidia.may_use_cuda() or nvidia.gpu_request():
        try:
            cards = _examine_cards(problem := example_problem())
            speed = _speed(problem, cards.iloc[0])
        except (InputError, ChildProcessError, RuntimeError) as error:
            rows.append(("gpu", "CUDA starts and computes", np.nan, 0.0))
            notes.append(str(error))
    elif nvidia.has_cuda_plugin():
        notes.append(f"{nvidia.PLATFORMS} or {nvidia.VISIBLE} turns the GPUs off.")
    elif here.startswith("cpu"):
        notes.append("JAX sees no GPU. To use one, install the `cuda12` or `cuda13` extra.")
    rows += [row for checks in cards["checks"] for row in checks]
    checks = pd.DataFrame(rows, columns=["device", "check", "relative_error", "limit"])
    checks["status"] = np.where(checks["relative_error"] <= checks["limit"], "pass", "fail")
    tables = {"checks": checks} | ({"speed": speed.pop("table")} if speed else {})
    packages = ("jax", "jaxlib", "optax", "numpy", "pandas")
    summary = {
        "healthy": bool((checks["status"] == "pass").all()),
        "devices": [*cards["name"], here],
        "precision": "float64" if checks["status"][0] == "pass" else "float32",
        "cores": usable_cores(),
        "memory_gib": round(usable_memory() / 2**30, 1),
        "workers": machine.default_workers(nvidia.usable_gpus()),
        "batch_size": default_lanes(load_model(GRANDE_COTE)._spec.layout),
        **speed,
        "cache": str(cache_folder() or "off"),
        "dask": find_spec("distributed") is not None,
        "versions": {"python": platform.python_version(), "lsjax": __version__}
        | {x: metadata.version(x) for x in packages},
    }
    if speed:
        starts = speed["break_even_starts"]
        when = "at no size" if starts is None else f"from about {starts:,} starts"
        notes.append(f"For Grande Côte, once compiled, one card beats this CPU's cores {when}.")
    return Result("doctor", "This machine", summary, tables, tables, notes=notes)


def _checks() -> list[Check]:
    model, stored = load_model(GRANDE_COTE), pd.read_csv(_STORED, index_col="stratum")["effort"]
    run, growth, step = differentiable(model), model.parameters[_VARIED], 1e-6

    @jax.jit
    def efforts(value: float) -> jax.Array:
        effort = run({_VARIED: value})["effort"]
        return jax.numpy.stack([effort[stratum][-1].sum() for stratum in stored.index])

    computed, pull_back = jax.vjp(efforts, growth)
    (gradient,) = pull_back(np.eye(len(stored))[0])
    difference = (efforts(growth + step)[0] - efforts(growth - step)[0]) / (2 * step)
    device, apart = device_name(), float(np.abs(computed / stored.to_numpy() - 1).max())
    misses = abs(float(gradient / difference) - 1)
    return [
        (device, "float64 arithmetic", float(np.finfo(computed.dtype).eps), 1e-15),
        (device, "simulation against stored values", apart, 1e-8),
        (device, "gradient against finite differences", misses, 1e-5),
    ]


@dataclass(frozen=True)
class _Examine:
    """An item is a card. Only the first is timed."""

    problem: FitProblem

    @computing()
    def run(self, items: range) -> pd.DataFrame:
        seconds = {}
        if items.start == 0:
            memory = (current_device().memory_stats() or {}).get("bytes_limit", 2**32) / 2
            many = gpu_lanes(self.problem.spec.layout, len(self.problem.names), _MANY_LANES, memory)
            for lanes in (min(_FEW_LANES, many // 2), many):
                seconds[lanes] = gradient_seconds(self.problem, lanes)
        return pd.DataFrame([{"name": device_name(), "checks": _checks(), "seconds": seconds}])


def _examine_cards(problem: FitProblem) -> pd.DataFrame:
    """If no card is listed, a worker still tries to start CUDA, and says why it cannot."""
    places = [machine.place_on(card) for card in nvidia.usable_gpus()] or [machine.place_on(None)]
    rows = {}
    with Progress("Cards", len(places)) as progress:
        for items, found in run_in(_Examine(problem), places, progress):
            rows[items.start] = found
            progress.advance()
    return pd.concat([rows[item] for item in sorted(rows)])


def _speed(problem: FitProblem, card: pd.Series) -> dict[str, Any]:
    lanes = default_lanes(problem.spec.layout, len(problem.names))
    per_start = gradient_seconds(problem, lanes) / lanes
    rows = [("one core", lanes, 1e3 * per_start)]
    for size, seconds in card["seconds"].items():
        rows.append((card["name"], size, 1e3 * seconds / size))
    cores = min(usable_cores(), machine.workers_within(usable_memory()))
    return {
        "table": pd.DataFrame(rows, columns=["device", "starts", "gradient_ms_per_start"]),
        "break_even_starts": break_even(card["seconds"], per_start / cores),
    }


def example_problem() -> FitProblem:
    spec = as_spec(GRANDE_COTE)
    return FitProblem.build(spec, observations_for(spec, synthetic_observations()))


@computing()
def first_check(problem: FitProblem, lanes: int) -> Callable[[], Descent]:
    """A call of the program in which `lsjax fit` spends its time. It takes the first starts to
    their first check, and waits for them."""
    function, targets, _, fresh, starts, free, settings = search_arguments(problem, lanes)
    given = (*jax.device_put((function, targets)), search.idle(*starts.shape), fresh, starts, free)
    return computing()(lambda: jax.block_until_ready(search.advance(*given, settings)))


def gradient_seconds(problem: FitProblem, lanes: int) -> float:
    """For one evaluation of every lane, with the optimiser's update and without compilation."""
    call, times = first_check(problem, lanes), []
    for _ in range(1 + _REPEATS):
        began = time.perf_counter()
        evaluations = int(np.max(np.asarray(call().evaluations)))
        times.append((time.perf_counter() - began) / evaluations)
    return min(times[1:])


def break_even(on_gpu: Mapping[int, float], per_start: float) -> int | None:
    """The fewest starts for which a GPU is quicker than a CPU that takes `per_start` for each.

    The GPU's time is the line through its fewest and its most lanes. None if it never is quicker.
    """
    few, many = min(on_gpu), max(on_gpu)
    slope = max((on_gpu[many] - on_gpu[few]) / (many - few), 0)
    if slope >= per_start:
        return None
    return max(math.ceil((on_gpu[few] - slope * few) / (per_start - slope)), 1)
