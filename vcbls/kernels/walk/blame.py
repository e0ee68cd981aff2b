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
from vcbls.kernels.arena.records import (
    Node,
    Register,
    first_defined,
)
from vcbls.kernels.arena.views import Words
from vcbls.xla.pin import pin

WIDTH = 16
"""Candidates looked at together."""

Step = tuple[Array, Array]  # a node, or 0, and the change that is wanted of it
# The next step outright, or else a list of sources to choose from:
# (node, wanted change, begin, end, the part that a source must exceed).
Choice = tuple[Array, Array, Array, Array, Array]


def blame(m: Machine, ops: frozenset[Op], focus: Array, wanted: Array) -> Step:
    """An input and a promising value for it; the input is 0 if the walk met a constant."""
    defined = first_defined(m)
    address, wanted = m.loop(
        lambda step: step[0] >= defined,
        lambda step: _back(m, ops, Node(m, step[0]), step[1]),
        (focus, wanted),
    )
    node = Node(m, address).hold(Node.value, Node.ceiling)
    return address, clamp(_within_bounds(node, wanted), node.floor, node.ceiling)


def _within_bounds(node: Node, wanted: Array) -> Array:
    """The value after as much of the change as fits. Their plain sum might overflow."""
    return node.value + clamp(wanted, node.floor - node.value, node.ceiling - node.value)


def _back(m: Machine, ops: frozenset[Op], node: Node, wanted: Array) -> Step:
    node = node.hold(Node.sum, Node.op).hold(Node.terms, Node.items_end)
    total, value, fold, op = node.sum, node.value, node.fold, node.op
    terms, args, args_end = node.terms, node.args, node.args_end
    target = pin(_within_bounds(node, wanted))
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
        loaded = (node.items < node.items_end) & ((terms == args) | (dice.uniform(m) < 0.8))
        return m.either(
            loaded,
            lambda: straight_to(*_item(m, node, change)),
            lambda: through_terms(change),
        )

    def indexed() -> Choice:
        is_table = op == Op.LOOKUP
        count = jnp.where(is_table, node.size, args_end - args)
        chosen = node.argument(clamp(total, 0, count - 1))

        def other_index() -> Choice:
            index = dice.below(m, count, WIDTH)
            entry = Words(m, jnp.where(is_table, node.offset.address, args))[index]
            raw = jnp.where(is_table, entry, Node(m, jnp.where(is_table, 0, entry)).value)
            miss = jnp.abs(node.result(raw) - target)
            exact = (miss == 0) & (luck > 0.75)
            helps = m.word(miss < jnp.abs(value - target)) + m.word(exact)
            return through_terms(at_lane(index, _best(m, 2 * helps + (index != total))[0]) - total)

        held = chosen.hold(Node.value, Node.ceiling)
        stay = ~is_table & (held.floor < held.ceiling) & (luck < 0.5)
        change = jnp.where(held.value == value, target - value, jnp.where(luck < 0.25, 1, -1))
        return m.either(stay, lambda: straight_to(chosen.address, change), other_index)

    def maximum() -> Choice:
        change = jnp.where(fold > -(m.largest >> 1), anyway, 1) * (target - value)
        # Only the arguments above the target hold the maximum up.
        above = jnp.where(change < 0, target - total, -m.largest)
        by_terms = (terms < args) & (dice.uniform(m) < 0.3)
        begin, end = jnp.where(by_terms, terms, args), jnp.where(by_terms, args, args_end)
        return none, change, begin, end, jnp.where(by_terms, -m.largest, above)

    def arithmetic() -> Choice:
        source = node.argument(dice.below(m, args_end - args))
        factor, change = source.value, target - value
        # Of a product that is to grow from 0, it is the factor at 0 that must move.
        by_terms = (terms < args) & jnp.where((factor == 0) == (total == 0), luck < 0.5, total == 0)
        other = jnp.where(by_terms, factor, total)
        scaled = _rounded_out(change, jnp.where(other == 0, 1, other))
        quotient = jnp.where(by_terms, change * factor, -jnp.sign(change))
        change = jnp.where(op == Op.PRODUCT, scaled, jnp.where(op == Op.DIVIDE, quotient, change))
        return m.either(
            by_terms, lambda: through_terms(change), lambda: straight_to(source.address, change)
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
        sources, coef = Node(m, m.load(at, WIDTH)), m.load(at + coefs, WIDTH)
        value, rising = sources.value, (coef > 0) == (change > 0)
        # One gather serves both bounds.
        bound = Words(m, sources.address)[jnp.where(rising, Node.ceiling, Node.floor)]
        return (value != bound) & (coef * value > above)

    at = m.either(end - begin == 1, lambda: begin, lambda: _scan(m, begin, end, suits))
    return m[at], _rounded_out(change, m[at + coefs])


def _item(m: Machine, node: Node, change: Array) -> Step:
    """An item that could leave the bin, or enter it, or else what gives it weight or length."""
    first = Node.listed(m, node.items)
    place = node.places_after(Node(m, first.offset.address))
    spans = first.op == Op.SPAN

    def describe(item: Node) -> tuple[Array, Node, Node, Array]:
        args = Words(m, item.args)
        length_node = Node(m, jnp.where(spans, args[1], 0))
        return item.sum, Node(m, args[0]), length_node, length_node.value + m.word(~spans)

    def suits(at: Array) -> Array:
        item = Node(m, m.load(at, WIDTH))
        start = item.sum

        def closely() -> Array:
            _, weight_node, _, length = describe(item)
            inside = (start <= place) & (place < start + length) & (weight_node.value != 0)
            reaches = (item.floor <= place) & (place < item.ceiling + length)
            return jnp.where(change < 0, inside, reaches & ~inside)

        return m.either(~spans & (change < 0), lambda: start == place, closely)

    item = Node.listed(m, _scan(m, node.items, node.items_end, suits))
    start, weight_node, length_node, length = describe(item)
    luck = dice.uniform(m)
    leave = jnp.where(luck < 0.5, place + 1, place - length) - start
    shift = jnp.where(change < 0, leave, place - start)
    by_length = dice.chance(m, 0.5) & spans
    other = Node(m, jnp.where(by_length, length_node.address, weight_node.address))
    varies = other.floor < other.ceiling
    stuck = (shift == 0) | (item.floor == item.ceiling)
    by_other = varies & (stuck | dice.chance(m, 0.5))
    return jnp.where(by_other, other.address, item.address), jnp.where(by_other, change, shift)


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
