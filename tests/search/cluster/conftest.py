"""A real Dask cluster of processes, on loopback and with no dashboard."""

import subprocess
import sys
import time

import pytest

PATIENCE = 90  # seconds; only a hang takes this long

SCHEDULER = """
import asyncio, distributed
async def main():
    async with distributed.Scheduler(
        host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0"
    ) as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()
asyncio.run(main())
"""
WORKER = """
import asyncio, distributed, sys
async def main():
    async with distributed.Worker(
        sys.argv[1], host="127.0.0.1", nthreads=1, dashboard=False, dashboard_address="127.0.0.1:0"
    ) as worker:
        print(worker.address, flush=True)
        await worker.finished()
asyncio.run(main())
"""


class Cluster:
    def __init__(self, distributed):
        self.processes = []
        self.scheduler = self._start(SCHEDULER)
        self.address = self.scheduler.stdout.readline().strip()
        started = [self._start(WORKER, self.address) for _ in range(2)]
        self.workers = {process.stdout.readline().strip(): process for process in started}
        self.client = distributed.Client(self.address, set_as_default=False, timeout=10)

    def _start(self, *arguments):
        command = [sys.executable, "-c", *arguments]
        self.processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        return self.processes[-1]

    def tasks(self):
        """How many are running or known, on the workers and on the scheduler."""
        running = self.client.run(lambda dask_worker: len(dask_worker.active_threads))
        known = self.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
        return sum(running.values()) + known

    @staticmethod
    def wait_until(condition, seconds=PATIENCE):
        until = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < until
            time.sleep(0.05)

    def close(self):
        self.client.close(timeout=2)
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def cluster():
    cluster = Cluster(pytest.importorskip("distributed"))
    yield cluster
    cluster.close()
