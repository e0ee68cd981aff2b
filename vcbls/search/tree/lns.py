"""Large neighbourhood search: free a part of a solution, and search it for a better one."""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from math import prod
from typing import Generic, TypeVar

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.kernels.tree.records import Step, VariableRule
from vcbls.model.model import Value
from vcbls.search.timing import Stopwatch
from vcbls.search.tree.neighbourhoods import Neighbourhoods
from vcbls.search.tree.tree import Strategy, Tree
from vcbls.search.tree.workshop import Workshop

Arm = TypeVar("Arm", bound=Hashable)

_ANNOTATED = "relax_and_reconstruct"
_FAILURES = (15, 80, 500)  # that one neighbourhood may take
_STEP = 1.035
_PATIENCE = 400  # neighbourhoods without a gain, before it goes on from elsewhere
_PLAN_SECONDS = 2e-4  # the host's time for a neighbourhood


class Bandit(Generic[Arm]):
    """Draws arms by their recent gains for each second."""

    def __init__(self, arms: Sequence[Arm], rng: random.Random) -> None:
        self._arms, self._rng = list(arms), rng
        self._gains, self._seconds = [0.0] * len(arms), [0.0] * len(arms)
        self._last = 0

    def draw(self) -> Arm:
        # The prior is an even share of one gain, at the mean rate of all arms.
        prior = (sum(self._seconds) + 1e-4) / (sum(self._gains) + 1)
        rates = [
            self._rng.gammavariate(gains + 1, 1) / (seconds + prior)
            for gains, seconds in zip(self._gains, self._seconds, strict=True)
        ]
        self._last = rates.index(max(rates))
        return self._arms[self._last]

    def learn(self, gained: bool, seconds: float) -> None:
        if gained:
            self._gains = [0.98 * gains for gains in self._gains]
            self._seconds = [0.98 * each for each in self._seconds]
        self._gains[self._last] += gained
        self._seconds[self._last] += seconds


class NeighbourhoodSearch:
    def __init__(
        self,
        workshop: Workshop,
        tree: Tree,
        rng: random.Random,
        hint: Callable[[], list[Value] | None],
    ) -> None:
        """`hint` gives a state from the pool."""
        self.workshop, self.tree, self.rng, self._hint = workshop, tree, rng, hint
        self.incumbent, self._path = workshop.incumbent, tree.paths[2]
        self._generator = np.random.default_rng(rng.getrandbits(64))
        self._near = Neighbourhoods(
            self.incumbent.model, workshop.whole, tree.choices, self._generator
        )
        relaxations = [] if self.incumbent.options.free else workshop.whole.model.relaxations
        self._relaxations = [each for each in relaxations if each.variables]
        rules = (VariableRule.ACTIVITY, VariableRule.LAST_CONFLICT)
        strategies = [
            Strategy(agenda, rule, noise=0.2)
            for agenda in tree.agendas
            for rule in ((None,) if agenda == "annotated" else rules)
        ]
        self._rankings = Bandit(
            [*self._near.rankings, *[_ANNOTATED] * bool(self._relaxations)], rng
        )
        self._holds = Bandit(self._near.holds, rng)
        self._strategies = Bandit(strategies, rng)
        self._values = Bandit([(0.0, 0.0), (0.9, 0.0), (0.0, 1.0), (0.7, 0.3)], rng)
        self._failures = Bandit(_FAILURES, rng)
        self._first_share = min(0.25, 40 / (len(self._near.decisions) + 1))
        # The share to free is a product of one factor for all, and one for each arm.
        self._factors: dict[Hashable, float] = defaultdict(lambda: 1.0)
        self._solution: Ints | None = None  # [choices] the one that is being improved
        self._cost = 0
        self._best: tuple[int, Ints] | None = None
        self._seen_cost: int | None = None  # of the incumbent
        self._fruitless = 0
        self._watch = Stopwatch(self.incumbent)

    def turn(self, seconds: float, watch: Stopwatch) -> None:
        """There must be a solution."""
        incumbent, self._watch = self.incumbent, watch
        if not len(self._near.decisions):
            return
        if incumbent.cost != self._seen_cost and (best := incumbent.best()):
            self._adopt(best)
        while self._watch.seconds < seconds and self._solution is not None and not incumbent.over():
            if self._fruitless > _PATIENCE:
                self._move_on(self._solution)
            self._improve(self._solution)
        self._seen_cost = incumbent.cost

    def start_near(self, near: list[Value] | None, watch: Stopwatch) -> Ints:
        """A start for a walk [variables], in which some may be `UNKNOWN`.

        It has as much of `near` as propagation lets stand, and what a short search adds.
        """
        rng, tree, decisions = self.rng, self.tree, self._near.decisions
        plan, self._watch = None, watch
        if near is not None:
            kept = self._generator.permutation(decisions)[: int(0.8 * len(decisions))]
            plan = self._near.fixing(self.workshop.project(near), kept, Step.TRY)
        strategy = self._strategies.draw()._replace(wild=rng.choice((0, 0.1, 1)))
        solved = self._search(strategy, plan, None, 100, solutions=1)
        values = tree.values if solved else tree.fixed()
        return values[: len(self.workshop.whole.model.variables)]

    def _improve(self, solution: Ints) -> None:
        rng, began, before = self.rng, self._watch.seconds, self._cost
        bandits = (self._rankings, self._holds, self._strategies, self._values, self._failures)
        key = ranking, hold, failures = (
            self._rankings.draw(),
            self._holds.draw(),
            self._failures.draw(),
        )
        share = self._share(key)
        guided, wild = self._values.draw()
        strategy = self._strategies.draw()._replace(guided=guided, wild=wild)
        if ranking == _ANNOTATED:
            relaxation = rng.choice(self._relaxations)
            kept = [var.index for var in relaxation.variables if rng.random() < relaxation.kept]
            plan = self._near.fixing(solution, np.array(kept, np.int64), Step.FIX)
        else:
            plan = self._near.plan(solution, ranking, share, hold)
        # An equal solution is a step across a plateau. The guide would only find this one again.
        level = guided < 0.8 and rng.random() < 0.5
        self.tree.guide(solution)
        if self._search(strategy, plan, self._cost - (not level), failures):
            self._take()
        # Half of the neighbourhoods should be searched to their end.
        if self._path.exhausted and share < 1:
            self._resize(key, _STEP)
        elif not self._path.exhausted and share * len(self._near.decisions) > 1.5:
            self._resize(key, 1 / _STEP)
        self._fruitless = 0 if self._cost < before else self._fruitless + 1
        for bandit in bandits:
            bandit.learn(self._cost < before, self._watch.seconds - began)
        if self._cost < before and self._cost == self.incumbent.cost:
            self.incumbent.progress.log(
                f"cost {self._cost}*, by freeing {share:.0%}, {ranking}: "
                f"hold={hold} failures={failures} {strategy}"
            )

    def _share(self, key: tuple[Hashable, ...]) -> float:
        return min(self._first_share * prod(self._factors[arm] for arm in (None, *key)), 1)

    def _resize(self, key: tuple[Hashable, ...], step: float) -> None:
        for arm in (None, *key):
            self._factors[arm] *= step

    def _move_on(self, solution: Ints) -> None:
        """Leaves a local optimum for a solution of the pool, or shakes a part of the best."""
        rng, self._fruitless = self.rng, 0
        if rng.random() < 0.3 and (other := self._hint()):
            self._adopt(other)
            return
        if self._best is not None and rng.random() < 0.6:
            solution = self._best[1]
        ranking = rng.choice(list(self._near.rankings))
        share = min(self._share((ranking, "fix", _FAILURES[1])) * rng.uniform(0.5, 1.5), 1)
        plan = self._near.plan(solution, ranking, share, "try")
        if self._search(self._strategies.draw()._replace(wild=0.7), plan, None, 200, solutions=1):
            self._take()

    def _adopt(self, state: list[Value]) -> None:
        """Finds the values of all choices for a state, or else a solution close to it."""
        values = self.workshop.project(state)
        strategy = Strategy("decisions", VariableRule.IN_ORDER, guided=1)
        for held, step in ((np.arange(len(values)), Step.FIX), (self._near.decisions, Step.TRY)):
            self.tree.guide(values)
            if self._search(strategy, self._near.fixing(values, held, step), None, 50, solutions=1):
                self._take()
                self._fruitless = 0
                return

    def _take(self) -> None:
        self._solution, self._cost = self.tree.values, self.tree.cost
        if self._best is None or self._cost <= self._best[0]:
            self._best = self._cost, self._solution

    def _search(
        self,
        strategy: Strategy,
        plan: Ints | None,
        target: int | None,
        failures: int,
        solutions: int = 20,
    ) -> bool:
        tree, path, solved = self.tree, self._path, False
        tree.begin(path, strategy, plan)
        self._watch.add(_PLAN_SECONDS)
        while failures > 0 and solutions > 0 and not path.exhausted and not self.incumbent.over():
            outcome = self.workshop.advance(tree, path, self._watch, target, failures, solutions)
            failures -= outcome.failures
            solutions -= outcome.solved
            solved |= outcome.solved
        return solved
