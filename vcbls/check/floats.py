"""What the float builtins mean, in double precision.

Every relation rests on `_sign`, so that a constraint and its negation never both hold.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence

from vcbls.check.builtins import Meaning
from vcbls.model.reals import tolerance


def _sign(*terms: float) -> float:
    """Of their sum: 0 within the tolerance, and a NaN, which satisfies nothing, on overflow."""
    if not all(map(math.isfinite, terms)):
        return math.nan
    try:
        total = math.fsum(terms)
    except OverflowError:
        return math.nan
    return 0 if abs(total) <= tolerance(max(map(abs, terms))) else math.copysign(1, total)


def _comparison(signs: tuple[int, ...]) -> Meaning:
    return lambda a, b: _sign(a, -b) in signs


def _linear(signs: tuple[int, ...]) -> Meaning:
    return lambda coefficients, xs, c: _sign(*map(operator.mul, coefficients, xs), -c) in signs


def _function(function: Callable[..., float]) -> Meaning:
    def holds(*args: float) -> bool:
        try:
            return _sign(function(*args[:-1]), -args[-1]) == 0
        except (ArithmeticError, ValueError):  # outside its domain
            return False

    return holds


def _element(index: int, array: Sequence[float], result: float) -> bool:
    return 1 <= index <= len(array) and _sign(array[index - 1], -result) == 0


_RELATIONS = {"eq": (0,), "ne": (-1, 1), "le": (-1, 0), "lt": (-1,)}
_AS_IN_C = "sqrt exp log2 log10 sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh pow"

FLOAT_REIFIABLE: dict[str, Meaning] = {
    **{f"float_{name}": _comparison(signs) for name, signs in _RELATIONS.items()},
    **{f"float_lin_{name}": _linear(signs) for name, signs in _RELATIONS.items()},
}

FLOAT_PLAIN: dict[str, Meaning] = {
    **{f"float_{name}": _function(getattr(math, name)) for name in _AS_IN_C.split()},
    "float_ln": _function(math.log),
    "float_abs": _function(abs),
    "float_min": _function(min),
    "float_max": _function(max),
    "float_times": _function(operator.mul),
    "float_div": _function(operator.truediv),
    "float_plus": lambda a, b, c: _sign(a, b, -c) == 0,
    "float_in": lambda x, lo, hi: _sign(lo, -x) <= 0 and _sign(x, -hi) <= 0,
    "int2float": _comparison((0,)),
    "array_float_minimum": lambda m, xs: bool(xs) and _sign(min(xs), -m) == 0,
    "array_float_maximum": lambda m, xs: bool(xs) and _sign(max(xs), -m) == 0,
    "array_float_element": _element,
    "array_var_float_element": _element,
}
