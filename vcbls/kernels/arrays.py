"""Small operations on whole arrays, in the forms that XLA compiles well for a CPU.

None of them is a scatter or a sort, either of which would keep a loop from becoming one kernel.
"""

from __future__ import annotations

from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.xla.pin import pin

Tree = TypeVar("Tree")
Data: TypeAlias = Any
"""A field of a record that both sides fill: a JAX array in a kernel, and NumPy's on the host."""
BARRED = np.float32(1e30)
"""The score of a move that must not be made."""


def far(dtype: Any) -> int:
    """Stands for a missing bound. The sum of three still fits into the type."""
    return 1 << (29 if np.dtype(dtype).itemsize == 4 else 50)


def count(size: int) -> Array:
    return lax.iota(np.int32, size)


def at(array: Array, *index: Any) -> Array:
    """`array[index]` for scalars within bounds. Fewer indices than axes give a row."""
    starts = [_unsigned(k) for k in index] + [np.uint32(0)] * (array.ndim - len(index))
    rest = array.shape[len(index) :]
    return lax.reshape(lax.dynamic_slice(array, starts, (1,) * len(index) + rest), rest)


def put(array: Array, index: Any, value: Any) -> Array:
    """`array.at[index].set(value)` for one scalar within bounds."""
    value = lax.reshape(jnp.asarray(value, array.dtype), (1, *array.shape[1:]))
    starts = [_unsigned(index)] + [np.uint32(0)] * (array.ndim - 1)
    return lax.dynamic_update_slice(array, value, starts)


def take(array: Array, *index: Array) -> Array:
    """`array[index]` for arrays of indices within bounds."""
    unsigned = tuple(map(_unsigned, index))
    return array.at[unsigned].get(mode="promise_in_bounds", wrap_negative_indices=False)


def choose(test: Array, yes: Tree, no: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(test, a, b), yes, no)  # type: ignore[no-any-return]


def total(array: Array) -> Array:
    """The sum, in the array's own type. Booleans are counted."""
    return array.sum(dtype=np.int32 if array.dtype == bool else array.dtype)


def real(value: Any) -> Array:
    return lax.convert_element_type(value, np.float32)


def least(scores: Array) -> Array:
    """The place of the least of float `scores`, which are rounded to make room for their places.

    XLA vectorises the minimum of integers, but not `argmin`.
    """
    last = (1 << (scores.size - 1).bit_length()) - 1
    return pin(((ordered(scores.ravel()) & ~last) | count(scores.size)).min() & last)


def ordered(values: Any) -> Array:
    """Integers in the same order as these floats."""
    bits = lax.bitcast_convert_type(values, np.int32)
    return bits ^ ((bits >> 31) & 0x7FFFFFFF)


def unordered(keys: Array) -> Array:
    return lax.bitcast_convert_type(keys ^ ((keys >> 31) & 0x7FFFFFFF), np.float32)


def noise(dice: Array, salt: Any) -> Array:
    """31 random bits for each salt. `jax.random` would cost more than a step."""
    bits = (_unsigned(dice) + lax.mul(_unsigned(salt), np.uint32(0x632BE5AB))) * np.uint32(
        0x9E3779B1
    )
    bits = (bits ^ (bits >> 15)) * np.uint32(0x85EBCA6B)
    bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return ((bits ^ (bits >> 16)) >> 1).astype(np.int32)


def uniform(dice: Array, salt: Any) -> Array:
    """A float in (0, 1) for each salt."""
    return real((noise(dice, salt) >> 7) | 1) * np.float32(2.0**-24)


def below(dice: Array, salt: Any, bound: Any) -> Array:
    """An integer in 0..bound-1 for each salt."""
    return jnp.minimum((uniform(dice, salt) * real(bound)).astype(np.int32), bound - 1)


def _unsigned(index: Any) -> Any:
    # An unsigned index needs one comparison to be kept in bounds, and no wrapping.
    return (
        np.uint32(index) if isinstance(index, int) else lax.convert_element_type(index, np.uint32)
    )
