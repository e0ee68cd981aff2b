"""Goals in order: turns that each optimise one goal, and keep those before it from getting worse.

No goal is weighed against another, so nothing can overflow, and each search sees an ordinary model
with the structure that it would have had without the later goals.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace

from vcbls.model.model import Constraint, Goal, Model, Value, Var
from vcbls.model.reals import close
from vcbls.model.terms import domain_of
from vcbls.search.formulation import by_variable
from vcbls.search.incumbent import Incumbent
from vcbls.search.turn import Turn

_FIRST_ROUND, _GROWTH = 6.0, 3  # seconds for all goals, in a run without a time limit
_SHORTEST_TURN = 0.5  # seconds
_FEWEST_STEPS = 200


class Hierarchy:
    """The lexicographically best solution, and what is known of each goal."""

    def __init__(self, whole: Incumbent) -> None:
        """Of `whole`, only the model, the limits and the progress are used."""
        self.whole, self.goals = whole, whole.model.goals
        self.best: list[Value] | None = None
        self.costs: tuple[float, ...] = ()
        # By level: the costs up to it when its search ended, and whether that was with a proof.
        self._ended: dict[int, tuple[tuple[float, ...], bool]] = {}
        self._turns = 0

    def pursue(self, solve: Callable[[Incumbent], None]) -> None:
        """Gives the goals turns until a limit, or until the search for each has ended."""
        whole, levels, length = self.whole, range(len(self.goals)), _FIRST_ROUND
        while any(map(self._open, levels)):
            round_ends = time.monotonic() + length
            for level in levels:
                again = True
                while again and self._open(level):
                    # The first turn runs in any case: simplifying may decide the model.
                    if self._turns and whole.over():
                        return
                    turn = self._turn(level, round_ends)
                    solve(turn)
                    if self.best is None:
                        whole.progress.status = turn.status
                        return
                    again = turn.outdated
                    if turn.finished and not again:
                        self._ended[level] = self.costs[: level + 1], turn.status == "optimal"
            length *= _GROWTH
        # A better solution would first differ at some goal, whose proof rules that out.
        if all(self._unbeatable(level) or self._ended[level][1] for level in levels):
            whole.progress.status = "optimal"

    def offer(self, values: list[Value]) -> None:
        """Takes a checked solution, and reports it if it is the best so far."""
        achieved = self.whole.model.goal_values(values)
        costs = tuple(goal.sign * value for goal, value in zip(self.goals, achieved, strict=True))
        if self.best is not None:
            # A float that a later goal has moved within the tolerance has not changed.
            pairs = zip(self.goals, costs, self.costs, strict=True)
            costs = tuple(b if _is_float(goal) and close(a, b) else a for goal, a, b in pairs)
        if self.best is None or costs < self.costs:
            self.best, self.costs = values, costs
            self.whole.report_solution(values, achieved[0])

    def _open(self, level: int) -> bool:
        if self.best is None:
            return True
        ended = level in self._ended and self._ended[level][0] == self.costs[: level + 1]
        return not ended and not self._unbeatable(level)

    def _unbeatable(self, level: int) -> bool:
        goal = self.goals[level]
        if _is_float(goal):
            return False
        domain = domain_of(goal.term)
        return self.costs[level] == min(goal.sign * domain.lo, goal.sign * domain.hi)

    def _turn(self, level: int, round_ends: float) -> _Turn:
        whole, goal = self.whole, self.goals[level]
        held = map(_at_most, self.goals[:level], self.costs)
        constraints = [*whole.model.constraints, *held]
        model = replace(
            whole.model, constraints=constraints, sense=goal.sense, objective=goal.term, goals=()
        )
        # Of three goals, the first gets a half, the second a third and the last a sixth.
        share = 2 / (len(self.goals) - level + 1)
        seconds, steps = math.inf, None
        if whole.options.iterations is not None:
            steps = max(int(share * whole.steps_left()), _FEWEST_STEPS)
        if whole.options.deadline is not None:
            seconds = share * whole.time_left()
        elif steps is None:
            seconds = share * (round_ends - time.monotonic())
        whole.progress.log(f"goal {level + 1} of {len(self.goals)}: {goal.sense}")
        self._turns += 1
        return _Turn(self, model, level, self._turns - 1, max(seconds, _SHORTEST_TURN), steps)


class _Turn(Turn):
    """The search for one goal."""

    def __init__(
        self,
        hierarchy: Hierarchy,
        model: Model,
        level: int,
        number: int,
        seconds: float,
        steps: int | None,
    ) -> None:
        whole, best = hierarchy.whole, hierarchy.best
        start = whole.options.start if best is None else by_variable(model, best)
        super().__init__(whole, model, number, seconds, steps, start=start)
        self._hierarchy, self._level, self._held = hierarchy, level, hierarchy.costs[:level]

    @property
    def limited(self) -> bool:
        return self._hierarchy.best is not None

    @property
    def outdated(self) -> bool:
        """Whether an earlier goal has improved, so that this model allows too much."""
        return self._hierarchy.costs[: self._level] != self._held

    def over(self) -> bool:
        return self.outdated or super().over()

    def report_solution(self, values: list[Value], objective: float | None) -> None:
        self._hierarchy.offer(values)

    def report_bound(self, bound: float) -> None:
        known, sign = self.progress.objective_bound, self._hierarchy.goals[0].sign
        if self._level == 0 and (known is None or sign * bound > sign * known):
            super().report_bound(bound)


def _is_float(goal: Goal) -> bool:
    return isinstance(goal.term, Var) and goal.term.kind == "float"


def _at_most(goal: Goal, cost: float) -> Constraint:
    name = "float_le" if _is_float(goal) else "int_le"
    return Constraint(name, (goal.term, cost) if goal.sign > 0 else (-cost, goal.term))
