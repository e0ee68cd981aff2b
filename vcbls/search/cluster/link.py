"""Home's side of one worker: a thread that starts its task, and relays until that has ended."""

from __future__ import annotations

import pickle
import threading
import time
import uuid
from contextlib import suppress
from typing import Any, Literal, Protocol

from vcbls.search.cluster import worker
from vcbls.search.cluster.messages import Order, Report, fingerprint

_PAUSE = 0.03  # seconds between two exchanges


class Hub(Protocol):
    job: bytes

    def order_for(self, link: Link) -> Order: ...

    def take(self, link: Link, report: Report) -> None: ...


class Link(threading.Thread):
    def __init__(self, client: Any, address: str, number: int, hub: Hub) -> None:
        super().__init__(name=f"vcbls {address}", daemon=True)
        self.client, self.address, self.number, self.hub = client, address, number, hub
        self.state: Literal["working", "done", "lost", "unfit"] = "working"
        self.problem = ""
        self.last: Report | None = None
        self.counted: dict[str, float] = {}  # the totals of its present task that home has had
        self.cost: int | None = None  # of the best solution that the worker is known to have
        self.pooled = 0  # how many entries the shared pool had had at the last order

    def run(self) -> None:
        try:
            while self.state == "working" and self._fit():
                self._search()
        except Exception as error:  # whatever the network or the worker does, the run goes on
            self.problem = f"{type(error).__name__}: {error}".partition("\n")[0][:200]
            self.state = "lost"

    def _search(self) -> None:
        """Runs one task. If that lapses, as while home is suspended, the link stays at work."""
        key, place = f"vcbls-{uuid.uuid4().hex}", [self.address]
        [job] = self.client.scatter([self.hub.job], workers=place, direct=False, hash=False)
        self.counted, self.cost = {}, None
        arguments = key.encode(), job, self.number, pickle.dumps(self.hub.order_for(self))
        future = self.client.submit(_task, *arguments, key=key, workers=place)
        try:
            last = self._relay(key, future)
        finally:
            with suppress(Exception):
                future.cancel()
        if last is not None and last.refusal:
            self.problem, self.state = last.refusal, "unfit"
        elif last is None or last.finished or not last.lapsed:
            self.state = "done"

    def _fit(self) -> bool:
        try:
            if self._call(worker.greet) == fingerprint():
                return True
            self.problem = f"the worker at {self.address} has another version of vcbls"
        except ImportError as error:
            self.problem = f"the worker at {self.address} cannot import vcbls ({error})"
        self.state = "unfit"
        return False

    def _relay(self, key: str, future: Any) -> Report | None:
        """Gives the task's last report, if it ever ran."""
        while not future.done():
            order = self.hub.order_for(self)
            answer = self._call(worker.exchange_with_vcbls, key, pickle.dumps(order))
            if answer is not None:
                self.hub.take(self, pickle.loads(answer))
            else:
                self.cost = None  # the order reached nobody
                if order.stop and not self.counted:
                    return None  # the task still waits for a free thread
            time.sleep(_PAUSE)
        last: Report = pickle.loads(self.client.gather(future, direct=False))
        self.hub.take(self, last)
        return last

    def _call(self, function: Any, *arguments: Any) -> Any:
        return self.client.run(function, *arguments, workers=[self.address])[self.address]


def _task(key: bytes, job: bytes, number: int, order: bytes) -> bytes:
    """Dask would take an argument that equals a key for a dependency, so the key comes encoded."""
    return worker.search(key.decode(), job, number, order)
