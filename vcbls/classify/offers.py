"""Which variables a constraint can compute, from which others, and what values they then take."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from vcbls.constraints.catalogue import PREDICATES
from vcbls.constraints.roles import Definition
from vcbls.model.domain import UNBOUNDED, Domain
from vcbls.model.model import Constraint, Var
from vcbls.model.terms import variables_in

EQUATIONS = ("int_lin_eq", "array_bool_xor")
"""These can be solved for any of their variables."""


class Offer(NamedTuple):
    constraint: Constraint
    outputs: tuple[Var, ...]
    inputs: tuple[Var, ...]


def offers(constraint: Constraint) -> Iterator[Offer]:
    """The ways in which a constraint is a function, apart from the equations."""
    functions = PREDICATES[constraint.name].functions
    for results, sources in functions(*constraint.args) if functions else ():
        inputs = variables_in(sources)
        if isinstance(results, Var):
            outputs: tuple[Var, ...] = () if results in inputs else (results,)
        else:
            used = set(inputs)
            outputs = tuple(var for var in variables_in((results,)) if var not in used)
        if outputs:
            yield Offer(constraint, outputs, inputs)


def unknowns(equation: Constraint) -> tuple[Var, ...]:
    return variables_in(equation.args[1 if equation.name == "int_lin_eq" else 0])


def solved(equation: Constraint, var: Var) -> Offer:
    return Offer(equation, (var,), tuple(other for other in unknowns(equation) if other is not var))


def image(definition: Definition, var: Var) -> Domain:
    """A superset of the values that a definition gives while its inputs are within their domains.

    What it leaves out needs no row of its own.
    """
    if definition.cases:
        cases = definition.cases[var]
        constant = not any(case.terms for case in cases)
        return Domain.of(case.const for case in cases) if constant else UNBOUNDED
    if definition.kind != "function":
        return var.domain
    known = PREDICATES[definition.constraint.name].image
    return UNBOUNDED if known is None else known(definition, var)
