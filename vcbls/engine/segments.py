"""The table of segments that a sweep goes through; `kernels.moves.enumeration` reads it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vcbls.engine.groups import kinds
from vcbls.engine.layout import Layout
from vcbls.graph.graph import Graph, Keeps
from vcbls.kernels.moves.enumeration import (
    Cursor,
    Family,
    SegmentRecord,
)
from vcbls.kernels.moves.groups import Kind


class Segment(NamedTuple):
    family: Family
    inputs: Sequence[int]


def segments(graph: Graph) -> list[Segment]:
    """All neighbourhoods of a graph, ordered by family. None is plainly empty."""
    sizes = [domain.size for domain in graph.domains]
    boolean = [(domain.lo, domain.hi) == (0, 1) for domain in graph.domains]
    integers: list[int] = []
    booleans: list[int] = []
    found = []
    for group in graph.groups:
        movable = [k for k in group.inputs if sizes[k] > 1]
        if group.keeps == Keeps.NOTHING:
            for k in movable:
                (booleans if boolean[k] else integers).append(k)
        elif group.keeps == Keeps.CARDINALITY:
            found.append(Segment(Family.SWAP, movable))
            if Kind.REASSIGN in kinds(graph, group):
                found.append(Segment(Family.RECOUNT, movable))
        elif len(set(group.signs)) == 1 and all(boolean[k] for k in movable):
            # The transfers in a sum of Booleans are swaps, which fill the lanes far better.
            found.append(Segment(Family.BOOLEAN_SWAP, movable))
        elif group.keeps == Keeps.SUM:
            # Of each pair, the values of the earlier input are tried: let it have the fewer.
            found.append(Segment(Family.TRANSFER, sorted(movable, key=sizes.__getitem__)))
        elif movable:
            found.append(Segment(Family.CIRCUIT, group.inputs))
    found.append(Segment(Family.REASSIGN, integers))
    found += [Segment(Family.FLIP, booleans), Segment(Family.BOOLEAN_SWAP, booleans)]
    usable = (s for s in found if len(s.inputs) > (s.family >= Family.TRANSFER))
    return sorted(usable, key=lambda segment: segment.family)


def lay_segments(layout: Layout, laid: Sequence[Segment]) -> list[int]:
    """Adds the table. Returns each segment's address, and then that of the table's end."""
    entries = []
    for family, inputs in laid:
        nodes = layout.address[list(inputs)]
        # Booleans are sorted by value from the second copy into the first.
        copies = 2 if family == Family.BOOLEAN_SWAP else 1
        entries.append((family, layout.add(np.tile(nodes, copies)), len(nodes), 0))
    first = layout.add(entries)
    return [first + SegmentRecord.WORDS * k for k in range(len(laid) + 1)]


def sweep_over(first: int, end: int) -> dict[int, int]:
    """The registers at the start of a sweep over the segments between two addresses."""
    return dict.fromkeys(Cursor, 0) | {Cursor.FIRST: first, Cursor.SEGMENT: first, Cursor.END: end}
