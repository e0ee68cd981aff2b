"""What the lowering of every constraint works with: the variables' values, and the rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from vcbls.graph.building.logic import FALSE, TRUE, Formula, Gate, Logic, Test, at_least, negation
from vcbls.graph.building.nodes import INPUT, LINEAR, Expr, Node, Nodes, Terms, weighted
from vcbls.graph.graph import Group, Keeps
from vcbls.model.domain import INF, Domain
from vcbls.model.model import Constraint, Model, Term, Var
from vcbls.model.terms import domain_of

Source: TypeAlias = Constraint | Var
Encoder: TypeAlias = Callable[[Mapping[Var, int]], int | None]
"""Finds an input's value from the values of some of the model's variables."""

_GUARDS = 3  # the most conditions that are repeated to split a conclusion into rows
_TRUE_VALUES = at_least(1)


class Meaning(NamedTuple):
    """A constraint holds if all its conditions do, and each result equals its term."""

    conditions: Sequence[Formula] = ()
    results: Sequence[tuple[Term, Expr | Formula]] = ()


class Context:
    def __init__(self, model: Model, graded: bool, permutation_of: dict[Var, int]) -> None:
        self.permutation_of = permutation_of  # variables with the same number always differ
        self.nodes = Nodes()
        self.logic = Logic(self.nodes, graded)
        # [variables] each. A Boolean with a formula gets a value only when something needs it.
        self.values: list[Expr | None] = [None] * len(model.variables)
        self.formulas: list[Formula | None] = [None] * len(model.variables)
        self.rows: dict[int, tuple[int, Source]] = {}  # node -> its sign and source
        self.groups: list[Group] = []  # of consecutive inputs, in order
        self.encoders: dict[int, Encoder] = {}  # for the inputs that are not variables
        self.wishes: dict[Var, int] = {}  # inputs that a definition turns into these variables
        self.exact = True
        self._ranges: dict[Terms, tuple[Test, Source]] = {}

    def shares(self, amount: int, encoders: Sequence[Encoder]) -> list[Expr]:
        """A new input for each encoder. None is negative, and they always add up to `amount`."""
        first, count = len(self.nodes.domains), len(encoders)
        self.encoders.update(enumerate(encoders, first))
        inputs, witness = tuple(range(first, first + count)), (amount, *[0] * (count - 1))
        self.groups.append(
            Group(Keeps.SUM, inputs, signs=(1,) * count, total=amount, witness=witness)
        )
        return [self.nodes.input(Domain.range(0, amount)) for _ in inputs]

    def value(self, term: Term) -> Expr:
        if not isinstance(term, Var):
            return Expr((), term)
        value = self.values[term.index]
        if value is None:
            formula = self.formulas[term.index]
            assert formula is not None, f"{term.name} is read before it is defined"
            value = self.values[term.index] = self.logic.truth(formula)
        return value

    def formula(self, term: Term) -> Formula:
        if not isinstance(term, Var):
            return TRUE if term else FALSE
        formula = self.formulas[term.index]
        if formula is None:
            formula = self.formulas[term.index] = self.logic.test(self.value(term), _TRUE_VALUES)
        return formula

    def clause(self, positive: Iterable[Term], negative: Iterable[Term]) -> Formula:
        literals = [*map(self.formula, positive), *(negation(self.formula(x)) for x in negative)]
        return self.logic.any_of(literals)

    def sum(self, coefs: Iterable[int], terms: Iterable[Term], const: int = 0) -> Expr:
        return weighted(zip(coefs, map(self.value, terms), strict=True), const)

    def within(self, term: Term, allowed: Domain, ordered: bool = True) -> Formula:
        """Trusts the term's domain: another row is violated whenever it is left."""
        domain = domain_of(term)
        if not domain - allowed:
            return TRUE
        return self.logic.test(self.value(term), allowed, ordered) if domain & allowed else FALSE

    def equals(self, term: Term, value: int) -> Expr:
        """1 if the term has this value, otherwise 0."""
        if value not in domain_of(term):
            return Expr((), 0)
        return self.logic.truth(self.logic.test(self.value(term), Domain(((value, value),))))

    def clamped(self, term: Term) -> Expr:
        """The value, kept within the bounds of the domain."""
        domain = domain_of(term)
        return self.nodes.shaped(self.value(term), domain.lo, domain.hi)

    def hull(self, terms: Iterable[Term]) -> tuple[int, int]:
        """Bounds on the values that the terms take within their domains."""
        least, most = INF, -INF
        for term in terms:
            domain, (lo, hi) = domain_of(term), self.nodes.bounds(self.value(term))
            least = min(least, min(max(lo, domain.lo), domain.hi))
            most = max(most, max(min(hi, domain.hi), domain.lo))
        return least, most

    def agreement(self, term: Term, result: Expr | Formula) -> Formula:
        """The term equals the result."""
        logic = self.logic
        if isinstance(result, Expr):
            return logic.equal(self.value(term), result)
        flag = self.formula(term)
        if not isinstance(term, Var):
            return result if term else negation(result)
        if not logic.graded or all(
            logic.is_flat(f) and logic.is_flat(negation(f)) for f in (flag, result)
        ):
            return logic.equal(self.value(term), logic.truth(result))
        one_way = logic.any_of((negation(flag), result))
        return logic.all_of((one_way, logic.any_of((flag, negation(result)))))

    def require(self, formula: Formula, source: Source) -> None:
        """Adds rows that are all zero exactly when the formula holds."""
        logic = self.logic
        if isinstance(formula, Test):
            if formula.allowed.has_holes:
                self.add_row(logic.violation(formula), source)
            else:
                self._narrow(formula, source)
        elif formula.conjunction:
            for part in formula.parts:
                self.require(part, source)
        elif (conclusion := self._conclusion(formula)) is not None:
            guards = [part for part in formula.parts if part is not conclusion]
            for part in conclusion.parts:
                self.require(logic.any_of((*guards, part)), source)
        else:
            self.add_row(logic.violation(formula), source)

    def exclude(self, expr: Expr, value: int, source: Source) -> bool:
        """A short cut to the row for `expr != value`, which some models have by the million.
        It declines if the value is not well inside the range."""
        if not expr.terms:
            return False
        form, factor = self.nodes.form(expr)
        value, remainder = divmod(value - expr.const, factor)
        lo, hi = self.nodes.bounds(Expr(form))
        if remainder or not lo < value < hi:
            return False
        self.rows.setdefault(self.nodes.tent(form, value), (-1, source))
        return True

    def _conclusion(self, clause: Gate) -> Gate | None:
        """The one conjunction in a clause of flat tests, if its parts need nodes anyway."""
        logic = self.logic
        if not logic.graded or len(clause.parts) > _GUARDS + 1 or clause.depth < 2:
            return None
        rest = [p for p in clause.parts if isinstance(p, Gate) or not logic.is_flat(p)]
        if len(rest) != 1 or not isinstance(gate := rest[0], Gate) or not gate.conjunction:
            return None
        simple = sum(isinstance(part, Test) and logic.is_flat(part) for part in gate.parts)
        return gate if simple <= 1 and not gate.shared else None

    def _narrow(self, test: Test, source: Source) -> None:
        """All the bounds on one form make one row, which `finish_rows` adds."""
        twin, first_source = self._ranges.get(test.form, (None, source))
        if twin is not None:
            both = twin.allowed & test.allowed
            if not both:
                self.add_row(self.logic.violation(test), source)
                return
            test = Test(test.form, both, test.lo, test.hi, twin.graded or test.graded)
        self._ranges[test.form] = (test, source if isinstance(source, Constraint) else first_source)

    def finish_rows(self) -> None:
        for test, source in self._ranges.values():
            self.add_row(self.logic.violation(test), source)

    def add_row(self, violation: Expr, source: Source) -> None:
        terms, const = violation
        if len(terms) == 1 and not const and abs(terms[0][1]) == 1:
            number, sign = terms[0]
            node = self.nodes.nodes[number]
            if node.op != INPUT and min(sign * node.floor, sign * node.ceiling) >= 0:
                self.rows.setdefault(number, (sign, source))
                return
        lo, hi = self.nodes.bounds(violation)
        if hi > 0:
            sign = -1 if terms and terms[-1][1] < 0 else 1
            floor, ceiling = sorted((sign * max(lo, 0), sign * hi))
            node = Node(LINEAR, *violation.scaled(sign), floor, ceiling, lo >= 0)
            self.rows.setdefault(self.nodes.number(node), (sign, source))
