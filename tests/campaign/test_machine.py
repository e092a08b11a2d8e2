import os
import sys
import uuid
from types import SimpleNamespace

import pytest

from lsjax._campaign import machine
from lsjax._support import resources
from tests.campaign.toys import Draws, Surroundings, run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="affinity and cgroups")


@pytest.fixture
def four_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {2, 3, 6, 7})
    monkeypatch.setattr(machine, "_CLAIM", f"\0lsjax-test-{uuid.uuid4().hex}-{{}}")
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")


def in_cgroup(tmp_path, monkeypatch, membership, files):
    for name, text in {**files, "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "membership")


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
    in_cgroup(tmp_path, monkeypatch, membership, files)
    assert resources.usable_cores() == cores


GIB = 2**30


@pytest.mark.parametrize(
    ("membership", "files", "variables", "workers"),
    [
        ("0::/job/step", {"job/step/memory.max": "max"}, {}, 4),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": 4 * GIB}, {}, 2),
        ("4:memory:/a", {"memory/a/memory.limit_in_bytes": 5 * GIB}, {}, 3),
        ("0::/", {}, {"SLURM_MEM_PER_NODE": "100"}, 1),
        ("0::/", {}, {"SLURM_MEM_PER_NODE": "0"}, 4),
        ("0::/", {}, {"SLURM_MEM_PER_CPU": "1000", "SLURM_CPUS_ON_NODE": "4"}, 2),
    ],
)
def test_the_memory_allowed_limits_workers(
    four_cores, tmp_path, monkeypatch, membership, files, variables, workers
):
    in_cgroup(tmp_path, monkeypatch, membership, files)
    monkeypatch.setattr(machine.psutil, "virtual_memory", lambda: SimpleNamespace(total=64 * GIB))
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert machine.default_workers([]) == workers


def test_more_workers_than_the_memory_holds_are_cut_and_that_is_said(monkeypatch, capsys):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2048")
    assert run(Draws(), 3, chunk_size=1, workers=3)["pid"].nunique() == 1
    assert "Workers: 1 instead of 3" in capsys.readouterr().err


def test_simultaneous_runs_never_share_a_pinned_core(four_cores):
    with machine.places(2, []) as first, machine.places(3, []) as second:
        assert sorted(place.core for place in first + second[:2]) == [2, 3, 6, 7]
        assert second[2].core is None
    with machine.places(4, []) as later:
        assert {place.core for place in later} == {2, 3, 6, 7}


def test_idle_cores_are_preferred(four_cores, monkeypatch):
    monkeypatch.setattr(machine.psutil, "cpu_percent", lambda **_: [99] * 6 + [0, 99])
    with machine.places(1, []) as (place,):
        assert place.core == 6


def test_workers_are_pinned_single_threaded_and_keep_off_standard_output(monkeypatch, capfd):
    monkeypatch.setattr(machine, "_CLAIM", f"\0lsjax-test-{uuid.uuid4().hex}-{{}}")
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    count = min(2, len(os.sched_getaffinity(0)))
    rows = run(Surroundings(), count, chunk_size=1, workers=count)
    assert rows["cores"].str.isdigit().all() and rows["cores"].is_unique
    assert set(rows["OPENBLAS_NUM_THREADS"]) == set(rows["PJRT_NPROC"]) == {"1"}
    # On Windows, NumPy hangs as it loads if a thread is reading a pipe on standard input.
    assert not rows["reads a pipe"].any()
    out, err = capfd.readouterr()
    assert out == "" and "printed by a job" in err and "written by a library" in err
