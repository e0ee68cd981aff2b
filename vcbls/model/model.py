"""A FlatZinc model in memory, with every name resolved."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from vcbls.model.domain import Domain

Kind: TypeAlias = Literal["int", "bool", "set"]
Sense: TypeAlias = Literal["satisfy", "minimize", "maximize"]


@dataclass(slots=True, eq=False)
class Var:
    """A variable. It compares and hashes by identity."""

    index: int  # its place in `Model.variables`
    name: str
    kind: Kind
    domain: Domain  # 0..1 for a Boolean; for a set, the elements that it may hold
    introduced: bool = False


Term: TypeAlias = Var | int
"""An integer or Boolean argument. False and true are the plain integers 0 and 1."""

Value: TypeAlias = int | Domain
"""What a variable is given. An assignment is a list of these, in the order of the variables."""


@dataclass(slots=True, eq=False)
class Constraint:
    name: str
    args: tuple[Any, ...]  # each a Var, int or Domain (a set constant), or a tuple of those
    defines: Var | None = None  # from `defines_var`: a hint only
    line: int = 0  # in the FlatZinc file; 0 if unknown
    label: str = ""  # its name in the MiniZinc source, where the FlatZinc has it


@dataclass(slots=True)
class Output:
    """An `output_var` or `output_array` item."""

    name: str
    kind: Kind
    terms: tuple[Var | Value, ...]
    index_sets: tuple[tuple[int, int], ...] | None  # None for a scalar


@dataclass(slots=True)
class Model:
    variables: list[Var]
    constraints: list[Constraint]
    sense: Sense = "satisfy"
    objective: Term = 0
    outputs: list[Output] = field(default_factory=list)
    arrays: list[tuple[Var, ...]] = field(default_factory=list)  # the declared variable arrays
    decisions: list[Var] = field(default_factory=list)  # named by the search annotations
    warm_start: dict[Var, Value] = field(default_factory=dict)
