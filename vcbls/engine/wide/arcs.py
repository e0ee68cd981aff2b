"""Reading a graph as sums over the arcs of some routes, for `kernels.routes.arcs`.

A node is *local* if, on a circuit, it follows from one arc and from what is carried at its ends.
One end is the node's *anchor*, and it is evaluated for every choice of the other at once. All of
this is read off the graph, so a clock that has been recognised wrongly cannot make a score wrong.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vcbls.engine.wide.tables import arguments_of, bins_of, terms_of
from vcbls.graph.graph import NO_FOLD, WIDE_LIMIT, Graph, Ints, Op
from vcbls.kernels.routes.arcs import HEAD, Arcs, Carrier, Entry, Expression, Plan
from vcbls.structures.routes.problem import Label, Problem, Quantity

_MOST_PARTS = 8  # of a local node
_MOST_CASES = 3
_MOST_DEPTH = 8
_MOST_EXPRESSIONS = 24  # on an arc
_MOST_TOTALS = 6

Anchor: TypeAlias = tuple[int, int]
"""An end of an arc, and the problem's node there."""


class _Beyond(Exception):
    """The node is not local, or the graph is no sum of such."""


class _Local(NamedTuple):
    """An `Expression` without its numbers, and those, each of which is [] or [other ends]."""

    shape: Expression
    numbers: tuple[Any, ...]  # its own, and then those of each part


class Total(NamedTuple):
    """A linear node that is not local. The k-th has the change of sum k + 1 among its terms."""

    node: int
    parts: tuple[tuple[int, int], ...]  # earlier totals by their nodes, with coefficients


class ByArcs(NamedTuple):
    plan: Plan  # its first sum is that of the local rows
    tables: Arcs
    totals: tuple[Total, ...]


def read_by_arcs(
    graph: Graph,
    problem: Problem,
    allowed: NDArray[np.bool_],
    links: Mapping[int, tuple[Anchor, int]],
    carried: Mapping[int, tuple[int, int]],
    rows: Sequence[int],
) -> ByArcs | None:
    """Of the objective and these rows.

    Args:
        allowed: [nodes, nodes] the arcs that a route can have.
        links: The graph's nodes that name the other end of an arc, with the name of site 0.
        carried: The inputs that hold a carrier's value at a node, with those two.
    """
    with suppress(_Beyond):
        return _Reader(graph, problem, allowed, links, carried).read(rows)
    return None


class _Reader:
    def __init__(
        self,
        graph: Graph,
        problem: Problem,
        allowed: NDArray[np.bool_],
        links: Mapping[int, tuple[Anchor, int]],
        carried: Mapping[int, tuple[int, int]],
    ) -> None:
        self.problem, self.allowed, self.links = problem, allowed, links
        self.carrier, self.place = np.full((2, graph.nodes), -1)
        floor, ceiling = graph.floor.copy(), graph.ceiling.copy()
        for node, (carrier, place) in carried.items():
            self.carrier[node], self.place[node] = carrier, place
            if problem.starts.start <= place < problem.starts.stop:  # there it is a constant
                sign, first = _at_starts(problem, problem.carriers[carrier])
                floor[node] = ceiling[node] = np.clip(
                    sign * first[place], floor[node], ceiling[node]
                )
        self.graph = replace(graph, floor=floor, ceiling=ceiling)
        self.is_bin, self.looks_up = bins_of(graph), False
        self.columns: dict[str, list[Ints]] = {"node": [], "arc": []}
        self.totals: dict[int, Total] = {}
        self.sums: list[list[tuple[Anchor, Any, Any]]] = [[]]  # of weights and local values

    def read(self, rows: Sequence[int]) -> ByArcs:
        graph, problem = self.graph, self.problem
        self._total(graph.objective, 0)
        for row in rows:
            if not self._add(self.sums[0], row, int(graph.sign[row])):
                self._total(row, 0)
        sums = tuple(map(self._lay_out, self.sums))
        if sum(map(len, sums)) > _MOST_EXPRESSIONS:
            raise _Beyond
        plan = Plan(
            problem.customers, problem.routes, tuple(map(self._carrier, problem.carriers)), sums
        )
        nodes = np.stack(self.columns["node"] or [np.zeros(1, np.int64)], -1)
        arcs = np.stack(self.columns["arc"] or [np.zeros((1, 1), np.int64)], -1)
        table = graph.table if self.looks_up else np.zeros(1, np.int64)
        return ByArcs(plan, Arcs(nodes, arcs, table, None, None), tuple(self.totals.values()))

    def _total(self, node: int, depth: int) -> None:
        graph = self.graph
        if node in self.totals or graph.floor[node] == graph.ceiling[node]:
            return
        linear = graph.op[node] == Op.LINEAR and node >= graph.inputs and not self.is_bin[node]
        if not linear or node in self.links or depth + len(self.totals) >= _MOST_TOTALS:
            raise _Beyond
        terms: list[tuple[Anchor, Any, Any]] = []
        parts = [term for term in terms_of(graph, node) if not self._add(terms, *term)]
        for part, _ in parts:
            self._total(part, depth + 1)
        self.totals[node] = Total(node, tuple(parts))
        self.sums.append(terms)

    def _add(self, terms: list[tuple[Anchor, Any, Any]], node: int, weight: int) -> bool:
        """Adds a term if it is local. One that no move changes needs no place."""
        try:
            anchors = self._anchors(node, 0)
            if len(linked := {x for x in anchors if x[0] >= 0}) > 1:
                return False
            if anchors:
                anchor = min(linked or {(HEAD, min(anchors)[1])})
                terms.append((anchor, weight, self._local(node, anchor)))
        except _Beyond:
            return False
        return True

    def _anchors(self, node: int, depth: int) -> set[Anchor]:
        """Of the links that it reads; and with -1 for the end, of what it reads directly."""
        graph = self.graph
        if node in self.links:
            return {self.links[node][0]}
        if graph.floor[node] == graph.ceiling[node]:
            return set()
        if node < graph.inputs:
            return {(-1, int(self.place[node]))} if self.place[node] >= 0 else set()
        parts = terms_of(graph, node) + ([] if self._selects(node) else arguments_of(graph, node))
        if self.is_bin[node] or depth > _MOST_DEPTH or len(parts) > _MOST_PARTS:
            raise _Beyond
        found = set().union(*(self._anchors(part, depth + 1) for part, _ in parts))
        if self._selects(node) and not found:
            raise _Beyond  # its arguments may still change
        return found

    def _local(self, node: int, anchor: Anchor) -> Any:
        """A `_Local` or, if it reads nothing that is carried, its value: [] or [other ends]."""
        graph, op = self.graph, Op(self.graph.op[node])
        clamp = graph.fold[node], graph.floor[node], graph.ceiling[node]
        if node in self.links:
            return self.links[node][1] + self.problem.site
        if clamp[1] == clamp[2]:
            return clamp[1]
        if node < graph.inputs:
            if self.place[node] != anchor[1]:
                raise _Beyond
            return _leaf(int(self.carrier[node]), anchor[0], *clamp[1:])
        terms = [(self._local(part, anchor), coef) for part, coef in terms_of(graph, node)]
        raw = sum((c * x for x, c in terms if not isinstance(x, _Local)), graph.bias[node])
        terms = sorted((term for term in terms if isinstance(term[0], _Local)), key=_by_shape)
        arguments = []
        if self._selects(node) and not terms:
            terms, raw, op = [(self._selected(node, raw, anchor), 1)], 0, Op.LINEAR
        elif op == Op.ELEMENT and not terms:
            cases = [_as_local(self._local(x, anchor)) for x, _ in arguments_of(graph, node)]
            chosen = np.clip(raw, 0, len(cases) - 1)
            terms, raw, op = [(x, 1 * (chosen == k)) for k, x in enumerate(cases)], 0, Op.LINEAR
        elif op == Op.LOOKUP and not terms:
            raw, op = (
                graph.table[graph.offset[node] + np.clip(raw, 0, graph.size[node] - 1)],
                Op.LINEAR,
            )
        elif op in (Op.MAX, Op.PRODUCT):
            own = ((self._local(part, anchor), coef) for part, coef in arguments_of(graph, node))
            arguments = sorted(((_as_local(x), coef) for x, coef in own), key=_by_shape)
        elif op not in (Op.LINEAR, Op.LOOKUP):
            raise _Beyond
        if not terms and not arguments:
            return np.clip(np.maximum(raw, clamp[0] - raw), *clamp[1:])
        self.looks_up |= op == Op.LOOKUP
        parts, coefs = zip(*terms, *arguments, strict=True)
        shape = Expression(op, tuple(part.shape for part in parts), len(terms), ())
        entries = (graph.offset[node], graph.size[node]) if op == Op.LOOKUP else (0, 0)
        return _Local(
            shape, (raw, *clamp, *entries, *coefs, *(x for part in parts for x in part.numbers))
        )

    def _selects(self, node: int) -> bool:
        """Whether it is an element of an array, as opposed to a choice among a few cases."""
        arity = self.graph.arg_start[node + 1] - self.graph.arg_start[node]
        return bool(self.graph.op[node] == Op.ELEMENT and arity > _MOST_CASES)

    def _selected(self, node: int, index: Any, anchor: Anchor) -> _Local:
        """An element's argument, which must be a constant or what the other end carries."""
        graph, others = self.graph, self._others(anchor)
        own = graph.arg_node[graph.arg_start[node] : graph.arg_start[node + 1]]
        chosen = np.broadcast_to(own[np.clip(index, 0, len(own) - 1)], others.shape)
        floor, ceiling = graph.floor[chosen], graph.ceiling[chosen]
        varying = np.flatnonzero(others & (floor < ceiling))
        carriers = set(self.carrier[chosen[varying]].tolist())
        if len(carriers) > 1 or (self.place[chosen[varying]] != varying).any():
            raise _Beyond
        return (
            _leaf(carriers.pop(), 1 - anchor[0], floor, ceiling) if carriers else _as_local(floor)
        )

    def _others(self, anchor: Anchor) -> Any:
        return (self.allowed.T if anchor[0] == HEAD else self.allowed)[anchor[1]]

    def _lay_out(self, terms: list[tuple[Anchor, Any, Any]]) -> Any:
        """Terms of one shape at different anchors become one expression."""
        plain = np.zeros(self.allowed.shape, np.int64)
        groups: dict[Any, dict[int, tuple[Any, ...]]] = defaultdict(dict)
        seen = Counter[Any]()
        for (end, place), weight, local in terms:
            if isinstance(local, _Local):
                seen[local.shape, end, place] += 1
                key = local.shape, end, seen[local.shape, end, place]
                groups[key][place] = weight, *local.numbers
            else:
                (plain.T if end == HEAD else plain)[place] += weight * local
        if len(groups) > _MOST_EXPRESSIONS:
            raise _Beyond
        found: list[Any] = [(self._entry(plain, self.allowed), None)]
        for (shape, end, _), members in groups.items():
            present = np.isin(np.arange(len(plain)), list(members))
            present = self.allowed & (present if end == HEAD else present[:, None])
            entries = []
            for k, column in enumerate(zip(*members.values(), strict=True)):
                dense = np.zeros_like(plain)
                for place, number in zip(members, column, strict=True):
                    (dense.T if end == HEAD else dense)[place] = number
                # Where the weight is 0, the other numbers may be anything.
                entries.append(self._entry(dense, present if k else self.allowed))
            found.append((entries.pop(0), _filled(shape, entries)))
        return tuple(found)

    def _carrier(self, carrier: Quantity | Label) -> Carrier:
        sign, first = _at_starts(self.problem, carrier)
        columns: Any = -WIDE_LIMIT, 0, -WIDE_LIMIT, WIDE_LIMIT
        if isinstance(carrier, Quantity):
            clock = carrier.clock
            columns = clock.lo[:, None], clock.step, clock.floor, clock.hi
        entries = (
            self._entry(np.broadcast_to(x, self.allowed.shape), self.allowed) for x in columns
        )
        return Carrier(sign, self._column("tail", first), *entries)

    def _entry(self, numbers: Ints, where: Any) -> Entry:
        """The smallest that has these numbers [nodes, nodes] on those arcs."""
        for of, axis in (("all", None), ("tail", 1), ("head", 0)):
            most = numbers.max(axis, where=where, initial=np.iinfo(np.int64).min, keepdims=True)
            if (numbers == most).all(where=where):
                return Entry("all", most.item()) if axis is None else self._column(of, most.ravel())
        return self._column("arc", numbers)

    def _column(self, of: Any, numbers: Ints) -> Entry:
        columns = self.columns["arc" if of == "arc" else "node"]
        known = [k for k, column in enumerate(columns) if np.array_equal(column, numbers)]
        columns += [] if known else [numbers]
        return Entry(of, known[0] if known else len(columns) - 1)


def _at_starts(problem: Problem, carrier: Quantity | Label) -> tuple[int, Ints]:
    """Its sign, and [nodes] its clock's value where a route starts."""
    if isinstance(carrier, Quantity):
        return int(carrier.sign), carrier.clock.floor
    first = np.zeros(problem.nodes, np.int64)
    first[problem.starts] = carrier.values
    return 1, first


def _leaf(carrier: int, end: int, floor: Any, ceiling: Any) -> _Local:
    return _Local(Expression(None, (), 0, (), carrier, end), (0, NO_FOLD, floor, ceiling, 0, 0))


def _as_local(value: Any) -> _Local:
    if isinstance(value, _Local):
        return value
    return _Local(Expression(Op.LINEAR, (), 0, ()), (value, NO_FOLD, -WIDE_LIMIT, WIDE_LIMIT, 0, 0))


def _by_shape(part: tuple[_Local, int]) -> str:
    return repr(part[0].shape)


def _filled(shape: Expression, entries: list[Entry]) -> Expression:
    """Takes its entries from the front of the list."""
    own = tuple(entries.pop(0) for _ in range(6 + len(shape.parts)))
    return shape._replace(entries=own, parts=tuple(_filled(x, entries) for x in shape.parts))
