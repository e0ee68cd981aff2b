"""The records of groups in an arena, and what each input knows of its group."""

from __future__ import annotations

from enum import IntEnum, auto

from jax import Array

from vcbls.kernels.arena.machine import Machine
from vcbls.kernels.arena.records import RECORD, Node

NEAR = 10
"""How many of the cheapest successors count as a vertex's near neighbours."""


class Input(IntEnum):
    """The words of an input's record after the engine's own."""

    GROUP = Node.FREE  # address of its group's record
    SIGN = auto()  # in a SUM
    POSITION = auto()  # in a circuit's ORDER
    NEAR = auto()  # circuit: address of [NEAR] cheap successors, or 0 if no costs are known
    FREE = auto()


class Kind(IntEnum):
    """The kinds of move that the portfolio samples."""

    REASSIGN = 0
    SWAP = auto()
    SHIFT = auto()  # rotate or reverse a stretch of an array
    COMPENSATE = auto()  # reassign, and change another term so that a sum stays the same
    TRANSFER = auto()
    SLIDE = auto()  # change many inputs by one amount
    REWIRE = auto()
    REVERSE = auto()


class Field(IntEnum):
    """The words of a group's record."""

    KEEPS = 0
    BASE = auto()  # its first input; the others follow
    SIZE = auto()
    FIRST = auto()
    STALE = auto()  # an input has changed since ORDER was found
    ORDER = auto()  # circuit: address of [size], the vertices on the tour in order
    LENGTH = auto()  # how many those are
    COUNTS = auto()  # address of [values, 3]: a value, and the bounds on its count
    COUNTS_END = auto()
    MOST = auto()
    ODDS = 16  # [kinds] float: cumulative probabilities
    WORK = 24  # [kinds] spent on each
    GAINS = 32  # [kinds] improving moves that each found


GROUP_RECORD = 40


class Members:
    """An input's group, while tracing."""

    def __init__(self, m: Machine, member: Array) -> None:
        self.record = m[member + Input.GROUP]
        self.keeps, self.base, self.size, self.first = m.record(self.record, 4)

    def node(self, index: Array) -> Array:
        return self.base + RECORD * index

    def index(self, node: Array) -> Array:
        return (node - self.base) >> (RECORD.bit_length() - 1)
