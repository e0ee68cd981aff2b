"""Tabu search for a colouring (Galinier and Hao, 1999). Each success gives up the last colour."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arrays import Data, at, below, count, noise, put, total
from vcbls.xla.pin import pin

_NONE = np.int32(2**31 - 1)
_WIDEST = 1 << 11  # scores are clipped to this, to leave room for a place in the same integer
NEVER = _NONE
"""In `State.until`, for a colour that a vertex may not have."""


class Problem(NamedTuple):
    adjacent: Data  # [vertices, vertices] 0 or 1
    fewest: Data  # colours: fewer would gain nothing


class State(NamedTuple):
    colour: Data  # [vertices]; 0 for padding, which has no edges
    near: Data  # [colours, vertices] the neighbours that have each colour
    own: Data  # [vertices] those that have its own
    until: Data  # [colours, vertices] the time from which it may take the colour
    limit: Data  # colours from this one on are to be given up
    best: Data  # [vertices] the last colouring without a clash
    solved: Data  # whether there has been one
    time: Data
    dice: Data


def is_proper(state: State) -> Array:
    return pin(~((state.own > 0) | (state.colour >= state.limit)).any())


def step(problem: Problem, state: State) -> State:
    return steered_step(problem, state, is_proper(state))[0]


def steered_step(
    problem: Problem, state: State, proper: Array, bias: Array | None = None, restless: Any = False
) -> tuple[State, Array]:
    """Also gives the vertex that may have moved. `bias` [colours, vertices] adds to the scores.

    A vertex with no clash moves only if its bias is negative, or it is `restless` [vertices].
    """
    colour, near, own, until, limit, best, solved, time, dice = state
    width, size = near.shape
    best = jnp.where(proper, colour, best)
    limit = pin(jnp.where(proper, jnp.maximum(colour.max(), problem.fewest), limit))
    loss = pin(jnp.where(colour >= limit, _WIDEST // 2, own))
    colours, cells = count(width)[:, None], count(width * size).reshape(width, size)
    change, wanted = near - loss, loss > 0
    if bias is not None:
        change += jnp.clip(bias, -_WIDEST // 8, _WIDEST // 8).astype(np.int32)
        wanted |= (bias < 0) | restless
    open_ = wanted & (colours < limit) & (colours != colour) & (until <= time)
    # Ties are broken by a random mask on the places.
    bits = (width * size - 1).bit_length()
    mask = pin(noise(dice, 2 * time) & ((1 << bits) - 1))
    keys = (jnp.clip(change, -_WIDEST, _WIDEST) << bits) | (cells ^ mask)
    key = pin(jnp.where(open_, keys, _NONE).min())
    moves = key != _NONE
    new, vertex = jnp.divmod(jnp.where(moves, (key ^ mask) & ((1 << bits) - 1), 0), np.int32(size))
    old = pin(at(colour, vertex))
    new = pin(jnp.where(moves, new, old))
    row = pin(at(problem.adjacent, vertex).astype(np.int32))
    tenure = below(dice, 2 * time + 1, 10) + 6 * total(loss > 0) // 10
    until = lax.dynamic_update_slice(until, (time + 2 + tenure)[None, None], (old, vertex))
    near = put(near, old, pin(at(near, old) - row))
    arrived = pin(at(near, new) + row)
    own += row * ((colour == new).astype(np.int32) - (colour == old).astype(np.int32))
    own = put(own, vertex, at(arrived, vertex))
    colour, near = put(colour, vertex, new), put(near, new, arrived)
    return State(colour, near, own, until, limit, best, solved | proper, time + 1, dice), vertex


def run(problem: Problem, state: State, steps: Array) -> State:
    state = lax.fori_loop(np.int32(0), steps, lambda _, now: step(problem, now), state)
    return state
