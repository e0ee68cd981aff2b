"""Moves that permute a group's values, and so keep every count."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from vcbls.kernels.arena.batch import Batch
from vcbls.kernels.moves.groups import Input


def swap(batch: Batch, node: Input, partners: Input, mask: Array) -> None:
    """Exchanges the values of an input and of `partners` [lanes]."""
    mask &= partners.address != node.address
    batch.put(0, node, partners.value, mask)
    batch.put(1, partners, node.value, mask)


def shift(
    batch: Batch, node: Input, direction: Array, lengths: Array, turns: Array, mask: Array
) -> None:
    """Rearranges the `lengths` [lanes] entries from `node` on, in a direction of 1 or -1.

    They are rotated by `turns` [lanes] places, which moves that many entries from one end of the
    stretch to the other, or reversed where that is 0. A turn is smaller than its length.
    """
    m = batch.m
    members = node.members()
    start = members.index(node)
    mask &= lengths <= jnp.where(direction > 0, members.size - start, start + 1)

    def one(place: Array) -> None:
        rotated = place + turns - jnp.where(place + turns < lengths, 0, lengths)
        source = jnp.where(turns == 0, lengths - 1 - place, rotated)
        values = members.node(start + direction * source).value
        batch.put(place, members.node(start + direction * place), values, mask & (place < lengths))

    m.each(0, jnp.where(mask, lengths, 0).max(), one)
