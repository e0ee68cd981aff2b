"""Moves that keep a sum with unit coefficients."""

from __future__ import annotations

from jax import Array

from vcbls.kernels.arena.batch import Batch
from vcbls.kernels.moves.groups import Input


def transfer(batch: Batch, node: Input, values: Array, partners: Input, mask: Array) -> None:
    """An input takes `values` [lanes], and `partners` [lanes] make up the difference."""
    mask &= partners.address != node.address
    amounts = (values - node.value) * node.term_sign * partners.term_sign
    batch.put(0, node, values, mask)
    batch.put(1, partners, partners.value - amounts, mask)
