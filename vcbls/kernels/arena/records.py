"""The map of an arena: its fixed places, its registers, and the record of a node.

A node is named by the address of its record. Address 0 is no node: the first words are zeros.
"""

from __future__ import annotations

from enum import IntEnum, auto

from vcbls.kernels.arena.machine import LANES, RESULTS

SLOT = 2 * LANES
"""A node that a batch reaches gets a slot: [lanes] changes of its sum, then of its value."""
MAX_WRITES = 256
"""The most variables that one move may set."""

ZEROS = 0  # [SLOT]
SCORE = RESULTS + 5 * LANES  # [lanes] float: the weighted change of all rows
VALID = SCORE + LANES  # [lanes] 1 where the lane holds a move that stays in the domains
RAW = VALID + LANES  # [lanes] an operator's result
REGISTERS = RAW + LANES
PROGRAM_REGISTERS = REGISTERS + 32  # 160 words for the program that uses the engine
MOVES = (
    PROGRAM_REGISTERS + 160
)  # [MAX_WRITES, 2, lanes] the inputs that each move sets (or 0), and their values
NODES = MOVES + MAX_WRITES * SLOT


class Register(IntEnum):
    BATCH = REGISTERS  # numbers the batch being scored
    TOP = auto()  # the next free slot
    WRITES = auto()  # rows of MOVES in use
    WRITTEN = auto()  # inputs that this batch changes; they have the first slots
    WORK = auto()  # a deterministic measure of time, about 10 ns a unit
    RANDOM = auto()
    VIOLATED = auto()  # how many rows are
    INPUTS = auto()  # how many there are
    OBJECTIVE = auto()  # its node
    NODES_END = auto()
    COEFS = auto()  # how far after a term or an argument its coefficient lies
    LEVELS = auto()  # address of [levels]: the first node waiting for a visit at each
    LEAVES = auto()  # address of the last level: the LINEAR nodes that nothing reads
    SLOTS = auto()  # address of [nodes, SLOT]
    OWNERS = auto()  # address of [nodes]: the node of each slot
    VIOLATED_ROWS = auto()  # address of [rows]
    ROWS = auto()  # address of [rows]: all of them
    ROWS_END = auto()


class Node(IntEnum):
    """The words of a node's record. A visit needs the first sixteen: one cache line."""

    STAMP = 0  # the last batch that reached it
    SLOT = auto()  # its slot in that batch
    NEXT = auto()  # the next node waiting at its level
    LEVEL = auto()  # address of its level's list
    SUM = auto()
    VALUE = auto()
    SIGN = auto()
    FLOOR = auto()
    CEILING = auto()
    FOLD = auto()
    OP = auto()
    WEIGHT = auto()  # float: sign times the row's weight; 0 for other nodes
    EDGES = auto()  # address of [edges, 2]: a node that reads it, and the coefficient there
    EDGES_END = auto()
    CHOOSERS_END = auto()  # then [choosers, 2]: an ELEMENT, and the index that selects this
    PLACE = auto()  # where a violated row is listed
    SNAP = auto()  # input with holes: address of [span], the nearest value of its domain
    TERMS = auto()
    ARGS = auto()  # the arguments follow the terms
    ARGS_END = auto()
    OFFSET = auto()  # address of the table or the first bin; input with holes: of its values
    SIZE = auto()  # entries or bins; input: values
    ITEMS = auto()  # bin: address of its histogram's items
    ITEMS_END = auto()
    FREE = auto()  # from here on the record belongs to neighbourhoods and search


RECORD = 32
