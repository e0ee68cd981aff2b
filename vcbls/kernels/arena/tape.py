"""Scoring batches of moves that the host has written out, one after another."""

from __future__ import annotations

from enum import IntEnum, auto

import jax.numpy as jnp
import numpy as np
from jax import Array

from vcbls.kernels.arena.batch import Batch
from vcbls.kernels.arena.machine import LANES, Machine
from vcbls.kernels.arena.records import (
    PROGRAM_REGISTERS,
    SCORE,
    SLOT,
    VALID,
    Node,
    Register,
)

RESULT_ROWS = 4  # rows [lanes] before the watched nodes: VALID, SCORE, and an exact sum's two words


class Tape(IntEnum):
    BEGIN = PROGRAM_REGISTERS  # address of [batches, STRIDE]: a batch's moves, then its results
    END = auto()
    STRIDE = auto()
    WRITES = auto()
    WATCHED = auto()  # address of the nodes whose changes are wanted
    WATCHED_END = auto()
    EXACT = auto()  # whether to sum the rows again, in integers
    COMMIT = auto()  # whether to make each batch's first move


def score_tape(m: Machine, dense: bool) -> None:
    batch = Batch(m, dense)

    def one(at: Array) -> Array:
        def put(write: Array) -> None:
            inputs = m.load(at + SLOT * write)
            batch.put(write, inputs, m.load(at + SLOT * write + LANES), inputs != 0)

        batch.begin()
        m.each(0, m[Tape.WRITES], put)
        batch.load()
        batch.propagate()
        results, watched = at + SLOT * m[Tape.WRITES], m[Tape.WATCHED]
        m[results] = m.load(VALID)
        m[results + LANES] = m.load(SCORE)
        m.when(m[Tape.EXACT] != 0, lambda: _sum_rows(batch, results + 2 * LANES))

        def watch(entry: Array) -> None:
            m[results + LANES * (RESULT_ROWS + entry - watched)] = batch.change(m[entry])

        m.each(watched, m[Tape.WATCHED_END], watch)
        m.when((m[Tape.COMMIT] != 0) & (m[VALID] != 0), lambda: batch.commit(m.word(0)))
        return at + m[Tape.STRIDE]

    m.loop(lambda at: at < m[Tape.END], one, m[Tape.BEGIN])


def low_bits(dtype: np.dtype) -> int:
    return 8 * dtype.itemsize - 2


def _sum_rows(batch: Batch, address: Array) -> None:
    """Writes [2, lanes]. Each row's change fits in a word, but their sum may not."""
    m = batch.m
    bits = low_bits(m.dtype)

    def add(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        entry, low, high = carry
        low += m[m[entry] + Node.SIGN] * batch.change(m[entry])
        return entry + 1, low & ((1 << bits) - 1), high + (low >> bits)

    zeros = jnp.zeros(LANES, m.dtype)
    start = (m[Register.ROWS], zeros, zeros)
    _, low, high = m.loop(lambda carry: carry[0] < m[Register.ROWS_END], add, start)
    m[address] = low
    m[address + LANES] = high
