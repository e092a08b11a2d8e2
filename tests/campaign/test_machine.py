import os
import sys
import uuid

import pytest

from lsjax._campaign import machine
from tests.campaign.toys import Surroundings, run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="affinity and cgroups")


@pytest.fixture
def four_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {2, 3, 6, 7})
    monkeypatch.setattr(machine, "_CLAIM", f"\0lsjax-test-{uuid.uuid4().hex}-{{}}")
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")


@pytest.fixture
def mock_gpus(tmp_path, monkeypatch):
    """A stand-in for nvidia-smi that lists three cards, and an empty CUDA plugin."""
    program = tmp_path / "nvidia-smi"
    program.write_text("#!/bin/sh\necho GPU-a; echo GPU-b; echo GPU-c\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    plugin = tmp_path / "jax_plugins" / "xla_cuda12"
    plugin.mkdir(parents=True)
    (plugin / "__init__.py").touch()
    monkeypatch.delitem(sys.modules, "jax_plugins", raising=False)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/job/step", {"job/step/cpu.max": "max 100000"}, 4),
        ("0::/job/step", {"job/step/cpu.max": "300000 100000", "job/cpu.max": "200 100"}, 2),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "1600000 100000"}, 4),
        ("3:cpu,cpuacct:/a", {"cpu/cpu.cfs_quota_us": "30", "cpu/cpu.cfs_period_us": "10"}, 3),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "10"}, 4),
    ],
)
def test_affinity_and_quotas_limit_workers(
    four_cores, tmp_path, monkeypatch, membership, files, cores
):
    for name, text in {**files, "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    assert machine.default_workers() == cores


def test_simultaneous_runs_never_share_a_pinned_core(four_cores):
    with machine.places(2) as first, machine.places(3) as second:
        assert sorted(place.core for place in first + second[:2]) == [2, 3, 6, 7]
        assert second[2].core is None
    with machine.places(4) as later:
        assert {place.core for place in later} == {2, 3, 6, 7}


def test_idle_cores_are_preferred(four_cores, monkeypatch):
    monkeypatch.setattr(machine.psutil, "cpu_percent", lambda **_: [99] * 6 + [0, 99])
    with machine.places(1) as (place,):
        assert place.core == 6


@pytest.mark.parametrize(
    ("variable", "value", "gpus"),
    [
        ("JAX_PLATFORMS", "", ["GPU-a", "GPU-b", "GPU-c"]),
        ("JAX_PLATFORMS", "cpu", []),
        ("CUDA_VISIBLE_DEVICES", "2, 0", ["2", "0"]),
        ("CUDA_VISIBLE_DEVICES", "1,-1,0", ["1"]),
        ("CUDA_VISIBLE_DEVICES", "", []),
    ],
)
def test_visible_gpus(mock_gpus, monkeypatch, variable, value, gpus):
    monkeypatch.setenv(variable, value)
    assert machine.usable_gpus() == gpus


def test_gpus_need_the_plugin(mock_gpus, monkeypatch):
    monkeypatch.setattr(machine, "find_spec", lambda name: None)
    assert machine.usable_gpus() == []


def test_each_gpu_gets_a_worker_before_jax_loads(mock_gpus, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,0")
    rows = run(Surroundings(), 2, chunk_size=1)
    assert rows["CUDA_VISIBLE_DEVICES"].tolist() == ["2", "0"]
    assert not rows["jax"].any()


def test_workers_are_pinned_single_threaded_and_keep_off_standard_output(monkeypatch, capfd):
    monkeypatch.setattr(machine, "_CLAIM", f"\0lsjax-test-{uuid.uuid4().hex}-{{}}")
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    count = min(2, len(os.sched_getaffinity(0)))
    rows = run(Surroundings(), count, chunk_size=1, workers=count)
    assert rows["cores"].str.isdigit().all() and rows["cores"].is_unique
    assert set(rows["OPENBLAS_NUM_THREADS"]) == set(rows["PJRT_NPROC"]) == {"1"}
    out, err = capfd.readouterr()
    assert out == "" and "printed by a job" in err and "written by a library" in err
