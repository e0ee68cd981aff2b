"""Taking the rows out of a graph that are known to hold, since some inputs keep their distances."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vcbls.engine.wide.cones import Edges
from vcbls.engine.wide.tables import arguments_of, bins_of, terms_of
from vcbls.graph.graph import Graph, Ints, Op

UNKNOWN = -(1 << 62)
"""A distance of which nothing is known."""


class Distances(NamedTuple):
    """Between some inputs x. With a and b their items, `x[a] - x[b]` is at least `least[a, b]`.

    It is also at least `apart[a, b]`, unless `x[b] - x[a]` is at least `apart[b, a]`.
    """

    item: Ints  # [inputs] -1 for any other
    least: Ints  # [items, items]
    apart: Ints  # [items, items]


class _Bounds(NamedTuple):
    """Of a node that follows from the difference of two inputs."""

    pair: tuple[int, int]
    cases: list[tuple[int, int]]  # for each order that the two can have


def pruned(graph: Graph, distances: Distances) -> Graph:
    """A graph with the same totals wherever the inputs keep these distances."""
    known: dict[int, _Bounds] = {}
    rows, bins = graph.sign != 0, bins_of(graph)
    for node in np.flatnonzero(np.isin(graph.op, (Op.LINEAR, Op.MAX)) & ~bins).tolist():
        if raw := _of_difference(graph, node, distances) or _of_parts(graph, node, known):
            known[node] = raw._replace(cases=[_clamped(graph, node, *case) for case in raw.cases])
            rows[node] &= any(case != (0, 0) for case in known[node].cases)
    wanted = rows | bins | (np.arange(graph.nodes) < graph.inputs)
    wanted[graph.objective] = True
    return _part(graph, Edges(graph).needed_by(wanted))


def _of_difference(graph: Graph, node: int, distances: Distances) -> _Bounds | None:
    if graph.op[node] != Op.LINEAR or len(terms := sorted(terms_of(graph, node))) != 2:
        return None
    ((x, coef), (y, other)), (item, least, apart) = terms, distances
    if y >= graph.inputs or coef != -other or min(a := item[x], b := item[y]) < 0:
        return None
    lo = int(max(graph.floor[x] - graph.ceiling[y], least[a, b]))
    hi = int(min(graph.ceiling[x] - graph.floor[y], -least[b, a]))
    cases = (max(lo, int(apart[a, b])), hi), (lo, min(hi, -int(apart[b, a])))
    bias = int(graph.bias[node])
    return _Bounds((x, y), [_scaled(coef, *case, bias) for case in cases if case[0] <= case[1]])


def _of_parts(graph: Graph, node: int, known: dict[int, _Bounds]) -> _Bounds | None:
    terms, arguments = terms_of(graph, node), arguments_of(graph, node)
    pairs = {known[x].pair if x in known else None for x, _ in terms + arguments}
    if len(pairs) != 1 or (pair := pairs.pop()) is None:
        return None
    cases = []
    for k in range(len(known[(terms + arguments)[0][0]].cases)):
        parts = [_scaled(coef, *known[x].cases[k]) for x, coef in terms]
        if arguments:
            lows, highs = zip(*(_scaled(c, *known[x].cases[k]) for x, c in arguments), strict=True)
            parts.append((max(lows), max(highs)))
        lows, highs = zip(*parts, strict=True)
        cases.append(_scaled(1, sum(lows), sum(highs), int(graph.bias[node])))
    return _Bounds(pair, cases)


def _scaled(coef: int, lo: int, hi: int, bias: int = 0) -> tuple[int, int]:
    return bias + min(coef * lo, coef * hi), bias + max(coef * lo, coef * hi)


def _clamped(graph: Graph, node: int, lo: int, hi: int) -> tuple[int, int]:
    fold, floor, ceiling = (int(x[node]) for x in (graph.fold, graph.floor, graph.ceiling))
    lo, hi = max(lo, fold - hi, -(-fold // 2)), max(hi, fold - lo)
    return min(max(lo, floor), ceiling), min(max(hi, floor), ceiling)


def _part(graph: Graph, kept: NDArray[np.bool_]) -> Graph:
    """`kept` [nodes] has the inputs, the bins, and all that any of its nodes reads."""
    number, spreads = np.cumsum(kept) - 1, graph.op >= Op.ITEM
    terms, arguments = np.diff(graph.term_start), np.diff(graph.arg_start)
    has_term, has_argument = np.repeat(kept, terms), np.repeat(kept, arguments)
    offset = np.where(spreads, number[graph.offset * spreads], graph.offset)
    columns = ("op", "level", "bias", "fold", "floor", "ceiling", "size", "sign")
    return replace(
        graph,
        **{name: getattr(graph, name)[kept] for name in columns},
        term_start=np.r_[0, np.cumsum(terms[kept])],
        term_node=number[graph.term_node[has_term]],
        term_coef=graph.term_coef[has_term],
        arg_start=np.r_[0, np.cumsum(arguments[kept])],
        arg_node=number[graph.arg_node[has_argument]],
        arg_coef=graph.arg_coef[has_argument],
        offset=offset[kept],
        objective=int(number[graph.objective]),
    )
