"""What a model's expressions and constraints come to, supposing values for a few variables."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Term, Var
from vcbls.structures.reading.definitions import SHORT, Definitions, result_of
from vcbls.structures.reading.forms import (
    FAR,
    Claim,
    Form,
    Laned,
    Opaque,
    Peak,
    at_most_zero,
    constant,
    every,
    extreme,
    some,
    truth,
)

_DEEPEST = 60  # definitions within definitions
_LONGEST_SUM = 64


def clipped(bound: int) -> int:
    return min(max(bound, -FAR), FAR)


def member(values: Laned, domain: Domain) -> Laned:
    """Whether each value lies in the domain."""
    if not domain.has_holes:
        return np.asarray((values >= clipped(domain.lo)) & (values <= clipped(domain.hi)))
    edges = np.fromiter(chain.from_iterable(domain.intervals), float).clip(-FAR, FAR)
    edges[1::2] += 1
    return np.searchsorted(edges, values, side="right") % 2 == 1


class Reader:
    """What all suppositions about one model share."""

    def __init__(self, definitions: Definitions) -> None:
        self.definitions = definitions
        self._lo = self._hi = np.zeros(0, np.int64)
        self._tables: dict[int, tuple[Any, Ints]] = {}
        self._arrays: dict[tuple[Term, ...], tuple[Ints, Ints, Ints] | None] = {}

    def suppose(self, values: Mapping[Var, Laned] | None = None) -> Lanes:
        """A value may also be a `Peak`, such as a defined variable that is to stand for itself."""
        return Lanes(self, values or {})

    @property
    def bounds(self) -> tuple[Ints, Ints]:
        """[variables] the least and the greatest value of each."""
        if fresh := self.definitions.variables[len(self._lo) :]:
            self._lo = np.append(self._lo, [clipped(var.domain.lo) for var in fresh])
            self._hi = np.append(self._hi, [clipped(var.domain.hi) for var in fresh])
        return self._lo, self._hi

    def table(self, entries: tuple[int, ...]) -> Ints:
        # By identity: a distance table is shared by many constraints, and slow to hash.
        if id(entries) not in self._tables:
            self._tables[id(entries)] = entries, np.array(entries, np.int64)
        return self._tables[id(entries)][1]

    def array(self, entries: tuple[Term, ...]) -> tuple[Ints, Ints, Ints]:
        """[entries] the variable, coefficient and constant of entries that are so simple."""
        if entries not in self._arrays:
            self._arrays[entries] = None
            forms = [self.suppose().value(term).form for term in entries]
            if all(len(form.terms) <= 1 for form in forms):
                rows = [(*(form.terms or ((0, 0),))[0], form.const) for form in forms]
                xs, coefs, consts = np.array(rows, np.int64).T
                self._arrays[entries] = xs, coefs, consts
        if (found := self._arrays[entries]) is None:
            raise Opaque
        return found


class Lanes:
    """Expressions in terms of the given variables that have no supposed value.

    Methods raise `Opaque` where forms cannot say it.
    """

    def __init__(self, reader: Reader, supposed: Mapping[Var, Laned]) -> None:
        self._reader = reader
        self._of = reader.definitions.of
        self._values: dict[Var, Peak | Claim] = {
            x: v if isinstance(v, Peak) else constant(v) for x, v in supposed.items()
        }
        self._depth = 0

    def value(self, term: Term) -> Peak:
        found = self._get(term)
        if isinstance(found, Claim):
            if found.open.any():
                raise Opaque
            return constant((~found.never).astype(np.int64))
        return found

    def number(self, term: Term) -> Laned:
        """The value of a term that the suppositions decide."""
        value = self.value(term)
        if value.form.open.any():
            raise Opaque
        return value.form.const

    def claim(self, term: Term) -> Claim:
        found = self._get(term)
        return found if isinstance(found, Claim) else at_most_zero(found * -1 + constant(1))

    def holds(self, root: Constraint | Var) -> Claim:
        """What it takes for a constraint to hold, or for a variable to stay in its domain."""
        if isinstance(root, Var):
            if root.kind == "bool":
                return Claim()
            return self._within(self.value(root), root.domain)
        name, args = root.name, root.args
        if name in ("int_lin_eq", "int_lin_ne", "int_lin_le"):
            return self._compare(name, *args)
        if name == "bool_clause":
            return self._clause(*args)
        if name == "array_bool_xor" and len(args[0]) in (2, 3):
            odd = self.claim(args[0][0])
            for term in args[0][1:]:
                odd = _same(odd, ~self.claim(term))
            return odd
        if name == "vcbls_table":
            columns = np.broadcast_arrays(*map(self.number, args[0]))
            rows = set(zip(*[iter(args[1])] * len(columns), strict=True))
            found = [
                row in rows for row in zip(*(c.ravel().tolist() for c in columns), strict=True)
            ]
            return truth(np.reshape(found, columns[0].shape))
        if (result := result_of(root)) is None:
            raise Opaque
        computed = self._compute(root)
        if isinstance(computed, Claim):
            return _same(computed, self.claim(result))
        return self._zero(computed + self.value(result) * -1)

    def _get(self, term: Term) -> Peak | Claim:
        if not isinstance(term, Var):
            return constant(term)
        if (found := self._values.get(term)) is None:
            if (definition := self._of.get(term)) is None:
                return Peak.of(Form(0, ((term.index, 1),)))
            if self._depth > _DEEPEST:
                raise Opaque
            self._depth += 1
            try:
                found = self._values[term] = self._define(definition, term)
            finally:
                self._depth -= 1
        return found

    def _define(self, definition: Constraint, var: Var) -> Peak | Claim:
        if definition.name != "int_lin_eq":
            return self._compute(definition)
        coefs, xs, total = definition.args
        own = coefs[xs.index(var)]
        others = [(-own * coef, x) for coef, x in zip(coefs, xs, strict=True) if x is not var]
        negates = len(others) == 1 and (others[0][0], own * total) == (-1, 1)
        if negates and isinstance(source := self._get(others[0][1]), Claim):
            return ~source
        return self._sum(others, own * total)

    def _sum(self, terms: list[tuple[int, Var]], const: int) -> Peak:
        if len(terms) > _LONGEST_SUM or abs(const) > FAR:
            raise Opaque
        total = constant(const)
        for coef, x in terms:
            total = total + self.value(x) * coef
        return total

    def _compute(self, constraint: Constraint) -> Peak | Claim:
        name, args = constraint.name, constraint.args
        match name:
            case "int_lin_eq_reif" | "int_lin_ne_reif" | "int_lin_le_reif":
                return self._compare(name.removesuffix("_reif"), *args[:3])
            case "bool_clause_reif":
                return self._clause(*args[:2])
            case "array_bool_and":
                return every([self.claim(x) for x in args[0]])
            case "set_in_reif":
                return self._within(self.value(args[0]), args[1])
            case "array_int_maximum" | "array_int_minimum":
                sign = 1 if name == "array_int_maximum" else -1
                return extreme([self.value(x) for x in args[1]], sign)
            case "array_int_element":
                table = self._reader.table(args[1])
                return constant(table.take(self.number(args[0]) - 1, mode="clip"))
            case "array_var_int_element":
                return self._element(self.number(args[0]) - 1, args[1])
            case "int_times":
                a, b = self.value(args[0]), self.value(args[1])
                return b * a.form.const if a.known else a * self.number(args[1])
            case "int_abs":
                return extreme([self.value(args[0]), self.value(args[0]) * -1], 1)
            case "int_div" | "int_mod":
                x, y = self.number(args[0]), self.number(args[1])
                quotient = np.abs(x) // np.maximum(np.abs(y), 1) * np.sign(x) * np.sign(y)
                return constant(quotient if name == "int_div" else x - y * quotient)
        raise Opaque

    def _element(self, index: Laned, entries: tuple[Term, ...]) -> Peak:
        index = np.clip(index, 0, len(entries) - 1)
        if len(entries) <= SHORT:
            total = constant(0)
            for k, entry in enumerate(entries):
                total = total + self.value(entry) * (index == k).astype(np.int64)
            return total
        xs, coefs, consts = self._reader.array(entries)
        return Peak.of(Form(consts[index], ((xs[index], coefs[index]),)))

    def _clause(self, positive: tuple[Var, ...], negative: tuple[Var, ...]) -> Claim:
        if len(positive) + len(negative) > _LONGEST_SUM:
            raise Opaque
        return some([*map(self.claim, positive), *(~self.claim(x) for x in negative)])

    def _compare(self, name: str, coefs: tuple[int, ...], xs: tuple[Var, ...], c: int) -> Claim:
        excess = self._sum(list(zip(coefs, xs, strict=True)), -c)
        if name == "int_lin_le":
            return at_most_zero(excess)
        return self._zero(excess) if name == "int_lin_eq" else ~self._zero(excess)

    def _zero(self, value: Peak) -> Claim:
        if value.known:
            return truth(value.form.const == 0)
        below, above = at_most_zero(value), at_most_zero(value * -1)
        both = every([below, above])
        if len(value.parts) > 1:
            return both
        # To differ from one of its own bounds is to lie on the other side of it.
        least, most = value.form.bounds(*self._reader.bounds)
        sides = [every([truth(most > 0), ~below]), every([truth(least < 0), ~above])]
        return Claim(both.never, both.needs, both.murky, some(sides))

    def _within(self, value: Peak, domain: Domain) -> Claim:
        if value.known:
            return truth(member(value.form.const, domain))
        lo, hi = self._reader.bounds
        spans = [part.bounds(lo, hi) for part in value.parts]
        least, most = (np.maximum.reduce(np.broadcast_arrays(*e)) for e in zip(*spans, strict=True))
        if value.sign < 0:
            least, most = -most, -least
        claims = []
        for excess, beyond in (
            (value + constant(-clipped(domain.hi)), most > clipped(domain.hi)),
            (value * -1 + constant(clipped(domain.lo)), least < clipped(domain.lo)),
        ):
            if np.any(beyond):
                claims.append(some([truth(~beyond), at_most_zero(excess)]))
        if domain.has_holes:
            fixed = least == most
            claims.append(Claim(fixed & ~member(least, domain), murky=~fixed))
        return every(claims)


def _same(a: Claim, b: Claim) -> Claim:
    return some([every([a, b]), every([~a, ~b])])
