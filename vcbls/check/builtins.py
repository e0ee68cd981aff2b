"""What the FlatZinc builtins mean. False and true are 0 and 1; a set is a `Domain`."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import TypeAlias

from vcbls.model.domain import Domain

Ints: TypeAlias = Sequence[int]
Meaning: TypeAlias = Callable[..., object]
"""Takes the values of a constraint's arguments; the result is truthy if the constraint holds."""


def _dot(coefficients: Ints, xs: Ints) -> int:
    return sum(map(operator.mul, coefficients, xs))


def _quotient(a: int, b: int) -> int:
    """Rounds towards zero, where Python's `//` rounds down."""
    size = abs(a) // abs(b)
    return size if (a < 0) == (b < 0) else -size


def _power(base: int, exponent: int, result: int) -> bool:
    if base == 0:
        return exponent >= 0 and result == (exponent == 0)
    if abs(base) == 1:
        return result == (base if exponent % 2 else 1)
    if exponent < 0:
        return result == 0
    # The first test keeps a huge exponent from being computed.
    return exponent < int(result).bit_length() and base**exponent == result


def _element(index: int, array: Sequence[object], result: object) -> bool:
    return 1 <= index <= len(array) and array[index - 1] == result


def _xor(a: int, b: int, result: int = 1) -> bool:
    return (a != b) == result


def _symmetric_difference(a: Domain, b: Domain) -> Domain:
    return (a - b) | (b - a)


def _set_less(a: Domain, b: Domain) -> bool:
    """Compares the sorted lists of elements without listing them."""
    if a == b:
        return False
    # The lists agree before this element. The list that lacks it either ends or has a larger one.
    first = _symmetric_difference(a, b).lo
    if first in a:
        return bool(b) and b.hi > first
    return not a or a.hi < first


REIFIABLE: dict[str, Meaning] = {
    "int_eq": operator.eq,
    "int_ne": operator.ne,
    "int_le": operator.le,
    "int_lt": operator.lt,
    "int_lin_eq": lambda coefficients, xs, c: _dot(coefficients, xs) == c,
    "int_lin_ne": lambda coefficients, xs, c: _dot(coefficients, xs) != c,
    "int_lin_le": lambda coefficients, xs, c: _dot(coefficients, xs) <= c,
    "bool_eq": operator.eq,
    "bool_le": operator.le,
    "bool_lt": operator.lt,
    "bool_clause": lambda positive, negative: any(positive) or not all(negative),
    "set_in": lambda x, s: x in s,
    "set_eq": operator.eq,
    "set_ne": operator.ne,
    "set_le": lambda a, b: not _set_less(b, a),
    "set_lt": _set_less,
    "set_subset": lambda a, b: not a - b,
    "set_superset": lambda a, b: not b - a,
}

PLAIN: dict[str, Meaning] = {
    "int_plus": lambda a, b, c: a + b == c,
    "int_times": lambda a, b, c: a * b == c,
    "int_div": lambda a, b, c: b != 0 and _quotient(a, b) == c,
    "int_mod": lambda a, b, c: b != 0 and a - b * _quotient(a, b) == c,
    "int_pow": _power,
    "int_pow_fixed": _power,
    "int_abs": lambda a, b: abs(a) == b,
    "int_min": lambda a, b, c: min(a, b) == c,
    "int_max": lambda a, b, c: max(a, b) == c,
    "array_int_minimum": lambda m, xs: min(xs, default=None) == m,
    "array_int_maximum": lambda m, xs: max(xs, default=None) == m,
    "array_int_element": _element,
    "array_var_int_element": _element,
    "array_bool_element": _element,
    "array_var_bool_element": _element,
    "array_set_element": _element,
    "array_var_set_element": _element,
    "bool2int": operator.eq,
    "bool_not": operator.ne,
    "bool_and": lambda a, b, r: (a and b) == r,
    "bool_or": lambda a, b, r: (a or b) == r,
    "bool_xor": _xor,
    "bool_lin_eq": REIFIABLE["int_lin_eq"],
    "bool_lin_le": REIFIABLE["int_lin_le"],
    "array_bool_and": lambda xs, r: all(xs) == r,
    "array_bool_or": lambda xs, r: any(xs) == r,
    "array_bool_xor": lambda xs: sum(xs) % 2 == 1,
    "set_card": lambda s, n: s.size == n,
    "set_union": lambda a, b, c: a | b == c,
    "set_intersect": lambda a, b, c: a & b == c,
    "set_diff": lambda a, b, c: a - b == c,
    "set_symdiff": lambda a, b, c: _symmetric_difference(a, b) == c,
}
