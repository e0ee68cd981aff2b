"""Finds the formula behind each soft Boolean, and defines its violation by ordinary constraints."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from vcbls.constraints.defining import Arithmetic
from vcbls.constraints.soft.measures import MEASURES
from vcbls.model.model import Constraint, Model, Soft, Term, Var
from vcbls.model.terms import variables_in

Literal: TypeAlias = tuple[Term, bool]
"""A Boolean, and the value that it should have."""

_CONNECTIVES = {"array_bool_and", "array_bool_or", "bool_and", "bool_or", "bool_clause_reif"}
_CONNECTIVES |= {"bool_le_reif", "bool_lt_reif", "bool_eq_reif", "bool_xor", "bool_not", "bool_eq"}
_COMPARISONS = {f"int_{relation}_reif" for relation in ("le", "lt", "eq", "ne")}
_COMPARISONS |= {f"int_lin_{relation}_reif" for relation in ("le", "eq", "ne")}
_SYMMETRIC = ("bool_not", "bool_eq")


class Request(NamedTuple):
    """One `vcbls_graded` item."""

    formula: Term
    violation: Term
    line: int


def expand(model: Model, requests: Sequence[Request]) -> None:
    """Adds the definitions, and sets `model.soft`, by which the checker judges them."""
    soft = model.soft = Soft(_definitions(model, [r.formula for r in requests]), [])
    arithmetic = Arithmetic(model)
    # By literal, the line of an item that needs its violation. Readers come before what they read.
    needed: dict[Literal, int] = {(r.formula, True): r.line for r in requests}
    for var in reversed(soft.definitions):
        for wanted in (True, False):
            if (var, wanted) in needed and soft.definitions[var].name in _CONNECTIVES:
                for way in _ways(soft, var, wanted):
                    needed.update(dict.fromkeys(way, needed[var, wanted]))
    violations: dict[Literal, Term] = {}

    def violation(literal: Literal) -> Term:
        if literal in violations:
            return violations[literal]
        return _flat(arithmetic, *literal)

    for var, definition in soft.definitions.items():
        for wanted in (True, False):
            if (var, wanted) not in needed:
                continue
            arithmetic.line = needed[var, wanted]
            if definition.name in _CONNECTIVES:
                sums = [arithmetic.total([*map(violation, w)]) for w in _ways(soft, var, wanted)]
                violations[var, wanted] = arithmetic.least(sums) if sums else 1
            else:
                violations[var, wanted] = _of_atom(arithmetic, definition, var, wanted)
    for formula, result, arithmetic.line in requests:
        defined = result if isinstance(result, Var) else None
        arithmetic.post("int_eq", (violation((formula, True)), result), defined)
        soft.violations.append((formula, result))


def _definitions(model: Model, formulas: Sequence[Term]) -> dict[Var, Constraint]:
    """Of the Booleans below the formulas, each after those that it reads. A cycle is cut."""
    found: dict[Var, Constraint] = {}
    for constraint in model.constraints:
        name, hinted = constraint.name, constraint.defines
        if name in _SYMMETRIC:
            if hinted in constraint.args and hinted is not None:
                found.setdefault(hinted, constraint)
        elif name in _CONNECTIVES or name in _COMPARISONS or name in MEASURES:
            var = constraint.args[-1]
            if type(var) is Var and (var not in found or hinted is var):
                found[var] = constraint
    every = Soft(found, [])
    ordered: dict[Var, Constraint] = {}
    begun: set[Var] = set()
    stack = [(var, False) for var in variables_in(formulas)]
    while stack:
        var, leaving = stack.pop()
        if var not in found or (var in begun and not leaving):
            continue
        parts = variables_in(every.operands(var)) if found[var].name in _CONNECTIVES else ()
        if leaving:
            ordered[var] = found[var]
        elif any(part is var or (part in begun and part not in ordered) for part in parts):
            del found[var]
        else:
            begun.add(var)
            stack += [(var, True), *((part, False) for part in parts)]
    return ordered


def _ways(soft: Soft, var: Var, wanted: bool) -> list[list[Literal]]:
    """The alternatives that give a connective the value, each a list of what must all hold."""
    name, args = soft.definitions[var].name, soft.operands(var)
    if name in _SYMMETRIC:
        return [[(args[0], wanted == (name == "bool_eq"))]]
    if name in ("bool_eq_reif", "bool_xor"):
        alike = wanted == (name == "bool_eq_reif")
        return [[(args[0], value), (args[1], value == alike)] for value in (True, False)]
    positive: Sequence[Term] = args[0] if name.startswith("array") else args
    negative: Sequence[Term] = ()
    if name == "bool_clause_reif":
        positive, negative = args
    elif name in ("bool_le_reif", "bool_lt_reif"):
        positive, negative = args[1:], args[:1]
    literals = [*((p, wanted) for p in positive), *((q, not wanted) for q in negative)]
    conjunction = name in ("array_bool_and", "bool_and", "bool_lt_reif")
    return [literals] if conjunction == wanted else [[literal] for literal in literals]


def _flat(arithmetic: Arithmetic, term: Term, wanted: bool) -> Term:
    return arithmetic.minus(1, term) if wanted else term


def _of_atom(arithmetic: Arithmetic, definition: Constraint, var: Var, wanted: bool) -> Term:
    name = definition.name
    args: tuple[Any, ...] = definition.args[:-1]
    if name in MEASURES:
        if not wanted:
            return var
        return arithmetic.most([MEASURES[name](arithmetic, *args), _flat(arithmetic, var, True)])
    relation = name.split("_")[-2]
    if relation == ("ne" if wanted else "eq"):
        return _flat(arithmetic, var, wanted)
    if "lin" in name:
        terms, constant = list(zip(args[0], args[1], strict=True)), -args[2]
    else:
        terms, constant = [(1, args[0]), (-1, args[1])], int(relation == "lt")
    if relation in ("eq", "ne"):
        return arithmetic.distance(arithmetic.linear(terms, constant), 0)
    if not wanted:
        terms, constant = [(-factor, term) for factor, term in terms], 1 - constant
    return arithmetic.most([arithmetic.linear(terms, constant), 0])
