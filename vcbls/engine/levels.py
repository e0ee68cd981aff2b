"""Putting a graph on a device, in the wide layout."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np
from jax import Array

from vcbls.engine.tiles import cut
from vcbls.graph.graph import Graph, Op
from vcbls.kernels.wide.levels import (
    SATURATED,
    Levels,
)
from vcbls.model.domain import Domain
from vcbls.xla.settings import exact


@exact
def lay_out(graph: Graph) -> Levels:
    """Puts the graph on JAX's default device."""
    dtype = np.int32 if graph.narrow else np.int64
    initial, stages = cut(graph)
    rows = np.flatnonzero(graph.sign)
    worst = sum(np.maximum(-graph.floor, graph.ceiling)[rows].tolist())
    holes: dict[Domain, int] = {}
    gaps = [np.zeros(1, np.int64)]
    place = 1
    for domain in dict.fromkeys(d for d in graph.domains if d.has_holes):
        members = np.fromiter(domain, np.int64)
        span = np.arange(domain.lo, domain.hi + 1)
        gaps.append(members[np.searchsorted(members, span)] - span)
        holes[domain], place = place, place + len(span)

    def put(array: Any) -> Array:
        return jax.device_put(np.asarray(array, dtype))

    return Levels(
        initial=put(initial),
        stages=jax.tree.map(put, stages),
        arguments=put(np.append(graph.arg_node, 0)),
        table=put(np.append(graph.table, 0)),
        rows=put(rows),
        signs=jax.device_put(graph.sign[rows].astype(dtype if worst < 1 << 31 else np.int64)),
        objective=put(graph.objective),
        low=put(graph.floor[: graph.inputs]),
        high=put(graph.ceiling[: graph.inputs]),
        holes=put([holes.get(domain, 0) for domain in graph.domains]),
        gaps=put(np.concatenate(gaps)),
        nodes=graph.nodes,
        longest_cycle=int(np.diff(graph.arg_start)[graph.op == Op.CYCLE].max(initial=0)),
        saturates=worst >= SATURATED,
    )
