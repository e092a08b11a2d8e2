"""A real Dask scheduler and worker processes, on loopback."""

import os
import socket
import threading

import psutil
import pytest

from lsjax import InputError
from lsjax._campaign import cluster
from lsjax._campaign.batch import DEVICE, Execution, run_batch
from lsjax._campaign.progress import Progress
from tests.campaign.toys import Dies, Draws, Refuses, assert_complete, run, wait_until

distributed = pytest.importorskip("distributed")


def test_a_batch_on_dask_survives_a_killed_worker(dask, tmp_path, monkeypatch):
    client, add_worker = dask
    add_worker()
    add_worker()
    address = client.scheduler.address

    rows = run(Draws(), 22, tmp_path / "early", scheduler=address)
    assert_complete(rows, 22)
    assert os.getpid() not in set(rows["pid"])
    assert rows.groupby("pid")["call"].max().sum() == 6

    client.wait_for_workers(2, timeout=90)
    for process in (psutil.Process(), *psutil.Process().children()):
        listening = [c for c in process.net_connections() if c.status == psutil.CONN_LISTEN]
        assert {connection.laddr.ip for connection in listening} <= {"127.0.0.1"}
    assert run(Draws(0.1), 32, scheduler=client)["pid"].nunique() == 2

    with pytest.raises(InputError, match="capacity: must be positive"):
        run(Refuses(), 8, scheduler=client)

    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"has 0\.0\.0"):
        patch.setattr(cluster, "__version__", "0.0.0")
        run(Draws(), 4, scheduler=client)

    monkeypatch.setattr(cluster, "_MOST_SUBMITTED", 3)
    job = Dies(tmp_path / "tally", times=1)
    assert_complete(run(job, 40, tmp_path / "killed", scheduler=client), 40)
    assert (tmp_path / "tally").read_text() == "xx" and len(client.nthreads()) == 1
    wait_until(lambda: not client.cluster.scheduler.tasks, 20)


def test_a_lost_scheduler_ends_the_run_with_advice(dask, tmp_path):
    client, _ = dask

    def close():
        wait_until(lambda: len(client.cluster.scheduler.tasks) == 3)
        client.cluster.close()

    closing = threading.Thread(target=close)
    closing.start()
    with pytest.raises(ConnectionError, match=r"scheduler was lost.*again to resume"):
        run(Draws(), 8, tmp_path, scheduler=client.scheduler.address)
    closing.join()


def test_an_unreachable_scheduler_is_a_mistake():
    import dask

    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach"):
            run(Draws(), 4, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


@pytest.mark.parametrize("where", [{"scheduler": " "}, {"scheduler": 8786}])
def test_a_scheduler_is_an_address_or_a_client(where):
    with pytest.raises(InputError, match="an address or a Dask Client"):
        Execution(**where)


def test_a_worker_without_lsjax_is_named(dask):
    client, add_worker = dask
    add_worker()
    client.wait_for_workers(1, timeout=90)
    client.run(exec, "import sys; sys.modules['lsjax'] = None")
    with pytest.raises(InputError, match=r"the worker tcp.* lacks lsjax"):
        run(Draws(), 4, scheduler=client)


def test_a_scheduler_without_lsjax_is_named(dask, monkeypatch):
    monkeypatch.setattr(cluster, "_VERSION", "lsjax_is_absent:__version__")
    with pytest.raises(InputError, match="the scheduler lacks lsjax"):
        run(Draws(), 4, scheduler=dask[0])


def test_it_is_said_when_no_worker_is_left(dask, capsys):
    client, add_worker = dask
    add_worker()
    client.wait_for_workers(1, timeout=90)
    watch = cluster._Watch(client, Progress("Draws", 1))
    assert not capsys.readouterr().err
    client.retire_workers(list(client.nthreads()), close_workers=True)
    wait_until(lambda: watch.look() or "no workers left" in capsys.readouterr().err, 20)


def test_a_run_stopped_before_its_work_does_not_ask_for_out():
    class Stops:
        def run(self, items):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match=r"^Stopped\. This run had not begun"):
        run_batch(
            Stops(), 1, chunk_size=1, store=None, execution=Execution(), label=DEVICE, quick=True
        )
