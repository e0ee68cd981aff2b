"""Robust tabu search for quadratic assignment (Taillard, 1991). A step scores every swap.

Flows and distances have one *layer* if they are symmetric. Otherwise the second is the transpose.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arrays import BARRED, Data, at, count, least, real, uniform
from vcbls.xla.pin import pin


class Problem(NamedTuple):
    flows: Data  # for each layer, [size, size]
    bond: Data  # [size, size] corrects a swap's score for the flow between its two facilities
    movable: Data  # [size, size] the swaps, each once
    tenure: Data  # the longest


class State(NamedTuple):
    place: Data  # [size]
    apart: Data  # for each layer, [size, size] the distance between two facilities
    share: Data  # [size, size] the cost of one facility if it stood where another does
    until: Data  # [size, size] the time from which it may go there
    cost: Data
    best: Data  # [size]
    best_cost: Data
    time: Data
    dice: Data


def scores(problem: Problem, state: State) -> Array:
    """[size, size] what each swap adds to the cost."""
    share, places = state.share, count(len(state.place))
    own = pin(jnp.where(places[:, None] == places, share, 0).sum(0, dtype=share.dtype))
    return jnp.asarray(share + share.T - own - own[:, None] + problem.bond * sum(state.apart))


def step(problem: Problem, state: State) -> State:
    size, time = len(state.place), state.time
    places, change = count(size), pin(scores(problem, state))
    free = jnp.minimum(state.until, state.until.T) <= time
    open_ = problem.movable & (free | (change < state.best_cost - state.cost))
    # If every swap is tabu, this is that of the first facility with itself.
    i, j = jnp.divmod(least(jnp.where(open_, real(change), BARRED)), np.int32(size))

    def exchanged(table: Array, axis: int) -> Array:
        a, b = (pin(lax.dynamic_slice_in_dim(table, k, 1, axis)) for k in (i, j))
        table = lax.dynamic_update_slice_in_dim(table, b, i, axis)
        return lax.dynamic_update_slice_in_dim(table, a, j, axis)

    share = state.share
    for flow, apart in zip(problem.flows, state.apart, strict=True):
        # The rows of one layer are the columns of the other.
        share += pin(at(flow, i) - at(flow, j))[:, None] * pin(at(apart, j) - at(apart, i))
    until = exchanged(state.until, 1)
    for salt, back in enumerate(((i, j), (j, i))):
        tenure = problem.tenure * uniform(state.dice, 2 * time + salt) ** 3
        until = lax.dynamic_update_slice(
            until, (time + 2 + tenure.astype(np.int32))[None, None], back
        )
    place = jnp.where(places == i, at(state.place, j), state.place)
    place = jnp.where(places == j, at(state.place, i), place)
    cost = state.cost + at(change, i, j)
    return State(
        place,
        tuple(exchanged(exchanged(apart, 0), 1) for apart in state.apart),
        exchanged(pin(share), 1),
        until,
        cost,
        jnp.where(cost < state.best_cost, place, state.best),
        jnp.minimum(cost, state.best_cost),
        time + 1,
        state.dice,
    )


def run(problem: Problem, state: State, steps: Array) -> State:
    state = lax.fori_loop(np.int32(0), steps, lambda _, now: step(problem, now), state)
    return state
