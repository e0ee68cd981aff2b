"""The constraints that a start and a neighbourhood can keep true."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from random import Random

from vcbls.classify.automata import unroll
from vcbls.classify.classification import Definition, Implicit, domain_of, variables_in
from vcbls.classify.offers import live_rows
from vcbls.graph import witnesses
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Term, Var

HOLES_SPAN = 1 << 16
"""A variable that is moved directly has holes only if it spans at most this many integers."""
_LARGEST = 1 << 40  # lowering may narrow a domain that passes this, which would lose the witness
_EXCEPTED = 64  # the most excepted values of an implicit all_different_except

PERMUTATIONS = ("vcbls_circuit", "vcbls_subcircuit", "vcbls_inverse")
"""These come first, and may take their variables back from definitions."""
DECODERS = ("vcbls_regular", "vcbls_table")
_HARDNESS = {
    "vcbls_circuit": 4,
    "vcbls_subcircuit": 4,
    "vcbls_inverse": 3,
    "vcbls_regular": 3,
    "vcbls_all_different": 2,
    "vcbls_global_cardinality": 2,
    "vcbls_global_cardinality_low_up": 2,
    "vcbls_all_different_except": 1,
    "vcbls_table": 1,
    "int_lin_eq": 1,
}


def scope(constraint: Constraint) -> tuple[Term, ...]:
    return constraint.args[1 if constraint.name == "int_lin_eq" else 0]  # type: ignore[no-any-return]


def ranked(constraints: Iterable[Constraint]) -> list[Constraint]:
    """The candidates, with those first that cover most and are hardest to satisfy by search."""
    candidates = [constraint for constraint in constraints if constraint.name in _HARDNESS]
    return sorted(candidates, key=lambda c: -_HARDNESS[c.name] * len(variables_in(scope(c))))


def _movable(terms: tuple[Term, ...], free: Callable[[Var], bool]) -> bool:
    variables = [term for term in terms if isinstance(term, Var)]
    return (
        len(set(variables)) == len(variables) > 1
        and all(map(free, variables))
        and all(
            max(-d.lo, d.hi) <= _LARGEST and (not d.has_holes or d.hi - d.lo < HOLES_SPAN)
            for d in {var.domain for var in variables}
        )
    )


def as_decoder(constraint: Constraint, free: Callable[[Var], bool]) -> Definition | None:
    xs = constraint.args[0]
    if not _movable(xs, free):
        return None
    if constraint.name == "vcbls_table":
        possible = bool(live_rows(*constraint.args))
    else:
        possible = unroll([domain_of(x) for x in xs], *constraint.args[1:]) is not None
    return (
        Definition(constraint, variables_in(xs), (), "decoder", (constraint,)) if possible else None
    )


def as_implicit(
    constraint: Constraint, terms: tuple[Term, ...], free: Callable[[Var], bool]
) -> Implicit | None:
    """None if `terms`, its scope or a side of an inverse, are not free or have no valid start."""
    if not _movable(terms, free):
        return None
    args = constraint.args
    match constraint.name.removeprefix("vcbls_"):
        case "circuit":
            return _circuit(constraint, loops=False)
        case "subcircuit":
            return _circuit(constraint, loops=True)
        case "int_lin_eq":
            return _unit_sum(constraint)
        case "inverse":
            first = args[3] if terms is args[0] else args[2]
            inside = all(first <= d.lo <= d.hi < first + len(terms) for d in map(domain_of, terms))
            if inside and len(args[0]) == len(args[1]):
                return _cardinality(constraint, terms, [], 1)
        case "all_different":
            return _cardinality(constraint, terms, [], 1)
        case "all_different_except" if args[1].size <= _EXCEPTED:
            return _cardinality(constraint, terms, [(v, 0, len(terms)) for v in args[1]], 1)
        case "global_cardinality" if not variables_in(args[2]) and sum(args[2]) <= len(terms):
            bounds = zip(args[1], args[2], args[2], strict=True)
            return _cardinality(constraint, terms, bounds, len(terms))
        case "global_cardinality_low_up":
            return _cardinality(constraint, terms, zip(*args[1:], strict=True), len(terms))
    return None


def _circuit(constraint: Constraint, loops: bool) -> Implicit | None:
    terms, first = constraint.args
    domains = [domain_of(term) for term in terms]
    if not all(first <= domain.lo <= domain.hi < first + len(terms) for domain in domains):
        return None
    witness = witnesses.circuit(domains, first, loops, [None] * len(terms), Random(0))
    if witness is None:
        return None
    return Implicit(constraint, "subcircuit" if loops else "circuit", terms, tuple(witness), first)


def _unit_sum(constraint: Constraint) -> Implicit | None:
    signs, variables, total = constraint.args
    domains = [var.domain for var in variables]
    if any(abs(sign) != 1 for sign in signs) or any(domain.has_holes for domain in domains):
        return None
    witness = witnesses.unit_sum(domains, signs, total, [None] * len(signs), Random(0))
    if witness is None:
        return None
    return Implicit(constraint, "sum", variables, tuple(witness), signs=signs, total=total)


def _cardinality(
    constraint: Constraint,
    terms: tuple[Term, ...],
    bounds: Iterable[tuple[int, int, int]],
    most: int,
) -> Implicit | None:
    variables = variables_in(terms)
    domains = [var.domain for var in variables]
    limits: dict[int, tuple[int, int]] = {}
    for value, least, top in bounds:
        old = limits.get(value, (0, len(terms)))
        limits[value] = (max(least, old[0]), min(top, old[1]))
    for value, used in Counter(term for term in terms if not isinstance(term, Var)).items():
        least, top = limits.get(value, (0, most))
        limits[value] = (max(least - used, 0), top - used)
    union = Domain.merge(interval for domain in set(domains) for interval in domain.intervals)
    counts = tuple(
        (value, least, top)
        for value, (least, top) in sorted(limits.items())
        if value in union or not least <= 0 <= top
    )
    witness = witnesses.cardinality(domains, counts, most, [None] * len(domains), Random(0))
    if witness is None:
        return None
    return Implicit(constraint, "cardinality", variables, tuple(witness), counts=counts, most=most)
