"""Making nodes: each distinct one once, with bounds that hold in every state."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import accumulate
from math import gcd
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vcbls.errors import VcblsError
from vcbls.graph.graph import NO_FOLD, WIDE_LIMIT, Ints, Op
from vcbls.model.domain import INF, Domain

MAX_NODES = 4_000_000
MAX_ENTRIES = 60_000_000
"""The limit on the arguments of all nodes and the entries of all tables, together."""
TABLE_SPACE = 1 << 18
"""The most tuples for which a relation is spread out into a table."""
FAN_IN = 8  # a MAX reads every argument when one changes, so a long one becomes a tree

# Operators that exist only until the graph is packed. The one argument of a BIN is its HUB,
# whose arguments are the items.
INPUT, BIN, HUB = -1, -2, -3
LINEAR = int(Op.LINEAR)

Terms: TypeAlias = tuple[tuple[int, int], ...]
"""(node, coefficient) pairs, sorted by node."""


class Expr(NamedTuple):
    """A weighted sum of nodes. It costs nothing until it becomes the sum of a node."""

    terms: Terms
    const: int = 0

    def scaled(self, factor: int, shift: int = 0) -> Expr:
        terms = tuple([(node, coef * factor) for node, coef in self.terms]) if factor else ()
        return Expr(terms, self.const * factor + shift)

    def shifted(self, shift: int) -> Expr:
        return Expr(self.terms, self.const + shift)

    def minus(self, other: Expr) -> Expr:
        return weighted(((1, self), (-1, other)))


ZERO, ONE = Expr((), 0), Expr((), 1)


def weighted(parts: Iterable[tuple[int, Expr]], const: int = 0) -> Expr:
    coefs: dict[int, int] = {}
    for factor, (terms, shift) in parts:
        const += factor * shift
        for node, coef in terms:
            coefs[node] = coefs.get(node, 0) + factor * coef
    if 0 in coefs.values():
        coefs = {node: coef for node, coef in coefs.items() if coef}
    return Expr(tuple(sorted(coefs.items())), const)


def total(parts: Iterable[Expr], const: int = 0) -> Expr:
    return weighted([(1, part) for part in parts], const)


class Node(NamedTuple):
    op: int
    terms: Terms
    bias: int
    floor: int
    ceiling: int
    plain: bool = True  # the value is the raw result: there is no fold, and the clamp never acts
    fold: int = NO_FOLD
    args: tuple[int, ...] = ()
    detail: Any = None  # LOOKUP: its table; MAX: signs; BIN: its place; INPUT: its number


class TooWide(Exception):
    """A value may pass `WIDE_LIMIT`. The caller knows which variable to name."""


def bounds(nodes: list[Node], expr: Expr) -> tuple[int, int]:
    lo = hi = expr.const
    for number, coef in expr.terms:
        node = nodes[number]
        if coef > 0:
            lo += coef * node.floor
            hi += coef * node.ceiling
        else:
            lo += coef * node.ceiling
            hi += coef * node.floor
    if lo < -WIDE_LIMIT or hi > WIDE_LIMIT:
        raise TooWide
    return lo, hi


class Nodes:
    """The nodes made so far. Each comes after those that it reads."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.domains: list[Domain] = []  # [inputs]
        self.tables: list[Ints] = []
        self._numbers: dict[Node, int] = {}
        self._table_numbers: dict[bytes, int] = {}
        self._histograms: dict[object, list[Expr]] = {}
        self._entries = 0

    def reserve(self, nodes: int, entries: int = 0) -> None:
        """Refuses a model before the work of making so many more nodes is done."""
        if len(self.nodes) + nodes > MAX_NODES or self._entries + entries > MAX_ENTRIES:
            raise VcblsError(
                f"the model is too large: its graph would pass the limit of {MAX_NODES:,} nodes "
                f"or {MAX_ENTRIES:,} array entries"
            )

    def append(self, node: Node) -> int:
        """Adds a node that is shared with no other."""
        if node.floor < -WIDE_LIMIT or node.ceiling > WIDE_LIMIT:
            raise TooWide
        number = len(self.nodes)
        if node.args or number >= MAX_NODES:
            self._entries += len(node.args)
            self.reserve(1)
        self.nodes.append(node)
        return number

    def add(self, node: Node) -> Expr:
        if node.floor == node.ceiling:
            return Expr((), node.floor)
        return Expr(((self.number(node), 1),))

    def number(self, node: Node) -> int:
        number = self._numbers.setdefault(node, len(self.nodes))
        return self.append(node) if number == len(self.nodes) else number

    def input(self, domain: Domain) -> Expr:
        node = Node(INPUT, (), 0, domain.lo, domain.hi, detail=len(self.domains))
        self.domains.append(domain)
        return Expr(((self.append(node), 1),))

    def bounds(self, expr: Expr) -> tuple[int, int]:
        return bounds(self.nodes, expr)

    def node_of(self, expr: Expr) -> int:
        """A node with the value of `expr`."""
        if len(expr.terms) == 1 and expr.terms[0][1] == 1 and not expr.const:
            return expr.terms[0][0]
        return self.number(Node(LINEAR, expr.terms, expr.const, *self.bounds(expr)))

    def form(self, expr: Expr) -> tuple[Terms, int]:
        """At most two terms, and the factor that gives those of `expr`, which has some.

        Sums that are multiples of each other get the same form. A long one becomes a node, so
        that all who read it share the work.
        """
        terms = expr.terms
        factor = terms[-1][1]
        if factor != 1:
            factor = gcd(*[coef for _, coef in terms]) * (1 if factor > 0 else -1)
            terms = tuple([(node, coef // factor) for node, coef in terms])
        return (terms if len(terms) <= 2 else ((self.node_of(Expr(terms)), 1),)), factor

    def compact(self, expr: Expr) -> Expr:
        if len(expr.terms) <= 2:
            return expr
        terms, factor = self.form(expr)
        return Expr(terms).scaled(factor, expr.const)

    def shaped(
        self, expr: Expr, floor: int = -INF, ceiling: int = INF, fold: int = NO_FOLD
    ) -> Expr:
        """clamp(max(expr, fold - expr), floor, ceiling)"""
        lo, hi = self.bounds(expr)
        flipped = bool(expr.terms) and expr.terms[-1][1] < 0
        if fold != NO_FOLD:
            if 2 * hi <= fold or (flipped and 2 * lo < fold):
                return self.shaped(
                    expr.scaled(-1, fold), floor, ceiling, fold if 2 * hi > fold else NO_FOLD
                )
            if 2 * lo >= fold:
                fold = NO_FOLD
            else:
                lo, hi = -(-fold // 2), max(hi, fold - lo)
        if fold == NO_FOLD and floor <= lo and hi <= ceiling:
            return expr
        lo, hi = min(max(lo, floor), ceiling), min(max(hi, floor), ceiling)
        if flipped:
            # The newest term gets a positive sign, so that the clamp can later be fused onto it.
            negated = expr.scaled(-1)
            return self.add(Node(LINEAR, negated.terms, negated.const, -hi, -lo, False)).scaled(-1)
        return self.add(Node(LINEAR, expr.terms, expr.const, lo, hi, False, fold))

    def tent(self, form: Terms, value: int) -> int:
        """The node that is -1 where the form has this value, and 0 elsewhere."""
        return self.number(Node(LINEAR, form, -value - 1, -1, 0, False, -2))

    def lookup(self, index: Expr, entries: Sequence[int] | Ints) -> Expr:
        """entries[clamp(index)]"""
        lo, hi = (min(max(end, 0), len(entries) - 1) for end in self.bounds(index))
        try:
            table = np.asarray(entries[lo : hi + 1], dtype=np.int64)
        except OverflowError:
            raise TooWide from None
        floor, ceiling = int(table.min()), int(table.max())
        step = int(table[1]) - int(table[0]) if hi > lo else 0
        if abs(step) * (hi - lo) == ceiling - floor and (table[1:] - table[:-1] == step).all():
            return self.shaped(index, lo, hi).scaled(step, int(table[0]) - step * lo)
        number = self.table_number(table)
        return self.add(
            Node(Op.LOOKUP, index.terms, index.const - lo, floor, ceiling, detail=number)
        )

    def table_number(self, table: Ints) -> int:
        number = self._table_numbers.setdefault(table.tobytes(), len(self.tables))
        if number == len(self.tables):
            self._entries += len(table)
            self.reserve(0)
            self.tables.append(table)
        return number

    def maximum(self, parts: Iterable[Expr]) -> Expr:
        bounds = {part: self.bounds(part) for part in parts}
        least = max(lo for lo, _ in bounds.values())
        level = [part for part, (_, hi) in bounds.items() if hi > least]
        if not level:
            return Expr((), least)
        while len(level) > 1:
            width = -(-len(level) // -(-len(level) // FAN_IN))
            level = [self._max(level[k : k + width]) for k in range(0, len(level), width)]
        return self.shaped(level[0], floor=least)

    def minimum(self, parts: Iterable[Expr]) -> Expr:
        return self.maximum([part.scaled(-1) for part in parts]).scaled(-1)

    def _max(self, parts: list[Expr]) -> Expr:
        if len(parts) == 1:
            return parts[0]
        # An argument has no offset or scale of its own, so take out what most of them share.
        shift = Counter(part.const for part in parts).most_common(1)[0][0]
        parts = [part.shifted(-shift) for part in parts]
        scale = gcd(*[n for part in parts for n in (part.const, *(c for _, c in part.terms))]) or 1
        signed = []
        for terms, const in parts:
            sign = -1 if terms and terms[-1][1] < 0 else 1
            unit = sign * scale
            arg = Expr(tuple([(node, coef // unit) for node, coef in terms]), const // unit)
            signed.append((self.node_of(arg), sign))
        lo, hi = (max(ends) // scale for ends in zip(*map(self.bounds, parts), strict=True))
        args, signs = zip(*sorted(signed), strict=True)
        bias, shift = divmod(shift, scale)  # left outside, offsets would pile up along a chain
        node = Node(Op.MAX, (), bias, lo + bias, hi + bias, args=args, detail=signs)
        return self.add(node).scaled(scale, shift)

    def element(self, index: Expr, entries: Sequence[Expr]) -> Expr:
        """entries[clamp(index)]"""
        lo, hi = (min(max(end, 0), len(entries) - 1) for end in self.bounds(index))
        entries = entries[lo : hi + 1]
        distinct = dict.fromkeys(entries)
        if len(distinct) == 1:
            return entries[0]
        if not any(entry.terms for entry in distinct):
            return self.lookup(index.shifted(-lo), [entry.const for entry in entries])
        views = Counter((e.terms[0][1], e.const) for e in distinct if len(e.terms) == 1)
        scale, shift = views.most_common(1)[0][0] if views else (1, 0)
        if abs(scale) != 1:
            scale, shift = 1, 0
        if (scale, shift) == (1, 0):
            number = {entry: self.node_of(entry) for entry in distinct}
        else:
            number = {e: self.node_of(e.scaled(scale, -scale * shift)) for e in distinct}
        floor = min(self.nodes[arg].floor for arg in number.values())
        ceiling = max(self.nodes[arg].ceiling for arg in number.values())
        args = tuple([number[entry] for entry in entries])
        node = Node(Op.ELEMENT, index.terms, index.const - lo, floor, ceiling, args=args)
        return self.add(node).scaled(scale, shift)

    def product(self, x: Expr, y: Expr) -> Expr:
        if not x.terms or not y.terms:
            return y.scaled(x.const) if y.terms else x.scaled(y.const)
        if len(y.terms) > 1 or y.const:
            x, y = y, x
        corners = [a * b for a in self.bounds(x) for b in self.bounds(y)]
        lo, hi = max(min(corners), 0) if x == y else min(corners), max(corners)
        if len(y.terms) == 1 and not y.const:
            x, y = x.scaled(y.terms[0][1]), Expr(((y.terms[0][0], 1),))
        return self.apply(Op.PRODUCT, x, [y], lo, hi)

    def apply(self, op: Op, expr: Expr, args: Iterable[Expr], lo: int, hi: int) -> Expr:
        """An operator on a sum and arguments, whose result the caller knows to be in lo..hi."""
        self.bounds(expr)
        numbers = tuple([self.node_of(arg) for arg in args])
        return self.add(Node(op, expr.terms, expr.const, lo, hi, args=numbers))

    def histogram(self, items: Sequence[tuple[Expr, ...]], first: int, size: int) -> list[Expr]:
        """For each value from `first` on, the weight of the items there.

        An item is (position, weight), or (position, weight, length) if it covers a span.
        """
        key = (tuple(items), first, size)
        if key not in self._histograms:
            self.reserve(size + len(items))
            self._histograms[key] = self._fill(items, first, size)
        return self._histograms[key]

    def _fill(self, items: Sequence[tuple[Expr, ...]], first: int, size: int) -> list[Expr]:
        # [size + 1] each: differences between consecutive bins
        fixed, least, most = ([0] * (size + 1) for _ in range(3))
        members = []
        for item in items:
            position, weight, *length = item
            lo, hi = self.bounds(position.shifted(-first))
            start, end = max(lo, 0), min(hi + (self.bounds(length[0])[1] if length else 1), size)
            if start >= end or weight == ZERO:
                continue
            light, heavy = self.bounds(weight)
            changes = [(fixed, weight.const)]
            if any(part.terms for part in item):
                changes = [(least, min(light, 0)), (most, max(heavy, 0))]
                args = tuple([self.node_of(part) for part in item[1:]])
                op = Op.SPAN if length else Op.ITEM
                node = Node(op, position.terms, position.const - first, lo, hi, args=args)
                members.append(self.append(node))
            for column, change in changes:
                column[start] += change
                column[end] -= change
        hub = self.append(Node(HUB, (), 0, 0, 0, args=tuple(members)))
        bins = []
        columns = (accumulate(column[:size]) for column in (fixed, least, most))
        for place, (base, lo, hi) in enumerate(zip(*columns, strict=True)):
            bins.append(self.add(Node(BIN, (), 0, lo, hi, args=(hub,), detail=place)).shifted(base))
        return bins
