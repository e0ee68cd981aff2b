"""Keeping a graph's score table: making a move, and bringing a page up to date.

A move marks the cells of the nodes that it changes. A marked cell is computed again, for all
lanes at once, and only the difference from what it held travels on. All of it is in integers,
so the table never drifts.
"""

from __future__ import annotations

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from vcbls.graph.graph import Op
from vcbls.kernels.arena.machine import real
from vcbls.kernels.arena.records import (
    RAW,
    SLOT,
    Edge,
    Node,
    Register,
    Slot,
    SlotLane,
    first_defined,
)
from vcbls.kernels.neighbourhood import moves, operators
from vcbls.kernels.neighbourhood.cells import CellMachine, lowest
from vcbls.kernels.neighbourhood.records import (
    LOW_BITS,
    MARKED,
    Kind,
    Link,
    Load,
    LoadLane,
    Page,
    Pair,
    Tabled,
    Total,
    ValuesLane,
)

_LOW = (1 << LOW_BITS) - 1
_HALF = LOW_BITS // 2
_HALF_MASK = (1 << _HALF) - 1


def refresh(m: CellMachine, page: Page) -> None:
    """Makes the page's moves and scores those of the current state."""
    held = page.hold(last=Page.cells_end)
    m.when(held.stale != 0, lambda: moves.renew(m, held))

    def among(first: Array) -> None:
        def turn(marks: Array) -> Array:
            m[m.marks(first)] = marks & (marks - 1)
            _visit(m, first + SLOT * lowest(marks))
            return m[m.marks(first)]

        m.loop(lambda marks: marks != 0, turn, m[m.marks(first)])

    # Nearly half of the cells are leaves. With no branch, the processor overlaps their visits.
    def among_leaves(first: Array) -> None:
        marks = m[m.marks(first)]
        m[m.marks(first)] = 0
        m.add(Register.WORK, 2 * lax.population_count(marks))
        m.each_bit(marks, lambda place: _visit_leaf(m, page, first + SLOT * place))

    m.each(held.cells, held.leaves, among, MARKED)
    m.each(held.leaves, held.cells_end, among_leaves, MARKED)


def _visit_leaf(m: CellMachine, page: Page, cell: Array) -> None:
    node = m.block(Tabled(m, m.link(cell).node), Node.sum, 8)
    change = node.result(node.sum + m.peek(cell)) - node.value - m.peek(cell + Slot.of_value)
    change = m.settled(change)
    m.add(cell + Slot.of_value, change)
    m.update(page.address + Page.violation, lambda total: total + node.row_weight * change)


def _visit(m: CellMachine, cell: Array) -> None:
    link = m.block(m.link(cell), 0, Link.WORDS)
    node = m.block(Node(m, link.node), Node.sum, 8)
    linear = node.op == Op.LINEAR
    m.when(~linear, lambda: operators.apply(m, cell, node))
    raw = m.peek(jnp.where(linear, cell, RAW)) + jnp.where(linear, node.sum, 0)
    change = m.settled(node.result(raw) - node.value - m.peek(cell + Slot.of_value))

    def spread() -> None:
        def follow(at: Array) -> None:
            edge = Edge(m, at).hold()
            m.update(edge.reader, lambda sums: sums + edge.coef * change)
            m.mark(edge.reader)

        m.update(cell + Slot.of_value, lambda values: values + change)
        m.each(link.edges, link.edges_end, follow, Edge.WORDS)
        m.add(Register.WORK, 2 + ((link.edges_end - link.edges) >> 2))

    m.when(jnp.bitwise_or.reduce(change) != 0, spread)


def commit(
    m: CellMachine,
    page: Page,
    lane: Array,
    on_input: Callable[[Tabled], None],
    kept: tuple[Array, Array],
) -> None:
    """Makes a move of a page that is up to date. `on_input` hears of each input that it sets.

    The page's marks lead it through the cells that the move changes, and stay for the refresh.
    Only the cells between the addresses `kept` are kept up, so the move may have to be taken back.
    """
    page, defined = page.hold(Page.kind, Page.lanes), first_defined(m)
    m.add(Register.BATCH, m.word(1))
    _add_to_total(m, m[page.address + Page.violation + lane])
    pair, single = Pair(m, page.lanes + Pair.WORDS * lane), ValuesLane(m, page.lanes + lane).cell
    for cell in (pair.one_cell, pair.other_cell, pair.third_cell):
        m.mark(jnp.where(page.kind <= Kind.MENU, single, cell))

    def mark_listed(at: Array) -> None:
        cell = m[at]
        m.mark(cell, (kept[0] <= cell) & (cell < kept[1]))

    def one(cell: Array) -> None:
        slot, link = SlotLane(m, cell + lane), m.block(m.link(cell), 0, Link.WORDS)
        of_sum, of_value, node = slot.of_sum, slot.of_value, Tabled(m, link.node)
        was = m.block(node, 0, Tabled.arg_edges + 1)
        new = was.value + of_value
        node.sum, node.value = was.sum + of_sum, new
        m.add(Register.VIOLATED, m.word(was.sign != 0) * (m.word(new != 0) - (was.value != 0)))
        stirred = ((of_sum | of_value) != 0) & (was.stamp != m[Register.BATCH])
        m.each(was.cells, jnp.where(stirred, was.cells_end, 0), mark_listed)
        end = jnp.where(of_value != 0, link.edges_end, 0)
        m.each(link.edges, end, lambda at: m.mark(Edge(m, at).reader), Edge.WORDS)

        def set_input() -> None:
            on_input(node)
            moves.outdate(m, node, was.value)

        def further() -> None:
            m.when(sets, set_input)
            m.when(wakes, lambda: _wake(m, was, mark_listed))
            m.when_among(
                was.op,
                [Op.ITEM, Op.SPAN],
                lambda: _mark_bins(m, Load(m, link.args.address), lane, was.op),
            )

        sets = (of_value != 0) & (node.address < defined)
        wakes = (of_value != 0) & (was.arg_edges < was.choosers_end)
        m.when(sets | wakes | (was.op >= Op.ITEM), further)

    def among(first: Array) -> None:
        def turn(marks: Array) -> Array:
            one(first + SLOT * lowest(marks))
            return m[m.marks(first)] & ~(marks ^ (marks - 1))

        m.loop(lambda marks: marks != 0, turn, m[m.marks(first)])

    m.each(page.cells, page.cells_end, among, MARKED)


def weigh(m: CellMachine, row: Tabled, weight: Array) -> None:
    """Gives a row another weight. All begin at 1."""
    signed = row.sign * weight
    gain = signed - row.row_weight
    row.row_weight = signed
    # The row's value times a weight may not fit in a word, so its two parts are added apart.
    amount, factor = jnp.abs(row.value), gain * row.sign
    m.add(Total.HIGH, (amount >> _HALF) * (factor >> _HALF))
    for part in (
        (amount >> _HALF) * (factor & _HALF_MASK),
        (amount & _HALF_MASK) * (factor >> _HALF),
    ):
        m.add(Total.HIGH, part >> _HALF)
        _add_to_total(m, (part & _HALF_MASK) << _HALF)
    _add_to_total(m, (amount & _HALF_MASK) * (factor & _HALF_MASK))

    def one(at: Array) -> None:
        cell = m[at]
        edge, changes = Edge(m, m.link(cell).edges_end - Edge.WORDS), Slot(m, cell).of_value
        edge.coef = signed
        m.add(edge.reader, gain * changes)

    m.each(row.cells, row.cells_end, one)


def _add_to_total(m: CellMachine, change: Array) -> None:
    low = m[Total.LOW] + (change & _LOW)
    m[Total.LOW] = low & _LOW
    m.add(Total.HIGH, (change >> LOW_BITS) + (low >> LOW_BITS))


def total(m: CellMachine) -> Array:
    """The weighted sum of the rows, as a float."""
    return real(m[Total.HIGH]) * 2.0**LOW_BITS + real(m[Total.LOW])


def _mark_bins(m: CellMachine, load: Load, lane: Array, op: Array) -> None:
    """Those that a move leaves, and those that it lands in."""
    held, own = load.hold(Load.bins, Load.home_end), LoadLane(m, load.address + lane)
    for begin, end in ((held.home, held.home_end), (own.begin, own.end)):
        stop = jnp.where(op == Op.ITEM, begin + 1, end)
        m.each(begin, stop, lambda place: m.mark(held.bins + SLOT * place))


def _wake(m: CellMachine, node: Tabled, mark_listed: Callable[[Array], None]) -> None:
    """Marks the cells of the nodes that have this one as an argument.

    Of an ELEMENT that selects another, only those in whose pages it may come to select this.
    """

    def one(at: Array) -> None:
        edge, now = Edge(m, at).hold(), m[Register.BATCH]
        reader = Tabled(m, edge.reader).hold(Node.stamp, Node.sum)
        every = (at < node.edges_end) | (reader.sum == edge.coef)
        end = jnp.where(every, reader.cells_end, reader.indexed_end)
        reader.stamp = jnp.where(every, now, reader.stamp)
        m.each(reader.cells, jnp.where(reader.stamp == now, 0, end), mark_listed)

    m.each(node.arg_edges, node.choosers_end, one, Edge.WORDS)
