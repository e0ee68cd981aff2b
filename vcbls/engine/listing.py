"""The moves of a sweep as arrays on the host, in the lanes that tabu search gives them."""

from __future__ import annotations

import numpy as np

from vcbls.engine.groups import lay_groups
from vcbls.engine.layout import Layout
from vcbls.engine.programs import kernel_for
from vcbls.engine.scoring import Moves
from vcbls.engine.segments import lay_segments, segments, sweep_over
from vcbls.graph.graph import Graph, Ints
from vcbls.kernels.arena.machine import LANES
from vcbls.kernels.arena.records import NODES, RECORD
from vcbls.kernels.moves.enumeration import Family
from vcbls.kernels.moves.listing import BATCH_WORDS, SWEEP_WRITES, Listing, list_sweep
from vcbls.xla.arena import Arena

_TAPE = 1024 * BATCH_WORDS


def sample_moves(
    graph: Graph, inputs: Ints, batches: int | None
) -> dict[Family, tuple[Moves, int]]:
    """At most so many batches of each family, spread over the sweep, and how many each stands for.

    The moves are from a state [inputs], with the empty lanes; some leave a domain. None means all.
    Of a sweep that is thousands of times as long, they cover only the first part.
    """
    layout = Layout(graph, inputs)
    lay_groups(layout)
    laid = segments(graph)
    table, tape = lay_segments(layout, laid), layout.reserve(_TAPE)
    arena = Arena(layout.image())
    kernel = kernel_for(list_sweep, arena)
    input_at = np.argsort(layout.address[: graph.inputs])  # [inputs] by their place in the arena

    def sweep(first: int, end: int, stride: int) -> tuple[Ints, bool]:
        """[batches, writes, 2, lanes], and whether the sweep got to its end."""
        registers = sweep_over(first, end) | {Listing.STRIDE: stride, Listing.ENDED: 0}
        arena.words[list(registers)] = list(registers.values())
        parts, left = [], np.inf if batches is None else batches * BATCH_WORDS
        while left and not arena.words[Listing.ENDED]:
            arena.words[[Listing.NEXT, Listing.END]] = tape, tape + min(left, _TAPE)
            arena.run(kernel)
            parts.append(arena.words[tape : arena.words[Listing.NEXT]].astype(np.int64))
            left -= len(parts[-1])
        return np.concatenate(parts).reshape(-1, SWEEP_WRITES, 2, LANES), arena.words[
            Listing.ENDED
        ] != 0

    found = {}
    families = [segment.family for segment in laid]
    for family in dict.fromkeys(families):
        first = families.index(family)
        for stride in (1, 3, 7, 17, 61, 251, 1021):
            words, ended = sweep(table[first], table[first + families.count(family)], stride)
            if ended:
                break
        nodes, values = words.transpose(2, 0, 3, 1).reshape(2, -1, SWEEP_WRITES)
        written = np.where(nodes != 0, input_at[np.maximum(nodes - NODES, 0) // RECORD], -1)
        writes = int(np.flatnonzero(nodes.any(0)).max(initial=0)) + 1
        found[family] = Moves(written[:, :writes], values[:, :writes]), stride
    return found
