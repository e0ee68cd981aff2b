"""What a structure leaves: a small model of its own, lowered to a graph like any other.

The structure *exports* a vector of values, one for each *slot*, and some slots stand for
variables. Those are inputs of the graph. Its other inputs are *free*, and are searched alongside.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from vcbls.classify import Policy, classify
from vcbls.graph.graph import Ints
from vcbls.graph.starts import start
from vcbls.lowering import Lowered, lower
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Model, Var
from vcbls.structures.reading.definitions import Definitions, compute

_UNBOUNDED = 1 << 28  # stands for a missing bound of an exported value


class Remainder:
    def __init__(
        self,
        definitions: Definitions,
        slots: Sequence[Var | None],
        roots: Sequence[Constraint | Var],
        costs: Mapping[Var, int],
        agreed: Collection[Var] = (),
    ) -> None:
        """`roots` are constraints, and variables whose domains must be kept; `costs` is a sum to
        minimise. The slots of one variable must agree, unless it is in `agreed` already."""
        self._definitions, self.slots, self.costs = definitions, slots, dict(costs)
        self._slots_of: dict[Var, list[int]] = {}
        for slot, var in enumerate(slots):
            if var is not None and (var not in self._slots_of or var not in agreed):
                self._slots_of.setdefault(var, []).append(slot)
        shared = [var for var, places in self._slots_of.items() if len(places) > 1]
        self.roots = list(dict.fromkeys([*roots, *shared]))
        self._copies: dict[Var, Var] = {}
        self._ranged: dict[Var, Var] = {}  # the input of a free variable whose domain has holes
        self._exported: dict[Var, int] = {}  # a variable of the small model, and its slot

    def __bool__(self) -> bool:
        return bool(self.roots or self.costs)

    @cached_property
    def size(self) -> int:
        """How many of the model's constraints it holds, definitions included."""
        constraints = sum(isinstance(root, Constraint) for root in self.roots)
        return constraints + len(self._definitions.order(self._needed()))

    @cached_property
    def lowered(self) -> Lowered:
        model = self._model()
        policy = Policy(implicit=False, keep=frozenset([*self._exported, *self._ranged.values()]))
        return lower(model, classify(model, policy))

    @cached_property
    def sources(self) -> Ints:
        """[inputs] the slot of each input of the graph, or -1 if it is free."""
        sources = np.full(self.lowered.graph.inputs, -1)
        for var, slot in self._exported.items():
            sources[self.lowered.input_of[var]] = slot
        return sources

    def inputs(self, rng: np.random.Generator, near: Mapping[Var, int]) -> Ints:
        """[inputs] to start from, with what it can keep of an assignment."""
        lowered = self.lowered
        known = {self._copies[var]: value for var, value in near.items() if var in self._copies}
        known = {self._ranged.get(var, var): value for var, value in known.items()}
        return start(lowered.graph, rng, lowered.encode(known), "low")

    def complete(self, exports: Sequence[int], inputs: Ints | None) -> list[int]:
        """The values of the model's variables, from the exports [slots] and the free inputs."""
        definitions = self._definitions
        values = [0 if 0 in var.domain else _edge(var.domain) for var in definitions.variables]
        if self and inputs is not None:
            graph, sources = self.lowered.graph, self.sources
            inputs = np.where(sources < 0, inputs, np.asarray(exports)[sources])
            inputs = np.clip(inputs, graph.floor[: graph.inputs], graph.ceiling[: graph.inputs])
            decoded = self.lowered.decode(inputs.tolist())
            for var, copy in self._copies.items():
                values[var.index] = decoded[copy.index]
        for var, places in self._slots_of.items():
            values[var.index] = int(exports[places[0]])
        for var in self._order:
            values[var.index] = compute(definitions.of[var], var, values)
        return values[: len(definitions.model.variables)]

    @cached_property
    def _order(self) -> list[Var]:
        return self._definitions.order(self._definitions.of)

    def _needed(self) -> list[Var]:
        needed = [*self.costs]
        for root in self.roots:
            needed += [root] if isinstance(root, Var) else self._definitions.scope(root)
        return needed

    def _model(self) -> Model:
        definitions = self._definitions
        variables: list[Var] = []
        constraints: list[Constraint] = []

        def new(like: Var, domain: Domain) -> Var:
            variables.append(replace(like, index=len(variables), domain=domain))
            return variables[-1]

        def export(var: Var, slot: int) -> Var:
            lo, hi = var.domain.lo, var.domain.hi
            if not var.domain.bounded:
                lo, hi = max(lo, min(hi, 0) - _UNBOUNDED), min(hi, max(lo, 0) + _UNBOUNDED)
            slack = var in watched  # so that a value out of bounds is seen
            made = new(var, Domain.range(lo - slack, hi + slack))
            self._exported[made] = slot
            return made

        def copy(term: Any) -> Any:
            if type(term) is not Var:
                return term
            if term not in self._copies:
                places = self._slots_of.get(term, [])
                plain = places and term not in watched
                made = export(term, places[0]) if plain else new(term, term.domain)
                self._copies[term] = made
                if not places and term.domain.has_holes and term not in definitions.of:
                    # A kernel varies an input within its bounds, so its holes must be a row.
                    ranged = new(term, Domain.range(term.domain.lo, term.domain.hi))
                    constraints.append(Constraint("int_lin_eq", ((1, -1), (made, ranged), 0), made))
                    self._ranged[made] = ranged
                for slot in places[1:] if plain else places:
                    pair = (made, export(term, slot))
                    constraints.append(Constraint("int_lin_eq", ((1, -1), pair, 0), made))
            return self._copies[term]

        def add(constraint: Constraint, defines: Var | None) -> None:
            table = 1 if constraint.name == "array_int_element" else -1
            args = tuple(
                tuple(map(copy, arg)) if type(arg) is tuple and k != table else copy(arg)
                for k, arg in enumerate(constraint.args)
            )
            constraints.append(replace(constraint, args=args, defines=copy(defines)))

        watched = {root for root in self.roots if isinstance(root, Var)}
        needed = self._needed()
        for var in needed:
            copy(var)
        for var in definitions.order(needed):
            add(definitions.of[var], var)
        for root in self.roots:
            if isinstance(root, Constraint):
                add(root, None)
        if not self.costs:
            return Model(variables, constraints)
        terms = tuple(map(copy, self.costs))
        ends = [
            sorted((w * x.domain.lo, w * x.domain.hi))
            for x, w in zip(terms, self.costs.values(), strict=True)
        ]
        total = Var(0, "objective", "int", Domain.range(0, 0), introduced=True)
        total = new(total, Domain.range(sum(e[0] for e in ends), sum(e[1] for e in ends)))
        equation = ((*self.costs.values(), -1), (*terms, total), 0)
        constraints.append(Constraint("int_lin_eq", equation, total))
        return Model(variables, constraints, "minimize", total)


def _edge(domain: Domain) -> int:
    """A bound of the domain that is finite."""
    return domain.lo if domain.lo > -(1 << 63) else min(domain.hi, domain.intervals[0][1])
