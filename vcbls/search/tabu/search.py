"""The clock, the starts and the workers of tabu search. `kernels.tabu.step` has the iterations."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from vcbls.classify import Policy, classify
from vcbls.engine.neighbourhood.table import Plan, plan_table
from vcbls.engine.plan import is_dense
from vcbls.engine.segments import segments
from vcbls.kernels.arena.records import Register
from vcbls.kernels.tabu.step import Event, Phase, Tabu
from vcbls.presolve import Simplified
from vcbls.search.compiling import obtain
from vcbls.search.formulation import Formulation
from vcbls.search.incumbent import Incumbent
from vcbls.search.tabu.state import TabledSearch, TabuSearch
from vcbls.search.tabu.whole import search_whole
from vcbls.search.timing import timed
from vcbls.structures.structure import Structure
from vcbls.structures.tables.recognition import recognise

_SLICE = 700_000  # units of the engine's WORK in one call
_PAPER_SECONDS = 180  # stands in for the time limit of a run that has none


class _Worker:
    """Reports what one search finds, and decides when it starts again."""

    def __init__(
        self, form: Formulation, incumbent: Incumbent, number: int, plan: Plan | bool
    ) -> None:
        """`plan` is that of a score table or, without one, whether batches are scored densely."""
        self.form, self.incumbent = form, incumbent
        self.rng = np.random.default_rng([incumbent.options.seed, number])
        inputs = form.start(self.rng, incumbent.warm_start)
        self.search = (
            TabledSearch(plan, inputs)
            if isinstance(plan, Plan)
            else TabuSearch(form.graph, inputs, plan)
        )
        # The greedy phase ignores the objective, so it would spoil a warm start.
        self.search.restart(inputs, self._seed(), greedy=not incumbent.warm_start)
        self.fewest = form.graph.nodes  # violated rows
        self.last_gain = 0.0

    def step(self, iterations: int) -> Event:
        return self.search.run(_SLICE, iterations, self.incumbent.target)

    def report(self, event: Event, elapsed: float) -> None:
        """`elapsed` is the share of the run's limit that has been used."""
        search, incumbent = self.search, self.incumbent
        incumbent.count(search[Tabu.ITERATIONS], search[Tabu.MOVES])
        if event == Event.SOLUTION:
            incumbent.offer(self.form, search.current, search.objective)
            self.last_gain = elapsed
        elif incumbent.cost is None and search[Register.VIOLATED] < self.fewest:
            self.fewest = search[Register.VIOLATED]
            incumbent.note_violation(self.form, search.violations(), search.current)
        stale = search[Tabu.PHASE] == Phase.OPTIMISE and elapsed - self.last_gain > 0.25
        wants_another = event == Event.SOLUTION and not incumbent.optimising
        if (event == Event.STUCK or stale or wants_another) and not incumbent.over():
            search.restart(self.form.start(self.rng), self._seed())
            incumbent.count(restarts=1)
            self.last_gain = elapsed

    def _seed(self) -> int:
        return int(self.rng.integers(1 << 31))


def _structure_of(simplified: Simplified, incumbent: Incumbent) -> Structure | None:
    try:
        return recognise(simplified.model, [])
    except Exception as error:  # the paper's method can search any model
        incumbent.progress.log(f"doing without structures: {error!r}")
        return None


def search(simplified: Simplified, policy: Policy, incumbent: Incumbent) -> None:
    """Workers take their calls in step and report in order, so a seed decides the whole run."""
    options, progress = incumbent.options, incumbent.progress
    if options.plan == "auto" and policy.implicit and policy.one_way and policy.tighten:
        with timed(progress, "building", "init_time"):
            structure = _structure_of(simplified, incumbent)
        if structure is not None and not structure.remainder:
            progress.log(f"the score table of the {structure.kind.lower()}")
            search_whole(structure, simplified, incumbent)
            return
    with timed(progress, "building", "init_time"):
        form = Formulation(simplified, classify(simplified.model, policy))
        incumbent.prove(form.proved_bound)
        if not form.graph.inputs:
            incumbent.settle(form)
            return
        table = plan_table(form.graph, segments(form.graph)) if options.plan == "auto" else None
        progress.log(f"a score table of {len(table.node):,} cells" if table else "no score table")
        plan = table or is_dense(form.graph, options.plan)
        workers = [_Worker(form, incumbent, number, plan) for number in range(options.workers)]
    first = workers[0].search
    if not first[Register.VIOLATED]:
        incumbent.offer(form, first.current, first.objective)
    else:
        incumbent.note_violation(form, first.violations(), first.current)
    if incumbent.over() or not first.can_move:
        return
    with timed(progress, "compiling", "jit_time"):
        obtain(first.kernel, incumbent)
    seconds = _PAPER_SECONDS if options.deadline is None else max(incumbent.time_left(), 1e-3)
    with ThreadPoolExecutor(len(workers)) as pool:
        each = map if len(workers) == 1 else pool.map
        while not incumbent.over():
            with timed(progress, "searching", "solve_time"):
                left, limit = incumbent.steps_left(), options.iterations
                shares = [(left + k) // len(workers) for k in range(len(workers))]
                events = list(each(_Worker.step, workers, shares))
                elapsed = progress.iterations / limit if limit else progress.solve_time / seconds
                for worker, event in zip(workers, events, strict=True):
                    worker.report(event, elapsed)
                incumbent.flush_if_due()
