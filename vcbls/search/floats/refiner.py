"""What is done in double precision: polishing solutions, descents from many starts, and dives."""

from __future__ import annotations

import itertools
import time
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from vcbls.floats.forms import Floats
from vcbls.floats.order import Order
from vcbls.floats.relaxation import Relaxation
from vcbls.model.model import Value
from vcbls.search.floats.answers import Answers
from vcbls.search.timing import Stopwatch, charge, seconds_left, timed

if TYPE_CHECKING:
    from vcbls.search.floats.descent import Descent

_POLISH_SHARE = 0.15  # of the time, while another search is under way
_GLANCE = 0.05  # seconds
_WAITING = 2  # assignments
_DESCENT_STEPS = 100  # what the host's work for one counts as


class Refiner:
    def __init__(self, answers: Answers) -> None:
        self._answers, self._whole, self._order = answers, answers.whole, answers.order
        self._rng = np.random.default_rng(self._whole.options.seed)
        self._discrete = [var for var in self._order.system.variables if var.kind != "float"]
        self._settled: set[tuple[Value, ...]] = set()  # values of those, whose floats are optimal
        self._waiting: list[list[Any]] = []  # to be polished, the most promising last
        self._latest: list[Any] | None = None  # that was to be
        # A descent keeps to one side of each disequality.
        self._sided = any(row.relation == "ne" and not row.guard for row in self._order.rows)
        self._began, self._polishing = time.monotonic(), 0.0

    @cached_property
    def relaxation(self) -> Relaxation:
        return Relaxation(self._order)

    def polish(self, values: list[Any], promising: bool = True) -> None:
        """Has the free floats of an assignment descend, now or when there is time for it."""
        self._latest = values
        self._waiting.insert(len(self._waiting) if promising else 0, values)
        del self._waiting[:-_WAITING]
        elapsed = time.monotonic() - self._began
        if self._whole.options.iterations is None and self._polishing <= _POLISH_SHARE * elapsed:
            self._polish_next(max(elapsed / 40, 0.15))

    def finish_polishing(self, seconds: float) -> None:
        """Each that waits gets so long."""
        while self._waiting:
            self._polish_next(seconds)

    def explore(self, seconds: float) -> bool:
        """Descends from many starts, with the best solution's integers. True if that is settled."""
        whole, watch = self._whole, Stopwatch(self._whole)
        values = self._answers.best or self._guess()
        if self._integers(values) in self._settled:
            return True
        descent = self._descent(values)
        several = not whole.optimising and whole.options.solutions != 1
        # With linear rows alone, every local optimum is a global one.
        convex = descent.linear and not self._sided and not several
        # The sides of a guess may contradict each other, and a round soon finds some that do not.
        if self._sided and self._answers.best is None:
            seconds = min(seconds, _GLANCE)
        for attempt in itertools.count():
            steps = whole.progress.iterations
            points = descent.scattered() if several else self._starts(descent, attempt, convex)
            with timed(whole.progress, "searching", "solve_time"):
                solved = [*map(self._answers.take, descent.run(points, 2 * seconds, convex))]
            whole.count(restarts=1)
            watch.add((whole.progress.iterations - steps) * descent.step_seconds)
            charge(whole, watch, _DESCENT_STEPS)
            # Nothing comes of a descent that ends no better than the best.
            if convex and descent.converged and self._answers.best and (any(solved) or not solved):
                self._settled.add(self._integers(values))
                return True
            if whole.over() or watch.seconds > seconds or not descent.order.free:
                break
            descent.effort *= 1 if descent.converged else 2
            descent.converged = False
        return False

    def dive(self, seconds: float) -> None:
        whole, answers, relaxation = self._whole, self._answers, self.relaxation
        if whole.over() or not relaxation.loose:
            return
        values = answers.best or self._latest or self._guess()
        descent = self._descent(values, relaxation.around(values))
        from vcbls.search.floats.diving import Diver

        whole.progress.log(f"floats: diving, with {len(relaxation.loose)} integers relaxed")
        diver = Diver(descent, relaxation.followers, whole, self._rng)
        seconds = min(seconds, 0.8 * seconds_left(whole))
        for found in diver.run(values, answers.best is not None, seconds):
            if self._order.complete(found):
                answers.take(found)
            if self._order.free:
                self.polish(found)
        del self._waiting[:-1]
        self.finish_polishing(seconds / 10)

    def _starts(self, descent: Descent, attempt: int, convex: bool) -> Floats:
        best = self._answers.best
        if best is None and not attempt and self._whole.warm_start:
            return descent.around(descent.point_of(self._guess()), keep=True)
        if best is None or not descent.order.free or attempt % 3 == 2:
            return descent.scattered()
        return descent.around(descent.point_of(best), keep=convex or not attempt)

    def _guess(self) -> list[Any]:
        """A complete assignment."""
        system, start = self._order.system, self._whole.warm_start
        values: list[Any] = [
            start.get(var, var.domain if var.kind == "set" else var.domain.nearest(0))
            for var in system.variables
        ]
        for var, (lo, hi) in system.bounds.items():
            values[var.index] = start.get(var, min(max(self._rng.standard_normal(), lo), hi))
        self._order.complete(values)
        return values

    def _integers(self, values: list[Any]) -> tuple[Value, ...]:
        return tuple(values[var.index] for var in self._discrete)

    def _descent(self, values: list[Any], order: Order | None = None) -> Descent:
        """Of the free floats, unless another `order` is given."""
        progress = self._whole.progress
        if order is None:
            system, varying = self._order.system, self._order.varying
            known = {var: values[var.index] for var in system.variables if var not in varying}
            order = Order(system.given(known, values))
        with timed(progress, "compiling", "jit_time"):
            from vcbls.search.floats.descent import Descent  # the first to need JAX
        progress.stage = "searching"
        return Descent(order, values, self._whole, self._rng)

    def _polish_next(self, seconds: float) -> None:
        values, progress = self._waiting.pop(), self._whole.progress
        if self._whole.over() or self._integers(values) in self._settled:
            return
        began = time.monotonic() - progress.jit_time
        descent = self._descent(values)
        start = descent.around(descent.point_of(values), keep=True)
        for found in descent.run(start, seconds, hasty=True):
            self._answers.take(found)
        if descent.linear and descent.converged and not self._sided:
            self._settled.add(self._integers(values))
        self._polishing += time.monotonic() - progress.jit_time - began
