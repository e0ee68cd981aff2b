"""The walks on the whole graph as a member of the portfolio, and getting them ready."""

from __future__ import annotations

import random
import threading
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from vcbls.search.portfolio.members import Member
from vcbls.search.portfolio.pool import Pool
from vcbls.search.portfolio.preparation import Preparation
from vcbls.search.portfolio.rounds import Stopwatch
from vcbls.search.timing import begin_searching, timed

if TYPE_CHECKING:
    from vcbls.search.portfolio.episodes import Worker
    from vcbls.search.portfolio.walker import Walker

_COMPILE_SECONDS = 24  # with less time left than this, compiling the whole kernel would use it up
_LEAN_SECONDS = 8  # and with less than this, so may compiling a lean one


class Walks:
    """What the workers share. Nothing is built until one of them asks."""

    def __init__(self, preparation: Preparation) -> None:
        self.preparation, self.incumbent = preparation, preparation.incumbent
        self._workers: list[Worker] | None = None
        self._opened = False
        self._lock = threading.Lock()

    def open(self) -> None:
        if not self._opened and not self.incumbent.warm_start:
            with timed(self.incumbent.progress, "building", "init_time"):
                self.preparation.open(random.Random(self.incumbent.options.seed))
        self._opened = True

    def workers(self) -> list[Worker]:
        """One for each core, or none if the run ended before they were ready."""
        with self._lock:
            if self._workers is None:
                self._workers = self._prepare()
            return self._workers

    def _prepare(self) -> list[Worker]:
        preparation, incumbent, progress = self.preparation, self.incumbent, self.incumbent.progress
        self.open()
        if incumbent.over():
            return []
        with timed(progress, "building", "init_time"):
            _, formulation = preparation.formulation(Member())
        if not formulation.graph.inputs:
            incumbent.settle(formulation)
        if incumbent.over():
            return []
        with timed(progress, "compiling", "jit_time"):
            # The first to need JAX.
            from vcbls.search.compiling import obtain
            from vcbls.search.portfolio.episodes import Worker
        pool = Pool()
        workers = [Worker(preparation, pool, number) for number in range(incumbent.options.workers)]
        with timed(progress, "building", "init_time"):
            walker = workers[0].walker(formulation)
        with timed(progress, "compiling", "jit_time"):
            if incumbent.compile_time_left() < _COMPILE_SECONDS and not walker.kernel.cached():
                progress.log("no time to compile the whole search; `vcbls install` does that once")
                walker.kernel.compile_in_background()
                walker.make_lean()
                _compile_while_diving(walker, preparation)
            else:
                obtain(walker.kernel, incumbent)
        return [] if incumbent.over() else workers


class WalkWorker:
    """One worker's walks, as a contender for its time."""

    sufficient = False
    ample = 0.0  # episodes choose their own lengths

    def __init__(self, walks: Walks, number: int, merit: float) -> None:
        self.walks, self.number, self.merit = walks, number, merit

    def turn(self, seconds: float) -> tuple[float, bool]:
        incumbent = self.walks.incumbent
        before = incumbent.cost
        if not (workers := self.walks.workers()):
            return 0, False
        begin_searching(incumbent)
        opened, watch = (
            incumbent.cost != before and incumbent.options.workers == 1,
            Stopwatch(incumbent),
        )
        improved = workers[self.number].take_turn(seconds, watch)
        return watch.seconds, improved or opened


def _compile_while_diving(walker: Walker, preparation: Preparation) -> None:
    """Compiling may outlast the run, so meanwhile dives find what they can."""
    incumbent = preparation.incumbent
    if walker.kernel.cached():
        return

    def load() -> None:
        with suppress(Exception):  # the first call fails in the same way, where it is reported
            walker.kernel.load()

    compiling = threading.Thread(target=load, daemon=True)
    compiling.start()
    rng = random.Random(incumbent.options.seed)
    hopeless = incumbent.time_left() < _LEAN_SECONDS
    while compiling.is_alive() and not incumbent.over():
        began = time.monotonic()
        if incumbent.cost is None or hopeless:
            preparation.improve(rng)
        # On one core, the compiler needs most of the time.
        compiling.join(max(0.01, 4 * (time.monotonic() - began)))
