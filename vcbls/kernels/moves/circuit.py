"""Moves that keep a circuit or a subcircuit. Vertices are 0-based, and [lanes] wide."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from vcbls.graph.graph import Keeps
from vcbls.kernels.arena.batch import Batch
from vcbls.kernels.arena.machine import Word
from vcbls.kernels.arena.records import (
    MAX_WRITES,
    Register,
)
from vcbls.kernels.moves.groups import Input
from vcbls.xla.pin import pin


class Tour:
    """The tour that an input belongs to, with the order of its vertices brought up to date."""

    def __init__(self, batch: Batch, node: Input) -> None:
        self.batch, self.m = batch, batch.m
        self.members = node.members()
        self.order = self.members.order
        self.m.when(self.members.stale != 0, self._find_order)
        self.length = self.members.length

    def successor(self, vertex: Array) -> Array:
        return self.members.node(vertex).value - self.members.first

    def visits(self, vertex: Array) -> Array:
        return self.successor(vertex) != vertex

    def position(self, vertex: Array) -> Array:
        return self.members.node(vertex).position

    def ahead(self, vertex: Array, steps: Word) -> Array:
        """The vertex that many steps on, or back; less than one lap."""
        place = self.position(vertex) + steps
        place += jnp.where(place < 0, self.length, jnp.where(place < self.length, 0, -self.length))
        return self.order[place]

    def distance(self, start: Array, end: Array) -> Array:
        steps = self.position(end) - self.position(start)
        return pin(jnp.where(steps < 0, steps + self.length, steps))

    def relocate(self, after: Array, head: Array, tail: Array, mask: Array) -> None:
        """Takes the stretch `head`..`tail` out of the tour, and puts it behind `after`."""
        to_head = self.distance(after, head)
        mask &= self.visits(after) & self.visits(head) & self.visits(tail)
        mask &= (to_head > 1) & (to_head <= self.distance(after, tail))
        arcs = [(after, head), (tail, self.successor(after))]
        self._link([*arcs, (self.ahead(head, -1), self.successor(tail))], mask)

    def exchange(self, after: Array, vertex: Array, mask: Array) -> None:
        """`vertex` takes the place behind `after`, and the one there its old place, if any."""
        ousted, was_on = self.successor(after), self.visits(vertex)
        mask &= (ousted != after) & (~was_on | (self.distance(after, vertex) > 2))
        back = jnp.where(was_on, self.successor(vertex), ousted)
        self._link([(after, vertex), (vertex, self.successor(ousted)), (ousted, back)], mask)
        self._link([(self.ahead(vertex, -1), ousted)], mask & was_on, 3)

    def insert(self, after: Array, vertex: Array, mask: Array) -> None:
        """Adds a vertex that is not on the tour. An empty tour takes `after` as well."""
        mask &= ~self.visits(vertex) & (after != vertex)
        mask &= self.visits(after) | (self.length == 0)
        self._link([(after, vertex), (vertex, self.successor(after))], mask)

    def remove(self, vertex: Array, mask: Array) -> None:
        mask &= self.visits(vertex) & (self.members.keeps == Keeps.SUBCIRCUIT)
        self._link([(vertex, vertex), (self.ahead(vertex, -1), self.successor(vertex))], mask)

    def reverse(self, after: Array, tail: Array, longest: Word, mask: Array) -> None:
        """2-opt: turns round the stretch from behind the one vertex `after` up to `tail`."""
        steps, head = self.distance(after, tail), self.successor(after)
        mask &= (head != after) & self.visits(tail)
        mask = pin(mask & (steps > 1) & (steps <= jnp.minimum(longest, MAX_WRITES - 1)))
        self._link([(after, tail), (head, self.successor(tail))], mask)

        def turn(step: Array) -> None:
            arc = (self.ahead(after, step), self.ahead(after, step - 1))
            self._link([arc], mask & (step <= steps), step)

        self.m.each(2, jnp.where(mask, steps, 0).max() + 1, turn)

    def _link(self, arcs: list[tuple[Array, Array]], mask: Array, write: Word = 0) -> None:
        mask = pin(mask)
        for k, (source, target) in enumerate(arcs):
            self.batch.put(write + k, self.members.node(source), self.members.first + target, mask)

    def _find_order(self) -> None:
        m, members = self.m, self.members
        last = members.size - 1
        start = m.loop(lambda at: (at < last) & ~self.visits(at), lambda at: at + 1, m.word(0))

        def step(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            place, vertex = carry
            self.order[place] = vertex
            members.node(vertex).position = place
            return place + 1, self.successor(vertex)

        length, _ = m.loop(
            lambda carry: (carry[0] == 0) | ((carry[1] != start) & (carry[0] <= last)),
            step,
            (m.word(0), start),
        )
        members.length = jnp.where(length > 1, length, 0)
        members.stale = 0
        m[Register.WORK] += length >> 1
