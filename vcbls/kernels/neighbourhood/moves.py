"""The moves of a score table's pages: the same as those of a sweep, each in a lane of its own.

What a move writes depends on the state. It is worked out again only when that part has changed.
"""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from vcbls.graph.graph import Keeps
from vcbls.kernels.arena import dice
from vcbls.kernels.arena.batch import Batch
from vcbls.kernels.arena.machine import Word, clamp
from vcbls.kernels.arena.records import RECORD, SLOT, Node, Register
from vcbls.kernels.moves import reassign
from vcbls.kernels.moves.enumeration import WHOLE
from vcbls.kernels.neighbourhood.cells import CellMachine
from vcbls.kernels.neighbourhood.records import (
    NEVER,
    Kind,
    Page,
    Pair,
    Seat,
    Tabled,
    Values,
    ValuesLane,
)


def outdate(m: CellMachine, node: Tabled, old: Array) -> None:
    """Notes the moves that depend on an input, whose value has just changed from `old`."""
    members = node.members()

    def unseat(address: Word) -> None:
        def one(at: Array) -> None:
            seat = Seat(m, at).hold()
            m.update(seat.page + Page.stale, lambda stale: stale | seat.lanes, 1)
            m.update(seat.page + Page.ones, lambda ones: ones ^ seat.lanes, 1)

        held = Tabled(m, address).hold(Tabled.seats, Tabled.seats_end)
        m.each(held.seats, held.seats_end, one, Seat.WORDS)

    def relink() -> None:
        """In a circuit, `position` is the vertex before, and `length` counts those on the tour."""
        own, length = members.index(node) + members.first, members.length
        successor = members.node(node.value - members.first)
        successor.position = node.address
        now = length + m.word(node.value != own) - m.word(old != own)
        members.length = now
        # Whether the tour is empty matters to every move.
        everyone = (length == 0) | (now == 0)
        first = jnp.where(everyone, members.base, successor.address)
        m.each(first, first + RECORD * jnp.where(everyone, members.size, 1), unseat, RECORD)

    unseat(node.address)
    if Kind.CIRCUIT in m.kinds:
        m.when(members.keeps >= Keeps.CIRCUIT, relink)


def renew(m: CellMachine, page: Page) -> None:
    """Works out the stale moves of a page that holds `stale` and `kind`."""
    kind, stale, lanes = page.kind, page.stale, page.lanes

    def pair(lane: Array) -> Pair:
        return Pair(m, lanes + Pair.WORDS * lane).hold()

    def elaborate() -> None:
        m.when_among(
            kind,
            [Kind.COUNTED, Kind.MENU],
            lambda: m.each_bit(stale, lambda k: _values(m, page, lanes, k)),
        )
        m.when_among(
            kind, [Kind.PAIRS], lambda: m.each_bit(stale, lambda k: _pair(m, page, pair(k), k))
        )
        m.when_among(
            kind, [Kind.CIRCUIT], lambda: m.each_bit(stale, lambda k: _rewire(m, page, pair(k), k))
        )
        m.add(Register.WORK, m.word(20))

    m.each_bit(jnp.where(kind <= Kind.PIVOTS, stale, 0), lambda k: _plain(m, page, lanes, k))
    m.when_among(kind, list(Kind)[Kind.COUNTED :], elaborate)
    page.stale = 0


def _plain(m: CellMachine, page: Page, address: Array, lane: Array) -> None:
    """All the lanes of the input that has this one. They are always valid."""
    first = ValuesLane(m, address + lane)
    node, cell = Tabled(m, first.input), first.cell
    value, until = node.value, node.tabu_until
    inputs, low, high = (m.peek(address + at) for at in (Values.inputs, Values.low, Values.high))
    own = m.settled(m.word(inputs == node.address))
    m[cell] = m.settled(jnp.where(own != 0, jnp.where(low < value, low, high) - value, 0))
    m.mark(cell)
    m.update(page.address + Page.until, lambda others: jnp.where(own != 0, until, others))


class _Offer(Batch):
    """Keeps what a move of `kernels.moves` puts."""

    def put(self, write: Word, inputs: Node, values: Word, mask: Array) -> None:
        self.mask = mask


def _values(m: CellMachine, page: Page, address: Array, lane: Array) -> None:
    """As `_plain`, for a menu or under counts."""
    values, first, offer = Values(m, address), ValuesLane(m, address + lane), _Offer(m, False)
    node, cell = Tabled(m, first.input), first.cell
    value, low, own = node.value, values.low, values.inputs == node.address

    def drawn() -> Array:
        nearby = value + 2 * dice.below(m, 2) - 1
        return reassign.menu(offer, node, nearby, low, m.word(WHOLE))

    offered = m.either(
        page.kind == Kind.MENU, drawn, lambda: jnp.where(low < value, low, values.high)
    )
    reassign.reassign(offer, node, offered, own & (offered != value))
    m[cell] = jnp.where(offer.mask, offered - value, 0)
    m.mark(cell)
    page.until = jnp.where(own, node.tabu_until, page.until)
    page.valid = page.valid & ~m.bits(own) | m.bits(offer.mask)


def _pair(m: CellMachine, page: Page, pair: Pair, lane: Array) -> None:
    one, other = _input(m, pair.one), _input(m, pair.other)
    offered = jnp.where(pair.low < one.value, pair.low, pair.high)
    gain = jnp.where(pair.sign == 0, other.value, offered) - one.value
    loss = jnp.where(pair.sign < 0, -gain, gain)
    writes = (one, pair.one_cell, gain), (other, pair.other_cell, -loss)
    _write(m, page, lane, writes, gain != 0)


def _rewire(m: CellMachine, page: Page, pair: Pair, lane: Array) -> None:
    """Moves or inserts a vertex behind another, or removes it if the two are the same."""
    vertex, after = (Tabled(m, at).hold(Node.value, Node.value) for at in (pair.one, pair.other))
    members = vertex.members()
    name, after_name = (members.index(each) + members.first for each in (vertex, after))
    visited, same = vertex.value != name, pair.one == pair.other
    follows = (after.value != name) & ((after.value != after_name) | (members.length == 0))
    resizes = members.keeps == Keeps.SUBCIRCUIT
    valid = jnp.where(same, visited & resizes, follows & (visited | resizes))

    def write() -> None:
        before = _input(m, vertex.position)
        third = pair.one_cell + (before.address - vertex.address) * (SLOT // RECORD)
        # The vertex before may now be another, or be the one that it goes behind.
        had = m[pair.third_cell + lane]
        m[pair.third_cell + lane] = jnp.where(third == pair.third_cell, had, 0)
        m.mark(pair.third_cell, (had != 0) & (third != pair.third_cell))
        pair.third_cell = third
        writes = (
            (_input(m, pair.other), pair.other_cell, jnp.where(same, 0, name - after.value)),
            (before, third, jnp.where(visited, vertex.value - before.value, 0)),
            (_input(m, pair.one), pair.one_cell, jnp.where(same, name, after.value) - vertex.value),
        )
        _write(m, page, lane, writes, valid)

    m.when(valid | (page.valid >> lane & 1 != 0), write)


def _input(m: CellMachine, address: Array) -> Tabled:
    return Tabled(m, address).hold(Node.value, Node.ceiling)


def _write(
    m: CellMachine,
    page: Page,
    lane: Array,
    writes: Sequence[tuple[Tabled, Array, Array]],
    valid: Array,
) -> None:
    """Sets a lane's move, if it stays in the domains. A write is an input, its cell and a gain."""
    until = m.word(NEVER)
    for node, _, gain in writes:
        new, snap = node.value + gain, node.snap.address
        inside = clamp(new, node.floor, node.ceiling)
        valid &= jnp.where(snap != 0, m[snap + inside - node.floor], inside) == new
        until = jnp.where(gain != 0, jnp.minimum(until, node.tabu_until), until)
    valid = m.settled(m.word(valid)) != 0
    m[page.address + Page.until + lane] = until
    page.valid = page.valid & ~(m.word(1) << lane) | m.word(valid) << lane
    for _, cell, gain in writes:
        had, new = m[cell + lane], jnp.where(valid, gain, 0)
        m[cell + lane] = new
        m.mark(cell, had != new)
