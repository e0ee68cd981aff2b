"""Iterated local search of one plain tour. A step scores every sequential 3-opt move from one
city, over near neighbours (Lin and Kernighan, 1973).

A *kick* makes a few random moves close together. Then each city whose edges have changed is tried
in turn, until none gains, and annealing decides whether to keep the result.

A move takes out the edges t1-t2, t3-t4 and t5-t6, and puts in t2-t3, t4-t5 and t6-t1.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arrays import (
    BARRED,
    Data,
    at,
    below,
    choose,
    count,
    least,
    noise,
    put,
    real,
    take,
    uniform,
)
from vcbls.xla.pin import pin

NEIGHBOURS = 8
_KICKS = 3  # the most random moves in one kick


class Cities(NamedTuple):
    size: Data  # [] the others are padding
    cost: Data  # [cities, cities]
    near: Data  # [cities, NEIGHBOURS] those from which a good tour may come
    near_cost: Data  # [cities, NEIGHBOURS]


class Tour(NamedTuple):
    after: Data  # [cities]
    before: Data  # [cities]
    rank: Data  # [cities] counted from any city; that of padding means nothing


class Point(NamedTuple):
    tour: Tour
    cost: Data  # []


class State(NamedTuple):
    now: Point
    best: Data  # [cities] `after`
    best_cost: Data  # []
    untried: Data  # [cities] in how many directions each is still to be tried
    dice: Data  # []


class Moves(NamedTuple):
    """All are [2, 2, NEIGHBOURS, NEIGHBOURS]: by t4's side of t3, t6's side of t5, t3, and t5."""

    t3: Data
    t4: Data
    t5: Data
    t6: Data
    change: Data
    valid: Data


def run(
    cities: Cities, state: State, steps: Array, temperature: Array, *, symmetric: bool
) -> State:
    """Makes at least so many steps, in whole kicks."""
    last = state.dice + steps
    return lax.while_loop(
        lambda state: last - state.dice > 0,
        lambda state: iterate(cities, state, temperature, symmetric),
        state,
    )


def iterate(cities: Cities, state: State, temperature: Array, symmetric: bool) -> State:
    def turn(carry: tuple) -> tuple:
        point, untried, city, kicks, dice = carry
        kicking, left = kicks > 0, at(untried, city)
        forward = jnp.where(kicking, noise(dice, 1) & 1 == 0, left == 1) | (not symmetric)
        untried = put(untried, city, jnp.maximum(left - 1, 0))
        point, untried, moved = step(
            cities, point, untried, city, forward, kicking, dice, symmetric
        )
        nearby = at(cities.near, moved, below(dice, 2, NEIGHBOURS))
        return (
            point,
            untried,
            jnp.where(kicks > 1, nearby, least(-real(untried))),
            kicks - 1,
            dice + 1,
        )

    def going(carry: tuple) -> Array:
        return (carry[3] > 0) | (at(carry[1], carry[2]) > 0)  # type: ignore[no-any-return]

    kicks = 2 + below(state.dice, 1, _KICKS - 1)
    start = (state.now, state.untried, below(state.dice, 0, cities.size), kicks, state.dice + 1)
    now, untried, _, _, dice = lax.while_loop(going, turn, start)
    accepted = real(now.cost - state.now.cost) <= -temperature * jnp.log(uniform(state.dice, 2))
    best = choose(
        now.cost < state.best_cost, (now.tour.after, now.cost), (state.best, state.best_cost)
    )
    return State(choose(accepted, now, state.now), *best, untried, dice)


def step(
    cities: Cities,
    point: Point,
    untried: Array,
    t2: Array,
    forward: Array,
    random: Array,
    dice: Array,
    symmetric: bool,
) -> tuple[Point, Array, Array]:
    """Makes the best move from t2 if it gains, or a random one. Also gives that move's t5."""
    tour = point.tour
    t1 = jnp.where(forward, at(tour.before, t2), at(tour.after, t2))
    moves = score(cities, tour, t1, t2, forward, symmetric)
    shuffled = uniform(dice, 3 + count(moves.change.size)).reshape(moves.change.shape)
    lane = least(
        pin(jnp.where(moves.valid, jnp.where(random, shuffled, real(moves.change)), BARRED))
    )
    t3, t4, t5, t6, change, valid = (at(column.ravel(), lane) for column in moves)
    accepted = valid & (random | (change < 0))
    kind = lane // NEIGHBOURS**2
    # The move as up to three reversals.
    flips = jnp.where(
        kind < 2,
        jnp.stack([t1, t2, t3, t4, t1, t4, t5, t6, t1, t1, t1, t1]),
        jnp.where(
            kind == 2,
            jnp.stack([t1, t2, t5, t6, t2, t5, t4, t3, t1, t1, t1, t1]),
            jnp.stack([t1, t2, t4, t3, t1, t3, t5, t6, t3, t5, t4, t2]),
        ),
    ).reshape(3, 4)
    needed = jnp.where(accepted, jnp.where(kind == 3, 3, jnp.where(kind == 1, 1, 2)), 0)

    def flip(k: Array, carry: tuple[Tour, Array]) -> tuple[Tour, Array]:
        ends, nodes = at(flips, k), count(len(untried))
        touched = (nodes == ends[0]) | (nodes == ends[1]) | (nodes == ends[2]) | (nodes == ends[3])
        return _flip(cities.size, carry[0], *ends), jnp.where(touched, 1 + symmetric, carry[1])

    tour, untried = lax.fori_loop(np.int32(0), needed.astype(np.int32), flip, (tour, untried))
    return Point(tour, point.cost + jnp.where(accepted, change, 0)), untried, t5


def score(
    cities: Cities, tour: Tour, t1: Array, t2: Array, forward: Array, symmetric: bool
) -> Moves:
    """The tour is read in the direction in which t2 follows t1.

    With t4 before t3, one t6 closes a tour, and the other lanes hold the plain 2-opt move.
    """
    origin = at(tour.rank, t2)

    def beside(nodes: Array, ahead: Array) -> Array:
        return pin(jnp.where(ahead == forward, take(tour.after, nodes), take(tour.before, nodes)))

    def place(nodes: Array) -> Array:
        """From 0 at t2 to size - 1 at t1."""
        offset = jnp.where(forward, 1, -1) * (pin(take(tour.rank, nodes)) - origin)
        return jnp.where(offset < 0, offset + cities.size, offset)

    def cost(tails: Array, heads: Array) -> Array:
        return pin(take(cities.cost, *jnp.broadcast_arrays(tails, heads)))

    sides = jnp.array([False, True])
    t3 = at(cities.near, t2)[None, None, :, None]
    ahead = sides[:, None, None, None]
    t4 = beside(t3, ahead)
    t5 = pin(take(cities.near, t4[..., 0]))
    at3, at5 = place(t3), place(t5)
    within = at5 <= at3
    second = sides[None, :, None, None]
    t6 = beside(t5, jnp.where(ahead, second, within))
    opened = at(cities.near_cost, t2)[None, None, :, None] - at(cities.cost, t1, t2) - cost(t3, t4)
    deep = pin(take(cities.near_cost, t4[..., 0])) - cost(t5, t6) + cost(t1, t6)
    plain = ~ahead & second
    change = opened + jnp.where(plain, cost(t1, t4), deep)
    last = cities.size - 1
    valid = jnp.where(
        ahead,
        (at3 < last) & within & jnp.where(second, at5 < at3, (at5 > 0) & symmetric),
        (at3 < last) & symmetric
        & jnp.where(second, count(NEIGHBOURS) == 0, (at5 < at3 - 2) | ((at5 > at3) & (at5 < last))),
    )  # fmt: skip
    # An edge that goes out and comes back in would make a move that changes nothing.
    valid &= (at3 > 1) & (plain | ((t5 != t3) & (t6 != t2)))
    return Moves(*(pin(x) for x in jnp.broadcast_arrays(t3, t4, t5, t6, change, valid)))


def _flip(size: Array, tour: Tour, a: Array, b: Array, c: Array, d: Array) -> Tour:
    """Reverses the stretch from b to d, which lies between a and c, whichever way it runs."""
    forward = at(tour.after, a) == b
    outside, first = jnp.where(forward, a, c), jnp.where(forward, b, d)
    last, beyond = jnp.where(forward, d, b), jnp.where(forward, c, a)
    origin, nodes = pin(at(tour.rank, first)), count(len(tour.rank))

    def wrapped(rank: Array) -> Array:
        return jnp.where(rank < 0, rank + size, rank)

    length = pin(wrapped(at(tour.rank, last) - origin))
    offset = wrapped(tour.rank - origin)
    inside = (offset <= length) & (nodes < size)
    after = jnp.where(nodes == first, beyond, jnp.where(inside, tour.before, tour.after))
    before = jnp.where(nodes == last, outside, jnp.where(inside, tour.after, tour.before))
    return Tour(
        jnp.where(nodes == outside, last, after),
        jnp.where(nodes == beyond, first, before),
        jnp.where(inside, length - offset, offset),
    )
