"""The ways in which a constraint may be kept true, other than by rows."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from vcbls.model.model import Constraint, Term, Var

Role: TypeAlias = Literal["one-way", "implicit", "soft", "implied"]
"""An implied constraint follows from others, and needs nothing of its own."""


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


class Derived(NamedTuple):
    """A constraint that follows from the model, and from which those in `covers` follow."""

    constraint: Constraint
    covers: tuple[Constraint, ...]

    @staticmethod
    def of(
        name: str, args: tuple[Any, ...], source: Constraint, covers: list[Constraint]
    ) -> Derived:
        return Derived(Constraint(name, args, None, source.line, source.label), tuple(covers))


class Kept(NamedTuple):
    """What classification has made true in every state."""

    implicit: list[Implicit]
    channels: list[Definition]  # each computes one permutation from another
    permutation_of: dict[Var, int]  # variables with the same number never have the same value
