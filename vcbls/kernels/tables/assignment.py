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
    change = pin(scores(problem, state))
    i, j = pick(problem, state, change, state.best_cost - state.cost)
    return swap(problem, state, i, j, at(change, i, j))


def pick(problem: Problem, state: State, change: Array, margin: Array) -> tuple[Array, Array]:
    """The best swap that is not tabu, or that changes the cost by less than `margin`."""
    free = jnp.minimum(state.until, state.until.T) <= state.time
    open_ = problem.movable & (free | (change < margin))
    # If every swap is tabu, this is that of the first facility with itself.
    i, j = jnp.divmod(least(jnp.where(open_, real(change), BARRED)), np.int32(len(change)))
    return i, j


def swap(problem: Problem, state: State, i: Array, j: Array, change: Array) -> State:
    """Exchanges the places of two facilities, which adds `change` to the cost."""
    places, time = count(len(state.place)), state.time

    def exchanged(table: Array, axis: int, *read: Array) -> Array:
        """In place: the index of the first write depends on all that has been read."""
        a, b = (pin(lax.dynamic_slice_in_dim(table, k, 1, axis)) for k in (i, j))
        zero = sum(each.ravel()[0] for each in (a, b, *read)) & pin(np.zeros((), table.dtype))
        table = pin(lax.dynamic_update_slice_in_dim(table, b, i | zero.astype(i.dtype), axis))
        return pin(lax.dynamic_update_slice_in_dim(table, a, j, axis))

    # The rows of one layer are the columns of the other.
    share, shifts = state.share, [pin(at(apart, j) - at(apart, i)) for apart in state.apart]
    for flow, shift in zip(problem.flows, shifts, strict=True):
        share += pin(at(flow, i) - at(flow, j))[:, None] * shift
    until = exchanged(state.until, 1)
    for salt, back in enumerate(((i, j), (j, i))):
        tenure = problem.tenure * uniform(state.dice, 2 * time + salt) ** 3
        until = pin(
            lax.dynamic_update_slice(until, (time + 2 + tenure.astype(np.int32))[None, None], back)
        )
    place = jnp.where(places == i, at(state.place, j), state.place)
    place = jnp.where(places == j, at(state.place, i), place)
    cost = state.cost + change
    return State(
        place,
        tuple(exchanged(exchanged(apart, 0, *shifts), 1) for apart in state.apart),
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
