"""Cutting a graph into the tiles that `levels` runs. All of this is NumPy, on the host.

Each node has a *cell*, which holds first its sum, then its raw result, then its value. Further
cells gather a maximum's arguments, and the steps in a histogram's load. A level is computed in
*phases*, each a table of independent entries. A *tile* holds some entries of each phase, and a
*stage* is a stack of tiles of one shape, which one loop runs.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from vcbls.graph.graph import NARROW_LIMIT, NO_FOLD, Graph, Ints, Op
from vcbls.kernels.wide.phases import Phase

_LARGE = 100  # a level with so many entries is worth compiling a stage of its own
_MOST_STAGES = 7  # the time to compile follows this, and not the depth


Stage: TypeAlias = dict[Phase, Ints]
"""[tiles, columns, width] for each phase in use. Padding names the cell after the last."""


class _Table(NamedTuple):
    start: Ints  # [levels + 1] the entries of each level
    entries: Ints  # [columns, entries]


def cut(graph: Graph) -> tuple[Ints, list[Stage]]:
    """[cells] what the cells hold at first, and the stages."""
    initial, tables = _tables(graph)
    entries = np.sum([np.diff(table.start) for table in tables.values()], axis=0)  # [levels]
    levels = np.flatnonzero(entries)
    lone = np.flatnonzero(entries[levels] >= _LARGE)
    if len(levels) > _MOST_STAGES:
        lone = lone[np.argsort(entries[levels][lone], kind="stable")[-(_MOST_STAGES // 2) :]]
    cuts = {0, *lone.tolist(), *(lone + 1).tolist()}
    runs = pairwise(sorted(cuts | {len(levels)}))
    return initial, [_stage(tables, levels[a:b], padding=len(initial)) for a, b in runs]


def _stage(tables: dict[Phase, _Table], levels: Ints, padding: int) -> Stage:
    """A level that is large for its stage takes several tiles, so that padding stays bounded."""
    counts = {phase: np.diff(table.start)[levels] for phase, table in tables.items()}
    widths = {
        phase: min(int(count.max()), -(-2 * int(count.sum()) // len(levels)))
        for phase, count in counts.items()
        if count.any()
    }
    # A phase begins in the tile in which the one before it ends.
    extra = {phase: np.maximum(counts[phase] - 1, 0) // width for phase, width in widths.items()}
    tiles = 1 + sum(extra.values(), np.zeros_like(levels))  # [levels]
    first_tile = tiles.cumsum() - tiles
    stage = {}
    for phase, width in widths.items():
        (start, entries), count = tables[phase], counts[phase]
        entries = entries[:, start[levels[0]] : start[levels[-1] + 1]]
        place = np.arange(count.sum()) + np.repeat(
            first_tile * width - count.cumsum() + count, count
        )
        packed = np.zeros((len(entries), tiles.sum() * width), np.int64)
        packed[0] = padding
        packed[:, place] = entries
        stage[phase] = packed.reshape(len(entries), -1, width).transpose(1, 0, 2)
        first_tile = first_tile + extra[phase]
    return stage


def _tables(graph: Graph) -> tuple[Ints, dict[Phase, _Table]]:
    level, arity = graph.level, np.diff(graph.arg_start)
    everything = np.arange(graph.nodes)
    no_fold = -2 * NARROW_LIMIT if graph.narrow else NO_FOLD
    tables = {}

    def add(phase: Phase, nodes: Ints, *columns: Ints) -> None:
        """Each entry belongs to the level of its node."""
        order = np.argsort(level[nodes], kind="stable")
        start = np.searchsorted(level[nodes][order], np.arange(level.max() + 2))
        tables[phase] = _Table(start, np.stack(columns)[:, order])

    def having(op: Op) -> Ints:
        return np.flatnonzero(graph.op == op)

    def argument(nodes: Ints, k: int = 0) -> Ints:
        return graph.arg_node[graph.arg_start[nodes] + k]

    maxima = having(Op.MAX)
    largest = graph.nodes + np.arange(len(maxima))
    read = np.repeat(graph.op == Op.MAX, arity)
    owners, cells = np.repeat(maxima, arity[maxima]), np.repeat(largest, arity[maxima])
    add(Phase.LARGEST, owners, cells, graph.arg_node[read], graph.arg_coef[read])

    # A histogram of spans has a cell that stays 0, a step for each bin, and a step back to 0.
    spans = having(Op.SPAN)
    first_bin, sample, histogram = np.unique(graph.offset[spans], True, True)
    size = graph.size[spans][sample]
    first_step = graph.nodes + len(maxima) + (size + 2).cumsum() - size - 1
    add(Phase.PREFIX, np.repeat(first_bin, size + 1), _ranges(first_step, size + 1))

    readers = np.repeat(everything, np.diff(graph.term_start))
    readers = np.concatenate([readers, maxima, _ranges(first_bin, size)])
    sources = np.concatenate([graph.term_node, largest, _ranges(first_step, size)])
    coefs = np.concatenate([graph.term_coef, np.ones(len(maxima) + size.sum(), np.int64)])
    add(Phase.TERM, readers, readers, sources, coefs)

    nodes = having(Op.LOOKUP)
    add(Phase.LOOKUP, nodes, nodes, graph.offset[nodes], graph.size[nodes])
    for op in (Op.ELEMENT, Op.CYCLE):
        nodes = having(op)
        add(Phase[op.name], nodes, nodes, graph.arg_start[nodes], arity[nodes])
    for op in (Op.PRODUCT, Op.DIVIDE, Op.POWER):
        nodes = having(op)
        add(Phase[op.name], nodes, nodes, argument(nodes))
    nodes = having(Op.ITEM)
    add(Phase.ITEM, nodes, nodes, argument(nodes), graph.offset[nodes], graph.size[nodes])
    steps = first_step[histogram]
    add(Phase.SPAN, spans, spans, argument(spans), argument(spans, 1), steps, size[histogram])
    nodes = everything[graph.inputs :]
    fold = np.maximum(graph.fold[nodes], no_fold)
    add(Phase.CLAMP, nodes, nodes, fold, graph.floor[nodes], graph.ceiling[nodes])

    spare = np.zeros((size + 2).sum(), np.int64)
    initial = np.concatenate([graph.bias, np.full(len(maxima), no_fold), spare])
    return initial, dict(sorted(tables.items()))


def _ranges(first: Ints, count: Ints) -> Ints:
    """The ranges that begin at `first`, end to end."""
    return np.arange(count.sum()) + np.repeat(first - count.cumsum() + count, count)
