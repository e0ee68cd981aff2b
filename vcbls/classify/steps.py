"""The steps of classification: definitions first by hint, then by need; implicit constraints."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from enum import IntEnum
from itertools import chain

from vcbls.classify.cases import CaseFinder
from vcbls.classify.classification import Classification, Policy
from vcbls.classify.cycles import sort_and_cut
from vcbls.classify.formulas import Statements
from vcbls.classify.implicit import (
    CHANNELS,
    CLAIMS,
    as_decoder,
    as_implicit,
    kept_by,
    ranked,
    scopes,
)
from vcbls.classify.offers import EQUATIONS, Offer, offers, solved, unknowns
from vcbls.classify.pairs import functional_pairs
from vcbls.classify.tighten import tightened
from vcbls.constraints.builtins.element import is_invertible
from vcbls.constraints.catalogue import PREDICATES
from vcbls.constraints.roles import Definition, Implicit, Kept, Role
from vcbls.model.model import Constraint, Model, Var
from vcbls.model.terms import Terms, is_binary, variables_in
from vcbls.presolve.simplified import collector_paused

_ROUNDS = 3  # a variable that a cycle sets free may find another definition in the next round


class _Reason(IntEnum):
    """Why a variable is defined. A cycle is cut at its weakest reason."""

    BOUND = 0
    EQUATION = 1
    CASES = 2
    FUNCTION = 3
    HINT = 4


class _Classifier:
    def __init__(self, model: Model, policy: Policy) -> None:
        self.model = model
        self.policy = policy
        self.defined_by: dict[Var, Definition] = {}
        self.reason: dict[Var, _Reason] = {}
        self.implicit: list[Implicit] = []
        self.claimed: set[Var] = set()
        self.named: dict[str, list[Constraint]] = defaultdict(list)
        for constraint in model.constraints:
            self.named[constraint.name].append(constraint)
        self.statements = Statements(model.constraints)
        predicates = PREDICATES.values()
        self.derived = [d for p in predicates if p.recognise for d in p.recognise(self.named)]
        if policy.cases:
            self.derived += functional_pairs(self.named, self.statements)
        constraints = model.constraints + [found.constraint for found in self.derived]
        self.roles: dict[Constraint, Role] = dict.fromkeys(constraints, "soft")
        redundant = (c for p in predicates if p.redundant for c in p.redundant(self.named))
        self.roles.update(dict.fromkeys(redundant, "implied"))
        self.channels = [c for c in constraints if c.name in CHANNELS]
        self.undone: set[tuple[Constraint, Var]] = set()
        self.decisions = set(model.decisions)
        self.reserved = self.decisions - {model.objective} if policy.keep_decisions else set()
        self.functions: dict[Var, list[Offer]] = defaultdict(list)
        self.equations: dict[Var, list[Constraint]] = defaultdict(list)
        self.hints: list[Offer] = []
        if policy.one_way:
            self._collect_offers()

    def _collect_offers(self) -> None:
        hinted = []
        for constraint in self.roles:
            hint = constraint.defines
            if constraint.name not in EQUATIONS:
                for offer in offers(constraint):
                    for var in offer.outputs:
                        self.functions[var].append(offer)
                    if hint in offer.outputs:
                        self.hints.append(offer)
                continue
            variables = unknowns(constraint)
            linear = constraint.name == "int_lin_eq"
            coefs = constraint.args[0] if linear else [1] * len(variables)
            for coef, var in zip(coefs, variables, strict=True):
                if var is hint:
                    hinted.append(solved(constraint, var))
                # One Boolean cannot absorb the changes of many others.
                absorbs = not linear or len(variables) <= 2 or not is_binary(var)
                wanted = self.policy.define_sums and abs(coef) == 1 and absorbs
                if wanted or var is self.model.objective:
                    self.equations[var].append(constraint)
        # An equation that loses its variable to a function can still be solved for another.
        self.hints += hinted

    def free(self, var: Var) -> bool:
        return var not in self.defined_by and var not in self.claimed

    def definable(self, var: Var) -> bool:
        return self.free(var) and var not in self.policy.keep and var not in self.reserved

    def adopt(self, definition: Definition, reason: _Reason, role: Role = "one-way") -> None:
        for constraint in definition.covers:
            self.roles[constraint] = role
        for var in definition.outputs:
            self.defined_by[var] = definition
            self.reason[var] = reason

    def undo(self, var: Var) -> None:
        definition = self.defined_by.pop(var)
        self.undone.add((definition.constraint, var))
        definition.outputs = tuple(other for other in definition.outputs if other is not var)
        if not definition.outputs:
            for constraint in definition.covers:
                self.roles[constraint] = "soft"

    def take(self, offer: Offer, reason: _Reason) -> bool:
        constraint = offer.constraint
        if self.roles[constraint] != "soft":
            return False
        hint = constraint.defines if reason == _Reason.HINT else None
        outputs = tuple(
            var
            for var in offer.outputs
            if self.definable(var)
            or (var is hint and self.free(var) and var not in self.policy.keep)
            if (constraint, var) not in self.undone
        )
        if outputs:
            self.adopt(Definition(constraint, outputs, offer.inputs, covers=(constraint,)), reason)
        return bool(outputs)

    def define_by_function(self, var: Var) -> None:
        for offer in self.functions.get(var, ()):
            if self.definable(var) and (offer.constraint, var) not in self.undone:
                self.take(offer, _Reason.FUNCTION)

    def define_by_equation(self, var: Var) -> None:
        for constraint in sorted(self.equations.get(var, ()), key=lambda c: len(c.args[0])):
            if self.definable(var) and self.roles[constraint] == "soft":
                self.take(solved(constraint, var), _Reason.EQUATION)

    def define_from_objective(self, define: Callable[[Var], None]) -> None:
        """Breadth first."""
        queue = list(variables_in((self.model.objective,)))
        seen: set[Var | Definition] = set(queue)
        for var in queue:
            define(var)
            definition = self.defined_by.get(var)
            if definition is not None and definition not in seen:
                fresh = [source for source in definition.inputs if source not in seen]
                seen.update(fresh, (definition,))
                queue += fresh

    def define_by_cases(self) -> None:
        finder = CaseFinder(self.model.constraints, self.statements)
        for definition in chain(
            finder.by_conditions(self.definable), finder.by_choice(self.definable)
        ):
            if all(self.roles[clause] == "soft" for clause in definition.covers):
                self.adopt(definition, _Reason.CASES)

    def define(self, first_round: bool) -> None:
        """What a constraint can only compute comes before what an equation is solved for."""
        objective = self.model.objective
        candidates = [var for var in {**self.functions, **self.equations} if self.definable(var)]
        candidates.sort(key=lambda var: (-var.domain.size, -var.index))
        self.define_from_objective(self.define_by_function)
        for var in candidates:
            self.define_by_function(var)
        if first_round and self.policy.cases and self.policy.one_way:
            self.define_by_cases()

        def unless_decision(var: Var) -> None:
            if var is objective or var not in self.decisions:
                self.define_by_equation(var)

        self.define_from_objective(unless_decision)
        for var in sorted(candidates, key=self.decisions.__contains__):
            self.define_by_equation(var)
        for element in self.named["array_int_element"] if self.policy.one_way else ():
            index, _, result = element.args
            spare = self.roles[element] == "soft" and result in self.defined_by
            if spare and self.definable(index) and is_invertible(*element.args):
                self.take(Offer(element, (index,), (result,)), _Reason.EQUATION)

    def sort(self) -> list[Definition]:
        def cost(var: Var) -> tuple[int, bool, int, int]:
            inputs = self.defined_by[var].inputs[:16]
            defined_inputs = sum(source in self.defined_by for source in inputs)
            return self.reason[var], var.introduced, var.domain.size, -defined_inputs

        return sort_and_cut(self.defined_by, cost, self.undo)

    def claim(self, constraints: Iterable[Constraint], free: Callable[[Var], bool]) -> None:
        for constraint in constraints:
            if self.roles[constraint] != "soft":
                continue
            claim = CLAIMS[constraint.name]
            if claim.optional and not self.policy.decoders:
                continue
            if constraint.name in CHANNELS:
                self.claim_channel(constraint, free)
            elif claim.group is not None:
                (terms,) = scopes(constraint)
                if self.add(as_implicit(constraint, terms, free)) and claim.turn == "first":
                    # Its inverse must be defined before another circuit claims those variables.
                    self.claim((c for c in self.channels if terms in scopes(c)), free)
            else:
                decoder = as_decoder(constraint, lambda x: free(x) and x not in self.policy.keep)
                if decoder is not None:
                    self.adopt(decoder, _Reason.HINT, "implicit")

    def add(self, found: Implicit | None) -> bool:
        if found is not None:
            self.implicit.append(found)
            self.claimed.update(variables_in(found.terms))
            self.roles[found.constraint] = "implicit"
        return found is not None

    def claim_channel(self, constraint: Constraint, free: Callable[[Var], bool]) -> None:
        """One side becomes a permutation, unless it is one already; the other follows from it."""

        def merit(side: Terms) -> tuple[bool, int, int]:
            claimed = not self.claimed.isdisjoint(side)
            return (
                claimed,
                len(self.policy.keep.intersection(side)),
                len(self.decisions & set(side)),
            )

        for side in sorted(scopes(constraint), key=merit, reverse=True):
            inputs = variables_in(side)
            offer = next((o for o in offers(constraint) if o.inputs == inputs), None)
            taken = bool(inputs) and self.claimed.issuperset(inputs)
            if taken or self.add(as_implicit(constraint, side, free)):
                # What the definition leaves undone still needs rows, so the constraint is soft.
                self.roles[constraint] = "soft"
                if offer is not None and self.policy.one_way:
                    outputs = tuple(var for var in offer.outputs if free(var))
                    outputs = tuple(var for var in outputs if var not in self.policy.keep)
                    if outputs:
                        definition = Definition(constraint, outputs, inputs, covers=(constraint,))
                        self.adopt(definition, _Reason.HINT, "one-way" if taken else "implicit")
                return

    def run(self) -> list[Definition]:
        policy = self.policy
        candidates = ranked(self.roles) if policy.implicit else []
        # A hint that only shifts another variable works as well the other way round.
        computed = {
            var
            for offer in self.hints
            if offer.constraint.name != "int_lin_eq" or len(offer.inputs) > 1
            for var in offer.outputs
        }
        first = [c for c in candidates if CLAIMS[c.name].turn == "first"]
        self.claim(first, lambda var: self.free(var) and var not in computed)
        for offer in self.hints:
            self.take(offer, _Reason.HINT)
        if policy.implicit_first:
            self.claim(
                (c for c in candidates if self.claims_early(c)),
                lambda var: self.free(var) and var is not self.model.objective,
            )
        for round_number in range(_ROUNDS):
            cuts = len(self.undone)
            self.define(first_round=round_number == 0)
            order = self.sort()
            if len(self.undone) == cuts:
                break
        self.claim((c for c in candidates if c.name not in CHANNELS), self.free)
        order = self.sort() if policy.decoders else order
        for constraint, covers in self.derived:
            if (role := self.roles.pop(constraint)) != "soft":
                self.roles.update((part, role) for part in covers if self.roles[part] == "soft")
        if policy.one_way and policy.tighten:
            others = [c for c, role in self.roles.items() if role in ("soft", "implicit")]
            for definition in tightened(self.model, policy, order, others, self.definable):
                self.adopt(definition, _Reason.BOUND)
        return self.sort() if len(self.defined_by) > sum(len(d.outputs) for d in order) else order

    def claims_early(self, constraint: Constraint) -> bool:
        """A sum is claimed ahead of definitions only if it shares a total among plain variables."""
        if constraint.name != "int_lin_eq":
            return CLAIMS[constraint.name].turn == "early"
        coefs, variables, _ = constraint.args
        return (
            len(set(coefs)) == 1
            and len(coefs) > 2
            and not any(x in self.functions for x in variables)
        )

    def mark_implied(self, kept: Kept) -> None:
        """Finds the soft constraints that follow from implicit ones."""
        for name, constraints in self.named.items():
            implied = PREDICATES[name].implied
            if implied and (soft := [c for c in constraints if self.roles[c] == "soft"]):
                self.roles.update(dict.fromkeys(implied(soft, kept), "implied"))


@collector_paused()
def classify(model: Model, policy: Policy = Policy()) -> Classification:  # noqa: B008
    """Classifies the constraints of a simplified model."""
    classifier = _Classifier(model, policy)
    definitions = classifier.run()
    kept = kept_by(classifier.implicit, definitions)
    classifier.mark_implied(kept)
    number = defaultdict(lambda: -1, {c: k for k, c in enumerate(model.constraints)})
    signature = (
        policy.graded,
        frozenset(var.index for var in policy.keep),
        frozenset(
            (number[d.constraint], d.kind == "lift", len(d.inputs), *(v.index for v in d.outputs))
            for d in definitions
        ),
        frozenset((number[found.constraint], found.witness) for found in classifier.implicit),
    )
    return Classification(
        policy,
        definitions,
        classifier.implicit,
        list(filter(classifier.free, model.variables)),
        classifier.roles,
        kept.permutation_of,
        hash(signature),
    )
