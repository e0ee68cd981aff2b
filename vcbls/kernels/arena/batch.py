"""Scoring a batch of moves, one in each lane, and committing one of them.

Both plans hold, for each node that they visit, how every move changes it. The sparse plan visits
only the nodes that read something which some move really changes, level by level, so a batch
costs at most the union of its moves' cones. The dense plan visits every node, and saves the
bookkeeping.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import jax.numpy as jnp
import numpy as np
from jax import Array

from vcbls.graph.graph import Op
from vcbls.kernels.arena import operators
from vcbls.kernels.arena.machine import LANES, Machine, Word, as_real, clamp, real
from vcbls.kernels.arena.records import (
    MOVES,
    NODES,
    RAW,
    RECORD,
    SCORE,
    SLOT,
    VALID,
    ZEROS,
    Node,
    Register,
)
from vcbls.xla.pin import pin


class Batch:
    """Traces, in this order: `begin`, any `put`, `load`, `propagate`, and perhaps `commit`."""

    def __init__(self, machine: Machine, dense: bool, ops: Iterable[Op] = Op) -> None:
        """Code is traced only for `ops`."""
        self.m = machine
        self.ops = frozenset(ops)
        self.dense = dense

    def begin(self) -> None:
        m = self.m
        m[Register.BATCH] += 1
        m[Register.WRITES] = 0
        m[Register.TOP] = m[Register.SLOTS]
        if self.dense:

            def clear(node: Array) -> None:
                m[self._fixed_slot(node)] = jnp.zeros(LANES, m.dtype)

            m.each(NODES, m[Register.NODES_END], clear, RECORD)

    def put(self, write: Word, inputs: Word, values: Word, mask: Array) -> None:
        """Makes "set `inputs` to `values`" the `write`-th part of the masked lanes' moves.

        All are [lanes] or scalars. Parts are put in order, and no move sets an input twice.
        """
        m = self.m
        row, writes = MOVES + SLOT * write, m[Register.WRITES]
        m[row] = jnp.where(mask, inputs, m.load(jnp.where(write < writes, row, ZEROS)))
        m[row + LANES] = jnp.where(mask, values, m.load(row + LANES))
        m[Register.WRITES] = jnp.maximum(writes, write + 1)

    def load(self, barred: Callable[[Array], Array] | None = None) -> None:
        """Starts the moves, and marks as VALID those that change something and stay in the domains.

        What the other lanes hold means nothing. `barred` says whether an input rules out a move
        that has it among its first two writes; a long move would nearly always have one further on.
        """
        m = self.m
        m[VALID] = jnp.zeros(LANES, m.dtype)  # for now: bit 0 for a change, bit 1 for a fault

        def write(row: Array) -> None:
            inputs, values = m.load(row), m.load(row + LANES)

            def one(node: Array) -> None:
                value, _, floor, ceiling = m.record(node + Node.VALUE, 4)
                snap = m[node + Node.SNAP]
                m[RAW] = clamp(values, floor, ceiling)

                def close_holes() -> None:
                    m[RAW] = m[snap + m.load(RAW) - floor]

                m.when(snap != 0, close_holes)
                faulty = m.load(RAW) != values
                if barred is not None:
                    faulty |= barred(node) & (row < MOVES + 2 * SLOT)
                changes = (inputs == node) & (values != value)
                verdict = pin(m.load(VALID) | m.word(jnp.where(changes, 1 + 2 * faulty, 0)))
                m[VALID] = verdict
                self.push(node, jnp.where(changes & (verdict == 1), values - value, 0))
                m[Register.WORK] += 2

            m.each_distinct(inputs, (inputs != 0) & (m.load(VALID) < 2), one)

        m.each(MOVES, MOVES + SLOT * m[Register.WRITES], write, SLOT)
        m[VALID] = m.load(VALID) == 1
        m[Register.WORK] += 5 * m[Register.WRITES]

    def nearest(self, inputs: Array, values: Array) -> Array:
        """[lanes] the values of the inputs' domains that are nearest to `values`."""
        m = self.m
        floor, snap = m[inputs + Node.FLOOR], m[inputs + Node.SNAP]
        inside = clamp(values, floor, m[inputs + Node.CEILING])
        return jnp.where(snap != 0, m[jnp.where(snap != 0, snap + inside - floor, 0)], inside)

    def push(self, node: Array, change: Array) -> None:
        """Adds `change` [lanes] to a node's sum, and has the node visited."""
        m = self.m
        if self.dense:
            slot = self._fixed_slot(node)
            m[slot] = m.load(slot) + change
            return
        stamp, slot, following, level = m.record(node, 4)
        batch, top = m.record(Register.BATCH, 2)
        waiting, fresh = m[level], stamp != batch
        before = m.load(jnp.where(fresh, ZEROS, slot))
        slot = jnp.where(fresh, top, slot)
        m[slot] = before + change
        m[node + Node.STAMP] = batch
        m[node + Node.SLOT] = slot
        m[node + Node.NEXT] = jnp.where(fresh, waiting, following)
        m[level] = jnp.where(fresh, node, waiting)
        m[Register.TOP] = jnp.where(fresh, top + SLOT, top)

    def change(self, node: Array) -> Array:
        """[lanes] how the moves change the value of a node, or of [lanes] nodes, once visited."""
        m = self.m
        if self.dense:
            slot = jnp.where(node != 0, self._fixed_slot(node), ZEROS)
        else:
            slot = jnp.where(m[node + Node.STAMP] == m[Register.BATCH], m[node + Node.SLOT], ZEROS)
        return m[slot + LANES + m.lanes()] if node.ndim else m.load(slot + LANES)

    def after(self, node: Array) -> Array:
        """[lanes] the value of a visited node after each move."""
        return self.m[node + Node.VALUE] + self.change(node)

    def propagate(self) -> None:
        """Carries the changes through the graph, and sums the weighted ones into SCORE."""
        m = self.m
        m[SCORE] = jnp.zeros(LANES, np.float32)
        if self.dense:
            end = m[Register.NODES_END]
            m[Register.WRITTEN] = m[Register.INPUTS]
            m[Register.TOP] = self._fixed_slot(end)
            m.each(NODES, end, self._visit, RECORD)
            m[Register.WORK] += 2 * self._rank(m[Register.TOP])
            return
        m[Register.WRITTEN] = self._rank(m[Register.TOP])

        def next_node(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            level, node = carry
            m[level] = m[node + Node.NEXT]
            self._visit(node)
            return first_waiting(level)

        def first_waiting(level: Array) -> tuple[Array, Array]:
            level = m.loop(lambda at: (m[at] == 0) & (at < leaves), lambda at: at + 1, level)
            return level, m[level]

        # Most nodes are leaves, and their loop needs no branch.
        def next_leaf(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            node, score = carry
            record = m.record(node, Node.EDGES_END + 1)
            slot = record[Node.SLOT]
            change = _change(record, record[Node.SUM] + m.load(slot))
            m[slot + LANES] = change
            m[m[Register.OWNERS] + self._rank(slot)] = node
            return record[Node.NEXT], score + as_real(record[Node.WEIGHT]) * real(change)

        leaves = m[Register.LEAVES]
        m.loop(lambda carry: carry[0] < leaves, next_node, first_waiting(m[Register.LEVELS]))
        start = (m[leaves], m.load_real(SCORE))
        m[SCORE] = m.loop(lambda carry: carry[0] != 0, next_leaf, start)[1]
        m[leaves] = 0
        m[Register.WORK] += 2 * self._rank(m[Register.TOP])

    def each_written(self, lane: Array, body: Callable[[Array, Array], None]) -> None:
        """Calls `body(input, change)` for each input that the move in `lane` changes."""
        m = self.m
        owners, slots = m[Register.OWNERS], m[Register.SLOTS]

        def one(rank: Array) -> None:
            change = m[slots + SLOT * rank + lane]
            m.when(change != 0, lambda: body(m[owners + rank], change))

        m.each(0, m[Register.WRITTEN], one)

    def commit(self, lane: Array, on_row: Callable[[Array, Array], None] | None = None) -> None:
        """Makes the move in `lane`. `on_row(row, change)` hears of each row that it changes."""
        m = self.m
        owners, slots = m[Register.OWNERS], m[Register.SLOTS]

        def one(rank: Array) -> None:
            at = slots + SLOT * rank + lane
            of_sum, of_value = m[at], m[at + LANES]

            def update() -> None:
                node = m[owners + rank]
                total, value, sign = m.record(node + Node.SUM, 3)
                m[node + Node.SUM] = total + of_sum
                m[node + Node.VALUE] = value + of_value

                def update_row() -> None:
                    m.when(value == 0, lambda: self._list(node))
                    m.when(value + of_value == 0, lambda: self._unlist(node))
                    if on_row is not None:
                        on_row(node, of_value)

                m.when((sign != 0) & (of_value != 0), update_row)

            m.when((of_sum | of_value) != 0, update)

        visited = self._rank(m[Register.TOP])
        m.each(0, visited, one)
        m[Register.WORK] += visited

    def _visit(self, node: Array) -> None:
        m = self.m
        record = m.record(node, Node.CHOOSERS_END + 1)
        if self.dense:
            slot = self._fixed_slot(node)
        else:
            slot = record[Node.SLOT]
            m[m[Register.OWNERS] + self._rank(slot)] = node
        m[RAW] = record[Node.SUM] + m.load(slot)
        if self.ops - {Op.LINEAR}:
            m.when(record[Node.OP] != Op.LINEAR, lambda: operators.apply(self, node))
        change = _change(record, m.load(RAW))
        m[slot + LANES] = change
        m[SCORE] = m.load_real(SCORE) + as_real(record[Node.WEIGHT]) * real(change)
        begin, middle, changed = (
            record[Node.EDGES],
            record[Node.EDGES_END],
            pin((change != 0).any()),
        )
        end = pin(jnp.where(changed, middle, begin))
        m[Register.WORK] += (end - begin) >> 1

        def follow(edge: Array) -> None:
            reader, coef = m.record(edge, 2)
            self.push(reader, coef * change)

        m.each(begin, end, follow, 2)
        if not self.dense and Op.ELEMENT in self.ops:
            self._wake(middle, pin(jnp.where(changed, record[Node.CHOOSERS_END], middle)))

    def _wake(self, begin: Array, end: Array) -> None:
        """Has the elements visited that select the argument with these edges."""
        m = self.m

        def passes(edge: Array) -> Array:
            reader, index = m.record(edge, 2)
            return (m[reader + Node.SUM] != index) & (edge < end)

        def next_one(start: Array) -> Array:
            edge = m.loop(passes, lambda edge: edge + 2, start)
            m.when(edge < end, lambda: self.push(m[edge], m.word(0)))
            m[Register.WORK] += (edge - start) >> 3
            return edge + 2

        m.loop(lambda edge: edge < end, next_one, begin)

    def _list(self, row: Array) -> None:
        m = self.m
        count = m[Register.VIOLATED]
        place = m[Register.VIOLATED_ROWS] + count
        m[place] = row
        m[row + Node.PLACE] = place
        m[Register.VIOLATED] = count + 1

    def _unlist(self, row: Array) -> None:
        m = self.m
        count = m[Register.VIOLATED] - 1
        last, place = m[m[Register.VIOLATED_ROWS] + count], m[row + Node.PLACE]
        m[place] = last
        m[last + Node.PLACE] = place
        m[Register.VIOLATED] = count

    def _rank(self, slot: Array) -> Array:
        return (slot - self.m[Register.SLOTS]) >> (SLOT.bit_length() - 1)

    def _fixed_slot(self, node: Array) -> Array:
        return self.m[Register.SLOTS] + (node - NODES) * (SLOT // RECORD)


def _change(record: list[Array], raw: Array) -> Array:
    """[lanes] how these raw results change the value of the node with this record."""
    folded = jnp.maximum(raw, record[Node.FOLD] - raw)
    return pin(clamp(folded, record[Node.FLOOR], record[Node.CEILING]) - record[Node.VALUE])
