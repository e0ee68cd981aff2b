"""Tables that a model spells out as several constraints on the same two variables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from itertools import product
from operator import and_, or_

from vcbls.classify.formulas import (
    REIFIED,
    Atom,
    Junction,
    Statement,
    Statements,
    atoms,
    linear_atom,
    literals,
)
from vcbls.constraints.predicate import Named
from vcbls.constraints.roles import Derived
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Var

_PAIR_SPACE = 4096  # the most pairs of values that are listed to see if a relation is a function


def _pair(statement: Statement) -> tuple[Var, ...] | None:
    found: set[Var] = set()
    for atom in atoms(statement):
        found.update([var for var, _ in atom.form])
        if len(found) > 2:
            return None
    if len(found) < 2:
        return None
    x, y = sorted(found, key=lambda var: var.index)
    return (x, y) if 4 < x.domain.size * y.domain.size <= _PAIR_SPACE else None


def _about_two(statements: Statements, clause: Constraint) -> Statement:
    """The clause, with a Boolean that stands for several tests read as the one that fits."""
    parts = literals(clause)
    options = [statements.tests.get(var, {}) for var, _ in parts]
    for x in options[0] if any(len(tests) > 1 for tests in options) else ():
        rest = [tests for tests in options if x not in tests]
        for y in rest[0] if rest else ():
            if all(y in tests for tests in rest):
                chosen = zip(options, parts, strict=True)
                read = (statements.reified(t.get(x) or t[y], sign) for t, (_, sign) in chosen)
                return Junction(False, tuple(filter(None, read)))
    return Junction(False, tuple(statements.of(*part) for part in parts))


def _relations(
    named: Named, statements: Statements
) -> Iterator[tuple[Statement, Constraint, bool]]:
    """Statements that must hold, their sources, and whether each says all that its source does."""
    for clause in named["bool_clause"] if statements.meaning else ():
        yield _about_two(statements, clause), clause, True
    for constraint in (c for name in REIFIED for c in named[name]):
        flag = constraint.args[-1]
        first = statements.meaning[flag]
        if first is constraint:
            continue
        for twin in {
            first: None,
            **dict.fromkeys(list(statements.tests.get(flag, {}).values())[:4]),
        }:
            sides = [
                [statements.reified(c, way) for c in (twin, constraint)] for way in (True, False)
            ]
            if twin is not constraint and all(sides[0]):
                both = tuple(Junction(True, tuple(filter(None, side))) for side in sides)
                yield Junction(False, both), constraint, twin is first
    distances = {c.args[0]: c.args[1] for c in named["int_abs"] if isinstance(c.args[1], int)}
    for constraint in named["int_lin_eq"] if distances else ():
        coefs, xs, c = constraint.args
        for k, var in enumerate(xs if len(xs) == 3 else ()):
            if var in distances:
                allowed = Domain.of(c + sign * coefs[k] * distances[var] for sign in (1, -1))
                others = coefs[:k] + coefs[k + 1 :], xs[:k] + xs[k + 1 :]
                yield linear_atom(*others, allowed), constraint, False


def _pairs_allowed(statement: Statement, x: Var, y: Var) -> int:
    """A bit for each pair of values, in the order of `product`."""
    if not isinstance(statement, Atom):
        parts = (_pairs_allowed(part, x, y) for part in statement.parts)
        return reduce(and_ if statement.conjunction else or_, parts)
    a, b = (dict(statement.form).get(var, 0) for var in (x, y))
    width = y.domain.size
    rows = {
        base: sum(1 << k for k, v in enumerate(y.domain) if base + b * v in statement.allowed)
        if b
        else ((1 << width) - 1) * (base in statement.allowed)
        for base in {a * u for u in x.domain}
    }
    return sum(rows[a * u] << (width * k) for k, u in enumerate(x.domain))


def functional_pairs(named: Named, statements: Statements) -> Iterator[Derived]:
    """Two variables whose constraints, taken together, allow few enough pairs to be a function."""
    shared = defaultdict(list)
    for relation in _relations(named, statements):
        if (pair := _pair(relation[0])) is not None:
            shared[pair].append(relation)
    for (x, y), relations in shared.items():
        if len(relations) == 1 and relations[0][1].name == "bool_clause":
            continue
        bits = reduce(and_, (_pairs_allowed(statement, x, y) for statement, _, _ in relations))
        if 0 < bits.bit_count() <= max(x.domain.size, y.domain.size):
            rows = [row for k, row in enumerate(product(x.domain, y.domain)) if bits >> k & 1]
            covers = [source for _, source, whole in relations if whole]
            flat = tuple(value for row in rows for value in row)
            yield Derived.of("vcbls_table", ((x, y), flat), relations[0][1], covers)
