"""What an assignment, a colouring or a covering leaves, as a term of its score table.

The remainder has the score table of a graph (`kernels.neighbourhood`), in a small arena. That
gives the *bias*: what giving one decision one value adds to the weighted rows and to the cost.
A row gains weight in each step in which it is violated, and may lose it again while it holds.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.graph.graph import Op
from vcbls.kernels.arena.machine import LANES
from vcbls.kernels.arena.records import Register, Slot, objective
from vcbls.kernels.arrays import BARRED, Data, at, count, least, put, real, take, uniform
from vcbls.kernels.neighbourhood.cells import CellMachine
from vcbls.kernels.neighbourhood.records import Kind, Page, Tabled
from vcbls.kernels.neighbourhood.upkeep import commit, refresh, total, weigh
from vcbls.xla.pin import pin

_FADING = 32  # steps, after which a row that holds loses an eighth of its weight


class Watched(NamedTuple):
    """The inputs of the remainder, in the order of their lanes. All are [inputs]."""

    node: Data
    lane: Data  # its first, counted through all pages
    slot: Data  # the decision that it stands for, or -1 if it is free


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Side:
    watched: Watched
    input_of: Data  # [slots] or -1
    ranks: Data  # [inputs, values] the place in its domain of each value of a decision
    first_input: Data  # [pages] the first of the decisions that have lanes in a page,
    last_input: Data  # and their end
    free: Data  # [pages, lanes] the free input that a lane changes, or -1; one row if there is none
    pages: Data  # [2] the address of the first, and how many there are
    rows: Data  # [rows] their nodes
    row_count: Data
    heaviest: Data  # keeps the table within a word
    rates: Data  # [2] the worth of a unit of violation, and of cost, in the structure's scores
    kinds: tuple[Kind, ...] = field(metadata={"static": True})
    ops: tuple[Op, ...] = field(metadata={"static": True})


class Sided(NamedTuple):
    arena: Data
    scores: Data  # [pages, lanes] as last read from the arena; infinite before that
    bias: Data  # [values, slots]
    rank: Data  # [inputs] of the value of a decision
    inputs: Data  # [inputs] their values
    violated: Data  # rows
    penalty: Data  # their weighted sum, in the structure's scores
    cost: Data


def follow(
    side: Side, sided: Sided, slots: Array, values: Array, time: Array, ends: Any, fades: bool
) -> Sided:
    """After the decisions `slots` [changes] have taken these values.

    If that `ends` a step, the weights are adjusted, and then a free input may move.
    """
    m = CellMachine(sided.arena, side.ops, side.kinds)

    def decided(k: Array, carry: _Carry) -> _Carry:
        number = pin(at(side.input_of, at(slots, k)))
        own = jnp.maximum(number, 0)
        old, new = pin(at(carry.rank, own)), pin(at(side.ranks, own, at(values, k)))
        moves = pin((number >= 0) & (new != old))
        carry = _make(m, side, carry, own, at(side.watched.lane, own) + new - (new > old), moves)
        return carry._replace(rank=put(carry.rank, own, jnp.where(moves, new, old)))

    def reweigh(k: Array, changed: Array) -> Array:
        row = Tabled(m, at(side.rows, k))
        old, broken = jnp.abs(row.row_weight), row.value != 0
        new = jnp.where(
            broken, jnp.minimum(old + 1, side.heaviest), old - fading * ((old + 6) >> 3)
        )
        m.when(new != old, lambda: weigh(m, row, new))
        return changed | (new != old)

    def read(turn: Array, carry: _Carry) -> _Carry:
        if frees:
            lots = uniform(time, count(side.free.size)).reshape(side.free.shape) * at(side.rates, 1)
            lane = least(jnp.where(side.free >= 0, carry.scores + lots / 2, BARRED))
            moves = pin((turn > 0) & (at(carry.scores.ravel(), lane) <= 0))
            carry = _make(m, side, carry, at(side.free.ravel(), lane), lane, moves)
        pages, rank = at(side.pages, 1) * carry.stale, carry.rank
        scores, bias = _loop(m, pages, lambda k, c: _read(m, side, rank, k, *c), carry[:2])
        return carry._replace(scores=scores, bias=bias, stale=jnp.asarray(False))

    frees, fading = len(side.free) > 1, (time % _FADING == 0) & fades
    stale = jnp.isinf(sided.scores[0, 0]) | (ends & (Kind.MENU in side.kinds))
    carry = _loop(
        m,
        np.int32(len(slots)),
        decided,
        _Carry(sided.scores, sided.bias, sided.rank, sided.inputs, stale),
    )
    rows = pin(side.row_count * (ends & ((m[Register.VIOLATED] > 0) | fading)))
    carry = carry._replace(stale=_loop(m, rows, reweigh, carry.stale))
    carry = _loop(m, np.int32(1) + (ends & frees), read, carry)
    totals = m[Register.VIOLATED], total(m) * at(side.rates, 0), objective(m).value
    return Sided(m.arena, carry.scores, carry.bias, carry.rank, carry.inputs, *totals)


class _Carry(NamedTuple):
    scores: Array
    bias: Array
    rank: Array
    inputs: Array
    stale: Array  # whether `scores` and `bias` are


def _make(
    m: CellMachine, side: Side, carry: _Carry, number: Array, lane: Array, test: Array
) -> _Carry:
    """Makes the move of an input in a lane, if the test holds."""

    def make(_: Array, carry: _Carry) -> _Carry:
        page = _page(m, side, lane // LANES)
        refresh(m, page)
        commit(m, page, m.word(lane % LANES), lambda _: None, (m.word(0), m.word(m.largest)))
        return carry._replace(
            # Lanes step over an input's own value, so its bias changes even if their scores do not.
            scores=put(carry.scores, lane // LANES, jnp.full(LANES, np.inf, np.float32)),
            inputs=put(carry.inputs, number, Tabled(m, at(side.watched.node, number)).value),
            stale=jnp.asarray(True),
        )

    return _loop(m, test.astype(np.int32), make, carry)  # type: ignore[no-any-return]


def _read(
    m: CellMachine, side: Side, rank: Array, k: Array, scores: Array, bias: Array
) -> tuple[Array, Array]:
    """Brings a page up to date and, if its scores have changed, the bias of its inputs."""
    page = _page(m, side, k)
    page.stale = page.stale | m.word(page.kind == Kind.MENU)
    refresh(m, page)
    cost = real(Slot(m, page.objective).of_value)
    now = pin(real(page.violation) * at(side.rates, 0) + cost * at(side.rates, 1))
    changed = pin((now != at(scores, k)).any())

    def keep(_: Array, tables: tuple[Array, Array]) -> tuple[Array, Array]:
        scores = pin(put(tables[0], k, now))

        def column(number: Array, bias: Array) -> Array:
            ranks, own = at(side.ranks, number), at(rank, number)
            lanes = at(side.watched.lane, number) + ranks - (ranks >= own)
            entries = jnp.where(ranks == own, 0, take(scores.ravel(), jnp.maximum(lanes, 0)))
            corner = np.int32(0), at(side.watched.slot, number)
            return lax.dynamic_update_slice(bias, entries[:, None], corner)

        ends = at(side.first_input, k), at(side.last_input, k)
        return scores, lax.fori_loop(*ends, column, tables[1])

    kept: tuple[Array, Array] = lax.fori_loop(
        np.int32(0), changed.astype(np.int32), keep, (scores, bias)
    )
    return kept


def _page(m: CellMachine, side: Side, number: Array) -> Page:
    return Page(m, m.word(at(side.pages, 0) + Page.WORDS * number))


def _loop(m: CellMachine, end: Any, body: Callable[[Array, Any], Any], carry: Any) -> Any:
    def turn(now: tuple[Array, Any]) -> tuple[Array, Any]:
        carry = body(*now)
        m.fence()
        return now[0] + 1, carry

    return m.loop(lambda now: now[0] < end, turn, (jnp.int32(0), carry))[1]
