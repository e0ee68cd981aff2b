"""Choosing between the dense and the sparse plan, from the sizes of the inputs' cones."""

from __future__ import annotations

from itertools import pairwise
from typing import Literal

import numpy as np

from vcbls.graph.graph import Graph, Ints, Op

_DENSE_VISIT = 0.7  # its measured cost against a sparse one, where cones are the whole graph
_CLEAR_GAIN = 1.2
_SAMPLE = 64  # inputs: one for each bit of a word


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
    count = min(graph.inputs, _SAMPLE)
    bits = np.uint64(1) << np.arange(count, dtype=np.uint64)  # [sample]
    reached = np.zeros(graph.nodes, np.uint64)  # [nodes] the bits of the inputs that each reads
    reached[np.linspace(0, graph.inputs - 1, count).round().astype(int)] = bits
    edges = [
        (start, source, np.repeat(np.arange(graph.nodes), np.diff(start)))
        for start, source in (
            (graph.term_start, graph.term_node),
            (graph.arg_start, graph.arg_node),
        )
    ]
    ends = [*(np.flatnonzero(np.diff(graph.level)) + 1).tolist(), graph.nodes]
    for begin, end in pairwise(ends):
        for start, source, reader in edges:
            into = slice(start[begin], start[end])
            np.bitwise_or.at(reached, reader[into], reached[source[into]])
        for item in (begin + np.flatnonzero(graph.op[begin:end] >= Op.ITEM)).tolist():
            reached[graph.offset[item] : graph.offset[item] + graph.size[item]] |= reached[item]
    return np.array([np.count_nonzero(reached & bit) for bit in bits], np.int64)
