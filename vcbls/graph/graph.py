"""The invariant graph as dense index arrays.

Every node first forms its *sum*, `bias + coef . terms` (plus what items add, for a bin). Its
operator turns the sum and its *arguments* into a raw result `r`, and its value is

    clamp(max(r, fold - r), floor, ceiling)

which covers identity, `max(0, .)`, `abs`, the distance to an interval, the overlap of two
intervals (negated), and 0/1 tests. A change of a term travels as a difference, so it costs the
same however long the sum is. Arguments are read again whenever one of them changes.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from vcbls.model.domain import Domain

Ints: TypeAlias = NDArray[np.int64]

NARROW_LIMIT = 1 << 29
"""In a narrow graph, no sum, raw result or value passes this in any state: 32 bits are safe."""
WIDE_LIMIT = 1 << 61
"""The same for every other graph."""
NO_FOLD = -2 * WIDE_LIMIT
"""With this `fold`, `max(r, fold - r)` is `r`."""
HOLES_SPAN = 1 << 16
"""An input's domain has holes only if it spans at most this many integers."""


class Op(IntEnum):
    """How a node gets its raw result from its sum `s` and its arguments' values `a`."""

    LINEAR = 0  # s. Inputs, constants and bins are LINEAR too.
    LOOKUP = 1  # table[offset + clamp(s, 0, size - 1)]
    MAX = 2  # max(arg_coef[k] * a[k]); s is added to it
    ELEMENT = 3  # a[clamp(s, 0, len(a) - 1)]
    PRODUCT = 4  # s * a[0]
    DIVIDE = 5  # s / a[0] truncated towards zero, and 0 if a[0] is 0
    POWER = 6  # s ** a[0] as FlatZinc has it, and 0 where that is undefined
    CYCLE = 7  # steps along successors a (0-based) from vertex s back to s; 0 if it never returns
    ITEM = 8  # s; adds a[0] to the sum of node offset + s, if 0 <= s < size
    SPAN = 9  # s; adds a[0] to the sums of nodes offset + t, for s <= t < s + a[1], 0 <= t < size


class Keeps(IntEnum):
    """What a group's start and moves keep true."""

    NOTHING = 0  # independent variables that are alike, so that swapping them makes sense
    CARDINALITY = 1  # each value's count stays within bounds; all_different is 0..1 for all
    SUM = 2  # signs . values stays the same
    CIRCUIT = 3
    SUBCIRCUIT = 4


@dataclass(frozen=True)
class Group:
    """The inputs of one neighbourhood, in the order of the model's array."""

    keeps: Keeps
    inputs: tuple[int, ...]  # a circuit's fixed entries are inputs with one value
    first: int = 0  # (SUB)CIRCUIT: the value that names inputs[0]
    signs: tuple[int, ...] = ()  # SUM: 1 or -1 for each input
    total: int = 0  # SUM
    counts: tuple[tuple[int, int, int], ...] = ()  # CARDINALITY: (value, least, most), sorted
    most: int = 1  # CARDINALITY: the bound on the count of any value not in `counts`
    witness: tuple[int, ...] = ()  # values that satisfy it, for when no random start is found


@dataclass(frozen=True)
class Graph:
    """Nodes in order of level. The inputs come first, and are all of level 0.

    A node's level is above those of its terms and arguments, and a bin's above its items'. The
    bins of a histogram are consecutive nodes; its items are those with the same `offset`.
    """

    domains: tuple[Domain, ...]  # [inputs] bounded and not empty
    groups: tuple[Group, ...]  # each input is in exactly one
    op: Ints  # [nodes]
    level: Ints  # [nodes]
    bias: Ints  # [nodes] 0 for an input, whose sum is its value
    fold: Ints  # [nodes]
    floor: Ints  # [nodes] the clamp; also a bound on the value in every state
    ceiling: Ints  # [nodes]
    term_start: Ints  # [nodes + 1] node i has the terms term_start[i]:term_start[i + 1]
    term_node: Ints  # [terms] distinct within a node
    term_coef: Ints  # [terms] never 0
    arg_start: Ints  # [nodes + 1]
    arg_node: Ints  # [args]
    arg_coef: Ints  # [args] 1 or -1 for MAX, otherwise 1
    offset: Ints  # [nodes] LOOKUP: into `table`; ITEM and SPAN: the first bin
    size: Ints  # [nodes] LOOKUP: entries; ITEM and SPAN: bins
    table: Ints  # [entries]
    sign: Ints  # [nodes] 1 or -1 for a row, whose violation is sign * value >= 0; otherwise 0
    objective: int  # the node to minimise; a constant node in a satisfaction problem
    narrow: bool

    @property
    def inputs(self) -> int:
        return len(self.domains)

    @property
    def nodes(self) -> int:
        return len(self.op)
