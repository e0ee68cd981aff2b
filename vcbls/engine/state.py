"""The host's side of any search over an arena: the state of a graph, and calls of a kernel."""

from __future__ import annotations

import numpy as np

from vcbls.engine.layout import Layout
from vcbls.graph.graph import Ints
from vcbls.kernels.arena.records import NODES, RECORD, Node, Register
from vcbls.xla.arena import Arena
from vcbls.xla.kernel import Kernel

MOST_STEPS = 1 << 30
"""Of one call, so that its counters fit in 32 bits."""


class SearchState:
    def __init__(self, layout: Layout) -> None:
        """`layout` has all the tables of the search."""
        self.graph = layout.graph
        self.arena = Arena(layout.image())
        # Addresses of records.
        self._inputs = layout.address[: self.graph.inputs]  # [inputs]
        self._rows = layout.address[layout.rows]  # [rows]
        self._objective = int(layout.address[self.graph.objective])

    def __getitem__(self, register: int) -> int:
        return int(self.arena.words[register])

    @property
    def current(self) -> Ints:
        """[inputs] the assignment."""
        return self.arena.words[self._inputs + Node.value].astype(np.int64)

    @property
    def objective(self) -> int:
        """The value of the objective's node."""
        return self[self._objective + Node.value]

    def violations(self) -> Ints:
        """[rows] of the current state."""
        return np.abs(self.arena.words[self._rows + Node.value]).astype(np.int64)

    def _head_for(self, inputs: Ints, seed: int, table: int) -> int:
        """Seeds the dice, and lists the changes [changes, 2] that lead to `inputs` [inputs].

        Each is an input and what to add to it. They go to the address `table`; returns their end.
        """
        changes = inputs - self.current
        listed = np.stack([self._inputs, changes], 1)[changes != 0].ravel()
        self.arena.words[table : table + len(listed)] = listed
        self.arena.words[Register.RANDOM] = seed & 0x7FFFFFFF
        return table + len(listed)

    def _representable(self, bound: int) -> int:
        """A bound on the objective that means the same, and fits in a word."""
        return max(bound, int(self.graph.floor[self.graph.objective]) - 1)

    def _call(self, kernel: Kernel) -> None:
        words = self.arena.words
        words[Register.WORK] = 0
        if words[Register.BATCH] > 1 << 30:  # before a 32-bit stamp can come round again
            words[NODES + Node.stamp : words[Register.NODES_END] : RECORD] = 0
            words[Register.BATCH] = 1
        self.arena.run(kernel)
