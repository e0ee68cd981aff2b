"""Tabu search on a model that is wholly an assignment, a colouring or a covering.

Their own tables are updated by a few dense passes, which is far faster than those of any graph.
"""

from __future__ import annotations

import random
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from vcbls.model.model import Value
from vcbls.presolve import Simplified
from vcbls.search.compiling import obtain
from vcbls.search.formulation import too_poor
from vcbls.search.incumbent import Incumbent
from vcbls.search.structured.searcher import Found, Searcher
from vcbls.search.structured.tables.searchers import searcher_for
from vcbls.search.timing import timed
from vcbls.structures.structure import Structure

_SLICE = 0.015  # seconds in one call of a kernel, by estimate


def search_whole(structure: Structure, simplified: Simplified, incumbent: Incumbent) -> None:
    """Workers take their calls in step and report in order, so a seed decides the whole run."""
    options, progress = incumbent.options, incumbent.progress
    rng = random.Random(options.seed)
    with timed(progress, "building", "init_time"):
        first = searcher_for(structure)
        workers = [first.fork() for _ in range(options.workers)]
        for worker in workers:
            worker.restart(simplified.project(incumbent.warm_start), rng.getrandbits(31))
        _offer(workers[0].found(), simplified, incumbent)
    with timed(progress, "compiling", "jit_time"):
        for kernel in first.kernels:
            obtain(kernel, incumbent)
    ages, steps = [0] * len(workers), max(int(_SLICE / first.step_seconds), 1)
    with ThreadPoolExecutor(len(workers)) as pool:
        each = map if len(workers) == 1 else pool.map
        while not incumbent.over():
            with timed(progress, "searching", "solve_time"):
                left = min(incumbent.steps_left(), steps * len(workers))
                shares = [(left + k) // len(workers) for k in range(len(workers))]
                incumbent.count(left, sum(each(_run, workers, shares)))
                for k, worker in enumerate(workers):
                    ages[k] += shares[k]
                    solved = _offer(worker.found(), simplified, incumbent)
                    if ages[k] > first.ample_steps or (solved and not incumbent.optimising):
                        worker.restart({}, rng.getrandbits(31))
                        incumbent.count(restarts=1)
                        ages[k] = 0
                incumbent.flush_if_due()


def _run(worker: Searcher, steps: int) -> int:
    return worker.run(steps, 1)


def _offer(found: Found, simplified: Simplified, incumbent: Incumbent) -> bool:
    """Says whether it is a solution."""
    if found.violation or too_poor(simplified.model, found.cost):
        return False
    incumbent.offer_values(partial(_restore, found, simplified), found.cost)
    return True


def _restore(found: Found, simplified: Simplified) -> list[Value]:
    return simplified.restore(found.values())
