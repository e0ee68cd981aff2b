"""A system in which the integers that only arithmetic constrains may take any value."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from vcbls.floats.order import Order
from vcbls.floats.ranges import Ranges
from vcbls.floats.system import Row, System
from vcbls.model.model import Constraint, Term
from vcbls.model.terms import Terms, is_binary, variables_in

_COMPARISONS = {  # the relation of `a - b + constant` to 0
    **dict.fromkeys(("int_eq", "bool_eq", "bool2int"), ("eq", 0)),
    **dict.fromkeys(("int_le", "bool_le"), ("le", 0)),
    **dict.fromkeys(("int_lt", "bool_lt"), ("le", 1)),
}
_FUNCTIONS = {f"int_{name}": name for name in ("times", "abs", "min", "max")}
_FUNCTIONS["int_pow_fixed"] = "pow"


class _Linear(NamedTuple):
    terms: Iterable[tuple[Term, float]]
    constant: float
    relation: str


class Relaxation:
    def __init__(self, whole: Order) -> None:
        self._system = system = whole.system
        self._ranges = Ranges.narrowed(whole)
        held = {each.index for each in system.functions}
        for constraint in system.others:
            if constraint.name not in _FUNCTIONS and not _linear(constraint):
                held.update(variables_in(constraint.args))
        for row in system.rows:
            if row.guard and not all(map(math.isfinite, self._range(row))):
                held.add(row.guard)
        discrete = [var for var in system.variables if var.kind != "float"]
        open_ = [var for var in discrete if var.kind == "set" or var.domain.size > 1]
        held.update(var for var in open_ if var.kind == "set" or var.domain.has_holes)
        self.loose = [var for var in open_ if var not in held]
        """The integers that are relaxed."""
        self.total = len(self.loose) == len(open_)
        """Whether those are all."""
        self.followers = {each.defines for each in system.others} | {r.guard for r in system.rows}
        """The integers that are no decisions."""

    def around(self, values: Sequence[Any]) -> Order:
        """The other integers keep these values."""
        system, loose = self._system, set(self.loose)
        discrete = (var for var in system.variables if var.kind != "float")
        known = {var: values[var.index] for var in discrete if var not in loose}
        relaxed = system.given(known, values)
        relaxed.bounds.update((var, self._ranges[var]) for var in self.loose)
        for row in system.rows:
            if row.guard in loose:
                self._switch(relaxed, row)
        for each in system.others:
            if loose.isdisjoint(variables_in(each.args)):
                continue
            for linear in _linear(each):
                relaxed.add_row(*linear, each, hint=each.defines)
            if each.name in _FUNCTIONS:
                relaxed.add_function(_FUNCTIONS[each.name], each.args[:-1], each.args[-1], each)
        return Order(relaxed)

    def _range(self, row: Row) -> tuple[float, float]:
        return self._ranges.of_sum(row.terms, row.constant)

    def _switch(self, relaxed: System, row: Row) -> None:
        """Each side of a guarded row, as one that the guard can move out of the way."""
        assert row.guard is not None
        sides = {"eq": ((1, 1), (-1, 1)), "ne": ((1, 0), (-1, 0))}
        for sign, when in sides.get(row.relation, ((1, 1), (-1, 0))):
            if when or row.guard not in self._system.lenient:
                room = max(0.0, *(sign * end for end in self._range(row)))
                terms = [*((x, sign * c) for x, c in row.terms.items())]
                terms.append((row.guard, room if when else -room))
                relaxed.add_row(terms, sign * row.constant - room * when, "le", row.source)


def _linear(constraint: Constraint) -> list[_Linear]:
    """Rows that say the same of integers, or none."""
    name, args = constraint.name, constraint.args
    if name in ("int_lin_eq", "int_lin_le", "bool_lin_eq", "bool_lin_le"):
        return [_Linear([*zip(args[1], args[0], strict=True), (args[2], -1)], 0, name[-2:])]
    if name in _COMPARISONS:
        relation, constant = _COMPARISONS[name]
        return [_Linear(zip(args, (1, -1), strict=True), constant, relation)]
    if name == "int_plus":
        return [_Linear(zip(args, (1, 1, -1), strict=True), 0, "eq")]
    if name == "bool_not":
        return [_Linear(zip(args, (1, 1), strict=True), -1, "eq")]
    if name in ("int_eq_reif", "int_ne_reif") and is_binary(args[0]) and args[1] in (0, 1):
        alike = (name == "int_eq_reif") == (args[1] == 1)
        return [_Linear([(args[0], 1), (args[2], -1 if alike else 1)], 0 if alike else -1, "eq")]
    match name:
        case "bool_clause":
            return [_clause(*args)]
        case "bool_clause_reif":
            return _disjunction(*args)
        case "array_bool_or":
            return _disjunction(args[0], (), args[1])
        case "array_bool_and":
            return [_clause((args[1],), args[0]), *(_clause((x,), (args[1],)) for x in args[0])]
    return []


def _clause(positive: Terms, negative: Terms) -> _Linear:
    terms = [*((x, -1) for x in positive), *((x, 1) for x in negative)]
    return _Linear(terms, 1 - len(negative), "le")


def _disjunction(positive: Terms, negative: Terms, result: Term) -> list[_Linear]:
    implied = [
        *(_clause((result,), (x,)) for x in positive),
        *(_clause((result, x), ()) for x in negative),
    ]
    return [_clause(positive, (*negative, result)), *(implied if result != 1 else ())]
