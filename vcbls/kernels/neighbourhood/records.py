"""The map of a graph's score table in an arena.

A *page* is a fixed batch of moves, one in each lane. It has a *cell* for each node that its moves
can reach: a `Slot` that lasts, with how each move changes that node. A page's cells lie in the
order of the graph, and a cell is named by its address. A *mark* says that a cell is out of date.
"""

from __future__ import annotations

from enum import IntEnum, auto

from vcbls.kernels.arena.machine import LANES, Word
from vcbls.kernels.arena.records import SLOT, Node, Register
from vcbls.kernels.arena.views import Integer, Integers, Record, Table
from vcbls.kernels.moves.groups import Input

NEVER = 2**31 - 1
"""A time."""
MARKED = LANES * SLOT
"""The words of the cells whose marks share a word. Each page's cells begin at a multiple."""


def link_of(cell: Word, words: int) -> Word:
    """The address of a cell's `Link`, in an arena of so many words. Links lie at its end."""
    return words - (words >> 4) + (cell >> 4)


def marks_of(cell: Word, words: int) -> Word:
    """The address of the word that holds a cell's mark. Marks lie before the links."""
    return words - (words >> 4) - (words >> 11) + (cell >> 11)


class Total(IntEnum):
    """The weighted sum of the rows, which may not fit in a word. The sparse plan's are free."""

    HIGH = Register.WRITES
    LOW = Register.WRITTEN  # the last LOW_BITS bits


LOW_BITS = 20


class Kind(IntEnum):
    VALUES = 0  # each move sets one input
    PIVOTS = auto()  # likewise: flips, which are made two at a time
    COUNTED = auto()  # likewise, where the counts of its group allow
    MENU = auto()  # likewise, to values that are drawn anew for each sweep
    PAIRS = auto()  # swaps and transfers
    CIRCUIT = auto()


class TabuInput(Input):
    tabu_until = Integer()  # the time at which it may move again


class Tabled(TabuInput):
    """A node's record. The table takes over the words with which the sparse plan lists it."""

    cells = Integer(at=Node.slot)  # address of a list of those that depend on its state
    indexed_end = Integer()  # ELEMENT: the first ones, in whose pages the index can change
    cells_end = Integer()
    row_weight = Integer(at=Node.weight)  # times its sign; 0 if it is no row
    arg_edges = Integer(at=Node.place)  # its first `Edge` to a node whose argument it is
    seats = Integer(at=TabuInput.WORDS)  # input: address of its first `Seat`
    seats_end = Integer()


class Seat(Record):
    """The moves of one page that depend on the value of an input."""

    page = Integer()
    lanes = Integer()  # a bit for each


class Page(Record):
    stale = Integer()  # a bit for each lane whose move is out of date
    kind = Integer()
    cells = Integer()
    leaves = (
        Integer()
    )  # the cells of LINEAR nodes that nothing reads come last, from a new word of marks
    cells_end = Integer()
    lanes = Integer()  # address of its `Values`, or of [lanes] of `Pair`
    valid = Integer()  # a bit for each lane that holds a move
    objective = Integer()  # its cell, or 0
    ones = Integer()  # PIVOTS: a bit for each input that is 1,
    filled = Integer()  # and for each input
    run = Integer()  # PIVOTS: the first page of those inputs that swap with each other
    run_end = Integer()  # the end of those or, in other kinds, of a few pages
    until = Integers(at=LANES)  # the time at which some input of a move is no longer tabu
    violation = Integers()  # the change of the weighted sum of the rows


class Values(Record):
    """A lane offers `low`, or `high` where that steps over the input's own value."""

    inputs = Integers()  # 0 for padding; only the first lane of an input is ever stale
    cells = Integers()
    low = Integers()  # of a menu: the place in it
    high = Integers()


class ValuesLane(Record):
    """One lane of `Values`, at their address plus the lane."""

    input = Integer(at=Values.inputs)
    cell = Integer(at=Values.cells)


class Pair(Record):
    """A move of two inputs. In a circuit, `one` goes behind `other`."""

    one = Integer()
    other = Integer()
    one_cell = Integer()
    other_cell = Integer()
    low = Integer()  # transfer: the value for `one`, as in `Values`
    high = Integer()
    sign = Integer()  # transfer: `other` loses this times what `one` gains; 0 for a swap
    third_cell = Integer()  # circuit: that of the vertex before `one`


class Link(Record):
    """What ties a cell to the graph."""

    edges = Integer()  # address of its first `Edge`: to a cell or, from a row, `Page.violation`
    edges_end = Integer()
    node = Integer()
    args = Table()  # [arguments] their cells, or 0; of an ITEM or a SPAN, its `Load`


class Load(Record):
    """What the cell of an ITEM or a SPAN has added to the cells of its bins."""

    weight_cell = Integer()
    length_cell = Integer()
    bins = Integer()  # the first one's cell
    home = Integer()  # the bins that it covers in the current state
    home_end = Integer()
    left = Integers(at=16)  # the weight that each move takes out of those
    begin = Integers()  # and the bins to which it adds `weight`
    weight = Integers()
    end = Integers()


class LoadLane(Record):
    begin = Integer(at=Load.begin)
    weight = Integer(at=Load.weight)
    end = Integer(at=Load.end)
