"""GPUs, with stand-ins for nvidia-smi and for JAX's CUDA plugin."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import lsjax
from lsjax._campaign import rounds, sizes
from lsjax._campaign.batch import Execution, run_batch
from lsjax._campaign.store import Store
from lsjax._fitting import populations
from lsjax._fitting.starts import Starts
from lsjax._machines import doctor
from lsjax._model.model import as_spec
from lsjax._support import nvidia
from lsjax._support.resources import usable_cores
from tests.campaign.toys import ROOT, Draws, Surroundings, run
from tests.models import EXAMPLES

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or nvidia.has_cuda_plugin(), reason="the stand-ins need a bare Linux"
)
BAY = EXAMPLES / "bay" / "model.toml"


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """The plugin, for new processes, and no nvidia-smi."""
    import jax

    jax.devices()  # so that this process never loads it
    folder = tmp_path / "site" / "jax_plugins" / "xla_cuda12"
    folder.mkdir(parents=True)
    shutil.copy(Path(__file__).with_name("stand_in_plugin.py"), folder / "__init__.py")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(ROOT), str(tmp_path / "site")]))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    monkeypatch.delitem(sys.modules, "jax_plugins", raising=False)
    monkeypatch.syspath_prepend(tmp_path / "site")
    return folder


@pytest.fixture
def three_cards(plugin, tmp_path):
    program = tmp_path / "nvidia-smi"
    program.write_text("#!/bin/sh\necho GPU-a; echo GPU-b; echo GPU-c\n")
    program.chmod(0o755)


@pytest.mark.parametrize(
    ("variable", "value", "gpus"),
    [
        ("JAX_PLATFORMS", "", ["GPU-a", "GPU-b", "GPU-c"]),
        ("JAX_PLATFORMS", "cpu", []),
        ("CUDA_VISIBLE_DEVICES", "2, 0", ["2", "0"]),
        ("CUDA_VISIBLE_DEVICES", "1,-1,0", ["1"]),
        ("CUDA_VISIBLE_DEVICES", "0,3", ["0"]),
        ("CUDA_VISIBLE_DEVICES", "", []),
    ],
)
def test_visible_gpus(three_cards, monkeypatch, variable, value, gpus):
    monkeypatch.setenv(variable, value)
    assert nvidia.usable_gpus() == gpus


def test_gpus_need_the_plugin(three_cards, monkeypatch):
    monkeypatch.setattr(nvidia, "find_spec", lambda name: None)
    assert nvidia.usable_gpus() == []


def test_without_nvidia_smi_each_visible_card_gets_a_worker_before_jax_loads(plugin, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,0")
    rows = run(Surroundings(), 2, chunk_size=1)
    assert rows["CUDA_VISIBLE_DEVICES"].tolist() == ["2", "0"]
    assert not rows["jax"].any() and set(rows["PJRT_NPROC"]) == {str(usable_cores())}


@pytest.mark.skipif(not (CC := shutil.which("cc")), reason="needs a C compiler")
def test_without_nvidia_smi_the_driver_counts_the_cards(plugin, tmp_path, monkeypatch):
    source = "int cuInit(int x) { return 0; } int cuDeviceGetCount(int *n) { *n = 2; return 0; }"
    build = [CC, "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "libcuda.so.1"]
    subprocess.run(build, input=source, text=True, check=True, env={"PATH": os.defpath})
    monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path))
    assert nvidia.usable_gpus() == ["0", "1"]


def test_if_no_card_can_be_listed_no_worker_takes_one_and_that_is_said(plugin, capsys):
    assert run(Surroundings(), 1, workers=1)["JAX_PLATFORMS"].tolist() == ["cpu"]
    assert "no card was found: this runs on the CPU" in capsys.readouterr().err


@pytest.mark.parametrize("setting", ["JAX_PLATFORMS=cuda,cpu", "SLURM_JOB_GPUS=0"])
def test_a_job_that_asked_for_gpus_does_not_run_without(monkeypatch, setting):
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    monkeypatch.setenv(*setting.split("="))
    with pytest.raises(lsjax.InputError, match=f"asked for GPUs .{setting}., but JAX's CUDA"):
        run(Draws(), 1, quick=True)
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    assert len(run(Draws(), 1, quick=True)) == 1


def test_a_plugin_that_fails_stops_a_job_and_fails_the_doctor(plugin, cli, tmp_path, monkeypatch):
    monkeypatch.setenv("STAND_IN", "broken")
    monkeypatch.setattr(doctor, "_checks", lambda: [("cpu", "nothing", 0.0, 0.0)])
    monkeypatch.setattr(doctor, "example_problem", lambda: None)
    examined = cli("doctor", "--json")
    assert examined.code == 1 and "the driver is too old" in json.loads(examined.out)["notes"][0]
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    monkeypatch.setenv("JAX_PLATFORMS", "cuda,cpu")
    swept = cli("sweep", BAY, "--vary", "scale.stocks.*.growth=1:2:3", "--out", tmp_path / "out")
    assert swept.code == 2 and "the driver is too old" in swept.err
    assert not (tmp_path / "out").exists()


def test_a_trial_on_the_cpu_goes_on_in_a_worker_with_a_card(plugin, tmp_path, monkeypatch):
    out, vary = tmp_path / "out", "scale.stocks.*.growth=1:2:40"
    with monkeypatch.context() as trial:
        trial.setenv("JAX_PLATFORMS", "cpu")
        on_cpu = lsjax.sweep(BAY, vary=[vary], out=out).tables["sweep"]
    next(out.glob("chunks/*.parquet")).unlink()
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "1")
    monkeypatch.setenv("JAX_PLATFORMS", "cuda,cpu")
    command = [sys.executable, "-m", "lsjax", "sweep", BAY, "--vary", vary, "--out", out]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as parent:
        said = parent.communicate()[1]
    assert parent.returncode == 0, said
    started = [line.split() for line in (plugin / "started.txt").read_text().splitlines()]
    assert {card for _, card in started} == {"1"} and str(parent.pid) not in dict(started)
    assert lsjax.status(out).devices == ["cpu", "gpu: Stand-in"]
    assert "chosen for a CPU" in said
    assert Store.open(out).settings["batch_size"] == 64
    np.testing.assert_allclose(pd.read_csv(out / "sweep.csv"), on_cpu, rtol=1e-10)


def test_small_work_stays_on_the_cpu_unless_the_card_is_asked_for(three_cards, monkeypatch, capsys):
    layout = as_spec(EXAMPLES / "grande_cote" / "model.toml").layout
    monkeypatch.setattr(sizes, "usable_cores", lambda: 16)
    monkeypatch.setenv("PJRT_NPROC", "2")  # so that the work goes to a worker
    small = sizes.choose_width(layout, 267, Execution(), 64)
    assert not small.on_gpu and small.lanes == 64 and "too little work" in capsys.readouterr().err
    rows = run_batch(
        Surroundings(), 1, chunk_size=1, store=None, execution=small.execution, label=""
    )
    assert rows["JAX_PLATFORMS"].tolist() == ["cpu"]
    assert sizes.choose_width(layout, 267, Execution(), 10**5).on_gpu
    monkeypatch.setenv("JAX_PLATFORMS", "cuda,cpu")
    assert len(small.execution.cards) == 3


@pytest.fixture
def width(monkeypatch):
    """Chooses lanes for Grande Côte in this process, as if it had a card of so many GiB."""
    layout = as_spec(EXAMPLES / "grande_cote" / "model.toml").layout

    def choose(count, gib=60, batch_size=None, shard=None, **options):
        card = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": gib * 2**30})
        monkeypatch.setattr(sizes, "current_device", lambda: card)
        execution = Execution(shard=shard, batch_size=batch_size)
        return sizes.choose_width(layout, 267, execution, count, **options)

    return choose


def test_lanes_follow_the_campaign(width):
    assert width(64).lanes == width(512, shard="1/8").lanes == 64
    assert width(1100).lanes == width(2048).lanes == 2048  # and so share a program
    assert width(10**5).lanes == width(10**6).lanes == 8192
    assert width(10**6, gib=2).lanes < 2048


def test_lanes_are_cut_until_the_compiled_program_fits(width):
    def needs(lanes):
        return lanes * 2**26

    assert 32 <= width(4096, gib=8, needs=needs).lanes < 128
    with pytest.raises(lsjax.InputError, match="batch_size: a batch of 256 needs 16 GiB"):
        width(4096, gib=8, batch_size=256, needs=needs)


def test_a_resumed_campaign_keeps_its_lanes_until_it_outgrows_them(width, tmp_path, capsys):
    store = Store.create(tmp_path / "out", "toy", {}, settings=width(2000).settings)
    store.request(2000)
    assert width(2000, shard="1/4").resumed(store) == width(100).resumed(store) == 2048
    assert "Batch size" not in capsys.readouterr().err
    assert width(60_000).resumed(store) == Store.open(store.folder).settings["batch_size"] > 2048
    assert "instead of 2,048, which was chosen for a campaign of 2,000" in capsys.readouterr().err


def test_the_break_even_is_where_the_two_times_cross():
    on_gpu = {lanes: 31 + lanes / 4 for lanes in (64, 2048)}
    crossing = next(starts for starts in range(999) if 31 + starts / 4 <= 0.6 * starts)
    assert doctor.break_even(on_gpu, 0.6) == crossing and doctor.break_even(on_gpu, 0.2) is None


@pytest.mark.parametrize("starts", [128, 1000, 4096])
def test_a_whole_round_fits_in_one_batch_of_a_card(starts):
    search = Starts(doctor.example_problem(), 0, 4096)
    names = tuple(map(populations.name_of, populations.split(starts)))
    cohort = rounds._Cohort([search], names, Execution(), None, 20)
    offspring = sum(max(16, len(own) // 4) for own in populations.split(starts))
    assert offspring <= cohort._suited(search, "round", None).lanes < offspring + 128
