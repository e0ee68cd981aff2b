"""The best solution so far, shared by all workers, and the only way out for any solution.

A *cost* is the objective, negated if it is maximised, and 0 in a satisfaction problem.
"""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from vcbls.check import Checker
from vcbls.graph.graph import Ints
from vcbls.model.model import Constraint, Model, Value, Var
from vcbls.presolve import Simplified, Unsatisfiable
from vcbls.presolve.redundancy import Redundancy
from vcbls.search.formulation import Formulation, by_variable
from vcbls.search.protocol import Options, Progress, Status

Cost: TypeAlias = Any
"""An int wherever a search sees it. A float objective is searched through a surrogate."""

_DELIVERY_SHARE = 0.1  # of the time, at most, goes into decoding, checking and printing


class Incumbent:
    whole: Simplified
    """The model with all its constraints, whichever of the `stages` is being searched."""

    def __init__(self, model: Model, options: Options, progress: Progress) -> None:
        self.model, self.options, self.progress = model, options, progress
        self.optimising = model.sense != "satisfy"
        self.cost: Cost | None = None  # of the best solution offered, which may still be waiting
        self.status: Status = "unknown"
        # Solutions from the pools of other machines, for the walks to take.
        self.arrivals: deque[list[Value]] = deque(maxlen=4)
        self._best: list[Value] | None = None
        self._checked_cost: Cost | None = None
        self._waiting: Callable[[], list[Value]] | None = None
        self._bound: int | None = None
        self._seen: set[tuple[Value, ...]] = set()
        self._least_violations: dict[str, float] = {}
        self._checker = Checker(model)
        self._lock = threading.RLock()
        self._started = time.monotonic()
        self._delivered = self._delivery_time = 0.0
        self._finished = self._failed = False
        self.searching_since: float | None = None  # if set, `count` keeps the solve time too
        self._searched_before = progress.solve_time  # seconds, in an earlier stage
        self._redundancy: Redundancy | None = None  # set while the search leaves constraints out
        self._misled = False  # leaving them out gave a state that could not be completed
        self._near_miss: dict[Var, Value] = {}  # that state

    def stages(self, simplified: Simplified) -> Iterator[Simplified]:
        """The models to search, each until `over`.

        The first leaves out the redundant constraints, and its solutions are completed. If one
        cannot be at its cost, they are needed after all, and the whole model follows.
        """
        self.whole = simplified
        # A completion is one of perhaps many, so it will not do where several solutions are wanted.
        if self.optimising or self.options.solutions == 1:
            redundancy = Redundancy(simplified)
            if redundancy.left_out and redundancy.essential.model.variables:
                self._redundancy = redundancy
                yield redundancy.essential
                self.flush()
                misled, self._misled, self._redundancy = self._misled, False, None
                if not misled or self.over():
                    return
                self.progress.log("a redundant constraint was broken: from here on they all count")
                self.searching_since, self._searched_before = None, self.progress.solve_time
        yield simplified

    def searched_part(self, simplified: Simplified) -> Simplified:
        """What the present stage searches of another simplification of the model."""
        return Redundancy(simplified).essential if self._redundancy else simplified

    @property
    def target(self) -> int | None:
        """The greatest cost that would be an improvement, in a model of integers."""
        return self.cost - 1 if self.optimising and self.cost is not None else None

    @property
    def bound(self) -> int | None:
        """No solution costs less."""
        return self._bound

    @property
    def finished(self) -> bool:
        """Whether the search has nothing more to find, as opposed to no more time."""
        return self._finished

    @property
    def warm_start(self) -> dict[Var, Value]:
        return self._near_miss or self.options.start or self.model.warm_start

    def best(self) -> list[Value] | None:
        self.flush()
        return self._best

    def time_left(self) -> float:
        """Seconds of search, leaving time to deliver one more solution."""
        if self.options.deadline is None:
            return float("inf")
        return self.options.deadline - time.monotonic() - self._delivery_time

    def compile_time_left(self) -> float:
        """Seconds within which a compilation must end to be of use."""
        untimed = self.options.compile_untimed or self.options.iterations is not None
        return float("inf") if untimed else self.time_left()

    def steps_left(self) -> int:
        limit = self.options.iterations
        return 1 << 62 if limit is None else limit - self.progress.iterations

    def over(self) -> bool:
        ended = self._finished or self._failed or self._misled or self.progress.stop.is_set()
        return ended or self.time_left() <= 0 or self.steps_left() <= 0

    def count(self, iterations: int = 0, moves: int = 0, restarts: int = 0) -> None:
        with self._lock:
            self.progress.iterations += iterations
            self.progress.moves += moves
            self.progress.restarts += restarts
            if self.searching_since is not None:
                searched = time.monotonic() - self.searching_since
                self.progress.solve_time = self._searched_before + searched

    def together(self, workers: Sequence[Callable[[], None]]) -> None:
        """Runs each in a thread; kernels release the interpreter. A failure stops them all."""
        failures: list[BaseException] = []

        def guarded(worker: Callable[[], None]) -> None:
            try:
                worker()
            except BaseException as failure:
                failures.append(failure)
                self._failed = True

        threads = [threading.Thread(target=guarded, args=(w,), daemon=True) for w in workers[1:]]
        for thread in threads:
            thread.start()
        guarded(workers[0])
        for thread in threads:
            thread.join()
        if failures:
            raise failures[0]

    def offer(self, formulation: Formulation, inputs: Ints, cost: int) -> bool:
        """Takes a state with no violated row, and says whether it is the best so far."""
        return self.offer_values(partial(formulation.values, inputs), cost)

    def offer_values(self, values: Callable[[], list[Value]], cost: Cost) -> bool:
        with self._lock:
            if self._finished or (self.optimising and self.cost is not None and cost >= self.cost):
                return False
            self._waiting, self.cost = values, cost
            if not self.optimising or (self._bound is not None and cost <= self._bound):
                self.flush()
            self.flush_if_due()
            return True

    def offer_start(self) -> None:
        """Takes the caller's start, if it gives every variable a value and is a solution."""
        start = self.options.start or {}
        if start and len(start) == len(self.model.variables):
            values = [start[var] for var in self.model.variables]
            if self._checker.accepts(values):
                self.offer_values(values.copy, self.cost_of(values))

    def accepts(self, values: list[Value]) -> bool:
        """The checker's verdict."""
        return self._checker.accepts(values)

    def share(self, values: Callable[[], list[Value]], cost: int) -> None:
        """Takes the solution that an episode ended with. A run as a whole has no use for it."""

    def give_up(self) -> None:
        """Ends the search without a proof."""
        self._finished = True

    def flush_if_due(self) -> None:
        # With a limit on iterations the clock must not decide what is printed.
        rested = time.monotonic() - self._delivered > self._delivery_time / _DELIVERY_SHARE
        if rested or self.options.iterations is not None:
            self.flush()

    def flush(self) -> None:
        """Checks and delivers the solution that is waiting, if any."""
        with self._lock:
            if self._waiting is None:
                return
            began, waiting, self._waiting = time.monotonic(), self._waiting, None
            if (values := self._solution(waiting())) is not None:
                self._deliver(values)
            elif not self._misled:
                self.progress.log("the checker rejected a state with no violated row")
            self.cost = self._checked_cost
            self._delivered = time.monotonic()
            self._delivery_time = self._delivered - began

    def note_violation(self, formulation: Formulation, violations: Ints, inputs: Ints) -> None:
        """Takes the violations [rows] of a state [inputs] that is no solution."""
        total = sum(violations[violations != 0].tolist())
        values = partial(formulation.values, inputs)
        self.note_least_violated(total, values, partial(formulation.sources, violations))

    def note_least_violated(
        self,
        total: int,
        values: Callable[[], list[Value]],
        culprits: Callable[[], list[tuple[Constraint | Var, int]]],
    ) -> None:
        progress = self.progress
        with self._lock:
            self.note_near_miss("graph", total, values)
            if total and (progress.violation is None or total < progress.violation):
                progress.violation = total
                progress.most_violated = culprits
                progress.trace.append((time.monotonic() - self._started, total, None))

    def note_near_miss(
        self, search: str, violation: float, values: Callable[[], list[Value]]
    ) -> None:
        """Keeps the least violated state of each search, since their measures do not compare."""
        with self._lock:
            if 0 < violation < self._least_violations.get(search, float("inf")):
                self._least_violations[search] = violation
                self.progress.near_misses[search] = values

    def prove(self, bound: int | None) -> None:
        """Takes the proved fact that no solution costs less than `bound`."""
        with self._lock:
            if bound is None or not self.optimising:
                return
            self._bound = bound if self._bound is None else max(bound, self._bound)
            self.report_bound(self._objective(self._bound))
            if self.cost is not None and self.cost <= self._bound:
                self.flush()
                self._finish_if_optimal()

    def exhausted(self) -> None:
        """Takes the proved fact that every solution has been offered."""
        with self._lock:
            self.flush()
            found: Status = "optimal" if self.optimising else "all"
            self._conclude("unsatisfiable" if self._best is None else found)

    def rule_out(self, target: int | None) -> None:
        """Takes the end of a complete search, whose last target this was."""
        if target is None:
            self.exhausted()
        else:
            self.prove(target + 1)

    def settle(self, formulation: Formulation) -> None:
        """Ends the run on a formulation with no inputs, whose one state is the answer or none."""
        values = self._solution(formulation.values(np.zeros(0, np.int64)))
        if values is not None:
            self.offer_values(values.copy, self.cost_of(values))
        if self._misled:
            return
        # A formulation keeps some solution, and some optimal one, but not every solution.
        if formulation.lowered.exact and (self.optimising or self._best is None):
            self.exhausted()
        self._finished = True

    def cost_of(self, values: list[Value]) -> Cost:
        objective = self.model.objective
        value = values[objective.index] if isinstance(objective, Var) else objective
        assert isinstance(value, int | float)
        return self._objective(value) if self.optimising else 0

    def report_solution(self, values: list[Value], objective: Cost | None) -> None:
        """This and the next two tell the caller. A search that is part of a run overrides them."""
        progress = self.progress
        progress.status, progress.violation = "solution", 0
        progress.trace.append((time.monotonic() - self._started, 0, objective))
        progress.on_solution(values, objective)

    def report_status(self, status: Status) -> None:
        self.progress.status = status

    def report_bound(self, bound: Cost) -> None:
        self.progress.objective_bound = bound

    def _conclude(self, status: Status) -> None:
        self.status, self._finished = status, True
        self.report_status(status)

    def _solution(self, values: list[Value]) -> list[Value] | None:
        """The values, completed if the search left constraints out, or None if they are wrong."""
        if self.accepts(values):
            return values
        if self._redundancy is None:
            return None
        assignment, worse = by_variable(self.model, values), []
        with suppress(Unsatisfiable):
            for candidate in filter(self.accepts, self._redundancy.candidates(assignment)):
                if self.cost_of(candidate) <= self.cost_of(values):
                    return candidate
                worse.append(candidate)
        self._misled, self._near_miss = True, assignment
        return min(worse, key=self.cost_of, default=None)

    def _deliver(self, values: list[Value]) -> None:
        cost = self.cost_of(values)
        if not self.optimising:
            shown = self._shown(values)
            if shown in self._seen:
                return
            self._seen.add(shown)
            self._finished = len(self._seen) == self.options.solutions
        elif self._checked_cost is not None and cost >= self._checked_cost:
            return
        self._best, self._checked_cost, self.status = values, cost, "solution"
        self.report_solution(values, self._objective(cost) if self.optimising else None)
        self._finish_if_optimal()

    def _finish_if_optimal(self) -> None:
        cost = self._checked_cost
        if cost is not None and self._bound is not None and cost <= self._bound:
            self._conclude("optimal")

    def _shown(self, values: list[Value]) -> tuple[Value, ...]:
        terms = (term for output in self.model.outputs for term in output.terms)
        return tuple(values[term.index] for term in terms if isinstance(term, Var))

    def _objective(self, cost: Cost) -> Cost:
        return -cost if self.model.sense == "maximize" else cost
