"""The search of a structure on a GPU: episodes in which a crowd of walkers cools in step."""

from __future__ import annotations

import random
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import jax
import numpy as np

from vcbls.model.model import Value
from vcbls.presolve import Simplified
from vcbls.search.device import forced_walkers
from vcbls.search.formulation import by_variable, too_poor
from vcbls.search.incumbent import Incumbent
from vcbls.search.structured.searcher import Found, Searcher
from vcbls.search.structured.searchers import searcher_for
from vcbls.search.timing import begin_searching, timed
from vcbls.search.wide.crowd import Crowd
from vcbls.structures.recognition import recognise
from vcbls.structures.structure import Structure

# These are guesses. None has been tuned on a GPU.
_WALKERS, _STATE_BYTES = 128, 1 << 28  # the most walkers, and for the states of them all
_SLICE = 0.1  # seconds between two looks at the walkers
_SEEDED_STEPS = 64  # in a slice, where the clock must decide nothing
_FIRST_EPISODE = 10.0  # seconds, in a run with no limit. Each later one is twice as long
_TINY = 12  # decisions: the simple walker is done before a kernel could be compiled


def covering(simplified: Simplified) -> Structure | None:
    """The structure that is most of the model, if there is one."""
    found = [each for each in recognise(simplified.model).structures if each.decisions >= _TINY]
    best = min(found, key=lambda structure: structure.remainder.size, default=None)
    return best if best and 2 * best.remainder.size <= len(simplified.model.constraints) else None


def walkers_for(searcher: Searcher) -> int:
    size = sum(np.asarray(x).nbytes for x in jax.tree.leaves(getattr(searcher, "state", ())))
    return forced_walkers() or max(min(_WALKERS, _STATE_BYTES // (size + 1)), 1)


class StructureSearch:
    def __init__(self, structure: Structure, simplified: Simplified, incumbent: Incumbent) -> None:
        self.structure, self.simplified, self.incumbent = structure, simplified, incumbent
        self.rng = random.Random(incumbent.options.seed)
        self._clocked = incumbent.options.iterations is None
        self._episodes, self._compiled = 0, 0.0  # and the seconds spent on compiling
        if not incumbent.warm_start and (values := structure.first_values()) is not None:
            cost = incumbent.cost_of(simplified.restore(values))
            self._offer(Found(0, cost, values.copy))
        incumbent.flush()
        with timed(incumbent.progress, "compiling", "jit_time"):
            searcher = searcher_for(structure)
            self.crowd = Crowd(searcher, walkers_for(searcher), self._compiling)
        self._ample = searcher.ample_steps

    def run(self) -> None:
        """Until the run is over. If it leaves constraints and finds no solution, it ends sooner."""
        incumbent = self.incumbent
        while not incumbent.over():
            doubtful = incumbent.cost is None and bool(self.structure.remainder)
            if doubtful and self._episodes:
                incumbent.searching_since = None
                return
            self._episode(0.4 if doubtful else 1)

    @contextmanager
    def _compiling(self) -> Iterator[None]:
        incumbent, began = self.incumbent, time.monotonic()
        with timed(incumbent.progress, "compiling", "jit_time"):
            yield
        self._compiled += (seconds := time.monotonic() - began)
        if incumbent.searching_since is not None:
            incumbent.searching_since += seconds
        begin_searching(incumbent)

    def _episode(self, share: float) -> None:
        """It takes at most that share of what is left of the run."""
        incumbent, crowd = self.incumbent, self.crowd
        begin_searching(incumbent)
        self._restart()
        most = min(self._ample, share * incumbent.steps_left())
        made, spent, steps = 0, 0.0, 1 if self._clocked else _SEEDED_STEPS
        shortest = np.inf  # of the slices: even one step takes a whole call
        while not incumbent.over() and (cooled := max(made / most, self._used(spent, share))) < 1:
            steps, began = min(steps, incumbent.steps_left()), time.monotonic() - self._compiled
            moves = crowd.each(lambda _, walker, n=steps, c=cooled: walker.run(n, c))  # type: ignore[misc]
            seconds = time.monotonic() - self._compiled - began
            made, spent = made + steps, spent + seconds
            incumbent.count(steps, sum(moves))
            found = sorted((walker.found() for walker in crowd.walkers), key=lambda x: x[:2])
            for each in found[: 1 if incumbent.optimising else None]:
                self._offer(each)
            incumbent.flush_if_due()
            if not incumbent.optimising and not found[0].violation:
                break
            if self._clocked:
                shortest = min(shortest, seconds)
                wanted = max(_SLICE, min(4 * shortest, incumbent.time_left()))
                steps = max(min(int(steps * wanted / (seconds + 1e-6)), 8 * steps), 1)
        incumbent.flush()

    def _used(self, spent: float, share: float) -> float:
        """How much of an episode's time is gone."""
        left = self.incumbent.time_left()
        if not self._clocked:
            return 0
        limit = (
            share * (spent + left)
            if left < np.inf
            else _FIRST_EPISODE * 2 ** min(self._episodes - 1, 20)
        )
        return spent / max(limit, 1e-9)

    def _restart(self) -> None:
        """After the first episode, every other walker starts from the best solution."""
        incumbent = self.incumbent
        best = incumbent.best() if self._episodes and incumbent.optimising else None
        known = by_variable(incumbent.model, best) if best else {}
        near = self.simplified.project(known if self._episodes else incumbent.warm_start)
        seeds = [self.rng.getrandbits(31) for _ in self.crowd.walkers]
        afresh = bool(self._episodes)
        self.crowd.each(
            lambda k, walker: walker.restart({} if afresh and k % 2 else near, seeds[k])
        )
        incumbent.count(restarts=afresh)
        self._episodes += 1

    def _offer(self, found: Found) -> None:
        incumbent, model = self.incumbent, self.simplified.model
        values = partial(self._restore, found)
        if found.violation:
            incumbent.note_near_miss(self.structure.kind, found.violation, values)
        elif not too_poor(model, found.cost):
            incumbent.offer_values(values, found.cost)

    def _restore(self, found: Found) -> list[Value]:
        return self.simplified.restore(found.values())
