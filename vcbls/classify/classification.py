"""What classification is asked for, and what it hands on."""

from __future__ import annotations

from dataclasses import dataclass

from vcbls.constraints.roles import Definition, Implicit, Role
from vcbls.model.model import Constraint, Var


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
