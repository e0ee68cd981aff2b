"""Laying the nodes out as the arrays of a `Graph`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

import numpy as np

from vcbls.graph.building.draft import Draft
from vcbls.graph.building.nodes import BIN, HUB, INPUT, LINEAR, Node, TooWide
from vcbls.graph.graph import NARROW_LIMIT, NO_FOLD, WIDE_LIMIT, Graph, Group, Ints, Op


def _ints(values: Iterable[int]) -> Ints:
    try:
        return np.fromiter(values, dtype=np.int64)
    except OverflowError:
        raise TooWide from None


def _starts(lists: Iterable[tuple[object, ...]]) -> Ints:
    return _ints(chain((0,), map(len, lists))).cumsum()


def _arrange(draft: Draft) -> tuple[list[int], list[int], dict[int, tuple[int, int]]]:
    """The nodes in order of level; [nodes] levels; each item's first bin and number of bins."""
    nodes = draft.nodes
    level = [0] * len(nodes)
    order = []
    bins: dict[int, dict[int, int]] = defaultdict(dict)  # hub -> place -> node
    for number in draft.order:
        node = nodes[number]
        below = 0
        for term, _ in node.terms:
            if level[term] > below:
                below = level[term]
        if node.args:
            below = max(below, max([level[arg] for arg in node.args]))
        level[number] = below + (node.op not in (INPUT, HUB))
        if node.op == BIN:
            bins[node.args[0]][node.detail] = number
        elif node.op != HUB:
            order.append(number)
    targets = {}
    for hub, places in bins.items():
        first, last = min(places), max(places)
        for place in range(first, last + 1):
            if place not in places:  # a bin that nothing reads, between two that are read
                places[place] = draft.append(Node(LINEAR, (), 0, 0, 0))
                level.append(level[hub] + 1)
            nodes[places[place]] = Node(LINEAR, *nodes[places[place]][1:7])
            order.append(places[place])
        for item in nodes[hub].args:
            op, terms, bias, floor, ceiling = nodes[item][:5]
            nodes[item] = Node(
                op, terms, bias - first, floor - first, ceiling - first, *nodes[item][5:]
            )
            targets[item] = (places[first], last - first + 1)
    order.sort(key=level.__getitem__)
    return order, level, targets


def pack(draft: Draft, groups: tuple[Group, ...], signs: dict[int, int]) -> tuple[Graph, list[int]]:
    """The graph, and [draft nodes] the place of each in it, or -1. It uses the draft up."""
    order, level, targets = _arrange(draft)
    place = np.full(len(draft.nodes), -1)
    place[order] = np.arange(len(order))
    rows = [draft.nodes[number] for number in order]
    ops, terms, bias, floor, ceiling, _, fold, args, details = (
        zip(*rows, strict=True) if rows else [()] * 9
    )
    op = np.maximum(_ints(ops), LINEAR)
    pairs = _ints(chain.from_iterable(chain.from_iterable(terms))).reshape(-1, 2)
    arg_start = _starts(args)
    arg_coef = np.ones(arg_start[-1], dtype=np.int64)
    maxima = op == Op.MAX
    arg_coef[np.repeat(maxima, np.diff(arg_start))] = _ints(
        chain.from_iterable(details[k] for k in maxima.nonzero()[0].tolist())
    )
    offset, size, sign = (np.zeros(len(order), dtype=np.int64) for _ in range(3))
    sign[place[list(signs)]] = list(signs.values())
    for item, (first_bin, count) in targets.items():
        offset[place[item]], size[place[item]] = place[first_bin], count
    table_start: dict[int, int] = {}
    entries = 0
    for k in (op == Op.LOOKUP).nonzero()[0].tolist():
        length = len(draft.source.tables[details[k]])
        if details[k] not in table_start:
            table_start[details[k]] = entries
            entries += length
        offset[k], size[k] = table_start[details[k]], length
    graph = Graph(
        domains=tuple(draft.source.domains),
        groups=groups,
        op=op,
        level=_ints(level)[order],
        bias=_ints(bias),
        fold=_ints(fold),
        floor=_ints(floor),
        ceiling=_ints(ceiling),
        term_start=_starts(terms),
        term_node=place[pairs[:, 0]],
        term_coef=pairs[:, 1].copy(),
        arg_start=arg_start,
        arg_node=place[_ints(chain.from_iterable(args))],
        arg_coef=arg_coef,
        offset=offset,
        size=size,
        table=np.concatenate([_ints(()), *(draft.source.tables[t] for t in table_start)]),
        sign=sign,
        objective=int(place[draft.objective]) if draft.objective >= 0 else -1,
        narrow=False,
    )
    largest = _largest(graph)
    if largest > WIDE_LIMIT and draft.objective >= 0:
        raise TooWide
    return replace(graph, narrow=bool(largest <= NARROW_LIMIT)), place.tolist()


def _largest(graph: Graph) -> float:
    """A bound on the magnitude of every partial sum, raw result and value, in any state."""
    count = graph.nodes
    value = np.maximum(np.maximum(abs(graph.floor), abs(graph.ceiling)), 1).astype(float)
    reader = np.repeat(np.arange(count), np.diff(graph.term_start))
    sums = abs(graph.bias) + np.bincount(
        reader, abs(graph.term_coef) * value[graph.term_node], count
    )
    argument = np.zeros(count)
    np.maximum.at(
        argument, np.repeat(np.arange(count), np.diff(graph.arg_start)), value[graph.arg_node]
    )
    items = np.flatnonzero(graph.op >= Op.ITEM)
    weights = value[graph.arg_node[graph.arg_start[items]]]
    first, end = graph.offset[items], graph.offset[items] + graph.size[items]
    added = np.bincount(first, weights, count + 1) - np.bincount(end, weights, count + 1)
    sums = sums + added.cumsum()[:count]
    raw = np.where(graph.op == Op.PRODUCT, sums * argument, sums)
    raw = raw + np.where((graph.op == Op.MAX) | (graph.op == Op.SPAN), argument, 0)
    raw = np.maximum(raw, argument) + np.where(graph.fold == NO_FOLD, 0, abs(graph.fold))
    return float(np.maximum(raw, value).max(initial=0))
