"""The cheapest path of one row through its automaton, by dynamic programming.

Counters would multiply the states. So up to three of them are followed in a *corridor* around
their course on the present path, one lane for each combination of values. The others get a price.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arrays import BARRED, Data, at, below, choose, count, put, real, take, uniform
from vcbls.kernels.rosters.tables import Problem, Roster
from vcbls.xla.pin import pin

TRACKS = 3
HEAVIEST = 255
"""The most that an arc may add to a counter in a corridor, so that it fits into a field."""
_FIELD = 10  # bits for each track in a code
_ZERO = np.int32(0)
_NO_WAY = BARRED.view(np.int32)


class Corridor(NamedTuple):
    counter: Data  # [..., TRACKS]
    bits: Data  # [..., TRACKS] of the lane's number; 0 for an idle track


class _Lanes(NamedTuple):
    """A lane's number packs its place on each track. Its *code* does so with room to overflow."""

    code: Array  # [lanes]
    outside: Array  # the bits of a code that has left the corridor
    step: Array  # [kinds] what an arc adds to the number
    code_step: Array  # [kinds]
    drift: Array  # [days] what the corridor's own movement takes from the number
    code_drift: Array  # [days]
    ending: Array  # [lanes] the cost of the counters


def rebuild(
    problem: Problem,
    roster: Roster,
    row: Array,
    corridor: Corridor,
    prices: Array,
    fees: Array,
    dice: Array,
    ahead: Array,
    width: int,
) -> tuple[Array, Array]:
    """The path [days], and `ahead` [nodes of a row * width], which is scratch space.

    `prices` [options, days] are for the options, and `fees` [counters] for a unit of each counter.
    `ahead` holds the least cost from each node and lane to the end. No cost is negative, so floats
    are kept and compared as integers, whose minimum XLA vectorises.
    """
    days = problem.days
    lanes = _Lanes(*map(pin, _lanes(problem, roster, row, corridor, dice, width)))
    fee = (real(problem.gains) * fees).sum(1)
    fee, prices = pin(fee - fee.min()), pin((prices - pin(prices.min(0))).T)
    starts = pin(at(problem.layer_start, row))
    base = pin(starts[0] - 1)  # `ahead` has a node's margin at either end

    def reader(day: Array) -> Callable[[Array], tuple[Array, ...]]:
        drift, code_drift = pin(at(lanes.drift, day)), pin(at(lanes.code_drift, day))

        def read(arc: Array) -> tuple[Array, ...]:
            """Its cost, and what it adds to a lane's number and to its code."""
            kind, toll = at(problem.kind, arc), at(problem.toll, arc) - problem.least_toll
            cost = at(prices, day, at(problem.option, arc)) + real(toll) + at(fee, kind)
            return cost, at(lanes.step, kind) - drift, at(lanes.code_step, kind) - code_drift

        return read

    def store(ahead: Array, node: Array, values: Array) -> Array:
        return lax.dynamic_update_slice(ahead, values, (((node - base) * width).astype(np.uint32),))

    def fill_day(turn: Array, ahead: Array) -> Array:
        day = pin(days - 1 - turn)
        read = reader(day)

        def fill(node: Array, ahead: Array) -> Array:
            def relax(arc: Array, best: Array) -> Array:
                cost, step, code_step = read(arc)
                place = ((at(problem.target, arc) - base) * width + step).astype(np.uint32)
                later = _float(lax.dynamic_slice(ahead, (pin(place),), (width,))) + pin(cost)
                inside = (lanes.code + pin(code_step)) & lanes.outside == 0
                return jnp.minimum(best, _bits(later) | jnp.where(inside, 0, _NO_WAY))

            ends = at(problem.arc_start, node), at(problem.arc_start, node + 1)
            return store(ahead, node, lax.fori_loop(*ends, relax, jnp.full(width, _NO_WAY)))

        return lax.fori_loop(at(starts, day), at(starts, day + 1), fill, ahead)

    ahead = store(ahead, at(starts, days), _bits(lanes.ending - lanes.ending.min()))
    ahead = lax.fori_loop(_ZERO, days, fill_day, ahead)

    def follow(day: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        path, node, lane = carry
        read = reader(day)

        def compare(arc: Array, best: tuple[Array, ...]) -> tuple[Array, ...]:
            cost, step, code_step = read(arc)
            inside = (at(lanes.code, lane) + code_step) & lanes.outside == 0
            cost += _float(at(ahead, (at(problem.target, arc) - base) * width + lane + step))
            return choose(pin(inside & (cost < best[0])), (cost, arc, lane + step), best)

        first, end = at(problem.arc_start, node), at(problem.arc_start, node + 1)
        _, arc, lane = lax.fori_loop(first, end, compare, (BARRED, first, lane))
        return put(path, day, arc), at(problem.target, arc), lane

    start = (jnp.zeros(roster.path.shape[1], np.int32), starts[0], _ZERO)
    return lax.fori_loop(_ZERO, days, follow, start)[0], ahead


def _bits(values: Array) -> Array:
    return lax.bitcast_convert_type(values, np.int32)


def _float(bits: Array) -> Array:
    return lax.bitcast_convert_type(bits, np.float32)


def _lanes(
    problem: Problem, roster: Roster, row: Array, corridor: Corridor, dice: Array, width: int
) -> _Lanes:
    counter, bits = corridor
    size, used = 1 << bits, bits > 0
    shift = jnp.stack([_ZERO, bits[0], bits[0] + bits[1]])
    field = _FIELD * count(TRACKS)
    gains = pin(take(problem.gains.T, counter) * used[:, None])  # [TRACKS, kinds]
    start, most, lo, hi = (take(at(column, row), counter) for column in problem.counters[:4])
    kinds = pin(take(problem.kind, at(roster.path, row)))
    # The present path runs near the middle, unless the lanes above it would be of no use.
    margin = pin((size - 1 + below(dice, count(TRACKS), 2)) >> 1)
    now = take(at(roster.counter, row), counter)
    highest = pin(jnp.maximum(jnp.maximum(hi, now) + 1 - size, 0) * used)
    # A counter that breaks a rule may be further from its bounds than the corridor is wide.
    astray = used & (take(problem.fault, start + now) > 0)
    tilt = real(jnp.clip(now, lo, hi) - now) * uniform(dice, TRACKS + count(TRACKS))
    tilt = pin(jnp.where(astray, tilt, 0) / real(problem.days))

    def advance(day: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        course, origin, drift, code_drift = carry
        course += at(gains.T, at(kinds, day))
        moved = jnp.clip(course - margin + (tilt * real(day + 1)).astype(np.int32), 0, highest)
        step = moved - origin
        return (
            course,
            moved,
            put(drift, day, pack(step, shift)),
            put(code_drift, day, pack(step, field)),
        )

    def pack(parts: Array, shifts: Array) -> Array:
        return (parts[0] << shifts[0]) + (parts[1] << shifts[1]) + (parts[2] << shifts[2])

    zeros, still = jnp.zeros(TRACKS, np.int32), jnp.zeros(len(kinds), np.int32)
    _, origin, drift, code_drift = lax.fori_loop(
        _ZERO, problem.days, advance, (zeros, zeros, still, still)
    )
    place = (count(width) >> shift[:, None]) & (size - 1)[:, None]  # [TRACKS, lanes]
    entries = start[:, None] + jnp.minimum(origin[:, None] + place, most[:, None])
    fault = (take(problem.fault, entries) * used[:, None]).sum(0, dtype=np.int32)
    cost = real(take(problem.cost, entries) * used[:, None]).sum(0)
    return _Lanes(
        pack(place, field),
        ~pack(size - 1, field),
        pack(gains, shift),
        pack(gains, field),
        drift,
        code_drift,
        cost + problem.penalty * real(fault - fault.min()),
    )
