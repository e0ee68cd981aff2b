"""Writing out the batches of a sweep, for the host to read."""

from __future__ import annotations

from enum import IntEnum, auto

import jax.numpy as jnp
from jax import Array

from vcbls.kernels.arena.batch import Batch
from vcbls.kernels.arena.machine import Machine
from vcbls.kernels.arena.records import MOVES, PROGRAM_REGISTERS, SLOT, Register
from vcbls.kernels.moves.enumeration import next_batch

SWEEP_WRITES = 3  # the most that a move of a sweep has
BATCH_WORDS = SWEEP_WRITES * SLOT


class Listing(IntEnum):
    NEXT = PROGRAM_REGISTERS  # where the next batch that is kept goes
    END = auto()
    STRIDE = auto()  # one batch in this many is kept
    ENDED = auto()


def list_sweep(m: Machine) -> None:
    batch = Batch(m, dense=False)

    def keep() -> None:
        at, writes = m[Listing.NEXT], m[Register.WRITES]
        for write in range(SWEEP_WRITES):
            m[at + SLOT * write] = jnp.where(write < writes, m.load(MOVES + SLOT * write, SLOT), 0)
        m[Listing.NEXT] = at + BATCH_WORDS

    def turn(skip: Array) -> Array:
        batch.begin()
        m[Listing.ENDED] = next_batch(batch, jnp.asarray(False))
        m.when(skip == 0, keep)
        return jnp.where(skip == 0, m[Listing.STRIDE], skip) - 1

    m.loop(lambda _: (m[Listing.ENDED] == 0) & (m[Listing.NEXT] < m[Listing.END]), turn, m.word(0))
