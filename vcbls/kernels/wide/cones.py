"""Scoring moves one after another, each by a visit to just the nodes that it changes.

A state is [nodes, 2] the sum and the value of each node. Scoring only reads it: what a move changes
goes into a small hash table, so no part of the cost follows the size of the graph. These are scalar
loops, and so are for a CPU.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.graph.graph import Op
from vcbls.kernels.arena.machine import RESULTS, Machine
from vcbls.kernels.arithmetic import divide, power
from vcbls.kernels.arrays import Data, at, put
from vcbls.xla.native import natively
from vcbls.xla.pin import pin

# Registers: how many nodes wait, and the slot that was visited last. Each level's queue follows.
_WAITING, _VISITED, _QUEUES = range(RESULTS, RESULTS + 3)
# The words of a slot. It is in use if its stamp is that of the present move.
_STAMP, _NODE, _NEXT, _CHANGE, _VALUE = range(5)
_SLOT = 8


class Node(NamedTuple):
    """The columns of `Cones.nodes`. Most are those of `Graph`."""

    level: Data
    op: Data
    fold: Data
    floor: Data
    ceiling: Data
    sign: Data
    edges: Data
    edges_end: Data
    args: Data
    arity: Data
    offset: Data
    size: Data


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Cones:
    nodes: Array  # [nodes, fields]
    # A reader, the coefficient or 0 for an argument, and an element's choice of it or -1.
    edges: Array  # [edges + 1, 3]
    arguments: Array  # [args + 1, 2] a node and a coefficient
    table: Array  # [entries + 1]
    bias: Array  # [nodes]
    terms: Array  # [3, terms] reader, node and coefficient
    items: Array  # [5, items] item, weight, length (-1 for a point), first bin, number of bins
    objective: int = field(metadata={"static": True})
    depth: int = field(metadata={"static": True})
    largest: int = field(metadata={"static": True})  # no write visits more nodes
    ops: frozenset[Op] = field(metadata={"static": True})
    total: np.dtype[Any] = field(metadata={"static": True})  # holds the total violation


def begin(cones: Cones, values: Array, inputs: int) -> Array:
    """The state, from the values [nodes]."""
    reader, node, coef = cones.terms
    sums = cones.bias.at[:inputs].set(values[:inputs]).at[reader].add(coef * values[node])
    if cones.items.size:
        item, weight, length, first, size = cones.items
        start, end = sums[item], sums[item] + jnp.where(length < 0, 1, values[length])
        start, end = jnp.clip(start, 0, size), jnp.clip(end, 0, size)
        weight = jnp.where(start < end, values[weight], 0)
        steps = jnp.zeros_like(sums).at[first + start].add(weight, mode="drop")
        sums += lax.associative_scan(lax.add, steps.at[first + end].add(-weight, mode="drop"))
    return jnp.stack([sums, values], 1)


def score(cones: Cones, state: Array, var: Array, value: Array) -> tuple[Array, Array]:
    """[moves] the change of the violation, and [moves] the value to minimise.

    Both arguments are [moves, writes]. A negative `var` is padding, and no move has one twice.
    """
    return natively(_score, cones, state, var, value)


def commit(cones: Cones, state: Array, var: Array, value: Array) -> tuple[Array, Array]:
    """The state after one move [writes], and the change of the violation."""
    return natively(_commit, cones, state, var, value)


def _score(cones: Cones, state: Array, var: Array, value: Array) -> tuple[Array, Array]:
    probe = _Probe(cones, state, var.shape[1])

    def one(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        move, violations, costs = carry
        change = probe.run(move + 1, lambda k: (at(var, move, k), at(value, move, k)))
        cost = probe.after(probe.m.word(cones.objective))
        return move + 1, put(violations, move, change), put(costs, move, cost)

    first = probe.m.word(0), jnp.zeros(len(var), cones.total), jnp.zeros(len(var), state.dtype)
    return probe.m.loop(lambda carry: carry[0] < len(var), one, first)[1:]


def _commit(cones: Cones, state: Array, var: Array, value: Array) -> tuple[Array, Array]:
    probe = _Probe(cones, state, len(var))
    m = probe.m
    change = probe.run(m.word(1), lambda k: (at(var, k), at(value, k)))

    def keep(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        slot, state = carry
        return m[slot + _NEXT], put(state, m[slot + _NODE], m.load(slot + _CHANGE, 2))

    return m.loop(lambda carry: carry[0] != 0, keep, (m[_VISITED], state))[1], change


class _Probe:
    """Traces one move. Once a node is visited, its slot's change has become its new sum."""

    def __init__(self, cones: Cones, state: Array, writes: int) -> None:
        self.cones, self.state, self.writes = cones, state, writes
        wanted = min(4 * writes * cones.largest, len(state))
        self.slots = 1 << max(wanted - 1, 0).bit_length()
        self.base = _QUEUES + cones.depth
        self.m = Machine(jnp.zeros(self.base + _SLOT * self.slots, state.dtype))

    def run(self, stamp: Array, write: Callable[[Array], tuple[Array, Array]]) -> Array:
        """Gives the change of the violation."""
        m, self.stamp = self.m, stamp

        def start(k: Array) -> None:
            var, value = map(m.word, write(k))
            change = pin(jnp.where(var < 0, 0, value - at(self.state, jnp.maximum(var, 0), 1)))
            m.when(change != 0, lambda: self._push(var, change))

        def visit_next(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            queue = m.loop(lambda at: m[at] == 0, lambda at: at + 1, carry[0])
            slot = m[queue]
            m[queue] = m[slot + _NEXT]
            m[slot + _NEXT] = m[_VISITED]
            m[_VISITED] = slot
            m[_WAITING] -= 1
            return queue, carry[1] + self._visit(slot)

        m[_VISITED] = 0
        m.each(0, self.writes, start)
        first = m.word(_QUEUES), jnp.zeros((), self.cones.total)
        return m.loop(lambda _: m[_WAITING] > 0, visit_next, first)[1]

    def after(self, node: Array) -> Array:
        """The value of a node that no longer waits."""
        m, slot = self.m, self._find(node)
        return jnp.where(m[slot + _STAMP] == self.stamp, m[slot + _VALUE], at(self.state, node, 1))

    def _find(self, node: Array) -> Array:
        """Its slot, or else a free one."""
        m, base = self.m, self.base
        if self.slots >= len(self.state):
            return pin(base + _SLOT * node)
        return m.loop(
            lambda slot: (m[slot + _STAMP] == self.stamp) & (m[slot + _NODE] != node),
            lambda slot: base + ((slot - base + _SLOT) & (_SLOT * self.slots - 1)),
            base + _SLOT * (node * 5 & (self.slots - 1)),  # runs of nodes leave gaps for others
        )

    def _push(self, node: Array, change: Array) -> None:
        m, slot = self.m, self._find(node)
        queue = pin(_QUEUES + at(self.cones.nodes, node, 0))
        fresh, head = m[slot + _STAMP] != self.stamp, m[queue]
        m[slot + _CHANGE] = jnp.where(fresh, 0, m[slot + _CHANGE]) + change
        m[slot + _NEXT] = jnp.where(fresh, head, m[slot + _NEXT])
        m[slot + _STAMP] = self.stamp
        m[slot + _NODE] = node
        m[queue] = jnp.where(fresh, slot, head)
        m[_WAITING] += m.word(fresh)

    def _visit(self, slot: Array) -> Array:
        m, cones = self.m, self.cones
        number = m[slot + _NODE]
        node = Node(*pin(at(cones.nodes, number)))
        old_sum, old = pin(at(self.state, number))
        raw = total = pin(old_sum + m[slot + _CHANGE])
        for op in sorted(cones.ops - {Op.LINEAR, Op.ITEM, Op.SPAN}):
            raw = m.loop(
                lambda carry: carry[0],
                lambda _, op=op: (jnp.asarray(False), self._apply(op, node, total)),  # type: ignore[misc]
                (node.op == op, raw),
            )[1]
        if cones.ops & {Op.ITEM, Op.SPAN}:
            m.when(node.op >= Op.ITEM, lambda: self._move_load(node, old_sum, total))
        new = pin(jnp.clip(jnp.maximum(raw, node.fold - raw), node.floor, node.ceiling))
        m[slot + _CHANGE] = total
        m[slot + _VALUE] = new

        def follow(edge: Array) -> None:
            reader, coef, choice = pin(at(cones.edges, edge))
            if Op.ELEMENT not in cones.ops:
                self._push(reader, coef * (new - old))
                return
            # If an element's index changes, that has it visited.
            last = at(cones.nodes, reader, Node._fields.index("arity")) - 1
            chosen = (choice < 0) | (jnp.clip(at(self.state, reader, 0), 0, last) == choice)
            m.when(chosen, lambda: self._push(reader, coef * (new - old)))

        m.each(node.edges, pin(jnp.where(new == old, node.edges, node.edges_end)), follow)
        return (node.sign * (new - old)).astype(cones.total)

    def _argument(self, node: Node, k: Array | int) -> Array:
        source, coef = pin(at(self.cones.arguments, node.args + k))
        return coef * self.after(source)

    def _apply(self, op: Op, node: Node, total: Array) -> Array:
        m = self.m
        match op:
            case Op.LOOKUP:
                return at(self.cones.table, node.offset + jnp.clip(total, 0, node.size - 1))
            case Op.ELEMENT:
                return self._argument(node, jnp.clip(total, 0, node.arity - 1))
            case Op.MAX:
                _, most = m.loop(
                    lambda c: c[0] < node.arity,
                    lambda c: (c[0] + 1, jnp.maximum(c[1], self._argument(node, c[0]))),
                    (m.word(0), m.word(-m.largest)),
                )
                return total + most
            case Op.CYCLE:
                steps, last = m.loop(
                    lambda c: (
                        (c[0] < node.arity)
                        & (c[1] >= 0)
                        & (c[1] < node.arity)
                        & ((c[0] == 0) | (c[1] != total))
                    ),
                    lambda c: (c[0] + 1, self._argument(node, c[1])),
                    (m.word(0), total),
                )
                return jnp.where(last == total, steps, 0)
            case Op.PRODUCT:
                return total * self._argument(node, 0)
            case Op.DIVIDE:
                return divide(total, self._argument(node, 0))
        return power(total, pin(self._argument(node, 0)))

    def _move_load(self, node: Node, old_start: Array, start: Array) -> None:
        """Takes an item's old load out of its bins, and puts the new one in."""
        m, spans = self.m, node.op == Op.SPAN
        weight = pin(at(self.cones.arguments, node.args, 0))
        length = pin(at(self.cones.arguments, node.args + m.word(spans), 0))
        old = old_start, at(self.state, length, 1), -at(self.state, weight, 1)
        new = start, self.after(length), self.after(weight)

        def spread(side: Array) -> None:
            first, size, load = (jnp.where(side == 0, a, b) for a, b in zip(old, new, strict=True))
            end = jnp.minimum(first + jnp.where(spans, size, 1), node.size)
            end, load = pin(jnp.where(load == 0, 0, end)), pin(load)
            m.each(jnp.maximum(first, 0), end, lambda k: self._push(node.offset + k, load))

        m.each(0, 2, spread)
