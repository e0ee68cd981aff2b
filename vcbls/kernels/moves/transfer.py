"""Moves that keep a sum with unit coefficients."""

from __future__ import annotations

from jax import Array

from vcbls.kernels.arena.batch import Batch
from vcbls.kernels.arena.records import Node
from vcbls.kernels.moves.groups import Input


def transfer(batch: Batch, node: Array, values: Array, partners: Array, mask: Array) -> None:
    """An input takes `values` [lanes], and `partners` [lanes] make up the difference."""
    m = batch.m
    mask &= partners != node
    amounts = (values - m[node + Node.VALUE]) * m[node + Input.SIGN] * m[partners + Input.SIGN]
    batch.put(0, node, values, mask)
    batch.put(1, partners, m[partners + Node.VALUE] - amounts, mask)
