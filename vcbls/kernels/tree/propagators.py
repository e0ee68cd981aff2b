"""The propagators of `encoding.kinds`, but for those on tasks. None need reach its own fixpoint."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from vcbls.encoding.kinds import HUGE
from vcbls.kernels.arena.machine import Machine
from vcbls.kernels.tree.records import NO_LOOKUP, Propagator
from vcbls.kernels.tree.store import (
    State,
    bounds,
    cap,
    charge,
    fail,
    is_false,
    literal_of,
    lookup_of,
    low,
    tighten,
)

_MOST_MATCHED = 130  # values that are compared one by one when two variables are equal


def row(m: Machine, p: Propagator) -> None:
    slack, (begin, end) = p.slack, m.record(p.address + Propagator.begin, 2)

    def term(at: Array) -> Array:
        x, coef = m.record(at, 2)
        lo, hi = bounds(m, x)
        m.when(coef * (hi - lo) > slack, lambda: cap(m, x, lo + lax.div(slack, coef)))
        return at + 3

    charge(m, m.loop(lambda at: (at < end) & (m[at + 2] > slack), term, begin) - begin)


def domain(m: Machine, p: Propagator) -> None:
    x, cursor, signal, eager = m.record(p.address + Propagator.first, 4)
    begin = p.begin

    def trim(side: int) -> None:
        """Drops pieces from the low end of x, or of its mirror image."""
        least, (at, last) = low(m, x ^ side), bounds(m, cursor ^ side)

        def field(k: Array, place: int) -> Array:
            """A piece's near end, far end or literal."""
            if not side:
                return m[begin + 3 * k + place]
            return m[begin + 5 - 3 * k] if place == 2 else 1 - m[begin + 4 - place - 3 * k]

        def beyond(k: Array) -> Array:
            return (k <= last) & (field(k, 1) < least)

        def gone(k: Array) -> Array:
            return (k <= last) & is_false(m, field(k, 2))

        def move() -> None:
            inside = m.loop(beyond, lambda k: k + 1, at)
            m.each(at, jnp.where(eager, inside, at), lambda k: tighten(m, field(k, 2) ^ 1, 1))
            first = m.loop(gone, lambda k: k + 1, inside)
            fail(m, first > last)
            tighten(m, cursor ^ side, first, first <= last)
            tighten(m, x ^ side, field(first, 0), first <= last)

        m.when((field(at, 1) < least) | (field(at, 0) > least) | is_false(m, field(at, 2)), move)

    for side in (0, 1):
        trim(side)
    first, last = bounds(m, cursor)
    tighten(m, signal, first - last - p.slack)

    def settled() -> None:
        tighten(m, m[begin + 3 * first + 2], 1)
        tighten(m, signal + 2, 1)

    m.when(first == last, settled)


def equal(m: Machine, p: Propagator) -> None:
    result, value, parity = m.record(p.address + Propagator.first, 3)
    end = p.end

    def term(state: State) -> State:
        at, rest, open_, last = state
        x, coef = m.record(at, 2)
        lo, hi = bounds(m, x)
        fixed = lo == hi
        return (
            at + 2,
            rest - jnp.where(fixed, coef * lo, 0),
            open_ + ~fixed,
            jnp.where(fixed, last, at),
        )

    start = (p.begin, value, m.word(0), p.begin)
    _, rest, open_, last = m.loop(lambda state: (state[0] < end) & (state[2] < 2), term, start)
    rest = jnp.where(parity, rest & 1, rest)
    tighten(m, result ^ m.word(rest != 0), 1, open_ == 0)

    def one_left() -> None:
        x, coef = m.record(last, 2)
        (lo, hi), wanted = bounds(m, x), lax.div(rest, coef)
        inside = (wanted * coef == rest) & (lo <= wanted) & (wanted <= hi)
        literal, known = literal_of(m, lookup_of(m, x), jnp.where(inside, wanted, lo))
        possible, denied = inside & ~is_false(m, literal), is_false(m, result)
        # One of three: the result is false, the value's literal is, or a bound steps past it.
        target = jnp.where(known, literal ^ 1, x ^ m.word(wanted == hi))
        bound = jnp.where(known, 1, jnp.where(wanted == hi, 2 - hi, lo + 1))
        removable = denied & (known | (wanted == lo) | (wanted == hi))
        tighten(
            m,
            jnp.where(possible, target, result ^ 1),
            jnp.where(possible, bound, 1),
            ~possible | removable,
        )

    m.when(open_ == 1, one_left)


def element(m: Machine, p: Propagator) -> None:
    index, y = m.record(p.address + Propagator.first, 2)
    array, (lo, hi), (y_lo, y_hi) = p.begin - 1, bounds(m, index), bounds(m, y)
    indices, results = lookup_of(m, index), lookup_of(m, y)

    def entry(state: State) -> State:
        k, first, last, least, most = state
        chosen, known = literal_of(m, indices, k)
        x = m[array + k]
        x_lo, x_hi = bounds(m, x)
        shared_lo, shared_hi = jnp.maximum(x_lo, y_lo), jnp.minimum(x_hi, y_hi)
        # Where one value is left in common, both must still have it.
        lacking = is_false(m, literal_of(m, results, shared_lo)[0]) | is_false(
            m, literal_of(m, lookup_of(m, x), shared_lo)[0]
        )
        meets = (shared_lo < shared_hi) | ((shared_lo == shared_hi) & ~lacking)
        live = ~is_false(m, chosen)
        m.when(live & known & ~meets, lambda: tighten(m, chosen ^ 1, 1))
        live &= meets
        return (
            k + 1,
            jnp.minimum(first, jnp.where(live, k, HUGE)),
            jnp.where(live, k, last),
            jnp.minimum(least, jnp.where(live, x_lo, HUGE)),
            jnp.maximum(most, jnp.where(live, x_hi, -HUGE)),
        )

    start = (lo, m.word(HUGE), m.word(0), m.word(HUGE), m.word(-HUGE))
    _, first, last, least, most = m.loop(lambda state: state[0] <= hi, entry, start)
    charge(m, 8 * (hi - lo))
    fail(m, first > last)
    for x, x_lo, x_hi in ((index, first, last), (y, least, most)):
        tighten(m, x, x_lo, first <= last)
        cap(m, x, x_hi, first <= last)

    def settled() -> None:
        x = m[array + first]
        entries = lookup_of(m, x)
        tighten(m, x, y_lo)
        cap(m, x, y_hi)
        begin, end = jnp.maximum(least, y_lo), jnp.minimum(most, y_hi)
        both = (entries != NO_LOOKUP) & (results != NO_LOOKUP) & (end - begin < _MOST_MATCHED)

        def match(value: Array) -> None:
            ours, theirs = m[results + value], m[entries + value]
            lost = is_false(m, ours)
            tighten(m, jnp.where(lost, theirs, ours) ^ 1, 1, lost | is_false(m, theirs))

        m.each(begin, jnp.where(both, end + 1, begin), match)

    m.when(first == last, settled)


def maximum(m: Machine, p: Propagator) -> None:
    y, begin, end = p.first, p.begin, p.end
    least = low(m, y)

    def item(state: State) -> State:
        at, most, reaching, last = state
        x = m[at]
        hi = 1 - low(m, x ^ 1)
        return (
            at + 1,
            jnp.maximum(most, hi),
            reaching + (hi >= least),
            jnp.where(hi >= least, x, last),
        )

    start = (begin, m.word(-HUGE), m.word(0), y)
    _, most, reaching, last = m.loop(lambda state: state[0] < end, item, start)
    cap(m, y, most)
    tighten(m, last, least, reaching == 1)
    charge(m, 2 * (end - begin))


def times(m: Machine, p: Propagator) -> None:
    x, y, z = m.record(p.address + Propagator.first, 3)
    (x_lo, x_hi), (y_lo, y_hi), (z_lo, z_hi) = bounds(m, x), bounds(m, y), bounds(m, z)
    tighten(m, z, x_lo * y_lo)
    cap(m, z, x_hi * y_hi)
    for factor, lo, hi in ((x, y_lo, y_hi), (y, x_lo, x_hi)):
        tighten(m, factor, lax.div(z_lo + hi - 1, jnp.maximum(hi, 1)), hi > 0)
        cap(m, factor, lax.div(z_hi, jnp.maximum(lo, 1)), lo > 0)


def circuit(m: Machine, p: Propagator) -> None:
    """No path of fixed successors may close while a node that cannot loop lies outside it."""
    first, begin, end = p.first, p.begin, p.end
    nodes = (end - begin) >> 1

    def successor(node: Array) -> tuple[Array, Array]:
        """Counted from 0, and whether it is fixed to another node."""
        lo, hi = bounds(m, m[begin + 2 * node])
        other = (lo == hi) & (lo != first + node) & (lo >= first) & (lo < first + nodes)
        return jnp.where(other, lo - first, node), other

    def literal(node: Array, target: Array) -> tuple[Array, Array]:
        x = m[begin + 2 * node]
        lo, hi = bounds(m, x)
        inside = (lo <= first + target) & (first + target <= hi)
        return m[lookup_of(m, x) + jnp.where(inside, first + target, lo)], inside

    def count(state: tuple[Array, Array]) -> tuple[Array, Array]:
        node, needed = state
        loop, inside = literal(node, node)
        m[begin + 2 * node + 1] = 0
        return node + 1, needed + (~inside | is_false(m, loop))

    needed = m.loop(lambda state: state[0] < nodes, count, (m.word(0), m.word(0)))[1]

    def mark(node: Array) -> None:
        target, fixed = successor(node)
        m[begin + 2 * target + 1] = m[begin + 2 * target + 1] | fixed

    m.each(0, nodes, mark)

    # A node's scratch is 1 if it has a fixed predecessor, and 2 once it has been passed. Paths are
    # followed from their heads first, so what the second round meets are cycles.
    def follow(turn: Array) -> None:
        cycles = turn >= nodes
        head = jnp.where(cycles, turn - nodes, turn)

        def going(state: tuple[Array, Array]) -> Array:
            return successor(state[0])[1] & (m[begin + 2 * state[0] + 1] != 2)

        def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
            target = successor(state[0])[0]
            m[begin + 2 * state[0] + 1] = 2
            return target, state[1] + 1

        def walk() -> None:
            tail, steps = m.loop(going, step, (head, m.word(0)))
            closing, inside = literal(tail, head)
            fail(m, cycles & (tail == head) & (steps < needed))
            tighten(m, closing ^ 1, 1, ~cycles & inside & (steps + 1 < needed))

        m.when((m[begin + 2 * head + 1] == cycles) & successor(head)[1], walk)

    m.each(0, 2 * nodes, follow)
    charge(m, 16 * nodes)
