"""Tabu search for many walkers, on a model that score tables cover whole.

A step scores every reassignment, and every swap if there are `swaps`. An objective that is a sum is
traded against the violation, at a rate that swings the walker in and out of solutions. One that is
a maximum becomes a constraint: each input that keeps it from bettering the best is a violation.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arrays import Data, below, choose, count, noise, ordered, real, total, uniform
from vcbls.kernels.wide import choice, tables
from vcbls.kernels.wide.tables import Tables, Tally, Write

STEPS = 64
"""In a call."""
# These are guesses that solve the test models. None has been tuned on a GPU.
_RISE, _FALL = np.float32(1.05), np.float32(0.9)  # of the penalty, in a step
_PENALTIES = np.float32(1e-6), np.float32(1e15)
_NOISE = 0.002  # the share of steps that take a random move
_SPELL = 10  # a walker keeps the scale of its tenures for 2 to the power of so many steps


class Problem(NamedTuple):
    tables: Tables
    allowed: Data  # [inputs, places] the domains
    swaps: Data | None  # [inputs, inputs] the pairs that may swap, each once
    peaks: Data | None  # [inputs, places] the least cost of any state with that value


class Point(NamedTuple):
    inputs: Array  # [inputs]
    violation: Array  # []
    cost: Array  # []


class Walker(NamedTuple):
    now: Point
    best: Point  # the latest of equals
    tallies: tuple[Tally, ...]
    until: Array  # [inputs, places] the step from which an input may return to a place
    penalty: Array  # [] float: for a unit of violation
    time: Array  # []
    dice: Array  # []
    moves: Array  # [] valid moves scored in this call


def begin(own: Tables, inputs: Array, dice: Array) -> Walker:
    tallies, until = tables.begin(own, inputs), jnp.zeros((len(inputs), own.places), np.int32)
    now, zero = Point(inputs, *tables.score(own, tallies, inputs, [])), jnp.zeros((), np.int32)
    return Walker(now, now, tallies, until, real(1), zero, dice, zero)


def walk(problem: Problem, walkers: Walker, steps: Array, *, optimising: bool) -> Walker:
    """Takes at most `STEPS` steps."""

    def one(walkers: Walker, number: Array) -> tuple[Walker, None]:
        return jax.vmap(partial(_step, problem, optimising, number < steps))(walkers), None

    return lax.scan(one, walkers._replace(moves=0 * walkers.moves), count(STEPS))[0]


def _step(problem: Problem, optimising: bool, wanted: Array, walker: Walker) -> Walker:
    own, (inputs, violation, _), time = problem.tables, walker.now, walker.time
    places, draw = tables.place_of(own, inputs), noise(walker.dice, time)
    down, across = (np.arange(size, dtype=np.int32) for size in walker.until.shape)
    priced, high = optimising and problem.peaks is None, None
    blamed = tables.blamed(own, walker.tallies, inputs)
    if problem.peaks is not None:
        high = ((problem.peaks >= walker.best.cost) & (walker.best.violation == 0)).astype(np.int32)
        too_high = tables.pick(high, down, places)
        blamed, violation = blamed | (too_high > 0), violation + total(too_high)
    blamed |= priced | (violation == 0)

    kinds = [([Write(down[:, None], places[:, None], across[None])], blamed[:, None])]
    if problem.swaps is not None:
        one = Write(down[:, None], places[:, None], places[None])
        other = Write(down[None], places[None], places[:, None])
        kinds.append(([one, other], problem.swaps & (blamed[:, None] | blamed)))
    judged = (_judge(problem, walker, priced, high, *kind) for kind in kinds)
    loss, valid, free = (jnp.concatenate(column, 1) for column in zip(*judged, strict=True))
    wanders = uniform(draw, 1) < _NOISE
    keys = jnp.where(wanders, 0, ordered(loss))
    index = jnp.where(wanted, choice.best(valid & (free | wanders), [keys], draw), -1)

    var, column = jnp.divmod(jnp.maximum(index, 0), np.int32(loss.shape[1]))
    partner, swaps = jnp.maximum(column - own.places, 0), column >= own.places
    new = jnp.where(index < 0, places[var], jnp.where(swaps, places[partner], column))
    writes = [Write(var, places[var], new)]
    if problem.swaps is not None:
        writes.append(Write(partner, places[partner], places[jnp.where(swaps, var, partner)]))
    # The tenure of Galinier and Hao (1999), and at times twice or four times that.
    tenure = below(draw, 0, 10) + 6 * jnp.minimum(violation, len(inputs)).astype(np.int32) // 10
    tenure <<= jnp.maximum(below(walker.dice + 1, time >> _SPELL, 4) - 1, 0)
    until = walker.until
    for var, old, new, _ in writes:
        inputs += jnp.where(down == var, new - old, 0)
        left = (down[:, None] == var) & (across == old) & (new != old)
        until = jnp.where(left, time + 2 + tenure, until)
    tallies = tables.commit(own, walker.tallies, writes)
    now, best = Point(inputs, *tables.score(own, tallies, inputs, [])), walker.best
    level = (now.violation == best.violation) & (now.cost <= best.cost)
    best = choose(level | (now.violation < best.violation), now, best)
    penalty = jnp.clip(walker.penalty * jnp.where(now.violation > 0, _RISE, _FALL), *_PENALTIES)
    moves = walker.moves + wanted * total(valid)
    return Walker(now, best, tallies, until, penalty, time + 1, walker.dice, moves)


def _judge(
    problem: Problem,
    walker: Walker,
    priced: bool,
    high: Array | None,
    writes: list[Write],
    valid: Array,
) -> tuple[Array, Array, Array]:
    """For a table of moves: what each loses, whether it is valid, and whether it is not tabu."""
    now, best, banned = walker.now, walker.best, jnp.asarray(True)
    violation, cost = tables.score(problem.tables, walker.tallies, now.inputs, writes)
    loss = real(violation - now.violation)
    for var, old, new, _ in writes:
        valid &= tables.pick(problem.allowed, var, new) & (new != old)
        banned &= tables.pick(walker.until, var, new) > walker.time
        if high is not None:
            loss += real(tables.pick(high, var, new) - tables.pick(high, var, old))
    if priced:
        loss = walker.penalty * loss + real(cost - now.cost)
    record = (violation == 0) & ((cost < best.cost) | (best.violation > 0))
    return jnp.broadcast_to(loss, valid.shape), valid, ~banned | record
