"""Moves that give one input another value, and the bounded menu of values to try."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array, lax

from vcbls.graph.graph import NARROW_LIMIT, Keeps
from vcbls.kernels.arena import dice
from vcbls.kernels.arena.batch import Batch
from vcbls.kernels.arena.machine import LANES, Machine, clamp, real
from vcbls.kernels.arena.records import (
    MAX_WRITES,
    NODES,
    RECORD,
    Edge,
    Node,
    Register,
    Source,
    first_defined,
)
from vcbls.kernels.moves.groups import Count, Input, Members
from vcbls.xla.pin import pin


def reassign(batch: Batch, node: Input, values: Array, mask: Array) -> None:
    """An independent input takes `values` [lanes]; a counted one, where the counts allow."""
    m = batch.m
    members = node.members()
    counted = members.keeps == Keeps.CARDINALITY
    mask = m.either(
        counted,
        lambda: mask & _counts_allow(m, members, node.value, values),
        lambda: mask,
    )
    batch.put(0, node, values, mask)


def compensate(batch: Batch, node: Input, values: Array, mask: Array) -> None:
    """Reassigns an independent input, and another so that a random sum over both stays put."""
    m = batch.m
    reader, coef = _random_readers(m, node)
    terms = reader.terms
    term = Source(m, pin(terms + dice.below(m, reader.args - terms, LANES)))
    other, other_coef = Input(m, term.node), term.coef
    is_input = (other.address >= NODES) & (other.address < first_defined(m))
    free = Members(m, other.group).keeps == Keeps.NOTHING
    paired = mask & (coef != 0) & is_input & free & (other.address != node.address)
    shift = m.word(jnp.round(real(coef) * real(values - node.value) / real(other_coef)))
    batch.put(0, node, values, mask)
    batch.put(1, other, batch.nearest(other, other.value - shift), paired)


def slide(batch: Batch, node: Input, values: Array, mask: Array) -> None:
    """Reassigns an independent input, and moves others of its group by the same amount.

    Those are the ones with its value, which empties a bin or a colour, or the ones with values
    from its own up to some limit, which shifts the tasks that follow or closes the gap before.
    """
    m = batch.m
    members, value = node.members(), node.value
    luck, other = dice.uniform(m), members.node(dice.below(m, members.size)).value
    low = jnp.where(luck > 0.85, jnp.minimum(value, other), value)
    high = jnp.where(luck < 0.5, value, jnp.where(luck < 0.7, m.largest, jnp.maximum(value, other)))
    end = members.node(members.size).address
    batch.put(0, node, values, mask)

    def one(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        member, writes = Input(m, carry[0]).hold(Node.value, Node.ceiling), carry[1]
        joins = (low <= member.value) & (member.value <= high) & (member.address != node.address)
        moved = clamp(member.value + values - value, member.floor, member.ceiling)
        m.when(joins, lambda: batch.put(writes, member, moved, mask))
        return member.onward(1).address, writes + m.word(joins)

    last, _ = m.loop(lambda c: (c[0] < end) & (c[1] < MAX_WRITES), one, (members.base, m.word(1)))
    m[Register.WORK] += members.index(Node(m, last))


def nth_value(node: Input, index: Array) -> Array:
    """[lanes] the values at these places of an input's domain."""
    listed = node.offset
    return jnp.where(listed.address != 0, listed[index], node.floor + index)


def menu(batch: Batch, node: Input, hint: Array, place: Array, count: Array) -> Array:
    """[lanes] values for the lanes whose `place` is in 0..count-1.

    A domain that fits is offered whole. Otherwise: the hint, a bound, steps of growing size,
    values that make a reader of the input tight, and random ones.
    """
    m = batch.m
    size = node.size

    def sample() -> Array:
        held = node.hold(Node.value, Node.ceiling)
        value, floor, ceiling = held.value, held.floor, held.ceiling
        choice, spread = dice.uniform(m, LANES), 2 * dice.uniform(m, LANES) - 1
        up = spread > 0
        stride = m.word(jnp.exp(jnp.abs(spread) * jnp.log(real(ceiling - floor + 1))))
        step = jnp.where(choice < 0.1, hint, value) + jnp.where(up, stride, -stride)
        anywhere = nth_value(node, dice.below(m, size, LANES))
        drawn = jnp.where(choice < 0.4, step, anywhere)
        tight = _tight_values(m, node, up)
        drawn = jnp.where((choice > 0.6) & (tight != value), tight, drawn)
        drawn = jnp.where(place == 1, jnp.where(up, ceiling, floor), drawn)
        drawn = jnp.where(place == 2, value + jnp.sign(hint - value), drawn)
        m[Register.WORK] += 25
        in_each_lane = Node(m, jnp.full(LANES, node.address))
        return batch.nearest(in_each_lane, pin(jnp.where(place == 0, hint, drawn)))

    return m.either(size <= count, lambda: nth_value(node, jnp.maximum(place, 0)), sample)


def _random_readers(m: Machine, node: Input) -> tuple[Node, Array]:
    """[lanes] nodes that read this one, and its coefficient in each; 0 if there is none."""
    held = node.hold(Node.edges, Node.edges_end)
    begin, end = held.edges, held.edges_end
    drawn = begin + Edge.WORDS * dice.below(m, (end - begin) >> 1, LANES)
    edge = Edge(m, pin(jnp.where(begin < end, drawn, 0)))
    return Node(m, edge.reader), edge.coef


def _tight_values(m: Machine, node: Input, far_side: Array) -> Array:
    """[lanes] values that put a random reader's sum on a kink: a task just before another."""
    reader, coef = _random_readers(m, node)
    fold = reader.fold
    kink = jnp.where(far_side & (fold > -2 * NARROW_LIMIT), fold, 0)
    gap = real(kink - reader.sum) / real(jnp.where(coef == 0, 1, coef))
    return node.value + jnp.where(coef == 0, 0, m.word(lax.round(gap)))


def _counts_allow(m: Machine, members: Members, old: Array, new: Array) -> Array:
    """[lanes] whether the group can spare one `old` and take one more `new`."""
    group = members.hold(Members.counts, Members.most)

    def bound(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        at, needed, room = carry
        count = Count(m, at).hold()
        needed = jnp.where(count.value == old, count.least, needed)
        return at + Count.WORDS, needed, jnp.where(count.value == new, count.most, room)

    start = (group.counts, m.word(0), jnp.full(LANES, group.most))
    _, needed, room = m.loop(lambda carry: carry[0] < group.counts_end, bound, start)

    def count(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        at, needed, room = carry
        value = Node(m, at).value
        return at + RECORD, needed - m.word(value == old), room - m.word(value == new)

    end = members.node(members.size).address
    _, needed, room = m.loop(lambda carry: carry[0] < end, count, (members.base, needed, room))
    m[Register.WORK] += members.size >> 1
    return (needed < 0) & (room > 0)
