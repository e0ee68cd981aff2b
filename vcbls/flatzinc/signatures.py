"""Checking a constraint's arguments against its predicate. Later stages rely on these checks."""

from __future__ import annotations

from collections.abc import Callable
from math import isfinite
from typing import Any, NamedTuple

from vcbls.constraints.catalogue import FLOAT_PREDICATES, PREDICATES
from vcbls.constraints.predicate import Rule
from vcbls.flatzinc.syntax import Fault, shorten
from vcbls.model.domain import Domain
from vcbls.model.model import Var


class Signature(NamedTuple):
    name: str
    types: tuple[str, ...]  # keys of SCALAR_TYPES, each with or without a trailing "[]"
    rule: Rule | None


def _is_number(x: Any) -> bool:
    return type(x) in (float, int) and isfinite(x)


# False and true are 0 and 1, so a Boolean may stand wherever an integer may.
SCALAR_TYPES: dict[str, Callable[[Any], bool]] = {
    "int": lambda x: type(x) is int,
    "bool": lambda x: type(x) is int and 0 <= x <= 1,
    "set": lambda x: type(x) is Domain,
    "float": _is_number,
    "var float": lambda x: x.kind == "float" if type(x) is Var else _is_number(x),
    "var int": lambda x: x.kind in ("int", "bool") if type(x) is Var else type(x) is int,
    "var bool": lambda x: x.kind == "bool" if type(x) is Var else type(x) is int and 0 <= x <= 1,
    "var set": lambda x: x.kind == "set" if type(x) is Var else type(x) is Domain,
}


def has_type(value: Any, type_: str) -> bool:
    if type_.endswith("[]"):
        return type(value) is tuple and all(map(SCALAR_TYPES[type_[:-2]], value))
    return SCALAR_TYPES[type_](value)


def describe(type_: str) -> str:
    """A type as FlatZinc spells it."""
    element = type_.removesuffix("[]").replace("set", "set of int")
    return f"array of {element}" if type_.endswith("[]") else element


SIGNATURES = {
    name: Signature(name, p.argument_types, p.rule)
    for name, p in (PREDICATES | FLOAT_PREDICATES).items()
}

GRADED = "vcbls_graded"
"""What `vcbls_violation` flattens to. The reader expands it, so no later stage knows it."""


def signature_of(name: str, arity: int) -> Signature:
    if name == "bool_xor" and arity == 2:
        return SIGNATURES["bool_not"]  # the same relation, so later stages see one form of xor
    signature = SIGNATURES.get(name)
    if name == GRADED:
        signature = Signature(name, ("var bool", "var int"), None)
    if signature is None:
        raise Fault(
            f"unknown predicate {shorten(name)}: if this FlatZinc was made for another solver, "
            "flatten the model again with `minizinc -c --solver vcbls`, or give vcbls the .mzn",
            name,
        )
    if arity != len(signature.types):
        raise Fault(f"{name} takes {len(signature.types)} arguments, not {arity}", name)
    return signature
