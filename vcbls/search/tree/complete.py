"""Searches of the whole model, which give first solutions and, if they end, proofs."""

from __future__ import annotations

import random
from collections.abc import Callable

from vcbls.kernels.tree.records import VariableRule
from vcbls.model.model import Value
from vcbls.search.timing import Stopwatch
from vcbls.search.tree.tree import Path, Strategy, Tree
from vcbls.search.tree.workshop import Workshop

_FIRST_CUTOFF, _GROWTH = 60, 1.15  # failures before a restart
_NEAR_SECONDS = 12.0
_NO_CUTOFF = 1 << 50
_ODDS: dict[tuple[str, VariableRule | None], float] = {
    ("everything", VariableRule.ACTIVITY): 3,
    ("decisions", VariableRule.ACTIVITY): 3,
    ("orders", VariableRule.ACTIVITY): 3,
    ("decisions", VariableRule.FAILURE_RATE): 0.6,
    ("decisions", VariableRule.LAST_CONFLICT): 0.4,
}
"""How often a restart takes each agenda and rule, until one has found solutions."""


class CompleteSearch:
    """One path goes on for ever, by the annotations if there are any. The other restarts."""

    def __init__(
        self,
        workshop: Workshop,
        tree: Tree,
        rng: random.Random,
        steady: bool,
        hint: Callable[[], list[Value] | None],
    ) -> None:
        """Only one worker need have a `steady` path. `hint` gives a state to search near."""
        self.workshop, self.tree, self.rng, self._hint = workshop, tree, rng, hint
        self.incumbent = workshop.incumbent
        self._steady, self._restarting = tree.paths[:2]
        annotated = "annotated" in tree.agendas
        first = Strategy("annotated") if annotated else Strategy("decisions", VariableRule.ACTIVITY)
        tree.begin(self._steady, first)
        listing = not self.incumbent.optimising and self.incumbent.options.solutions != 1
        self._steady_share = 0 if not steady else 0.9 if listing else 0.5 if annotated else 0.3
        self._spent = 0.0  # on the steady path
        self._credit = 0.25  # turns that it is owed
        self.ended = False
        """Whether it has covered all of the encoding."""
        self.near_end = False
        """Whether the steady path, at its pace so far, will soon end."""
        self._odds = {key: odds for key, odds in _ODDS.items() if key[0] in tree.agendas}
        self._cutoffs = dict.fromkeys(self._odds, float(_FIRST_CUTOFF))
        self._left = 0  # failures until the next restart
        self._guide_cost: int | None = None

    def turn(self, seconds: float, watch: Stopwatch) -> None:
        share = max(self._steady_share, 0.9) if self.near_end else self._steady_share
        self._credit += share
        steady = self._credit >= 0.5 and not self._steady.exhausted
        self._credit -= steady
        self._follow_best()
        while watch.seconds < seconds and not self.incumbent.over():
            if not steady and (self._left <= 0 or self._restarting.exhausted):
                self._restart()
            path = self._steady if steady else self._restarting
            self._advance(path, watch)
            if path.exhausted:
                break
        if steady:
            self._spent += watch.seconds
            covered, spent = self.tree.covered(self._steady), self._spent
            self.near_end = spent * (1 - covered) < covered * max(_NEAR_SECONDS - spent, spent / 2)

    def _advance(self, path: Path, watch: Stopwatch) -> None:
        incumbent, tree = self.incumbent, self.tree
        cutoff = _NO_CUTOFF if path is self._steady else self._left
        outcome = self.workshop.advance(tree, path, watch, incumbent.target, cutoff)
        if outcome.solved:
            self._guide_cost = tree.cost
            incumbent.progress.log(f"cost {tree.cost}*, by complete search: {path.strategy}")
        if path is self._restarting:
            self._left -= outcome.failures
            self._odds[path.strategy[:2]] += 0.2 * outcome.solved
        if path.exhausted and not path.lossy:
            self.ended = True
            if tree.encoding.exact:
                ceilings = [
                    each for each in (path.target, self.workshop.ceiling) if each is not None
                ]
                incumbent.rule_out(min(ceilings, default=None))

    def _restart(self) -> None:
        rng, tree, path = self.rng, self.tree, self._restarting
        key = rng.choices(list(self._odds), list(self._odds.values()))[0]
        tree.fade(rng.choice((0.3, 0.6, 0.9)))
        self._left = int(self._cutoffs[key])
        self._cutoffs[key] *= _GROWTH
        guided = rng.random() < (0.25 if self.incumbent.cost is None else 0.7)
        if guided and self.incumbent.cost is None and (near := self._hint()):
            tree.guide(self.workshop.project(near))
        wild = rng.choice((0, 0, 0, 0, 0.03, 1))
        tree.begin(path, Strategy(*key, guided, wild, noise=rng.choice((0.001, 0.1))))

    def _follow_best(self) -> None:
        incumbent = self.incumbent
        if incumbent.cost != self._guide_cost and (best := incumbent.best()):
            self._guide_cost = incumbent.cost
            self.tree.guide(self.workshop.project(best))
