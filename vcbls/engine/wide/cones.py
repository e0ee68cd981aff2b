"""Laying out the part of a graph that `kernels.wide.cones` is to score."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from vcbls.graph.graph import NARROW_LIMIT, Graph, Ints, Op
from vcbls.kernels.wide.cones import Cones, Node
from vcbls.xla.settings import exact

Bools = NDArray[np.bool_]


class Edges:
    """Who reads whom: first the terms, then the arguments, then an edge from each item to a bin."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        nodes, self.arity = np.arange(graph.nodes), np.diff(graph.arg_start)
        self.items = np.flatnonzero(graph.op >= Op.ITEM)
        takers = np.repeat(nodes, self.arity)
        self.reader = np.r_[np.repeat(nodes, np.diff(graph.term_start)), takers]
        self.source = np.r_[graph.term_node, graph.arg_node]
        self.coef = np.r_[graph.term_coef, 0 * takers]
        place = np.arange(len(takers)) - graph.arg_start[takers]
        self.choice = np.r_[
            np.full_like(graph.term_node, -1), np.where(graph.op[takers] == Op.ELEMENT, place, -1)
        ]

    def by_level(self) -> list[tuple[Ints, Ints]]:
        """From the top down: the edges out of each level's nodes, and its items."""
        level = self.graph.level
        bounds = np.arange(1, level.max() + 1)

        def split(things: Ints, levels: Ints) -> list[Ints]:
            order = np.argsort(levels, kind="stable")
            return np.split(things[order], np.searchsorted(levels[order], bounds))

        edges = split(np.arange(len(self.source)), level[self.source])
        return list(zip(edges, split(self.items, level[self.items]), strict=True))[::-1]

    def over_bins(self, items: Ints, values: NDArray[Any], combine: np.ufunc) -> NDArray[Any]:
        """[items] the values [nodes] of each one's bins, combined."""
        graph = self.graph
        first, sample, own = np.unique(graph.offset[items], True, True)
        sizes = graph.size[items[sample]]
        found = [
            combine.reduce(values[a : a + n], initial=0) for a, n in zip(first, sizes, strict=True)
        ]
        return np.array(found, values.dtype)[own]

    def needed_by(self, wanted: Bools) -> Bools:
        """[nodes] these and all that they depend on."""
        needed = wanted.copy()
        for edges, items in self.by_level():
            needed[self.source[edges][needed[self.reader[edges]]]] = True
            needed[items] |= self.over_bins(items, needed, np.logical_or)
        return needed

    def cones(self, needed: Bools) -> tuple[int, float]:
        """How many needed nodes a write may visit at most, and about how much work it is.

        Both count a node once for each way that leads to it.
        """
        graph, most = self.graph, needed.astype(float)
        rereads = np.isin(graph.op, (Op.MAX, Op.CYCLE))
        work = needed * (1 + rereads * self.arity / 4)
        for edges, items in self.by_level():
            edges = edges[needed[self.reader[edges]]]
            reader, source = self.reader[edges], self.source[edges]
            np.add.at(most, source, np.minimum(most[reader], graph.nodes))
            onward, chosen = np.minimum(work[reader], graph.nodes), self.choice[edges] >= 0
            np.add.at(
                work,
                source,
                np.where(chosen, 0.2 + onward / np.maximum(self.arity[reader], 1), onward),
            )
            spans = graph.op[items] == Op.SPAN
            length = graph.ceiling[graph.arg_node[graph.arg_start[items] + spans]]
            bins = np.minimum(2 * np.where(spans, np.maximum(length, 0), 1), graph.size[items])
            most[items] += bins * self.over_bins(items, most, np.maximum)
            work[items] += bins * self.over_bins(items, work, np.maximum)
        inputs = slice(graph.inputs)
        largest = min(most[inputs].max(initial=1), graph.nodes)
        return max(int(largest), 1), float(work[inputs].sum() / max(graph.inputs, 1))


@exact
def lay_out(edges: Edges, rows: Bools, needed: Bools, largest: int, total: np.dtype[Any]) -> Cones:
    """Only `rows` [nodes] count, and only the `needed` nodes are kept up to date."""
    graph = edges.graph
    kept = np.flatnonzero(needed[edges.reader])
    kept = kept[np.argsort(edges.source[kept], kind="stable")]
    starts = np.searchsorted(edges.source[kept], np.arange(graph.nodes + 1))
    node = Node(
        level=graph.level,
        op=graph.op,
        fold=np.maximum(graph.fold, -2 * NARROW_LIMIT) if graph.narrow else graph.fold,
        floor=graph.floor,
        ceiling=graph.ceiling,
        sign=graph.sign * rows,
        edges=starts[:-1],
        edges_end=starts[1:],
        args=graph.arg_start[:-1],
        arity=edges.arity,
        offset=graph.offset,
        size=graph.size,
    )
    items, terms = edges.items, slice(len(graph.term_node))
    spans, first = graph.op[items] == Op.SPAN, graph.arg_start[items]
    length = np.where(spans, graph.arg_node[first + spans], -1)

    def put(array: Any) -> jax.Array:
        return jax.device_put(np.asarray(array, np.int32 if graph.narrow else np.int64))

    def records(*columns: Ints) -> jax.Array:
        return put(np.pad(np.stack(columns, 1), ((0, 1), (0, 0))))

    return Cones(
        nodes=put(np.stack(node, 1)),
        edges=records(edges.reader[kept], edges.coef[kept], edges.choice[kept]),
        arguments=records(graph.arg_node, graph.arg_coef),
        table=put(np.append(graph.table, 0)),
        bias=put(graph.bias),
        terms=put([edges.reader[terms], graph.term_node, graph.term_coef]),
        items=put([items, graph.arg_node[first], length, graph.offset[items], graph.size[items]]),
        objective=graph.objective,
        depth=int(graph.level.max()) + 1,
        largest=largest,
        ops=frozenset(map(Op, np.unique(graph.op[needed]).tolist())),
        total=total,
    )
