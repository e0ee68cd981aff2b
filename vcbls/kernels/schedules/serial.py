"""The serial scheme: each task of a list in turn starts as early as it can.

Memory and work follow the tasks, not the horizon. A pool's load is a linked list of segments, and
each segment keeps what is free of several resources in the fields of one word.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from vcbls.kernels.arena.machine import Machine
from vcbls.kernels.arrays import at, choose, count, take
from vcbls.kernels.schedules.tables import FAR, SEGMENT, Carry, Cells, Project, Traits
from vcbls.xla.pin import pin


class Board(NamedTuple):
    """What every part of a step needs."""

    m: Machine
    c: Cells
    project: Project
    traits: Traits

    @property
    def room(self) -> int:
        return len(self.project.tasks.first)

    def row(self, address: int) -> Array:
        """[tasks]"""
        return self.m.load(address, self.room)

    def own(self, column: Array, side: Any = 0) -> Array:
        """[tasks] the entry of each task's option."""
        return pin(take(column, self.row(self.c.option) + side * len(self.project.options.span)))


class Wait(NamedTuple):
    start: Array
    cause: Array

    def until(self, start: Array, cause: Array) -> Wait:
        return Wait(
            jnp.maximum(start, self.start), jnp.where(start > self.start, cause, self.cause)
        )


def decode(b: Board, side: Array, kept: Array, attempts: Array) -> Array:
    """Derives the starts from the list and the floors, all in the time of that side.

    The first `kept` tasks stay where they are. Gives how far maximal lags are exceeded, once a
    task has used up its attempts to meet them.
    """
    m, c, project, traits = b
    if traits.lines:
        m[c.free] = jnp.full(2 * len(project.longest_setup), -FAR)
    if traits.pools:
        m[c.heap] = at(project.empty, side)
        m[c.cursor] = c.heap + SEGMENT * m.lanes(len(project.guards))
    if traits.boxes:
        m[c.box_end] = jnp.full(3 * b.room, -FAR)

    if traits.cyclic:
        m[c.start] = b.row(c.floor)
        m[c.key] = jnp.full(b.room, FAR)
        m[c.mark] = jnp.full(b.room, -1)
        m[c.attempts] = jnp.full(b.room, attempts, np.int64)
        m[c.blame] = jnp.zeros(b.room, np.int64)

    def occupy(task: Array, option: Array, start: Array, top: Array) -> Array:
        if traits.lines:
            top = _each_line(b, option, _join_line, top, task, start)
        if traits.pools:
            top = _each_use(b, project.options.pools, option, _hold, top, task, start)
        return top

    def replay(carry: Carry) -> Carry:
        task = m[c.order + carry[0]]
        return carry[0] + 1, occupy(task, m[c.option + task], m[c.start + task], carry[1])

    def place(carry: Carry) -> Carry:
        rank, top, retries = carry
        task = m[c.order + rank]
        own = m[c.option + task]
        option = own + side * len(project.options.span)
        wait = _after_arcs(b, side, task, own)
        if traits.lines:
            wait = _each_line(b, option, _behind_line, wait)
        if traits.boxes:
            wait = _on_sheet(b, task, own, option, wait)
        if traits.pools:
            wait = _in_pools(b, option, wait)
        elif traits.calendars:
            wait = wait._replace(start=_open_from(b, option, wait.start))
        start = pin(wait.start)
        m[c.start + task] = start
        m[c.cause + task] = wait.cause
        if traits.boxes:
            end = start - at(project.options.lead, option) + at(project.options.length, own)
            m[c.box_end + task] = end
        top = occupy(task, option, start, top)
        if not traits.cyclic:
            return rank + 1, top, retries
        m[c.key + task] = rank
        short, since = _pull(b, side, task, own, start)
        again = pin((short > 0) & (rank - since < retries) & (m[c.attempts + task] > 0))
        m[c.attempts + task] = m[c.attempts + task] - again
        m.each(rank, jnp.where(again, since - 1, rank), lambda k: _withdraw(b, side, k, top), -1)
        m[c.blame + task] = short
        return (
            jnp.where(again, since, rank + 1),
            top,
            retries - jnp.where(again, rank - since + 1, 0),
        )

    rank, top = m.word(0), m.word(c.heap + project.empty.shape[1])
    if traits.resumes:
        rank, top = m.loop(lambda carry: carry[0] < kept, replay, (rank, top))
    first = rank, top, traits.retries * project.listed
    m.loop(lambda carry: carry[0] < project.listed, place, first)
    return pin(b.row(c.blame).sum()) if traits.cyclic else m.word(0)


def _pull(b: Board, side: Array, task: Array, own: Array, start: Array) -> tuple[Array, Array]:
    """Raises the floors of placed tasks that are now too early for an arc from this one.

    Gives the largest shortfall, and the first rank to place anew (Franck and others, 2001).
    """
    m, c = b.m, b.c

    def pull(arc: Array, head: Array, found: Carry) -> Carry:
        least, rank = start + lag_of(b, arc, head, own), m[c.key + head]
        short = pin(jnp.where(rank < FAR, least - m[c.start + head], 0))
        m[jnp.where(short > 0, c.floor + head, c.spare)] = least
        m[jnp.where(short > 0, c.mark + head, c.spare)] = 2 * task
        return jnp.maximum(found[0], short), jnp.minimum(found[1], jnp.where(short > 0, rank, FAR))

    return over_arcs(b, 1 - side, task, pull, (m.word(0), m.word(FAR)))  # type: ignore[no-any-return]


def _withdraw(b: Board, side: Array, rank: Array, top: Array) -> None:
    """Undoes the placing of the task that was placed last."""
    m, c, project, traits = b
    task = m[c.order + rank]
    option, start = m[c.option + task] + side * len(project.options.span), m[c.start + task]

    def leave_line(_: Board, use: Array, nothing: Carry) -> Carry:
        line = at(project.uses.holder, use)
        m[c.free + line], m[c.last + line] = m.record(m[c.last + line], 2)
        return nothing

    if traits.lines:
        _each_line(b, option, leave_line, ())
    if traits.pools:
        _each_use(b, project.options.pools, option, _hold, top, task, start, -1)
    if traits.boxes:
        m[c.box_end + task] = m[c.box_high + task] = -FAR
    m[c.start + task], m[c.key + task] = m[c.floor + task], FAR


def lag_of(b: Board, arc: Array, tail: Array, own: Array) -> Array:
    arcs = b.project.arcs
    if not b.traits.modal_lags:
        return at(arcs.lag, arc)
    entry = b.m[b.c.option + tail] * at(arcs.across, arc) + own * at(arcs.down, arc)
    return at(b.project.lags, at(arcs.lag, arc) + entry)


def _fold(m: Machine, begins: Array, index: Array, body: Any, value: Any) -> Any:
    """Over the entries that a column of beginnings gives to an index."""
    end = pin(at(begins, index + 1))
    return m.loop(
        lambda carry: carry[0] < end,
        lambda carry: (carry[0] + 1, body(carry[0], carry[1])),
        (at(begins, index), value),
    )[1]


def over_arcs(b: Board, side: Any, task: Array, body: Any, value: Any) -> Any:
    """Folds `body(arc, tail, value)` over the arcs into a task."""

    def visit(arc: Array, value: Any) -> Any:
        return body(arc, pin(at(b.project.arcs.tail, arc)), value)

    return _fold(b.m, b.project.tasks.arcs, task + side * b.room, visit, value)


def _each_use(b: Board, begins: Array, option: Array, body: Any, value: Any, *more: Any) -> Any:
    return _fold(b.m, begins, option, lambda use, value: body(b, use, value, *more), value)


def _each_line(b: Board, option: Array, body: Any, value: Any, *more: Any) -> Any:
    if b.traits.one_line:
        return body(b, option, value, *more)
    return _each_use(b, b.project.options.lines, option, body, value, *more)


def _after_arcs(b: Board, side: Array, task: Array, own: Array) -> Wait:
    m, c = b.m, b.c

    def after(arc: Array, tail: Array, wait: Wait) -> Wait:
        return wait.until(m[c.start + tail] + lag_of(b, arc, tail, own), 2 * tail)

    first = Wait(m[c.floor + task], m[c.mark + task] if b.traits.cyclic else m.word(-1))
    if b.traits.one_arc:
        begins, index = b.project.tasks.arcs, task + side * b.room
        arc = pin(at(begins, index))
        found = after(arc, pin(at(b.project.arcs.tail, arc)), first)
        return choose(arc < at(begins, index + 1), found, first)
    return over_arcs(b, side, task, after, first)  # type: ignore[no-any-return]


def _behind_line(b: Board, use: Array, wait: Wait) -> Wait:
    m, c, project, traits = b
    line, offset = at(project.uses.holder, use), at(project.uses.offset, use)
    if not traits.setups:
        return wait.until(m[c.free + line] - offset, 2 * m[c.last + line] + 1)

    # Set-up times need not obey the triangle inequality, so earlier tasks may matter too.
    def look_back(carry: tuple[Array, Array, Wait]) -> tuple[Array, Array, Wait]:
        end, record, wait = carry
        earlier_end, earlier, row, task = m.record(record, 4)
        setup = at(project.setups, row + at(project.uses.need, use))
        return earlier_end, earlier, wait.until(end + setup - offset, 2 * task + 1)

    slack = pin(at(project.longest_setup, line) - offset)
    first = m[c.free + line], m[c.last + line], wait
    return m.loop(lambda k: (k[0] > -FAR) & (k[0] + slack > k[2].start), look_back, first)[2]


def _join_line(b: Board, use: Array, top: Array, task: Array, start: Array) -> Array:
    m, c, project, traits = b
    line = pin(at(project.uses.holder, use))
    if traits.setups:
        _write(m, top, m[c.free + line], m[c.last + line], at(project.uses.row, use), task)
    m[c.free + line] = start + at(project.uses.offset, use) + at(project.uses.length, use)
    m[c.last + line] = top if traits.setups else task
    return top + SEGMENT * traits.setups


def _write(m: Machine, address: Array, *words: Array) -> None:
    for k, word in enumerate(words):
        m[address + k] = word


def _open_from(b: Board, option: Array, start: Array) -> Array:
    """The first start from this one on that the option's calendar allows."""
    options, breaks = b.project.options, b.project.breaks
    end = at(options.closed_end, option)

    def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) >> 1
        over = at(breaks, 1, middle) < start
        return jnp.where(over, middle + 1, ends[0]), jnp.where(over, ends[1], middle)

    k = b.m.loop(lambda ends: ends[0] < ends[1], halve, (at(options.closed, option), end))[0]
    return jnp.where((k < end) & (at(breaks, 0, k) <= start), at(breaks, 1, k) + 1, start)


def _in_pools(b: Board, option: Array, wait: Wait) -> Wait:
    """Asks its uses in turn, until all in a row agree. With calendars, every option has a use."""
    options = b.project.options
    begin, end = pin(at(options.pools, option)), pin(at(options.pools, option + 1))

    def ask(carry: tuple[Array, Array, Wait]) -> tuple[Array, Array, Wait]:
        use, agreed, wait = carry
        if b.traits.calendars:
            opens = _open_from(b, option, wait.start)
            agreed, wait = jnp.where(opens > wait.start, 0, agreed), Wait(opens, wait.cause)
        found = _first_gap(b, use, wait)
        agreed = jnp.where(found.start > wait.start, int(not b.traits.calendars), agreed + 1)
        return jnp.where(use + 1 < end, use + 1, begin), agreed, found

    return b.m.loop(lambda carry: carry[1] < end - begin, ask, (begin, b.m.word(0), wait))[2]


def _seek(b: Board, pool: Array, time: Array) -> Array:
    """A segment that begins no later."""
    m = b.m
    segment = m[b.c.cursor + pool]

    def back(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        earlier = m[carry[0] + 4]
        return earlier, m[earlier]

    return m.loop(lambda carry: carry[1] > time, back, (segment, m[segment]))[0]


def _first_gap(b: Board, use: Array, wait: Wait) -> Wait:
    m, c, project, _ = b
    pool, offset, length, need = (pin(at(column, use)) for column in project.uses[:4])
    guards = pin(at(project.guards, pool))

    def onward(carry: Carry) -> Carry:
        _, segment, first, begin, blocker = carry
        end, free, following = m[segment + 1], m[segment + 2], m[segment + 3]
        blocks = ((free - need) & guards != guards) & (end > begin)
        first = jnp.where(blocks | (end <= begin), following, first)
        return (
            end,
            following,
            first,
            jnp.where(blocks, end, begin),
            jnp.where(blocks, segment, blocker),
        )

    segment = _seek(b, pool, wait.start + offset)
    carry = m.word(-FAR), segment, segment, wait.start + offset, segment
    _, _, first, begin, blocker = m.loop(lambda k: k[0] < k[3] + length, onward, carry)
    found = wait.until(begin - offset, 2 * m[blocker + 5] + 1)
    m[c.cursor + pool] = first
    return found


def _hold(b: Board, use: Array, top: Array, task: Array, start: Array, sign: int = 1) -> Array:
    m, _, project, _ = b
    pool, offset, length, need = (pin(at(column, use)) for column in project.uses[:4])
    since = pin(start + offset)
    until = pin(since + length)

    def cover(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        begin, segment, top = carry
        end, free, following, owner = (m[segment + k] for k in (1, 2, 3, 5))
        inside = begin >= since
        cut = jnp.minimum(jnp.where(inside, until, since), end)
        splits = cut < end
        _write(m, top, cut, end, free, following, segment, owner)  # kept only if it splits
        following = jnp.where(splits, top, following)
        _write(m, segment + 1, cut, jnp.where(inside, free - sign * need, free), following)
        m[segment + 5] = jnp.where(inside & (cut == until), task, owner)
        return cut, following, jnp.where(splits, top + SEGMENT, top)

    segment = _seek(b, pool, since)
    return m.loop(lambda carry: carry[0] < until, cover, (m[segment], segment, top))[2]


def _on_sheet(b: Board, task: Array, own: Array, option: Array, wait: Wait) -> Wait:
    """A box slides back until it meets another. It tries the edge, and the top of every box."""
    m, c, project, _ = b
    options, across = project.options, pin(at(project.tasks.across, task))
    other = jnp.maximum(across, 0)
    breadth, lead = pin(at(options.breadth, own)), at(options.lead, option)
    lo = m[c.floor + other]
    hi = jnp.minimum(at(options.hi, m[c.option + other]), m[c.hold + b.room - 1] - breadth)
    end, low, high = b.row(c.box_end), b.row(c.box_low), b.row(c.box_high)
    ready = wait.start - lead
    sides = pin(jnp.maximum(jnp.minimum(high, hi), lo))

    def meet(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rank, begins = carry
        box = m[c.order + rank]
        meets = (m[c.box_low + box] < sides + breadth) & (m[c.box_high + box] > sides)
        placed = jnp.where(box == task, project.listed, rank + 1)
        return placed, jnp.maximum(begins, jnp.where(meets, m[c.box_end + box], -FAR))

    first = jnp.where(across < 0, project.listed, 0), jnp.full(b.room, ready)
    begins = m.loop(lambda carry: carry[0] < project.listed, meet, first)[1]
    begin = pin(begins.min())
    side = pin(jnp.where(begins == begin, sides, FAR).min())
    touches = (end == begin) & (low < side + breadth) & (high > side)
    cause = jnp.where(touches, count(b.room), 0).max().astype(np.int64)
    found = wait.until(begin + lead, 2 * cause + 1)
    m[jnp.where(across < 0, c.spare, c.start + other)] = side
    m[c.box_low + task] = side
    m[c.box_high + task] = jnp.where(across < 0, -FAR, side + breadth)
    return found


def sort(b: Board) -> None:
    """The list by its keys [tasks]: by insertion, since it is nearly in order."""
    m, c = b.m, b.c

    def insert(rank: Array) -> None:
        task = m[c.order + rank]
        key = m[c.key + task]

        def before(place: Array) -> tuple[Array, Array, Array]:
            other = m[c.order + jnp.maximum(place - 1, 0)]
            return place, other, (place > 0) & (m[c.key + other] > key)

        def shift(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            m[c.order + carry[0]] = carry[1]
            return before(carry[0] - 1)

        place = m.loop(lambda carry: carry[2], shift, before(rank))[0]
        m[c.order + place] = task

    m.each(1, b.project.listed, insert)
