"""The default search: workers that run episodes of many members, and share what they find."""

from __future__ import annotations

import random
import time

from vcbls.classify import Policy
from vcbls.presolve import Simplified
from vcbls.search.incumbent import Incumbent
from vcbls.search.members import Member
from vcbls.search.pool import Pool
from vcbls.search.preparation import Preparation
from vcbls.search.run import timed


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
        from vcbls.search.episodes import Worker  # the first to need JAX
    pool = Pool()
    workers = [Worker(preparation, pool, number) for number in range(options.workers)]
    with timed(progress, "building", "init_time"):
        walker = workers[0].walker(formulation)
    with timed(progress, "compiling", "jit_time"):
        walker.compile()
    progress.stage = "searching"
    incumbent.searching_since = time.monotonic()
    incumbent.together([worker.run for worker in workers])
