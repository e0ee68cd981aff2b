"""The values that a definition can give while its inputs are within their domains."""

from __future__ import annotations

from math import prod

from vcbls.classify.classification import Definition, domain_of
from vcbls.classify.offers import oriented, reachable
from vcbls.model.domain import UNBOUNDED, Domain
from vcbls.model.model import Term, Var

_LISTED = 4096  # the most combinations of a sum's terms that are listed to find its holes


def image(definition: Definition, var: Var) -> Domain:
    """A superset of those values. What it leaves out needs no row of its own."""
    name, args = definition.constraint.name, definition.constraint.args
    if definition.cases:
        cases = definition.cases[var]
        constant = not any(case.terms for case in cases)
        return Domain.of(case.const for case in cases) if constant else UNBOUNDED
    if definition.kind != "function" or name == "vcbls_table":
        return var.domain
    match name:
        case "int_lin_eq":
            return _solved_sum(var, *args)
        case "array_int_element" if var is args[0]:
            return var.domain
        case "array_int_element":
            values = set(reachable(args[0], args[1]))
            if var.domain.has_holes and all(value in var.domain for value in values):  # type: ignore[operator]
                return var.domain
            return _union(tuple(values), var)
        case "array_var_int_element":
            return _union(reachable(args[0], args[1]), var)
        case "array_int_maximum" | "array_int_minimum":
            pick = max if name == "array_int_maximum" else min
            domains = [domain_of(term) for term in args[1]]
            hull = Domain.range(pick(d.lo for d in domains), pick(d.hi for d in domains))
            return hull & _union(args[1], var)
        case "int_times":
            x, y = domain_of(args[0]), domain_of(args[1])
            if x.bounded and y.bounded:
                corners = [a * b for a in (x.lo, x.hi) for b in (y.lo, y.hi)]
                return Domain.range(min(corners), max(corners))
        case "int_abs":
            x = domain_of(args[0])
            return (x | _scaled(x, -1, 0)) & Domain.range(0, UNBOUNDED.hi)
        case "vcbls_inverse":
            f, g, f_first, g_first = oriented(definition)
            value = g.index(var) + g_first
            return Domain.of(i for i, term in enumerate(f, f_first) if value in domain_of(term))
    return UNBOUNDED


def _union(terms: tuple[Term, ...], var: Var) -> Domain:
    """Finds the holes only if they matter to `var`."""
    domains = {term.domain for term in terms if isinstance(term, Var)}
    constants = [term for term in terms if not isinstance(term, Var)]
    intervals = [interval for domain in domains for interval in domain.intervals]
    if var.domain.has_holes:
        return Domain.merge(intervals + [(value, value) for value in constants])
    ends = constants + [end for interval in intervals for end in interval]
    return Domain.range(min(ends), max(ends))


def _scaled(domain: Domain, sign: int, shift: int) -> Domain:
    if sign > 0:
        return Domain(tuple((lo + shift, hi + shift) for lo, hi in domain.intervals))
    return Domain(tuple((shift - hi, shift - lo) for lo, hi in reversed(domain.intervals)))


def _solved_sum(var: Var, coefs: tuple[int, ...], variables: tuple[Var, ...], total: int) -> Domain:
    own = coefs[variables.index(var)]
    others = [(-own * c, x.domain) for c, x in zip(coefs, variables, strict=True) if x is not var]
    if abs(own) != 1 or not all(domain.bounded for _, domain in others):
        return UNBOUNDED
    if var.domain.has_holes:
        if len(others) == 1 and abs(others[0][0]) == 1:
            return _scaled(others[0][1], others[0][0], own * total)
        if len(others) <= 12 and prod(domain.size for _, domain in others) <= _LISTED:
            sums = {own * total}
            for coef, domain in others:
                sums = {partial + coef * value for value in domain for partial in sums}
            return Domain.of(sums)
    lo = hi = own * total
    for coef, domain in others:
        lo += coef * (domain.lo if coef > 0 else domain.hi)
        hi += coef * (domain.hi if coef > 0 else domain.lo)
    return Domain.range(lo, hi)
