"""Finding the variables that say what follows what."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vcbls.model.model import Constraint, Model, Term, Var
from vcbls.model.terms import domain_of
from vcbls.structures.reading.lanes import member
from vcbls.structures.routes.problem import Bools

FEWEST_NODES = 5
MOST_NODES = 6000  # tables of all arcs are dense
_CIRCUITS = ("vcbls_circuit", "vcbls_subcircuit")


class View(NamedTuple):
    """An array with an entry for each node, whose values name nodes from `first` on."""

    terms: tuple[Term, ...]
    first: int


class Anchor(NamedTuple):
    """A variable that chooses one end of an arc. The other end is `node`."""

    node: int
    forward: bool  # it chooses the head
    first: int


@dataclass(frozen=True)
class Tour:
    successors: View | None
    predecessors: View | None
    own: tuple[Constraint, ...]  # the constraints that any tour satisfies
    skips: bool  # a node may be its own successor
    closed: bool  # there must be one cycle; otherwise the model asks only for a permutation

    @property
    def views(self) -> list[tuple[View, bool]]:
        sides = ((self.successors, True), (self.predecessors, False))
        return [(view, forward) for view, forward in sides if view is not None]

    @property
    def size(self) -> int:
        return len(self.views[0][0].terms)

    def reversed(self) -> Tour:
        return replace(self, successors=self.predecessors, predecessors=self.successors)

    def anchors(self) -> dict[Var, Anchor]:
        return {
            term: Anchor(node, forward, view.first)
            for view, forward in self.views
            for node, term in enumerate(view.terms)
            if isinstance(term, Var)
        }

    def allowed(self) -> Bools:
        """[size, size] the arcs that the domains allow."""
        allowed = np.ones((self.size, self.size), bool)
        for view, forward in self.views:
            values = view.first + np.arange(self.size)
            rows = np.array([member(values, domain_of(term)) for term in view.terms])
            allowed &= rows if forward else rows.T
        if self.closed and not self.skips:
            np.fill_diagonal(allowed, False)
        return allowed


def find_tour(model: Model) -> Tour | None:
    """The largest circuit or, if there is none, the largest permutation."""
    named: dict[str, list[Constraint]] = defaultdict(list)
    for constraint in model.constraints:
        named[constraint.name].append(constraint)
    circuits = [(View(*c.args), c) for name in _CIRCUITS for c in named[name]]
    permutations = [(View(c.args[0], c.args[3]), c) for c in named["vcbls_inverse"]]
    permutations += [
        (view, c) for c in named["vcbls_all_different"] if (view := as_permutation(c.args[0]))
    ]
    candidates = [
        (view, constraint)
        for view, constraint in circuits or permutations
        if FEWEST_NODES <= len(view.terms) <= MOST_NODES
    ]
    if candidates:
        view, constraint = max(candidates, key=lambda pair: len(pair[0].terms))
        other, links = _inverse_of(view, named)
        sides = (view, other) if other else (view,)
        own = [c for v, c in circuits if v in sides and c.name == constraint.name]
        own += [c for v, c in permutations if v in sides and c.name != "vcbls_inverse"]
        skips = constraint.name != "vcbls_circuit"
        if constraint.name != "vcbls_inverse" or constraint in links:
            return Tour(view, other, (*own, *links), skips, closed=bool(circuits))
    return None


def as_permutation(terms: tuple[Term, ...]) -> View | None:
    """The view, if as many consecutive values as entries are all that the entries can take."""
    if not terms:
        return None
    first = min(domain_of(term).lo for term in terms)
    last = max(domain_of(term).hi for term in terms)
    return View(terms, first) if last - first + 1 == len(terms) else None


def _inverse_of(
    view: View, named: dict[str, list[Constraint]]
) -> tuple[View | None, list[Constraint]]:
    """The array that is the view's inverse, and the constraints that say so."""
    for constraint in named["vcbls_inverse"]:
        f, g, f_first, g_first = constraint.args
        sides = [View(f, g_first), View(g, f_first)]
        if view in sides and len(f) == len(g) and f != g:
            return sides[1 - sides.index(view)], [constraint]
    # Written out: `predecessor[successor[i]] = i`, and perhaps the same the other way round.
    spelt: dict[tuple[Term, ...], list[Constraint]] = defaultdict(list)
    for constraint in named["array_var_int_element"]:
        if not isinstance(constraint.args[2], Var) and len(constraint.args[1]) == len(view.terms):
            spelt[constraint.args[1]].append(constraint)

    def links(inner: View, outer: View) -> list[Constraint]:
        nodes = {term: node for node, term in enumerate(inner.terms, outer.first)}
        return [c for c in spelt[outer.terms] if nodes.get(c.args[0]) == c.args[2]]

    if view.first == 1:
        known = [View(terms, 1) for terms in spelt if terms != view.terms]
        known += [View(c.args[0], 1) for name in _CIRCUITS for c in named[name]]
        for other in known:
            found = links(view, other) + links(other, view) if other != view else []
            if 2 * len(found) >= sum(isinstance(term, Var) for term in view.terms) > 0:
                return other, found
    return None, []
