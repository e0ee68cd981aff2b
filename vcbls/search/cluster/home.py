"""Home: it searches nothing itself, but checks what the workers find and passes it round."""

from __future__ import annotations

import logging
import math
import pickle
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

from vcbls.check import Checker
from vcbls.errors import VcblsError
from vcbls.flatzinc.syntax import shorten
from vcbls.model.model import Value
from vcbls.search.cluster.link import Link
from vcbls.search.cluster.messages import CLOCKS, COUNTERS, Job, Order, Report, Solve
from vcbls.search.incumbent import Incumbent
from vcbls.search.timing import timed

_TICK = 0.01  # seconds, like the next five
_CONNECT_SECONDS = 5.0
_RECRUITING_INTERVAL = 1.0
_HEAD_START = 0.15  # the workers end this long before home, so that their last finds arrive
_PARTING_SECONDS = 0.4
_SILENCE = 5.0  # after so long without a report, the stage that was last reported no longer counts
_POOL_SIZE = 8

_log = logging.getLogger("vcbls")


@contextmanager
def connected(address: str, incumbent: Incumbent, solve: Solve) -> Iterator[Solve]:
    """Gives a function that does what `solve` does, but on the cluster."""
    with timed(incumbent.progress, "connecting", "init_time"):
        client, workers = _connect(address, incumbent)
    try:
        yield _Cluster(client, workers, solve).solve
    finally:
        # Closing waits for the scheduler, which may be gone.
        closing = threading.Thread(target=_close, args=[client], daemon=True)
        closing.start()
        closing.join(_PARTING_SECONDS / 4)


def _connect(address: str, incumbent: Incumbent) -> tuple[Any, list[str]]:
    try:
        from distributed import Client
    except ImportError:
        raise VcblsError("a cluster needs Dask: pip install 'vcbls[cluster]'") from None
    patience = min(_CONNECT_SECONDS, max(incumbent.time_left() / 2, 0.2))
    try:
        client = Client(address, timeout=patience, set_as_default=False, direct_to_workers=False)
        workers = sorted(client.nthreads())
    except Exception as error:  # each protocol has its own
        cause = shorten(str(error).partition("\n")[0])
        raise VcblsError(f"cannot reach a Dask scheduler at {shorten(address)}: {cause}") from None
    if not workers:
        _close(client)
        raise VcblsError(f"the cluster at {shorten(address)} has no workers")
    return client, workers


def _close(client: Any) -> None:
    with suppress(Exception):
        client.close(timeout=_CONNECT_SECONDS)


class _Cluster:
    """What lasts from one search to the next, in a run with several goals."""

    def __init__(self, client: Any, workers: list[str], solve: Solve) -> None:
        self.client, self.workers, self.solve_here = client, workers, solve
        self.dropped: set[str] = set()  # the workers that were lost or unfit

    def solve(self, incumbent: Incumbent) -> None:
        incumbent.offer_start()
        if not _Search(self, incumbent).run():
            self.solve_here(incumbent)


class _Entry(NamedTuple):
    cost: int
    serial: int
    source: Link
    values: list[Value]


class _Search:
    """One search on all the workers. Their links call it from threads of their own."""

    def __init__(self, cluster: _Cluster, incumbent: Incumbent) -> None:
        self.cluster, self.incumbent, self.progress = cluster, incumbent, incumbent.progress
        model = replace(incumbent.model, with_paths="", views={})
        self.job = pickle.dumps(Job(model, incumbent.options, cluster.solve_here))
        self._links: dict[str, Link] = {}
        self._checker = Checker(model)
        self._pool: list[_Entry] = []  # best first
        self._pooled = 0
        self._heard = -math.inf  # when the last report came
        self._clocks = {name: getattr(self.progress, name) for name in CLOCKS}
        self._failure: BaseException | None = None
        self._ending, self._closed = threading.Event(), False
        self._lock = threading.RLock()

    def run(self) -> bool:
        """False if the workers were lost before the search had ended."""
        incumbent = self.incumbent
        if incumbent.over():
            return True
        self._recruit(self.cluster.workers)
        threading.Thread(target=self._keep_recruiting, daemon=True).start()
        try:
            while self._working() and not incumbent.over() and not self._failure:
                # A caller may stop its clock while the run compiles, but not while a worker hangs.
                with self._lock:
                    if time.monotonic() > self._heard + _SILENCE:
                        self.progress.stage = "waiting for a worker"
                time.sleep(_TICK)
        finally:
            self._part()
        if self._failure:
            raise self._failure
        links = list(self._links.values())
        if links and all(link.state == "unfit" for link in links):
            raise VcblsError(links[0].problem)
        if incumbent.over():
            return True
        if ended := [link.last for link in links if link.state == "done" and link.last]:
            if any(report.finished for report in ended):
                incumbent.give_up()
            # What is left of the head start is too short for another search.
            while incumbent.time_left() < 2 * _HEAD_START and not incumbent.over():
                time.sleep(_TICK)
            return True
        if links:
            _log.warning(
                "vcbls: the cluster has no worker left, so the search goes on here "
                f"({links[-1].problem})"
            )
        return False

    def order_for(self, link: Link) -> Order:
        incumbent = self.incumbent
        with self._lock:
            order = Order(incumbent.time_left() - _HEAD_START, incumbent.compile_time_left())
            order.stop, order.bound = self._ending.is_set(), incumbent.bound
            if incumbent.optimising and not order.stop:
                if incumbent.cost is not None and (link.cost is None or incumbent.cost < link.cost):
                    order.best, link.cost = incumbent.best(), incumbent.cost
                new = [e for e in self._pool if e.serial > link.pooled and e.source is not link]
                order.pool, link.pooled = [entry.values for entry in new[:2]], self._pooled
            return order

    def take(self, link: Link, report: Report) -> None:
        with self._lock:
            try:
                if not self._closed:
                    self._account(link, report)
                    self._accept(link, report)
            except BaseException as failure:  # of home, so it must not pass for a lost worker
                self._failure = failure

    def _accept(self, link: Link, report: Report) -> None:
        incumbent = self.incumbent
        for values in report.solutions:
            if not self._checker.accepts(values):
                raise VcblsError(f"the worker at {link.address} sent a wrong solution")
            link.cost = incumbent.cost_of(values)
            incumbent.offer_values(values.copy, link.cost)
            incumbent.flush()
        # Those that need completing, for lack of the redundant constraints, stay with their worker.
        for values in filter(self._checker.accepts, report.pool):
            if all(values != entry.values for entry in self._pool):
                self._pooled += 1
                entry = _Entry(incumbent.cost_of(values), self._pooled, link, values)
                self._pool = sorted([entry, *self._pool], key=lambda e: e.cost)[:_POOL_SIZE]
        incumbent.prove(report.bound)
        if report.status == "all" or (report.status == "unsatisfiable" and incumbent.cost is None):
            incumbent.exhausted()

    def _account(self, link: Link, report: Report) -> None:
        progress, totals = self.progress, report.totals
        self.incumbent.count(*(int(totals[name] - link.counted.get(name, 0)) for name in COUNTERS))
        link.last, link.counted, self._heard = report, totals, time.monotonic()
        # The clocks and the stage are those of the worker that has searched longest.
        reports = [each.last for each in self._links.values() if each.last]
        leader = max(reports, key=lambda each: each.totals["solve_time"])
        for name, earlier in self._clocks.items():
            setattr(progress, name, earlier + leader.totals[name])
        stages = [each.last.stage for each in self._working() if each.last]
        progress.stage = "searching" if "searching" in stages else report.stage
        for line in report.log:
            progress.log(f"worker {link.number}: {line}")
        if report.near_miss and self.incumbent.cost is None:
            total, values, culprits = report.near_miss
            self.incumbent.note_least_violated(total, values.copy, culprits.copy)

    def _working(self) -> list[Link]:
        with self._lock:
            links = list(self._links.values())
            # If no worker turns out fit, the run ends with an error, which needs no warning.
            fit = (link.last for link in links if link.state != "unfit")
            stepping = any(last and last.totals["iterations"] for last in fit)
            failed = ("lost", "unfit") if stepping else ("lost",)
            for link in links:
                gone = link.state in failed and link.address not in self.cluster.dropped
                if gone and not self._ending.is_set():
                    self.cluster.dropped.add(link.address)
                    if any(each.state in ("working", "done") for each in links):
                        _log.warning(f"vcbls: doing without {link.address}: {link.problem}")
                    self.progress.log(f"worker {link.number} is {link.state}: {link.problem}")
            return [link for link in links if link.state == "working"]

    def _recruit(self, workers: list[str]) -> None:
        with self._lock:
            for address in workers:
                known = address in self._links or address in self.cluster.dropped
                if not known and not self._ending.is_set():
                    link = Link(self.cluster.client, address, len(self._links), self)
                    self._links[address] = link
                    self.progress.log(f"worker {link.number} is {address}")
                    link.start()

    def _keep_recruiting(self) -> None:
        with suppress(Exception):  # the links notice a lost scheduler too
            while not self._ending.wait(_RECRUITING_INTERVAL):
                self.cluster.workers = sorted(self.cluster.client.nthreads())
                self._recruit(self.cluster.workers)

    def _part(self) -> None:
        """Tells the tasks to stop, and waits a moment for their last reports."""
        self._ending.set()
        until = time.monotonic() + _PARTING_SECONDS
        for link in self._working():
            link.join(max(until - time.monotonic(), 0))
        with self._lock:
            self._closed = True
