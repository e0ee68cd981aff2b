"""The step for a GPU: many walkers at once, each scoring a wide batch of random moves.

A walker takes the move that lowers its weighted violation most, and at a local minimum it raises
the weights of the violated rows. Once it has a solution, the objective is one more row, which asks
for a better one. No constraint is implicit, but starts satisfy them and some moves keep them.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from vcbls.kernels.wide import levels
from vcbls.kernels.wide.levels import Levels

# These are guesses that solve the test models. None has been tuned on a GPU.
_GROWTH = 1.1  # of a violated row's weight at a local minimum, which also gains 1
_DECAY = 0.99  # of what any other row's weight has gained
_HEAVIEST = 1e12  # times 2^62 and 2^24 rows, this still fits a float32
_NOISE = 0.01  # the share of steps that take a random move


class Shape(NamedTuple):
    walkers: int
    moves: int  # that each walker scores in a step
    steps: int = 32  # in a call


class Neighbours(NamedTuple):
    """For each input, the others that it may move with."""

    group: Array  # [inputs] where its group begins in `members`
    group_size: Array  # [inputs]
    members: Array  # [inputs]
    on_circuit: Array  # [inputs]
    circuit: Array  # [inputs] plus its value, its successor's place in `vertices`
    vertices: Array  # [vertices + 1] inputs; -1 for a fixed one


class Walker(NamedTuple):
    key: Array
    inputs: Array  # [inputs]
    weights: Array  # [rows + 1] the last is the objective's
    rows: Array  # [rows] violations in the state that the last step left
    target: Array  # [] the greatest cost that counts as a solution
    saved: Array  # [inputs] the last solution
    found: Array  # [] whether `saved` is from this call
    moves: Array  # [] valid moves scored in this call


@partial(jax.jit, static_argnames=("shape", "optimising"))
def walk(
    laid: Levels, near: Neighbours, walkers: Walker, steps: int, shape: Shape, optimising: bool
) -> Walker:
    """Takes `steps` steps, at most `shape.steps`. Trace it with 64-bit integers allowed."""
    step = jax.vmap(partial(_step, laid, near, shape.moves, optimising))

    def one(walkers: Walker, number: Array) -> tuple[Walker, None]:
        # A GPU would ask the host whether a loop of any other length goes on.
        stepped = step(walkers)
        return jax.tree.map(partial(lax.select, number < steps), stepped, walkers), None

    fresh = walkers._replace(found=jnp.zeros_like(walkers.found), moves=0 * walkers.moves)
    return lax.scan(one, fresh, jnp.arange(shape.steps))[0]


def _step(laid: Levels, near: Neighbours, size: int, optimising: bool, walker: Walker) -> Walker:
    key, move_key, noise_key = jax.random.split(walker.key, 3)
    var, value, valid = _propose(laid, near, move_key, walker.inputs, size)
    # Lane 0 is the state itself, so that one evaluation serves it and its neighbours.
    valid = valid.at[0].set(False)
    states = levels.moved(walker.inputs, jnp.where(valid[:, None], var, -1), value)
    values = levels.evaluate(laid, states)
    rows, cost = levels.violations(laid, values), values[laid.objective]  # [rows, moves], [moves]

    feasible = (rows == 0).all(0)
    solved = feasible & (cost <= walker.target)
    least = jnp.where(solved, cost, walker.target).min()
    lucky = jnp.argmax(solved & (cost == least))
    target = jnp.where(solved.any(), least - optimising, walker.target)

    excess = jnp.maximum(cost - target, 0)
    soft = jnp.concatenate([rows, excess[None].astype(rows.dtype)])
    change = (walker.weights[:, None] * (soft - soft[:, :1]).astype(jnp.float32)).sum(0)
    violated = soft[:, 0] > 0
    # The moves are in random order, so the first of equals is a random one.
    best = jnp.argmin(jnp.where(valid, change, jnp.inf))
    wander = ~violated.any() | (jax.random.uniform(noise_key) < _NOISE)
    chosen = jnp.where(wander, jnp.argmax(valid), jnp.where(change[best] <= 0, best, 0))
    raised = jnp.minimum(walker.weights * _GROWTH + 1, _HEAVIEST)
    # The objective gains weight only in a solution, or the walker would never return to one.
    rising = violated.at[-1].set(violated[-1] & feasible[0])
    reweighted = jnp.where(rising, raised, 1 + (walker.weights - 1) * _DECAY)
    return Walker(
        key=key,
        inputs=states[:, chosen],
        weights=jnp.where(change[best] < 0, walker.weights, reweighted),
        rows=rows[:, chosen],
        target=target,
        saved=jnp.where(solved.any(), states[:, lucky], walker.saved),
        found=walker.found | solved.any(),
        moves=walker.moves + valid.sum(dtype=jnp.int32),
    )


def _propose(
    laid: Levels, near: Neighbours, key: Array, inputs: Array, size: int
) -> tuple[Array, Array, Array]:
    """[moves, 3] inputs to set, [moves, 3] their values and [moves] whether each is valid."""
    draws = iter(jax.random.bits(key, (6, size), jnp.uint64) >> 1)

    def below(bound: Array | int) -> Array:
        return next(draws).astype(jnp.int64) % bound

    a = below(len(inputs))
    b = near.members[near.group[a] + below(near.group_size[a])]
    x, y = inputs[a].astype(jnp.int64), inputs[b].astype(jnp.int64)
    low, width = laid.low[a], laid.high[a].astype(jnp.int64) - laid.low[a] + 1
    # Steps of every order of magnitude are equally likely, which suits a domain of any width.
    stride = (1 + below(1 << below(64 - lax.clz(width)))) * (2 * below(2) - 1)
    anywhere, nearby = (levels.into_domain(laid, a, v) for v in (low + below(width), x + stride))
    after_a = near.vertices[jnp.where(near.on_circuit[a], near.circuit[a] + x, 0)]

    kind = jnp.arange(size) % 8
    reassign = kind < 4
    # On a circuit, a's successor moves to after b.
    relocate = (kind >= 3) & (kind < 7) & (after_a >= 0) & (after_a != a) & (after_a != b)
    reassign &= ~relocate
    transfer = (kind == 7) & ~near.on_circuit[a]
    first = jnp.select(
        [relocate, reassign & (kind % 2 == 1), reassign | transfer],
        [inputs[after_a], anywhere, nearby],
        y,
    )
    second = jnp.where(transfer, y - (first - x), x)
    var = jnp.stack([a, jnp.where(reassign, -1, b), jnp.where(relocate, after_a, -1)], 1)
    value = jnp.stack([first, second, y], 1)
    inside = (var < 0) | (levels.into_domain(laid, var, value) == value)
    return var, value, inside.all(1) & (first != x) & (reassign | (a != b))
