"""The operators other than LINEAR, on a `Machine`: one node, all lanes. See `graph.Op`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import jax.numpy as jnp
from jax import Array

from vcbls.graph.graph import Op
from vcbls.kernels.arena.machine import LANES, Machine, clamp
from vcbls.kernels.arena.records import (
    Node,
    Register,
    Results,
    Source,
)
from vcbls.kernels.arithmetic import divide, power
from vcbls.xla.pin import pin


class Visitor(Protocol):
    """What the operators need of a `Batch`."""

    m: Machine
    ops: frozenset[Op]
    results: Results

    def after(self, node: Node) -> Array: ...
    def push(self, node: Node, change: Array) -> None: ...


def apply(batch: Visitor, node: Node) -> None:
    """Turns the node's sums after each move, in `results.raw`, into its raw results."""
    m = batch.m
    op = node.op

    def lookup() -> None:
        held = node.hold(Node.offset, Node.size)
        batch.results.raw = held.offset[clamp(batch.results.raw, 0, held.size - 1)]

    # Each `when` that is passed costs a few nanoseconds, so the common operators pass few.
    if Op.LOOKUP in batch.ops:
        m.when(op == Op.LOOKUP, lookup)
    m.when(op != Op.LOOKUP, lambda: _with_arguments(batch, node, op))


def _with_arguments(batch: Visitor, node: Node, op: Array) -> None:
    m = batch.m
    node = node.hold(Node.args, Node.args_end)
    args, args_end = node.args, node.args_end
    sums = batch.results.raw
    m[Register.WORK] += 2

    def maximum() -> None:
        def one(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            at, most = carry
            arg = Source(m, at)
            return at + 1, jnp.maximum(most, arg.coef * batch.after(Node(m, arg.node)))

        m[Register.WORK] += args_end - args
        least = jnp.full(LANES, -m.largest, m.dtype)
        batch.results.raw = sums + m.loop(lambda carry: carry[0] < args_end, one, (args, least))[1]

    def element() -> None:
        total = node.sum

        def scattered() -> None:
            m[Register.WORK] += 8
            batch.results.raw = batch.after(node.argument(clamp(sums, 0, args_end - args - 1)))

        batch.results.raw = batch.after(node.argument(clamp(total, 0, args_end - args - 1)))
        m.when((sums != total).any(), scattered)

    def rare() -> None:
        branches = [
            lambda: sums * batch.after(node.argument()),
            lambda: divide(sums, batch.after(node.argument())),
            lambda: power(sums, batch.after(node.argument())),
            lambda: _cycle(batch, sums, node),
        ]
        used = [f if Op.PRODUCT + k in batch.ops else None for k, f in enumerate(branches)]
        batch.results.raw = m.switch(op - Op.PRODUCT, used)

    def for_ops(first: Op, last: Op, body: Callable[[], None]) -> None:
        if any(first <= used <= last for used in batch.ops):
            m.when((op >= first) & (op <= last), body)

    for_ops(Op.MAX, Op.MAX, maximum)
    for_ops(Op.ELEMENT, Op.ELEMENT, element)
    for_ops(Op.ITEM, Op.SPAN, lambda: _spread(batch, node, sums, op == Op.SPAN))
    for_ops(Op.PRODUCT, Op.CYCLE, rare)


def _cycle(batch: Visitor, start: Array, node: Node) -> Array:
    steps, length = cycle(
        batch.m, start, node.args_end - node.args, lambda at: batch.after(node.argument(at))
    )
    batch.m[Register.WORK] += 12 * steps
    return length


def cycle(
    m: Machine, start: Array, count: Array, successor: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """The steps that it took, and [lanes] the raw result of `Op.CYCLE` among `count` vertices."""

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        steps, at, length = carry  # `at` is -1 in a lane that has finished
        inside = (at >= 0) & (at < count)
        at = pin(jnp.where(inside, successor(clamp(at, 0, count - 1)), -1))
        home = inside & (at == start)
        return steps + 1, jnp.where(home, -1, at), jnp.where(home, steps + 1, length)

    steps, _, length = m.loop(
        lambda carry: (carry[0] < count) & (carry[1] >= 0).any(),
        step,
        (m.word(0), start, jnp.zeros_like(start)),
    )
    return steps, length


def _spread(batch: Visitor, item: Node, begin: Array, spans: Array) -> None:
    """Pushes to each bin that the item covers, now or after some move, the change of its load."""
    m = batch.m
    item = item.hold(Node.args, Node.size)
    first_bin, size = Node(m, item.offset.address), item.size
    weight_node = item.argument(0)
    length_node = Node(m, jnp.where(spans, item.argument(1).address, 0))  # no node is worth 0
    point = m.word(~spans)
    weight, old_weight = pin(batch.after(weight_node)), weight_node.value
    old_begin = item.sum
    end = pin(jnp.minimum(begin + batch.after(length_node) + point, size))
    old_end = jnp.minimum(old_begin + length_node.value + point, size)
    moved = pin((begin != old_begin) | (end != old_end) | (weight != old_weight))

    def covered_from(at: Array) -> Array:
        new, old = jnp.maximum(begin, at), jnp.maximum(old_begin, at)
        new = jnp.where((new < end) & (weight != 0), new, size)
        old = jnp.where((old < old_end) & (old_weight != 0), old, size)
        return jnp.where(moved, jnp.minimum(new, old), size).min()

    def one(at: Array) -> Array:
        before = jnp.where((old_begin <= at) & (at < old_end), old_weight, 0)
        batch.push(first_bin.onward(at), jnp.where((begin <= at) & (at < end), weight, 0) - before)
        m[Register.WORK] += 2
        return covered_from(at + 1)

    m.loop(lambda at: at < size, one, covered_from(m.word(0)))
