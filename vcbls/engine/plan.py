"""Choosing between the dense and the sparse plan, from the sizes of the inputs' cones."""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from vcbls.graph.graph import Graph, Ints, Op

_DENSE_VISIT = 0.7  # its measured cost against a sparse one, where cones are the whole graph
_CLEAR_GAIN = 1.2
_SAMPLE = 64  # inputs, or fewer where their cones together
_SAMPLE_NODES = 2_000_000  # could hold more nodes than this


def is_dense(graph: Graph, plan: Literal["auto", "dense", "sparse"]) -> bool:
    """Each plan is a kernel to compile, so "auto" means sparse unless dense clearly wins."""
    if plan != "auto":
        return plan == "dense"
    # A change reaches few of a histogram's bins or of an element's readers: cones overstate.
    if not graph.inputs or np.isin(graph.op, (Op.ELEMENT, Op.ITEM, Op.SPAN)).any():
        return False
    return bool(cone_sizes(graph).mean() > _CLEAR_GAIN * _DENSE_VISIT * graph.nodes)


def cone_sizes(graph: Graph) -> Ints:
    """[sample] how many nodes depend on an input, itself included, for evenly spaced inputs.

    All the bins of a histogram depend on each of its items.
    """
    nodes = np.arange(graph.nodes)
    items = np.flatnonzero((graph.op >= Op.ITEM) & (graph.size > 0))
    # Items lead to a hub for their histogram, and that to the bins: far fewer edges than pairs.
    firsts, example, hub = np.unique(graph.offset[items], return_index=True, return_inverse=True)
    sizes = graph.size[items[example]]
    bins = np.arange(sizes.sum()) + np.repeat(firsts + sizes - np.cumsum(sizes), sizes)
    hubs = graph.nodes + np.arange(len(firsts))
    readers = [np.repeat(nodes, np.diff(start)) for start in (graph.term_start, graph.arg_start)]
    source = np.concatenate([graph.term_node, graph.arg_node, items, np.repeat(hubs, sizes)])
    reader = np.concatenate([*readers, hubs[hub], bins])
    edges = csr_array((np.ones(len(source)), (source, reader)), (graph.nodes + len(hubs),) * 2)
    count = min(graph.inputs, _SAMPLE, max(_SAMPLE_NODES // graph.nodes, 4))
    sample = np.linspace(0, graph.inputs - 1, count).round().astype(int).tolist()
    cones = (breadth_first_order(edges, k, return_predecessors=False) for k in sample)
    return np.array([(cone < graph.nodes).sum() for cone in cones], np.int64)
