"""Real worker processes, and the ways in which a run ends badly."""

import errno
import os
import random
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

from lsjax import InputError
from lsjax._campaign.store import Store
from tests.campaign import toys
from tests.campaign.toys import (
    Dies,
    Draws,
    Refuses,
    alive,
    assert_complete,
    launch,
    run,
    wait_until,
    workers_of,
)

pytestmark = pytest.mark.skipif(os.name != "posix", reason="signals")


def chunk_count(folder):
    return len(list(folder.glob("chunks/*.parquet")))


def test_each_worker_keeps_its_job_between_chunks():
    rows = run(Draws(), 40, workers=2)
    assert_complete(rows, 40)
    assert rows["pid"].nunique() == 2 and os.getpid() not in set(rows["pid"])
    assert rows.groupby("pid")["call"].max().sum() == 10
    assert workers_of() == []


@pytest.mark.parametrize(
    ("count", "quick", "threads", "here"),
    [(12, True, "2", True), (4, False, "1", True), (4, False, "2", False)],
)
def test_a_lone_chunk_stays_here_only_if_it_rounds_alike(monkeypatch, count, quick, threads, here):
    monkeypatch.setenv("PJRT_NPROC", threads)
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    for module in ("_support.resources", "_campaign.machine"):
        monkeypatch.setattr(f"lsjax.{module}.allowed_cores", lambda: [0, 1])
    assert (set(run(Draws(), count, quick=quick)["pid"]) == {os.getpid()}) == here


@pytest.mark.parametrize("argument", ["script.py", "-"])
def test_a_script_needs_no_guard_and_no_file(tmp_path, argument):
    script = "from tests.campaign.toys import *\nprint(len(run(Draws(), 8, workers=1)))"
    (tmp_path / "script.py").write_text(script)
    options = {"cwd": tmp_path, "env": toys.ENVIRONMENT, "text": True, "timeout": 90}
    assert subprocess.check_output([sys.executable, argument], input=script, **options) == "8\n"


def test_a_mistake_found_in_a_worker_reaches_the_user():
    with pytest.raises(InputError) as caught:
        run(Refuses(), 8, workers=1)
    assert str(caught.value) == "stocks.sardinella.capacity: must be positive"
    assert workers_of() == []


def test_a_dead_workers_chunk_is_run_again(tmp_path):
    assert_complete(run(Dies(tmp_path / "tally", times=1), 12, workers=1), 12)


def test_a_chunk_that_always_kills_is_given_up(tmp_path):
    with pytest.raises(ChildProcessError, match=r"items 4 to 7, 3 times.* 4 of 12 are saved"):
        run(Dies(tmp_path / "tally", times=99), 12, tmp_path / "out", workers=1)
    assert (tmp_path / "tally").read_text() == "xxx"


@pytest.mark.long
def test_twenty_kills_lose_nothing_and_leave_no_worker(tmp_path):
    moments, count = random.Random(4), 40_000
    seen = None
    for kill in range(20):
        before = chunk_count(tmp_path)
        workers = 2 if kill % 4 == 0 else None
        call = f"run(Draws(0.002), {count}, {str(tmp_path)!r}, 20, True, workers={workers})"
        with launch(call) as process:
            if kill == 0:
                wait_until(lambda: len(workers_of(process.pid)) == 2)
            else:
                wait_until(lambda: chunk_count(tmp_path) > before)  # noqa: B023
            time.sleep(moments.uniform(0, 0.03))
            children = workers_of(process.pid)
            process.kill()
        assert process.returncode == -signal.SIGKILL
        wait_until(lambda: not any(map(alive, children)), 20)  # noqa: B023
        store = Store.open(tmp_path)
        rows = store.read().set_index("item")
        assert store.damaged == [] and store.requested == count
        assert len(rows) == sum(map(len, store.finished()))
        if seen is not None and len(seen):
            pd.testing.assert_frame_equal(rows.loc[seen.index], seen)
        seen = rows
    wanted = seen.index.max() + 50
    final = run(Draws(), wanted, tmp_path, 20, quick=True)
    assert_complete(final, wanted)
    pd.testing.assert_frame_equal(final.set_index("item").loc[seen.index], seen)


@pytest.mark.parametrize(
    ("stop", "where", "workers"),
    [
        (signal.SIGTERM, "one call", None),
        (signal.SIGINT, "many calls", None),
        (signal.SIGTERM, "C", 1),
        (signal.SIGKILL, "C", 1),
    ],
)
def test_a_signal_stops_a_chunk_that_would_take_hours(tmp_path, stop, where, workers):
    flag, out = tmp_path / "stalled", tmp_path / "out"
    options = f"quick={not workers}, workers={workers}"
    call = f"run(Stalls({str(flag)!r}, {where!r}), 8, {str(out)!r}, {options})"
    with launch(call) as process:
        try:
            wait_until(lambda: flag.exists() and chunk_count(out) == 1)
            time.sleep(0.1)
            children = workers_of(process.pid)
            process.send_signal(stop)
            _, err = process.communicate(timeout=30)
        finally:
            process.kill()
    assert len(children) == (workers or 0)
    wait_until(lambda: not any(map(alive, children)), 20)
    if stop != signal.SIGKILL:
        assert process.returncode == 130 and "Traceback" not in err
        assert f"4 of 8 are saved in {out}" in err and "same command again" in err
    assert_complete(run(Draws(), 8, out, quick=True), 8)


def test_two_runs_at_once_count_nothing_twice(tmp_path):
    call = "assert len(run(Draws(0.02), {0}, {1!r}, workers=1)) >= {0}"
    for process in [launch(call.format(count, str(tmp_path))) for count in (102, 120)]:
        _, err = process.communicate(timeout=90)
        assert process.returncode == 0, err
    store = Store.open(tmp_path)
    assert_complete(store.read(), 120)
    assert store.requested == 120 and store.damaged == []


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    def full(descriptor):
        os.ftruncate(descriptor, 100)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    saved = run(Draws(), 8, tmp_path, quick=True)
    Store.open(tmp_path).request(20)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(OSError, match=r"No space left.* 8 of 20 are saved"):
            run(Draws(), 20, tmp_path, workers=1)
    assert workers_of() == [] and len(list((tmp_path / "chunks").iterdir())) == 2
    rows = run(Draws(), 20, tmp_path, quick=True)
    assert_complete(rows, 20)
    pd.testing.assert_frame_equal(rows[:8], saved)
