"""Rewrites that leave fewer nodes. A node that survives keeps its number and its value."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from vcbls.graph.building.draft import Draft
from vcbls.graph.building.nodes import BIN, INPUT, LINEAR, Expr, Node, Terms, weighted
from vcbls.graph.graph import NO_FOLD, Ints, Op

_TABULATED = 1 << 10  # the widest range of a node whose functions are merged into a table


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
        if rest:
            return None
        table = _applied(draft, outer, draft.source.tables[inner.detail])
        return _lookup(draft, inner.terms, inner.bias, table)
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


def _applied(draft: Draft, node: Node, values: Ints) -> Ints:
    """A LINEAR or LOOKUP node with one term, on each of these values of that term."""
    raw = values * node.terms[0][1] + node.bias
    if node.op == Op.LOOKUP:
        raw = draft.source.tables[node.detail].take(raw, mode="clip")
    return np.minimum(np.maximum(np.maximum(raw, node.fold - raw), node.floor), node.ceiling)


def _lookup(draft: Draft, terms: Terms, bias: int, table: Ints) -> Node:
    number = draft.source.table_number(table)
    return Node(Op.LOOKUP, terms, bias, int(table.min()), int(table.max()), detail=number)


def tabulate(draft: Draft) -> None:
    """Makes one LOOKUP of the terms of a sum that are functions of the same small node."""
    nodes, uses = draft.nodes, draft.uses
    changed = False
    for number in draft.order:
        node = nodes[number]
        if len(node.terms) < 2:
            continue
        functions = None
        for term, coef in node.terms:
            if uses[term] == 1 and len(nodes[term].terms) == 1 and 0 <= nodes[term].op <= Op.LOOKUP:
                functions = functions or defaultdict(list)
                functions[nodes[term].terms[0][0]].append((term, coef))
        if functions is None:
            continue
        coefs = dict(node.terms)
        for source, parts in functions.items():
            lo, hi = nodes[source].floor, nodes[source].ceiling
            if len(parts) > 1 and hi - lo < _TABULATED:
                values = np.arange(lo, hi + 1)
                table = values * coefs.pop(source, 0)
                for term, _ in parts:
                    table += coefs.pop(term) * _applied(draft, nodes[term], values)
                coefs[draft.insert(_lookup(draft, ((source, 1),), -lo, table), number)] = 1
                changed = True
        nodes[number] = node._replace(terms=tuple(coefs.items()))
    if changed:
        draft.sweep()
