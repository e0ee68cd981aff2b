"""Rewrites that leave fewer nodes. A node that survives keeps its number and its value."""

from __future__ import annotations

import numpy as np

from vcbls.graph.graph import NO_FOLD, Op
from vcbls.graph.nodes import BIN, INPUT, LINEAR, Expr, Node, Nodes, Terms, weighted


class Draft:
    """The nodes that some pinned ones depend on, as a copy that may be rewritten."""

    def __init__(self, source: Nodes, pinned: set[int], objective: int = -1) -> None:
        self.objective = objective  # stays LINEAR
        self.source = source
        self.nodes = list(source.nodes)
        self.pinned = pinned
        self.order = list(range(len(self.nodes)))  # the live nodes; each after those that it reads
        self.uses: list[int] = []  # [nodes] readers, plus two if it is pinned
        self.sweep()

    def sweep(self) -> None:
        """Drops the nodes that nothing reads, apart from inputs, and counts readers."""
        nodes = self.nodes
        uses = self.uses = [0] * len(nodes)
        for number in self.pinned:
            uses[number] = 2
        live = []
        for number in reversed(self.order):
            node = nodes[number]
            if uses[number] or node.op == INPUT:
                live.append(number)
                for term, _ in node.terms:
                    uses[term] += 1
                for arg in node.args:
                    uses[arg] += 1
        self.order = live[::-1]

    def append(self, node: Node) -> int:
        self.nodes.append(node)
        return len(self.nodes) - 1


def inline(draft: Draft) -> None:
    """Folds plain sums into their readers: those with one reader, and those with one term."""
    nodes, uses = draft.nodes, draft.uses
    foldable = {
        number
        for number in draft.order
        if (node := nodes[number]).plain
        and node.op == LINEAR
        and number not in draft.pinned
        and (uses[number] == 1 or len(node.terms) <= 1)
    }
    if not foldable:
        return
    # From the readers down, so that a chain of sums is walked once and not once per link.
    needed = set(draft.pinned)
    for number in reversed(draft.order):
        if number in foldable and number not in needed:
            continue
        node = nodes[number]
        needed.update(node.args)
        if not any(term in foldable for term, _ in node.terms):
            continue
        coefs: dict[int, int] = {}
        bias = node.bias
        queue = list(node.terms)
        for term, coef in queue:
            if term in foldable:
                bias += coef * nodes[term].bias
                queue += [(inner, coef * factor) for inner, factor in nodes[term].terms]
            else:
                coefs[term] = coefs.get(term, 0) + coef
        terms = tuple(sorted(pair for pair in coefs.items() if pair[1]))
        nodes[number] = Node(node.op, terms, bias, *node[3:])
    draft.sweep()


def fuse(draft: Draft) -> None:
    """Merges a LINEAR node with the operator below it, where nothing else reads that."""
    nodes, uses = draft.nodes, draft.uses
    changed = False
    for number in draft.order:
        outer = nodes[number]
        if outer.op > Op.LOOKUP or outer.op < 0 or number == draft.objective:
            continue
        for term, coef in outer.terms[-2:]:
            if uses[term] == 1 and nodes[term].op != INPUT:
                merged = _merged(draft, outer, term, coef)
                if merged is not None:
                    nodes[number], changed = merged, True
                    break
    if changed:
        draft.sweep()


def _merged(draft: Draft, outer: Node, term: int, coef: int) -> Node | None:
    inner = draft.nodes[term]
    rest: Terms = tuple(pair for pair in outer.terms if pair[0] != term)
    if inner.op == Op.LOOKUP:
        return None if rest else _composed(draft, outer, inner, coef)
    if outer.op != LINEAR:
        return None
    added = Expr(rest, outer.bias)
    if coef == -1 and outer.fold != NO_FOLD:
        coef, added = 1, added.scaled(-1, outer.fold)
    if coef != 1 or not (inner.plain or (outer.fold == NO_FOLD and not rest)):
        return None
    if inner.op not in (LINEAR, BIN, Op.MAX) and (rest or added.const or inner.op == Op.POWER):
        return None
    # The bins of a histogram share a level, so a bin may read nothing but inputs.
    if inner.op == BIN and any(draft.nodes[other].op != INPUT for other, _ in rest):
        return None
    terms, bias = weighted(((1, Expr(inner.terms, inner.bias)), (1, added)))
    fold = outer.fold if inner.fold == NO_FOLD else inner.fold + 2 * added.const
    plain = inner.plain and outer.plain
    return Node(
        inner.op, terms, bias, outer.floor, outer.ceiling, plain, fold, inner.args, inner.detail
    )


def _composed(draft: Draft, outer: Node, inner: Node, coef: int) -> Node:
    tables = draft.source.tables
    raw = tables[inner.detail] * coef + outer.bias
    if outer.op == Op.LOOKUP:
        raw = tables[outer.detail].take(raw, mode="clip")
    table = np.clip(np.maximum(raw, outer.fold - raw), outer.floor, outer.ceiling)
    floor, ceiling = int(table.min()), int(table.max())
    return inner._replace(floor=floor, ceiling=ceiling, detail=draft.source.table_number(table))


def optimise(draft: Draft) -> None:
    inline(draft)
    fuse(draft)
