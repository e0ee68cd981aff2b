"""The host's side of one tabu search: its arena, its restarts, and calls of its kernel."""

from __future__ import annotations

import numpy as np

from vcbls.engine.groups import lay_groups
from vcbls.engine.layout import Layout
from vcbls.engine.programs import kernel_for
from vcbls.engine.segments import lay_segments, segments, sweep_over
from vcbls.engine.state import MOST_STEPS, SearchState
from vcbls.graph.graph import Graph, Ints
from vcbls.kernels.moves.enumeration import Family
from vcbls.kernels.tabu.step import LEAST_TENURE, Event, Measure, Phase, Tabu, TabuInput, tabu

# The paper gives no length for its "stretches"; these two are in iterations.
PATIENCE = 100  # without progress, before the tenure grows
STRETCH = 10  # all feasible or all infeasible, before a weight doubles


class TabuSearch(SearchState):
    def __init__(self, graph: Graph, inputs: Ints, dense: bool = False) -> None:
        layout = Layout(graph, inputs)
        lay_groups(layout)
        laid = segments(graph)
        table = lay_segments(layout, laid)
        independent = sum(segment.family <= Family.FLIP for segment in laid)
        self.can_move = bool(laid)
        self._first, self._greedy_end = table[0], table[independent]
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
        super().__init__(layout)
        self.kernel = kernel_for(tabu, self.arena, dense)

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
