"""The map of an arena: its fixed places, its registers, and the record of a node.

A node is named by the address of its record. Address 0 is no node: the first words are zeros.
"""

from __future__ import annotations

from enum import IntEnum, auto
from typing import Self

import jax.numpy as jnp
from jax import Array

from vcbls.kernels.arena.machine import LANES, RESULTS, Machine, Word, clamp
from vcbls.kernels.arena.views import Integer, Integers, Real, Reals, Record, Table, Words

SLOT = 2 * LANES
"""The words of a `Slot`, which a node gets when a batch reaches it, and of a `Write`."""
MAX_WRITES = 256
"""The most variables that one move may set."""

ZEROS = 0  # [SLOT]
SCORE = RESULTS + 5 * LANES  # [lanes] float: the weighted change of all rows
VALID = SCORE + LANES  # [lanes] 1 where the lane holds a move that stays in the domains
RAW = VALID + LANES  # [lanes] an operator's result
REGISTERS = RAW + LANES
PROGRAM_REGISTERS = REGISTERS + 32  # 160 words for the program that uses the engine
MOVES = PROGRAM_REGISTERS + 160  # [MAX_WRITES] of `Write`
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


RECORD = 32
"""Words from one node to the next. Those after `Node`'s belong to the moves and the search."""


class Node(Record):
    """A visit needs the first sixteen words: one cache line."""

    stamp = Integer()  # the last batch that reached it
    slot = Integer()  # its `Slot` in that batch
    next = Integer()  # the next node waiting at its level
    level = Integer()  # address of its level's list
    sum = Integer()
    value = Integer()
    sign = Integer()
    floor = Integer()
    ceiling = Integer()
    fold = Integer()
    op = Integer()
    weight = Real()  # sign times the row's weight; 0 for other nodes
    edges = Integer()  # address of its first `Edge`
    edges_end = Integer()
    choosers_end = Integer()  # then edges to ELEMENTs, whose `coef` is the index that selects this
    place = Integer()  # where a violated row is listed
    snap = Table()  # input with holes: [span] the nearest value of its domain
    terms = Integer()  # address of its first `Source`
    args = Integer()  # the arguments follow the terms
    args_end = Integer()
    offset = Table()  # a lookup's entries; an item's first bin; input with holes: its values
    size = Integer()  # entries or bins; input: values
    items = Integer()  # bin: address of its histogram's items
    items_end = Integer()

    @classmethod
    def listed(cls, m: Machine, entry: Word) -> Self:
        """The node that an entry of a list, or a register, names."""
        return cls(m, m[entry])

    def argument(self, index: Word = 0) -> Node:
        return Node(self.m, Words(self.m, self.args)[index])

    def onward(self, count: Word) -> Self:
        """The node that lies so many after this one."""
        return type(self)(self.m, self.address + RECORD * count)

    def places_after(self, other: Node) -> Array:
        return (self.address - other.address) >> (RECORD.bit_length() - 1)

    def result(self, raw: Array) -> Array:
        """The value that a raw result of its operator gives it."""
        return clamp(jnp.maximum(raw, self.fold - raw), self.floor, self.ceiling)


class Edge(Record):
    """From a node to one that reads it."""

    reader = Integer()
    coef = Integer()


class Source(Record):
    """A term or an argument. Its coefficient lies in an array of its own."""

    node = Integer()

    @property
    def coef(self) -> Array:
        return self.m[self.address + self.m[Register.COEFS]]


class Slot(Record):
    """How each move of a batch changes a node."""

    of_sum = Integers()
    of_value = Integers()


class SlotLane(Record):
    """One lane of a `Slot`, at the slot's address plus the lane."""

    of_sum = Integer(at=Slot.of_sum)
    of_value = Integer(at=Slot.of_value)


class Write(Record):
    """One part of each move of a batch."""

    inputs = Integers()  # 0 where a move has no such part
    values = Integers()


class Change(Record):
    """An entry of a list of changes that are to be made."""

    input = Integer()
    amount = Integer()


class Results(Record):
    """What is known of each move of the batch. It lies at address 0."""

    score = Reals(at=SCORE)
    valid = Integers(at=VALID)
    raw = Integers(at=RAW)


def objective(m: Machine) -> Node:
    return Node.listed(m, Register.OBJECTIVE)


def violated_row(m: Machine, index: Array) -> Node:
    return Node(m, Words(m, m[Register.VIOLATED_ROWS])[index])


def first_defined(m: Machine) -> Array:
    """The address after the last input."""
    return NODES + RECORD * m[Register.INPUTS]
