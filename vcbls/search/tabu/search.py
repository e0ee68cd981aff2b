"""The clock, the starts and the workers of tabu search. `kernels.tabu.step` has the iterations."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from vcbls.classify import Policy, classify
from vcbls.engine.groups import lay_groups
from vcbls.engine.layout import Layout
from vcbls.engine.plan import is_dense
from vcbls.engine.segments import lay_segments, segments, sweep_over
from vcbls.graph.graph import Graph, Ints
from vcbls.kernels.arena.records import NODES, RECORD, Node, Register
from vcbls.kernels.moves.enumeration import Family
from vcbls.kernels.tabu.step import LEAST_TENURE, TABU_UNTIL, Event, Measure, Phase, Tabu, tabu
from vcbls.presolve import Simplified
from vcbls.search.formulation import Formulation
from vcbls.search.incumbent import Incumbent
from vcbls.search.timing import timed
from vcbls.xla.native import Arena, kernel_for

# The paper gives no length for its "stretches"; these two are in iterations.
PATIENCE = 100  # without progress, before the tenure grows
STRETCH = 10  # all feasible or all infeasible, before a weight doubles
_SLICE = 700_000  # units of the engine's WORK in one call
_PAPER_SECONDS = 180  # stands in for the time limit of a run that has none


class TabuSearch:
    """One search in its own arena."""

    def __init__(self, graph: Graph, inputs: Ints) -> None:
        layout = Layout(graph, inputs)
        lay_groups(layout)
        laid = segments(graph)
        table = lay_segments(layout, laid)
        independent = sum(segment.family <= Family.FLIP for segment in laid)
        self.graph, self.can_move = graph, bool(laid)
        self._first, self._greedy_end = table[0], table[independent]
        self._inputs = layout.address[: graph.inputs]  # [inputs]
        self._rows = layout.address[layout.rows]  # [rows]
        self._objective = int(layout.address[graph.objective])
        greatest = max(LEAST_TENURE, int(0.6 * sum(domain.size > 1 for domain in graph.domains)))
        layout.registers |= {
            Tabu.PENDING: layout.reserve(2 * graph.inputs),
            Tabu.SWEEP_END: table[-1],
            Tabu.BOUND: int(graph.ceiling[graph.objective]),
            Tabu.GREATEST_TENURE: greatest,
            Tabu.TENURE_STEP: max(1, greatest // 10),
            Tabu.PATIENCE: PATIENCE,
            Tabu.STRETCH: STRETCH,
        }
        self.arena = Arena(layout.image())
        self.kernel: Any = None

    def compile(self, dense: bool) -> None:
        self.kernel = kernel_for(tabu, self.arena, dense)

    def restart(self, inputs: Ints, seed: int, greedy: bool = True) -> None:
        """Has the next call begin at an assignment [inputs], with nothing learnt but the bound."""
        words = self.arena.words
        changes = inputs - words[self._inputs + Node.VALUE]
        pending = np.stack([self._inputs, changes], 1)[changes != 0].ravel()
        begin = int(words[Tabu.PENDING])
        words[begin : begin + len(pending)] = pending
        words[self._inputs + TABU_UNTIL] = 0
        counters = (Tabu.CYCLE_ENDED, Tabu.IDLE, Tabu.CLOCK, Tabu.ROUNDS, Tabu.STALLED, Tabu.STREAK)
        registers = sweep_over(self._first, self._greedy_end if greedy else self._first)
        registers |= dict.fromkeys(counters, 0)
        registers |= {
            Tabu.PENDING_END: begin + len(pending),
            Tabu.CHOSEN: 1,
            Tabu.PHASE: Phase.START,
            Tabu.TENURE: LEAST_TENURE,
            Register.RANDOM: seed & 0x7FFFFFFF,
        }
        words[list(registers)] = list(registers.values())
        self.arena.set_real(list(Measure), 0)
        self.arena.set_real([Measure.ALPHA, Measure.LEAST_VIOLATION], [1, np.inf])

    def run(self, work: int, iterations: int, bound: int | None = None) -> Event:
        """Searches on for a solution whose objective node is at most `bound`."""
        words = self.arena.words
        words[[Register.WORK, Tabu.ITERATIONS, Tabu.MOVES, Tabu.EVENT]] = 0
        words[Tabu.WORK_LIMIT], words[Tabu.ITERATION_LIMIT] = work, min(iterations, 1 << 30)
        if bound is not None:
            words[Tabu.BOUND] = max(bound, self.graph.floor[self.graph.objective] - 1)
        if words[Register.BATCH] > 1 << 30:  # before a 32-bit stamp can come round again
            words[NODES + Node.STAMP : words[Register.NODES_END] : RECORD] = 0
            words[Register.BATCH] = 1
        self.arena.run(self.kernel)
        return Event(self[Tabu.EVENT])

    def __getitem__(self, register: int) -> int:
        return int(self.arena.words[register])

    @property
    def current(self) -> Ints:
        return self.arena.words[self._inputs + Node.VALUE].astype(np.int64)

    @property
    def objective(self) -> int:
        return self[self._objective + Node.VALUE]

    def violations(self) -> Ints:
        """[rows] of the current state."""
        return np.abs(self.arena.words[self._rows + Node.VALUE]).astype(np.int64)


class _Worker:
    """Reports what one search finds, and decides when it starts again."""

    def __init__(self, form: Formulation, incumbent: Incumbent, number: int) -> None:
        self.form, self.incumbent = form, incumbent
        self.rng = np.random.default_rng([incumbent.options.seed, number])
        inputs = form.start(self.rng, incumbent.warm_start)
        self.search = TabuSearch(form.graph, inputs)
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
            incumbent.note_violation(self.form, search.violations())
        stale = search[Tabu.PHASE] == Phase.OPTIMISE and elapsed - self.last_gain > 0.25
        wants_another = event == Event.SOLUTION and not incumbent.optimising
        if (event == Event.STUCK or stale or wants_another) and not incumbent.over():
            search.restart(self.form.start(self.rng), self._seed())
            incumbent.count(restarts=1)
            self.last_gain = elapsed

    def _seed(self) -> int:
        return int(self.rng.integers(1 << 31))


def search(simplified: Simplified, policy: Policy, incumbent: Incumbent) -> None:
    """Workers take their calls in step and report in order, so a seed decides the whole run."""
    options, progress = incumbent.options, incumbent.progress
    with timed(progress, "building", "init_time"):
        form = Formulation(simplified, classify(simplified.model, policy))
        incumbent.prove(form.proved_bound)
        if not form.graph.inputs:
            incumbent.settle(form)
            return
        workers = [_Worker(form, incumbent, number) for number in range(options.workers)]
        dense = is_dense(form.graph, options.plan)
    first = workers[0].search
    if not first[Register.VIOLATED]:
        incumbent.offer(form, first.current, first.objective)
    else:
        incumbent.note_violation(form, first.violations())
    if incumbent.over() or not first.can_move:
        return
    with timed(progress, "compiling", "jit_time"):
        for worker in workers:
            worker.search.compile(dense)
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
