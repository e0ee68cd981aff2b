"""Global constraints that a model spells out in parts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from itertools import permutations, product
from operator import and_, or_
from typing import Any, NamedTuple

from vcbls.classify.classification import domain_of, is_binary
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
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Term, Var

_PAIR_SPACE = 4096  # the most pairs of values that are listed to see if a relation is a function


class Derived(NamedTuple):
    """A constraint that follows from the model, and from which those in `covers` follow."""

    constraint: Constraint
    covers: tuple[Constraint, ...]


def _derived(
    name: str, args: tuple[Any, ...], source: Constraint, covers: list[Constraint]
) -> Derived:
    return Derived(Constraint(name, args, None, source.line, source.label), tuple(covers))


def exactly_ones(named: dict[str, list[Constraint]]) -> Iterator[Derived]:
    """At most one and at least one of the same Booleans."""
    limits = {
        frozenset(c.args[1]): c
        for c in named["int_lin_le"]
        if c.args[2] == 1 and set(c.args[0]) == {1} and all(map(is_binary, c.args[1]))
    }
    for clause in named["bool_clause"] if limits else ():
        if not clause.args[1] and (limit := limits.pop(frozenset(clause.args[0]), None)):
            yield _derived("int_lin_eq", limit.args, limit, [limit, clause])


def cardinalities(named: dict[str, list[Constraint]]) -> Iterator[Derived]:
    """Fixed counts of several constants in one array."""
    counts = defaultdict(list)
    for constraint in named["vcbls_count"]:
        xs, value, n = constraint.args
        if isinstance(value, int) and isinstance(n, int):
            counts[xs].append(constraint)
    for xs, found in counts.items():
        if len(found) > 1:
            cover, fixed = (tuple(c.args[k] for c in found) for k in (1, 2))
            yield _derived(
                "vcbls_global_cardinality_low_up", (xs, cover, fixed, fixed), found[0], found
            )


def inverses(named: dict[str, list[Constraint]]) -> Iterator[Derived]:
    """Two circuits tied by `successor[predecessor[i]] = i` for every i."""
    circuits = named["vcbls_circuit"] + named["vcbls_subcircuit"]
    if not 2 <= len(circuits) <= 64:
        return
    shifts: dict[Var, list[tuple[Var, int]]] = defaultdict(list)  # key = variable + shift
    for coefs, xs, c in (constraint.args for constraint in named["int_lin_eq"]):
        if coefs in ((1, -1), (-1, 1)):
            shifts[xs[0]].append((xs[1], c * coefs[0]))
            shifts[xs[1]].append((xs[0], c * coefs[1]))
    reads: dict[tuple[Var, int], list[tuple[Constraint, int]]] = defaultdict(list)
    for constraint in named["array_var_int_element"]:
        index, _, result = constraint.args
        if isinstance(result, int):
            for var, shift in [(index, 0), *shifts[index]]:
                reads[var, result].append((constraint, shift))

    def tie(f: tuple[Term, ...], g: tuple[Term, ...], first: int) -> list[Constraint] | None:
        """The elements that say f[g[j]] = j."""
        found = []
        for j, term in enumerate(g, first):
            domain = domain_of(term)
            if domain.lo < first or domain.hi >= first + len(f):
                return None
            if isinstance(term, int):
                if f[term - first] != j:
                    return None
                continue
            for element, shift in reads[term, j]:
                array = element.args[1]
                if all(
                    0 < v + shift <= len(array) and array[v + shift - 1] == f[v - first]
                    for v in domain
                ):
                    found.append(element)
                    break
            else:
                return None
        return found

    done = set()
    for a, b in permutations(circuits, 2):
        (f, first), (g, other_first) = a.args, b.args
        if (
            (b, a) not in done
            and len(f) == len(g)
            and first == other_first
            and (ties := tie(f, g, first))
        ):
            done.add((a, b))
            yield _derived(
                "vcbls_inverse", (f, g, first, first), a, ties + (tie(g, f, first) or [])
            )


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
    named: dict[str, list[Constraint]], statements: Statements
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


def functional_pairs(
    named: dict[str, list[Constraint]], statements: Statements
) -> Iterator[Derived]:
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
            yield _derived("vcbls_table", ((x, y), flat), relations[0][1], covers)


def implied_cumulatives(named: dict[str, list[Constraint]]) -> Iterator[Constraint]:
    """Those that only project a diffn onto one axis, where every box lies within the capacity."""
    boxes = named["vcbls_diffn"] + named["vcbls_diffn_nonstrict"]
    if not boxes or not named["vcbls_cumulative"]:
        return
    sums = {c.defines: c.args for c in named["int_lin_eq"] if c.defines in c.args[1]}

    def expanded(terms: list[tuple[int, Term]]) -> tuple[frozenset[tuple[Var, int]], int]:
        coefs: dict[Var, int] = defaultdict(int)
        const = 0
        for coef, term in terms:
            if isinstance(term, int):
                const += coef * term
                continue
            coefs[term] += coef
            factors, xs, c = sums.get(term, ((), (), 0))
            if xs and abs(own := factors[xs.index(term)]) == 1:
                const += coef * own * c
                for factor, x in zip(factors, xs, strict=True):
                    coefs[x] -= coef * own * factor
        return frozenset(pair for pair in coefs.items() if pair[1]), const

    limits = {}
    for coefs, xs, c in (constraint.args for constraint in named["int_lin_le"]):
        form, const = expanded(list(zip(coefs, xs, strict=True)))
        limits[form] = c - const

    def fits(y: Term, height: Term, capacity: Term) -> bool:
        if domain_of(y).lo < 0 or domain_of(height).lo < 0:
            return False
        form, const = expanded([(1, y), (1, height), (-1, capacity)])
        largest = sum(max(coef * var.domain.lo, coef * var.domain.hi) for var, coef in form)
        by_domains = domain_of(y).hi + domain_of(height).hi <= domain_of(capacity).lo
        return by_domains or min(largest, limits.get(form, largest)) + const <= 0

    for cumulative in named["vcbls_cumulative"]:
        *tasks, capacity = cumulative.args
        wanted = list(zip(*tasks, strict=True))
        for x, y, dx, dy in (
            sides for c in boxes for sides in (c.args, [c.args[k] for k in (1, 0, 3, 2)])
        ):
            across = dict(zip(zip(x, dx, dy, strict=True), y, strict=True))
            if len(set(wanted)) == len(wanted) and all(
                task in across and fits(across[task], task[2], capacity) for task in wanted
            ):
                yield cumulative
                break
