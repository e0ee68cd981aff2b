"""The task that searches on a worker, and the calls by which home reaches it.

Home asks and the worker answers, through the scheduler. So home listens on no port, and nothing is
stored on the scheduler that could outlive the run.
"""

from __future__ import annotations

import asyncio
import logging
import math
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any

from vcbls.errors import VcblsError
from vcbls.model.model import Value
from vcbls.search.cluster.messages import CLOCKS, COUNTERS, Job, Order, Report, fingerprint
from vcbls.search.incumbent import Incumbent
from vcbls.search.protocol import Progress

_TICK = 0.05  # seconds, like the next three
_LONGEST_WAIT = 0.25  # of an exchange, for something to report
_SHARING_INTERVAL = 1.0  # between two results for the pool, or two near misses
_LEASE = 30.0  # without a word from home, the task ends
_CULPRITS = 5

_running: dict[str, _Outpost] = {}  # by the key of the task


def greet() -> str:
    logging.getLogger("distributed.worker").addFilter(_is_no_exchange)
    return fingerprint()


def _is_no_exchange(record: logging.LogRecord) -> bool:
    """Dask logs every call, and there are several a second."""
    return record.levelno > logging.INFO or record.args != (exchange_with_vcbls.__name__,)


async def exchange_with_vcbls(key: str, order: bytes) -> bytes | None:
    """Gives a `Report`, or None if the task is not running."""
    if (outpost := _running.get(key)) is None:
        return None
    # A thread does the work, as the worker's event loop must not wait for the incumbent.
    return await asyncio.to_thread(outpost.exchange, order)


def search(key: str, job: bytes, number: int, order: bytes) -> bytes:
    """The task. It uses all the worker's threads, and gives the last `Report`."""
    from distributed import get_worker

    worker = get_worker()
    model, options, solve = pickle.loads(job)
    seed = (options.seed + (number << 48)) % (1 << 64)
    options = replace(options, seed=seed, workers=worker.state.nthreads)
    outpost = _running[key] = _Outpost(Job(model, options, solve), pickle.loads(order))
    threading.Thread(
        target=outpost.listen, args=[lambda: _wanted(worker, key)], daemon=True
    ).start()
    refusal = ""
    try:
        solve(outpost)
    except VcblsError as error:
        refusal = str(error)
    finally:
        outpost.progress.stop.set()
        del _running[key]
    report = outpost.report(last=True)
    report.status, report.finished = outpost.status, outpost.finished
    report.lapsed, report.refusal = outpost.lapsed, refusal
    return pickle.dumps(report)


def _wanted(worker: Any, key: str) -> bool:
    """Dask cannot stop a task. It only marks it, as when the client has gone."""
    task = worker.state.tasks.get(key)
    closing = worker.status.name in ("closing", "closed", "failed")
    return task is not None and task.state != "cancelled" and not closing


class _Outpost(Incumbent):
    """A worker's incumbent. Its limits and the finds of the others come from home."""

    def __init__(self, job: Job, order: Order) -> None:
        self._log: deque[str] = deque(maxlen=100)
        super().__init__(job.model, job.options, Progress(log=self._log.append))
        self._orders: SimpleQueue[Order] = SimpleQueue()
        self._solutions: list[list[Value]] = []  # that home has not had
        self._result: tuple[int, Callable[[], list[Value]]] | None = None  # likewise
        self._received: list[Value] | None = None
        self._told_violation: int | None = None
        self._shared = time.monotonic()
        self._news = threading.Event()
        self.lapsed = False
        self._take(order)

    def exchange(self, order: bytes) -> bytes:
        self._take(pickle.loads(order))
        self._news.wait(min(_LONGEST_WAIT, max(self.time_left(), _TICK)))
        return pickle.dumps(self.report())

    def listen(self, wanted: Callable[[], bool]) -> None:
        """Hands what home sends to the search, and stops it once nobody waits for it."""
        while not self.progress.stop.is_set():
            if not wanted() or time.monotonic() > self._heard + _LEASE:
                self.lapsed = True
                self.progress.stop.set()
            try:
                order = self._orders.get(timeout=_TICK)
            except Empty:
                continue
            if order.best is not None:
                self._received = order.best
                self.offer_values(order.best.copy, self.cost_of(order.best))
            self.arrivals.extend(order.pool)
            self.prove(order.bound)

    def report(self, last: bool = False) -> Report:
        progress = self.progress
        with self._lock:
            self._news.clear()
            solutions, self._solutions = self._solutions, []
            totals = {name: getattr(progress, name) for name in (*COUNTERS, *CLOCKS)}
            log = [self._log.popleft() for _ in range(len(self._log))]
            bound = self.cost if self.status == "optimal" else self.bound
            report = Report(progress.stage, totals, solutions, [], log, bound)
            if not last and time.monotonic() < self._shared + _SHARING_INTERVAL:
                return report
            self._shared, result, self._result = time.monotonic(), self._result, None
            violation, near_miss = progress.violation, progress.near_misses.get("graph")
        if result and not last:
            report.pool.append(result[1]())
        if violation and near_miss and violation != self._told_violation:
            self._told_violation = violation
            report.near_miss = violation, near_miss(), progress.most_violated()[:_CULPRITS]
        return report

    def time_left(self) -> float:
        return self._ends - time.monotonic() - self._delivery_time

    def compile_time_left(self) -> float:
        return self._compile_ends - time.monotonic()

    def over(self) -> bool:
        # Where compiling is free, home moves the deadline on, but only once it has heard of it.
        waiting = self._compile_ends == math.inf and self.progress.stage == "compiling"
        return self.progress.stop.is_set() if waiting and not self.finished else super().over()

    def report_solution(self, values: list[Value], objective: int | None) -> None:
        self.progress.violation = 0
        if values != self._received:
            self._solutions = [values] if self.optimising else [*self._solutions, values]
            self._news.set()

    def share(self, values: Callable[[], list[Value]], cost: int) -> None:
        with self._lock:
            if self._result is None or cost <= self._result[0]:
                self._result = cost, values

    def _take(self, order: Order) -> None:
        now = self._heard = time.monotonic()
        self._ends, self._compile_ends = now + order.seconds, now + order.compile_seconds
        self._orders.put(order)
        if order.stop:
            self.progress.stop.set()
            self._news.set()
