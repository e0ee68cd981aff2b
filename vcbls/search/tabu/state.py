"""The host's side of one tabu search: its arena, its restarts, and calls of its kernel."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vcbls.engine.groups import lay_groups
from vcbls.engine.layout import Layout
from vcbls.engine.neighbourhood.table import Plan, Scores, ScoreTable
from vcbls.engine.programs import kernel_for
from vcbls.engine.segments import Segment, lay_segments, segments, sweep_over
from vcbls.engine.state import MOST_STEPS, SearchState
from vcbls.graph.graph import Graph, Ints
from vcbls.kernels.arena.records import MOVES, REGISTERS, Register
from vcbls.kernels.moves.enumeration import Family
from vcbls.kernels.neighbourhood.records import TabuInput
from vcbls.kernels.tabu.step import LEAST_TENURE, Event, Measure, Phase, Tabu, tabu
from vcbls.kernels.tabu.tabled import Choice, tabled_tabu

# The paper gives no length for its "stretches"; these two are in iterations.
PATIENCE = 100  # without progress, before the tenure grows
STRETCH = 10  # all feasible or all infeasible, before a weight doubles


class TabuSearch(SearchState):
    """Scores each sweep from nothing, by the sparse or the dense plan."""

    def __init__(
        self, graph: Graph, inputs: Ints, dense: bool = False, laid: Sequence[Segment] | None = None
    ) -> None:
        """`laid` has the neighbourhoods to search; by default, all."""
        layout = Layout(graph, inputs)
        lay_groups(layout)
        laid = segments(graph) if laid is None else laid
        layout.registers[Tabu.PENDING] = layout.reserve(2 * graph.inputs)
        self.can_move = bool(laid)
        self._begin(layout, lay_segments(layout, laid), [segment.family for segment in laid])
        self.kernel = kernel_for(tabu, self.arena, dense)

    def _begin(self, layout: Layout, table: Sequence[int], families: Sequence[int]) -> None:
        """`table` has the address of each part of a sweep, and of its end."""
        graph = layout.graph
        independent = sum(family <= Family.FLIP for family in families)
        self._first, self._greedy_end = table[0], table[independent]
        greatest = max(LEAST_TENURE, int(0.6 * sum(domain.size > 1 for domain in graph.domains)))
        layout.registers |= {
            Tabu.SWEEP_END: table[-1],
            Tabu.BOUND: int(graph.ceiling[graph.objective]),
            Tabu.GREATEST_TENURE: greatest,
            Tabu.TENURE_STEP: max(1, greatest // 10),
            Tabu.PATIENCE: PATIENCE,
            Tabu.STRETCH: STRETCH,
        }
        super().__init__(layout)

    def restart(self, inputs: Ints, seed: int, greedy: bool = True) -> None:
        """Has the next call begin at an assignment [inputs], with nothing learnt but the bound."""
        words = self.arena.words
        words[self._inputs + TabuInput.tabu_until] = 0
        counters = (Tabu.CYCLE_ENDED, Tabu.IDLE, Tabu.CLOCK, Tabu.ROUNDS, Tabu.STALLED, Tabu.STREAK)
        registers = sweep_over(self._first, self._greedy_end if greedy else self._first)
        registers |= dict.fromkeys(counters, 0)
        registers |= {
            Tabu.PENDING_END: self._head_for(inputs, seed, self[Tabu.PENDING]),
            Tabu.CHOSEN: 1,
            Tabu.PHASE: Phase.START,
            Tabu.TENURE: LEAST_TENURE,
        }
        words[list(registers)] = list(registers.values())
        self.arena.set_real(list(Measure), 0)
        self.arena.set_real([Measure.ALPHA, Measure.LEAST_VIOLATION], [1, np.inf])

    def run(self, work: int, iterations: int, bound: int | None = None) -> Event:
        """Searches on for a solution whose objective node is at most `bound`."""
        words = self.arena.words
        words[[Tabu.ITERATIONS, Tabu.MOVES, Tabu.EVENT]] = 0
        words[Tabu.WORK_LIMIT], words[Tabu.ITERATION_LIMIT] = work, min(iterations, MOST_STEPS)
        if bound is not None:
            words[Tabu.BOUND] = self._representable(bound)
        self._call(self.kernel)
        return Event(self[Tabu.EVENT])


class TabledSearch(TabuSearch):
    """Keeps the score of every move in a table, and mends that after each move."""

    def __init__(self, plan: Plan, inputs: Ints) -> None:
        layout = Layout(plan.graph, inputs)
        lay_groups(layout)
        self.table, self.can_move = ScoreTable(layout, plan), True
        self._begin(layout, self.table.pages.tolist(), plan.pages.family.tolist())
        self.table.install(self.arena.words)
        self.kernel = kernel_for(tabled_tabu, self.arena)

    def scores(self) -> Scores:
        """The table for the current state. The search is not disturbed."""
        kept = self.arena.words[REGISTERS:MOVES].copy()
        registers = sweep_over(self._first, self[Tabu.SWEEP_END])
        registers |= {Choice.SURVEY: 1, Tabu.CHOSEN: 0, Tabu.PHASE: Phase.SATISFY}
        self.arena.words[list(registers)] = list(registers.values())
        self.run(MOST_STEPS, 1)
        self.arena.words[REGISTERS:MOVES] = kept
        return self.table.scores(self.arena.words)

    def _head_for(self, inputs: Ints, seed: int, table: int) -> int:
        """Goes there at once, and leaves no move pending."""
        self.table.reset(self.arena.words, inputs)
        self.arena.words[Register.RANDOM] = seed & 0x7FFFFFFF
        return 0
