"""Tabu search for many walkers, on a satisfaction problem that score tables cover whole."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arrays import below, count, noise
from vcbls.kernels.wide import choice, tables
from vcbls.kernels.wide.tables import Tables, Tally, Write

STEPS = 64
"""In a call."""


class Walker(NamedTuple):
    inputs: Array  # [inputs]
    tallies: tuple[Tally, ...]
    violation: Array  # []
    until: Array  # [inputs, places] the step from which an input may return to a place
    time: Array  # []
    dice: Array  # []


def begin(own: Tables, inputs: Array, dice: Array) -> Walker:
    tallies, until = tables.begin(own, inputs), jnp.zeros((len(inputs), own.places), np.int32)
    violation = tables.score(own, tallies, inputs, [])[0]
    return Walker(inputs, tallies, violation, until, jnp.zeros((), np.int32), dice)


def walk(own: Tables, allowed: Array, walkers: Walker, steps: Array) -> Walker:
    """Takes at most `STEPS` steps. `allowed` [inputs, places] has the domains."""

    def one(walkers: Walker, number: Array) -> tuple[Walker, None]:
        return jax.vmap(partial(_step, own, allowed, number < steps))(walkers), None

    return lax.scan(one, walkers, count(STEPS))[0]


def _step(own: Tables, allowed: Array, wanted: Array, walker: Walker) -> Walker:
    """Gives an input that is to blame its best other value. A walker stays at a solution."""
    inputs, tallies, violation, until, time, dice = walker
    now, draw = tables.place_of(own, inputs), noise(dice, time)
    down, across = (np.arange(size, dtype=np.int32) for size in until.shape)
    every = Write(down[:, None], now[:, None], across[None])
    after = jnp.broadcast_to(tables.score(own, tallies, inputs, [every])[0], until.shape)
    open_ = allowed & (every.new != every.old) & ((until <= time) | (after == 0))
    open_ &= tables.blamed(own, tallies, inputs)[:, None]
    index = jnp.where(wanted & (violation > 0), choice.best(open_, [after], draw), -1)
    var, new = jnp.divmod(jnp.maximum(index, 0), np.int32(own.places))
    old = now[var]
    new = jnp.where(index < 0, old, new)
    tallies = tables.commit(own, tallies, [Write(var, old, new)])
    inputs += jnp.where(down == var, new - old, 0)
    # The tenure of Galinier and Hao (1999).
    tenure = below(draw, 0, 10) + 6 * jnp.minimum(violation, len(inputs)).astype(np.int32) // 10
    left = (down[:, None] == var) & (across == old) & (index >= 0)
    until = jnp.where(left, time + 2 + tenure, until)
    violation = tables.score(own, tallies, inputs, [])[0]
    return Walker(inputs, tallies, violation, until, time + 1, dice)
