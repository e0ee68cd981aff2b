"""Integer division and powers as `graph.Op` defines them, for every plan."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax


def divide(dividend: Array, divisor: Array) -> Array:
    return jnp.where(divisor == 0, 0, lax.div(dividend, jnp.where(divisor == 0, 1, divisor)))


def power(base: Array, exponent: Array) -> Array:
    def square(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        result, factor, left = carry
        return jnp.where(left & 1, result * factor, result), factor * factor, left >> 1

    start = (jnp.ones_like(base), base, jnp.abs(exponent))
    result = lax.while_loop(lambda carry: (carry[2] > 0).any(), square, start)[0]
    return jnp.where((exponent < 0) & (jnp.abs(base) != 1), 0, result)
