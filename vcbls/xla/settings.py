"""Keeping the user's JAX settings away from our programs, and ours away from the user's.

All of these hold for one thread, and only within a `with`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax

from vcbls.xla.support import relying_on

with relying_on("its table of settings"):
    from jax._src import config

_P = ParamSpec("_P")
_R = TypeVar("_R")

# JAX's defaults for each setting that changes what is traced, or that refuses what we trace.
# A version of JAX that does not know one cannot have it set either.
_DEFAULTS: dict[str, Any] = {
    "numpy_dtype_promotion": "standard",
    "numpy_rank_promotion": "allow",
    "disable_jit": False,
    "no_tracing": False,
    "no_execution": False,
    "enable_checks": False,
    "check_tracer_leaks": False,
    "check_static_indices": False,
    "debug_nans": False,
    "debug_infs": False,
    "debug_key_reuse": False,
    "error_checking_behavior_nan": "ignore",
    "error_checking_behavior_divide": "ignore",
    "error_checking_behavior_oob": "ignore",
    "eager_constant_folding": False,
    "default_matmul_precision": None,
    "default_prng_impl": "threefry2x32",
    "threefry_partitionable": True,
    "legacy_prng_key": "allow",
    "random_seed_offset": 0,
    "use_simplified_jaxpr_constants": False,  # it would turn constants into arguments
}


@contextmanager
def own_settings(x64: bool) -> Iterator[None]:
    """JAX as it is when nothing has been set, but for the width of its integers."""
    with jax.enable_x64(x64), jax.transfer_guard("allow"), _holding(_DEFAULTS):
        yield


def exact(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Gives a function 64-bit integers and the usual promotion, whatever its caller has set.

    It is for code that runs as part of the user's programs, whose other settings stay in force.
    A caller's `jit` lowers the function under the caller's setting. `argmin` and `argmax` do not
    survive that unless their operand and index type have at most 32 bits.
    """

    @wraps(function)
    def wrapped(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with (
            jax.enable_x64(True),
            jax.numpy_dtype_promotion("standard"),
            jax.numpy_rank_promotion("allow"),
        ):
            return function(*args, **kwargs)

    return wrapped


@contextmanager
def _holding(values: Mapping[str, Any]) -> Iterator[None]:
    with ExitStack() as stack:
        with relying_on("its table of settings"):
            for name, value in values.items():
                setting = config.config._value_holders.get(f"jax_{name}")
                if callable(setting):
                    stack.enter_context(setting(value))
        yield
