"""The walks on the whole graph as a member of the portfolio, and getting them ready."""

from __future__ import annotations

import threading
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from vcbls.search.portfolio.members import Member
from vcbls.search.portfolio.pool import Pool
from vcbls.search.portfolio.preparation import Preparation
from vcbls.search.timing import timed
from vcbls.search.tree.opening import Opening

if TYPE_CHECKING:
    from vcbls.search.portfolio.episodes import Worker
    from vcbls.search.portfolio.walker import Walker

_COMPILE_SECONDS = 24  # with less time left than this, compiling the whole kernel would use it up
_LEAN_SECONDS = 8  # and with less than this, so may compiling a lean one


class Walks:
    """What the workers share. Nothing is built until one of them asks."""

    def __init__(self, preparation: Preparation, opening: Opening) -> None:
        self.preparation, self.incumbent = preparation, preparation.incumbent
        self._workers: list[Worker] | None = None
        self.pool, self._opening = Pool(), opening
        self._built: tuple[list[Worker], Walker] | None = None
        self._lock = threading.Lock()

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
        workers = [
            Worker(preparation, self.pool, number) for number in range(incumbent.options.workers)
        ]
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
                _compile_while_searching(walker, self._opening)
            else:
                if not walker.kernel.cached():
                    self._opening.run(0.4, until_solved=True)
                obtain(walker.kernel, incumbent)
        return True


def _compile_while_searching(walker: Walker, opening: Opening) -> None:
    """Compiling may outlast the run, so meanwhile the host finds what it can."""
    incumbent = opening.incumbent
    if walker.kernel.cached():
        return

    def load() -> None:
        with suppress(Exception):  # the first call fails in the same way, where it is reported
            walker.kernel.load()

    compiling = threading.Thread(target=load, daemon=True)
    compiling.start()
    hopeless = incumbent.time_left() < _LEAN_SECONDS
    while compiling.is_alive() and not incumbent.over():
        began = time.monotonic()
        if incumbent.cost is None or hopeless:
            opening.run(0.1)
        # On one core, the compiler needs most of the time.
        compiling.join(max(0.01, 4 * (time.monotonic() - began)))
