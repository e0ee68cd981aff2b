"""Circuits that no neighbourhood keeps, and inverse."""

from __future__ import annotations

from vcbls.classify import Definition
from vcbls.classify.offers import oriented
from vcbls.constraints.context import Context, Meaning
from vcbls.graph.building.logic import FALSE, Formula, at_least
from vcbls.graph.building.nodes import ZERO, Expr, total
from vcbls.graph.graph import Op
from vcbls.lowering.counting import distinct, loads
from vcbls.model.domain import Domain
from vcbls.model.model import Term

Terms = tuple[Term, ...]


def _permutation(cx: Context, xs: Terms, first: int) -> list[Formula]:
    places = Domain.range(first, first + len(xs) - 1)
    return [cx.within(x, places) for x in xs] + distinct(cx, xs)


def _cycle(cx: Context, xs: Terms, first: int, start: Expr) -> Expr:
    """The length of the cycle through the vertex at place `start`, counted from 0."""
    # A dummy vertex 0 saves shifting every successor of the usual 1-based array.
    dummies = int(first == 1)
    successors = [Expr((), -1)] * dummies + [cx.value(x).shifted(dummies - first) for x in xs]
    return cx.nodes.apply(Op.CYCLE, start.shifted(dummies), successors, 0, len(xs))


def circuit(cx: Context, xs: Terms, first: int) -> Meaning:
    if len(xs) <= 1:
        return Meaning([FALSE] * len(xs))
    whole = cx.logic.test(_cycle(cx, xs, first, ZERO), at_least(len(xs)))
    return Meaning([*_permutation(cx, xs, first), whole])


def subcircuit(cx: Context, xs: Terms, first: int) -> Meaning:
    if not xs:
        return Meaning()
    visited = [cx.equals(x, vertex).scaled(-1, 1) for vertex, x in enumerate(xs, first)]
    certain = [Expr((), place) for place, flag in enumerate(visited) if flag == Expr((), 1)]
    start = cx.nodes.maximum(certain or [flag.scaled(place) for place, flag in enumerate(visited)])
    whole = cx.logic.less_equal(total(visited), _cycle(cx, xs, first, start))
    return Meaning([*_permutation(cx, xs, first), whole])


def inverse(cx: Context, f: Terms, g: Terms, f_first: int, g_first: int) -> Meaning:
    """If f is a permutation, g[j] is the sum of the places at which f is j."""
    if len(f) != len(g):
        return Meaning([FALSE])
    places = loads(cx, f, range(1, len(f) + 1), range(g_first, g_first + len(g)))
    results = [
        (term, cx.nodes.shaped(place, 1, len(f)).shifted(f_first - 1))
        for value, (term, place) in enumerate(zip(g, places, strict=True), g_first)
        if not (
            isinstance(term, int) and 0 <= term - f_first < len(f) and f[term - f_first] == value
        )
    ]
    return Meaning(_permutation(cx, f, g_first), results)


def solved_inverse(cx: Context, definition: Definition) -> Meaning:
    return inverse(cx, *oriented(definition))
