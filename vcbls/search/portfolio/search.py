"""The default search: workers that run episodes of many members, and share what they find."""

from __future__ import annotations

import random
import threading
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from vcbls.classify import Policy
from vcbls.presolve import Simplified
from vcbls.search.incumbent import Incumbent
from vcbls.search.portfolio.members import Member
from vcbls.search.portfolio.pool import Pool
from vcbls.search.portfolio.preparation import Preparation
from vcbls.search.timing import timed

if TYPE_CHECKING:
    from vcbls.search.portfolio.walker import Walker

_COMPILE_SECONDS = 24  # with less time left than this, compiling the whole kernel would use it up
_LEAN_SECONDS = 8  # and with less than this, so may compiling a lean one


def search(simplified: Simplified, policy: Policy, incumbent: Incumbent) -> None:
    options, progress = incumbent.options, incumbent.progress
    preparation = Preparation(simplified, policy, incumbent)
    with timed(progress, "building", "init_time"):
        if not incumbent.warm_start:
            preparation.open(random.Random(options.seed))
        if incumbent.over():
            return
        _, formulation = preparation.formulation(Member())
    if not formulation.graph.inputs:
        incumbent.settle(formulation)
    if incumbent.over():
        return
    with timed(progress, "compiling", "jit_time"):
        # The first to need JAX.
        from vcbls.search.compiling import obtain
        from vcbls.search.portfolio.episodes import Worker
    pool = Pool()
    workers = [Worker(preparation, pool, number) for number in range(options.workers)]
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
    if incumbent.over():
        return
    progress.stage = "searching"
    incumbent.searching_since = time.monotonic()
    incumbent.together([worker.run for worker in workers])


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
