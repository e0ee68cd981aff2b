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
from vcbls.kernels.arena.machine import LANES, Machine, Word, clamp, real
from vcbls.kernels.arena.records import (
    MOVES,
    NODES,
    RECORD,
    SLOT,
    ZEROS,
    Edge,
    Node,
    Register,
    Results,
    Slot,
    SlotLane,
    Write,
    violated_row,
)
from vcbls.kernels.arena.views import Words
from vcbls.xla.pin import pin


class Batch:
    """Traces, in this order: `begin`, any `put`, `load`, `propagate`, and perhaps `commit`."""

    def __init__(self, machine: Machine, dense: bool, ops: Iterable[Op] = Op) -> None:
        """Code is traced only for `ops`."""
        self.m = machine
        self.ops = frozenset(ops)
        self.dense = dense
        self.results = Results(machine, 0)

    def begin(self) -> None:
        m = self.m
        m[Register.BATCH] += 1
        m[Register.WRITES] = 0
        m[Register.TOP] = m[Register.SLOTS]
        if self.dense:

            def clear(address: Array) -> None:
                self._fixed_slot(address).of_sum = jnp.zeros(LANES, m.dtype)

            m.each(NODES, m[Register.NODES_END], clear, RECORD)

    def put(self, write: Word, inputs: Node, values: Word, mask: Array) -> None:
        """Makes "set `inputs` to `values`" the `write`-th part of the masked lanes' moves.

        All are [lanes] or scalars. Parts are put in order, and no move sets an input twice.
        """
        m = self.m
        part, writes = Write(m, MOVES + SLOT * write), m[Register.WRITES]
        so_far = Write(m, jnp.where(write < writes, part.address, ZEROS))
        part.inputs = jnp.where(mask, inputs.address, so_far.inputs)
        part.values = jnp.where(mask, values, part.values)
        m[Register.WRITES] = jnp.maximum(writes, write + 1)

    def load(self, barred: Callable[[Node], Array] | None = None) -> None:
        """Starts the moves, and marks as valid those that change something and stay in the domains.

        What the other lanes hold means nothing. `barred` says whether an input rules out a move
        that has it among its first two writes; a long move would nearly always have one further on.
        """
        m, results = self.m, self.results
        results.valid = jnp.zeros(LANES, m.dtype)  # for now: bit 0 for a change, bit 1 for a fault

        def write(at: Array) -> None:
            part = Write(m, at)
            inputs, values = part.inputs, part.values

            def one(address: Array) -> None:
                node = Node(m, address).hold(Node.value, Node.ceiling)
                snap = node.snap
                results.raw = clamp(values, node.floor, node.ceiling)

                def close_holes() -> None:
                    results.raw = snap[results.raw - node.floor]

                m.when(snap.address != 0, close_holes)
                faulty = results.raw != values
                if barred is not None:
                    faulty |= barred(node) & (at < MOVES + 2 * SLOT)
                changes = (inputs == address) & (values != node.value)
                verdict = pin(results.valid | m.word(jnp.where(changes, 1 + 2 * faulty, 0)))
                results.valid = verdict
                self.push(node, jnp.where(changes & (verdict == 1), values - node.value, 0))
                m[Register.WORK] += 2

            m.each_distinct(inputs, (inputs != 0) & (results.valid < 2), one)

        m.each(MOVES, MOVES + SLOT * m[Register.WRITES], write, SLOT)
        results.valid = results.valid == 1
        m[Register.WORK] += 5 * m[Register.WRITES]

    def nearest(self, inputs: Node, values: Array) -> Array:
        """[lanes] the values of the inputs' domains that are nearest to `values`."""
        floor, snap = inputs.floor, inputs.snap.address
        inside = clamp(values, floor, inputs.ceiling)
        return jnp.where(snap != 0, self.m[jnp.where(snap != 0, snap + inside - floor, 0)], inside)

    def push(self, node: Node, change: Array) -> None:
        """Adds `change` [lanes] to a node's sum, and has the node visited."""
        m = self.m
        if self.dense:
            self._fixed_slot(node.address).of_sum += change
            return
        was = node.hold(Node.stamp, Node.level)
        batch, top = m.record(Register.BATCH, 2)
        waiting, fresh = m[was.level], was.stamp != batch
        before = Slot(m, jnp.where(fresh, ZEROS, was.slot)).of_sum
        slot = Slot(m, jnp.where(fresh, top, was.slot))
        slot.of_sum = before + change
        node.stamp = batch
        node.slot = slot.address
        node.next = jnp.where(fresh, waiting, was.next)
        m[was.level] = jnp.where(fresh, node.address, waiting)
        m[Register.TOP] = jnp.where(fresh, top + SLOT, top)

    def change(self, node: Node) -> Array:
        """[lanes] how the moves change the value of a node, or of [lanes] nodes, once visited."""
        m = self.m
        if self.dense:
            slot = jnp.where(node.address != 0, self._fixed_slot(node.address).address, ZEROS)
        else:
            slot = jnp.where(node.stamp == m[Register.BATCH], node.slot, ZEROS)
        return (SlotLane(m, slot + m.lanes()) if slot.ndim else Slot(m, slot)).of_value

    def after(self, node: Node) -> Array:
        """[lanes] the value of a visited node after each move."""
        return node.value + self.change(node)

    def propagate(self) -> None:
        """Carries the changes through the graph, and sums the weighted ones into the score."""
        m, results = self.m, self.results
        results.score = jnp.zeros(LANES, np.float32)
        if self.dense:
            end = m[Register.NODES_END]
            m[Register.WRITTEN] = m[Register.INPUTS]
            m[Register.TOP] = self._fixed_slot(end).address
            m.each(NODES, end, lambda address: self._visit(Node(m, address)), RECORD)
            m[Register.WORK] += 2 * self._rank(m[Register.TOP])
            return
        m[Register.WRITTEN] = self._rank(m[Register.TOP])

        def next_node(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            level, node = carry[0], Node(m, carry[1])
            m[level] = node.next
            self._visit(node)
            return first_waiting(level)

        def first_waiting(level: Array) -> tuple[Array, Array]:
            level = m.loop(lambda at: (m[at] == 0) & (at < leaves), lambda at: at + 1, level)
            return level, m[level]

        # Most nodes are leaves, and their loop needs no branch.
        def next_leaf(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            node, score = Node(m, carry[0]).hold(last=Node.edges_end), carry[1]
            slot = Slot(m, node.slot)
            slot.of_value = change = _change(node, node.sum + slot.of_sum)
            self._owners()[self._rank(slot.address)] = node.address
            return node.next, score + node.weight * real(change)

        leaves = m[Register.LEAVES]
        m.loop(lambda carry: carry[0] < leaves, next_node, first_waiting(m[Register.LEVELS]))
        start = (m[leaves], results.score)
        results.score = m.loop(lambda carry: carry[0] != 0, next_leaf, start)[1]
        m[leaves] = 0
        m[Register.WORK] += 2 * self._rank(m[Register.TOP])

    def each_written(self, lane: Array, body: Callable[[Node, Array], None]) -> None:
        """Calls `body(input, change)` for each input that the move in `lane` changes."""
        m = self.m
        owners, slots = self._owners(), m[Register.SLOTS]

        def one(rank: Array) -> None:
            change = SlotLane(m, slots + SLOT * rank + lane).of_sum
            m.when(change != 0, lambda: body(Node(m, owners[rank]), change))

        m.each(0, m[Register.WRITTEN], one)

    def commit(self, lane: Array, on_row: Callable[[Node, Array], None] | None = None) -> None:
        """Makes the move in `lane`. `on_row(row, change)` hears of each row that it changes."""
        m = self.m
        owners, slots = self._owners(), m[Register.SLOTS]

        def one(rank: Array) -> None:
            slot = SlotLane(m, slots + SLOT * rank + lane)
            of_sum, of_value = slot.of_sum, slot.of_value

            def update() -> None:
                node = Node(m, owners[rank])
                was = node.hold(Node.sum, Node.sign)
                node.sum = was.sum + of_sum
                node.value = was.value + of_value

                def update_row() -> None:
                    m.when(was.value == 0, lambda: self._list(node))
                    m.when(was.value + of_value == 0, lambda: self._unlist(node))
                    if on_row is not None:
                        on_row(node, of_value)

                m.when((was.sign != 0) & (of_value != 0), update_row)

            m.when((of_sum | of_value) != 0, update)

        visited = self._rank(m[Register.TOP])
        m.each(0, visited, one)
        m[Register.WORK] += visited

    def _visit(self, node: Node) -> None:
        m, results = self.m, self.results
        held = node.hold(last=Node.choosers_end)
        if self.dense:
            slot = self._fixed_slot(node.address)
        else:
            slot = Slot(m, held.slot)
            self._owners()[self._rank(slot.address)] = node.address
        results.raw = held.sum + slot.of_sum
        if self.ops - {Op.LINEAR}:
            m.when(held.op != Op.LINEAR, lambda: operators.apply(self, node))
        slot.of_value = change = _change(held, results.raw)
        results.score += held.weight * real(change)
        changed = pin((change != 0).any())
        end = pin(jnp.where(changed, held.edges_end, held.edges))
        m[Register.WORK] += (end - held.edges) >> 1

        def follow(at: Array) -> None:
            edge = Edge(m, at).hold()
            self.push(Node(m, edge.reader), edge.coef * change)

        m.each(held.edges, end, follow, Edge.WORDS)
        if not self.dense and Op.ELEMENT in self.ops:
            self._wake(held.edges_end, pin(jnp.where(changed, held.choosers_end, held.edges_end)))

    def _wake(self, begin: Array, end: Array) -> None:
        """Has the elements visited that select the argument with these edges."""
        m = self.m

        def passes(at: Array) -> Array:
            edge = Edge(m, at).hold()
            return (Node(m, edge.reader).sum != edge.coef) & (at < end)

        def next_one(start: Array) -> Array:
            at = m.loop(passes, lambda at: at + Edge.WORDS, start)
            m.when(at < end, lambda: self.push(Node(m, Edge(m, at).reader), m.word(0)))
            m[Register.WORK] += (at - start) >> 3
            return at + Edge.WORDS

        m.loop(lambda at: at < end, next_one, begin)

    def _list(self, row: Node) -> None:
        m = self.m
        count = m[Register.VIOLATED]
        place = m[Register.VIOLATED_ROWS] + count
        m[place] = row.address
        row.place = place
        m[Register.VIOLATED] = count + 1

    def _unlist(self, row: Node) -> None:
        m = self.m
        count = m[Register.VIOLATED] - 1
        last, place = violated_row(m, count), row.place
        m[place] = last.address
        last.place = place
        m[Register.VIOLATED] = count

    def _owners(self) -> Words:
        """The node of each slot, by its rank."""
        return Words(self.m, self.m[Register.OWNERS])

    def _rank(self, slot: Array) -> Array:
        return (slot - self.m[Register.SLOTS]) >> (SLOT.bit_length() - 1)

    def _fixed_slot(self, node: Array) -> Slot:
        return Slot(self.m, self.m[Register.SLOTS] + (node - NODES) * (SLOT // RECORD))


def _change(node: Node, raw: Array) -> Array:
    """[lanes] how these raw results change the node's value."""
    return pin(node.result(raw) - node.value)
