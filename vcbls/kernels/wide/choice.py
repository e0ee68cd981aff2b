"""Choosing the best of many moves under XLA's default options, which vectorise only the minimum
of floats. So integers pass through floats wherever that is exact."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arrays import count, real

_EXACT = 1 << 24  # a float holds any smaller integer
_FEW = 512  # moves: among fewer, floats gain nothing
_MASK, _NORMAL = (1 << 30) - 1, 1 << 23
_ODD = 0x2C1B3C6D, 0x297A2D39


def best(allowed: Array, totals: Sequence[tuple[Array, Array]], dice: Array | None) -> Array:
    """The flat index of the allowed move that is least in the first total, then in the next.

    Each total comes with a number that is near it. Ties go to the first or, with `dice`, to any.
    If none is allowed, it gives -1.
    """
    for values, near in totals:
        allowed &= values == _least(allowed, values, near)
    places = count(allowed.size).reshape(allowed.shape)
    # Each place gets a lot of its own, and the bits of the lots are read as positive floats.
    lots = (places if dice is None else _shuffle(places + dice)) + _NORMAL
    drawn = jnp.where(allowed, lax.bitcast_convert_type(lots, np.float32), np.float32(np.inf)).min()
    lot = lax.bitcast_convert_type(drawn, np.int32) - _NORMAL
    return jnp.where(drawn < np.inf, lot if dice is None else (_unshuffle(lot) - dice) & _MASK, -1)


def _least(allowed: Array, values: Array, near: Array) -> Array:
    def exactly() -> Array:
        return jnp.where(allowed, values, jnp.iinfo(values.dtype).max).min()

    if values.size < _FEW:
        return exactly()
    gap = jnp.where(allowed, real(values - near), np.float32(np.inf)).min()
    return lax.cond(abs(gap) < _EXACT, lambda: near + gap.astype(values.dtype), exactly)  # type: ignore[no-any-return]


def _shuffle(bits: Array) -> Array:
    """A permutation of the numbers of 30 bits."""
    for odd in _ODD:
        bits = (bits * np.int32(odd)) & _MASK
        bits ^= bits >> 15
    return bits


def _unshuffle(bits: Array) -> Array:
    for odd in _ODD[::-1]:
        bits = ((bits ^ bits >> 15) * np.int32(pow(odd, -1, _MASK + 1))) & _MASK
    return bits
