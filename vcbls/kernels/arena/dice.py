"""Random numbers on a `Machine`. `jax.random` would cost as much as scoring a small batch."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arena.machine import Machine, Word, real
from vcbls.kernels.arena.records import Register
from vcbls.xla.pin import pin


def uniform(m: Machine, width: int = 0) -> Array:
    """A float in (0, 1), or [width] of them."""
    # The high bits of a linear congruential generator (Numerical Recipes' constants).
    bits = m[Register.RANDOM].astype(np.uint32) * np.uint32(1664525) + np.uint32(1013904223)
    m[Register.RANDOM] = bits
    if width:
        bits = bits + lax.iota(np.uint32, width) * np.uint32(0x9E3779B9)
        bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
        bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return pin(real(((bits >> 8) | 1).astype(np.int32)) * np.float32(2.0**-24))


def below(m: Machine, bound: Word, width: int = 0) -> Array:
    """An integer in 0..bound-1, or [width] of them. Past 2^23 not every value is drawn."""
    return jnp.minimum(m.word(uniform(m, width) * real(bound)), bound - 1)


def chance(m: Machine, probability: Array | float, width: int = 0) -> Array:
    return uniform(m, width) < probability
