"""What the benchmarks share: arguments, one pinned core, timing and output.

Import it, and call `pin`, before anything that starts threads: NumPy and JAX size their
thread pools by the cores that they see.
"""

import argparse
import compileall
import io
import json
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

LSJAX = [sys.executable, "-m", "lsjax"]
ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT))  # for a checkout that is not installed


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--json", action="store_true", help="print one JSON object")
    arguments.add_argument("--quick", action="store_true", help="only check that it runs")
    return arguments


def pin() -> None:
    """Keep this process, and those that it starts, on one core."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def installed(commit: str | None, folder: Path) -> Path:
    """A folder with the package of a commit, or of this checkout, and its bytecode."""
    if commit is None:
        shutil.copytree(ROOT / "lsjax", folder / "lsjax")
    else:
        archive = subprocess.check_output(["git", "archive", commit, "lsjax"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    compileall.compile_dir(folder, quiet=1)
    return folder


def in_new_process(arguments: list[Any], cache: Any, package: Path = ROOT) -> dict[str, Any]:
    """What a script prints as JSON when it runs with this package, and its `process_seconds`."""
    command = [sys.executable, *map(str, arguments)]
    environment = os.environ | {"LSJAX_CACHE": str(cache), "PYTHONPATH": str(package)}
    seconds, output = timed(lambda: subprocess.check_output(command, env=environment))
    return {**json.loads(output), "process_seconds": seconds}


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    """Seconds, and what the function returned."""
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result


def measured(arguments: list[Any], cache: Path, folder: Path | None = None) -> dict[str, float]:
    """A whole command in a new process, which uses the `folder`'s lsjax if it has one. The
    memory is that of its largest process."""
    began, environment = time.perf_counter(), os.environ | {"LSJAX_CACHE": str(cache)}
    command = [*LSJAX, *map(str, arguments)]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment, cwd=folder)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"lsjax {arguments[0]} exited with {child.returncode}")
    unit = 1e-9 if sys.platform == "darwin" else 1024e-9
    return {
        "seconds": round(time.perf_counter() - began, 2),
        "peak_gigabytes": round(usage.ru_maxrss * unit, 3),
    }


def median_seconds(function: Callable[[], Any], repeats: int) -> float:
    return statistics.median(timed(function)[0] for _ in range(repeats))


def require_agreement(name: str, ours: float, theirs: float, limit: float = 1e-9) -> float:
    """The relative difference. Timing two programs that disagree would mean nothing."""
    difference = abs(theirs / ours - 1)
    if not difference <= limit:
        raise SystemExit(f"{name} gives {theirs!r} where lsjax gives {ours!r}.")
    return difference


def machine() -> dict[str, Any]:
    import lsjax
    from lsjax._engine.devices import device_name, own_device

    with own_device():
        device = device_name()
    processor, cpuinfo = platform.processor(), Path("/proc/cpuinfo")
    if cpuinfo.exists():
        lines = [line for line in cpuinfo.read_text().splitlines() if "model name" in line]
        processor = lines[0].partition(": ")[2] if lines else processor
    return {
        "processor": processor,
        "device": device,
        "python": platform.python_version(),
        "lsjax": lsjax.__version__,
        **{package: metadata.version(package) for package in ("jax", "optax", "numpy")},
    }


def show(figures: dict[str, Any], as_json: bool) -> None:
    figures = {**figures, "machine": machine()}
    if as_json:
        print(json.dumps(figures, indent=2, default=lambda value: value.tolist()))
        return
    for name, value in figures.items():
        print(f"{name}: {value:.6g}" if isinstance(value, float) else f"{name}: {value}")
