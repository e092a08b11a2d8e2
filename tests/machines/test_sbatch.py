import json
import os
import subprocess
import sys

import pytest

import lsjax

COMMAND = "fit model.toml data.csv --out runs"


@pytest.fixture(autouse=True)
def _beside_its_inputs(tmp_path_factory, monkeypatch):
    monkeypatch.chdir(folder := tmp_path_factory.mktemp("inputs"))
    for name in ("model.toml", "data.csv", "fit"):
        (folder / name).touch()


@pytest.mark.skipif(os.name != "posix", reason="bash")
def test_users_text_reaches_the_command_unchanged(tmp_path, monkeypatch):
    folder = tmp_path / "l'été $HOME"
    folder.mkdir()
    monkeypatch.chdir(folder)
    echo = folder / "my python"
    code = "import json, os, sys; print(json.dumps([os.getcwd(), *sys.argv[1:]]))"
    echo.write_text(f"#!/bin/sh\nexec '{sys.executable}' -c '{code}' \"$@\"\n")
    echo.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(echo))
    words = ["a b.toml", "$(echo no); `echo no` * \"'.csv", "--out", "#SBATCH \\ %j"]
    for name in words[:2]:
        (folder / name).touch()
    lsjax.sbatch(["fit", *words], shards=8, time="2:00:00", cores=4, out="job.sh")
    environment = {**os.environ, "SLURM_ARRAY_TASK_ID": "3"}
    printed = subprocess.check_output(["bash", folder / "job.sh"], cwd=tmp_path, env=environment)
    start = [str(folder), "-P", "-m", "lsjax", "fit", "--shard", "3/8", "--workers", "4"]
    assert json.loads(printed) == [*start, *words]


def test_resources_become_directives(tmp_path):
    resources = {"gpus": 2, "cores": 8, "memory": "16G", "partition": "a,b", "account": "fish"}
    lsjax.sbatch(COMMAND, shards=3, time="1-00:00", **resources, out=tmp_path / "job.sh")
    script = (tmp_path / "job.sh").read_text()
    wanted = "array=1-3 time=1-00:00 gres=gpu:2 cpus-per-task=8 mem=16G partition=a,b account=fish"
    assert {f"#SBATCH --{word}" for word in wanted.split()} <= set(script.splitlines())
    assert "--workers 2 " in script


def test_a_command_with_a_hyphen_can_be_sharded(cli, tmp_path):
    own = ["--shards", "2", "--time", "1:00:00", "--out", tmp_path / "job.sh"]
    run = cli("sbatch", *own, "--", "find-break", "fit", "--event", "ban", "--out", "dates")
    assert run.code == 0 and "-m lsjax find-break" in (tmp_path / "job.sh").read_text()


def test_every_mistake_is_listed_and_nothing_is_written(tmp_path):
    bad = {"time": "1:00\n", "memory": "4 G", "partition": "a\necho no", "account": "a --x"}
    with pytest.raises(lsjax.InputError) as caught:
        lsjax.sbatch(["fit", "a\nb", "--shard=1/2"], shards=0, **bad, out=tmp_path / "job.sh")
    assert [p.place for p in caught.value.problems] == [*["command"] * 3, "shards", *bad]
    assert list(tmp_path.iterdir()) == []


def test_another_file_is_never_replaced(tmp_path):
    for _ in range(2):
        lsjax.sbatch(COMMAND, shards=2, time="10", out=tmp_path / "job.sh")
    with pytest.raises(lsjax.InputError, match="already exists"):
        lsjax.sbatch(COMMAND, shards=3, time="10", out=tmp_path / "job.sh")
    assert "--array=1-2" in (tmp_path / "job.sh").read_text()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "name of a command"),
        ("fitt m d --out runs", "Did you mean 'fit'?"),
        ("sbatch --out runs", "not a command that can run in shards"),
        (f"{COMMAND} --strats 5", "--strats"),
        ("fit modle.toml data.csv --out runs", "no file or folder 'modle.toml'"),
        ("fit model.toml --starts 4 dta.csv --out runs", "no file or folder 'dta.csv'"),
        ("bootstrap fitt --out runs", "no file or folder 'fitt'"),
    ],
)
def test_a_mistyped_command_fails_before_it_is_queued(cli, tmp_path, command, message):
    out = tmp_path / "job.sh"
    run = cli("sbatch", "--shards", 2, "--time", 10, "--out", out, "--", *command.split())
    assert run.code == 2 and message in run.err and not out.exists()


def test_the_table_that_a_model_names_must_be_there(tmp_path):
    lsjax.example("two_tactic", tmp_path / "own")
    command = ["fit", tmp_path / "own" / "model.toml", "--out", "runs"]
    lsjax.sbatch(command, shards=2, time="10", out="a.sh")
    (tmp_path / "own" / "synthetic_observations.csv").unlink()
    with pytest.raises(lsjax.InputError, match="no such file"):
        lsjax.sbatch(command, shards=2, time="10", out="b.sh")


def test_the_command_line_writes_the_same_script(cli, tmp_path):
    lsjax.sbatch(COMMAND, shards=2, time="10", out=tmp_path / "a.sh")
    options = ("--shards", 2, "--time", 10, "--out", tmp_path / "b.sh", "--json")
    assert cli("sbatch", *options, "--", "lsjax", *COMMAND.split()).json["shards"] == 2
    assert (tmp_path / "a.sh").read_text() == (tmp_path / "b.sh").read_text()


@pytest.mark.parametrize(
    ("extra", "resources", "cores", "note"),
    [
        ("", {"gpus": 4}, 4, ""),
        (" --workers=3", {}, 3, ""),
        ("", {"gpus": 4, "cores": 2}, 2, "4 workers and only 2"),
        (" --workers 1", {"gpus": 2}, 1, "only 1 of its 2 GPUs"),
        ("", {"cores": 8, "memory": "4G"}, 8, "2 of its 8 workers. Ask for 11G"),
        ("", {"cores": 2, "memory": "4096"}, 2, ""),
        ("", {"time": "2"}, 1, "as minutes"),
    ],
)
def test_each_worker_gets_a_core_and_what_falls_short_is_said(
    tmp_path, extra, resources, cores, note
):
    options = {"shards": 2, "time": "2:00:00", **resources}
    notes = lsjax.sbatch(COMMAND + extra, **options, out=tmp_path / "job.sh").notes
    script = (tmp_path / "job.sh").read_text()
    assert f"#SBATCH --cpus-per-task={cores}\n" in script
    assert ("export JAX_PLATFORMS=cuda" in script) == ("gpus" in resources)
    assert len(notes) == bool(note) and note in "".join(notes)


def test_what_slurm_would_read_in_a_smaller_unit_is_refused(tmp_path):
    with pytest.raises(lsjax.InputError) as caught:
        lsjax.sbatch(COMMAND, shards=2, time="2:00", memory="8", out=tmp_path / "job.sh")
    time, memory = map(str, caught.value.problems)
    assert "minutes and seconds" in time and "2:00:00" in time and "8G" in memory


@pytest.mark.parametrize("shards", [1000, 1001])
def test_an_array_over_slurms_usual_limit_is_noted(tmp_path, shards):
    notes = lsjax.sbatch(COMMAND, shards=shards, time="2:00:00", out=tmp_path / "job.sh").notes
    assert any("MaxArraySize" in note for note in notes) == (shards > 1000)
