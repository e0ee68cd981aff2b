"""Scalar evaluators that keep the same score tables as vcbls, for `throughput.py --kept`.

They tell what is due to memory from what is due to batching. Each replays the moves of a search
of vcbls: it finds the best entry, makes the move and updates its table. They have no tabu list,
and skip what a scalar program can skip. The three special tables are checked equal at the end.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numba
import numpy as np

from vcbls.compare.incremental import Incremental
from vcbls.engine.neighbourhood import cones
from vcbls.engine.neighbourhood.table import plan_table
from vcbls.engine.segments import segments
from vcbls.graph.graph import Graph, Ints
from vcbls.kernels.moves.enumeration import WHOLE, Family
from vcbls.kernels.tabu.step import Tabu
from vcbls.model.model import Model
from vcbls.search.structured.tables.searchers import searcher_for
from vcbls.search.tabu.state import TabledSearch
from vcbls.structures.tables.recognition import recognise

numba.config.LOOP_VECTORIZE = 0  # type: ignore[attr-defined]
_compiled: Any = numba.njit(error_model="numpy")
_STEPS, _REPEATS, _UNLIMITED = 1000, 5, 1 << 30


class Kept(NamedTuple):
    """Speeds are in entries of the table a second."""

    kind: str
    entries: int
    scalar: float
    batched: float


def measure(model: Model, graph: Graph, state: Ints, seed: int) -> Kept | None:
    """On the model's own kind of table or, if it has none, on that of its graph's reassignments."""
    structure = recognise(model, [])
    if structure is None or structure.remainder:
        return _of_graph(graph, state, seed)
    search: Any = searcher_for(structure)
    search.restart({}, seed)
    search.run(20 * _STEPS, 0)
    first = search.state

    def steps(state: Any, count: int) -> Any:
        return search.kernel(search.problem, state, np.int32(count))

    def states() -> Iterator[Any]:
        state = first
        yield state
        for _ in range(_STEPS):
            yield (state := steps(state, 1))

    replay = {"Assignment": _assignment, "Colouring": _colouring, "Covering": _covering}
    entries, scalar = replay[structure.kind](search, first, states())
    batched = _fastest(lambda: _seconds(steps, first, _STEPS))
    return Kept(structure.kind.lower(), entries, *(entries * _STEPS / t for t in (scalar, batched)))


def _seconds(function: Callable[..., Any], *arguments: Any) -> float:
    began = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - began


def _fastest(seconds: Callable[[], float]) -> float:
    return min(seconds() for _ in range(_REPEATS))


def _replayed(replay: Any, table: Any, expected: Any, *arrays: Any) -> float:
    """The seconds that `replay(table, *arrays)` takes, on copies."""

    def seconds() -> float:
        own = [np.array(each) for each in (table, *arrays)]
        spent = _seconds(replay, *own)
        if not np.array_equal(own[0], expected):
            raise SystemExit("the scalar table differs from the batched one")
        return spent

    return _fastest(seconds)


def _assignment(search: Any, first: Any, states: Iterator[Any]) -> tuple[int, float]:
    size, places = len(search.structure.flow), []
    for last in states:
        places.append(np.asarray(last.place))
    swaps = [np.r_[np.flatnonzero(step), 0, 0][:2] for step in np.diff(places, axis=0)]

    def cut(tables: Any) -> Any:
        return np.asarray(tables)[..., :size, :size]

    tables = (cut(each) for each in (first.apart, search.problem.flows, search.problem.bond))
    seconds = _replayed(_swap, cut(first.share), cut(last.share), *tables, swaps)
    return size * (size - 1) // 2, seconds


@_compiled
def _swap(share: Any, apart: Any, flows: Any, bond: Any, swaps: Any) -> int:
    size, check = len(share), 0
    for i, j in swaps:
        least = 1 << 62
        for a in range(size):
            for b in range(a):
                between = apart[0, a, b] + (apart[1, a, b] if len(apart) > 1 else 0)
                change = share[a, b] + share[b, a] - share[a, a] - share[b, b]
                least = min(least, change + bond[a, b] * between)
        check += least
        for layer in range(len(apart)):
            near, far = apart[layer, i], apart[layer, j]
            for a in range(size):
                flow = flows[layer, i, a] - flows[layer, j, a]
                if flow:
                    for b in range(size):
                        share[a, b] += flow * (far[b] - near[b])
        for table in apart:
            for a in range(size):
                table[i, a], table[j, a] = table[j, a], table[i, a]
            for a in range(size):
                table[a, i], table[a, j] = table[a, j], table[a, i]
        for a in range(size):
            share[a, i], share[a, j] = share[a, j], share[a, i]
    return check


def _colouring(search: Any, first: Any, states: Iterator[Any]) -> tuple[int, float]:
    adjacent, colours = search.structure.adjacent, []
    for last in states:
        colours.append(np.asarray(last.colour)[: len(adjacent)])
    vertices = (np.diff(colours, axis=0) != 0).argmax(1)
    moves = np.stack([vertices, np.array(colours)[np.arange(1, len(colours)), vertices]], 1)
    width = len(search.structure.names)
    before, after = (
        np.asarray(each.near)[:width, : len(adjacent)].T.copy() for each in (first, last)
    )
    lists = np.r_[0, adjacent.sum(1).cumsum()], adjacent.nonzero()[1]
    return before.size, _replayed(_recolour, before, after, colours[0], *lists, moves)


@_compiled
def _recolour(near: Any, colour: Any, start: Any, neighbours: Any, moves: Any) -> int:
    check = 0
    for vertex, new in moves:
        least = 1 << 62
        for v in range(len(colour)):
            own = near[v, colour[v]]
            if own:
                for k in range(near.shape[1]):
                    if k != colour[v]:
                        least = min(least, near[v, k] - own)
        check += least
        for v in neighbours[start[vertex] : start[vertex + 1]]:
            near[v, colour[vertex]] -= 1
            near[v, new] += 1
        colour[vertex] = new
    return check


def _covering(search: Any, first: Any, states: Iterator[Any]) -> tuple[int, float]:
    cover, events, last = search.structure, [], first  # a column, or the complement of a row
    for state in states:
        change = np.asarray(state.cover.chosen) - np.asarray(last.cover.chosen)
        heavier = np.flatnonzero(np.asarray(state.weight) - np.asarray(last.weight))
        events += [*np.flatnonzero(change < 0), *~heavier, *np.flatnonzero(change > 0)]
        last = state
    own = first.cover.chosen, first.cover.covers, first.cover.owner, first.weight
    lists = cover.row_start, cover.members, cover.column_start, cover.covered
    arrays = *own, search.problem.thrift, *lists, np.array(events, np.int64)
    return cover.decisions, _replayed(_flip, first.cover.score, last.cover.score, *arrays)


@_compiled
def _flip(
    score: Any,
    chosen: Any,
    covers: Any,
    owner: Any,
    weight: Any,
    thrift: Any,
    row_start: Any,
    members: Any,
    column_start: Any,
    covered: Any,
    events: Any,
) -> float:
    check, cover = 0.0, list(np.flatnonzero(chosen))
    for column in events:
        if column < 0:
            weight[~column] += 1
            for other in members[row_start[~column] : row_start[~column + 1]]:
                score[other] += 1
            continue
        was, kept, best = chosen[column], score[column], 0.0
        rows = covered[column_start[column] : column_start[column + 1]]
        if was:
            for other in cover:
                best = max(best, -score[other] * thrift[other])
            cover.remove(column)
        else:
            for other in members[row_start[rows[0]] : row_start[rows[0] + 1]]:
                best = max(best, score[other] * thrift[other])
            cover.append(column)
        check += best
        for row in rows:
            amount = weight[row] if was else -weight[row]
            covers[row] += 1 - 2 * was
            owner[row] ^= column
            if covers[row] + was == 1:
                for other in members[row_start[row] : row_start[row + 1]]:
                    score[other] += amount
            elif covers[row] + was == 2:
                score[owner[row] ^ (column * (1 - was))] += amount
        chosen[column], score[column] = 1 - was, kept
    return check


def _of_graph(graph: Graph, state: Ints, seed: int) -> Kept | None:
    """The scalar evaluator is told which inputs' cones a move has disturbed, and rescores those."""
    laid = [each for each in segments(graph) if each.family <= Family.FLIP]
    small = all(graph.domains[k].size <= WHOLE for each in laid for k in each.inputs)
    plan = plan_table(graph, laid) if small else None
    inputs = np.arange(graph.inputs)
    if plan is None or (reached := cones.reached(graph, inputs, inputs, _UNLIMITED)) is None:
        return None
    search, rival, iterations = TabledSearch(plan, state), Incremental(graph, state), _STEPS // 5

    def begin() -> None:
        search.restart(state, seed, greedy=False)
        search.run(_UNLIMITED, 1, bound=-(1 << 62))

    def batched() -> float:
        begin()
        return _seconds(search.run, _UNLIMITED, iterations)

    begin()
    first, parts, stateful = search.current, [], ~cones.transparent(graph)
    rival.score(inputs[None], first[None], commit=True)
    stateful[inputs] = True
    starts = graph.term_start, graph.arg_start
    reader = np.concatenate([np.repeat(np.arange(graph.nodes), np.diff(each)) for each in starts])
    source = np.r_[graph.term_node, graph.arg_node]
    for _ in range(iterations):
        before, values = search.current, rival.values
        search.run(_UNLIMITED, 1)
        moved = np.flatnonzero(search.current != before)[:, None]
        rival.score(moved, search.current[moved], commit=True)
        changed = rival.values != values
        changed[reader[changed[source]]] = True
        moves = search.scores().moves
        again = np.isin(moves.inputs[:, 0], reached[1][(changed & stateful)[reached[0]]])
        parts.append((moved, search.current[moved], np.ones(len(moved), bool)))
        parts.append(
            (moves.inputs[again, :1], moves.values[again, :1], np.zeros(again.sum(), bool))
        )
    replay = list(map(np.concatenate, zip(*parts, strict=True)))

    def scalar() -> float:
        rival.score(inputs[None], first[None], commit=True)
        rival.replay(*replay)
        return rival.seconds

    times = _fastest(scalar), _fastest(batched)
    return Kept("graph", search[Tabu.MOVES] // iterations, *(search[Tabu.MOVES] / t for t in times))
