"""Which nodes the moves of each page can reach, and which of them pass a change on as it is."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

from vcbls.graph.graph import NO_FOLD, Graph, Ints, Op

_WIDEST_MAXIMUM = 8  # arguments
_MOST_BITS = 1 << 29  # nodes times pages


def runs(begin: Ints, length: Ints) -> Ints:
    """The ranges from `begin` of these lengths, one after another."""
    return np.repeat(begin - length.cumsum() + length, length) + np.arange(length.sum())


def with_narrow_maxima(graph: Graph) -> Graph:
    """The same graph, with each long maximum as a tree. Rows and inputs keep their order.

    A cell reads all arguments of a maximum, and is marked when any of them changes.
    """
    while len(
        wide := np.flatnonzero((graph.op == Op.MAX) & (np.diff(graph.arg_start) > _WIDEST_MAXIMUM))
    ):
        graph = _split(graph, wide)
    return graph


def _split(graph: Graph, wide: Ints) -> Graph:
    """Puts one layer of new maxima between these and their arguments."""
    arity = np.diff(graph.arg_start)
    parts = -(-arity[wide] // _WIDEST_MAXIMUM)  # [wide]
    parent, new = np.repeat(wide, parts), graph.nodes + np.arange(parts.sum())  # [new]
    owner, moved = (
        np.repeat(np.arange(graph.nodes), arity),
        runs(graph.arg_start[wide], arity[wide]),
    )
    place, each = (
        moved - graph.arg_start[owner[moved]],
        np.repeat(np.arange(len(wide)), arity[wide]),
    )
    part = (parts.cumsum() - parts)[each] + place * parts[each] // arity[wide][each]
    owner[moved] = new[part]
    ends = graph.arg_coef[moved] * np.stack([graph.floor, graph.ceiling])[:, graph.arg_node[moved]]
    first = np.searchsorted(part, np.arange(len(new)))
    level = np.r_[2 * graph.level, 2 * graph.level[parent] - 1]
    order = np.argsort(level, kind="stable")
    number = np.argsort(order)
    owner = number[np.r_[owner, parent]]
    by_owner = np.argsort(owner, kind="stable")

    def column(old: Ints, added: Ints | int) -> Ints:
        return np.r_[old, np.broadcast_to(added, len(new))][order]

    offset = graph.offset.copy()
    items = (graph.op >= Op.ITEM) & (graph.size > 0)
    offset[items] = number[offset[items]]
    return replace(
        graph,
        op=column(graph.op, Op.MAX),
        level=np.unique(level, return_inverse=True)[1][order],
        bias=column(graph.bias, 0),
        fold=column(graph.fold, NO_FOLD),
        floor=column(graph.floor, np.maximum.reduceat(ends.min(0), first)),
        ceiling=column(graph.ceiling, np.maximum.reduceat(ends.max(0), first)),
        term_start=np.r_[0, column(np.diff(graph.term_start), 0).cumsum()],
        term_node=number[graph.term_node],
        arg_start=np.searchsorted(owner[by_owner], np.arange(len(order) + 1)),
        arg_node=number[np.r_[graph.arg_node, new]][by_owner],
        arg_coef=np.r_[graph.arg_coef, np.ones_like(new)][by_owner],
        offset=column(offset, 0),
        size=column(graph.size, 0),
        sign=column(graph.sign, 0),
        objective=int(number[graph.objective]),
    )


def reached(graph: Graph, inputs: Ints, pages: Ints, most: int) -> tuple[Ints, Ints] | None:
    """[cells] nodes and pages, from those of the inputs. None if there are more than `most`."""
    width = int(pages.max()) // 8 + 1
    if 8 * width * graph.nodes > _MOST_BITS:
        return None
    masks = [0] * graph.nodes  # a bit for each page
    for node, page in zip(inputs.tolist(), pages.tolist(), strict=True):
        masks[node] |= 1 << page
    terms, term_start = graph.term_node.tolist(), graph.term_start.tolist()
    args, arg_start = graph.arg_node.tolist(), graph.arg_start.tolist()
    items = np.flatnonzero((graph.op >= Op.ITEM) & (graph.size > 0)).tolist()
    first_bin = dict(zip(items, graph.offset[items].tolist(), strict=True))
    histograms: dict[int, tuple[int, int]] = {}  # by its first bin: its items' pages, and its size
    for node in range(graph.nodes):
        loaded, size = histograms.pop(node, (0, 0))
        for place in range(node, node + size):
            masks[place] |= loaded
        sources = terms[term_start[node] : term_start[node + 1]]
        sources += args[arg_start[node] : arg_start[node + 1]]
        mask = masks[node] = reduce(or_, map(masks.__getitem__, sources), masks[node])
        if node in first_bin:
            loaded, size = histograms.get(first_bin[node], (0, 0))
            histograms[first_bin[node]] = loaded | mask, max(size, int(graph.size[node]))
        if (most := most - mask.bit_count()) < 0:
            return None
    packed = np.frombuffer(b"".join(mask.to_bytes(width, "little") for mask in masks), np.uint8)
    places = np.flatnonzero(packed)
    which, bit = np.unpackbits(packed[places, None], 1, bitorder="little").nonzero()
    nodes, byte = np.divmod(places[which], width)
    return nodes, 8 * byte + bit


def leaves(graph: Graph) -> np.ndarray:
    """[nodes] whether it is LINEAR and no input, and nothing reads it or a bin of its histogram."""
    found = np.asarray(graph.op == Op.LINEAR)
    found[: graph.inputs] = found[graph.term_node] = found[graph.arg_node] = False
    for bins in sorted(_histograms(graph), key=lambda bins: bins.start - bins.stop):
        found[bins] = found[bins].all()
    return found


def _histograms(graph: Graph) -> list[slice]:
    items = graph.op >= Op.ITEM
    ends = set(zip(graph.offset[items].tolist(), graph.size[items].tolist(), strict=True))
    return [slice(first, first + size) for first, size in ends]


def transparent(graph: Graph) -> np.ndarray:
    """[nodes] whether the value is the sum in every state. Then its cells ignore the state."""
    reader = np.repeat(np.arange(graph.nodes), np.diff(graph.term_start))
    bounds = np.stack([graph.floor, graph.ceiling]).astype(float)
    ends = graph.term_coef * bounds[:, graph.term_node]

    def total(parts: np.ndarray) -> np.ndarray:
        return np.bincount(reader, parts, graph.nodes)

    lo, hi = graph.bias + total(ends.min(0)), graph.bias + total(ends.max(0))
    exact = np.abs(graph.bias) + total(np.abs(ends).max(0)) < 2**51
    plain = exact & (graph.op == Op.LINEAR) & (graph.fold <= 2 * lo)
    plain &= (graph.floor <= lo) & (hi <= graph.ceiling)
    for bins in _histograms(graph):
        plain[bins] = False
    plain[: graph.inputs] = True
    return np.asarray(plain & (graph.sign == 0))  # a new weight must find the cells of a row
