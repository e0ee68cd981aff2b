"""The variables that the search moves, and their groups."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import partial

from vcbls.constraints.context import Context
from vcbls.constraints.roles import Implicit
from vcbls.graph.graph import HOLES_SPAN, Group, Keeps
from vcbls.model.domain import INF, Domain
from vcbls.model.model import Model, Term, Var

HUGE = 1 << 44
"""A domain with values beyond this may be narrowed, if the graph would otherwise overflow."""


def needs_guess(domain: Domain) -> bool:
    return max(-domain.lo, domain.hi) > HUGE


def guessed_radius(model: Model) -> int:
    """How far from zero, or from its one bound, an unbounded variable is searched."""
    largest = 1
    for constraint in model.constraints:
        for arg in constraint.args:
            for number in arg if isinstance(arg, tuple) else (arg,):
                if isinstance(number, int):
                    largest = max(largest, abs(number))
    for var in model.variables:
        largest = max(
            largest, *(abs(end) for end in (var.domain.lo, var.domain.hi, 0) if abs(end) < INF)
        )
    return max(1 << 16, 64 * largest)


def _rank(var: Var, ranks: dict[int, int], values: Mapping[Var, int]) -> int | None:
    return ranks.get(values[var]) if var in values else None


class Inputs:
    def __init__(self, cx: Context, keep: frozenset[Var], radius: int, narrow_all: bool) -> None:
        """Unbounded domains are cut to `radius`; so are huge ones, with `narrow_all`."""
        self.cx = cx
        self.keep = keep  # these must be inputs with their own values
        self.radius = radius
        self.narrow_all = narrow_all
        self.input_of: dict[Var, int] = {}

    def add(self, term: Term) -> int:
        cx = self.cx
        number = len(cx.nodes.domains)
        if not isinstance(term, Var):
            cx.nodes.input(Domain.range(term, term))
            return number
        domain = term.domain
        if needs_guess(domain) and (self.narrow_all or not domain.bounded):
            centre = domain.nearest(0)
            domain &= Domain.range(centre - self.radius, centre + self.radius)
            cx.exact &= domain == term.domain
        sparse = domain.has_holes and domain.hi - domain.lo >= HOLES_SPAN
        if sparse and domain.size <= HOLES_SPAN and term not in self.keep:
            ranks = {value: rank for rank, value in enumerate(domain)}
            cx.encoders[number] = partial(_rank, term, ranks)
            rank = cx.nodes.input(Domain.range(0, len(ranks) - 1))
            cx.values[term.index] = cx.nodes.lookup(rank, list(ranks))
            return number
        self.input_of[term] = number
        value = cx.nodes.input(Domain.range(domain.lo, domain.hi) if sparse else domain)
        cx.values[term.index] = value
        if sparse:
            cx.require(cx.logic.test(value, domain), term)
        return number

    def add_implicit(self, found: Implicit) -> None:
        self.cx.groups.append(
            Group(
                Keeps[found.keeps.upper()],
                tuple([self.add(term) for term in found.terms]),
                found.first,
                found.signs,
                found.total,
                found.counts,
                found.most,
                found.witness,
            )
        )

    def add_independent(self, model: Model, variables: list[Var]) -> None:
        """Groups them by the array that declares them, and the leftovers by domain."""
        left = dict.fromkeys(variables)
        alike = []
        # MiniZinc also declares arrays for the arguments of constraints; the model's come first.
        for array in model.arrays:
            members = [var for var in dict.fromkeys(array) if var in left]
            if len(members) > 1:
                alike.append(members)
                for var in members:
                    del left[var]
        by_domain = defaultdict(list)
        for var in left:
            by_domain[var.domain].append(var)
        for members in (*alike, *by_domain.values()):
            self.cx.groups.append(Group(Keeps.NOTHING, tuple([self.add(var) for var in members])))

    def adopt_new(self) -> None:
        """Groups the inputs that a definition has made, unless it has done so itself."""
        groups = self.cx.groups
        new = range(groups[-1].inputs[-1] + 1 if groups else 0, len(self.cx.nodes.domains))
        if new:
            groups.append(Group(Keeps.NOTHING, tuple(new)))
