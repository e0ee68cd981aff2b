"""A machine that adds to cells and marks them, with as few copies of a vector as can be."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vcbls.graph.graph import Op
from vcbls.kernels.arena.machine import LANES, Machine, Word
from vcbls.kernels.arena.records import SLOT
from vcbls.kernels.arena.views import Record
from vcbls.kernels.neighbourhood.records import Kind, Link, link_of, marks_of
from vcbls.xla.pin import pin

View = TypeVar("View", bound=Record)


class CellMachine(Machine):
    def __init__(self, arena: Array, ops: Iterable[Op] = Op, kinds: Iterable[Kind] = Kind) -> None:
        """Code is traced only for these operators, and these kinds of page."""
        super().__init__(arena)
        self.ops, self.kinds = frozenset(ops), frozenset(kinds)

    def when_among(
        self, value: Array, wanted: Sequence[Op] | Sequence[Kind], then: Callable[[], None]
    ) -> None:
        """`when` for an operator or a kind. Those that are wanted are consecutive."""
        if not set(wanted).isdisjoint(self.ops if isinstance(wanted[0], Op) else self.kinds):
            test = (
                value == wanted[0]
                if len(wanted) == 1
                else (value >= wanted[0]) & (value <= wanted[-1])
            )
            self.when(test, then)

    def peek(self, address: Word, size: int = LANES) -> Array:
        """A load that XLA may fuse. What is made of it must be `settled` before the next write."""
        return lax.dynamic_slice(self.arena, [self._index(address)], [size])

    def settled(self, value: Array) -> Array:
        """Words that were computed from a `peek`, and that later writes wait for."""
        return lax.reshape(self._read(lax.reshape(value, (value.size,))), value.shape)

    def fence(self) -> None:
        """Orders the reads so far before later writes, even if XLA removes a loop between them."""
        self._fence()

    def update(self, address: Word, change: Callable[[Array], Array], size: int = LANES) -> None:
        """Reads and writes in one pass, which XLA does in place if both have the same index."""
        if self._reads:  # as in `Machine._write`
            firsts = functools.reduce(lax.bitwise_or, (read[:1] for read in self._reads))
            address = self.word(address) | (firsts & pin(np.zeros(1, self.dtype)))[0]
        index = [pin(self._index(address))]
        words = change(lax.dynamic_slice(self.arena, index, [size]))
        self.arena, self._reads = pin(lax.dynamic_update_slice(self.arena, words, index)), []

    def add(self, address: Word, amount: Array) -> None:
        """Adds a scalar to a word, or [lanes] to a vector."""
        self.update(address, lambda words: words + amount, amount.size)

    def block(self, record: View, first: int, size: int) -> View:
        """`Record.hold` in one load: faster, unless one of the words has just been written."""
        words, view = self.load(record.address + first, size), record.of(record)
        view.held = record.held | {first + k: words[k] for k in range(size)}
        return view

    def link(self, cell: Array) -> Link:
        return Link(self, link_of(cell, self.arena.size))

    def marks(self, cell: Word) -> Word:
        return marks_of(cell, self.arena.size)

    def mark(self, cell: Array, test: Any = True) -> None:
        bit = self.word(test) << ((cell >> (SLOT.bit_length() - 1)) & (LANES - 1))
        self.update(self.marks(cell), lambda word: word | bit, 1)

    def bits(self, mask: Array) -> Array:
        """A word with a bit for each of [lanes] Booleans."""
        each = jnp.where(mask, self.word(1) << self.lanes(), 0)
        return self.settled(each.sum(dtype=self.dtype))

    def each_bit(self, bits: Array, body: Callable[[Array], None]) -> None:
        """Calls `body(lane)` for each bit that is set, from the lowest."""

        def turn(left: Array) -> Array:
            body(lowest(left))
            return left & (left - 1)

        self.loop(lambda left: left != 0, turn, bits)


def lowest(bits: Array) -> Array:
    """The place of the lowest bit that is set."""
    return lax.population_count(~bits & (bits - 1))
