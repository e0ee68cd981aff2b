"""What expressions and constraints come to, in terms of start times and modes.

An expression becomes a number or an extreme of linear forms. A constraint becomes clauses of
inequalities, whatever its spelling. Both raise `Opaque` where that cannot be done.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from functools import reduce
from itertools import pairwise, product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Term, Var
from vcbls.structures.reading.definitions import Definitions, result_of
from vcbls.structures.reading.forms import FAR, Opaque
from vcbls.structures.reading.lanes import member
from vcbls.structures.reading.roots import Root
from vcbls.structures.schedules.recognition.tables import Number, Table, apply, plain

_DEEPEST = 80  # definitions within definitions
_MOST_PARTS = 1 << 15
_MOST_CROSSED = 64  # a sum of maxima doubles its parts with every term
_MOST_CASES = 3  # truths about times in one sum
_RELATIONS = {"le": operator.le, "eq": operator.eq, "ne": operator.ne}


class Linear(NamedTuple):
    slopes: dict[int, Number]  # of each task's start
    const: Number


class Extreme(NamedTuple):
    """The maximum of the parts or, with the sign -1, their minimum."""

    parts: list[Linear]
    sign: int = 1


class Clause(NamedTuple):
    """It holds in the modes that excuse it, and if one of the forms is at most 0."""

    excused: Number
    forms: tuple[Linear, ...] = ()


Value: TypeAlias = Number | Extreme


def parts_of(value: Value, sign: int = 1) -> list[Linear]:
    if not isinstance(value, Extreme):
        return [Linear({}, value)]
    if value.sign != sign and len(value.parts) > 1:
        raise Opaque
    return value.parts


def add(a: Value, b: Value) -> Value:
    if not isinstance(a, Extreme) and not isinstance(b, Extreme):
        return a + b
    wide = a if isinstance(a, Extreme) and len(a.parts) > 1 else b
    sign = wide.sign if isinstance(wide, Extreme) else 1
    left, right = parts_of(a, sign), parts_of(b, sign)
    crossed = len(left) > 1 and len(right) > 1
    if len(left) * len(right) > (_MOST_CROSSED if crossed else _MOST_PARTS):
        raise Opaque
    parts = []
    for x in left:
        for y in right:
            slopes = dict(x.slopes)
            for task, slope in y.slopes.items():
                slopes[task] = slopes.get(task, 0) + slope
                if task in x.slopes and plain(slopes[task]) == 0:
                    del slopes[task]
            parts.append(Linear(slopes, x.const + y.const))
    return Extreme(parts, sign) if len(parts) > 1 or parts[0].slopes else parts[0].const


def scale(value: Value, factor: Number) -> Value:
    if not isinstance(value, Extreme):
        return value * factor
    sign = value.sign
    if isinstance(factor, Table):
        if len(value.parts) > 1 and factor.cells.min() < 0:
            raise Opaque
    elif factor == 1:
        return value
    elif factor < 0:
        sign = -sign
    parts = [Linear({t: a * factor for t, a in s.items()}, c * factor) for s, c in value.parts]
    return Extreme(parts, sign)


def either(ways: Sequence[list[Clause]]) -> list[Clause]:
    """The clauses of a disjunction."""
    found = [Clause(0)]
    for clauses in ways:
        if len(found) * len(clauses) > _MOST_PARTS:
            raise Opaque
        found = [
            Clause(a.excused + b.excused, a.forms + b.forms) for a in found for b in clauses
        ]  # an excuse is any number but 0
    return found


def _sure(excused: Number) -> list[Clause]:
    return [] if type(excused) is int and excused else [Clause(excused)]


def compare(relation: str, value: Value, wanted: bool = True) -> list[Clause]:
    """The clauses for `value` being at most 0 ("le"), or 0 ("eq"), or not 0 ("ne")."""
    if not wanted:
        if relation == "le":
            return compare("le", add(scale(value, -1), 1))
        relation = "ne" if relation == "eq" else "eq"
    if not isinstance(value, Extreme):
        return _sure(apply(_RELATIONS[relation], value, 0))
    if relation == "eq":
        return compare("le", value) + compare("le", scale(value, -1))
    if relation == "ne":
        return either([compare("le", add(value, 1)), compare("le", value, False)])
    ways = [[Clause(0, (p,))] if p.slopes else compare("le", p.const) for p in value.parts]
    return [c for way in ways for c in way] if value.sign > 0 else either(ways)


def within(value: Value, domain: Domain) -> list[Clause]:
    if not isinstance(value, Extreme):
        return _sure(apply(lambda x, _: member(x, domain), value, 0))
    if not domain:
        return [Clause(0)]
    clauses = compare("le", add(value, -domain.hi)) if domain.hi < FAR else []
    if domain.lo > -FAR:
        clauses += compare("le", add(value, 1 - domain.lo), False)
    for (_, below), (above, _) in pairwise(domain.intervals):
        sides = compare("le", add(value, -below)), compare("le", add(value, 1 - above), False)
        clauses += either(sides)
    return clauses


class Expressions:
    def __init__(
        self, definitions: Definitions, given: Mapping[Var, Value], timed: Container[Var] = ()
    ) -> None:
        """`timed` holds the variables that depend on a start that is not given as a number."""
        self._of, self._timed = definitions.of, timed
        self._values = dict(given)
        self._depth = 0

    def value(self, term: Term) -> Value:
        if not isinstance(term, Var):
            if abs(term) > FAR:
                raise Opaque
            return term
        if (found := self._values.get(term)) is None:
            found = self._values[term] = self._nested(self._define, term)
        return found

    def number(self, term: Term) -> Number:
        if isinstance(found := self.value(term), Extreme):
            raise Opaque
        return found

    def truth(self, term: Term, wanted: bool = True) -> list[Clause]:
        """The clauses for a Boolean to have a value."""
        if term in self._timed:
            return self._nested(self._claim, term, wanted)  # type: ignore[no-any-return]
        return _sure(self.number(term)) if wanted else compare("eq", self.number(term))

    def clauses(self, root: Root) -> list[Clause]:
        if isinstance(root, Var):
            return within(self.value(root), root.domain)
        name, args = root.name, root.args
        if name in ("int_lin_le", "int_lin_eq", "int_lin_ne"):
            return self._linear(name[8:], args[0], args[1], args[2], True)
        if name == "bool_clause":
            return self._some(args[0], args[1], True)
        if name == "array_bool_xor" and len(args[0]) <= _MOST_CASES:
            even = (c for c in product((False, True), repeat=len(args[0])) if sum(c) % 2 == 0)
            return [clause for case in even for clause in either(self._unless(args[0], case))]
        if name in ("vcbls_increasing", "vcbls_strictly_increasing"):
            gap = -(name != "vcbls_increasing")
            return [c for xs in pairwise(args[0]) for c in self._linear("le", (1, -1), xs, gap)]
        if name == "vcbls_table":
            return _sure(self._listed(*args))
        if (result := result_of(root)) is None:
            raise Opaque
        if _is_test(root):
            return [
                clause
                for case in (False, True)
                for clause in either([self._test(root, case), self.truth(result, not case)])
            ]
        return compare("eq", add(self._compute(root), scale(self.value(result), -1)))

    def _nested(self, method: Callable[..., Any], var: Term, *more: bool) -> Any:
        if self._depth > _DEEPEST or var not in self._of:
            raise Opaque
        self._depth += 1
        try:
            return method(self._of[var], var, *more)  # type: ignore[index]
        finally:
            self._depth -= 1

    def _define(self, definition: Constraint, var: Var) -> Value:
        if definition.name != "int_lin_eq":
            return self._compute(definition)
        coefs, xs, total = solved(definition, var)
        return self._sum(zip(coefs, xs, strict=True), total)

    def _sum(self, terms: Iterable[tuple[int, Term]], const: int) -> Value:
        total = self.value(const)
        for coef, x in terms:
            total = add(total, scale(self.value(x), coef))
        return total

    def _compute(self, constraint: Constraint) -> Value:
        name, args = constraint.name, constraint.args
        if name.startswith("int_lin"):
            excess = self._sum(zip(args[0], args[1], strict=True), -args[2])
            if isinstance(excess, Extreme):
                raise Opaque
            return apply(_RELATIONS[name[8:10]], excess, 0)
        if _is_test(constraint):
            clauses = self._test(constraint, True)
            if any(clause.forms for clause in clauses):
                raise Opaque
            excuses: list[Number] = [1, *(clause.excused for clause in clauses)]
            return reduce(lambda a, b: apply(np.logical_and, a, b), excuses)
        match name:
            case "array_int_maximum":
                return _extreme([self.value(x) for x in args[1]], 1)
            case "array_int_minimum":
                return _extreme([self.value(x) for x in args[1]], -1)
            case "int_abs":
                return _extreme([self.value(args[0]), scale(self.value(args[0]), -1)], 1)
            case "int_times":
                a, b = args[:2] if args[1] not in self._timed else args[1::-1]
                return scale(self.value(a), self.number(b))
            case "array_int_element":
                return apply(lambda k, _: _look_up(args[1], k), self.number(args[0]), 0)
            case "array_var_int_element":
                index = self.number(args[0])
                places = {*index.cells.ravel().tolist()} if isinstance(index, Table) else {index}
                entries = [
                    scale(self.value(args[1][k - 1]), apply(operator.eq, index, k))
                    for k in places
                    if 1 <= k <= len(args[1])
                ]
                return reduce(add, entries) if entries else 0
            case "int_pow" if args[1] == 2:
                return self.number(args[0]) * self.number(args[0])
            case "int_div" | "int_mod":
                x, y = self.number(args[0]), self.number(args[1])
                quotient = apply(_divide, x, y)
                return quotient if name == "int_div" else x + y * quotient * -1
        raise Opaque

    def _claim(self, definition: Constraint, var: Var, wanted: bool) -> list[Clause]:
        if _is_test(definition):
            return self._test(definition, wanted)
        if definition.name == "int_lin_eq":
            coefs, xs, total = solved(definition, var)
            return self._linear("le", coefs, xs, -total, not wanted)
        return compare("le", self.value(var), not wanted)

    def _test(self, test: Constraint, wanted: bool) -> list[Clause]:
        name, args = test.name, test.args
        if name == "bool_clause_reif":
            return self._some(args[0], args[1], wanted)
        if name == "array_bool_and":
            return self._some((), args[0], not wanted)
        if name == "set_in_reif":
            domain = args[1] if wanted else Domain.range(-FAR, FAR) - args[1]
            return within(self.value(args[0]), domain)
        return self._linear(name[8:10], args[0], args[1], args[2], wanted)

    def _some(self, yes: Sequence[Term], no: Sequence[Term], wanted: bool) -> list[Clause]:
        ways = [self.truth(x, wanted) for x in yes] + [self.truth(x, not wanted) for x in no]
        return either(ways) if wanted else [clause for way in ways for clause in way]

    def _unless(self, xs: Sequence[Term], case: Sequence[bool]) -> list[list[Clause]]:
        return [self.truth(x, not value) for x, value in zip(xs, case, strict=True)]

    def _linear(
        self, relation: str, coefs: Sequence[int], xs: Sequence[Var], c: int, wanted: bool = True
    ) -> list[Clause]:
        """Truths about times are no forms, so each case of them gets clauses of its own."""
        terms = list(zip(coefs, xs, strict=True))
        truths = [term for term in terms if self.is_truth(term[1])]
        if not truths:
            return compare(relation, self._sum(terms, -c), wanted)
        if len(truths) > _MOST_CASES:
            raise Opaque
        rest = self._sum((term for term in terms if term not in truths), -c)
        clauses = []
        for case in product((False, True), repeat=len(truths)):
            shift = sum(coef for (coef, _), value in zip(truths, case, strict=True) if value)
            if needed := compare(relation, add(rest, shift), wanted):
                clauses += either([needed, *self._unless([x for _, x in truths], case)])
        return clauses

    def is_truth(self, var: Term) -> bool:
        """Whether it is the outcome of a test on times."""
        if not isinstance(var, Var) or var.domain.hi != 1 or var.domain.lo:
            return False
        return var in self._timed and var in self._of

    def _listed(self, xs: Sequence[Term], entries: Sequence[int]) -> Number:
        columns = [self.number(x) for x in xs]
        rows = set(zip(*[iter(entries)] * len(xs), strict=True))
        if not isinstance(zero := reduce(operator.add, (x * 0 for x in columns)), Table):
            return int(tuple(columns) in rows)
        if zero.cells.size > _MOST_PARTS:
            raise Opaque
        cells = ((zero + x).cells.ravel().tolist() for x in columns)  # type: ignore[union-attr]
        found = [row in rows for row in zip(*cells, strict=True)]
        return Table(zero.axes, np.reshape(found, zero.cells.shape).astype(np.int64))


def solved(equation: Constraint, var: Var) -> tuple[list[int], list[Var], int]:
    """A variable as coefficients times the others of its equation, plus a constant."""
    coefs, xs, total = equation.args
    own = coefs[xs.index(var)]  # 1 or -1
    others = [k for k, x in enumerate(xs) if x is not var]
    return [-own * coefs[k] for k in others], [xs[k] for k in others], own * total


def _is_test(constraint: Constraint) -> bool:
    return constraint.name.endswith("_reif") or constraint.name == "array_bool_and"


def _extreme(values: Sequence[Value], sign: int) -> Value:
    numbers = [value for value in values if not isinstance(value, Extreme)]
    if len(numbers) == len(values):
        return reduce(lambda a, b: apply(np.maximum if sign > 0 else np.minimum, a, b), numbers)
    return Extreme([part for value in values for part in parts_of(value, sign)], sign)


def _look_up(entries: Sequence[int], index: Any) -> Any:
    places = np.clip(index, 1, len(entries)) - 1
    if np.size(places) > len(entries) // 4:
        return np.array(entries)[places]
    return np.array([entries[k] for k in np.ravel(places).tolist()]).reshape(np.shape(places))


def _divide(x: Any, y: Any) -> Any:
    return np.abs(x) // np.maximum(np.abs(y), 1) * np.sign(x) * np.sign(y)
