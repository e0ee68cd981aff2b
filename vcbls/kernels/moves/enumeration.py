"""Every move of the paper's neighbourhoods, one batch after another.

A *sweep* goes through a table of *segments*, each a list of inputs with one family of moves.
Nothing is stored for a move: a cursor in the arena says where the sweep stands, so it can stop
after any batch. A batch costs the union of its inputs' cones, so the lanes are filled with all
the values of a few inputs, or with a block of pairs.
"""

from __future__ import annotations

from enum import IntEnum, auto

import jax.numpy as jnp
from jax import Array

from vcbls.graph.graph import Keeps
from vcbls.kernels.arena import dice
from vcbls.kernels.arena.batch import Batch
from vcbls.kernels.arena.machine import LANES, Machine, Word, real
from vcbls.kernels.arena.records import (
    PROGRAM_REGISTERS,
    Register,
)
from vcbls.kernels.arena.views import Integer, Record, Table
from vcbls.kernels.moves import permute, reassign, transfer
from vcbls.kernels.moves.circuit import Tour
from vcbls.kernels.moves.groups import Input
from vcbls.xla.pin import pin

WHOLE = 256
"""A domain of more values than this is not enumerated: each sweep draws a menu from it."""
MENU = 2 * LANES
_BLOCK_COLUMNS = 8
_BLOCK_ROWS = LANES // _BLOCK_COLUMNS
_SHORT = 24


class Family(IntEnum):
    REASSIGN = 0  # independent integers
    FLIP = auto()  # independent Booleans
    RECOUNT = auto()  # a counted input takes a value that the counts allow
    TRANSFER = auto()
    BOOLEAN_SWAP = auto()
    SWAP = auto()
    CIRCUIT = auto()  # move one vertex; in a subcircuit also insert or remove one


class Cursor(IntEnum):
    """The last of the program's registers."""

    FIRST = PROGRAM_REGISTERS + 144  # address of the first `SegmentRecord`
    END = auto()  # the sweep ends before this segment
    SEGMENT = auto()
    ROW = auto()
    COLUMN = auto()
    OFFSET = auto()  # values of the input in COLUMN that earlier batches held


class SegmentRecord(Record):
    family = Integer()
    inputs = Table()  # [size]; of Booleans to swap there is a second copy, which is never sorted
    size = Integer()
    trues = Integer()  # how many Booleans are

    def node(self, place: Word) -> Input:
        return Input(self.m, self.inputs[place])


_Stride = tuple[Array, Array, Array]  # the next column, or 0; the rows done then; rows in all


def next_batch(batch: Batch, singly: Array) -> Array:
    """Puts the sweep's next moves, and says whether they were its last. Then it starts again.

    With `singly`, a batch holds the values of one input only.
    """
    m = batch.m
    at, row = m.record(Cursor.SEGMENT, 2)
    segment = SegmentRecord(m, at)
    column, height, rows = m.either(
        segment.family <= Family.TRANSFER,
        lambda: _by_value(batch, segment, singly),
        lambda: _by_pair(batch, segment),
    )
    row = jnp.where((column == 0) & (m[Cursor.OFFSET] == 0), row + height, row)
    at = jnp.where(row < rows, at, at + SegmentRecord.WORDS)
    ended = pin(at == m[Cursor.END])
    m[Cursor.SEGMENT] = jnp.where(ended, m[Cursor.FIRST], at)
    m[Cursor.ROW] = jnp.where(row < rows, row, 0)
    m[Cursor.COLUMN] = column
    return ended


def _by_value(batch: Batch, segment: SegmentRecord, singly: Array) -> _Stride:
    """A column is an input with its other values; a row of transfers has one partner."""
    m = batch.m
    segment = segment.hold(last=SegmentRecord.size)
    size, paired = segment.size, segment.family == Family.TRANSFER
    columns = pin(jnp.where(paired, size - 1 - m[Cursor.ROW], size))

    def offered(node: Input) -> Array:
        values = node.size
        return jnp.where(values > WHOLE, MENU, values - 1)

    def fits(carry: tuple[Array, Array]) -> Array:
        # An input that is split over two batches has its cone visited twice.
        column, used = carry
        room = ~singly & (used + offered(segment.node(column)) <= LANES)
        return (column < columns) & ((used == 0) | room)

    def fill(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        column, used = carry
        node, offset = segment.node(column), m[Cursor.OFFSET]
        value, left = node.value, offered(node) - offset
        count = pin(jnp.minimum(left, LANES))
        mask = pin((m.lanes() >= used) & (m.lanes() < used + count))
        place = jnp.maximum(m.lanes() - used, 0) + offset
        # Step over the input's own value, and over the menu's place for a hint.
        past = (node.size > WHOLE) | (reassign.nth_value(node, place) >= value)
        nearby = value + 2 * dice.below(m, 2) - 1
        values = reassign.menu(batch, node, nearby, pin(place + m.word(past)), m.word(WHOLE))
        m.either(
            paired,
            lambda: transfer.transfer(batch, node, values, segment.node(columns), mask),
            lambda: reassign.reassign(batch, node, values, mask),
        )
        m[Cursor.OFFSET] = jnp.where(count < left, offset + count, 0)
        m[Register.WORK] += 10
        return column + m.word(count == left), used + count

    column, _ = m.loop(fits, fill, (m[Cursor.COLUMN], m.word(0)))
    return jnp.where(column < columns, column, 0), m.word(1), jnp.where(paired, size - 1, 1)


def _by_pair(batch: Batch, segment: SegmentRecord) -> _Stride:
    """A block of rows and columns, both of which are places in the segment's list."""
    m = batch.m
    row, column = m.record(Cursor.ROW, 2)
    boolean = segment.family == Family.BOOLEAN_SWAP
    m.when(boolean & (row == 0) & (column == 0), lambda: _sort_booleans(m, segment))
    held = segment.hold()
    size, trues, circuit = held.size, held.trues, held.family == Family.CIRCUIT
    rows = jnp.where(circuit, size, jnp.where(boolean, trues, size - 1))
    left = jnp.where(circuit, 0, jnp.where(boolean, trues, row + 1)) + column
    one = row + (m.lanes() >> (_BLOCK_COLUMNS.bit_length() - 1))
    other = left + (m.lanes() & (_BLOCK_COLUMNS - 1))
    mask = (one < rows) & (other < size) & (circuit | (one < other))

    # Blocks would leave half the lanes of a short list empty, so its pairs are simply numbered.
    short, number = ~circuit & (size <= _SHORT), row + m.lanes()
    width = jnp.where(boolean, size - trues, size)
    lap = m.word((real(number) + 0.5) / real(jnp.maximum(width, 1)))
    place = number - lap * width
    across = place + lap + 1
    across = jnp.where(boolean, lap, jnp.where(across < size, across, across - size))
    rows = jnp.where(short, jnp.where(boolean, trues * width, size * (size - 1) >> 1), rows)
    mask = pin(jnp.where(short, number < rows, mask))
    one = pin(jnp.where(short, across, one))
    other = pin(jnp.where(short, place + jnp.where(boolean, trues, 0), other))

    def on_tour() -> None:
        tour = Tour(batch, held.node(0))
        tour.relocate(other, one, one, mask)

        def resize() -> None:
            tour.insert(other, one, mask)
            tour.remove(one, mask & (one == other))

        m.when(tour.members.keeps == Keeps.SUBCIRCUIT, resize)

    def swap() -> None:
        permute.swap(batch, held.node(one), held.node(other), mask)

    m.either(circuit, on_tour, swap)
    m[Register.WORK] += 20
    following = jnp.where(~short & (left + _BLOCK_COLUMNS < size), column + _BLOCK_COLUMNS, 0)
    return following, m.word(jnp.where(short, LANES, _BLOCK_ROWS)), rows


def _sort_booleans(m: Machine, segment: SegmentRecord) -> None:
    """Lists the true ones first, so that no lane is spent on a pair of equal values."""
    segment = segment.hold(last=SegmentRecord.size)
    size = segment.size

    def one(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        done, trues = carry
        node = segment.node(size + done)
        value = node.value
        segment.inputs[jnp.where(value != 0, trues, size - 1 - (done - trues))] = node.address
        return done + 1, trues + value

    segment.trues = m.loop(lambda carry: carry[0] < size, one, (m.word(0), m.word(0)))[1]
    m[Register.WORK] += size >> 1
