"""Random moves of one kind around one input."""

from __future__ import annotations

from collections.abc import Collection

import jax.numpy as jnp
from jax import Array

from vcbls.graph.graph import Keeps
from vcbls.kernels.arena import dice
from vcbls.kernels.arena.batch import Batch
from vcbls.kernels.arena.machine import LANES, Machine, clamp, real
from vcbls.kernels.arena.records import (
    Node,
)
from vcbls.kernels.moves import permute, reassign, transfer
from vcbls.kernels.moves.circuit import Tour
from vcbls.kernels.moves.groups import NEAR, Input, Kind, Members
from vcbls.xla.pin import pin


def sample(
    batch: Batch,
    node: Input,
    hint: Array,
    kind: Array,
    first: Array,
    room: Array,
    kinds: Collection[Kind] = tuple(Kind),
) -> Array:
    """Puts moves into at most `room` lanes from `first` on, and returns how many it took.

    `hint` is a value for the input that promises to help. Code is traced only for `kinds`.
    """
    m = batch.m
    members = node.members()
    size = node.size
    whole = (kind == Kind.REASSIGN) | (kind == Kind.SLIDE)  # a value is all that a move needs
    count = jnp.where(whole, jnp.minimum(room, size), room)
    # A flip needs no lane for the value that the input has.
    flip = whole & (size == 2)
    count = pin(jnp.where(flip, 1, count))
    place = m.lanes() - first
    mask = pin((place >= 0) & (place < count))

    def by_value() -> None:
        held = node.hold(Node.value, Node.ceiling)
        values = m.either(
            size == 2,
            lambda: jnp.full(LANES, held.floor + held.ceiling - held.value),
            lambda: reassign.menu(batch, node, hint, place, jnp.where(whole, count, 0)),
        )

        def often_hinted() -> Array:
            return jnp.where(dice.chance(m, 0.5, LANES), hint, values)

        ways = {
            Kind.REASSIGN: lambda: reassign.reassign(batch, node, values, mask),
            Kind.COMPENSATE: lambda: reassign.compensate(batch, node, often_hinted(), mask),
            Kind.TRANSFER: lambda: transfer.transfer(
                batch, node, often_hinted(), _partners(m, members, node), mask
            ),
            Kind.SLIDE: lambda: reassign.slide(batch, node, values, mask),
        }
        m.switch(kind, [ways.get(way) if way in kinds else None for way in Kind])

    def swap() -> None:
        # Of two draws, prefer one that brings the hinted value, and then any other value.
        one, other = _partners(m, members, node), _partners(m, members, node)
        second = (other.value == hint) | (one.value == node.value)
        partners = Input(m, pin(jnp.where(second, other.address, one.address)))
        permute.swap(batch, node, partners, mask)

    def shift() -> None:
        longest = _log_uniform(m, jnp.minimum(members.size, 48)) + 2
        lengths = pin(2 + dice.below(m, longest - 1, LANES))
        how = dice.below(m, 5, LANES)
        turns = jnp.where(how == 4, dice.below(m, lengths, LANES), jnp.minimum(how, 1))
        turns = pin(jnp.where(how == 2, lengths - 1, jnp.where(how == 3, lengths - 1, turns)))
        permute.shift(batch, node, 2 * dice.below(m, 2) - 1, lengths, turns, mask)

    def on_tour() -> None:
        tour, vertex = Tour(batch, node), members.index(node)
        in_each_lane = Input(m, jnp.full(LANES, node.address))
        targets = _targets(m, members, in_each_lane, node.near.address != 0)
        targets = pin(jnp.where(place == 0, hint - members.first, targets))
        m.either(
            kind == Kind.REWIRE,
            lambda: _rewire(tour, vertex, targets, mask),
            lambda: tour.reverse(vertex, targets, 4 * _log_uniform(m, 64) + 4, mask),
        )

    branch = jnp.where(kind <= Kind.SHIFT, kind, jnp.where(kind >= Kind.REWIRE, 3, 0))
    optional = {Kind.SWAP: swap, Kind.SHIFT: shift, Kind.REWIRE: on_tour}
    m.switch(branch, [by_value, *(f if way in kinds else None for way, f in optional.items())])
    return count


def _log_uniform(m: Machine, bound: Array | int, width: int = 0) -> Array:
    """An integer from 1 to below `bound`, each order of magnitude as likely as the next."""
    return pin(m.word(jnp.exp(dice.uniform(m, width) * jnp.log(real(bound)))))


def _partners(m: Machine, members: Members, node: Input) -> Input:
    """[lanes] inputs of the group. Neighbours in an array often share constraints."""
    index, choice = members.index(node), dice.uniform(m, LANES)
    stride = _log_uniform(m, members.size, LANES)
    near = index + jnp.where(choice < 0.2, stride, -stride)
    usable = (choice < 0.4) & (near >= 0) & (near < members.size)
    drawn = members.node(jnp.where(usable, near, dice.below(m, members.size, LANES)))
    return Input(m, pin(drawn.address))


def _targets(m: Machine, members: Members, nodes: Input, costed: Array) -> Array:
    """[lanes] a vertex for each node to lead to: mostly a near one, otherwise any in its domain."""
    near = nodes.near
    cheap = near[dice.below(m, NEAR, LANES)]
    anywhere = reassign.nth_value(nodes, dice.below(m, nodes.size, LANES))
    chosen = jnp.where(
        costed & (near.address != 0) & dice.chance(m, 0.85, LANES), cheap, anywhere - members.first
    )
    return pin(clamp(chosen, 0, members.size - 1))


def _rewire(tour: Tour, vertex: Array, targets: Array, mask: Array) -> None:
    """Moves of up to four arcs, one of which leads from `vertex` to `targets` [lanes]."""
    m, members = tour.m, tour.members
    choice = dice.uniform(m, LANES)
    oust = choice < 0.2
    # A vertex that is off the tour goes in before its target, or replaces the one there.
    outside = ~tour.visits(vertex) & (tour.length > 0)
    mask &= ~outside | tour.visits(targets)
    after = pin(jnp.where(outside, tour.ahead(targets, jnp.where(oust, -2, -1)), vertex))
    head = pin(jnp.where(outside, vertex, targets))

    # The stretch is short, or nearly all the way round, or ends near where it will be joined.
    span = jnp.minimum(_log_uniform(m, 8, LANES), tour.length - 1)
    ousted = members.node(tour.successor(after))
    tail = jnp.where(choice < 0.45, tour.ahead(head, span - 1), tour.ahead(after, -span))
    tail = pin(jnp.where(choice > 0.7, _targets(m, members, ousted, jnp.asarray(True)), tail))

    leaves = ((choice > 0.95) | (head == after)) & (members.keeps == Keeps.SUBCIRCUIT) & ~outside
    tour.relocate(after, head, tail, mask & ~oust & ~leaves)
    tour.exchange(after, head, mask & oust & ~leaves)

    def resize() -> None:
        tour.insert(after, head, mask & ~oust & ~leaves)
        tour.remove(after, mask & leaves)

    m.when(members.keeps == Keeps.SUBCIRCUIT, resize)
