"""Judging a structure's state by what the structure leaves: one pass over a small graph.

The graph is data, so a kernel depends only on its operators and its size class.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from vcbls.graph.graph import Op
from vcbls.kernels.arena.machine import RESULTS, Machine
from vcbls.kernels.arena.operators import divide, power
from vcbls.kernels.arrays import Data, at, below, count, noise, real, take, uniform


class Nodes(NamedTuple):
    """The columns of a graph, as in `Graph`. All are [nodes]."""

    op: Data
    terms: Data  # where its edges begin
    args: Data
    end: Data
    fold: Data
    floor: Data
    ceiling: Data
    offset: Data
    size: Data


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rest:
    nodes: Nodes
    bias: Data  # [nodes]
    edge_node: Data  # [edges] a node's terms, and then its arguments
    edge_coef: Data  # [edges]
    table: Data  # [entries]
    span: Data  # [2] the first node that is no input, and the end of the nodes
    source: Data  # [inputs] the export that each input takes, or -1 if it is free
    free: Data  # [inputs] the free inputs come first
    free_count: Data  # []
    rows: Data  # [rows]
    signs: Data  # [rows] 0 for padding
    objective: Data  # [] a node
    ops: tuple[Op, ...] = field(metadata={"static": True})


def judge(rest: Rest, exports: Array, inputs: Array) -> tuple[Array, Array]:
    """The cost, and [rows] the violations. `inputs` [inputs] has the values of the free ones."""
    size, dtype = len(rest.source), rest.bias.dtype
    inputs = jnp.where(rest.source < 0, inputs, take(exports, jnp.maximum(rest.source, 0)))
    inputs = jnp.clip(inputs.astype(dtype), rest.nodes.floor[:size], rest.nodes.ceiling[:size])
    first = jnp.where(count(size) < rest.span[0], inputs, rest.bias[:size])
    m = Machine(jnp.concatenate([jnp.zeros(RESULTS, dtype), first, rest.bias[size:]]))
    m.each(rest.span[0], rest.span[1], lambda node: _visit(m, rest, node))
    values = m.arena[RESULTS:]
    return at(values, rest.objective), real(take(values, rest.rows) * rest.signs)


def vary(rest: Rest, inputs: Array, dice: Array) -> Array:
    """[inputs] with one free input changed: by a step of any size, so often a small one."""
    chosen = at(rest.free, below(dice, 0, jnp.maximum(rest.free_count, 1)))
    lo, hi, old = at(rest.nodes.floor, chosen), at(rest.nodes.ceiling, chosen), at(inputs, chosen)
    step = (real(hi - lo + 1) ** uniform(dice, 1)).astype(inputs.dtype)
    up = (old == lo) | ((old < hi) & (noise(dice, 2) & 1 == 1))
    new = jnp.clip(jnp.where(up, old + step, old - step), lo, hi)
    return jnp.where((count(len(inputs)) == chosen) & (rest.free_count > 0), new, inputs)


def _visit(m: Machine, rest: Rest, number: Array) -> None:
    """A node's cell holds its bias, and what items have added, until this makes it the value."""
    node = Nodes(*(at(column, number) for column in rest.nodes))

    def edge(k: Array) -> Array:
        return at(rest.edge_coef, k) * m[RESULTS + at(rest.edge_node, k)]

    def fold(begin: Array, end: Array, combine: Callable[..., Array], value: Array) -> Array:
        return m.loop(  # type: ignore[no-any-return]
            lambda c: c[0] < end, lambda c: (c[0] + 1, combine(c[1], edge(c[0]))), (begin, value)
        )[1]

    raw = s = fold(node.terms, node.args, jnp.add, m[RESULTS + number])
    arity = node.end - node.args
    for op in rest.ops:
        match op:
            case Op.LOOKUP:
                result = at(rest.table, node.offset + jnp.clip(s, 0, node.size - 1))
            case Op.MAX:
                end = jnp.where(node.op == op, node.end, 0)
                result = s + fold(node.args + 1, end, jnp.maximum, edge(node.args))
            case Op.ELEMENT:
                result = edge(node.args + jnp.clip(s, 0, arity - 1))
            case Op.PRODUCT:
                result = s * edge(node.args)
            case Op.DIVIDE:
                result = divide(s, edge(node.args))
            case Op.POWER:
                result = power(s, jnp.where(node.op == op, edge(node.args), 0))
            case Op.CYCLE:
                vertices = jnp.where(node.op == op, arity, 0)
                steps, last = m.loop(
                    lambda c, n=vertices: (
                        (c[0] < n) & (c[1] >= 0) & (c[1] < n) & ((c[0] == 0) | (c[1] != s))
                    ),  # type: ignore[misc]
                    lambda c: (c[0] + 1, edge(node.args + c[1])),
                    (m.word(0), s),
                )
                result = jnp.where(last == s, steps, 0)
            case Op.ITEM | Op.SPAN:
                weight = edge(node.args)
                length = (node.op == op) * (edge(node.args + 1) if op == Op.SPAN else m.word(1))

                def add(place: Array, weight: Array = weight) -> None:
                    m[RESULTS + node.offset + place] = m[RESULTS + node.offset + place] + weight

                m.each(jnp.maximum(s, 0), jnp.minimum(s + length, node.size), add)
                continue
            case _:
                continue
        raw = jnp.where(node.op == op, result, raw)
    m[RESULTS + number] = jnp.clip(jnp.maximum(raw, node.fold - raw), node.floor, node.ceiling)
