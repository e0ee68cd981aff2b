"""The cheapest path of one row through its automaton, by dynamic programming.

Counters would multiply the states. So up to three of them are followed in a *corridor* around
their course on the present path, one lane for each combination of values. The others get a price.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arrays import BARRED, Data, at, below, count, put, real, take
from vcbls.kernels.rosters.tables import Problem, Roster
from vcbls.xla.pin import pin

TRACKS = 3
HEAVIEST = 255
"""The most that an arc may add to a counter in a corridor, so that it fits into a field."""
_FIELD = 10  # bits for each track in a code
_ZERO = np.int32(0)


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
) -> tuple[Array, Array]:
    """The path [days], and `ahead` [nodes of a row, lanes], which is scratch space.

    `prices` [options, days] are for the options, and `fees` [counters] for a unit of each counter.
    """
    width, days = ahead.shape[1], problem.days
    lanes = _Lanes(*map(pin, _lanes(problem, roster, row, corridor, dice, width)))
    fee = pin((real(problem.gains) * fees).sum(1))
    starts = pin(at(problem.layer_start, row))
    base = pin(starts[0] - 1)  # the first and the last row of `ahead` are margins

    def read(arc: Array, day: Array) -> tuple[Array, Array, Array]:
        """Its cost, and what it adds to a lane's number and to its code."""
        kind = at(problem.kind, arc)
        cost = (
            at(prices, at(problem.option, arc), day) + real(at(problem.toll, arc)) + at(fee, kind)
        )
        step = at(lanes.step, kind) - at(lanes.drift, day)
        return cost, step, at(lanes.code_step, kind) - at(lanes.code_drift, day)

    def fill_day(turn: Array, ahead: Array) -> Array:
        day = pin(days - 1 - turn)

        def fill(node: Array, ahead: Array) -> Array:
            def relax(arc: Array, best: Array) -> Array:
                cost, step, code_step = read(arc, day)
                place = ((at(problem.target, arc) - base) * width + step).astype(np.uint32)
                later = lax.dynamic_slice(ahead.ravel(), (pin(place),), (width,)) + pin(cost)
                inside = (lanes.code + pin(code_step)) & lanes.outside == 0
                return jnp.where(inside & (later < best), later, best)

            ends = at(problem.arc_start, node), at(problem.arc_start, node + 1)
            return put(ahead, node - base, lax.fori_loop(*ends, relax, jnp.full(width, BARRED)))

        return lax.fori_loop(at(starts, day), at(starts, day + 1), fill, ahead)  # type: ignore[no-any-return]

    ahead = put(ahead, at(starts, days) - base, lanes.ending)
    ahead = lax.fori_loop(_ZERO, days, fill_day, ahead)

    def follow(day: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        path, node, lane = carry

        def compare(arc: Array, best: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            cost, step, code_step = read(arc, day)
            inside = (at(lanes.code, lane) + code_step) & lanes.outside == 0
            cost += at(ahead, at(problem.target, arc) - base, lane + step)
            wins = pin(inside & (cost < best[0]))
            return tuple(
                jnp.where(wins, *p) for p in zip((cost, arc, lane + step), best, strict=True)
            )  # type: ignore[return-value]

        first, end = at(problem.arc_start, node), at(problem.arc_start, node + 1)
        _, arc, lane = lax.fori_loop(first, end, compare, (BARRED, first, lane))
        return put(path, day, arc), at(problem.target, arc), lane

    start = (jnp.zeros(roster.path.shape[1], np.int32), starts[0], _ZERO)
    return lax.fori_loop(_ZERO, days, follow, start)[0], ahead


def _lanes(
    problem: Problem, roster: Roster, row: Array, corridor: Corridor, dice: Array, width: int
) -> _Lanes:
    counter, bits = corridor
    size, used = 1 << bits, bits > 0
    shift = jnp.stack([_ZERO, bits[0], bits[0] + bits[1]])
    field = _FIELD * count(TRACKS)
    gains = pin(take(problem.gains.T, counter) * used[:, None])  # [TRACKS, kinds]
    start, most, _, hi = (take(at(column, row), counter) for column in problem.counters[:4])
    kinds = pin(take(problem.kind, at(roster.path, row)))
    # The present path runs near the middle, unless the lanes above it would be of no use.
    margin = pin((size - 1 + below(dice, count(TRACKS), 2)) >> 1)
    now = take(at(roster.counter, row), counter)
    highest = pin(jnp.maximum(jnp.maximum(hi, now) + 1 - size, 0) * used)

    def advance(day: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        course, origin, drift, code_drift = carry
        course += at(gains.T, at(kinds, day))
        moved = jnp.clip(course - margin, 0, highest)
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
