"""A compiled scalar incremental evaluator: the yardstick for batched scoring, and an oracle.

It is never part of a solve. It probes one move at a time as an incremental engine does: only
what changes is propagated, level by level, and then undone from a trail. A sum or a histogram
is updated in constant time. A maximum reads its arguments again only when its holder falls,
and an element wakes only for its index and the argument that it selects.
"""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from numba import njit, uint64

from vcbls.graph.evaluate import evaluate
from vcbls.graph.graph import NARROW_LIMIT, Graph, Ints, Op

# A node is named by the address of its record; a LINEAR one needs only the first cache line.
(
    _NEXT,  # the next node waiting at its level, _LAST, or _IDLE if it is not waiting
    _PENDING,  # the change of its sum that is yet to be applied
    _LEVEL,
    _SUM,
    _VALUE,
    _FLOOR,
    _CEILING,
    _FOLD,
    _OP,
    _SIGN,
    _EDGES,  # into [edges, 2]: a reader and a coefficient, first for terms,
    _ARG_EDGES,  # then for arguments (for ELEMENT, with the argument's place instead)
    _EDGES_END,
    _HELD,  # MAX: the greatest argument. ITEM and SPAN: the weight that the bins hold
    _LENGTH,  # SPAN: the length that the bins hold
    _FELL,  # MAX: an argument that was the greatest has changed
    _RISEN,  # MAX: the greatest of the changed arguments, or the least integer
    _ARGS,  # into [args, 2]: a node and a coefficient
    _ARITY,
    _OFFSET,
    _SIZE,
) = range(21)
_RECORD = 32
_LAST, _IDLE = -1, -2
_TRAIL = 5  # a node, and its former _SUM, _VALUE, _HELD and _LENGTH
_LINEAR, _LOOKUP, _MAX, _ELEMENT, _PRODUCT, _DIVIDE, _POWER, _CYCLE, _ITEM, _SPAN = map(int, Op)

# Without reference counts, handing an array to a helper is free.
_compiled: Any = njit(error_model="numpy", _nrt=False)  # type: ignore[call-overload]
_inlined: Any = njit(error_model="numpy", _nrt=False, forceinline=True)  # type: ignore[call-overload]


class Incremental:
    """A state of a graph. Moves are `inputs` and `values` [moves, writes], and -1 is padding."""

    def __init__(self, graph: Graph, inputs: Ints) -> None:
        dtype = np.int32 if graph.narrow else np.int64
        nodes = np.arange(graph.nodes)
        arity = np.diff(graph.arg_start)
        arg_reader = np.repeat(nodes, arity)
        place = np.arange(len(arg_reader)) - graph.arg_start[arg_reader]
        reader = np.concatenate([np.repeat(nodes, np.diff(graph.term_start)), arg_reader])
        source = np.concatenate([graph.term_node, graph.arg_node])
        label = np.where(graph.op[arg_reader] == Op.ELEMENT, place, graph.arg_coef)
        edges = np.stack([_RECORD * reader, np.concatenate([graph.term_coef, label])], 1)
        degree = np.bincount(source, minlength=graph.nodes)

        records = np.zeros((graph.nodes, _RECORD), np.int64)
        records[:, _SUM], records[:, _VALUE] = evaluate(graph, inputs.tolist())
        records[:, _EDGES_END] = 2 * np.cumsum(degree)
        records[:, _EDGES] = records[:, _EDGES_END] - 2 * degree
        as_argument = np.bincount(graph.arg_node, minlength=graph.nodes)
        records[:, _ARG_EDGES] = records[:, _EDGES_END] - 2 * as_argument
        self._least = int(np.iinfo(dtype).min)
        columns: dict[int, Ints | int] = {
            _NEXT: _IDLE,
            _LEVEL: graph.level,
            _FLOOR: graph.floor,
            _CEILING: graph.ceiling,
            _FOLD: np.maximum(graph.fold, -2 * NARROW_LIMIT) if graph.narrow else graph.fold,
            _OP: graph.op,
            _SIGN: graph.sign,
            _RISEN: self._least,
            _ARGS: 2 * graph.arg_start[:-1],
            _ARITY: arity,
            _OFFSET: graph.offset,
            _SIZE: graph.size,
        }
        for word, column in columns.items():
            records[:, word] = column
        args = graph.arg_coef * records[graph.arg_node, _VALUE]
        having = np.flatnonzero(arity)
        first = graph.arg_start[having]
        is_max = graph.op[having] == Op.MAX
        records[having, _HELD] = np.where(is_max, np.maximum.reduceat(args, first), args[first])
        spans = np.flatnonzero(graph.op == Op.SPAN)
        records[spans, _LENGTH] = args[graph.arg_start[spans] + 1]

        self._objective = _RECORD * graph.objective
        self._records = _aligned(records.ravel().astype(dtype))
        self._tables = (
            edges[np.argsort(source, kind="stable")].ravel().astype(dtype),
            np.stack([_RECORD * graph.arg_node, graph.arg_coef], 1).ravel().astype(dtype),
            graph.table.astype(dtype),
            np.full(graph.level.max() + 1, _LAST, dtype),
            np.zeros(_TRAIL * graph.nodes, dtype),
        )
        self.edges_visited = 0
        """By the last call: terms, arguments and bins, each time that one is followed or read."""
        self.seconds = 0.0
        """That the last call spent in compiled code. The first includes compiling."""

    @property
    def values(self) -> Ints:
        """[nodes] in the current state."""
        return self._records[_VALUE::_RECORD].astype(np.int64)

    def score(self, inputs: Ints, values: Ints, commit: bool = False) -> tuple[Ints, Ints]:
        """[moves] changes of the violation and of the objective. Values lie in the domains.

        With `commit`, each move is made before the next is scored.
        """
        return self.replay(inputs, values, np.full(len(inputs), commit))

    def replay(self, inputs: Ints, values: Ints, made: Any) -> tuple[Ints, Ints]:
        """As `score`, but makes just those moves for which `made` [moves] is true."""
        results = np.zeros((2, len(inputs)), np.int64)
        moves = np.ascontiguousarray(inputs, np.int64), np.ascontiguousarray(values, np.int64)
        constants = self._objective, self._least, np.ascontiguousarray(made, bool)
        began = time.perf_counter()
        self.edges_visited = _probe(self._records, *self._tables, *moves, *constants, results)
        self.seconds = time.perf_counter() - began
        return results[0], results[1]


def _aligned(words: Any) -> Any:
    """A copy that begins on a cache line."""
    room = np.empty(len(words) + 16, words.dtype)
    aligned = room[-room.ctypes.data % 64 // words.itemsize :][: len(words)]
    aligned[:] = words
    return aligned


@_inlined
def _at(address: int) -> Any:
    """Unsigned, which spares each access Numba's test for a negative index."""
    return uint64(address)


@_inlined
def _push(r: Any, heads: Any, node: int, change: int) -> int:
    """Adds to a node's pending change. Returns 1 if that makes it wait."""
    r[_at(node + _PENDING)] += change
    if r[_at(node + _NEXT)] != _IDLE:
        return 0
    level = _at(r[_at(node + _LEVEL)])
    r[_at(node + _NEXT)] = heads[level]
    heads[level] = node
    return 1


@_compiled
def _probe(
    r: Any,
    edges: Any,
    args: Any,
    table: Any,
    heads: Any,
    trail: Any,
    inputs: Any,
    values: Any,
    objective: int,
    least: int,
    made: Any,
    results: Any,
) -> int:
    visited = 0
    for move in range(inputs.shape[0]):
        waiting = top = level = violation = 0
        before = r[_at(objective + _VALUE)]
        for write in range(inputs.shape[1]):
            node = _RECORD * inputs[move, write]
            if node >= 0:
                waiting += _push(r, heads, node, values[move, write] - r[_at(node + _VALUE)])
        while waiting:
            while heads[_at(level)] == _LAST:
                level += 1
            node = heads[_at(level)]
            heads[_at(level)] = r[_at(node + _NEXT)]
            r[_at(node + _NEXT)] = _IDLE
            waiting -= 1
            old_sum, old = r[_at(node + _SUM)], r[_at(node + _VALUE)]
            raw = old_sum + r[_at(node + _PENDING)]
            r[_at(node + _PENDING)] = 0
            r[_at(node + _SUM)] = raw
            trail[_at(top)], trail[_at(top + 1)], trail[_at(top + 2)] = node, old_sum, old
            op = r[_at(node + _OP)]
            if op == _LOOKUP:
                place = min(max(raw, 0), r[_at(node + _SIZE)] - 1)
                raw = table[_at(r[_at(node + _OFFSET)] + place)]
            elif op != _LINEAR:
                trail[_at(top + 3)] = r[_at(node + _HELD)]
                trail[_at(top + 4)] = r[_at(node + _LENGTH)]
                if op >= _ITEM:
                    woken, read = _move_load(r, args, heads, node, old_sum, raw)
                    waiting += woken
                else:
                    raw, read = _apply(r, args, node, op, raw, least)
                visited += read
            top += _TRAIL
            raw = max(raw, r[_at(node + _FOLD)] - raw)
            new = min(max(raw, r[_at(node + _FLOOR)]), r[_at(node + _CEILING)])
            if new == old:
                continue
            r[_at(node + _VALUE)] = new
            violation += r[_at(node + _SIGN)] * (new - old)
            edge, middle = r[_at(node + _EDGES)], r[_at(node + _ARG_EDGES)]
            end = r[_at(node + _EDGES_END)]
            visited += (end - edge) >> 1
            while edge < middle:
                waiting += _push(r, heads, edges[_at(edge)], edges[_at(edge + 1)] * (new - old))
                edge += 2
            while edge < end:
                if _concerns(r, edges[_at(edge)], edges[_at(edge + 1)], old, new):
                    waiting += _push(r, heads, edges[_at(edge)], 0)
                edge += 2
        results[0, move], results[1, move] = violation, r[_at(objective + _VALUE)] - before
        top = 0 if made[move] else top
        while top:
            top -= _TRAIL
            node = trail[_at(top)]
            r[_at(node + _SUM)], r[_at(node + _VALUE)] = trail[_at(top + 1)], trail[_at(top + 2)]
            if r[_at(node + _OP)] > _LOOKUP:
                r[_at(node + _HELD)] = trail[_at(top + 3)]
                r[_at(node + _LENGTH)] = trail[_at(top + 4)]
    return visited


@_inlined
def _concerns(r: Any, reader: int, label: int, old: int, new: int) -> bool:
    """Tells a node that an argument has changed, and says whether that may change the node."""
    op = r[_at(reader + _OP)]
    if op == _ELEMENT:
        # If the index changes too, that wakes it.
        return label == min(max(r[_at(reader + _SUM)], 0), r[_at(reader + _ARITY)] - 1)
    if op == _MAX:
        held = r[_at(reader + _HELD)]
        if label * new >= held:
            r[_at(reader + _RISEN)] = max(r[_at(reader + _RISEN)], label * new)
        elif label * old == held:
            r[_at(reader + _FELL)] = 1
        else:
            return False
    return True


@_inlined
def _argument(r: Any, args: Any, node: int, place: int) -> int:
    return r[_at(args[_at(r[_at(node + _ARGS)] + 2 * place)] + _VALUE)]


@_inlined
def _apply(r: Any, args: Any, node: int, op: int, total: int, least: int) -> tuple[int, int]:
    """The node's raw result, and how many arguments it read."""
    arity = r[_at(node + _ARITY)]
    if op == _ELEMENT:
        return _argument(r, args, node, min(max(total, 0), arity - 1)), 1
    if op == _MAX:
        held, most, read = r[_at(node + _HELD)], r[_at(node + _RISEN)], 0
        if most < held and not r[_at(node + _FELL)]:
            most = held
        while most < held and read < arity:
            coef = args[_at(r[_at(node + _ARGS)] + 2 * read + 1)]
            most = max(most, coef * _argument(r, args, node, read))
            read += 1
        r[_at(node + _HELD)], r[_at(node + _RISEN)], r[_at(node + _FELL)] = most, least, 0
        return total + most, read
    if op == _CYCLE:
        vertex, steps = total, 0
        while steps < arity and 0 <= vertex < arity:
            vertex, steps = _argument(r, args, node, vertex), steps + 1
            if vertex == total:
                return steps, steps
        return 0, steps
    other = _argument(r, args, node, 0)
    if op == _PRODUCT:
        return total * other, 1
    if op == _DIVIDE:
        quotient = abs(total) // abs(other) if other else 0
        return quotient if (total < 0) == (other < 0) else -quotient, 1
    return (total ** abs(other) if other >= 0 or abs(total) == 1 else 0), 1


@_inlined
def _move_load(
    r: Any, args: Any, heads: Any, item: int, old_begin: int, begin: int
) -> tuple[int, int]:
    """Updates the bins of an ITEM or a SPAN. Returns how many it woke, and how many it touched."""
    old_weight, weight = r[_at(item + _HELD)], _argument(r, args, item, 0)
    old_length = length = 1
    if r[_at(item + _OP)] == _SPAN:
        old_length, length = r[_at(item + _LENGTH)], _argument(r, args, item, 1)
    r[_at(item + _HELD)], r[_at(item + _LENGTH)] = weight, length
    bins, size = r[_at(item + _OFFSET)], r[_at(item + _SIZE)]
    old_end = min(old_begin + old_length, size) if old_weight else 0
    end = min(begin + length, size) if weight else 0
    woken = touched = 0
    at = max(old_begin, 0)
    while at < old_end:
        change = (weight if begin <= at < end else 0) - old_weight
        if change:
            woken += _push(r, heads, _RECORD * (bins + at), change)
            touched += 1
        at = at + 1 if change else end
    at = max(begin, 0)
    while at < end:
        if old_begin <= at < old_end:
            at = old_end
        else:
            woken += _push(r, heads, _RECORD * (bins + at), weight)
            touched, at = touched + 1, at + 1
    return woken, touched
