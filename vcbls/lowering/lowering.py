"""From a classified model to its graph, and the maps between their values."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from math import isqrt

from vcbls.classify import Classification
from vcbls.classify.offers import image
from vcbls.constraints.catalogue import PREDICATES
from vcbls.constraints.context import Context, Meaning, Source
from vcbls.constraints.roles import Definition
from vcbls.errors import VcblsError
from vcbls.graph.building.draft import Draft
from vcbls.graph.building.histograms import merge_counts, merge_tests
from vcbls.graph.building.logic import Formula, Gate, at_least, at_most
from vcbls.graph.building.nodes import LINEAR, Expr, Node, TooWide, weighted
from vcbls.graph.building.pack import pack
from vcbls.graph.building.rewrite import fuse, inline, tabulate
from vcbls.graph.evaluate import evaluate
from vcbls.graph.graph import Graph
from vcbls.lowering import piecewise
from vcbls.lowering.inputs import HUGE, Inputs, guessed_radius, needs_guess
from vcbls.model.domain import INF, Domain
from vcbls.model.model import Constraint, Model, Term, Var
from vcbls.model.terms import variables_in
from vcbls.presolve.simplified import collector_paused

_BLOWN_UP = 1 << 22  # a defined variable that may stray this far out of its domain is clamped


class _Lowering:
    def __init__(
        self, model: Model, classification: Classification, radius: int, narrow_all: bool
    ) -> None:
        self.model = model
        self.classification = classification
        self.cx = Context(model, classification.policy.graded, classification.permutation_of)
        self.inputs = Inputs(self.cx, classification.policy.keep, radius, narrow_all)
        self.sense = -1 if model.sense == "maximize" else 1
        self.objective = -1  # its node
        self.at: Source | None = None  # what is being lowered, to name in a refusal
        self.readers = Counter(var for d in classification.definitions for var in d.inputs)
        self.soft = [
            constraint for constraint, role in classification.roles.items() if role == "soft"
        ]

    def run(self) -> None:
        cx, classification = self.cx, self.classification
        for found in classification.implicit:
            self.inputs.add_implicit(found)
        self.inputs.add_independent(
            self.model, classification.independent + _lifted(classification)
        )
        cx.wishes.update((var, self.inputs.input_of.pop(var)) for var in _lifted(classification))
        for constraint in self.soft:
            if constraint.name == "bool_clause":
                self.readers.update(constraint.args[0] + constraint.args[1])
        unmatched = [
            pair for definition in classification.definitions for pair in self.define(definition)
        ]
        for constraint, term, result in unmatched:
            self.at = constraint
            cx.require(cx.agreement(term, result), constraint)
        for constraint in self.soft:
            self.at = constraint
            if constraint.name == "int_lin_ne":
                coefs, xs, c = constraint.args
                if cx.exclude(cx.sum(coefs, xs), c, constraint):
                    continue
            conditions, results = _meaning_of(cx, constraint)
            for condition in conditions:
                cx.require(condition, constraint)
            for term, result in results:
                cx.require(cx.agreement(term, result), constraint)
        if self.objective < 0:
            self.add_objective(cx.value(self.model.objective), -INF)
        cx.finish_rows()

    def define(self, definition: Definition) -> list[tuple[Constraint, Term, Expr | Formula]]:
        """Gives the outputs their values. Returns the results that define nothing."""
        cx, constraint = self.cx, definition.constraint
        self.at = definition.outputs[0]
        inputs_before = len(cx.nodes.domains)
        conditions, results = _meaning_of_definition(cx, definition)
        if len(cx.nodes.domains) > inputs_before:
            self.inputs.adopt_new()
        for condition in conditions:
            cx.require(condition, constraint)
        waiting = set(definition.outputs)
        unmatched = []
        for term, result in results:
            if not isinstance(term, Var) or term not in waiting:
                unmatched.append((constraint, term, result))
                continue
            waiting.remove(term)
            if isinstance(result, Expr):
                self.bind(term, result, image(definition, term))
            else:
                if isinstance(result, Gate) and result.parts and self.readers[term] > 1:
                    result.shared = True
                cx.formulas[term.index] = result
        return unmatched

    def bind(self, var: Var, value: Expr, possible: Domain) -> None:
        """Sets a defined variable's value, with a row for what its domain forbids of `possible`."""
        cx, domain = self.cx, var.domain
        value = cx.nodes.compact(value)
        lo, hi = cx.nodes.bounds(value)
        allowed = _relaxed(domain, possible & Domain.range(lo, hi))
        if var is self.model.objective:
            # The floor of the objective's node is its proved bound, so it hides the values below.
            best = domain.lo if self.sense > 0 else domain.hi
            beyond = at_least(allowed.lo) if self.sense > 0 else at_most(allowed.hi)
            cx.require(cx.logic.test(value, beyond), var)
            value = self.add_objective(value, self.sense * best)
        if allowed.has_holes or allowed.lo > lo or allowed.hi < hi:
            cx.require(cx.logic.test(value, allowed, ordered=not allowed.has_holes), var)
        reach = max(_BLOWN_UP, 4 * max(-domain.lo, domain.hi))
        if max(-lo, hi) > reach:
            value = cx.nodes.shaped(value, domain.lo, domain.hi)
        cx.values[var.index] = value

    def add_objective(self, value: Expr, floor: int) -> Expr:
        """Makes the node to minimise, as one flat sum. Returns the objective in terms of it."""
        nodes = self.cx.nodes
        parts = []
        for number, coef in value.terms:
            node = nodes.nodes[number]
            is_sum = node.op == LINEAR and node.plain
            parts.append((coef, Expr(node.terms, node.bias) if is_sum else Expr(((number, 1),))))
        flat = weighted(parts, value.const).scaled(self.sense)
        lo, hi = nodes.bounds(flat)
        node = Node(LINEAR, flat.terms, flat.const, max(lo, floor), max(hi, floor), floor <= lo)
        self.objective = nodes.append(node)
        return Expr(((self.objective, self.sense),))

    def refusal(self) -> VcblsError:
        at = self.at
        suspects = variables_in(at.args) if isinstance(at, Constraint) else (at,) if at else ()
        culprit = max(
            suspects or self.model.variables, key=lambda v: max(-v.domain.lo, v.domain.hi)
        )
        return VcblsError(
            f"arithmetic on the variable {culprit.name} may pass 64 bits; give it or the variables "
            "that it depends on smaller domains"
        )


def _meaning_of(cx: Context, constraint: Constraint) -> Meaning:
    lower = PREDICATES[constraint.name].lower
    assert lower is not None, f"{constraint.name} is not in presolve's normal form"
    return lower(cx, *constraint.args)


def _meaning_of_definition(cx: Context, definition: Definition) -> Meaning:
    if definition.bounds:
        return piecewise.tightest(cx, definition)
    if definition.cases:
        return piecewise.by_cases(cx, definition)
    solve = PREDICATES[definition.constraint.name].solve
    return _meaning_of(cx, definition.constraint) if solve is None else solve(cx, definition)


def _lifted(classification: Classification) -> list[Var]:
    return [d.outputs[0] for d in classification.definitions if d.kind == "lift"]


def _relaxed(domain: Domain, possible: Domain) -> Domain:
    """The domain, with every gap filled that holds no possible value."""
    if possible is domain or (
        not domain.has_holes and domain.lo <= possible.lo <= possible.hi <= domain.hi
    ):
        return Domain.range(-INF, INF)
    gaps = Domain.range(-INF, INF) - domain
    reachable = gaps & possible
    needed = (gap for gap in gaps.intervals if Domain((gap,)) & reachable) if reachable else ()
    return Domain.range(-INF, INF) - Domain(tuple(needed))


class Lowered:
    """A graph, and the ways between its nodes and the simplified model."""

    def __init__(self, lowering: _Lowering, everything: bool) -> None:
        cx = self._cx = lowering.cx
        self._variables = lowering.model.variables
        self._sense = lowering.sense
        self._groups = tuple(cx.groups)
        self.input_of: dict[Var, int] = lowering.inputs.input_of
        """The variables that are an input with the same value."""
        self.exact: bool = cx.exact
        """False if guessed bounds may have cut off solutions: then the graph proves nothing."""
        pinned = {lowering.objective, *cx.rows}
        if everything:
            for var in self._variables:
                cx.values[var.index] = value = self._single(cx.value(var))
                pinned.update(node for node, _ in value.terms)
        self._values = list(cx.values)  # decoding adds more, which the graph lacks
        draft = Draft(cx.nodes, pinned, lowering.objective)
        for rewrite in (inline, merge_counts, tabulate, merge_tests, inline, fuse):
            rewrite(draft)
        signs = {node: sign for node, (sign, _) in cx.rows.items()}
        self.graph, self._place = pack(draft, self._groups, signs)
        self.row_source: dict[int, Source] = {
            self._place[node]: source for node, (_, source) in cx.rows.items()
        }
        """The constraint behind each row, or the variable whose domain it keeps."""

    def _single(self, value: Expr) -> Expr:
        if len(value.terms) <= 1:
            return value
        return Expr(((self._cx.nodes.node_of(Expr(value.terms)), 1),), value.const)

    def objective_of(self, node_value: int) -> int:
        """The model's objective in a solution, from the value of the graph's."""
        return self._sense * int(node_value)

    def expression(self, var: Var) -> tuple[int, int, int] | None:
        """(node, coefficient, constant), if the variable is so simple a function of one node."""
        value = self._values[var.index]
        if value is None or len(value.terms) > 1:
            return None
        if not value.terms:
            return 0, 0, value.const
        node, coef = value.terms[0]
        return (self._place[node], coef, value.const) if self._place[node] >= 0 else None

    @cached_property
    def _decoder(self) -> tuple[Graph, list[tuple[int, int, int]]]:
        """A graph of the definitions alone, and each variable's expression in it."""
        with collector_paused():
            values = [self._single(self._cx.value(var)) for var in self._variables]
            draft = Draft(self._cx.nodes, {node for value in values for node, _ in value.terms})
            graph, place = pack(draft, self._groups, {})
        views = [(place[t[0][0]], t[0][1], const) if t else (0, 0, const) for t, const in values]
        return graph, views

    def decode(self, inputs: Sequence[int]) -> list[int]:
        """The value of each variable of the simplified model."""
        graph, views = self._decoder
        values = evaluate(graph, inputs)[1] or [0]
        return [coef * values[node] + const for node, coef, const in views]

    def encode(self, values: Mapping[Var, int]) -> dict[int, int]:
        """Values for the inputs that stand for these variables, where they are in the domain."""
        direct = (*self.input_of.items(), *self._cx.wishes.items())
        inputs: dict[int, int | None] = {number: values.get(var) for var, number in direct}
        inputs.update((number, encoder(values)) for number, encoder in self._cx.encoders.items())
        domains = self.graph.domains
        return {k: int(v) for k, v in inputs.items() if v is not None and v in domains[k]}


@collector_paused()
def lower(model: Model, classification: Classification, everything: bool = False) -> Lowered:
    """With `everything`, each variable has an `expression`, even if no row depends on it."""
    guessing = any(
        needs_guess(var.domain) for var in classification.independent + _lifted(classification)
    )
    radius = guessed_radius(model) if guessing else 0
    narrow_all = False
    while True:
        lowering = _Lowering(model, classification, radius, narrow_all)
        try:
            lowering.run()
            return Lowered(lowering, everything)
        except TooWide:
            if radius < 16:
                raise lowering.refusal() from None
        radius = isqrt(radius) * isqrt(isqrt(radius)) if narrow_all else min(radius, HUGE)
        narrow_all = True
