"""Checks of what a user passes to the parts of the API that JAX may trace."""

from __future__ import annotations

import inspect
from collections.abc import Iterable
from itertools import islice
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vcbls.errors import VcblsError
from vcbls.kernels.arrays import noise
from vcbls.xla.settings import exact


class BadIndex(VcblsError, IndexError):
    """Also an `IndexError`, as from NumPy."""


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def checked_index(index: Any, shape: tuple[int, ...], what: str) -> tuple[Any, ...]:
    """The index as a tuple. JAX would clamp one that is out of range, as it must a traced one."""
    parts = index if isinstance(index, tuple) else (index,)
    try:
        parts = tuple(jnp.asarray(x) if isinstance(x, list | range) else x for x in parts)
        known = tuple(np.zeros(x.shape, x.dtype) if is_traced(x) else x for x in parts)
        np.broadcast_to(False, shape)[
            tuple(np.asarray(x) if isinstance(x, Array) else x for x in known)
        ]
    except (IndexError, TypeError, ValueError, OverflowError) as error:
        raise BadIndex(f"cannot index {what} of shape {shape}: {error}") from None
    if any(is_traced(x) and x.dtype == bool for x in parts):
        raise BadIndex(f"a traced mask cannot index {what}, since shapes must be known")
    return parts


def is_key(value: Any) -> bool:
    """Whether it is a key, or a stack of them: from `jax.random.key` or `jax.random.PRNGKey`."""
    if not isinstance(value, Array):
        return False
    raw = value.dtype == np.uint32 and value.shape[-1:] == (2,)
    return raw or jnp.issubdtype(value.dtype, jax.dtypes.prng_key)


def key_words(key: Array) -> Array:
    """[..., words]"""
    return key if key.dtype == np.uint32 else jax.random.key_data(key)


def dice_of(key: Any) -> Array:
    """31 bits of one key, for `kernels.arrays`. `jax.random` would cost more than a step."""
    if isinstance(key, np.ndarray) and key.dtype == np.uint32:
        key = jnp.asarray(key)
    if not is_key(key) or key_words(key).ndim != 1:
        raise VcblsError("expected one key, from jax.random.key or jax.random.PRNGKey")
    return _hashed(key_words(key))


@jax.jit
def _hashed(words: Array) -> Array:
    dice = jnp.zeros((), np.int32)
    for word in words:
        dice = noise(dice, word)
    return dice


@exact
def integers(values: Any, what: str) -> Array:
    try:
        array = jnp.asarray(values)
    except (TypeError, ValueError, OverflowError):
        raise VcblsError(f"{what} must be arrays of 64-bit integers") from None
    if array.size and not jnp.can_cast(array.dtype, jnp.int64):
        raise VcblsError(f"{what} must be integers, not {array.dtype}")
    return array.astype(jnp.int64)


def sequence(values: Any, what: str, most: int) -> list[Any]:
    """Of scalars or names, on the host."""
    if isinstance(values, Iterable) and not is_traced(values) and getattr(values, "ndim", 1) == 1:
        listed = values.tolist() if isinstance(values, Array) else list(islice(values, most + 1))
        if len(listed) > most:
            raise VcblsError(f"{what} are too many: give at most {most:,}")
        if not any(isinstance(x, list | tuple) or getattr(x, "ndim", 0) for x in listed):
            return listed
    raise VcblsError(f"{what} must be a sequence, on the host")


def check_callable(function: Any, what: str, *parameters: str) -> None:
    try:
        inspect.signature(function).bind(*parameters)
    except ValueError:  # a built-in function may have no signature
        pass
    except TypeError:
        raise VcblsError(f"{what} must be a function of ({', '.join(parameters)})") from None


def broadcast(arrays: Iterable[Array], kept: int) -> list[Array]:
    """Broadcasts all axes but the last `kept`."""
    shapes = [(array, array.shape[: array.ndim - kept]) for array in arrays]
    try:
        common = np.broadcast_shapes(*(shape for _, shape in shapes))
    except ValueError:
        found = " and ".join(str(array.shape) for array, _ in shapes)
        raise VcblsError(f"the shapes of these moves do not fit together: {found}") from None
    return [jnp.broadcast_to(a, common + a.shape[len(shape) :]) for a, shape in shapes]
