import subprocess
import sys

import pytest

from tests.campaign.toys import ENVIRONMENT

WORKER = """
import asyncio, sys, distributed
async def main():
    options = dict(nthreads=1, host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0")
    async with distributed.Worker(sys.argv[1], death_timeout=60, **options) as worker:
        await worker.finished()
asyncio.run(main())
"""


@pytest.fixture
def dask(tmp_path_factory):
    """A client of a scheduler on loopback, and a function that adds a worker process to it."""
    distributed = pytest.importorskip("distributed")
    processes = []
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, scheduler_kwargs=http, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):

        def add_worker():
            command = [sys.executable, "-c", WORKER, cluster.scheduler_address]
            folder = tmp_path_factory.mktemp("worker")
            processes.append(subprocess.Popen(command, cwd=folder, env=ENVIRONMENT))

        yield client, add_worker
        for process in processes:
            process.kill()
            process.wait()
