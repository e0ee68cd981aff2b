"""Moves that give one input another value, and the bounded menu of values to try."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from vcbls.graph.graph import NARROW_LIMIT, Keeps
from vcbls.kernels.arena import dice
from vcbls.kernels.arena.batch import Batch
from vcbls.kernels.arena.machine import LANES, Machine, clamp, real
from vcbls.kernels.arena.records import MAX_WRITES, NODES, RECORD, Node, Register
from vcbls.kernels.moves.groups import Field, Input, Members
from vcbls.xla.pin import pin


def reassign(batch: Batch, node: Array, values: Array, mask: Array) -> None:
    """An independent input takes `values` [lanes]; a counted one, where the counts allow."""
    m = batch.m
    members = Members(m, node)
    counted = members.keeps == Keeps.CARDINALITY
    mask = m.either(
        counted,
        lambda: mask & _counts_allow(m, members, m[node + Node.VALUE], values),
        lambda: mask,
    )
    batch.put(0, node, values, mask)


def compensate(batch: Batch, node: Array, values: Array, mask: Array) -> None:
    """Reassigns an independent input, and another so that a random sum over both stays put."""
    m = batch.m
    reader, coef = _random_readers(m, node)
    terms = m[reader + Node.TERMS]
    term = pin(terms + dice.below(m, m[reader + Node.ARGS] - terms, LANES))
    other, other_coef = m[term], m[term + m[Register.COEFS]]
    is_input = (other >= NODES) & (other < NODES + RECORD * m[Register.INPUTS])
    free = m[m[other + Input.GROUP] + Field.KEEPS] == Keeps.NOTHING
    paired = mask & (coef != 0) & is_input & free & (other != node)
    shift = m.word(jnp.round(real(coef) * real(values - m[node + Node.VALUE]) / real(other_coef)))
    batch.put(0, node, values, mask)
    batch.put(1, other, batch.nearest(other, m[other + Node.VALUE] - shift), paired)


def slide(batch: Batch, node: Array, values: Array, mask: Array) -> None:
    """Reassigns an independent input, and moves others of its group by the same amount.

    Those are the ones with its value, which empties a bin or a colour, or the ones with values
    from its own up to some limit, which shifts the tasks that follow or closes the gap before.
    """
    m = batch.m
    members, value = Members(m, node), m[node + Node.VALUE]
    luck, other = dice.uniform(m), m[members.node(dice.below(m, members.size)) + Node.VALUE]
    low = jnp.where(luck > 0.85, jnp.minimum(value, other), value)
    high = jnp.where(luck < 0.5, value, jnp.where(luck < 0.7, m.largest, jnp.maximum(value, other)))
    end = members.node(members.size)
    batch.put(0, node, values, mask)

    def one(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        member, writes = carry
        own, _, floor, ceiling = m.record(member + Node.VALUE, 4)
        joins = (low <= own) & (own <= high) & (member != node)
        moved = clamp(own + values - value, floor, ceiling)
        m.when(joins, lambda: batch.put(writes, member, moved, mask))
        return member + RECORD, writes + m.word(joins)

    last, _ = m.loop(lambda c: (c[0] < end) & (c[1] < MAX_WRITES), one, (members.base, m.word(1)))
    m[Register.WORK] += members.index(last)


def nth_value(m: Machine, node: Array, index: Array) -> Array:
    """[lanes] the values at these places of an input's domain."""
    listed = m[node + Node.OFFSET]
    return jnp.where(listed != 0, m[listed + index], m[node + Node.FLOOR] + index)


def menu(batch: Batch, node: Array, hint: Array, place: Array, count: Array) -> Array:
    """[lanes] values for the lanes whose `place` is in 0..count-1.

    A domain that fits is offered whole. Otherwise: the hint, a bound, steps of growing size,
    values that make a reader of the input tight, and random ones.
    """
    m = batch.m
    size = m[node + Node.SIZE]

    def sample() -> Array:
        value, _, floor, ceiling = m.record(node + Node.VALUE, 4)
        choice, spread = dice.uniform(m, LANES), 2 * dice.uniform(m, LANES) - 1
        up = spread > 0
        stride = m.word(jnp.exp(jnp.abs(spread) * jnp.log(real(ceiling - floor + 1))))
        step = jnp.where(choice < 0.1, hint, value) + jnp.where(up, stride, -stride)
        anywhere = nth_value(m, node, dice.below(m, size, LANES))
        drawn = jnp.where(choice < 0.4, step, anywhere)
        tight = _tight_values(m, node, up)
        drawn = jnp.where((choice > 0.6) & (tight != value), tight, drawn)
        drawn = jnp.where(place == 1, jnp.where(up, ceiling, floor), drawn)
        drawn = jnp.where(place == 2, value + jnp.sign(hint - value), drawn)
        m[Register.WORK] += 25
        return batch.nearest(jnp.full(LANES, node), pin(jnp.where(place == 0, hint, drawn)))

    return m.either(size <= count, lambda: nth_value(m, node, jnp.maximum(place, 0)), sample)


def _random_readers(m: Machine, node: Array) -> tuple[Array, Array]:
    """[lanes] nodes that read this one, and its coefficient in each; 0 if there is none."""
    begin, end = m.record(node + Node.EDGES, 2)
    edge = pin(jnp.where(begin < end, begin + 2 * dice.below(m, (end - begin) >> 1, LANES), 0))
    return m[edge], m[edge + 1]


def _tight_values(m: Machine, node: Array, far_side: Array) -> Array:
    """[lanes] values that put a random reader's sum on a kink: a task just before another."""
    reader, coef = _random_readers(m, node)
    fold = m[reader + Node.FOLD]
    kink = jnp.where(far_side & (fold > -2 * NARROW_LIMIT), fold, 0)
    gap = real(kink - m[reader + Node.SUM]) / real(jnp.where(coef == 0, 1, coef))
    return m[node + Node.VALUE] + jnp.where(coef == 0, 0, m.word(lax.round(gap)))


def _counts_allow(m: Machine, members: Members, old: Array, new: Array) -> Array:
    """[lanes] whether the group can spare one `old` and take one more `new`."""
    counts, counts_end, most = m.record(members.record + Field.COUNTS, 3)

    def bound(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        at, needed, room = carry
        value, least, most = m.record(at, 3)
        return at + 3, jnp.where(value == old, least, needed), jnp.where(value == new, most, room)

    start = (counts, m.word(0), jnp.full(LANES, most))
    _, needed, room = m.loop(lambda carry: carry[0] < counts_end, bound, start)

    def count(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        node, needed, room = carry
        value = m[node + Node.VALUE]
        return node + RECORD, needed - m.word(value == old), room - m.word(value == new)

    end = members.node(members.size)
    _, needed, room = m.loop(lambda carry: carry[0] < end, count, (members.base, needed, room))
    m[Register.WORK] += members.size >> 1
    return (needed < 0) & (room > 0)
