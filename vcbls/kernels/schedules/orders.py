"""Whole neighbourhoods of a list of tasks, and the starts that the serial scheme derives."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arena.machine import RESULTS, Machine
from vcbls.kernels.arrays import Data, at, count, far, put, take
from vcbls.kernels.schedules.serial import Board, decode
from vcbls.kernels.schedules.tables import FAR, Cells, Project, Traits
from vcbls.xla.native import natively
from vcbls.xla.pin import pin

_ATTEMPTS = 8  # that a task has, to meet its maximal lags


def listed(start: Array, leads: Array, rank: Array) -> Array:
    """[tasks] by their starts, but each after those that lead to it.

    `leads` [tasks, tasks] is transitive and reflexive, and `rank` [tasks] is an order of it.
    """
    key = jnp.where(leads, start[:, None], jnp.iinfo(start.dtype).min).max(0)
    return lax.sort((key, rank, count(len(start))), num_keys=2)[2]


def reordered(order: Array, leads: Array, exchange: bool, i: Array, j: Array) -> Array:
    """[lanes, tasks] once task i has gone past task j, and in an exchange j past i as well.

    Between the two, a task takes along those that it must not pass. Neither may lead to the other.
    """
    places = count(len(order))
    first, last, sooner, later = _shifted(order, leads, exchange, i, j)
    between = (places >= first) & (places <= last)
    soon, late = (
        lax.associative_scan(lax.add, x.astype(np.int32), axis=1) for x in (sooner, later)
    )
    staying = places + (soon[:, -1:] - soon) - late
    place = jnp.where(
        sooner, first + soon - 1, jnp.where(later, last - late[:, -1:] + late, staying)
    )
    lanes = count(len(i))[:, None]
    return jnp.zeros_like(place).at[lanes, jnp.where(between, place, places)].set(order)


def _shifted(order: Array, leads: Array, exchange: bool, i: Array, j: Array) -> tuple[Array, ...]:
    """[lanes, 1] the ends of each stretch; [lanes, places] what goes to its front, and its back."""
    places = count(len(order))
    rank = places.at[order].set(places)
    i_first = (take(rank, i) < take(rank, j))[:, None]
    early, late = (jnp.where(i_first, a[:, None], b[:, None]) for a, b in ((i, j), (j, i)))
    first, last = take(rank, early), take(rank, late)
    between = (places >= first) & (places <= last)
    later = between & (i_first | exchange) & take(leads[early[:, 0]].T, order).T
    sooner = between & (~i_first | exchange) & take(leads[:, late[:, 0]], order).T
    return first, last, sooner, later


class Lines(NamedTuple):
    """A schedule in which a task waits only for its arcs, and for the last task on each machine."""

    lo: Data  # [options]
    tail: Data  # [tasks, arcs] padding has a lag that is far below 0
    lag: Data  # [tasks, arcs]
    line: Data  # [options, uses] padding begins far ahead, and ends far behind
    begin: Data  # [options, uses] from the task's start
    end: Data  # [options, uses]


def swept(
    lines: Lines, option: Array, order: Array, leads: Array, exchange: bool, i: Array, j: Array
) -> Array:
    """[tasks, lanes] the `starts` of the lists that `reordered` gives, without making those.

    Each list is the old one, read a few times over. So all lanes place the same task at once.
    `lines` has NumPy arrays, and `option` is [tasks].
    """
    first, last, sooner, later = (x.T for x in _shifted(order, leads, exchange, i, j))
    places, passes = count(len(order))[:, None], 3 if exchange else 2
    staying = 1 if exchange else sooner.any(0)
    turn = jnp.where(
        (places < first) | sooner, 0, jnp.where((places > last) | later, passes - 1, staying)
    )
    own, machines = take(option, order), int(lines.line.max(initial=0)) + 1
    lines = Lines(*map(jnp.asarray, lines))
    columns = lines.lo[own], *(x[order] for x in lines[1:3]), *(x[own] for x in lines[3:])
    sweep = partial(_sweep, machines, passes)
    return natively(sweep, Lines(*columns), order, lines.lo[option], turn.astype(lines.lo.dtype))


def _sweep(machines: int, passes: int, own: Lines, order: Array, lo: Array, turn: Array) -> Array:
    """`own` is by places in the list, and `turn` [places, lanes] is the pass that places each."""
    tasks, lanes = turn.shape
    rows = jnp.concatenate([lo, jnp.full(machines, -far(lo.dtype), lo.dtype)])
    m = Machine(jnp.concatenate([jnp.zeros(RESULTS, lo.dtype), jnp.repeat(rows, lanes)]))

    def place(number: Array, k: Array) -> None:
        due, start = at(turn, k) == number, jnp.full(lanes, at(own.lo, k))
        for arc in range(own.tail.shape[1]):
            earlier = m.load(RESULTS + lanes * pin(at(own.tail, k, arc)), lanes)
            start = jnp.maximum(start, earlier + pin(at(own.lag, k, arc)))
        uses = range(own.line.shape[1])
        free = [RESULTS + lanes * (tasks + pin(at(own.line, k, use))) for use in uses]
        for use in uses:
            start = jnp.maximum(start, m.load(free[use], lanes) - pin(at(own.begin, k, use)))
        start, home = pin(start), RESULTS + lanes * pin(at(order, k))
        m[home] = jnp.where(due, start, m.load(home, lanes))
        for use in uses:
            old = m.load(free[use], lanes)
            m[free[use]] = jnp.where(due, jnp.maximum(old, start + pin(at(own.end, k, use))), old)

    m.each(0, passes, lambda number: m.each(0, tasks, partial(place, number)))
    return m.arena[RESULTS : RESULTS + tasks * lanes].reshape(tasks, lanes)


def starts(project: Project, traits: Traits, order: Array, option: Array) -> Array:
    """[lanes, tasks] from lists and options of that shape."""
    room = len(project.tasks.first)
    padding = ((0, 0), (0, room - order.shape[1]))
    rows = (jnp.pad(x.astype(np.int64), padding) for x in (order, option))
    return natively(partial(_starts, traits), project, *rows)[:, : order.shape[1]]


def _starts(traits: Traits, project: Project, order: Array, option: Array) -> Array:
    c = Cells.of(project, traits)
    m = Machine(jnp.zeros(c.size, np.int64))
    b = Board(m, c, project, traits)
    m[c.hold + b.room - 1] = FAR  # boxes may take the whole width

    def one(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        lane, found = carry
        m[c.order], m[c.option] = at(order, lane), at(option, lane)
        m[c.floor] = m[c.start] = b.own(project.options.lo)
        decode(b, m.word(0), m.word(0), m.word(_ATTEMPTS))
        return lane + 1, put(found, lane, b.row(c.start))

    return m.loop(lambda carry: carry[0] < len(order), one, (m.word(0), jnp.zeros_like(order)))[1]
