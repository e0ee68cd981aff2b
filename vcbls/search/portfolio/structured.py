"""A structure's search as a member of the portfolio."""

from __future__ import annotations

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from vcbls.model.model import Value, Var
from vcbls.presolve import Simplified
from vcbls.search.formulation import by_variable, too_poor
from vcbls.search.incumbent import Incumbent
from vcbls.search.timing import Stopwatch, begin_searching, timed
from vcbls.structures.recognition import recognise
from vcbls.structures.structure import Structure

if TYPE_CHECKING:
    from vcbls.search.structured.searcher import Found, Searcher

_SLICE = 0.015  # seconds in one call of a kernel
_COMPILE_SECONDS = 4  # with less time left, another process compiles, for this run or the next
_TINY = 12  # decisions
_AFRESH = 0.5  # share of the ample episodes that do not start from the best solution


class Structured:
    """What the workers on one structure share."""

    def __init__(self, structure: Structure, simplified: Simplified, incumbent: Incumbent) -> None:
        self.structure, self.simplified, self.incumbent = structure, simplified, incumbent
        self._searcher: Searcher | None = None
        self._given_up = False
        self._lock = threading.Lock()

    @property
    def trusted(self) -> bool:
        """Whether it is likely to beat the walks: it is not tiny, and is most of the model."""
        left = self.structure.remainder.size / (len(self.simplified.model.constraints) + 1)
        return self.structure.decisions >= _TINY and left < 0.5

    @property
    def sufficient(self) -> bool:
        """Whether it is trusted, and leaves nothing of the model."""
        return self.trusted and not self.structure.remainder

    def open(self) -> None:
        with self._dispensable():
            values, goal = self.structure.first_values(), self.simplified.model.objective
            if values is not None and (
                not isinstance(goal, Var) or values[goal.index] in goal.domain
            ):
                restored = self.simplified.restore(values)
                self.incumbent.offer_values(lambda: restored, self.incumbent.cost_of(restored))

    def searcher(self) -> Searcher | None:
        """A walker of the caller's own, or None if there is none, or the run is over."""
        incumbent = self.incumbent
        with self._lock:
            if self._searcher is None and not self._given_up:
                with timed(incumbent.progress, "compiling", "jit_time"), self._dispensable():
                    self._searcher = self._compiled()
            return self._searcher.fork() if self._searcher and not incumbent.over() else None

    def _compiled(self) -> Searcher:
        from vcbls.search.compiling import obtain  # the first to need JAX
        from vcbls.search.structured.searchers import searcher_for

        searcher = searcher_for(self.structure)
        for kernel in searcher.kernels:
            if self.incumbent.compile_time_left() < _COMPILE_SECONDS:
                obtain(kernel, self.incumbent)
            elif not self.incumbent.over():
                kernel.load()
        return searcher

    @contextmanager
    def _dispensable(self) -> Iterator[None]:
        """The walks can solve any model, so a structure that cannot be built must not end a run."""
        try:
            yield
        except Exception as error:
            self._given_up = True
            self.incumbent.progress.log(f"doing without {self.structure.kind.lower()}: {error!r}")


def structures_of(simplified: Simplified, incumbent: Incumbent) -> list[Structured]:
    try:
        found = recognise(simplified.model, incumbent.over).structures
    except Exception as error:  # as in `Structured._dispensable`
        incumbent.progress.log(f"doing without structures: {error!r}")
        return []
    return [Structured(structure, simplified, incumbent) for structure in found]


class StructureWorker:
    """Runs *episodes*: from one start, while the search cools."""

    hopeful = False

    def __init__(self, shared: Structured, number: int) -> None:
        self.shared, self.incumbent = shared, shared.incumbent
        self.rng = random.Random(f"{self.incumbent.options.seed} {number} {shared.structure.kind}")
        self.merit = 1.0 if shared.trusted else 0.2
        self.sufficient = shared.sufficient
        self._searcher: Searcher | None = None
        self._step_seconds = 0.0
        self._episodes = 0

    @property
    def ample(self) -> float:
        if self._searcher is None:
            return float("inf")
        return self._searcher.ample_steps * self._step_seconds

    def turn(self, seconds: float) -> tuple[float, bool]:
        incumbent = self.incumbent
        if self._searcher is None:
            if (searcher := self.shared.searcher()) is None:
                return 0, False
            self._searcher, self._step_seconds = searcher, searcher.step_seconds
        begin_searching(incumbent)
        if not self._episodes:
            seconds = min(seconds, 3 * self.ample)
        spent, improved = 0.0, False
        while not incumbent.over() and (not spent or spent < 0.9 * seconds):
            length = seconds - spent
            if incumbent.options.iterations is None:
                length = min(length, incumbent.time_left())
            more, better = self._episode(
                self._searcher, length / max(round(length / self.ample), 1)
            )
            spent, improved = spent + more, improved or better
        return spent, improved

    def _episode(self, searcher: Searcher, seconds: float) -> tuple[float, bool]:
        incumbent, watch = self.incumbent, Stopwatch(self.incumbent)
        near, before = self._start(seconds), incumbent.best()
        searcher.restart(self.shared.simplified.project(near), self.rng.getrandbits(31))
        incumbent.count(restarts=self._episodes > 0)
        self._episodes += 1
        steps, improved = 1, False
        while True:
            began = watch.seconds
            incumbent.count(steps, searcher.run(steps, min(began / max(seconds, 1e-9), 1)))
            watch.add(steps * searcher.step_seconds)
            if steps > 1:
                self._step_seconds += ((watch.seconds - began) / steps - self._step_seconds) / 2
            found = searcher.found()
            improved |= not found.violation and self._offer(found)
            if incumbent.cost is None:
                kind = self.shared.structure.kind
                incumbent.note_near_miss(kind, found.violation, partial(self._restore, found))
            incumbent.flush_if_due()
            solved = not found.violation and not incumbent.optimising
            if solved or watch.seconds >= seconds or incumbent.over():
                break
            length = min(_SLICE, seconds / 20) / self._step_seconds
            steps = max(min(int(length), 8 * steps, incumbent.steps_left()), 1)
        incumbent.flush()
        # Neither a solution that the checker refuses is a gain, nor one that was known.
        kept = incumbent.cost is not None and incumbent.cost <= found.cost
        improved = improved and kept and incumbent.best() is not before
        outcome = f"violation {found.violation:g}" if found.violation else f"cost {found.cost}"
        origin = "from the best" if near else "fresh"
        kind = self.shared.structure.kind.lower()
        incumbent.progress.log(
            f"{outcome}{'*' * improved}, {origin}, in {watch.seconds:.2f} s: {kind}"
        )
        return watch.seconds, improved

    def _start(self, seconds: float) -> dict[Var, Value]:
        incumbent = self.incumbent
        if not self._episodes and incumbent.warm_start:
            return incumbent.warm_start
        afresh = not self._episodes or (seconds > self.ample / 4 and self.rng.random() < _AFRESH)
        if afresh or not incumbent.optimising or (best := incumbent.best()) is None:
            return {}
        return by_variable(incumbent.model, best)

    def _offer(self, found: Found) -> bool:
        if too_poor(self.shared.simplified.model, found.cost):
            return False
        return self.incumbent.offer_values(partial(self._restore, found), found.cost)

    def _restore(self, found: Found) -> list[Value]:
        return self.shared.simplified.restore(found.values())
