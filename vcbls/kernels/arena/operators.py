"""The operators other than LINEAR, on a `Machine`: one node, all lanes. See `graph.Op`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import jax.numpy as jnp
from jax import Array, lax

from vcbls.graph.graph import Op
from vcbls.kernels.arena.machine import LANES, Machine, clamp
from vcbls.kernels.arena.records import RAW, RECORD, Node, Register
from vcbls.xla.pin import pin

if TYPE_CHECKING:
    from vcbls.kernels.arena.batch import Batch


def apply(batch: Batch, node: Array) -> None:
    """Turns the node's sums after each move, in RAW [lanes], into its raw results."""
    m = batch.m
    op = m[node + Node.OP]

    def lookup() -> None:
        offset, size = m.record(node + Node.OFFSET, 2)
        m[RAW] = m[offset + clamp(m.load(RAW), 0, size - 1)]

    # Each `when` that is passed costs a few nanoseconds, so the common operators pass few.
    if Op.LOOKUP in batch.ops:
        m.when(op == Op.LOOKUP, lookup)
    m.when(op != Op.LOOKUP, lambda: _with_arguments(batch, node, op))


def _with_arguments(batch: Batch, node: Array, op: Array) -> None:
    m = batch.m
    args, args_end = m.record(node + Node.ARGS, 2)
    sums = m.load(RAW)
    m[Register.WORK] += 2

    def maximum() -> None:
        def one(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            at, most = carry
            return at + 1, jnp.maximum(most, m[at + m[Register.COEFS]] * batch.after(m[at]))

        m[Register.WORK] += args_end - args
        least = jnp.full(LANES, -m.largest, m.dtype)
        m[RAW] = sums + m.loop(lambda carry: carry[0] < args_end, one, (args, least))[1]

    def element() -> None:
        total = m[node + Node.SUM]

        def scattered() -> None:
            m[Register.WORK] += 8
            m[RAW] = batch.after(m[args + clamp(sums, 0, args_end - args - 1)])

        m[RAW] = batch.after(m[args + clamp(total, 0, args_end - args - 1)])
        m.when((sums != total).any(), scattered)

    def rare() -> None:
        branches = [
            lambda: sums * batch.after(m[args]),
            lambda: divide(sums, batch.after(m[args])),
            lambda: power(sums, batch.after(m[args])),
            lambda: _cycle(batch, sums, args, args_end - args),
        ]
        used = [f if Op.PRODUCT + k in batch.ops else None for k, f in enumerate(branches)]
        m[RAW] = m.switch(op - Op.PRODUCT, used)

    def for_ops(first: Op, last: Op, body: Callable[[], None]) -> None:
        if any(first <= used <= last for used in batch.ops):
            m.when((op >= first) & (op <= last), body)

    for_ops(Op.MAX, Op.MAX, maximum)
    for_ops(Op.ELEMENT, Op.ELEMENT, element)
    for_ops(Op.ITEM, Op.SPAN, lambda: _spread(batch, node, sums, op == Op.SPAN))
    for_ops(Op.PRODUCT, Op.CYCLE, rare)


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
