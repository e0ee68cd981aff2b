"""Adds defined variables to a model: each distinct one once, with bounds, and constants folded."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from vcbls.model.domain import BOOLEAN, INF, Domain
from vcbls.model.model import INTRODUCED, Constraint, Model, Term, Var
from vcbls.model.terms import Terms, domain_of

_RESULT = object()  # stands for the new variable among a constraint's arguments
_WIDEST = 1 << 62


class Arithmetic:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._made: dict[tuple[str, tuple[Any, ...]], Var] = {}
        self.line = 0  # of the item that is being expanded

    def linear(self, terms: Iterable[tuple[int, Term]], constant: int = 0) -> Term:
        factors: dict[Var, int] = {}
        for factor, term in terms:
            if isinstance(term, Var):
                factors[term] = factors.get(term, 0) + factor
            else:
                constant += factor * term
        factors = {var: factor for var, factor in factors.items() if factor}
        if not factors:
            return constant
        if not constant and [*factors.values()] == [1]:
            return next(iter(factors))
        ends = [sorted((a * x.domain.lo, a * x.domain.hi)) for x, a in factors.items()]
        lo = -INF if any(a <= -INF for a, _ in ends) else constant + sum(a for a, _ in ends)
        hi = INF if any(b >= INF for _, b in ends) else constant + sum(b for _, b in ends)
        args = (*factors.values(), -1), (*factors, _RESULT), -constant
        return self._define("int_lin_eq", args, lo, hi)

    def total(self, terms: Iterable[Term], constant: int = 0) -> Term:
        return self.linear(((1, term) for term in terms), constant)

    def minus(self, a: Term, b: Term, constant: int = 0) -> Term:
        return self.linear([(1, a), (-1, b)], constant)

    def excess(self, a: Term, b: Term, constant: int = 0) -> Term:
        return self.most([self.minus(a, b, constant), 0])

    def distance(self, a: Term, b: Term) -> Term:
        difference = self.minus(a, b)
        if not isinstance(difference, Var):
            return abs(difference)
        largest = max(-difference.domain.lo, difference.domain.hi)
        return self._define("int_abs", (difference, _RESULT), 0, largest)

    def most(self, terms: Iterable[Term]) -> Term:
        return self._extreme("array_int_maximum", max, terms)

    def least(self, terms: Iterable[Term]) -> Term:
        """It is 0 of no terms."""
        return self._extreme("array_int_minimum", min, terms)

    def times(self, a: Term, b: Term) -> Term:
        if not isinstance(a, Var):
            return self.linear([(a, b)])
        if not isinstance(b, Var):
            return self.linear([(b, a)])
        corners = [x * y for x in (a.domain.lo, a.domain.hi) for y in (b.domain.lo, b.domain.hi)]
        if a is b:
            corners = [max(corner, 0) for corner in corners]
        return self._define("int_times", (a, b, _RESULT), min(corners), max(corners))

    def quotient(self, a: Term, b: Term) -> Term:
        """Rounded towards 0. A divisor of 0 is a violation."""
        if isinstance(a, int) and isinstance(b, int) and b:
            return abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)
        lo, hi, least = domain_of(a).lo, domain_of(a).hi, domain_of(b).lo
        if least < 0:
            return self._define("int_div", (a, b, _RESULT), min(lo, -hi), max(hi, -lo))
        least = max(least, 1)
        return self._define("int_div", (a, b, _RESULT), min(lo, 0) // least, max(hi, 0) // least)

    def remainder(self, a: Term, b: int) -> Term:
        """Neither is negative."""
        if not isinstance(a, Var):
            return a % b
        return self._define("int_mod", (a, b, _RESULT), 0, b - 1)

    def element(self, index: Term, array: Terms, lo: int, hi: int) -> Var:
        """The entries lie in `lo..hi`. It is always a new variable: hashing an array is slow."""
        var = self._variable(_span(lo, hi))
        self.post("array_var_int_element", (index, array, var), var)
        return var

    def within(self, x: Term, values: Domain) -> Term:
        """This and the next two give 0 or 1."""
        if not domain_of(x) & values or not domain_of(x) - values:
            return int(bool(domain_of(x) & values))
        if values.size == 1:
            return self._test("int_eq_reif", x, values.lo)
        return self._test("set_in_reif", x, values)

    def equals(self, x: Term, value: int) -> Term:
        return self.within(x, Domain.range(value, value))

    def at_most(self, a: Term, b: Term) -> Term:
        if a is b or domain_of(a).hi <= domain_of(b).lo:
            return 1
        return 0 if domain_of(a).lo > domain_of(b).hi else self._test("int_le_reif", a, b)

    def distinct(self, xs: Terms) -> Term:
        """How many different values there are."""
        return self._define("vcbls_nvalue", (_RESULT, xs), 1, len(xs)) if xs else 0

    def ordered(self, xs: Terms) -> Sequence[Term]:
        lows, highs = sorted(domain_of(x).lo for x in xs), sorted(domain_of(x).hi for x in xs)
        ys = tuple(self._variable(_span(lo, hi)) for lo, hi in zip(lows, highs, strict=True))
        self.post("vcbls_sort", (xs, ys), None)
        return ys

    def post(self, name: str, args: tuple[Any, ...], defines: Var | None) -> None:
        self._model.constraints.append(Constraint(name, args, defines, self.line))

    def _extreme(self, name: str, pick: Any, terms: Iterable[Term]) -> Term:
        terms = tuple(dict.fromkeys(terms))
        if len(terms) == 1:
            return terms[0]
        if not any(isinstance(term, Var) for term in terms):
            return pick(terms, default=0)
        domains = [domain_of(term) for term in terms]
        lo, hi = pick(d.lo for d in domains), pick(d.hi for d in domains)
        return self._define(name, (_RESULT, terms), lo, hi)

    def _test(self, name: str, *args: Any) -> Var:
        var = self._define(name, (*args, _RESULT), 0, 1)
        var.kind, var.domain = "bool", BOOLEAN
        return var

    def _define(self, name: str, args: tuple[Any, ...], lo: int, hi: int) -> Var:
        if (name, args) not in self._made:
            var = self._made[name, args] = self._variable(_span(lo, hi))

            def filled(arg: Any) -> Any:
                if type(arg) is tuple:
                    return tuple(map(filled, arg))
                return var if arg is _RESULT else arg

            self.post(name, filled(args), var)
        return self._made[name, args]

    def _variable(self, domain: Domain) -> Var:
        variables = self._model.variables
        index = len(variables)
        variables.append(Var(index, f"{INTRODUCED}defined_{index}", "int", domain, True))
        return variables[-1]


def _span(lo: int, hi: int) -> Domain:
    """A bound that is too large to compute with is left out."""
    return Domain.range(lo if abs(lo) < _WIDEST else -INF, hi if abs(hi) < _WIDEST else INF)
