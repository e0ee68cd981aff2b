"""From a node that should change, back to an input that can change it, and by how much.

The walk inverts each node on its way, so the value that it arrives with makes the row tight if
the path is linear. It is a guess and nothing more: scoring tells what a move really does.
"""

from __future__ import annotations

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from vcbls.graph.graph import Op
from vcbls.kernels.arena import dice
from vcbls.kernels.arena.machine import Machine, at_lane, clamp
from vcbls.kernels.arena.records import NODES, RECORD, Node, Register
from vcbls.xla.pin import pin

WIDTH = 16
"""Candidates looked at together."""

Step = tuple[Array, Array]  # a node, or 0, and the change that is wanted of it
# The next step outright, or else a list of sources to choose from:
# (node, wanted change, begin, end, the part that a source must exceed).
Choice = tuple[Array, Array, Array, Array, Array]


def blame(m: Machine, ops: frozenset[Op], node: Array, wanted: Array) -> Step:
    """An input and a promising value for it; the input is 0 if the walk met a constant."""
    first_defined = NODES + RECORD * m[Register.INPUTS]
    node, wanted = m.loop(
        lambda step: step[0] >= first_defined, lambda s: _back(m, ops, *s), (node, wanted)
    )
    value, _, floor, ceiling = m.record(node + Node.VALUE, 4)
    return node, clamp(value + clamp(wanted, floor - value, ceiling - value), floor, ceiling)


def _back(m: Machine, ops: frozenset[Op], node: Array, wanted: Array) -> Step:
    total, value, _, floor, ceiling, fold, op = m.record(node + Node.SUM, 7)
    terms, args, args_end, offset, size, items, items_end = m.record(node + Node.TERMS, 7)
    target = pin(value + clamp(wanted, floor - value, ceiling - value))
    luck = dice.uniform(m)
    m[Register.WORK] += 12
    none = m.word(0)
    anyway = jnp.where(luck < 0.5, m.word(1), -1)

    def through_terms(change: Array) -> Choice:
        return none, change, terms, args, m.word(-m.largest)

    def straight_to(source: Array, change: Array) -> Choice:
        return source, change, none, none, none

    def linear() -> Choice:
        direct, mirrored = target - total, fold - target - total
        folded = fold > -(m.largest >> 1)
        nearer = jnp.abs(mirrored) < jnp.abs(direct)
        # Out of a valley both ways lead up; into it, stay on this side.
        mirror = folded & (nearer ^ ((target > value) & (luck < 0.3)))
        change = jnp.where(mirror, mirrored, direct)
        if not ops & {Op.ITEM, Op.SPAN}:
            return through_terms(change)
        loaded = (items < items_end) & ((terms == args) | (dice.uniform(m) < 0.8))
        return m.either(
            loaded,
            lambda: straight_to(*_item(m, node, items, items_end, change)),
            lambda: through_terms(change),
        )

    def indexed() -> Choice:
        is_table = op == Op.LOOKUP
        count = jnp.where(is_table, size, args_end - args)
        chosen = m[args + clamp(total, 0, count - 1)]

        def other_index() -> Choice:
            index = dice.below(m, count, WIDTH)
            entry = m[jnp.where(is_table, offset, args) + index]
            raw = jnp.where(is_table, entry, m[jnp.where(is_table, 0, entry) + Node.VALUE])
            miss = jnp.abs(clamp(jnp.maximum(raw, fold - raw), floor, ceiling) - target)
            exact = (miss == 0) & (luck > 0.75)
            helps = m.word(miss < jnp.abs(value - target)) + m.word(exact)
            return through_terms(at_lane(index, _best(m, 2 * helps + (index != total))[0]) - total)

        now, _, low, high = m.record(chosen + Node.VALUE, 4)
        stay = ~is_table & (low < high) & (luck < 0.5)
        change = jnp.where(now == value, target - value, jnp.where(luck < 0.25, 1, -1))
        return m.either(stay, lambda: straight_to(chosen, change), other_index)

    def maximum() -> Choice:
        change = jnp.where(fold > -(m.largest >> 1), anyway, 1) * (target - value)
        # Only the arguments above the target hold the maximum up.
        above = jnp.where(change < 0, target - total, -m.largest)
        by_terms = (terms < args) & (dice.uniform(m) < 0.3)
        begin, end = jnp.where(by_terms, terms, args), jnp.where(by_terms, args, args_end)
        return none, change, begin, end, jnp.where(by_terms, -m.largest, above)

    def arithmetic() -> Choice:
        source = m[args + dice.below(m, args_end - args)]
        factor, change = m[source + Node.VALUE], target - value
        # Of a product that is to grow from 0, it is the factor at 0 that must move.
        by_terms = (terms < args) & jnp.where((factor == 0) == (total == 0), luck < 0.5, total == 0)
        other = jnp.where(by_terms, factor, total)
        scaled = _rounded_out(change, jnp.where(other == 0, 1, other))
        quotient = jnp.where(by_terms, change * factor, -jnp.sign(change))
        change = jnp.where(op == Op.PRODUCT, scaled, jnp.where(op == Op.DIVIDE, quotient, change))
        return m.either(
            by_terms, lambda: through_terms(change), lambda: straight_to(source, change)
        )

    branch = jnp.where(op >= Op.ITEM, 0, jnp.where(op == Op.ELEMENT, 1, jnp.minimum(op, 3)))
    branches = [
        linear,
        indexed if ops & {Op.LOOKUP, Op.ELEMENT} else None,
        maximum if Op.MAX in ops else None,
        arithmetic if ops & {Op.PRODUCT, Op.DIVIDE, Op.POWER, Op.CYCLE} else None,
    ]
    source, change, begin, end, above = m.switch(branch, branches)
    change = jnp.where(change == 0, anyway, change)
    return m.either(
        begin < end, lambda: _source(m, begin, end, change, above), lambda: (source, change)
    )


def _source(m: Machine, begin: Array, end: Array, change: Array, above: Array) -> Step:
    """A random term or argument that has room to move the way that is wanted."""
    coefs = m[Register.COEFS]

    def suits(at: Array) -> Array:
        source, coef = m.load(at, WIDTH), m.load(at + coefs, WIDTH)
        value = m[source + Node.VALUE]
        bound = m[source + jnp.where((coef > 0) == (change > 0), Node.CEILING, Node.FLOOR)]
        return (value != bound) & (coef * value > above)

    at = m.either(end - begin == 1, lambda: begin, lambda: _scan(m, begin, end, suits))
    return m[at], _rounded_out(change, m[at + coefs])


def _item(m: Machine, node: Array, begin: Array, end: Array, change: Array) -> Step:
    """An item that could leave the bin, or enter it, or else what gives it weight or length."""
    place = (node - m[m[begin] + Node.OFFSET]) >> (RECORD.bit_length() - 1)
    spans = m[m[begin] + Node.OP] == Op.SPAN

    def describe(item: Array) -> tuple[Array, Array, Array, Array]:
        args = m[item + Node.ARGS]
        length_node = jnp.where(spans, m[args + 1], 0)
        return (
            m[item + Node.SUM],
            m[args],
            length_node,
            m[length_node + Node.VALUE] + m.word(~spans),
        )

    def suits(at: Array) -> Array:
        item = m.load(at, WIDTH)
        start = m[item + Node.SUM]

        def closely() -> Array:
            _, weight_node, _, length = describe(item)
            inside = (
                (start <= place) & (place < start + length) & (m[weight_node + Node.VALUE] != 0)
            )
            reaches = (m[item + Node.FLOOR] <= place) & (place < m[item + Node.CEILING] + length)
            return jnp.where(change < 0, inside, reaches & ~inside)

        return m.either(~spans & (change < 0), lambda: start == place, closely)

    item = m[_scan(m, begin, end, suits)]
    start, weight_node, length_node, length = describe(item)
    luck = dice.uniform(m)
    leave = jnp.where(luck < 0.5, place + 1, place - length) - start
    shift = jnp.where(change < 0, leave, place - start)
    other = jnp.where(dice.chance(m, 0.5) & spans, length_node, weight_node)
    varies = m[other + Node.FLOOR] < m[other + Node.CEILING]
    stuck = (shift == 0) | (m[item + Node.FLOOR] == m[item + Node.CEILING])
    by_other = varies & (stuck | dice.chance(m, 0.5))
    return jnp.where(by_other, other, item), jnp.where(by_other, change, shift)


def _scan(m: Machine, begin: Array, end: Array, suits: Callable[[Array], Array]) -> Array:
    """The address of a random entry that `suits`, or of any if none does."""
    chunks = (end - begin + WIDTH - 1) >> (WIDTH.bit_length() - 1)

    def look(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        left, at, _ = carry
        lane, merit = _best(m, jnp.where(m.lanes(WIDTH) < end - at, 1 + m.word(suits(at)), 0))
        m[Register.WORK] += 5
        following = jnp.where(at + WIDTH < end, at + WIDTH, begin)
        return jnp.where(merit == 2, 0, left - 1), following, at + lane

    first = begin + (dice.below(m, end - begin) & -WIDTH)
    return m.loop(lambda carry: carry[0] > 0, look, (chunks, first, begin))[2]


def _best(m: Machine, merit: Array) -> tuple[Array, Array]:
    """A random lane of greatest merit [WIDTH], which lies in 0..7, and that merit."""
    keyed = (merit << 24) | (m.word(dice.uniform(m, WIDTH) * 2.0**20) << 4) | m.lanes(WIDTH)
    best = pin(keyed.max())
    return best & (WIDTH - 1), best >> 24


def _rounded_out(change: Array, coef: Array) -> Array:
    """`change / coef`, rounded away from zero so that the change is reached."""
    return lax.div(change + jnp.sign(change) * (jnp.abs(coef) - 1), coef)
