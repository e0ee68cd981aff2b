"""Running a nest of scalar loops as one native function, inside a program that the user compiles.

The options of `compiler` are not ours to set there. But XLA marks the loops that it finds small
enough with an attribute, and honours that attribute on any call. If a version does not, the
results are the same, and slow.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from vcbls.xla.pin import pin
from vcbls.xla.settings import exact
from vcbls.xla.support import relying_on

with relying_on("a way to set the attributes of a call"):
    from jax.experimental.xla_metadata import set_xla_metadata

_R = TypeVar("_R")


def natively(function: Callable[..., _R], *arguments: Any) -> _R:
    """`function(*arguments)`, of integers. `vmap` makes a loop of it.

    The function must hold no scatter and no sort, and close over no array of JAX.
    """
    leaves, structure = jax.tree.flatten(arguments)
    empty = [np.zeros(x.shape, x.dtype) if not x.size else None for x in leaves]

    def reading_all(*arrays: Array) -> Any:
        given = iter(arrays)
        whole = [next(given) if x is None else jnp.asarray(x) for x in empty]
        results = function(*jax.tree.unflatten(structure, whole))
        # In JAX 0.10 a parameter that nothing reads aborts the process. So each result takes in a
        # zero that depends on them all, and that XLA cannot see through.
        zero = sum(_corner(x).reshape(()).astype(np.int32) for x in arrays) & pin(np.int32(0))
        return jax.tree.map(
            lambda x: lax.dynamic_update_slice(x, _corner(x) | zero.astype(x.dtype), [0] * x.ndim),
            results,
        )

    @sequential_vmap
    @exact
    def call(*arrays: Array) -> Any:
        # XLA would also move a constant into the function, and leave its parameter unread.
        results = jax.jit(reading_all)(*map(pin, arrays))
        return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")

    return call(*(x for x in leaves if x.size))  # type: ignore[no-any-return]


def _corner(array: Array) -> Array:
    return lax.slice(array, [0] * array.ndim, [1] * array.ndim)
