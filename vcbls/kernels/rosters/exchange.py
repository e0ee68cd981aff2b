"""Exchanging a block of days between two rows, which leaves every cover as it is.

Each lane tries one partner and one block. Both rows' automata are run through the block, and then
on until they are back on their old paths.
"""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arrays import BARRED, at, below, count, least, put, real, take, uniform
from vcbls.kernels.rosters.tables import Change, Problem, Roster
from vcbls.xla.pin import pin

LANES = 16
LONGEST_BLOCK = 8
_SPAN = 14  # days that are run


def exchange(problem: Problem, roster: Roster, row: Array, dice: Array, heat: Array) -> Change:
    """The best of some exchanges with a row. `heat` is the scale of the noise on their costs."""
    lane = count(2 * LANES) % LANES  # the row's side of each exchange, then the partner's
    partner = below(dice, lane, problem.rows - 1)
    partner += partner >= row
    first = pin(below(dice, LANES + lane, problem.days))
    length = pin(1 + below(dice, 2 * LANES + lane, LONGEST_BLOCK))
    mine = count(2 * LANES) < LANES
    own, other = pin(jnp.where(mine, row, partner)), pin(jnp.where(mine, partner, row))

    def advance(k: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        node, valid, _, changed, toll, counter, arcs = carry
        live, day = first + k < problem.days, pin(jnp.minimum(first + k, problem.days - 1))
        old = pin(take(roster.path, own, day))
        duty = take(problem.duty, other, day, take(problem.option, take(roster.path, other, day)))
        option = jnp.where(
            k < length, take(problem.option_for, own, day, duty), take(problem.option, old)
        )
        arc = jnp.where(option < 0, 0, take(problem.arc_of, node, jnp.maximum(option, 0)))
        valid = pin(valid & (~live | (arc > 0)))
        arc = pin(jnp.where(valid & live, arc, old))
        toll += take(problem.toll, arc) - take(problem.toll, old)
        kinds = pin(take(problem.kind, arc)), pin(take(problem.kind, old))
        counter += take(problem.gains, kinds[0]) - take(problem.gains, kinds[1])
        node = take(problem.target, arc)
        back = node == take(problem.target, old)
        return node, valid, back, changed | (arc != old), toll, counter, put(arcs, k, arc)

    before = take(problem.target, take(roster.path, own, jnp.maximum(first - 1, 0)))
    node = jnp.where(first > 0, before, take(problem.layer_start, own, first))
    was, yes = take(roster.counter, own), jnp.ones(2 * LANES, bool)
    start = (node, yes, yes, ~yes, 0 * node, was, jnp.zeros((_SPAN, 2 * LANES), np.int32))
    _, valid, back, changed, toll, counter, arcs = lax.fori_loop(
        np.int32(0), np.int32(_SPAN), advance, start
    )
    entries = take(problem.counters.start, own)

    def rise(table: Array) -> Array:
        return real(take(table, entries + counter) - take(table, entries + was)).sum(1)

    loss = real(toll) + rise(problem.cost) + problem.penalty * rise(problem.fault)
    loss = pin(jnp.where(valid & back & changed, loss, BARRED))
    luck = pin(heat * jnp.log(uniform(dice, 3 * LANES + count(LANES))))
    scores = pin(loss[:LANES] + loss[LANES:] + luck)
    best = least(scores)
    sides = jnp.stack([best, LANES + best])
    rows = take(own, sides)
    k = count(roster.path.shape[1]) - at(first, best)
    inside = (k >= 0) & (k < _SPAN) & (count(len(k)) < problem.days)
    block = take(arcs, jnp.clip(k, 0, _SPAN - 1)[None], sides[:, None])
    paths = jnp.where(inside, block, take(roster.path, rows))
    return Change(2 * (at(scores, best) < 0).astype(np.int32), rows, paths, at(luck, best))
