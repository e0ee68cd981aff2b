"""circuit and subcircuit, on the successor of each vertex."""

from __future__ import annotations

from functools import partial
from random import Random

from vcbls.constraints.context import Context, Meaning
from vcbls.constraints.natives.all_different import AllDifferent, permutation
from vcbls.constraints.natives.inverse import oriented
from vcbls.constraints.predicate import Claim, Predicate
from vcbls.constraints.roles import Implicit, Kept
from vcbls.graph import witnesses
from vcbls.graph.building.logic import FALSE, at_least
from vcbls.graph.building.nodes import ZERO, Expr, total
from vcbls.graph.graph import Op
from vcbls.model.model import Constraint
from vcbls.model.terms import Terms, domain_of
from vcbls.propagation.store import Store, Unsatisfiable

# Propagation


class Circuit(AllDifferent):
    """circuit and subcircuit: a path of fixed successors must not close too early."""

    def filter(self, store: Store) -> bool:
        successors, first = self.args
        size, whole = len(successors), self.name == "vcbls_circuit"
        if self.state is None:
            for node, cell in enumerate(successors, first):
                store.within(cell, first, first + size - 1)
                if whole:
                    store.remove(cell, node)
        self._eliminate(store)
        store.work += 4 * size
        arcs = {
            node: cell.lo
            for node, cell in enumerate(successors, first)
            if cell.lo == cell.hi != node
        }
        entered = set(arcs.values())
        if len(entered) < len(arcs):
            raise Unsatisfiable
        needed = entered | {node for node, cell in enumerate(successors, first) if node not in cell}
        for start in [node for node in arcs if node not in entered]:
            end, length = start, 1
            while end in arcs:
                end, length = arcs.pop(end), length + 1
            if length < len(needed):
                store.remove(successors[end - first], start)
        if arcs:  # what no path took lies on cycles
            node = next(iter(arcs))
            cycle = set()
            while node not in cycle:
                cycle.add(node)
                node = arcs[node]
            for node, cell in enumerate(successors, first):
                if node not in cycle:
                    store.fix(cell, node)
        return False


# Classification


def _group(constraint: Constraint, terms: Terms, loops: bool) -> Implicit | None:
    first = constraint.args[1]
    domains = [domain_of(term) for term in terms]
    if not all(first <= domain.lo <= domain.hi < first + len(terms) for domain in domains):
        return None
    witness = witnesses.circuit(domains, first, loops, [None] * len(terms), Random(0))
    if witness is None:
        return None
    return Implicit(constraint, "subcircuit" if loops else "circuit", terms, tuple(witness), first)


def _implied(soft: list[Constraint], kept: Kept) -> list[Constraint]:
    """Those that repeat an implicit one, or are its inverse."""
    name = soft[0].name
    tours = {found.constraint.args for found in kept.implicit if found.constraint.name == name}
    for f, g, f_first, g_first in map(oriented, kept.channels):
        if f_first == g_first and (f, f_first) in tours:
            tours.add((g, g_first))
    return [constraint for constraint in soft if constraint.args in tours]


# Lowering


def _cycle(cx: Context, xs: Terms, first: int, start: Expr) -> Expr:
    """The length of the cycle through the vertex at place `start`, counted from 0."""
    # A dummy vertex 0 saves shifting every successor of the usual 1-based array.
    dummies = int(first == 1)
    successors = [Expr((), -1)] * dummies + [cx.value(x).shifted(dummies - first) for x in xs]
    return cx.nodes.apply(Op.CYCLE, start.shifted(dummies), successors, 0, len(xs))


def _lower_circuit(cx: Context, xs: Terms, first: int) -> Meaning:
    if len(xs) <= 1:
        return Meaning([FALSE] * len(xs))
    whole = cx.logic.test(_cycle(cx, xs, first, ZERO), at_least(len(xs)))
    return Meaning([*permutation(cx, xs, first), whole])


def _lower_subcircuit(cx: Context, xs: Terms, first: int) -> Meaning:
    if not xs:
        return Meaning()
    visited = [cx.equals(x, vertex).scaled(-1, 1) for vertex, x in enumerate(xs, first)]
    certain = [Expr((), place) for place, flag in enumerate(visited) if flag == Expr((), 1)]
    start = cx.nodes.maximum(certain or [flag.scaled(place) for place, flag in enumerate(visited)])
    whole = cx.logic.less_equal(total(visited), _cycle(cx, xs, first, start))
    return Meaning([*permutation(cx, xs, first), whole])


PREDICATES = (
    Predicate(
        "vcbls_circuit",
        "var int[], int",
        Circuit,
        _lower_circuit,
        claim=Claim(hardness=4, turn="first", group=partial(_group, loops=False)),
        implied=_implied,
    ),
    Predicate(
        "vcbls_subcircuit",
        "var int[], int",
        Circuit,
        _lower_subcircuit,
        claim=Claim(hardness=4, turn="first", group=partial(_group, loops=True)),
        implied=_implied,
    ),
)
