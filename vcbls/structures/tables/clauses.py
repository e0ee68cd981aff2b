"""Reading a root as a clause over the Booleans that a covering decides, however it is spelled."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeAlias

from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Term, Var
from vcbls.model.terms import domain_of, is_binary
from vcbls.structures.reading.definitions import Definitions, result_of
from vcbls.structures.reading.forms import Opaque
from vcbls.structures.reading.roots import Root
from vcbls.structures.tables.pairs import Shapes

Clause: TypeAlias = tuple[Sequence[Var], Sequence[Var]]
"""The variables that satisfy it by being 0, and by being 1."""
_Sum = tuple[dict[Var, int], int]  # of Booleans times weights, and a constant
_DEEPEST = 100


def stated_clause(constraint: Constraint) -> Clause | None:
    """If it is plainly one, supposing that its variables are Booleans."""
    if constraint.name == "bool_clause":
        return constraint.args[1], constraint.args[0]
    if constraint.name != "int_lin_le":
        return None
    coefs, xs, bound = constraint.args
    excess = sum(coef for coef in coefs if coef > 0) - bound
    if not coefs or not 0 < excess <= min(map(abs, coefs)):
        return None
    terms = list(zip(coefs, xs, strict=True))
    return [x for coef, x in terms if coef > 0], [x for coef, x in terms if coef < 0]


class Clauses:
    """Inside, None is a clause that always holds, and `Opaque` says that there is none."""

    def __init__(self, definitions: Definitions, shapes: Shapes) -> None:
        self._definitions, self._shapes = definitions, shapes
        self._depth, self._exact = 0, True

    def of(self, root: Root) -> tuple[Clause | None, bool]:
        """A clause that the root implies, or None; and whether it says no more than that."""
        self._depth, self._exact = 0, True
        try:
            if isinstance(root, Var):
                clause = self._within(self._definitions.of[root], root, root.domain)
            elif root.name in ("bool_clause", "int_lin_le", "int_lin_eq", "int_lin_ne"):
                clause = self._within(
                    Constraint(f"{root.name}_reif", root.args), None, domain_of(1)
                )
            elif type(result := result_of(root, True)) is int:
                clause = self._within(root, None, domain_of(result))
            else:
                raise Opaque
        except Opaque:
            return None, False
        return (None, False) if clause and not any(clause) else (clause, self._exact)

    def _has(self, term: Term, value: int) -> Clause | None:
        """That a Boolean has this value."""
        if not isinstance(term, Var):
            return None if term == value else ((), ())
        if (use := self._shapes.uses.get(term)) and len(use.reads) == 1:
            low, high = self._shapes.tables[use.shape].tolist()
            return (
                None
                if low == high == value
                else (use.reads * (low == value), use.reads * (high == value))
            )
        if self._depth > _DEEPEST or term not in self._definitions.of or not is_binary(term):
            raise Opaque
        self._depth += 1
        clause = self._within(self._definitions.of[term], term, domain_of(value))
        self._depth -= 1
        return clause

    def _within(self, definition: Constraint, var: Var | None, domain: Domain) -> Clause | None:
        """That what a constraint computes, for `var` if it is an equation, lies in the domain."""
        name, args = definition.name, definition.args
        if name in ("int_lin_eq", "vcbls_count"):
            return self._bounded(
                self._sum([(1, var)]) if var else self._counted(definition), domain
            )
        if (0 in domain) == (1 in domain):
            if name in ("array_int_maximum", "array_int_minimum") or 0 not in domain:
                raise Opaque
            return None
        true = 1 in domain
        if name.startswith("int_lin"):
            total = self._sum(zip(*args[:2], strict=True))
            reach = Domain.range(*_ends(total))
            holds = (
                Domain.range(reach.lo, args[2]) if name == "int_lin_le_reif" else domain_of(args[2])
            )
            return self._bounded(
                total, holds if true != (name == "int_lin_ne_reif") else reach - holds
            )
        if name == "bool_clause_reif" and true:
            return self._some([*((x, 1) for x in args[0]), *((x, 0) for x in args[1])])
        terms = {"array_bool_and": args[0], "int_times": args[:2]}.get(name, args[1])
        either = (
            ("array_int_maximum",) if true else ("array_int_minimum", "array_bool_and", "int_times")
        )
        if name not in either or not all(map(is_binary, terms)):
            raise Opaque
        return self._some([(x, int(true)) for x in terms])

    def _some(self, literals: Iterable[tuple[Term, int]]) -> Clause | None:
        zeros: list[Var] = []
        ones: list[Var] = []
        for term, value in literals:
            if (clause := self._has(term, value)) is None:
                return None
            zeros += clause[0]
            ones += clause[1]
        return (zeros, ones) if set(zeros).isdisjoint(ones) else None

    def _bounded(self, total: _Sum, domain: Domain) -> Clause | None:
        """That a sum lies in the domain. It is a clause if only an end of its range does not."""
        lo, hi = _ends(total)
        weights, barred = total[0], Domain.range(lo, hi) - domain
        if not barred:
            return None
        step = min(map(abs, weights.values()), default=1)
        if lo not in barred and hi not in barred:
            raise Opaque
        rises = lo in barred
        self._exact &= barred.hi < lo + step if rises else barred.lo > hi - step
        return self._some((x, int((weight > 0) == rises)) for x, weight in weights.items())

    def _sum(self, terms: Iterable[tuple[int, Term]]) -> _Sum:
        weights: dict[Var, int] = {}
        constant = 0
        for coef, term in terms:
            parts, shift = self._definitions.expand(term)
            constant += coef * shift
            for x, weight in parts.items():
                inner, shift = self._booleans(x)
                constant += coef * weight * shift
                for y, factor in inner.items():
                    weights[y] = weights.get(y, 0) + coef * weight * factor
        return {x: weight for x, weight in weights.items() if weight}, constant

    def _booleans(self, var: Var) -> _Sum:
        if (use := self._shapes.uses.get(var)) and len(use.reads) == 1:
            low, high = self._shapes.tables[use.shape].tolist()
            return {use.reads[0]: high - low}, low
        definition = self._definitions.of.get(var)
        if definition is not None and definition.name == "vcbls_count":
            return self._counted(definition)
        if not is_binary(var):
            raise Opaque
        return {var: 1}, 0

    def _counted(self, count: Constraint) -> _Sum:
        terms, value, _ = count.args
        if value not in (0, 1) or not all(map(is_binary, terms)):
            raise Opaque
        weights, constant = self._sum((2 * value - 1, x) for x in terms)
        return weights, constant + (1 - value) * len(terms)


def _ends(total: _Sum) -> tuple[int, int]:
    weights, constant = total
    return constant + sum(min(w, 0) for w in weights.values()), constant + sum(
        max(w, 0) for w in weights.values()
    )
