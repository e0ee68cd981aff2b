"""A *round*: the usual searches on a surrogate, whose solutions are redone in double precision."""

from __future__ import annotations

import math
from collections.abc import Callable

from vcbls.floats.surrogate import Surrogate
from vcbls.model.model import Value
from vcbls.search.floats.answers import Answers
from vcbls.search.floats.refiner import Refiner
from vcbls.search.timing import STEP_SECONDS, seconds_left
from vcbls.search.turn import Turn

_MISLED = 8  # solutions in a row that double precision refuses, and that end a round
_COARSE = 3e-3  # of the objective: if the worst error is larger, the first round makes way
_FEWEST_STEPS = 200


class Round(Turn):
    def __init__(
        self, answers: Answers, refiner: Refiner, surrogate: Surrogate, number: int, seconds: float
    ) -> None:
        whole, steps = answers.whole, None
        if whole.options.iterations is not None and seconds < math.inf:
            seconds, steps = math.inf, max(int(seconds / STEP_SECONDS), _FEWEST_STEPS)
        self._free = bool(answers.order.free)
        # A solution on a grid may not lead to one of the model, so then one is not enough.
        wanted = 1 if whole.options.solutions == 1 and not self._free else None
        start = surrogate.start(answers.known)
        model = surrogate.model
        super().__init__(whole, model, number, seconds, steps, start=start, solutions=wanted)
        self._answers, self._refiner, self.surrogate = answers, refiner, surrogate
        self._first = number == 0
        self.refused = 0  # solutions since the last that double precision agreed with
        self._ever_refused = False

    @property
    def proves(self) -> bool:
        """Whether the model has no further, or no better, solution."""
        ended = self.status in ("optimal", "all", "unsatisfiable")
        return ended and self.surrogate.exact and not self._ever_refused

    def over(self) -> bool:
        return self.refused >= _MISLED or self._too_coarse() or super().over()

    def accepts(self, values: list[Value]) -> bool:
        if not super().accepts(values):
            return False
        answers, floats = self._answers, self.surrogate.values(values)
        valid = answers.order.complete(floats) and answers.take(floats)
        if self._free:
            if self._run.optimising or not valid:
                self._refiner.polish(floats)
            return True
        self.refused = 0 if valid else self.refused + 1
        self._ever_refused |= not valid
        return valid

    def share(self, values: Callable[[], list[Value]], cost: int) -> None:
        """Integers that are a little worse on the grid may be better with their best floats."""
        if self._free and self.cost is not None and cost > self.cost:
            self.hand_over(values(), promising=False)

    def hand_over(self, values: list[Value], promising: bool) -> None:
        """Has a state polished, which need not be a solution."""
        floats = self.surrogate.values(values)
        self._answers.order.complete(floats)
        with self._lock:
            self._refiner.polish(floats, promising)

    def report_solution(self, values: list[Value], objective: int | None) -> None:
        """`accepts` has done that."""

    def report_bound(self, bound: int) -> None:
        if self.surrogate.exact:
            self._run.report_bound(self.surrogate.objective_of(bound))

    def _too_coarse(self) -> bool:
        if not self._first or self.surrogate.exact or self._free:
            return False
        whole, spent = self._run, self.progress.solve_time - self._searched_before
        if whole.options.iterations is not None:
            spent = self.progress.iterations * STEP_SECONDS
        if whole.cost is None:
            return spent > max(min(seconds_left(whole) / 2, 10), 2)
        return spent > 2 and self.surrogate.objective.error > _COARSE * abs(whole.cost)
