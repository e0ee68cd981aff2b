"""Recognising a tour or a path that is stated as a list: the first node, the second, and so on."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from itertools import pairwise

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Constraint, Model, Term, Var
from vcbls.model.terms import variables_in
from vcbls.structures.reading.definitions import Definitions
from vcbls.structures.reading.forms import FAR, Opaque
from vcbls.structures.reading.lanes import Reader, member
from vcbls.structures.reading.roots import Root, costs_of, roots_of
from vcbls.structures.routes.problem import Clock, Quantity
from vcbls.structures.routes.recognition.guides import guides
from vcbls.structures.routes.recognition.rules import read_precedences
from vcbls.structures.routes.recognition.successors import empty_problem
from vcbls.structures.routes.recognition.survey import Survey
from vcbls.structures.routes.recognition.tours import FEWEST_NODES, MOST_NODES
from vcbls.structures.structure import Obstacle

_SAMPLED = 1024  # arcs on which the terms of two neighbouring positions are compared with the table


class Listing:
    """The variables of the positions in order, and the value that names each customer."""

    def __init__(self, positions: list[Var], values: Ints, cyclic: bool) -> None:
        self.positions, self.values = positions, values
        self.cyclic = cyclic  # the list starts with the depot, whose value comes last


def survey_list(model: Model, obstacles: list[Obstacle]) -> tuple[Survey, Listing] | None:
    lists = [
        (side, constraint)
        for constraint in model.constraints
        if constraint.name in ("vcbls_all_different", "vcbls_inverse")
        for side in constraint.args[:2]
    ]
    if not lists or model.sense == "satisfy":
        return None
    look_ups = sum(constraint.name == "array_int_element" for constraint in model.constraints)
    for terms, _ in sorted(lists, key=lambda pair: -len(pair[0]))[:2]:
        positions = list(variables_in(terms))
        size = len(positions)
        if not FEWEST_NODES <= size <= min(MOST_NODES, look_ups + 1):
            continue
        lo, hi = min(x.domain.lo for x in positions), max(x.domain.hi for x in positions)
        if hi - lo > 4 * size:
            continue
        values = np.setdiff1d(np.arange(lo, hi + 1), [x for x in terms if not isinstance(x, Var)])
        values = values[np.any([member(values, x.domain) for x in positions], 0)]
        if len(values) == size == sum(isinstance(x, Var) for x in terms):
            own = [constraint for side, constraint in lists if side == terms]
            if found := _Reading(model, terms, own, values).survey(obstacles):
                return found
    return None


class _Reading:
    def __init__(
        self, model: Model, terms: tuple[Term, ...], own: list[Constraint], values: Ints
    ) -> None:
        self.listed, self.positions, self.values = terms, list(variables_in(terms)), values
        inverses = [constraint for constraint in own if constraint.name == "vcbls_inverse"]
        self.inverse = inverses[0] if inverses else None
        self.definitions = Definitions(model, [c for c in own if c not in inverses[1:]])
        self.definitions.give(self.positions)
        if self.inverse is not None:
            self.definitions.give(variables_in(self.inverse.args[:2]))
        self.definitions.settle()
        self.reader = Reader(self.definitions)
        self.costs, self.constant = costs_of(self.definitions)
        self.left = roots_of(self.reader)
        self.terms: dict[frozenset[Var], list[Var]] = defaultdict(list)
        self.roots: dict[frozenset[Var], list[Root]] = defaultdict(list)
        for var in self.costs:
            self.terms[self.definitions.support([var]) or frozenset()].append(var)
        for root in self.left:
            self.roots[self.definitions.support_of(root) or frozenset()].append(root)

    def survey(self, obstacles: list[Obstacle]) -> tuple[Survey, Listing] | None:
        chain = self._chain()
        if chain is None:
            return None
        size, values = len(chain), self.values
        middle = chain[size // 2 - 1], chain[size // 2]
        try:
            cost, allowed = self._measure(*middle, values[:, None], values)
        except Opaque:
            return None
        if np.ptp(cost) == 0:
            return None
        # The other pairs are only sampled. A mistake here would cost quality, and no more.
        tails, heads = np.random.default_rng(0).integers(size, size=(2, _SAMPLED))
        tails, heads = tails[tails != heads], heads[tails != heads]

        def alike(a: Var, b: Var) -> bool:
            with suppress(Opaque):
                own_cost, own_allowed = self._measure(a, b, values[tails], values[heads])
                fits = member(values[tails], a.domain) & member(values[heads], b.domain)
                if (own_cost == cost[tails, heads])[fits & own_allowed].all():
                    self._strike((a, b), (own_allowed >= allowed[tails, heads])[fits].all())
                    return True
            return False

        if sum(alike(a, b) for a, b in pairwise(chain)) < size - 1:
            why = (
                "{} is not searched as a route: what two neighbours cost depends on their position"
            )
            obstacles.append(Obstacle(why, chain[0]))
            return None
        # A list that is all that the model reads may as well start at any one node.
        bare = len(self.costs) == len(self.terms[frozenset((chain[-1], chain[0]))]) > 0
        whole = all(member(values, x.domain).all() for x in chain)
        closing = set(self.roots[frozenset((chain[-1], chain[0]))])
        cyclic = (
            bare
            and whole
            and not self.inverse
            and self.left.keys() <= closing
            and alike(chain[-1], chain[0])
        )
        nodes = np.r_[np.arange(size), size - 1] if cyclic else np.r_[np.arange(size), 0, 0]
        allowed = allowed & ~np.eye(size, dtype=bool)
        problem = empty_problem(len(nodes) - 2, 1, nodes, allowed[nodes][:, nodes])
        problem.cost, problem.constant = cost[nodes][:, nodes], self.constant
        if not cyclic:
            problem.site[-2:] = -1
            self._ends(problem.cost[size], problem.allowed[size], chain[0])
            self._ends(problem.cost[:, -1], problem.allowed[:, -1], chain[-1])
            for x in chain[1:-1]:
                if not member(values, x.domain).all():
                    self.left[x] = None
        survey = Survey(self.reader, problem, {}, self.left, self.costs)
        if self.inverse is not None and not self._read_places(survey, chain):
            return None
        problem.quantities += guides(survey, chain, values) if survey.left else []
        return survey, Listing(chain, values, cyclic)

    def _read_places(self, survey: Survey, chain: list[Var]) -> bool:
        """The inverse of a list counts the stops. Says whether the list is in an order for that."""
        assert self.inverse is not None
        f, g, f_first, g_first = self.inverse.args
        places, first, named = (g, f_first, g_first) if f == self.listed else (f, g_first, f_first)
        begin, size = self.listed.index(chain[0]), len(chain)
        variables = [places[value - named] for value in self.values.tolist()]
        if list(self.listed[begin : begin + size]) != chain or len(variables_in(variables)) < size:
            return False
        floor = np.r_[np.full(size, -FAR), first + begin - 1, -FAR]
        hi = np.array([*(x.domain.hi for x in variables), floor[size], FAR])
        clock = Clock(np.ones_like(survey.problem.cost), floor, floor, hi)
        survey.problem.quantities.append(Quantity([*variables, None, None], 1, clock, 0 * floor))
        read_precedences(survey)
        for var in variables:
            if var.domain.lo > first + begin or var.domain.has_holes:
                survey.left[var] = None
        return True

    def _chain(self) -> list[Var] | None:
        """The positions in order, if terms of the objective join each to the next."""
        beside: dict[Var, list[Var]] = {x: [] for x in self.positions}
        for support in self.terms:
            if len(support) == 2 and support <= beside.keys():
                a, b = sorted(support, key=self.positions.index)
                beside[a].append(b)
                beside[b].append(a)
        if not all(1 <= len(others) <= 2 for others in beside.values()):
            return None
        chain = [next((x for x in beside if len(beside[x]) == 1), self.positions[0])]
        while onward := [x for x in beside[chain[-1]] if x not in chain[-2:] and x is not chain[0]]:
            chain.append(min(onward, key=self.positions.index))
        return chain if len(chain) == len(beside) else None

    def _measure(self, a: Var, b: Var, tails: Ints, heads: Ints) -> tuple[Ints, np.ndarray]:
        """What two positions cost with these values, and whether they may have them."""
        lanes, key = self.reader.suppose({a: tails, b: heads}), frozenset((a, b))
        cost = np.zeros(np.broadcast(tails, heads).shape, np.int64)
        allowed = cost == 0
        for var in self.terms[key]:
            cost += self.costs[var] * lanes.number(var)
        for root in self.roots[key]:
            claim = lanes.holds(root)
            if claim.open.any():
                raise Opaque
            allowed &= ~claim.never
        return cost, allowed

    def _strike(self, pair: tuple[Var, ...], kept: bool) -> None:
        for var in self.terms[frozenset(pair)]:
            del self.costs[var]
        for root in self.roots[frozenset(pair)] if kept else ():
            del self.left[root]

    def _ends(self, cost: Ints, allowed: np.ndarray, x: Var) -> None:
        """Fills in [nodes] what it takes to come first, or last."""
        size = len(self.values)
        cost[:], allowed[:] = 0, False
        allowed[:size] = member(self.values, x.domain)
        with suppress(Opaque):
            cost[:size], possible = self._measure(x, x, self.values, self.values)
            allowed[:size] &= possible
            self._strike((x,), kept=True)
