"""The operators other than LINEAR, on a `Machine`: one node, all lanes. See `graph.Op`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax.numpy as jnp
from jax import Array, lax

from vcbls.engine.layout import RAW, RECORD, Node, Register
from vcbls.engine.machine import LANES, Machine, clamp, pin
from vcbls.graph.graph import Op

if TYPE_CHECKING:
    from vcbls.engine.batch import Batch


def apply(batch: Batch, node: Array, op: Array, sums: Array) -> None:
    """Writes the node's raw results to RAW, given its sums [lanes] after each move."""
    m = batch.m
    args, args_end, offset, size = m.record(node + Node.ARGS, 4)
    m[Register.WORK] += 2

    def lookup() -> Array:
        return m[offset + clamp(sums, 0, size - 1)]

    def maximum() -> Array:
        def one(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            at, most = carry
            return at + 1, jnp.maximum(most, m[at + m[Register.COEFS]] * batch.after(m[at]))

        m[Register.WORK] += args_end - args
        least = jnp.full(LANES, -m.largest, m.dtype)
        return sums + m.loop(lambda carry: carry[0] < args_end, one, (args, least))[1]

    def element() -> Array:
        total = m[node + Node.SUM]

        def scattered() -> Array:
            m[Register.WORK] += 8
            return batch.after(m[args + clamp(sums, 0, args_end - args - 1)])

        return m.either(
            (sums != total).any(),
            scattered,
            lambda: batch.after(m[args + clamp(total, 0, args_end - args - 1)]),
        )

    def histogram() -> Array:
        _spread(batch, node, sums, op == Op.SPAN)
        return sums

    branches = [
        lookup,
        maximum,
        element,
        lambda: sums * batch.after(m[args]),
        lambda: divide(sums, batch.after(m[args])),
        lambda: power(sums, batch.after(m[args])),
        lambda: _cycle(batch, sums, args, args_end - args),
        histogram,  # for ITEM and, as the last, for SPAN
    ]
    m[RAW] = m.switch(op - Op.LOOKUP, branches)


def divide(dividend: Array, divisor: Array) -> Array:
    return jnp.where(divisor == 0, 0, lax.div(dividend, jnp.where(divisor == 0, 1, divisor)))


def power(base: Array, exponent: Array) -> Array:
    def square(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        result, factor, left = carry
        return jnp.where(left & 1, result * factor, result), factor * factor, left >> 1

    start = (jnp.ones_like(base), base, jnp.abs(exponent))
    result = lax.while_loop(lambda carry: (carry[2] > 0).any(), square, start)[0]
    return jnp.where((exponent < 0) & (jnp.abs(base) != 1), 0, result)


def _cycle(batch: Batch, start: Array, args: Array, count: Array) -> Array:
    m: Machine = batch.m

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        steps, at, length = carry  # `at` is -1 in a lane that has finished
        inside = (at >= 0) & (at < count)
        at = pin(jnp.where(inside, batch.after(m[args + clamp(at, 0, count - 1)]), -1))
        home = inside & (at == start)
        return steps + 1, jnp.where(home, -1, at), jnp.where(home, steps + 1, length)

    steps, _, length = m.loop(
        lambda carry: (carry[0] < count) & (carry[1] >= 0).any(),
        step,
        (m.word(0), start, jnp.zeros_like(start)),
    )
    m[Register.WORK] += 12 * steps
    return length


def _spread(batch: Batch, item: Array, begin: Array, spans: Array) -> None:
    """Pushes to each bin that the item covers, now or after some move, the change of its load."""
    m: Machine = batch.m
    args, _, bins, size = m.record(item + Node.ARGS, 4)
    weight_node, length_node = m[args], jnp.where(spans, m[args + 1], 0)
    point = m.word(~spans)
    weight, old_weight = pin(batch.after(weight_node)), m[weight_node + Node.VALUE]
    old_begin = m[item + Node.SUM]
    end = pin(jnp.minimum(begin + batch.after(length_node) + point, size))
    old_end = jnp.minimum(old_begin + m[length_node + Node.VALUE] + point, size)
    moved = pin((begin != old_begin) | (end != old_end) | (weight != old_weight))

    def covered_from(at: Array) -> Array:
        new, old = jnp.maximum(begin, at), jnp.maximum(old_begin, at)
        new = jnp.where((new < end) & (weight != 0), new, size)
        old = jnp.where((old < old_end) & (old_weight != 0), old, size)
        return jnp.where(moved, jnp.minimum(new, old), size).min()

    def one(at: Array) -> Array:
        before = jnp.where((old_begin <= at) & (at < old_end), old_weight, 0)
        batch.push(bins + RECORD * at, jnp.where((begin <= at) & (at < end), weight, 0) - before)
        m[Register.WORK] += 2
        return covered_from(at + 1)

    m.loop(lambda at: at < size, one, covered_from(m.word(0)))
