"""The records of groups in an arena, and what each input knows of its group."""

from __future__ import annotations

from enum import IntEnum, auto

from jax import Array

from vcbls.kernels.arena.machine import Word
from vcbls.kernels.arena.records import (
    Node,
)
from vcbls.kernels.arena.views import Integer, Integers, Reals, Record, Table

NEAR = 10
"""How many of the cheapest successors count as a vertex's near neighbours."""


class Input(Node):
    """What the moves keep in an input's record."""

    group = Integer()  # address of its `Members`
    term_sign = Integer()  # in a SUM
    position = Integer()  # in a circuit's order
    near = Table()  # circuit: [NEAR] cheap successors, or 0 if no costs are known

    def members(self) -> Members:
        return Members(self.m, self.group).hold(last=Members.first)

    def note_change(self) -> None:
        Members(self.m, self.group).stale = 1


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


class Members(Record):
    """A group of inputs."""

    keeps = Integer()
    base = Integer()  # its first input; the others follow
    size = Integer()
    first = Integer()
    stale = Integer()  # an input has changed since `order` was found
    order = Table()  # circuit: [size] the vertices on the tour in order
    length = Integer()  # how many those are
    counts = Integer()  # address of its first `Count`
    counts_end = Integer()
    most = Integer()
    odds = Reals(len(Kind), at=16)  # cumulative probabilities
    work = Integers(len(Kind))  # spent on each kind
    gains = Integers(len(Kind))  # improving moves that each found

    def node(self, index: Word) -> Input:
        return Input(self.m, self.base).onward(index)

    def index(self, node: Node) -> Array:
        return node.places_after(Node(self.m, self.base))


class Tally(Record):
    """A group's statistics for one kind, at the group's address plus the kind."""

    work = Integer(at=Members.work)
    gains = Integer(at=Members.gains)


class Count(Record):
    """The bounds on how many inputs of a group have a value."""

    value = Integer()
    least = Integer()
    most = Integer()
