"""Variables that clauses determine case by case."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import combinations

from vcbls.classify.formulas import (
    Atom,
    Junction,
    Literal,
    Statement,
    Statements,
    atoms,
    literals,
    satisfiable,
)
from vcbls.constraints.roles import Case, Definition
from vcbls.model.model import Constraint, Var
from vcbls.model.terms import is_binary, variables_in

_MOST_CASES = 64
_MOST_BOOLEAN_CASES = 6  # a Boolean in more clauses is a decision, as in a satisfiability problem
_LONGEST_CLAUSE = 16


def _equations(statement: Statement) -> Iterator[tuple[Var, Atom]]:
    """The equalities that follow from it, once for each variable that they can be solved for."""
    if isinstance(statement, Junction):
        if statement.conjunction:
            for part in statement.parts:
                yield from _equations(part)
        return
    allowed = statement.allowed
    if len(statement.form) == 1 and statement.form[0][1] == 1 and allowed.lo != allowed.hi:
        var = statement.form[0][0]
        if var.domain.size == 2:  # excluding one of two values names the other
            allowed &= var.domain
    if allowed.lo == allowed.hi:
        yield from ((x, Atom(statement.form, allowed)) for x, c in statement.form if abs(c) == 1)


def _case(var: Var, atom: Atom, guard: tuple[Literal, ...]) -> Case:
    own = dict(atom.form)[var]
    terms = tuple((x, -own * coef) for x, coef in atom.form if x is not var)
    return Case(guard, terms, own * atom.allowed.lo)


def _inputs(cases: list[Case]) -> tuple[Var, ...]:
    return variables_in(x for case in cases for x, _ in (*case.guard, *case.terms))


class CaseFinder:
    def __init__(self, constraints: list[Constraint], statements: Statements) -> None:
        self.statements = statements
        self.exhaustive: set[frozenset[Literal]] = set()  # one of each of these holds
        # For each clause, and each of its literals: the variables that the literal fixes.
        self.fixes: dict[Constraint, dict[Literal, dict[Var, Atom]]] = {}
        known: dict[Literal, dict[Var, Atom]] = {}
        for constraint in constraints:
            args = constraint.args
            if constraint.name == "bool_clause" and len(args[0]) + len(args[1]) <= _LONGEST_CLAUSE:
                parts = literals(constraint)
                for part in parts:
                    if part not in known:
                        known[part] = dict(_equations(statements.of(*part)))
                self.fixes[constraint] = {part: known[part] for part in parts}
                self.exhaustive.add(frozenset(parts))
            elif constraint.name == "int_lin_eq" and args[2] and all(map(is_binary, args[1])):
                self.exhaustive.add(frozenset((var, True) for var in args[1]))

    def by_conditions(self, free: Callable[[Var], bool]) -> Iterator[Definition]:
        """Clauses `condition -> y = e`, whose conditions leave no case out, define y."""
        found: dict[Var, list[tuple[Constraint, Literal]]] = defaultdict(list)
        for clause, fixes in self.fixes.items():
            for literal, fixed in fixes.items():
                for var in fixed:
                    found[var].append((clause, literal))
        for var in sorted(found, key=lambda var: -var.domain.size):
            most = _MOST_BOOLEAN_CASES if is_binary(var) else _MOST_CASES
            if (
                2 <= len(found[var]) <= most
                and free(var)
                and (made := self._define(var, found[var]))
            ):
                yield made

    def _define(self, var: Var, sources: list[tuple[Constraint, Literal]]) -> Definition | None:
        cases, escapes, clauses = [], [], []
        for clause, literal in sources:
            others = [other for other in self.fixes[clause] if other != literal]
            escape = Junction(False, tuple(self.statements.of(*other) for other in others))
            if all(x is not var for atom in atoms(escape) for x, _ in atom.form):
                guard = tuple((x, not sign) for x, sign in others)
                cases.append(_case(var, self.fixes[clause][literal][var], guard))
                escapes.append(escape)
                clauses += [clause] * isinstance(self.statements.of(*literal), Atom)
        if len(cases) < 2:
            return None
        single = frozenset(case.guard[0] for case in cases if len(case.guard) == 1)
        if single not in self.exhaustive and satisfiable(escapes):
            return None
        guards = [[self.statements.of(*literal) for literal in case.guard] for case in cases]
        exclusive = not any(satisfiable(a + b) for a, b in combinations(guards, 2))
        if is_binary(var) and not exclusive:
            return None  # it only switches constraints on, which tightening handles better
        return Definition(
            sources[0][0],
            (var,),
            _inputs(cases),
            "cases" if exclusive else "overlapping cases",
            covers=tuple(clauses) if exclusive else (),
            cases={var: cases},
        )

    def by_choice(self, free: Callable[[Var], bool]) -> Iterator[Definition]:
        """A clause `y = e1 or y = e2 ...` leaves only the choice of a literal to the search."""
        for clause, fixes in self.fixes.items():
            first, *rest = fixes.values()
            cases: dict[Var, list[Case]] = {}
            inputs: set[Var] = set()
            for var in first:
                if (
                    all(var in fixed for fixed in rest)
                    and var.domain.size > 2 * len(fixes)
                    and free(var)
                ):
                    own = [_case(var, fixed[var], (literal,)) for literal, fixed in fixes.items()]
                    sources = {x for case in own for x, _ in case.terms}
                    if var not in inputs and sources.isdisjoint(cases):
                        cases[var] = own
                        inputs |= sources
            if cases:
                ordered = tuple(sorted(inputs, key=lambda var: var.index))
                plain = all(isinstance(self.statements.of(*literal), Atom) for literal in fixes)
                yield Definition(
                    clause, tuple(cases), ordered, "choice", (clause,) * plain, cases=cases
                )
