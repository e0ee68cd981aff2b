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
        self._built: tuple[list[Worker], Walker] | None = None
        self._lock = threading.Lock()

    def open(self) -> None:
        if not self._opened and not self.incumbent.warm_start:
            with timed(self.incumbent.progress, "building", "init_time"):
                self.preparation.open(random.Random(self.incumbent.options.seed))
        self._opened = True

    def workers(self, patient: bool = True) -> list[Worker]:
        """One for each core, or none if the run ended before they were ready.

        Unless it is `patient`, it also gives none while their kernel is still being compiled.
        """
        with self._lock:
            if self._workers is None and (built := self._built or self._build()):
                self._built = workers, walker = built
                if self._compile(walker, patient):
                    self._workers = workers
            return [] if self.incumbent.over() else self._workers or []

    def _build(self) -> tuple[list[Worker], Walker] | None:
        preparation, incumbent, progress = self.preparation, self.incumbent, self.incumbent.progress
        self.open()
        if incumbent.over():
            return None
        with timed(progress, "building", "init_time"):
            _, formulation = preparation.formulation(Member())
        if not formulation.graph.inputs:
            incumbent.settle(formulation)
        if incumbent.over():
            return None
        with timed(progress, "compiling", "jit_time"):
            from vcbls.search.portfolio.episodes import Worker  # the first to need JAX
        pool = Pool()
        workers = [Worker(preparation, pool, number) for number in range(incumbent.options.workers)]
        with timed(progress, "building", "init_time"):
            return workers, workers[0].walker(formulation)

    def _compile(self, walker: Walker, patient: bool) -> bool:
        from vcbls.search.compiling import AMPLE_SECONDS, obtain

        incumbent, progress = self.incumbent, self.incumbent.progress
        with timed(progress, "compiling", "jit_time"):
            left = incumbent.compile_time_left()
            if left < AMPLE_SECONDS and not patient and not walker.kernel.cached():
                walker.kernel.compile_in_background()
                return False
            if left < _COMPILE_SECONDS and not walker.kernel.cached():
                progress.log("no time to compile the whole search; `vcbls install` does that once")
                walker.kernel.compile_in_background()
                walker.make_lean()
                _compile_while_diving(walker, self.preparation)
            else:
                obtain(walker.kernel, incumbent)
        return True


class WalkWorker:
    """One worker's walks, as a contender for its time."""

    sufficient = False
    ample = 0.0  # episodes choose their own lengths

    def __init__(self, walks: Walks, number: int, merit: float) -> None:
        self.walks, self.number, self.merit = walks, number, merit

    def turn(self, seconds: float) -> tuple[float, bool]:
        incumbent = self.walks.incumbent
        before = incumbent.cost
        # Where a structure is doing well, its time is better spent on it than on compiling.
        needed = before is None or self.merit == 1 or incumbent.searching_since is None
        if not (workers := self.walks.workers(patient=needed)):
            return 0, False
        dived, watch = incumbent.cost != before, Stopwatch(incumbent)
        begin_searching(incumbent)
        improved = workers[self.number].take_turn(seconds, watch)
        # Beside a structure that is not trusted, the walks stay the best hope of a first solution.
        hopeful = incumbent.cost is None and self.merit == 1
        return watch.seconds, improved or hopeful or (dived and incumbent.options.workers == 1)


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
