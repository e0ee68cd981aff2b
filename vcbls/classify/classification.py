"""What classification is asked for, and what it hands on."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Term, Var

Role: TypeAlias = Literal["one-way", "implicit", "soft", "implied"]
"""An implied constraint follows from others, and needs nothing of its own."""


@dataclass(frozen=True)
class Policy:
    """The choices on which no one answer suits every model."""

    one_way: bool = True
    implicit: bool = True
    keep_decisions: bool = False  # only `defines_var` defines a variable of the search annotation
    define_sums: bool = True  # solve linear equalities that `defines_var` does not ask for
    implicit_first: bool = True  # implicit constraints come before definitions without a hint
    graded: bool = True  # violations pass up through logic, where they would be 0 or 1
    decoders: bool = False  # regular and table may be implicit
    tighten: bool = True  # a variable that only inequalities hold back sits at their bound
    lift: bool = True  # if more holds back a term of the objective, it is max(an input, the bounds)
    precedences: bool = False  # so is whatever those bounds read: moving a task pushes later ones
    cases: bool = True  # clauses that together determine a variable define it
    keep: frozenset[Var] = frozenset()  # these are inputs, whatever else holds


class Bound(NamedTuple):
    """An inequality or clause that holds a variable back, perhaps as one way out of a clause."""

    constraint: Constraint
    clause: Constraint | None = None  # if given, `constraint` is reified, and a literal of this


class Case(NamedTuple):
    """While every literal of the guard holds, a variable is `terms + const`."""

    guard: tuple[tuple[Var, bool], ...]
    terms: tuple[tuple[Var, int], ...]
    const: int


Kind: TypeAlias = Literal[
    "function",  # the constraint computes the outputs from the inputs
    "decoder",  # it computes them from new inputs of the graph, so that it always holds
    "bound",  # the one output goes in `direction` as far as `bounds` allow
    "lift",  # the same, but no further than a new input
    "cases",  # the guard of exactly one of `cases` holds
    "overlapping cases",  # at least one does
    "choice",  # a new input picks one of `cases`
]


@dataclass(slots=True, eq=False)
class Definition:
    constraint: Constraint
    outputs: tuple[Var, ...]
    inputs: tuple[Var, ...]
    kind: Kind = "function"
    covers: tuple[Constraint, ...] = ()  # the constraints that it takes care of
    bounds: tuple[Bound, ...] = ()
    direction: int = 0
    cases: dict[Var, list[Case]] = field(default_factory=dict)


@dataclass(frozen=True)
class Implicit:
    """A constraint that a neighbourhood keeps true. Only a circuit has constants in `terms`."""

    constraint: Constraint
    keeps: Literal["cardinality", "sum", "circuit", "subcircuit"]
    terms: tuple[Term, ...]
    witness: tuple[int, ...]  # values that satisfy it
    first: int = 0
    signs: tuple[int, ...] = ()
    total: int = 0
    counts: tuple[tuple[int, int, int], ...] = ()  # (value, least, most), sorted
    most: int = 1  # for the values that are not in `counts`


@dataclass(frozen=True, eq=False)
class Classification:
    policy: Policy
    definitions: list[Definition]  # each comes after those of its inputs
    implicit: list[Implicit]
    independent: list[Var]
    roles: dict[Constraint, Role]  # in the order of the model
    permutation_of: dict[Var, int]  # variables with the same number never have the same value
    signature: int  # equal for two classifications of one model that lower to the same graph

    @property
    def defined(self) -> list[Var]:
        return [var for definition in self.definitions for var in definition.outputs]


def domain_of(term: Term) -> Domain:
    return term.domain if isinstance(term, Var) else Domain(((term, term),))


def is_binary(term: Term) -> bool:
    if isinstance(term, Var):
        return term.domain.lo >= 0 and term.domain.hi <= 1
    return term in (0, 1)


def is_negation(coefs: tuple[int, ...], xs: tuple[Var, ...], c: int) -> bool:
    """Whether a linear equality says that two Booleans differ."""
    return len(coefs) == 2 and coefs[0] == coefs[1] == c and all(map(is_binary, xs))


def variables_in(args: Iterable[object]) -> tuple[Var, ...]:
    """The distinct variables among arguments and arrays of arguments."""
    found: dict[Var, None] = {}
    for arg in args:
        if isinstance(arg, Var):
            found[arg] = None
        elif isinstance(arg, tuple):
            for term in arg:
                if isinstance(term, Var):
                    found[term] = None
    return tuple(found)


def always_distinct(terms: tuple[Term, ...], permutation_of: dict[Var, int]) -> bool:
    """Whether the terms differ in every state that satisfies the implicit constraints."""
    variables = variables_in(terms)
    owners = {permutation_of.get(var) for var in variables}
    if len(set(terms)) < len(terms) or len(owners) > 1 or None in owners:
        return False
    constants = Domain.of(term for term in terms if not isinstance(term, Var))
    return not constants or not any(var.domain & constants for var in variables)
