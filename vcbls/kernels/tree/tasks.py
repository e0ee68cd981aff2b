"""The propagators on tasks: the timetable of a resource, and edge finding on a machine."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from vcbls.encoding.kinds import HUGE
from vcbls.kernels.arena.machine import Machine
from vcbls.kernels.tree.records import Propagator, Register
from vcbls.kernels.tree.store import State, bounds, cap, charge, fail, low, tighten

_EVENT, _TASK = 4, 6  # words of a timetable's event, and of a task in edge finding
_LONGEST_REST = 200  # calls


def timetable(m: Machine, p: Propagator) -> None:
    """The parts of tasks that are sure to run make a profile, which every task must fit under."""
    tasks, events, capacity = p.begin, p.end, p.first
    count = (events - tasks) // 3
    profile = events + 2 * _EVENT * count  # (time, height from then on), between two sentinels

    def time(at: Array) -> None:
        task, is_end = m.record(at + 2, 2)
        start, length, demand = m.record(tasks + task, 3)
        (earliest, latest), use = bounds(m, start), low(m, demand)
        end = earliest + low(m, length)
        m[at] = jnp.where(is_end, end, latest)
        m[at + 1] = jnp.where(latest < end, jnp.where(is_end, -use, use), 0)

    m.each(events, profile, time, _EVENT)
    _sort(m, events, profile, _EVENT)
    m[profile] = -HUGE
    m[profile + 1] = 0

    def add(state: State) -> State:
        at, last, peak = state
        when, change = m.record(at, 2)
        then, height = m.record(last, 2)
        later = (change != 0) & (when > then)
        last = last + 2 * later
        m[last] = jnp.where(later, when, then)
        m[last + 1] = height + change
        return at + _EVENT, last, jnp.where(later, jnp.maximum(peak, height), peak)

    _, last, peak = m.loop(lambda state: state[0] < profile, add, (events, profile, m.word(0)))
    m[last + 2] = HUGE
    tighten(m, capacity, peak)
    most = bounds(m, capacity)[1]
    charge(m, 30 * count)

    def filter_(task: Array) -> None:
        _fit(m, task, profile, last, peak, most)

    m.each(tasks, jnp.where(peak > most, tasks, events), filter_, 3)


def _fit(m: Machine, task: Array, profile: Array, last: Array, peak: Array, most: Array) -> None:
    start, length, demand = m.record(task, 3)
    (earliest, latest), (short, long), (use, greatest) = (
        bounds(m, x) for x in (start, length, demand)
    )

    def others(at: Array) -> tuple[Array, Array, Array]:
        """A stretch's ends, and its height without this task.

        If a variable serves two tasks, it may have narrowed since the profile was made. Then more
        is taken off than was put on, which only prunes less.
        """
        begin, height, end = m.record(at, 3)
        own = jnp.maximum(begin, latest) < jnp.minimum(end, earliest + short)
        return begin, end, height - jnp.where(own, use, 0)

    def stretch_at(moment: Array) -> Array:
        def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1] + 1) >> 1
            begun = m[profile + 2 * middle] <= moment
            return jnp.where(begun, middle, ends[0]), jnp.where(begun, ends[1], middle - 1)

        whole = (m.word(0), (last - profile) >> 1)
        return profile + 2 * m.loop(lambda ends: ends[0] < ends[1], halve, whole)[0]

    def slide(side: Array) -> None:
        """Moves the task from one end of its window until it fits. Side 1 mirrors time."""

        def ends(at: Array) -> tuple[Array, Array, Array]:
            begin, end, height = others(at)
            return jnp.where(side, -end, begin), jnp.where(side, -begin, end), height

        origin = jnp.where(side, -latest - short, earliest)
        limit = jnp.where(side, -earliest - short, latest)

        def going(state: tuple[Array, Array]) -> Array:
            return (ends(state[0])[0] < state[1] + short) & (state[1] <= limit)

        def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
            _, end, height = ends(state[0])
            return state[0] + 2 - 4 * side, jnp.where(height + use > most, end, state[1])

        def within(state: tuple[Array, Array]) -> Array:
            return (state[0] >= profile) & (state[0] <= last) & going(state)

        first = stretch_at(jnp.where(side, latest + short - 1, earliest))
        at, moved = m.loop(within, step, (first, origin))
        tighten(m, start ^ side, jnp.minimum(moved, limit + 1) + side * (short + 1))
        charge(m, 20 + 2 * jnp.abs(at - first))

    movable = (earliest < latest) & (short > 0) & (use > 0) & (peak + use > most)
    m.each(0, 2 * m.word(movable), slide)

    def shrink() -> None:
        """It cannot reach a stretch that is too full, nor use more than its sure part leaves."""

        def going(state: State) -> Array:
            return (state[0] <= last) & (m[state[0]] < latest + long) & (state[2] == HUGE)

        def step(state: State) -> State:
            at, room, _ = state
            begin, _, height = others(at)
            sure = (latest < earliest + short) & (begin < earliest + short)
            room = jnp.where(sure, jnp.minimum(room, most - height), room)
            return at + 2, room, jnp.where(height + use > most, begin, HUGE)

        _, room, wall = m.loop(going, step, (stretch_at(latest), most, m.word(HUGE)))
        cap(m, demand, room, short > 0)
        cap(m, length, jnp.maximum(wall - earliest, 0))

    m.when(((short < long) | (use < greatest) | (use > most)) & (peak + greatest > most), shrink)


def edge_finding(m: Machine, p: Propagator) -> None:
    """Nuijten's quadratic form. With lengths of 1 it finds the Hall intervals of all_different.

    It is costly and often finds nothing, so the longer it has not, the more calls it sits out.
    """
    idle, rest = m.record(p.address + Propagator.first, 2)
    p.second = rest - 1

    def run() -> None:
        top = m[Register.TOP]
        _find_edges(m, p.begin, p.end)
        found = (m[Register.TOP] > top) | (m[Register.FAILED] != 0)
        p.first = longer = jnp.where(found, idle >> 1, idle + 1)
        p.second = jnp.minimum((longer * (p.end - p.begin)) >> 9, _LONGEST_REST)

    m.when(rest <= 0, run)


def _find_edges(m: Machine, begin: Array, end: Array) -> None:
    """A task is (earliest start, variable, length, offset, latest end, scratch)."""

    def window(at: Array) -> None:
        x, length, offset = m.record(at + 1, 3)
        lo, hi = bounds(m, x)
        m[at] = lo + offset
        m[at + 4] = hi + offset + length

    m.each(begin, end, window, _TASK)
    _sort(m, begin, end, _TASK)

    def until(deadline: Array) -> None:
        """The tasks that are due by the deadline, and those that must then come after them."""

        def gather(state: State) -> State:
            at, total, finish = state
            earliest, length, due = m[at], m[at + 2], m[at + 4] <= deadline
            total += jnp.where(due, length, 0)
            finish = jnp.where(due, jnp.maximum(finish, earliest + total), finish)
            m[at + 5] = finish
            return at - _TASK, total, finish

        start = (end - _TASK, m.word(0), m.word(-HUGE))
        _, total, finish = m.loop(lambda state: state[0] >= begin, gather, start)
        fail(m, finish > deadline)

        def push(state: State) -> State:
            at, total, busy = state
            earliest, length, due = m[at], m[at + 2], m[at + 4] <= deadline
            after = jnp.where(earliest + total + length > deadline, m[at + 5], -HUGE)
            after = jnp.where(busy + length > deadline, finish, after)
            m.when(~due & (after > earliest), lambda: tighten(m, m[at + 1], after - m[at + 3]))
            busy = jnp.where(due, jnp.maximum(busy, earliest + total), busy)
            return at + _TASK, total - jnp.where(due, length, 0), busy

        m.loop(lambda state: state[0] < end, push, (begin, total, m.word(-HUGE)))

    m.each(begin, end, lambda at: until(m[at + 4]), _TASK)
    charge(m, ((end - begin) * (end - begin)) >> 3)


def _sort(m: Machine, begin: Array, end: Array, size: int) -> None:
    """By their first words. Records stay in order between calls, so insertion has little to do."""

    def sink(at: Array) -> Array:
        pairs = [(m[at + k], m[at - size + k]) for k in range(min(size, 5))]
        for k, (upper, lower) in enumerate(pairs):
            m[at + k] = lower
            m[at - size + k] = upper
        return at - size

    def insert(first: Array) -> None:
        charge(m, first - m.loop(lambda at: (at > begin) & (m[at] < m[at - size]), sink, first))

    m.each(begin + size, end, insert, size)
