"""Laying out what a structure leaves, for `kernels.remainder`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vcbls.graph.graph import NARROW_LIMIT, Op
from vcbls.kernels.remainder import Nodes, Rest
from vcbls.structures.reading.remainder import Remainder


def size_class(size: int, bits: int = 3, least: int = 16) -> int:
    """The size, rounded up to so many leading bits, so that similar models share a kernel."""
    grain = max(1 << max(size.bit_length() - bits, 0), least)
    return max(-(-size // grain), 1) * grain


def padded(
    array: ArrayLike, shape: int | tuple[int, ...], dtype: Any, fill: Any = 0
) -> NDArray[Any]:
    array, result = np.asarray(array), np.full(shape, fill, dtype)
    result[tuple(map(slice, array.shape))] = array
    return result


def lay_out_rest(remainder: Remainder) -> Rest:
    graph, sources = remainder.lowered.graph, remainder.sources
    dtype = np.int32 if graph.narrow else np.int64
    inputs = size_class(graph.inputs, 1)
    nodes = max(size_class(graph.nodes, 1), inputs)
    terms, args = np.diff(graph.term_start), np.diff(graph.arg_start)
    everything = np.arange(graph.nodes)
    order = np.argsort(
        np.r_[np.repeat(everything, terms), np.repeat(everything, args)], kind="stable"
    )
    begin = graph.term_start[:-1] + graph.arg_start[:-1]
    fold = np.maximum(graph.fold, -2 * NARROW_LIMIT) if graph.narrow else graph.fold
    columns = (graph.op, begin, begin + terms, begin + terms + args, fold)
    columns += (graph.floor, graph.ceiling, graph.offset, graph.size)  # type: ignore[assignment]
    rows, free = np.flatnonzero(graph.sign), np.flatnonzero(sources < 0)

    def column(array: ArrayLike, dtype: Any = dtype) -> Any:
        return padded(array, size_class(np.size(array), 1), dtype)

    return Rest(
        nodes=Nodes(*(padded(array, nodes, dtype) for array in columns)),
        bias=padded(graph.bias, nodes, dtype),
        edge_node=column(np.r_[graph.term_node, graph.arg_node][order]),
        edge_coef=column(np.r_[graph.term_coef, graph.arg_coef][order]),
        table=column(graph.table),
        span=np.array([graph.inputs, graph.nodes], dtype),
        source=padded(sources, inputs, np.int32),
        free=padded(free, inputs, np.int32),
        free_count=np.int32(len(free)),
        rows=column(rows, np.int32),
        signs=column(graph.sign[rows]),
        objective=np.int32(graph.objective),
        ops=tuple(map(Op, np.unique(graph.op).tolist())),
    )
