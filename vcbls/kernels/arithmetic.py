"""Integer division and powers as `graph.Op` defines them, for every plan."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax


def divide(dividend: Array, divisor: Array) -> Array:
    return jnp.where(divisor == 0, 0, lax.div(dividend, jnp.where(divisor == 0, 1, divisor)))


def power(base: Array, exponent: Array, counted: bool = False) -> Array:
    """If it is `counted`, its loop has a known length, as a GPU wants."""

    def square(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        result, factor, left = carry
        return jnp.where(left & 1, result * factor, result), factor * factor, left >> 1

    one, size = jnp.ones_like(base), jnp.abs(exponent)
    if counted:  # a larger exponent fits only the bases -1, 0 and 1, which heed just its parity
        start = one, base, jnp.minimum(size, 62 + (size & 1))
        result = lax.scan(lambda carry, _: (square(carry), None), start, length=6)[0][0]
    else:
        result = lax.while_loop(lambda carry: (carry[2] > 0).any(), square, (one, base, size))[0]
    return jnp.where((exponent < 0) & (jnp.abs(base) != 1), 0, result)
