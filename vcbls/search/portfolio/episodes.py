"""One worker of the portfolio. It runs *episodes*: one member, from one start, for a while."""

from __future__ import annotations

import random
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.graph.starts import start
from vcbls.kernels.arena.records import Register
from vcbls.kernels.walk.step import WHOLE, Walk
from vcbls.model.model import Value, Var
from vcbls.search.compiling import AMPLE_SECONDS
from vcbls.search.formulation import Formulation, by_variable
from vcbls.search.portfolio import members
from vcbls.search.portfolio.members import Member
from vcbls.search.portfolio.pool import Pool, Result
from vcbls.search.portfolio.preparation import Preparation
from vcbls.search.portfolio.walker import WORK_SECONDS, Walker
from vcbls.search.timing import Stopwatch

Propagated: TypeAlias = Callable[..., dict[Var, Value] | None]
"""Takes a state or None, and a `watch`. Gives values near it that propagation lets stand."""

_SLICE = 0.012  # seconds in one call of the kernel
_CROSSING = 0.25  # share of the starts from a solution that mix it with another
_FEWEST_STEPS = 1000  # where steps are slow, the weights still need that many to tell
_ARENA_BYTES = 1 << 29  # for the arenas that a worker keeps


class Worker:
    def __init__(self, preparation: Preparation, pool: Pool, number: int) -> None:
        self.preparation, self.pool, self.number = preparation, pool, number
        self.incumbent = preparation.incumbent
        self.rng = random.Random(f"{self.incumbent.options.seed} {number}")
        self.generator = np.random.default_rng(self.rng.getrandbits(64))
        self._walkers: OrderedDict[Formulation, Walker] = OrderedDict()
        self._searched = 0.0
        self._episodes = 0

    def walker(self, formulation: Formulation) -> Walker:
        if formulation not in self._walkers:
            inputs = formulation.start(self.generator, style="low")
            plan = self.incumbent.options.plan
            walker = self._walkers[formulation] = Walker(formulation.graph, inputs, plan)
            # What the dense plan gains pays for another kernel only in a long run.
            short = self.incumbent.compile_time_left() < AMPLE_SECONDS
            if plan == "auto" and short and walker.dense and not walker.kernel.cached():
                walker.make_sparse()
        self._walkers.move_to_end(formulation)
        walker = self._walkers[formulation]
        while len(self._walkers) > max(_ARENA_BYTES // walker.arena.words.nbytes, 1):
            self._walkers.popitem(last=False)
        return walker

    def episode(self, most: float, watch: Stopwatch, propagated: Propagated) -> None:
        """Runs one, of `most` seconds at most."""
        searched = self._searched
        self._share_best()
        self._episode(most, partial(propagated, watch=watch))
        watch.add(self._searched - searched)

    def _share_best(self) -> None:
        """Puts what another search has found into the pool."""
        incumbent = self.incumbent
        if self.number == 0 and incumbent.arrivals:
            self._adopt(incumbent.arrivals.pop())
        if incumbent.target is None or self.pool.has(incumbent.target + 1):
            return
        if (best := incumbent.best()) is not None:
            self._adopt(best)

    def _adopt(self, solution: list[Value]) -> None:
        member, formulation = self.preparation.formulation(Member())
        inputs = formulation.start(self.generator, by_variable(self.incumbent.model, solution))
        self.pool.add(Result(member, formulation, inputs, 0, self.incumbent.cost_of(solution)))

    def _episode(self, most: float, propagated: Propagated) -> None:
        incumbent = self.incumbent
        member, parent = self._choose()
        member, formulation = self.preparation.formulation(member)
        if incumbent.over():
            return
        walker = self.walker(formulation)
        if not self._ready(walker):
            member, formulation = self.preparation.formulation(Member())
            walker = self.walker(formulation)
            self._ready(walker)
        inputs = self._start(member, formulation, parent, propagated)
        if parent and not parent.violated and self.rng.random() < _CROSSING:
            inputs, parent = self._cross(formulation, inputs), None
        bound = parent.cost - 1 if parent and not parent.violated and incumbent.optimising else None
        walker.restart(member, inputs, bound, self.rng.getrandbits(31))
        incumbent.count(restarts=self._episodes > 0)
        self._episodes += 1
        best_before = incumbent.cost
        spent = self._walk(walker, formulation, most)
        incumbent.flush()  # what comes next may be a long build, in which the run may end
        result = Result(member, formulation, walker.saved, walker.violated, walker.cost)
        if incumbent.cost is None:
            values = partial(formulation.values, result.inputs)
            incumbent.note_near_miss("fewest rows", result.violated, values)
        if incumbent.optimising or result.violated:
            self.pool.add(result, parent)
        if incumbent.optimising and not result.violated:
            incumbent.share(lambda: result.values, result.cost)
        outcome = f"{result.violated} violated" if result.violated else f"cost {result.cost}"
        origin = f"from {parent.violated or parent.cost}" if parent else "fresh"
        news = "*" if incumbent.cost != best_before else ""
        incumbent.progress.log(f"{outcome}{news}, {origin}, in {spent:.2f} s: {member}")

    def _ready(self, walker: Walker) -> bool:
        """Loads the walker's kernel. One is compiled in mid-run only with time to profit by it."""
        if self.incumbent.compile_time_left() < AMPLE_SECONDS and not walker.kernel.cached():
            if walker.repertoire == WHOLE:
                walker.kernel.compile_in_background()
                walker.make_lean()
            return walker.kernel.cached()
        walker.kernel.load()
        return True

    def _choose(self) -> tuple[Member, Result | None]:
        """A member, and the result that it starts from, if any."""
        rng, turn = self.rng, self._episodes + self.number
        if turn < len(members.OPENING):
            return members.OPENING[turn], None
        good = self.pool.draw(rng)
        # Few violated rows say less than a low cost does, so before a solution explore more.
        resuming, drawing = (0.25, 0.5) if good is None or good.violated else (0.6, 0.35)
        parent = self.pool.draw(rng, fresh=True) if rng.random() < resuming else None
        if good is None or rng.random() < drawing:
            return members.draw(rng), parent
        return members.mutate(good.member, rng), parent

    def _start(
        self,
        member: Member,
        formulation: Formulation,
        parent: Result | None,
        propagated: Propagated,
    ) -> Ints:
        incumbent = self.incumbent
        style = "low" if member.start == "propagated" else member.start
        state = None
        if parent is not None:
            state = parent.values
        elif self._episodes == 0 and incumbent.warm_start:
            return formulation.start(self.generator, incumbent.warm_start, style)
        elif incumbent.optimising and self._episodes == 1:
            state = incumbent.best()
        if member.start == "propagated" and (found := propagated(state)):
            return formulation.start(self.generator, found, style)
        if parent is not None and parent.formulation is formulation:
            return parent.inputs
        near = None if state is None else by_variable(incumbent.model, state)
        return formulation.start(self.generator, near, style)

    def _cross(self, formulation: Formulation, inputs: Ints) -> Ints:
        """Replaces a stretch of each group by another result's values, or by random ones."""
        mate = self.pool.draw(self.rng)
        near = by_variable(self.incumbent.model, mate.values) if mate else None
        other = formulation.start(self.generator, near)
        share = self.rng.uniform(0.2, 0.5)
        if np.mean(other != inputs) < 0.05:
            other, share = formulation.start(self.generator), share / 2
        mixed, begin = inputs.copy(), self.rng.random()
        for group in formulation.graph.groups:
            places = np.linspace(0, 1, len(group.inputs), endpoint=False)
            taken = np.array(group.inputs)[(places - begin) % 1 < share]
            mixed[taken] = other[taken]
        return start(formulation.graph, self.generator, dict(enumerate(mixed.tolist())))

    def _walk(self, walker: Walker, formulation: Formulation, most: float) -> float:
        """Walks until progress stalls, or an annealing has cooled. Returns the seconds spent."""
        incumbent, member = self.incumbent, walker.member
        # Lengths grow with the run and have a heavy tail, as no one length suits every model.
        tail = min((1 - self.rng.random()) ** -0.8, 1 + self._episodes / 3, 16)
        patience = max((0.03 + self._searched / 200) * tail, 5e-5 * formulation.graph.inputs)
        cooling = min(3 * patience, 0.8 * most) if member.uphill else 0
        if incumbent.options.iterations is None:
            cooling = min(cooling, 0.8 * incumbent.time_left())
        lingering = 0.2 if member.uphill else 1  # a cold annealing seldom finds more
        spent = progressed = 0.0
        watch = Stopwatch(incumbent)
        fruitless = 0  # steps since then
        while (
            spent < cooling
            or spent - progressed < lingering * max(patience, progressed / 2)
            or fruitless < _FEWEST_STEPS
        ):
            cooled = min(spent / cooling, 1) if cooling else 1
            saved = walker.run(_SLICE, incumbent.steps_left(), cooled)
            seconds = walker[Register.WORK] * WORK_SECONDS
            spent += seconds
            watch.add(seconds)
            self.preparation.searched += seconds / incumbent.options.workers
            # A start that is already a solution takes no step, but must use up the iterations.
            incumbent.count(max(walker[Walk.STEPS], 1), walker[Walk.MOVES])
            fruitless += walker[Walk.STEPS]
            if saved:
                progressed, fruitless = spent, 0
            if saved and not walker.violated:
                incumbent.offer(formulation, walker.saved, walker.cost)
            elif incumbent.cost is None:
                incumbent.note_violation(formulation, walker.violations(), walker.current)
            incumbent.flush_if_due()
            if walker[Walk.DONE] or incumbent.over() or watch.seconds >= most:
                break
        self._searched += spent
        return spent
