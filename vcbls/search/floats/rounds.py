"""The search of a model with floats.

In each *round* the usual searches run on an integer surrogate. The floats of each solution are
computed again in double precision, and the free ones descend from where their grid left them.
"""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from vcbls.floats.functions import EVERYTHING
from vcbls.floats.order import Order
from vcbls.floats.surrogate import Precision, Surrogate
from vcbls.floats.system import System
from vcbls.model.model import Value, Var
from vcbls.search.incumbent import Incumbent
from vcbls.search.timing import STEP_SECONDS, Stopwatch, seconds_left, timed
from vcbls.search.turn import Turn

if TYPE_CHECKING:
    from vcbls.search.floats.descent import Descent

_COMPUTED = (Precision(28), Precision(48, leeway=1), Precision(48, leeway=-1))
_FREE = (Precision(28, 4), Precision(28, 2, 1), Precision(36, 5, 1), Precision(28, 3))
_FIRST_ROUND, _GROWTH = 1.5, 1.4  # seconds
_MISLED = 8  # solutions in a row that double precision refuses, and end a round
_COARSE = 1e-4  # of the objective: with a larger error, a round is cut short for a finer one
_POLISH_SHARE = 0.3  # of a round's time


class FloatSearch:
    def __init__(self, whole: Incumbent, solve: Callable[[Incumbent], None]) -> None:
        """`solve` searches a model of integers."""
        self.whole, self._solve = whole, solve
        with timed(whole.progress, "building", "init_time"):
            self.order = Order(System.of(whole.model))
        self._rng = np.random.default_rng(whole.options.seed)
        self.best: list[Any] | None = None  # with the variables that the system adds
        self._discrete = [var for var in self.order.system.variables if var.kind != "float"]
        self._polished: set[tuple[Value, ...]] = set()  # assignments of those
        self._waiting: list[list[Any]] = []  # to be polished, the most promising last
        self._polishing = 0.0  # seconds so far
        self._began = time.monotonic()

    def run(self) -> None:
        whole = self.whole
        whole.offer_start()
        if self.order.free:
            self._search_free()
        else:
            self._search_computed()
        whole.flush()

    def take(self, values: list[Any]) -> bool:
        """Offers a complete assignment to the system, and says whether it is a solution."""
        whole, own = self.whole, values[: len(self.whole.model.variables)]
        if not whole.accepts(own):
            return False
        cost, best = whole.cost_of(own), whole.cost
        # Free floats could go on gaining in the last digits.
        gain = 1e-12 * max(abs(cost), 1e-3) if self.order.free else 0
        if best is None or not whole.optimising or cost < best - gain:
            self.best = values
            whole.offer_values(own.copy, cost)
            whole.flush()
        return True

    def polish(self, values: list[Any], soon: bool) -> None:
        """Has the free floats of an assignment descend, now or when there is time for it."""
        self._waiting.insert(len(self._waiting) if soon else 0, values)
        del self._waiting[:-4]
        elapsed = time.monotonic() - self._began
        if self.whole.options.iterations is None and self._polishing <= _POLISH_SHARE * elapsed:
            self._polish_next(max(elapsed / 4, 0.5))

    def _search_computed(self) -> None:
        """Every float follows from the integers. Finer rounds go on while they gain."""
        whole, futile = self.whole, 0
        for number in itertools.count():
            before = whole.cost
            precision = _COMPUTED[(number - 1) % 2 + 1 if number else 0]
            done = self._round(number, precision, math.inf)
            if done.proves:
                whole.exhausted()
            futile = futile + 1 if done.finished and whole.cost == before else 0
            settled = futile >= 2 or (futile and precision.leeway > 0 and not done.refused)
            if settled:
                whole.give_up()
            if whole.over():
                return

    def _search_free(self) -> None:
        whole, seconds = self.whole, _FIRST_ROUND
        continuous = all(var.kind != "set" and var.domain.size == 1 for var in self._discrete)
        if continuous:
            self._explore(self._guess(), 2 * seconds, alone=True)
        for number in itertools.count():
            if whole.over():
                return
            length = min(seconds, 0.7 * seconds_left(whole)) / (4 if continuous else 1)
            watch, before = Stopwatch(whole), self.best
            self._round(number, _FREE[number % len(_FREE)], length)
            if self.best is before:
                self._rescue()
            while self._waiting and not whole.over():
                self._polish_next(seconds / 2)
            if continuous:
                self._explore(self.best or self._guess(), 2 * seconds, alone=True)
            elif self.best is not None:
                self._explore(self.best, max(min(watch.seconds, seconds) / 3, 0.05), alone=False)
            seconds *= _GROWTH

    def _round(self, number: int, precision: Precision, seconds: float) -> _Round:
        whole, model, objective = self.whole, self.whole.model, EVERYTHING
        if whole.optimising and whole.cost is not None:
            reach = whole.cost + 1e-3 * abs(whole.cost)
            objective = (-math.inf, reach) if model.sense == "minimize" else (-reach, math.inf)
        with timed(whole.progress, "building", "init_time"):
            surrogate = Surrogate(model, self.order, precision, objective)
        whole.progress.log(f"floats: {'exact' if surrogate.exact else precision}")
        known = whole.warm_start
        if self.best is not None and whole.optimising:
            known = dict(zip(self.order.system.variables, self.best, strict=True))
        turn = _Round(self, surrogate, number, seconds, surrogate.start(known))
        self._surrogate = surrogate
        whole.progress.near_misses.clear()
        self._solve(turn)
        turn.flush()
        return turn

    def _rescue(self) -> None:
        """The grid may be all that keeps the least violated state from being a solution."""
        for near_miss in list(self.whole.progress.near_misses.values()):
            values = self._surrogate.values(near_miss())
            self.order.complete(values)
            self._waiting.append(values)

    def _guess(self) -> list[Any]:
        """A complete assignment, of a model whose integers are fixed."""
        system, start = self.order.system, self.whole.warm_start
        values: list[Any] = [start.get(var, var.domain.lo) for var in system.variables]
        for var, (lo, hi) in system.bounds.items():
            values[var.index] = start.get(var, min(max(self._rng.standard_normal(), lo), hi))
        self.order.complete(values)
        return values

    def _descent(self, values: list[Any]) -> Descent:
        with timed(self.whole.progress, "compiling", "jit_time"):
            from vcbls.search.floats.descent import Descent  # the first to need JAX
        self.whole.progress.stage = "searching"
        return Descent(self.order, values, self.whole, self._rng)

    def _polish_next(self, seconds: float) -> None:
        values = self._waiting.pop()
        integers = tuple(values[var.index] for var in self._discrete)
        if integers in self._polished:
            return
        began, compiling = time.monotonic(), self.whole.progress.jit_time
        descent = self._descent(values)
        start = descent.around(descent.point_of(values), keep=True)
        self._take_all(descent.run(start, seconds, lambda: descent.converged))
        if descent.linear and descent.converged:
            self._polished.add(integers)
        self._polishing += time.monotonic() - began - (self.whole.progress.jit_time - compiling)

    def _explore(self, values: list[Any], seconds: float, alone: bool) -> None:
        """Descends from many starts. If the floats are `alone`, there is nothing else to decide."""
        whole, watch = self.whole, Stopwatch(self.whole)
        if tuple(values[var.index] for var in self._discrete) in self._polished and not alone:
            return
        descent, steps = self._descent(values), whole.progress.iterations
        several = not whole.optimising and whole.options.solutions != 1
        # With linear rows alone, every local optimum is a global one.
        convex = descent.linear and all(row.relation != "ne" for row in self.order.rows)
        for attempt in itertools.count():
            if self.best is None and not attempt and whole.warm_start:
                points = descent.around(descent.point_of(values), keep=True)
            elif self.best is None or several or not descent.order.free or attempt % 3 == 2:
                points = descent.scattered()
            else:
                points = descent.around(descent.point_of(self.best), keep=convex or not attempt)
            finished = partial(_finished, descent, convex and not several)
            with timed(whole.progress, "searching", "solve_time"):
                self._take_all(descent.run(points, 4 * seconds, finished))
            whole.count(restarts=1)
            if finished() and self.best is not None:
                if alone:
                    whole.progress.log("no direction gains, which is no proof")
                    whole.give_up()
                return
            descent.effort *= 1 if descent.converged else 2
            descent.converged = False
            watch.add(max(whole.progress.iterations - steps, 1) * STEP_SECONDS)
            steps = whole.progress.iterations
            if whole.over() or watch.seconds > seconds or not descent.order.free:
                return

    def _take_all(self, candidates: Iterable[list[Any]]) -> None:
        for values in candidates:
            self.take(values)


def _finished(descent: Descent, convex: bool) -> bool:
    return convex and descent.converged


class _Round(Turn):
    def __init__(
        self,
        search: FloatSearch,
        surrogate: Surrogate,
        number: int,
        seconds: float,
        start: dict[Var, Value],
    ) -> None:
        whole, steps = search.whole, None
        if whole.options.iterations is not None and seconds < math.inf:
            seconds, steps = math.inf, max(int(seconds / STEP_SECONDS), 200)
        # Of a satisfaction problem, one solution may not be one of the model.
        wanted = 1 if whole.options.solutions == 1 and not search.order.free else None
        super().__init__(
            whole, surrogate.model, number, seconds, steps, start=start, solutions=wanted
        )
        self._search, self._surrogate, self._first = search, surrogate, number == 0
        self._watch = Stopwatch(whole)
        self.refused = 0  # solutions since the last that double precision agreed with
        self._ever_refused = False

    @property
    def proves(self) -> bool:
        ended = self.status in ("optimal", "all", "unsatisfiable")
        return ended and self._surrogate.exact and not self._ever_refused

    def over(self) -> bool:
        return self.refused >= _MISLED or self._too_coarse() or super().over()

    def accepts(self, values: list[Value]) -> bool:
        if not super().accepts(values):
            return False
        search, floats = self._search, self._surrogate.values(values)
        valid = search.order.complete(floats) and search.take(floats)
        if search.order.free:
            if not search.whole.over() and (search.whole.optimising or not valid):
                search.polish(floats, soon=True)
            return True
        self.refused = 0 if valid else self.refused + 1
        self._ever_refused |= not valid
        return valid

    def share(self, values: Callable[[], list[Value]], cost: float) -> None:
        """Integers that are a little worse on the grid may be better with their best floats."""
        if self._search.order.free and self.cost is not None and cost > self.cost:
            floats = self._surrogate.values(values())
            self._search.order.complete(floats)
            with self._lock:
                self._search.polish(floats, soon=False)

    def report_solution(self, values: list[Value], objective: float | None) -> None:
        """`accepts` has done that."""

    def report_bound(self, bound: float) -> None:
        if self._surrogate.exact:
            self._run.report_bound(self._surrogate.objective_of(int(bound)))

    def _too_coarse(self) -> bool:
        """Whether the first round should make way for a finer one."""
        if not self._first or self._surrogate.exact or self._search.order.free:
            return False
        whole, spent = self._run, self._watch.seconds
        if whole.cost is None:
            return spent > max(min(seconds_left(whole) / 2, 10), 2)
        return spent > 2 and self._surrogate.objective.error > _COARSE * abs(whole.cost)
