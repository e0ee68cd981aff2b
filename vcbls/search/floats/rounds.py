"""The search of a model with floats.

In each *round* the usual searches run on an integer surrogate. The floats of each solution are
computed again in double precision, and the free ones descend from where their grid left them.
"""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from vcbls.floats.functions import EVERYTHING
from vcbls.floats.order import Order
from vcbls.floats.ranges import Ranges
from vcbls.floats.relaxation import Relaxation
from vcbls.floats.surrogate import Precision, Surrogate
from vcbls.floats.system import System
from vcbls.model.model import Value, Var
from vcbls.search.incumbent import Incumbent
from vcbls.search.timing import STEP_SECONDS, Stopwatch, charge, seconds_left, timed
from vcbls.search.turn import Turn

if TYPE_CHECKING:
    from vcbls.search.floats.descent import Descent

_COMPUTED = (Precision(28), Precision(48, leeway=1), Precision(48, leeway=-1))
# A coarse grid lets the integers move, since fewer floats then have to follow them.
_FREE = (
    *(Precision(digits=4), Precision(digits=1), Precision(digits=2, leeway=1)),
    *(Precision(digits=2), Precision(36, digits=5, leeway=1), Precision(digits=3)),
)
_FIRST_ROUND, _GROWTH = 1.5, 1.4  # seconds
_MISLED = 8  # solutions in a row that double precision refuses, and end a round
_COARSE = 1e-4  # of the objective: with a larger error, a round is cut short for a finer one
_ROUND_STEPS, _DESCENT_STEPS = 500, 100
_POLISH_SHARE = 0.15  # of a round's time


class FloatSearch:
    def __init__(self, whole: Incumbent, solve: Callable[[Incumbent], None]) -> None:
        """`solve` searches a model of integers."""
        self.whole, self._solve = whole, solve
        with timed(whole.progress, "building", "init_time"):
            self.order = Order(System.of(whole.model))
        self._rng = np.random.default_rng(whole.options.seed)
        self.best: list[Any] | None = None  # with the variables that the system adds
        self._nearest: list[Any] | None = None  # to a solution, while there is none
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
            if self.order.free and self._at_bound(cost):
                whole.give_up()
        return True

    def polish(self, values: list[Any], soon: bool) -> None:
        """Has the free floats of an assignment descend, now or when there is time for it."""
        self._waiting.insert(len(self._waiting) if soon else 0, values)
        del self._waiting[:-2]
        elapsed = time.monotonic() - self._began
        if self.whole.options.iterations is None and self._polishing <= _POLISH_SHARE * elapsed:
            self._polish_next(max(elapsed / 40, 0.15))

    def _at_bound(self, cost: float) -> bool:
        model = self.whole.model
        if not self.whole.optimising or not isinstance(goal := model.objective, Var):
            return self.whole.optimising
        lo, hi = Ranges(self.order.system.bounds)[goal]
        return cost <= (lo if model.sense == "minimize" else -hi)

    def _search_computed(self) -> None:
        """Every float follows from the integers. Finer rounds go on while they gain."""
        whole, futile, seconds = self.whole, 0, _FIRST_ROUND
        for number in itertools.count():
            before = whole.cost
            precision = _COMPUTED[(number - 1) % 2 + 1 if number else 0]
            surrogate = self._surrogate(precision)
            done = self._round(surrogate, number, seconds if surrogate.curved else math.inf)
            if done.proves:
                whole.exhausted()
            if surrogate.curved and not done.finished:
                self._dive(seconds / 4)
            futile = futile + 1 if done.finished and whole.cost == before else 0
            if futile >= 2 or (futile and precision.leeway > 0 and not done.refused):
                whole.give_up()
            if whole.over():
                return
            seconds *= _GROWTH

    def _search_free(self) -> None:
        """Rounds take turns with descents, and the one that gains gets more of the time."""
        whole, relaxation = self.whole, self._relaxation
        continuous = relaxation.total and not relaxation.loose
        lead = 4.0 if continuous else 1.0  # the descents' time, over that of a round
        for number in itertools.count():
            seconds, first = _FIRST_ROUND * _GROWTH ** (number / 2), self.best
            if continuous:
                self._explore(self.best or self._guess(), seconds * lead**0.5, alone=True)
            elif number:
                self._dive(seconds * lead**0.5)
                if self.best is not None:
                    self._explore(self.best, seconds * lead**0.5 / 4, alone=False)
            if whole.over():
                return
            second, precision = self.best, _FREE[number % len(_FREE)]
            # Leeway is for rows that no point of a grid satisfies. It makes costs too hopeful.
            surrogate = self._surrogate(precision._replace(leeway=0) if second else precision)
            self._round(surrogate, number, min(seconds / lead**0.5, 0.7 * seconds_left(whole)))
            if self.best is second:
                self._rescue(surrogate)
            while self._waiting and not whole.over():
                self._polish_next(seconds / 10)
            if number:
                wins = (second is not first or continuous) - (self.best is not second)
                lead = min(max(lead * 3.0**wins, 0.1), 10)

    def _surrogate(self, precision: Precision) -> Surrogate:
        whole, model, objective = self.whole, self.whole.model, EVERYTHING
        if whole.optimising and whole.cost is not None:
            reach = whole.cost + 1e-3 * abs(whole.cost)
            objective = (-math.inf, reach) if model.sense == "minimize" else (-reach, math.inf)
        with timed(whole.progress, "building", "init_time"):
            surrogate = Surrogate(model, self.order, precision, objective)
        whole.progress.log(f"floats: {'exact' if surrogate.exact else precision}")
        return surrogate

    def _round(self, surrogate: Surrogate, number: int, seconds: float) -> _Round:
        whole, known = self.whole, self.whole.warm_start
        if self.best is not None and whole.optimising:
            known = dict(zip(self.order.system.variables, self.best, strict=True))
        turn = _Round(self, surrogate, number, seconds, surrogate.start(known))
        whole.progress.near_misses.clear()
        self._solve(turn)
        turn.flush()
        charge(whole, Stopwatch(whole), _ROUND_STEPS)
        return turn

    def _rescue(self, surrogate: Surrogate) -> None:
        """The grid may be all that keeps the least violated state from being a solution."""
        for near_miss in list(self.whole.progress.near_misses.values()):
            values = self._nearest = surrogate.values(near_miss())
            self.order.complete(values)
            self._waiting.append(values)

    def _dive(self, seconds: float) -> None:
        whole = self.whole
        if whole.over() or not self._relaxation.loose:
            return
        values = self.best or self._nearest or self._guess()
        descent = self._descent(values, self._relaxation.around(values))
        from vcbls.search.floats.diving import Diver

        whole.progress.log(f"floats: diving, with {len(self._relaxation.loose)} integers relaxed")
        diver = Diver(descent, self._relaxation.followers, whole, self._rng)
        seconds = min(seconds, 0.8 * seconds_left(whole))
        for found in diver.run(values, self.best is not None, seconds):
            if self.order.complete(found):
                self.take(found)
            if self.order.free:
                self.polish(found, soon=True)
        if self._waiting:
            self._polish_next(seconds / 10)

    @cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self.order)

    def _guess(self) -> list[Any]:
        """A complete assignment."""
        system, start = self.order.system, self.whole.warm_start
        values: list[Any] = [
            start.get(var, var.domain if var.kind == "set" else var.domain.nearest(0))
            for var in system.variables
        ]
        for var, (lo, hi) in system.bounds.items():
            values[var.index] = start.get(var, min(max(self._rng.standard_normal(), lo), hi))
        self.order.complete(values)
        return values

    def _descent(self, values: list[Any], order: Order | None = None) -> Descent:
        """Of the free floats, unless another `order` is given."""
        if order is None:
            system, varying = self.order.system, self.order.varying
            known = {var: values[var.index] for var in system.variables if var not in varying}
            order = Order(system.given(known, values))
        with timed(self.whole.progress, "compiling", "jit_time"):
            from vcbls.search.floats.descent import Descent  # the first to need JAX
        self.whole.progress.stage = "searching"
        return Descent(order, values, self.whole, self._rng)

    def _polish_next(self, seconds: float) -> None:
        values = self._waiting.pop()
        integers = tuple(values[var.index] for var in self._discrete)
        if integers in self._polished:
            return
        began, compiling = time.monotonic(), self.whole.progress.jit_time
        descent = self._descent(values)
        start = descent.around(descent.point_of(values), keep=True)
        self._take_all(descent.run(start, seconds, hasty=True))
        self.whole.progress.log(
            f"floats: polished in {time.monotonic() - began:.2f} s, best {self.whole.cost}"
        )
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
        convex = (
            descent.linear and not several and all(row.relation != "ne" for row in self.order.rows)
        )
        for attempt in itertools.count():
            if self.best is None and not attempt and whole.warm_start:
                points = descent.around(descent.point_of(values), keep=True)
            elif self.best is None or several or not descent.order.free or attempt % 3 == 2:
                points = descent.scattered()
            else:
                points = descent.around(descent.point_of(self.best), keep=convex or not attempt)
            with timed(whole.progress, "searching", "solve_time"):
                self._take_all(descent.run(points, 2 * seconds, hasty=convex))
            whole.count(restarts=1)
            charge(whole, watch, _DESCENT_STEPS)
            if convex and descent.converged and self.best is not None:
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
            self.order.settle_guards(values)
            self.take(values)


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
