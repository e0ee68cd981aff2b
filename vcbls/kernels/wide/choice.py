"""Choosing the best of many moves under XLA's default options, which vectorise only the minimum
of floats. Positive floats are in the order of their bits, so integers of 30 bits pass for them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from math import prod

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arrays import at, count, noise

_BITS, _NORMAL = 30, 1 << 23  # from there on, the bits are those of normal floats
_MASK = (1 << _BITS) - 1
_FEWEST_RANDOM_BITS = 4
_ODD = 0x2C1B3C6D, 0x297A2D39


@partial(jax.jit, static_argnames="bounds")
def best(
    allowed: Array,
    totals: Sequence[Array],
    dice: Array | None,
    bounds: tuple[tuple[int, int], ...] | None = None,
) -> Array:
    """The flat index of the allowed move that is least in the first total, then in the next.

    Ties go to the first or, with `dice`, to any. If none is allowed, it gives -1. Narrow `bounds`
    on the totals let one pass do the work of three.
    """
    widths = [(hi - lo).bit_length() for lo, hi in bounds or ()]
    if not bounds or allowed.ndim < 2 or sum(widths) > _BITS - _FEWEST_RANDOM_BITS:
        for values in totals:
            allowed &= values == jnp.where(allowed, values, jnp.iinfo(values.dtype).max).min()
        return _any(allowed, dice)
    keys, spare = jnp.zeros((), np.int32), _BITS - sum(widths)
    for values, (lo, _), width in zip(totals, bounds, widths, strict=True):
        keys = keys << width | (values - lo).astype(np.int32)
    shape = prod(allowed.shape[:-1]), allowed.shape[-1]
    keys = (keys << spare).reshape(shape)
    if dice is not None:
        # The upper bits of a product are random enough, and cost one multiplication a move.
        down, across = (_lots(size) ^ noise(dice, k) for k, size in enumerate(shape))
        keys |= (down[:, None] * across & _MASK) >> (_BITS - spare)
    rows = _as_floats(keys, allowed.reshape(shape))
    least = rows.min(1)
    row = _any((least == least.min()) & (least < np.inf), dice)
    column = _any(at(rows, jnp.maximum(row, 0)) == least.min(), dice if dice is None else ~dice)
    return jnp.where(row < 0, -1, row * rows.shape[1] + column)


def _lots(size: int) -> np.ndarray:
    return np.random.default_rng(size).integers(1 << 31, size=size, dtype=np.int32)


def _any(allowed: Array, dice: Array | None) -> Array:
    """Each place draws a lot of its own, from which it can be told."""
    places = count(allowed.size).reshape(allowed.shape)
    drawn = _as_floats(places if dice is None else _shuffle(places + dice), allowed).min()
    lot = lax.bitcast_convert_type(drawn, np.int32) - _NORMAL
    return jnp.where(drawn < np.inf, lot if dice is None else (_unshuffle(lot) - dice) & _MASK, -1)


def _as_floats(bits: Array, allowed: Array) -> Array:
    floats = lax.bitcast_convert_type(bits + _NORMAL, np.float32)
    return jnp.where(allowed, floats, np.float32(np.inf))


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
