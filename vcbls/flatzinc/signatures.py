"""The arguments that each supported predicate takes. Later stages rely on these checks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from vcbls.flatzinc.syntax import Fault, shorten
from vcbls.model.domain import Domain
from vcbls.model.model import Var


class Rule(NamedTuple):
    """What well-typed arguments must also satisfy."""

    holds: Callable[[tuple[Any, ...]], bool]
    demand: str


class Signature(NamedTuple):
    name: str
    types: tuple[str, ...]  # keys of SCALAR_TYPES, each with or without a trailing "[]"
    rule: Rule | None


# False and true are 0 and 1, so a Boolean may stand wherever an integer may.
SCALAR_TYPES: dict[str, Callable[[Any], bool]] = {
    "int": lambda x: type(x) is int,
    "bool": lambda x: type(x) is int and 0 <= x <= 1,
    "set": lambda x: type(x) is Domain,
    "var int": lambda x: x.kind != "set" if type(x) is Var else type(x) is int,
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


def _same_length(first: int, *others: int) -> Rule:
    numbers = ", ".join(str(k + 1) for k in (first, *others[:-1]))
    demand = f"arguments {numbers} and {others[-1] + 1} must have the same length"
    if len(others) == 1:  # the linear constraints come by the million
        second = others[0]
        return Rule(lambda args: len(args[first]) == len(args[second]), demand)
    return Rule(lambda args: all(len(args[k]) == len(args[first]) for k in others), demand)


def _not_empty(k: int) -> Rule:
    return Rule(lambda args: bool(args[k]), f"argument {k + 1} must not be empty")


def _is_automaton(args: tuple[Any, ...]) -> bool:
    states, symbols, transitions, start, accepting = args[1:6]
    return (
        1 <= start <= states
        and symbols >= 1
        and len(transitions) == states * symbols
        and all(0 <= target <= states for target in transitions)
        and not accepting - Domain.range(1, states)
    )


_PAIRED = _same_length(0, 1)
_WHOLE_ROWS = Rule(
    lambda args: bool(args[0]) and len(args[1]) % len(args[0]) == 0,
    "the table must be whole rows, as wide as its one or more variables",
)
_AUTOMATON = Rule(
    _is_automaton,
    "the automaton must have Q * S transitions into 0..Q, and start and accept within 1..Q",
)

# Names, argument types, rule. A name that ends in * also has a _reif form.
_BUILTINS: list[tuple[str, str, Rule | None]] = [
    ("int_eq* int_ne* int_le* int_lt* int_abs", "var int, var int", None),
    ("int_lin_eq* int_lin_ne* int_lin_le*", "int[], var int[], int", _PAIRED),
    ("int_plus int_times int_div int_mod int_pow", "var int, var int, var int", None),
    ("int_min int_max", "var int, var int, var int", None),
    ("int_pow_fixed", "var int, int, var int", None),
    ("array_int_maximum array_int_minimum", "var int, var int[]", _not_empty(1)),
    ("array_int_element", "var int, int[], var int", None),
    ("array_var_int_element", "var int, var int[], var int", None),
    ("bool_eq* bool_le* bool_lt* bool_not", "var bool, var bool", None),
    ("bool_and bool_or bool_xor", "var bool, var bool, var bool", None),
    ("bool_clause*", "var bool[], var bool[]", None),
    ("bool2int", "var bool, var int", None),
    ("bool_lin_eq", "int[], var bool[], var int", _PAIRED),
    ("bool_lin_le", "int[], var bool[], int", _PAIRED),
    ("array_bool_and array_bool_or", "var bool[], var bool", None),
    ("array_bool_xor", "var bool[]", None),
    ("array_bool_element", "var int, bool[], var bool", None),
    ("array_var_bool_element", "var int, var bool[], var bool", None),
    ("set_in*", "var int, var set", None),
    ("set_eq* set_ne* set_le* set_lt* set_subset* set_superset*", "var set, var set", None),
    ("set_card", "var set, var int", None),
    ("set_union set_intersect set_diff set_symdiff", "var set, var set, var set", None),
    ("array_set_element", "var int, set[], var set", None),
    ("array_var_set_element", "var int, var set[], var set", None),
]

# The predicates of mznlib, less their prefix. Each also has a _reif form.
_NATIVE: list[tuple[str, str, Rule | None]] = [
    ("all_different", "var int[]", None),
    ("all_different_except", "var int[], set", None),
    ("circuit subcircuit", "var int[], int", None),
    ("inverse", "var int[], var int[], int, int", None),
    ("global_cardinality", "var int[], int[], var int[]", _same_length(1, 2)),
    ("global_cardinality_low_up", "var int[], int[], int[], int[]", _same_length(1, 2, 3)),
    ("count", "var int[], var int, var int", None),
    ("among", "var int, var int[], set", None),
    ("nvalue", "var int, var int[]", None),
    ("bin_packing_load", "var int[], var int[], int[], int", _same_length(1, 2)),
    ("cumulative", "var int[], var int[], var int[], var int", _same_length(0, 1, 2)),
    ("disjunctive disjunctive_strict sort", "var int[], var int[]", _PAIRED),
    ("diffn diffn_nonstrict", ", ".join(["var int[]"] * 4), _same_length(0, 1, 2, 3)),
    ("table", "var int[], int[]", _WHOLE_ROWS),
    ("regular", "var int[], int, int, int[], int, set", _AUTOMATON),
    ("lex_less lex_lesseq", "var int[], var int[]", None),
    ("arg_max arg_min", "var int[], var int, int", _not_empty(0)),
]


def _signatures() -> dict[str, Signature]:
    table = {}
    for pattern, entries in (("{}", _BUILTINS), ("vcbls_{}*", _NATIVE)):
        for names, listed, rule in entries:
            types = tuple(listed.split(", "))
            for marked in map(pattern.format, names.split()):
                name = marked.removesuffix("*")
                table[name] = Signature(name, types, rule)
                if marked != name:
                    table[f"{name}_reif"] = Signature(f"{name}_reif", (*types, "var bool"), rule)
    return table


SIGNATURES = _signatures()


def signature_of(name: str, arity: int) -> Signature:
    if name == "bool_xor" and arity == 2:
        return SIGNATURES["bool_not"]  # the same relation, so later stages see one form of xor
    signature = SIGNATURES.get(name)
    if signature is None:
        if "float" in name:
            raise Fault(f"{shorten(name)}: vcbls does not support float constraints", name)
        raise Fault(
            f"unknown predicate {shorten(name)}: if this FlatZinc was made for another solver, "
            "flatten the model again with `minizinc -c --solver vcbls`, or give vcbls the .mzn",
            name,
        )
    if arity != len(signature.types):
        raise Fault(f"{name} takes {len(signature.types)} arguments, not {arity}", name)
    return signature
