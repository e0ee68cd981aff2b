"""What the Booleans of a model say about its other variables, a few definitions deep."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

from vcbls.model.domain import INF, UNBOUNDED, Domain
from vcbls.model.model import Constraint, Var
from vcbls.model.terms import is_negation

Form: TypeAlias = tuple[tuple[Var, int], ...]
"""(variable, coefficient) pairs by index. The first coefficient is positive."""
Literal: TypeAlias = tuple[Var, bool]

_DEPTH = 4
_WIDTH = 16  # a gate with more parts is taken as an unknown
_STEPS = 200  # after so many branches, `satisfiable` gives up and says yes
_COMPARISONS = ("int_lin_eq_reif", "int_lin_ne_reif", "int_lin_le_reif")
REIFIED = (*_COMPARISONS, "set_in_reif", "array_bool_and", "bool_clause_reif")


class Atom(NamedTuple):
    form: Form
    allowed: Domain


class Junction(NamedTuple):
    conjunction: bool
    parts: tuple[Atom | Junction, ...]


Statement: TypeAlias = Atom | Junction


def literals(clause: Constraint) -> list[Literal]:
    return [(var, True) for var in clause.args[0]] + [(var, False) for var in clause.args[1]]


def atoms(statement: Statement) -> Iterator[Atom]:
    if isinstance(statement, Atom):
        yield statement
    else:
        for part in statement.parts:
            yield from atoms(part)


def linear_atom(coefs: Iterable[int], variables: Iterable[Var], allowed: Domain) -> Atom:
    form = sorted(zip(variables, coefs, strict=True), key=lambda pair: pair[0].index)
    if form[0][1] > 0:
        return Atom(tuple(form), allowed)
    return Atom(tuple((var, -coef) for var, coef in form), allowed.mapped(-1, 0))


class Statements:
    """Reads each Boolean through the first constraint that reifies something into it."""

    def __init__(self, constraints: Iterable[Constraint]) -> None:
        self.meaning: dict[Var, Constraint] = {}
        self.opposite: dict[Var, Var] = {}
        self.tests: dict[Var, dict[Var, Constraint]] = defaultdict(
            dict
        )  # by the one variable tested
        for constraint in constraints:
            name, args = constraint.name, constraint.args
            if name in REIFIED:
                if args[-1] not in self.meaning or constraint.defines is args[-1]:
                    self.meaning[args[-1]] = constraint
                if name in _COMPARISONS and len(args[1]) == 1:
                    self.tests[args[-1]][args[1][0]] = constraint
            elif name == "int_lin_eq" and is_negation(*args):
                plain, negated = sorted(
                    args[1], key=lambda var: (var is constraint.defines, var.index)
                )
                self.opposite[negated] = plain
        self._known: dict[tuple[Var, bool, int], Statement] = {}

    def of(self, var: Var, holds: bool, depth: int = _DEPTH) -> Statement:
        """What it means for the Boolean to be true, or false."""
        key = (var, holds, depth)
        if key not in self._known:
            statement = None
            if depth and var in self.meaning:
                statement = self.reified(self.meaning[var], holds, depth)
            elif depth and var in self.opposite:
                statement = self.of(self.opposite[var], not holds, depth - 1)
            self._known[key] = statement or Atom(((var, 1),), Domain.range(int(holds), int(holds)))
        return self._known[key]

    def reified(self, constraint: Constraint, holds: bool, depth: int = _DEPTH) -> Statement | None:
        """What the constraint reifies, or the negation of that. None if it is too long."""
        name, args = constraint.name, constraint.args
        if name == "set_in_reif":
            return Atom(((args[0], 1),), args[1] if holds else UNBOUNDED - args[1])
        if name in _COMPARISONS:
            c = args[2]
            if name == "int_lin_le_reif":
                allowed = Domain(((-INF, c),) if holds else ((c + 1, INF),))
            elif holds == (name == "int_lin_eq_reif"):
                allowed = Domain(((c, c),))
            else:
                allowed = Domain(((-INF, c - 1), (c + 1, INF)))
            return linear_atom(args[0], args[1], allowed) if len(args[0]) <= _WIDTH else None
        is_and = name == "array_bool_and"
        parts = [(var, True) for var in args[0]] if is_and else literals(constraint)
        if len(parts) > _WIDTH:
            return None
        return Junction(
            is_and == holds, tuple(self.of(x, sign == holds, depth - 1) for x, sign in parts)
        )


def satisfiable(statements: Iterable[Statement]) -> bool:
    """False only if they cannot all hold. Different forms are taken to be unrelated."""
    branches: list[tuple[list[Statement], dict[Form, Domain]]] = [(list(statements), {})]
    for _ in range(_STEPS):
        if not branches:
            return False
        goals, domains = branches.pop()
        choices = []
        for goal in goals:  # grows while it is read
            if isinstance(goal, Atom):
                form = goal.form
                plain = len(form) == 1 and form[0][1] == 1
                domains[form] = (
                    domains.get(form, form[0][0].domain if plain else UNBOUNDED) & goal.allowed
                )
                if not domains[form]:
                    break
            elif goal.conjunction:
                goals += goal.parts
            else:
                choices.append(goal)
        else:
            if not choices:
                return True
            choices.sort(key=lambda choice: len(choice.parts))
            branches += [([part, *choices[1:]], dict(domains)) for part in choices[0].parts]
    return True
