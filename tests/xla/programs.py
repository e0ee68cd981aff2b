"""Small functions to compile."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from vcbls.xla.kernel import Kernel
from vcbls.xla.pin import pin


class State(NamedTuple):
    total: jax.Array
    steps: jax.Array


def accumulate(tables, state, steps, unused, factor):
    def turn(k, state):
        row = pin(tables["rows"][k % len(tables["rows"])])
        return State(state.total + factor * row + jnp.asarray(np.arange(64)), state.steps + 1)

    return lax.fori_loop(0, steps, turn, state)


def scaled(x, factor=3):
    return factor * x


def scaling(factor=3, **options):
    return Kernel(scaled, np.arange(4), static={"factor": factor}, **options)


def loosely_typed(x):
    """It does all that some setting of JAX forbids or changes."""
    grid = x[:, None] + x + x.astype(np.float32)
    noise = jax.random.uniform(jax.random.PRNGKey(1), (4,))
    return lax.fori_loop(0, x[3], lambda k, grid: grid + noise, grid), jnp.log(-noise), x.sum()


def sorts(x):
    return lax.fori_loop(0, x[0], lambda k, x: jnp.sort(k - x), x)


def spins(turns):
    return lax.fori_loop(0, turns, lambda k, x: (x * 5 + k) % 1009, turns)


def permutes(x):
    """In place, with a table of constants."""
    table = jnp.asarray([5, 3, 8, 1, 9, 2, 7, 4], x.dtype)
    return lax.fori_loop(0, 8, lambda k, y: y.at[k].add(table[y[k] % 8] * table[7 - k]), x)
