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
    SLOT,
    VALID,
    Node,
    Register,
    Write,
)
from vcbls.kernels.arena.views import Integers, Reals, Record


class Outcome(Record):
    """It follows a batch's writes on the tape. Then come [watched, lanes] changes of nodes."""

    valid = Integers()
    score = Reals()
    low = Integers()  # the two words of the rows' exact sum
    high = Integers()


RESULT_ROWS = Outcome.WORDS // LANES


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
            part = Write(m, at + SLOT * write)
            inputs = part.inputs
            batch.put(write, Node(m, inputs), part.values, inputs != 0)

        batch.begin()
        m.each(0, m[Tape.WRITES], put)
        batch.load()
        batch.propagate()
        outcome, watched = Outcome(m, at + SLOT * m[Tape.WRITES]), m[Tape.WATCHED]
        outcome.valid = batch.results.valid
        outcome.score = batch.results.score
        m.when(m[Tape.EXACT] != 0, lambda: _sum_rows(batch, outcome))

        def watch(entry: Array) -> None:
            row = outcome.address + Outcome.WORDS + LANES * (entry - watched)
            m[row] = batch.change(Node.listed(m, entry))

        m.each(watched, m[Tape.WATCHED_END], watch)
        first_is_valid = m[VALID] != 0
        m.when((m[Tape.COMMIT] != 0) & first_is_valid, lambda: batch.commit(m.word(0)))
        return at + m[Tape.STRIDE]

    m.loop(lambda at: at < m[Tape.END], one, m[Tape.BEGIN])


def low_bits(dtype: np.dtype) -> int:
    return 8 * dtype.itemsize - 2


def _sum_rows(batch: Batch, outcome: Outcome) -> None:
    """Each row's change fits in a word, but their sum may not."""
    m = batch.m
    bits = low_bits(m.dtype)

    def add(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        entry, low, high = carry
        row = Node.listed(m, entry)
        low += row.sign * batch.change(row)
        return entry + 1, low & ((1 << bits) - 1), high + (low >> bits)

    zeros = jnp.zeros(LANES, m.dtype)
    start = (m[Register.ROWS], zeros, zeros)
    _, low, high = m.loop(lambda carry: carry[0] < m[Register.ROWS_END], add, start)
    outcome.low = low
    outcome.high = high
