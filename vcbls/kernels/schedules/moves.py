"""Random changes to a list and to modes, most of them on the chain of waits behind some cost."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from vcbls.kernels.arrays import Data, at, below, count, least, noise, real, take, uniform
from vcbls.kernels.schedules.serial import Board, over_arcs, sort
from vcbls.kernels.schedules.tables import FAR, Carry
from vcbls.xla.pin import pin


class Mix(NamedTuple):
    """Shares of the steps. All are [] float."""

    critical: Data  # take their task from a chain of waits
    mode: Data  # change a mode
    trade: Data  # of those, change a second
    whole: Data  # move all the tasks that maximal lags bind together
    push: Data  # only change a start
    distance: Data  # not a share: the farthest that a task moves at random in the list
    stride: Data  # nor this: the farthest that it is pushed


class Push(NamedTuple):
    """A task that the first pass starts from where it is put, and the side of that pass."""

    task: Array
    side: Array


def change(b: Board, mix: Mix, wanting: Array, dice: Array) -> Push:
    """Unless the rest is `wanting`, no start is held: that could only stand in the way."""
    m, c, project, traits = b
    listed = project.listed.astype(np.int32)
    order = b.row(c.order)

    def rank_of(task: Array) -> Array:
        return m.word(
            pin(jnp.where((order == task) & (count(b.room) < listed), count(b.room), 0).max())
        )

    waiting, flexible = _on_chain(b, dice)
    anyone = m.word(at(order, below(dice, 1, listed)))
    critical = uniform(dice, 2) < mix.critical
    kind = uniform(dice, 3)
    remodes, pushes = kind < mix.mode, kind > 1 - mix.push
    task = jnp.where(remodes, flexible, waiting)
    critical &= (task >= 0) & ~pushes
    if traits.holding and not (traits.pushing or traits.boxes):
        luck = uniform(noise(dice, 11), count(b.room))
        anyone = jnp.where(pushes, m.word(least(luck - real(project.tasks.watched))), anyone)
    task = pin(jnp.where(critical, task, anyone))
    overtakes, delays = critical & ~remodes, noise(dice, 4) & 1 == 1

    # A waiting task goes before one of those that it waits for, or that one goes behind it.
    persistence = at(jnp.array([0.0, 0.0, 0.6, 1.0], np.float32), noise(dice, 5) & 3)

    def further(carry: Carry) -> Carry:
        hops, other, _ = carry
        other = m[c.cause + other] >> 1
        cause = m[c.cause + other]
        going = (cause > 0) & (cause & 1 == 1) & (uniform(dice, hops + 32) < persistence)
        return hops + 1, other, going & (hops < listed)

    other = m.loop(lambda carry: carry[2], further, (np.int32(0), task, overtakes))[1]
    own_rank, other_rank = rank_of(task), rank_of(other)
    distance = m.word(mix.distance ** uniform(dice, 6))
    distance = jnp.where(pushes | (remodes & (noise(dice, 7) & 1 == 1)), 0, distance)
    anywhere = jnp.clip(own_rank + jnp.where(delays, distance, -distance), 0, project.listed - 1)
    origin = pin(jnp.where(overtakes & delays, other_rank, own_rank))
    target = pin(jnp.where(overtakes, jnp.where(delays, own_rank, other_rank), anywhere))
    mover, passed = m[c.order + origin], m[c.order + target]
    if traits.cyclic:
        side, whole = m.word(target > origin), (uniform(dice, 10) < mix.whole) & (target != origin)
        mover = jnp.where(whole, at(project.tasks.ends, mover + side * b.room), mover)
        passed = jnp.where(whole, at(project.tasks.ends, passed + (1 - side) * b.room), passed)
        origin, target = rank_of(pin(mover)), rank_of(pin(passed))
    push = Push(mover, m.word(target > origin))
    if traits.choices:
        m.when(remodes, lambda: _change_modes(b, task, mix, noise(dice, 8)))
    if traits.pushing or traits.holding:
        push = _push(b, push, passed, pushes, wanting, mix, noise(dice, 9))
    _shift(b, origin, target)
    return push


def cross(b: Board, mate: Array, dice: Array) -> None:
    """The tasks of a stretch of the list take the order that they have in another member."""
    m, c, project, _ = b
    start, option = (m.load(mate + (row - c.order), b.room) for row in (c.start, c.option))
    theirs = start + take(project.options.span, option)
    own = pin(b.row(c.start) + b.own(project.options.span))
    ends = [at(own, m[c.order + below(dice, k, project.listed.astype(np.int32))]) for k in (0, 1)]
    early, late = own < jnp.minimum(*ends), own > jnp.maximum(*ends)
    m[c.key] = jnp.where(early, -FAR, jnp.where(late, FAR, theirs))
    sort(b)


def _on_chain(b: Board, dice: Array) -> tuple[Array, Array]:
    """Behind a task that is to blame: one that waits for a resource, and one with a choice."""
    m, c, project, traits = b
    luck = uniform(noise(dice, 0), count(b.room))
    culprit = m.word(least(luck / (1 - luck) / (real(b.row(c.blame)) + 1e-9) + _padding(b)))

    def back(carry: Carry) -> Carry:
        hops, task, waiting, flexible = carry
        cause = m[c.cause + task]
        ticket = m.word(noise(dice, hops + 64)) << 24 | task  # the highest wins
        waiting = jnp.where((cause > 0) & (cause & 1 == 1), jnp.maximum(waiting, ticket), waiting)
        if traits.choices:
            modes = at(project.tasks.modes, task + 1) - at(project.tasks.modes, task)
            flexible = jnp.where(modes > 1, jnp.maximum(flexible, ticket), flexible)
        return hops + 1, cause >> 1, waiting, flexible

    first = m.word(0), culprit, m.word(-1), m.word(-1)
    found = m.loop(lambda carry: (carry[1] >= 0) & (carry[0] < project.listed), back, first)
    waiting, flexible = (jnp.where(ticket < 0, -1, ticket & 0xFFFFFF) for ticket in found[2:])
    return waiting, flexible


def _padding(b: Board) -> Array:
    return jnp.where(count(b.room) < b.project.count, np.float32(0), np.float32(1e30))


def _change_modes(b: Board, task: Array, mix: Mix, dice: Array) -> None:
    """Short modes are likelier. A task nearby that has the new mode may take the old in trade."""
    m, c, project, _ = b
    tasks = project.tasks
    mode, start = b.row(c.option) - tasks.first, b.row(c.start)

    def draw(task: Array, salt: int) -> Array:
        begin = at(tasks.modes, task)
        size = at(tasks.modes, task + 1) - begin
        k = jnp.minimum(m.word(real(size) * uniform(dice, salt) ** 2), size - 1)
        k = jnp.where(at(project.modes, begin + k) == at(mode, task), k + 1, k)
        return pin(at(project.modes, begin + jnp.where(k < size, k, 0)))

    old, new = pin(at(mode, task)), draw(task, 0)
    apart = real(jnp.abs(start - at(start, task)) + 1) * uniform(dice, count(b.room) + 8)
    by_line = (noise(dice, 1) & 3 > 0) & (len(project.limits) == 0)
    line = b.own(project.options.line)
    rival = line == at(project.options.line, at(tasks.first, task) + new)
    rival &= (mode == new) | b.traits.lines
    apart = jnp.where(by_line, jnp.where(rival, apart, 1e20), uniform(dice, count(b.room) + 8))
    other = m.word(least(apart + _padding(b)))
    offered = at(tasks.first, other) + old
    takes = (
        by_line & (offered < at(tasks.first, other + 1)) & (at(project.options.usable, offered) > 0)
    )
    second = pin(jnp.where(takes, old, draw(other, 2)))

    def set_mode(first: Array, mode: Array, going: Array) -> None:
        def one(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            m[c.option + carry[0]] = at(tasks.first, carry[0]) + mode
            following = at(tasks.sibling, carry[0])
            return following, following != first

        m.loop(lambda carry: carry[1], one, (first, going))

    set_mode(other, second, uniform(dice, 3) < mix.trade)
    set_mode(task, new, jnp.asarray(True))


def _push(
    b: Board, push: Push, passed: Array, alone: Array, wanting: Array, mix: Mix, dice: Array
) -> Push:
    """Puts the task where the one that it passes is or, `alone`, a stride from where it was.

    The next pass then moves whatever is in its way, all in one direction.
    """
    m, c, project, traits = b
    task, spans = push.task, project.options.span
    later = jnp.where(alone, noise(dice, 0) & 1 == 1, push.side == 1)
    stride = m.word(mix.stride ** uniform(dice, 1)) * jnp.where(later, 1, -1)
    longer = at(spans, m[c.option + passed]) - at(spans, m[c.option + task])
    start = m[c.start + passed] + jnp.where(later, longer, 0) + jnp.where(alone, stride, 0)
    # Into the gap that it leaves, mostly. Or else it drives the others before it.
    side = jnp.where(alone | (noise(dice, 2) & 3 == 0), ~later, later)
    held = task
    if traits.boxes:
        across = at(project.tasks.across, task)
        sideways = alone & (across >= 0) & (noise(dice, 3) & 1 == 1)
        held = jnp.where(sideways, across, task)
        start = jnp.where(sideways, m[c.start + held] + stride, start)
        widens = alone & (noise(dice, 4) & 3 == 0)
        width = jnp.minimum(m[c.hold + b.room - 1], m[c.blame + b.room - 1]) + stride
        m[jnp.where(widens, c.hold + b.room - 1, c.spare)] = width
    own = m[c.option + held]
    start = pin(jnp.clip(start, at(project.options.lo, own), at(project.options.hi, own)))
    holds = (at(project.tasks.watched, held) > 0) & (alone | (m[c.hold + held] > -FAR))
    m[c.hold + held] = jnp.where(holds & wanting & (noise(dice, 5) & 7 > 0), start, -FAR)
    if traits.pushing:
        m[c.start + held] = start
    return Push(task, m.word(side))


def _shift(b: Board, origin: Array, target: Array) -> None:
    """Moves a task through the list. It carries along what must stay on that side of it, and
    what must stay on that side of those on their lines, so that no other order changes."""
    m, c, project, traits = b
    side = m.word(target > origin)
    way, none = 2 * side - 1, len(project.longest_setup) - 1
    m[c.mark] = jnp.zeros(b.room, np.int64)
    m[c.line_mark] = jnp.zeros(none + 1, np.int64)
    m[c.mark + m[c.order + origin]] = 1

    def visit(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rank, kept, held = carry
        task = m[c.order + rank]
        carried = m[c.mark + task]
        if traits.lines:
            line = at(project.options.line, m[c.option + task])
            carried = pin(carried | m[c.line_mark + line])
            m[c.line_mark + line] = jnp.where((held > 0) & (line != none), carried, 0)
        m[jnp.where(carried > 0, c.spare + held, c.order + kept)] = task

        def mark(arc: Array, tail: Array, nothing: tuple[()]) -> tuple[()]:
            m[c.mark + tail] = m[c.mark + tail] | at(project.arcs.leads, arc)
            return nothing

        m.when(carried > 0, lambda: over_arcs(b, side, task, mark, ()))
        return rank + way, kept + way * (1 - carried), held + carried

    _, kept, held = m.loop(
        lambda carry: carry[0] != target + way, visit, (origin, origin, m.word(0))
    )

    def append(k: Array) -> None:
        m[c.order + kept + way * k] = m[c.spare + k]

    m.each(0, held, append)
