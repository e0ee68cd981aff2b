"""The functions on floats: their values, where they are defined, and their ranges."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from math import inf
from typing import Any, TypeAlias

import numpy as np

Interval: TypeAlias = tuple[float, float]

EVERYTHING: Interval = (-inf, inf)

_AS_IN_NUMPY = "abs sqrt exp log2 log10 sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _AS_IN_NUMPY.split()},
    "ln": np.log,
    "times": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "min": lambda *xs: reduce(np.minimum, xs),
    "max": lambda *xs: reduce(np.maximum, xs),
}
_DOMAINS: dict[str, Interval] = {
    **dict.fromkeys(("sqrt", "ln", "log2", "log10"), (0.0, inf)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1.0, 1.0)),
    "acosh": (1.0, inf),
}


def apply(name: str, *args: Any) -> Any:
    """Of numbers or arrays. The result is not finite where the function is undefined."""
    with np.errstate(all="ignore"):
        return _FUNCTIONS[name](*args)


def domain(name: str, args: Sequence[object]) -> Interval:
    """The closure of the values that the first argument may take."""
    if name == "pow" and isinstance(args[1], float) and not args[1].is_integer():
        return 0.0, inf
    return _DOMAINS.get(name, EVERYTHING)


def image(name: str, args: Sequence[Interval]) -> Interval:
    """An interval that holds every value of the function on these."""
    lows, highs = zip(*args, strict=True)
    if name in ("min", "max"):
        pick = min if name == "min" else max
        return pick(lows), pick(highs)
    if name == "element":
        return min(lows), max(highs)
    if name == "times":
        corners = [x * y if x and y else 0.0 for x in args[0] for y in args[1]]
        return min(corners), max(corners)
    lo, hi = args[0]
    if name in ("sin", "cos"):
        return -1.0, 1.0
    if name == "tan" and not -math.pi / 2 < lo <= hi < math.pi / 2:
        return EVERYTHING
    if name == "div":
        least, most = args[1]
        if least < 0 < most or least == most == 0:
            return EVERYTHING
        return image("times", [args[0], (1 / most if most else -inf, 1 / least if least else inf)])
    if name == "pow" and lo < 0 and lows[1] != highs[1]:
        return EVERYTHING
    # What is left is monotonic on either side of 0, which a negative power tells apart.
    points = [lo, hi, *[0.0] * (lo <= 0 <= hi), *[-0.0] * (lo < 0 <= hi)]
    values = apply(name, np.array(points)[:, None], *map(np.array, args[1:]))
    values = values[~np.isnan(values)]
    return (float(values.min()), float(values.max())) if values.size else EVERYTHING
