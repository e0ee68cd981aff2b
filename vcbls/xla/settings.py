"""JAX's settings while our programs are traced."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import jax

_P = ParamSpec("_P")
_R = TypeVar("_R")


def exact(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Allows 64-bit integers within the function, whatever the caller's setting is.

    A caller's `jit` lowers the function under the caller's setting. `argmin` and `argmax` do not
    survive that unless their operand and index type have at most 32 bits.
    """

    @wraps(function)
    def wrapped(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped
