"""Tabu search for a shop's makespan. Heads and tails estimate whole neighbourhoods as arrays.

Within a block of a critical path, a task moves to or from an end of the block (Balas and
Vazacopoulos, 1998; Zhang and others, 2007). A critical task may also take any place on another
machine (Mastrolilli and Gambardella, 2000).
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arena.machine import Machine
from vcbls.kernels.arrays import Data, at, below, count, far, noise, real, take, total
from vcbls.kernels.schedules.shop import TABU_CELLS, WINDOW, Cells, Shop, Side, move, retime, setup
from vcbls.kernels.schedules.tables import Carry
from vcbls.xla.pin import pin

# A move's key is its estimate, then random bits that break ties, and then which move it is.
_RANGE = 1 << 14  # of the estimates, either side of the makespan
_TABU, _NONE = np.int32(2 * _RANGE), np.int32(2**31 - 1)
_LOW_BITS = 15


class Settings(NamedTuple):
    steps: Data  # [] to make at most
    patience: Data  # [] it stops after so many steps without a better schedule
    goal: Data  # [] and at a makespan as short as this
    tenure: Data  # [] a reversed pair stays so for this many steps, to twice as many
    stay: Data  # [] and a task stays away from the machine that it left
    tried: Data  # [] tasks whose other machines are scored in a step
    thrift: Data  # [] float: what a longer task adds to an estimate, for each unit
    grain: Data  # [] float: brings estimates within the range of a key


class State(NamedTuple):
    arena: Data
    clock: Data  # [] steps made
    best: Data  # [] makespan
    since: Data  # [] the step that found it
    dice: Data  # []
    lo: Data  # [] the ranks that the last move disturbed
    hi: Data  # []


class Move(NamedTuple):
    key: Array
    task: Array
    place: Array  # the node after which it goes


def run(shop: Shop, state: State, settings: Settings, *, flexible: bool) -> State:
    stop = state.clock + settings.steps
    return lax.while_loop(  # type: ignore[no-any-return]
        lambda s: (
            (s.clock < stop) & (s.clock - s.since <= settings.patience) & (s.best > settings.goal)
        ),
        lambda s: step(shop, s, settings, flexible),
        state,
    )


def step(shop: Shop, state: State, settings: Settings, flexible: bool) -> State:
    nodes = len(shop.flexible)
    m, c, dice = Machine(state.arena), Cells.of(nodes), noise(state.dice, state.clock)
    retime(m, c, shop, state.lo, state.hi)
    finish = m.load(c.end, nodes) + shop.late.least
    span = pin(finish.max())
    better = span < state.best

    def keep() -> None:
        m[c.best_machine] = m.load(c.machine, nodes)
        m[c.best_end] = m.load(c.end, nodes)

    last = _any_of((finish == span) & (count(nodes) < shop.tasks), dice)
    m.when(better, keep)
    state = state._replace(best=jnp.minimum(span, state.best))
    size = _trace_path(m, c, shop, m.word(last), dice)
    offset = below(dice, 1, jnp.maximum(size - WINDOW, 0).astype(np.int32) + 1)
    path = pin(jnp.where(count(WINDOW) < size, m.load(c.path + offset, WINDOW), nodes - 1))
    chosen, lane, distance = _best_in_blocks(m, c, shop, state, settings, path, span, dice)
    if flexible:
        other = _best_elsewhere(m, c, shop, state, settings, path, span, dice)
        leaves = other.key < chosen.key
        chosen = Move(*(jnp.where(leaves, a, b) for a, b in zip(other, chosen, strict=True)))
        distance = jnp.where(leaves, 0, distance)
        left = _cell(chosen.task, shop.tasks + m[c.machine + chosen.task])
        stay = settings.stay + below(dice, 2, settings.stay + 1)
        m[jnp.where(leaves, c.until + left, c.spare)] = state.clock + stay
    stuck = chosen.key == _NONE
    until = state.clock + settings.tenure + below(dice, 3, settings.tenure + 1)

    def forbid(k: Array) -> None:
        forwards = lane >= WINDOW
        passed = at(path, jnp.where(forwards, 2 * WINDOW - 1 - lane - k, lane + k))
        pair = jnp.where(forwards, _cell(chosen.task, passed), _cell(passed, chosen.task))
        m[c.until + pair] = until

    m.each(1, jnp.where(stuck, 0, distance + 1), forbid)
    task = jnp.where(stuck, m.word(last), chosen.task)
    lo, hi = move(m, c, shop, task, jnp.where(stuck, m[c.before + task], chosen.place))
    since = jnp.where(better, state.clock, state.since)
    return state._replace(arena=m.arena, clock=state.clock + 1, since=since, lo=lo, hi=hi)


def _cell(first: Array, second: Array) -> Array:
    """Of the ban on one node's coming before another. Pairs that share one are seldom a harm."""
    return (first * 1237 + second * 7) & (TABU_CELLS - 1)


def _any_of(mask: Array, dice: Array) -> Array:
    low = (1 << (len(mask) - 1).bit_length()) - 1
    lanes = count(len(mask))
    return pin(jnp.where(mask, (noise(dice, lanes) & ~low) | lanes, 0).max() & low)


def _trace_path(m: Machine, c: Cells, shop: Shop, last: Array, dice: Array) -> Array:
    """Writes one critical path, from its last task backwards, and gives its size."""
    none = m.word(len(shop.flexible) - 1)

    def back(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        size, task = carry
        head, other = m[c.end + task] - m[c.length + task], m[c.before + task]
        free = m[c.end + other] + setup(m, c, shop, other, task)
        cause = jnp.where((other < shop.tasks) & (free == head), other, none)
        coins = noise(dice, size + 8)
        for k, (neighbour, gap) in enumerate(zip(*shop.early[1:], strict=True)):
            other = at(neighbour, task)
            tight = (other != none) & (m[c.end + other] + at(gap, task) == head)
            cause = jnp.where(tight & ((cause == none) | (coins >> k & 1 == 1)), other, cause)
        m[c.path + size] = task
        return size + 1, cause

    return m.loop(lambda carry: carry[1] != none, back, (m.word(0), last))[0]


def _key(excess: Array, tabu: Data, settings: Settings, bits: Data) -> Array:
    level = jnp.clip(real(excess) * settings.grain, 1 - _RANGE, _RANGE - 1).astype(np.int32)
    return jnp.where(tabu, _TABU, level + _RANGE) << _LOW_BITS | bits


def _bounds(m: Machine, c: Cells, side: Side, tasks: Array, far_: int, near: int) -> list[Array]:
    """Of the neighbours on a side: the soonest `far_`, and the longest `near` less the length.

    A node that starts before the first, or reaches further than the second, waits for none.
    """
    none, nothing = len(side.least) - 1, m.word(far(m.dtype))
    soonest, longest = nothing, -nothing
    for neighbour in side.neighbour:
        other = take(neighbour, tasks) if tasks.ndim else at(neighbour, tasks)
        soonest = jnp.minimum(soonest, jnp.where(other == none, nothing, m[far_ + other]))
        longest = jnp.maximum(longest, m[near + other] - m[c.length + other])
    return [soonest, longest]


def _best_in_blocks(
    m: Machine,
    c: Cells,
    shop: Shop,
    state: State,
    settings: Settings,
    path: Array,
    span: Array,
    dice: Array,
) -> tuple[Move, Array, Array]:
    """The best move, its lane, and how many tasks it passes.

    The lanes are the path against time and then with it. Each task moves towards higher lanes, so
    in the first half heads and tails change places, and one formula serves both.
    """

    def both(against: Array, along: Array) -> Array:
        return pin(jnp.concatenate([against, along[::-1], jnp.zeros(WINDOW, along.dtype)]))

    before, after, lanes = m[c.before + path], m[c.after + path], 2 * WINDOW
    length, end, reach = m[c.length + path], m[c.end + path], m[c.reach + path]
    ready, rest = m[c.ready + path], m[c.rest + path]
    earlier, later = m[c.end + before], m[c.reach + after]
    tight = (before[:-1] == path[1:]) & (path[1:] < shop.tasks)
    tight = tight.astype(np.int32)
    # Whether a lane is in one block with the lane below it.
    joined = both(jnp.pad(tight, (1, 0)), jnp.pad(tight, (0, 1)))
    task, size = both(path, path), both(length, length)
    head, tail = both(reach - length, end - length), both(end, reach)
    into, onward, beyond = both(rest, ready), both(ready, rest), both(earlier, later)
    sides = (shop.early, path, c.reach, c.end), (shop.late, path, c.end, c.reach)
    soonest, longest = map(both, *(_bounds(m, c, *side) for side in sides))
    neighbours = [
        both(take(a, path), take(b, path))[:lanes]
        for a, b in zip(shop.early.neighbour, shop.late.neighbour, strict=True)
    ]
    forwards, opens = count(lanes) >= WINDOW, joined[:lanes] == 0

    behind, ahead = both(after, before), both(before, after)

    def idle(first: Array, second: Array) -> Array | int:
        pair = jnp.where(forwards, first, second), jnp.where(forwards, second, first)
        return setup(m, c, shop, *map(pin, pair))

    def further(carry: Carry) -> Carry:
        distance, alive, front, worst, keys = carry  # alive: 0 if not, and 2 if tabu

        def passed(array: Array, more: int = 0) -> Array:
            return lax.dynamic_slice(array, [(distance + more).astype(np.uint32)], [lanes])

        other, own = passed(task), task[:lanes]
        safe = (passed(head) < soonest[:lanes]) | (passed(tail) > longest[:lanes])
        for neighbour in neighbours:
            safe &= other != neighbour
        until = m[c.until + pin(jnp.where(forwards, _cell(other, own), _cell(own, other)))]
        alive = jnp.where(until > state.clock, 2 * jnp.minimum(alive, 1), alive)
        alive = pin(jnp.where(safe, alive * passed(joined), 0))
        own_beyond = passed(beyond)
        if shop.setups is not None:
            front += idle(jnp.where(distance == 1, behind[:lanes], passed(task, -1)), other)
        front = own_front = pin(jnp.maximum(front, passed(into)) + passed(size))
        if shop.setups is not None:
            own_front += idle(other, own)
            own_beyond += idle(own, passed(ahead))
        worst = pin(jnp.maximum(worst, front + passed(onward)))
        own_end = jnp.maximum(own_front, into[:lanes]) + size[:lanes]
        estimate = jnp.maximum(worst, own_end + jnp.maximum(onward[:lanes], own_beyond))
        tabu = (alive == 2) & (estimate >= state.best)
        bits = (((salt * (2 * distance + 1)) >> 8) & 0x7FC0) | distance
        useful = (alive > 0) & (opens | (passed(joined, 1) == 0))
        keys = jnp.minimum(
            keys, jnp.where(useful, _key(estimate - span, tabu, settings, bits), _NONE)
        )
        return distance + 1, alive, front, worst, keys

    salt = pin(noise(dice, count(lanes) + 64))
    front = both(later, earlier)[:lanes]
    first = np.int32(1), jnp.ones(lanes, np.int32), front, 0 * front, jnp.full(lanes, _NONE)
    keys = m.loop(lambda carry: (carry[0] < WINDOW) & (carry[1].max() > 0), further, first)[-1]
    key = pin(keys.min())
    lane, distance = pin(jnp.where(keys == key, count(lanes), 0).max()), key & (WINDOW - 1)
    target = at(task, lane + distance)
    place = jnp.where(lane >= WINDOW, target, m[c.before + target])
    return Move(key, at(task, lane), place), lane, distance


def _best_elsewhere(
    m: Machine,
    c: Cells,
    shop: Shop,
    state: State,
    settings: Settings,
    path: Array,
    span: Array,
    dice: Array,
) -> Move:
    """For each of some tasks of the path, one pass scores its coming after every node."""
    nodes, machines = shop.lengths.shape
    places, low = count(nodes), (1 << (nodes - 1).bit_length()) - 1
    machine, after = m.load(c.machine, nodes), m.load(c.after, nodes)
    end, reach = m.load(c.end, nodes), m.load(c.reach, nodes)
    head = pin(jnp.where(places < shop.tasks, end - m.load(c.length, nodes), -1))
    next_reach, next_end = m[c.reach + after], m[c.end + after]
    next_tail = pin(jnp.where(after < shop.tasks, next_reach - m[c.length + after], -1))
    rows, next_columns = m.load(c.row, nodes), m[c.column + after]
    movable = pin(take(shop.flexible, path))
    turns = pin(
        jnp.where(movable, (noise(dice, count(WINDOW) + 256) & -WINDOW) | count(WINDOW), -1)
    )

    def score(carry: tuple[Array, Array, Move]) -> tuple[Array, Array, Move]:
        tried, turn, best = carry
        turn = pin(jnp.where(turns < turn, turns, -1).max())
        task = pin(at(path, turn & (WINDOW - 1)))
        banned = m[c.until + _cell(task, shop.tasks + count(machines))] > state.clock
        banned |= count(machines) == m[c.machine + task]
        length = pin(take(pin(jnp.where(banned, 0, at(shop.lengths, task))), machine))
        soonest, longest = _bounds(m, c, shop.late, task, c.end, c.reach)
        safe = (length > 0) & ((head < soonest) | (reach > longest))
        soonest, longest = _bounds(m, c, shop.early, task, c.reach, c.end)
        safe &= (next_tail < soonest) | (next_end > longest)
        for early, late in zip(shop.early.neighbour, shop.late.neighbour, strict=True):
            safe &= (places != pin(at(late, task))) & (after != pin(at(early, task)))
        free, needed, longer = end, next_reach, length - m[c.length + task]
        if shop.setups is not None:
            row, column = (pin(take(at(table, task), machine)) for table in shop.setups[1:])
            free += pin(take(shop.setups.times, rows + column))
            needed += pin(take(shop.setups.times, row + next_columns))
        through = jnp.maximum(free, m[c.ready + task]) + jnp.maximum(needed, m[c.rest + task])
        excess = real(through + length - span) + settings.thrift * real(longer)
        bits = (places + turn // WINDOW) & low
        level = _key(excess, np.False_, settings, np.int32(0))
        key = pin(jnp.where(safe, level | bits, _NONE).min())
        place = m.word((key - turn // WINDOW) & low)
        key = jnp.where(key == _NONE, key, (key & -(1 << _LOW_BITS)) | (noise(turn, 0) & 0x7FC0))
        found = Move(key, task, place)
        return (
            tried + 1,
            turn,
            Move(*(jnp.where(key < best.key, *x) for x in zip(found, best, strict=True))),
        )

    tries = pin(jnp.minimum(total(movable), settings.tried))
    first = np.int32(0), _NONE, Move(jnp.asarray(_NONE), m.word(0), m.word(0))
    return m.loop(lambda carry: carry[0] < tries, score, first)[2]  # type: ignore[arg-type,return-value]
