"""A shop: each task is on one machine, and heads and tails follow from the machines' orders.

Its *nodes* are the tasks, then one for each machine, which closes that machine's order to a ring.
The last node stands for none. Only tasks have a length, an end or a reach other than 0.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from vcbls.kernels.arena.machine import RESULTS, Machine
from vcbls.kernels.arrays import Data, at, take
from vcbls.xla.pin import pin

TABU_CELLS = 1 << 14
WINDOW = 64
"""Tasks of a critical path whose moves are scored in one step."""


class Side(NamedTuple):
    """The precedences, seen from the start of time or from its end."""

    least: Data  # [nodes] a task's release date, or the time that must follow it
    neighbour: tuple[Data, ...]  # each [nodes]: a task on this side of it, or none
    gap: tuple[Data, ...]  # each [nodes]: the least time between the two


class Setups(NamedTuple):
    """The time between neighbours on a machine is `times[row of the first + column of the next]`.

    A node that is no task has a row and a column of zeros.
    """

    times: Data  # [entries]
    row: Data  # [nodes, machines]
    column: Data  # [nodes, machines]


class Shop(NamedTuple):
    tasks: Data  # []
    early: Side
    late: Side
    lengths: Data  # [nodes, machines] 0 where the machine cannot do the task
    flexible: Data  # [nodes] bool
    setups: Setups | None


class Cells(NamedTuple):
    """Where each array lies in the arena. All are [nodes], but the last two."""

    machine: int
    length: int
    row: int  # of its set-up times
    column: int
    before: int  # on its machine
    after: int
    order: int  # the tasks, each after all that it must wait for
    rank: int  # in that order
    end: int  # the longest path up to the task, and with it
    reach: int  # the longest path from it on, and with it
    ready: int  # the longest path up to it that arrives by a precedence
    rest: int  # and from its end, leaving by a precedence
    best_machine: int
    best_end: int
    mark: int
    spare: int
    path: int  # [nodes + window]
    until: int  # [tabu cells] the step up to which a pair is tabu
    size: int

    @staticmethod
    def of(nodes: int) -> Cells:
        rows = [RESULTS + k * nodes for k in range(17)]
        until = rows[-1] + nodes + WINDOW
        return Cells(*rows, until, until + TABU_CELLS)  # type: ignore[call-arg]


def setup(m: Machine, c: Cells, shop: Shop, first: Array, second: Array) -> Array | int:
    """Between nodes, or lanes of them, that are on the same machine."""
    if shop.setups is None:
        return 0
    entry = m[c.row + first] + m[c.column + second]
    return pin(take(shop.setups.times, entry)) if entry.ndim else at(shop.setups.times, entry)


def retime(m: Machine, c: Cells, shop: Shop, lo: Array, hi: Array) -> None:
    """After a change between these ranks: the ends from `lo` on, and the reaches up to `hi`."""

    def visit(side: Side, link: int, by_arcs: int, longest: int, rank: Array) -> None:
        task = m[c.order + rank]
        ready = at(side.least, task)
        for neighbour, gap in zip(side.neighbour, side.gap, strict=True):
            ready = jnp.maximum(ready, m[longest + at(neighbour, task)] + at(gap, task))
        other = m[link + task]
        pair = (other, task) if link == c.before else (task, other)
        free = m[longest + other] + setup(m, c, shop, *pair)
        m[longest + task] = jnp.maximum(ready, free) + m[c.length + task]
        m[by_arcs + task] = ready

    m.each(lo, shop.tasks, lambda rank: visit(shop.early, c.before, c.ready, c.end, rank))
    m.each(hi, -1, lambda rank: visit(shop.late, c.after, c.rest, c.reach, rank), step=-1)


def move(m: Machine, c: Cells, shop: Shop, task: Array, place: Array) -> tuple[Array, Array]:
    """Puts a task after a node, which must not make a cycle. Gives the ranks that it disturbs."""
    old_before, old_after = m[c.before + task], m[c.after + task]
    m[c.after + old_before] = old_after
    m[c.before + old_after] = old_before
    following, machine = m[c.after + place], m[c.machine + place]
    m[c.after + place] = task
    m[c.before + following] = task
    m[c.before + task] = place
    m[c.after + task] = following
    m[c.machine + task] = machine
    m[c.length + task] = at(shop.lengths, task, machine)
    if shop.setups is not None:
        m[c.row + task] = at(shop.setups.row, task, machine)
        m[c.column + task] = at(shop.setups.column, task, machine)
    own = m[c.rank + task]
    lo = jnp.where(following < shop.tasks, jnp.minimum(m[c.rank + following], own), own)
    hi = jnp.where(place < shop.tasks, jnp.maximum(m[c.rank + place], own), own)

    # Between those ranks, the task and all that waits for it go behind the others.
    m[c.mark + task] = 1
    m[c.spare] = task

    def sort(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rank, kept, held = carry
        other = m[c.order + rank]
        waits = m[c.mark + other] | m[c.mark + m[c.before + other]]
        for neighbour in shop.early.neighbour:
            waits |= m[c.mark + at(neighbour, other)]
        m[c.mark + other] = waits
        m[jnp.where(waits > 0, c.spare + held, c.order + kept)] = other
        m[c.rank + other] = kept
        return rank + 1, kept + 1 - waits, held + jnp.where(other == task, 0, waits)

    _, kept, held = m.loop(lambda carry: carry[0] <= hi, sort, (lo, lo, m.word(1)))

    def append(k: Array) -> None:
        other = m[c.spare + k]
        m[c.order + kept + k] = other
        m[c.rank + other] = kept + k
        m[c.mark + other] = 0

    m.each(0, held, append)
    return lo, hi
