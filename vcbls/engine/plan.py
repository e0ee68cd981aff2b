"""Choosing between the dense and the sparse plan, from the sizes of the inputs' cones."""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from vcbls.graph.graph import Graph, Ints, Op

_SAMPLE = 64  # inputs, or fewer where their cones together
_SAMPLE_NODES = 2_000_000  # could hold more nodes than this


def is_dense(graph: Graph, plan: Literal["auto", "dense", "sparse"]) -> bool:
    return plan == "dense"


def cone_sizes(graph: Graph) -> Ints:
    """[sample] how many nodes depend on an input, itself included, for evenly spaced inputs.

    All the bins of a histogram depend on each of its items.
    """
    nodes = np.arange(graph.nodes)
    items = np.flatnonzero((graph.op >= Op.ITEM) & (graph.size > 0))
    # An item leads to its first bin, and each bin to the next: fewer edges than items times bins.
    bounds = np.bincount(graph.offset[items], minlength=graph.nodes)
    bounds -= np.bincount(graph.offset[items] + graph.size[items] - 1, minlength=graph.nodes)
    bins = np.flatnonzero(np.cumsum(bounds))
    readers = [np.repeat(nodes, np.diff(start)) for start in (graph.term_start, graph.arg_start)]
    source = np.concatenate([graph.term_node, graph.arg_node, items, bins])
    reader = np.concatenate([*readers, graph.offset[items], bins + 1])
    edges = csr_array((np.ones(len(source)), (source, reader)), (graph.nodes, graph.nodes))
    count = min(graph.inputs, _SAMPLE, max(_SAMPLE_NODES // graph.nodes, 4))
    sample = np.linspace(0, graph.inputs - 1, count).round().astype(int).tolist()
    cones = (breadth_first_order(edges, k, return_predecessors=False) for k in sample)
    return np.array([len(cone) for cone in cones], np.int64)
