"""The searches that suit any model, and how they share a worker's time."""

from __future__ import annotations

import random
from typing import TYPE_CHECKING, NamedTuple

from vcbls.model.model import Value, Var
from vcbls.search.portfolio.shares import Shares
from vcbls.search.portfolio.walks import Walks
from vcbls.search.timing import Stopwatch, begin_searching, seconds_left, timed
from vcbls.search.tree.workshop import Workshop

if TYPE_CHECKING:
    from vcbls.search.tree.complete import CompleteSearch
    from vcbls.search.tree.lns import NeighbourhoodSearch
    from vcbls.search.tree.tree import Tree

_PROOF_SECONDS = 10.0  # until then, a small model's time goes mostly to ending with a proof
_SMALL = 500_000  # words of the encoding
_ALL_TREES = 40_000_000  # and of those of all workers
_FEW_DECISIONS = 64
_OPENING_SECONDS = 0.3
_BUILD_SECONDS = 3e-5  # for each constraint
_START_SHARE = 0.08  # of the walks' time, for their starts by propagation


class _Searches(NamedTuple):
    complete: CompleteSearch
    neighbourhoods: NeighbourhoodSearch


class General:
    """One worker's walks, complete search and large neighbourhoods, as one contender."""

    sufficient = False
    ample = 0.0

    def __init__(self, walks: Walks, workshop: Workshop, number: int) -> None:
        self.walks, self.workshop, self.number, self.merit = walks, workshop, number, 1.0
        self.incumbent = walks.incumbent
        self._beside_structure = False
        self._rng = random.Random(f"{self.incumbent.options.seed} {number} tree")
        self._tree: Tree | None = None
        self._searches: _Searches | None = None
        self._shares = Shares(3)
        self._longest_turn = min(seconds_left(self.incumbent) / 20, 2)
        # Encoding takes a fifth as long as building the walks' graph, so the tree search is first.
        building = _BUILD_SECONDS * len(workshop.whole.model.constraints)
        self._head_start = min(building, seconds_left(self.incumbent) / 3) if number == 0 else 0
        self._walked = self._started = 0.0
        self._bounded_at: int | None = None  # the cost when bounds were last looked for

    @property
    def small(self) -> bool:
        return self.workshop.words <= _SMALL

    @property
    def hopeful(self) -> bool:
        if self._searches is None or (complete := self._searches.complete).ended:
            return False
        if complete.near_end or not self.small:
            return complete.near_end
        if not self._beside_structure:
            return self._shares.elapsed < _PROOF_SECONDS
        # A structure needs the time more than the walks do, so here size alone is not enough.
        likely = len(complete.tree.choices.decisions) <= _FEW_DECISIONS
        return likely and self._shares.elapsed < _PROOF_SECONDS / 2

    def open(self) -> None:
        """Ends most small models, before anything is built for the other searches."""
        if self.small and self._prepare(_OPENING_SECONDS, Stopwatch(self.incumbent)):
            seconds = min(_OPENING_SECONDS, seconds_left(self.incumbent) / 10)
            for _ in range(3):
                self._prove(seconds / 3, Stopwatch(self.incumbent))

    def stand_back(self) -> None:
        """Takes note of a structure that is likely to do better, above all than the walks."""
        self.merit, self._beside_structure = 0.3, True

    def run(self) -> None:
        self.turn(float("inf"))

    def turn(self, seconds: float) -> tuple[float, bool]:
        incumbent, spent, improved = self.incumbent, 0.0, False
        while spent < seconds and not incumbent.over():
            chosen = self._shares.next(self._priors())
            before, watch = incumbent.cost, Stopwatch(incumbent)
            length = min(0.08 + self._shares.elapsed / 100, self._longest_turn)
            if chosen == 0:
                self._walk(seconds - spent, watch)
            else:
                (self._prove if chosen == 1 else self._relax)(length, watch)
            incumbent.flush()  # what comes next may be a long build, in which the run may end
            # One that cannot run yet, for want of its kernel, is asked again later.
            took, after = max(watch.seconds, length / 4), incumbent.cost
            gain = 0 if before is None or after is None else max(before - after, 0)
            self._shares.record(chosen, took, gain)
            spent, improved = spent + took, improved or after != before
        # Beside a structure that is not trusted, this stays the best hope of a first solution.
        return spent, improved or (incumbent.cost is None and self.merit == 1)

    def _priors(self) -> list[float]:
        """Of the walks, the complete search and the neighbourhoods."""
        words = self.workshop.words
        if self.workshop.given_up or self.number * words > _ALL_TREES:
            return [1, 0, 0]
        light = min((2 * _SMALL / (words + 1)) ** 0.7, 1)  # 1, or less if a node costs much
        improving = self.incumbent.target is not None
        complete = light * (0.25 if improving else 2)
        if self._searches is not None:
            if self._searches.complete.ended:
                complete = 0
            elif self.hopeful:
                complete = 10 if self._searches.complete.near_end else 3
        walks = 0.3 if self._beside_structure else 1
        if complete and self._shares.elapsed < self._head_start * (2 if improving else 1):
            walks = 0
        return [walks, complete, 0.6 * light * improving]

    def _walk(self, seconds: float, watch: Stopwatch) -> None:
        incumbent = self.incumbent
        # Where another search is under way, its time is better spent on that than on compiling.
        alone = incumbent.cost is None or not self._beside_structure
        patient = self._searches is None and (alone or incumbent.searching_since is None)
        if workers := self.walks.workers(patient):
            begin_searching(incumbent)
            workers[self.number].episode(seconds, watch, self._start)
            self._walked += watch.seconds

    def _prove(self, seconds: float, watch: Stopwatch) -> None:
        if searches := self._prepare(seconds, watch):
            searches.complete.turn(seconds, watch)
        if not self.workshop.encoding.exact and self.small and self.incumbent.optimising:
            self._look_for_bounds()

    def _look_for_bounds(self) -> None:
        """The best cost so far may bound the variables that had no bounds, and so allow a proof."""
        if (cost := self.incumbent.cost) is None or cost == self._bounded_at:
            return
        if (bounded := self.walks.preparation.bounded(cost)) is not None:
            self._bounded_at, workshop = cost, Workshop(bounded, self.incumbent, cost)
            if workshop.encoding.exact:
                self.workshop, self._tree, self._searches = workshop, None, None

    def _relax(self, seconds: float, watch: Stopwatch) -> None:
        if searches := self._prepare(seconds, watch):
            searches.neighbourhoods.turn(seconds, watch)

    def _prepare(self, seconds: float, watch: Stopwatch) -> _Searches | None:
        """Works towards the searches by propagation, and gives them once they can run."""
        workshop, incumbent = self.workshop, self.incumbent
        if self._searches is not None or workshop.given_up or incumbent.over():
            return self._searches
        if self._tree is None:
            with timed(incumbent.progress, "building", "init_time"):
                ready, spent = workshop.encode(seconds)
                watch.add(spent)
            if not ready:
                return None
            with timed(incumbent.progress, "compiling", "jit_time"):
                import vcbls.search.tree.tree  # noqa: F401  (the first to need JAX)
            with timed(incumbent.progress, "building", "init_time"):
                self._tree = workshop.tree()
        if (tree := self._tree) is None or not workshop.has_kernel(tree):
            return None
        begin_searching(incumbent)
        if not tree.settle(seconds):
            watch.add(seconds)
        elif tree.usable:
            from vcbls.search.tree.complete import CompleteSearch
            from vcbls.search.tree.lns import NeighbourhoodSearch

            tree.seed(self._rng.getrandbits(62))
            self._searches = _Searches(
                CompleteSearch(workshop, tree, self._rng, self.number == 0, self._hint),
                NeighbourhoodSearch(workshop, tree, self._rng, self._hint),
            )
        elif tree.refuted and tree.encoding.exact:
            incumbent.rule_out(workshop.ceiling)
        else:
            workshop.given_up = True
        return self._searches

    def _hint(self) -> list[Value] | None:
        result = self.walks.pool.draw(self._rng)
        return result.values if result else None

    def _start(self, near: list[Value] | None, watch: Stopwatch) -> dict[Var, Value] | None:
        """Values for a walk's start, unless those have had their share of its time."""
        share = _START_SHARE * (2 if self.incumbent.cost is None else 1)
        if self._searches is None or self._started > share * self._walked + 0.1:
            return None
        began = watch.seconds
        values = self._searches.neighbourhoods.start_near(near, watch)
        self._started += watch.seconds - began
        return self.workshop.known(values)
