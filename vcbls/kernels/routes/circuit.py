"""Whole neighbourhoods of a circuit, each move as the arcs that it adds; and clocks along routes.

A move is named by two nodes i and j, which are arrays that broadcast. A node that is its own
successor is *skipped*.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.kernels.arrays import Data, count, take, total
from vcbls.kernels.wide.tables import pick


class Cycle(NamedTuple):
    after: Array  # [nodes]
    before: Array  # [nodes]
    rank: Array  # [nodes] counted from any visited node. The skipped ones share the last
    length: Array  # [] visited nodes
    sound: Array  # [] whether the links form one cycle, beside the nodes that may be skipped


class Arc(NamedTuple):
    tail: Data
    head: Data
    added: Data = True


def read(after: Array, skips: bool) -> Cycle:
    """From successors [nodes], which may be anything."""
    nodes = count(len(after))
    links = jnp.clip(after, 0, len(nodes) - 1).astype(np.int32)
    before, visited = nodes.at[links].set(nodes), links != nodes
    length, first = total(visited), jnp.where(visited, nodes, len(nodes) - 1).min()
    # Pointer jumping finds each node's distance to the first.
    ahead, distance = jnp.where(nodes == first, first, links), (nodes != first).astype(np.int32)
    for _ in range(len(nodes).bit_length()):
        ahead, distance = take(ahead, ahead), distance + take(distance, ahead)
    sound = (links == after) & (take(before, links) == nodes)
    sound &= jnp.where(visited, ahead == first, skips)
    rank = jnp.where(visited, jnp.clip(length - 1 - distance, 0, len(nodes) - 1), len(nodes) - 1)
    return Cycle(links, before, rank, length, sound.all())


def arcs(cycle: Cycle, kind: str, i: Data, j: Data, skips: bool) -> tuple[list[Arc], Array]:
    """The new arcs, less those that a reversal turns round, and whether the move makes sense."""
    ends = (jnp.asarray(i), jnp.asarray(j))
    (after_i, after_j), (before_i, before_j) = (
        [take(links, end) for end in ends] for links in (cycle.after, cycle.before)
    )
    has_i, has_j, apart = after_i != i, after_j != j, i != j
    if kind == "relocations":
        found = [Arc(j, i), Arc(before_i, after_i, has_i), Arc(i, after_j, apart)]
        sense = jnp.where(apart, (has_j | (cycle.length == 0)) & (before_i != j), has_i & skips)
    elif kind == "reversals":
        found = [Arc(before_i, j), Arc(i, after_j)]
        sense = apart & has_i & has_j & (after_j != i) & (after_j != before_i)
    else:
        found = [
            Arc(i, jnp.where(after_j == i, j, jnp.where(has_j, after_j, i))),
            Arc(j, jnp.where(after_i == j, i, jnp.where(has_i, after_i, j))),
            Arc(before_i, j, has_i & (before_i != j)),
            Arc(before_j, i, has_j & (before_j != i)),
        ]
        sense = apart & (has_i | has_j) & ((after_i != j) | (after_j != i))
    return found, sense & cycle.sound


def change(cycle: Cycle, kind: str, i: Data, j: Data, added: list[Arc], cost: Array) -> Array:
    """What the moves add to the sum of `cost` [nodes, nodes] over the arcs."""
    nodes = count(len(cost))
    paid = take(cost, nodes, cycle.after)
    result = sum(
        jnp.where(arc.added, pick(cost, arc.tail, arc.head) - take(paid, jnp.asarray(arc.tail)), 0)
        for arc in added
    )
    if kind == "reversals":
        turned = jnp.zeros_like(paid).at[cycle.rank].add(take(cost, nodes, cycle.before) - paid)
        so_far = lax.associative_scan(lax.add, turned)
        first, last = (take(cycle.rank, jnp.asarray(end)) for end in (i, j))
        result += take(so_far, last) - take(so_far, first) + jnp.where(last < first, so_far[-1], 0)
    return jnp.asarray(result)


def relinked(cycle: Cycle, kind: str, i: Array, j: Array, added: list[Arc]) -> Array:
    """[nodes, lanes] the successors after the moves [lanes]."""
    nodes, after = count(len(cycle.after))[:, None], cycle.after[:, None]
    if kind == "reversals":
        inside = within(cycle.rank[:, None], take(cycle.rank, i), take(cycle.rank, j))
        after = jnp.where(inside, cycle.before[:, None], after)
    for arc in added:
        after = jnp.where((nodes == arc.tail) & arc.added, arc.head, after)
    return after


def within(rank: Array, first: Array, last: Array) -> Array:
    """Whether a rank lies after the first and up to the last, round the cycle."""
    return jnp.where(first < last, (rank > first) & (rank <= last), (rank > first) | (rank <= last))


def inverse(links: Array) -> Array:
    """Of permutations [nodes, lanes]."""
    nodes = jnp.broadcast_to(count(len(links))[:, None], links.shape)
    return nodes.at[links, count(links.shape[1])].set(nodes, mode="drop")


class Clock(NamedTuple):
    """As in a routing problem. Its nodes are the customers, the starts, and then the ends."""

    step: Data  # [nodes, nodes]
    floor: Data  # [nodes], as are the others
    lo: Data
    hi: Data


class Trip(NamedTuple):
    """The arcs of one route after another. All are [arcs, lanes]."""

    tail: Array
    head: Array  # past the last node for an arc that is none
    route: Array
    opens: Array  # whether the tail is a start


def travel(after: Array, customers: int, routes: int) -> Trip:
    """From `after` [nodes, lanes], which is past the last node for a link that leads nowhere."""
    lanes = count(after.shape[1])

    def hop(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Trip]:
        tail, route = carry
        head = jnp.where(route < routes, take(after, tail, lanes), len(after))
        onward = route + (head >= customers)
        following = jnp.where(head < customers, head, customers + jnp.minimum(onward, routes - 1))
        return (following, onward), Trip(
            tail, head, jnp.minimum(route, routes - 1), tail >= customers
        )

    return lax.scan(hop, (customers + 0 * lanes, 0 * lanes), length=customers + routes)[1]


def at_heads(trip: Trip, values: Array, otherwise: Data) -> Array:
    """[nodes, lanes] from values [arcs, lanes], and [nodes] for those that no arc leads to."""
    lanes = count(values.shape[1])
    result = jnp.broadcast_to(jnp.asarray(otherwise)[:, None], (len(otherwise), len(lanes)))
    return result.at[trip.head, lanes].set(values, mode="drop")


def earliest(clock: Clock, trip: Trip) -> Array:
    """[arcs, lanes] the clock at each head. A late arrival is set back to its bound."""
    head = jnp.minimum(trip.head, len(clock.hi) - 1)

    def hop(value: Array, arc: tuple[Array, ...]) -> tuple[Array, Array]:
        opens, start, lo, step, floor, hi = arc
        value = jnp.clip(jnp.maximum(jnp.where(opens, start, value), lo) + step, floor, hi)
        return value, value

    tails = take(clock.floor, trip.tail), take(clock.lo, trip.tail)
    heads = take(clock.step, trip.tail, head), take(clock.floor, head), take(clock.hi, head)
    return lax.scan(hop, tails[0][0], (trip.opens, *tails, *heads))[1]


def latest(clock: Clock, trip: Trip, customers: int) -> Array:
    """[nodes, lanes] the greatest value that lets the rest of a node's route keep its bounds."""
    head = jnp.minimum(trip.head, len(clock.hi) - 1)

    def hop(value: Array, arc: tuple[Array, ...]) -> tuple[Array, Array]:
        closes, end, step, hi = arc
        value = jnp.minimum(jnp.where(closes, end, value) - step, hi)
        return value, value

    columns = take(clock.hi, head), take(clock.step, trip.tail, head), take(clock.hi, trip.tail)
    values = lax.scan(hop, columns[0][0], (head >= customers, *columns), reverse=True)[1]
    tails = jnp.where(trip.head < len(clock.hi), trip.tail, trip.head)
    return at_heads(trip._replace(head=tails), values, clock.hi)
