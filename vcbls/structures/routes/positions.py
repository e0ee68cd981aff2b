"""Recognising a tour or a path that is stated as a list: the first node, the second, and so on."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from itertools import pairwise

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Constraint, Model, Var
from vcbls.structures.reading.definitions import Definitions
from vcbls.structures.reading.forms import Opaque
from vcbls.structures.reading.lanes import Reader, member
from vcbls.structures.reading.roots import Root, costs_of, roots_of
from vcbls.structures.routes.successors import empty_problem
from vcbls.structures.routes.survey import Survey
from vcbls.structures.routes.tours import FEWEST_NODES, MOST_NODES

_SAMPLED = 1024  # arcs on which the terms of two neighbouring positions are compared with the table


class Listing:
    """The variables of the positions in order, and the value that names each customer."""

    def __init__(self, positions: list[Var], values: Ints, cyclic: bool) -> None:
        self.positions, self.values = positions, values
        self.cyclic = cyclic  # the list starts with the depot, whose value comes last


def survey_list(model: Model) -> tuple[Survey, Listing] | None:
    distinct = [c for c in model.constraints if c.name == "vcbls_all_different"]
    lookups = sum(c.name == "array_int_element" for c in model.constraints)
    if not distinct or model.sense == "satisfy":
        return None
    own = max(distinct, key=lambda constraint: len(constraint.args[0]))
    positions = [x for x in own.args[0] if isinstance(x, Var)]
    size = len(positions)
    if not FEWEST_NODES <= size <= min(MOST_NODES, lookups + 1):
        return None
    lo, hi = min(x.domain.lo for x in positions), max(x.domain.hi for x in positions)
    if hi - lo > 4 * size:
        return None
    values = np.setdiff1d(np.arange(lo, hi + 1), [x for x in own.args[0] if not isinstance(x, Var)])
    able = np.array([member(values, x.domain) for x in positions])
    values = values[able.any(0)]
    if len(values) != size or len(set(positions)) < size:
        return None
    return _Reading(model, own, positions, values).survey()


class _Reading:
    def __init__(self, model: Model, own: Constraint, positions: list[Var], values: Ints) -> None:
        self.positions, self.values = positions, values
        self.definitions = Definitions(model, [own])
        self.definitions.give(positions)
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

    def survey(self) -> tuple[Survey, Listing] | None:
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
            return None
        # A list that is all that the model reads may as well start at any one node.
        bare = len(self.costs) == len(self.terms[frozenset((chain[-1], chain[0]))]) > 0
        whole = all(member(values, x.domain).all() for x in chain)
        closing = set(self.roots[frozenset((chain[-1], chain[0]))])
        cyclic = bare and whole and self.left.keys() <= closing and alike(chain[-1], chain[0])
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
        return survey, Listing(chain, values, cyclic)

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
