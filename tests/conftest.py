import atexit
import gc
import json
import os
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from lsjax._cli.main import main
from lsjax._report import figures

# Tests spend most of their time compiling. One in test_package.py runs fully optimised programs.
# Flags of the caller's, such as an instruction set, come last and so prevail.
os.environ["XLA_FLAGS"] = (
    "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true "
    + "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1 "
    * version("jaxlib").startswith("0.10.")
    + os.environ.get("XLA_FLAGS", "")
).strip()

os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # which slow down every lowering
for threads in ("OPENBLAS_NUM_THREADS", "PJRT_NPROC"):
    os.environ.setdefault(threads, "1")  # for the workers, which fill the cores

# One process holds the traces of hundreds of programs, which each full collection would walk.
gc.set_threshold(50_000, 20, 100)

settings.register_profile(
    "quick",
    max_examples=60,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("quick")


def pytest_configure(config):
    config.addinivalue_line("markers", "long: runs only with `-m long`, to keep CI short")
    config.option.markexpr = config.option.markexpr or "not long"


def pytest_unconfigure(config):
    """A worker that has reported would spend seconds in freeing its programs one by one."""
    if hasattr(config, "workerinput"):
        atexit.register(os._exit, 0)


@pytest.fixture(scope="session", autouse=True)
def _private_compilation_cache(tmp_path_factory):
    """Test processes share compiled programs with each other, and not with the user."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ.setdefault("LSJAX_CACHE", str(shared / "compiled"))


@pytest.fixture(scope="session", autouse=True)
def _no_waiting_for_the_disk():
    """No test outlives a cut of power."""
    os.fsync = lambda file: None


@pytest.fixture(scope="module", autouse=True)
def _room_to_compile():
    """Each compiled kernel maps memory, and Linux allows a process 65,530 maps. No module
    adds 9,000."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 52_000:
        import jax

        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="module")
def optimised_search():
    """For a module whose searches would run for longer than they take to compile."""
    from lsjax._engine import runtime
    from lsjax._fitting.objective import SearchObjective
    from lsjax._methods.yearly_fits.regression import Family

    with pytest.MonkeyPatch.context() as patch:
        with patch.context() as without_flags:
            without_flags.delenv("XLA_FLAGS")
            runtime._compiler_options("cpu", 2)  # which remembers them
        for function in (SearchObjective, Family):
            patch.setattr(function, "level", 2, raising=False)
        yield


@pytest.fixture(scope="session", autouse=True)
def _to_png():
    """Figures are built but not turned into pixels, which takes most of their time."""
    real = figures.to_png
    figures.to_png = lambda plot: figures.draw(plot) and b"no pixels"
    return real


@pytest.fixture(autouse=True)
def _pixels(request, monkeypatch, _to_png):
    """The docs' examples draw every command's figures in full, and so do the tests of the page."""
    if request.path.name == "test_docs.py" or request.path.parent.name == "report":
        monkeypatch.setattr(figures, "to_png", _to_png)


@pytest.fixture(scope="session")
def shared_data():
    """Other people's data, which is kept beside the checkout and never in it."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the folder of third-party data is absent")
    return folder


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Runs `lsjax ARGUMENTS` in this process."""

    def run(*arguments):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        return Run(code, *capsys.readouterr())

    return run
