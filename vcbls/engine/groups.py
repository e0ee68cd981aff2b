"""Laying out the groups of inputs, and which kinds of move suit each."""

from __future__ import annotations

import numpy as np

from vcbls.engine.layout import Layout
from vcbls.graph.graph import Graph, Group, Ints, Keeps, Op
from vcbls.kernels.moves.groups import NEAR, Input, Kind, Members


def lay_groups(layout: Layout) -> int:
    """Adds [groups, Members.WORDS] and their tables, and returns the address of the former."""
    graph = layout.graph
    groups = np.zeros((len(graph.groups), Members.WORDS), np.int64)
    for record, group in zip(groups, graph.groups, strict=True):
        record[Members.keeps] = group.keeps
        record[Members.base] = layout.address[group.inputs[0]]
        record[Members.size] = len(group.inputs)
        record[Members.first] = group.first
        record[Members.stale] = 1
        record[Members.most] = group.most
        if group.keeps == Keeps.CARDINALITY:
            record[Members.counts] = layout.add(group.counts)
            record[Members.counts_end] = record[Members.counts] + 3 * len(group.counts)
        elif group.keeps == Keeps.SUM:
            layout.records[list(group.inputs), Input.term_sign] = group.signs
        elif group.keeps >= Keeps.CIRCUIT:
            record[Members.order] = layout.reserve(len(group.inputs))
            for vertex, near in _near_neighbours(graph, group).items():
                layout.records[vertex, Input.near] = layout.add(near)
    address = layout.add(groups)
    for index, group in enumerate(graph.groups):
        layout.records[list(group.inputs), Input.group] = address + Members.WORDS * index
    return address


def kinds(graph: Graph, group: Group) -> list[Kind]:
    """The kinds of move that keep the group's constraint and can change something."""
    match group.keeps:
        case Keeps.NOTHING if len(group.inputs) == 1:
            return [Kind.REASSIGN, Kind.COMPENSATE]
        case Keeps.NOTHING:
            return [Kind.REASSIGN, Kind.SWAP, Kind.SHIFT, Kind.COMPENSATE, Kind.SLIDE]
        case Keeps.CARDINALITY:
            return [*[Kind.REASSIGN] * _has_slack(graph, group), Kind.SWAP, Kind.SHIFT]
        case Keeps.SUM:
            return [Kind.TRANSFER]
        case _:
            return [Kind.REWIRE, Kind.REVERSE]


def _has_slack(graph: Graph, group: Group) -> bool:
    """Whether the counts may leave room for anything but permuting the values."""
    domains = {graph.domains[i] for i in group.inputs}
    lo, hi = min(domain.lo for domain in domains), max(domain.hi for domain in domains)
    listed = [most for value, _, most in group.counts if lo <= value <= hi]
    room = sum(listed) + group.most * (hi - lo + 1 - len(listed))
    return sum(least for _, least, _ in group.counts) < len(group.inputs) < room


def _near_neighbours(graph: Graph, group: Group) -> dict[int, Ints]:
    """For each vertex whose successor indexes a table of costs, [NEAR] cheapest successors."""
    single = np.flatnonzero((graph.op == Op.LOOKUP) & (np.diff(graph.term_start) == 1))
    read = graph.term_node[graph.term_start[single]]
    near: dict[int, Ints] = {}
    variety: dict[int, int] = {}
    vertices = {node: index for index, node in enumerate(group.inputs)}
    for lookup, node in zip(single.tolist(), read.tolist(), strict=True):
        if node not in vertices:
            continue
        spans = [np.arange(lo, hi + 1) for lo, hi in graph.domains[node].intervals]
        values = np.concatenate(spans)
        values = values[values != group.first + vertices[node]]
        places = graph.bias[lookup] + graph.term_coef[graph.term_start[lookup]] * values
        costs = graph.table[graph.offset[lookup] + np.clip(places, 0, graph.size[lookup] - 1)]
        # Of several tables, distances are the most varied.
        if len(np.unique(costs)) > variety.get(node, 2):
            variety[node] = len(np.unique(costs))
            near[node] = np.resize(values[np.argsort(costs, kind="stable")], NEAR) - group.first
    return near
