"""Cheap jobs, in a module that worker processes can import, and ways to watch processes."""

import os
import signal
import stat
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from lsjax._campaign.batch import Execution, run_batch
from lsjax._campaign.progress import advance
from lsjax._campaign.store import Store
from lsjax._support.mistakes import input_error

ROOT = Path(__file__).parents[2]
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT)}


def draw(item):
    return np.random.default_rng(item).normal()


@dataclass
class Draws:
    """A number for each item, and where it was made."""

    pause: float = 0.0
    calls: int = 0

    def run(self, items):
        self.calls += 1
        time.sleep(self.pause)
        advance(len(items))
        values = [draw(item) for item in items]
        where = {"pid": os.getpid(), "call": self.calls, "time": time.time()}
        return pd.DataFrame({"value": values, **where})


class Surroundings:
    def run(self, items):
        print("printed by a job")
        os.write(1, b"written by a library\n")
        names = ("OPENBLAS_NUM_THREADS", "PJRT_NPROC", "CUDA_VISIBLE_DEVICES", "JAX_PLATFORMS")
        seen = {name: os.environ.get(name, "") for name in names}
        seen["reads a pipe"] = stat.S_ISFIFO(os.fstat(0).st_mode)
        cores = ",".join(map(str, sorted(os.sched_getaffinity(0))))
        return pd.DataFrame({**seen, "cores": cores, "jax": "jax" in sys.modules}, index=items)


class Refuses:
    def run(self, items):
        raise input_error("must be positive", "stocks.sardinella.capacity")


@dataclass
class Dies:
    """Kills its process on item 4, the first `times` times."""

    tally: Path
    times: int

    def run(self, items):
        if 4 in items:
            with self.tally.open("a") as stream:
                stream.write("x")
            if len(self.tally.read_text()) <= self.times:
                os.kill(os.getpid(), signal.SIGKILL)
        return Draws().run(items)


@dataclass
class Stalls:
    """Finishes the first chunk, then spends hours in one call to XLA, in many, or in C."""

    flag: str
    where: str

    def run(self, items):
        if items.start and self.where != "C":
            import jax

            spin = jax.jit(lambda x: jax.lax.while_loop(lambda y: y < 2, jax.numpy.sin, x))
            spin(3.0)
            Path(self.flag).touch()
            while True:
                np.asarray(spin(1.0 if self.where == "one call" else 3.0))
        elif items.start:
            Path(self.flag).touch()
            sum(range(10**14))  # Never lets go of the interpreter's lock.
        return Draws().run(items)


def run(job, count, folder=None, chunk_size=4, quick=False, **where):
    store = None if folder is None else Store.create(folder, "toy", {"seed": 0})
    options = {"chunk_size": chunk_size, "label": "Draws", "quick": quick}
    return run_batch(job, count, store=store, execution=Execution(**where), **options)


def launch(call):
    """Evaluates `call` in a new process that ends as the command line does."""
    code = (
        "import signal, sys\nfrom tests.campaign.toys import *\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"try: {call}\n"
        "except KeyboardInterrupt as stop: print(stop, file=sys.stderr); sys.exit(130)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", code], env=ENVIRONMENT, **pipes)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def workers_of(pid=None):
    children = psutil.Process(pid).children()
    return [c for c in children if alive(c) and "lsjax._campaign.worker" in c.cmdline()]


def assert_complete(rows, count):
    assert rows["item"].tolist() == list(range(count))
    assert rows["value"].tolist() == [draw(item) for item in range(count)]
