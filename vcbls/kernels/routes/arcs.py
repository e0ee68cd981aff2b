"""Scoring moves on loaded routes, each by a walk along just the routes that it alters.

The graph has been read as sums over arcs (`engine.wide.arcs`). These are scalar loops, for a CPU.
Routes are made of the *nodes* of a routing problem, and a circuit of the model's own *sites*.
"""

from __future__ import annotations

from functools import partial, reduce
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from vcbls.graph.graph import Op
from vcbls.kernels.arena.machine import RESULTS, Machine
from vcbls.kernels.arrays import Data, at, count
from vcbls.kernels.routes import circuit
from vcbls.kernels.routes.circuit import Cycle
from vcbls.xla.native import natively
from vcbls.xla.pin import pin

TAIL, HEAD = range(2)


class Entry(NamedTuple):
    """A number for each arc: a column of a table, or the same `number` for all."""

    of: Literal["tail", "head", "arc", "all"]
    number: int


class Expression(NamedTuple):
    """A node of the graph, on an arc. Without an `op` it reads what is carried at one end."""

    op: Op | None
    parts: tuple[Expression, ...]  # the terms, and then the arguments
    terms: int
    entries: tuple[Entry, ...]  # bias, fold, floor, ceiling, offset, size, and each part's factor
    carrier: int = 0
    end: int = TAIL


class Carrier(NamedTuple):
    """As `circuit.earliest` computes a clock. Its value is `sign` times that."""

    sign: int
    first: Entry  # at a start
    lo: Entry
    step: Entry
    floor: Entry
    hi: Entry


class Plan(NamedTuple):
    """What is fixed when the walk is traced."""

    customers: int
    routes: int
    carriers: tuple[Carrier, ...]
    sums: tuple[tuple[tuple[Entry, Expression | None], ...], ...]  # each of weighted expressions


class Arcs(NamedTuple):
    nodes: Data  # [nodes, columns]
    arcs: Data  # [nodes, nodes, columns]
    table: Data  # [entries] the graph's
    site: Data  # [nodes]
    arrival: Data  # [sites] the node at which an arc into each ends


class Routes(NamedTuple):
    """A state. Both are [sites]."""

    route: Array  # of the arc that leaves it, or -1
    rank: Array  # of that arc, along all routes


def changes(
    plan: Plan,
    tables: Arcs,
    cycle: Cycle,
    routes: Routes,
    kind: str,
    forwards: bool,
    moves: tuple[Array, Array, Array],
) -> Array:
    """[moves, sums] what each adds. `moves` has i, j and whether it is wanted, each [moves].

    The routes run `forwards` along the cycle, or against it.
    """
    return natively(partial(_changes, plan, kind, forwards), tables, cycle, routes, moves)


def _changes(
    plan: Plan,
    kind: str,
    forwards: bool,
    tables: Arcs,
    cycle: Cycle,
    routes: Routes,
    moves: tuple[Array, Array, Array],
) -> Array:
    """Before the moves come as many as there are routes, which just add up one route each."""
    width, size = len(plan.sums), plan.routes + len(moves[0])
    m = Machine(jnp.zeros(RESULTS + width * size, np.int64))
    onward, backward = (cycle.after, cycle.before)[:: 1 if forwards else -1]

    def score(number: Array) -> None:
        real = number >= plan.routes
        i, j = (pin(at(x, jnp.maximum(number - plan.routes, 0))) for x in moves[:2])
        added = [
            (pin(jnp.where(real & counts, ends[not forwards], -1)), pin(ends[forwards]))
            for *ends, counts in circuit.arcs(cycle, kind, i, j, skips=False)[0]
        ]
        altered = [pin(jnp.where(x < 0, -1, at(routes.route, x))) for x, _ in added]
        first, last = (pin(at(cycle.rank, x) - (not forwards)) for x in (i, j))
        far = jnp.asarray(False)  # whether the move may alter any route
        if kind == "reversals":
            inner = [at(tables.arrival, x) < plan.customers for x in (i, j)]
            far = (at(routes.rank, i) < at(routes.rank, j)) != forwards
            far |= ~(inner[0] & inner[1]) | (at(routes.route, i) != at(routes.route, j))
            far = pin(real & far)

        def following(site: Array) -> Array:
            found = at(onward, site)
            if kind == "reversals":
                turned = real & circuit.within(at(cycle.rank, site), first, last)
                found = jnp.where(turned, at(backward, site), found)
            for tail, head in added:
                found = jnp.where(site == tail, head, found)
            return pin(found)

        def next_route(after: Array) -> Array:
            later = (jnp.where(route > after, route, plan.routes) for route in altered)
            return pin(jnp.where(far, after + 1, reduce(jnp.minimum, later)))

        def one_route(route: Array) -> Array:
            sums = _along(m, plan, tables, following, route)
            for k, new in enumerate(sums):
                m[RESULTS + width * number + k] += new - m[RESULTS + width * route + k]
            return next_route(route)

        start = jnp.where(real, next_route(np.int32(-1)), number).astype(np.int32)  # type: ignore[arg-type]
        m.loop(lambda route: route < plan.routes, one_route, start)

    def consider(number: Array) -> None:
        wanted = (number < plan.routes) | at(moves[2], jnp.maximum(number - plan.routes, 0))
        m.when(wanted, lambda: score(number))

    m.each(0, size, consider)
    return m.arena[RESULTS + width * plan.routes :].reshape(-1, width)


def _along(m: Machine, plan: Plan, tables: Arcs, following: Data, route: Array) -> list[Array]:
    """The sums over the arcs of one route."""

    def hop(carry: tuple[Array, Array, list[Array], list[Array]]) -> Data:
        left, tail, clocks, sums = carry
        head = pin(at(tables.arrival, following(at(tables.site, tail))))
        read = partial(_read, tables, tail, head)
        reached = [
            pin(jnp.clip(jnp.maximum(now, read(x.lo)) + read(x.step), read(x.floor), read(x.hi)))
            for x, now in zip(plan.carriers, clocks, strict=True)
        ]
        carried = [
            (x.sign * at_tail, x.sign * at_head)
            for x, at_tail, at_head in zip(plan.carriers, clocks, reached, strict=True)
        ]
        sums = [
            sum(
                (read(w) * (_value(x, read, carried, tables.table) if x else 1) for w, x in terms),
                so_far,
            )
            for so_far, terms in zip(sums, plan.sums, strict=True)
        ]
        return jnp.where(head < plan.customers, left - 1, 0), head, reached, sums

    start = plan.customers + route
    clocks = [m.word(_read(tables, start, start, x.first)) for x in plan.carriers]
    first = m.word(plan.customers + 1), start, clocks, [m.word(0) for _ in plan.sums]
    return m.loop(lambda carry: carry[0] > 0, hop, first)[3]


def _read(tables: Arcs, tail: Array, head: Array, entry: Entry) -> Data:
    if entry.of == "all":
        return np.int64(entry.number)
    if entry.of == "arc":
        return at(tables.arcs, tail, head, entry.number)
    return at(tables.nodes, tail if entry.of == "tail" else head, entry.number)


def _value(own: Expression, read: Data, carried: list[tuple[Array, Array]], table: Array) -> Array:
    raw, fold, floor, ceiling, offset, size, *coefs = map(read, own.entries)
    parts = [c * _value(x, read, carried, table) for c, x in zip(coefs, own.parts, strict=True)]
    raw = carried[own.carrier][own.end] if own.op is None else sum(parts[: own.terms], raw)
    if own.op == Op.MAX:
        raw += reduce(jnp.maximum, parts[own.terms :])
    elif own.op == Op.LOOKUP:
        raw = at(table, offset + jnp.clip(raw, 0, size - 1))
    elif own.op == Op.PRODUCT:
        raw *= parts[-1]
    return jnp.clip(jnp.maximum(raw, fold - raw), floor, ceiling)


def routes_of(plan: Plan, tables: Arcs, onward: Array) -> Routes:
    """From each site's successor in the direction of the routes."""
    after = tables.arrival[onward[tables.site]]
    trip = circuit.travel(after[:, None], plan.customers, plan.routes)
    leaves, none = tables.site[trip.tail[:, 0]], jnp.full(len(onward), -1, np.int32)
    return Routes(none.at[leaves].set(trip.route[:, 0]), none.at[leaves].set(count(len(leaves))))
