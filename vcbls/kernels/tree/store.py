"""Bounds that rise and are put back, and the events that wake propagators."""

from __future__ import annotations

from typing import Any, TypeAlias

import jax.numpy as jnp
from jax import Array

from vcbls.encoding.kinds import TRUE
from vcbls.kernels.arena.machine import Machine, Word
from vcbls.kernels.tree.records import (
    ASLEEP,
    NO_LOOKUP,
    NO_MARK,
    VARIABLES,
    Propagator,
    Register,
    Signed,
)

State: TypeAlias = Any
"""What a loop carries: a tuple of scalars."""
_CAUSE_SHIFT = 32


def split(word: Array) -> tuple[Array, Array]:
    """An entry of the trail or of a queue, and the address of the event that led to it, or 0."""
    return word & ((1 << _CAUSE_SHIFT) - 1), word >> _CAUSE_SHIFT


def address(x: Any) -> Any:
    return VARIABLES + Signed.WORDS * x


def low(m: Machine, x: Word) -> Array:
    return m[address(x)]


def bounds(m: Machine, x: Array) -> tuple[Array, Array]:
    return low(m, x), 1 - low(m, x ^ 1)


def is_false(m: Machine, literal: Array) -> Array:
    return low(m, literal ^ 1) > 0


def literal_of(m: Machine, lookup: Array, value: Array) -> tuple[Array, Array]:
    """The literal for a value within a variable's first bounds, and whether there is one."""
    known = lookup != NO_LOOKUP
    return jnp.where(known, m[lookup + value], TRUE), known


def lookup_of(m: Machine, x: Array) -> Array:
    return m[address(x) + Signed.lookup]


def tighten(m: Machine, x: Word, value: Any, when: Any = True) -> None:
    """Raises x's lower bound. Bounds that cross are noticed when the event is spread."""
    old, top = low(m, x), m[Register.TOP]
    rise = jnp.where(when & (value > old), value - old, 0)
    m[top] = x | m[Register.CAUSE]
    m[top + 1] = rise
    m[address(x)] = old + rise
    m[Register.TOP] = top + jnp.where(rise != 0, 2, 0)


def cap(m: Machine, x: Array, value: Any, when: Any = True) -> None:
    tighten(m, x ^ 1, 1 - value, when)


def fail(m: Machine, when: Array) -> None:
    m[Register.FAILED] = m[Register.FAILED] | m.word(when)


def charge(m: Machine, work: Word) -> None:
    m[Register.WORK] = m[Register.WORK] + work


def spread(m: Machine) -> None:
    """Takes the waiting events along their edges and arcs, until there are none or one fails."""

    def going(head: Array) -> Array:
        top = m[Register.TOP]
        return (head < top) & (m[Register.FAILED] == 0) & (top < m[Register.TRAIL_END])

    def event(head: Array) -> Array:
        entry, rise = m.record(head, 2)
        x = split(entry)[0]
        m[Register.CAUSE] = head << _CAUSE_SHIFT
        signed = Signed(m, address(x)).hold(Signed.arcs)
        arcs, edges, end = signed.arcs, signed.edges, m[address(x + 1) + Signed.arcs]
        value = low(m, x)
        crossed = value + low(m, x ^ 1) > 1
        short = _wake(m, edges, jnp.where(crossed, edges, end), rise)

        def follow(at: Array) -> None:
            target, gain, offset = m.record(at, 3)
            tighten(m, target, gain * value + offset)

        m.each(arcs, jnp.where(crossed | short, arcs, edges), follow, 3)
        m[Register.FAILED] = crossed | short
        charge(m, 8 + end - arcs)
        return jnp.where(crossed, head, head + 2)

    m[Register.HEAD] = m.loop(going, event, m[Register.HEAD])


def _wake(m: Machine, begin: Array, end: Array, rise: Array) -> Array:
    """Lowers the slacks along some edges. Says whether one has run out."""

    def edge(state: tuple[Array, Array]) -> tuple[Array, Array]:
        at, least = state
        place, coef = m.record(at, 2)
        slack, trigger = m.record(place, 2)
        slack = slack - coef * rise
        m[place + Propagator.slack] = slack

        def enqueue() -> None:
            back = m[Register.BACK]
            m[m[Register.QUEUE] + (back & m[Register.QUEUE_MASK])] = place | m[Register.CAUSE]
            m[Register.BACK] = back + 1
            m[place + Propagator.trigger] = ASLEEP

        m.when(slack < trigger, enqueue)
        return at + 2, jnp.minimum(least, slack)

    return m.loop(lambda state: state[0] < end, edge, (begin, m.word(0)))[1] < 0


def waiting(m: Machine) -> Array:
    """Whether propagation has more to do."""
    queued = m[Register.FRONT] < m[Register.BACK]
    slow = m[Register.SLOW_FRONT] < m[Register.SLOW_BACK]
    return queued | slow | (m[Register.HEAD] < m[Register.TOP])


def dequeue(m: Machine) -> tuple[Array, Array]:
    """The next propagator, of which there must be one, and whether it was in the slow queue."""
    front, back, slow_front = m.record(Register.FRONT, 3)
    queue, mask = m.record(Register.QUEUE, 2)
    slow = front == back
    place, cause = split(m[queue + jnp.where(slow, mask + 1 + (slow_front & mask), front & mask)])
    m[Register.CAUSE] = cause << _CAUSE_SHIFT
    m[jnp.where(slow, int(Register.SLOW_FRONT), int(Register.FRONT))] = (
        jnp.where(slow, slow_front, front) + 1
    )
    return place, slow


def defer(m: Machine, place: Array) -> None:
    back, (queue, mask) = m[Register.SLOW_BACK], m.record(Register.QUEUE, 2)
    m[queue + mask + 1 + (back & mask)] = place | m[Register.CAUSE]
    m[Register.SLOW_BACK] = back + 1


def retreat(m: Machine) -> None:
    """Empties the queues, and undoes the trail down to the mark."""

    def queued(_: Array) -> Array:
        front, back, slow_front, slow_back = m.record(Register.FRONT, 4)
        return (front < back) | (slow_front < slow_back)

    def drop(nothing: Array) -> Array:
        propagator = Propagator(m, dequeue(m)[0])
        propagator.trigger = propagator.threshold
        return nothing

    m.loop(queued, drop, m.word(0))
    mark, head = m[Register.MARK], m[Register.HEAD]

    def undo(at: Array) -> None:
        entry, rise = m.record(at, 2)
        x = split(entry)[0]
        edges, end = Signed(m, address(x)).edges, m[address(x + 1) + Signed.arcs]
        m[address(x)] = low(m, x) - rise

        def restore(edge: Array) -> None:
            place, coef = m.record(edge, 2)
            m[place + Propagator.slack] = m[place + Propagator.slack] + coef * rise

        m.each(edges, jnp.where(at < head, end, edges), restore, 2)

    m.each(m[Register.TOP] - 2, mark - 1, undo, -2)
    m[Register.TOP] = mark
    m[Register.HEAD] = jnp.minimum(head, mark)
    m[Register.FAILED] = 0
    m[Register.MARK] = NO_MARK
