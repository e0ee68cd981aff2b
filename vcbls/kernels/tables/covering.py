"""Set covering by row weights (Gao and others, 2015), with the score of every flip in a table.

A step drops columns until the rest cost less than the best cover, makes the bare rows heavier,
and covers one of those.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arrays import Data, at, below, count, noise, ordered, put, real, take, total
from vcbls.xla.pin import pin

_NONE = np.int32(2**31 - 1)


class Problem(NamedTuple):
    price: Data  # [columns]
    thrift: Data  # [columns] 1 / price
    row_start: Data  # [rows + 1] into `members`
    members: Data  # [entries + window] columns, row by row
    column_start: Data  # [columns + 1] into `covered`
    covered: Data  # [entries] rows, column by column
    window: Data  # 0, 1, ..., as long as any row
    heaviest: Data  # keeps the scores within 32 bits


class Cover(NamedTuple):
    chosen: Data  # [columns] 0 or 1
    score: Data  # [columns] the weight of the rows that a flip would cover, or lay bare
    flipped: Data  # [columns] when
    covers: Data  # [rows] how many chosen columns it has; 1 for padding
    owner: Data  # [rows] the exclusive or of those
    cost: Data


class State(NamedTuple):
    cover: Cover
    weight: Data  # [rows]
    best: Data  # [columns]
    best_cost: Data
    time: Data
    dice: Data


def _add(array: Array, index: Array, amount: Array) -> Array:
    return put(array, index, at(array, index) + amount)


def _spread(problem: Problem, score: Array, row: Array, amount: Array) -> Array:
    """Adds to the scores of a row's columns."""
    start = at(problem.row_start, row)
    end = jnp.where(amount != 0, at(problem.row_start, row + 1), start)
    score = lax.fori_loop(start, end, lambda k, s: _add(s, at(problem.members, k), amount), score)
    return score


def flip(problem: Problem, cover: Cover, weight: Array, column: Array, time: Array) -> Cover:
    was, kept = pin(at(cover.chosen, column)), pin(at(cover.score, column))
    sign = 1 - 2 * was

    def visit(k: Array, tables: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        score, covers, owner = tables
        row = at(problem.covered, k)
        others = pin(at(covers, row) - was)
        other = pin(at(owner, row) ^ (column * was))
        amount = -sign * at(weight, row)
        score = _add(score, jnp.where(others == 1, other, 0), jnp.where(others == 1, amount, 0))
        score = _spread(problem, score, row, jnp.where(others == 0, amount, 0))
        return (
            score,
            put(covers, row, others + 1 - was),
            put(owner, row, other ^ (column * (1 - was))),
        )

    ends = at(problem.column_start, column), at(problem.column_start, column + 1)
    score, covers, owner = lax.fori_loop(*ends, visit, (cover.score, cover.covers, cover.owner))
    return Cover(
        put(cover.chosen, column, 1 - was),
        put(score, column, kept),
        put(cover.flipped, column, time),
        covers,
        owner,
        cover.cost + sign * at(problem.price, column),
    )


def _oldest_least(keys: Array, flipped: Array) -> Array:
    """The place of the least key. Of several, that which has been left alone for longest."""
    keys = pin(keys)
    ages = pin(jnp.where(keys == pin(keys.min()), flipped, _NONE))
    return pin(jnp.where(ages == pin(ages.min()), count(len(keys)), len(keys) - 1).min())


def spare(problem: Problem, cover: Cover, time: Array, bias: Any = 0) -> Array:
    """The chosen column that does least for its price. `bias` [columns] adds to its worth."""
    worth = real(cover.score) + bias
    fresh = (cover.flipped >= time - 1) & (worth > 0)
    loss = jnp.where(fresh, _NONE - 1, ordered(worth * problem.thrift))
    return _oldest_least(jnp.where(cover.chosen > 0, loss, _NONE), cover.flipped)


def _shed(problem: Problem, state: State) -> State:
    def too_dear(carry: tuple[State, Array]) -> Array:
        now, left = carry
        return jnp.asarray(
            (left > 0) & ((now.cover.cost >= now.best_cost) | (now.cover.covers.min() > 0))
        )

    def drop(carry: tuple[State, Array]) -> tuple[State, Array]:
        (cover, weight, best, best_cost, time, dice), left = carry
        better = pin((cover.cost < best_cost) & (cover.covers.min() > 0))
        best = jnp.where(better, cover.chosen, best)
        best_cost = jnp.where(better, cover.cost, best_cost)
        column = spare(problem, cover, time)
        cover = flip(problem, cover, weight, column, time)
        return State(cover, weight, best, best_cost, time, dice), left - 1

    return lax.while_loop(too_dear, drop, (state, total(state.cover.chosen)))[0]


def weigh(problem: Problem, cover: Cover, weight: Array) -> tuple[Array, Array]:
    """The scores and the weights, after each bare row has gained 1."""
    rows, size = count(len(weight)), len(weight)
    gains = pin(jnp.where((cover.covers == 0) & (weight < problem.heaviest), rows, size))

    def following(row: Array) -> Array:
        return jnp.where(gains > row, gains, size).min()

    def visit(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        row, score = carry
        return following(row), _spread(problem, score, row, jnp.int32(1))

    _, score = lax.while_loop(lambda carry: carry[0] < size, visit, (gains.min(), cover.score))
    return score, weight + (gains < size)


def coverer(
    problem: Problem,
    cover: Cover,
    time: Array,
    dice: Array,
    bias: Callable[[Array], Any] = lambda _: 0,
) -> Array:
    """The best column of a random bare row. `bias(columns)` takes from their worth."""
    rows = count(len(cover.covers))
    last = (1 << (len(rows) - 1).bit_length()) - 1
    lots = (noise(pin(noise(dice, 2 * time)), rows) & ~last) | rows
    row = pin(jnp.where(cover.covers == 0, lots, -1).max())
    row = jnp.where(row < 0, 0, row & last)
    start, end = at(problem.row_start, row), at(problem.row_start, row + 1)
    columns = pin(lax.dynamic_slice(problem.members, (start,), problem.window.shape))
    flipped = pin(take(cover.flipped, columns))
    gain = ordered(
        (real(take(cover.score, columns)) - bias(columns)) * take(problem.thrift, columns)
    )
    gain = jnp.where(flipped >= time - below(dice, 2 * time + 1, 3), 2 - _NONE, gain)
    place = _oldest_least(jnp.where(problem.window < end - start, -gain, _NONE), flipped)
    return pin(at(columns, place))


def step(problem: Problem, state: State) -> State:
    cover, weight, best, best_cost, time, dice = _shed(problem, state)
    score, weight = weigh(problem, cover, weight)
    cover = cover._replace(score=score)
    cover = flip(problem, cover, weight, coverer(problem, cover, time, dice), time)
    return State(cover, weight, best, best_cost, time + 1, dice)


def run(problem: Problem, state: State, steps: Array) -> State:
    state = lax.fori_loop(np.int32(0), steps, lambda _, now: step(problem, now), state)
    return state
