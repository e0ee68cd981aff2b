"""Whole neighbourhoods of a list of tasks, and the starts that the serial scheme derives."""

from __future__ import annotations

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arena.machine import Machine
from vcbls.kernels.arrays import at, count, put, take
from vcbls.kernels.schedules.serial import Board, decode
from vcbls.kernels.schedules.tables import FAR, Cells, Project, Traits
from vcbls.xla.native import natively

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
    rank = places.at[order].set(places)
    i_first = (take(rank, i) < take(rank, j))[:, None]
    early, late = (jnp.where(i_first, a[:, None], b[:, None]) for a, b in ((i, j), (j, i)))
    first, last = take(rank, early), take(rank, late)
    between = (places >= first) & (places <= last)
    later = between & (i_first | exchange) & leads[:, order][early[:, 0]]
    sooner = between & (~i_first | exchange) & leads.T[:, order][late[:, 0]]
    soon, late = (
        lax.associative_scan(lax.add, x.astype(np.int32), axis=1) for x in (sooner, later)
    )
    staying = places + (soon[:, -1:] - soon) - late
    place = jnp.where(
        sooner, first + soon - 1, jnp.where(later, last - late[:, -1:] + late, staying)
    )
    lanes = count(len(i))[:, None]
    return jnp.zeros_like(place).at[lanes, jnp.where(between, place, places)].set(order)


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
